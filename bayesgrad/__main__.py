"""``python -m bayesgrad``."""

from bayesgrad.cli._app import app

if __name__ == "__main__":
    app(prog_name="bayesgrad")

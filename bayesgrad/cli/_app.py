"""The ``bayesgrad`` command."""

import gc
from typing import Annotated

import typer

from bayesgrad._version import __version__
from bayesgrad.cli._commands._compare import compare
from bayesgrad.cli._commands._exposure import exposure
from bayesgrad.cli._commands._fit import fit
from bayesgrad.cli._commands._help import Command, Group
from bayesgrad.cli._commands._price import price
from bayesgrad.cli._commands._project import project
from bayesgrad.cli._commands._study import study
from bayesgrad.cli._commands._table import table
from bayesgrad.cli._commands._tails import tails

app = typer.Typer(
    cls=Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (study, exposure, fit, compare, tails, project, table, price):
    app.command(cls=Command)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayesgrad {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bayesian graduation of mortality tables."""


def main() -> None:
    """Run the command, as the whole of a process."""
    # The collector would spend a sixth of a short run on the libraries, which never become garbage.
    gc.set_threshold(100_000)
    try:
        app(prog_name="bayesgrad")
    finally:
        gc.freeze()

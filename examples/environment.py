"""Make a virtual environment beside the checkout, with nothing but Python's standard library."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def ready(extras=""):
    """Return the Python of .venv-X.Y, with the project and its extras installed."""
    if sys.version_info < (3, 11):  # noqa: UP036 (an older Python is just what may be running this)
        sys.exit("bayesgrad needs Python 3.11 or later; run this with a newer Python")
    folder = ROOT / ".venv-{}.{}".format(*sys.version_info)
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    project = f"{ROOT}[{extras}]" if extras else str(ROOT)
    wanted = hashlib.sha256(project.encode() + (ROOT / "pyproject.toml").read_bytes())
    stamp = folder / f"installed-{wanted.hexdigest()[:16]}"
    if not (stamp.exists() and python.exists()):
        print(f"Installing into {folder.name}; the first time takes a few minutes", flush=True)
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        options = ["--quiet", "--no-compile", "--disable-pip-version-check"]
        if subprocess.call([python, "-m", "pip", "install", *options, "--editable", project]):
            sys.exit("pip could not install bayesgrad; its message is above")
        stamp.touch()
    return python

"""Run the tests, making an environment first if need be. Arguments go to pytest."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    root = Path(__file__).resolve().parents[1]
    python = runpy.run_path(str(root / "examples" / "environment.py"))["ready"]("test")
    # The libraries are installed without bytecode, so the first process writes it for the rest.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    workers = ["--numprocesses", "2", "--dist", "loadgroup"]
    sys.exit(subprocess.call([python, "-m", "pytest", *workers, *sys.argv[1:]], cwd=root))

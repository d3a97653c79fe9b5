"""Build the manual as a site, in site/. It needs pip install ".[docs]"."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FILES = ("mkdocs.yml", "README.md", "CONTRIBUTING.md", "LICENSE")
FOLDERS = ("docs", "models", "examples", "bayesgrad")

if __name__ == "__main__":
    # Zensical 0.1.6 hangs in a checkout that holds environments, so it builds from a copy.
    with tempfile.TemporaryDirectory() as copy:
        for name in FILES:
            shutil.copy(ROOT / name, copy)
        for name in FOLDERS:
            shutil.copytree(ROOT / name, Path(copy, name), ignore=shutil.ignore_patterns("__py*"))
        build = [sys.executable, "-m", "zensical", "build", "--strict"]
        subprocess.run(build, cwd=copy, check=True, timeout=300)
        shutil.rmtree(ROOT / "site", ignore_errors=True)
        shutil.copytree(Path(copy, "site"), ROOT / "site")
    print(f"Open {ROOT / 'site' / 'index.html'}")

"""The command's help, and a run from a spreadsheet to an opened report, beside imports alone.

python benchmarks/command.py

The times are by the wall clock. The browser is the program `true`, which starts at once.
"""

import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from statistics import median

import bayesgrad as bg

IMPORT = ["-c", "import xarray, scipy.stats, matplotlib.pyplot"]
FIT = ["-m", "bayesgrad", "fit", "--exposure", "initial", "--seed", "1", "--out", "out", "--open"]
QUICK = ["--help", "fit --help", "--version", "fit --mistyped"]


def seconds(arguments, folder, check=True):
    start, env = time.perf_counter(), os.environ | {"BROWSER": "true"}
    subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=env, check=check, capture_output=True
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    frame = bg.datasets.cnsf().to_frame().reset_index()
    frame.columns = ["Edad", "Defunciones", "Exposición"]
    print(f"Dask is {'installed, and xarray imports it' if find_spec('dask') else 'absent'}")
    with tempfile.TemporaryDirectory() as folder:
        for words in QUICK:
            command, xarray = ["-m", "bayesgrad", *words.split()], ["-c", "import xarray"]
            check = "mistyped" not in words
            runs = [(seconds(command, folder, check), seconds(xarray, folder)) for _ in range(8)]
            ours, theirs = map(median, zip(*runs[1:], strict=True))
            print(f"{words}: {ours:.2f} s, {ours / theirs:.2f} times the {theirs:.2f} s of xarray")
        frame.to_excel(f"{folder}/datos.xlsx", index=False)
        frame.to_csv(f"{folder}/datos.csv", sep=";", decimal=",", index=False, encoding="cp1252")
        for name in ("datos.xlsx", "datos.csv"):
            runs = [(seconds([*FIT, name], folder), seconds(IMPORT, folder)) for _ in range(6)]
            ours, theirs = map(median, zip(*runs[1:], strict=True))
            print(f"{name}: {ours:.2f} s, {ours / theirs:.2f} times the {theirs:.2f} s of imports")

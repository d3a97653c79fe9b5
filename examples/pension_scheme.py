"""From a member extract to a signed basis, by pension_scheme.toml. The members are simulated.

Give a folder to keep the files in: python pension_scheme.py FOLDER
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesgrad as bg

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
    folder.mkdir(exist_ok=True)
    bg.datasets.simulated_scheme(10_000).to_csv(folder / "members.csv", index=False)

    age = pd.Index(range(50, 121), name="age")
    q = 1 - np.exp(-0.008 * np.exp(0.11 * (age - 60)))
    pd.DataFrame({"male qx": q, "female qx": 0.7 * q}, age).to_csv(folder / "standard.csv")
    pd.Series(np.interp(age, [85, 110], [0.015, 0]), age, name="rate").to_csv(folder / "scale.csv")

    basis = shutil.copy(Path(__file__).with_suffix(".toml"), folder / "scheme.toml")
    subprocess.run([sys.executable, "-m", "bayesgrad", "study", basis], check=True)

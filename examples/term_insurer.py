"""From policies to select rates and premiums, by term_insurer.toml. The policies are simulated.

Give a folder to keep the files in: python term_insurer.py FOLDER
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bayesgrad as bg

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
    folder.mkdir(exist_ok=True)
    bg.datasets.simulated_term_book(policies=50_000).to_csv(folder / "policies.csv", index=False)
    bg.LifeTable.from_law("makeham", 18, 120, A=4e-4, B=2e-5, C=1.1).export(folder / "standard.csv")

    basis = shutil.copy(Path(__file__).with_suffix(".toml"), folder / "term.toml")
    subprocess.run([sys.executable, "-m", "bayesgrad", "study", basis], check=True)

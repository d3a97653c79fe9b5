"""Graduate the CNSF data into results/, making an environment first if need be."""

import subprocess
import sys

from environment import ROOT, ready

if __name__ == "__main__":
    data = ROOT / "bayesgrad" / "datasets" / "cnsf_experience.csv"
    command = ["-m", "bayesgrad", "fit", data, "--seed", "1", "--out", "results"]
    sys.exit(subprocess.call([ready(), *command, *sys.argv[1:]]))

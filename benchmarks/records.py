"""Exposure beside actxps, and the time and memory of a very long file. The lives are simulated.

python benchmarks/records.py [PYTHON_WITH_ACTXPS]

actxps 1.1 needs an old polars, so it runs in an environment of its own:
pip install actxps==1.1.0 "polars<0.21"
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import timed

import bayesgrad as bg

END = np.datetime64("2019-12-31")
ACTXPS = """
import sys, time, polars as pl, actxps
census = pl.read_parquet(sys.argv[1]).with_row_index("pol_num").select(
    "pol_num",
    status=pl.when(pl.col("died")).then(pl.lit("Death"))
    .when(pl.col("exit").is_null()).then(pl.lit("Active")).otherwise(pl.lit("Lapse")),
    issue_date=pl.col("entry").cast(pl.Date), term_date=pl.col("exit").cast(pl.Date))
times = []
for _ in range(3):
    start = time.process_time()
    exposed = actxps.ExposedDF(census, "2019-12-31", target_status="Death", default_status="Active")
    exposed.data.group_by("pol_yr").agg(pl.col("exposure").sum())
    times.append(time.process_time() - start)
print(sorted(times)[1])
"""
READ = """
import sys, time, bayesgrad as bg
start = time.process_time()
bg.read_records(sys.argv[1], end="2019-12-31").experience(by="sex")
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(time.process_time() - start, int(peak) / 1024)
"""


def lives(size, rng):
    def days(values):
        return values.astype("timedelta64[D]")

    entry = END - days(rng.integers(1, 15 * 365, size))
    exit_ = entry + days(rng.exponential(12 * 365, size))
    columns = {
        "birth": entry - days(rng.integers(20 * 365, 75 * 365, size)),
        "entry": entry,
        "exit": np.where(exit_ < END, exit_, np.datetime64("NaT")),
        "died": (exit_ < END) & (rng.random(size) < 0.2),
        "sex": rng.choice(["female", "male"], size),
    }
    return pd.DataFrame(columns)


def run(python, program, path):
    return list(map(float, subprocess.check_output([python, "-c", program, path]).split()))


def main(folder):
    rng, frame = np.random.default_rng(0), lives(200_000, np.random.default_rng(1))
    frame.to_parquet(folder / "lives.parquet")
    theirs = run(sys.argv[1], ACTXPS, folder / "lives.parquet")[0] if sys.argv[1:] else np.nan
    print(f"200,000 policies; actxps by policy year: {theirs:.2f} s")
    for by in (None, "duration"):

        def ours(by=by):
            return bg.Records.from_frame(frame, end=END).experience(by=by)

        seconds = np.median([timed(ours)[0] for _ in range(7)])
        print(f"  by {by or 'age alone'}: {seconds:.3f} s, {theirs / seconds:.1f} times as fast")
    body, path, times = lives(1_000_000, rng).to_csv(index=False), folder / "lives.csv", []
    for millions in (1, 10):
        with path.open("w") as file:
            file.writelines([body, *[body.partition("\n")[2]] * (millions - 1)])
        seconds, megabytes = run(sys.executable, READ, path)
        times.append(seconds)
        print(f"{millions} million records from CSV: {seconds:.1f} s, peak {megabytes:.0f} MB")
    print(f"  ten times the records take {times[1] / times[0]:.1f} times as long")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))

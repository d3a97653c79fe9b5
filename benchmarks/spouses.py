"""What spouses add to the time and the memory of a pension scheme's valuation.

python benchmarks/spouses.py [MEMBERS ...]
"""

import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import xarray as xr
from _timing import timed

import bayesgrad as bg


def scheme(size, spouses, generations=False, value=True):
    """Return the seconds to value, and to simulate, monthly pensions; and the peak megabytes."""
    rng = np.random.default_rng(0)
    age = rng.uniform(55, 95, size)
    members = pd.DataFrame({"product": "annuity", "age": age, "frequency": 12})
    members["sex"] = rng.choice(["female", "male"], size)
    members["amount"] = rng.lognormal(9, 1, size)
    if spouses:
        gap = rng.normal(3, 4, size) * np.where(members["sex"] == "male", 1, -1)
        members = members.assign(partner_age=age - gap, reversion=0.5, married=0.8)
        members["guarantee"] = (65 - age).clip(0, 5)
    table = bg.LifeTable.from_law("gompertz", 20, 120, B=3e-5, C=1.1)
    levels = xr.DataArray(rng.lognormal(0, 0.05, (1000, 2)) * [0.7, 1], dims=["draw", "sex"])
    table = table.scale(levels.assign_coords(sex=["female", "male"]), on="force")
    if generations:
        table = table.improve(0.01, 2025, 2085).cohort(year=2025, hold=True)
    book = bg.Portfolio(members, partner_sex="opposite" if spouses else None)
    with warnings.catch_warnings(action="ignore"):
        valuing, _ = timed(lambda: value and book.value(table, 0.04))
        simulating, _ = timed(lambda: book.simulate(table, 0.04, seed=1, simulations=1000))
    return valuing, simulating, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(call, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(call, *arguments).result()


def main(members, *larger):
    # On generations, a small scheme is the worst case: few couples share a pair of paths.
    for size, generations in ((members, False), (members // 10, True)):
        single, couples = (in_new_process(scheme, size, x, generations) for x in (False, True))
        print(f"{size:,} members by 1,000 draws, on", "generations" if generations else "one year")
        for name, alone, both in zip(("value", "simulate"), single, couples, strict=False):
            print(f"  {name}: {alone:.1f} s; with spouses {both:.1f} s, {both / alone:.1f} times")
        print(f"  peak {couples[2]:.0f} MB", flush=True)
        for more in () if generations else larger:
            _, seconds, megabytes = in_new_process(scheme, more, True, False, False)
            print(f"  {more:,}: {seconds / couples[1]:.1f} times as long, peak {megabytes:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or [30_000, 300_000]))

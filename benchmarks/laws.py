"""Whether maximum likelihood converges on every national table, and moves smoothly with the data.

python benchmarks/laws.py DEATHS_1x1.txt EXPOSURES_1x1.txt [EVERY_NTH_YEAR]

Each table from 1950 is fitted as it is, and again with each age's deaths changed at random by up
to 1%. The move is the largest relative change in q.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesgrad as bg

AGES = {"heligman_pollard": slice(0, 100), "siler": slice(0, 100), "kannisto": slice(80, 109)}


def trial(name, table, rng):
    deaths = table.deaths * rng.uniform(0.99, 1.01, table.deaths.size)
    changed = bg.Experience(deaths["age"].values, deaths, table.exposure, "central")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            before, after = (bg.Law(name).estimate(data)["q"] for data in (table, changed))
        except bg.DataError:
            return {"law": name, "failed": True}
    edge = any("edge" in str(warning.message) for warning in caught)
    move = 100 * float(np.abs(after / before - 1).max())
    return {"law": name, "failed": False, "edge": edge, "move": move}


if __name__ == "__main__":
    data, rng = bg.read_hmd(*sys.argv[1:3]), np.random.default_rng(0)
    years = data.sel(year=slice(1950, None)).deaths["year"].values[:: int((*sys.argv, 1)[3])]
    results = pd.DataFrame(
        trial(name, data.sel(year=year, sex=sex, age=ages), rng) | {"year": year, "sex": sex}
        for name, ages in AGES.items()
        for year in years
        for sex in ("female", "male")
    )
    columns = {"failed": ["size", "sum"], "edge": "sum", "move": ["median", "max"]}
    print(results.groupby("law").agg(columns).round(1))
    print(results[results["failed"] | (results["move"] > 5)].round(1).to_string())

"""The default's error in log mu, over that of plain REML Whittaker, on thinned national data.

python benchmarks/accuracy.py DEATHS_1x1.txt EXPOSURES_1x1.txt     (a pair of HMD files)
python benchmarks/accuracy.py TABLE.csv          (year, age, deaths and central exposure)

Each death is kept with the probability that leaves about 500, 5,000 or 30,000 of them at ages
0 to 100. Both methods graduate those, and are scored against the crude rates of the rest.
"""

import sys

import numpy as np
import pandas as pd

import bayesgrad as bg

SIZES = [500, 5000, 30_000]
REPLICATIONS = 3


def tables(paths):
    data = bg.read_hmd(*paths) if len(paths) == 2 else bg.read(paths[0], kind="central")
    data = data.sel(age=slice(0, 100))
    years = [year for year in data.deaths["year"].values if year >= 1950 and year % 10 == 9]
    for year in years:
        if "sex" in data.deaths.dims:
            yield from (data.sel(year=year, sex=sex) for sex in ("female", "male"))
        else:
            yield data.sel(year=year)


def errors(table, size, rng):
    age, exposure = table.deaths["age"].values, table.exposure.values
    deaths = table.deaths.values.round().astype(int)
    share = size / deaths.sum()
    kept = rng.binomial(deaths, share)
    thin = bg.Experience(age, kept, share * exposure, kind="central")
    left = deaths - kept
    scored = left > 0
    target = np.log(left[scored] / ((1 - share) * exposure[scored]))
    curves = {
        "plain": bg.Whittaker().estimate(thin)["q"].values,
        "default": bg.graduate(thin, seed=rng).table()["q"].loc[age].to_numpy(),
    }
    return {
        name: np.sqrt(np.mean((np.log(-np.log1p(-q[scored])) - target) ** 2))
        for name, q in curves.items()
    }


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    rng = np.random.default_rng(0)
    results = pd.DataFrame(
        errors(table, size, rng) | {"deaths": size}
        for table in tables(sys.argv[1:])
        for size in SIZES
        for _ in range(REPLICATIONS)
    )
    results["ratio"] = results["default"] / results["plain"]
    print(results.groupby("deaths").mean().round(3))
    print(f"mean ratio over {len(results)} samples: {results['ratio'].mean():.3f}")

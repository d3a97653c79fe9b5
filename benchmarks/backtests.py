"""Backtests of the projections on countries of the Human Mortality Database.

Usage: python benchmarks/backtests.py accuracy HMD_FOLDER FIRST_AGE LAST_AGE METHOD [COUNTRY ...]
       python benchmarks/backtests.py pandemic HMD_FOLDER
       python benchmarks/backtests.py cost HMD_FOLDER METHOD

METHOD is a class of bg.projection. Recommended may be followed by ":apart", to fit each sex alone,
or by a long-term rate, as in "Recommended:0.01". The folder holds files such as SWE.Deaths_1x1.txt.
"""

import resource
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from _timing import timed

import bayesgrad as bg

CHOSEN_ON = ["AUT", "DNK", "ESP", "EST", "FRATNP", "HUN", "LTU", "RUS", "USA"]
"""The recommended projection's constants were chosen on these countries alone."""
SEXES, DRAWS = ["female", "male"], ["chain", "draw"]
FITTED, SCORED, LAST_YEARS = 35, 15, (1994, 2004)


def countries(folder):
    return sorted(path.name.split(".")[0] for path in Path(folder).glob("*.Deaths_1x1.txt"))


def read(folder, country):
    files = (Path(folder, f"{country}.{kind}_1x1.txt") for kind in ("Deaths", "Exposures"))
    return bg.read_hmd(*files).sel(sex=SEXES)


def scores(fit, later):
    """Return one sex's errors in log μ, each cell alike and by deaths, and the coverage."""
    drawn = fit.sel(year=later.deaths["year"], age=later.deaths["age"])
    expected = -np.log1p(-drawn["q"].clip(max=1 - 1e-9)) * later.exposure
    rng, shape = np.random.default_rng(0), drawn["dispersion"] ** -2 * xr.ones_like(expected)
    shape = shape.transpose(*expected.dims)
    replicates = expected.copy(data=rng.poisson(expected * rng.gamma(shape, 1 / shape)))
    low, high = replicates.quantile([0.025, 0.975], DRAWS)
    miss = np.log((later.deaths + 0.5) / (expected.median(DRAWS) + 0.5))
    return {
        "error": float((miss**2).mean() ** 0.5),
        "by_deaths": float((miss**2).weighted(later.deaths).mean() ** 0.5),
        "bias": float(miss.mean()),
        "coverage": float(((low <= later.deaths) & (later.deaths <= high)).mean()),
    }


def accuracy(folder, first_age, last_age, method, *named):
    name, _, option = method.partition(":")
    rate = [float(option)] if option not in ("", "apart") else []
    model, rows = getattr(bg.projection, name)(*rate), {}
    for country in named or [x for x in countries(folder) if x not in CHOSEN_ON]:
        data = read(folder, country).sel(age=slice(int(first_age), int(last_age)))
        for last in LAST_YEARS:
            known = data.sel(year=slice(last - FITTED + 1, last))
            for sexes in [[sex] for sex in SEXES] if option == "apart" else [SEXES]:
                fit = model.fit(known.sel(sex=sexes), SCORED, 1, 400, max_age=int(last_age) + 1)
                for sex in sexes:
                    later = data.sel(year=slice(last + 1, last + SCORED), sex=sex)
                    rows[country, last, sex] = scores(fit.posterior.sel(sex=sex), later)
    table = pd.DataFrame(rows).T.rename_axis(["country", "last", "sex"])
    for level in table.index.names:
        print(table.groupby(level).mean().round(3).to_string())
    print(method, table.mean().round(4).to_dict())


def pandemic(folder):
    """Print e65 of those born in 1962, from the data of 1980-2019 and of 1980-2021."""
    for country in countries(folder):
        data = read(folder, country).sel(age=slice(55, 99))
        if 2021 not in data.deaths["year"]:
            continue
        each = []
        for last in (2019, 2021):
            fit = bg.project(data.sel(year=slice(1980, last)), 2075 - last, seed=1)
            each.append(fit.life_table().cohort(born=1962).expectation(65).mean(DRAWS).values)
        shock = fit.posterior["shock"].any([*DRAWS, "sex"])
        years = shock["fitted_year"][shock].values
        print(f"{country:7}", *np.round([*each, each[1] - each[0]], 2), years, flush=True)


def cost(folder, method):
    model, data = getattr(bg.projection, method)(), read(folder, "ESP")
    small = data.sel(sex="male", age=slice(55, 89), year=slice(1980, 2019))
    seconds = [timed(model.fit, small, 30, seed)[0] for seed in range(6)]
    print(f"One sex, 35 ages, 40 years: {np.median(seconds[1:]):.2f} s")
    seconds = timed(model.fit, data.sel(age=slice(0, 100), year=slice(1960, 2019)), 50, 1)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Both sexes, 101 ages, 60 years: {seconds:.1f} s, {peak:,.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bg.DataWarning)
    {"accuracy": accuracy, "pandemic": pandemic, "cost": cost}[sys.argv[1]](*sys.argv[2:])

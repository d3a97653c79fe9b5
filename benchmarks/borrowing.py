"""Twelve groups of 15 to 1,500 lives an age: the root mean square error of log q.

python benchmarks/borrowing.py [REPLICATIONS]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from _groups import AGE, groups

import bayesgrad as bg


def errors(seed):
    data, truth = groups(12, np.random.default_rng(seed))
    pooled = bg.Experience(AGE, data.deaths.sum("region"), data.exposure.sum("region"))
    fits = {
        "hierarchical": bg.HierarchicalLogit().fit(data, seed, 1001),
        "separate Whittaker": bg.Whittaker().fit(data, seed, 1000, inference="laplace"),
        "common Whittaker": bg.Whittaker().fit(pooled, seed, 1000, inference="laplace"),
    }
    q = {name: fit.posterior["q"].mean(["chain", "draw"]) for name, fit in fits.items()}
    # The model's own curve, with nothing borrowed or with everything.
    q["separate, same curve"] = xr.concat(
        [bg.HierarchicalLogit().estimate(data.sel(region=i))["q"] for i in range(12)], "region"
    )
    q["common, same curve"] = bg.HierarchicalLogit().estimate(pooled)["q"]
    return {
        name: np.mean(np.log(found.sel(age=AGE).values / truth) ** 2) for name, found in q.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bg.InferenceWarning)
    squares = pd.DataFrame(map(errors, range(int(sys.argv[1]) if sys.argv[1:] else 10)))
    error = squares.mean() ** 0.5
    each = (squares.iloc[:, 0] / squares.iloc[:, 1:].min(axis=1)) ** 0.5
    print(error.round(3).to_string())
    print(f"ratio to the best of the others: {error.iloc[0] / error.iloc[1:].min():.2f}")
    print(f"in single replications: {each.min():.2f} to {each.max():.2f}")

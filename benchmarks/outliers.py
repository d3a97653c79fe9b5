"""Whether the default finds one planted outlier, and how far it moves the curve.

python benchmarks/outliers.py [REPLICATIONS]

Clean deaths come from a Gompertz curve at ages 30 to 95. Those of one age, chosen at random
from 50 to 90, are then multiplied by a factor. The move is the largest relative change in q at
any age of the data.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from _truths import each_age, gompertz

import bayesgrad as bg

AGE = np.arange(30, 96)


def trial(lives, factor, rng):
    clean = each_age(AGE, gompertz(AGE), lives, rng)
    planted, deaths = rng.integers(50, 91), clean.deaths
    deaths.loc[planted] = np.round(factor * deaths.loc[planted])
    before, after = (
        bg.graduate(data, rng) for data in (clean, bg.Experience(AGE, deaths, clean.exposure))
    )
    change = after.table()["q"].loc[AGE] / before.table()["q"].loc[AGE] - 1
    found = planted in after.outliers().index
    return {"lives": lives, "factor": factor, "found": found, "move": 100 * change.abs().max()}


if __name__ == "__main__":
    replications, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 40, np.random.default_rng(0)
    settings = product([1000, 10_000, 50_000], [0.2, 3], range(replications))
    results = pd.DataFrame(trial(lives, factor, rng) for lives, factor, _ in settings)
    summary = results.groupby(["lives", "factor"]).agg(
        found=("found", "mean"), median_move=("move", "median"), worst_move=("move", "max")
    )
    print(summary.round(2))

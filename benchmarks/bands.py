"""How often the default's 95% bands hold a known curve.

python benchmarks/bands.py [REPLICATIONS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from _truths import cohort, each_age, gompertz, heligman_pollard, portfolio

import bayesgrad as bg

SETTINGS = list(
    product(
        [each_age, cohort, portfolio],
        [gompertz, heligman_pollard],
        [(0, 100), (55, 95)],
        [1000, 10_000, 50_000],
    )
)


def run(number, replications):
    design, law, (first, last), lives = SETTINGS[number]
    age = np.arange(first, last + 1)
    truth, rng, rows = law(age), np.random.default_rng(number), []
    for seed in range(replications):
        fit = bg.graduate(design(age, truth, lives, rng), seed, draws=2000)
        table = fit.table().loc[age]
        rows.append(
            {
                "covered": 100 * ((table["lower"] <= truth) & (truth <= table["upper"])).mean(),
                "invented outliers": len(fit.outliers()),
                "NUTS": fit.tree.attrs["inference"] == "nuts",
            }
        )
    names = {"design": design.__name__, "law": law.__name__, "ages": f"{first}-{last}"}
    return pd.DataFrame(rows).assign(**names, lives=lives)


if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with ProcessPoolExecutor() as pool:
        results = pd.concat(pool.map(run, range(len(SETTINGS)), [replications] * len(SETTINGS)))
    covered = results.groupby(["design", "law", "ages", "lives"], sort=False)["covered"]
    print(covered.mean().unstack().round(1))
    print(f"largest standard error: {covered.sem().max():.1f} points")
    print(f"of {len(results)} fits, {(results['invented outliers'] > 0).sum()} invented an outlier")
    print(f"and {results['NUTS'].sum()} went to NUTS")

"""The corrected Laplace posterior beside long NUTS runs, in posterior sd of log q.

python benchmarks/agreement.py
"""

import numpy as np
import pandas as pd
from _truths import with_deaths

import bayesgrad as bg

DATA = {
    "CNSF": bg.datasets.cnsf(),
    "25 deaths": with_deaths(np.arange(30, 91), 25, np.random.default_rng(0)),
}
MODELS = {"plain": bg.Whittaker(), "adaptive and robust": bg.Whittaker(adaptive=True, robust=True)}


def log_q(fit, data):
    q = fit.posterior["q"].sel(age=data.deaths["age"]).values
    return np.log(q.reshape(-1, q.shape[-1]))


def gaps(model, data):
    long = model.fit(data, seed=0, draws=20_000, inference="nuts")
    exact = log_q(long, data)
    quick = [log_q(model.fit(data, seed, inference="laplace"), data) for seed in range(20)]
    means = [np.abs((draws.mean(0) - exact.mean(0)) / exact.std(0)).max() for draws in quick]
    # The share of NUTS's draws inside each band: 95% if the two agree.
    bands = np.quantile(quick, [0.025, 0.975], axis=1)
    held = [((low < exact) & (exact < high)).mean(0) for low, high in zip(*bands, strict=True)]
    return {
        "worst age, median seed": np.median(means),
        "worst age, worst seed": np.max(means),
        "least held": np.min(held),
        "most held": np.max(held),
    } | long.diagnostics()[["r_hat", "ess_bulk", "divergences"]].to_dict()


if __name__ == "__main__":
    rows = {
        (source, name): gaps(model, data)
        for source, data in DATA.items()
        for name, model in MODELS.items()
    }
    print(pd.DataFrame(rows).T.round(3).to_string())

"""Simulation-based calibration of the models that NUTS samples.

    python benchmarks/calibration.py [REPLICATIONS] [MODEL ...]

A truth and its deaths are drawn from the prior, and the model is fitted to those deaths. If the
sampler is right, the truth's rank among the draws is uniform. No fit is discarded.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from _truths import gompertz
from scipy.stats import chisquare

import bayesgrad as bg

AGE, LIVES, BINS = np.arange(55, 75), 400, 10
STANDARD = bg.LifeTable(gompertz(AGE), first_age=55)
MODELS = {
    "kimeldorf_jones": bg.KimeldorfJones(STANDARD),
    "predictive_logit": bg.PredictiveLogit(),
    "isotonic": bg.Isotonic(),
    "convex": bg.Isotonic(convex=True),
    "hierarchical_logit": bg.HierarchicalLogit(),
    "overdispersed": bg.HierarchicalLogit(overdispersion=True),
}


def quantities(draws):
    """Return each scalar parameter, and q of the first group at three ages."""
    draws = draws.isel(region=0, missing_dims="ignore")
    found = {name: array for name, array in draws.items() if array.ndim == 2}
    return found | {f"q{age}": draws["q"].sel(age=age) for age in (55, 65, 74)}


def calibrate(name, replications):
    model = MODELS[name]
    exposure = xr.DataArray(np.full(AGE.size, LIVES), [("age", AGE)])
    if isinstance(model, bg.HierarchicalLogit):
        exposure = xr.DataArray([1, 2, 4], [("region", list("abc"))]) * exposure
    prior = model.prior_predictive(bg.Experience(AGE, 0 * exposure, exposure), 0, replications)
    ranks, divergent = {key: [] for key in quantities(prior)}, 0
    for i in range(replications):
        data = bg.Experience(AGE, prior["deaths"].isel(chain=0, draw=i, drop=True), exposure)
        # An odd number of draws makes one chain, and every fifth is nearly independent.
        fit = model.fit(data, seed=i, draws=495, max_age=75)
        divergent += bool(fit.tree["sample_stats"]["diverging"].any())
        drawn = quantities(fit.posterior)
        for key, truth in quantities(prior).items():
            ranks[key].append((drawn[key].values[0, ::5] < truth.values[0, i]).sum())
    p = {
        key: chisquare(np.bincount(np.array(found) // BINS, minlength=BINS)).pvalue
        for key, found in ranks.items()
    }
    rates = np.array([found for key, found in ranks.items() if key.startswith("q")])
    print(
        f"{name}: {replications} fits, {divergent} with divergences; 90% bands of q cover "
        f"{((rates >= 5) & (rates < 95)).mean():.1%}; p-values of uniform ranks: "
        + ", ".join(f"{key} {value:.3f}" for key, value in p.items()),
        flush=True,
    )


if __name__ == "__main__":
    # Chains this short fail the checks, and some truths give no deaths.
    warnings.simplefilter("ignore", bg.InferenceWarning)
    warnings.simplefilter("ignore", bg.DataWarning)
    for chosen in sys.argv[2:] or MODELS:
        calibrate(chosen, int(sys.argv[1]) if sys.argv[1:] else 200)

"""Whether the models that NUTS samples converge at their default settings.

    python benchmarks/convergence.py ICELAND.csv [MODEL ...]

The file has Statistics Iceland's deaths and mid-year population by sex, year and age.
"""

import sys
import time
import warnings

import numpy as np
from _groups import groups
from _truths import each_age, gompertz, heligman_pollard

import bayesgrad as bg


def cases(path):
    iceland, age, rng = bg.read(path, "central"), np.arange(30, 90), np.random.default_rng(0)
    single = {
        "CNSF": bg.datasets.cnsf(),
        "Iceland 2022": iceland.sel(year=2022),
        "sparse": each_age(age, gompertz(age), 15, rng),
    }
    standard = bg.LifeTable(heligman_pollard(np.arange(121)))
    official = bg.LifeTable(bg.datasets.cnsf_2000_i()["q"])
    for label, data in single.items():
        table = official if label == "CNSF" else standard
        yield "kimeldorf_jones", label, bg.KimeldorfJones(table), data
        yield "predictive_logit", label, bg.PredictiveLogit(), data
        yield "isotonic", label, bg.Isotonic(), data
        yield "convex", label, bg.Isotonic(convex=True), data
    joined = single | {
        "sparse": groups(12, rng, 2, 15)[0],
        "Iceland 2020-22": iceland.sel(year=slice(2020, 2022)),
    }
    for label, data in joined.items():
        yield "hierarchical_logit", label, bg.HierarchicalLogit(), data
    for label in ("CNSF", "Iceland 2022"):
        yield "overdispersed", label, bg.HierarchicalLogit(overdispersion=True), single[label]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bg.DataWarning)
    print("model | data | R-hat | bulk ESS | divergences | runs | CPU seconds")
    for name, label, model, data in cases(sys.argv[1]):
        if sys.argv[2:] and name not in sys.argv[2:]:
            continue
        start = time.process_time()
        fit = model.fit(data, seed=1)
        seconds, found = time.process_time() - start, fit.diagnostics()
        print(
            f"{name} | {label} | {np.max(found['r_hat']):.3f} | {np.min(found['ess_bulk']):,.0f} | "
            f"{np.max(found['divergences'])} | {fit.tree['fit_record']['runs'].values.max()} | "
            f"{seconds:.0f}",
            flush=True,
        )

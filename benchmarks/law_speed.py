"""Effective draws a CPU second of Heligman-Pollard on a national table, beside plain PyMC.

python benchmarks/law_speed.py DEATHS_1x1.txt EXPOSURES_1x1.txt

The table is men in 2000, ages 0 to 100. Compilation is left out. PyMC starts at the maximum.
"""

import sys

import numpy as np
from _timing import least_ess, timed

import bayesgrad as bg

RANGES = {
    "A": (1e-5, 0.1),
    "B": (1e-4, 0.9),
    "C": (0.03, 0.4),
    "D": (2e-5, 0.02),
    "E": (1, 50),
    "F": (15, 40),
    "G": (1e-8, 1e-2),
    "H": (1.0, 1.2),
}


def plain_pymc(data, start):
    import nutpie
    import pymc as pm

    x = np.maximum(data.deaths["age"].values, 1e-9)
    with pm.Model() as model:
        a, b, c, d, e, f, g, h = (
            pm.LogNormal(name, np.log(ends).mean(), np.ptp(np.log(ends)) / 3.92)
            for name, ends in RANGES.items()
        )
        odds = a ** ((x + b) ** c) + d * pm.math.exp(-e * pm.math.log(x / f) ** 2) + g * h**x
        q = pm.Deterministic("q", odds / (1 + odds))
        pm.Binomial("deaths", data.exposure.values.round(), q, observed=data.deaths.values.round())
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs=set())
    seconds, trace = timed(
        lambda: nutpie.sample(compiled, chains=4, cores=1, seed=1, progress_bar=False)
    )
    return seconds, least_ess(trace["posterior"]["q"].values) / seconds


if __name__ == "__main__":
    data = bg.read_hmd(*sys.argv[1:3]).sel(year=2000, sex="male", age=slice(0, 100)).to_initial()
    law = bg.Law("heligman_pollard")
    times, rates = [], []
    for seed in range(6):
        seconds, fit = timed(law.fit, data, seed)
        times.append(seconds)
        rates.append(least_ess(fit.posterior["q"].sel(age=slice(100)).values) / seconds)
    ours = np.median(rates[1:])
    print(
        f"bayesgrad: {np.median(times[1:]):.2f} s, {ours:,.0f} effective draws a second "
        f"(medians of 5 seeds; the slowest gave {min(rates[1:]):,.0f})",
        flush=True,
    )
    start = {name: float(fit.posterior[name].median()) for name in RANGES}
    seconds, theirs = plain_pymc(data, start)
    print(f"plain PyMC on nutpie: {seconds:.1f} s, {theirs:,.0f} effective draws a second")
    print(f"  bayesgrad gives {ours / theirs:.1f} times as many")

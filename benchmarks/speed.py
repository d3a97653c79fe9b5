"""CPU time on CNSF, beside insurance-whittaker's Poisson fit and a plain PyMC model.

pip install ".[benchmark]"
python benchmarks/speed.py [--no-pymc]

Run it on an idle machine. Imports and compilation are left out on both sides. Each time is the
median of 25 calls, and each posterior has 4,000 draws.
"""

import sys

import numpy as np
from _timing import least_ess, timed
from insurance_whittaker import WhittakerHendersonPoisson
from threadpoolctl import threadpool_limits

import bayesgrad as bg

ROUNDS = 25
INITIAL = bg.datasets.cnsf()
CENTRAL = INITIAL.to_central()
AGE, DEATHS, EXPOSURE = CENTRAL.deaths["age"].values, CENTRAL.deaths.values, CENTRAL.exposure.values
REFERENCE = "insurance-whittaker, Poisson"
CALLS = {
    REFERENCE: lambda _: WhittakerHendersonPoisson(order=2).fit(AGE, DEATHS, EXPOSURE),
    "Whittaker().estimate, Poisson": lambda _: bg.Whittaker().estimate(CENTRAL),
    "Whittaker().estimate, binomial": lambda _: bg.Whittaker().estimate(INITIAL),
    "Whittaker().fit, Poisson": lambda seed: bg.Whittaker().fit(CENTRAL, seed),
    "Whittaker().fit, binomial": lambda seed: bg.Whittaker().fit(INITIAL, seed),
    "bg.graduate, Poisson": lambda seed: bg.graduate(CENTRAL, seed),
    "bg.graduate, binomial": lambda seed: bg.graduate(INITIAL, seed),
}


def plain_pymc_rates():
    """Return effective draws a CPU second of the same model, written the two usual ways."""
    import nutpie
    import pymc as pm

    rates = {}
    for form in ("centred", "non-centred"):
        with pm.Model() as model:
            sd = pm.LogNormal("sd", np.log(0.01), 2)
            if form == "centred":
                log_mu = pm.Flat("log_mu", initval=np.log((DEATHS + 1) / EXPOSURE), shape=AGE.size)
                second = log_mu[2:] - 2 * log_mu[1:-1] + log_mu[:-2]
                pm.Potential("smooth", pm.logp(pm.Normal.dist(0, sd), second).sum())
            else:
                level, slope = pm.Normal("level", -8, 4), pm.Normal("slope", 0, 2)
                steps = sd * pm.Normal("steps", shape=AGE.size - 2)
                slopes = pm.math.concatenate([[slope], steps]).cumsum()
                log_mu = pm.Deterministic("log_mu", pm.math.concatenate([[level], slopes]).cumsum())
            pm.Poisson("deaths", EXPOSURE * pm.math.exp(log_mu), observed=DEATHS)
        compiled = nutpie.compile_pymc_model(model)
        options = {"draws": 1000, "tune": 1000, "chains": 4}
        samplers = {
            "nutpie": lambda c=compiled, o=options: nutpie.sample(
                c, seed=1, progress_bar=False, **o
            )
        }
        if form == "centred":
            samplers["PyMC's NUTS"] = lambda m=model, o=options: pm.sample(
                model=m, cores=1, random_seed=1, nuts_sampler="pymc", progressbar=False,
                compute_convergence_checks=False, **o,
            )  # fmt: skip
            samplers["PyMC's NUTS"]()
        for sampler, sample in samplers.items():
            seconds, trace = timed(sample)
            rates[f"{form}, {sampler}"] = least_ess(trace["posterior"]["log_mu"].values) / seconds
    return rates


def main():
    # The calls take turns, so that a change in the machine's speed meets them all alike.
    rounds = [[timed(call, seed)[0] for call in CALLS.values()] for seed in range(ROUNDS + 1)]
    seconds = dict(zip(CALLS, np.median(rounds[1:], axis=0), strict=True))
    for name, value in seconds.items():
        print(f"{name:32} {value:7.4f} s {value / seconds[REFERENCE]:6.2f} times")
    if "--no-pymc" not in sys.argv:
        q = bg.Whittaker().fit(CENTRAL, 1).posterior["q"].sel(age=AGE).values
        ours = least_ess(q) / seconds["Whittaker().fit, Poisson"]
        print(f"effective draws a second: {ours:,.0f}")
        for name, rate in plain_pymc_rates().items():
            print(f"  plain model, {name}: {rate:,.1f}; bayesgrad gives {ours / rate:,.0f} times")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

"""Does mortality step up at retirement? Add a term in PyMC, and come back with a graduation."""

import logging
import warnings

import numpy as np

import bayesgrad as bg

# PyMC and the libraries under it report their progress and their versions as they go.
warnings.simplefilter("ignore", FutureWarning)
warnings.filterwarnings("ignore", module="pytensor|numba|nutpie")
import pymc as pm  # noqa: E402

logging.getLogger("pymc").setLevel(logging.ERROR)

# Simulated lives, 10% lighter than a standard table until 65 and 8% heavier from then on.
standard = bg.LifeTable.from_law("gompertz", 50, 120, B=4e-5, C=1.1)
age, lives = np.arange(55, 80), np.full(25, 20_000)
truth = standard.q.sel(age=age).values * np.where(age < 65, 0.9, 1.08)
data = bg.Experience(age, np.random.default_rng(1).binomial(lives, truth), lives)


def retirement(age):
    return pm.Normal("retirement", 0, 0.2) * (age >= 65)


model = bg.KimeldorfJones(standard, spread=0.02, correlation=0.8)
built = model.to_pymc(data, extra=retirement)
trace = pm.sample(model=built, chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False)
fit = model.from_pymc(trace, data, seed=1)

print(fit)
step = np.expm1(fit.posterior["retirement"].quantile([0.025, 0.5, 0.975])).values
print("\nThe step at 65 is {1:.0%}, from {0:.0%} to {2:.0%}; the truth is 20%.".format(*step))
print(f"An annuity at 65 is worth {float(fit.life_table().annuity(65, interest=0.04).mean()):.3f}.")
print(fit.checks()["verdict"].to_string())
fit.report("own_term.html")

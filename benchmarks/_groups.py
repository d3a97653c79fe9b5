"""Related groups with a known truth. It is not drawn from the hierarchical model's prior."""

import numpy as np
import xarray as xr
from scipy.special import expit

import bayesgrad as bg

AGE = np.arange(30, 90)


def groups(count, rng, fewest=15, most=1500):
    """Return the experience and the true q. Lives an age run geometrically over the groups."""
    common = np.log(5e-4 + 3e-5 * 1.1**AGE)
    level, slope = rng.normal(0, 0.25, (count, 1)), rng.normal(0, 0.005, (count, 1))
    wave = 0.05 * np.sin(AGE / 10 + rng.uniform(0, 2 * np.pi, (count, 1)))
    q = expit(common + level + slope * (AGE - 60) + wave)
    lives = np.geomspace(fewest, most, count).round().astype(int)[:, None] + 0 * AGE
    coords = [("region", np.arange(count)), ("age", AGE)]
    deaths, exposure = (xr.DataArray(part, coords) for part in (rng.binomial(lives, q), lives))
    return bg.Experience(AGE, deaths, exposure), q

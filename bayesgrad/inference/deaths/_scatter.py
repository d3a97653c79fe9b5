"""The chance of deaths whose rate is normal around a curve."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bayesgrad._typing import Floats
from bayesgrad.inference.deaths._families import Counts

_NODES, _WEIGHTS = hermegauss(21)
_STEP = 1e-5


def mixed_log_density(
    counts: Counts, centre: Floats, sd: Floats | float, curve_of: Callable[[Floats], Floats]
) -> Floats:
    """Return log ∫ P(deaths | curve_of(centre + sd e)) φ(e) de, by Gauss-Hermite quadrature."""
    e = np.zeros_like(centre)
    for _ in range(100):
        curve = curve_of(centre + sd * e)
        slope = sd * (curve_of(centre + sd * e + _STEP) - curve) / _STEP
        gradient, weight = counts.expand(curve)
        curvature = 1 + slope**2 * weight
        step = (slope * gradient - e) / curvature
        e += step / np.maximum(1, np.abs(sd * step))
        if (step**2 * curvature).max() < 1e-6:
            break
    width = curvature**-0.5
    total = np.full_like(centre, -np.inf)
    for node, share in zip(_NODES, _WEIGHTS / np.sqrt(2 * np.pi), strict=True):
        at = e + width * node
        chance = counts.log_density(curve_of(centre + sd * at))
        total = np.logaddexp(total, chance + (node**2 - at**2) / 2 + np.log(share))
    return np.where(counts.exposure > 0, total + np.log(width), 0.0)

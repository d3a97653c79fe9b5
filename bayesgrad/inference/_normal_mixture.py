"""The chance of deaths whose rate is normal around a curve, on the curve's own scale."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bayesgrad._typing import Floats
from bayesgrad.inference._likelihoods import Counts

_NODES, _WEIGHTS = hermegauss(21)


def mixed_log_density(counts: Counts, eta: Floats, sd: Floats | float) -> Floats:
    """Return log ∫ P(deaths | η + sd e) φ(e) de, by Gauss-Hermite quadrature around the mode."""
    e = np.zeros_like(eta)
    for _ in range(100):
        gradient, weight = counts.expand(eta + sd * e)
        curvature = 1 + sd**2 * weight
        step = (sd * gradient - e) / curvature
        e += step / np.maximum(1, np.abs(sd * step))
        if (step**2 * curvature).max() < 1e-6:
            break
    width, total = curvature**-0.5, np.full_like(eta, -np.inf)
    for node, share in zip(_NODES, _WEIGHTS / np.sqrt(2 * np.pi), strict=True):
        at = e + width * node
        term = counts.log_density(eta + sd * at) + (node**2 - at**2) / 2 + np.log(share)
        total = np.logaddexp(total, term)
    return total + np.log(width)

"""Exact draws of counts and of their rates, quick when each draw has parameters of its own.

NumPy sets its samplers up afresh for every such draw. These work on whole arrays, and leave to
NumPy the few parameters for which they are not made.
"""

import numpy as np
from scipy.special import betaincc, ndtr, pdtr

from bayesgrad._random import normals
from bayesgrad._typing import Floats, Ints

LEAST_VARIANCE, MOST_VARIANCE = 4.0, 1e9
"""Of a count. Below, the expansion is too often in doubt; above, rounding would matter."""
_LEAST_SHAPE, _MOST_SHAPE = 1.0, 1e9


def _bracket(z: Floats, mean: Floats, variance: Floats, q: Floats | float) -> tuple[Floats, Floats]:
    """Return the least and the most that the quantile at z can be. Poisson counts have q = 0.

    They are a Cornish-Fisher expansion, less and plus a bound on its error. The bound was found
    numerically, and holds for the |z| < 8.6 that ``normals`` can give.
    """
    square, sd = z * z, np.sqrt(variance)
    spread = q - q * q
    value = z * (sd + ((14 * spread - 2) - (1 + 2 * spread) * square) / (72 * sd))
    value += (1 / 6 - q * (1 / 3)) * square
    value += mean + (1 + q) * (1 / 3)
    error = (square + 1) ** 2
    error += 3
    error /= 100 * variance
    return np.floor(value - error), np.floor(value + error)


def _chance_up_to(count: Floats, mean: Floats, trials: Floats | None) -> Floats:
    if trials is None:
        return pdtr(count, mean)
    return betaincc(count + 1, trials - count, mean / trials)


def quantile(z: Floats, mean: Floats, trials: Floats | None = None) -> tuple[Floats, Ints]:
    """Return the Poisson count at each normal z, or with ``trials`` the binomial count.

    The arrays are flat. Also return the positions whose variance is outside the limits, where the
    count means nothing.
    """
    q = 0.0 if trials is None else mean / trials.clip(1, np.inf)
    variance = mean * (1 - q)
    limited = variance.clip(LEAST_VARIANCE, MOST_VARIANCE)
    count, most = _bracket(z, mean, limited, q)
    is_inside = limited == variance
    # Where the two ends differ, the distribution function decides.
    doubtful = np.flatnonzero((count != most) & is_inside)
    count[doubtful] = np.maximum(count[doubtful], 0)
    if trials is not None:
        np.minimum(most, trials, out=most)
        np.minimum(count, trials, out=count)
    while (doubtful := doubtful[count[doubtful] < most[doubtful]]).size:
        own_trials = None if trials is None else trials[doubtful]
        chance = _chance_up_to(count[doubtful], mean[doubtful], own_trials)
        doubtful = doubtful[chance < ndtr(z[doubtful])]
        count[doubtful] += 1
    return count, np.flatnonzero(~is_inside)


def poisson(mean: Floats, rng: np.random.Generator) -> Ints:
    """Draw a count for each mean."""
    flat = mean.clip(0, 1e18).ravel()
    count, outside = quantile(normals(rng, flat.size), flat)
    count[outside] = rng.poisson(flat[outside])
    return count.astype(np.int64).reshape(mean.shape)


def binomial(trials: Floats, q: Floats, rng: np.random.Generator) -> Ints:
    """Draw a count for each q. The ``trials`` are whole numbers, and broadcast to its shape."""
    flat, trials = q.ravel(), np.broadcast_to(trials, q.shape).ravel()
    count, outside = quantile(normals(rng, q.size), trials * flat, trials)
    count[outside] = rng.binomial(trials[outside].astype(np.int64), flat[outside])
    return count.astype(np.int64).reshape(q.shape)


def gamma(shape: Floats, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw standard gammas, by one round of Marsaglia and Tsang's rejection method."""
    limited = shape.clip(_LEAST_SHAPE, _MOST_SHAPE)
    centre = limited - 1 / 3
    z = normals(rng, *size)
    root = (1 + z / np.sqrt(9 * centre)).clip(1e-100, np.inf)
    cube = root * root * root
    log_acceptance = 0.5 * z * z + centre * (1 - cube + np.log(cube))
    is_refused = (np.log(1 - rng.random(size)) > log_acceptance) | (limited != shape)
    drawn = centre * cube
    refused = np.flatnonzero(is_refused)
    drawn.flat[refused] = rng.standard_gamma(np.broadcast_to(shape, size).flat[refused])
    return drawn


def beta(first: Floats, second: Floats, rng: np.random.Generator) -> Floats:
    """Draw a beta for each ``second`` parameter. The ``first`` broadcasts to its shape."""
    if first.min() < _LEAST_SHAPE:
        # Both gammas might round to zero.
        return rng.beta(first, second)
    part = gamma(first, second.shape, rng)
    return part / (part + gamma(second, second.shape, rng))

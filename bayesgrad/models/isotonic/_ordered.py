"""Binomial maximum likelihood under an order: rates that rise, or whose force is convex too."""

import numpy as np
from scipy.optimize import isotonic_regression, nnls

from bayesgrad._typing import Floats

_STEPS = 300


def increasing_rates(deaths: Floats, lives: Floats) -> Floats:
    """Return q by pooling adjacent violators, and by interpolation where there are no lives."""
    used = np.flatnonzero(lives)
    pooled = isotonic_regression(deaths[used] / lives[used], weights=lives[used]).x
    return np.interp(np.arange(lives.size), used, pooled)


def convex_rates(deaths: Floats, lives: Floats) -> Floats:
    """Return q by Newton's method, each step a non-negative least squares in the increments."""
    used = np.flatnonzero(lives)
    d, n = deaths[used], lives[used]
    # Bends are allowed only at ages with lives, so the curve is straight across a gap.
    sums = np.column_stack([np.ones(used.size), np.maximum(used[:, None] - used[:-1], 0)])
    # An age without deaths has no curvature, and would leave the step undetermined.
    damping = 1e-4 * ((n + 1) / (d + 0.5)) ** 2 / (1 + n.sum() / n / (d.sum() + 1))

    def loss(mu: Floats) -> float:
        return float((n - d) @ mu - d @ np.log(np.maximum(-np.expm1(-mu), 1e-300)))

    mu = np.full(used.size, d.sum() / n.sum())
    for _ in range(_STEPS):
        q = np.maximum(-np.expm1(-mu), 1e-100)
        root = np.sqrt(d * (1 - q) / q**2 + damping)
        design = root[:, None] * sums
        norm = np.linalg.norm(design, axis=0)
        increments = nnls(design / norm, root * mu + (d / q - n) / root, maxiter=100 * used.size)[0]
        step, before = sums @ (increments / norm) - mu, loss(mu)
        while loss(mu + step) > before and np.abs(step).max() > 1e-18:
            step /= 2
        mu = mu + step
        if before - loss(mu) < 1e-11:
            break
    return -np.expm1(-np.interp(np.arange(lives.size), used, mu))

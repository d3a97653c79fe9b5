"""The maximum of a costly function of a few scales, and points that stand for its posterior."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.special import logsumexp, ndtri

from bayesgrad._typing import Floats
from bayesgrad.inference._weights import effective_size, normalise

Objective = Callable[[Floats], float]
_STEP, _FINE_STEP = 0.1, 0.025
_ROUNDS, _MANY = 4, 64


def maximum(
    objective: Objective, start: Floats, bounds: Floats, tolerance: float, first_step: float
) -> Floats:
    """Return the point within ``bounds`` (scale, 2) at which the objective is greatest."""
    from scipy.optimize import minimize

    if not start.size:
        return start
    options = {"initial_tr_radius": first_step, "final_tr_radius": tolerance}
    begin = start.clip(*bounds.T)
    return minimize(
        lambda z: -objective(z), begin, method="COBYQA", bounds=bounds, options=options
    ).x


def _normal_approximation(log_density: Objective, near: Floats, h: float) -> tuple[Floats, Floats]:
    """Return a mean and a covariance, from differences. The prior is N(0, I), and caps it."""
    steps, middle = h * np.eye(near.size), log_density(near)
    up, down = (np.array([log_density(near + sign * step) for step in steps]) for sign in (1, -1))
    bend = np.diag(2 * middle - up - down)
    for i, j in combinations(range(near.size), 2):
        both = log_density(near + steps[i] + steps[j])
        bend[i, j] = bend[j, i] = up[i] + up[j] - both - middle
    values, axes = np.linalg.eigh(bend / h**2)
    covariance = axes / np.maximum(values, 1) @ axes.T
    return near + (covariance @ (up - down) / (2 * h)).clip(-_STEP, _STEP), covariance


def _even_normals(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Return points spread evenly through N(0, I), with just its mean and covariance."""
    strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    z = ndtri((strata + 0.5) / count)
    return np.linalg.solve(np.linalg.cholesky(z.T @ z / count), z.T).T


def weighted_points(
    log_density: Objective, peak: Floats, count: int, rng: np.random.Generator, narrow: bool
) -> tuple[Floats, Floats]:
    """Return points and their importance weights, in rounds of ``count`` until half as many count.

    Where the data cannot tell a scale from zero its posterior has a long shelf, which a normal
    about the peak would miss. So with points to spare, the second round is a wide one. A
    ``narrow`` posterior needs finer differences, or the first round would miss it.
    """
    if not peak.size:
        return peak[None], np.ones(1)
    mean, covariance = _normal_approximation(log_density, peak, _FINE_STEP if narrow else _STEP)
    proposals, points = [], np.empty((0, peak.size))
    values: list[float] = []
    for turn in range(_ROUNDS):
        proposals.append((mean, root := 1.15 * np.linalg.cholesky(covariance)))
        new = mean + _even_normals(count, peak.size, rng) @ root.T
        points = np.vstack([points, new])
        values += map(log_density, new)
        each = [
            -(np.linalg.solve(spread, (points - centre).T) ** 2).sum(axis=0) / 2
            - np.log(spread.diagonal()).sum()
            for centre, spread in proposals
        ]
        weight = normalise(np.array(values) - logsumexp(each, axis=0))
        if not turn and count >= _MANY:
            covariance = np.linalg.inv(np.linalg.inv(covariance) / 12 + np.eye(peak.size))
            continue
        if effective_size(weight) >= count / 2:
            break
        mean = weight @ points
        covariance = covariance / 2 + (points - mean).T * weight @ (points - mean)
    return points, weight

"""The maximum of a costly function of a few scales, and points that stand for its posterior."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from bayesgrad._typing import Floats
from bayesgrad.inference._importance import Mixture, adapt
from bayesgrad.inference._weights import normalise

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
    """Return ``points_about`` the peak, whose curvature is found by differences.

    A ``narrow`` posterior needs finer differences, or the first round would miss it.
    """
    if not peak.size:
        return peak[None], np.ones(1)
    mean, covariance = _normal_approximation(log_density, peak, _FINE_STEP if narrow else _STEP)
    return points_about(log_density, mean, covariance, count, rng)


def points_about(
    log_density: Objective, mean: Floats, covariance: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return points and their importance weights, in rounds of ``count`` until half as many count.

    Where the data cannot tell a scale from zero its posterior has a long shelf, which a normal
    about the peak would miss. So with points to spare, the first has a wide twin.
    """
    if not mean.size:
        return mean[None], np.ones(1)

    def normals(centre: Floats, covariances: list[Floats]) -> Mixture:
        share = np.full(len(covariances), 1 / len(covariances))
        roots = 1.15 * np.linalg.cholesky(covariances)
        return Mixture(share, np.tile(centre, (share.size, 1)), roots, np.inf)

    def draw(proposal: Mixture) -> tuple[Floats, Floats]:
        parts = [_even_normals(count, mean.size, rng) @ root.T for root in proposal.root]
        points = proposal.centre[0] + np.vstack(parts)
        return points, np.array([log_density(point) for point in points])

    def improve(points: Floats, log_weight: Floats) -> Mixture:
        weight = normalise(log_weight)
        gap = points - (centre := weight @ points)
        covariances[:] = [covariances[-1] / 2 + gap.T * weight @ gap]
        return normals(centre, covariances)

    covariances = [covariance]
    if count >= _MANY:
        covariances.append(np.linalg.inv(np.linalg.inv(covariance) / 12 + np.eye(mean.size)))
    points, log_weight = adapt(
        normals(mean, covariances), draw, improve, count / 2, _ROUNDS * count
    )
    return points, normalise(log_weight)

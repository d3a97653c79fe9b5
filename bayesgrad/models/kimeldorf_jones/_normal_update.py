"""A normal prior on the rates of all ages, updated by independent normal observations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats, Ints
from bayesgrad.terms import Additive


class Update(NamedTuple):
    """The mean's shift, the sd, the share of variance removed, and the log marginal likelihood."""

    shift: Floats
    sd: Floats
    weight: Floats
    evidence: float


def correlations(correlation: Floats | float, ages: int) -> Floats:
    """Return correlation^|x - y|."""
    index = np.arange(ages)
    return (correlation**index)[np.abs(index[:, None] - index)]


def update(prior: Floats, views: Floats, gap: Floats) -> Update:
    """Return the update by observations of ``views`` × rates, each with an error of variance 1.

    They lie ``gap`` above what the prior mean gives. The prior may be singular.
    """
    root = cholesky(np.eye(gap.size) + views @ prior @ views.T, lower=True)
    gain = solve_triangular(root, views @ prior, lower=True)
    surprise = solve_triangular(root, gap, lower=True)
    variance = np.diag(prior)
    removed = np.minimum((gain**2).sum(axis=0), variance)
    weight = np.divide(removed, variance, out=np.zeros_like(removed), where=variance > 0)
    evidence = -surprise @ surprise / 2 - np.log(np.diag(root)).sum()
    return Update(surprise @ gain, np.sqrt(variance - removed), weight, evidence)


def most_probable(
    model: Additive, standard: Floats, views: Floats, gap: Floats
) -> dict[str, Floats]:
    """Return the spread and correlation that maximise the closed form's marginal posterior."""
    outer = np.outer(standard, standard)

    def loss(z: Floats) -> float:
        scales = model.scales(z)
        prior = scales["spread"] ** 2 * outer * correlations(scales["correlation"], standard.size)
        return float(z @ z) / 2 - update(prior, views, gap).evidence

    z = np.zeros(len(model.learned))
    return model.scales(minimize(loss, z, bounds=[(-10, 10)] * z.size).x if z.size else z)


def checked_covariance(given: ArrayLike, age: Ints) -> Floats:
    """Return a user's prior covariance over these ages, or refuse it."""
    wanted = f"a {age.size} by {age.size} matrix of numbers, for ages {age[0]} to {age[-1]}"
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"covariance must be {wanted}") from None
    if matrix.shape != (age.size, age.size) or not np.isfinite(matrix).all():
        raise DataError(f"covariance must be {wanted}; it has shape {matrix.shape}, or gaps")
    sd = np.sqrt(np.abs(np.diag(matrix)))
    scaled = matrix / np.maximum(np.outer(sd, sd), 1e-300)
    if np.abs(scaled - scaled.T).max() > 1e-9 or np.linalg.eigvalsh(scaled)[0] < -1e-9:
        raise DataError(
            "covariance is not symmetric and positive semi-definite, so it is not a valid "
            "covariance matrix; build it as sd_x sd_y times a matrix of correlations"
        )
    return matrix

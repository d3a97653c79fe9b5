"""Each age improves at a constant rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._tables import Table
from bayesgrad.inference.gaussian.surfaces._trend import Trend
from bayesgrad.projection._base import AGE
from bayesgrad.projection._by_age import LEVEL_SD, mean_curve, smooth_over_age, sparse_jacobian
from bayesgrad.projection._trended import Design, Parameters, Trended, past_of

_IMPROVEMENT_SD = 0.3


def log_linear(parts: list[Table], shape: tuple[int, ...]) -> Trend:
    """Return independent trends, shaped (year, part, age) or for one part (year, age).

    θ is (level or improvement, part, age).
    """
    level, improvement = places = np.arange(2 * np.prod(shape[1:])).reshape(2, *shape[1:])
    before = np.arange(shape[0])[::-1].reshape(-1, *[1] * level.ndim)
    jacobian = sparse_jacobian(shape, places.size, (level, 1), (improvement, before))
    start = np.append([mean_curve(part) for part in parts], np.zeros(level.size))
    smooth = [
        smooth_over_age(at, places.size, parts[0], order, guess)
        for each, order, guess in ((level, 2, 0.03), (improvement, 1, 0.001))
        for at in np.atleast_2d(each)
    ]
    return Trend(
        lambda theta: theta[level] + before * theta[improvement],
        lambda _: jacobian,
        start,
        start,
        np.diag(np.repeat([LEVEL_SD**-2, _IMPROVEMENT_SD**-2], level.size)),
        tuple(smooth),
    )


@dataclass(frozen=True, repr=False)
class LogLinear(Trended):
    """log μ(x, t) = level(x) - improvement(x) (t - T), where T is the last fitted year.

    This is the form of the German DAV 1994 R and the Swiss GRM/GRF 1995 tables.

    Examples
    --------
    >>> result = bg.projection.LogLinear().estimate(bg.datasets.simulated_population())
    >>> round(float(result["improvement"].sel(fitted_age=70)), 2)
    0.02
    """

    _formula = "log mu = level(x) - improvement(x) (t - T)"

    def _design(self, block: Block) -> Design:
        past = past_of(block)

        def onward(theta: Floats, years: int, _: object) -> tuple[Floats, Parameters]:
            level, improvement = np.split(theta, 2, axis=1)
            eta = level[:, None] - improvement[:, None] * np.arange(1 + years)[:, None]
            return eta, {"level": ((AGE,), level), "improvement": ((AGE,), improvement)}

        return Design(log_linear([past], past.deaths.shape), onward)

"""Projection through the expectation of life."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference.deaths._families import Poisson, bounded_exp
from bayesgrad.inference.gaussian.surfaces._trend import Smooth, Trend
from bayesgrad.projection._base import AGE
from bayesgrad.projection._by_age import LEVEL_SD, mean_curve
from bayesgrad.projection._trended import Design, Parameters, Trended, past_of

_KNOT_EVERY = 6
_PACE, _PACE_LOG_SD = 0.02, 0.7
_RATIO_SD = 6.0
_STEP = 1e-5
_CLOSING = np.expm1(0.1 * np.arange(1, 120)) / np.expm1(0.1)
"""Past the data, the force of mortality is taken to grow by 10% a year."""


def _splines(age: np.ndarray) -> Floats:
    """Return cubic B-splines over the ages, and first a term of its own for any age 0."""
    from scipy.interpolate import BSpline

    pieces = max(round(age.size / _KNOT_EVERY), 1)
    knots = np.arange(-3, pieces + 4) * (age.size - 1 + 1e-6) / pieces
    basis = BSpline.design_matrix(np.arange(age.size), knots, 3).toarray()
    return np.column_stack([age == 0, basis]) if age[0] == 0 else basis


def _expectations(log_mu: Floats) -> Floats:
    """Return e at each age and the next, by e(x) = ½ + p (e(x + 1) + ½)."""
    mu = bounded_exp(log_mu.clip(max=2))
    e = np.empty((*mu.shape[:-1], mu.shape[-1] + 1))
    e[..., -1] = 0.5 + np.exp(-mu[..., -1:] * np.exp(0.1) * _CLOSING).sum(axis=-1)
    for at in reversed(range(mu.shape[-1])):
        e[..., at] = 0.5 + np.exp(-mu[..., at]) * (e[..., at + 1] + 0.5)
    return e


@dataclass(frozen=True, repr=False)
class LifeExpectancy(Trended):
    """e(x, t) = a(x) + b(x) (1 - exp(d t)), and then p(x) = (e(x) - ½) / (e(x + 1) + ½).

    This is the method of Spain's UNESPA, with t counted from the first year. All ages share one
    d: q is a small difference of neighbouring expectations, and turns negative if their d differ.

    Examples
    --------
    >>> result = bg.projection.LifeExpectancy().estimate(bg.datasets.simulated_population())
    >>> bool(result["d"] < 0 < result["b"].sel(fitted_age=65))
    True
    """

    _formula = "e(x, t) = a(x) + b(x) (1 - exp(d t))"

    def _design(self, block: Block) -> Design:
        past = past_of(block)
        # θ gives log μ at the start, its change by the limit, and log -d. Each year's e is then
        # a mean of two life tables' own, and so is a life table's itself.
        years = len(past.deaths)
        basis = _splines(past.age)
        count = basis.shape[1]
        size = 2 * count + 1
        infant = int(past.age[0] == 0)
        curve = mean_curve(past)
        early = slice(None, max(years // 5, 2))
        start = Poisson(past.deaths[early].sum(0), past.exposure[early].sum(0)).rough_curve()
        # Childhood is too steep for the splines, so the mean curve lends them its detail there.
        shape = (curve - basis @ np.linalg.lstsq(basis, curve)[0]) * (past.age < 25)

        def ends(theta: Floats) -> tuple[Floats, Floats]:
            first = theta[:, :count] @ basis.T + shape
            return _expectations(first), _expectations(first + theta[:, count:-1] @ basis.T)

        def log_mu(theta: Floats, year: np.ndarray) -> Floats:
            first, limit = ends(theta)
            left = np.exp(-np.exp(theta[:, -1:]) * year)[..., None]
            e = limit[:, None] + left * (first - limit)[:, None]
            p = (e[..., :-1] - 0.5) / (e[..., 1:] + 0.5)
            return np.log(-np.log(p.clip(1e-12, 1 - 1e-12)))

        def slopes(theta: Floats, year: np.ndarray) -> Floats:
            up, down = (log_mu(theta + way * _STEP * np.eye(size), year) for way in (1, -1))
            return (up - down) / (2 * _STEP)

        def onward(theta: Floats, ahead: int, _: object) -> tuple[Floats, Parameters]:
            # Pace and limit trade off along a curve, which normal draws follow only to first order.
            middle = theta.mean(axis=0)
            year = years - 1 + np.arange(1 + ahead)
            eta = log_mu(middle[None], year) + np.tensordot(theta - middle, slopes(middle, year), 1)
            first, limit = (e[:, :-1] for e in ends(theta))
            pace = -np.exp(theta[:, -1])
            return eta, {"a": ((AGE,), first), "b": ((AGE,), limit - first), "d": ((), pace)}

        level = np.linalg.lstsq(basis, start - shape)[0]
        mean = np.concatenate([level, np.zeros(count), [np.log(_PACE)]])
        places = np.arange(2 * count).reshape(2, count)[:, infant:]
        trend = Trend(
            lambda theta: log_mu(theta[None], np.arange(years))[0],
            lambda theta: slopes(theta, np.arange(years)).reshape(size, -1).T,
            mean - 0.3 * np.isin(np.arange(size), places[1]),
            mean,
            np.diag(np.repeat([LEVEL_SD, _RATIO_SD, _PACE_LOG_SD], [count, count, 1]) ** -2.0),
            (Smooth.of(places[0], size, 2, 0.3), Smooth.of(places[1], size, 1, 0.2)),
        )
        return Design(trend, onward)

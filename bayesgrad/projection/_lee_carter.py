"""Lee and Carter's model, with Poisson deaths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference.gaussian.surfaces._trend import Noise, Trend, Walk
from bayesgrad.projection._base import AGE, YEAR
from bayesgrad.projection._by_age import LEVEL_SD, mean_curve, smooth_over_age, sparse_jacobian
from bayesgrad.projection._trended import Design, Parameters, Trended, past_of

_B_SD, _K_SD, _CONSTRAINT_SD = 5.0, 10.0, 1e-4


@dataclass(frozen=True, repr=False)
class LeeCarter(Trended):
    """log μ(x, t) = a(x) + b(x) k(t), where k is a random walk with drift.

    As is usual, b sums to 1 over the ages and k to 0 over the fitted years.

    Examples
    --------
    >>> result = bg.projection.LeeCarter().estimate(bg.datasets.simulated_population())
    >>> round(float(result["b"].sum()), 6), bool(result["drift"] < 0)
    (1.0, True)
    """

    _formula = "log mu = a(x) + b(x) k(t), and k is a random walk with drift"

    def _design(self, block: Block) -> Design:
        past = past_of(block)
        years, ages = past.deaths.shape
        curve = mean_curve(past)
        size = 2 * ages + years
        a, b, k = np.split(np.arange(size), [ages, 2 * ages])
        expected = past.exposure @ np.exp(curve)
        level = np.log((past.deaths.sum(axis=1) + 5) / (expected + 5))
        mean = np.concatenate([curve, np.ones(ages), np.zeros(years)])
        precision = np.diag(np.repeat([LEVEL_SD, _B_SD, _K_SD], [ages, ages, years]) ** -2.0)
        # While fitting, b averages 1 over the deaths, so that k is in units of log μ.
        share = past.deaths.sum(axis=0) / past.deaths.sum()
        precision[np.ix_(b, b)] += np.outer(share, share) / _CONSTRAINT_SD**2
        precision[np.ix_(k, k)] += (years * _CONSTRAINT_SD) ** -2
        walk = Walk(k[:, None], 0.015)

        def jacobian(theta: Floats) -> Any:
            parts = (a, 1), (b, theta[k, None]), (k[:, None], theta[b])
            return sparse_jacobian((years, ages), size, *parts)

        def onward(theta: Floats, ahead: int, noise: Noise | None) -> tuple[Floats, Parameters]:
            path, drift, sd = walk.onward(theta, ahead, noise)
            total = theta[:, b].sum(axis=1)
            middle = theta[:, k].mean(axis=1, keepdims=True)
            return theta[:, None, a] + theta[:, None, b] * path, {
                "a": ((AGE,), theta[:, a] + theta[:, b] * middle),
                "b": ((AGE,), theta[:, b] / total[:, None]),
                "k": ((YEAR,), (theta[:, k] - middle) * total[:, None]),
                "drift": ((), drift[:, 0] * total),
                "volatility": ((), sd[:, 0] * np.abs(total)),
            }

        smooth = smooth_over_age(a, size, past, 2, 0.03), smooth_over_age(b, size, past, 1, 0.05)
        trend = Trend(
            lambda theta: theta[a] + theta[b] * theta[k, None],
            jacobian,
            np.append(mean[: 2 * ages], level - level.mean()),
            mean,
            precision,
            smooth,
            walk,
        )
        return Design(trend, onward)

"""The age-period-cohort model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference.gaussian.surfaces._trend import Noise, Trend, Walk
from bayesgrad.projection._base import AGE, BORN, YEAR
from bayesgrad.projection._by_age import LEVEL_SD, mean_curve, smooth_over_age, sparse_jacobian
from bayesgrad.projection._cohorts import CONSTRAINT_SD, Cohorts
from bayesgrad.projection._trended import Design, Parameters, Trended, past_of


@dataclass(frozen=True, repr=False)
class APC(Trended):
    """log μ(x, t) = a(x) + k(t) + cohort(t - x), where k is a random walk with drift.

    On initial exposure the same sum is logit q. k sums to 0 over the fitted years, and the cohort
    effects have no level or slope. ``estimate`` is the maximum likelihood fit.

    Examples
    --------
    >>> result = bg.projection.APC().estimate(bg.datasets.simulated_population())
    >>> result["cohort"].dims, bool(result["drift"] < 0)
    (('born',), True)
    """

    _formula = "log mu or logit q = a(x) + k(t) + cohort(t - x), and k is a random walk with drift"
    _takes_initial = True
    _estimates_by_likelihood = True

    def _design(self, block: Block) -> Design:
        past = past_of(block)
        years, ages = past.deaths.shape
        a, k = np.arange(ages), ages + np.arange(years)
        cohorts, walk = Cohorts(past, ages + years, degree=1), Walk(k[:, None], 0.015)
        size = cohorts.places[-1] + 1
        places = a, k[:, None], cohorts.places[cohorts.of_cells(years)]
        jacobian = sparse_jacobian((years, ages), size, *((at, 1) for at in places))
        mean = np.append(mean_curve(past), np.zeros(size - ages))
        precision = np.eye(size) / LEVEL_SD**2
        precision[np.ix_(k, k)] += 1 / (years * CONSTRAINT_SD**2)
        cohorts.constrain(precision)

        def onward(theta: Floats, ahead: int, noise: Noise | None) -> tuple[Floats, Parameters]:
            path, drift, sd = walk.onward(theta, ahead, noise)
            return theta[:, None, a] + path + cohorts.onward(theta, ahead, noise), {
                "a": ((AGE,), theta[:, a]),
                "k": ((YEAR,), theta[:, k]),
                "cohort": ((BORN,), theta[:, cohorts.places]),
                "drift": ((), drift[:, 0]),
                "volatility": ((), sd[:, 0]),
            }

        trend = Trend(
            lambda theta: (jacobian @ theta).reshape(years, ages),
            lambda _: jacobian,
            mean,
            mean,
            precision,
            (smooth_over_age(a, size, past, 2, 0.03), cohorts.smooth(size)),
            walk,
        )
        (labels,) = block.coords.values()
        return Design(trend, onward, axes={BORN: cohorts.born(labels[0])})

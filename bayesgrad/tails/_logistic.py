"""A tail on which each draw goes on along its own trend, towards μ ≈ 0.7 at age 110."""

import math
from dataclasses import dataclass

import numpy as np

from bayesgrad._errors import number
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._tables import Table
from bayesgrad.tails._base import Tail, TailDraws

_ANCHOR_AGE = 110
_FEWEST_YEARS_TO_ANCHOR = 10
_TREND_AGES = 10
_SLOPE_MEAN, _SLOPE_SD = 0.1, 0.03
_DRIFT_SD = 0.008
_LEAST_SLOPE = 0.005
_ULTIMATE_SLOPE, _ULTIMATE_LOG_SD = 0.06, 0.5
_YEARS_TO_ULTIMATE = 5.0


@dataclass(frozen=True)
class Logistic(Tail):
    """Extend logit q from each draw's last value, with a slope that drifts at random.

    The drift is conditioned on a prior for the force of mortality at age 110. Studies of
    validated supercentenarians find q near 0.5 there, which is μ ≈ 0.7 (Robine and Vaupel,
    2002; Gampe, 2010). Every draw rises with age.

    Parameters
    ----------
    mu_110 : float
        The prior median of μ at age 110.
    spread : float
        The prior sd of logit q at age 110. The defaults put μ between 0.41 and 1.10 with
        probability 0.95.

    Examples
    --------
    >>> cautious = bg.tails.Logistic(mu_110=0.5)
    >>> fit = bg.graduate(bg.datasets.cnsf(), seed=1, tail=cautious)
    >>> round(float(fit.table().loc[110, "q"]), 1)
    0.4
    """

    mu_110: float = 0.7
    spread: float = 0.35
    is_random = True

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, number(name, value, 0.001, 10))

    def draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
        years = age.size
        # Infancy says nothing of the trend in age.
        recent = q[:, max(table.age.size - _TREND_AGES, int(table.age[0] == 0)) :]
        recent = recent.clip(1e-30, 1 - 1e-15)
        logit = np.log(recent / (1 - recent))
        start = logit[:, -1]
        last_age = int(table.age[-1])

        # If the data go past age 100, the prior applies ten years after their last age.
        span = max(_ANCHOR_AGE - last_age, _FEWEST_YEARS_TO_ANCHOR)
        ultimate = _ULTIMATE_SLOPE * np.exp(_ULTIMATE_LOG_SD * rng.standard_normal(len(q)))
        target = math.log(math.expm1(self.mu_110)) + self.spread * rng.standard_normal(len(q))
        target += ultimate * (last_age + span - _ANCHOR_AGE)
        # A draw that is past the prior already goes on rising, slowly.
        rise = np.maximum(target - start, ultimate * span / 3)
        bridge = _bridge(_trend(logit, rng), rise, float(target.var()), span, rng)

        # Ages come first here, so that sums over them run along whole rows.
        fading = np.exp(-np.arange(1, max(years - span, 0) + 1) / _YEARS_TO_ULTIMATE)
        slopes = np.concatenate([bridge, ultimate + fading[:, None] * (bridge[-1] - ultimate)])
        slopes[0] += start
        extended: Floats = 1 / (1 + np.exp(-slopes[:years].cumsum(axis=0)))
        return TailDraws(extended.T)


def _trend(logit: Floats, rng: np.random.Generator) -> Floats:
    """Return each draw's recent slope, drawn towards a usual one as far as it is uncertain."""
    centred = np.arange(logit.shape[1]) - (logit.shape[1] - 1) / 2
    slope = logit @ centred / (centred @ centred)
    gain = slope.var() / (slope.var() + _SLOPE_SD**2)
    trend: Floats = slope + gain * (rng.normal(_SLOPE_MEAN, _SLOPE_SD, len(slope)) - slope)
    return np.maximum(trend, _LEAST_SLOPE)


def _bridge(
    trend: Floats, rise: Floats, rise_variance: float, span: int, rng: np.random.Generator
) -> Floats:
    """Return slopes (year, draw) that walk from ``trend``, given a noisy view of their sum."""
    # A shock to the slope counts once for each year that is left.
    reach = np.arange(span, 0, -1.0)
    conflict = float(np.mean(rise - span * trend)) ** 2
    # When the trend misses the prior by more than both allow, it is the trend that must give.
    variance = max(_DRIFT_SD**2, (conflict - rise_variance) / float(reach @ reach))
    shocks = math.sqrt(variance) * rng.standard_normal((span, len(trend)))
    gain = variance * reach / (variance * (reach @ reach) + rise_variance)
    shocks += gain[:, None] * (rise - span * trend - reach @ shocks)
    slopes = trend + shocks.cumsum(axis=0)

    # Falling stretches are levelled, and the rising ones pay for it.
    excess = np.maximum(slopes - _LEAST_SLOPE, 0)
    wanted = np.maximum((slopes - _LEAST_SLOPE).sum(axis=0), 0)
    levelled: Floats = _LEAST_SLOPE + excess * wanted / np.maximum(excess.sum(axis=0), 1e-300)
    return levelled

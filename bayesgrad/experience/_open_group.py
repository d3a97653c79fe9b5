"""An open last age, such as 100+: what its deaths say of the rates from there on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgrad._typing import Floats, Ints

YEARS = 40
"""How many years of age the group is followed for."""
_GROWTH_AGES, _GROWTH_RANGE, _GROWTH_SD = 10, (-0.1, 0.2), 0.03
_LEAST_SD = 0.02
Known = Callable[[float], Any]
"""What makes a number fit to stand beside the hazards, which may be PyTensor's."""


@dataclass(frozen=True)
class OpenGroup:
    """The deaths and person-years of everyone at ``age`` or over.

    The lives t years into the group are taken to be in proportion to l(age + t) exp(-growth t).
    An extinct cohort has no person-years here: it says only that some lives reached the age.
    If it stands in for a later year's, ``drift`` is each draw's mortality then over that now.
    """

    age: int
    deaths: float
    exposure: float
    growth: float = 0.0
    drift: Floats | None = None

    @property
    def ages(self) -> Ints:
        """The ages whose hazards make up its rate."""
        return self.age + np.arange(YEARS)

    @property
    def shape(self) -> float:
        """1 / the relative variance that an unknown mix of ages gives to its death rate."""
        # Growth moves the log rate by the slope of log μ times the variance of the lives' ages.
        span = min(self.exposure / max(self.deaths, 1.0), 10.0)
        return 1 / (_LEAST_SD**2 + (_GROWTH_SD * 0.08 * span**2) ** 2)

    def rate(self, hazard: Any, known: Known = np.asarray) -> Any:
        """Return its central death rate, given hazards (..., YEARS). Without growth it is 1 / e."""
        fall = hazard + known(self.growth)
        # Person-years in each year of age: the lives at its middle, times sinh(f/2) / (f/2).
        square = fall * fall
        lived = np.exp(fall / 2 - fall.cumsum(axis=-1)) * (1 + square / 24 + square**2 / 1920)
        return (lived * hazard).sum(axis=-1) / lived.sum(axis=-1)

    def log_likelihood_at(self, rate: Any, known: Known = np.asarray) -> Any:
        """Return the deaths' negative binomial log likelihood, less a constant, given the rate."""
        deaths, shape = known(self.deaths), known(self.shape)
        surplus = np.log1p(known(self.exposure) * rate / shape)
        return deaths * np.log(rate) - (shape + deaths) * surplus

    def log_likelihood(self, hazard: Any, known: Known = np.asarray) -> Any:
        """Return the deaths' log likelihood, less a constant, given hazards (..., YEARS)."""
        then = hazard if self.drift is None else hazard / self.drift[:, None]
        return self.log_likelihood_at(self.rate(then, known), known)


def open_group(
    age: Ints, width: Floats, deaths: Floats, exposure: Floats, kind: str
) -> OpenGroup | None:
    """Return the open last age of one table, if it has one with exposure."""
    if not (np.isinf(width[-1]) and exposure[-1] > 0):
        return None
    first = int(age[-1])
    initial = kind == "initial"
    if initial and deaths[-1] >= exposure[-1]:
        return OpenGroup(first, 0.0, 0.0)
    lived = exposure - deaths / 2 if initial else exposure
    # Only an unbroken run of single ages can show how the population grows.
    run = min(int(np.logical_and.accumulate((np.diff(age) == 1)[::-1]).sum()), _GROWTH_AGES)
    d, e = (x[-run - 1 : -1] for x in (deaths, lived))
    growth = 0.0
    if (both := (e[:-1] > 0) & (e[1:] > 0)).any():
        # How much faster the lives thin out with age than their deaths explain.
        here, there = e[:-1][both], e[1:][both]
        excess = np.log(here / there) - (d[:-1][both] / here + d[1:][both] / there) / 2
        growth = np.average(excess, weights=1 / (1 / here + 1 / there + 0.01))
    return OpenGroup(
        first, float(deaths[-1]), float(lived[-1]), float(np.clip(growth, *_GROWTH_RANGE))
    )

"""Crude estimates of q from lives, with standard errors.

Within one year of age a life enters at r, leaves at t, and would have left at s had it lived.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import brentq

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.records._lives import Spells

Estimator = Literal[
    "moments",
    "moments_constant_force",
    "moments_udd",
    "mle_constant_force",
    "mle_udd",
    "kaplan_meier",
]
_EDGE = 1e-12


class _Year(NamedTuple):
    """The lives of one age. Those who live through all of it are one entry, by ``weight``."""

    r: Floats
    t: Floats
    s: Floats
    died: Bools
    weight: Floats


def _root(falling: Callable[[float], float]) -> float:
    return 1.0 if falling(1 - _EDGE) >= 0 else brentq(falling, _EDGE, 1 - _EDGE, xtol=1e-15)


def _moments(year: _Year, chance: Callable[[float], tuple[Floats, Floats]]) -> tuple[float, float]:
    """Match expected to actual deaths, given each life's chance of dying and its slope in q."""
    q = _root(lambda q: year.died.sum() - year.weight @ chance(q)[0])
    if q == 1:
        return q, np.nan
    each, slope = chance(q)
    return q, float(np.sqrt(year.weight @ (each * (1 - each))) / (year.weight @ slope))


def _plain(year: _Year) -> tuple[float, float]:
    time = year.s - year.r
    return _moments(year, lambda q: (time * q, time))


def _moments_constant_force(year: _Year) -> tuple[float, float]:
    time = year.s - year.r
    return _moments(year, lambda q: (1 - (1 - q) ** time, time * (1 - q) ** (time - 1)))


def _moments_udd(year: _Year) -> tuple[float, float]:
    time, r = year.s - year.r, year.r
    return _moments(year, lambda q: (q * time / (1 - r * q), time / (1 - r * q) ** 2))


def _mle_constant_force(year: _Year) -> tuple[float, float]:
    deaths, exposure = year.died.sum(), year.weight @ (year.t - year.r)
    if not exposure:
        return 1.0, np.nan
    return -np.expm1(-deaths / exposure), np.exp(-deaths / exposure) * np.sqrt(deaths) / exposure


def _mle_udd(year: _Year) -> tuple[float, float]:
    deaths, r, t = year.died.sum(), year.r, year.t * ~year.died

    def terms(q: float, power: int) -> float:
        return float(year.weight @ ((r / (1 - r * q)) ** power - (t / (1 - t * q)) ** power))

    q = _root(lambda q: deaths / q + terms(q, 1))
    information = deaths / q**2 - terms(min(q, 1 - _EDGE), 2)
    return q, information**-0.5 if q < 1 and information > 0 else np.nan


_ESTIMATORS = {
    "moments": _plain,
    "moments_constant_force": _moments_constant_force,
    "moments_udd": _moments_udd,
    "mle_constant_force": _mle_constant_force,
    "mle_udd": _mle_udd,
}
ESTIMATORS = (*_ESTIMATORS, "kaplan_meier")


def _kaplan_meier(
    spells: Spells, dead: Bools, ordered: tuple[Floats, Floats]
) -> tuple[float, float]:
    """Return the product-limit estimate, and Greenwood's standard error."""
    times, position, deaths = np.unique(spells.exit[dead], return_inverse=True, return_counts=True)
    entered, left = (np.searchsorted(ages, times) for ages in ordered)
    # A life that dies as it enters is at risk for its own death.
    at_risk = entered - left + np.bincount(position, spells.entry[dead] == spells.exit[dead])
    alive = np.prod(1 - deaths / at_risk)
    if not alive:
        return 1.0, np.nan
    return 1 - alive, alive * np.sqrt((deaths / (at_risk * (at_risk - deaths))).sum())


def crude(spells: Spells, ages: Ints, estimator: Estimator) -> Floats:
    """Return q and its standard error, shaped (2, age); NaN where nobody was at risk."""
    estimates = np.full((2, ages.size), np.nan)
    ordered = np.sort(spells.entry), np.sort(spells.exit)
    for at, x in enumerate(ages):
        dead = spells.died & (spells.death_age == x)
        seen = (np.minimum(spells.exit, x + 1) > np.maximum(spells.entry, x)) | dead
        if not dead.any():
            estimates[:, at] = 0.0 if seen.any() else np.nan
        elif estimator == "kaplan_meier":
            estimates[:, at] = _kaplan_meier(spells, dead, ordered)
        else:
            whole = (spells.entry <= x) & (spells.exit >= x + 1) & ~dead
            part = seen & ~whole
            ends = np.where(dead[part], spells.scheduled[part], spells.exit[part])
            r, t, s = (
                np.append((times - x).clip(0, 1), full)
                for times, full in ((spells.entry[part], 0), (spells.exit[part], 1), (ends, 1))
            )
            weight = np.append(np.ones(part.sum()), whole.sum())
            estimates[:, at] = _ESTIMATORS[estimator](
                _Year(r, t, s, np.append(dead[part], False), weight)
            )
    return estimates

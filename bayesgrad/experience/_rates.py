"""From central rates to probabilities, between the two kinds of exposure, and between ages."""

import math
from collections.abc import Callable

import numpy as np

from bayesgrad._typing import Bools, Floats, Ints

_PASSES = 12
"""a₀ depends on the central rate, but so weakly that each pass of substitution gains a digit."""


def infant_separation(m0: Floats) -> Floats:
    """Return a₀, the mean part of the year lived by infants who die.

    The rule is Andreev and Kingkade's (2015) for males. Their rule for females would change
    q₀ by under 0.5%.
    """
    return np.where(
        m0 < 0.023, 0.14929 - 1.99545 * m0, np.where(m0 < 0.08307, 0.02832 + 3.26021 * m0, 0.29915)
    )


def q_from_central(m: Floats, age: Ints) -> Floats:
    """Return q = 1 - exp(-m), and m / (1 + (1 - a₀) m) at age 0. Age is the last axis."""
    q: Floats = -np.expm1(-m)
    if age[0] == 0:
        m0 = m[..., 0]
        # The infant formula passes 1 at rates that no population has, but a wide band may.
        q[..., 0] = np.minimum(m0 / (1 + (1 - infant_separation(m0)) * m0), q[..., 0])
    return q


def central_from_q(q: Floats, age: Ints) -> Floats:
    """Return the central rate that ``q_from_central`` turns into q."""
    with np.errstate(divide="ignore"):
        m: Floats = -np.log1p(-q)
    if age[0] == 0:
        q0, least = q[..., 0], m[..., 0].copy()
        for _ in range(_PASSES):
            m[..., 0] = np.maximum(q0 / (1 - (1 - infant_separation(m[..., 0])) * q0), least)
    return m


def offset_force(force_at: Callable[[int], Floats], offset: float) -> Floats:
    """Return forces of mortality ``offset`` years older, which is a multiple of a half.

    ``force_at`` gives them a whole number of years older, and NaN outside the table.
    """
    whole = math.floor(offset)
    if whole == offset:
        return force_at(whole)
    before, below, above, after = (force_at(whole + step) for step in (-1, 0, 1, 2))
    force: Floats = np.sqrt(below * above)
    # At an end of the table, the two nearest rates are carried on by half a year.
    with np.errstate(divide="ignore", invalid="ignore"):
        for at_an_end in (above**1.5 / after**0.5, below**1.5 / before**0.5):
            force = np.where(np.isnan(force), at_an_end, force)
    return force


def offset_rates(q: Floats, offset: float) -> Floats:
    """Return one table's q for ages ``offset`` years older. It is NaN outside the table."""
    margin = 4
    force = np.pad(-np.log1p(-np.where(q < 1, q, np.nan)), margin, constant_values=np.nan)
    return -np.expm1(-offset_force(lambda step: force[margin + step :][: q.size], offset))


def _time_lost(deaths: Floats, central: Floats, infant: Bools) -> Floats:
    """Return the years between each death and the next birthday, summed."""
    rate = np.divide(deaths, central, out=np.ones_like(deaths), where=central > 0)
    return deaths * np.where(infant, 1 - infant_separation(rate), 0.5)


def initial_from_central(deaths: Floats, central: Floats, infant: Bools) -> Floats:
    """Return n = E + (1 - a) d."""
    return central + _time_lost(deaths, central, infant)


def central_from_initial(deaths: Floats, initial: Floats, infant: Bools) -> Floats:
    """Return E = n - (1 - a) d."""
    central = initial
    for _ in range(_PASSES):
        central = initial - _time_lost(deaths, central, infant)
    return central

"""Cash flows that depend on a life, and their value as a weighted sum of survival probabilities.

Every price is Σ w_j S(t_j), where S is the probability of being alive. A payment on survival gives
one term and a death benefit two. Continuous payments give the nodes of a quadrature rule.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.actuarial.pricing._fractional import Assumption
from bayesgrad.actuarial.pricing._interest import YieldCurve
from bayesgrad.laws._quadrature import gauss_rule

Timing = Literal["advance", "arrears", "continuous", "maturity", "after_death", "at_death"]
INSTANT = 1e-11
"""Times this close, in years, are the same."""


# Except under uniform deaths, survival falls steeply just after a birthday when q is near 1.
_EVEN, _GRADED = gauss_rule(10), gauss_rule(24, grading=4)


@dataclass(frozen=True)
class Leg:
    """A run of payments from ``start`` to ``end``, in ``frequency`` periods a year.

    In its year k = 0, 1, ... it pays amount (1 + growth)^k + step k.
    """

    timing: Timing
    start: float
    end: float
    frequency: int = 1
    amount: float = 1.0
    growth: float = 0.0
    step: float = 0.0

    @property
    def is_annuity(self) -> bool:
        """Whether it pays regularly for as long as the life lasts."""
        return self.timing in ("advance", "arrears", "continuous")

    def guaranteed_until(self, years: Any) -> Any:
        """Return the lifetime that draws just the payments of the first ``years``."""
        return self.start + years + (1e-8 if self.timing == "arrears" else -1e-8)

    def periods(self, horizon: float) -> tuple[Floats, Floats, Floats]:
        """Return the start, the end and the payment of each period begun by ``horizon``."""
        count = math.ceil((min(self.end, horizon) - self.start) * self.frequency - 1e-9)
        if self.timing == "maturity":
            count = int(self.start < horizon)
        number = np.arange(max(count, 0) + 1)
        edges = np.minimum(self.start + number / self.frequency, self.end)
        year = number[:-1] // self.frequency
        paid = self.amount * (1 + self.growth) ** year + self.step * year
        return edges[:-1], edges[1:], paid / self.frequency if self.is_annuity else paid


@dataclass(frozen=True)
class Basis:
    """What turns cash flows into weights. ``moment`` is the power of the present value."""

    interest: YieldCurve
    assumption: Assumption = "udd"
    moment: int = 1

    def discount(self, t: Floats) -> Floats:
        """Return v(t) to the power of the moment."""
        return self.interest.discount(t) ** self.moment


def _integral(
    start: Floats, end: Floats, paid: Floats, basis: Basis, birthdays: Iterable[float]
) -> tuple[Floats, Floats]:
    """Return the terms of ∫ paid v S dt, in pieces on which the integrand is smooth."""
    years = np.arange(math.ceil(end[-1]) + 1)
    cuts = np.concatenate([start, end, basis.interest._knots, *(years + b for b in birthdays)])
    cuts = np.unique(cuts.clip(start[0], end[-1]))
    nodes, weights = _EVEN if basis.assumption == "udd" else _GRADED
    left, width = cuts[:-1, None], np.diff(cuts)[:, None]
    times = left + width * nodes
    rate = paid[np.searchsorted(start, left, side="right") - 1]
    return times.ravel(), (rate * width * weights * basis.discount(times)).ravel()


def _terms(
    leg: Leg, basis: Basis, since: float, horizon: float, birthdays: Iterable[float]
) -> list[tuple[Floats, Floats]]:
    start, end, paid = leg.periods(horizon)
    # At the date of a reserve, a payment in advance is still to come, and one in arrears is made.
    in_advance = leg.timing in ("advance", "maturity")
    remaining = start >= since - INSTANT if in_advance else end > since + INSTANT
    if not remaining.any():
        return []
    start, end = np.maximum(start[remaining], since), end[remaining]
    paid = paid[remaining] ** basis.moment
    if in_advance:
        return [(start, paid * basis.discount(start))]
    at_end = paid * basis.discount(end)
    if leg.timing == "arrears":
        return [(end, at_end)]
    if leg.timing == "after_death":
        return [(start, at_end), (end, -at_end)]
    times, weights = _integral(start, end, paid, basis, birthdays)
    if leg.timing == "continuous":
        return [(times, weights)]
    # By parts, -∫ v dS = -[v S] - ∫ δ v S dt, which needs no density of deaths.
    decay = basis.moment * basis.interest._force(times)
    return [(start, paid * basis.discount(start)), (end, -at_end), (times, -decay * weights)]


def survival_weights(
    legs: Iterable[Leg], basis: Basis, since: float, horizon: float, birthdays: Iterable[float]
) -> tuple[Floats, Floats]:
    """Return the rising times and the weights of the value at ``since``, counted from then.

    Nobody lives to ``horizon``, and ``birthdays`` holds the time of each life's next one.
    """
    with np.errstate(all="ignore"):
        terms = [term for leg in legs for term in _terms(leg, basis, since, horizon, birthdays)]
        times, weights = map(np.concatenate, zip((np.zeros(0),) * 2, *terms, strict=True))
        times, position = np.unique(times, return_inverse=True)
        weights = np.bincount(position, weights) / basis.discount(np.asarray(since))
    if not (np.abs(weights) < 1e150).all():
        raise DataError(
            "the discounted payments are too large to compute; check interest and growth"
        )
    return times[weights != 0] - since, weights[weights != 0]

"""Tails that follow a rule from the last rates: Coale-Kisker, a cubic, and a fixed last age."""

from dataclasses import dataclass

import numpy as np

from bayesgrad._errors import DataError, number, whole_number
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._tables import Table
from bayesgrad.tails._base import Tail, TailDraws, q_of_rate, rate_of
from bayesgrad.tails._human import Human

_YOUNGEST_SPLINE_END = 80


@dataclass(frozen=True)
class CoaleKisker(Tail):
    """Coale and Kisker's rule, under which mortality rises ever more slowly to a chosen rate.

    From ``start`` on, k = log(m_x / m_(x-1)) changes by the same amount each year.
    That amount takes m to ``anchor_rate`` at ``anchor_age``, and q = m / (1 + m/2). The tail
    replaces the graduation from ``start``. It may turn down before q is 1, and then says so.

    Parameters
    ----------
    start : int
        The first age that is replaced. The two ages before it set the first k.
    anchor_age : int
    anchor_rate : float

    Examples
    --------
    >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i()).extend(bg.tails.CoaleKisker(85, 110))
    >>> round(float(table.q.sel(age=110)), 4)
    0.6667
    """

    start: int = 85
    anchor_age: int = 110
    anchor_rate: float = 1.0

    def __post_init__(self) -> None:
        start = whole_number("start", self.start, 2, OLDEST_IN_TABLE - 1)
        anchor = whole_number("anchor_age", self.anchor_age, start + 1, OLDEST_IN_TABLE)
        rate = number("anchor_rate", self.anchor_rate, 0.01, 10)
        vars(self).update(start=start, anchor_age=anchor, anchor_rate=rate)

    def takes_over_at(self, table: Table) -> int:
        return self.start

    def check(self, table: Table, max_age: int) -> None:
        self._need_ages(table, self.start - 2, self.start - 1)

    def draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
        before, last = (np.log(rate_of(q[:, [self.start - table.age[0] - n]])) for n in (2, 1))
        k = last - before
        span = self.anchor_age - self.start + 1
        years = age - self.start + 1
        fall = (span * k + last - np.log(self.anchor_rate)) / (span * (span + 1) / 2)
        log_m = last + years * k - fall * years * (years + 1) / 2
        later = q_of_rate(np.exp(log_m.clip(-60, 1)))
        return TailDraws(np.maximum(later, np.maximum.accumulate(later == 1, axis=1)))


@dataclass(frozen=True)
class Spline(Tail):
    """A cubic in q through four of the last graduated rates, extrapolated until q is 1.

    Any of its three derivatives that is negative at the last age is set to 0, so it never falls.

    Parameters
    ----------
    spacing : int
        The years between the four ages, of which the oldest is the last with data.

    Examples
    --------
    >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i()).extend(bg.tails.Spline())
    >>> bool(table.q.sel(age=105) > table.q.sel(age=99))
    True
    """

    spacing: int = 5

    def __post_init__(self) -> None:
        object.__setattr__(self, "spacing", whole_number("spacing", self.spacing, 1, 30))

    def check(self, table: Table, max_age: int) -> None:
        last = max(int(table.age[-1]), _YOUNGEST_SPLINE_END)
        self._need_ages(table, last - 3 * self.spacing, last)

    def draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
        knots = np.arange(-3, 1)
        terms = q[:, knots * self.spacing - 1] @ np.linalg.inv(np.vander(knots)).T
        powers = np.vander((age - table.age[-1]) / self.spacing, 4)
        return TailDraws(np.minimum(np.maximum(terms, 0) @ powers.T, 1.0))


@dataclass(frozen=True)
class Fixed(Tail):
    """End the table at a chosen age: q is 1 from ``age`` on, and ``omega`` is a year later.

    Any ages between the data and ``age`` come from ``Human()``.

    Examples
    --------
    >>> float(bg.LifeTable([0.1, 0.2, 0.3], 97).extend(bg.tails.Fixed(100)).q.sel(age=100))
    1.0
    """

    age: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "age", whole_number("age", self.age, 1, OLDEST_IN_TABLE))

    def takes_over_at(self, table: Table) -> int:
        return min(self.age, super().takes_over_at(table))

    def check(self, table: Table, max_age: int) -> None:
        if not table.age[0] < self.age <= max_age:
            raise DataError(
                f"{self!r} lies outside the table{table.where}; give an age from "
                f"{table.age[0] + 1} to max_age, which is {max_age}"
            )

    def draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
        later = np.ones((len(q), age.size))
        if gap := int((age < self.age).sum()):
            later[:, :gap] = Human().draw(q, table, age[:gap], rng).q
        return TailDraws(later, {"omega": np.full(len(q), self.age + 1.0)})

"""The rates that a life meets, and its probabilities of survival. Arrays are (age, row).

A row is one draw of one group's table.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats, Ints
from bayesgrad.actuarial.pricing._flows import INSTANT
from bayesgrad.actuarial.pricing._fractional import Assumption, surviving
from bayesgrad.experience._ages import OLDEST_AGE

_LONGER_BY = 100
_NEGLIGIBLE_HAZARD = 40
_MOST_OPEN_YEARS = 300
_EXTINCT = 1e-100
_BLOCK = 2**15
_MOST_KEPT = 8_000_000
"""The rates of recent paths that a table keeps."""


@dataclass(frozen=True, eq=False)
class Rates:
    """q from age ``first`` on. The last is 1."""

    q: Floats
    first: int

    @property
    def end(self) -> int:
        """The age that nobody reaches."""
        return self.first + len(self.q)

    def locate(self, age: Floats | float) -> tuple[Ints, Floats]:
        """Return the position of each age's year, and the part of it gone by."""
        position = np.minimum(np.asarray(age) - self.first, len(self.q))
        year = (position + INSTANT).astype(np.intp)
        part = position - year
        return year, part * (part > INSTANT)

    def survivors(self, year: int) -> Floats:
        """Return l from that year on, starting at 1 and ending with two zeros."""
        alive = np.empty((len(self.q) - year + 2, self.q.shape[1]))
        alive[0], alive[-1] = 1.0, 0.0
        np.subtract(1, self.q[year:], out=alive[1:-1])
        if alive.shape[1] < 100:
            return alive.cumprod(axis=0)
        # On wide arrays this is several times as fast as cumprod.
        for k in range(1, len(alive)):
            alive[k] *= alive[k - 1]
        return alive

    def reached(self, age: Floats, assumption: Assumption) -> Floats:
        """Return the probability of living from the last birthday to each age."""
        year, part = self.locate(age)
        probability = surviving(self.q[year], part[:, None], assumption)
        if not probability.all():
            unreached = age[probability.min(axis=1).argmin()]
            raise DataError(
                f"nobody reaches age {unreached:g} under {assumption!r}, "
                'because q is 1 in that year; use assumption="udd"'
            )
        return probability

    def survival(self, age: float, times: Floats, assumption: Assumption) -> Floats:
        """Return the probability of living from ``age`` for each of ``times``."""
        start = int(self.locate(age)[0])
        year, part = self.locate(age + times)
        within = surviving(self.q[np.minimum(year, len(self.q) - 1)], part[:, None], assumption)
        alive = self.survivors(start)[year - start]
        return alive * within / self.reached(np.array([age]), assumption)

    def uniform_sums(self, ages: Floats, terms: Sequence[tuple[Floats, Floats]]) -> Floats:
        """Return Σ weights × survival for each age and its (times, weights), under uniform deaths.

        Survival is then linear in l, so every draw and age is one product of matrices.
        """
        size = len(self.q) + 2
        year, part = self.locate(
            np.concatenate([x + t for x, (t, _) in zip(ages, terms, strict=True)])
        )
        weight = np.concatenate([weights for _, weights in terms])
        year += np.repeat(size * np.arange(len(ages)), [len(times) for times, _ in terms])
        on_l = np.bincount(year, weight * (1 - part), size * len(ages)).astype(float)
        on_l += np.bincount(year + 1, weight * part, size * len(ages))
        on_l = on_l.reshape(len(ages), size)

        start, into = self.locate(ages)
        sums = np.empty((len(ages), self.q.shape[1]))
        pending = np.arange(len(ages))
        # In a draw that has died out by some age, l starts afresh for lives of that age.
        while pending.size:
            base = int(start[pending].min())
            alive = self.survivors(base)
            populated = alive.min(axis=1)[start[pending] - base] > _EXTINCT
            done, pending = pending[populated], pending[~populated]
            block = on_l[done, base:] @ alive
            for row, first_year in zip(block, start[done] - base, strict=True):
                row /= alive[first_year]
            if done.size == len(ages):
                sums = block
            else:
                sums[done] = block
        return sums / self.reached(ages, "udd") if into.any() else sums


def joint_uniform_sums(
    rates: Sequence[Rates],
    ages: Floats,
    times: Sequence[Sequence[Floats]],
    weights: Sequence[Floats],
) -> Floats:
    """Return Σ weights × the survival of both lives for each couple, under uniform deaths.

    ``ages`` and ``times`` go by life and then by couple. Joint survival is linear in the products
    l(i) l(j), and couples with one difference of age share them: again one product of matrices.
    A couple gets NaN in a draw that has died out before their ages.
    """
    counts = list(map(len, weights))
    survivors, years, parts, at_start = [], [], [], []
    for own, age, own_times in zip(rates, ages, times, strict=True):
        start, into = own.locate(age)
        year, part = own.locate(np.repeat(age, counts) + np.concatenate(own_times))
        alive = own.survivors(int(start.min()))
        today = alive[start - start.min()] * (1 - into[:, None] * own.q[start])
        survivors.append(alive)
        years.append(year - start.min())
        parts.append(part)
        at_start.append(np.where(today > _EXTINCT, today, np.nan))

    # Pairs (i, j) are numbered along the rows of a grid, and each time lies between four of them.
    width = len(survivors[1])
    corner = years[0] * width + years[1]
    offsets = (0, 1, width, width + 1)
    pairs = np.unique(np.flatnonzero(np.bincount(corner))[:, None] + offsets)
    column = np.zeros(len(survivors[0]) * width, np.intp)
    column[pairs] = np.arange(pairs.size)
    row = np.repeat(pairs.size * np.arange(len(counts)), counts)
    weight = np.concatenate(weights)
    shares = product((weight * (1 - parts[0]), weight * parts[0]), (1 - parts[1], parts[1]))
    on_pairs: Floats = np.zeros(len(counts) * pairs.size)
    for offset, (first, second) in zip(offsets, shares, strict=True):
        on_pairs += np.bincount(row + column[offset:].take(corner), first * second, on_pairs.size)
    on_pairs = on_pairs.reshape(len(counts), -1)
    sums: Floats = np.zeros(at_start[0].shape)
    # For a few couples the products are most of the work, and small blocks stay in the cache.
    step = max(_BLOCK // sums.shape[1], len(counts))
    for block in (slice(at, at + step) for at in range(0, pairs.size, step)):
        both = survivors[0][pairs[block] // width]
        both *= survivors[1][pairs[block] % width]
        sums += on_pairs[:, block] @ both
    return sums / (at_start[0] * at_start[1])


@dataclass(frozen=True, eq=False)
class Mortality:
    """A table's rates as given, before they are closed.

    Attributes
    ----------
    q : array (age, row)
        From age ``first``. An open age is left out, and so is a last q of 1 that is no one's
        estimate.
    last : int
        The table's last age.
    open_rate : array (row,) or None
        The constant force of mortality in an open last age.
    select : array (age at selection, duration, row) or None
        From age ``first_selected``. After the first year, NaN stands for the ultimate rate.
    by_generation : bool
        ``select`` holds each cohort's rates from today's age.
    """

    q: Floats
    first: int
    last: int
    open_rate: Floats | None = None
    select: Floats | None = None
    first_selected: int = 0
    by_generation: bool = False
    _recent: dict[tuple[int | None, bool], Rates] = field(default_factory=dict, init=False)

    @property
    def ends_by_rule(self) -> bool:
        """Whether some lives outlast the rates as given."""
        return self.open_rate is not None or not len(self.q) or bool((self.q[-1] < 1).any())

    def life(self, age: float, duration: float = 0.0, name: str = "age") -> Life:
        """Return a life that was selected ``duration`` years ago, or say why there is none."""
        entry = None
        youngest = self.first
        if self.select is not None:
            entry = math.floor(age - duration + INSTANT)
            youngest = self.first_selected
            if not (youngest <= entry < youngest + len(self.select) or self.by_generation):
                raise DataError(
                    f"{name} {age - duration:g} is outside the ages at selection, {youngest} to "
                    f"{youngest + len(self.select) - 1}; use the table's ultimate() rates"
                )
        oldest = self.last if self.open_rate is None else max(self.last, OLDEST_AGE)
        if self.by_generation and self.select is not None:
            oldest = youngest + len(self.select) - 1
        if not youngest <= age < oldest + 1 - 2 * INSTANT:
            remedy = "use a table that has that age, for example by fitting with a lower min_age"
            if age > oldest:
                remedy = "extend it with a tail"
            raise DataError(
                f"{name} {age:g} is outside the table, which has ages {youngest} to {oldest}; "
                f"correct it, or {remedy}"
            )
        return Life(self, entry, age)

    def insured(self, age: float, since: float, name: str = "age") -> Life:
        """Return a life insured at that age, if it is still in the table ``since`` years on."""
        life = self.life(age, name=name)
        if since:
            self.life(age + since, since, f"at duration {since:g}, {name}")
        return life

    def path(self, entry: int) -> Floats:
        """Return q from the age of selection on: select, and then ultimate."""
        assert self.select is not None
        select = self.select[entry - self.first_selected]
        shift = self.first - entry
        q = np.full((max(len(select), shift + len(self.q)), self.q.shape[1]), np.nan)
        ultimate = self.q[max(-shift, 0) :]
        q[max(shift, 0) :][: len(ultimate)] = ultimate
        np.copyto(q[: len(select)], select, where=~np.isnan(select))
        known = ~np.isnan(q).any(axis=1)
        known[0] = not np.isnan(select[0]).any()
        if not known[0] or not known[: known.sum()].all():
            raise DataError(
                f"the table has no rate at age {entry + known.argmin()} for a life selected at "
                f"{entry}; choose another age, or fill that rate in"
            )
        return q[: known.sum()]

    def rates(self, entry: int | None, longer: bool = False) -> Rates:
        """Return closed rates: those left at the end die within a year.

        ``longer`` first holds the last rate level for a century, to show what that rule costs.
        """
        if (entry, longer) not in self._recent:
            q, first = (self.q, self.first) if entry is None else (self.path(entry), entry)
            level = q[-1:]
            years = _LONGER_BY if longer and len(q) else 0
            if self.open_rate is not None:
                level = -np.expm1(-self.open_rate)[None]
                years += max(OLDEST_AGE - self.last, 0)
                years += math.ceil(min(_NEGLIGIBLE_HAZARD / self.open_rate.min(), _MOST_OPEN_YEARS))
            if len(self._recent) > max(_MOST_KEPT // ((len(q) + years + 1) * q.shape[1]), 3):
                self._recent.clear()
            closed = np.ones((len(q) + years + 1, q.shape[1]))
            closed[: len(q)] = q
            if years:
                closed[len(q) : -1] = level
            self._recent[entry, longer] = Rates(closed, first)
        return self._recent[entry, longer]


RatePath = tuple[Mortality, int | None]


class Life(NamedTuple):
    """A life of some age, on a table, with its age at selection if the table is select.

    If it sees its annuity start, it counts as alive for ``guarantee`` years from then.
    """

    mortality: Mortality
    entry: int | None
    age: float
    guarantee: float = 0.0

    @property
    def path(self) -> RatePath:
        """The table and age at selection, which lives on the same rates share."""
        return self.mortality, self.entry

    def rates(self, longer: bool = False) -> Rates:
        """Return the closed rates that the life meets."""
        return self.mortality.rates(self.entry, longer)

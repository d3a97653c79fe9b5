"""Exposure by age: two histograms and a cumulative sum, never a row for each policy year."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.records._calendar import FIRST_YEAR, Anniversaries
from bayesgrad.records._lives import Lives, in_years, moment_of_death

Method = Literal["exact", "scheduled", "actuarial"]
CLOCKS = ("year", "duration")
_FIRST_LABEL = {"year": FIRST_YEAR}
_AT_ONCE = 2**15
Weight = Floats | float


def _of(weight: Weight, rows: Any) -> Weight:
    return weight[rows] if isinstance(weight, np.ndarray) else weight


class _Ages:
    """Years since some ages, which answer as ``Anniversaries`` do."""

    def __init__(self, origin: Floats) -> None:
        self._origin = origin

    def __getitem__(self, rows: Ints) -> _Ages:
        return _Ages(self._origin.take(rows))

    def date(self, years: Ints) -> Floats:
        return self._origin + years

    def completed(self, ages: Floats) -> Ints:
        return (ages - self._origin + 1e-11).astype(np.intp)


def _clock(lives: Lives, name: str) -> Any:
    """Return what counts each life's calendar years, or its years since issue."""
    if lives.birth is None:
        return _Ages(lives.issue)
    return Anniversaries.of(lives.issue if name == "duration" else np.zeros_like(lives.issue))


def _chunks(lives: Lives) -> Iterator[slice]:
    return (slice(at, at + _AT_ONCE) for at in range(0, lives.entry.size, _AT_ONCE))


def span(lives: Lives, name: str, shift: float) -> range:
    """Return labels of ``"age"`` or of a clock that take in every life."""
    low, high = math.inf, -math.inf
    for part in (lives[chunk] for chunk in _chunks(lives)):
        if name != "age":
            first, last = map(_clock(part, name).completed, (part.entry, part.exit))
        elif part.birth is None:
            first, last = part.entry + shift, part.exit + shift
        else:
            first, last = (part.entry - part.birth) / 366, (part.exit - part.birth) / 365 + shift
        low, high = min(low, first.min()), max(high, last.max())
    offset = _FIRST_LABEL.get(name, 0)
    return range(int(low) + offset, int(high) + offset + 1)


class Tally:
    """Deaths and exposure, shaped (group, *clocks, age)."""

    def __init__(self, groups: int, clocks: dict[str, range], ages: range, shift: float) -> None:
        self._shape = (groups, *map(len, clocks.values()), len(ages))
        self._shift, self._first_age = shift, ages[0]
        self._clocks = [
            (name, labels[0] - _FIRST_LABEL.get(name, 0), math.prod(self._shape[at + 2 :]))
            for at, (name, labels) in enumerate(clocks.items())
        ]
        self._deaths, self._parts, self._changes = np.zeros((3, math.prod(self._shape)))

    def _mark(self, cell: Ints, age: Floats, weight: Weight) -> None:
        """Record entries, or with negative weights exits, from the start of their year of age."""
        whole = age.astype(np.intp)
        np.add.at(self._changes, place := cell + whole, weight)
        np.add.at(self._parts, place, weight * (whole - age))

    def _expose(
        self, cell: Ints, entry: Any, exit_: Any, birth: Any, weight: Weight, clocks: list[Any]
    ) -> None:
        """Add the spells, cut at each turn of each clock."""

        def age(times: Any) -> Floats:
            return (times if birth is None else birth.age(times)) + self._shift

        if not clocks:
            self._mark(cell, age(entry), weight)
            self._mark(cell, age(exit_), -weight)
            return
        (clock, first, stride), *inner = clocks
        count, start_age = clock.completed(entry), age(entry)
        cell = cell + (count - first) * stride
        while cell.size:
            count = count + 1
            until = np.minimum(clock.date(count), exit_)
            end_age = age(until)
            if inner:
                self._expose(cell, entry, until, birth, weight, inner)
            else:
                self._mark(cell, start_age, weight)
                self._mark(cell, end_age, -weight)
            on: Any = np.flatnonzero(until < exit_ - 1e-11)
            cell, count = cell.take(on) + stride, count.take(on)
            entry, exit_, start_age = until.take(on), exit_.take(on), end_age.take(on)
            clock, birth = clock[on], birth and birth[on]
            weight = _of(weight, on)
            inner = [(other[on], *rest) for other, *rest in inner]

    def add(
        self,
        lives: Lives,
        group: Ints,
        method: Method,
        exposed: Weight = 1.0,
        claimed: Weight = 1.0,
    ) -> None:
        """Count the lives, each in its group, with the weights of its time and of its death."""
        for chunk in _chunks(lives):
            part = lives[chunk]
            cell = group[chunk].astype(np.intp) * math.prod(self._shape[1:]) - self._first_age
            clocks = [(_clock(part, name), first, stride) for name, first, stride in self._clocks]
            birth = None if part.birth is None else Anniversaries.of(part.birth)
            self._expose(cell, part.entry, part.exit, birth, _of(exposed, chunk), clocks)

            dead = part[part.died]
            spells, moment = in_years(dead, self._shift), moment_of_death(dead)
            cell = cell[part.died] + spells.death_age
            for name, first, stride in self._clocks:
                cell += (_clock(dead, name).completed(moment) - first) * stride
            claim = _of(_of(claimed, chunk), part.died)
            np.add.at(self._deaths, cell, claim)
            if method != "exact":
                until = np.minimum(
                    spells.scheduled if method == "scheduled" else np.inf, spells.death_age + 1
                )
                np.add.at(self._parts, cell, claim * (until - spells.exit))

    def totals(self) -> tuple[Floats, Floats]:
        """Return the deaths and the exposure."""
        exposure = self._changes.reshape(self._shape).cumsum(axis=-1) + self._parts.reshape(
            self._shape
        )
        return self._deaths.reshape(self._shape), np.where(exposure > 1e-9, exposure, 0.0)

"""What a tail must do, and what all of them share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Container, Iterable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._open_group import OpenGroup
from bayesgrad.experience._tables import Table
from bayesgrad.inference._weights import effective_size, normalise
from bayesgrad.laws._pareto import MOST_HAZARD

_CANDIDATES, _LEANING = (3, 60), 0.03
_MOST_WEIGHT = 2500.0
_EARLIER_NAMES = {
    "_draw": "draw",
    "_check": "check",
    "_first_age": "takes_over_at",
    "_hears": "uses_open_group",
    "_random": "is_random",
}
"""A subclass may go by these names too, and then gets the others."""


@dataclass(frozen=True)
class TailDraws:
    """What ``Tail.draw`` returns.

    Attributes
    ----------
    q : array (draw, age)
    parameters : dict of arrays (draw,)
        They join the posterior. One called ``omega`` is the age at which life ends.
    """

    q: Floats
    parameters: dict[str, Floats] = field(default_factory=dict)


Drawn = TailDraws


@dataclass(frozen=True)
class Tail(ABC):
    """A way to extend a table past its data. Subclass it as a frozen dataclass, with ``draw``.

    Its fields are its options, which a result records. Its methods are given a ``table`` with
    the arrays ``age``, ``deaths`` and ``exposure``, the ``kind`` of exposure, and ``labels``.

    Attributes
    ----------
    is_random : bool
        Set it if ``draw`` uses the generator. The deaths of an open last age then choose among
        several tails for each draw.

    Examples
    --------
    >>> class Plateau(bg.tails.Tail):
    ...     def draw(self, q, table, age, rng):
    ...         return bg.tails.TailDraws(q[:, -1:].repeat(age.size, axis=1))
    >>> float(bg.LifeTable([0.2, 0.3, 0.4], 97).extend(Plateau()).q.sel(age=120))
    0.4
    """

    is_random: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        _give_both_names(cls)

    @abstractmethod
    def draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
        """Return q at each ``age`` from the takeover on, given q (draw, age) at the table's."""

    def takes_over_at(self, table: Table) -> int:
        """Return its first age: by default the one after the table's last, and never a later."""
        return int(table.age[-1]) + 1

    def check(self, table: Table, max_age: int) -> None:
        """Raise a ``DataError`` for a table that it cannot close. It is asked before any fit."""
        return

    def uses_open_group(self, table: Table) -> bool:
        """Return whether the deaths of the table's open last age inform it."""
        return self.is_random and table.open is not None and table.open.age > table.age[-1]

    def _need_ages(self, table: Table, first: int, last: int) -> None:
        """Refuse a table that does not have the ages from ``first`` to ``last``."""
        if table.age[0] > first or table.age[-1] < last:
            raise DataError(
                f"{self!r} needs ages {first} to {last}, but the data{table.where} run from "
                f"{table.age[0]} to {table.age[-1]}; add ages, or use bg.tails.Human(), which "
                "rests on a prior"
            )


def _give_both_names(cls: type) -> None:
    defined = dict(vars(cls))
    for earlier, name in _EARLIER_NAMES.items():
        if earlier in defined and name not in defined:
            setattr(cls, name, defined[earlier])
        elif name in defined and earlier not in defined:
            setattr(cls, earlier, defined[name])


_give_both_names(Tail)


def tail_options(tail: Tail) -> dict[str, Any]:
    """Return the options that a result records."""
    return {item.name: getattr(tail, item.name) for item in fields(tail) if item.repr}


def may_replace_data(tail: Tail) -> bool:
    """Return whether a tail may take over at an age that has data."""
    return type(tail).takes_over_at is not Tail.takes_over_at


def check_parameter_names(tail: Tail, names: Iterable[str], taken: Container[object]) -> None:
    """Refuse a tail's parameter that would hide a model's. Only ``omega`` is meant to."""
    for name in names:
        if name in ("q", "terminal_age", "age") or (name != "omega" and name in taken):
            raise DataError(f"the result has a {name!r} already; rename that of {tail!r}")


def carry_on(
    tail: Tail, q: Floats, table: Table, max_age: int, rng: np.random.Generator
) -> TailDraws:
    """Return q from the table's first age to ``max_age``, given it at the table's ages."""
    tail.check(table, max_age)
    first = tail.takes_over_at(table)
    if not table.age[0] <= first <= table.age[-1] + 1:
        raise DataError(
            f"{tail!r} takes over at age {first}; it must do so from {table.age[0]} to "
            f"{table.age[-1] + 1}, so that no age is left without a rate"
        )
    if tail.is_random and table.open is not None and tail.uses_open_group(table):
        age = np.arange(first, max(max_age, table.open.ages[-1]) + 1)
        drawn = _draw_given_open_group(tail, q, table, table.open, age, rng)
    else:
        drawn = _draw(tail, q, table, np.arange(first, max(max_age, first) + 1), rng)
    whole = np.hstack([q[:, : first - table.age[0]], drawn.q])
    return TailDraws(whole[:, : max_age + 1 - table.age[0]], drawn.parameters)


def _draw(tail: Tail, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
    """Return the tail's draws, or say how they break its contract."""
    drawn = tail.draw(q, table, age, rng)
    if not isinstance(drawn, TailDraws) or np.shape(drawn.q) != (len(q), age.size):
        raise DataError(
            f"{tail!r} must return bg.tails.TailDraws whose q has a row for each of the {len(q):,} "
            f"draws, and a column for each age from {age[0]} to {age[-1]}"
        )
    if not 0 <= np.min(drawn.q) <= np.max(drawn.q) <= 1:
        raise DataError(f"{tail!r} gave a q{table.where} that is not between 0 and 1; correct it")
    for name, values in drawn.parameters.items():
        if np.shape(values) != (len(q),):
            raise DataError(f"the parameter {name!r} of {tail!r} needs one number for each draw")
    return drawn


def _draw_given_open_group(
    tail: Tail, q: Floats, table: Table, group: OpenGroup, age: Ints, rng: np.random.Generator
) -> TailDraws:
    """Give each draw one of many tails, chosen in proportion to the open group's likelihood."""

    def candidate() -> tuple[TailDraws, Floats, Floats]:
        drawn = _draw(tail, q, table, age, rng)
        log_weight = group.log_likelihood(hazard_of(drawn.q[:, group.ages - age[0]]))
        log_weight[drawn.parameters.get("omega", np.full(len(q), np.inf)) <= group.age] = -1e300
        # The largest of log weight plus Gumbel noise is a draw by weight.
        return drawn, log_weight, log_weight + rng.gumbel(size=len(q))

    best, log_weight, best_score = candidate()
    # The choice leans to the prior by about the weights' relative variance over their number.
    variance = len(q) / effective_size(normalise(log_weight)) - 1
    for _ in range(int(np.clip(variance / _LEANING, *_CANDIDATES))):
        other, _, score = candidate()
        better = score > best_score
        best_score = np.maximum(score, best_score)
        best.q[better] = other.q[better]
        for name, values in best.parameters.items():
            values[better] = other.parameters[name][better]
    return best


def hazard_of(q: Floats) -> Floats:
    """Return -log(1 - q), kept positive and finite."""
    return -np.log1p(-q.clip(1e-30, -np.expm1(-MOST_HAZARD)))


def q_of_rate(m: Floats) -> Floats:
    """Return q = m / (1 + m/2), which spreads deaths evenly over the year, and is at most 1."""
    return np.minimum(m / (1 + m / 2), 1.0)


def rate_of(q: Floats) -> Floats:
    """Return the central rate that ``q_of_rate`` turns into q."""
    return np.maximum(q / (1 - q / 2), 1e-30)


def precision(hazard: Floats, exposure: Floats) -> Floats:
    """Return the weight of each age's log hazard: its deaths, or else 1 / the draws' variance.

    No age counts as known to better than 2%, since no formula is that true.
    """
    if np.count_nonzero(exposure) >= 3:
        variance = 1 / np.maximum(exposure * hazard.mean(axis=0), 1e-6)
    else:
        variance = np.log(hazard).var(axis=0)
    return 1 / (variance + 1 / _MOST_WEIGHT)

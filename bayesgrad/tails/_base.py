"""What a tail must do, and what all of them share."""

from __future__ import annotations

from abc import ABC, abstractmethod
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


@dataclass(frozen=True)
class Drawn:
    """Draws of q (draw, age), and of any parameters (draw,) of the tail."""

    q: Floats
    parameters: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Tail(ABC):
    """An immutable description of how a table goes on past its data."""

    _replaces: ClassVar[bool] = False
    """Whether it may take over at an age that has data."""
    _random: ClassVar[bool] = False
    """Whether it is uncertain given the body, and so can be conditioned on an open group."""

    @abstractmethod
    def _draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> Drawn:
        """Return q at ``age``, which runs on from ``_first_age``, given q at the table's ages."""

    def _first_age(self, table: Table) -> int:
        """Return the age at which it takes over."""
        return int(table.age[-1]) + 1

    def _check(self, table: Table, max_age: int) -> None:
        """Refuse a table that it cannot close."""
        return

    def _hears(self, table: Table) -> bool:
        """Return whether the table's open group informs it."""
        group = table.open
        return self._random and group is not None and group.age > table.age[-1]

    def _options(self) -> dict[str, Any]:
        """Return the options as JSON can hold them."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.repr}

    def _close(self, q: Floats, table: Table, max_age: int, rng: np.random.Generator) -> Drawn:
        """Return q from the table's first age to ``max_age``."""
        self._check(table, max_age)
        first = self._first_age(table)
        if self._random and table.open is not None and self._hears(table):
            age = np.arange(first, max(max_age, table.open.ages[-1]) + 1)
            drawn = self._conditioned(q, table, table.open, age, rng)
        else:
            drawn = self._draw(q, table, np.arange(first, max(max_age, first) + 1), rng)
        whole = np.hstack([q[:, : first - table.age[0]], drawn.q])
        return Drawn(whole[:, : max_age + 1 - table.age[0]], drawn.parameters)

    def _conditioned(
        self, q: Floats, table: Table, group: OpenGroup, age: Ints, rng: np.random.Generator
    ) -> Drawn:
        """Give each draw one of many tails, chosen in proportion to the open group's likelihood."""

        def candidate() -> tuple[Drawn, Floats, Floats]:
            drawn = self._draw(q, table, age, rng)
            fit = group.log_likelihood(hazard_of(drawn.q[:, group.ages - age[0]]))
            fit[drawn.parameters.get("omega", np.full(len(q), np.inf)) <= group.age] = -1e300
            # The largest of log weight plus Gumbel noise is a draw by weight.
            return drawn, fit, fit + rng.gumbel(size=len(q))

        chosen, fit, best = candidate()
        # The choice leans to the prior by about the weights' relative variance over their number.
        variance = len(q) / effective_size(normalise(fit)) - 1
        for _ in range(int(np.clip(variance / _LEANING, *_CANDIDATES))):
            other, _, score = candidate()
            better, best = score > best, np.maximum(score, best)
            chosen.q[better] = other.q[better]
            for name, values in chosen.parameters.items():
                values[better] = other.parameters[name][better]
        return chosen

    def _need_ages(self, table: Table, first: int, last: int) -> None:
        """Refuse a table that does not have the ages from ``first`` to ``last``."""
        if table.age[0] > first or table.age[-1] < last:
            raise DataError(
                f"{self!r} needs ages {first} to {last}, but the data{table.where} run from "
                f"{table.age[0]} to {table.age[-1]}; add ages, or use bg.tails.Logistic(), which "
                "rests on a prior"
            )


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

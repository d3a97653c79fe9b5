"""Terms whose shape over age is known: an offset, a level, a slope, and any others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.inference.gaussian._term import Penalty, Scale, Scales, Term
from bayesgrad.life_table._table import LifeTable
from bayesgrad.priors import Normal
from bayesgrad.terms._standard import check_standard, standard_rates


@dataclass(frozen=True, eq=False)
class Offset(Term):
    """A known part of the curve: a standard table, a number, or a function of the ages.

    A table is put on the scale of the sum, and its labels are matched to those of the data.
    """

    known: LifeTable | float | Callable[[Ints], Floats]
    name: str = field(default="standard", kw_only=True)

    def __post_init__(self) -> None:
        if not (callable(self.known) or isinstance(self.known, int | float)):
            check_standard(self.known)

    def design(self, block: Block) -> Floats:
        """Return no shapes, as there is nothing to learn."""
        return np.zeros((block.age.size, 0))

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return none."""
        return []

    def offset(self, block: Block, from_q: Callable[[Floats], Floats]) -> Floats | float:
        """Return the known values."""
        if not isinstance(self.known, LifeTable):
            return self.known(block.age) if callable(self.known) else self.known
        rates = [standard_rates(self.known, table, block.age) for table in block.tables]
        return from_q(np.array([q[: block.age.size] for q in rates]))

    def last_age(self, block: Block) -> float:
        """Return the last age at which a standard's q is below 1."""
        if not isinstance(self.known, LifeTable):
            return np.inf
        ages = min(standard_rates(self.known, table).size for table in block.tables)
        return int(block.age[0]) + ages - 1


@dataclass(frozen=True, eq=False)
class Intercept(Term):
    """One number, added at every age.

    Parameters
    ----------
    name : str
    prior : Normal, or a scale
        A scale is the sd of a normal prior about zero, as for the levels of groups.
    """

    prior: Any

    def design(self, block: Block) -> Floats:
        """Return the shapes."""
        return np.ones((block.age.size, 1))

    def mean(self, block: Block) -> float:
        """Return the prior mean."""
        return self.prior.mean if isinstance(self.prior, Normal) else 0.0

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return the penalty on the size of the coefficients."""
        sd = self.prior.sd if isinstance(self.prior, Normal) else self.value(self.prior, scales)
        return [Penalty(0, 1 / sd**2)]

    def onward(
        self, coefficients: Floats, scales: Scales, block: Block, later: Block, rng: Any
    ) -> Floats | None:
        """Return the same shapes at the later ages."""
        return coefficients @ self.design(later).T

    def describe(self) -> list[str]:
        """Return its prior, unless that is one of the model's own."""
        if isinstance(self.prior, Normal):
            return []
        sd = self.prior.name if isinstance(self.prior, Scale) else f"{self.prior:g}"
        return [f"{self.name} ~ Normal(0, sd {sd}){self._for_each()}"]


@dataclass(frozen=True, eq=False)
class Slope(Intercept):
    """One number, times the years past the age ``pivot``; by default the middle age of the data."""

    pivot: float | None = None

    def _years(self, age: Ints, block: Block) -> Floats:
        return (age - (block.age.mean() if self.pivot is None else self.pivot))[:, None] * 1.0

    def design(self, block: Block) -> Floats:
        """Return the years past the pivot."""
        return self._years(block.age, block)

    def onward(
        self, coefficients: Floats, scales: Scales, block: Block, later: Block, rng: Any
    ) -> Floats:
        """Return the same line at the later ages."""
        return coefficients @ self._years(later.age, block).T

    def symbol(self) -> str:
        """Return the product."""
        return f"{self.name} (age - {'middle age' if self.pivot is None else f'{self.pivot:g}'})"


@dataclass(frozen=True, eq=False)
class Shapes(Intercept):
    """Given shapes over age, each with its own coefficient under the same prior.

    Parameters
    ----------
    name, prior
        As for ``Intercept``.
    shapes : function
        Takes the ages of the data, and returns an array (age, shape). It ends with the data.
    meaning : str
        What the shapes are, for the printed model.
    """

    shapes: Callable[[Ints], Floats]
    meaning: str = "given shapes"

    def design(self, block: Block) -> Floats:
        """Return the shapes."""
        return np.asarray(self.shapes(block.age), float).reshape(block.age.size, -1)

    def onward(self, *_: Any) -> None:
        """Return nothing, since the shapes are those of the data's ages."""

    def describe(self) -> list[str]:
        """Return what the shapes are, and their size."""
        size = f", of size {self.prior.name}" if isinstance(self.prior, Scale) else ""
        return [f"{self.name} is {self.meaning}{size}{self._for_each()}"]

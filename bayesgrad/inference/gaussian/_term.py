"""What a term is: shapes over age, whose coefficients are normal given a few scales."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import ClassVar, NamedTuple

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._maths import Values
from bayesgrad.priors import Exponential, LogitNormal, LogNormal

Scales = Mapping[str, Values]
"""Each scale's value by name: a number, an array of draws, or a PyMC variable."""
EACH_TABLE = "table"


class Scale(NamedTuple):
    """A standard deviation or a correlation: its name, and its prior or its fixed value."""

    name: str
    prior: Exponential | LogNormal | LogitNormal | float


class Penalty(NamedTuple):
    """Σ weight × profile × (difference of the coefficients)², as in Whittaker's method.

    A term's log prior is minus half the sum of its penalties.

    Attributes
    ----------
    order : int
        Of the differences between neighbouring coefficients. Order 0 takes the coefficients.
    weight
        One over a variance, worked out from the scales by plain arithmetic.
    profile : array, optional
        A fixed factor for each difference.
    along : int
        The order of differences between neighbouring tables, as in a surface.
    """

    order: int
    weight: Values
    profile: Floats | float = 1.0
    along: int = 0


@dataclass(frozen=True, eq=False)
class Term:
    """One named part of a curve. Subclass it as a frozen dataclass, and give ``penalties``.

    A field that holds a ``Scale`` is learned along with the model's other scales. So is one that
    holds a prior for an sd or a correlation, under the name of the term and the field.

    Parameters
    ----------
    name : str
        Names the coefficients, in the PyMC model and in the printed one.
    by : str, optional
        ``"table"`` gives each table of a block its own coefficients, and a dimension's name gives
        each label its own. By default all the tables share them.
    """

    name: str
    _: KW_ONLY
    by: Hashable | None = None

    in_q: ClassVar[bool] = True
    """Whether it is part of the table. If not, it only moves the rates that the deaths follow."""

    def __post_init__(self) -> None:
        for field in fields(self):
            prior = getattr(self, field.name)
            if isinstance(prior, Exponential | LogNormal | LogitNormal):
                object.__setattr__(self, field.name, Scale(f"{self.name}_{field.name}", prior))

    @staticmethod
    def value(scale: Scale | float, scales: Scales) -> Values:
        """Return the value of a field that holds a scale or a number."""
        return scales[scale.name] if isinstance(scale, Scale) else float(scale)

    @staticmethod
    def label(scale: Scale | float) -> str:
        """Return such a field as the printed model shows it."""
        return scale.name if isinstance(scale, Scale) else f"{scale:g}"

    def _for_each(self) -> str:
        return f", for each {self.by}" if self.by else ""

    @property
    def scales(self) -> list[Scale]:
        """The scales on which its prior depends."""
        values = (getattr(self, field.name) for field in fields(self))
        return [value for value in values if isinstance(value, Scale)]

    def design(self, block: Block) -> Floats | None:
        """Return the shapes, (age, shape) or (table, age, shape); or None for a value an age."""
        return None

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return the prior of the coefficients less their mean, given the scales."""
        raise NotImplementedError(f"give {type(self).__name__} a method penalties")

    def mean(self, block: Block) -> Floats | float:
        """Return the prior mean of the coefficients."""
        return 0.0

    def offset(self, block: Block, from_q: Callable[[Floats], Floats]) -> Floats | float:
        """Return any known part of the curve. ``from_q`` puts rates on the scale of the sum."""
        return 0.0

    def log_determinant(self, scales: Scales, block: Block, size: Values) -> Values:
        """Return the log determinant of the precision of ``size`` coefficients, less a constant.

        Leave it as None if the penalties square just as many differences as there are
        coefficients: it is then the sum of the logs of their weights.
        """
        return None

    def draw(
        self, scales: Scales, block: Block, draws: int, rng: np.random.Generator
    ) -> Floats | None:
        """Return draws (draw, table, coefficient) from a prior that links tables; else None."""
        return None

    def onward(
        self,
        coefficients: Floats,
        scales: Scales,
        block: Block,
        later: Block,
        rng: np.random.Generator,
    ) -> Floats | None:
        """Return the term at the ``later`` block's ages, (draw, copy, age); None if it ends.

        Those ages begin with the last of the data. The coefficients are (draw, copy,
        coefficient), and each learned scale is (draw, 1, 1).
        """
        return None

    def last_age(self, block: Block) -> float:
        """Return the oldest age to which it can go on."""
        return np.inf

    def symbol(self) -> str:
        """Return it as it stands in the printed sum."""
        return self.name

    def describe(self) -> list[str]:
        """Return its prior in words, a line at a time."""
        return []

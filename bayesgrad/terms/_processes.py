"""Terms with a value at every age, of which the prior says how neighbours are related."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from bayesgrad._errors import one_of, whole_number
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._maths import Values, maths_of
from bayesgrad.inference.gaussian._term import EACH_TABLE, Penalty, Scales, Term

ANCHOR_SD = 4.0


@dataclass(frozen=True, eq=False)
class Noise(Term):
    """Independent normal scatter of each age's rate about the table. It is no part of q."""

    sd: Any
    by: Hashable | None = field(default=EACH_TABLE, kw_only=True)

    in_q = False

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return the penalty on each age's value."""
        return [Penalty(0, 1 / self.value(self.sd, scales) ** 2)]

    def describe(self) -> list[str]:
        """Return its prior."""
        return [f"each age's rate scatters about that by Normal(0, sd {self.label(self.sd)})"]


@dataclass(frozen=True, eq=False)
class AR1(Term):
    """A departure whose covariance at ages x and y is sd² correlation^|x - y|.

    Past the data it fades by the correlation each year, and its uncertainty returns to ``sd``.
    """

    _: KW_ONLY
    sd: Any
    correlation: Any
    over: str = "age"
    by: Hashable | None = EACH_TABLE

    def __post_init__(self) -> None:
        one_of("over", self.over, ["age"])
        super().__post_init__()

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return the precision as penalties on the values, on the two ends, and on the steps."""
        sd, r = self.value(self.sd, scales), self.value(self.correlation, scales)
        ends = np.bincount([0, block.age.size - 1]) * 1.0
        shock = sd**2 * (1 - r**2)
        return [
            Penalty(0, (1 - r) ** 2 / shock),
            Penalty(0, r * (1 - r) / shock, ends),
            Penalty(1, r / shock),
        ]

    def log_determinant(self, scales: Scales, block: Block, size: Values) -> Values:
        """Return that of a first value and its shocks."""
        sd, r = self.value(self.sd, scales), self.value(self.correlation, scales)
        maths = maths_of(sd, r, size)
        return -2 * size * maths.log(sd) - (size - 1) * maths.log1p(-(r**2))

    def onward(
        self, coefficients: Floats, scales: Scales, block: Block, later: Block, rng: Any
    ) -> Floats:
        """Return the process run on."""
        sd, r = self.value(self.sd, scales), self.value(self.correlation, scales)
        values = [coefficients[..., -1:]]
        for _ in later.age[1:]:
            shock = sd * np.sqrt(1 - r**2) * rng.standard_normal(values[-1].shape)
            values.append(r * values[-1] + shock)
        return np.concatenate(values, axis=-1)

    def describe(self) -> list[str]:
        """Return its prior."""
        covariance = f"{self.label(self.sd)}^2 {self.label(self.correlation)}^|age - other age|"
        return [f"{self.name} ~ Normal(0, covariance {covariance})"]


def anchors(size: int, order: int) -> Ints:
    """Return ``order`` evenly spaced positions among ``size``."""
    return np.linspace(0, size - 1, order + 2)[1:-1].round().astype(int)


@dataclass(frozen=True, eq=False)
class RandomWalk(Term):
    """Whittaker's prior: the differences of some order are independent and normal.

    Parameters
    ----------
    name : str
    sd
        Of each difference. The classical smoothing is 1 / sd².
    order : int
    line : pair of float
        At ``order`` evenly spaced ages the walk is normal about intercept + slope × age, with sd
        ``line_sd``. That makes the prior proper without changing how it depends on ``sd``.
    extra_sd, extra_share
        A further sd, and a function of age that gives the share of its variance at each age.
    """

    sd: Any
    order: int = 2
    _: KW_ONLY
    line: tuple[float, float] = (0.0, 0.0)
    line_sd: float = ANCHOR_SD
    extra_sd: Any = None
    extra_share: Callable[[Floats], Floats] = np.ones_like
    by: Hashable | None = EACH_TABLE

    def __post_init__(self) -> None:
        whole_number("order", self.order, 1, 4)
        super().__post_init__()

    def mean(self, block: Block) -> Floats:
        """Return the line; for the first order, its value at the one anchor."""
        age = block.age if self.order > 1 else block.age[anchors(block.age.size, 1)]
        return self.line[0] + self.line[1] * age

    def _variance(self, scales: Scales, age: Ints) -> Values:
        """Return that of each difference among these ages."""
        variance = self.value(self.sd, scales) ** 2
        if self.extra_sd is None:
            return variance
        share = self.extra_share(age[self.order :] - self.order / 2)
        return variance + self.value(self.extra_sd, scales) ** 2 * share

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return the penalties on the anchors and on the differences."""
        held = np.zeros(block.age.size)
        held[anchors(block.age.size, self.order)] = 1.0
        rough = Penalty(self.order, 1 / self._variance(scales, block.age))
        return [Penalty(0, self.line_sd**-2, held), rough]

    def onward(
        self, coefficients: Floats, scales: Scales, block: Block, later: Block, rng: Any
    ) -> Floats:
        """Return the walk run on, by summing new differences."""
        sd = np.sqrt(self._variance(scales, np.append(block.age[-self.order :], later.age[1:])))
        values = sd * rng.standard_normal((*coefficients.shape[:-1], later.age.size - 1))
        for order in reversed(range(self.order)):
            values = np.diff(coefficients, order)[..., -1:] + values.cumsum(axis=-1)
        return np.concatenate([coefficients[..., -1:], values], axis=-1)

    def describe(self) -> list[str]:
        """Return its prior."""
        extra = "" if self.extra_sd is None else f" + w(age) {self.label(self.extra_sd)}^2"
        line = f"{self.line[0]:g} + {self.line[1]:g} age"
        return [
            f"difference {self.order} of {self.name} in age ~ "
            f"Normal(0, variance {self.label(self.sd)}^2{extra})",
            f"{self.name} at a few evenly spaced ages ~ Normal({line}, sd {self.line_sd:g})",
        ]


@dataclass(frozen=True, eq=False)
class Departure(RandomWalk):
    """A walk about zero, whose sd at the anchors is ``line_sd`` times that of a difference.

    One scale thus says how far a curve leaves a shape that is expected of it.
    """

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return the penalties on the anchors and on the differences."""
        held, rough = super().penalties(scales, block)
        return [held._replace(weight=held.weight / self.value(self.sd, scales) ** 2), rough]

    def describe(self) -> list[str]:
        """Return its prior."""
        sd = f"{self.line_sd:g} {self.label(self.sd)}"
        return [
            super().describe()[0],
            f"{self.name} at a few evenly spaced ages ~ Normal(0, sd {sd})",
        ]


@dataclass(frozen=True, eq=False)
class Reverting(Term):
    """Whittaker's prior, with a pull to zero that acts over about ``years`` without data."""

    sd: Any
    order: int
    years: float
    by: Hashable | None = field(default=EACH_TABLE, kw_only=True)

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return the penalties on the values and on the differences."""
        weight = 1 / self.value(self.sd, scales) ** 2
        return [Penalty(0, weight / self.years ** (2 * self.order)), Penalty(self.order, weight)]

    def log_determinant(self, scales: Scales, block: Block, size: Values) -> Values:
        """Return that of a fixed matrix over sd²."""
        sd = self.value(self.sd, scales)
        return -2 * size * maths_of(sd, size).log(sd)

    def describe(self) -> list[str]:
        """Return its prior."""
        return [
            f"difference {self.order} of {self.name} in age ~ Normal(0, sd {self.label(self.sd)}), "
            f"and {self.name} returns to 0 over about {self.years:g} years"
        ]

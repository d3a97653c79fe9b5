"""The terms of the recommended projection. models/projection.md gives their reasons.

Their constants say how mortality varies, and were chosen on nine countries of the Human Mortality
Database. None belongs to a calendar year.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.inference.gaussian.evolving._shocks import Occasional
from bayesgrad.inference.gaussian.evolving._term import Evolving, Populations
from bayesgrad.laws._human import matern, principal_shapes

PERSISTENCE = 0.96
"""How much of the gap between a year's rate of improvement and the long-term rate lasts a year."""
_MOST_SHAPES, _LEAST_SHAPE = 16, 0.01


def taper(age: Ints) -> Floats:
    """Return the share of the learned long-term rate at each age, which is a half at 97."""
    return 1 / (1 + np.exp((age - 97) / 7))


def years_on(populations: Populations) -> Floats:
    """Return the number of years since the last of the data, (year, 1)."""
    return np.arange(populations.years.size)[:, None] + 1.0 - populations.past


def _volatility(age: Ints, halved_at: float = 95) -> Floats:
    """Return how much mortality moves over the years at each age, beside age 60 or so.

    Like the taper it has no corner, which large data would bend the other terms to undo.
    """
    return 0.15 + 1 / (1 + np.exp((age - halved_at) / 10))


def _bending(points: Ints, turning: float, returning: float) -> Floats:
    """Return that of a path whose slope lasts ``turning`` years, and its level ``returning``."""
    gap = np.abs(points[:, None] - points)
    slow, quick = (years * np.exp(-gap / years) for years in (returning, turning))
    return (slow - quick) / (returning - turning)


def _jagged(points: Ints, persistence: float) -> Floats:
    """Return the correlation of an AR(1) series."""
    return persistence ** np.abs(points[:, None] - points)


def _paths(covariance: Floats) -> Floats:
    return np.linalg.cholesky(covariance + 1e-9 * np.eye(len(covariance)))


def _summed(steps: Floats, populations: Populations) -> Floats:
    """Return the running sums of paths, counted from the last year of the data."""
    sums = steps.cumsum(axis=0)
    return sums - sums[populations.past - 1]


def _over_age(age: Ints, alike: float, reach: float, size: Floats | float = 1.0) -> Floats:
    """Return smooth shapes, of whose variance the share ``alike`` moves all ages together."""
    correlation = alike + (1 - alike) * matern(age, reach)
    size = size * np.ones(age.size)
    return principal_shapes(correlation * np.outer(size, size), _MOST_SHAPES, _LEAST_SHAPE)


@dataclass(frozen=True, eq=False)
class _Constant(Evolving):
    """A term that is the same in every year."""

    def paths(self, populations: Populations) -> Floats:
        return np.ones((populations.years.size, 1))


@dataclass(frozen=True, eq=False)
class Level(_Constant):
    """How the present curve departs from the mean of national tables. It is freest in childhood."""

    def design(self, block: Block) -> Floats:
        age = block.age
        smooth = 4 + matern(age, 25) + 0.05 * matern(age, 6)
        young = 0.05 * matern(age, 2) * np.outer(age < 25, age < 25) + np.diag(np.exp(-age / 2))
        return principal_shapes(smooth + young + 0.01**2 * np.eye(age.size), age.size)

    def describe(self) -> list[str]:
        return [f"{self.name}: a smooth curve over age, about the mean of national tables"]


@dataclass(frozen=True, eq=False)
class LevelGap(_Constant):
    """How a population's curve departs from the common one for good."""

    def design(self, block: Block) -> Floats:
        age = block.age
        covariance = 4 + matern(age, 20) + 0.05 * matern(age, 5) + 0.1 * np.diag(age == 0)
        return principal_shapes(covariance, age.size, 1e-3)

    def describe(self) -> list[str]:
        return [f"{self.name}: smooth over age, and fixed, with sd {self.label(self.sd)}"]


@dataclass(frozen=True, eq=False)
class LongTerm(Evolving):
    """How the long-term rate of improvement departs from its prior mean."""

    def design(self, block: Block) -> Floats:
        return _over_age(block.age, 0.95, 40, taper(block.age))

    def paths(self, populations: Populations) -> Floats:
        return -years_on(populations)

    def describe(self) -> list[str]:
        return [f"{self.name}: a steady yearly fall, smooth over age, sd {self.label(self.sd)}"]


@dataclass(frozen=True, eq=False)
class YoungLongTerm(LongTerm):
    """What children and young adults add to it. Theirs has long been far from that of the old."""

    def design(self, block: Block) -> Floats:
        return _over_age(block.age, 0.5, 20, np.interp(block.age, [10, 45], [1, 0]))

    def describe(self) -> list[str]:
        return [f"{self.name}: more of the same under age 45, with sd {self.label(self.sd)}"]


@dataclass(frozen=True, eq=False)
class Drift(Evolving):
    """The sum of each year's rate of improvement less the long-term rate, which is AR(1)."""

    def design(self, block: Block) -> Floats:
        return _over_age(block.age, 0.5, 20, _volatility(block.age, halved_at=80))

    def paths(self, populations: Populations) -> Floats:
        return _summed(_paths(_jagged(populations.years, PERSISTENCE)), populations)

    def describe(self) -> list[str]:
        return [
            f"{self.name}: the rate of improvement wanders about the long-term rate with sd "
            f"{self.label(self.sd)}, and keeps {PERSISTENCE:.0%} of the gap each year"
        ]


@dataclass(frozen=True, eq=False)
class Steps(Evolving):
    """Changes of level that last, but say nothing of the next year's change."""

    def design(self, block: Block) -> Floats:
        return _over_age(block.age, 0.6, 22, _volatility(block.age))

    def paths(self, populations: Populations) -> Floats:
        return _summed(np.eye(populations.years.size), populations)

    def describe(self) -> list[str]:
        return [f"{self.name}: a random walk, smooth over age, with sd {self.label(self.sd)}"]


@dataclass(frozen=True, eq=False)
class Young(Evolving):
    """What moves a few young ages alone for some decades, such as road deaths. It ends at age 55.

    Without it, those ages would pass their turbulence on to the bands of pensioners.
    """

    def design(self, block: Block) -> Floats:
        # Ages are stretched in childhood, where neighbours are less alike.
        stretched = block.age + 5 * np.log1p(block.age)
        size = np.interp(block.age, [30, 55], [1, 0])
        covariance = matern(stretched, 10) * np.outer(size, size)
        return principal_shapes(covariance, _MOST_SHAPES, _LEAST_SHAPE)

    def paths(self, populations: Populations) -> Floats:
        return _paths(_bending(populations.years, 4, 60))

    def describe(self) -> list[str]:
        return [f"{self.name}: under age 55, swings of some decades with sd {self.label(self.sd)}"]


@dataclass(frozen=True, eq=False)
class TrendGap(Evolving):
    """How a population's trend departs from the common one. It is stationary, and so bounded."""

    def design(self, block: Block) -> Floats:
        return _over_age(block.age, 0.4, 30, _volatility(block.age))

    def paths(self, populations: Populations) -> Floats:
        years = populations.years
        return _paths(_bending(years, 20, 60) + 0.01 * _jagged(years, 0.93))

    def describe(self) -> list[str]:
        return [f"{self.name}: widens and narrows over decades, within sd {self.label(self.sd)}"]


@dataclass(frozen=True, eq=False)
class Season(Evolving):
    """A year's own luck, such as a hard winter, which the next year does not inherit."""

    def design(self, block: Block) -> Floats:
        return _over_age(block.age, 0.6, 25)[:, :8]

    def paths(self, populations: Populations) -> Floats:
        return np.eye(populations.years.size)

    def describe(self) -> list[str]:
        return [f"{self.name}: new each year, and smooth over age, with sd {self.label(self.sd)}"]


@dataclass(frozen=True, eq=False)
class Shock(Occasional):
    """The same, but much larger, in a few years."""

    def design(self, block: Block) -> Floats:
        return _over_age(block.age, 0.6, 25)[:, : 8 if self.by is None else 3]

    def describe(self) -> list[str]:
        return [f"{self.name}: only in years that need one, with sd {self.label(self.sd)}"]


@dataclass(frozen=True, eq=False)
class Cohort(Evolving):
    """An effect of the year of birth, which is felt in full from age 55 to 70 and is gone by 110.

    It is stationary, so it also fades for cohorts that the data have not seen.
    """

    smooth: bool = True

    def design(self, block: Block) -> Floats:
        return np.interp(block.age, [30, 55, 70, 110], [0, 1, 1, 0])[:, None]

    def clock(self, populations: Populations) -> Ints:
        ages = populations.block.age.size
        return np.arange(populations.years.size)[:, None] + np.arange(ages)[::-1]

    def paths(self, populations: Populations) -> Floats:
        born = np.arange(self.clock(populations).max() + 1)
        return _paths(_bending(born, 10, 13) if self.smooth else _jagged(born, 0.5))

    def describe(self) -> list[str]:
        how = "smooth over the years of birth" if self.smooth else "of single years of birth"
        return [f"{self.name}: {how}, with sd {self.label(self.sd)}; it fades from age 70 to 110"]

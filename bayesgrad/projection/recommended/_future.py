"""Add up the terms' draws into rates for every year, with what the user assumes of the future."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.inference.gaussian._term import Scales
from bayesgrad.inference.gaussian.evolving._parts import Part, places_of
from bayesgrad.inference.gaussian.evolving._shocks import USUAL_SHARE
from bayesgrad.inference.gaussian.evolving._term import Populations
from bayesgrad.projection._base import AGE, BORN, YEAR
from bayesgrad.projection.recommended._terms import (
    PERSISTENCE,
    Cohort,
    LongTerm,
    Season,
    Shock,
    taper,
    years_on,
)
from bayesgrad.results._schema import COHORT, SHOCK, YEAR_EFFECT

USUAL_LONG_TERM_RATE = 0.015
"""The prior mean of the long-term yearly fall in log μ."""
_GIVEN_TAPER = (85, 110)
"""A given rate falls evenly to nothing between these ages."""
SHOCK_CHANCE = 0.03
_SHOCK_YEARS_KNOWN = 30
"""That chance counts for this many years of data."""
PANDEMIC = {2020: 1.0, 2021: 1.0, 2022: 0.5}
"""The chance of a shock in these years. Even where COVID-19 killed few, they were unusual."""
LONG_TERM_RATE = "long_term_rate"


@dataclass
class Surfaces:
    """Draws of log μ, and of the parts of it that a reader may ask for.

    Attributes
    ----------
    curve : array (draw, table, age)
        In the order of the block's tables.
    long_term : array (draw, age)
        The long-term yearly fall in log μ.
    cohort, shock : arrays (draw, population, cohort) and (draw, population, past year)
        A cohort's effect in full, and a shock's mean over the deaths.
    year_effect : array (draw, population, past year, age)
        What lasts for one year only: its season, and any shock.
    """

    populations: Populations
    curve: Floats
    long_term: Floats
    cohort: Floats
    shock: Floats
    year_effect: np.ndarray

    @classmethod
    def of(
        cls,
        populations: Populations,
        offset: Floats,
        parts: Sequence[Part],
        fitted: Floats,
        scales: Scales,
        rng: np.random.Generator | None,
    ) -> Surfaces:
        """Return them, given the fitted coefficients. Without ``rng`` all the others are zero."""
        draws, (count, years), age = len(fitted), populations.tables.shape, populations.block.age
        total = cls(
            populations,
            np.empty((draws, count * years, age.size)),
            np.tile(USUAL_LONG_TERM_RATE * taper(age), (draws, 1)),
            np.zeros((draws, count, years + age.size - 1)),
            np.zeros((draws, count, populations.past)),
            np.zeros((draws, count, populations.past, age.size), np.float32),
        )
        for population in range(count):
            total._of(population)[:] = offset
        for part, places in zip(parts, places_of(parts), strict=True):
            if part.paths.size:
                sd = part.term.value(part.term.sd, scales) * np.ones(draws)
                total._add(part, part.draw(fitted[:, places], sd, rng))
        return total

    def _of(self, population: int) -> Floats:
        """Return a view (draw, year, age) of one population's curve."""
        first, second, *_, last = self.populations.tables[population]
        return self.curve[:, first : last + 1 : second - first]

    def _add(self, part: Part, sizes: Floats) -> None:
        surface, past = part.surface(sizes), self.populations.past
        if isinstance(part.term, LongTerm):
            self.long_term += surface[:, 0] - surface[:, 1]
        for population in part.members:
            self._of(population)[:] += surface
            if isinstance(part.term, Cohort):
                self.cohort[:, population] += sizes[..., 0]
            if isinstance(part.term, Season | Shock):
                self.year_effect[:, population] += surface[:, :past]
            if isinstance(part.term, Shock):
                self.shock[:, population] += surface[:, :past] @ self._death_shares[population]

    @property
    def _death_shares(self) -> Floats:
        """Each age's share of a population's deaths, (population, age)."""
        deaths = self.populations.counts.deaths.sum(axis=1) + 1e-9
        return deaths / deaths.sum(axis=1, keepdims=True)

    def year_effect_on_deaths(self) -> Floats:
        """Return the mean of ``year_effect`` over the deaths, (draw, population, past year)."""
        return np.einsum("dpta,pa->dpt", self.year_effect, self._death_shares)

    def _add_to_future(self, change: Floats) -> None:
        for population in range(len(self.populations.tables)):
            self._of(population)[:, self.populations.past :] += change

    def tend_to(self, rate: float) -> None:
        """Lead the future towards this long-term yearly fall in μ. The past stays as it is."""
        given = -np.log1p(-rate * np.interp(self.populations.block.age, _GIVEN_TAPER, [1, 0]))
        ahead = years_on(self.populations)[self.populations.past :]
        years_felt = (1 - PERSISTENCE**ahead).cumsum(axis=0)
        self._add_to_future(years_felt * (self.long_term - given)[:, None])
        self.long_term[:] = given

    def add_future_shocks(self, shock: Shock, found: int, rng: np.random.Generator) -> None:
        """Add shocks to the future, about as often as the data had them. They raise mortality."""
        draws, past = len(self.curve), self.populations.past
        ahead, shapes = self.populations.years.size - past, shock.design(self.populations.block)
        seen = SHOCK_CHANCE * _SHOCK_YEARS_KNOWN + found
        chance = rng.beta(seen, _SHOCK_YEARS_KNOWN + past - seen, (draws, 1, 1))
        sizes = rng.standard_normal((draws, ahead, shapes.shape[1]))
        sizes[..., 0] = np.abs(sizes[..., 0])
        sizes *= USUAL_SHARE * shock.value(shock.sd, {})
        sizes *= rng.random((draws, ahead, 1)) < chance
        self._add_to_future(sizes @ shapes.T)

    def parameters(self) -> dict[str, tuple[tuple[Hashable, ...], Floats]]:
        """Return each part's dimensions after the draws, and its values."""
        dims, shape = self.populations.dims, (len(self.curve), *self.populations.shape)
        return {
            LONG_TERM_RATE: ((AGE,), -np.expm1(-self.long_term)),
            COHORT: ((*dims, BORN), self.cohort.reshape(*shape, -1)),
            SHOCK: ((*dims, YEAR), self.shock.reshape(*shape, -1)),
            YEAR_EFFECT: (
                (*dims, YEAR, AGE),
                self.year_effect.reshape(*shape, *self.year_effect.shape[2:]),
            ),
        }

    def axes(self) -> dict[Hashable, np.ndarray]:
        """Return the labels of the axes of those parts."""
        years, age = self.populations.years, self.populations.block.age
        born = years[0] - age[-1] + np.arange(self.cohort.shape[-1])
        return {AGE: age, YEAR: years[: self.populations.past], BORN: born}

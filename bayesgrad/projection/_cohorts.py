"""A trend's effect g(t - x) for each year of birth."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._tables import Table
from bayesgrad.inference.gaussian.surfaces._trend import Noise, Smooth

CONSTRAINT_SD = 1e-4
_MOST_PERSISTENCE = 0.98


@dataclass(frozen=True)
class Cohorts:
    """The effects of the cohorts of a ``past``, which stand in θ from ``start`` on, eldest first.

    The rest of the trend could stand in for a polynomial of that ``degree`` in the year of birth,
    so the effects hold none. Those of cohorts still to come return to zero as an AR(1) series.
    """

    past: Table
    start: int
    degree: int

    @cached_property
    def places(self) -> Ints:
        """Where the effects stand in θ."""
        return self.start + np.arange(sum(self.past.deaths.shape) - 1)

    def of_cells(self, years: int) -> Ints:
        """Return the number of each cell's cohort, (year, age), counted from the eldest."""
        return np.arange(years)[:, None] + np.arange(self.past.age.size)[::-1]

    def born(self, first_year: int) -> Ints:
        """Return each cohort's year of birth."""
        return first_year - self.past.age[-1] + np.arange(self.places.size)

    def constrain(self, precision: Floats) -> None:
        """Add to the prior's precision of θ that the effects hold no such polynomial."""
        powers = np.vander(np.linspace(-1, 1, self.places.size), self.degree + 1)
        basis = np.linalg.qr(powers)[0]
        precision[np.ix_(self.places, self.places)] += basis @ basis.T / CONSTRAINT_SD**2

    def smooth(self, size: int) -> Smooth:
        """Return the prior that lends a thin cohort its neighbours' effects."""
        return Smooth.of(self.places, size, 1, 0.02)

    def onward(self, theta: Floats, ahead: int, noise: Noise | None) -> Floats:
        """Return the effect (draw, 1 + ahead, age), from the last fitted year on."""
        known = theta[:, self.places]
        earlier, later = known[:, :-1], known[:, 1:]
        persistence = (earlier * later).sum(axis=1) / ((earlier**2).sum(axis=1) + 1e-30)
        persistence = persistence.clip(0, _MOST_PERSISTENCE)
        steps = np.zeros((len(theta), ahead))
        if noise is not None:
            sd = (later - persistence[:, None] * earlier).std(axis=1, keepdims=True)
            steps = sd * noise.normal("cohorts", ahead, 1)[..., 0]
        effects = list(known.T)
        for step in steps.T:
            effects.append(persistence * effects[-1] + step)
        years = len(self.past.deaths)
        return np.column_stack(effects)[:, self.of_cells(years + ahead)[years - 1 :]]

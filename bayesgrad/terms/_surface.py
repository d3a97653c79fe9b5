"""Whittaker's prior in two directions: age, and the years or durations of a block's tables."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._maths import Values, maths_of
from bayesgrad.inference.gaussian._term import Penalty, Scales
from bayesgrad.terms._processes import RandomWalk, anchors

_INFANT_SD = 2.0


@cache
def _differences(size: int, order: int) -> Floats:
    return np.diff(np.eye(size), order, axis=0)


@cache
def _spectrum(size: int, order: int) -> Floats:
    """Return the eigenvalues of Δ'Δ that are not zero."""
    return np.linalg.svd(_differences(size, order), compute_uv=False) ** 2


@dataclass(frozen=True, eq=False)
class Surface(RandomWalk):
    """A random walk in age at each time, whose differences in time are penalised too.

    With ``line_sd`` infinite it is the classical, improper prior.
    """

    _: KW_ONLY
    time_sd: Any
    time_order: int

    def _variance(self, scales: Scales, age: Ints) -> Values:
        variance = super()._variance(scales, age)
        if self.extra_sd is None or age[0]:
            return variance
        # A surface has no term for infancy, so the step from age 0 is all but free.
        first = np.arange(age.size - self.order) == 0
        return variance + _INFANT_SD**2 * first

    def _anchors(self, block: Block) -> tuple[Ints, ...]:
        years, ages = block.deaths.shape
        return np.ix_(anchors(years, self.time_order), anchors(ages, self.order))

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return the penalties on the anchors, and on the differences in age and in time."""
        held = np.zeros(block.deaths.shape)
        held[self._anchors(block)] = 1
        return [
            Penalty(0, self.line_sd**-2, held),
            Penalty(self.order, 1 / self._variance(scales, block.age)),
            Penalty(0, 1 / self.value(self.time_sd, scales) ** 2, along=self.time_order),
        ]

    def log_determinant(self, scales: Scales, block: Block, size: Values) -> Values:
        """Return a table's share of it. The two penalties commute, so their eigenvalues add."""
        years, ages = block.deaths.shape
        weight = 1 / self._variance(scales, block.age)
        in_time = _spectrum(years, self.time_order) / self.value(self.time_sd, scales) ** 2
        maths = maths_of(weight, in_time)
        if self.extra_sd is None:
            in_age = weight * _spectrum(ages, self.order)
        else:
            rows = maths.sqrt(weight)[:, None] * _differences(ages, self.order)
            in_age = maths.linalg.svd(rows, full_matrices=False, compute_uv=False) ** 2
        total = maths.log(in_time[:, None] + in_age).sum()
        total += self.order * maths.log(in_time).sum() + self.time_order * maths.log(in_age).sum()
        return total / years

    def draw(self, scales: Scales, block: Block, draws: int, rng: np.random.Generator) -> Floats:
        """Return draws of the roughness, each moved by a polynomial so as to meet the anchors."""
        years, ages = block.deaths.shape
        sd = np.sqrt(self._variance(scales, block.age)) * np.ones((draws, 1, 1))
        time_sd = self.value(self.time_sd, scales) * np.ones((draws, 1, 1))
        _, in_time, over_time = np.linalg.svd(_differences(years, self.time_order))
        in_time = np.pad(in_time, (0, self.time_order))[:, None]
        at_years, at_ages = (positions.ravel() for positions in self._anchors(block))
        surfaces = rng.standard_normal((draws, years, ages))
        for surface, age_sd, year_sd in zip(surfaces, sd, time_sd, strict=True):
            _, in_age, over_age = np.linalg.svd(_differences(ages, self.order) / age_sd.T)
            root = np.hypot(in_time / year_sd, np.pad(in_age, (0, self.order)))
            surface[:] = over_time.T @ (surface / np.where(root > 0, root, np.inf)) @ over_age
        gap = self.line_sd * rng.standard_normal((draws, at_years.size, at_ages.size))
        gap -= surfaces[:, at_years][..., at_ages]
        return surfaces + _through(years, at_years) @ gap @ _through(ages, at_ages).T

    def describe(self) -> list[str]:
        """Return its prior."""
        in_time = f"Normal(0, variance {self.label(self.time_sd)}^2)"
        return [
            *super().describe(),
            f"difference {self.time_order} of {self.name} in time ~ {in_time}",
        ]


def _through(size: int, positions: Ints) -> Floats:
    """Return the matrix that takes values at some positions to the polynomial through them."""
    powers = np.vander(np.linspace(-1, 1, size), positions.size)
    return powers @ np.linalg.inv(powers[positions])

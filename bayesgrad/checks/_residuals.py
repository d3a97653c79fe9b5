"""Deviations of deaths from a table, pooled where thin, and how they would vary by chance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.results._deviations import expected
from bayesgrad.results._view import TableView

LEAST_EXPECTED = 5.0
_LEAST_VARIANCE = 0.03
"""What a fit reproduces by construction varies this much, for its own small bias and rounding."""


def pools(expected: Floats) -> Ints:
    """Return where each run of ages starts, such that each run expects LEAST_EXPECTED deaths."""
    starts, total = [0], 0.0
    for at, deaths in enumerate(expected):
        if (total := total + deaths) >= LEAST_EXPECTED:
            starts.append(at + 1)
            total = 0.0
    return np.array(starts[:-1] or [0])


@dataclass(frozen=True)
class Residuals:
    """By pool of ages: the deaths, their mean and their binomial or Poisson variance.

    ``taken`` is the covariance of z that fitting has removed: nothing, for a given table.
    """

    age: Floats
    deaths: Floats
    mean: Floats
    variance: Floats
    taken: Floats

    @property
    def z(self) -> Floats:
        """The standardised deviations."""
        return (self.deaths - self.mean) / np.sqrt(self.variance)

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The variances of z under a true model, along their axes."""
        values, axes = np.linalg.eigh(self.taken)
        return np.maximum(1 - values, _LEAST_VARIANCE), axes

    @cached_property
    def _left(self) -> Floats:
        return np.maximum(1 - np.linalg.eigvalsh(self.taken), 0)

    @property
    def degrees_of_freedom(self) -> float:
        """The pools, less the effective number of parameters."""
        return float(self._left.sum())

    @property
    def chi_square_scale(self) -> float:
        """The variance of Σ z² over twice its mean, which is 1 for a given table."""
        return float(self._left @ self._left / self._left.sum())

    def by_chance(self, count: int, rng: np.random.Generator) -> Floats:
        """Return z as it would be if the model were true."""
        values, axes = self.spectrum
        return (rng.standard_normal((count, values.size)) * np.sqrt(values)) @ axes.T


def binomial_variance(mean: Floats, exposure: Floats, kind: str) -> Floats:
    """Return the variance of deaths, without overdispersion."""
    return np.maximum(mean * (1 - mean / exposure) if kind == "initial" else mean, 1e-12)


def given_table(age: Floats, deaths: Floats, mean: Floats, variance: Floats) -> Residuals:
    """Return the deviations from a table that owes nothing to these deaths."""
    starts = pools(mean)
    sums = [np.add.reduceat(x, starts) for x in (age * mean, deaths, mean, variance)]
    if not sums[2].all():
        raise DataError("the table expects no deaths at these ages, so there is nothing to test")
    return Residuals(sums[0] / sums[2], sums[1], sums[2], sums[3], np.zeros((starts.size,) * 2))


def fitted(view: TableView, on: Bools, dispersion: float, smoothed: Floats | None) -> Residuals:
    """Return the deviations from a graduation at the ages ``on``.

    A fit draws the curve towards the data by as much as its posterior covariance, in units of
    the data's own. A smoother's pull is measured from the deaths that its draws ``smoothed``.
    """
    mean = expected(view)[on]
    variance = binomial_variance(mean, view.exposure[on], view.kind)
    plain = given_table(view.middle[on], view.deaths[on], mean, variance)
    draws = np.add.reduceat(
        expected(view, view.q.reshape(-1, view.age.size))[:, on], pools(mean), axis=1
    )
    if smoothed is None:
        total = np.add.reduceat(variance + (dispersion * mean) ** 2, pools(mean))
        return replace(plain, taken=np.atleast_2d(np.cov((draws / np.sqrt(total)).T)))
    inputs = (smoothed - smoothed.mean(axis=0)) / np.sqrt(variance)
    left = np.add.reduceat(smoothed, pools(mean), axis=1) - draws
    response = np.linalg.lstsq(inputs, (left - left.mean(axis=0)) / np.sqrt(plain.variance))[0]
    return replace(plain, taken=np.eye(plain.age.size) - response.T @ response)

"""The posterior of the coefficients, with the deaths' likelihood taken to be normal in log μ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference.gaussian._term import Scales
from bayesgrad.inference.gaussian.evolving._parts import Part, designs
from bayesgrad.inference.gaussian.evolving._term import Populations


@dataclass(frozen=True)
class Normal:
    """The posterior at given scales, of coefficients that are each divided by their prior sd.

    ``lower`` is the Cholesky factor of its precision, and ``white`` is ``lower``ᵀ times its mean.
    """

    sd: Floats
    lower: Floats
    white: Floats

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood, less a constant."""
        return float(self.white @ self.white / 2 - np.log(self.lower.diagonal()).sum())

    @cached_property
    def mean(self) -> Floats:
        """The mean of the divided coefficients."""
        return linalg.solve_triangular(self.lower, self.white, lower=True, trans=1)

    @cached_property
    def covariance(self) -> Floats:
        """Their covariance."""
        half = linalg.lapack.dpotri(self.lower, lower=True)[0]
        half[np.diag_indices(self.sd.size)] /= 2
        return half + half.T

    def derivatives(self, member: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and Hessian of ``log_evidence`` in the logs of the scales.

        ``member`` (scale, coefficient) is 1 where that scale is the coefficient's prior sd.
        """
        learned = np.eye(self.sd.size) - self.covariance
        gradient = member @ (self.mean**2 - learned.diagonal())
        means = member * self.mean
        hessian = np.diag(2 * gradient) - 4 * means @ learned @ means.T
        return gradient, hessian + 2 * member @ np.square(learned, out=learned) @ member.T

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return draws (draw, coefficient), in the units of log μ."""
        noise = self.white[:, None] + rng.standard_normal((self.sd.size, count))
        solved = linalg.solve_triangular(self.lower, noise, lower=True, trans=1, check_finite=False)
        return self.sd * solved.T


@dataclass(frozen=True)
class Evidence:
    """What the data say of the fitted coefficients b: a log likelihood of score·b - ½ bᵀ H b."""

    information: Floats
    score: Floats

    @classmethod
    def of(
        cls, parts: Sequence[Part], populations: Populations, seen: Floats, weight: Floats
    ) -> Evidence:
        """Return it, given each cell's ``seen`` sum of the terms and the weight of that."""
        size = sum(part.size for part in parts)
        information, score = np.zeros((size, size)), np.zeros(size)
        for population, (places, columns) in enumerate(designs(parts, populations)):
            root = np.sqrt(weight[population]).ravel()
            columns *= root[:, None]
            information[np.ix_(places, places)] += columns.T @ columns
            score[places] += (root * seen[population].ravel()) @ columns
        return cls(information, score)

    def of_some(self, places: Ints) -> Evidence:
        """Return it with all other coefficients held at zero."""
        return Evidence(self.information[np.ix_(places, places)], self.score[places])

    def posterior(self, sd: Floats) -> Normal:
        """Return the posterior, given each coefficient's prior sd."""
        precision = self.information * sd
        precision *= sd[:, None]
        precision[np.diag_indices(sd.size)] += 1
        lower = linalg.cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)
        white = linalg.solve_triangular(lower, sd * self.score, lower=True, check_finite=False)
        return Normal(sd, lower, white)

    def beside(self, normal: Normal) -> Evidence:
        """Return that of the later coefficients, with the first, of ``normal``, integrated out."""
        count = normal.sd.size
        shared = self.information[:count, count:] * normal.sd[:, None]
        shared = linalg.solve_triangular(normal.lower, shared, lower=True, check_finite=False)
        information = self.information[count:, count:] - shared.T @ shared
        return Evidence(information, self.score[count:] - normal.white @ shared)


def prior_sd(parts: Sequence[Part], scales: Scales) -> Floats:
    """Return that of each fitted coefficient."""
    each = [part.term.value(part.term.sd, scales) for part in parts]
    return np.repeat(each, [part.size for part in parts])


def cell_moments(
    parts: Sequence[Part], populations: Populations, normal: Normal
) -> tuple[Floats, Floats]:
    """Return the mean and variance of the sum of the terms, (population, year, age)."""
    means, variances = [], []
    for places, columns in designs(parts, populations):
        columns *= normal.sd[places]
        means.append(columns @ normal.mean[places])
        own = normal.covariance[np.ix_(places, places)]
        variances.append(np.einsum("ci,ci->c", columns @ own, columns))
    shape = populations.counts.deaths.shape
    return np.reshape(means, shape), np.reshape(variances, shape)

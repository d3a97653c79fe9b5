"""Point estimates: the penalised fit, with its smoothing chosen by REML or GCV."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.polynomial import chebyshev

from bayesgrad._errors import warn
from bayesgrad._typing import Floats
from bayesgrad.inference.deaths._families import Counts, Rows
from bayesgrad.inference.gaussian.laplace._newton import Laplace, approximate
from bayesgrad.inference.gaussian.solvers._bordered import Design, Differences, Prior

Criterion = Literal["reml", "gcv"]

_GRID_STEP = np.log(10.0)
_POINTS = chebyshev.chebpts1(13)
_FINE = np.linspace(-1, 1, 401)
_ON_FINE = chebyshev.chebvander(_FINE, 12) @ np.linalg.inv(chebyshev.chebvander(_POINTS, 12))
"""Interpolates values at _POINTS onto _FINE."""


@dataclass(frozen=True)
class Squares:
    """The fit term of the original method, Σ w (v - u)², as a likelihood of the rates v.

    Unless the weights are inverse variances (``calibrated``), their scale has to be estimated.
    """

    crude: Floats
    weight: Floats
    calibrated: bool

    def log_density(self, eta: Floats) -> Floats:
        """Return -w (v - u)² / 2."""
        return -self.weight * (eta - self.crude) ** 2 / 2

    def expand(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the weight."""
        return self.weight * (self.crude - eta), self.weight + 0 * eta

    def take(self, rows: Rows) -> Self:
        """Return itself: every member of a batch shares the rates."""
        return self

    def deviance(self, eta: Floats) -> Floats:
        """Return w (v - u)²."""
        return -2 * self.log_density(eta)


@dataclass(frozen=True)
class PointFit:
    """A curve with its standard errors, given the scales."""

    eta: Floats
    se: Floats
    degrees_of_freedom: float

    @classmethod
    def of(cls, laplace: Laplace, variance_scale: float = 1.0) -> PointFit:
        """Return the fit of a batch of one."""
        variance = laplace.precision.variance()[0]
        freedom = float(variance @ laplace.weight[0])
        return cls(laplace.curve[0], np.sqrt(variance_scale * variance), freedom)


def smoothing_limit(mean_weight: float, order: int) -> float:
    """Return the smoothing past which rounding would swamp the weights beside the penalty."""
    return float(1e13 * mean_weight / 4**order)


def resolvable(smoothing: float, mean_weight: float, order: int) -> float:
    """Return the smoothing; or, with a warning, the most that double precision can handle."""
    limit = smoothing_limit(mean_weight, order)
    if smoothing > limit:
        warn(
            f"smoothing {smoothing:g} is too great for double precision on these data; {limit:.3g} "
            f"was used, which all but leaves a polynomial of degree {order - 1}"
        )
    return float(np.minimum(smoothing, limit))


class Penalised:
    """Minimise deviance + h Σ (Δ^order η)², for any h."""

    def __init__(self, likelihood: Counts | Squares, order: int) -> None:
        self.likelihood = likelihood
        if isinstance(likelihood, Squares):
            self.start, weight = likelihood.crude, likelihood.weight
            self.observed = int(np.count_nonzero(weight))
        else:
            self.start = likelihood.rough_curve()
            weight = likelihood.expand(self.start)[1]
            self.observed = int(np.count_nonzero(likelihood.exposure))
        self.mean_weight = float(weight.mean())
        self.order = order
        self.design = Design(np.zeros(weight.size), None, np.zeros((0, weight.size)))
        self.free_scale = isinstance(likelihood, Squares) and not likelihood.calibrated

    def _prior(self, smoothing: Floats) -> Prior:
        """Return the classical prior, which penalises differences and nothing else."""
        direct = np.zeros((len(smoothing), self.design.size))
        weight = smoothing[:, None] + direct[:, self.order :]
        penalty = Differences(slice(None), self.order, weight)
        with np.errstate(divide="ignore"):
            return Prior(direct, (penalty,), weight.shape[1] * np.log(smoothing))

    def _solve(self, smoothing: Floats, start: Floats, tolerance: float) -> Laplace:
        prior = self._prior(smoothing)
        return approximate(self.likelihood, self.design, prior, start + prior.direct, tolerance)

    def _variance_scale(self, laplace: Laplace, smoothing: Floats) -> Floats:
        """Return REML's estimate of the variance of an observation of unit weight."""
        total = self.likelihood.deviance(laplace.curve).sum(axis=1)
        total += 2 * self._prior(smoothing).energy(laplace.coefficients)
        scale: Floats = np.maximum(total, 1e-300) / (self.observed - self.order)
        return scale

    def _score(self, laplace: Laplace, smoothing: Floats, criterion: Criterion) -> Floats:
        """Return the criterion, of which less is better."""
        if criterion == "gcv":
            freedom = (laplace.precision.variance() * laplace.weight).sum(axis=1)
            deviance = self.likelihood.deviance(laplace.curve).sum(axis=1)
            score: Floats = self.observed * deviance / (self.observed - freedom) ** 2
            return score
        if not self.free_scale:
            return -laplace.log_evidence
        scale = self._variance_scale(laplace, smoothing)
        return (self.observed - self.order) * (np.log(scale) - scale) / 2 - laplace.log_evidence

    def choose(self, criterion: Criterion) -> float:
        """Return the best smoothing: a grid finds its decade, and an interpolant its digits."""
        order, size = self.order, self.start.size
        # The least eigenvalue of the penalty that is not zero; far past 1 / it, h changes nothing.
        gentlest = (np.pi * (order + 1) / (2 * size)) ** (2 * order)
        most = min(1e4 * self.mean_weight / gentlest, smoothing_limit(self.mean_weight, order) / 10)
        grid = np.arange(np.log(most), np.log(1e-4 * self.mean_weight / 4**order), -_GRID_STEP)
        coarse = self._solve(np.exp(grid), self.start, 0.3)
        best = self._score(coarse, np.exp(grid), criterion).argmin().clip(1, grid.size - 2)

        # The criterion is analytic in log h, so a few Chebyshev points give it to many digits.
        above, middle, below = coarse.curve[best - 1 : best + 2]
        x = _POINTS[:, None]
        start = middle + x * (above - below) / 2 + x * x * ((above + below) / 2 - middle)
        smoothing = np.exp(grid[best] + _GRID_STEP * _POINTS)
        near = self._solve(smoothing, start, 1e-5)
        score = _ON_FINE @ self._score(near, smoothing, criterion)
        least = int(score.argmin())
        position, self.start = _FINE[least], _ON_FINE[least] @ near.curve
        if 0 < least < _FINE.size - 1:
            left, right = score[[least - 1, least + 1]] - score[least]
            position += (_FINE[1] - _FINE[0]) * (left - right) / (2 * (left + right))
        return float(np.exp(grid[best] + _GRID_STEP * position))

    def fit(self, smoothing: float) -> PointFit:
        """Return the fit, or raise ``LinAlgError`` if the data leave the curve undetermined."""
        value = np.array([smoothing])
        with np.errstate(divide="ignore"):
            laplace = self._solve(value, self.start, 1e-7)
        # Where the likelihood rises for ever, Newton's steps stall once the weights vanish.
        lost = isinstance(self.likelihood, Counts) and (
            laplace.precision.variance()[0][self.likelihood.exposure > 0].max() > 1e6
        )
        if lost or not laplace.converged:
            raise np.linalg.LinAlgError("the penalised likelihood has no maximum")
        scale = self._variance_scale(laplace, value)[0] if self.free_scale else 1.0
        return PointFit.of(laplace, scale)

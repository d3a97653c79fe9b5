"""A trend in log μ over years and ages with some hundreds of parameters θ.

The mode is found by Gauss-Newton steps, between which the prior's variances are estimated anew.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference.deaths._families import Counts
from bayesgrad.inference.gaussian.solvers._grid import difference_matrix

_ROUNDS, _LEARNING = 150, 40
_GUESS_WEIGHT = 1.0
"""A guess at a variance counts for this many observations."""


class Noise(Protocol):
    """The chance in one group's future: its own, ``rng``, and what it may share with others."""

    @property
    def rng(self) -> np.random.Generator:
        """The group's own stream."""

    def normal(self, name: str, years: int, size: int) -> Floats:
        """Return independent standard normals (draw, year, size) for the last ``years``."""


@dataclass(frozen=True)
class Smooth:
    """Rows of contrasts of θ that are normal about zero, with one unknown sd near ``guess``."""

    contrasts: Floats
    guess: float

    @classmethod
    def of(cls, at: Ints, size: int, order: int, guess: float) -> Smooth:
        """Return the differences of θ[at], among ``size`` parameters."""
        contrasts = np.zeros((at.size - order, size))
        contrasts[:, at] = difference_matrix(at.size, order).toarray()
        return cls(contrasts, guess)


@dataclass(frozen=True)
class Walk:
    """θ[at], shaped (year, series), is a random walk with drift and correlated steps.

    The drift has a flat prior, and the covariance an inverse Wishart one around ``guess``².
    """

    at: Ints
    guess: float

    @property
    def _centred_steps(self) -> Floats:
        steps = difference_matrix(len(self.at), 1).toarray()
        return steps - steps.mean(axis=0)

    def precision(self, covariance: Floats) -> Floats:
        """Return the prior's precision of θ[at], raveled."""
        return np.kron(self._centred_steps.T @ self._centred_steps, np.linalg.inv(covariance))

    def _scatter(self, theta: Floats) -> Floats:
        steps = self._centred_steps @ theta[..., self.at]
        return steps.swapaxes(-1, -2) @ steps + _GUESS_WEIGHT * self.guess**2 * np.eye(self.size)

    @property
    def size(self) -> int:
        """The number of series."""
        return int(self.at.shape[1])

    def covariance(self, theta: Floats, spread: Floats) -> Floats:
        """Return the steps' covariance, given the posterior mean and covariance of θ."""
        own = spread[np.ix_(self.at.ravel(), self.at.ravel())].reshape(2 * self.at.shape)
        hidden = np.einsum("st,sitj->ij", self._centred_steps.T @ self._centred_steps, own)
        return (self._scatter(theta) + hidden) / (len(self.at) - 2 + _GUESS_WEIGHT)

    def drift(self, theta: Floats) -> Floats:
        """Return the mean step (..., series)."""
        return (theta[..., self.at[-1]] - theta[..., self.at[0]]) / (len(self.at) - 1)

    def onward(
        self, theta: Floats, years: int, noise: Noise | None
    ) -> tuple[Floats, Floats, Floats]:
        """Return paths (draw, 1 + years, series) from the last year, with their drift and sd.

        Each draw takes its own covariance and drift. Without ``noise`` the paths are straight.
        """
        count, seen = len(theta), len(self.at) - 1
        drift, root = self.drift(theta), np.linalg.cholesky(self._scatter(theta))
        steps = np.zeros((count, 1 + years, self.size))
        if noise is None:
            root = root / np.sqrt(seen - 1 + _GUESS_WEIGHT)
        else:
            # With these degrees of freedom each series' variance has the posterior it would alone.
            freedom = seen - 2 + round(_GUESS_WEIGHT) + self.size
            z = noise.rng.standard_normal((count, self.size, freedom))
            root = root @ np.linalg.cholesky(np.linalg.inv(z @ z.swapaxes(1, 2)))
            normals = noise.normal("drift", 1, self.size), noise.normal("walk", years, self.size)
            steps = np.hstack(normals) @ root.swapaxes(1, 2)
            drift = drift + steps[:, 0] / np.sqrt(seen)
        steps += drift[:, None]
        steps[:, 0] = theta[:, self.at[-1]]
        return steps.cumsum(axis=1), drift, np.linalg.norm(root, axis=2)


@dataclass(frozen=True)
class Trend:
    """log μ = ``eta``(θ), shaped (year, age). The Jacobian is (year × age, θ), dense or sparse.

    The prior is N(``mean``, 1 / ``precision``), times those of ``smooth`` and ``walk``.
    """

    eta: Callable[[Floats], Floats]
    jacobian: Callable[[Floats], Any]
    start: Floats
    mean: Floats
    precision: Floats
    smooth: tuple[Smooth, ...] = ()
    walk: Walk | None = None


@dataclass(frozen=True)
class TrendFit:
    """The mode; and there the Jacobian, the data's weights and the precision's Cholesky factor."""

    theta: Floats
    eta: Floats
    jacobian: Any
    weight: Floats
    lower: Floats
    converged: bool

    def deviations(self, count: int, rng: np.random.Generator) -> Floats:
        """Return draws of θ less its mode."""
        noise = rng.standard_normal((self.theta.size, count))
        return linalg.solve_triangular(self.lower, noise, lower=True, trans="T").T

    def moved(self, deviations: Floats) -> Floats:
        """Return what deviations (draw, θ) add to log μ, to first order."""
        return (self.jacobian @ deviations.T).T.reshape(-1, *self.eta.shape)

    def response(self, changes: Floats) -> Floats:
        """Return how far the mode would move, were log μ changed by these (draw, year, age)."""
        pull = self.jacobian.T @ (changes * self.weight).reshape(len(changes), -1).T
        return linalg.cho_solve((self.lower, True), pull).T


def _information(jacobian: Any, weight: Floats) -> Floats:
    product = jacobian.T @ (sparse.diags_array(weight.ravel()) @ jacobian)
    return product.toarray() if sparse.issparse(product) else product


def fit_trend(trend: Trend, counts: Counts) -> TrendFit:
    """Return the mode of θ, at the variances that maximise the marginal likelihood."""
    theta, walk = trend.start, trend.walk
    squares = [smooth.contrasts.T @ smooth.contrasts for smooth in trend.smooth]
    variances = [smooth.guess**2 for smooth in trend.smooth]
    steps: Floats = np.eye(walk.size) * walk.guess**2 if walk else np.empty(0)

    def value(theta: Floats, penalty: Floats) -> float:
        gap = theta - trend.mean
        with np.errstate(all="ignore"):
            fit = counts.deviance(trend.eta(theta)).sum()
        return -float(fit + gap @ trend.precision @ gap + theta @ penalty @ theta) / 2

    learning = bool(trend.smooth or walk)
    for turn in range(_ROUNDS):
        penalty = np.zeros_like(trend.precision)
        for square, variance in zip(squares, variances, strict=True):
            penalty += square / variance
        if walk:
            penalty[np.ix_(walk.at.ravel(), walk.at.ravel())] += walk.precision(steps)
        eta, jacobian = trend.eta(theta), trend.jacobian(theta)
        score, weight = counts.expand(eta)
        gradient = jacobian.T @ score.ravel() - penalty @ theta
        gradient -= trend.precision @ (theta - trend.mean)
        lower = np.linalg.cholesky(_information(jacobian, weight) + trend.precision + penalty)
        step = linalg.cho_solve((lower, True), gradient)
        gain, now = float(step @ gradient), value(theta, penalty)
        if gain < 1e-4 and not learning:
            break
        shorter = (theta + step / 2**k for k in range(25))
        better = next((x for x in shorter if value(x, penalty) >= now), None)
        if better is None and not learning:
            break
        theta = theta if better is None else better
        if learning:
            spread = linalg.cho_solve((lower, True), np.eye(theta.size))
            before = np.array([*variances, *steps.diagonal()] if walk else variances)
            for at, (smooth, square) in enumerate(zip(trend.smooth, squares, strict=True)):
                # MacKay's update: the roughness over the contrasts that the data determine.
                known = len(smooth.contrasts) - (spread * square).sum() / variances[at]
                rough = theta @ square @ theta + _GUESS_WEIGHT * smooth.guess**2
                variances[at] = float(rough / (max(known, 0) + _GUESS_WEIGHT))
            steps = walk.covariance(theta, spread) if walk else steps
            after = np.array([*variances, *steps.diagonal()] if walk else variances)
            learning = turn < _LEARNING and (gain > 1 or np.abs(after / before - 1).max() > 0.01)
    return TrendFit(theta, eta, jacobian, weight, lower, gain < 1)

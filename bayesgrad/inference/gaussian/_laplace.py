"""Gaussian approximations to the posterior of a curve, for a batch of smoothing values.

The precision of (f, β) is banded with a narrow border, [[A, C], [C', D]], so the border is
eliminated through its Schur complement D - C' A⁻¹ C.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._likelihoods import Likelihood
from bayesgrad.inference.gaussian._curve import CurvePrior
from bayesgrad.inference.gaussian.solvers._banded import (
    BandedCholesky,
    penalty_band,
    penalty_product,
)

_LONGEST_STEP = 2.0


@dataclass(frozen=True)
class Precision:
    """A batch of factorised posterior precisions.

    With z and z_β standard normal, a centred draw is η = L'⁻¹ z + z_β·eta_root and
    β = z_β·beta_root.
    """

    banded: BandedCholesky
    eta_root: Floats
    beta_root: Floats
    log_determinant: Floats

    @classmethod
    def of(cls, prior: CurvePrior, penalty: Floats, weight: Floats) -> Precision:
        """Factorise the prior's precision plus the data's weights."""
        banded = BandedCholesky.of(penalty, weight + prior.anchor_precision)
        batch, size = weight.shape
        if not prior.shapes.size:
            none = np.zeros((batch, 0, size))
            return cls(banded, none, none[..., :0], banded.log_determinant())
        border = prior.shapes[:, None] * weight
        # What is left of each shape once f has absorbed all that it can.
        left = (prior.shapes[:, None] - banded.solve(border)).transpose(1, 0, 2)
        schur = left @ border.transpose(1, 2, 0) + np.eye(len(prior.shapes))
        root = np.linalg.inv(np.linalg.cholesky(schur))
        border_part = -2 * np.log(np.einsum("jkk->jk", root)).sum(axis=1)
        return cls(banded, root @ left, root, banded.log_determinant() + border_part)

    def solve(self, on_eta: Floats, on_beta: Floats) -> tuple[Floats, Floats]:
        """Return the change in (η, β) under a force, such as a gradient, on them."""
        eta = self.banded.solve(on_eta)
        if not on_beta.size:
            return eta, on_beta
        white = self.eta_root @ on_eta[..., None] + self.beta_root @ on_beta[..., None]
        white = white.transpose(0, 2, 1)
        return eta + (white @ self.eta_root)[:, 0], (white @ self.beta_root)[:, 0]

    @cached_property
    def variance(self) -> Floats:
        """The variance of η at each age."""
        total: Floats = self.banded.inverse_diagonal() + (self.eta_root**2).sum(axis=1)
        return total

    def draw(self, rows: Ints, each: int, rng: np.random.Generator) -> tuple[Floats, ...]:
        """Return centred draws of η and β, shaped (each, rows, ...), and their log density."""
        _, shapes, size = self.eta_root.shape
        noise = rng.standard_normal((each, len(rows), size))
        beta = rng.standard_normal((len(rows), each, shapes))
        length = np.einsum("mji,mji->mj", noise, noise) + (beta * beta).sum(axis=-1).T
        eta = self.banded.take(rows).colour(noise)
        if shapes:
            eta += (beta @ self.eta_root[rows]).transpose(1, 0, 2)
            beta = beta @ self.beta_root[rows]
        return eta, beta.transpose(1, 0, 2), (self.log_determinant[rows] - length) / 2


@dataclass(frozen=True)
class Laplace:
    """A batch of modes, with the curvature there and the marginal likelihood that it implies."""

    eta: Floats
    beta: Floats
    weight: Floats
    precision: Precision
    log_evidence: Floats
    converged: bool


def _newton_step(
    likelihood: Likelihood,
    prior: CurvePrior,
    smoothing: Floats,
    penalty: Floats,
    eta: Floats,
    beta: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Precision]:
    """Return the step in η and in β, its squared length in posterior sd, weights and precision."""
    gradient, weight = likelihood.expand(eta)
    smooth = prior.smooth_part(eta, beta)
    pull = penalty_product(smoothing, smooth, prior.order)
    pull += prior.anchor_precision * (smooth - prior.anchor_mean)
    on_eta, on_beta = gradient - pull, pull @ prior.shapes.T - beta
    precision = Precision.of(prior, penalty, weight)
    eta_step, beta_step = precision.solve(on_eta, on_beta)
    decrement = (eta_step * on_eta).sum(axis=1) + (beta_step * on_beta).sum(axis=1)
    return eta_step, beta_step, decrement, weight, precision


def approximate(
    likelihood: Likelihood,
    prior: CurvePrior,
    smoothing: Floats,
    start: tuple[Floats, Floats],
    tolerance: float,
    max_steps: int = 200,
) -> Laplace:
    """Find each mode by Newton's method.

    Parameters
    ----------
    smoothing : array (batch, differences)
    start : pair of arrays (batch, age) and (batch, shape)
        Where η and β begin.
    tolerance : float
        A member stops once its step's squared length, in posterior sd, falls below this.
        Convergence is quadratic, so the error left is far smaller.
    """
    eta, beta = (np.array(part) for part in start)
    penalty = penalty_band(smoothing, prior.order)
    rows = np.arange(len(eta))
    reach = np.full(len(eta), _LONGEST_STEP)
    previous = np.zeros_like(eta)
    for _ in range(max_steps):
        eta_step, beta_step, decrement, weight, _ = _newton_step(
            likelihood.take(rows), prior, smoothing[rows], penalty[rows], eta[rows], beta[rows]
        )
        # Long steps are cut short, and shorter still if they swing back and forth.
        longest = np.abs(eta_step * (weight > 0)).max(axis=1)
        if (longest > reach).any():
            reach = np.where((eta_step * previous).sum(axis=1) < 0, reach / 2, reach)
            share = (reach / np.maximum(longest, reach))[:, None]
            eta_step, beta_step = share * eta_step, share * beta_step
        eta[rows] += eta_step
        beta[rows] += beta_step
        going = decrement > tolerance
        rows, reach, previous = rows[going], reach[going], eta_step[going]
        if not rows.size:
            break

    eta_step, beta_step, decrement, weight, precision = _newton_step(
        likelihood, prior, smoothing, penalty, eta, beta
    )
    # Only a member that is near its mode can trust the last step and what it would gain.
    near = decrement < 1
    peak = likelihood.log_density(eta).sum(axis=1) - prior.energy(eta, beta, smoothing)
    volume = np.log(smoothing).sum(axis=1) - precision.log_determinant
    return Laplace(
        eta=eta + near[:, None] * eta_step,
        beta=beta + near[:, None] * beta_step,
        weight=weight,
        precision=precision,
        log_evidence=peak + (near * decrement + volume) / 2,
        converged=not rows.size,
    )

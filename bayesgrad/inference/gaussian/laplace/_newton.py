"""Laplace's approximation to the posterior of the coefficients, for a batch of scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.inference.deaths._families import Likelihood
from bayesgrad.inference.gaussian.solvers._bordered import Design, Precision, Prior

_LONGEST_STEP = 2.0
_SHORT_STEP = 0.05


@dataclass(frozen=True)
class Laplace:
    """A batch of modes, with the curvature there and the marginal likelihood that it implies."""

    coefficients: Floats
    curve: Floats
    weight: Floats
    precision: Precision
    log_evidence: Floats
    converged: bool


def coefficients_near(
    curve: Floats, likelihood: Likelihood, design: Design, prior: Prior
) -> Floats:
    """Return where Newton's method goes from a rough curve, which the terms need not span."""
    curve = np.tile(curve, (len(prior.direct), 1))
    gradient, weight = likelihood.expand(curve)
    # An age far off its rough rate would otherwise be thrown still further.
    gradient = gradient.clip(-_LONGEST_STEP * weight, _LONGEST_STEP * weight)
    force = design.force(gradient + weight * (curve - design.offset))
    return Precision.of(design, prior.matrices(design), weight).solve(force)


def _newton_step(
    design: Design, prior: Prior, coefficients: Floats, gradient: Floats, weight: Floats
) -> tuple[Floats, Floats, Precision]:
    """Return the step, its squared length and the precision, given the likelihood's expansion."""
    force = design.force(gradient) - prior.pull(coefficients)
    precision = Precision.of(design, prior.matrices(design), weight)
    step = precision.solve(force)
    return step, np.einsum("ji,ji->j", step, force), precision


def _climb(
    likelihood: Likelihood,
    design: Design,
    prior: Prior,
    start: Floats,
    tolerance: float,
    max_steps: int,
) -> tuple[Floats, Floats, Floats, bool]:
    """Find each mode by Newton's method, from coefficients (batch, coefficient).

    A member stops once its step's squared length, in posterior sd, falls below ``tolerance``.
    Convergence is quadratic, so the error left is far smaller; it also stops if the next step is
    sure to be that small. Return the coefficients, the curve, the log determinant of the precision
    before the last step, and whether all stopped.
    """
    coefficients = np.array(start)
    curve = design.offset + design.change(coefficients)
    log_determinant = np.empty(len(curve))
    rows = np.arange(len(curve))
    reach = np.full(len(curve), _LONGEST_STEP)
    previous: Floats = np.zeros_like(curve)
    gradient, weight = likelihood.expand(curve)
    for _ in range(max_steps):
        at = rows if rows.size < len(curve) else slice(None)
        step, decrement, precision = _newton_step(
            design, prior.take(at), coefficients[at], gradient, weight
        )
        log_determinant[at] = precision.log_determinant
        move = design.change(step)
        # Long steps are cut short, and shorter still if they swing back and forth.
        longest = np.abs(move * (weight > 0)).max(axis=1)
        if (longest > reach).any():
            reach = np.where((move * previous).sum(axis=1) < 0, reach / 2, reach)
            share = (reach / np.maximum(longest, reach))[:, None]
            step, move = share * step, share * move
        coefficients[at] += step
        curve[at] += move
        going = decrement > tolerance
        if not going.any():
            return coefficients, curve, log_determinant, True
        foreseen = gradient - weight * move
        gradient, weight = likelihood.take(at).expand(curve[at])
        # After a whole step the only force left is what the expansion did not foresee. The
        # precision is at least the data's weights, which bounds the step that this causes.
        bound = ((gradient - foreseen) ** 2 / (weight + 1e-100)).sum(axis=1)
        going &= (longest > reach) | (bound > _SHORT_STEP * tolerance**2)
        rows, reach, previous = rows[going], reach[going], move[going]
        gradient, weight = gradient[going], weight[going]
        if not rows.size:
            break
    return coefficients, curve, log_determinant, not rows.size


def approximate_roughly(
    likelihood: Likelihood, design: Design, prior: Prior, start: Floats, max_steps: int
) -> tuple[Floats, Floats, Floats]:
    """Return each mode's coefficients, curve and log evidence, well enough for a proposal.

    It spares a last factorisation at the mode. Importance weights undo the error.
    """
    coefficients, curve, log_determinant, _ = _climb(likelihood, design, prior, start, 1, max_steps)
    peak = likelihood.log_density(curve).sum(axis=1) - prior.energy(coefficients)
    return coefficients, curve, peak + (prior.log_determinant - log_determinant) / 2


def approximate(
    likelihood: Likelihood,
    design: Design,
    prior: Prior,
    start: Floats,
    tolerance: float,
    max_steps: int = 200,
) -> Laplace:
    """Return Laplace's approximation at each mode, which is found to within ``tolerance``."""
    coefficients, curve, _, converged = _climb(
        likelihood, design, prior, start, tolerance, max_steps
    )
    gradient, weight = likelihood.expand(curve)
    step, decrement, precision = _newton_step(design, prior, coefficients, gradient, weight)
    peak = likelihood.log_density(curve).sum(axis=1) - prior.energy(coefficients)
    # Only a member that is near its mode can trust the last step and what it would gain.
    near = decrement < 1
    step *= near[:, None]
    volume = prior.log_determinant - precision.log_determinant
    return Laplace(
        coefficients=coefficients + step,
        curve=curve + design.change(step),
        weight=weight,
        precision=precision,
        log_evidence=peak + (near * decrement + volume) / 2,
        converged=converged,
    )

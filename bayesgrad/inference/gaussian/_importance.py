"""Draw curves from the mixture of Laplace approximations, and correct them by importance."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._draws import CurveDraws
from bayesgrad.inference._importance import corrected_draws
from bayesgrad.inference._weights import normalise, resample
from bayesgrad.inference.gaussian._curve import CurveModel
from bayesgrad.inference.gaussian._grouped import GroupedModel
from bayesgrad.inference.gaussian._laplace import Precision
from bayesgrad.inference.gaussian._nodes import Population, explore
from bayesgrad.inference.gaussian.solvers._banded import penalty_band

_CURVES_PER_PICK = 4
_SMALLEST_BATCH = 1000
_MIN_NODES = 100


def find_nodes(model: CurveModel, draws: int, rng: np.random.Generator) -> Population:
    """Return enough nodes that their error does not dominate that of ``draws`` curves."""
    target = min(max(draws / 8, 2 * _MIN_NODES), 2000)
    return explore(model, target, int(max(10 * target, 4000)), rng)


class _CurveProposal:
    """The proposal for the curve at each of some nodes.

    It is Laplace's Gaussian, shifted to the mean. Where deaths are few, the likelihood is flat
    below the curve and the posterior has a longer tail than that. So one curve in each pick
    comes from a Gaussian that trusts the data less at those ages, which bounds the weights.
    """

    def __init__(self, model: CurveModel, population: Population, nodes: Ints) -> None:
        theta, outlying, eta, beta, self.log_evidence = (
            population.gather(path)[nodes]
            for path in ("theta", "outlying", "laplace.eta", "laplace.beta", "laplace.log_evidence")
        )
        scales = model.scales(theta)
        self.prior, self.smoothing = model.prior, model.smoothing(scales)
        self.likelihood = model.likelihood(scales, outlying)
        penalty = penalty_band(self.smoothing, self.prior.order)
        weight = self.likelihood.expand(eta)[1]
        self.usual = Precision.of(self.prior, penalty, weight)
        variance = self.usual.variance
        self.distrust = weight - weight / (1 + 4 * variance)
        self.wide = Precision.of(self.prior, penalty, weight - self.distrust)

        # The mean less the mode, to first order in the third derivative of the log likelihood.
        # That overshoots once the variance is very large, hence the damping.
        third = (self.likelihood.expand(eta + 0.01)[1] - weight) / 0.01
        force = -0.5 * third * variance / (1 + variance / 20)
        eta_shift, beta_shift = self.usual.solve(force, np.zeros_like(beta))
        self.eta, self.beta = eta + eta_shift, beta + beta_shift

    def _scatter(self, rows: Ints, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Return centred draws of η and β, shaped (each, rows, ...), and their log density."""
        parts = self.usual.draw(rows, _CURVES_PER_PICK - 1, rng), self.wide.draw(rows, 1, rng)
        eta, beta, log_density = map(np.concatenate, zip(*parts, strict=True))
        volume = self.wide.log_determinant[rows] - self.usual.log_determinant[rows]
        slack = np.einsum("mji,mji->mj", self.distrust[rows] * eta, eta)
        log_wide_over_usual = (volume + slack) / 2
        log_density[-1] -= log_wide_over_usual[-1]
        share = 1 / _CURVES_PER_PICK
        log_density += np.logaddexp(np.log1p(-share), np.log(share) + log_wide_over_usual)
        return eta, beta, log_density

    def draw(self, rows: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return curves shaped (rows, each, age), and their log weights."""
        eta, beta, log_proposal = self._scatter(rows, rng)
        eta += self.eta[rows]
        smoothing = self.smoothing[rows]
        joint = self.likelihood.take(rows).log_density(eta).sum(axis=-1)
        joint -= self.prior.energy(eta, beta + self.beta[rows], smoothing)
        # The node was picked in proportion to Laplace's evidence, whose error is undone here too.
        joint += np.log(smoothing).sum(axis=1) / 2 - self.log_evidence[rows]
        return eta.transpose(1, 0, 2), (joint - log_proposal).T


def _batch(
    model: CurveModel, population: Population, size: int, rng: np.random.Generator
) -> tuple[Floats, dict[str, Any]]:
    """Return the log weights of ``size`` curves or a few more, the curves, and their nodes."""
    picks = resample(normalise(population.log_weight), -(-size // _CURVES_PER_PICK), rng)
    nodes, rows = np.unique(picks, return_inverse=True)
    if isinstance(model, GroupedModel):
        theta, outlying, start, evidence = (
            population.gather(path)[nodes]
            for path in ("theta", "outlying", "laplace.eta", "laplace.log_evidence")
        )
        scales = model.scales(theta)
        eta, log_weight, exact = model.draw(scales, outlying, start, rows, _CURVES_PER_PICK, rng)
        log_weight = log_weight + (exact - evidence)[rows, None]
    else:
        proposal = _CurveProposal(model, population, nodes)
        # Pieces this small stay in the processor's cache.
        pieces = [proposal.draw(piece, rng) for piece in np.array_split(rows, -(-rows.size // 128))]
        eta, log_weight = map(np.concatenate, zip(*pieces, strict=True))
    curves = {"eta": eta.reshape(log_weight.size, -1), "node": picks.repeat(_CURVES_PER_PICK)}
    return log_weight.ravel(), curves


def sample(
    model: CurveModel, population: Population, draws: int, rng: np.random.Generator
) -> CurveDraws:
    """Return posterior draws of the curve and its scales."""
    curves, verdict = corrected_draws(
        lambda: _batch(model, population, max(draws, _SMALLEST_BATCH), rng),
        draws,
        rng,
        together=None if population.on_grid else "node",
    )
    if not population.on_grid and (size := population.effective_size) < _MIN_NODES:
        problem = f"its values of the smoothing are worth only {size:.0f} draws"
        verdict = replace(verdict, problem=problem)
    scales = model.scales(population.gather("theta")[curves["node"]])
    return CurveDraws(curves["eta"], scales, verdict)

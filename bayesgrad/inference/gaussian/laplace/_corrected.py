"""Draw curves from the mixture of Laplace approximations, and correct them by importance."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._importance import corrected_draws
from bayesgrad.inference._weights import normalise, resample
from bayesgrad.inference.gaussian._additive import Additive, Variables
from bayesgrad.inference.gaussian.laplace._latent import Latent
from bayesgrad.inference.gaussian.laplace._mode import find_mode
from bayesgrad.inference.gaussian.laplace._nodes import Nodes, WeightedNodes, explore, pieces
from bayesgrad.inference.gaussian.solvers._bordered import Precision

_CURVES_PER_PICK = 4
_SMALLEST_BATCH = 1000
_FEWEST_NODES = 100


class _Proposal:
    """The proposal for the coefficients at each of some nodes.

    It is Laplace's Gaussian, shifted to the mean. Where deaths are few, the likelihood is flat
    below the curve and the posterior has a longer tail than that. So one curve in each pick
    comes from a Gaussian that trusts the data less at those ages, which bounds the weights.
    """

    def __init__(self, latent: Latent, nodes: Nodes) -> None:
        scales, design = latent.model.scales(nodes.theta), latent.design
        self.latent = latent
        self.prior = latent.prior(scales, len(nodes.theta))
        self.likelihood = latent.likelihood(scales, nodes.outlying)
        matrices = self.prior.matrices(design)
        weight = self.likelihood.expand(nodes.curve)[1]
        self.usual = Precision.of(design, matrices, weight)
        variance = self.usual.variance()
        self.distrust = weight - weight / (1 + 4 * variance)
        self.wide = Precision.of(design, matrices, weight - self.distrust)

        # The mean less the mode, to first order in the third derivative of the log likelihood.
        # That overshoots once the variance is very large, hence the damping.
        third = (self.likelihood.expand(nodes.curve + 0.01)[1] - weight) / 0.01
        shift = self.usual.solve(design.force(-0.5 * third * variance / (1 + variance / 20)))
        self.mean = nodes.coefficients + shift
        self.mean_curve = nodes.curve + design.change(shift)
        # A node is picked in proportion to Laplace's evidence, whose error the weights undo too.
        self.log_scale = self.prior.log_determinant / 2 - nodes.log_evidence

    def draw(self, rows: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return coefficients shaped (rows, each, coefficient), and their log weights."""
        usual, wide = self.usual.take(rows), self.wide.take(rows)
        both = usual.draw(_CURVES_PER_PICK - 1, rng), wide.draw(1, rng)
        coefficients, log_proposal = map(np.concatenate, zip(*both, strict=True))
        change = self.latent.design.change(coefficients)
        slack = np.einsum("mji,mji->mj", self.distrust[rows] * change, change)
        log_wide_over_usual = (wide.log_determinant - usual.log_determinant + slack) / 2
        log_proposal[-1] -= log_wide_over_usual[-1]
        share = 1 / _CURVES_PER_PICK
        log_proposal += np.logaddexp(np.log1p(-share), np.log(share) + log_wide_over_usual)

        curve: Floats = change + self.mean_curve[rows]
        coefficients += self.mean[rows]
        if not self.latent.model.linear:
            curve = self.latent.exact_curve(coefficients)
        joint = self.likelihood.take(rows).log_density(curve).sum(axis=-1)
        joint += self.log_scale[rows] - self.prior.take(rows).energy(coefficients)
        return coefficients.swapaxes(0, 1), (joint - log_proposal).T


def _batch(
    latent: Latent, weighted: WeightedNodes, size: int, rng: np.random.Generator
) -> tuple[Floats, dict[str, Any]]:
    """Return the log weights of ``size`` curves or a few more, their coefficients and nodes."""
    picks = resample(normalise(weighted.log_weight), -(-size // _CURVES_PER_PICK), rng)
    distinct, drawn = np.unique(picks), []
    for run in pieces(latent, distinct.size):
        proposal = _Proposal(latent, weighted.nodes.take(distinct[run]))
        rows = np.searchsorted(distinct[run], picks[np.isin(picks, distinct[run])])
        # Pieces this small stay in the processor's cache.
        drawn += [proposal.draw(rows[piece], rng) for piece in pieces(latent, rows.size, 128)]
    coefficients, log_weight = map(np.concatenate, zip(*drawn, strict=True))
    return log_weight.ravel(), {
        "coefficients": coefficients.reshape(log_weight.size, -1),
        "node": picks.repeat(_CURVES_PER_PICK),
    }


def sample(model: Additive, draws: int, rng: np.random.Generator) -> tuple[Variables, Verdict]:
    """Return draws from the posterior. Nothing is compiled."""
    latent = Latent(model) if model.linear else find_mode(model, effort=20).latent
    # Enough nodes that their error does not dominate that of the curves.
    target = min(max(draws / 8, 2 * _FEWEST_NODES), 2000)
    weighted = explore(latent, target, int(max(10 * target, 4000)), rng)
    drawn, verdict = corrected_draws(
        lambda: _batch(latent, weighted, max(draws, _SMALLEST_BATCH), rng),
        draws,
        rng,
        together=None if weighted.on_grid else "node",
    )
    if not weighted.on_grid and (size := weighted.effective_size) < _FEWEST_NODES:
        verdict = replace(
            verdict, problem=f"its values of the scales are worth only {size:.0f} draws"
        )
    scales = model.scales(weighted.nodes.theta[drawn["node"]])
    return model.variables(scales, latent.split(drawn["coefficients"])), verdict

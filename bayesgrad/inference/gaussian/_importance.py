"""Draw curves from the mixture of Laplace approximations, and correct them by importance."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._draws import CurveDraws, Verdict
from bayesgrad.inference._weights import (
    MAX_PARETO_K,
    effective_size,
    normalise,
    pareto_smooth,
    resample,
)
from bayesgrad.inference.gaussian._curve import CurveModel
from bayesgrad.inference.gaussian._grouped import GroupedModel
from bayesgrad.inference.gaussian._laplace import Precision
from bayesgrad.inference.gaussian._nodes import Population, explore
from bayesgrad.inference.gaussian.solvers._banded import penalty_band

_CURVES_PER_PICK = 4
_SMALLEST_BATCH = 1000
_MOST_BATCHES = 8
_MAX_SHARE = 0.01
_MIN_CURVES = 400
_MIN_NODES = 100


def find_nodes(model: CurveModel, draws: int, rng: np.random.Generator) -> Population:
    """Return enough nodes that their error does not dominate that of ``draws`` curves."""
    target = min(max(draws / 8, 2 * _MIN_NODES), 2000)
    return explore(model, target, int(max(10 * target, 4000)), rng)


class _Mixture:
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
) -> Iterator[tuple[Floats, Floats, Ints]]:
    """Yield ``size`` curves or a few more, with their log weights and the node of each pick."""
    picks = resample(normalise(population.log_weight), -(-size // _CURVES_PER_PICK), rng)
    nodes, rows = np.unique(picks, return_inverse=True)
    if isinstance(model, GroupedModel):
        theta, outlying, start, evidence = (
            population.gather(path)[nodes]
            for path in ("theta", "outlying", "laplace.eta", "laplace.log_evidence")
        )
        scales = model.scales(theta)
        eta, log_weight, exact = model.draw(scales, outlying, start, rows, _CURVES_PER_PICK, rng)
        yield eta, log_weight + (exact - evidence)[rows, None], picks
        return
    mixture = _Mixture(model, population, nodes)
    # Pieces this small stay in the processor's cache.
    for piece in np.array_split(rows, -(-rows.size // 128)):
        yield *mixture.draw(piece, rng), nodes[piece]


def weight_problem(log_weight: Floats, pareto_k: float) -> str:
    """Return why importance weights cannot be trusted, or nothing.

    Pareto k is blind to scale: it can be high for weights that hardly differ, whose tail then
    holds no mass. So it counts only when a single draw carries a share that could move a band.
    """
    weight = normalise(log_weight)
    if not (size := effective_size(weight)) >= _MIN_CURVES:
        return f"its {weight.size:,} importance weights are worth only {size:.0f} draws"
    if pareto_k > MAX_PARETO_K and weight.max() > _MAX_SHARE:
        return f"Pareto k is {pareto_k:.2f} and one draw has {weight.max():.0%} of the weight"
    return ""


def sample(
    model: CurveModel, population: Population, draws: int, rng: np.random.Generator
) -> CurveDraws:
    """Return posterior draws, proposing more until they are nearly all distinct and sound."""
    parts: list[tuple[Floats, Floats, Ints]] = []
    for _ in range(_MOST_BATCHES):
        parts.extend(_batch(model, population, max(draws, _SMALLEST_BATCH), rng))
        log_weight = np.concatenate([part[1] for part in parts]).ravel()
        weight, pareto_k = pareto_smooth(log_weight)
        problem = weight_problem(log_weight, pareto_k)
        if not problem and effective_size(weight) >= 0.75 * draws:
            break
    if not population.on_grid and (size := population.effective_size) < _MIN_NODES:
        problem = f"its values of the smoothing are worth only {size:.0f} draws"

    # Draws that share a random node stay side by side, so that ArviZ sees their dependence.
    node = np.concatenate([part[2] for part in parts])
    family = np.arange(node.size) if population.on_grid else node
    place = rng.permutation(family.max() + 1)[family].repeat(_CURVES_PER_PICK)
    order = np.argsort(place, kind="stable")
    pick, member = np.divmod(order[resample(weight[order], draws, rng)], _CURVES_PER_PICK)
    return CurveDraws(
        eta=np.concatenate([part[0] for part in parts])[pick, member],
        scales=model.scales(population.gather("theta")[node[pick]]),
        verdict=Verdict(
            "laplace", problem, pareto_k=pareto_k, importance_ess=effective_size(weight)
        ),
    )

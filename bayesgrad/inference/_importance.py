"""Draw curves from the mixture of Laplace approximations, and correct them by importance."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._curve import CurveModel
from bayesgrad.inference._draws import CurveDraws, Verdict
from bayesgrad.inference._nodes import Nodes, Population, explore
from bayesgrad.inference._weights import effective_size, normalise, pareto_smooth, resample

_CURVES_PER_PICK = 4
_SMALLEST_BATCH = 1000
_MOST_BATCHES = 8
_MAX_PARETO_K = 0.7
_MAX_SHARE = 0.01
_MIN_CURVES = 400
_MIN_NODES = 100


def find_nodes(model: CurveModel, draws: int, rng: np.random.Generator) -> Population:
    """Return enough nodes that their error does not dominate that of ``draws`` curves."""
    target = min(max(draws / 8, 2 * _MIN_NODES), 2000)
    return explore(model, target, int(max(10 * target, 4000)), rng)


def _curves(
    model: CurveModel, nodes: Nodes, rows: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return curves at the given nodes, shaped (each, rows, age), and their log weights."""
    scales, laplace = model.scales(nodes.theta), nodes.laplace
    likelihood = model.likelihood(scales, nodes.outlying)
    smoothing = model.smoothing(scales)[rows]
    eta_shift, beta_shift = laplace.mean_shift(likelihood)
    eta, beta, log_proposal = laplace.precision.draw(rows, _CURVES_PER_PICK, rng)
    eta += (laplace.eta + eta_shift)[rows]
    beta = beta + (laplace.beta + beta_shift)[rows]
    joint = likelihood.take(rows).log_density(eta).sum(axis=-1)
    joint += np.log(smoothing).sum(axis=1) / 2 - model.prior.energy(eta, beta, smoothing)
    # The node was picked in proportion to Laplace's evidence, whose error is undone here too.
    return eta, joint - laplace.log_evidence[rows] - log_proposal


def _batch(
    model: CurveModel, population: Population, size: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats, Ints]]:
    """Yield ``size`` curves or a few more, round by round, with their log weights and nodes."""
    picks = resample(normalise(population.log_weight), -(-size // _CURVES_PER_PICK), rng)
    first = 0
    for nodes in population.rounds:
        here = picks[(first <= picks) & (picks < first + len(nodes.theta))]
        if here.size:
            eta, log_weight = _curves(model, nodes, here - first, rng)
            yield eta.reshape(-1, eta.shape[-1]), log_weight.ravel(), np.tile(here, len(eta))
        first += len(nodes.theta)


def weight_problem(log_weight: Floats, pareto_k: float) -> str:
    """Return why importance weights cannot be trusted, or nothing.

    Pareto k is blind to scale: it can be high for weights that hardly differ, whose tail then
    holds no mass. So it counts only when a single draw carries a share that could move a band.
    """
    weight = normalise(log_weight)
    if not (size := effective_size(weight)) >= _MIN_CURVES:
        return f"its {weight.size:,} importance weights are worth only {size:.0f} draws"
    if pareto_k > _MAX_PARETO_K and weight.max() > _MAX_SHARE:
        return f"Pareto k is {pareto_k:.2f} and one draw has {weight.max():.0%} of the weight"
    return ""


def sample(
    model: CurveModel, population: Population, draws: int, rng: np.random.Generator
) -> CurveDraws:
    """Return posterior draws, proposing more until they are nearly all distinct and sound."""
    parts: list[tuple[Floats, Floats, Ints]] = []
    for _ in range(_MOST_BATCHES):
        parts.extend(_batch(model, population, max(draws, _SMALLEST_BATCH), rng))
        log_weight = np.concatenate([part[1] for part in parts])
        weight, pareto_k = pareto_smooth(log_weight)
        problem = weight_problem(log_weight, pareto_k)
        if not problem and effective_size(weight) >= 0.75 * draws:
            break
    if model.learned and (size := population.effective_size) < _MIN_NODES:
        problem = f"its values of the smoothing are worth only {size:.0f} draws"

    # Draws that share a node stay side by side, so ArviZ sees their dependence as autocorrelation.
    node = np.concatenate([part[2] for part in parts])
    order = np.argsort(rng.permutation(population.log_weight.size)[node], kind="stable")
    chosen = order[resample(weight[order], draws, rng)]
    return CurveDraws(
        eta=np.concatenate([part[0] for part in parts])[chosen],
        scales=model.scales(population.gather("theta")[node[chosen]]),
        verdict=Verdict(
            "laplace", problem, pareto_k=pareto_k, importance_ess=effective_size(weight)
        ),
    )

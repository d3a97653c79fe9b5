"""Integrate over the scales and the set of outliers, by adaptive importance sampling.

A *node* is one value of the scales with one set of outliers. Given a node the posterior of the
curve is close to Gaussian, and Laplace's method gives the node's marginal likelihood. Nodes
are drawn in rounds: the first from the prior, each later one around the best so far.
A single scale without outliers needs only a grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.inference._importance import Mixture, adapt
from bayesgrad.inference._weights import effective_size, log_sum, normalise, resample, temper
from bayesgrad.inference.deaths._outliers import Contaminated
from bayesgrad.inference.gaussian.laplace._latent import Latent
from bayesgrad.inference.gaussian.laplace._newton import (
    approximate,
    approximate_roughly,
    coefficients_near,
)
from bayesgrad.inference.gaussian.solvers._bordered import Precision

_MOST_NUMBERS = 2_000_000
_SEARCH_ROUND = 96
_FULL_ROUND = 256
_COARSE_GRID, _FINE_GRID, _MOST_GRIDS = 49, 192, 4
_PARENTS = 48
_DEGREES = 6.0
THETA_LIMIT = 100.0
_NEVER = -700.0
"""Log odds that stand for minus infinity, and can be multiplied by zero."""


class Nodes(NamedTuple):
    """A batch of nodes, with the mode at each.

    Attributes
    ----------
    theta : array (node, learned)
        The learned scales, as standard normals under their priors.
    outlying, curve : array (node, cell)
    coefficients : array (node, coefficient)
    log_evidence, log_posterior : array (node,)
        Laplace's marginal likelihood, and that times the node's prior.
    """

    theta: Floats
    outlying: Bools
    coefficients: Floats
    curve: Floats
    log_evidence: Floats
    log_posterior: Floats

    def take(self, rows: Ints | list[int]) -> Nodes:
        """Return the given nodes."""
        return Nodes._make(values[rows] for values in self)

    @classmethod
    def joined(cls, batches: list[Nodes]) -> Nodes:
        """Return several batches as one."""
        return cls._make(map(np.concatenate, zip(*batches, strict=True)))


def pieces(latent: Latent, count: int, most: int | None = None) -> list[Ints]:
    """Split ``count`` nodes into runs whose algebra fits in memory, of at most ``most`` each."""
    each = (len(latent.design.shared) + latent.design.width) * latent.design.offset.size
    length = max(min(_MOST_NUMBERS // each, most or count), 1)
    return np.array_split(np.arange(count), -(-count // length))


def evaluate(
    latent: Latent,
    theta: Floats,
    outlying: Bools | None = None,
    start: Floats | None = None,
    tolerance: float | None = 1.0,
) -> Nodes:
    """Fit the curve at each node. One set of outliers, or one start, may serve for all.

    Without a ``tolerance`` the fit is rough, and good only for a proposal.
    """
    design, batches = latent.design, []
    states = np.broadcast_to(
        False if outlying is None else outlying, (len(theta), design.offset.size)
    )
    if start is None and latent.pilot is not None:
        start = latent.pilot
    for rows in pieces(latent, len(theta)):
        scales = latent.model.scales(theta[rows])
        likelihood = latent.likelihood(scales, states[rows])
        prior = latent.prior(scales, rows.size)
        if start is None:
            rough = latent.cells(latent.model.observed.counts.rough_curve())
            begin = coefficients_near(rough, likelihood, design, prior)
        else:
            begin = np.broadcast_to(start, (len(theta), design.size))[rows]
        if tolerance is None:
            *mode, evidence = approximate_roughly(likelihood, design, prior, begin, 30)
        else:
            fit = approximate(likelihood, design, prior, begin, tolerance, 30)
            mode, evidence = [fit.coefficients, fit.curve], fit.log_evidence
        log_prior = states[rows] @ _prior_log_odds(latent) - (theta[rows] ** 2).sum(axis=1) / 2
        at_mode = mode[0], mode[1], evidence, evidence + log_prior
        batches.append(Nodes(theta[rows], states[rows], *at_mode))
    return Nodes.joined(batches)


def _prior_log_odds(latent: Latent) -> Floats:
    if latent.outlier_share is None:
        return np.full(latent.design.offset.size, _NEVER)
    return np.maximum(logit(latent.outlier_share), _NEVER)


def _outlier_log_odds(latent: Latent, nodes: Nodes) -> Floats:
    """Return the log odds that each cell is an outlier, given the rest of its node."""
    scales = latent.model.scales(nodes.theta)
    likelihood = latent.likelihood(scales, nodes.outlying)
    prior = np.broadcast_to(_prior_log_odds(latent), nodes.outlying.shape)
    if not isinstance(likelihood, Contaminated):
        return prior
    matrices = latent.prior(scales, len(prior)).matrices(latent.design)
    variance = Precision.of(latent.design, matrices, likelihood.expand(nodes.curve)[1]).variance()
    evidence = likelihood.log_bayes_factor(nodes.curve, variance)
    return np.where(prior > _NEVER, prior + evidence, _NEVER)


@dataclass(frozen=True)
class _Proposal:
    """A mixture, over parents, of a Student t on θ times a coin for each cell.

    A point is θ followed by any coins. Newton's method starts from the parents' ``modes``.
    """

    scales: Mixture
    log_odds: Floats
    size: int = _SEARCH_ROUND
    modes: Floats | None = None

    def draw(self, latent: Latent, rng: np.random.Generator) -> Nodes:
        theta, parent = self.scales.draw(self.size, rng)
        chance = expit(self.log_odds)[parent]
        # The prior has no mass to speak of past the limit.
        theta = theta.clip(-THETA_LIMIT, THETA_LIMIT)
        start = None if self.modes is None else self.modes[parent]
        return evaluate(latent, theta, rng.random(chance.shape) < chance, start, None)

    @cached_property
    def _log_chance_of_none(self) -> Floats:
        """For each parent, the log of the chance that no cell is an outlier."""
        return -np.log1p(np.exp(self.log_odds)).sum(axis=1, keepdims=True)

    def log_density(self, points: Floats) -> Floats:
        learned = self.scales.centre.shape[1]
        parts = self.scales.parts(points[:, :learned])
        if points.shape[1] > learned:
            parts += self.log_odds @ points[:, learned:].T
            parts += self._log_chance_of_none
        return log_sum(parts)


@dataclass(frozen=True)
class WeightedNodes:
    """Nodes that stand for their posterior. Those ``on_grid`` have no sampling error."""

    nodes: Nodes
    log_weight: Floats
    on_grid: bool = False

    @property
    def effective_size(self) -> float:
        """The number of independent nodes that they are worth."""
        return effective_size(normalise(self.log_weight))

    @property
    def best(self) -> Nodes:
        """The most probable node, as a batch of one."""
        return self.nodes.take([int(self.nodes.log_posterior.argmax())])


def _around(
    latent: Latent, so_far: WeightedNodes, rounds: int, rng: np.random.Generator
) -> _Proposal:
    """Return a proposal around parents that are drawn from the nodes so far."""
    theta = so_far.nodes.theta
    learned = theta.shape[1]
    # Until the posterior is found, flattened weights keep the search from collapsing.
    guide = temper(so_far.log_weight, 6.0 + 4 * learned)
    centre = guide @ theta
    spread = (guide * (theta - centre).T) @ (theta - centre)
    parents = so_far.nodes.take(resample(guide, _PARENTS, rng))
    if rounds > 2 and so_far.effective_size < 3:
        # The posterior is far out in the priors' tails, and the search must lengthen its stride.
        spread *= 9
    # Parents are drawn in as kernels are added, so the mixture is only a little the wider.
    centres = centre + 0.8 * (parents.theta - centre)
    root = np.linalg.cholesky(0.4 * spread + 1e-8 * np.eye(learned))
    return _Proposal(
        scales=Mixture(np.full(_PARENTS, 1 / _PARENTS), centres, root[None], _DEGREES),
        log_odds=np.minimum(_outlier_log_odds(latent, parents), 4.5),
        size=_SEARCH_ROUND if so_far.effective_size < 30 else _FULL_ROUND,
        modes=parents.coefficients,
    )


def _grid(latent: Latent) -> WeightedNodes:
    """Return an even grid over a single scale, narrowed until it resolves the posterior."""
    # The first grid only has to find the posterior, and spreads out to where no prior expects it.
    theta = np.sinh(np.linspace(-3, np.arcsinh(THETA_LIMIT), _COARSE_GRID))
    start = None
    for _ in range(_MOST_GRIDS):
        nodes = evaluate(latent, theta[:, None], None, start, tolerance=0.1)
        weighted = WeightedNodes(nodes, nodes.log_posterior, on_grid=True)
        if start is not None and weighted.effective_size > _FINE_GRID / 8:
            return weighted
        held = np.flatnonzero(nodes.log_posterior > nodes.log_posterior.max() - 10)
        ends = theta[max(held[0] - 1, 0)], theta[min(held[-1] + 1, theta.size - 1)]
        finer = np.linspace(*ends, _FINE_GRID)
        # Each mode is sought from between those of its neighbours.
        position = np.interp(finer, theta, np.arange(theta.size))
        before = np.minimum(position.astype(int), theta.size - 2)
        low, high = nodes.coefficients[before], nodes.coefficients[before + 1]
        start = low + (position - before)[:, None] * (high - low)
        theta = finer
    return WeightedNodes(nodes, nodes.log_posterior)


def explore(latent: Latent, target: float, limit: int, rng: np.random.Generator) -> WeightedNodes:
    """Draw nodes until their effective number reaches ``target``, or their number ``limit``."""
    learned = len(latent.model.learned)
    robust = latent.outlier_share is not None
    if not (learned or robust):
        only = evaluate(latent, np.zeros((1, 0)), tolerance=1e-6)
        return WeightedNodes(only, np.zeros(1), on_grid=True)
    if learned == 1 and not robust:
        return _grid(latent)
    rounds: list[Nodes] = []

    def draw(proposal: _Proposal) -> tuple[Floats, Floats]:
        rounds.append(nodes := proposal.draw(latent, rng))
        points = np.hstack([nodes.theta, nodes.outlying]) if robust else nodes.theta
        return points, nodes.log_posterior

    def improve(_: Floats, log_weight: Floats) -> _Proposal:
        return _around(latent, WeightedNodes(Nodes.joined(rounds), log_weight), len(rounds), rng)

    prior = Mixture.single(np.zeros(learned), np.eye(learned), _DEGREES)
    first = _Proposal(prior, _prior_log_odds(latent)[None])
    log_weight = adapt(first, draw, improve, target, limit)[1]
    return WeightedNodes(Nodes.joined(rounds), log_weight)

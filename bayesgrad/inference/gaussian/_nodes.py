"""Integrate over the scales and the set of outliers, by adaptive importance sampling.

A *node* is one value of the scales with one set of outliers. Given a node the posterior of the
curve is close to Gaussian, and Laplace's method gives the node's marginal likelihood. Nodes
are drawn in rounds: the first from the prior, each later one around the best so far.
A single scale without outliers needs only a grid.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayesgrad._typing import Bools, Floats
from bayesgrad.inference._contamination import Contaminated
from bayesgrad.inference._importance import Mixture, adapt
from bayesgrad.inference._weights import effective_size, log_sum, normalise, resample, temper
from bayesgrad.inference.gaussian._curve import CurveModel
from bayesgrad.inference.gaussian._grouped import GroupedModel
from bayesgrad.inference.gaussian._laplace import Laplace, approximate

_SEARCH_ROUND = 96
_FULL_ROUND = 256
_COARSE_GRID, _FINE_GRID, _MOST_GRIDS = 49, 192, 4
_PARENTS = 48
_DEGREES = 6.0
_THETA_LIMIT = 100.0
_NEVER = -700.0
"""Log odds that stand for minus infinity, and can be multiplied by zero."""


@dataclass(frozen=True)
class Nodes:
    """A batch of nodes with their approximate posteriors.

    Attributes
    ----------
    theta : array (node, learned)
        The learned scales, as standard normals under their priors.
    outlying : array (node, age)
    log_posterior : array (node,)
        The prior times Laplace's marginal likelihood.
    """

    theta: Floats
    outlying: Bools
    laplace: Laplace
    log_posterior: Floats


def evaluate(
    model: CurveModel,
    theta: Floats,
    outlying: Bools,
    start: tuple[Floats, Floats] | None,
    tolerance: float = 1.0,
) -> Nodes:
    """Fit the curve at each node."""
    if start is None:
        rough = np.tile(model.counts.rough_curve(), (len(theta), 1))
        start = rough, np.zeros((len(theta), len(model.prior.shapes)))
    scales = model.scales(theta)
    if isinstance(model, GroupedModel):
        laplace: Any = model.approximate(scales, outlying, start[0], tolerance)
    else:
        likelihood, smoothing = model.likelihood(scales, outlying), model.smoothing(scales)
        laplace = approximate(likelihood, model.prior, smoothing, start, tolerance, 30)
    log_prior = outlying @ _prior_log_odds(model) - (theta * theta).sum(axis=1) / 2
    return Nodes(theta, outlying, laplace, laplace.log_evidence + log_prior)


def _outlier_log_odds(
    model: CurveModel, theta: Floats, outlying: Bools, mode: Floats, variance: Floats
) -> Floats:
    """Return the log odds that each age is an outlier, given the rest of its node."""
    likelihood = model.likelihood(model.scales(theta), outlying)
    prior = np.broadcast_to(_prior_log_odds(model), outlying.shape)
    if not isinstance(likelihood, Contaminated):
        return prior
    return np.where(prior > _NEVER, prior + likelihood.log_bayes_factor(mode, variance), _NEVER)


def _prior_log_odds(model: CurveModel) -> Floats:
    share = model.outlier_share
    if share is None:
        share = np.zeros_like(model.counts.deaths)
    odds: Floats = np.maximum(logit(share), _NEVER)
    return odds


@dataclass(frozen=True)
class _Proposal:
    """A mixture, over parents, of a Student t on θ times a coin for each age.

    A point is θ followed by the coins. ``modes`` holds the parents' (η, β), from which Newton's
    method starts.
    """

    scales: Mixture
    log_odds: Floats
    size: int = _SEARCH_ROUND
    modes: tuple[Floats, Floats] | None = None

    def draw(self, model: CurveModel, rng: np.random.Generator) -> Nodes:
        theta, parent = self.scales.draw(self.size, rng)
        chance = expit(self.log_odds)[parent]
        # The prior has no mass to speak of past the limit.
        theta = theta.clip(-_THETA_LIMIT, _THETA_LIMIT)
        start = None if self.modes is None else (self.modes[0][parent], self.modes[1][parent])
        return evaluate(model, theta, rng.random(chance.shape) < chance, start)

    def log_density(self, points: Floats) -> Floats:
        learned = self.scales.centre.shape[1]
        parts = self.scales.parts(points[:, :learned])
        if self.log_odds.max() > _NEVER:
            parts += self.log_odds @ points[:, learned:].T
            parts -= np.log1p(np.exp(self.log_odds)).sum(axis=1, keepdims=True)
        return log_sum(parts)


@dataclass(frozen=True)
class Population:
    """Rounds of nodes, and the log weight of every node in them.

    Nodes ``on_grid`` are a quadrature rule, and have no sampling error.
    """

    rounds: list[Nodes]
    log_weight: Floats
    on_grid: bool = False

    def gather(self, path: str) -> Any:
        """Return an attribute of the nodes, such as ``"laplace.eta"``, over all the rounds."""
        return np.concatenate(list(map(attrgetter(path), self.rounds)))

    @property
    def effective_size(self) -> float:
        """The number of independent nodes that the population is worth."""
        return effective_size(normalise(self.log_weight))

    @property
    def best(self) -> int:
        """The position of the most probable node."""
        return int(self.gather("log_posterior").argmax())


def _around(model: CurveModel, population: Population, rng: np.random.Generator) -> _Proposal:
    """Return a proposal around parents that are drawn from the population."""
    theta = population.gather("theta")
    learned = theta.shape[1]
    # Until the posterior is found, flattened weights keep the search from collapsing.
    guide = temper(population.log_weight, 6.0 + 4 * learned)
    centre = guide @ theta
    spread = (guide * (theta - centre).T) @ (theta - centre)
    parents = resample(guide, _PARENTS, rng)
    eta = population.gather("laplace.eta")[parents]
    log_odds = np.full(eta.shape, _NEVER)
    if model.outlier_share is not None:
        outlying = population.gather("outlying")[parents]
        variance = population.gather("laplace.precision.variance")[parents]
        log_odds = _outlier_log_odds(model, theta[parents], outlying, eta, variance)
    if len(population.rounds) > 2 and population.effective_size < 3:
        # The posterior is far out in the priors' tails, and the search must lengthen its stride.
        spread *= 9
    # Parents are drawn in as kernels are added, so the mixture is only a little the wider.
    centres = centre + 0.8 * (theta[parents] - centre)
    root = np.linalg.cholesky(0.4 * spread + 1e-8 * np.eye(learned))
    return _Proposal(
        scales=Mixture(np.full(_PARENTS, 1 / _PARENTS), centres, root[None], _DEGREES),
        log_odds=np.minimum(log_odds, 4.5),
        size=_SEARCH_ROUND if population.effective_size < 30 else _FULL_ROUND,
        modes=(eta, population.gather("laplace.beta")[parents]),
    )


def _grid(model: CurveModel) -> Population:
    """Return an even grid over a single scale, narrowed until it resolves the posterior."""
    # The first grid only has to find the posterior, and spreads out to where no prior expects it.
    theta, start = np.sinh(np.linspace(-3, np.arcsinh(_THETA_LIMIT), _COARSE_GRID)), None
    for _ in range(_MOST_GRIDS):
        none = np.zeros((theta.size, model.counts.deaths.size), dtype=bool)
        nodes = evaluate(model, theta[:, None], none, start, tolerance=0.1)
        population = Population([nodes], nodes.log_posterior)
        if start is not None and population.effective_size > _FINE_GRID / 8:
            return replace(population, on_grid=True)
        held = np.flatnonzero(nodes.log_posterior > nodes.log_posterior.max() - 10)
        ends = theta[max(held[0] - 1, 0)], theta[min(held[-1] + 1, theta.size - 1)]
        finer = np.linspace(*ends, _FINE_GRID)
        nearest = np.abs(finer[:, None] - theta).argmin(axis=1)
        theta, start = finer, (nodes.laplace.eta[nearest], nodes.laplace.beta[nearest])
    return population


def explore(model: CurveModel, target: float, limit: int, rng: np.random.Generator) -> Population:
    """Draw nodes until their effective number reaches ``target``, or their number ``limit``."""
    learned, ages = len(model.learned), model.counts.deaths.size
    if not learned:
        only = evaluate(model, np.zeros((1, 0)), np.zeros((1, ages), dtype=bool), None, 1e-6)
        return Population([only], np.zeros(1), on_grid=True)
    if learned == 1 and model.outlier_share is None:
        return _grid(model)

    rounds: list[Nodes] = []

    def draw(proposal: _Proposal) -> tuple[Floats, Floats]:
        rounds.append(nodes := proposal.draw(model, rng))
        return np.hstack([nodes.theta, nodes.outlying]), nodes.log_posterior

    def improve(_: Floats, log_weight: Floats) -> _Proposal:
        return _around(model, Population(rounds, log_weight), rng)

    prior = Mixture.single(np.zeros(learned), np.eye(learned), _DEGREES)
    first = _Proposal(prior, _prior_log_odds(model)[None])
    return Population(rounds, adapt(first, draw, improve, target, limit)[1])


def linearised(model: GroupedModel) -> GroupedModel:
    """Return the model made linear about its most probable curve."""
    for _ in range(2):
        # The search is random but its seed is fixed: the pilot depends on the data alone.
        pilot = explore(model, 20, 1000, np.random.default_rng(0))
        theta, outlying, start = (
            pilot.gather(path)[pilot.best][None] for path in ("theta", "outlying", "laplace.eta")
        )
        model = model.about(model.scales(theta), outlying, start)
    return model

"""Importance sampling: a proposal, a loop that adapts it, and draws that are checked.

``adapt`` is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert, 2012).
``corrected_draws`` smooths its weights as in Vehtari, Simpson, Gelman, Yao and Gabry (2024).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.special import gammaln

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._weights import (
    effective_size,
    log_sum,
    normalise,
    pareto_smooth,
    resample,
    temper,
    weight_problem,
)

COMPONENTS = 8
_ROUND, _MOST_ROUNDS, _ENOUGH = 4000, 8, 1400
_MOST_BATCHES, _ATTEMPTS = 8, 3
_WIDE_SHARE, _WIDE_SCALE = 0.15, 1.7


class Proposal(Protocol):
    """A distribution from which points are proposed."""

    def log_density(self, points: Floats) -> Floats:
        """Return the log density of each row, with the constant that makes it sum to one."""


AnyProposal = TypeVar("AnyProposal", bound=Proposal)


@dataclass(frozen=True)
class Mixture:
    """Student t components, which are normal if ``degrees`` is infinite.

    Attributes
    ----------
    share : array (component,)
    centre : array (component, size)
    root : array (component, size, size)
        Square roots of the scale matrices. One, with a first axis of 1, may serve for all.
    """

    share: Floats
    centre: Floats
    root: Floats
    degrees: float = 8.0

    @classmethod
    def single(cls, centre: Floats, root: Floats, degrees: float = 8.0) -> Mixture:
        """Return a mixture of one component."""
        return cls(np.ones(1), centre[None], root[None], degrees)

    @classmethod
    def fitted(cls, points: Floats, log_weight: Floats, rng: np.random.Generator) -> Mixture:
        """Return a mixture fitted to weighted points by a few steps of EM."""
        size = points.shape[1]
        points = points[resample(temper(log_weight, 25.0 * size), 3000, rng)]
        whole = np.atleast_2d(np.cov(points.T)) + 1e-14 * np.eye(size)
        share = np.full(COMPONENTS, 1 / COMPONENTS)
        mixture = cls(share, rng.choice(points, COMPONENTS), np.linalg.cholesky(whole)[None])
        for _ in range(12):
            parts = mixture.parts(points)
            member = np.exp(parts - log_sum(parts))
            count = member.sum(axis=1) + 1e-9
            centre = member @ points / count[:, None]
            gap = points - centre[:, None]
            scatter = (gap.swapaxes(1, 2) * member[:, None]) @ gap
            # A few imagined points, spread as all are, keep a component from collapsing.
            scale = (scatter + 3 * whole) / (count + 3)[:, None, None]
            mixture = cls(normalise(np.log(count + 30)), centre, np.linalg.cholesky(scale))
        return mixture

    def guarded(self) -> Mixture:
        """Return the mixture with a wider copy of each component, which bounds the weights."""
        return Mixture(
            np.concatenate([(1 - _WIDE_SHARE) * self.share, _WIDE_SHARE * self.share]),
            np.concatenate([self.centre, self.centre]),
            np.concatenate([self.root, _WIDE_SCALE * self.root]),
            self.degrees,
        )

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Return points, and the component that each came from."""
        component = rng.permutation(resample(self.share, count, rng))
        noise = rng.standard_normal((count, self.centre.shape[1], 1))
        if np.isfinite(self.degrees):
            noise /= np.sqrt(rng.chisquare(self.degrees, (count, 1, 1)) / self.degrees)
        root = self.root[component] if len(self.root) > 1 else self.root
        return self.centre[component] + (root @ noise)[..., 0], component

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats, Floats]:
        """The inverse roots, the centres times those, and the log of share over volume."""
        inverse = np.linalg.inv(self.root)
        log_height = np.log(self.share) - np.linalg.slogdet(self.root)[1]
        return inverse, inverse @ self.centre[..., None], log_height[:, None]

    def parts(self, points: Floats) -> Floats:
        """Return the log of each component's part in the density, (component, point)."""
        inverse, centre, log_height = self._whitening
        white = inverse @ points.T - centre
        distance = np.einsum("kij,kij->kj", white, white)
        size, degrees = points.shape[1], self.degrees
        if np.isinf(degrees):
            return log_height - (distance + size * np.log(2 * np.pi)) / 2
        constant = gammaln((degrees + size) / 2) - gammaln(degrees / 2)
        constant -= size / 2 * np.log(degrees * np.pi)
        return log_height + constant - (degrees + size) / 2 * np.log1p(distance / degrees)

    def log_density(self, points: Floats) -> Floats:
        """Return the log density of each row."""
        return log_sum(self.parts(points))


def adapt(
    proposal: AnyProposal,
    draw: Callable[[AnyProposal], tuple[Floats, Floats]],
    improve: Callable[[Floats, Floats], AnyProposal],
    enough: float,
    most: int,
) -> tuple[Floats, Floats]:
    """Return points and their log weights, drawn in rounds from ever better proposals.

    Every point is weighed against the mixture of all the rounds' proposals, so the early, wide
    rounds guard the tails of the later ones.

    Parameters
    ----------
    proposal
        That of the first round.
    draw : function
        Given a proposal, returns a round of points from it, and the log target density of each.
    improve : function
        Given all the points so far and their log weights, returns the next proposal.
    enough, most
        It stops when the weights are worth ``enough`` draws, or there are ``most`` points.
    """
    points, log_target = draw(proposal)
    rounds = [(np.log(len(points)), proposal)]
    log_proposed = rounds[0][0] + proposal.log_density(points)
    while True:
        log_weight = np.maximum(log_target - log_proposed, -1e300)
        if effective_size(normalise(log_weight)) >= enough or len(points) >= most:
            return points, log_weight
        proposal = improve(points, log_weight)
        new, new_target = draw(proposal)
        earlier = np.array([log_count + source.log_density(new) for log_count, source in rounds])
        rounds.append((np.log(len(new)), proposal))
        points = np.concatenate([points, new])
        log_target = np.concatenate([log_target, new_target])
        log_proposed = np.logaddexp(
            np.concatenate([log_proposed, log_sum(earlier)]),
            rounds[-1][0] + proposal.log_density(points),
        )


def corrected_draws(
    propose: Callable[[], tuple[Floats, dict[str, Any]]],
    draws: int,
    rng: np.random.Generator,
    together: str | None = None,
) -> tuple[dict[str, Any], Verdict]:
    """Propose batches until the weights are sound and the draws nearly all distinct; resample.

    Parameters
    ----------
    propose : function
        Returns the log weights of a new batch, and named arrays with a row for each weight.
    together : str, optional
        The name of an array of whole numbers. Draws that share one stay side by side, as copies
        of one draw always do, so that ArviZ sees their dependence.
    """
    batches = []
    for _ in range(_MOST_BATCHES):
        batches.append(propose())
        log_weight = np.concatenate([log_weight for log_weight, _ in batches])
        weight, pareto_k = pareto_smooth(log_weight)
        problem = weight_problem(log_weight, pareto_k)
        if not problem and effective_size(weight) >= 0.75 * draws:
            break
    values = {name: np.concatenate([batch[name] for _, batch in batches]) for name in batches[0][1]}
    family = values[together] if together else np.arange(weight.size)
    order = np.argsort(rng.permutation(family.max() + 1)[family], kind="stable")
    rows = order[resample(weight[order], draws, rng)]
    verdict = Verdict("laplace", problem, pareto_k=pareto_k, importance_ess=effective_size(weight))
    return {name: array[rows] for name, array in values.items()}, verdict


def sample_density(
    log_density: Callable[[Floats], Floats], start: Mixture, draws: int, rng: np.random.Generator
) -> tuple[Floats, Verdict]:
    """Return draws from a density of a few variables, given a rough approximation to it."""

    def draw(mixture: Mixture, count: int = _ROUND) -> tuple[Floats, Floats]:
        points = mixture.draw(count, rng)[0]
        # Pieces this small stay in the processor's cache.
        pieces = np.array_split(points, -(-count // 200))
        return points, np.concatenate([log_density(piece) for piece in pieces])

    def improve(points: Floats, log_weight: Floats) -> Mixture:
        return Mixture.fitted(points, log_weight, rng)

    def propose() -> tuple[Floats, dict[str, Floats]]:
        points, log_target = draw(proposal, max(draws, _ROUND))
        return np.maximum(log_target - proposal.log_density(points), -1e300), {"points": points}

    proposal = start
    for attempt in range(1, _ATTEMPTS + 1):
        # The draws that choose the proposal are not used again, since they would flatter it.
        points, log_weight = adapt(
            proposal, draw, improve, attempt * _ENOUGH, _MOST_ROUNDS * _ROUND
        )
        if attempt > 1 or len(points) > _ROUND:
            proposal = improve(points, log_weight)
        proposal = proposal.guarded()
        values, verdict = corrected_draws(propose, draws, rng)
        if not verdict.problem:
            break
    return values["points"], verdict

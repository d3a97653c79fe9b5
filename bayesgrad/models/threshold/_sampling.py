"""The posterior of the threshold model.

With many deaths, each threshold has its own narrow peak in the other parameters, and a sampler
would stay on one. So u = centre_N + root_N z, from a Laplace fit at each threshold N. In z all the
peaks lie on top of each other. That is a change of variables: it affects speed, not the answer.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._open_group import OpenGroup
from bayesgrad.inference._draws import Verdict, chain_count
from bayesgrad.inference._importance import Mixture, sample_density
from bayesgrad.inference._nuts import FEWEST_FOR_SECOND_RUN, chain_problem, thinned
from bayesgrad.inference._opaque import Opaque, call
from bayesgrad.inference._weights import normalise
from bayesgrad.inference.parametric._model import DISPERSION_PRIOR
from bayesgrad.models.threshold._spliced import Spliced

_EVEN_SHARE = 0.05
_STEP, _NEWTON_STEPS, _STRIDES = 0.3, 8, np.array([1, 0.5, 0.2, 0.05, 0])
_NEGLIGIBLE = 25.0
"""NUTS leaves out a threshold whose log posterior is this far below the best."""
_RUNS = ((0.85, 1), (0.98, 3))
"""The acceptance rate and thinning of the first run, and of any second."""
_SIZE, _ROOM, _TUNING_STEPS = 5, 8192, 250


@dataclass(frozen=True)
class Whitening:
    """For each threshold: a centre, a root of the covariance, its log determinant, rough weight."""

    centre: Floats
    root: Floats
    log_volume: Floats
    log_mass: Floats

    def u(self, z: Floats, which: Ints) -> Floats:
        """Return the parameters of each z, at its own threshold."""
        return self.centre[which] + (self.root[which] @ z[..., None])[..., 0]


def whitening(model: Spliced) -> Whitening:
    """Return the Laplace fit at each threshold, by Newton steps in the last step's white space."""
    centre, ages = model.modes(), model.candidates[:, None, None]
    rough = [
        model.given(x).expand(u[None], 1.0)[1][0] for u, x in zip(centre, ages.ravel(), strict=True)
    ]
    root, each = np.linalg.cholesky(np.linalg.inv(rough)), np.arange(len(centre))

    def at(z: Floats) -> Floats:
        found = model.log_posterior(centre[:, None] + z @ root.swapaxes(1, 2), ages)
        return np.maximum(found, -1e100)

    steps = _STEP * np.eye(model.size)
    sums, gaps = ((steps[:, None] + sign * steps).reshape(-1, model.size) for sign in (1, -1))
    for _ in range(_NEWTON_STEPS):
        slope = (at(steps) - at(-steps)) / (2 * _STEP)
        bend = (at(gaps) + at(-gaps) - at(sums) - at(-sums)).reshape(root.shape) / (4 * _STEP**2)
        values, axes = np.linalg.eigh(bend)
        turn = axes / np.sqrt(np.abs(values).clip(1 / 16, 16))[:, None]
        root, move = root @ turn, (slope[:, None] @ turn) * _STRIDES[:, None]
        move = move[each, at(move).argmax(axis=1)]
        centre = centre + (root @ move[..., None])[..., 0]
        # No direction is much wider than the prior, whose sd is 1.
        left, widths, _ = np.linalg.svd(root)
        root = np.linalg.cholesky((left * widths.clip(max=1.5)[:, None] ** 2) @ left.swapaxes(1, 2))
        if np.abs(move).max() < 0.05 and np.abs(np.log(np.abs(values))).max() < 0.2:
            break
    volume = np.linalg.slogdet(root)[1]
    return Whitening(centre, root, volume, at(0 * steps)[:, 0] + volume)


def _importance(
    model: Spliced, white: Whitening, draws: int, rng: np.random.Generator
) -> tuple[Floats, Ints, Verdict]:
    """Sample z and one more normal, which picks the threshold by its rough posterior."""
    share = (1 - _EVEN_SHARE) * normalise(white.log_mass) + _EVEN_SHARE / model.candidates.size

    def split(point: Floats) -> tuple[Floats, Ints]:
        which = np.searchsorted(share.cumsum()[:-1], ndtr(point[:, -1]))
        return white.u(point[:, :-1], which), which

    def log_density(point: Floats) -> Floats:
        u, which = split(point)
        found = model.log_posterior(u, model.candidates[which, None])
        return found + (white.log_volume - np.log(share))[which] - point[:, -1] ** 2 / 2

    start = Mixture.single(np.zeros(model.size + 1), np.eye(model.size + 1))
    points, verdict = sample_density(log_density, start, draws, rng)
    return *split(points), verdict


def packed(model: Spliced, white: Whitening, kept: Ints) -> Opaque:
    """Return the density over these candidates. Without overdispersion, the last z is idle."""
    centre, root = np.zeros((kept.size, _SIZE)), np.tile(np.eye(_SIZE), (kept.size, 1, 1))
    centre[:, : model.size] = white.centre[kept]
    root[:, : model.size, : model.size] = white.root[kept]
    rows = model.candidates[kept], white.log_volume[kept], centre, root.reshape(kept.size, -1)
    counts = np.column_stack([model.age, model.counts.deaths, model.counts.exposure])
    counts, group = counts[counts[:, 2] > 0], model.group or OpenGroup(0, 0.0, 0.0)
    head = [
        *(0, _SIZE, kept.size, len(counts), model.overdispersed),
        *(*model.mean, np.log(DISPERSION_PRIOR.median), *model.sd, DISPERSION_PRIOR.log_sd),
        *(model.reached, group.age, group.deaths, group.exposure, group.shape, group.growth),
    ]
    used = np.concatenate([head, np.column_stack(rows).ravel(), counts.ravel()])
    array = np.concatenate([used, np.zeros(_ROOM - used.size - 1), [1 + _SIZE + kept.size]])
    array[0] = used.size
    return Opaque("bayesgrad.models.threshold._density", array)


def _nuts(
    model: Spliced, white: Whitening, draws: int, inference: str, rng: np.random.Generator
) -> tuple[Floats, Ints, Verdict, dict[str, np.ndarray]]:
    """Sample z with the threshold summed out, and then draw the threshold given each z."""
    kept = np.flatnonzero(white.log_mass > white.log_mass.max() - _NEGLIGIBLE)
    chains, density = chain_count(draws), packed(model, white, kept)
    for acceptance, thin in _RUNS:
        steps, seed = draws // chains * thin, int(rng.integers(1, 2**31))
        posterior, stats = density.run(inference, chains, steps, _TUNING_STEPS, seed, acceptance)
        z = posterior["white"][:, ::thin].reshape(draws, -1)
        terms = np.array([call(density.module, x, density.array)[1 + _SIZE :] for x in z])
        which = kept[(terms + rng.gumbel(size=terms.shape)).argmax(axis=1)]
        u, divergences = white.u(z[:, : model.size], which), int(stats["diverging"].sum())
        watched = np.hstack([u, z]).reshape(chains, draws // chains, -1)
        problem = chain_problem(watched, divergences)
        if not (divergences or problem) or draws < FEWEST_FOR_SECOND_RUN:
            break
    return u, which, Verdict("nuts", problem, divergences=divergences), thinned(stats, thin)


def sample(
    model: Spliced, draws: int, inference: str, rng: np.random.Generator
) -> tuple[Floats, Ints, Verdict, dict[str, np.ndarray]]:
    """Return draws of u and of the threshold, the verdict, and any statistics of NUTS."""
    white, stats = whitening(model), dict[str, np.ndarray]()
    if inference == "laplace":
        u, which, verdict = _importance(model, white, draws, rng)
    else:
        u, which, verdict, stats = _nuts(model, white, draws, inference, rng)
    return u, model.candidates[which], verdict, stats

"""What human mortality looks like: a prior on log hazard, learned from real tables.

It is a mixture of normals, one for each kind of population, plus a smooth departure of unknown
size. ``benchmarks/learn_prior.py`` writes its file, and models/human.md describes it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import softmax

from bayesgrad._random import normals
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._ages import OLDEST_IN_TABLE

FILE = Path(__file__).with_name("human.npz")
_AGE = np.arange(OLDEST_IN_TABLE + 2)
_ULTIMATE_SLOPE = 0.06
"""The yearly rise of logit q after the last age of the file."""
_INSURED_SHARE = 0.4
# The sizes that the departure may have, and their prior weights. The last two are for tables
# unlike any that were learned from.
_SIZES = np.array([0.04, 0.15, 0.5, 1.5])
_SIZE_WEIGHTS = np.array([0.75, 0.2, 0.04, 0.01])
_SCATTER = np.hypot(0.03, 0.15 * _SIZES)
"""By size, the sd of a table's own ripples about any curve of the prior."""
_RIPPLE_YEARS = 6.0
_KNOTS = np.array([0, 2, 4, 7, 10, 14, 18, 23, 28, 34, 40, 47])
"""A curve is read at these distances from the end at which it is to go on."""
_FAR = 3.0
"""The number of prior sd beyond which a rate is outside human experience."""


def principal_shapes(covariance: Floats, most: int, least_sd: float = 0.0) -> Floats:
    """Return the leading shapes (age, shape) that, with N(0, 1) sizes, have this covariance."""
    variance, shapes = np.linalg.eigh(covariance)
    shapes = (shapes * np.sqrt(variance.clip(0)))[:, ::-1][:, :most]
    # The sign of an eigenvector is arbitrary, and would make seeded draws differ by machine.
    shapes *= np.where(np.cos(np.linspace(0, 1, len(shapes))) @ shapes < 0, -1, 1)
    return shapes[:, : max(int((np.abs(shapes).max(axis=0) > least_sd).sum()), 2)]


def matern(age: Ints, reach: float) -> Floats:
    """Return the Matérn correlation of order 5/2, which falls to about a half at ``reach``."""
    gap = np.sqrt(5) * np.abs(age[:, None] - age) / reach
    return (1 + gap + gap**2 / 3) * np.exp(-gap)


def departure_covariance(age: Ints) -> Floats:
    """Return that of a departure of size 1. It fades in old age, where all tables converge."""
    fade = 0.03 + 0.97 / (1 + np.exp((age - 95) / 5))
    smooth = 0.5 + 0.7 * matern(age, 25) + 0.15 * matern(age, 8)
    return (smooth + np.diag(age == 0)) * np.outer(fade, fade)


def _log_hazard(q: Floats) -> Floats:
    return np.log(-np.log1p(-q.clip(1e-30, 1 - 1e-13)))


def _oldest_shapes() -> Floats:
    """Return what is unknown past age 100: an sd of 0.2 at 110, and of 0.3 in the end."""
    years = np.logaddexp(0, _AGE[:, None] - np.array([99, 104, 112]))
    return -np.expm1(-years / 8) * [0.23, 0.14, 0.12]


@dataclass(frozen=True, eq=False)
class HumanPrior:
    """The prior at every age that a table may have.

    Attributes
    ----------
    weight, insured : array (population,)
        Each population's weight among the nations or among the insured, and which it is of.
    mean, shapes : array (population, age) and (population, age, shape)
    departure : array (age, shape)
    """

    weight: Floats
    insured: np.ndarray
    mean: Floats
    shapes: Floats
    departure: Floats

    def weights(self, insured_share: float = _INSURED_SHARE) -> Floats:
        """Return the weight of each population."""
        return self.weight * np.where(self.insured, insured_share, 1 - insured_share)

    def moments(self, age: Ints, insured_share: float = _INSURED_SHARE) -> tuple[Floats, Floats]:
        """Return the mean and covariance of log hazard at these ages, over all the populations."""
        weight = self.weights(insured_share)
        mean = weight @ self.mean[:, age]
        spread = np.dstack([self.shapes[:, age], self.mean[:, age] - mean])
        root = np.hstack(list(spread * np.sqrt(weight)[:, None, None]))
        return mean, root @ root.T

    def _roots(self, age: Ints) -> Floats:
        """Return the shapes (kind, age, shape) of each kind: a population with a departure."""
        departures = np.tile(_SIZES, len(self.mean))[:, None, None] * self.departure[age]
        return np.dstack([self.shapes[:, age].repeat(_SIZES.size, axis=0), departures])

    def _classify(self, curves: Floats, age: Ints) -> tuple[Floats, Floats]:
        """Return the chance (kind, draw) of each kind, and each kind's precision at these ages."""
        roots = self._roots(age)
        scatter = np.tile(_SCATTER, len(self.mean))[:, None, None] ** 2 * np.eye(age.size)
        white = np.linalg.inv(np.linalg.cholesky(roots @ roots.swapaxes(1, 2) + scatter))
        log_prior = np.log(np.outer(self.weights(), _SIZE_WEIGHTS)).ravel()
        log_prior += np.log(np.einsum("kii->ki", white)).sum(axis=1)
        # A last row of ones takes each kind's mean off, within the same product.
        means = self.mean[:, age].repeat(_SIZES.size, axis=0)
        centring = np.dstack([white, -white @ means[..., None]])
        columns = np.vstack([curves.T, np.ones(len(curves))])
        distance = np.empty((len(roots), len(curves)))
        for kind, matrix in enumerate(centring):
            residual = matrix @ columns
            distance[kind] = np.einsum("id,id->d", residual, residual)
        return softmax(log_prior[:, None] - distance / 2, axis=0), white.swapaxes(1, 2) @ white

    def carry(self, q: Floats, age: Ints, wanted: Ints, rng: np.random.Generator) -> Floats:
        """Draw log hazard at ``wanted`` ages, all on one side of each draw of q (draw, age)."""
        knots = _KNOTS[age.size > _KNOTS]
        if wanted[0] > age[-1]:
            knots = age.size - 1 - knots
        curves, known = _log_hazard(q[:, knots]), age[knots]
        chance, precision = self._classify(curves, known)
        kinds = (chance.cumsum(axis=0)[:-1] < rng.random(len(curves))).sum(axis=0)
        roots = self._roots(np.concatenate([known, wanted]))
        seen, unseen = roots[:, : known.size], roots[:, known.size :]
        # What the prior leaves unexplained at the last known age dies away, so there is no jump.
        fading = np.exp(-np.abs(wanted - known[0]) / _RIPPLE_YEARS)
        shapes = unseen - fading[:, None] * seen[:, :1]
        noise = normals(rng, len(curves), roots.shape[-1] + known.size)
        carried = np.empty((len(curves), wanted.size))
        for kind in np.flatnonzero(np.bincount(kinds)):
            rows, (population, size) = np.flatnonzero(kinds == kind), divmod(kind, _SIZES.size)
            mean = self.mean[population]
            # Matheron's rule: a draw from the prior, moved by how far it misses what is known.
            # It is linear in what is known, and in the draw's sizes and ripples.
            gain = shapes[kind] @ seen[kind].T @ precision[kind]
            of_noise = np.hstack([shapes[kind] - gain @ seen[kind], -_SCATTER[size] * gain])
            gain[:, 0] += fading
            drawn = noise[rows] @ of_noise.T
            drawn += curves[rows] @ gain.T
            drawn += mean[wanted] - gain @ mean[known]
            carried[rows] = drawn
        return carried

    def outside(self, q: Floats, age: Ints) -> Ints:
        """Return the ages at which nearly all the draws lie beyond the usual range, on one side."""
        mean, covariance = self.moments(age)
        distance = (_log_hazard(q) - mean) / np.sqrt(np.diag(covariance))
        return age[np.maximum((distance > _FAR).mean(0), (distance < -_FAR).mean(0)) > 0.95]

    def odd_shape(self, q: Floats, age: Ints) -> float:
        """Return the chance that the draws need one of the two widest departures."""
        knots = np.unique(np.linspace(0, age.size - 1, _KNOTS.size).round().astype(int))
        chance = self._classify(_log_hazard(q[:, knots]), age[knots])[0].mean(axis=1)
        return float(chance.reshape(-1, _SIZES.size)[:, -2:].sum())


@cache
def human_prior() -> HumanPrior:
    """Return the prior, carried on past the last age of its file."""
    with np.load(FILE, allow_pickle=False) as file:
        weight, insured = file["weight"], file["insured"]
        mean, shapes = file["mean"].astype(float), file["shapes"].astype(float)
    # A rotation keeps each covariance, and lets the same random numbers move every population
    # alike at old ages. Years and groups that share a stream then share their tails.
    old = shapes[:, 70:] / np.linalg.norm(shapes[:, 70:], axis=-1, keepdims=True)
    left, _, right = np.linalg.svd(old.swapaxes(1, 2) @ old[0] + shapes.swapaxes(1, 2) @ shapes[0])
    shapes = shapes @ left @ right
    learned = np.minimum(_AGE, mean.shape[1] - 1)
    logit = np.log(np.expm1(np.exp(mean[:, learned]))) + _ULTIMATE_SLOPE * (_AGE - learned)
    # What sets a table apart at younger ages says less and less of ages past 100.
    apart = np.exp(-((np.maximum(_AGE - 98, 0) / 11) ** 2))[:, None]
    oldest = np.tile(_oldest_shapes(), (len(mean), 1, 1))
    return HumanPrior(
        weight,
        insured,
        np.log(np.logaddexp(0, logit)),
        np.dstack([apart * shapes[:, learned], oldest]),
        principal_shapes(departure_covariance(_AGE[:131]), 16)[np.minimum(_AGE, 130)],
    )

"""The change of variables that makes the posterior nearly standard normal at every threshold.

With many deaths each threshold has its own narrow peak in u, and a sampler would stay on one.
A Laplace fit at each maps them all onto one z. That affects the speed, and not the answer.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._maths import Values, fixed, maths_of
from bayesgrad.inference._weights import log_sum, normalise
from bayesgrad.inference.parametric._model import Parametric, climb
from bayesgrad.models.threshold._spliced import LEVEL, NORMALS, SCATTER, SHAPE, Spliced

_STEP, _NEWTON_STEPS, _STRIDES = 0.4, 25, np.array([2, 1, 0.5, 0.2, 0.05, 0])
_SPREADS = np.linspace(-4, 4, 41)
"""Values of the departure's size, as standard normals under its prior."""
_NEGLIGIBLE = 12.0
"""A threshold whose log posterior is this far below the best is left out."""
_OVERLAP = 3.0
"""Thresholds can share a body if theirs are within so many sd of the mean one."""


@dataclass(frozen=True)
class Laplace:
    """Normal approximations to u at the thresholds ``which``, given the departure's ``spread``."""

    which: Ints
    spread: float
    centre: Floats
    root: Floats


def _rough(model: Spliced, spread: float) -> Laplace:
    """Return a start: the mode at each threshold in turn, with no departure or overdispersion."""
    plain = replace(model, priors={x: model.priors[x] for x in model.priors if x in NORMALS})
    table, ages, sd = model.table, model.table.age.size, plain.units[1]

    def curve(u: Floats, which: int) -> Floats:
        return plain.deaths.curve_of_hazard(plain.curve(u, which).hazard(plain.age)[..., :ages])

    u: Floats = np.zeros((1, 5))
    expected = table.exposure @ plain.curve(u[0], 0).hazard(plain.age)[:ages]
    u[0, LEVEL] = np.clip(np.log((table.deaths.sum() + 0.5) / (expected + 0.5)) / sd[LEVEL], -3, 3)
    reach = np.full(5, 12.0)
    reach[SHAPE] = max(12.0, 6 / sd[SHAPE])
    centre = np.zeros((model.candidates.size, model.terms + 5))
    for which, row in enumerate(centre):
        given = Parametric(plain.deaths, partial(curve, which=which), reach)
        u = climb(given, u, 1.0, 3 if which else 40).u
        row[LEVEL:] = u[0]
    centre[:, SCATTER] = model.deaths.dispersion is not None
    root = np.diag([spread / 4] * model.terms + [0.003, 0.01, 0.2, 0.02, 0.03])
    return Laplace(np.arange(len(centre)), spread, centre, np.tile(root, (len(centre), 1, 1)))


def laplace(model: Spliced, spread: float = 1.0, start: Laplace | None = None) -> Laplace:
    """Return the fit at each threshold, by Newton steps in the last step's white space."""
    start = start or _rough(model, spread)
    centre, root = start.centre.copy(), start.root.copy()
    size, rows = centre.shape[1], np.arange(len(centre))
    prior_sd = np.array([spread] * model.terms + [1.0] * 5)[:, None]
    first, second = np.triu_indices(size, 1)
    axes = _STEP * np.eye(size)
    steps = np.vstack([axes, axes[first] + axes[second]])

    def at(z: Floats) -> Floats:
        u = centre[rows, None] + z @ root[rows].swapaxes(1, 2)
        return model.log_posterior(u, np.array(spread), start.which[rows, None])

    for _ in range(_NEWTON_STEPS):
        up, down = at(steps), at(-steps)
        fall = (2 * at(0 * axes[:1]) - up - down) / _STEP**2
        bend = fall[:, :size, None] * np.eye(size)
        bend[:, second, first] = (fall[:, size:] - fall[:, first] - fall[:, second]) / 2
        values, turn = np.linalg.eigh(bend)
        turn /= np.sqrt(np.abs(values).clip(1 / 16, None))[:, None]
        root[rows] = root[rows] @ turn
        moves = ((up - down)[:, None, :size] / (2 * _STEP) @ turn) * _STRIDES[:, None]
        move = moves[np.arange(rows.size), at(moves).argmax(axis=1)]
        centre[rows] += (root[rows] @ move[..., None])[..., 0]
        # No direction is wider than the prior.
        left, widths, _ = np.linalg.svd(root[rows] / prior_sd)
        root[rows] = prior_sd * left * widths.clip(1e-9, 1.0)[:, None]
        rows = rows[(np.abs(move).max(axis=1) > 0.2) | (np.abs(values).max(axis=1) > 1.5)]
        if not rows.size:
            break
    return Laplace(start.which, spread, centre, root)


@dataclass(frozen=True)
class Whitening:
    """u = base + root t at each of the thresholds ``which``.

    At the ``pilot`` spread t is normal about ``offset``, with sd 1. Its first terms are those of
    the departure, and the prior gives each the share ``prior_share`` of its precision. So another
    spread makes that precision P = 1 + share (pilot² / spread² - 1), and t = (offset + z √P) / P.
    """

    which: Ints
    pilot: float
    base: Floats
    root: Floats
    offset: Floats
    prior_share: Floats

    @classmethod
    def of(cls, fit: Laplace, terms: int) -> Whitening:
        """Return the whitening of a Laplace fit."""
        root = np.linalg.cholesky(fit.root @ fit.root.swapaxes(1, 2))
        left, widths, right = np.linalg.svd(root[:, :terms, :terms])
        root[..., :terms] = root[..., :terms] @ right.swapaxes(1, 2)
        offset, prior_share = np.zeros((2, *fit.centre.shape))
        offset[:, :terms] = (fit.centre[:, None, :terms] @ left)[:, 0] / widths
        prior_share[:, :terms] = (widths / fit.spread).clip(max=1) ** 2
        base = fit.centre - (root @ offset[..., None])[..., 0]
        return cls(fit.which, fit.spread, base, root, offset, prior_share)

    def u(
        self, z: Values, spread: Values, rows: Ints | slice = slice(None)
    ) -> tuple[Values, Values]:
        """Return u at some of the thresholds, and the log Jacobian."""
        maths = maths_of(z)
        share = fixed(self.prior_share[rows], z)
        precision = (1 - share) + share * (fixed(self.pilot, z) / spread[..., None]) ** 2
        t = fixed(self.offset[rows], z) / precision + z / maths.sqrt(precision)
        u = fixed(self.base[rows], z) + (fixed(self.root[rows], z) * t[..., None, :]).sum(axis=-1)
        log_volume = fixed(np.linalg.slogdet(self.root)[1][rows], z)
        return u, log_volume - maths.log(precision).sum(axis=-1) / 2

    def log_mass(self, model: Spliced) -> Floats:
        """Return the rough log posterior of each spread and threshold."""
        spread = model.spread(_SPREADS)[:, None]
        centre, log_volume = self.u(np.zeros(self.base.shape[1]), spread)
        log_height = model.log_posterior(centre, spread, self.which) - _SPREADS[:, None] ** 2 / 2
        return log_height + log_volume


def _moments(weight: Floats) -> tuple[float, float]:
    """Return the mean and sd of the spread's standard normal."""
    mean = float(weight @ _SPREADS)
    return mean, float(np.sqrt(weight @ (_SPREADS - mean) ** 2 + 0.01))


@dataclass(frozen=True)
class Pilot:
    """The thresholds that matter: their fit and rough posterior, and the spread's mean and sd."""

    fit: Laplace
    chance: Floats
    spread: tuple[float, float]

    @classmethod
    def of(cls, model: Spliced) -> Pilot:
        """Fit with a wide departure, and again with one of the size that this finds."""
        fit, normal = None, 1.5
        for margin in (4 * _NEGLIGIBLE, _NEGLIGIBLE) if model.terms else (_NEGLIGIBLE,):
            fit = laplace(model, float(model.spread(np.array(normal))), fit)
            log_mass = Whitening.of(fit, model.terms).log_mass(model)
            spread, by_threshold = _moments(normalise(log_sum(log_mass.T))), log_sum(log_mass)
            kept = by_threshold > by_threshold.max() - margin
            fit = Laplace(fit.which[kept], fit.spread, fit.centre[kept], fit.root[kept])
            normal = spread[0] + spread[1] / 2
        assert fit is not None
        return cls(fit, normalise(by_threshold[kept]), spread)

    def in_common(self) -> tuple[Laplace, bool]:
        """Return the fit with one dispersion for all thresholds, and whether it has one body too.

        It has, unless their bodies lie apart. The rest of u keeps its own normal at each threshold,
        given the shared part.
        """
        centre, place = self.fit.centre, np.arange(-self.fit.centre.shape[1], 0)
        covariance = self.fit.root @ self.fit.root.swapaxes(1, 2)
        covariance *= (place == SCATTER) == (place[:, None] == SCATTER)
        for shared in (place[:SHAPE], place[[SCATTER]]):
            own = covariance[:, shared[:, None], shared]
            gap = self.chance @ centre[:, shared] - centre[:, shared]
            apart = np.einsum("ki,kij,kj->k", gap, np.linalg.inv(own), gap) > _OVERLAP**2
            if self.chance @ apart < 1e-3:
                break
        common = np.tensordot(self.chance, own + gap[..., None] * gap[:, None], 1)
        common *= (shared == SCATTER) == (shared[:, None] == SCATTER)
        gain = covariance[..., shared] @ np.linalg.inv(own)
        root = np.linalg.cholesky(covariance + gain @ (common - own) @ gain.swapaxes(1, 2))
        centre = centre + (gain @ gap[..., None])[..., 0]
        return replace(self.fit, centre=centre, root=root), shared.size > 1

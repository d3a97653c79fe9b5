"""A curve with a few parameters u, each standard normal under the prior, and its maxima."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bayesgrad._typing import Floats
from bayesgrad.inference._likelihoods import Counts
from bayesgrad.priors import LogNormal

DISPERSION_PRIOR = LogNormal(0.05, 1.0)
_STEP = 2e-6
_CANDIDATES, _STARTS, _FINALISTS = 256, 16, 3
_JUMPS, _MOST_JUMPS = (-3.0, 2.5, 4.5), 3
_DAMPINGS = np.array([0.03, 1.0, 30.0])
_CONVERGED = 1e-3
"""Twice the log likelihood that may be left to gain at a maximum."""
_FLAT = 1e-3
"""Directions with less curvature than this, against the prior's 1, are ones the data ignore."""


@dataclass(frozen=True)
class Parametric:
    """Counts, and their curve as a function of u. If ``overdispersed``, the last u is its size.

    ``reach`` bounds each u in a search.
    """

    counts: Counts
    curve: Callable[[Floats], Floats]
    reach: Floats
    overdispersed: bool = False

    def eta(self, u: Floats) -> Floats:
        """Return the curves."""
        return self.curve(u[..., :-1] if self.overdispersed else u)

    def shape(self, u: Floats) -> Floats | None:
        """Return 1 / dispersion², with a last axis to broadcast over age."""
        return DISPERSION_PRIOR._from_normal(u[..., -1:]) ** -2.0 if self.overdispersed else None

    def pointwise(self, u: Floats, eta: Floats | None = None) -> Floats:
        """Return the log likelihood of each age."""
        eta, shape = self.eta(u) if eta is None else eta, self.shape(u)
        with np.errstate(all="ignore"):
            if shape is None:
                return self.counts.log_density(eta)
            return self.counts.overdispersed_log_density(eta, shape)

    def log_density(self, u: Floats, prior: float = 1.0) -> Floats:
        """Return the log likelihood, plus ``prior`` times the log prior."""
        inside = u.clip(-self.reach, self.reach)
        total = self.pointwise(inside).sum(axis=-1) - prior * (u * u).sum(axis=-1) / 2
        return np.where(np.isnan(total), -np.inf, total)

    def expand(self, u: Floats, prior: float) -> tuple[Floats, Floats]:
        """Return the gradient of ``log_density``, and Fisher's information; u is (batch, size)."""
        size = u.shape[1]
        around = (
            u + _STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])[:, None]
        )
        eta, shape = self.eta(around), self.shape(u)
        # Differences of the rate, not of its log, stay exact for a sum that is nearly 0.
        rate = np.exp((eta[1:] - eta[0]).clip(max=1))
        slope = ((rate[:size] - rate[size:]) / (2 * _STEP)).swapaxes(0, 1)
        if shape is None:
            score, weight = self.counts.expand(eta[0])
        else:
            up, down = (self.pointwise(u, eta[0] + step) for step in (1e-4, -1e-4))
            score, weight = (up - down) / 2e-4, self.counts.expand(eta[0])[1]
            weight = weight / (1 + weight / shape)
        gradient = (slope @ score[..., None])[..., 0]
        information = (slope * weight[:, None]) @ slope.swapaxes(1, 2)
        if shape is not None:
            nudge = 1e-3 * np.eye(size)[-1]
            each = (self.pointwise(u + nudge, eta[0]) - self.pointwise(u - nudge, eta[0])) / 2e-3
            gradient[:, -1], information[:, -1, -1] = each.sum(axis=1), (each * each).sum(axis=1)
        return np.nan_to_num(gradient - prior * u), np.nan_to_num(
            information + prior * np.eye(size)
        )

    def curvature(self, u: Floats, prior: float) -> tuple[Floats, Floats]:
        """Return the gradient and minus the Hessian, from gradients a little way along each axis.

        The axes are those of the information, so that every one is measured to the same digits.
        """
        gradient, information = self.expand(u, prior)
        values, axes = np.linalg.eigh(information)
        length = 1e-3 / np.sqrt(np.maximum(values, 0) + 1)
        steps = (axes * length[:, None]).transpose(2, 0, 1)
        around = np.concatenate([u + steps, u - steps]).reshape(-1, u.shape[1])
        up, down = self.expand(around, prior)[0].reshape(2, *steps.shape)
        bend = ((down - up).swapaxes(0, 1) @ axes) / (2 * length[..., None])
        # Of two estimates of an entry, the one along the longer step has the less rounding error.
        bend = np.triu(bend) + np.triu(bend, 1).swapaxes(1, 2)
        return gradient, axes @ bend @ axes.swapaxes(1, 2)


@dataclass(frozen=True)
class Peaks:
    """Maxima, best first. ``left`` is twice the log density that Newton's step would gain."""

    u: Floats
    value: Floats
    left: Floats

    @property
    def converged(self) -> bool:
        """Whether the best is a maximum."""
        return bool(self.left[0] < _CONVERGED)


def climb(model: Parametric, u: Floats, prior: float, steps: int, exact: bool = False) -> Peaks:
    """Take Levenberg-Marquardt steps from each start, with Fisher's or the exact curvature."""
    u, value = u.copy(), model.log_density(u, prior)
    damping, left, rows = (
        np.full(len(u), 1e-2 if exact else 10.0),
        np.full(len(u), np.inf),
        np.arange(len(u)),
    )
    for _ in range(steps):
        at = u[rows]
        gradient, matrix = (model.curvature if exact else model.expand)(at, prior)
        free = (np.abs(at) < model.reach) | (gradient * at < 0)
        values, axes = np.linalg.eigh(matrix * free[:, None] * free[:, :, None])
        along, values = ((gradient * free)[:, None] @ axes)[:, 0], np.abs(values)
        left[rows] = (along**2 / (values + _FLAT)).sum(axis=1)
        dampings = damping[rows] * _DAMPINGS[:, None]
        move = (axes @ (along / (values + dampings[..., None]))[..., None])[..., 0]
        # A step along a curved valley leaves its floor, and a second one returns to it.
        trial = (at + move).clip(-model.reach, model.reach)
        again = (model.expand(trial[1], prior)[0] * free)[:, None] @ axes
        back = (axes @ (again[:, 0] / (values + dampings[1, :, None]))[..., None])[..., 0]
        trial = np.concatenate([trial, (trial[1] + back).clip(-model.reach, model.reach)[None]])
        found = model.log_density(trial, prior)
        best, place = found.argmax(axis=0), np.arange(rows.size)
        better = found[best, place] > value[rows]
        u[rows[better]], value[rows[better]] = (
            trial[best, place][better],
            found[best, place][better],
        )
        damping[rows] = np.where(
            better, dampings[np.where(best < 3, best, 1), place], 1e3 * damping[rows]
        ).clip(1e-9)
        rows = rows[
            (left[rows] > _CONVERGED * 1e-5)
            & (damping[rows] < 1e16)
            & (better | (left[rows] > _CONVERGED))
        ]
        if not rows.size:
            break
    order = np.argsort(-value, kind="stable")
    return Peaks(u[order], value[order], left[order])


def _starts(model: Parametric) -> Floats:
    """Return the likeliest of many points spread evenly through the prior."""
    size = model.reach.size
    # Multiples of square roots of primes fill the cube evenly, and need no seed.
    primes = [n for n in range(2, 200) if all(n % k for k in range(2, n))][:size]
    even = (0.5 + np.arange(_CANDIDATES)[:, None] * np.sqrt(primes)) % 1
    u = 0.7 * ndtri(even.clip(1e-3, 1 - 1e-3))
    return np.vstack([u[0], u[1:][np.argsort(-model.log_density(u[1:]))[: _STARTS - 1]]])


def _joined(*parts: Peaks) -> Peaks:
    u, value, left = (np.concatenate([getattr(x, name) for x in parts]) for name in vars(parts[0]))
    order = np.argsort(-value, kind="stable")
    return Peaks(u[order], value[order], left[order])


def posterior_peaks(model: Parametric) -> Peaks:
    """Return the posterior's modes: from many starts, and then by jumps from the best so far."""
    found, size = climb(model, _starts(model), 1.0, 20), model.reach.size
    for _ in range(_MOST_JUMPS if size > 3 else 0):
        # Each jump puts one parameter far to one side, and its neighbours back at their middles.
        near = np.abs(np.arange(size)[:, None] - np.arange(size)) <= 1
        jumps = np.concatenate([np.where(near, far * np.eye(size), found.u[0]) for far in _JUMPS])
        best, found = found.value[0], _joined(found, climb(model, jumps, 1.0, 20))
        if found.value[0] < best + 1:
            break
    return _joined(climb(model, distinct(found, np.inf)[: _FINALISTS + 1], 1.0, 60), found)


def distinct(peaks: Peaks, within: float) -> Floats:
    """Return the peaks that differ from all better ones, and are not far below the best."""
    apart = np.abs(peaks.u[:, None] - peaks.u).max(axis=-1) > 0.05
    first = ~np.tril(~apart, -1).any(axis=1)
    return peaks.u[first & (peaks.value >= peaks.value[0] - within)]


def maximum_likelihood(model: Parametric) -> Peaks:
    """Return the likelihood's maxima, climbing from the posterior's modes."""
    rough = climb(model, distinct(posterior_peaks(model), np.inf)[: 2 * _FINALISTS], 0.0, 40)
    return climb(model, distinct(rough, 100.0)[:_FINALISTS], 0.0, 300, exact=True)

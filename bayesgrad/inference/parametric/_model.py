"""A curve with a few parameters u, each standard normal under the prior, and its maxima."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bayesgrad._typing import Floats
from bayesgrad.inference._importance import COMPONENTS, Mixture
from bayesgrad.inference._maths import Values, from_normal
from bayesgrad.inference._weights import normalise
from bayesgrad.inference.deaths import Deaths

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
    """A table's deaths, and their curve as a function of u. Any dispersion has the last u.

    ``reach`` bounds each u in a search.
    """

    deaths: Deaths
    curve: Callable[[Floats], Floats]
    reach: Floats

    @cached_property
    def _by_group(self) -> Deaths:
        """The deaths, given a curve that is pooled already."""
        return replace(self.deaths, block=replace(self.deaths.block, pool=None))

    def dispersion(self, u: Values) -> Values:
        """Return the dispersion of each row, or None."""
        prior = self.deaths.dispersion
        return None if prior is None else from_normal(prior, u[..., -1])

    def pointwise(self, u: Floats, eta: Floats) -> Floats:
        """Return the log likelihood of each age, given the pooled curve."""
        with np.errstate(all="ignore"):
            return self._by_group.log_likelihood(eta, self.dispersion(u))

    def eta(self, u: Floats) -> Floats:
        """Return the curves as the deaths see them."""
        return self.deaths.pooled(self.curve(u))

    def log_density(self, u: Floats, prior: float = 1.0) -> Floats:
        """Return the log likelihood, plus ``prior`` times the log prior."""
        inside = u.clip(-self.reach, self.reach)
        total = self.pointwise(inside, self.eta(inside)).sum(axis=-1)
        total -= prior * (u * u).sum(axis=-1) / 2
        return np.where(np.isnan(total), -np.inf, total)

    def expand(self, u: Floats, prior: float) -> tuple[Floats, Floats]:
        """Return the gradient of ``log_density``, and Fisher's information; u is (batch, size)."""
        size = u.shape[1]
        steps = _STEP * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
        eta = self.eta(u + steps[:, None])
        dispersion = self.dispersion(u)
        # Differences of the rate, not of its log, stay exact for a sum that is nearly 0.
        rate = np.exp((eta[1:] - eta[0]).clip(max=1))
        slope = ((rate[:size] - rate[size:]) / (2 * _STEP)).swapaxes(0, 1)
        score, weight = self.deaths.counts.expand(eta[0])
        if dispersion is not None:
            up, down = (self.pointwise(u, eta[0] + step) for step in (1e-4, -1e-4))
            score = (up - down) / 2e-4
            weight = weight / (1 + weight / self.deaths.shape(dispersion))
        gradient = (slope @ score[..., None])[..., 0]
        information = (slope * weight[:, None]) @ slope.swapaxes(1, 2)
        if dispersion is not None:
            nudge = 1e-3 * np.eye(size)[-1]
            each = (self.pointwise(u + nudge, eta[0]) - self.pointwise(u - nudge, eta[0])) / 2e-3
            gradient[:, -1] = each.sum(axis=1)
            information[:, -1, -1] = (each * each).sum(axis=1)
        information += prior * np.eye(size)
        return np.nan_to_num(gradient - prior * u), np.nan_to_num(information)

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
    u = u.copy()
    value = model.log_density(u, prior)
    damping = np.full(len(u), 1e-2 if exact else 10.0)
    left = np.full(len(u), np.inf)
    rows = np.arange(len(u))
    for _ in range(steps):
        at = u[rows]
        gradient, matrix = (model.curvature if exact else model.expand)(at, prior)
        free = (np.abs(at) < model.reach) | (gradient * at < 0)
        values, axes = np.linalg.eigh(matrix * free[:, None] * free[:, :, None])
        values = np.abs(values)
        along = ((gradient * free)[:, None] @ axes)[:, 0]
        left[rows] = (along**2 / (values + _FLAT)).sum(axis=1)
        dampings = damping[rows] * _DAMPINGS[:, None]
        move = (axes @ (along / (values + dampings[..., None]))[..., None])[..., 0]
        # A step along a curved valley leaves its floor, and a second one returns to it.
        trial = (at + move).clip(-model.reach, model.reach)
        again = (model.expand(trial[1], prior)[0] * free)[:, None] @ axes
        back = (axes @ (again[:, 0] / (values + dampings[1, :, None]))[..., None])[..., 0]
        trial = np.concatenate([trial, (trial[1] + back).clip(-model.reach, model.reach)[None]])
        trial_value = model.log_density(trial, prior)
        best = trial_value.argmax(axis=0), np.arange(rows.size)
        better = trial_value[best] > value[rows]
        u[rows[better]] = trial[best][better]
        value[rows[better]] = trial_value[best][better]
        best_damping = dampings[[0, 1, 2, 1]][best]
        damping[rows] = np.where(better, best_damping, 1e3 * damping[rows]).clip(1e-9)
        to_gain = left[rows] > np.where(better, 1e-5, 1.0) * _CONVERGED
        rows = rows[to_gain & (damping[rows] < 1e16)]
        if not rows.size:
            break
    return _merge(Peaks(u, value, left))


def _starts(model: Parametric) -> Floats:
    """Return the likeliest of many points spread evenly through the prior."""
    size = model.reach.size
    # Multiples of square roots of primes fill the cube evenly, and need no seed.
    primes = [n for n in range(2, 200) if all(n % k for k in range(2, n))][:size]
    even = (0.5 + np.arange(_CANDIDATES)[:, None] * np.sqrt(primes)) % 1
    u = 0.7 * ndtri(even.clip(1e-3, 1 - 1e-3))
    return np.vstack([u[0], u[1:][np.argsort(-model.log_density(u[1:]))[: _STARTS - 1]]])


def _merge(*parts: Peaks) -> Peaks:
    """Return all the peaks, best first."""
    u, value, left = (np.concatenate([getattr(x, name) for x in parts]) for name in vars(parts[0]))
    order = np.argsort(-value, kind="stable")
    return Peaks(u[order], value[order], left[order])


def posterior_peaks(model: Parametric) -> Peaks:
    """Return the posterior's modes: from many starts, and then by jumps from the best so far."""
    size = model.reach.size
    peaks = climb(model, _starts(model), 1.0, 20)
    for _ in range(_MOST_JUMPS if size > 3 else 0):
        # Each jump puts one parameter far to one side, and its neighbours back at their middles.
        near = np.abs(np.arange(size)[:, None] - np.arange(size)) <= 1
        jumps = np.concatenate([np.where(near, far * np.eye(size), peaks.u[0]) for far in _JUMPS])
        best = peaks.value[0]
        peaks = _merge(peaks, climb(model, jumps, 1.0, 20))
        if peaks.value[0] < best + 1:
            break
    return _merge(climb(model, distinct(peaks, np.inf)[: _FINALISTS + 1], 1.0, 60), peaks)


def distinct(peaks: Peaks, within: float) -> Floats:
    """Return the peaks that differ from all better ones, and are not far below the best."""
    apart = np.abs(peaks.u[:, None] - peaks.u).max(axis=-1) > 0.05
    first = ~np.tril(~apart, -1).any(axis=1)
    return peaks.u[first & (peaks.value >= peaks.value[0] - within)]


def maximum_likelihood(model: Parametric) -> Peaks:
    """Return the likelihood's maxima, climbing from the posterior's modes."""
    rough = climb(model, distinct(posterior_peaks(model), np.inf)[: 2 * _FINALISTS], 0.0, 40)
    return climb(model, distinct(rough, 100.0)[:_FINALISTS], 0.0, 300, exact=True)


def laplace(model: Parametric) -> Mixture:
    """Return a component at each mode, best first, with the inverse information as its scale."""
    modes = distinct(posterior_peaks(model), 15.0)[:COMPONENTS]
    values, axes = np.linalg.eigh(model.expand(modes, 1.0)[1])
    values = np.maximum(values, 1.0)
    mass = normalise(model.log_density(modes) - np.log(values).sum(axis=1) / 2)
    return Mixture(0.9 * mass + 0.1 / len(modes), modes, axes / np.sqrt(values)[:, None])

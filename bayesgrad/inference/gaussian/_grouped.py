"""A curve over single ages, seen through the deaths of groups of ages.

A group's z is the link of the mean of its ages' rates. Made linear about a pilot curve, z has a
Gaussian prior of only as many dimensions as there are groups, and Laplace's method runs there.
Importance weights then restore the exact likelihood.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.inference._likelihoods import Binomial, bounded_exp
from bayesgrad.inference.gaussian._curve import CurveModel

_LONGEST_STEP = 2.0


@dataclass(frozen=True)
class GroupFit:
    """A batch of Laplace approximations to z. ``pull`` is K⁻¹ (mode - prior mean)."""

    eta: Floats
    beta: Floats
    gradient: Floats
    weight: Floats
    pull: Floats
    gain: Floats
    """W½ (I + W½ K W½)⁻¹, which turns noisy views of z into a pull."""
    log_evidence: Floats
    precision: Any


@dataclass(frozen=True)
class GroupedModel(CurveModel):
    """A ``CurveModel`` of counts by group. ``pool`` is (group, age); ``pilot`` is a curve."""

    pool: Floats = field(kw_only=True)
    pilot: Floats = field(kw_only=True)

    def pooled(self, eta: Any, maths: Any = np) -> Any:
        """Return z, given curves, in NumPy's or PyTensor's ``maths``."""
        odds = bounded_exp(eta) if maths is np else maths.exp(eta)
        if not isinstance(self.counts, Binomial):
            return maths.log(odds @ self.pool.T)
        survival = 1 / (1 + odds)
        return maths.log((odds * survival) @ self.pool.T) - maths.log(survival @ self.pool.T)

    @cached_property
    def slope(self) -> Floats:
        """dz/dη at the pilot, (group, age)."""
        steps = 1e-5 * np.eye(self.pilot.size)
        return (self.pooled(self.pilot + steps) - self.pooled(self.pilot - steps)).T / 2e-5

    def linear(self, eta: Floats) -> Floats:
        """Return z to first order."""
        return self.pooled(self.pilot) + (eta - self.pilot) @ self.slope.T

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        """The prior's mean; and the curve's response to its fixed sources, and to differences."""
        prior, size = self.prior, self.pilot.size
        anchors = np.flatnonzero(prior.anchor_precision)
        basis = np.linalg.inv(
            np.vstack([np.eye(size)[anchors], np.diff(np.eye(size), prior.order, 0)])
        ).T
        level, rough = basis[: anchors.size], basis[anchors.size :]
        fixed = np.vstack([level * prior.anchor_precision[anchors, None] ** -0.5, prior.shapes])
        return prior.offset + prior.anchor_mean[anchors] @ level, fixed, rough

    def _covariance(self, variance: Floats, left: Floats | None = None) -> Floats:
        """Return each node's prior covariance of z, or of ``left`` η, with z."""
        _, fixed, rough = self._parts
        left = self.slope if left is None else left
        common = (left @ fixed.T) @ (fixed @ self.slope.T)
        return common + (left @ rough.T * variance[:, None]) @ (rough @ self.slope.T)

    def approximate(
        self, scales: Mapping[str, Floats], outlying: Bools, start: Floats, tolerance: float
    ) -> GroupFit:
        """Find the mode of z at each node, by Newton's method in the covariance form."""
        likelihood, covariance = (
            self.likelihood(scales, outlying),
            self._covariance(1 / self.smoothing(scales)),
        )
        mean, z = self.linear(self._parts[0]), np.array(start)
        reach, previous = np.full((len(z), 1), _LONGEST_STEP), np.zeros_like(z)
        for _ in range(40):
            gradient, weight = likelihood.expand(z)
            root = np.sqrt(weight)
            inner = np.eye(z.shape[1]) + root[:, :, None] * covariance * root[:, None]
            gain = root[:, :, None] * np.linalg.inv(inner)
            # This form never multiplies the covariance by a large weight.
            damped = (
                gain @ (root * (z - mean - (covariance @ gradient[..., None])[..., 0]))[..., None]
            )
            pull = gradient + damped[..., 0]
            step = mean + (covariance @ pull[..., None])[..., 0] - z
            longest = np.abs(step).max(axis=1, keepdims=True)
            if np.quantile((step * step * (weight + 1)).sum(axis=1), 0.99) < min(tolerance, 1e-2):
                break
            reach = np.where(
                ((step * previous).sum(axis=1, keepdims=True) < 0) & (longest > reach),
                reach / 2,
                reach,
            )
            z = z + (previous := step * reach / np.maximum(longest, reach))
        mode, spread = z + step, root[:, :, None] * covariance
        peak = likelihood.log_density(mode).sum(axis=1) - (pull * (mode - mean)).sum(axis=1) / 2
        variance = np.einsum("jkk->jk", covariance) - np.einsum(
            "jkl,jlk->jk", covariance @ gain, spread
        )
        return GroupFit(
            eta=mode,
            beta=np.zeros((len(z), len(self.prior.shapes))),
            gradient=gradient - weight * step,
            weight=weight,
            pull=pull,
            gain=gain,
            log_evidence=np.nan_to_num(peak - np.linalg.slogdet(inner)[1] / 2, nan=-1e300),
            precision=SimpleNamespace(variance=np.maximum(variance, 1e-3 / (1 + weight))),
        )

    def curves(self, scales: Mapping[str, Floats], fit: GroupFit) -> tuple[Floats, Floats]:
        """Return each node's most probable curve, and the prior covariance of η with z."""
        across = self._covariance(1 / self.smoothing(scales), np.eye(self.pilot.size))
        return self._parts[0] + (across @ fit.pull[..., None])[..., 0], across

    def variance(self, scales: Mapping[str, Floats], fit: GroupFit) -> Floats:
        """Return the posterior variance of η at each node."""
        (_, fixed, rough), across = self._parts, self.curves(scales, fit)[1]
        prior = (fixed**2).sum(axis=0) + (1 / self.smoothing(scales)) @ rough**2
        known = (across @ fit.gain * across * np.sqrt(fit.weight)[:, None]).sum(axis=-1)
        return np.maximum(prior - known, 0)

    def draw(
        self,
        scales: Mapping[str, Floats],
        outlying: Bools,
        start: Floats,
        rows: Ints,
        each: int,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats, Floats]:
        """Return curves (rows, each, age), log weights, and each node's evidence."""
        fit = self.approximate(scales, outlying, start, 1e-2)
        (_, fixed, rough), (mode, across) = self._parts, self.curves(scales, fit)
        shape, sd = (rows.size, each), self.smoothing(scales)[rows, None] ** -0.5
        # Matheron's rule: a draw from the prior, less what noisy views of it would reveal.
        free = rng.standard_normal((*shape, len(fixed))) @ fixed
        free += (sd * rng.standard_normal((*shape, len(rough)))) @ rough
        weight, gradient, centre = (x[rows, None] for x in (fit.weight, fit.gradient, fit.eta))
        seen = np.sqrt(weight) * (free @ self.slope.T) + rng.standard_normal(
            (*shape, len(self.slope))
        )
        eta = mode[rows, None] + free - seen @ (across @ fit.gain)[rows].transpose(0, 2, 1)
        gap, likelihood = self.linear(eta) - centre, self.likelihood(scales, outlying)
        assumed = likelihood.log_density(fit.eta)[rows, None] + gap * (gradient - weight * gap / 2)
        exact = likelihood.take(rows).log_density(self.pooled(eta).swapaxes(0, 1)).swapaxes(0, 1)
        return eta, (exact - assumed).sum(axis=-1), fit.log_evidence

    def about(self, scales: Mapping[str, Floats], outlying: Bools, start: Floats) -> GroupedModel:
        """Return the model made linear about the mode of one node."""
        model = self
        for _ in range(8):
            fit = model.approximate(scales, outlying, start, 1e-4)
            model, start = replace(model, pilot=model.curves(scales, fit)[0][0]), fit.eta
        return model

"""The description of a smooth-curve model, which Laplace and NUTS both read.

η = offset + β·shapes + f,    β ~ N(0, I),    Δ^order f_x ~ N(0, Σ_j scale_j² profile_jx)
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesgrad._typing import Bools, Floats
from bayesgrad.inference._contamination import Contaminated
from bayesgrad.inference._likelihoods import DISPERSION, Counts, Likelihood
from bayesgrad.inference.gaussian.solvers._banded import differences
from bayesgrad.priors import _ScalePrior

MAX_LEARNED_SMOOTHING = 1e10
"""Past this a Cholesky factor of sparse data loses its digits, and the curve no longer moves."""
MIN_DISPERSION = 1e-4
_MAX_SCALE = 100.0
"""A step of e¹⁰⁰ between ages: no data call for it, but a search may stray there."""


@dataclass(frozen=True)
class CurvePrior:
    """The Gaussian prior on the curve, short of its smoothing.

    Attributes
    ----------
    anchor_mean, anchor_precision : array (age,)
        Independent normal priors on f at ``order`` ages, which make the prior proper without
        changing how its normalising constant depends on the smoothing. Zero precision
        throughout gives the classical, flat prior.
    offset : array (age,)
    shapes : array (shape, age)
    """

    order: int
    anchor_mean: Floats
    anchor_precision: Floats
    offset: Floats
    shapes: Floats

    @classmethod
    def flat(cls, order: int, size: int) -> CurvePrior:
        """Return the classical prior, which penalises differences and nothing else."""
        zeros = np.zeros(size)
        return cls(order, zeros, zeros, zeros, np.zeros((0, size)))

    def smooth_part(self, eta: Floats, beta: Floats) -> Floats:
        """Return f."""
        smooth = eta - self.offset
        if self.shapes.size:
            smooth -= beta @ self.shapes
        return smooth

    def energy(self, eta: Floats, beta: Floats, smoothing: Floats) -> Floats:
        """Return minus the log prior density, without its normalising constant."""
        smooth = self.smooth_part(eta, beta)
        rough = differences(smooth, self.order)
        anchors = np.flatnonzero(self.anchor_precision)
        gap = smooth[..., anchors] - self.anchor_mean[anchors]
        total: Floats = np.einsum("...i,...i->...", smoothing * rough, rough)
        total += (gap * gap) @ self.anchor_precision[anchors] + (beta * beta).sum(axis=-1)
        return total / 2


@dataclass(frozen=True)
class CurveModel:
    """Counts, the prior on their curve, and the priors on its scales.

    Attributes
    ----------
    profiles : mapping
        For each scale of roughness, how its variance is spread over the differences.
    learned, fixed : mapping
        The prior or the value of each scale, and of ``"dispersion"`` in a robust model.
    outlier_share : array (age,) or None
        In a robust model, the prior probability that each age is an outlier.
    undispersed : array (age,) or None
        Ages that are not overdispersed. At an age with a free term of its own, overdispersion
        could not be told from that term, and would only let its prior outweigh the deaths.
    """

    counts: Counts
    prior: CurvePrior
    profiles: Mapping[str, Floats]
    learned: Mapping[str, _ScalePrior]
    fixed: Mapping[str, float] = field(default_factory=dict)
    outlier_share: Floats | None = None
    undispersed: Bools | None = None

    def floor(self, name: str) -> float:
        """Return what is added, in quadrature, to a learned scale to keep the algebra sound."""
        return MIN_DISPERSION if name == DISPERSION else float(MAX_LEARNED_SMOOTHING**-0.5)

    def scales(self, theta: Floats) -> dict[str, Floats]:
        """Return every scale, given standard normals of shape (batch, learned)."""
        scales = {name: np.full(len(theta), value) for name, value in self.fixed.items()}
        for (name, prior), z in zip(self.learned.items(), theta.T, strict=True):
            scales[name] = np.hypot(np.minimum(prior._from_normal(z), _MAX_SCALE), self.floor(name))
        return scales

    def smoothing(self, scales: Mapping[str, Floats]) -> Floats:
        """Return h, of shape (batch, differences)."""
        parts = [scales[name][:, None] ** 2 * profile for name, profile in self.profiles.items()]
        return 1 / sum(parts[1:], parts[0])

    def shape(self, dispersion: Any) -> Any:
        """Return 1 / dispersion², with a last axis that broadcasts over age. Takes tensors too."""
        shape = dispersion[..., None] ** -2.0
        if self.undispersed is None:
            return shape
        return shape * (1.0 - self.undispersed) + self.undispersed / MIN_DISPERSION**2

    def likelihood(self, scales: Mapping[str, Floats], outlying: Bools) -> Likelihood:
        """Return the likelihood given the scales and the sets of outliers."""
        if self.outlier_share is None:
            return self.counts
        return Contaminated(self.counts, self.shape(scales[DISPERSION]), outlying)

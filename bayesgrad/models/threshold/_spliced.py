"""The curve and the density of the threshold model, at given thresholds.

The parameters u are the level, slope, shape, jump and dispersion, each in units of its prior.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._open_group import OpenGroup
from bayesgrad.inference._likelihoods import Binomial
from bayesgrad.inference.parametric._model import Parametric, climb
from bayesgrad.laws._pareto import MOST_HAZARD, end_of_life, yearly_hazard

PIVOT = 80
"""The age at which ``level`` is log μ."""
SHARPNESS, _REACH = 10.0, 12.0


class Curve(NamedTuple):
    """Parameters with a last axis to broadcast over age, and a term of the log prior."""

    threshold: Any
    level: Any
    slope: Any
    shape: Any
    scale: Any
    correction: Any

    def hazard(self, age: Any) -> Any:
        """Return -log(1 - q)."""
        square = self.slope**2
        middle = np.exp(np.minimum(self.level + self.slope * (age + 0.5 - PIVOT), 10.0))
        body = np.minimum(middle * (1 + square / 24 + square**2 / 1920), MOST_HAZARD)
        years = np.maximum(age - self.threshold, 0.0)
        tail = yearly_hazard(self.shape, self.scale, years)
        return np.where(age < self.threshold, body, tail)

    def logit(self, age: Any) -> Any:
        """Return logit q."""
        return np.log(np.expm1(self.hazard(age)))

    def named(self) -> dict[str, Floats]:
        """Return the parameters as users know them."""
        found = {
            "threshold": self.threshold + 0.0 * self.shape,
            "shape": self.shape,
            "scale": self.scale,
            "omega": end_of_life(self.threshold, self.shape, self.scale),
            "B": np.exp(self.level - PIVOT * self.slope),
            "C": np.exp(self.slope),
        }
        return {name: values[..., 0] for name, values in found.items()}


def curve_of(u: Any, threshold: Any, mean: Any, sd: Any, reached: Any) -> Curve:
    """Return the curve. Life cannot end before ``reached``, an age that someone lived to.

    That bounds the shape from below, so the free shape is bent smoothly away from the bound, and
    ``correction`` makes the prior that of the bent one. No sampler then meets a wall.
    """
    level, slope, free, jump = (mean[i] + sd[i] * u[..., i : i + 1] for i in range(4))
    scale = np.exp(np.clip(-(level + slope * (threshold - PIVOT) + jump), -20.0, 20.0))
    unit = scale / (reached - threshold) / SHARPNESS
    room = free / unit + SHARPNESS
    bend = np.log1p(np.exp(-np.abs(room)))
    shape = free + unit * (np.maximum(-room, 0.0) + bend)
    prior = (u[..., 2:3] ** 2 - ((shape - mean[2]) / sd[2]) ** 2) / 2
    return Curve(threshold, level, slope, shape, scale, prior + np.minimum(room, 0.0) - bend)


@dataclass(frozen=True)
class Spliced:
    """One table's old ages, the candidate thresholds, and the priors' means and sd."""

    age: Ints
    counts: Binomial
    group: OpenGroup | None
    candidates: Ints
    mean: Floats
    sd: Floats
    overdispersed: bool

    @property
    def size(self) -> int:
        """The number of parameters."""
        return 4 + self.overdispersed

    @property
    def reached(self) -> float:
        """The oldest age that someone is known to have lived to."""
        lives = self.counts.exposure
        oldest = (self.age + (self.counts.deaths < lives))[lives > 0].max()
        return float(max(oldest, self.group.age if self.group else 0))

    def curve(self, u: Floats, threshold: Any) -> Curve:
        """Return the curves of u (..., parameter)."""
        return curve_of(u, threshold, self.mean, self.sd, self.reached)

    def given(self, threshold: Any) -> Parametric:
        """Return the model of the single ages at one threshold, or at one for each row of u."""
        reach = np.full(self.size, _REACH)
        reach[2] = max(_REACH, 6 / self.sd[2])
        return Parametric(
            self.counts,
            lambda u: self.curve(u, threshold).logit(self.age),
            reach,
            self.overdispersed,
        )

    def log_likelihood(self, u: Floats, threshold: Any) -> tuple[Floats, Curve]:
        """Return that of the single ages and the open group together, and the curve."""
        curve = self.curve(u, threshold)
        total = self.given(threshold).pointwise(u, curve.logit(self.age)).sum(axis=-1)
        if self.group is not None and self.group.exposure:
            total = total + self.group.log_likelihood(curve.hazard(self.group.ages))
        return total, curve

    def log_posterior(self, u: Floats, threshold: Any) -> Floats:
        """Return the joint log density of u and the threshold, less a constant."""
        with np.errstate(all="ignore"):
            total, curve = self.log_likelihood(u, threshold)
            total = total + curve.correction[..., 0] - (u * u).sum(axis=-1) / 2
        return np.where(np.isfinite(total), total, -np.inf)

    def modes(self) -> Floats:
        """Return u near the mode at each candidate, each search starting from the last."""
        found: list[Floats] = []
        u: Floats = np.zeros((1, self.size))
        rough = (self.counts.deaths.sum() + 0.5) / (
            self.counts.exposure @ self.curve(u[0], self.candidates[0]).hazard(self.age) + 0.5
        )
        u[0, 0] = np.clip(np.log(rough) / self.sd[0], -3, 3)
        for threshold in self.candidates:
            u = climb(self.given(threshold), u, 1.0, 4 if found else 40).u
            found.append(u[0])
        return np.array(found)

"""Priors on positive scales, each written as a function of one standard normal.

Samplers then explore N(0, I) times the likelihood, whatever the priors are.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from bayesgrad._typing import Floats


@dataclass(frozen=True)
class Exponential:
    """An exponential prior, which shrinks a scale towards the simpler model at zero."""

    mean: float

    def from_normal(self, z: Floats) -> Floats:
        """Return the scale at the quantile of ``z``."""
        scale: Floats = -self.mean * log_ndtr(-z)
        return scale

    def __str__(self) -> str:
        return f"Exponential(mean {self.mean:g})"


@dataclass(frozen=True)
class LogNormal:
    """A log-normal prior, for a scale whose order of magnitude is unknown."""

    median: float
    log_sd: float

    def from_normal(self, z: Floats) -> Floats:
        """Return the scale at the quantile of ``z``."""
        return self.median * np.exp(self.log_sd * z)

    def __str__(self) -> str:
        return f"LogNormal(median {self.median:g}, sd of log {self.log_sd:g})"


Prior = Exponential | LogNormal

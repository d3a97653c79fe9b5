"""The robust likelihood: each age is either mildly overdispersed or an outlier."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesgrad._typing import Bools, Floats
from bayesgrad.inference.deaths._families import Counts, Rows


@dataclass(frozen=True)
class Contaminated:
    """The likelihood of a batch of curves, each with its own dispersion and set of outliers.

    Given the set it is log-concave, so Laplace's method suits it; the mixture is not.

    Attributes
    ----------
    shape : array (batch, 1) or (batch, age)
        1 / dispersion².
    outlying : array (batch, age)
        Which ages are outliers.
    """

    counts: Counts
    shape: Floats
    outlying: Bools

    def log_density(self, eta: Floats) -> Floats:
        """Return the log likelihood of each age."""
        rows, ages = np.nonzero(self.outlying)
        density = self.counts.overdispersed_log_density(eta, self.shape)
        density[..., rows, ages] = self.counts.outlying_log_density(eta[..., rows, ages], ages)
        return density

    def expand(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the weight."""
        rows, ages = np.nonzero(self.outlying)
        gradient, weight = self.counts.overdispersed_expand(eta, self.shape)
        gradient[rows, ages], weight[rows, ages] = self.counts.outlying_expand(
            eta[rows, ages], ages
        )
        return gradient, weight

    def take(self, rows: Rows) -> Contaminated:
        """Return the likelihood of the given members of the batch."""
        return replace(self, shape=self.shape[rows], outlying=self.outlying[rows])

    def log_bayes_factor(self, mode: Floats, variance: Floats) -> Floats:
        """Return the evidence that each age is an outlier, the other ages staying as they are.

        The age's own term is taken out of the Gaussian posterior (``mode``, ``variance``), and
        both of its possible terms, expanded at the mode, are integrated against what is left.
        """
        counts = self.counts
        gradient, weight = self.expand(mode)
        precision = np.maximum(1 / variance - weight, 1e-6)

        def integrated(density: Floats, slope: Floats, bend: Floats) -> Floats:
            total = precision + bend
            return density + 0.5 * ((slope - gradient) ** 2 / total - np.log(total))

        outlying = integrated(counts.outlying_log_density(mode), *counts.outlying_expand(mode))
        ordinary = integrated(
            counts.overdispersed_log_density(mode, self.shape),
            *counts.overdispersed_expand(mode, self.shape),
        )
        return outlying - ordinary


def mixture(counts: Counts, ordinary: Floats, eta: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Return each age's log likelihood with its state summed out, and its outlier probability.

    ``ordinary`` is the overdispersed log density at ``eta``; ``share`` is the prior probability.
    """
    with np.errstate(divide="ignore"):
        outlying = counts.outlying_log_density(eta) + np.log(share)
    ordinary = ordinary + np.log1p(-share)
    total = np.maximum(ordinary, outlying) + np.log1p(np.exp(-np.abs(ordinary - outlying)))
    return total, np.exp(outlying - total)

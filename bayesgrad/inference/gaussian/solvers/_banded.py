"""Cholesky algebra for a batch of symmetric banded matrices.

A batch is stored as ``band[j, i, k] = A_j[i + k, i]``. Laid end to end, its matrices form
one block-diagonal banded matrix, so a single LAPACK call serves the whole batch.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.linalg import lapack

from bayesgrad._typing import Floats, Ints

_MANY_COLUMNS = 600


def penalty_band(smoothing: Floats, order: int) -> Floats:
    """Return the band of K' diag(h) K, where K takes differences and h is (batch, n - order)."""
    batch, rows = smoothing.shape
    stencil = [(-1) ** k * comb(order, k) for k in range(order + 1)]
    band = np.zeros((batch, rows + order, order + 1))
    for start in range(order + 1):
        for k in range(order + 1 - start):
            band[:, start : start + rows, k] += stencil[start] * stencil[start + k] * smoothing
    return band


def differences(values: Floats, order: int) -> Floats:
    """Return K values, along the last axis."""
    for _ in range(order):
        values = values[..., 1:] - values[..., :-1]
    return values


def penalty_product(smoothing: Floats, values: Floats, order: int) -> Floats:
    """Return K' diag(h) K values.

    Differencing first keeps the rounding error proportional to the roughness, not to h.
    """
    padded = np.zeros((*values.shape[:-1], values.shape[-1] + order))
    padded[..., order:-order] = smoothing * differences(values, order)
    product = differences(padded, order)
    return -product if order % 2 else product


@dataclass(frozen=True)
class BandedCholesky:
    """The factors L of a batch of matrices A = L L'.

    Right-hand sides have the shape (..., batch, n).
    """

    lower: Floats

    @classmethod
    def of(cls, band: Floats, diagonal: Floats) -> BandedCholesky:
        """Factorise ``band`` with ``diagonal`` added to it."""
        total = band.copy()
        total[..., 0] += diagonal
        lower, info = lapack.dpbtrf(total.reshape(-1, total.shape[-1]).T, lower=1, overwrite_ab=1)
        if info:
            raise np.linalg.LinAlgError("a banded matrix is not positive definite")
        return cls(lower.T.reshape(total.shape))

    @property
    def _packed(self) -> Floats:
        return self.lower.reshape(-1, self.lower.shape[-1]).T

    def solve(self, rhs: Floats) -> Floats:
        """Return A⁻¹ rhs."""
        if rhs.ndim == 3 and rhs[..., 0].size >= _MANY_COLUMNS:
            return self._solve_together(rhs)
        packed = self._packed
        solution: Floats = lapack.dpbtrs(packed, rhs.reshape(-1, packed.shape[1]).T, lower=1)[0]
        return solution.T.reshape(rhs.shape)

    def _solve_together(self, rhs: Floats) -> Floats:
        """Substitute in all the columns at once. LAPACK takes one at a time, and waits on each."""
        _, n, width = self.lower.shape
        lower = self.lower.transpose(1, 2, 0)
        slope = np.ascontiguousarray(lower / lower[:, :1])
        solution = rhs.transpose(2, 0, 1).copy()
        rows = list(solution)
        steps = [(i, k) for i in range(n) for k in range(1, min(width, n - i))]
        for i, k in steps:
            rows[i + k] -= slope[i, k] * rows[i]
        solution /= lower[:, :1] ** 2
        for i, k in reversed(steps):
            rows[i] -= slope[i, k] * rows[i + k]
        return np.ascontiguousarray(solution.transpose(1, 2, 0))

    def _divide(self, values: Floats, transpose: str) -> Floats:
        packed = self._packed
        columns = values.reshape(-1, packed.shape[1]).T
        solution: Floats = lapack.dtbtrs(packed, columns, uplo="L", trans=transpose)[0]
        return solution.T.reshape(values.shape)

    def colour(self, noise: Floats) -> Floats:
        """Return L'⁻¹ noise, which turns standard normals into draws from N(0, A⁻¹)."""
        return self._divide(noise, "T")

    def whiten(self, rhs: Floats) -> Floats:
        """Return L⁻¹ rhs."""
        return self._divide(rhs, "N")

    def log_determinant(self) -> Floats:
        """Return log det A."""
        total: Floats = 2 * np.log(self.lower[..., 0]).sum(axis=-1)
        return total

    def inverse_diagonal(self) -> Floats:
        """Return diag(A⁻¹); for a batch in linear time, by Takahashi's recursion."""
        batch, n, width = self.lower.shape
        if width == 1:
            return self.lower[..., 0] ** -2.0
        if batch == 1:
            # One call to LAPACK beats a loop in Python.
            return (self.colour(np.eye(n)[:, None]) ** 2).sum(axis=0)
        lower = self.lower.transpose(1, 2, 0)
        slope = np.ascontiguousarray(-lower[:, 1:] / lower[:, :1])
        variance = np.ascontiguousarray(lower[:, 0] ** -2.0)
        # The covariance of elements i, ..., i + width - 1, moved up one element at a time.
        window = np.zeros((width, width, batch))
        for i in range(n - 1, -1, -1):
            later = window[:-1, :-1].copy()
            across = (later * slope[i]).sum(axis=1)
            variance[i] += (across * slope[i]).sum(axis=0)
            window[1:, 1:] = later
            window[0, 1:] = window[1:, 0] = across
            window[0, 0] = variance[i]
        return np.ascontiguousarray(variance.T)

    def take(self, rows: Ints) -> BandedCholesky:
        """Return the given members of the batch."""
        return BandedCholesky(self.lower[rows])

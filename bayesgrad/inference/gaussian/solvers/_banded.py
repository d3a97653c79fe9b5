"""Cholesky algebra for a batch of symmetric banded matrices.

A batch is stored as ``band[j, i, k] = A_j[i + k, i]``. Laid end to end, its matrices form
one block-diagonal banded matrix, so a single LAPACK call serves the whole batch.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from bayesgrad._typing import Floats, Ints

_MANY_COLUMNS = 450


def penalty_band(smoothing: Floats, order: int) -> Floats:
    """Return the band of K' diag(h) K, where K takes differences and h is (batch, n - order)."""
    batch, rows = smoothing.shape
    stencil = np.array([(-1) ** k * comb(order, k) for k in range(order + 1)], float)
    # Column i of the band takes a share of each of the differences that touch i.
    touching, shares = np.zeros((order + 1, batch, rows + order)), np.zeros((order + 1, order + 1))
    for start in range(order + 1):
        touching[start, :, start : start + rows] = smoothing
        shares[start, : order + 1 - start] = stencil[start] * stencil[start:]
    return (touching.reshape(order + 1, -1).T @ shares).reshape(batch, -1, order + 1)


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


def _is_many(rhs: Floats) -> bool:
    return rhs.ndim == 3 and rhs[..., 0].size >= _MANY_COLUMNS


@dataclass(frozen=True)
class BandedCholesky:
    """The factors L of a batch of matrices A = L L'.

    Right-hand sides have the shape (..., batch, n).

    Attributes
    ----------
    band : array (batch, n, width)
        L's diagonal, and then the rest of each column divided by it. Substitution is then free
        of divisions, on each of which the next row would wait.
    """

    band: Floats

    @classmethod
    def of(cls, band: Floats, diagonal: Floats) -> BandedCholesky:
        """Factorise ``band`` with ``diagonal`` added to it."""
        total = band.copy()
        total[..., 0] += diagonal
        lower, info = lapack.dpbtrf(total.reshape(-1, total.shape[-1]).T, lower=1, overwrite_ab=1)
        if info:
            raise np.linalg.LinAlgError("a banded matrix is not positive definite")
        for below in lower[1:]:
            below /= lower[0]
        return cls(lower.T.reshape(total.shape))

    @cached_property
    def _diagonal(self) -> Floats:
        return self.band[..., 0].copy()

    @cached_property
    def _by_row(self) -> Floats:
        """The band with the batch as its last axis, (n, width, batch)."""
        return self.band.transpose(1, 2, 0).copy()

    def _substitute(self, values: Floats, backward: bool) -> Floats:
        """Divide by the factor with a unit diagonal, or ``backward`` by its transpose."""
        batch, n, width = self.band.shape
        columns, packed = values.reshape(-1, batch * n).T, self.band.reshape(-1, width).T
        solution: Floats = lapack.dtbtrs(packed, columns, "L", "T" if backward else "N", "U")[0]
        return solution.T.reshape(values.shape)

    def _substitute_together(self, rows: list[Floats], backward: bool) -> None:
        """Do so in place, in all the columns at once. LAPACK takes one at a time."""
        n, width, batch = self._by_row.shape
        slopes = list(self._by_row.reshape(-1, batch))
        steps = [(i, k) for i in range(n) for k in range(1, min(width, n - i))]
        for i, k in reversed(steps) if backward else steps:
            source, target = (i + k, i) if backward else (i, i + k)
            rows[target] -= slopes[i * width + k] * rows[source]

    def colour(self, noise: Floats) -> Floats:
        """Return L'⁻¹ noise, which turns standard normals into draws from N(0, A⁻¹)."""
        if not _is_many(noise):
            return self._substitute(noise / self._diagonal, backward=True)
        rows = np.divide(noise.transpose(2, 0, 1), self._by_row[:, :1], order="C")
        self._substitute_together(list(rows), backward=True)
        return rows.transpose(1, 2, 0)

    def whiten(self, rhs: Floats, overwrite: bool = False) -> Floats:
        """Return L⁻¹ rhs. With ``overwrite``, it may use the memory of ``rhs``."""
        if not _is_many(rhs):
            return self._substitute(rhs, backward=False) / self._diagonal
        rows = np.array(rhs.transpose(2, 0, 1), order="C", copy=None if overwrite else True)
        self._substitute_together(list(rows), backward=False)
        rows *= 1 / self._by_row[:, :1]
        return rows.transpose(1, 2, 0)

    def solve(self, rhs: Floats) -> Floats:
        """Return A⁻¹ rhs."""
        return self.colour(self.whiten(rhs))

    def log_determinant(self) -> Floats:
        """Return log det A."""
        total: Floats = 2 * np.log(self._diagonal).sum(axis=-1)
        return total

    def inverse_diagonal(self) -> Floats:
        """Return diag(A⁻¹); for a batch in linear time, by Takahashi's recursion."""
        batch, n, width = self.band.shape
        if width == 1:
            return self._diagonal**-2.0
        if batch == 1:
            # One call to LAPACK beats a loop in Python.
            return (self.colour(np.eye(n)[:, None]) ** 2).sum(axis=0)
        slopes, variance = -self._by_row[:, 1:], 1 / self._by_row[:, 0] ** 2
        # Entry (i, j) of A⁻¹ is at [i, j - i + width - 1], on both sides of the diagonal.
        inverse = np.zeros((n + width, 2 * width - 1, batch))
        row, column, member = inverse.strides
        windows = as_strided(
            inverse[:, width - 1 :], (n, width, width, batch), (row, row - column, column, member)
        )
        for window, slope, own in zip(windows[::-1], slopes[::-1], variance[::-1], strict=True):
            window[0, 1:] = window[1:, 0] = across = np.add.reduce(window[1:, 1:] * slope, axis=1)
            own += np.add.reduce(across * slope)
            window[0, 0] = own
        return np.ascontiguousarray(variance.T)

    def take(self, rows: Ints) -> BandedCholesky:
        """Return the given members of the batch."""
        return BandedCholesky(self.band[rows])

"""Gaussian priors on a grid of years by ages, and their banded algebra.

Laid out row by row, a grid's precision has a band a few rows wide. The rows are taken along
whichever axis makes it the narrower.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from bayesgrad._typing import Floats


def difference_matrix(size: int, order: int) -> Any:
    """Return the sparse matrix that takes differences of that order; order 0 is the identity."""
    stencil = [float((-1) ** (order - k) * comb(order, k)) for k in range(order + 1)]
    return sparse.diags_array(stencil, offsets=range(order + 1), shape=(size - order, size)).tocsr()


@dataclass(frozen=True, eq=False)
class Contrasts:
    """A sparse banded matrix R, whose rows are what a prior holds near zero along one axis."""

    matrix: Any

    @cached_property
    def transposed(self) -> Any:
        """R'."""
        return self.matrix.T.tocsr()

    @cached_property
    def diagonals(self) -> dict[int, Floats]:
        """For each offset k within the band, (R'R)[i + k, i] at every i; 0 past the edge."""
        square = (self.transposed @ self.matrix).todia()
        width = int(np.abs(square.offsets).max())
        return {
            k: np.pad(square.diagonal(k), (max(-k, 0), max(k, 0))) for k in range(-width, width + 1)
        }


@dataclass(frozen=True)
class GridPrior:
    """log p(η) = (log_determinant - Σ h |R η S'|² - Σ anchor (η - anchor_mean)²) / 2.

    Each of ``terms`` is (h, R along the first axis, S along the second).
    """

    terms: tuple[tuple[float, Contrasts, Contrasts], ...]
    log_determinant: float
    anchor: Floats | float = 0.0
    anchor_mean: Floats | float = 0.0

    def expand(self, eta: Floats) -> tuple[float, Floats]:
        """Return minus the log density, without its constant, and the gradient of that."""
        slope = self.anchor * (eta - self.anchor_mean)
        energy = float((slope * (eta - self.anchor_mean)).sum())
        # Differencing first keeps the rounding error in proportion to the roughness, not to h.
        for h, rows, columns in self.terms:
            rough = columns.matrix @ (rows.matrix @ eta).T
            energy += h * float((rough * rough).sum())
            slope += h * (rows.transposed @ (columns.transposed @ rough).T)
        return energy / 2, slope

    def factor(self, weight: Floats) -> GridCholesky:
        """Factorise the prior's precision with the data's weights added."""
        reach = [(max(r.diagonals), max(c.diagonals)) for _, r, c in self.terms]
        by_rows = max(i * weight.shape[1] + j for i, j in reach)
        by_columns = max(j * weight.shape[0] + i for i, j in reach)
        flipped, width = by_columns < by_rows, min(by_rows, by_columns)
        diagonal = (weight + self.anchor).T if flipped else weight + self.anchor
        # Ones pad the matrix to whole blocks as wide as the band.
        band = np.zeros((-(-weight.size // width) * width, width + 1))
        band[weight.size :, 0] = 1
        cells = band[: weight.size].reshape(*diagonal.shape, -1)
        cells[..., 0] = diagonal
        for h, *axes in self.terms:
            outer, inner = reversed(axes) if flipped else axes
            for i, down in outer.diagonals.items():
                for j, across in inner.diagonals.items():
                    if i > 0 or (i == 0 and j >= 0):
                        cells[..., i * cells.shape[1] + j] += np.outer(h * down, across)
        lower, info = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        if info:
            raise np.linalg.LinAlgError("the surface's precision is not positive definite")
        return GridCholesky(lower, diagonal.shape, flipped)


@dataclass(frozen=True)
class GridCholesky:
    """The factor L of A = L L', in LAPACK's band storage, for a grid laid out as ``shape``."""

    lower: Floats
    shape: tuple[int, ...]
    flipped: bool

    def _grid(self, values: Floats) -> Floats:
        """Return values (cell, ...) as (..., year, age)."""
        cells = values[: self.shape[0] * self.shape[1]].reshape(*self.shape, *values.shape[1:])
        return np.moveaxis(cells, (0, 1), (-1, -2) if self.flipped else (-2, -1))

    def _block(self, row: int, column: int) -> Floats:
        """Return a square block of L, uncopied. Only its triangle within the band is L's."""
        width = len(self.lower) - 1
        start = width * (row + column * width)
        flat = self.lower.T.reshape(-1)
        return flat[start : start + width * width].reshape(width, width).T

    def solve(self, rhs: Floats) -> Floats:
        """Return A⁻¹ rhs."""
        padded = np.zeros(self.lower.shape[1])
        padded[: rhs.size] = (rhs.T if self.flipped else rhs).ravel()
        return self._grid(lapack.dpbtrs(self.lower, padded, lower=1, overwrite_b=1)[0])

    def log_determinant(self) -> float:
        """Return log det A."""
        return float(2 * np.log(self.lower[0]).sum())

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return draws (count, year, age) from N(0, A⁻¹), by solving L' x = z a block at a time."""
        width = len(self.lower) - 1
        x = rng.standard_normal((self.lower.shape[1] // width, width, count))
        for k in reversed(range(len(x))):
            if k + 1 < len(x):
                x[k] -= blas.dtrmm(1.0, self._block(k + 1, k), x[k + 1].T, side=1).T
            x[k] = blas.dtrsm(1.0, self._block(k, k), x[k].T, side=1, lower=1).T
        return self._grid(x.reshape(-1, count))

    def variance(self) -> Floats:
        """Return diag(A⁻¹), by Takahashi's recursion on the blocks."""
        width = len(self.lower) - 1
        found = np.empty((self.lower.shape[1] // width, width))
        covariance = np.zeros((width, width))
        for k in reversed(range(len(found))):
            inverse = np.tril(lapack.dtrtri(self._block(k, k), lower=1)[0])
            own = inverse.T @ inverse
            if k + 1 < len(found):
                carried = blas.dtrmm(1.0, self._block(k + 1, k), inverse)
                own += carried.T @ covariance @ carried
            found[k], covariance = own.diagonal(), own
        return self._grid(found.ravel())

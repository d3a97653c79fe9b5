"""Batches of precision matrices that are banded in each table, with a border that all share.

The coefficients are each table's own, followed by the shared ones. Their precision is
[[A, C], [C', D]] with A banded, so the border is eliminated through D - C' A⁻¹ C.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesgrad._random import normals
from bayesgrad._typing import Floats, Ints
from bayesgrad.inference.gaussian.solvers._banded import (
    BandedCholesky,
    differences,
    penalty_band,
    penalty_product,
)

_MANY_MATRICES = 6


@dataclass(frozen=True, eq=False)
class Design:
    """The curve as a linear function of the coefficients. Its cells are tables laid end to end.

    Attributes
    ----------
    offset : array (cell,)
    own : array (table, age, coefficient), or (cell,), or None
        Each table's own shapes. With a coefficient for each cell, they are its factor, or None.
    shared : array (coefficient, cell)
    """

    offset: Floats
    own: Floats | None
    shared: Floats
    tables: int = 1

    @cached_property
    def dense(self) -> Floats | None:
        """The own shapes, unless there is a coefficient for each cell."""
        return self.own if self.own is not None and self.own.ndim == 3 else None

    @cached_property
    def own_size(self) -> int:
        """The number of coefficients that are not shared."""
        return self.offset.size if self.dense is None else self.tables * self.dense.shape[-1]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.own_size + len(self.shared)

    def _each_table(self, values: Floats, matrices: Floats) -> Floats:
        rows = values.reshape(-1, self.tables, matrices.shape[1]).swapaxes(0, 1)
        return (rows @ matrices).swapaxes(0, 1).reshape(*values.shape[:-1], -1)

    def own_curve(self, own: Floats) -> Floats:
        """Return what the own coefficients add to each cell."""
        if self.dense is not None:
            return self._each_table(own, self.dense.swapaxes(1, 2))
        return own if self.own is None else own * self.own

    def own_force(self, force: Floats) -> Floats:
        """Return the force on the own coefficients, given that on each cell."""
        return self.own_curve(force) if self.dense is None else self._each_table(force, self.dense)

    def change(self, coefficients: Floats) -> Floats:
        """Return what the coefficients add to the offset."""
        own = self.own_curve(coefficients[..., : self.own_size])
        return own + coefficients[..., self.own_size :] @ self.shared if self.shared.size else own

    def matrix(self) -> Any:
        """Return what each coefficient adds to each cell, as a sparse matrix."""
        if self.dense is None:
            own = sparse.diags_array(self.own_curve(np.ones(self.own_size)))
        else:
            own = sparse.block_diag([sparse.csr_array(shapes.T) for shapes in self.dense])
        return sparse.csr_array(sparse.vstack([own, sparse.csr_array(self.shared)]))

    def force(self, on_cells: Floats) -> Floats:
        """Return the force, such as a gradient, on every coefficient."""
        return np.concatenate([self.own_force(on_cells), on_cells @ self.shared.T], axis=-1)

    @cached_property
    def _products(self) -> Floats:
        """Each shape times its neighbours within the band, (table, age, coefficient, offset)."""
        assert self.dense is not None
        touched, size = (self.dense != 0).any(axis=0), self.dense.shape[-1]
        spans = size - touched[:, ::-1].argmax(axis=1) - touched.argmax(axis=1)
        width = int(spans[touched.any(axis=1)].max(initial=1))
        padded = np.pad(self.dense, [(0, 0), (0, 0), (0, width - 1)])
        return np.stack([self.dense * padded[..., k : k + size] for k in range(width)], axis=-1)

    @property
    def width(self) -> int:
        """The number of diagonals that the data's weights fill."""
        return 1 if self.dense is None else self._products.shape[-1]

    def factor_own(self, prior_band: Floats, weight: Floats) -> BandedCholesky:
        """Factorise A, given the prior's band and each cell's weight."""
        if self.dense is None:
            return BandedCholesky.of(prior_band, self.own_force(self.own_force(weight)))
        products = self._products.reshape(*self.dense.shape[:2], -1)
        band = prior_band.copy()
        band[..., : self.width] += self._each_table(weight, products).reshape(
            len(band), -1, self.width
        )
        return BandedCholesky.of(band, np.zeros(1))

    def own_variance(self, factor: BandedCholesky) -> Floats:
        """Return the variance of each cell, given the shared coefficients."""
        if self.dense is None:
            return self.own_curve(self.own_curve(factor.inverse_diagonal()))
        # The tables are independent, so one right-hand side serves an age in all of them.
        ages = self.dense.swapaxes(0, 1).reshape(-1, 1, self.own_size)
        white = factor.whiten(ages.repeat(len(factor.band), axis=1))
        by_age = (white * white).reshape(*white.shape[:2], self.tables, -1).sum(axis=-1)
        return by_age.transpose(1, 2, 0).reshape(len(factor.band), -1)


class Differences(NamedTuple):
    """Σ weight (Δ^order x)² over a run of coefficients. The weight is (batch, difference)."""

    where: slice
    order: int
    weight: Floats


@dataclass(frozen=True)
class Prior:
    """A batch of normal priors about zero: a precision for each coefficient, and differences."""

    direct: Floats
    penalties: tuple[Differences, ...]
    log_determinant: Floats

    def take(self, rows: Ints | slice) -> Prior:
        """Return the given members of the batch."""
        penalties = tuple(x._replace(weight=x.weight[rows]) for x in self.penalties)
        return Prior(self.direct[rows], penalties, self.log_determinant[rows])

    def energy(self, coefficients: Floats) -> Floats:
        """Return minus the log density, without its normalising constant."""
        total = np.einsum("...i,...i->...", self.direct * coefficients, coefficients)
        for where, order, weight in self.penalties:
            rough = differences(coefficients[..., where], order)
            total += np.einsum("...i,...i->...", weight * rough, rough)
        return total / 2

    def pull(self, coefficients: Floats) -> Floats:
        """Return the gradient of the energy."""
        pull = self.direct * coefficients
        for where, order, weight in self.penalties:
            pull[..., where] += penalty_product(weight, coefficients[..., where], order)
        return pull

    def matrices(self, design: Design) -> tuple[Floats, Floats]:
        """Return the precision: a band over the own coefficients, and in full over the shared."""
        width = max([design.width, *(x.order + 1 for x in self.penalties)])
        band = np.zeros((*self.direct.shape, width))
        band[..., 0] = self.direct
        for where, order, weight in self.penalties:
            band[:, where, : order + 1] += penalty_band(weight, order)
        shared, size = band[:, design.own_size :], len(design.shared)
        corner = np.zeros((len(band), size, size))
        for k in range(min(width, size)):
            at = np.arange(size - k)
            corner[:, at + k, at] = corner[:, at, at + k] = shared[:, : size - k, k]
        return band[:, : design.own_size], corner


@dataclass(frozen=True)
class Precision:
    """A batch of factorised posterior precisions.

    The Cholesky factor of [[A, C], [C', D]] is [[L, 0], [G', R]].

    Attributes
    ----------
    own : BandedCholesky
        L.
    border : array (batch, own, shared)
        G = L⁻¹ C.
    corner : array (batch, shared, shared)
        R⁻¹, where R R' = D - G' G.
    """

    design: Design
    own: BandedCholesky
    border: Floats
    corner: Floats
    log_determinant: Floats

    @classmethod
    def of(cls, design: Design, prior: tuple[Floats, Floats], weight: Floats) -> Precision:
        """Factorise the prior's ``matrices`` plus the data's weights (batch, cell)."""
        band, corner = prior
        own = design.factor_own(band, weight)
        batch, (shared, cells) = len(weight), design.shared.shape
        if not shared:
            border: Floats = np.zeros((batch, design.own_size, 0))
            return cls(design, own, border, corner, own.log_determinant())
        # The batch comes last in memory, as substitution in many columns at once needs it.
        weighted = np.multiply(design.shared.T[..., None], weight.T.copy()[:, None], order="C")
        of_data = (design.shared @ weighted.reshape(cells, -1)).reshape(shared, shared, batch)
        crossed = design.own_force(weighted.transpose(1, 2, 0))
        border = _as_matrices(own.whiten(crossed, overwrite=True))
        lower = np.linalg.cholesky(corner + of_data.T - border.swapaxes(1, 2) @ border)
        log_determinant = 2 * np.log(np.einsum("jkk->jk", lower)).sum(axis=1)
        log_determinant += own.log_determinant()
        return cls(design, own, border, _invert_lower(lower), log_determinant)

    def _colour(self, own: Floats, shared: Floats) -> Floats:
        """Divide (each, batch, own) and (batch, each, shared) by the factor's transpose."""
        if not shared.size:
            return np.ascontiguousarray(self.own.colour(own))
        shared = shared @ self.corner
        own = self.own.colour(own - (shared @ self.border.swapaxes(1, 2)).swapaxes(0, 1))
        return np.concatenate([own, shared.swapaxes(0, 1)], axis=-1)

    def solve(self, force: Floats) -> Floats:
        """Return the change in the coefficients under a force on them."""
        own = self.own.whiten(force[:, : self.design.own_size])
        shared = force[:, None, self.design.own_size :]
        if shared.size:
            shared = (shared - own[:, None] @ self.border) @ self.corner.swapaxes(1, 2)
        return self._colour(own[None], shared)[0]

    def variance(self) -> Floats:
        """Return the variance of the curve in each cell."""
        design = self.design
        variance = design.own_variance(self.own)
        if self.border.size:
            # What is left of each shared shape once the own ones have absorbed all that they can.
            absorbed = design.own_curve(self.own.colour(self.border.transpose(2, 0, 1)))
            left = _as_matrices(absorbed) - design.shared.T
            shapes = left @ self.corner.swapaxes(1, 2)
            variance += np.einsum("jck,jck->jc", shapes, shapes)
        return variance

    def take(self, rows: Ints) -> Precision:
        """Return the given members of the batch."""
        return Precision(
            self.design,
            self.own.take(rows),
            self.border[rows],
            self.corner[rows],
            self.log_determinant[rows],
        )

    def draw(self, each: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return centred draws (each, batch, coefficient), and their log density."""
        batch, own_size, shared_size = self.border.shape
        own = normals(rng, each, batch, own_size)
        shared = rng.standard_normal((batch, each, shared_size))
        length = np.einsum("mji,mji->mj", own, own) + np.einsum("jmk,jmk->mj", shared, shared)
        return self._colour(own, shared), (self.log_determinant - length) / 2


def _as_matrices(columns: Floats) -> Floats:
    """Return (column, batch, row) as (batch, row, column), in a layout that BLAS takes."""
    return np.ascontiguousarray(columns.T).swapaxes(0, 1)


def _invert_lower(lower: Floats) -> Floats:
    """Return the inverses of a batch of lower triangular matrices."""
    batch, size, _ = lower.shape
    if batch < _MANY_MATRICES * size:
        return np.linalg.inv(lower)
    # NumPy knows nothing of triangles, and takes the matrices one at a time.
    factor = lower.transpose(1, 2, 0).copy()
    inverse = np.zeros_like(factor)
    for row in range(size):
        inverse[row, :row] = -np.einsum("kj,kij->ij", factor[row, :row], inverse[:row, :row])
        inverse[row, row] = 1
        inverse[row] /= factor[row, row]
    return inverse.transpose(2, 0, 1).copy()

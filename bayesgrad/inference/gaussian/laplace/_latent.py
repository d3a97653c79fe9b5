"""A sum of terms as the bordered solver takes it: one vector of coefficients, and a design.

Where the likelihood does not see the sum itself, as with groups of ages, the design is that of
the curve made linear about a pilot. Importance weights later restore the exact likelihood.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.deaths._families import Counts, Likelihood, Overdispersed
from bayesgrad.inference.deaths._outliers import Contaminated
from bayesgrad.inference.gaussian._additive import Additive, batched
from bayesgrad.inference.gaussian._part import Part
from bayesgrad.inference.gaussian._term import EACH_TABLE, Scales
from bayesgrad.inference.gaussian.solvers._bordered import Design, Differences, Prior

_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Latent:
    """The model, and the coefficients about which it is made linear; by default their mean.

    With ``of_sum``, the design is that of the sum itself, whatever the likelihood sees.
    """

    model: Additive
    pilot: Floats | None = None
    of_sum: bool = False

    @cached_property
    def own_parts(self) -> list[Part]:
        """The parts of which each table has its own copy."""
        return [part for part in self.model.parts if part.term.by == EACH_TABLE]

    @cached_property
    def positions(self) -> list[Ints]:
        """For each part, where its coefficients (copy, size) lie in the vector."""
        width = sum(part.size for part in self.own_parts)
        own, shared, positions = 0, width * len(self.model.block.tables), []
        for part in self.model.parts:
            copy, within = np.arange(part.copies)[:, None], np.arange(part.size)
            if part in self.own_parts:
                positions.append(own + width * copy + within)
                own += part.size
            else:
                positions.append(shared + part.size * copy + within)
                shared += part.size * part.copies
        return positions

    def split(self, coefficients: Floats) -> list[Floats]:
        """Return each part's coefficients, (..., copy, size)."""
        return [
            coefficients[..., None, at[0, 0] : at[0, -1] + 1]
            if len(at) == 1
            else coefficients[..., at]
            for at in self.positions
        ]

    @cached_property
    def _ages(self) -> Ints | slice:
        """The ages that are among the design's cells. Groups have one each."""
        if self.of_sum or self.model.observed.pool is None:
            return slice(None)
        return np.flatnonzero(self.model.block.exposure.any(axis=0))

    def cells(self, values: np.ndarray) -> np.ndarray:
        """Return values (..., table, age) over the design's cells."""
        return values[..., self._ages].reshape(*values.shape[:-2], -1)

    def seen(self, total: Floats) -> Floats:
        """Return the curve that the likelihood sees, (..., table, age), given the terms' sum."""
        return self.model.observed.pooled(self.model.curve(total))

    def exact_curve(self, coefficients: Floats) -> Floats:
        """Return the curve in each cell, with nothing made linear."""
        return self.cells(self.seen(self.model.total(self.split(coefficients))))

    def _linearised(self) -> tuple[Floats, Callable[[Floats], Floats], Floats | None]:
        """Return the offset; what a change in the sum does to the curve; any factor by cell."""
        model = self.model
        if self.of_sum or model.linear:
            return model.offset, lambda change: change, None
        total = model.offset if self.pilot is None else model.total(self.split(self.pilot))
        if model.observed.pool is None and not callable(model.link):
            factor = (self.seen(total + _STEP) - self.seen(total - _STEP)) / (2 * _STEP)
            return self.seen(total) + factor * (model.offset - total), lambda x: factor * x, factor
        steps = _STEP * np.eye(total.shape[1])[:, None]
        slope = (self.seen(total + steps) - self.seen(total - steps)).swapaxes(0, 1) / (2 * _STEP)

        def respond(change: Floats) -> Floats:
            return (change.swapaxes(0, 1) @ slope).swapaxes(0, 1)

        return self.seen(total) + respond((model.offset - total)[None])[0], respond, None

    @cached_property
    def design(self) -> Design:
        """The design."""
        model, grid = self.model, self.model.block.deaths.shape
        offset, respond, factor = self._linearised()

        def shapes(part: Part) -> Floats:
            """Return the curve of each coefficient, (coefficient, table, age)."""
            units = np.eye(part.size)[:, None]
            if part not in self.own_parts:
                units = np.eye(part.copies * part.size).reshape(-1, part.copies, part.size)
            return respond(np.broadcast_to(part.curve(units), (len(units), *grid)))

        shared = [shapes(part) for part in model.parts if part not in self.own_parts]
        border = self.cells(np.concatenate(shared)) if shared else np.zeros((0, 0))
        offset = self.cells(offset)
        if not self.own_parts:
            return Design(offset, border.T[None], np.zeros((0, offset.size)))
        border = border.reshape(len(border), offset.size)
        by_age = len(self.own_parts) == 1 and self.own_parts[0].design is None
        if by_age and (self.of_sum or model.linear or factor is not None):
            return Design(offset, None if factor is None else factor.ravel(), border, grid[0])
        own = np.concatenate(list(map(shapes, self.own_parts)))[..., self._ages]
        return Design(offset, np.ascontiguousarray(own.transpose(1, 2, 0)), border, grid[0])

    @cached_property
    def counts(self) -> Counts:
        """The deaths and exposure of each cell."""
        counts = self.model.observed.counts
        return type(counts)(self.cells(counts.deaths), self.cells(counts.exposure))

    @cached_property
    def outlier_share(self) -> Floats | None:
        """Each cell's prior probability of being an outlier."""
        share = self.model.observed.outlier_share
        return None if share is None else self.cells(share)

    def likelihood(self, scales: Scales, outlying: Bools) -> Likelihood:
        """Return the likelihood given scales (batch,) and the sets of outliers (batch, cell)."""
        if self.model.observed.dispersion is None:
            return self.counts
        shape = self.model.observed.shape(scales[DISPERSION])
        shape = shape[:, 0] if shape.shape[1:] == (1, 1) else self.cells(shape)
        if self.outlier_share is None:
            return Overdispersed(self.counts, shape)
        return Contaminated(self.counts, shape, outlying)

    def prior(self, scales: Scales, batch: int) -> Prior:
        """Return the prior of the coefficients, given scales (batch,)."""
        scales = batched(scales)
        direct = np.zeros((batch, self.design.size))
        penalties, log_determinant = [], np.zeros((batch, 1, 1))
        for part, at in zip(self.model.parts, self.positions, strict=True):
            log_determinant += part.log_determinant(scales)
            for order, weight, profile, _ in part.penalties(scales):
                if not order:
                    direct[:, at] += weight * profile
                elif part.size > order:
                    # One run covers all the copies, with no weight on differences between them.
                    first, last = at[0, 0], at[-1, -1] + 1
                    run = np.zeros((batch, last - first - order))
                    run[:, at[:, :-order] - first] = weight * profile
                    penalties.append(Differences(slice(first, last), order, run))
        return Prior(direct, tuple(penalties), log_determinant[:, 0, 0])

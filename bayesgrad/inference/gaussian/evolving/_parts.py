"""Lay the terms out as coefficients that are N(0, 1) a priori, and keep those the data can move.

A smooth term has many coefficients of which the data say next to nothing. Leaving them at their
prior makes the rest few enough for dense algebra.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference.gaussian._term import Scales
from bayesgrad.inference.gaussian.evolving._term import Evolving, Populations

LEAST_INFORMATION = 0.1
"""A coefficient is fitted if the data's precision for it passes this share of its prior's."""


@dataclass(frozen=True, eq=False)
class Part:
    """One copy of a term. A coefficient multiplies one of its paths and one of its shapes.

    Attributes
    ----------
    members : array
        The populations that share it.
    paths, shapes, clock : array
        As the term gives them.
    fitted : pair of arrays
        The path and the shape of each coefficient that is fitted.
    """

    term: Evolving
    members: Ints
    paths: Floats
    shapes: Floats
    clock: Ints
    fitted: tuple[Ints, ...] = (np.empty(0, int), np.empty(0, int))

    @property
    def size(self) -> int:
        """The number of coefficients that are fitted."""
        return self.fitted[0].size

    def information(self, weight: Floats) -> Floats:
        """Return the data's precision for each coefficient (path, shape), at an sd of 1."""
        total = weight[self.members].sum(axis=0)
        by_time = np.zeros((len(self.paths), len(self.shapes)))
        by_time[self.clock[: len(total)], np.arange(len(self.shapes))] = total
        return (self.paths**2).T @ by_time @ self.shapes**2

    def columns(self, years: int) -> Floats:
        """Return what each fitted coefficient adds to each cell, (year, age, coefficient)."""
        path, shape = self.fitted
        return self.paths[:, path][self.clock[:years]] * self.shapes[:, shape]

    def draw(self, fitted: Floats, sd: Floats, rng: np.random.Generator | None) -> Floats:
        """Return each shape's size (draw, time, shape), given draws of the fitted coefficients.

        The others come from their prior, or are zero without ``rng``.
        """
        sizes = np.zeros((self.paths.shape[1], len(fitted), self.shapes.shape[1]))
        if rng is not None:
            rng.standard_normal(out=sizes)
            sizes *= sd[:, None]
        path, shape = self.fitted
        sizes[path, :, shape] = fitted.T
        return np.tensordot(self.paths, sizes, 1).swapaxes(0, 1)

    def surface(self, sizes: Floats) -> Floats:
        """Return the term (draw, year, age), given its shapes' sizes."""
        if self.clock.shape[1] == 1:
            return np.tensordot(sizes, self.shapes, (2, 1))
        each = (sizes[:, self.clock, at] * shape for at, shape in enumerate(self.shapes.T))
        return sum(each, np.zeros(()))


def parts_of(term: Evolving, populations: Populations) -> list[Part]:
    """Return each copy of a term, with none of its coefficients fitted yet."""
    paths, clock = term.paths(populations), term.clock(populations)
    shapes = term.design(populations.block)
    assert shapes is not None
    past = paths[: clock[: populations.past].max() + 1]
    if (np.count_nonzero(past, axis=1) > 1).any():
        # Turned, the paths are the same process, and the past depends mostly on a few of them.
        paths = paths @ np.linalg.svd(past)[2].T
        # Their signs are arbitrary, and would make seeded draws differ by machine.
        paths *= np.where(np.cos(np.arange(len(paths))) @ paths < 0, -1, 1)
    return [Part(term, members, paths, shapes, clock) for members in populations.sharing(term.by)]


def with_fitted(parts: Sequence[Part], scales: Scales, weight: Floats) -> list[Part]:
    """Return the parts, each with the coefficients that data of this weight can move."""
    chosen = []
    for part in parts:
        variance = part.term.value(part.term.sd, scales) ** 2
        informed = variance * part.information(weight) > LEAST_INFORMATION
        chosen.append(replace(part, fitted=np.nonzero(informed)))
    return chosen


def places_of(parts: Sequence[Part]) -> list[Ints]:
    """Return where each part's fitted coefficients stand among all of them."""
    ends = np.cumsum([part.size for part in parts])
    return np.split(np.arange(ends[-1]), ends[:-1])


def designs(parts: Sequence[Part], populations: Populations) -> Iterator[tuple[Ints, Floats]]:
    """Yield for each population the places of its coefficients, and their columns (cell, place)."""
    places = places_of(parts)
    for population in range(len(populations.tables)):
        own = [at for at, part in enumerate(parts) if population in part.members]
        columns = np.dstack([parts[at].columns(populations.past) for at in own])
        yield np.concatenate([places[at] for at in own]), columns.reshape(-1, columns.shape[-1])

"""A term whose shapes over age each follow a process in time, and the cells that it covers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.inference.deaths._families import Poisson
from bayesgrad.inference.gaussian._term import EACH_TABLE, Scale, Term


@dataclass(frozen=True)
class Populations:
    """A block whose tables lie ``along`` the years, seen as one surface for each population."""

    block: Block
    along: Hashable

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions that tell the populations apart."""
        return tuple(dim for dim in self.block.joined if dim != self.along)

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of those dimensions."""
        return tuple(len(self.block.coords[dim]) for dim in self.dims)

    @property
    def years(self) -> Ints:
        """Every year, past and future."""
        return self.block.coords[self.along]

    @cached_property
    def tables(self) -> Ints:
        """The position in the block of each table, (population, year)."""
        positions = np.arange(len(self.block.tables)).reshape(self.block.shape)
        by_year = np.moveaxis(positions, self.block.joined.index(self.along), -1)
        return by_year.reshape(-1, self.years.size)

    @cached_property
    def past(self) -> int:
        """The number of years up to the last in which any population has exposure."""
        exposed = self.block.exposure[self.tables].any(axis=(0, 2))
        return int(np.flatnonzero(exposed)[-1]) + 1

    @cached_property
    def counts(self) -> Poisson:
        """The deaths and exposure of those years, (population, year, age)."""
        tables = self.tables[:, : self.past]
        return Poisson(self.block.deaths[tables], self.block.exposure[tables])

    def sharing(self, by: Hashable | None) -> list[Ints]:
        """Return the populations that share each copy of a term."""
        everyone = np.arange(len(self.tables))
        if by is None:
            return [everyone]
        if by == EACH_TABLE:
            return list(everyone[:, None])
        grouped = np.moveaxis(everyone.reshape(self.shape), self.dims.index(by), 0)
        return [members.ravel() for members in grouped]


@dataclass(frozen=True, eq=False)
class Evolving(Term):
    """Each of the shapes in ``design`` has a path of its own, whose size is ``sd``.

    A subclass gives ``design``, as any term does, and ``paths`` in place of penalties. With
    ``by="table"`` each population has its own copy.
    """

    sd: Scale | float

    def paths(self, populations: Populations) -> Floats:
        """Return paths (time, path) that, with independent N(0, 1) sizes, add up to the process."""
        raise NotImplementedError

    def clock(self, populations: Populations) -> Ints:
        """Return the time that each cell reads from a path, (year, 1) or (year, age)."""
        return np.arange(populations.years.size)[:, None]

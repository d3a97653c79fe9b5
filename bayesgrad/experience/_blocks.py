"""The tables that a model fits together."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._experience import Experience, Kind
from bayesgrad.experience._tables import Table, dataset
from bayesgrad.experience._validation import describe_group


@dataclass(frozen=True)
class Block:
    """The tables that are fitted together. One table is a block of one.

    Attributes
    ----------
    tables : tuple of Table
        One for each combination of the labels in ``coords``, the last dimension varying fastest.
        They start at the same age, and may end at different ones.
    coords : dict
        The labels of each joined dimension: the years of a surface, or the groups of a hierarchy.
    """

    tables: tuple[Table, ...]
    coords: dict[Hashable, np.ndarray] = field(default_factory=dict)

    @property
    def joined(self) -> tuple[Hashable, ...]:
        """The names of the dimensions along which its tables lie."""
        return tuple(self.coords)

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the joined dimensions."""
        return tuple(len(labels) for labels in self.coords.values())

    @property
    def labels(self) -> dict[Hashable, object]:
        """The labels that all its tables share."""
        return {dim: x for dim, x in self.tables[0].labels.items() if dim not in self.coords}

    @property
    def where(self) -> str:
        """Those labels, to follow a noun in a message: " (sex=male)", or nothing."""
        return describe_group(self.labels)

    @property
    def kind(self) -> Kind:
        """The kind of exposure: ``"initial"`` or ``"central"``."""
        return self.tables[0].kind

    @cached_property
    def age(self) -> Ints:
        """The ages of its longest table."""
        return max((table.age for table in self.tables), key=len)

    @cached_property
    def deaths(self) -> Floats:
        """The deaths (table, age), which are zero past a table's last age."""
        return self._padded([table.deaths for table in self.tables])

    @cached_property
    def exposure(self) -> Floats:
        """The exposure (table, age), which is zero past a table's last age."""
        return self._padded([table.exposure for table in self.tables])

    def _padded(self, rows: list[Floats]) -> Floats:
        counts = np.zeros((len(rows), self.age.size))
        for padded, row in zip(counts, rows, strict=True):
            padded[: row.size] = row
        return counts


def split_blocks(
    data: Experience, tables: Sequence[Table], joined: Collection[Hashable] = ()
) -> list[Block]:
    """Return the data's tables, given in their order, as blocks along the ``joined`` dimensions."""
    variables = dataset(data).variables
    dims = variables["deaths"].dims[:-1]
    coords = {dim: variables[dim].values for dim in dims if dim in joined}
    members: dict[tuple[object, ...], list[Table]] = {}
    for table in tables:
        shared = tuple(table.labels[dim] for dim in dims if dim not in joined)
        members.setdefault(shared, []).append(table)
    return [Block(tuple(together), coords) for together in members.values()]

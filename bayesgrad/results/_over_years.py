"""Close the years of a surface alike, so that a cohort meets one tail and not an average."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from bayesgrad._random import generator
from bayesgrad._typing import Floats
from bayesgrad.experience._tables import Table
from bayesgrad.tails._base import hazard_of


class Years:
    """Takes the tables in order. If nothing runs ``along`` beside age, it changes none."""

    def __init__(self, along: Hashable | None, seed: int) -> None:
        self._along, self._seed = along, seed
        self._latest: dict[object, tuple[Table, Floats]] = {}

    def alike(
        self, q: Floats, table: Table, rng: np.random.Generator
    ) -> tuple[Table, np.random.Generator]:
        """Return the counts that the tail should see, and the stream that all the years share.

        A year without data is closed as the last with data was, so the tail does not jump.
        """
        if self._along not in table.labels:
            return table, rng
        group = tuple(label for dim, label in table.labels.items() if dim != self._along)
        oldest = hazard_of(q[:, -1])
        if table.exposure.any():
            self._latest[group] = table, oldest
        elif group in self._latest:
            like, then = self._latest[group]
            lent = like.open and replace(like.open, drift=oldest / then)
            table = replace(like, labels=table.labels, open=lent)
        return table, generator(self._seed, table.labels | {self._along: "tail"})

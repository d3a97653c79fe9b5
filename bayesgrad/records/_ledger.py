"""What became of each record."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, one_of, warn
from bayesgrad._typing import Bools, Floats

Invalid = Literal["raise", "drop"]
Namer = Callable[[int], str]
_OUTCOMES = ("used", "merged", "outside", "dropped")


class Ledger:
    """Gives each record one outcome and one reason: the first that is entered for it.

    Attributes
    ----------
    name : function
        What to call the record at a position.
    died : array
        Which records are deaths, as they were given.
    """

    def __init__(self, size: int, invalid: Invalid, name: Namer) -> None:
        one_of("invalid", invalid, ["raise", "drop"])
        self.name = name
        self.died: Bools = np.zeros(size, bool)
        self._invalid = invalid
        self._entry = np.zeros(size, np.int8)
        self._entries = [("used", "is in the study")]

    @property
    def used(self) -> Bools:
        """Which records have nothing entered against them."""
        return self._entry == 0

    def enter(self, which: Bools, outcome: str, reason: str) -> None:
        """Give these records an outcome, unless they have one."""
        if which.any():
            self._entry[which & self.used] = len(self._entries)
            self._entries.append((outcome, reason))

    def drop(self, faults: Iterable[tuple[Bools, str]]) -> None:
        """Drop the records that have a fault, or refuse the first of them."""
        for wrong, fault in faults:
            if not wrong.any() or not (rows := np.flatnonzero(wrong & self.used)).size:
                continue
            more = f", and the same is true of {rows.size - 1:,} more" if rows.size > 1 else ""
            if self._invalid == "raise":
                raise DataError(
                    f"{self.name(int(rows[0]))} {fault}{more}; correct that, or drop such records "
                    'with invalid="drop" or --drop-invalid'
                )
            warn(f"{self.name(int(rows[0]))} was dropped because it {fault}{more}")
            self.enter(wrong, "dropped", fault)

    def each(self) -> pd.DataFrame:
        """Return the outcome and the reason of each record, counting from 1."""
        entries = pd.DataFrame(self._entries, columns=["outcome", "reason"], dtype="category")
        index = pd.RangeIndex(1, self._entry.size + 1, name="record")
        return entries.take(self._entry).set_axis(index)

    def totals(self, amounts: Floats | None) -> pd.DataFrame:
        """Return the records, the deaths and any amounts, by outcome and reason."""
        size = len(self._entries)
        columns = {
            "records": np.bincount(self._entry, minlength=size),
            "deaths": np.bincount(self._entry[self.died], minlength=size),
        }
        if amounts is not None:
            columns["amount"] = np.bincount(self._entry, np.nan_to_num(amounts), size)
        index = pd.MultiIndex.from_tuples(self._entries, names=["outcome", "reason"])
        order = np.argsort([_OUTCOMES.index(x) for x, _ in self._entries], kind="stable")
        return pd.DataFrame(columns, index).iloc[order].query("records > 0")

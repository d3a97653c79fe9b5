"""The other columns of some records, as groups to split by or as amounts to weight by."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._bands import Bands, banded
from bayesgrad.experience._validation import as_numbers
from bayesgrad.experience._words import dimension_name
from bayesgrad.records._columns import is_money
from bayesgrad.records._ledger import Namer
from bayesgrad.records._lives import Lives, issue_ages
from bayesgrad.records._merging import Merged

ISSUE_AGE = "issue_age"


@dataclass(frozen=True)
class Columns:
    """Columns with a value for every record that was given, which answer for each life.

    Attributes
    ----------
    rows : array
        The positions of the records that count.
    lives : Lives
        Those records, or if they are ``merged`` the pieces of their lives.
    parsers : mapping
        For columns from a file, what reads each as numbers if it comes to be used so.
    not_kept : sequence of str
        The file's columns that had too many distinct values to be kept unasked.
    """

    labels: Mapping[str, pd.Series]
    name: Namer
    rows: Ints
    lives: Lives
    merged: Merged | None
    parsers: Mapping[str, Callable[[], Floats]] = field(default_factory=dict)
    not_kept: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        """The names of all the columns."""
        return list(dict.fromkeys([*self.labels, *self.parsers]))

    def _column(self, name: str, option: str) -> pd.Series:
        column = self.labels.get(name, self.labels.get(dimension_name(name)))
        if column is None:
            raise DataError(
                f"{option} names {name!r}, which is not among the attributes "
                f"({listing(self.names) or 'there are none'}); correct the name, or add that "
                "attribute (when reading a file, list it in attributes=[...])"
            )
        return column

    def numbers(self, name: str) -> Floats:
        """Return a column as numbers, for every record that was given."""
        if (parse := self.parsers.get(name, self.parsers.get(dimension_name(name)))) is not None:
            return parse()
        return as_numbers(name, self._column(name, "amount"), self.name)

    def _used_numbers(self, name: str) -> Floats:
        values = self.numbers(name)[self.rows]
        if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
            value, record = values[wrong.argmax()], int(self.rows[wrong.argmax()])
            raise DataError(
                f"{name} is {'blank' if np.isnan(value) else f'{value:g}'} for "
                f"{self.name(record)}; give a number, which may be 0"
            )
        return values

    def _added(self, values: Floats) -> tuple[Floats, Floats]:
        return (values, values) if self.merged is None else self.merged.amounts(values)

    def amounts(self, name: str) -> tuple[Floats, Floats]:
        """Return the amount that each life has at risk, and the amount that its death claims."""
        values = self._used_numbers(name)
        if not values.any():
            raise DataError(f"every {name} is 0; choose another amount")
        return self._added(values)

    def of_lives(self, name: str) -> Any:
        """Return each life's value. Money is added up, and is NaN if any part is blank."""
        if is_money(name):
            try:
                values = self.numbers(name)[self.rows]
            except DataError:
                # A heading such as "pension type" may hold words after all.
                if name not in self.labels:
                    raise
            else:
                blank = self._added(1.0 * np.isnan(values))[0] > 0
                return np.where(blank, np.nan, self._added(np.nan_to_num(values))[0])
        return self.labels[name].iloc[self.lives.rows].to_numpy()

    def _codes(self, name: str, bands: Bands, amount: str | None) -> tuple[Ints, np.ndarray]:
        """Return each life's position among a column's labels, and those."""
        if name == ISSUE_AGE and name not in self.labels:
            values: Any = issue_ages(self.lives)
        elif name in bands and (name == amount or is_money(name)):
            values = self.amounts(name)[0].round(4)
        elif name in bands or (name not in self.labels and name in self.parsers):
            values = self._used_numbers(name)
            values = values if self.merged is None else values[self.merged.source]
        else:
            values = self._column(name, "by").iloc[self.lives.rows]
        if name in bands:
            return banded(name, bands[name], values)
        codes, distinct = pd.factorize(values, sort=True)
        if (codes < 0).any():
            row = int(self.lives.rows[codes.argmin()])
            raise DataError(f"{name} is blank for {self.name(row)}; fill it in")
        return codes, np.asarray(distinct)

    def groups(
        self, names: list[str], bands: Bands, amount: str | None = None
    ) -> tuple[Ints, dict[str, Any]]:
        """Return each life's group, and the labels of each column."""
        group, labels = np.zeros(self.lives.rows.size, np.int64), {}
        for name in names:
            codes, labels[name] = self._codes(name, bands, amount)
            group = group * len(labels[name]) + codes
        return group, labels

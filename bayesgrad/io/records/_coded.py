"""A long column of few distinct values, held compactly."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad.experience._words import folded
from bayesgrad.io.sheets._labels import typed_labels
from bayesgrad.io.sheets._sheet import clean


class Coded:
    """A column as small whole numbers, with each distinct value kept once."""

    def __init__(self) -> None:
        self.labels: dict[Any, int] = {}
        self._codes: list[np.ndarray] = []

    def add(self, column: pd.Series) -> None:
        """Append rows."""
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        values = ("" if pd.isna(x) else clean(x) if isinstance(x, str) else x for x in distinct)
        self._append(values, codes)

    def _append(self, values: Iterable[Any], codes: np.ndarray) -> None:
        known = [self.labels.setdefault(value, len(self.labels)) for value in values]
        self._codes.append(np.array(known, np.min_scalar_type(-len(self.labels) - 1)).take(codes))

    @staticmethod
    def joined(parts: Sequence[Coded]) -> Coded:
        """Return the columns of several files, end to end. The first is used up."""
        whole, *others = parts
        for part in others:
            whole._append(part.labels, np.concatenate(part._codes))
        return whole

    def values(self) -> pd.Series:
        """Return it as it was read."""
        return pd.Series(
            pd.Categorical.from_codes(
                np.concatenate(self._codes), pd.Index(list(self.labels), dtype=object)
            )
        )

    def groups(self, name: str) -> pd.Series:
        """Return it with one spelling of each label, typed, and with blanks missing."""
        given = [at for at, label in enumerate(self.labels) if label != ""]
        texts = pd.Series([str(label) for label in self.labels], dtype=object).iloc[given]
        # Short codes such as "a" and "A" may be different classes; longer words are not.
        spelling: dict[str, str] = {}
        texts = texts.map(lambda x: spelling.setdefault(folded(x), x) if len(x) > 2 else x)
        codes, labels = pd.factorize(
            typed_labels(name, texts, given) if given else texts, sort=True
        )
        recode = np.full(len(self.labels), -1, np.int16 if len(labels) < 2**15 else np.int32)
        recode[given] = codes
        return pd.Series(
            pd.Categorical.from_codes(recode.take(np.concatenate(self._codes)), labels)
        )

"""Read a policy extract, however long, into compact columns."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats
from bayesgrad.experience._words import dimension_name
from bayesgrad.io._chunks import open_chunks
from bayesgrad.io._files import PathLike
from bayesgrad.io._labels import folded, typed_labels
from bayesgrad.io._open import about
from bayesgrad.io._record_columns import WORDS, record_columns, wanted
from bayesgrad.io._rows import is_footnote, is_total
from bayesgrad.io._sheet import clean
from bayesgrad.records._lives import Invalid
from bayesgrad.records._records import Records, Unit

MAX_RECORDS = 200_000_000
_MOST_LABELS = 1000


class _Coded:
    """A column as small whole numbers, with each distinct value kept once."""

    def __init__(self) -> None:
        self.labels: dict[Any, int] = {}
        self._codes: list[np.ndarray] = []

    def add(self, column: pd.Series) -> None:
        codes, found = pd.factorize(column, use_na_sentinel=False)
        values = ("" if pd.isna(x) else clean(x) if isinstance(x, str) else x for x in found)
        known = [self.labels.setdefault(value, len(self.labels)) for value in values]
        self._codes.append(np.array(known, np.min_scalar_type(-len(self.labels))).take(codes))

    def values(self) -> pd.Series:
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


def _ages(role: str, column: pd.Series, unit: Unit) -> Floats:
    if column.dtype.kind in "iuf":
        return column.to_numpy(float)
    texts = column.astype(str)
    if unit == "months" and (marked := texts.str.fullmatch(r"1[.,][0-9]{3}")).any():
        raise DataError(f"{role} on line {marked.idxmax()} has a thousands mark; remove those")
    ages = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float, copy=True)
    for at in np.flatnonzero(np.isnan(ages)):
        text = clean(texts.iloc[at]).replace(",", ".")
        if text and not re.fullmatch(r"[0-9]+(\.[0-9]*)?", text):
            raise DataError(
                f"{role} on line {column.index[at]} is {text!r}, which is not an age; correct it, "
                "or if these are dates name the column of birth"
            )
        ages[at] = float(text or "nan")
    return ages


def _without_remarks(frame: pd.DataFrame, header: list[str], at: int) -> pd.DataFrame:
    """Drop blank rows, notes, totals and repeated headers: all lack an entry in column ``at``."""
    if frame[at].dtype != object:
        return frame
    codes, labels = pd.factorize(frame[at].to_numpy())
    doubtful = np.array(
        [not any(map(str.isdigit, str(x))) or is_footnote([str(x)]) for x in labels] + [True]
    )
    remarks = []
    for line, *row in frame[doubtful[codes]].itertuples():
        cells = [clean(str(cell)) for cell in row]
        if (
            not any(cells)
            or cells == header
            or is_footnote(cells)
            or is_total(cells[:1] + cells[at : at + 1])
        ):
            remarks.append(line)
    return frame.drop(index=remarks) if remarks else frame


def read_records(
    path: PathLike,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    *,
    attributes: Sequence[str] | None = None,
    start: Any = None,
    end: Any = None,
    dayfirst: bool | None = None,
    death: Any = None,
    unit: Unit = "years",
    invalid: Invalid = "raise",
) -> Records:
    """Read one life a row from delimited text, xlsx or Parquet, a piece at a time.

    ``attributes`` names the columns to keep for splits; by default, all that have at most 1,000
    distinct values. The other arguments are those of ``Records.from_frame``.

    Examples
    --------
    >>> _ = Path("lives.csv").write_text("Birth;Entry;Exit;Died\\n31/1/1950;1/2/2010;5/6/2014;yes")
    >>> bg.read_records("lives.csv")
    Records of 1 life, with 1 death
    """
    words = WORDS.naming(columns)

    def score(header: list[str]) -> float:
        found = wanted(header, words)
        return sum(map(bool, found.values())) / len(found)

    with about(path):
        chunks = open_chunks(path, score, sheet)
        header = chunks.header
        roles, others = record_columns(header, columns)
        spare = list(others)
        if attributes is not None:
            names = [attributes] if isinstance(attributes, str) else attributes
            if absent := [name for name in names if dimension_name(name) not in others]:
                raise DataError(f"there is no attribute {absent[0]!r}; there are {listing(others)}")
            others = {name: others[dimension_name(name)] for name in names}
        ages: dict[str, list[Floats]] = (
            {} if "birth" in roles else {r: [] for r in roles if r != "died"}
        )
        coded = {role: _Coded() for role in roles if role not in ages}
        kept, lines, count = {name: _Coded() for name in others}, [], 0
        for frame in chunks.frames:
            frame = _without_remarks(frame, header, next(iter(roles.values())))
            if (count := count + len(frame)) > MAX_RECORDS:
                raise DataError(f"it is over the limit of {MAX_RECORDS:,} records; split it")
            lines.append(frame.index.to_numpy(np.int32))
            for role, parts in ages.items():
                parts.append(_ages(role, frame[roles[role]], unit))
            for role, column in coded.items():
                column.add(frame[roles[role]])
            for name in list(kept):
                if attributes is None and frame[others[name]].nunique() > _MOST_LABELS:
                    del kept[name]
                else:
                    kept[name].add(frame[others[name]])
        if not count:
            raise DataError("there are no rows below the header; add one for each life")
        line = np.concatenate(lines)
        records = object.__new__(Records)._build(
            {role: np.concatenate(parts) for role, parts in ages.items()}
            | {role: coded.pop(role).values() for role in list(coded)},
            {name: column.groups(name) for name, column in kept.items()},
            lambda row: f"record {row + 1} (line {line[row]})",
            start=start,
            end=end,
            dayfirst=dayfirst,
            death=death,
            unit=unit,
            invalid=invalid,
        )
    found = listing((f"{role} from {header[at]!r}" for role, at in roles.items()), None)
    left_out = f"; {count - len(records):,} records dropped or outside the study" * (
        count > len(records)
    )
    left_out += f"; other columns: {listing(spare)}" * bool(spare)
    records._reading = f"{Path(path).name}: {chunks.source}; {found}{left_out}"
    return records

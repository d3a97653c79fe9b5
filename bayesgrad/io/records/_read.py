"""Read a policy extract, however long, into compact columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, check_memory, listing, one_of
from bayesgrad._files import PathLike
from bayesgrad._typing import Floats, Ints
from bayesgrad._workers._run import Workers
from bayesgrad._workers._task import repeat_warnings
from bayesgrad.experience._words import dimension_name, is_missing, key
from bayesgrad.io.records._coded import Coded
from bayesgrad.io.records._money import as_amounts, hashed_ids, plain_or_text
from bayesgrad.io.records._partitions import Partition, partitions
from bayesgrad.io.sheets._chunks import open_chunks
from bayesgrad.io.sheets._open import about
from bayesgrad.io.sheets._rows import is_footnote, is_total
from bayesgrad.io.sheets._sheet import HEADER_WITHIN, clean
from bayesgrad.records._columns import (
    WORDS,
    has_dates,
    id_heading,
    is_money,
    record_columns,
    wanted,
)
from bayesgrad.records._ledger import Invalid
from bayesgrad.records._lives import Unit
from bayesgrad.records._records import Records, from_columns

MAX_RECORDS = 200_000_000
_MOST_LABELS = 1000
_BYTES_A_RECORD = 60


def _ages(role: str, column: pd.Series, unit: Unit) -> Floats:
    if column.dtype.kind in "iuf":
        return column.to_numpy(float)
    texts = column.astype(str)
    if unit == "months" and (marked := texts.str.fullmatch(r"1[.,][0-9]{3}")).any():
        raise DataError(
            f"{role} on line {marked.idxmax()} has a thousands separator; remove the separators"
        )
    ages = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float, copy=True)
    for at in np.flatnonzero(np.isnan(ages)):
        text = clean(texts.iloc[at]).replace(",", ".")
        text = "" if is_missing(text) else text
        if text and not re.fullmatch(r"[0-9]+(\.[0-9]*)?", text):
            raise DataError(
                f"{role} on line {column.index[at]} is {text!r}, which is not an age; correct it, "
                "or if these are dates, name the column that holds the date of birth"
            )
        ages[at] = float(text or "nan")
    return ages


def _may_be_remark(text: str) -> bool:
    if text[:1].isdigit():
        return False
    return text[:1] == "(" or not any(map(str.isdigit, text)) or is_footnote([text])


def _without_remarks(frame: pd.DataFrame, header: list[str], times: list[int]) -> pd.DataFrame:
    """Drop blank rows, units, notes, totals and repeated headers: all lack the first time."""
    at = times[0]
    if frame[at].dtype != object:
        return frame
    codes, labels = pd.factorize(frame[at].to_numpy())
    doubtful = np.array([*map(_may_be_remark, map(str, labels)), True])
    remarks = []
    for line, *row in frame[doubtful[codes]].itertuples():
        cells = [clean(str(cell)) for cell in row]
        # Under a date, units are words or a dash; a record's missing dates are left empty.
        is_units = line == frame.index[0] < HEADER_WITHIN and all(
            cells[time] and not re.search(r"(?i)[0-9]|^n", cells[time]) for time in times
        )
        is_sentence = not any(cells[1:]) and re.search(r"[^\W\d]{3} [^\W\d]{2}", cells[0])
        if (
            not any(map(key, cells))
            or cells == header
            or is_units
            or is_sentence
            or is_footnote(cells)
            or is_total(cells[:1] + cells[at : at + 1])
        ):
            remarks.append(line)
    return frame.drop(index=remarks) if remarks else frame


@dataclass(frozen=True)
class _Part:
    """One file's columns. What needs all of them, such as the order of dates, is yet to settle."""

    name: str
    ages: dict[str, list[Floats]]
    coded: dict[str, Coded]
    attributes: dict[str, Coded]
    lines: list[Ints]
    reading: str
    spare: list[str]
    money: dict[str, list[np.ndarray]]
    ids: list[pd.Series]
    not_kept: list[str]

    @property
    def count(self) -> int:
        return sum(map(len, self.lines))

    @property
    def roles(self) -> list[str]:
        return sorted([*self.ages, *self.coded])


def _check_count(count: int) -> None:
    if count > MAX_RECORDS:
        raise DataError(f"it is over the limit of {MAX_RECORDS:,} records; split it")
    check_memory(count * _BYTES_A_RECORD, f"{count:,} records", "split the file")


def _read_part(
    columns: Mapping[str, str] | None,
    sheet: str | int | None,
    attributes: Sequence[str] | None,
    unit: Unit,
    find_id: Callable[[Collection[str]], str | None],
    file: Partition,
) -> _Part:
    words = WORDS.naming(columns)

    def score(header: list[str]) -> float:
        candidates = wanted(header, words)
        return sum(map(bool, candidates.values())) / len(candidates)

    with file.about(), closing(open_chunks(file.path, score, sheet)) as chunks:
        _check_count(chunks.declared_rows)
        own = set(map(dimension_name, chunks.header))
        constants = {k: v for k, v in file.constants.items() if dimension_name(k) not in own}
        header = [*chunks.header, *constants]
        roles, others = record_columns(header, columns)
        spare = [header[at] for at in others.values()]
        id_at = others.get(find_id(others) or "")
        if attributes is not None:
            names = [attributes] if isinstance(attributes, str) else attributes
            if absent := [name for name in names if dimension_name(name) not in others]:
                raise DataError(f"there is no attribute {absent[0]!r}; there are {listing(others)}")
            others = {name: others[dimension_name(name)] for name in names}
        in_years = roles.keys() & {"issue_age"} if has_dates(roles) else roles.keys() - {"died"}
        ages: dict[str, list[Floats]] = {role: [] for role in roles if role in in_years}
        coded = {role: Coded() for role in roles if role not in ages}
        kept = {name: Coded() for name in others}
        money: dict[str, list[np.ndarray]] = {name: [] for name in filter(is_money, others)}
        lines, ids, count = [], [], 0
        times = [at for role, at in roles.items() if role != "died" and at < len(chunks.header)]
        for frame in chunks.frames:
            frame = _without_remarks(frame, chunks.header, times or [0])
            _check_count(count := count + len(frame))
            for at, label in enumerate(constants.values(), len(chunks.header)):
                frame.insert(at, at, label)
            lines.append(frame.index.to_numpy(np.int32))
            for role, parts in ages.items():
                parts.append(_ages(role, frame[roles[role]], unit))
            for role, column in coded.items():
                column.add(frame[roles[role]])
            if id_at is not None:
                ids.append(hashed_ids(frame[id_at]))
            for name, pieces in money.items():
                pieces.append(plain_or_text(frame[others[name]]))
            for name in list(kept):
                may_drop = attributes is None or name in money
                if may_drop and frame[others[name]].nunique() > _MOST_LABELS:
                    del kept[name]
                else:
                    kept[name].add(frame[others[name]])
    sources = listing((f"{role} from {header[at]!r}" for role, at in roles.items()), None)
    reading = f"{chunks.source}; {sources}"
    not_kept = [x for x, at in others.items() if x not in (*kept, *money) and at != id_at]
    return _Part(file.name, ages, coded, kept, lines, reading, spare, money, ids, not_kept)


def _join(title: str, parts: list[_Part], decimal: str | None, **options: Any) -> Records:
    """Return the records of all files, as if they were one."""
    if not (parts := [part for part in parts if part.count]):
        raise DataError("there are no rows below the header; add one for each life")
    first, names = parts[0], [part.name for part in parts]
    for part in parts:
        if part.roles != first.roles:
            raise DataError(
                f"{first.name} has {listing(first.roles)}, but {part.name} has "
                f"{listing(part.roles)}; give every file the same columns"
            )
    starts = np.cumsum([0, *(part.count for part in parts)])
    _check_count(count := int(starts[-1]))
    line = np.concatenate([lines for part in parts for lines in part.lines])

    def name(row: int) -> str:
        at = int(np.searchsorted(starts, row, "right")) - 1
        record = f"record {row - starts[at] + 1} (line {line[row]})"
        return f"{record} of {names[at]}" if len(names) > 1 else record

    roles: dict[str, Any] = {
        role: np.concatenate([ages for part in parts for ages in part.ages[role]])
        for role in first.ages
    }
    for role in list(first.coded):
        roles[role] = Coded.joined([part.coded.pop(role) for part in parts]).values()
    attributes = {
        column: Coded.joined([part.attributes[column] for part in parts]).groups(column)
        for column in first.attributes
        if all(column in part.attributes for part in parts)
    }
    pieces = {
        column: [piece for part in parts for piece in part.money[column]]
        for column in first.money
        if all(column in part.money for part in parts)
    }

    def numbers(column: str) -> Floats:
        own = pieces.get(column) or [plain_or_text(attributes[column].astype(object))]
        return as_amounts(column, own, decimal, name)

    money = {column: partial(numbers, column) for column in [*attributes, *pieces]}
    if any(part.ids for part in parts):
        blank = pd.Series([None], dtype="UInt64")
        options["ids"] = pd.concat(
            [x for part in parts for x in part.ids or [blank.repeat(part.count)]], ignore_index=True
        )

    not_kept = list(dict.fromkeys(column for part in parts for column in part.not_kept))

    def describe(kept: int) -> str:
        notes = [f"{title}: {first.reading}"]
        if "issue_age" in roles:
            notes.append("each life is taken to be exactly its age at issue on the date of issue")
        if kept < count:
            notes.append(f"{count - kept:,} records dropped or outside the study")
        if first.spare:
            notes.append(f"other columns: {listing(first.spare)}")
        return "; ".join(notes)

    return from_columns(roles, attributes, name, describe, money, not_kept, **options)


def read_records(
    path: PathLike | Sequence[PathLike],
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
    id: str | None = None,
    merge: bool | None = None,
    decimal: str | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = True,
) -> Records:
    """Read records of individual lives from a file with a row for each.

    The file has dates of birth, entry and exit, or ages at entry and exit, and says who died. An
    age at issue may replace the date of birth. A large file is read a piece at a time.

    Parameters
    ----------
    path : path or list of paths
        Delimited text, xlsx or Parquet. For an extract in several parts, give a folder, a list, or
        a pattern such as ``"part-*.csv"``; the parts are read in parallel. A subfolder named like
        ``sex=male`` gives its files that column.
    columns : mapping, optional
        The headings, if they are not recognised, as in ``{"died": "status"}``.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0, if more than one could hold the
        data.
    attributes : list of str, optional
        The columns to keep, for splitting or weighting. By default, all that have at most 1,000
        distinct values, and amounts with a usual heading, such as pension or sum assured.
    start, end : date, optional
        The study period. Exposure runs from one to the other. Deaths count if they are after
        ``start``, up to and including ``end``.
    dayfirst : bool, optional
        Whether dates have the day before the month. It is needed only if every date could be read
        either way.
    death : value or list, optional
        The values of ``died`` that mean death, in place of 1 and true.
    unit : {"years", "months", "last_birthday", "exact"}
        The unit of records that have ages, not dates. ``"last_birthday"`` takes whole ages as the
        middle of their year. ``"exact"`` is years, without the warning that whole ages otherwise
        bring.
    invalid : {"raise", "drop"}
        Whether an impossible record raises an error that names it, or is dropped with a warning.
    id : str, optional
        The attribute that identifies each life, if its name is not a usual one.
    merge : bool, optional
        True merges records with the same id into one life, whose amounts add up while they are in
        force. False counts each record separately. By default they are not merged, and a life that
        counts twice brings a warning.
    decimal : {".", ","}, optional
        The decimal mark of the amounts, if it cannot be detected.
    executor : distributed.Client or concurrent.futures.Executor, optional
        A cluster or pool to work on, in place of local processes. It is left open.
    workers : int, optional
        The maximum number of local processes. By default one for each core, if the job is long
        enough to gain from them.
    progress : bool
        Show a progress bar, if standard error is a terminal.

    Examples
    --------
    >>> _ = Path("lives.csv").write_text("Birth;Entry;Exit;Died\\n31/1/1950;1/2/2010;5/6/2014;yes")
    >>> bg.read_records("lives.csv")
    Records of 1 life, with 1 death
    """
    team = Workers(executor, workers, progress)
    files = partitions(path)
    one_of("decimal", decimal, [None, ".", ","])
    find_id = partial(id_heading, named=id, merge=merge)
    read_part = partial(_read_part, columns, sheet, attributes, unit, find_id)
    outcomes = team.map(read_part, files, "Reading")
    by_file = zip(files, outcomes, strict=True)
    repeat_warnings({file.name: outcome.warnings for file, outcome in by_file}, "files")
    options = {"start": start, "end": end, "dayfirst": dayfirst, "death": death}
    name = files[0].name if len(files) == 1 else f"{len(files):,} files"
    parts = [outcome.value for outcome in outcomes]
    with about(name):
        return _join(name, parts, decimal, unit=unit, invalid=invalid, merge=merge, **options)

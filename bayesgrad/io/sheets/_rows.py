"""From a plain sheet to one row of numbers for each age and group."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import pandas as pd

from bayesgrad._errors import DataError, listing, one_of
from bayesgrad.experience._ages import OLDEST_AGE, is_age
from bayesgrad.experience._columns import find
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._words import DURATIONS, SEX_DIMENSIONS, dimension_name, key
from bayesgrad.io.sheets._age_column import (
    OPEN_AGE,
    check_ages,
    plain_ages,
    without_stray_open_ages,
)
from bayesgrad.io.sheets._labels import (
    UNKNOWN_AGE,
    each,
    kept_rows,
    one_spelling,
    runs,
    typed_labels,
)
from bayesgrad.io.sheets._numbers import is_number, parse_columns, parse_number
from bayesgrad.io.sheets._sheet import Row, Sheet

_TOTAL = re.compile(
    r"(sub|grand)?total.*|suma?|summe|all(ages)?|overall|todas(lasedades)?|(ins)?gesamt|zusammen"
    r"|ensemble|tousages|totaal|.*allages"
)
# A spreadsheet's error, such as #N/A, is a broken value and no remark.
_FOOTNOTE = re.compile(r"#(?![A-Z0-9/¡]+[!?]?$).|#$|[*©]|(?i:sources?|notes?|fuentes?|notas?)\b")
_NUMBERED_GROUPS = {*SEX_DIMENSIONS, "year", "period", "cohort", "group", "region"}
_PLACES = ("geo", "country", "pais", "state", "region")
By = str | Sequence[str] | None


@dataclass(frozen=True)
class Options:
    """What the user stated of a file's layout.

    As ``one_of_two`` files, it heeds only what suits it. If it holds ``counts``, ages 0, 1, 5, 10
    are groups, and each quantity's text is kept too, as in ``deaths_cell``.
    """

    sheet: str | int | None = None
    by: By = None
    where: Mapping[str, object] | None = None
    decimal: str | None = None
    one_of_two: bool = False
    counts: bool = False

    def __post_init__(self) -> None:
        one_of("decimal", self.decimal, [None, ".", ","])


@dataclass(frozen=True)
class Rows:
    """A frame of ``age`` labels, the ``groups`` and the quantities, indexed by line.

    ``constants`` holds the labels that are the same on every row, ``fixed`` the sex and the year
    among them, and ``notes`` how it was read.
    """

    frame: pd.DataFrame
    groups: list[str]
    fixed: dict[str, object]
    notes: list[str]
    columns: tuple[str, ...] = ()
    facts: Facts = field(default_factory=Facts)
    constants: dict[str, object] = field(default_factory=dict)


def is_footnote(cells: list[str]) -> bool:
    """Return whether a row opens as a remark does."""
    return _FOOTNOTE.match(next(filter(None, cells), "")) is not None


def is_total(cells: list[str]) -> bool:
    """Return whether any of the cells calls its row a total."""
    return any(_TOTAL.fullmatch(key(cell)) for cell in cells)


def check_width(sheet: Sheet, line: int, cells: list[str]) -> None:
    """Refuse a row that runs past the header."""
    if sheet.separator and any(cells[len(sheet.header) :]):
        raise DataError(
            f"line {line} has more values than the header has names; put quotes around any "
            f"value that contains {sheet.separator!r}"
        )


def _mostly_digits(cells: list[str]) -> bool:
    text = "".join(cells)
    return text[:1].isdigit() and sum(map(str.isdigit, text)) > 2 * sum(map(str.isalpha, text))


def _data_rows(sheet: Sheet, positions: Mapping[str, int], keep_blank: bool) -> list[Row]:
    """Return the rows that hold an age's numbers, without totals, notes and repeated headers."""
    kept = []
    # CDC WONDER marks its subtotals in a first column of notes.
    has_notes = key(sheet.header[0]) == "notes"
    age_and_values = itemgetter(*positions.values())
    for line, cells in sheet.padded():
        age, *values = age_and_values(cells)
        if has_notes and is_total(cells[:1]):
            continue
        if not is_age(age) and age != OPEN_AGE:
            is_note = not any(map(is_number, values))
            # A row of data with the wrong separator would look like a note in its first cell.
            is_note = is_note and not _mostly_digits(cells)
            if is_total([age] if age else cells) or is_footnote(cells) or is_note:
                continue
        elif not any(values) and not keep_blank:
            continue
        check_width(sheet, line, cells)
        kept.append((line, cells))
    if not kept:
        raise DataError("there are no rows of data below the header; add one for each age")
    return kept


def _without_unlabelled_total(rows: list[Row], age: int, counts: int) -> list[Row]:
    """Drop a last row that has no age and whose count is the sum of the others'."""
    column = [cells[counts] for _, cells in rows]
    if len(rows) > 2 and not rows[-1][1][age] and all(map(is_number, column)):
        for mark in ".,":
            *parts, total = (parse_number(text, mark) or 0.0 for text in column)
            if total and math.isclose(sum(parts), total, rel_tol=1e-6):
                return rows[:-1]
    return rows


def _filled_down(text: pd.DataFrame, age_at: int) -> pd.DataFrame:
    """Repeat a label that is written only where the ages start again, as a pivot table does."""
    starts = text[age_at] == text[age_at].iloc[0]
    for at in range(age_at):
        written = text[at] != ""
        is_sparse = written.sum() > 1 and not (written & written.shift(fill_value=False)).any()
        if written.iloc[0] and is_sparse and starts[written].all():
            text[at] = text[at].where(written).ffill()
    return text


def _group_columns(
    header: list[str], text: pd.DataFrame, age: pd.Series, taken: list[int]
) -> list[int]:
    """Return the columns of labels that tell rows of the same age apart."""
    columns: list[int] = []
    keys = pd.DataFrame({"age": age.to_numpy()})
    for position, heading in enumerate(header):
        column, name = text[position], dimension_name(heading)
        may_all_differ = name in (*SEX_DIMENSIONS, "year", "cohort") or key(name) in DURATIONS
        most = len(column) if may_all_differ else len(column) / 2
        if position in taken or not heading or not 1 < column.nunique() <= most:
            continue
        labels = column.unique()
        # Numbers are labels if they have a total among them, or are codes before the age.
        coded = "total" in map(key, labels) or (
            position < taken[0] and not any(re.search(r"[0-9][.,][0-9]", x) for x in labels)
        )
        if (
            name in _NUMBERED_GROUPS
            or key(name) in DURATIONS
            or coded
            or not any(map(is_number, labels))
        ):
            wider = keys.assign(**{str(position): column.to_numpy()})
            if name in SEX_DIMENSIONS or wider.duplicated().sum() < keys.duplicated().sum():
                columns.append(position)
                keys = wider
    return columns


def _position(name: str, header: list[str], option: str) -> int:
    matches = find(name, header) or find(dimension_name(name), list(map(dimension_name, header)))
    if len(matches) != 1:
        raise DataError(f"{option} names {name!r}; choose one of {listing(map(repr, header), 12)}")
    return matches[0]


def _refuse_repeats(keys: pd.DataFrame) -> None:
    if (repeated := keys.duplicated().to_numpy()).any():
        second = int(repeated.argmax())
        first = int((keys == keys.iloc[second]).all(axis=1).argmax())
        raise DataError(
            f"age {keys['age'].iloc[second]} is on both line {keys.index[first]} and line "
            f"{keys.index[second]}; add the rows together, or name the columns that tell them "
            "apart with by=[...] or --by"
        )


def _selected(
    text: pd.DataFrame,
    header: list[str],
    positions: Mapping[str, int],
    options: Options,
    oldest: int,
) -> tuple[pd.DataFrame, pd.Series, list[str]]:
    """Return the rows that ``where`` keeps, their ages as plain labels, and notes of it."""
    age_at, value_at, *_ = positions.values()
    names, wanted_ages, notes = set(map(dimension_name, header)), [], []
    for name, wanted in (options.where or {}).items():
        if key(name) == "age" or find(name, header) == [age_at]:
            wanted_ages.append(wanted)
        elif dimension_name(name) in names or not options.one_of_two:
            text = text[kept_rows(name, wanted, text[_position(name, header, "where")])]
        else:
            continue
        notes.append(f"only {name} {runs(list(map(str, each(wanted))))}")
    age = plain_ages(text[age_at], text[value_at], oldest, options.counts)
    kept = age.notna()
    for wanted in wanted_ages:
        kept &= kept_rows("age", wanted, age.fillna(UNKNOWN_AGE), text[age_at])
    if not kept.any():
        raise DataError("no row is left after filtering; keep more with where={...} or --where")
    return text[kept], age[kept], notes


def _keys(
    text: pd.DataFrame, header: list[str], age: pd.Series, positions: Mapping[str, int], by: By
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return each row's age and groups, and the column of each group."""
    if by is None:
        columns = _group_columns(header, text, age, list(positions.values()))
        groups = {dimension_name(header[at]): at for at in columns}
    else:
        groups = {name: _position(name, header, "by") for name in map(str, each(by))}
    if clash := set(groups) & set(positions):
        raise DataError(f"{clash.pop()!r} cannot also be a group; leave it out of by")
    keys, lines = pd.DataFrame({"age": age}), text.index.tolist()
    for name, at in groups.items():
        keys[name] = typed_labels(name, text[at], lines).to_numpy()
    _refuse_repeats(keys)
    for name in list(groups):
        keys[name] = one_spelling(keys, name, lines).to_numpy()
        if by is None and keys[name].nunique() == 1:
            del groups[name], keys[name]
    return keys, groups


def parse_rows(
    sheet: Sheet,
    positions: Mapping[str, int],
    options: Options,
    blanks: bool = False,
    oldest: int = OLDEST_AGE,
) -> Rows:
    """Return the rows. ``positions`` starts with the age.

    A mark such as NA gives NaN, and with ``blanks`` so does an empty cell.
    """
    header, (age_at, *value_at) = sheet.header, positions.values()
    rows = _without_unlabelled_total(_data_rows(sheet, positions, blanks), age_at, value_at[0])
    lines = [line for line, _ in rows]
    text = pd.DataFrame([cells[: len(header)] for _, cells in rows], dtype=object)
    skipped = sorted({line for line, _ in sheet.rows} - set(lines))
    text, age, selection = _selected(_filled_down(text, age_at), header, positions, options, oldest)
    lines = [lines[row] for row in text.index]
    text.index = age.index = pd.Index(lines)
    check_ages(age, oldest)
    keys, groups = _keys(text, header, age, positions, options.by)

    def place(row: int) -> str:
        return f"line {lines[row]} (age {age.iloc[row]})"

    quantities = {role: text[at].tolist() for role, at in positions.items() if role != "age"}
    for role, cells in quantities.items():
        if not blanks and "" in cells:
            raise DataError(
                f"{role} on {place(cells.index(''))} is blank; fill it in, or write NA if it is "
                "not known"
            )
    numbers, mark = parse_columns(quantities, place, options.decimal, sheet.separator, blanks=True)
    frame = keys.assign(**numbers)
    if options.counts:
        for role, cells in quantities.items():
            frame[f"{role}_cell"] = cells
    frame = without_stray_open_ages(frame, text[age_at], list(groups), list(quantities))

    others = {
        dimension_name(header[at]): text[at]
        for at in range(len(header))
        if header[at] and at not in {*groups.values(), *positions.values()}
    }
    constants = {
        name: typed_labels(name, column[:1], lines).iloc[0]
        for name, column in others.items()
        if column.iloc[0] and column.nunique() == 1
    }
    fixed = {name: constants[name] for name in (*SEX_DIMENSIONS, "year") if name in constants}
    places = [str(constants[name]) for name in _PLACES if name in constants]
    facts = Facts(population=", ".join(places) or None) | sheet.stated.facts
    facts |= Facts.from_columns(others | {header[age_at]: []})

    notes = [f"{sheet.source}, decimal comma" if mark == "," else sheet.source]
    notes += [listing((f"{role} from {header[at]!r}" for role, at in positions.items()), None)]
    notes += selection
    if groups:
        notes.append(f"groups by {listing(groups)}")
    used = {*fixed, *facts.attrs()}
    if unused := [repr(x) for x in header if dimension_name(x) in others.keys() - used]:
        notes.append(f"not used: {listing(unused)}")
    if skipped:
        notes.append(f"skipped {'lines' if skipped[1:] else 'line'} {listing(skipped, 4)}")
    columns = ("age", *map(dimension_name, header))
    return Rows(frame, list(groups), fixed, notes, columns, facts, constants)

"""From a plain sheet to one row of numbers for each age and group."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from bayesgrad._errors import DataError, listing, one_of
from bayesgrad.experience._ages import OLDEST_AGE, age_label, is_age, parse_age
from bayesgrad.experience._columns import find
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._words import SEX_DIMENSIONS, dimension_name, key, label_key
from bayesgrad.io.sheets._labels import in_span, one_spelling, runs, typed_labels
from bayesgrad.io.sheets._numbers import is_number, parse_columns, parse_number
from bayesgrad.io.sheets._sheet import Row, Sheet

UNKNOWN_AGE = "unknown"
_UNKNOWN = ("unknown", "unk", "notstated", "unspecified", "noespecificad", "noconsta", "desconocid")
_TOTAL = re.compile(r"(sub|grand)?total.*|suma?|all(ages)?|overall|todas(lasedades)?")
# A spreadsheet's error, such as #N/A, is a broken value and no remark.
_FOOTNOTE = re.compile(r"#(?![A-Z0-9/¡]+[!?]?$).|#$|[*©]|(?i:sources?|notes?|fuentes?|notas?)\b")
_NUMBERED_GROUPS = {*SEX_DIMENSIONS, "year", "period", "cohort", "duration", "group", "region"}


@dataclass(frozen=True)
class Options:
    """What the user said of a file's layout. Of two files, each heeds only what suits it."""

    sheet: str | int | None = None
    by: str | Sequence[str] | None = None
    where: Mapping[str, object] | None = None
    decimal: str | None = None
    one_of_two: bool = False

    def __post_init__(self) -> None:
        one_of("decimal", self.decimal, [None, ".", ","])


@dataclass(frozen=True)
class Rows:
    """A frame of ``age`` labels, the ``groups`` and the quantities, indexed by line.

    ``fixed`` holds labels that are the same on every row, and ``notes`` how it was read.
    """

    frame: pd.DataFrame
    groups: list[str]
    fixed: dict[str, object]
    notes: list[str]
    columns: tuple[str, ...] = ()
    facts: Facts = field(default_factory=Facts)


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
    for line, cells in sheet.padded():
        age, *values = (cells[position] for position in positions.values())
        if not is_age(age):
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


def _ages(column: pd.Series, oldest: int) -> pd.Series:
    labels = {}
    for line, text in column.drop_duplicates().items():
        if not text:
            raise DataError(f"the age on line {line} is blank; fill it in, or remove the row")
        try:
            unknown = key(text).startswith(_UNKNOWN)
            labels[text] = UNKNOWN_AGE if unknown else age_label(*parse_age(text, oldest))
        except DataError as error:
            raise DataError(f"line {line}: {error}") from None
    return column.map(labels)


def _group_columns(
    header: list[str], text: pd.DataFrame, age: pd.Series, taken: list[int]
) -> list[int]:
    """Return the columns of labels that tell rows of the same age apart."""
    chosen: list[int] = []
    keys = pd.DataFrame({"age": age.to_numpy()})
    for position, heading in enumerate(header):
        column, name = text[position], dimension_name(heading)
        most = len(column) if name in (*SEX_DIMENSIONS, "year") else len(column) / 2
        if position in taken or not heading or not 1 < column.nunique() <= most:
            continue
        labels = column.unique()
        # Numbers are labels if they have a total among them, or are codes before the age.
        coded = "total" in map(key, labels) or (
            position < taken[0] and not any(re.search(r"[0-9][.,][0-9]", x) for x in labels)
        )
        if name in _NUMBERED_GROUPS or coded or not any(map(is_number, labels)):
            wider = keys.assign(**{str(position): column.to_numpy()})
            if name in SEX_DIMENSIONS or wider.duplicated().sum() < keys.duplicated().sum():
                chosen.append(position)
                keys = wider
    return chosen


def _position(name: str, header: list[str], option: str) -> int:
    found = find(name, header) or find(dimension_name(name), list(map(dimension_name, header)))
    if len(found) != 1:
        raise DataError(
            f"{option} names {name!r}, which is not one of {listing(map(repr, header), 12)}"
        )
    return found[0]


def _each(wanted: object) -> list[object]:
    return list(wanted) if isinstance(wanted, list | tuple | range | set) else [wanted]


def _filtered(text: pd.DataFrame, header: list[str], where: Mapping[str, object]) -> pd.DataFrame:
    for name, wanted in where.items():
        column = text[_position(name, header, "where")]
        keys = {label: label_key(label) for label in column.unique()}
        kept: list[str] = []
        for label in _each(wanted):
            sought = label_key(label)
            named = [own for own in keys if keys[own] == sought] or in_span(list(keys), str(label))
            if not named:
                raise DataError(f"no row has {name} {label!r}; there are {listing(keys)}")
            kept += named
        text = text[column.isin(kept).to_numpy()]
    return text


def _refuse_repeats(keys: pd.DataFrame) -> None:
    if (repeated := keys.duplicated().to_numpy()).any():
        second = int(repeated.argmax())
        first = int((keys == keys.iloc[second]).all(axis=1).argmax())
        raise DataError(
            f"age {keys['age'].iloc[second]} is on both line {keys.index[first]} and line "
            f"{keys.index[second]}; add the rows together, or name the columns that tell them "
            "apart with by=[...] or --by"
        )


def parse_rows(
    sheet: Sheet,
    positions: Mapping[str, int],
    options: Options,
    blanks: bool = False,
    oldest: int = OLDEST_AGE,
) -> Rows:
    """Return the rows. ``positions`` starts with the age; with ``blanks`` a number may be NaN."""
    header, (age_at, *value_at) = sheet.header, positions.values()
    rows = _without_unlabelled_total(_data_rows(sheet, positions, blanks), age_at, value_at[0])
    text = pd.DataFrame([cells[: len(header)] for _, cells in rows], [line for line, _ in rows])
    skipped = sorted({line for line, _ in sheet.rows} - set(text.index))
    columns = tuple(map(dimension_name, header))
    where = {
        name: wanted
        for name, wanted in (options.where or {}).items()
        if dimension_name(name) in columns or not options.one_of_two
    }
    text = _filtered(text, header, where)
    age, lines = _ages(text[age_at], oldest), text.index.tolist()
    if options.by is None:
        found = _group_columns(header, text, age, list(positions.values()))
        groups = {dimension_name(header[at]): at for at in found}
    else:
        names = [options.by] if isinstance(options.by, str) else options.by
        groups = {name: _position(name, header, "by") for name in names}
    if clash := set(groups) & set(positions):
        raise DataError(f"{clash.pop()!r} cannot also be a group; leave it out of by")
    keys = pd.DataFrame({"age": age})
    for name, at in groups.items():
        keys[name] = typed_labels(name, text[at], lines).to_numpy()
    _refuse_repeats(keys)
    for name in list(groups):
        keys[name] = one_spelling(keys, name, lines).to_numpy()
        if options.by is None and keys[name].nunique() == 1:
            del groups[name], keys[name]
    others = [at for at in text if header[at] and at not in {*groups.values(), *positions.values()}]
    fixed = {
        name: typed_labels(name, text[at][:1], lines).iloc[0]
        for at in others
        if (name := dimension_name(header[at])) in (*SEX_DIMENSIONS, "year")
        and text[at].nunique() == 1
        and text[at].iloc[0]
    }
    numbers, mark = parse_columns(
        {role: text[at].tolist() for role, at in positions.items() if role != "age"},
        lambda row: f"line {lines[row]} (age {age.iloc[row]})",
        options.decimal,
        sheet.separator,
        blanks,
    )
    roles = listing((f"{role} from {header[at]!r}" for role, at in positions.items()), None)
    notes = [f"{sheet.source}{', decimal comma' * (mark == ',')}", roles]
    notes += [f"only {name} {runs(list(map(str, _each(x))))}" for name, x in where.items()]
    if groups:
        notes.append(f"groups by {listing(groups)}")
    if unused := [repr(header[at]) for at in others if dimension_name(header[at]) not in fixed]:
        notes.append(f"not used: {listing(unused)}")
    if skipped:
        notes.append(f"passed over line{'s' * (len(skipped) > 1)} {listing(skipped, 4)}")
    facts = Facts.from_columns({header[at]: text[at] for at in text})
    return Rows(keys.assign(**numbers), list(groups), fixed, notes, columns, facts)

"""Read deaths and exposures from delimited text."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from bayesgrad._errors import DataError, listing, one_of, warn
from bayesgrad.experience._ages import age_label, is_age, parse_age
from bayesgrad.experience._experience import KINDS, Experience, Kind
from bayesgrad.io._columns import Layout, checked_mapping, find, key
from bayesgrad.io._delimited import Row, Sheet, split
from bayesgrad.io._files import PathLike
from bayesgrad.io._labels import one_spelling, typed_labels
from bayesgrad.io._numbers import is_number, parse_counts, parse_number
from bayesgrad.io._text import read_text

_TOTALS = ("total", "subtotal", "grandtotal", "sum", "all", "overall", "todas")
_FOOTNOTE = re.compile(r"[#*©]|(sources?|notes?|fuentes?|notas?)\b", re.IGNORECASE)
_SEX = {"sex", "gender", "sexo"}
_NUMBERED_GROUPS = _SEX | {"year", "period", "cohort", "duration", "group", "region", "ano", "anio"}


def _data_rows(sheet: Sheet, layout: Layout) -> list[Row]:
    """Return the rows that hold an age's counts, without totals, notes and repeated headers."""
    kept = []
    for line, cells in sheet.rows:
        cells = cells + [""] * (len(sheet.header) - len(cells))
        age, deaths, exposure = (cells[position] for position in layout.positions.values())
        if not is_age(age):
            is_total = any(key(cell).startswith(_TOTALS) for cell in ([age] if age else cells))
            is_note = not is_number(deaths) and not is_number(exposure)
            # A row of data with the wrong separator would look like a note in its first cell.
            if is_total or _FOOTNOTE.match(cells[0]) or (is_note and not _mostly_digits(cells)):
                continue
        elif not deaths and not exposure:
            continue
        if any(cells[len(sheet.header) :]):
            raise DataError(
                f"line {line} has more values than the header has names; put quotes around any "
                f"value that contains {sheet.separator!r}"
            )
        kept.append((line, cells))
    if not kept:
        raise DataError("there are no rows of data below the header; add one for each age")
    return kept


def _mostly_digits(cells: list[str]) -> bool:
    text = "".join(cells)
    return text[:1].isdigit() and sum(map(str.isdigit, text)) > 2 * sum(map(str.isalpha, text))


def _ages(rows: list[Row], position: int) -> list[str]:
    labels: dict[str, str] = {}
    for line, cells in rows:
        if (text := cells[position]) not in labels:
            if not text:
                raise DataError(f"the age on line {line} is blank; fill it in, or remove the row")
            try:
                labels[text] = age_label(*parse_age(text))
            except DataError as error:
                raise DataError(f"line {line}: {error}") from None
    return [labels[cells[position]] for _, cells in rows]


def _group_columns(
    header: list[str], text: pd.DataFrame, ages: list[str], taken: set[int]
) -> list[int]:
    """Return the columns of labels that tell rows of the same age apart."""
    chosen: list[int] = []
    keys = pd.DataFrame({"age": ages})
    for position, name in enumerate(header):
        column = text[position]
        if position in taken or not name or not 1 < column.nunique() <= len(column) / 2:
            continue
        if key(name) in _NUMBERED_GROUPS or not any(map(is_number, column.unique())):
            wider = keys.assign(**{str(position): column})
            if key(name) in _SEX or wider.duplicated().sum() < keys.duplicated().sum():
                chosen.append(position)
                keys = wider
    return chosen


def _named_columns(header: list[str], by: Sequence[str]) -> dict[str, int]:
    found = {name: find(name, header) for name in by}
    for name, positions in found.items():
        if len(positions) != 1:
            raise DataError(
                f"by names {name!r}, which is not one of {listing(map(repr, header), 12)}"
            )
    return {name: positions[0] for name, positions in found.items()}


def _refuse_repeats(keys: pd.DataFrame, lines: list[int]) -> None:
    if (repeated := keys.duplicated()).any():
        second = int(repeated.argmax())
        first = int((keys == keys.iloc[second]).all(axis=1).argmax())
        raise DataError(
            f"age {keys['age'].iloc[second]} is on both line {lines[first]} and line "
            f"{lines[second]}; add the rows together, or name the columns that tell them apart "
            "with by=[...] or --by"
        )


def _without_unlabelled_total(rows: list[Row], layout: Layout) -> list[Row]:
    """Drop a last row that has no age and whose deaths are the sum of the others'."""
    age, deaths, _ = layout.positions.values()
    column = [cells[deaths] for _, cells in rows]
    if len(rows) > 2 and not rows[-1][1][age] and all(map(is_number, column)):
        for mark in ".,":
            *parts, total = (parse_number(text, mark) or 0.0 for text in column)
            if total and math.isclose(sum(parts), total, rel_tol=1e-6):
                return rows[:-1]
    return rows


def _parse(
    text: str,
    kind: Kind | None,
    mapping: Mapping[str, str],
    by: Sequence[str] | None,
    decimal: str | None,
) -> Experience:
    sheet = split(text, mapping)
    layout = Layout.of(sheet.header, mapping, kind)
    rows = _without_unlabelled_total(_data_rows(sheet, layout), layout)
    lines, ages = [line for line, _ in rows], _ages(rows, layout.positions["age"])
    table = pd.DataFrame([cells[: len(sheet.header)] for _, cells in rows])
    if by is None:
        found = _group_columns(sheet.header, table, ages, set(layout.positions.values()))
        groups = {sheet.header[i].lower().replace("/", " "): i for i in found}
    else:
        groups = _named_columns(sheet.header, by)
    if clash := set(groups) & set(layout.positions):
        raise DataError(f"{clash.pop()!r} cannot also be a group; leave it out of by")
    labels = {name: typed_labels(name, table[i], lines) for name, i in groups.items()}
    keys = pd.DataFrame({"age": ages} | labels)
    _refuse_repeats(keys, lines)
    for name in labels:
        keys[name] = one_spelling(keys, name, lines)
        if by is None and keys[name].nunique() == 1:
            del groups[name]
    counts = parse_counts(
        {role: table[layout.positions[role]].tolist() for role in ("deaths", "exposure")},
        [f"line {line} (age {age})" for line, age in zip(lines, ages, strict=True)],
        decimal,
        commas=sheet.separator == ",",
    )
    data = Experience.from_frame(keys.assign(**counts), layout.kind or "central", list(groups))
    if layout.kind is None:
        warn(
            "the file does not say which exposure it holds, so it was read as central "
            '(person-years); for lives at the start of the year, pass kind="initial" or '
            "--exposure initial"
        )
    return data


def read(
    path: PathLike,
    kind: Kind | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    *,
    by: str | Sequence[str] | None = None,
    decimal: str | None = None,
) -> Experience:
    """Read a CSV file with a row for each age, and columns of age, deaths and exposure.

    The encoding, the separator and the decimal mark are detected. Titles, blank rows, totals
    and footnotes are passed over.

    Parameters
    ----------
    path : path
    kind : {"initial", "central"}, optional
        Needless if the column is called ``initial_exposure`` or ``central_exposure``. When
        nothing states the kind it is central, with a warning.
    columns : mapping, optional
        Headings that are not recognised, as in ``{"deaths": "Claims"}``.
    sheet : None
        A text file has no sheets, so any other value is refused.
    by : str or list of str, optional
        The columns that become dimensions. By default they are the columns of labels, such as
        sex or year, that tell rows of the same age apart.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which a number such as 2.840 could be read either way.

    Examples
    --------
    >>> _ = Path("plan.csv").write_text("Age;Deaths;Central exposure\\n60;7;812,5\\n61;9;790")
    >>> bg.read("plan.csv").exposure.values
    array([812.5, 790. ])
    """
    one_of("kind", kind, [None, *KINDS])
    one_of("decimal", decimal, [None, ".", ","])
    mapping, text, name = checked_mapping(columns), read_text(path), Path(path).name
    if sheet is not None:
        raise DataError(f"{name} is a text file, which has no sheets; leave out sheet={sheet!r}")
    try:
        return _parse(text, kind, mapping, [by] if isinstance(by, str) else by, decimal)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None

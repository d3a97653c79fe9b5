"""Bring a wide or a long sheet to the plain form: a row an age and group, a column a quantity."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

from bayesgrad._errors import DataError, listing
from bayesgrad.experience._ages import is_age
from bayesgrad.experience._columns import Vocabulary
from bayesgrad.experience._words import dimension_name, initials, key, sex_of
from bayesgrad.io.sheets._numbers import is_number
from bayesgrad.io.sheets._sheet import Row, Score, Sheet

_YEAR = re.compile(r"[12][0-9]{3}")
_VALUES = ("total", "value", "valor", "obsvalue", "valeur", "wert")
_PERIOD = re.compile(r"(1[6-9]|2[0-2])[0-9]{2}([-/\u2013][0-9]{2,4})?")
_QUANTITIES = "funciones funcion function variable measure indicator indicador indicde element"
_BLANK_AGE = 0.6
"""How much a blank first heading counts as the age: some offices leave it so."""
_FEWEST_AGES_ACROSS = 5

Label = tuple[str, str]
"""A dimension, and a place in it."""
Spread = dict[int, tuple[Label, str]]
"""The label and the plain heading of each column that belongs to one group."""


def _split_heading(heading: str) -> tuple[Label, str] | None:
    """Return "deaths_male" as (("sex", "male"), "deaths")."""
    if sex := sex_of(heading):
        return ("sex", sex), ""
    words = re.findall(r"[^\W_]+", heading)
    for at, word in enumerate(words):
        rest = " ".join(words[:at] + words[at + 1 :])
        if sex := sex_of(word):
            return ("sex", sex), rest
        if _YEAR.fullmatch(word) and word != "1000":
            return ("year", word), rest
    return None


def _by_heading(header: list[str], words: Vocabulary, holds: str | None) -> Spread:
    """Return the columns whose own headings name a sex, a year or an age."""
    ages = [at for at, name in enumerate(header) if is_age(name) and not _YEAR.fullmatch(name)]
    if not words.candidates(header)["age"]:
        firsts = [int(re.findall(r"\d+", f"{header[at]} 0")[0]) for at in ages]
        if holds and len(ages) >= _FEWEST_AGES_ACROSS and firsts == sorted(firsts):
            return {at: (("age", header[at]), holds) for at in ages}
        if header[:1] != [""]:
            return {}
    spread: Spread = {}
    for at, heading in enumerate(initials(header).get(key(name), name) for name in header):
        if not words.role(heading) and (parts := _split_heading(heading)):
            label, rest = parts
            if words.role(rest) if rest else holds:
                spread[at] = label, rest or str(holds)
    # Without a sex beside it, "Total" is only the column of values.
    return spread if any(label != ("sex", "total") for label, _ in spread.values()) else {}


def _by_banner(sheet: Sheet, words: Vocabulary) -> Spread:
    """Return repeated columns under the labels that span them in the row above."""
    banner = sheet.above[-1] if sheet.above else []
    repeated = {words.role(name) for name in sheet.header if sheet.header.count(name) > 1}
    if repeated <= {None, "age"} or sum(map(bool, banner)) < 2:
        return {}
    spread: Spread = {}
    label = None
    for at, heading in enumerate(sheet.header):
        if at < len(banner) and banner[at]:
            label = (_split_heading(banner[at]) or (("group", banner[at]), ""))[0]
        if label and heading and sheet.header.count(heading) > 1:
            spread[at] = label, heading
    return spread


def _melt(sheet: Sheet, spread: Spread) -> Sheet:
    groups: dict[Label, dict[str, int]] = defaultdict(dict)
    for at, (label, heading) in spread.items():
        if groups[label].setdefault(heading, at) != at:
            raise DataError(f"two columns are the {heading} of {label[1]}; remove or rename one")
    if len(dims := {dim for dim, _ in groups}) > 1:
        raise DataError(f"the columns are split by {listing(sorted(dims))}; split them by one only")
    headings = list(dict.fromkeys(heading for _, heading in spread.values()))
    kept = [at for at in range(len(sheet.header)) if at not in spread]
    rows: list[Row] = []
    for line, cells in sheet.padded():
        common, extra = [cells[at] for at in kept], cells[len(sheet.header) :]
        for (_, name), place in groups.items():
            own = [cells[place[heading]] if heading in place else "" for heading in headings]
            rows.append((line, [*common, *own, name, *extra]))
    header = [*(sheet.header[at] for at in kept), *headings, dim := dims.pop()]
    return replace(sheet, header=header, rows=rows, source=f"{sheet.source}, with columns by {dim}")


def _long_columns(header: list[str]) -> tuple[int | None, int | None]:
    """Return the columns that name a quantity and give its value."""
    keys = list(map(key, header))
    quantity, value = (
        next((at for at, name in enumerate(keys) if name in names), None)
        for names in (_QUANTITIES.split(), _VALUES)
    )
    return quantity, value


def _pivot(sheet: Sheet, quantity: int, value: int) -> Sheet:
    kept = [at for at in range(len(sheet.header)) if at not in (quantity, value)]
    by_labels: dict[tuple[str, ...], tuple[int, dict[str, str]]] = {}
    names: dict[str, None] = {}
    for line, cells in sheet.padded():
        if any(cells[len(sheet.header) :]):
            raise DataError(f"line {line} has more values than the header has names; correct it")
        if cells[quantity] and cells[value]:
            _, values = by_labels.setdefault(tuple(cells[at] for at in kept), (line, {}))
            if cells[quantity] in values:
                raise DataError(f"line {line} repeats an earlier row; remove one of them")
            values[cells[quantity]], names[cells[quantity]] = cells[value], None
    rows = [
        (line, [*labels, *(values.get(name, "") for name in names)])
        for labels, (line, values) in by_labels.items()
    ]
    header = [*(sheet.header[at] for at in kept), *names]
    return replace(sheet, header=header, rows=rows, source=f"{sheet.source}, long form")


def _with_age_heading(sheet: Sheet, words: Vocabulary) -> Sheet:
    """Name a column of ages whose heading is blank. Bare numbers may only count the rows."""
    if words.candidates(sheet.header)["age"] or "age" in words.named:
        return sheet
    neighbours = sheet.above[-2:] + [cells for _, cells in sheet.rows[:1]]
    for at in (at for at, heading in enumerate(sheet.header) if not heading):
        headings = [row[at] for row in neighbours if row[at:] and words.role(row[at]) == "age"]
        column = {cells[at] for _, cells in sheet.padded()}
        if headings or sum(is_age(cell) and not is_number(cell) for cell in column) > 1:
            heading = headings[0] if headings else "age"
            return replace(sheet, header=[*sheet.header[:at], heading, *sheet.header[at + 1 :]])
    return sheet


def _section(cells: list[str]) -> Label | None:
    """Return the year or the sex that stands alone in a row."""
    if len(cells) - cells.count("") != 1:
        return None
    text = "".join(cells)
    if _PERIOD.fullmatch(text):
        return "year", text
    return ("sex", text) if sex_of(text) else None


def _by_section(sheet: Sheet) -> Sheet:
    """Give a column to the years or the sexes that stand alone above blocks of rows."""
    sections = {line: label for line, cells in sheet.rows if (label := _section(cells))}
    own = set(map(dimension_name, sheet.header))
    if not (dims := sorted({dim for dim, _ in sections.values()} - own)):
        return sheet
    current = dict(filter(None, map(_section, sheet.above)))
    rows: list[Row] = []
    for line, cells in sheet.padded():
        if line in sections:
            current.update([sections[line]])
        elif not any(map(is_number, cells[1:])):
            rows.append((line, cells))
        elif all(dim in current for dim in dims):
            size = len(sheet.header)
            rows.append((line, [*cells[:size], *(current[dim] for dim in dims), *cells[size:]]))
        else:
            return sheet
    return replace(sheet, header=[*sheet.header, *dims], rows=rows)


def _roles(header: list[str], words: Vocabulary) -> set[str]:
    return {role for role, positions in words.candidates(header).items() if positions}


def scorer(words: Vocabulary, needed: list[set[str]]) -> Score:
    """Return how nearly a row is the header of a sheet with one of each set of roles."""

    def score(header: list[str]) -> float:
        roles, (quantity, value) = _roles(header, words), _long_columns(header)
        spread = _by_heading(header, words, holds="?").values()
        roles |= {words.role(heading) or "" for _, heading in spread}
        roles |= {"age" for (dim, _), _ in spread if dim == "age" and any(map(str.isalpha, header))}
        unnamed = value is not None or any(heading == "?" for _, heading in spread)
        spare = len(needed) if None not in (quantity, value) else int(unnamed)
        values = sum(bool(roles & choice) for choice in needed)
        has_age = (
            1.0 if "age" in roles else _BLANK_AGE * (header[:1] == [""] and values + spare > 0)
        )
        return (has_age + min(values + spare * has_age, len(needed))) / (len(needed) + 1)

    return score


def plain(sheet: Sheet, words: Vocabulary, needed: list[set[str]], holds: str | None) -> Sheet:
    """Return the sheet in plain form. ``holds`` is the heading of values that have none."""
    sheet = _by_section(_with_age_heading(sheet, words))
    if spread := _by_banner(sheet, words):
        return _melt(sheet, spread)
    if all(_roles(sheet.header, words) & choice for choice in needed):
        return sheet
    quantity, value = _long_columns(sheet.header)
    if quantity is not None and value is not None:
        wide = _pivot(sheet, quantity, value)
        if not holds or _roles(wide.header, words) - {"age"}:
            return wide
    if spread := _by_heading(sheet.header, words, holds):
        return _melt(sheet, spread)
    if holds and value is not None:
        return replace(sheet, header=[*sheet.header[:value], holds, *sheet.header[value + 1 :]])
    return sheet

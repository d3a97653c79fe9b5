"""The labels of groups, as people type them."""

import re
from collections.abc import Iterable

import pandas as pd

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.experience._words import SEX_DIMENSIONS, dimension_name, folded, labels_like, sex_of

UNKNOWN_AGE = "unknown"


def typed_labels(name: str, column: pd.Series, lines: list[int]) -> pd.Series:
    """Return a group's labels: whole numbers if they all are, short of codes such as 007."""
    if (column == "").any():
        raise DataError(f"{name} is blank on line {lines[(column == '').argmax()]}; fill it in")
    labels = column.unique()
    numbers = [re.fullmatch(r"(0|-?[1-9][0-9]{0,15})([.,]0+)?", label) for label in labels]
    if all(numbers):
        return column.map({number[0]: int(number[1]) for number in numbers if number})
    sexes = {label: sex_of(label) for label in labels}
    if dimension_name(name) in SEX_DIMENSIONS and all(sexes.values()):
        return column.map(sexes)
    return column


def one_spelling(keys: pd.DataFrame, name: str, lines: list[int]) -> pd.Series:
    """Return a column of ``keys`` with "Male" and "male" as one label, spelt the commoner way.

    Spellings that tell two rows apart are different groups, and are left alone.
    """
    column = keys[name]
    if pd.api.types.is_numeric_dtype(column):
        return column
    commonest: dict[str, str] = {}
    spellings = column.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    usual = {label: commonest.setdefault(folded(label), label) for label in spellings}
    merged = column.map(usual)
    changed = (merged != column).to_numpy()
    if not changed.any() or keys.assign(**{name: merged}).duplicated().any():
        return column
    row = int(changed.argmax())
    warn(
        f"{name} {column.iloc[row]!r} on line {lines[row]} was read as {merged.iloc[row]!r}; "
        "if they are different groups, give them different names"
    )
    return merged


def span(text: str) -> range:
    """Return "1975-2019" or "2020-21" as those whole numbers; other text gives none."""
    ends = re.fullmatch(r"\s*([0-9]{1,4})\s*[-\u2013]\s*([0-9]{1,4})\s*", text)
    if not ends:
        return range(0)
    first, last = ends.groups()
    if len(first) == 4 and len(last) == 2:
        last = first[:2] + last
    return range(int(first), int(last) + 1)


def _in_span(labels: list[str], text: str) -> list[str]:
    """Return the numbers, open ages and groups within a span; none if it would cut a group."""
    wanted, inside = span(text), []
    for label in labels:
        number = re.fullmatch(r"([0-9]{1,4})(?:[.,]0+|\+)?", label)
        own = [int(number[1])] if number else span(label)
        if not own and label != UNKNOWN_AGE:
            return []
        if own and own[0] in wanted and own[-1] in wanted:
            inside.append(label)
        elif own and (own[0] in wanted or own[-1] in wanted):
            return []
    return inside


def each(wanted: object) -> list[object]:
    """Return one label, or several, as a list."""
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        return [wanted]
    return list(wanted)


def kept_rows(name: str, wanted: object, *spellings: pd.Series) -> pd.Series:
    """Return which rows have a wanted label, in the first of a column's spellings to have it."""
    labels = [column.unique().tolist() for column in spellings]
    kept = pd.Series(False, spellings[0].index)
    for label in each(wanted):
        for column, own in zip(spellings, labels, strict=True):
            if matches := labels_like(label, own) or _in_span(own, str(label)):
                kept |= column.isin(matches)
                break
        else:
            remedy = f"choose from {runs(labels[0])}"
            if "," in str(label):
                remedy += ". To keep several, give a list, or repeat --where for each"
            raise DataError(f"no row has {name} {label!r}; {remedy}")
    return kept


def runs(labels: list[str]) -> str:
    """Return labels with consecutive numbers joined, as in "1908 to 1950 and 2019"."""
    spans: list[list[str]] = []
    for label in labels:
        if spans and label.isdecimal() and spans[-1][-1] == str(int(label) - 1):
            spans[-1].append(label)
        else:
            spans.append([label])
    return listing(
        word for run in spans for word in ([f"{run[0]} to {run[-1]}"] if len(run) > 4 else run)
    )

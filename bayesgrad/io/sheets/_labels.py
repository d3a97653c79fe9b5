"""The labels of groups, as people type them."""

import re
import unicodedata

import pandas as pd

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.experience._words import SEX_DIMENSIONS, dimension_name, sex_of


def typed_labels(name: str, column: pd.Series, lines: list[int]) -> pd.Series:
    """Return a group's labels: whole numbers if they all are, short of codes such as 007."""
    if (column == "").any():
        raise DataError(f"{name} is blank on line {lines[(column == '').argmax()]}; fill it in")
    if column.str.fullmatch(r"(0|-?[1-9][0-9]{0,15})([.,]0+)?").all():
        return column.str.replace(r"[.,]0+$", "", regex=True).astype("int64")
    sexes = {label: sex_of(label) for label in column.unique()}
    if dimension_name(name) in SEX_DIMENSIONS and all(sexes.values()):
        return column.map(sexes)
    return column


def folded(label: str) -> str:
    """Return a label without case, accents, spaces or a final stop."""
    plain = unicodedata.normalize("NFKD", label.casefold().replace("\u2019", "'"))
    return re.sub(r"[\s\u0300-\u036f]|\.$", "", plain)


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
    found = re.fullmatch(r"\s*([0-9]{1,4})\s*[-\u2013]\s*([0-9]{1,4})\s*", text)
    if not found:
        return range(0)
    first, last = found.groups()
    century = first[:2] * (len(first) == 4 and len(last) == 2)
    return range(int(first), int(century + last) + 1)


def in_span(labels: list[str], text: str) -> list[str]:
    """Return the labels within a span, if all are whole numbers or an open age such as 110+."""
    numbers = [re.fullmatch(r"([0-9]{1,4})(?:[.,]0+|\+)?", label) for label in labels]
    wanted = span(text) if all(numbers) else range(0)
    return [found[0] for found in numbers if found and int(found[1]) in wanted]


def runs(labels: list[str]) -> str:
    """Return labels with consecutive numbers joined, as in "1908 to 1950 and 2019"."""
    spans: list[list[str]] = []
    for label in labels:
        if spans and label.isdigit() and spans[-1][-1] == str(int(label) - 1):
            spans[-1].append(label)
        else:
            spans.append([label])
    return listing(
        word for run in spans for word in ([f"{run[0]} to {run[-1]}"] if len(run) > 4 else run)
    )

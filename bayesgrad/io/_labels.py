"""The labels of groups, as people type them."""

import re
import unicodedata

import pandas as pd

from bayesgrad._errors import DataError, warn


def typed_labels(name: str, column: pd.Series, lines: list[int]) -> pd.Series:
    """Return a group's labels: whole numbers if they all are, short of codes such as 007."""
    if (column == "").any():
        raise DataError(f"{name} is blank on line {lines[(column == '').argmax()]}; fill it in")
    if column.str.fullmatch(r"(0|-?[1-9][0-9]{0,15})([.,]0+)?").all():
        return column.str.replace(r"[.,]0+$", "", regex=True).astype("int64")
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

"""A file's column of ages, as the plain labels "65", "65-69", "110+" and "unknown"."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, warn
from bayesgrad.experience._ages import abridged_widths, age_label, parse_age, parse_ages
from bayesgrad.experience._words import is_missing, key
from bayesgrad.io.sheets._labels import UNKNOWN_AGE

OPEN_AGE = "Y_OPEN"
"""Eurostat's label for all ages past the last that has a value."""
_UNKNOWN = (
    "unk", "notstated", "agenotstated", "unspecified", "noespecificad", "noconsta", "desconocid",
    "unbekannt", "alterunbekannt", "inconnu", "ignorad", "idadeignorad", "onbekend",
)  # fmt: skip


def plain_ages(column: pd.Series, values: pd.Series, oldest: int, counts: bool) -> pd.Series:
    """Return the plain labels. What is no age stays as it is, and ages past OPEN_AGE are None."""
    labels: dict[str, str | None] = {}
    readable = []
    for text in column.unique():
        labels[text] = UNKNOWN_AGE if key(text).startswith(_UNKNOWN) or text == "NS" else text
        with suppress(DataError):
            parse_age(text, oldest)
            readable.append(text)
    if readable:
        first, width = parse_ages(readable, oldest)
        if counts:
            width = abridged_widths(first, width)
        labels.update(zip(readable, map(age_label, first, width), strict=True))
        if OPEN_AGE in labels and np.isfinite(width).all():
            has_value = np.isin(readable, column[~values.map(is_missing)].unique().tolist())
            end = int((first + width)[has_value].max(initial=0))
            labels |= {text: None for text, age in zip(readable, first, strict=True) if age >= end}
            labels[OPEN_AGE] = f"{end}+"
    return column.map(labels)


def check_ages(ages: pd.Series, oldest: int) -> None:
    """Refuse the first label that is no age. The index holds the lines."""
    for line, text in ages[ages != UNKNOWN_AGE].drop_duplicates().items():
        if not text:
            raise DataError(f"the age on line {line} is blank; fill it in, or remove the row")
        try:
            parse_age(text, oldest)
        except DataError as error:
            raise DataError(f"line {line}: {error}") from None


def without_stray_open_ages(
    frame: pd.DataFrame, written: pd.Series, groups: list[str], quantities: list[str]
) -> pd.DataFrame:
    """Blank OPEN_AGE in any group whose single ages stop early, where it means other ages."""
    is_open = (written == OPEN_AGE).to_numpy()
    if not is_open.any() or not groups:
        return frame
    label = frame["age"][is_open].iloc[0]
    is_last = (frame["age"] == str(int(label[:-1]) - 1)).to_numpy()
    has_value = frame[quantities[0]].notna().to_numpy()
    group = frame.groupby(groups).ngroup().to_numpy()
    stray = is_open & has_value & ~np.isin(group, group[is_last & has_value])
    if is_last.any() and stray.any():
        warn(
            f"{OPEN_AGE} on line {frame.index[stray.argmax()]} begins before {label}, so it was "
            "left out; to use it, keep that group alone with where={...} or --where"
        )
        frame.loc[stray, quantities] = np.nan
    return frame

"""Long columns of many distinct values: amounts, and ids."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from bayesgrad._typing import Floats
from bayesgrad.experience._words import is_missing
from bayesgrad.io.sheets._numbers import parse_columns
from bayesgrad.io.sheets._sheet import clean
from bayesgrad.records._ledger import Namer

_MAY_BE_THOUSANDS = re.compile(r"\s*[1-9][0-9]{0,2}\.[0-9]{3}\s*")
_SAMPLE = 1000


def plain_or_text(column: pd.Series) -> np.ndarray:
    """Return a piece of a column as numbers if they are plainly written, and otherwise as text."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    cells = column.to_numpy(object, na_value="")
    if not any(_MAY_BE_THOUSANDS.fullmatch(str(cell)) for cell in cells[:_SAMPLE]):
        with suppress(ValueError, TypeError):
            return cells.astype(float)
    return cells


def as_amounts(heading: str, pieces: list[np.ndarray], decimal: str | None, name: Namer) -> Floats:
    """Return the pieces as one column of numbers, in which a blank is NaN."""
    is_text = np.concatenate([np.full(piece.size, piece.dtype == object) for piece in pieces])
    amounts = np.zeros(is_text.size)
    amounts[~is_text] = np.concatenate([[], *(x for x in pieces if x.dtype != object)])
    if (rows := np.flatnonzero(is_text)).size:
        texts = [clean(str(cell)) for piece in pieces if piece.dtype == object for cell in piece]
        numbers, _ = parse_columns(
            {heading: texts}, lambda at: name(int(rows[at])), decimal, ";", blanks=True
        )
        amounts[rows] = numbers[heading]
    return amounts


def hashed_ids(column: pd.Series) -> pd.Series:
    """Return a piece of a column of ids as 64-bit hashes, in which a blank is missing."""
    if column.dtype.kind == "f":
        column = column.astype("string").str.removesuffix(".0")
    texts = [str(cell).strip() for cell in column.to_numpy(object, na_value="")]
    blank = np.array([not text[-1:].isdigit() and is_missing(text) for text in texts], bool)
    hashes = pd.util.hash_array(np.array(texts, object), categorize=False)
    return pd.Series(pd.arrays.IntegerArray(hashes, blank))

"""Age labels: 65, "65 years", "1-4", "110+"."""

import math
import re
from collections.abc import Iterable
from numbers import Real

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats, Ints

OLDEST_AGE = 150
OLDEST_IN_TABLE = 250

_UNIT = r"(?:\s*(?:years?|yrs?|años?|anos?))?"
_LABEL = re.compile(
    rf"(?:de\s+|ages?\s+)?(?P<first>[+-]?\d{{1,9}}(?:[.,]\d+)?){_UNIT}\s*"
    r"(?:(?P<open>\+|(?:and|or|&) (?:over|older|above|more)|[yo] m[aá]s)"
    rf"|(?:[-\u2013]|to|a)\s*(?P<last>\d{{1,3}}))?{_UNIT}"
)
_UNDER = re.compile(rf"(?:<|under|less than|meno(?:r|res|s) de)\s*(un|one|[1-9][0-9]?){_UNIT}")


def _spelt_out(label: object) -> str:
    """Return "Under 5" as "0-4"."""
    text = str(label).strip().lower()
    if under := _UNDER.fullmatch(text):
        return f"0-{int(under[1]) - 1 if under[1].isdigit() else 0}"
    return text


def is_age(label: str) -> bool:
    """Return whether the text has the form of an age."""
    return _LABEL.fullmatch(_spelt_out(label)) is not None


def parse_age(label: object, oldest: int = OLDEST_AGE) -> tuple[int, float]:
    """Return the first age of a label and its width in years, ``inf`` for an open group."""
    width = 1.0
    if isinstance(label, Real) and not isinstance(label, bool):
        first = float(label)
    elif match := _LABEL.fullmatch(_spelt_out(label)):
        first = float(match["first"].replace(",", "."))
        if match["open"]:
            width = math.inf
        elif match["last"]:
            width = int(match["last"]) - first + 1
    else:
        raise DataError(f'{str(label)!r} is not an age; write ages as 65, "65-69" or "110+"')
    if not math.isfinite(first):
        raise DataError(f"an age is {first}; fill it in or remove its row")
    if not 0 <= first <= oldest or width < 1:
        raise DataError(f"age {label} is outside 0 to {oldest}; give ages in years")
    if not first.is_integer():
        raise DataError(f"age {label} is not whole; label each year of age by its last birthday")
    return int(first), width


def parse_ages(labels: Iterable[object], oldest: int = OLDEST_AGE) -> tuple[Ints, Floats]:
    """Return the first age and the width of each label."""
    parsed: list[tuple[int, float]] = []
    known: dict[object, tuple[int, float]] = {}
    for row, label in enumerate(labels, start=1):
        if label not in known:
            try:
                known[label] = parse_age(label, oldest)
            except DataError as error:
                raise DataError(f"row {row}: {error}") from None
        parsed.append(known[label])
    if not parsed:
        raise DataError("there are no ages; give at least one row of deaths and exposure")
    ages, widths = zip(*parsed, strict=True)
    return np.array(ages, dtype=np.int64), np.array(widths)


def age_label(first: int, width: float) -> str:
    """Return the label that ``parse_age`` reads back."""
    if width == 1:
        return str(first)
    return f"{first}+" if math.isinf(width) else f"{first}-{first + int(width) - 1}"

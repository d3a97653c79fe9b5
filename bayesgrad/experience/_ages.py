"""Age labels: 65, "65 years", "1-4", "110+"."""

import math
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats, Ints

OLDEST_AGE = 150
OLDEST_IN_TABLE = 250
Span = tuple[int, float]
"""A first age, and a width in years."""

_UNIT = r"(?:\s*(?:years?(?: old)?|yrs?|y|a[ñn]os?|ans?|ann[oi]|jahren?|jahr|jaar|år))?"
_AND_OVER = (
    r"\+|plus|(?:and|or|&) (?:over|older|above|more|up)|(?:[yoe]|ou) (?:m[aá]s|mais|più|oltre)"
    r"|(?:et|ou) plus|(?:und|oder) (?:mehr|älter)|(?:en|of) ouder"
    r"|och äldre|(?:og|eller) (?:over|eldre)"
)
_LABEL = re.compile(
    rf"(?:de\s+|ages?\s+|aged\s+|y)?(?P<first>[+-]?\d{{1,9}}(?:[.,]\d+)?){_UNIT}\s*"
    rf"(?:(?P<open>{_AND_OVER})|(?:[-\u2013\u2014]|to|[aà]|bis)\s*(?P<last>\d{{1,3}}))?{_UNIT}"
)
_BELOW = r"(?:<|under|less than|meno(?:r|res|s) de|moins d[e']|unter|y_lt)"
# Bounds, and how to write each as a plain label. The upper end of the first two is left out.
_BOUNDS: dict[str, Callable[..., str]] = {
    rf"(?:(\d{{1,3}})\s*(?:-|to|bis|and)\s*)?{_BELOW}\s*(\d{{1,3}})": (
        lambda first, end: f"{first or 0}-{int(end) - 1}"
    ),
    r"\[(\d{1,3})\s*[,;-]\s*(\d{1,3})\s*[)\[]": lambda first, end: f"{first}-{int(end) - 1}",
    rf"{_BELOW}\s*(?:un|one|einem)": lambda: "0",
    r"(?:<=|≤)\s*(\d{1,3})": lambda last: f"0-{last}",
    r"(?:>=|≥|y_ge)\s*(\d{1,3})": lambda first: f"{first}+",
}
_POOLING_PASSES = 30
_OPEN_FROM = 75
"""The last of some groups that are labelled by their first ages is open, if it is this old."""


def _spelt_out(label: object) -> str:
    """Return "Under 5" as "0-4", and "≥85" as "85+"."""
    text = " ".join(str(label).lower().split())
    if text.isdigit():
        return text
    for pattern, plain in _BOUNDS.items():
        if bound := re.fullmatch(pattern + _UNIT, text):
            return plain(*bound.groups())
    return text


@lru_cache(1024)
def is_age(label: str) -> bool:
    """Return whether the text has the form of an age."""
    return _LABEL.fullmatch(_spelt_out(label)) is not None


def parse_age(label: object, oldest: int = OLDEST_AGE) -> Span:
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


def _without_shared_ends(spans: dict[Any, Span]) -> dict[Any, Span]:
    """Return "60-65, 65-70" as five years each: a range that ends where the next begins."""
    ranges = {
        span
        for label, span in spans.items()
        if 1 < span[1] < math.inf and _spelt_out(label) == " ".join(str(label).lower().split())
    }
    shared = [
        first + width - 1 == following and next_width > 1
        for (first, width), (following, next_width) in pairwise(sorted(set(spans.values())))
        if (first, width) in ranges
    ]
    if not (shared and all(shared)):
        return spans
    return {
        label: (first, width - 1) if (first, width) in ranges else (first, width)
        for label, (first, width) in spans.items()
    }


def parse_ages(labels: Iterable[object], oldest: int = OLDEST_AGE) -> tuple[Ints, Floats]:
    """Return the first age and the width of each label."""
    labels, spans = list(labels), {}
    for row, label in enumerate(labels, start=1):
        if label not in spans:
            try:
                spans[label] = parse_age(label, oldest)
            except DataError as error:
                raise DataError(f"row {row}: {error}") from None
    if not labels:
        raise DataError("there are no ages; give at least one row of deaths and exposure")
    spans = _without_shared_ends(spans)
    ages, widths = zip(*(spans[label] for label in labels), strict=True)
    return np.array(ages, dtype=np.int64), np.array(widths)


def abridged_widths(first: Ints, width: Floats) -> Floats:
    """Return the widths, with ages 0, 1, 5, 10, 15... as the groups that begin at them."""
    ages = np.unique(first)
    steps = np.diff(ages)
    is_abridged = ages[:3].tolist() == [0, 1, 5] and ages.size > 4 and set(steps[2:]) <= {5, 10}
    if not is_abridged or (width[first < ages[-1]] != 1).any():
        return width
    last = width[first.argmax()]
    if last == 1:
        last = math.inf if ages[-1] >= _OPEN_FROM else steps[-1]
    return np.append(steps, last).astype(float)[np.searchsorted(ages, first)]


def age_label(first: int, width: float) -> str:
    """Return the label that ``parse_age`` reads back."""
    if width == 1:
        return str(first)
    return f"{first}+" if math.isinf(width) else f"{first}-{first + int(width) - 1}"


def pooling(exposure: Floats, width: Floats) -> Floats:
    """Return the matrix that takes rates by age to each group's mean rate, at its first age.

    Both arguments are over consecutive ages, with a group's entry at its first. The weights
    follow a smooth curve of log exposure that keeps the groups' totals.
    """
    size = exposure.size
    matrix = np.eye(size)
    first = np.flatnonzero((exposure > 0) & np.isfinite(width))
    span = np.minimum(width[first], size - first).astype(int)
    if not (span > 1).any():
        return matrix
    age = np.arange(size)
    middle = first + (span - 1) / 2
    member = (age >= first[:, None]) & (age < (first + span)[:, None])
    level = np.log(exposure[first] / span)
    for _ in range(_POOLING_PASSES):
        curve = np.interp(age, middle, level)
        if first.size > 1:
            # Exposure goes on falling through the last group.
            slope = (level[-1] - level[-2]) / (middle[-1] - middle[-2])
            curve += min(slope, 0) * np.maximum(age - middle[-1], 0)
        weight = member * np.exp(curve)
        level += np.log(exposure[first] / weight.sum(axis=1)) / 2
    matrix[first] = weight / weight.sum(axis=1, keepdims=True)
    return matrix

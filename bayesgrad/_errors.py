"""The package's error and warnings."""

import re
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class DataError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class MissingFileError(DataError, FileNotFoundError):
    """A path at which there is nothing."""


class DataWarning(UserWarning):
    """Input that was used under an assumption which you should check."""


class InferenceWarning(UserWarning):
    """A fit that needed another method than the one planned, or that failed its checks."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], limit: int | None = 8) -> str:
    """Return "a, b and c", cut short after ``limit`` items."""
    words = [str(item) for item in items]
    if limit is not None and len(words) > limit:
        words = [*words[:limit], f"{len(words) - limit} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def snake_case(name: str) -> str:
    """Return a class's name as the command line and a specification write it."""
    return re.sub("(?<=.)(?=[A-Z])", "_", name).lower()


def name_ages(ages: Iterable[object], limit: int | None = 8) -> str:
    """Return "age 3" or "ages 3 and 5"."""
    ages = list(ages)
    return f"{'ages' if len(ages) > 1 else 'age'} {listing(ages, limit)}"


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return an option as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        # Four digits may be a year.
        least, most = (f"{end:,}" if abs(end) > 9999 else end for end in (low, high))
        raise DataError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def number(name: str, value: object, low: float, high: float) -> float:
    """Return an option as a float, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise DataError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def one_of(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an option that is not among its choices."""
    choices = list(choices)
    if value not in choices:
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def printable(text: object) -> str:
    """Return a user's text with no characters that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in str(text))

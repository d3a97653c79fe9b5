"""The package's error and warnings."""

import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Hashable, Iterable
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path

_SIGNS = {"≤": "<=", "≥": ">=", "\u2212": "-", "√": "sqrt", "∞": "inf", "→": "->", "≈": "~"}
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
    return re.sub("(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()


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
    if not isinstance(value, Hashable) or value not in choices:
        given = repr(value) if isinstance(value, Hashable) else f"a {type(value).__name__}"
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, not {given}")


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than the machine, container or process may have."""
    if sys.platform == "win32":
        return
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if needed > (memory := min(limit for limit in limits if limit > 0)):
        raise DataError(
            f"{what} need about {needed / 1e9:.1f} GB of memory, and there are "
            f"{memory / 1e9:.1f}; {remedy}"
        )


def portable(text: str) -> str:
    """Return text that a Windows console or file can take, with Greek letters spelt out."""

    def spelt(char: str) -> str:
        if char.encode("cp1252", "ignore"):
            return char
        name = unicodedata.name(char, "")
        if name.startswith("GREEK"):
            return name.split()[-1].lower().replace("lamda", "lambda")
        plain = _SIGNS.get(char) or unicodedata.normalize("NFKD", char)
        return plain.encode("cp1252", "ignore").decode("cp1252") or "?"

    return "".join(map(spelt, text))


def printable(text: object) -> str:
    """Return a user's text with no characters that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in str(text))

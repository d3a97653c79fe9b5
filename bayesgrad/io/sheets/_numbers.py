"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

from bayesgrad._errors import DataError
from bayesgrad.experience._words import is_missing

_SPACES = " \u00a0\u202f\u2009'\u2019_"
# With an exponent there is no thousands mark, so either mark is the decimal one.
_SCIENTIFIC = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)[eE][+-]?[0-9]+")
_DIGITS_AND_DOT = re.compile(r"[0-9]+(?:\.[0-9]*)?")
_WHOLE = ("deaths", "amount", "death_amount", "premium", "count")
"""Columns in which 4.304 may be 4304 even between commas."""


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+"
    indian = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    number = rf"(?:{grouped}|{indian}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[+-]?(?:{number})")


_FORMS = {
    decimal: (_pattern(decimal, thousands), str.maketrans(decimal, ".", thousands + _SPACES))
    for decimal, thousands in (".,", ",.")
}


def parse_number(text: str, decimal: str) -> float | None:
    """Return the number, or None if the text is not one under this decimal mark."""
    if decimal == "." and _DIGITS_AND_DOT.fullmatch(text):
        return float(text)
    pattern, plain = _FORMS[decimal]
    if text.endswith("%"):
        percent = parse_number(text[:-1].rstrip(), decimal) if text.count("%") == 1 else None
        return None if percent is None else percent / 100
    text = text.replace("\u2212", "-").strip("$€£ \u00a0")
    if _SCIENTIFIC.fullmatch(text):
        return float(text.replace(",", "."))
    return float(text.translate(plain)) if pattern.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Return whether the text is a number under either decimal mark."""
    return any(parse_number(text, decimal) is not None for decimal in _FORMS)


def parse_columns(
    columns: Mapping[str, Sequence[str]],
    place: Callable[[int], str],
    decimal: str | None,
    separator: str,
    blanks: bool = False,
) -> tuple[dict[str, list[float]], str]:
    """Read the columns under the one decimal mark that suits them all, and return that mark.

    ``place`` names a row, and with ``blanks`` an empty cell or a mark such as NA is NaN.
    """
    texts = [(name, text) for name, column in columns.items() for text in dict.fromkeys(column)]
    readings = {
        mark: [
            math.nan if blanks and is_missing(text) else parse_number(text, mark)
            for _, text in texts
        ]
        for mark in decimal or _FORMS
    }
    mark = min(readings, key=lambda mark: readings[mark].count(None))
    values = readings[mark]
    if None in values:
        name, text = texts[values.index(None)]
        fault = f"is {text!r}, which is not a number" if text else "is blank"
        if is_number(text):
            fault += f" when the decimal mark is {mark!r}, as it is elsewhere"
        raise DataError(
            f"{name} on {place(columns[name].index(text))} {fault}; correct it, or remove the row"
        )
    if len(readings) == 2 and not any(None in reading for reading in readings.values()):
        for (name, text), dot, comma in zip(texts, *readings.values(), strict=True):
            # Between commas the decimal mark is a dot.
            doubtful = separator != "," or (name in _WHOLE and "." in text)
            if dot != comma and not is_missing(text) and doubtful:
                raise DataError(
                    f"{name} on {place(columns[name].index(text))} is {text!r}, which could be "
                    f'{dot:g} or {comma:g}; give the decimal mark with decimal="." or ",", or '
                    "--decimal"
                )
    known = {
        text: value for (_, text), value in zip(texts, values, strict=True) if value is not None
    }
    numbers = {name: [known[text] for text in column] for name, column in columns.items()}
    has_mark = any("," in text or "." in text for _, text in texts)
    return numbers, mark if has_mark else "."

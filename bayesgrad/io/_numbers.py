"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5."""

import re
from collections.abc import Mapping, Sequence

from bayesgrad._errors import DataError

_SPACES = " \u00a0\u202f\u2009'\u2019_"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+"
    indian = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    number = rf"(?:{grouped}|{indian}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[+-]?(?:{number})(?:[eE][+-]?[0-9]+)?")


_FORMS = {
    decimal: (_pattern(decimal, thousands), str.maketrans(decimal, ".", thousands + _SPACES))
    for decimal, thousands in (".,", ",.")
}


def parse_number(text: str, decimal: str) -> float | None:
    """Return the number, or None if the text is not one under this decimal mark."""
    pattern, plain = _FORMS[decimal]
    text = text.replace("\u2212", "-")
    return float(text.translate(plain)) if pattern.fullmatch(text) else None


def is_number(text: str) -> bool:
    """Return whether the text is a number under either decimal mark."""
    return any(parse_number(text, decimal) is not None for decimal in _FORMS)


def parse_counts(
    columns: Mapping[str, Sequence[str]], places: Sequence[str], decimal: str | None, commas: bool
) -> dict[str, list[float]]:
    """Read the columns under the one decimal mark that suits them all.

    ``places`` names each row, and ``commas`` says that commas separate the file's columns.
    """
    cells = [
        (name, place, text)
        for name, column in columns.items()
        for place, text in zip(places, column, strict=True)
    ]
    readings = {
        mark: [parse_number(text, mark) for _, _, text in cells] for mark in decimal or _FORMS
    }
    mark = min(readings, key=lambda mark: readings[mark].count(None))
    values = readings[mark]
    if None in values:
        name, place, text = cells[values.index(None)]
        fault = f"is {text!r}, which is not a number" if text else "is blank"
        if is_number(text):
            fault += f" when the decimal mark is {mark!r}, as it is elsewhere"
        raise DataError(f"{name} on {place} {fault}; correct it, or remove the row")
    if len(readings) == 2 and not any(None in reading for reading in readings.values()):
        for (name, place, text), dot, comma in zip(cells, *readings.values(), strict=True):
            # Between commas the decimal mark is a dot, unless deaths look like 4.304 for 4304.
            if dot != comma and (not commas or (name == "deaths" and "." in text)):
                raise DataError(
                    f"{name} on {place} is {text!r}, which could be {dot:g} or {comma:g}; "
                    'give the decimal mark with decimal="." or ",", or --decimal'
                )
    numbers = [value for value in values if value is not None]
    return {
        name: numbers[i * len(places) : (i + 1) * len(places)] for i, name in enumerate(columns)
    }

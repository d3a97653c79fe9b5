"""Dates as people write them. The order of day and month is never guessed."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, one_of, warn
from bayesgrad._typing import Ints
from bayesgrad.experience._words import is_missing
from bayesgrad.records._calendar import EPOCH, FIRST_YEAR, LAST_YEAR, NEVER, text

_BAD = -1
_ORIGIN = dt.date(FIRST_YEAR, 1, 1).toordinal()
_LAST_DAY = dt.date(LAST_YEAR, 12, 31).toordinal() - _ORIGIN
_TIME = re.compile(
    r"[t:\s]\s*\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?\s?m\.?|z|utc|[+-]\d\d(:?\d\d)?)?$"
)
_NUMBER = re.compile(r"[0-9]{1,5}([.,][0-9]+)?")
_EXCEL_ORIGIN = dt.date(1899, 12, 30).toordinal() - _ORIGIN
_EXCEL_1990 = 32874
_MONTHS = {
    name: number
    for names in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "gen feb mrz apr mag giu lug ago set okt nov dez",
    )
    for number, name in enumerate(names.split(), start=1)
}


def _day(year: str | int, month: str | int, day: str | int) -> int:
    # Databases write this for "no end yet".
    if int(year) == 9999:
        return NEVER
    try:
        number = dt.date(int(year), int(month), int(day)).toordinal() - _ORIGIN
    except ValueError:
        return _BAD
    return number if 0 <= number <= _LAST_DAY else _BAD


def _readings(value: Any) -> tuple[int, int]:
    """Return the date with the day first, and with the month first."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return NEVER, NEVER
    if isinstance(value, dt.date):
        return (_day(value.year, value.month, value.day),) * 2
    words = _TIME.sub("", str(value).strip().lower().removesuffix(".0"))
    if is_missing(words):
        return NEVER, NEVER
    if packed := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})", words):
        words = "-".join(packed.groups())
    parts = [
        x for x in re.findall(r"[0-9]+|[a-z]+", words) if x not in ("de", "st", "nd", "rd", "th")
    ]
    numbers = [part for part in parts if part.isdigit()]
    months = [_MONTHS[part[:3]] for part in parts if part[:3] in _MONTHS]
    lengths = list(map(len, numbers))
    if len(parts) != 3 or lengths.count(4) != 1 or max(lengths) > 4:
        return _BAD, _BAD
    year = numbers.pop(lengths.index(4))
    if len(numbers) == len(months) == 1:
        return (_day(year, months[0], numbers[0]),) * 2
    if len(numbers) != 2 or lengths[1] == 4:
        return _BAD, _BAD
    if lengths[0] == 4:
        return (_day(year, *numbers),) * 2
    return _day(year, *numbers[::-1]), _day(year, *numbers)


def _numbered_days(role: str, labels: list[Any]) -> dict[int, int]:
    """Return the days of the labels that are decimal years, or else Excel's serial numbers."""
    numbers = {
        at: float(number[0].replace(",", "."))
        for at, label in enumerate(labels)
        if (number := _NUMBER.fullmatch(str(label).strip()))
    }
    values = np.array(list(numbers.values()))
    if not numbers or values.max() < FIRST_YEAR:
        return {}
    if values.max() < LAST_YEAR:
        if values.min() < FIRST_YEAR or not ((values % 1).any() or role in ("start", "end")):
            return {}
        years = values.astype(int)
        first, following = (np.array([_day(year, 1, 1) for year in x]) for x in (years, years + 1))
        days = first + np.rint((values - years) * (following - first))
    else:
        if role == "entry" and values.max() < _EXCEL_1990:
            warn(
                "the dates were read as Excel's day numbers, which puts every entry before 1990; "
                "if they count from 1960 or 1970, as in SAS or R, export them as dates"
            )
        # A zero is what a spreadsheet makes of a blank.
        days = np.where(values < 1, _BAD, _EXCEL_ORIGIN + np.floor(values))
    return dict(zip(numbers, days.astype(int).tolist(), strict=True))


def _coded(role: str, values: Any) -> tuple[Ints | None, Any, Ints]:
    """Return each row's position among the distinct values, those, and their two readings."""
    column = values if isinstance(values, pd.Series) else pd.Series(values)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    if column.dtype.kind == "M":
        stamps = column.to_numpy().astype("datetime64[D]")
        days = (stamps - EPOCH).view(np.int64)
        blank = np.isnat(stamps) | (stamps >= np.datetime64("9999"))
        days = np.where(blank, NEVER, np.where((days < 0) | (days > _LAST_DAY), _BAD, days))
        return None, stamps, np.broadcast_to(days.astype(np.int32), (2, days.size))
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    labels = list(distinct)
    readings = np.array(list(map(_readings, labels)), np.int32).reshape(-1, 2).T
    if (readings == _BAD).all(axis=0).any():
        for at, day in _numbered_days(role, labels).items():
            readings[:, at] = day
    return codes.astype(np.int32), labels, readings


def parse_dates(
    columns: Mapping[str, Any], dayfirst: bool | None, name: Callable[[int], str]
) -> dict[str, Ints]:
    """Read the columns in the one order that suits them all. ``name`` names a row."""
    one_of("dayfirst", dayfirst, [None, True, False])
    coded = {role: _coded(role, values) for role, values in columns.items()}

    def example(role: str, wrong: np.ndarray) -> tuple[str, int]:
        codes, labels, _ = coded[role]
        at = int(wrong.argmax())
        row = at if codes is None else int((codes == at).argmax())
        where = "" if role in ("start", "end") else f" of {name(row)}"
        return f"{role}{where} is {str(labels[at])!r}", at

    faults = [
        sum(int((readings[order] == _BAD).sum()) for *_, readings in coded.values())
        for order in (0, 1)
    ]
    order = int(faults[1] < faults[0]) if dayfirst is None else int(not dayfirst)
    for role, (_, _, readings) in coded.items():
        if (wrong := readings[order] == _BAD).any():
            words, at = example(role, wrong)
            if readings[1 - order, at] != _BAD:
                first = ("day", "month")[order]
                raise DataError(
                    f"{words}, but the other dates are read with the {first} first; write them "
                    "all in one order"
                )
            raise DataError(
                f"{words}, which is not a date from {FIRST_YEAR} to {LAST_YEAR}; write it as "
                "1960-02-29, with four digits for the year"
            )
        if (
            dayfirst is None
            and not faults[1 - order]
            and (differ := readings[0] != readings[1]).any()
        ):
            words, at = example(role, differ)
            raise DataError(
                f"{words}, which could be {text(readings[0, at])} or {text(readings[1, at])}; "
                "say which with dayfirst=True or False, or --dates day-first or month-first"
            )
    return {
        role: readings[order] if codes is None else readings[order].take(codes)
        for role, (codes, _, readings) in coded.items()
    }

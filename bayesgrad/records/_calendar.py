"""Ages and anniversaries. A date is a whole number of days from the start of FIRST_YEAR."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesgrad._typing import Floats, Ints

FIRST_YEAR, LAST_YEAR = 1700, 2250
EPOCH = np.datetime64(f"{FIRST_YEAR}-01-01", "D")
NEVER = np.iinfo(np.int32).max
"""A date that was left blank."""


@cache
def _tables() -> tuple[Ints, Ints]:
    """Return the first day of each month, and the month of each day."""
    months = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 3}-01", dtype="datetime64[M]")
    starts = (months.astype("datetime64[D]") - EPOCH).astype(np.int32)
    return starts, np.repeat(np.arange(starts.size - 1, dtype=np.int32), np.diff(starts))


def text(day: int) -> str:
    """Return a date as year-month-day."""
    return str(EPOCH + np.timedelta64(int(day), "D"))


@dataclass(frozen=True)
class Anniversaries:
    """The yearly returns of some dates. Where there is no 29 February, it is 1 March."""

    month: Ints
    day: Ints

    @classmethod
    def of(cls, dates: Ints) -> Anniversaries:
        """Split dates into their month, and the days into it."""
        starts, month_of = _tables()
        month = month_of.take(dates)
        return cls(month, dates - starts.take(month))

    def __getitem__(self, rows: Ints) -> Anniversaries:
        return Anniversaries(self.month.take(rows), self.day.take(rows))

    def date(self, years: Ints) -> Ints:
        """Return the date so many years on."""
        return _tables()[0].take(self.month + 12 * years) + self.day

    def completed(self, dates: Ints) -> Ints:
        """Return the whole years gone by on each date."""
        years = (_tables()[1].take(dates) - self.month) // 12
        return years - (self.date(years) > dates)

    def age(self, dates: Ints) -> Floats:
        """Return the whole years, and the share of the days from that anniversary to the next."""
        years = self.completed(dates)
        last = self.date(years)
        return np.true_divide(dates - last, self.date(years + 1) - last) + years

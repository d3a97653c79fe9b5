"""What the ages and years of some data or of a table mean, and whose they are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any, Literal

from bayesgrad._errors import DataError, listing, one_of, warn
from bayesgrad.experience._words import key

AgeBasis = Literal["last", "nearest", "next"]
YearBasis = Literal["period", "cohort"]
RateInterval = Literal["life year", "policy year"]

FACT_COLUMNS = {
    "age_basis": "age_basis",
    "year_basis": "year_basis",
    "population": "population_name",
    "amount": "amount_name",
    "study_start": "study_start",
    "study_end": "study_end",
    "rates_date": "rates_date",
    "rate_interval": "rate_interval",
}
"""The column or attribute that holds each fact. A column called population is an exposure."""
DATES = ("study_start", "study_end", "rates_date")
_BASES = ("age_basis", "year_basis")
_AGE_HEADINGS = {f"age{basis}birthday": basis for basis in ("last", "nearest", "next")}
_YEARS_EARLY = {None: 0.0, "last": 0.0, "nearest": 0.5, "next": 1.0}
"""How long before birthday x the year of age x begins."""
_NOTES = {
    "nearest": "Ages are nearest birthday: the q at age x applies from exact age x - ½.",
    "next": "Ages are next birthday: the q at age x applies from exact age x - 1.",
    "cohort": "Years are years of birth, not calendar years.",
}


def _stated_date(heading: str, text: str) -> str:
    """Return a column's date as year-month-day, or nothing if it is written some other way."""
    try:
        return date.fromisoformat(text[:10]).isoformat()
    except ValueError:
        warn(f"{heading} is {text!r}, and was not used; write it as year-month-day")
        return ""


@dataclass(frozen=True)
class Facts:
    """Each fact is None if nothing has stated it.

    Unstated ages are treated as last birthday, and unstated years as calendar years.

    Attributes
    ----------
    amount : str
        What each life is weighted by, such as its pension.
    study_start, study_end, rates_date : str
        Year-month-day. The rates apply at the mean date of the exposure.
    rate_interval : {"life year", "policy year"}
        Whether a life's age changes with its birthday, or on the policy's anniversary.
    """

    age_basis: AgeBasis | None = None
    year_basis: YearBasis | None = None
    population: str | None = None
    amount: str | None = None
    study_start: str | None = None
    study_end: str | None = None
    rates_date: str | None = None
    rate_interval: RateInterval | None = None

    def __post_init__(self) -> None:
        one_of("age_basis", self.age_basis, [None, "last", "nearest", "next"])
        one_of("year_basis", self.year_basis, [None, "period", "cohort"])
        one_of("rate_interval", self.rate_interval, [None, "life year", "policy year"])
        if not isinstance(self.population, str | None):
            raise DataError(f"population must be a name, such as 'Spain', not {self.population!r}")

    @property
    def study_dates(self) -> tuple[date, date] | None:
        """The start and the end of the study."""
        if self.study_start is None or self.study_end is None:
            return None
        return date.fromisoformat(self.study_start), date.fromisoformat(self.study_end)

    @property
    def rates_day(self) -> date | None:
        """The date to which the rates apply."""
        return None if self.rates_date is None else date.fromisoformat(self.rates_date)

    @property
    def rates_year(self) -> float | None:
        """That date as a decimal year: 2017.5 is the middle of 2017."""
        if (day := self.rates_day) is None:
            return None
        first = date(day.year, 1, 1)
        return day.year + (day - first) / (date(day.year + 1, 1, 1) - first)

    def age_offset(self, table: Facts) -> float:
        """Return what to add to an age of these data, for the table's age over the same year."""
        offset = _YEARS_EARLY[table.age_basis] - _YEARS_EARLY[self.age_basis]
        if table.age_basis is None:
            return offset
        # A life year has the age x throughout. A policy year has it at the start, and so runs
        # half a year later on average.
        if (self.rate_interval, table.rate_interval) == ("life year", "policy year"):
            return offset - 0.5
        if (self.rate_interval, table.rate_interval) == ("policy year", "life year"):
            return offset + 0.5
        return offset

    def period(self) -> str:
        """Return what is known of the study's dates, in words."""
        parts = [f"{self.study_start} to {self.study_end}"] if self.study_dates else []
        if self.rates_date:
            parts.append(f"the rates apply at {self.rates_date}")
        return "; ".join(parts)

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Facts:
        """Return the facts among the attributes of an array, a frame or a saved file."""
        return cls(**{fact: attrs.get(name) or None for fact, name in FACT_COLUMNS.items()})

    @classmethod
    def from_columns(cls, columns: Mapping[Any, Any]) -> Facts:
        """Return the facts that a table's own columns and age heading state.

        ``columns`` maps each heading to its values, as a DataFrame does.
        """
        names = {key(name): name for name in FACT_COLUMNS.values()}
        stated: dict[str, str] = {}
        for heading in columns:
            if key(heading) in _AGE_HEADINGS:
                stated["age_basis"] = _AGE_HEADINGS[key(heading)]
            elif name := names.get(key(heading)):
                values = sorted({x for x in set(columns[heading]) if isinstance(x, str) and x})
                if len(set(map(key, values))) == 1:
                    stated[name] = key(values[0]) if name in _BASES else values[0]
                    if name in DATES:
                        stated[name] = _stated_date(heading, values[0])
                elif values and name in _BASES:
                    raise DataError(
                        f"{heading} is both {listing(values)}, which cannot be mixed; keep the "
                        "rows of only one"
                    )
        return cls.from_attrs(stated)

    def attrs(self) -> dict[str, str]:
        """Return the stated facts as plain attributes."""
        return {FACT_COLUMNS[fact]: value for fact, value in asdict(self).items() if value}

    def columns(self) -> dict[str, str]:
        """Return the constant columns without which a table's numbers would be misread."""
        stated = self.attrs()
        return {name: stated[name] for name in _BASES if stated.get(name) in _NOTES}

    def notes(self) -> list[str]:
        """Return a sentence for each fact that departs from the usual."""
        return [_NOTES[value] for value in self.columns().values()]

    def __or__(self, other: Facts) -> Facts:
        """Return these facts, replaced by any that ``other`` states."""
        return Facts.from_attrs(self.attrs() | other.attrs())

    def conflict(self, other: Facts) -> tuple[str, str] | None:
        """Return the first thing that the two state differently, as each would put it."""
        wording = {"age_basis": "ages {} birthday", "year_basis": "{} years"}
        wording |= {name: f"{name} {{}}" for name in ("amount_name", *DATES)}
        theirs = other.attrs()
        for name, value in self.attrs().items():
            if key(theirs.get(name, value)) != key(value):
                phrase = wording.get(name, "{}")
                return phrase.format(value), phrase.format(theirs[name])
        return None

    def require_calendar_years(self, purpose: str) -> None:
        """Refuse years of birth for a ``purpose``, such as "a projection", that needs periods."""
        if self.year_basis == "cohort":
            raise DataError(
                f"{purpose} needs calendar years, and these are years of birth; use period data"
            )

"""Checked lives, from ages or from dates."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing, warn
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.experience._ages import OLDEST_AGE
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._validation import as_numbers
from bayesgrad.experience._words import key, label_key
from bayesgrad.records._calendar import EPOCH, NEVER, Anniversaries, text
from bayesgrad.records._dates import parse_dates
from bayesgrad.records._ledger import Ledger, Namer
from bayesgrad.records._merging import drop_other_births, shared_deaths

Unit = Literal["years", "months", "last_birthday", "exact"]
_ISSUE_AGES_AGREE = 731
"""The days by which one life's births may differ, when they come from whole ages at issue."""
_DEATH = "death dead died deceased muerte fallecido fallecida defuncion"
_LEFT = "lapse lapsed surrender surrendered withdrawal withdrawn matured maturity"
_DIED = f"true verdadero yes y si {_DEATH}".split()
_LIVED = f"false falso no n alive active inforce censored vivo viva vigente {_LEFT}".split()


@dataclass(frozen=True)
class Lives:
    """When each life is observed: in days if ``birth`` is given, and else in years of age.

    ``scheduled`` is when observation would have ended had the life lived, and ``rows`` is each
    life's position in the input. ``start`` and ``end`` are the study's, if it has them.
    """

    rows: Ints
    entry: Any
    exit: Any
    died: Bools
    scheduled: Any
    issue: Any
    birth: Ints | None = None
    end: int = NEVER
    start: int = 0

    def __getitem__(self, rows: Any) -> Lives:
        parts = [getattr(self, field.name) for field in fields(self)]
        return Lives(*(part[rows] if isinstance(part, np.ndarray) else part for part in parts))


def by_position(row: int) -> str:
    """Return what to call a record, counting from 1."""
    return f"record {row + 1}"


def same_length(columns: Mapping[str, Any]) -> int:
    """Return the number of records, if every column has it."""
    if flat := [name for name, values in columns.items() if np.ndim(values) != 1]:
        raise DataError(f"{flat[0]} must be a list with a value for each life")
    sizes = {name: len(values) for name, values in columns.items()}
    if len(set(sizes.values())) > 1 or not max(sizes.values()):
        counts = listing(f"{size} of {name}" for name, size in sizes.items())
        raise DataError(
            f"the columns differ in length or are empty: there are {counts}; give each a value "
            "for every life"
        )
    series = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not all(index.equals(series[0]) for index in series):
        raise DataError("the Series have different indexes; align them, or pass .to_numpy()")
    return max(sizes.values())


def _status(label: object) -> float | str:
    """Return a status so that 1, "1,0" and "1E+00" match, as do "Dead" and "dead"."""
    plain = label_key(label)
    is_number = re.fullmatch(r"[0-9]+([.,][0-9]+)?(e[+-][0-9]+)?", plain)
    return float(plain.replace(",", ".")) if is_number else plain


def deaths_of(values: Any, means_death: Any, name: Namer) -> Bools:
    """Return who died. ``means_death`` lists the values that say so, if they are unusual."""
    codes, labels = pd.factorize(pd.Series(values), use_na_sentinel=False)
    if means_death is not None:
        wanted = [_status(x) for x in np.atleast_1d(means_death).tolist()]
        is_death = np.array([_status(label) in wanted for label in labels])
        if not is_death.any():
            warn(
                f"no record's status is {means_death!r}, so none died; the statuses are "
                f"{listing(labels)}"
            )
        return (is_death | np.isin(list(map(key, labels)), _DEATH.split()))[codes]
    meanings = []
    for at, label in enumerate(labels):
        number, word = _status(label), key(label)
        if number not in (0, 1) and word not in (*_DIED, *_LIVED):
            raise DataError(
                f"died is {label!r} for {name(int((codes == at).argmax()))}; use 1 and 0, or list "
                "the values that mean death with death=[...] or --death"
            )
        meanings.append(number == 1 or word in _DIED)
    return np.array(meanings)[codes]


def withdrawals_of(values: Any) -> Bools:
    """Return whose status says that they left alive."""
    codes, labels = pd.factorize(pd.Series(values), use_na_sentinel=False)
    return np.isin(list(map(key, labels)), _LEFT.split())[codes]


def _kept(lives: Lives, keep: Bools) -> Lives:
    if not keep.any():
        raise DataError("no record is left to observe; check the records, and any start and end")
    return lives if keep.all() else lives[keep]


def from_ages(
    columns: Mapping[str, Any], died: Bools, unit: Unit, ledger: Ledger, life: Ints | None
) -> Lives:
    """Return lives from ``entry_age``, ``exit_age`` and perhaps ``scheduled_exit``.

    If records are to be merged, ``life`` says whose each is.
    """
    per_year = 12 if unit == "months" else 1
    ages: dict[str, Floats] = {
        role: as_numbers(role, values, ledger.name) / per_year for role, values in columns.items()
    }
    entry, exit_ = ages["entry_age"], ages["exit_age"]
    scheduled = np.fmin(ages.get("scheduled_exit", np.nan), np.full(entry.size, np.inf))
    if per_year == 1 and (exit_ > OLDEST_AGE).mean() > 0.5:
        raise DataError(
            f"most ages are over {OLDEST_AGE}; give them in years, or for months pass "
            'unit="months" or --unit months'
        )
    if unit == "last_birthday":
        # Two moments at random in one year fall on average a third and two thirds through it.
        lean = np.where(entry == exit_, 1 / 6, 0)
        entry, exit_, scheduled = entry + 0.5 - lean, exit_ + 0.5 + lean, scheduled + 0.5 + lean
    elif unit == "years" and died.sum() >= 5 and not (exit_[died] % 1 > 0).any():
        warn(
            "every age at death is whole, and was taken as exact, so a death at 71 counts in the "
            'year from 70 to 71. If they are ages last birthday, pass unit="last_birthday"; if '
            'they are exact, confirm it with unit="exact" (or --unit)'
        )
    faults = [
        (np.isnan(entry) | np.isnan(exit_), "has a blank age"),
        (exit_ < entry, "exits before it enters"),
        ((entry < 0) | (exit_ > OLDEST_AGE), f"has an age outside 0 to {OLDEST_AGE}"),
        (scheduled < exit_, "exits after its scheduled exit"),
    ]
    ledger.died = died
    ledger.drop(faults)
    if life is not None:
        exit_, died = shared_deaths(life, entry, exit_, died, ledger)
    lives = Lives(np.arange(entry.size, dtype=np.int32), entry, exit_, died, scheduled, entry)
    return _kept(lives, ledger.used)


def _births(issue: Ints, age: Floats) -> Ints:
    """Return the dates of birth of lives who are exactly this old on the day of issue."""
    known = (age >= 0) & (age <= OLDEST_AGE) & (issue != NEVER) & (issue > 366 * age)
    issue, age = np.where(known, issue, 0), np.where(known, age, 0)
    years = age.astype(np.int32)
    birth = Anniversaries.of(issue).date(-years)
    # One issued on 29 February must not fall a day short of the age.
    birth -= Anniversaries.of(birth).date(years) > issue
    return np.where(known, birth - np.rint(365.25 * (age - years)), NEVER).astype(np.int32)


def from_dates(
    columns: Mapping[str, Any],
    died: Bools | None,
    left: Bools | bool,
    window: Mapping[str, Any],
    dayfirst: bool | None,
    ledger: Ledger,
    life: Ints | None,
) -> Lives:
    """Return lives cut to the study, from ``birth``, ``entry``, and ``exit`` or ``death_date``."""
    name = ledger.name
    limits = {role: [date] for role, date in window.items() if date is not None}
    dates = {role: values for role, values in columns.items() if role != "issue_age"}
    days = parse_dates(dates | limits, dayfirst, name)
    start, end = int(days.get("start", [0])[0]), int(days.get("end", [NEVER])[0])
    if start >= end:
        raise DataError("the study's start is not before its end; correct them")
    entry = days["entry"]
    blank = np.full(entry.size, NEVER, np.int32)
    exit_, death, scheduled = (days.get(x, blank) for x in ("exit", "death_date", "scheduled_exit"))
    issue = np.where(days["issue"] == NEVER, entry, days["issue"]) if "issue" in days else entry
    if "birth" in days:
        birth = days["birth"]
    else:
        birth = _births(issue, as_numbers("issue_age", columns["issue_age"], name))
    faults = []
    if "death_date" in days:
        dated = (death != NEVER) & (death <= exit_)
        if died is not None:
            faults.append((dated & ~died, "has a date of death, but is not marked as a death"))
        if (later := (death != NEVER) & ~dated & (died is None or ~died)).any():
            warn(
                f"{later.sum():,} deaths are dated after their exit, and are not counted; the "
                f"first is {name(int(later.argmax()))}"
            )
        died, exit_ = dated if died is None else died, np.minimum(exit_, death)
    assert died is not None
    last = np.minimum(np.where(exit_ == NEVER, scheduled, exit_), end)
    if (endless := (last == NEVER) & ~died & ~np.asarray(left)).any():
        raise DataError(
            f"{name(int(endless.argmax()))} has no exit, and the study has no end; if it is still "
            "in force, give the date of the extract with end=... or --end"
        )
    if end == NEVER and (np.datetime64("today") - EPOCH).astype(int) < last.max() < NEVER:
        warn(
            f"{name(int(last.argmax()))} is exposed into the future; give the end of the study "
            "with end=... or --end"
        )
    faults += [
        ((birth == NEVER) | (entry == NEVER), "has no date of birth or age at issue, or no entry"),
        (died & (exit_ == NEVER), "is a death with no date"),
        (left & (exit_ == NEVER), "has left, but has no date of exit"),
        (exit_ < entry, "exits before it enters"),
        (entry < birth, "enters before it is born"),
        ((issue > entry) | (issue < birth), "is issued after its entry, or before its birth"),
        ((scheduled < exit_) & (exit_ != NEVER), "exits after its scheduled exit"),
        (last - birth > 365.25 * OLDEST_AGE, f"lives past age {OLDEST_AGE}"),
    ]
    ledger.died = died
    ledger.drop(faults)
    if life is not None:
        drop_other_births(life, birth, 0 if "birth" in days else _ISSUE_AGES_AGREE, ledger)
        exit_ = np.where(exit_ == NEVER, scheduled, exit_)
        exit_, died = shared_deaths(life, entry, exit_, died, ledger)
        last = np.minimum(last, exit_)
    first = np.maximum(entry, start)
    # A death on the first day of the study belongs to the study before, unless it entered then.
    died = died & (exit_ <= end) & ((exit_ > start) | (entry >= start))
    if (unseen := (first >= last) & ~died).any():
        ledger.enter(unseen & (entry >= end), "outside", "enters after the study")
        ledger.enter(unseen & (last <= start), "outside", "leaves before the study")
        ledger.enter(unseen, "outside", "leaves as it enters")
    rows = np.arange(entry.size, dtype=np.int32)
    lives = Lives(rows, first, last, died, np.minimum(scheduled, end), issue, birth, end, start)
    return _kept(lives, ledger.used)


def issue_ages(lives: Lives) -> Ints:
    """Return each life's age last birthday at issue."""
    if lives.birth is None:
        return np.floor(lives.issue).astype(np.intp)
    return Anniversaries.of(lives.birth).completed(lives.issue)


def study_dates(lives: Lives, amounts: Floats | None = None) -> Facts:
    """Return the dates of the study, and the mean date of its exposure, by any amounts."""
    if lives.birth is None:
        return Facts()
    start = lives.start or lives.entry.min()
    end = lives.exit.max() if lives.end == NEVER else lives.end
    days = lives.exit - lives.entry
    weight = days if amounts is None else days * amounts
    total = weight.sum(dtype=float)
    twice = np.einsum("i,i", weight, lives.entry + lives.exit, dtype=float)
    middle = text(round(twice / total / 2)) if total else None
    return Facts(study_start=text(start), study_end=text(end), rates_date=middle)


@dataclass(frozen=True)
class Spells:
    """Lives in years of age. ``death_age`` is the year of age that a death counts in."""

    entry: Floats
    exit: Floats
    died: Bools
    death_age: Ints
    scheduled: Floats


def moment_of_death(lives: Lives) -> Any:
    """Return a time within the age, year and duration that each exit counts in.

    A date counts where it falls, but the study's last goes with the day before. An exact age
    closes the year that ends at it, unless the life entered then.
    """
    if lives.birth is None:
        return np.maximum(lives.exit - 1e-9, lives.entry)
    return np.maximum(np.minimum(lives.exit, lives.end - 1), lives.entry)


def in_years(lives: Lives, shift: float) -> Spells:
    """Return the ages, plus ``shift``."""
    times = [lives.entry, lives.exit, moment_of_death(lives), lives.scheduled]
    if lives.birth is not None:
        # A year past the exit is as good as never, and is still in the calendar.
        times[-1] = np.minimum(lives.scheduled, lives.exit + 366)
        times = list(map(Anniversaries.of(lives.birth).age, times))
    entry, exit_, moment, scheduled = (time + shift for time in times)
    return Spells(entry, exit_, lives.died, moment.astype(np.intp), scheduled)

"""Tables over calendar years or durations: read along a cohort, or made select."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, warn, whole_number
from bayesgrad.actuarial.table._changes import select_groups
from bayesgrad.actuarial.table._contents import DRAW_DIMS, Contents
from bayesgrad.experience._surfaces import whole_labels, year_dimension

_STILL_ALIVE = 0.01
_MOST_VALUES = 300_000_000
EARLIEST, LATEST = -10_000, 10_000


def _in_order(contents: Contents, along: Hashable) -> tuple[Contents, np.ndarray]:
    """Return the table over consecutive years or durations, and those."""
    labels = whole_labels(contents.q[along].values, along)
    steps = np.sort(labels)
    if (gaps := np.diff(steps) > 1).any():
        raise DataError(
            f"{along} jumps from {steps[gaps.argmax()]} to {steps[gaps.argmax() + 1]}; give each, "
            "or fill the gap by fitting Whittaker(order=(2, 2))"
        )
    contents = contents.map_arrays(lambda array: array.assign_coords({along: labels}))
    if (labels != steps).any():
        contents = contents.map_arrays(lambda array: array.sortby(along))
    return contents, steps


def check_size(values: int, remedy: str) -> None:
    if values > _MOST_VALUES:
        raise DataError(f"that makes {values:,} rates, and the limit is {_MOST_VALUES:,}; {remedy}")


def _read_along(
    array: xr.DataArray, along: Hashable, at: xr.DataArray, **more: Any
) -> xr.DataArray:
    """Return the array at those years, each brought within its own."""
    at = at.clip(*array[along].values[[0, -1]])
    return array.sel({along: at, **more}).drop_vars([along])


def _outliving(q: xr.DataArray, dim: str, inside: xr.DataArray) -> xr.DataArray:
    """Return the greatest share of any group's lives who outlast the steps ``inside``."""
    mean = q.mean([name for name in q.dims if name in DRAW_DIMS], skipna=False).fillna(1)
    alive = (1 - mean.where(inside, 0)).prod(dim)
    return alive.max([name for name in alive.dims if name != "age"])


def _cohort_notes(
    contents: Contents, last: int, who: str, hold: bool, note: str
) -> tuple[str, ...]:
    """Return the notes of a cohort table, and warn if ``who`` outlive its last year."""
    if who and not hold:
        warn(
            f"{who} outlive the table's last year, {last}, and get its rates with no more "
            "improvement; project further, or pass hold=True to accept that"
        )
    if not who:
        return (*contents.notes, note)
    return (
        *contents.notes,
        note,
        f"After {last} the rates no longer improve, which touches {who}.",
    )


def follow_cohort(contents: Contents, born: int, hold: bool) -> Contents:
    """Return the table of lives who reach age x at the start of the year born + x."""
    born = whole_number("born", born, EARLIEST, LATEST)
    if contents.facts.year_basis == "cohort":
        along = year_dimension(list(contents.q.coords))
        return select_groups(contents, {str(along): born}).with_note(f"For lives born in {born}.")
    along = year_dimension(contents.q.dims)
    contents, years = _in_order(contents, along)
    age = contents.q["age"].reset_coords(drop=True)
    if born + age[-1] <= years[0] or born + age[0] > years[-1]:
        raise DataError(
            f"those born in {born} are at none of the table's ages from {years[0]} to "
            f"{years[-1]}; give a year of birth, or project further"
        )
    changed: dict[str, Any] = {}
    for name in ("q", "given", "select"):
        if (array := getattr(contents, name)) is not None:
            own = array["age"].reset_coords(drop=True)
            own = own[own >= years[0] - born]
            more = {"duration": array["duration"]} if name == "select" else {}
            path = _read_along(array, along, born + own + more.get("duration", 0), age=own, **more)
            changed[name] = path.transpose(..., "age", *more)
    left = float(_outliving(changed["q"], "age", born + changed["q"]["age"] <= years[-1]))
    who = f"{left:.0%} of the cohort" if left > _STILL_ALIVE and born + age[-1] > years[-1] else ""
    note = f"For lives born in {born}: age x has the rates of the year {born} + x."
    notes = _cohort_notes(contents, years[-1], who, hold, note)
    facts = replace(contents.facts, year_basis="cohort")
    return replace(contents, notes=notes, facts=facts, **changed)


def follow_generations(contents: Contents, year: int, hold: bool) -> Contents:
    """Return the table in which each life goes on from its age in ``year``, along its cohort."""
    if contents.facts.year_basis == "cohort":
        raise DataError("the table is by year of birth; take one generation with born= or --born")
    contents = contents.without_added_age()
    if contents.select is not None:
        raise DataError("a select table gives one cohort at a time; pass born=, or use ultimate()")
    if contents.ending == "open":
        raise DataError(
            f"each generation meets its own rate in the open age {contents.mortality.last}+; first "
            "carry the table on with extend(tail) or --tail, or take one generation by its birth"
        )
    along = year_dimension(contents.q.dims)
    contents, years = _in_order(contents, along)
    year = whole_number("year", year, int(years[0]), int(years[-1]))
    age = contents.q["age"].reset_coords(drop=True)
    ahead = np.arange(min(years[-1] - year + 1, age.size))
    steps = xr.DataArray(ahead, {"duration": ahead})
    check_size(contents.q.size // years.size * ahead.size, "use fewer draws, or pass born=")
    rates = contents.q.rename(age="attained")
    paths = _read_along(rates, along, year + steps, attained=(age + steps).clip(max=age[-1].item()))
    # A last q that is no one's estimate stays with the table's closure.
    paths = paths.drop_vars("attained").where(
        age + steps < age[-1].item() + (contents.ending == "given")
    )
    paths = paths.transpose(..., "age", "duration")
    short = age + ahead.size <= age[-1].item()
    touched = age[short & (_outliving(paths, "duration", steps >= 0) > _STILL_ALIVE)].values
    who = f"lives under {touched[-1] + 1} in {year}" if touched.size else ""
    note = f"Prices follow each life's own cohort, from its age at the start of {year}."
    last = {along: min(years[-1], year + age.size - 1)}
    return replace(
        contents,
        q=contents.q.sel(last, drop=True),
        given=None if contents.given is None else contents.given.sel(last, drop=True),
        select=paths if contents.ending == "given" else paths.isel(age=slice(None, -1)),
        generations=year,
        notes=_cohort_notes(contents, years[-1], who, hold, note),
    )


def as_select(contents: Contents, along: Hashable) -> Contents:
    """Return rates by attained age and duration as a select table, whose last is ultimate."""
    contents, steps = _in_order(contents, along)
    q = contents.q
    age = q["age"].reset_coords(drop=True)
    since = xr.DataArray(np.arange(steps.size - 1), dims="since")
    rates = q.rename({"age": "attained", along: "step"}).drop_vars(["attained", "step"])
    attained = age[:-1] - age[0].item() + since
    select = rates.isel(step=since, attained=attained.clip(max=age.size - 1))
    select = select.where(attained < age.size - 1).rename(since="duration")
    note = (
        f"The data's age was taken as the attained age, and {along} {steps[0]} as the first year "
        f"after selection. The rates of {along} {steps[-1]} serve for all later years."
    )
    return replace(
        contents,
        q=q.isel({along: -1}, drop=True),
        select=select.assign_coords(duration=since.values).transpose(..., "age", "duration"),
        notes=(*contents.notes, note),
    )

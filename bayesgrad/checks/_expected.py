"""The deaths that a standard table expects in each cell of an experience."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, warn
from bayesgrad._typing import Floats, Ints
from bayesgrad.actuarial.table._by_age import with_labels_of
from bayesgrad.actuarial.table._changes import average_draws
from bayesgrad.actuarial.table._contents import DRAW_DIMS, Contents
from bayesgrad.experience._experience import Experience, facts_of
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._issue_ages import first_duration
from bayesgrad.experience._rates import central_from_q, offset_force
from bayesgrad.experience._surfaces import YEARS, whole_labels
from bayesgrad.experience._tables import dataset
from bayesgrad.experience._words import DURATIONS, key


def _with_rate_interval(standard: Contents, data: Facts) -> Facts:
    """Return the standard's facts. Select rates are by policy year, unless they say otherwise."""
    facts = standard.facts
    if standard.select is None or facts.age_basis is None:
        return facts
    if facts.rate_interval or facts.study_dates:
        return facts
    if data.rate_interval == "life year":
        warn(
            "the select standard was taken to be by policy year, with ages at issue "
            f"{facts.age_basis} birthday, and was aligned with the data's ages. If its ages change "
            "on birthdays instead, A/E is about 5% too high: give the table a column "
            'rate_interval that says "life year"'
        )
    return replace(facts, rate_interval="policy year")


def _age_offset(data: Facts, standard: Facts) -> float:
    """Return ``data.age_offset(standard)``, and warn of whatever had to be assumed."""
    if data.age_basis is None and data.rate_interval != "life year":
        if standard.age_basis not in (None, "last"):
            warn(
                f"the standard's ages are {standard.age_basis} birthday. The data state no age "
                "basis, and were taken to have the same. Half a year of age moves A/E by about 5%, "
                "so state their age_basis"
            )
        return 0.0
    if standard.age_basis is None and data.age_basis not in (None, "last"):
        warn(
            f"the data's ages are {data.age_basis} birthday. The standard states no age basis, so "
            "its ages were taken as last birthday, and aligned. Half a year of age moves A/E by "
            "about 5%, so state its age_basis"
        )
    elif standard.rate_interval == "policy year" and data.study_dates and not data.rate_interval:
        warn(
            "the standard is by policy year, and the data were taken to be so too. If their ages "
            "come from dates of birth, A/E is about 5% too low: pass the records themselves, or "
            "split them by duration"
        )
    return data.age_offset(standard)


def _coordinate(array: xr.DataArray, names: tuple[str, ...]) -> Hashable | None:
    """Return the name of the array's years or durations, given the names that those go by."""
    return next((name for name in array.coords if key(name) in names), None)


def _whole(labels: xr.DataArray) -> xr.DataArray:
    numbers = whole_labels(labels.values.ravel(), labels.name).reshape(labels.shape)
    return xr.DataArray(numbers, dims=labels.dims)


def durations(cells: xr.DataArray, facts: Facts, remedy: str) -> xr.DataArray:
    """Return the whole years since issue, along the cells' dimension of durations."""
    if (name := _coordinate(cells, DURATIONS)) is None:
        raise DataError(f"the data have no durations; split them by duration, or {remedy}")
    since = _whole(cells[name])
    return since - first_duration(since.min().item(), name, facts) if since.ndim else since


def _years(cells: xr.DataArray, facts: Facts, standard: Facts) -> xr.DataArray:
    """Return the calendar year of the cells; a fraction lies between two years' middles."""
    if (name := _coordinate(cells, YEARS)) is not None:
        if (facts.year_basis == "cohort") != (standard.year_basis == "cohort"):
            raise DataError(
                "one of the data and the standard is by year of birth, and the other by calendar "
                "year; choose the standard's generation with cohort(born=...), or use period data"
            )
        return _whole(cells[name])
    if facts.rates_year is None or standard.year_basis == "cohort":
        raise DataError(
            "the standard varies by year and the data do not; split them by year, or choose one "
            "with sel(year=...)"
        )
    return xr.DataArray(facts.rates_year - 0.5)


def _in_years(rates: xr.DataArray, year: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return the standard's rates in the data's years."""
    known = whole_labels(rates[dim].values, dim)
    below, above = np.floor(year).astype(int), np.ceil(year).astype(int)
    if not year.ndim and known.min() - 0.5 <= year <= known.max() + 0.5:
        below, above = (x.clip(known.min(), known.max()) for x in (below, above))
    if (absent := np.setdiff1d([below, above], known)).size:
        raise DataError(
            f"the standard has the years {known.min()} to {known.max()}, and the data need "
            f"{absent[0]}; improve it over more years, or select fewer of the data's"
        )
    rates = rates.assign_coords({dim: known}).rename({dim: "_year"})
    first, second = (rates.sel(_year=x).drop_vars("_year") for x in (below, above))
    return first if (year % 1 == 0).all() else first ** (1 - year % 1) * second ** (year % 1)


def _at(rates: xr.DataArray, **positions: xr.DataArray) -> xr.DataArray:
    """Return the rates at these positions, and NaN at any that lie outside them."""
    inside = {dim: at.clip(0, rates.sizes[dim] - 1) for dim, at in positions.items()}
    picked = rates.drop_vars(list(positions), errors="ignore").isel(inside)
    for dim, at in positions.items():
        picked = picked.where(at == inside[dim])
    return picked


class _Standard:
    """A table's forces of mortality, with the groups and years of the data's cells."""

    def __init__(self, standard: Contents, cells: xr.DataArray, facts: Facts) -> None:
        standard.refuse_generations("no single rate at each age", "pass the table over years")
        if set(standard.q.dims) & set(DRAW_DIMS):
            standard = average_draws(standard)
        standard = standard.without_added_age()
        self._cells, self._facts, self._own_facts = cells, facts, standard.facts
        self._first_age = int(standard.q["age"][0])
        self._ultimate = self._matched(standard.q, "age")
        self._select = (
            None if standard.select is None else self._matched(standard.select, "age", "duration")
        )
        if standard.select is not None:
            self._first_issue = int(standard.select["age"][0])
            self._since = durations(cells, facts, "pass the standard's ultimate()")
        self._offset = _age_offset(facts, _with_rate_interval(standard, facts))

    def _matched(self, q: xr.DataArray, *dims: str) -> xr.DataArray:
        """Return the forces, with their own ``dims`` renamed apart from the data's."""
        own = {dim: f"_{dim}" for dim in dims}
        q = q.where(q < 1).reset_coords(drop=True).drop_vars(own).rename(own)
        force = q.copy(data=-np.log1p(-q.values))
        force = with_labels_of(self._cells, force.rename("the standard"))
        if (years := _coordinate(force, YEARS)) is not None:
            force = _in_years(force, _years(self._cells, self._facts, self._own_facts), years)
        if absent := [dim for dim in force.dims if dim not in (*self._cells.dims, *own.values())]:
            raise DataError(
                f"the standard varies by {absent[0]} and the data do not; split them by it, or "
                "choose one with sel"
            )
        return force

    def _of_whole_age(self, age: xr.DataArray) -> xr.DataArray:
        ultimate = _at(self._ultimate, _age=age - self._first_age)
        if self._select is None:
            return ultimate
        issue = age - self._since - self._first_issue
        select = _at(self._select, _age=issue, _duration=self._since)
        is_issue_age = (issue >= 0) & (issue < self._select.sizes["_age"])
        is_past = self._since >= self._select.sizes["_duration"]
        return select.fillna(ultimate.where(is_issue_age | is_past))

    def force(self, age: Ints) -> Floats:
        """Return -log(1 - q) in each cell, were its ages these on the data's basis."""

        def force_at(step: int) -> Floats:
            force = self._of_whole_age(xr.DataArray(age + step, dims="age"))
            return force.broadcast_like(self._cells).transpose(*self._cells.dims).values

        return offset_force(force_at, self._offset)


def expected_deaths(data: Experience, standard: Contents) -> xr.DataArray:
    """Return what the standard expects in each cell; NaN where it has no rate, and at an open age.

    By amounts they are effective deaths, as the data's are. The ages of a group are weighted by
    the standard's own survivors.
    """
    counts = dataset(data)
    cells, age, width = counts["exposure"], counts["age"].values, counts["width"].values
    table = _Standard(standard, cells, facts_of(data))
    closed = np.where(np.isfinite(width), width, 0)
    alive, deaths, exposure = np.ones(cells.shape), np.zeros(cells.shape), np.zeros(cells.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        for step in range(int(closed.max())):
            q = -np.expm1(-table.force(age + step))
            rate = q if data.kind == "initial" else central_from_q(q, age + step)
            exposed = alive if data.kind == "initial" else alive * (1 - q / 2)
            deaths += np.where(step < closed, exposed * rate, 0)
            exposure += np.where(step < closed, exposed, 0)
            alive = alive * (1 - q)
        return cells.copy(data=cells.values * deaths / exposure).rename("expected")

"""A standard table as a model's option."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats, Ints
from bayesgrad.actuarial.table._by_age import on_basis_of
from bayesgrad.actuarial.table._contents import DRAW_DIMS
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._tables import Table
from bayesgrad.experience._words import group_name, same_label
from bayesgrad.life_table._table import LifeTable, contents_of, table_of


def check_standard(standard: object) -> None:
    """Refuse anything but a fixed table of ultimate rates."""
    if not isinstance(standard, LifeTable):
        raise DataError(
            f"standard must be a LifeTable, not {type(standard).__name__}; make one with "
            "bg.LifeTable or bg.read_table, or give --standard FILE"
        )
    if set(contents_of(standard).q.dims) & set(DRAW_DIMS):
        raise DataError("the standard has draws; pass its mean()")
    if standard.select is not None:
        raise DataError("the standard is select; pass its ultimate(), or selected_at(age)")


def _rates_of_group(standard: LifeTable, table: Table) -> tuple[Ints, Floats]:
    rows, chosen = contents_of(standard).rows, {}
    names = {group_name(name): name for name in table.labels}
    for dim in rows.dims:
        if (name := dim if dim in table.labels else names.get(group_name(dim))) is None:
            raise DataError(
                f"the standard varies by {dim} and the data do not; choose one with sel"
            )
        label = same_label(table.labels[name], table.meanings.get(name), rows[dim].values.tolist())
        chosen[str(dim)] = table.labels[name] if label is None else label
    return on_basis_of(table.facts, contents_of(standard.sel(**chosen)))


def younger_rates(standard: LifeTable, table: Table) -> Floats:
    """Return the q of the table's group up to its first age, from as far back as it is above 0."""
    age, rates = _rates_of_group(standard, table)
    rates = rates[age <= table.age[0]]
    return rates[np.flatnonzero(~(rates > 0)).max(initial=-1) + 1 :]


def standard_rates(standard: LifeTable, table: Table, ages: Ints | None = None) -> Floats:
    """Return the q of the table's group, from its first age for as long as it is below 1.

    It must cover ``ages``, which are by default the table's.
    """
    ages = table.age if ages is None else ages
    age, rates = _rates_of_group(standard, table)
    last = age[0] + int(np.argmax(np.append(rates, 1) >= 1)) - 1
    if ages[0] < age[0] or ages[-1] > last:
        raise DataError(
            f"the data{table.where} have ages {ages[0]} to {ages[-1]}, and the standard "
            f"has q below 1 at {age[0]} to {last}; cut the data with "
            f"sel(age=slice({age[0]}, {last})), "
            "or carry the standard on with extend(bg.tails.Human())"
        )
    covered = rates[ages[0] - age[0] : last - age[0] + 1]
    if not covered.all():
        raise DataError(f"the standard's q is 0 at age {ages[0] + covered.argmin()}; raise it")
    return covered


def as_option(standard: LifeTable) -> dict[str, Any]:
    """Return the table in a form that JSON can hold, so that a saved fit can be repeated."""
    contents = contents_of(standard)
    q = contents.q.reset_coords(drop=True).to_dict()
    ages = Facts(contents.facts.age_basis, rate_interval=contents.facts.rate_interval)
    return {"table": contents.name or "LifeTable", "q": q, **ages.attrs()}


def from_option(option: dict[str, Any]) -> LifeTable:
    """Return the table that ``as_option`` wrote."""
    contents = contents_of(LifeTable(xr.DataArray.from_dict(option["q"])))
    return table_of(replace(contents, facts=Facts.from_attrs(option)))

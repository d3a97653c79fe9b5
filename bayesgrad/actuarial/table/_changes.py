"""One table from another: scaled, shifted, selected or carried on by a tail."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, one_of, whole_number
from bayesgrad._random import generator, settle_seed
from bayesgrad._typing import Floats
from bayesgrad.actuarial.table._by_age import like, refuse
from bayesgrad.actuarial.table._contents import DRAW_DIMS, Contents
from bayesgrad.actuarial.table._survival import turning_share
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._experience import select
from bayesgrad.experience._tables import Table
from bayesgrad.tails._base import Tail, carry_on

Scale = Literal["q", "force"]
_TAIL_DRAWS = 4001


def scale_rates(q: Any, factor: Any, on: Scale) -> Any:
    """Return q times a factor, or with its force of mortality times it. A q of 1 stays 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = np.minimum(q * factor, 1) if on == "q" else -np.expm1(np.log1p(-q) * factor)
    return xr.where(q == 1, 1.0, scaled)


def scale_table(contents: Contents, factor: Any, on: Scale) -> Contents:
    """Return the table with its rates multiplied."""
    one_of("on", on, ["q", "force"])
    by = like("factor", factor, contents.q)
    refuse(by, ~((by.values >= 0) & (by.values < np.inf)), "give 0 or more for every age and group")
    q = scale_rates(contents.q, by, on).transpose(*by.dims).rename("q")
    given = contents.given
    select_rates = contents.select
    if given is not None:
        given = given.broadcast_like(q).transpose(*q.dims).copy(deep=True)
        if contents.ending == "open":
            refuse(by[..., -1:], by.values[..., -1:] == 0, "nobody would die in the open age")
            given.values[..., -1] /= by.values[..., -1]
    if select_rates is not None:
        attained = (select_rates["age"] + select_rates["duration"]).clip(
            q["age"][0].item(), q["age"][-1].item()
        )
        at_age = by.rename(age="attained").sel(attained=attained).drop_vars("attained")
        select_rates = scale_rates(select_rates, at_age, on).transpose(*q.dims, "duration")
    low, high = by.values.min(), by.values.max()
    what = "q" if on == "q" else "The force of mortality"
    amount = f"{low:.6g} to {high:.6g}" if high > low else f"{low:.6g}"
    note = f"{what} is scaled by {amount}."
    return contents.with_note(note, q=q, given=given, select=select_rates)


def shift_ages(contents: Contents, years: int) -> Contents:
    """Return the table in which age x has the rates of x + years."""
    last = contents.mortality.last
    if contents.select is not None:
        last = min(last, int(contents.select["age"][-1]))
    years = whole_number("years", years, contents.mortality.last - OLDEST_IN_TABLE, last)

    # The infant's factor belongs to the rate, wherever that goes.
    if contents.rule != "half" and contents.mortality.first <= max(years, 0):
        contents = replace(contents, given=contents.q.copy(data=contents.separation))
    moved = contents.map_arrays(
        lambda array: array.assign_coords(age=array["age"] - years).sel(age=slice(0, None)),
    )
    return moved.with_note(
        f"Age x has the rates of age x {'-' if years < 0 else '+'} {abs(years)}."
    )


def select_groups(contents: Contents, labels: dict[str, Any]) -> Contents:
    """Return some of the table's groups or draws."""
    if "age" in labels:
        raise DataError(
            "sel chooses groups, not ages; select ages from a column, as in table.q.sel(age=65)"
        )

    def pick(array: xr.DataArray) -> xr.DataArray:
        data = array.to_dataset(name="values")
        for name, wanted in labels.items():
            data = select(data, name, wanted)
        return data["values"].rename(array.name)

    return contents.map_arrays(pick)


def average_draws(contents: Contents) -> Contents:
    """Return the table of the mean rates over the draws."""
    if not (draws := [dim for dim in contents.q.dims if dim in DRAW_DIMS]):
        return contents
    means = contents.map_arrays(lambda array: array.mean(draws, skipna=False))
    return means.with_note("The rates are posterior means, so prices from them have no bands.")


def broadcast_rows(contents: Contents, rows: xr.DataArray) -> Contents:
    """Return the table repeated over the dimensions of ``rows`` that it lacks."""
    return contents.map_arrays(lambda array: array.broadcast_like(rows).transpose(*rows.dims, ...))


def _over_ages(contents: Contents, q: Floats, first: int) -> tuple[xr.DataArray, Any]:
    """Return q, given as (age, row), with the table's labels; and the factors at those ages."""
    rows = contents.rows
    age = first + np.arange(len(q))
    values = np.ascontiguousarray(q.T).reshape(*rows.shape, -1)
    rates = xr.DataArray(values, {**rows.coords, "age": age}, (*rows.dims, "age"), "q")
    return rates, None if contents.given is None else contents.given.reindex(age=age)


def selected_at(contents: Contents, age: int) -> Contents:
    """Return the rates of a life selected at that age, as an ordinary table."""
    if contents.select is None:
        raise DataError("the table has no select rates; use it as it is")
    mortality = contents.mortality
    entry = whole_number("age", age, 0, OLDEST_IN_TABLE)
    mortality.life(entry)
    path = mortality.path(entry)
    if contents.ending != "given":
        path = np.concatenate([path, np.ones_like(path[:1])])
    q, given = _over_ages(contents, path, entry)
    who = f"selected at {entry}"
    if contents.generations is not None:
        who = f"aged {entry} in {contents.generations}"
    return contents.with_note(f"For lives {who}.", q=q, given=given, select=None, generations=None)


def extend_table(contents: Contents, tail: Tail, max_age: int, seed: int) -> Contents:
    """Return the table with a tail in place of its closure."""
    if not isinstance(tail, Tail):
        raise DataError(f"tail must be a tail such as bg.tails.Human(), not {tail!r}")
    contents.refuse_generations(
        "no single last age to extend from", "extend first, and then take cohort()"
    )
    mortality = contents.mortality
    rows = contents.rows
    q = mortality.q[: int(np.flatnonzero((mortality.q < 1).any(axis=1)).max(initial=-1)) + 1]
    if len(q) < 3:
        raise DataError("a tail needs three ages with q below 1 to start from; add ages")
    age = mortality.first + np.arange(len(q))
    max_age = whole_number("max_age", max_age, int(age[-1]) + 1, OLDEST_IN_TABLE)
    table = Table({}, age, np.zeros(age.size), np.zeros(age.size), "initial")
    draws = [dim for dim in rows.dims if dim in DRAW_DIMS]
    position = rows.copy(data=np.arange(rows.size).reshape(rows.shape)).transpose(..., *draws)
    closed = np.empty((max_age + 1 - mortality.first, rows.size))
    for group in position.values.reshape(-1, int(np.prod([rows.sizes[dim] for dim in draws]))):
        body = q[:, group].T
        rng = generator(settle_seed(seed), {})
        if draws:
            closed[:, group] = carry_on(tail, body, table, max_age, rng).q.T
        else:
            futures = carry_on(tail, body.repeat(_TAIL_DRAWS, axis=0), table, max_age, rng).q
            closed[:, group] = np.median(futures, axis=0)[:, None]
    last = tail.takes_over_at(table) - 1
    source = repr(tail) if draws else f"the median of {tail!r}"
    note = f"Ages past {last} come from {source}."
    if share := turning_share(closed[last + 1 - mortality.first :].T):
        where = f" in {share:.0%} of the rows" if share < 1 else ""
        note += f" It turns down before q reaches 1{where}."
    closed[-1] = 1.0
    rates, given = _over_ages(contents, closed, mortality.first)
    if given is not None:
        given = given.where(given["age"] <= last)
    return contents.with_note(note, q=rates, given=given, ending="imposed", added_open_age=False)

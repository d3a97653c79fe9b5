"""Make a table from q, m or l, by single ages or by groups of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, warn
from bayesgrad._typing import Floats
from bayesgrad.actuarial.table._abridged import repeat_by_age, ungroup, years_lived_by_group
from bayesgrad.actuarial.table._by_age import by_age, check_probabilities, like, refuse
from bayesgrad.actuarial.table._contents import Contents, Ending, implied_separation
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._rates import q_from_central


def _facts_in(values: Any) -> Facts:
    """Return the facts that came with an array or a frame."""
    facts = Facts.from_attrs(getattr(values, "attrs", {}))
    if isinstance(values, pd.DataFrame):
        facts |= Facts.from_columns(dict(values.items()))
    return facts


def _rows(
    name: str, values: Any, first_age: int | None, width: Any, open_age: bool
) -> tuple[xr.DataArray, Floats, bool]:
    """Return the values by age, the years in each row, and whether the last is open."""
    array, spans = by_age(name, values, first_age, width)
    is_open = bool(open_age or np.isinf(spans[-1]))
    if is_open:
        spans[-1] = 1
    return array, spans, is_open


def _factors(separation: Any, q: xr.DataArray, is_open: bool) -> xr.DataArray | None:
    if separation is None:
        return None
    given = like("separation", separation, q)
    if given.shape != q.shape:
        raise DataError("separation has dimensions that the table lacks; drop them")
    most = np.append(np.ones(q.shape[-1] - 1), 100 if is_open else 1)
    refuse(
        given,
        (given.values < 0) | (given.values > most),
        "it must lie from 0 to 1, except at the last age with open_age=True",
    )
    return q.copy(data=given.values.copy()).drop_attrs(deep=False)


def _select_rates(select: Any, q: xr.DataArray) -> xr.DataArray:
    if isinstance(select, pd.DataFrame):
        labels = {"age": select.index.to_numpy(), "duration": np.arange(select.shape[1])}
        select = xr.DataArray(select.to_numpy(), labels, list(labels))
    if not isinstance(select, xr.DataArray) or not {"age", "duration"} <= set(select.dims):
        raise DataError(
            "select must be a DataFrame with a row for each age at selection and a column for "
            "each duration, or a DataArray with the dimensions age and duration"
        )
    if "age" not in select.coords or set(select.dims) - {"duration", *q.dims}:
        raise DataError("select needs its ages as labels, and no dimensions that q lacks")
    if "duration" in select.coords and select["duration"].dtype.kind in "iuf":
        select = select.sortby("duration")
    rates, spans = by_age("select", select, None)
    if (spans[:-1] > 1).any() or 1 < spans[-1] < np.inf:
        raise DataError("select has groups of ages; give a row for each age at selection")
    check_probabilities(rates, blanks=True)
    rates = rates.assign_coords(duration=np.arange(rates.sizes["duration"]))
    try:
        rates, rows = xr.align(rates, q.isel(age=0, drop=True), join="exact")
    except ValueError:
        raise DataError("select and q differ in their groups; give both the same") from None
    rates = rates.broadcast_like(rows).assign_coords(rows.coords)
    return rates.transpose(*rows.dims, "age", "duration")


def _assemble(
    q: xr.DataArray, spans: Floats, separation: Any, is_open: bool, ending: Ending
) -> Contents:
    """Return the table by single ages, and say what cannot be known without separation factors."""
    mark = q.attrs.get("separation")
    q, separation = ungroup(q, spans, separation)
    given = _factors(separation, q, is_open)
    last = int(q["age"][-1])
    ends_in_one = (q.values[..., -1] == 1).all()
    if is_open and given is not None and (given.values[..., -1] > 0).all():
        refuse(q, (q["age"].values == last) & (q.values < 1), "in an open age it must be 1")
        ending = "open"
    elif is_open or (mark == "open" and ends_in_one):
        warn(
            f"the open age {last}+ is undetermined without its death rate, so it was taken as a "
            "single year of age. Give its expectation of life (in a file's column e, or as its "
            "separation with open_age=True), or extend the table with extend(tail) or --tail"
        )
        ending = "imposed" if ends_in_one else "given"
    elif mark in ("given", "open") and given is None:
        warn(
            "separation factors are no part of q or l, so ½ was used; to keep the original ones, "
            "pass separation="
        )
    rule: Any = mark if mark in ("infant", "constant_force") else "half"
    return Contents(q.drop_attrs(deep=False).rename("q"), rule, given, ending)


def from_q(
    q: Any, first_age: int | None, separation: Any, open_age: bool, width: Any, select: Any = None
) -> Contents:
    """Return the table with these probabilities of death."""
    rates, spans, is_open = _rows("q", q, first_age, width, open_age)
    check_probabilities(rates)
    contents = _assemble(rates, spans, separation, is_open, "given")
    select = None if select is None else _select_rates(select, contents.q)
    return replace(contents, select=select, facts=_facts_in(q))


def from_l(
    survivors: Any, first_age: int | None, separation: Any, open_age: bool, width: Any
) -> Contents:
    """Return the table with these survivors."""
    alive, spans, is_open = _rows("l", survivors, first_age, width, open_age)
    values = alive.values
    refuse(alive, ~np.isfinite(values) | (values < 0), "give the number alive at each age")
    refuse(alive[..., :1], values[..., :1] == 0, "the table must start with someone alive")
    refuse(alive[..., 1:], np.diff(values) > 0, "that is more than at the age before: correct it")
    after = np.concatenate([values[..., 1:], np.zeros_like(values[..., :1])], axis=-1)
    q = np.divide(values - after, values, out=np.ones_like(values), where=values > 0)
    count = int((values > 0).sum(axis=-1).max())
    died_out = count < values.shape[-1]
    if died_out and np.shape(separation)[-1:] == values.shape[-1:]:
        separation = like("separation", separation, alive)[..., :count]
    contents = _assemble(
        alive.copy(data=q)[..., :count],
        spans[:count],
        separation,
        is_open and not died_out,
        "given" if died_out else "imposed",
    )
    return replace(contents, radix=float(values.flat[0]), facts=_facts_in(survivors))


def from_m(m: Any, first_age: int | None, separation: Any, open_age: bool, width: Any) -> Contents:
    """Return the table with these central rates."""
    rates, spans, is_open = _rows("m", m, first_age, width, open_age)
    rates = rates.drop_attrs(deep=False)
    refuse(rates, ~np.isfinite(rates.values) | (rates.values < 0), "give a rate of 0 or more")
    if is_open:
        refuse(
            rates[..., -1:],
            rates.values[..., -1:] < 0.01,
            "an open age needs a rate of 0.01 or more",
        )
    starts_with_group = spans[0] > 1
    lived = years_lived_by_group(separation, rates, spans)
    if lived is None:
        rates = repeat_by_age(rates, spans)
        spans = np.ones(rates.sizes["age"])
        lived = _factors(separation, rates, is_open)
    central = rates.values
    age = rates["age"].values
    factors = np.full(central.shape, np.nan) if lived is None else lived.values
    # A group that starts at birth is no infant's year, and keeps its constant force.
    q = q_from_central(spans * central, age + starts_with_group)
    q = np.where(np.isnan(factors), q, spans * central / (1 + (spans - factors) * central))
    if starts_with_group and age[0] == 0 and spans[0] == 1:
        constant = implied_separation(q[..., :1], age + 1)
        np.copyto(factors[..., :1], constant, where=np.isnan(factors[..., :1]))
    if is_open:
        q[..., -1] = 1.0
        factors[..., -1] = 1 / central[..., -1]
    refuse(
        rates,
        q > 1 + 1e-12,
        "with that separation factor q would exceed 1: leave the factor out at that age",
    )
    single_q, given = ungroup(
        rates.copy(data=np.minimum(q, 1)).rename("q"),
        spans,
        None if np.isnan(factors).all() else rates.copy(data=factors),
    )
    ending: Ending = "open" if is_open else "given"
    return Contents(single_q, "constant_force", given, ending, facts=_facts_in(m))

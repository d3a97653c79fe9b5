"""From a file's columns to a table that keeps their survivors and expectations of life."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, warn
from bayesgrad._typing import Floats, Ints
from bayesgrad.actuarial.table._build import from_l, from_m, from_q
from bayesgrad.actuarial.table._by_age import by_age, refuse
from bayesgrad.actuarial.table._columns import Columns
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.experience._ages import OLDEST_IN_TABLE, parse_ages
from bayesgrad.experience._facts import Facts
from bayesgrad.io.sheets._labels import runs
from bayesgrad.io.tables._sense import doubts, refuse_other_quantities

QUANTITIES = ("q", "m", "l")
_OLD = 85
"""From this age on, a rate may be missing because nobody was alive."""
_NOBODY = {"q": 1, "m": 50, "l": 0}
"""The value of each quantity at an age that nobody outlives."""
ByName = Mapping[str, xr.DataArray]


@dataclass(frozen=True)
class Published:
    """What a file holds, whatever its format.

    Attributes
    ----------
    quantity : str
        Which of q, m and l to build from.
    columns : mapping of DataArray (..., age)
        That quantity, and any of m, l, L, e and separation. The ages are the file's labels.
    heading, as_survivors : str
        What a message calls the quantity's column, and the option that reads it as l.
    per : float or None
        What the rates are per, if the file or the user says.
    padded : bool
        Blank first rows only line the table up with others.
    is_export : bool
        It is a life table that this package wrote, which may be loaded far from any population's.
    """

    quantity: str
    columns: ByName
    heading: str
    as_survivors: str
    per: float | None = None
    select: xr.DataArray | None = None
    padded: bool = False
    facts: Facts = field(default_factory=Facts)
    notes: list[str] = field(default_factory=list)
    is_export: bool = False


def _caution(notes: list[str], text: str) -> None:
    warn(text)
    notes.append(text)


def _without_blanks(source: Published, notes: list[str]) -> ByName:
    """Return the columns without the groups, and the first and last ages, that have no value."""
    values = source.columns[source.quantity]
    if values.isnull().all():
        raise DataError(f"the column of {source.quantity} is empty; fill it in")
    kept = {}
    for dim in values.dims:
        filled = values.notnull().any([other for other in values.dims if other != dim]).values
        kept[dim] = np.flatnonzero(filled)
        if dim != "age" and not filled.all():
            empty = runs(list(map(str, values[dim].values[~filled])))
            _caution(notes, f"{dim} {empty} has no rates, and was left out")
    first, last = kept["age"][[0, -1]]
    if first and not source.padded:
        ages = values["age"].values
        _caution(
            notes,
            f"{source.quantity} is blank before age {ages[first]}, so the table starts there and "
            f"not at {ages[0]}; fill it in, or remove those rows",
        )
    kept["age"] = np.arange(first, last + 1)
    return {name: column.isel(kept) for name, column in source.columns.items()}


def _spans_whole_steps(columns: ByName, quantity: str, age: Ints, is_open: bool) -> bool:
    """Return whether each rate is that of all the ages up to the next row's, and not of one."""
    rates = columns[quantity].values
    steps = np.diff(age)
    if quantity == "l":
        return True
    if quantity == "m":
        return is_open or age[:3].tolist() == [0, 1, 5]
    if "l" in columns:
        alive = columns["l"].values
        misfit = np.abs(alive[..., :-1] * (1 - rates[..., :-1]) - alive[..., 1:])
        return not (misfit > 0.02 * alive[..., :1]).any()
    # No population's force of mortality is this low; a fifth of one may well be.
    least_force = min(0.018 * np.exp((age[-2] + steps[-1] / 2 - 82) / 10), 0.25)
    too_low = rates[..., -2] < -np.expm1(-least_force * steps[-1])
    return bool((is_open or (rates[..., -1] == 1).all()) and not too_low.any())


def _by_age(columns: ByName, quantity: str, age: Ints, labelled: Floats) -> tuple[ByName, Floats]:
    """Return the columns by first age, and each row's years. Ages 0, 1, 5, 10 may begin groups."""
    steps = np.diff(age)
    width = None
    if (steps >= 4).sum() >= 2 and set(steps) <= {1, 2, 3, 4, 5, 10} and (labelled[:-1] == 1).all():
        if not _spans_whole_steps(columns, quantity, age, np.isinf(labelled[-1])):
            raise DataError(
                f"it has rates only at ages {listing(age, 4)}; if each is for a group of ages, "
                f'label the rows as "{age[-2]}-{age[-1] - 1}", or else give every age'
            )
        width = np.append(steps, steps[-1])
    table = {}
    for name, column in columns.items():
        table[name], spans = by_age(name, column, None, width)
    is_last = (table["q"].values[..., -1] == 1).all() if quantity == "q" else age[-1] >= 75
    if width is not None and is_last:
        spans[-1] = np.inf
    return table, spans


def _fill_old_ages(rates: xr.DataArray, notes: list[str]) -> xr.DataArray:
    missing = np.isnan(rates.values)
    age = rates["age"].values
    groups = ", or choose groups with where={...} or --where" if rates.ndim > 1 else ""
    refuse(rates, missing & (age < _OLD), f"fill it in{groups}")
    if missing.any():
        _caution(
            notes,
            f"{missing.sum():,} rates are missing, from age {age[np.nonzero(missing)[-1].min()]} "
            "on; it is assumed that nobody survives an age that has no rate",
        )
    return rates.fillna(_NOBODY[str(rates.name)])


def _separation(table: ByName, quantity: str, spans: Floats) -> xr.DataArray:
    """Return the years lived in each closed row by those who die in it; NaN where unknown."""
    rates = table[quantity]
    years = np.full(rates.shape, np.nan)
    # Anything above the years of its row is an annuity.
    if "separation" in table and not (table["separation"].values > spans)[..., :-1].any():
        years = table["separation"].values.copy()
    elif "L" in table and "l" in table:
        alive, after = table["l"].values[..., :-1], table["l"].values[..., 1:]
        deaths = np.where(alive > after, alive - after, np.nan)
        years[..., :-1] = (table["L"].values[..., :-1] - spans[:-1] * after) / deaths
        # In a single year past infancy it is ½, but for the rounding of l and L.
        years[..., (spans == 1) & (rates["age"].values > 0)] = np.nan
    years[(years < 0) | (years > spans) | np.isinf(spans)] = np.nan
    return rates.copy(data=years)


def _last_expectation(table: ByName, is_open: bool, source: Published) -> Floats:
    """Return the expectation of life in the last row, from the first column that gives it."""
    last = {name: column.values[..., -1] for name, column in table.items()}
    per = source.per if source.per and source.quantity == "q" else 1
    with np.errstate(divide="ignore", invalid="ignore"):
        estimates = [last.get("e")]
        if is_open:
            estimates += [last.get("separation"), per / last["m"] if "m" in last else None]
        if "L" in last and "l" in last:
            estimates.append(last["L"] / last["l"])
    years = np.full(next(iter(last.values())).shape, np.nan)
    for estimate in estimates:
        if estimate is not None:
            usable = (estimate > 0.1) & (estimate <= 100)
            years = np.where(np.isnan(years) & usable, estimate, years)
    return years


def _keep_expectation(contents: Contents, age: int, published: Floats) -> Contents:
    """Add an open age after a last q below 1, so that ``age`` has its published expectation."""
    columns = Columns(contents)
    at = age - contents.mortality.first
    shortfall = published - columns.complete[..., at]
    outliving = np.prod(1 - contents.q.values[..., at:], axis=-1)
    if np.isnan(shortfall).any() or not outliving.all() or not (shortfall > 0.05).any():
        return contents
    q = columns.label("q", columns.q)
    given = xr.full_like(q, np.nan) if contents.given is None else contents.given.reindex_like(q)
    given.values[..., -1] = 0.5 + shortfall.clip(0) / outliving
    return replace(contents, q=q, given=given, ending="open", added_open_age=True)


def _build(
    table: ByName, rates: xr.DataArray, spans: Floats, source: Published, notes: list[str]
) -> Contents:
    """Return the table of those rates, with what the other columns say of its years lived."""
    quantity = source.quantity
    last_age = int(rates["age"][-1])
    is_open = bool(np.isinf(spans[-1]))
    ends_in_one = quantity == "l" or (quantity == "q" and (rates.values[..., -1] == 1).all())
    left = _last_expectation(table, is_open or (ends_in_one and quantity == "q"), source)
    lasts_longer = (left > spans[-1]).all() and (quantity == "q" or last_age >= _OLD)
    if ends_in_one and lasts_longer and rates.values[..., -1].all():
        is_open = True
        notes.append(
            "the last age is taken as an open group, since its expectation of life is over a year"
        )
    separation = _separation(table, quantity, spans)
    if is_open and quantity == "m":
        # In a year with no deaths there, the open age has a rate of 0, and would never end.
        rates.values[..., -1] = np.where(rates.values[..., -1] < 0.01, 2, rates.values[..., -1])
    elif is_open:
        separation.values[..., -1] = left
        if not ends_in_one and np.isfinite(left).all():
            rates.values[..., -1] = 1
            notes.append(f"q is 1 in the open age {last_age}+, which keeps its expectation of life")
    known = separation if separation.notnull().any() else None
    width = np.where(np.isinf(spans), 1, spans)
    if quantity == "q":
        select = None if source.select is None else source.select / (source.per or 1)
        contents = from_q(rates, None, known, is_open, width, select)
    else:
        contents = (from_m if quantity == "m" else from_l)(rates, None, known, is_open, width)
    if (width > 1).any():
        notes.append("groups of ages spread over single years")
    is_national = (width > 1).any() or {"m", "e"} <= set(table)
    if contents.rule == "half" and is_national and rates["age"][0] == 0 and width[0] == 1:
        contents = replace(contents, rule="infant")
    if not is_open and last_age >= _OLD and contents.mortality.ends_by_rule:
        contents = _keep_expectation(contents, last_age, left)
    if contents.added_open_age:
        notes.append(f"an open age was added after age {last_age}, to keep its expectation of life")
    return contents


def _without_padding(table: ByName, spans: Floats, notes: list[str]) -> tuple[ByName, Floats]:
    """Drop the zeros that follow the end of life, which would make those ages immortal."""
    if "q" in table and table["q"].any():
        q = table["q"].values.reshape(-1, spans.size)
        count = int(np.flatnonzero(q.any(axis=0))[-1]) + 1
        if count < spans.size and (q[:, count - 1] > 0.99).all():
            notes.append(f"the zeros after age {int(table['q']['age'][count - 1])} are left out")
            return {name: column[..., :count] for name, column in table.items()}, spans[:count]
    return table, spans


def table_from(source: Published) -> Contents:
    """Return the table, checked for sense, with notes on how the file was read."""
    quantity = source.quantity
    notes = list(source.notes)
    if quantity == "l" and source.per is not None:
        raise DataError("per applies only to rates, and the table was read from l; leave it out")
    if source.per not in (None, 1):
        notes.append(f"rates per {source.per:g}")
    columns = _without_blanks(source, notes)
    age, labelled = parse_ages(columns[quantity]["age"].values.tolist(), OLDEST_IN_TABLE)
    columns = {**columns, quantity: columns[quantity].rename(quantity) / (source.per or 1)}
    if quantity != "l":
        rates = columns[quantity].assign_coords(age=age)
        refuse_other_quantities(rates, source.heading, source.per is not None, source.as_survivors)
    table, spans = _without_padding(*_by_age(columns, quantity, age, labelled), notes)
    contents = _build(table, _fill_old_ages(table[quantity], notes), spans, source, notes)
    warnings = [] if source.is_export else list(doubts(contents))
    for text in warnings:
        warn(text)
    sentences = [f"Read as {'; '.join(notes)}.", *(f"{x[0].upper()}{x[1:]}." for x in warnings)]
    return replace(contents, notes=tuple(sentences))

"""A table in other years, by given rates of improvement."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing, number, one_of, warn, whole_number
from bayesgrad._typing import Ints
from bayesgrad.actuarial.table._by_age import refuse, with_labels_of
from bayesgrad.actuarial.table._changes import scale_rates
from bayesgrad.actuarial.table._contents import DRAW_DIMS, Contents
from bayesgrad.actuarial.table._over_time import EARLIEST, LATEST, check_size
from bayesgrad.experience._ages import OLDEST_IN_TABLE, parse_ages
from bayesgrad.experience._surfaces import MOST_STEPS, YEARS, whole_labels
from bayesgrad.experience._validation import as_numbers
from bayesgrad.experience._words import group_name, key, label_keys, sex_of

Form = Literal["compound", "exponential"]
MOST_IMPROVEMENT = 0.3
PROJECTED = "projected"
"""The attribute that marks rates as a projection's draws."""


def _indexed(frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
    """Return a frame of improvements with its ages, and any years and groups, as the index."""
    labels = [
        name
        for name, column in frame.items()
        if key(name) in ("age", *YEARS) or pd.to_numeric(column, errors="coerce").isna().all()
    ]
    if labels:
        frame = frame.set_index(labels, append="age" in map(key, frame.index.names))
    if frame.shape[1] == 1 and not str(frame.columns[0]).isdigit():
        return frame.iloc[:, 0]
    if all(map(sex_of, frame.columns)) or frame.index.nlevels > 1:
        across = "sex" if sex_of(frame.columns[0]) else "year"
        frame = frame.rename_axis(columns=across)
        return (frame if frame.index.nlevels > 1 else frame.rename_axis("age")).stack()
    return frame


def as_scale(rates: Any) -> xr.DataArray:
    """Return the user's yearly improvements, with any ages and years as whole numbers."""
    if isinstance(rates, dict):
        rates = pd.Series(rates)
    if isinstance(rates, pd.DataFrame):
        rates = _indexed(rates)
    if isinstance(rates, pd.Series) and rates.index.nlevels > 1:
        if rates.index.has_duplicates:
            raise DataError("rates has an age twice in one group; give each once")
        rates = rates.to_xarray()
        rates = rates.rename({dim: key(dim) for dim in rates.dims if key(dim) in ("age", "year")})
    if isinstance(rates, pd.Series | pd.DataFrame):
        axes = dict(zip(("age", "year"), (axis.to_numpy() for axis in rates.axes), strict=False))
        rates = xr.DataArray(rates.to_numpy(), axes, list(axes))
    if not isinstance(rates, xr.DataArray):
        if np.ndim(rates):
            raise DataError("rates need their ages as labels; give a Series indexed by age")
        rates = xr.DataArray(rates)
    numbers = as_numbers("rates", rates.values, lambda at: f"position {at + 1}")
    rates = rates.copy(data=numbers).reset_coords(drop=True).rename("the improvement")
    if unlabelled := [dim for dim in rates.dims if dim not in (*rates.coords, *DRAW_DIMS)]:
        raise DataError(f"rates need labels for {unlabelled[0]}; give them as coordinates")
    if "age" in rates.dims:
        rates = rates.assign_coords(
            age=parse_ages(rates["age"].values.tolist(), OLDEST_IN_TABLE)[0]
        )
    if "year" in rates.dims:
        # A last year such as "2032+" goes on, as every last year does.
        rates = rates.assign_coords(year=[str(x).rstrip("+ ") for x in rates["year"].values])
    for dim in {"age", "year"} & set(rates.dims):
        rates = rates.assign_coords({dim: whole_labels(rates[dim].values, dim)}).sortby(dim)
    return rates


def held_over(scale: xr.DataArray, dim: str, steps: Ints) -> xr.DataArray:
    """Return the scale at those ages or years: each takes the last before it, or the first."""
    held = scale.sel({dim: steps.clip(scale[dim].values[0])}, method="ffill")
    return held.assign_coords({dim: steps})


def _base_year(contents: Contents, given: float | None) -> float:
    """Return the start of the twelve months to which the table's rates apply."""
    label = str(contents.q["year"].item()) if "year" in contents.q.coords else None
    by_birth = contents.facts.year_basis == "cohort"
    centre = contents.facts.rates_year
    of_study = None if centre is None else round(centre - 0.5, 2)
    if given is None:
        if label is not None and label.isdecimal() and not by_birth:
            return int(label)
        if of_study is not None:
            return of_study
        raise DataError(
            "the table does not say to which year its rates apply; give base_year or --base-year"
        )
    base = number("base_year", given, EARLIEST, LATEST)
    if by_birth:
        warn("the table follows a generation, so it may hold improvement already; use a period's")
    elif label not in (None, f"{base:g}"):
        warn(f"the table is that of {label}, but was taken as that of {base:g}")
    elif of_study is not None and abs(base - of_study) > 1:
        warn(
            f"the rates apply at {contents.facts.rates_date}, but were taken as those of {base:g}; "
            "leave out the base year to start from their own date"
        )
    return base


def _years(base: float, since: int | None, until: int | None, ages: int) -> Ints:
    """Return the years of the improved table. An ``until`` before the base rolls it back."""
    whole = math.floor(base)
    limits = whole - MOST_STEPS, whole + MOST_STEPS
    if since is not None:
        since = whole_number("since", since, *limits)
    first = whole if since is None else since
    last = max(first, whole) + ages - 1 if until is None else whole_number("until", until, *limits)
    if since is not None and last < since:
        raise DataError(f"until is {last}, which is before since, {since}; exchange them")
    return np.arange(min(first, last), max(first, last) + 1)


def _warn_of_misuse(rates: xr.DataArray, q: xr.DataArray, form: Form) -> None:
    """Warn of a scale that says that it is for another sex, or for the other form."""
    if form == "compound" and re.search("lamb?da", str(rates.attrs.get("name")), re.I):
        warn('by its name the scale holds λ; give form="exponential" or --exponential')
    own, table = (
        {sex for name in x.coords if group_name(name) == "sex" for sex in _sexes(x[name])}
        for x in (rates, q)
    )
    if own in ({"male"}, {"female"}) and table - own:
        warn(
            f"the scale is {listing(own)}, and was used for the table's {listing(table - own)} "
            'too; read one for each with bg.read_scale({"male": ..., "female": ...})'
        )


def _sexes(labels: xr.DataArray) -> list[str]:
    return list(label_keys(labels.values.ravel().tolist()).values())


def is_projected(rates: object) -> bool:
    """Return whether the rates are a projection's, year by year."""
    return isinstance(rates, xr.DataArray) and PROJECTED in rates.attrs and "year" in rates.dims


def _with_draws_of(q: xr.DataArray, scale: xr.DataArray) -> xr.DataArray:
    """Give each of the table's draws one of a projection's, which are used again if too few."""
    ours = [dim for dim in DRAW_DIMS if dim in q.dims]
    theirs = [dim for dim in DRAW_DIMS if dim in scale.dims]
    if not ours or not theirs:
        return scale
    shape, available = ([x.sizes[dim] for dim in dims] for x, dims in ((q, ours), (scale, theirs)))
    turn = np.arange(np.prod(shape)).reshape(shape) % np.prod(available)
    places = zip(theirs, np.unravel_index(turn, available), strict=True)
    scale = scale.drop_vars(theirs, errors="ignore")
    return scale.isel({dim: xr.Variable(ours, at) for dim, at in places})


def _last_projected(scale: xr.DataArray, base: float, until: int | None, form: Form) -> int:
    """Return the last year of the table, which a projection must reach."""
    last = int(scale["year"][-1])
    if form != "compound":
        raise DataError("a projection's improvements are falls in q; leave out the form")
    until = last if until is None else whole_number("until", until, EARLIEST, LATEST)
    if (needed := max(math.ceil(base), until)) > last:
        raise DataError(f"the projection ends in {last}; give it a horizon that reaches {needed}")
    return until


def _factors(
    scale: xr.DataArray, base: float, years: Ints, form: Form, most: float
) -> xr.DataArray:
    """Return q in each year over q at the base. The rate of year t leads from t - 1 to t."""
    whole = math.floor(base)
    steps = np.arange(min(years[0], whole), max(years[-1], whole + 1) + 1)
    if "year" not in scale.dims:
        scale = scale.expand_dims(year=steps[:1])
    if (first := scale["year"][0].item()) > steps[1]:
        raise DataError(f"the rates start in {first}; give them from {steps[1]}")
    scale = held_over(scale, "year", steps).transpose(..., "age")
    remedy = "give the yearly fall in q for each group, as in 0.015 for 1.5%"
    refuse(scale, ~(np.abs(scale.values) <= most), remedy)
    yearly = 1 - scale if form == "compound" else scale.copy(data=np.exp(-scale.values))
    level = yearly.cumprod("year").assign_coords(year=steps)
    part_year = yearly.sel(year=whole + 1, drop=True) ** (base - whole)
    return level.sel(year=years) / (level.sel(year=whole, drop=True) * part_year)


def improve_table(
    contents: Contents,
    rates: Any,
    base_year: float | None,
    since: int | None,
    until: int | None,
    form: Form,
) -> Contents:
    """Return the table in each of some years, before or after its own."""
    one_of("form", form, ["compound", "exponential"])
    q = contents.q
    scale = with_labels_of(q, as_scale(rates))
    if "year" in q.dims or contents.generations is not None:
        raise DataError("the table has years already; choose one with sel(year=...)")
    projected = is_projected(rates)
    new_draws = []
    if projected:
        scale = _with_draws_of(q, scale)
        new_draws = [dim for dim in DRAW_DIMS if dim in scale.dims and dim not in q.dims]
    if strange := [dim for dim in scale.dims if dim not in (*new_draws, *q.dims, "year")]:
        raise DataError(
            f"the rates vary by {strange[0]}, and the table does not; select one, with the "
            f"scale's sel({strange[0]}=...) or --improve LABEL=FILE"
        )
    source = "given rates"
    if isinstance(rates, xr.DataArray):
        _warn_of_misuse(rates, q, form)
        source = f"the rates of {rates.attrs['name']}" if "name" in rates.attrs else source
    age = q["age"].values
    base = _base_year(contents, base_year)
    if projected:
        until = _last_projected(scale, base, until, form)
    years = _years(base, since, until, age.size)
    values = q.size * years.size * math.prod(scale.sizes[dim] for dim in new_draws)
    check_size(values, "give an earlier until, or improve the table's mean()")
    how = " as exp(-λt)" if form == "exponential" else ""
    notes = [f"q improves{how} from {base:g} on, by {source} that carry no uncertainty."]
    if projected and "draw" in scale.dims:
        notes = [
            f"q improves from {base:g} on, by {source}, whose uncertainty is in the draws. Any "
            "shock in the years of the table's own data stays in it."
        ]
    if years[0] < math.floor(base):
        notes.append(f"The same rates roll it back to {years[0]}.")
    if "age" in scale.dims:
        first, last = scale["age"].values[[0, -1]]
        scale = held_over(scale, "age", age)
        if first > age[0] or last < age[-1]:
            notes.append(f"Ages outside {first} to {last} improve as the nearer of those does.")
    rows = q.drop_vars("year", errors="ignore")
    scale = scale.reindex({dim: rows[dim] for dim in scale.dims if dim in rows.coords})
    # One draw of a projection may well move that much in a year, as no scale would.
    most = np.inf if projected else MOST_IMPROVEMENT
    factor = _factors(scale.broadcast_like(rows["age"]), base, years, form, most)
    dims = (*new_draws, *q.dims[:-1], "year", "age")
    changed = {"q": scale_rates(rows, factor, "q").transpose(*dims).rename("q")}
    if contents.given is not None:
        given = contents.given.drop_vars("year", errors="ignore")
        lasting = xr.where((given["age"] == age[-1]) & (contents.ending == "open"), factor, 1)
        changed["given"] = (given / lasting).transpose(*dims)
    if contents.select is not None:
        select = contents.select.drop_vars("year", errors="ignore")
        attained = (select["age"] + select["duration"]).clip(age[0], age[-1])
        at_age = factor.rename(age="attained").sel(attained=attained).drop_vars("attained")
        changed["select"] = scale_rates(select, at_age, "q").transpose(*dims, "duration")
    facts = replace(contents.facts, rates_date=None)
    if facts.year_basis == "cohort":
        facts = replace(facts, year_basis="period")
    return replace(contents, notes=(*contents.notes, *notes), facts=facts, **changed)

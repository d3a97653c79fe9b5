"""A life table as a frame, and as a short summary."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad.actuarial.pricing._interest import as_curve
from bayesgrad.actuarial.table._columns import Columns
from bayesgrad.actuarial.table._contents import DRAW_DIMS, Contents
from bayesgrad.report.text._bands import with_bands
from bayesgrad.report.text._summary import Summary

COLUMNS = ("q", "p", "l", "d", "m", "mu", "L", "T", "e", "e_curtate", "separation")
_FORMATS = {"q": "{:.6f}", "l": "{:,.0f}", "e": "{:.2f}"}
_MOST_GROUPS = 12


def life_table_frame(
    contents: Contents,
    prob: float,
    interest: float | None = None,
    names: tuple[str, ...] = COLUMNS,
    mark_open_age: bool = False,
) -> pd.DataFrame:
    """Return the columns by group and age, with bands if there are draws."""
    columns = Columns(contents)

    def labelled_columns() -> Iterator[tuple[str, xr.DataArray]]:
        for name in names:
            yield name, columns.label(name, columns.column(name))
        if interest is not None:
            for name, values in columns.commutation(as_curve(interest)).items():
                yield name, columns.label(name, values)

    frame = with_bands(labelled_columns(), prob).drop(
        columns=["separation_lower", "separation_upper"], errors="ignore"
    )
    if clash := set(frame.index.names) & set(frame.columns):
        raise DataError(
            f"{clash.pop()!r} is the name of both a grouping and a life table column; rename the "
            "grouping"
        )
    if mark_open_age and contents.ending == "open":
        last = int(columns.age[-1])
        frame = frame.rename(
            lambda age: f"{age}+" if age == last else age,
            level=-1 if frame.index.nlevels > 1 else None,
        )
    return frame


def table_text(contents: Contents) -> str:
    """Return the table's name, labels, ages and draws."""
    rows, mortality = contents.rows, contents.mortality
    parts = [contents.name] if contents.name else []
    parts += [f"{name} {label.values}" for name, label in rows.coords.items() if not label.ndim]
    plus = "+" if contents.ending == "open" else ""
    parts.append(f"ages {mortality.first} to {mortality.last}{plus}")
    if contents.generations is not None:
        parts.append(f"by cohort from {contents.generations}")
    elif contents.select is not None:
        parts.append("select and ultimate")
    if groups := [f"{dim} ({size})" for dim, size in rows.sizes.items() if dim not in DRAW_DIMS]:
        parts.append(f"by {listing(groups)}")
    if set(rows.dims) & set(DRAW_DIMS):
        parts.append(f"{math.prod(rows.sizes.get(dim, 1) for dim in DRAW_DIMS):,} draws")
    return ", ".join(parts)


def column_text(frame: pd.DataFrame, name: str, form: str) -> pd.Series:
    """Return a column as text, with its band in brackets if it has one."""
    text = frame[name].map(form.format)
    if f"{name}_lower" in frame:
        lower, upper = (frame[f"{name}_{end}"].map(form.format) for end in ("lower", "upper"))
        text = text + " (" + lower + " to " + upper + ")"
    return text


def life_table_summary(contents: Contents) -> Summary:
    """Return a few ages of one table, or a line for each of the first groups."""
    facts = {"Table": table_text(contents), "Closure": contents.closure}
    notes = [*contents.facts.notes(), *contents.notes]
    if contents.generations is not None and contents.select is not None:
        facts["Cohorts"] = (
            f"prices follow each life from its age in {contents.generations}, with the rates of "
            "each later year"
        )
        period = with_bands([("q", contents.select.isel(duration=0))], 0.95)
        period = period.iloc[:: max(len(period) // _MOST_GROUPS, 1)]
        rates = column_text(period, "q", _FORMATS["q"]).rename(f"q in {contents.generations}")
        return Summary("Life table", facts, rates.reset_index(), notes)
    if (select := contents.select) is not None:
        facts["Select"] = (
            f"{select.sizes['duration']} years, for ages at selection {select['age'].values[0]} "
            f"to {select['age'].values[-1]}; prices use the select rates, and the columns below "
            "are ultimate"
        )
    frame = life_table_frame(contents, 0.95, names=tuple(_FORMATS))
    if "q_lower" in frame:
        facts["Bands"] = "each figure is a posterior mean, with its 95% band in brackets"
    age = frame.index.get_level_values("age")
    first, last = contents.mortality.first, contents.mortality.last
    if (groups := len(frame) // age.nunique()) > 1:
        shown = frame[age == (65 if first <= 65 <= last else first)][:_MOST_GROUPS]
        if groups > _MOST_GROUPS:
            facts["Shown"] = f"the first {_MOST_GROUPS} of {groups:,} tables"
    else:
        step = 10 if last - first > 20 else 1
        shown = frame[((age % step == 0) | (age == first)) & (age <= np.maximum(first, 110))]
    text = pd.DataFrame({name: column_text(shown, name, form) for name, form in _FORMATS.items()})
    return Summary("Life table", facts, text.reset_index(), notes)

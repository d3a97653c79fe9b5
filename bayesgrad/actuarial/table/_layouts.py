"""q alone, to a chosen last age, in the grids that valuation systems take."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing, one_of, warn, whole_number
from bayesgrad.actuarial.table._changes import average_draws
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._surfaces import whole_labels, year_dimension
from bayesgrad.experience._words import label_keys, sex_dimension, sex_of

Across = Literal["age", "sex", "year", "duration"]
_RETIREMENT = 65
_FEW_SURVIVORS = 0.001


def ending_at(contents: Contents, last_age: int) -> Contents:
    """Return the table with q = 1 at that age, and a warning if many would outlive it."""
    contents.refuse_generations("no single last age", "export the table as it was before cohort()")
    first, last = contents.mortality.first, contents.mortality.last
    end = whole_number("last_age", last_age, first, OLDEST_IN_TABLE)
    all_die = contents.ending != "open" and (contents.q.values[..., -1] == 1).all()
    if (contents.ending == "open" and end >= last) or (end > last + 1 and not all_die):
        raise DataError(
            f"the table's rates stop short of age {end}; lower the last age, or extend the table "
            "with extend(bg.tails.Logistic()) or --tail logistic"
        )
    start = min(max(first, _RETIREMENT), end)
    outliving = float((1 - average_draws(contents).q.sel(age=slice(start, end))).prod("age").max())
    if outliving > _FEW_SURVIVORS and end <= last:
        warn(
            f"{outliving:.1%} of those aged {start} outlive age {end}, where q is set to 1, so "
            "annuities on the file will be too low; raise the last age"
        )
    age = np.arange(first, end + 1)
    q = contents.q.reindex(age=age, fill_value=1.0)
    q = q.where(q["age"] < end, 1.0)
    given, select = contents.given, contents.select
    if given is not None:
        given = given.reindex(age=age).where(q["age"] < end)
    if select is not None:
        select = select.sel(age=slice(end))
        attained = select["age"] + select["duration"]
        select = select.where(attained < end, xr.where(attained == end, 1.0, np.nan))
    changed = {"q": q, "given": given, "select": select}
    note = f"The table is ended at age {end}."
    return contents.with_note(note, ending="imposed", added_open_age=False, **changed)


def _by_duration(contents: Contents) -> xr.DataArray:
    """Return the select rates of each issue age, and then the first ultimate one."""
    if contents.select is None:
        raise DataError('the table has no select rates; export it by "age", "sex" or "year"')
    years = contents.select.sizes["duration"]
    ultimate = contents.q.assign_coords(age=contents.q["age"] - years)
    first = int(contents.select["age"][0])
    age = np.arange(first, max(int(contents.select["age"][-1]), int(ultimate["age"][-1])) + 1)
    parts = [contents.select, ultimate.expand_dims(duration=[years])]
    grid = xr.concat([part.reindex(age=age) for part in parts], "duration")
    headings = ["q[x]", *(f"q[x]+{since}" for since in range(1, years)), f"qx+{years}"]
    return grid.assign_coords(duration=headings).rename(age="issue_age", duration="column")


def _by_label(q: xr.DataArray, across: Across) -> xr.DataArray:
    """Return q with a heading for each sex or year."""
    if across == "year":
        name = str(year_dimension(list(q.coords)))
        labels = whole_labels(q[name].values.ravel(), name).tolist()
    else:
        name = sex_dimension(q.coords) or ""
        if not name:
            raise DataError('the table is not by sex; export it by "age"')
        labels = list(label_keys(q[name].values.ravel().tolist()).values())
        if not all(map(sex_of, labels)):
            raise DataError(f'{name} is {listing(labels)}, not male and female; export by "age"')
    q = q if name in q.dims else q.expand_dims(name)
    return q.assign_coords({name: [f"q_{label}" for label in labels]}).rename({name: "column"})


def rate_grid(contents: Contents, across: Across) -> pd.DataFrame:
    """Return a fixed table's q by any other groups and by age, with ``across`` as the columns."""
    one_of("by", across, ["age", "sex", "year", "duration"])
    contents.refuse_generations(
        "no single q at each age", "export it by year, as it was before cohort()"
    )
    if across == "duration":
        grid = _by_duration(contents)
    elif across == "age":
        grid = contents.q.expand_dims(column=["q"])
    else:
        grid = _by_label(contents.q, across)
    grid = grid.reset_coords(drop=True).transpose(..., "column")
    *rows, _ = grid.dims
    index = pd.MultiIndex.from_product([grid[dim].values for dim in rows], names=rows)
    return pd.DataFrame(grid.values.reshape(len(index), -1), index, grid["column"].values)

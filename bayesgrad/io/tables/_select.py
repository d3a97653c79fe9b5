"""Publishers lay select tables out in several ways. Arrays are (..., age, duration)."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
import xarray as xr

from bayesgrad._errors import warn

Rows = Literal["issue", "attained"]
"""Whether a row holds the lives selected at its age, or those who have reached it."""
USUAL_JUMP = (0.9, 2.2)
"""The range of the first ultimate rate over the last select one, in published tables."""
_ROUNDING = 1.005


def _move(rates: xr.DataArray, years: int) -> xr.DataArray:
    return rates.assign_coords(age=rates["age"] + years)


def _slant(select: xr.DataArray, direction: int) -> xr.DataArray:
    """Move each duration's rates up (1) or down (-1) by that many years of age."""
    columns = [
        _move(select.isel(duration=[since]), direction * since).reindex(age=select["age"])
        for since in range(select.sizes["duration"])
    ]
    return xr.concat(columns, "duration")


def jump_to_ultimate(select: xr.DataArray, ultimate: xr.DataArray) -> float:
    """Return the median of the first ultimate rate over the last select one, or NaN if too few."""
    last = _move(select.isel(duration=-1, drop=True), select.sizes["duration"])
    ratios = (ultimate / last.where(last > 0)).sel(age=slice(30, 95)).values
    ratios = ratios[np.isfinite(ratios)]
    return float(np.median(ratios)) if ratios.size >= 5 else math.nan


def _selection_wears_off(by_attained_age: xr.DataArray, ultimate: xr.DataArray) -> bool:
    """Return whether, at every attained age, the rate rises with the years since selection."""
    falls = by_attained_age > _ROUNDING * by_attained_age.shift(duration=-1)
    return not (falls.any() or (by_attained_age > _ROUNDING * ultimate).any())


def must_be_attained(select: xr.DataArray, ultimate: xr.DataArray) -> bool:
    """Return whether selection wears off only if the rows are attained ages."""
    return (
        select.sizes["age"] >= 10
        and _selection_wears_off(select, ultimate)
        and not _selection_wears_off(_slant(select, 1), ultimate)
    )


def _ultimate_rows(select: xr.DataArray, ultimate: xr.DataArray, stated: Rows) -> Rows:
    """Return how the ultimate rates are labelled: as stated, unless only the other way joins up."""
    if ultimate["age"][0] != select["age"][0]:
        return stated
    low, high = USUAL_JUMP
    years = select.sizes["duration"]
    attained, issue = (jump_to_ultimate(select, _move(ultimate, by)) for by in (0, years))
    if stated == "issue":
        return "attained" if issue < low <= attained <= high else "issue"
    if not low <= issue <= high:
        return "attained"
    # Rates by attained age would go on past the last age at selection.
    same_rows = ultimate["age"][-1] == select["age"][-1] and (ultimate[..., -1] < 1).all()
    if attained > (1.5 if same_rows else high):
        return "issue"
    if same_rows:
        warn(
            "the ultimate rates end at the last age at selection, and were taken to be by "
            f"attained age; if each is really for a life {years} years older, raise their ages in "
            "the file"
        )
    return "attained"


def arrange(
    select: xr.DataArray,
    ultimate: xr.DataArray,
    select_rows: Rows,
    ultimate_rows: Rows,
    is_certain: bool = False,
) -> tuple[xr.DataArray, xr.DataArray, list[str]]:
    """Return select rates by age at selection and ultimate rates by attained age, with notes.

    Unless the layout ``is_certain``, the numbers may overrule ``ultimate_rows``.
    """
    years = select.sizes["duration"]
    notes = []
    if select_rows == "attained":
        select = _slant(select, -1)
        notes.append("the select rates are by attained age")
    elif (
        ultimate_rows if is_certain else _ultimate_rows(select, ultimate, ultimate_rows)
    ) == "issue":
        ultimate = _move(ultimate, years)
        notes.append(f"the ultimate rate beside age x is that of age x + {years}")
    ages = select.isel(duration=0).dropna("age", how="all")["age"].values
    if ages.size and (np.diff(ages) > 1).any():
        notes.append("only some ages at selection have select rates")
    if ages.size:
        select = select.reindex(age=np.arange(ages[0], ages[-1] + 1))
    return select, ultimate, notes

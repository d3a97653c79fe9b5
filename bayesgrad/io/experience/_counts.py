"""Bring a file's rows to one count for each age and group."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.experience._words import BLANKS
from bayesgrad.io.sheets._labels import UNKNOWN_AGE, runs
from bayesgrad.io.sheets._rows import Rows

STOCKS = {"january": 1, "december": -1}
"""For a population counted on one day a year, the other year whose count bounds each year."""


def _roles(rows: Rows) -> list[str]:
    return [role for role in ("deaths", "exposure") if role in rows.frame]


def with_triangles_added(rows: Rows) -> Rows:
    """Add up Lexis triangles: the two cohorts that pass through an age in one year."""
    frame = rows.frame
    if "cohort" not in rows.groups or "year" not in {*rows.groups, *rows.fixed}:
        return rows
    labels = frame[["age", "cohort"]].assign(year=frame.get("year", rows.fixed.get("year")))
    numbers = labels.apply(pd.to_numeric, errors="coerce").dropna()
    if set(numbers["year"] - numbers["age"] - numbers["cohort"]) != {0, 1}:
        return rows
    groups = [name for name in rows.groups if name != "cohort"]
    keys = [frame[name].to_numpy() for name in ("age", *groups)]
    added = frame.drop(columns="cohort")
    for role in _roles(rows):
        is_whole = frame[role].notna().groupby(keys).transform("all")
        added[role] = frame[role].groupby(keys).transform("sum").where(is_whole)
        added[f"{role}_cell"] = frame[f"{role}_cell"].where(is_whole, "NA")
    added = added.drop_duplicates(["age", *groups])
    return replace(rows, frame=added, groups=groups, notes=[*rows.notes, "Lexis triangles added"])


def with_person_years(rows: Rows, day: str) -> Rows:
    """Replace counts of the living by the mean of those at the start and the end of each year."""
    frame = rows.frame
    if "year" not in rows.groups or frame["year"].dtype.kind != "i":
        raise DataError(
            f'kind="{day}" averages the population of consecutive years, and the file has none; '
            "add a column of years, or treat the one count as the year's exposure with "
            'kind="central"'
        )
    keys = ["age", *rows.groups]
    moved = frame[keys].assign(year=frame["year"] - STOCKS[day], other=frame["exposure"])
    other = frame[keys].merge(moved, how="left", on=keys)["other"].to_numpy()
    note = "exposure is the mean of the population at the start and the end of each year"
    averaged = frame.assign(exposure=(frame["exposure"] + other) / 2)
    averaged["exposure_cell"] = frame["exposure_cell"].where(~np.isnan(other), "NA")
    return replace(rows, frame=averaged, notes=[*rows.notes, note])


def with_known_ages(rows: Rows) -> Rows:
    """Share out each group's counts of unknown age, in proportion to those of known age."""
    frame = rows.frame.reset_index(drop=True)
    unknown = (frame["age"] == UNKNOWN_AGE).to_numpy()
    if not unknown.any():
        return rows
    notes = []
    keys = [frame[name] for name in rows.groups] or np.zeros(len(frame))
    for role in _roles(rows):
        counts = frame[role].fillna(0)
        known = counts.where(~unknown, 0).groupby(keys).transform("sum")
        extra = counts.where(unknown, 0).groupby(keys).transform("sum")
        if lost := counts[unknown & (known == 0)].sum():
            notes.append(
                f"{role} of unknown age ({lost:,.10g}) had no known ages to be shared among"
            )
        if shared := counts[unknown].sum() - lost:
            notes.append(f"{role} of unknown age ({shared:,.10g}) shared out in proportion")
        frame[role] *= 1 + (extra / known).where(known > 0, 0)
    for note in notes:
        warn(f"{note}; remove the rows of unknown age to leave them out")
    return replace(rows, frame=frame[~unknown], notes=rows.notes + notes)


def without_gaps(rows: Rows, deaths_file: str, exposure_file: str) -> Rows:
    """Settle each entry that lacks its deaths or its exposure.

    One that is marked as unknown is left out. A blank is an omission, unless it is deaths in a
    file that never writes a zero.
    """
    frame, notes = rows.frame.reset_index(drop=True), list(rows.notes)
    deaths, exposure = frame["deaths"], frame["exposure"]
    blank_deaths, blank_exposure = (
        frame[f"{role}_cell"].fillna("").isin(BLANKS) for role in _roles(rows)
    )

    def first(wrong: pd.Series) -> str:
        return listing(f"{key} {frame.loc[wrong.idxmax(), key]}" for key in ["age", *rows.groups])

    if (absent := blank_exposure & (deaths > 0)).any():
        raise DataError(
            f"{exposure_file} has no exposure at {first(absent)}, where there are deaths; add it, "
            "or write NA if it is not known"
        )
    if (blank := blank_deaths & (exposure > 0)).any():
        if (deaths == 0).any():
            raise DataError(
                f"{deaths_file} gives no deaths at {first(blank)}; write 0 if there were none"
            )
        notes.append(
            f"{deaths_file} never writes a zero, so {blank.sum():,} blank counts are taken as 0"
        )
        warn(f"{notes[-1]}, the first at {first(blank)}; if any is unknown, write NA there")
    unknown = (deaths.isna() & ~blank_deaths) | exposure.isna()
    if (lost := unknown & ((deaths > 0) | (exposure > 0))).any():
        count = "1 entry" if lost.sum() == 1 else f"{lost.sum():,} entries"
        along = "year" if "year" in rows.groups else "age"
        places = runs(list(map(str, frame.loc[lost, along].unique())))
        where = f"in {places}" if along == "year" else f"at age {places}"
        note = f"counts {where} are missing, which leaves out {count}"
        if unused := deaths[lost].sum():
            note += f"; {unused:,.0f} deaths are not used"
        if (frame.loc[lost, "deaths_cell"] == "Suppressed").any():
            note += "; suppressed counts are the low ones, so the rates near them are too high"
        notes.append(note)
        warn(f"{note}; fill them in, or leave them out with where={{...}} or --where")
    frame.loc[unknown, ["deaths", "exposure"]] = 0.0
    return replace(rows, frame=frame.fillna({"deaths": 0.0}), notes=notes)

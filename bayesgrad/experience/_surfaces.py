"""Experience as surfaces: tables laid side by side along years or durations."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Ints
from bayesgrad.experience._blocks import Block, split_blocks
from bayesgrad.experience._experience import Experience, facts_of
from bayesgrad.experience._open_group import open_group
from bayesgrad.experience._tables import Table, dataset, split_tables, usable, with_counts
from bayesgrad.experience._words import DURATIONS, key

YEARS = ("year", "calendaryear", "period", "periodo", "ano", "anio", "time")
MOST_STEPS = 1000


def time_dimension(dims: Sequence[Hashable], along: Hashable | None = None) -> Hashable:
    """Return the dimension that runs beside age: the one named, the only one, or the years."""
    others = [dim for dim in dims if dim not in ("chain", "draw", "age")]
    if along is not None:
        if along not in others:
            has = f"they have {listing(map(repr, others))}" if others else "they have only age"
            raise DataError(f"the data have no dimension {along!r}, {has}; correct along=")
        return along
    if not others:
        raise DataError(
            "a surface needs years or durations as well as ages, and these data have one table; "
            'read them with by="year", or select a range of years'
        )
    timed = [dim for dim in others if key(dim) in YEARS + DURATIONS] or others
    if len(timed) > 1:
        raise DataError(
            f"any of {listing(map(repr, timed))} could be the surface's second dimension; choose "
            f"one, as in along={timed[0]!r}"
        )
    return timed[0]


def year_dimension(dims: Sequence[Hashable]) -> Hashable:
    """Return the dimension of calendar years."""
    years = [dim for dim in dims if key(dim) in YEARS]
    if len(years) != 1:
        others = [dim for dim in dims if dim not in ("chain", "draw")]
        raise DataError(
            f"this needs rates by calendar year, and these are by {listing(others)}; give a range "
            'of years, in one column or dimension called "year"'
        )
    return years[0]


def whole_labels(labels: Iterable[object], name: Hashable) -> Ints:
    """Return the labels of years or durations as whole numbers, or say which is none."""
    given = list(labels)
    numbers = pd.to_numeric(pd.Series(given, dtype=str), errors="coerce").to_numpy(float)
    if (wrong := ~(np.abs(numbers) < 1e6) | (numbers != np.round(numbers))).any():
        raise DataError(
            f"{name} has the label {str(given[wrong.argmax()])!r}, and years or durations must be "
            "whole numbers; relabel it, or select the others"
        )
    if np.unique(numbers).size < numbers.size:
        raise DataError(f"two labels of {name} are the same number; merge their rows")
    return numbers.astype(np.int64)


def evenly_spaced(data: Experience, along: Hashable, more: int = 0) -> Experience:
    """Return the data in order, with empty tables in any gaps and for ``more`` years after."""
    source = dataset(data)
    given = whole_labels(source[along].values, along)
    step = int(np.gcd.reduce(np.diff(np.sort(given)))) or 1
    if more and step > 1:
        raise DataError(
            f"{along} goes in steps of {step}, and a projection needs single years; give data for "
            "consecutive years"
        )
    if (count := int(np.ptp(given)) // step + 1 + more) > MOST_STEPS:
        raise DataError(
            f"{along} runs from {given.min()} to {given.max() + more}, which is {count:,} steps, "
            f"and the limit is {MOST_STEPS:,}; correct its labels, or select fewer"
        )
    counts = source.drop_vars("width").assign_coords({along: given})
    counts = counts.reindex({along: given.min() + step * np.arange(count)}, fill_value=0.0)
    return with_counts(data, counts)


def as_surface(block: Block) -> Table:
    """Return a block along years as one table, whose deaths and exposure are (year, age)."""
    return Table(block.labels, block.age, block.deaths, block.exposure, block.kind)


def aligned_tables(data: Experience, along: Hashable, fewest_ages: int) -> list[Table]:
    """Return the tables in the order of the data. Any may be empty, if its surface is not."""
    source = dataset(data)
    age, width = source["age"].values, source["width"].values
    if ((width > 1) & np.isfinite(width)).any():
        raise DataError(
            f"the ages are in groups, and a surface needs single years; graduate each {along} "
            "on its own with bg.graduate, which ungroups them"
        )
    # Summed over time, a group says how far its ages run; spread back, it labels every table.
    totals = source[["deaths", "exposure"]]
    totals = totals.where((totals["exposure"] > 0) | (totals["exposure"].sum([along]) == 0), 0.0)
    totals = totals.sum([along]).broadcast_like(source["deaths"]).transpose(*source["deaths"].dims)
    shells = split_tables(with_counts(data, totals), fewest_ages)
    deaths, exposure = (source[x].values.reshape(-1, age.size) for x in ("deaths", "exposure"))
    tables = []
    for shell, died, exposed in zip(shells, deaths, exposure, strict=True):
        used = usable(exposed, width)
        counts = np.zeros((2, shell.age.size))
        counts[:, age[used] - age[0]] = died[used], exposed[used]
        group = open_group(age, width, died, exposed, data.kind)
        tables.append(replace(shell, deaths=counts[0], exposure=counts[1], open=group))
    return tables


def surface_blocks(
    data: Experience, along: Hashable, fewest_ages: int, fewest_years: int
) -> list[Block]:
    """Return each group's surface. Each needs so many ages, and years, with exposure."""
    blocks = split_blocks(data, aligned_tables(data, along, fewest_ages), [along])
    for block in blocks:
        if (count := int(block.exposure.any(axis=1).sum())) < fewest_years:
            raise DataError(
                f"too few values of {along}{block.where}: {count} with exposure, and this "
                f"model needs {fewest_years}; add more, or graduate each on its own"
            )
    return blocks


def join_surfaces(parts: list[xr.Dataset], data: Experience, along: Hashable) -> xr.Dataset:
    """Return one result for each surface, in the order of ``surface_blocks``, as one."""
    deaths = dataset(data)["deaths"]
    for dim in reversed([dim for dim in deaths.dims[:-1] if dim != along]):
        size = deaths.sizes[dim]
        labels = deaths[dim].reset_coords(drop=True)
        parts = [
            xr.concat(parts[at : at + size], labels, data_vars="all", join="outer")
            for at in range(0, len(parts), size)
        ]
    selected = {name: label.variable for name, label in deaths.coords.items() if not label.ndim}
    return parts[0].assign_coords(selected).assign_attrs(facts_of(data).attrs())

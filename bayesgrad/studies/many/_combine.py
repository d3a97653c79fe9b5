"""Lay the groups' results side by side, as one fit of them all would have."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad.experience._tables import dataset
from bayesgrad.results._layout import Grid
from bayesgrad.results._schema import about_all, groups_of, result_tree
from bayesgrad.studies.many._groups import Groups


@dataclass(frozen=True)
class Places:
    """The new dimensions with their labels, and each part's labels there."""

    coords: dict[Hashable, np.ndarray]
    labels: list[dict[Hashable, Any]]
    groups: Groups


def grid(groups: Groups, numbers: Sequence[int]) -> Places:
    """Return the data's own dimensions, less the labels that none of these groups has."""
    source = dataset(groups.data)
    places = np.array([groups.places[number] for number in numbers], int)
    columns = list(zip(groups.by, places.T, strict=True))
    coords: dict[Hashable, Any] = {dim: source[dim].values[np.unique(at)] for dim, at in columns}
    each = {dim: source[dim].values[at] for dim, at in columns}
    return Places(
        coords, [{dim: each[dim][n] for dim in each} for n in range(len(numbers))], groups
    )


def without_holes(groups: Groups, numbers: Sequence[int]) -> Places:
    """Return the grid if these groups fill it, and else one dimension that lists them."""
    places = grid(groups, numbers)
    if np.prod([len(labels) for labels in places.coords.values()]) == len(numbers):
        return places
    dim = "_".join(groups.by)
    names = np.array(list(map(groups.name, numbers)))
    return Places({dim: names}, [{dim: name} for name in names], groups)


def combine_datasets(parts: Sequence[xr.Dataset | None], places: Places) -> xr.Dataset:
    """Return the parts as one. Where their own axes differ, each is padded with NaN."""
    source = dataset(places.groups.data)
    further = {dim: source[dim].values for dim in source["deaths"].dims[:-1]}
    listed = {dim: labels for dim, labels in places.coords.items() if dim not in further}
    whole = Grid(listed | further | places.coords)
    labels = [at for at, part in zip(places.labels, parts, strict=True) if part is not None]
    aligned = xr.align(*(part for part in parts if part is not None), join="outer", copy=False)
    coords: dict[Hashable, Any] = {}
    for at, part in zip(labels, aligned, strict=True):
        for name, variable in part.variables.items():
            if name not in part.coords:
                whole.put(name, {} if name == "width" else at, variable.values, variable.dims)
            elif name not in places.groups.by:
                coords.setdefault(name, variable)
    return xr.Dataset(whole.variables, coords | places.coords)


def combine_trees(trees: Sequence[xr.DataTree], places: Places) -> xr.DataTree:
    """Return the trees of several graduations as the tree of one."""
    each = [groups_of(tree) for tree in trees]
    names = {name for groups in each for name in groups}
    combined = {name: combine_datasets([x.get(name) for x in each], places) for name in names}
    return result_tree(about_all(trees), combined)

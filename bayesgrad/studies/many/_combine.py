"""Lay the groups' results side by side, as one fit of them all would have."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad.experience._tables import dataset
from bayesgrad.results._schema import about_all, groups_of, result_tree
from bayesgrad.studies.many._groups import Groups

_SHARED = {"width"}


@dataclass(frozen=True)
class Layout:
    """The new dimensions with their labels, each part's place, and the order of all dimensions."""

    coords: dict[str, np.ndarray]
    places: list[tuple[int, ...]]
    order: tuple[Hashable, ...]
    replaces: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the new dimensions."""
        return tuple(map(len, self.coords.values()))


def grid(groups: Groups, numbers: Sequence[int]) -> Layout:
    """Return the data's own dimensions, less the labels that none of these groups has."""
    source = dataset(groups.data)
    places = np.array([groups.places[number] for number in numbers], int)
    coords = {}
    for dim, column in zip(groups.by, places.T, strict=True):
        used, column[:] = np.unique(column, return_inverse=True)
        coords[dim] = source.variables[dim].values[used]
    order = ("chain", "draw", *source["deaths"].dims[:-1])
    return Layout(coords, list(map(tuple, places)), order, groups.by)


def without_holes(groups: Groups, numbers: Sequence[int]) -> Layout:
    """Return the grid if these groups fill it, and else one dimension that lists them."""
    layout = grid(groups, numbers)
    if np.prod(layout.shape) == len(numbers):
        return layout
    dim = "_".join(groups.by)
    names = np.array(list(map(groups.name, numbers)))
    order = (*layout.order[:2], dim, *layout.order[2:])
    return Layout({dim: names}, list(np.ndindex(len(numbers))), order, groups.by)


def _variable(parts: Mapping[tuple[int, ...], xr.Variable], layout: Layout) -> xr.Variable:
    """Return one variable of all groups. Those that lack it get NaN, zero or empty text."""
    first = next(iter(parts.values()))
    sizes = dict(zip(layout.coords, layout.shape, strict=True)) | dict(first.sizes)
    dims = [dim for dim in layout.order if dim in sizes]
    dims += [dim for dim in first.dims if dim not in dims]
    dtype = np.result_type(*{part.dtype for part in parts.values()})
    values = np.zeros([sizes[dim] for dim in dims], dtype)
    if dtype.kind == "f" and len(parts) < np.prod(layout.shape):
        values[...] = np.nan
    by_group = values.transpose([dims.index(dim) for dim in (*layout.coords, *first.dims)])
    for place, part in parts.items():
        by_group[place] = part.transpose(*first.dims).values
    return xr.Variable(dims, values, first.attrs)


def combine_datasets(parts: Sequence[xr.Dataset | None], layout: Layout) -> xr.Dataset:
    """Return the parts as one. Where their own axes differ, by_place is padded with NaN."""
    places = [place for place, part in zip(layout.places, parts, strict=True) if part is not None]
    given = [part for part in parts if part is not None]
    given = list(xr.align(*given, join="outer", copy=False))
    coords: dict[Hashable, Any] = {}
    by_name: dict[Hashable, dict[tuple[int, ...], xr.Variable]] = {}
    for place, part in zip(places, given, strict=True):
        for name, variable in part.variables.items():
            if name not in part.coords:
                by_name.setdefault(name, {})[place] = variable
            elif name not in layout.replaces:
                coords.setdefault(name, variable)
    variables = {
        name: by_place[places[0]] if name in _SHARED else _variable(by_place, layout)
        for name, by_place in by_name.items()
    }
    return xr.Dataset(variables, coords | layout.coords, given[0].attrs)


def combine_trees(trees: Sequence[xr.DataTree], layout: Layout) -> xr.DataTree:
    """Return the trees of several graduations as the tree of one."""
    each = [groups_of(tree) for tree in trees]
    names = {name for groups in each for name in groups}
    combined = {name: combine_datasets([x.get(name) for x in each], layout) for name in names}
    return result_tree(about_all(trees), combined)

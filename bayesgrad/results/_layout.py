"""Lay draws and facts out over the data's dimensions, a table or a block at a time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError
from bayesgrad._typing import Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import dataset, group_coords
from bayesgrad.inference._posterior import FITTED_AGE, Posterior

Labels = Mapping[Hashable, object]
Dims = tuple[Hashable, ...]
_BLANKS = {"f": np.nan, "U": "", "O": ""}


@dataclass(frozen=True)
class _Part:
    """One block's draws of a variable, and the labels of its axes that the data do not have."""

    labels: Labels
    values: np.ndarray
    dims: Dims
    axes: dict[Hashable, np.ndarray]


class Grid:
    """Variables over labelled dimensions. Where nothing is put they are NaN, zero or empty."""

    def __init__(self, coords: Mapping[Hashable, Any]) -> None:
        self._positions = {
            dim: {label: at for at, label in enumerate(labels)} for dim, labels in coords.items()
        }
        self.variables: dict[Hashable, tuple[Dims, np.ndarray]] = {}

    def put(self, name: Hashable, labels: Labels, values: np.ndarray, dims: Dims) -> None:
        """Store values over ``dims`` at these labels of the other dimensions."""
        place = {dim: at[labels[dim]] for dim, at in self._positions.items() if dim in labels}
        leading = [dim for dim in ("chain", "draw") if dim in dims]
        grouping = [dim for dim in self._positions if dim in place or dim in dims]
        order = tuple(dict.fromkeys([*leading, *grouping, *dims]))
        values = values.transpose([dims.index(dim) for dim in order if dim in dims])
        if not place:
            self.variables[name] = order, values
            return
        if name in self.variables:
            whole = self.variables[name][1]
            whole = whole.astype(np.result_type(whole, values), copy=False)
        else:
            sizes = iter(values.shape)
            shape = [len(self._positions[dim]) if dim in place else next(sizes) for dim in order]
            whole = np.full(shape, _BLANKS.get(values.dtype.kind, 0), values.dtype)
        whole[(*(place.get(dim, slice(None)) for dim in order), ...)] = values
        self.variables[name] = order, whole


class Layout:
    """The groups of a result, each a ``Grid`` over the data's further dimensions."""

    def __init__(self, data: Experience, chains: int) -> None:
        self._chains = chains
        self._source = dataset(data)
        self._age = self._source.variables["age"].values.copy()
        self._coords = group_coords(data)
        further = {dim: self._coords[dim] for dim in self._source.variables["deaths"].dims[:-1]}
        self._grids: dict[str, Grid] = defaultdict(lambda: Grid(further))
        self._parts: dict[str, dict[str, list[_Part]]] = defaultdict(lambda: defaultdict(list))

    def put(self, group: str, name: str, labels: Labels, values: Any, dims: Dims = ()) -> None:
        """Store values over ``dims`` at these labels. A first ``"draw"`` is split into chains."""
        values = np.asarray(values)
        if dims[:1] == ("draw",):
            values = values.reshape(self._chains, -1, *values.shape[1:])
            dims = ("chain", *dims)
        self._grids[group].put(name, labels, values, dims)

    def put_by_age(
        self, group: str, name: str, labels: Labels, values: np.ndarray, blank: float = 0
    ) -> None:
        """Store values (age,) or (draw, age) at the data's ages, given them at a table's."""
        positions = self._age - self._age[0]
        if not positions.size == values.shape[-1] == positions[-1] + 1:
            inside = positions < values.shape[-1]
            values = np.where(inside, values[..., positions * inside], blank)
        self.put(group, name, labels, values, ("draw", "age")[-values.ndim :])

    def put_record(self, labels: Labels, entries: Mapping[str, Any]) -> None:
        """Store one table's entries of ``fit_record``: scalars, or arrays over its ages."""
        for name, entry in entries.items():
            put = self.put_by_age if np.ndim(entry) else self.put
            put("fit_record", name, labels, entry)

    def put_data(self) -> None:
        """Store the deaths, the exposure, the widths of the ages, and what amounts add."""
        for name in map(str, self._source.data_vars):
            group = "observed_data" if name == "deaths" else "constant_data"
            variable = self._source.variables[name]
            self.put(group, name, {}, variable.values.copy(), variable.dims)

    def put_parameters(self, group: str, block: Block, posterior: Posterior) -> None:
        """Store a block's parameters. They yield to any ``put`` of the same name."""
        known = {FITTED_AGE: block.age} | posterior.coords
        for name, values in posterior.parameters.items():
            dims = tuple(
                FITTED_AGE if dim == "age" else dim for dim in posterior.dims.get(name, ())
            )
            axes = {dim: np.asarray(known[dim]) for dim in dims if dim not in block.coords}
            self._parts[group][name].append(_Part(block.labels, values, dims, axes))

    def _put_parts(self, group: str) -> dict[Hashable, np.ndarray]:
        """Store the parameters over the union of the blocks' axes, and return those axes."""
        stored = self._grids[group].variables
        parts = {
            name: each for name, each in self._parts.pop(group, {}).items() if name not in stored
        }
        seen: dict[Hashable, list[np.ndarray]] = defaultdict(list)
        for each in parts.values():
            for part in each:
                for dim, labels in part.axes.items():
                    seen[dim].append(labels)
        axes = {dim: reduce(_union, each) for dim, each in seen.items()}
        for name, each in parts.items():
            for part in each:
                dims, values = ("draw", *part.dims), part.values
                if wider := {d: axes[d] for d, x in part.axes.items() if x.size < axes[d].size}:
                    values = xr.DataArray(values, part.axes, dims).reindex(wider).values
                self.put(group, name, part.labels, values, dims)
        return axes

    def groups(self, ages: Mapping[str, Ints]) -> dict[str, xr.Dataset]:
        """Return every group. Those that are not in ``ages`` lie over the ages of the data."""
        return {name: self._dataset(name, ages.get(name, self._age)) for name in self._grids}

    def _dataset(self, group: str, age: Ints) -> xr.Dataset:
        axes = self._put_parts(group)
        variables = self._grids[group].variables
        if clash := {*variables, *axes} & set(self._coords):
            raise DataError(
                f"{clash.pop()!r} cannot name a dimension, because the result uses that name "
                "itself; rename it"
            )
        for dims, values in variables.values():
            if dims[:1] == ("chain",):
                axes |= {"chain": np.arange(self._chains), "draw": np.arange(values.shape[1])}
            if "age" in dims:
                axes["age"] = age
        return xr.Dataset(variables, self._coords | axes)


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first if np.array_equal(first, second) else np.union1d(first, second)

"""A result as ArviZ takes it, in which every entry about the data is an observation."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayesgrad.experience._tables import usable
from bayesgrad.inference._stack import for_arviz

_ABOUT_THE_DATA = (
    "observed_data",
    "constant_data",
    "log_likelihood",
    "posterior_predictive",
    "prior_predictive",
)
_CELL = "cell"


def observed_cells(constant_data: xr.Dataset) -> xr.DataArray:
    """Return which cells, by group and age, enter the likelihood."""
    exposure = constant_data["exposure"]
    return exposure.copy(data=usable(exposure.values, constant_data["width"].values))


def _select_observed(group: xr.Dataset, observed: xr.DataArray) -> xr.Dataset:
    """Return the observed cells: over their own dimensions if they fill a grid, else in a list."""
    places = dict(zip(observed.dims, np.nonzero(observed.values), strict=True))
    grid = {dim: np.unique(positions) for dim, positions in places.items()}
    if observed.isel(grid).all():
        return group.isel(grid)
    listed = group.isel({dim: xr.Variable(_CELL, positions) for dim, positions in places.items()})
    labels = zip(*(listed[dim].values for dim in places), strict=True)
    return listed.assign_coords({_CELL: [", ".join(map(str, each)) for each in labels]})


def to_arviz(groups: dict[str, xr.Dataset], observed: xr.DataArray, attrs: dict[Any, Any]) -> Any:
    """Return the groups for the installed ArviZ, with only the ``observed`` cells of the data."""
    kept = {
        name: _select_observed(group, observed) if name in _ABOUT_THE_DATA else group
        for name, group in groups.items()
    }
    return for_arviz(xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **kept}))

"""Weights that a user gives to a least-squares fit, one for each age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, name_ages
from bayesgrad._typing import Floats
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, dataset
from bayesgrad.life_table._table import LifeTable

GivenWeights = Sequence[float] | Mapping[int, float] | np.ndarray | pd.Series | xr.DataArray


def labelled_weights(weights: Any, data: Experience | LifeTable) -> xr.DataArray:
    """Return the weights by age, and by any group. A plain list follows the ages of the data."""
    counts = data.q if isinstance(data, LifeTable) else dataset(data)["deaths"]
    try:
        if isinstance(weights, Mapping | pd.Series):
            series = pd.Series(weights)
            weights = xr.DataArray(series.to_numpy(float), {"age": series.index.to_numpy()}, "age")
        elif not isinstance(weights, xr.DataArray):
            weights = xr.DataArray(np.asarray(weights, float), dims="age")
        weights = weights.astype(float)
    except (TypeError, ValueError):
        raise DataError(
            "weights must be a number for each age; give a list, or a dict or Series by age"
        ) from None
    if "age" not in weights.dims or not set(weights.dims) <= set(counts.dims):
        raise DataError(
            f"the weights vary by {weights.dims}, and the data by {counts.dims}; give weights by "
            "age, and by no group that the data lack"
        )
    if "age" not in weights.coords:
        if weights.sizes["age"] != counts.sizes["age"]:
            raise DataError(
                f"there are {weights.sizes['age']} weights for {counts.sizes['age']} ages; give "
                "one for each age of the data, or a dict or Series by age"
            )
        weights = weights.assign_coords(age=counts["age"].values)
    if not weights.indexes["age"].is_unique:
        raise DataError("the weights repeat an age; give each age one weight")
    labelled: xr.DataArray = weights
    return labelled


def weights_of_table(weights: xr.DataArray, table: Table) -> Floats:
    """Return the weight of each of a table's ages. An age that has no crude rate gets none."""
    try:
        weights = weights.sel({x: label for x, label in table.labels.items() if x in weights.dims})
    except KeyError:
        raise DataError(f"there are no weights{table.where}; add them") from None
    values = weights.to_series().reindex(table.age).to_numpy(float)
    values = np.where(table.exposure > 0, values, 0.0)
    if (wrong := ~np.isfinite(values) | (values < 0)).any():
        raise DataError(
            f"the weight is missing, negative or infinite at {name_ages(table.age[wrong])}"
            f"{table.where}; give each age a weight of 0 or more"
        )
    return values

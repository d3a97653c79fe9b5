"""Broadcast a price's arguments against each other, and label the result."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats

Numbers = ArrayLike | xr.DataArray
MAX_RESULTS = 100_000_000


def _labelled(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, pd.Series):
        return xr.DataArray(value.to_numpy(), {value.index.name or "index": value.index.to_numpy()})
    if isinstance(value, xr.DataArray):
        return value.reset_coords(drop=True)
    if np.ndim(value) > 1:
        raise DataError(f"{name} has several dimensions; name them by passing a DataArray")
    return xr.DataArray(np.asarray(value), {name: np.asarray(value)}, name)


class Grid:
    """Every combination of the arguments. A list is a dimension of its argument's name.

    DataArrays and Series bring their own dimensions, so those that share one are paired.
    ``rows`` has the dimensions of the table, which come first in the result.
    """

    def __init__(self, rows: xr.DataArray, **arguments: Any) -> None:
        arrays = {name: _labelled(name, v) for name, v in arguments.items() if np.ndim(v)}
        fixed = {name: np.asarray(v).item() for name, v in arguments.items() if name not in arrays}
        try:
            broadcast = xr.broadcast(*xr.align(*arrays.values(), join="exact"))
        except ValueError:
            raise DataError(
                f"{listing(arrays)} share a dimension but not its labels; give them the same"
            ) from None
        self._rows = rows
        self._like = broadcast[0] if broadcast else xr.DataArray(0)
        if shared := set(self._like.dims) & set(rows.dims):
            raise DataError(
                f"{listing(arrays)} cannot vary with the table's own {shared.pop()!r}; "
                "select one table at a time with sel"
            )
        if not 0 < (size := self._like.size * rows.size) <= MAX_RESULTS:
            raise DataError(
                f"{listing(arrays)} would give {size:,} values; ask for 1 to {MAX_RESULTS:,}"
            )
        columns = [array.values.ravel().tolist() for array in broadcast]
        self.cells: list[dict[str, Any]] = [
            fixed | {name: column[at] for name, column in zip(arrays, columns, strict=True)}
            for at in range(math.prod(self._like.shape))
        ]

    def label(self, values: Floats, name: str, attrs: dict[str, Any]) -> xr.DataArray:
        """Return values shaped (cell, row) with the dimensions of the table and the arguments."""
        rows, like = self._rows, self._like
        coords: dict[Hashable, Any] = {**rows.coords, **like.coords}
        shaped = values.T.reshape(rows.shape + like.shape)
        return xr.DataArray(shaped, coords, rows.dims + like.dims, name, attrs)

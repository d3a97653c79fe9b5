"""Means and bands of labelled draws, as a frame."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad.actuarial.table._contents import DRAW_DIMS
from bayesgrad.results._frames import tail_probabilities

_SAMPLES = (*DRAW_DIMS, "simulation")
# Stands in for infinity, between whose values a quantile cannot interpolate.
_HUGE = 1e300


def with_bands(columns: Iterable[tuple[Hashable, xr.DataArray]], prob: float) -> pd.DataFrame:
    """Return each column's mean and, if it has draws, ``name_lower`` and ``name_upper``."""
    ends = tail_probabilities(prob)
    variables = {}
    for name, array in columns:
        draws = [dim for dim in array.dims if dim in _SAMPLES]
        variables[name] = mean = array.reset_coords(drop=True).mean(draws, skipna=False)
        if draws:
            band = np.quantile(np.minimum(array.values, _HUGE), ends, array.get_axis_num(draws))
            for end, values in zip(("lower", "upper"), band, strict=True):
                variables[f"{name}_{end}"] = mean.copy(
                    data=np.where(values > 1e250, np.inf, values)
                )
    table = xr.Dataset(variables)
    return table.to_dataframe(list(mean.dims)) if mean.dims else table.to_pandas().to_frame().T

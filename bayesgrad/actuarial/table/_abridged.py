"""From groups of ages to single years, with the same survivors at the start of each group.

Within a group the force of mortality changes by one factor each year; its logarithm is the slope.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._typing import Floats
from bayesgrad.actuarial.table._by_age import like, refuse

_SLOPES = (-1.5, 0.5)
"""The steepest fall and rise. They keep the rounding of a published figure from mattering."""
_BISECTIONS = 45


def repeat_by_age(values: xr.DataArray, spans: Floats) -> xr.DataArray:
    """Return each group's value at every one of its ages."""
    group = np.repeat(np.arange(spans.size), spans.astype(int))
    return values.isel(age=group).assign_coords(age=int(values["age"][0]) + np.arange(group.size))


def years_lived_by_group(separation: Any, rates: xr.DataArray, spans: Floats) -> Any:
    """Return the years lived in each group by those who die in it, if ``separation`` gives them.

    Otherwise it is by single ages, and the result is None. Shares of a group become years.
    """
    wide = spans > 1
    if separation is None or not wide.any() or np.shape(separation)[-1:] == (spans.sum(),):
        return None
    lived = like("separation", separation, rates).copy()
    if not (lived.values[..., wide] > 1).any():
        if np.shape(separation)[-1:] != spans.shape:
            return None
        lived = lived * spans
    outside = (lived.values < 0) | (lived.values > spans)
    refuse(lived, outside & wide, "it must lie from 0 to the number of years in that age group")
    return lived


def _yearly_q(q: Floats, years: int, slope: Floats) -> Floats:
    """Return q in each year of a group. If nobody outlives the group, deaths are even."""
    year = np.arange(years)
    share = np.exp(slope[..., None] * year)
    share /= share.sum(axis=-1, keepdims=True)
    hazard = -np.log1p(-np.where(q < 1, q, 0))
    return np.where(q[..., None] < 1, -np.expm1(-hazard[..., None] * share), 1 / (years - year))


def _slope_for(q: Floats, years: int, lived: Floats) -> Floats:
    """Return the slope at which those who die in a group have lived that long in it."""
    low, high = (np.full(q.shape, slope) for slope in _SLOPES)
    wanted = years * (1 - q) + lived * q
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        alive = np.cumprod(1 - _yearly_q(q, years, middle), axis=-1)
        too_short = alive.sum(axis=-1) + q / 2 < wanted
        low = np.where(too_short, middle, low)
        high = np.where(too_short, high, middle)
    return low


def _neighbours_slopes(q: Floats, spans: Floats) -> Floats:
    """Return the slope of the force between the groups on either side of each."""
    slopes = np.zeros(q.shape)
    closed = spans.size - int((q[..., -1] == 1).all())
    if closed > 1:
        middle = (spans.cumsum() - spans / 2)[:closed]
        with np.errstate(divide="ignore", invalid="ignore"):
            log_force = np.log(-np.log1p(-q) / spans)[..., :closed]
            slopes[..., :closed] = np.gradient(log_force, axis=-1) / np.gradient(middle)
    return np.nan_to_num(slopes, posinf=0, neginf=0).clip(*_SLOPES)


def ungroup(q: xr.DataArray, spans: Floats, separation: Any) -> tuple[xr.DataArray, Any]:
    """Return q and the separation factors by single ages.

    A group keeps the years lived in it if they are given, or else takes its neighbours' slope.
    """
    if (spans == 1).all():
        return q, separation
    lived = years_lived_by_group(separation, q, spans)
    slopes = _neighbours_slopes(q.values, spans)
    pieces = []
    for at, years in enumerate(spans.astype(int)):
        own_q = q.values[..., at]
        slope = slopes[..., at]
        if lived is not None and years > 1:
            own_lived = lived.values[..., at]
            slope = np.where(np.isnan(own_lived), slope, _slope_for(own_q, years, own_lived))
        pieces.append(_yearly_q(own_q, years, slope) if years > 1 else own_q[..., None])
    if lived is not None:
        separation = repeat_by_age(lived.copy(data=np.where(spans > 1, 0.5, lived)), spans)
    return repeat_by_age(q, spans).copy(data=np.concatenate(pieces, axis=-1)), separation

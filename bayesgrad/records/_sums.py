"""Deaths and exposure over labelled dimensions, in lives and in any amounts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, warn
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._amounts import MONEY
from bayesgrad.experience._frames import MAX_CELLS
from bayesgrad.experience._validation import first_place
from bayesgrad.records._exposure import Method, Tally, Weight, span
from bayesgrad.records._lives import Lives


def check_size(labels: Mapping[str, Any]) -> None:
    """Refuse too many combinations of labels."""
    if (cells := math.prod(map(len, labels.values()))) > MAX_CELLS:
        raise DataError(
            f"{listing(labels)} make {cells:,} combinations, and the limit is {MAX_CELLS:,}; "
            "split by fewer attributes"
        )


def _trimmed(sums: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Return the sums from the first to the last label of each dimension that has any."""
    seen = (sums["deaths"] > 0) | (sums["exposure"] > 0)
    if not seen.any():
        raise DataError(
            "the records hold no time at risk and no deaths; check their entries and exits"
        )
    used = {x: np.flatnonzero(seen.any([dim for dim in seen.dims if dim != x])) for x in names}
    return sums.isel({name: slice(at[0], at[-1] + 1) for name, at in used.items()})


def _at_least_deaths(deaths: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    if (short := exposure.values < deaths.values - 1e-9).any():
        warn(
            f"initial exposure would be less than the deaths at {first_place(deaths, short)[0]}, "
            'so it was raised to equal them; method="exact" avoids this'
        )
    return exposure.clip(min=deaths)


def sum_lives(
    lives: Lives,
    group: Ints,
    labels: dict[str, Any],
    names: list[str],
    method: Method,
    shift: float,
    amounts: tuple[Floats, Floats] | None,
) -> xr.Dataset:
    """Return ``deaths``, ``exposure`` and any ``MONEY``, over the ``names`` and age.

    The names that have no ``labels`` are clocks. ``amounts`` are those at risk and those claimed.
    """
    clocks = {name: span(lives, name, shift) for name in names if name not in labels}
    ages = span(lives, "age", shift)
    check_size(coords := labels | clocks | {"age": ages})

    def count(exposed: Weight = 1.0, claimed: Weight = 1.0) -> Floats:
        tally = Tally(math.prod(map(len, labels.values())), clocks, ages, shift)
        tally.add(lives, group, method, exposed, claimed)
        return np.stack(tally.totals()).reshape(2, *map(len, coords.values()))

    deaths, exposure = count()
    arrays = {"deaths": deaths, "exposure": exposure}
    if amounts is not None:
        # Amounts near 1 leave the tally's running sums their digits.
        unit = amounts[0].mean() or 1.0
        money = unit * count(*(x / unit for x in amounts))
        squares = unit**2 * count(*((x / unit) ** 2 for x in amounts))
        if method != "exact":
            money[1], squares[1] = money.max(axis=0), squares.max(axis=0)
        seen = (deaths > 0) | (exposure > 0)
        arrays |= dict(zip(MONEY, seen * np.stack([*money, squares[1]]), strict=True))
    sums = xr.Dataset({name: (list(coords), x) for name, x in arrays.items()}, coords)
    sums = _trimmed(sums, [*clocks, "age"]).transpose(*names, "age")
    if method != "exact":
        sums["exposure"] = _at_least_deaths(sums["deaths"], sums["exposure"])
    return sums

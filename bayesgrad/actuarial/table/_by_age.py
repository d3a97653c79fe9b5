"""Turn what the user gave into a checked DataArray over consecutive ages."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing, whole_number
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.experience._ages import OLDEST_IN_TABLE, age_label, parse_ages
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._rates import offset_rates
from bayesgrad.experience._validation import as_numbers, first_place
from bayesgrad.experience._words import (
    group_name,
    label_keys,
    same_label,
)

_UNNAMED = {1: ("age",), 2: ("draw", "age"), 3: ("chain", "draw", "age")}


def _from_pandas(name: str, values: pd.Series | pd.DataFrame, first_age: int | None) -> Any:
    if isinstance(values, pd.DataFrame):
        if name not in values:
            raise DataError(f"the frame has no column {name!r}; pass the column, indexed by age")
        values = (values.set_index("age") if "age" in values else values)[name]
    if values.index.nlevels > 1:
        if "age" not in values.index.names or values.index.has_duplicates:
            raise DataError(f"the index of {name} needs a level 'age', and each label once")
        return values.to_xarray()
    if values.index.name is None and first_age is not None:
        return values.to_numpy()
    return xr.DataArray(values.to_numpy(), {"age": values.index.to_numpy()}, "age")


def _array(name: str, values: Any, first_age: int | None) -> xr.DataArray:
    if isinstance(values, pd.Series | pd.DataFrame):
        values = _from_pandas(name, values, first_age)
    if not isinstance(values, xr.DataArray):
        if np.ndim(values) not in _UNNAMED:
            raise DataError(
                f"{name} must hold a value for each age, not {type(values).__name__}; for a fit "
                "use its life_table(), and for a file use bg.read_table"
            )
        numbers = as_numbers(name, values, lambda at: f"position {at + 1}")
        return xr.DataArray(numbers, dims=_UNNAMED[numbers.ndim])
    if "age" not in values.dims:
        raise DataError(f"{name} has dimensions {listing(values.dims)}; rename one to 'age'")
    values = values.transpose(..., "age")
    numbers = as_numbers(name, values.values, lambda at: f"position {at + 1}")
    return values.copy(deep=False, data=numbers)


def by_age(
    name: str, values: Any, first_age: int | None, width: Any = None
) -> tuple[xr.DataArray, Floats]:
    """Return a copy with age last and in order, and the years that each age spans."""
    array = _array(name, values, first_age)
    if not array.size:
        raise DataError(f"{name} is empty; give a value for each age")
    count = array.sizes["age"]
    if first_age is not None:
        first_age = whole_number("first_age", first_age, 0, OLDEST_IN_TABLE)
    spans = np.ones(count)
    if width is not None:
        given = as_numbers("width", width, lambda at: f"position {at + 1}")
        if given.size not in (1, count) or not (np.round(given) == given).all() or given.min() < 1:
            raise DataError(f"width must be whole years, for all ages or for each, not {width!r}")
        spans *= given
    if "age" in array.coords:
        age, labelled = parse_ages(array["age"].values.tolist(), OLDEST_IN_TABLE)
        if (np.diff(age) < 0).any():
            order = np.argsort(age)
            array = array.isel(age=order)
            age, labelled, spans = age[order], labelled[order], spans[order]
        spans = np.where(labelled == 1, spans, labelled)
        if first_age not in (None, age[0]):
            raise DataError(
                f"{name} is labelled from age {age[0]}; leave out first_age={first_age}"
            )
    else:
        spans[:-1] = spans[:-1].clip(max=OLDEST_IN_TABLE + 1)
        age = (first_age or 0) + np.append(0, spans[:-1].cumsum()).astype(np.int64)
    if (broken := np.diff(age) != spans[:-1]).any():
        at = int(broken.argmax())
        raise DataError(
            f"age {age[at + 1]} follows age {age_label(age[at], spans[at])} in {name}; give each "
            'age once, with no gaps, or label groups of ages as "60-64"'
        )
    if age[-1] + (0 if math.isinf(spans[-1]) else spans[-1] - 1) > OLDEST_IN_TABLE:
        raise DataError(f"{name} runs past age {OLDEST_IN_TABLE}, the limit; is age its last axis?")
    coords: dict[Hashable, Any] = {
        key: coord.variable for key, coord in array.coords.items() if "age" not in coord.dims
    }
    return xr.DataArray(array.values, coords | {"age": age}, array.dims, name, array.attrs), spans


def refuse(array: xr.DataArray, wrong: Bools, remedy: str) -> None:
    """Raise an error that names the first wrong entry, if there is one."""
    if wrong.any():
        place, index = first_place(array, wrong)
        raise DataError(f"{array.name} is {array.values[index]:.10g} at {place}; {remedy}")


def check_probabilities(q: xr.DataArray, blanks: bool = False) -> None:
    """Refuse anything outside [0, 1]."""
    values = q.values
    if not (values.min() >= 0 and values.max() <= 1):
        refuse(q, np.isnan(values) & (not blanks), "fill it in, or end the table sooner")
        refuse(
            q,
            (values < 0) | (values > 1),
            "it must lie from 0 to 1: divide rates per 1000, or read them with per=1000",
        )


def with_labels_of(table: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
    """Return the values with their groups spelt as the table spells them.

    If the table is of one group, only that group's values are kept.
    """
    own_names = {group_name(name): name for name in table.coords}
    for dim in set(values.dims) & set(values.coords) - {"age", "chain", "draw"}:
        name = own_names.get(group_name(dim))
        if name is None or group_name(dim) == "year" or (name != dim and name in values.coords):
            continue
        own_labels = table[name].values.ravel().tolist()
        given = values[dim].values.tolist()
        if name == dim and own_labels == given and name in table.dims:
            continue
        # An M is a sex only beside the other initials of its column.
        keys = label_keys(own_labels)
        meant = {same_label(label, keys[label], given): label for label in own_labels}
        if None in meant:
            raise DataError(
                f"{name} is {listing(own_labels)} in the table, but {listing(given)} in "
                f"{values.name or 'what was given'}; give both the same labels"
            )
        values = values.sel({dim: list(meant)}).assign_coords({dim: list(meant.values())})
        values = values.rename({dim: name} if dim != name else {})
        if name not in table.dims:
            values = values.squeeze(name, drop=True)
    return values


def like(name: str, values: Any, q: xr.DataArray) -> xr.DataArray:
    """Return a number, a value for each age, a mapping by age or a DataArray, shaped as q.

    Ages that it leaves out are NaN.
    """
    if isinstance(values, dict):
        values = pd.Series(values)
    if isinstance(values, pd.Series):
        ages = parse_ages(values.index.tolist(), OLDEST_IN_TABLE)[0]
        values = xr.DataArray(values.to_numpy(), {"age": ages}, "age")
    if not isinstance(values, xr.DataArray):
        if np.shape(values) not in ((), q.shape[-1:], q.shape):
            raise DataError(f"{name} must be one number, or one for each of {q.shape[-1]} ages")
        values = xr.DataArray(values, dims=q.dims[q.ndim - np.ndim(values) :])
    values = values.copy(data=as_numbers(name, values.values, lambda at: f"position {at + 1}"))
    values = with_labels_of(q, values)
    try:
        aligned = values.reset_coords(drop=True).reindex_like(q).broadcast_like(q)
    except ValueError:
        raise DataError(
            f"{name} does not line up with the table; give it the same labels"
        ) from None
    return xr.DataArray(aligned.transpose(..., "age"), name=name)


def stated_offset(data: Facts, table: Facts) -> float:
    """Return ``data.age_offset(table)``, or 0 if either leaves its age basis unstated."""
    is_stated = data.age_basis is not None or data.rate_interval == "life year"
    return data.age_offset(table) if is_stated and table.age_basis else 0.0


def on_basis_of(data: Facts, table: Contents) -> tuple[Ints, Floats]:
    """Return the ages and the q of one table, on the age basis of some data."""
    age, q = table.q["age"].values, table.q.values
    offset = stated_offset(data, table.facts)
    # Whole years change the labels, and a half year changes the rates.
    whole = int(offset)
    if offset != whole:
        q = np.where(q < 1, offset_rates(q, offset - whole), 1.0)
    return age - whole, q

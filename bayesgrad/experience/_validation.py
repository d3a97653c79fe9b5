"""Turn what the user gave into one checked Dataset of deaths, exposure and width."""

from collections.abc import Callable, Hashable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.experience._ages import age_label, parse_ages

# Names that results give to their own dimensions, variables and columns.
RESERVED = frozenset(
    {"chain", "draw", "deaths", "exposure", "width", "crude", "q", "lower", "upper", "outlier"}
)


def describe_group(labels: Mapping[Hashable, object]) -> str:
    """Return " (sex=male, year=2019)", or nothing when there are no labels."""
    text = ", ".join(f"{name}={label}" for name, label in labels.items())
    return f" ({text})" if text else ""


def first_place(array: xr.DataArray, where: Bools) -> tuple[str, tuple[int, ...]]:
    """Return the name and the index of the first entry of ``array`` at which ``where`` holds."""
    index = tuple(int(i) for i in np.argwhere(where)[0])
    labels = {dim: array[dim].values[i] for dim, i in zip(array.dims, index, strict=True)}
    others = int(where.sum()) - 1
    more = f" and in {others} more {'places' if others > 1 else 'place'}" if others else ""
    return f"age {labels.pop('age')}{describe_group(labels)}{more}", index


def as_numbers(name: str, values: Any, place: Callable[[int], str]) -> Floats:
    """Return a float copy; ``place`` names a flat position for the error."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values)
    if array.dtype.kind in "iufb":
        return array.astype(float)
    numbers = np.empty(array.size)
    for i, value in enumerate(array.ravel().tolist()):
        try:
            numbers[i] = np.nan if value is None or value is pd.NA else float(value)
        except (TypeError, ValueError):
            raise DataError(
                f"{name} at {place(i)} is {value!r}, which is not a number; correct or remove it"
            ) from None
    return numbers.reshape(array.shape)


def _plain(labels: np.ndarray) -> np.ndarray:
    """Return labels as numbers, dates or text, which is what a saved file can hold."""
    if labels.dtype != object:
        return labels.copy()
    inferred = np.asarray(pd.Series(labels.ravel()).infer_objects()).reshape(labels.shape)
    return inferred.astype(str) if inferred.dtype == object else inferred


def _labelled(name: str, values: Any, age: Ints) -> xr.DataArray:
    if not isinstance(values, xr.DataArray):
        if np.ndim(values) != 1:
            raise DataError(
                f"{name} must hold one value for each age; for several tables, pass DataArrays "
                "with an age dimension, or use Experience.from_frame(frame, by=...)"
            )
        values = xr.DataArray(as_numbers(name, values, lambda row: f"row {row + 1}"))
    if values.ndim == 1 and "age" not in values.dims:
        values = xr.DataArray(values.values, dims="age")
    if "age" not in values.dims:
        raise DataError(f"{name} has dimensions {values.dims}; rename one of them to 'age'")
    if values.sizes["age"] != age.size:
        raise DataError(
            f"there are {age.size} ages but {values.sizes['age']} values of {name}; "
            "give one value for each age"
        )
    if "age" in values.coords and not np.array_equal(parse_ages(values["age"].values)[0], age):
        raise DataError(f"the ages that label {name} differ from `age`; pass {name}['age']")
    values = values.transpose(..., "age")
    numbers = as_numbers(name, values.values, lambda i: f"age {age[i % age.size]}")
    names = [*(key for key, value in values.coords.items() if not value.ndim), *values.dims[:-1]]
    coords = {key: _plain(values[key].values) for key in names}
    return xr.DataArray(numbers, coords | {"age": age}, values.dims)


def _check_ages(age: Ints, width: Floats) -> None:
    for (first, span), (second, other) in pairwise(zip(age, width, strict=True)):
        if first == second:
            raise DataError(
                f"age {first} appears more than once; add its rows together, or name the columns "
                "that tell them apart with Experience.from_frame(frame, by=...)"
            )
        if first + span > second:
            raise DataError(
                f"ages {age_label(first, span)} and {age_label(second, other)} overlap; "
                "remove one of them"
            )


def _check_groups(deaths: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    """Return exposure with its groups in the order of those of deaths."""
    if set(deaths.dims) != set(exposure.dims):
        raise DataError(
            f"deaths has dimensions {deaths.dims} and exposure has {exposure.dims}; "
            "give both the same"
        )
    for name in deaths.coords:
        if not isinstance(name, str) or name in RESERVED or "/" in name or not name.strip():
            raise DataError(
                f"{name!r} cannot name a dimension, because the result uses that name itself; "
                "rename it"
            )
    for dim in deaths.dims[:-1]:
        ours, theirs = deaths.get_index(dim), exposure.get_index(dim)
        if ours.empty:
            raise DataError(f"there is no {dim} left; select at least one")
        if ours.has_duplicates or theirs.has_duplicates or ours.hasnans:
            raise DataError(
                f"a label of {dim} is repeated or missing; give each group a different label"
            )
        if (differing := ours.symmetric_difference(theirs, sort=False)).size:
            raise DataError(
                f"deaths and exposure differ in {dim}: {listing(differing)}; select the labels "
                "that both have"
            )
        exposure = exposure.isel({dim: theirs.get_indexer(ours)})
    return exposure.transpose(*deaths.dims)


def _check_counts(deaths: xr.DataArray, exposure: xr.DataArray, kind: str) -> None:
    for name, array in {"deaths": deaths, "exposure": exposure}.items():
        values = array.values
        for wrong, remedy in (
            (~np.isfinite(values), "fill it in, or leave that age out"),
            (values < 0, "counts cannot be negative: correct it, or leave that age out"),
            (values > 1e13, "that is more people than have ever lived: check the units"),
        ):
            if wrong.any():
                place, index = first_place(array, wrong)
                raise DataError(f"{name} is {values[index]:g} at {place}; {remedy}")
    if kind == "initial" and (excess := deaths.values > exposure.values).any():
        place, index = first_place(deaths, excess)
        raise DataError(
            f"deaths exceed initial exposure at {place} "
            f"({deaths.values[index]:.10g} > {exposure.values[index]:.10g}); "
            'if the column is person-years, pass kind="central"'
        )


def validated(age: Any, deaths: Any, exposure: Any, kind: str) -> xr.Dataset:
    """Return the data sorted by age, or raise ``DataError``."""
    series = [part for part in (age, deaths, exposure) if isinstance(part, pd.Series)]
    if any(len(a) == len(b) and not a.index.equals(b.index) for a, b in pairwise(series)):
        raise DataError(
            "the Series have different indexes, so their rows may not match; align them, "
            "or pass .to_numpy() to pair them by position"
        )
    if np.ndim(age) != 1:
        raise DataError("age must be a list of ages, one for each value of deaths")
    first, width = parse_ages(np.asarray(age, dtype=object))
    order = np.argsort(first, kind="stable")
    _check_ages(first[order], width[order])
    deaths = _labelled("deaths", deaths, first).isel(age=order)
    exposure = _check_groups(deaths, _labelled("exposure", exposure, first).isel(age=order))
    _check_counts(deaths, exposure, kind)
    return xr.Dataset(
        {"deaths": deaths, "exposure": exposure.variable, "width": ("age", width[order])}
    )

"""Numbers that describe groups, or groups at each age."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats
from bayesgrad.experience._tables import Table
from bayesgrad.models._chosen_priors import Frozen
from bayesgrad.priors import Normal
from bayesgrad.terms import Block, Penalty, Term


@dataclass(frozen=True)
class Covariate:
    """A value for each combination of labels. Labels are text, which is all that TOML has."""

    dims: tuple[str, ...]
    labels: tuple[tuple[str, ...], ...]
    values: tuple[float, ...]

    def at(self, name: str, table: Table) -> Floats:
        """Return the values at the ages of a table."""
        known = dict(zip(itertools.product(*self.labels), self.values, strict=True))
        if absent := [dim for dim in self.dims if dim != "age" and dim not in table.labels]:
            raise DataError(
                f"the covariate {name} varies by {listing(absent)} and the data do not; drop it"
            )
        values = np.empty(table.age.size)
        for position, age in enumerate(table.age):
            place = table.labels | {"age": age}
            values[position] = known.get(tuple(str(place[dim]) for dim in self.dims), np.nan)
        if not (finite := np.isfinite(values)).all():
            age = f" at age {table.age[finite.argmin()]}" if "age" in self.dims else ""
            raise DataError(f"the covariate {name} has no value{age}{table.where}; give it one")
        return values

    def as_table(self) -> dict[str, Any]:
        """Return it as JSON and TOML can hold it."""
        values = np.reshape(self.values, [len(labels) for labels in self.labels])
        values = np.where(np.isfinite(values), values, None)  # type: ignore[call-overload]
        coords = dict(zip(self.dims, map(list, self.labels), strict=True))
        return coords | {"values": values.tolist()}


@dataclass(frozen=True, eq=False)
class Effect(Term):
    """A covariate's effect on logit q, for each of its units. The prior is for one sd of it."""

    prior: Normal
    covariate_name: str
    covariate: Covariate

    def values(self, block: Block) -> Floats:
        """Return the covariate, (table, age)."""
        values = np.array([self.covariate.at(self.covariate_name, x) for x in block.tables])
        if not np.ptp(values):
            raise DataError(
                f"the covariate {self.covariate_name} is the same in every joined group; drop it"
            )
        return values

    def design(self, block: Block) -> Floats:
        """Return the covariate less its mean."""
        values = self.values(block)
        return (values - values.mean())[..., None]

    def mean(self, block: Block) -> float:
        """Return the prior mean for one unit."""
        return self.prior.mean / self.values(block).std()

    def penalties(self, scales: Any, block: Block) -> list[Penalty]:
        """Return the penalty on the effect of one unit."""
        return [Penalty(0, self.values(block).var() / self.prior.sd**2)]

    def symbol(self) -> str:
        """Return the product to which the printed prior applies."""
        return f"{self.name} standardised {self.covariate_name}"


def _as_array(given: Any) -> xr.DataArray:
    if isinstance(given, pd.Series) and None not in given.index.names:
        return given.to_xarray()
    if isinstance(given, Mapping):
        coords = [(dim, list(labels)) for dim, labels in given.items() if dim != "values"]
        return xr.DataArray(np.array(given["values"], float), coords)
    if not isinstance(given, xr.DataArray) or not set(given.dims) <= set(given.coords):
        raise TypeError
    return given


def _covariate(name: str, given: Any) -> Covariate:
    if isinstance(given, Covariate):
        return given
    try:
        array = _as_array(given).astype(float)
    except (KeyError, TypeError, ValueError):
        raise DataError(
            f"the covariate {name} must be a labelled DataArray, a Series with a named index, or "
            'a table such as {"region": ["north", "south"], "values": [1.2, 0.8]}'
        ) from None
    labels = tuple(tuple(map(str, array[dim].values)) for dim in array.dims)
    if any(len(set(along)) < len(along) for along in labels):
        raise DataError(f"the covariate {name} repeats a label; give each one value")
    return Covariate(tuple(map(str, array.dims)), labels, tuple(array.values.ravel().tolist()))


def checked_covariates(given: Any) -> Frozen[Covariate]:
    """Return the covariates by name, or refuse them."""
    if not isinstance(given, Mapping | pd.DataFrame | None):
        raise DataError("covariates must map names to values, as a dict or a DataFrame does")
    items = () if given is None else given.items()
    return Frozen({str(name): _covariate(name, values) for name, values in items})


def new_values(given: Any, names: Mapping[str, Covariate], table: Table) -> dict[str, Floats]:
    """Return a new group's value of each covariate, at the ages of its table."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or set(given) != set(names):
        raise DataError(
            f"the model's covariates are {listing(names) or 'none'}; give the new group's value "
            "of each, and of no other, as covariates={name: value}"
        )
    arrays = {k: xr.DataArray(v) if np.isscalar(v) else v for k, v in given.items()}
    return {name: values.at(name, table) for name, values in checked_covariates(arrays).items()}

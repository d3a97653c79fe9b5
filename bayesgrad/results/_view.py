"""Read the tree of a graduation one table at a time, as plain arrays."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.experience._experience import select
from bayesgrad.experience._pooling import pooling
from bayesgrad.experience._tables import usable
from bayesgrad.experience._validation import describe_group
from bayesgrad.inference._draws import Verdict

OUTLIER_FROM = 0.5


@dataclass(frozen=True)
class TableView:
    """One table. Arrays run over every age of the posterior; those without data hold NaN.

    Attributes
    ----------
    labels : dict
        Its place in each further dimension.
    q : array (chain, draw, age)
    outlier : array (age,) or None
        In a robust fit, the probability that each age is an outlier.
    record : dict
        The scalars of the tree's ``fit_record``.
    """

    labels: dict[Hashable, Any]
    kind: str
    age: Ints
    deaths: Floats
    exposure: Floats
    width: Floats
    q: Floats
    terminal_age: Floats
    outlier: Floats | None
    record: dict[Hashable, Any]
    by_formula: bool = False
    data_weight: Floats | None = None
    in_surface: bool = False

    @property
    def where(self) -> str:
        """The group's name, to follow a noun in a message."""
        return describe_group(self.labels)

    @property
    def used(self) -> Bools:
        """Which ages were fitted. The last never counts, because its q is set to 1."""
        return usable(self.exposure, self.width) & (self.age < self.age[-1])

    @property
    def pool(self) -> Floats | None:
        """The matrix of ``pooling``, if ages are in groups."""
        width, size = (
            np.where(self.used, self.width, 1),
            int(self.record["last_fitted_age"]) + 1 - self.age[0],
        )
        if width.max() == 1:
            return None
        matrix = np.eye(self.age.size)
        matrix[:size, :size] = pooling(np.where(self.used, self.exposure, 0)[:size], width[:size])
        return matrix

    @property
    def middle(self) -> Floats:
        """The age at which to draw each crude rate: a group's is its middle."""
        return self.age + np.where(self.used, self.width - 1, 0) / 2

    @property
    def discounted(self) -> Bools:
        """Which ages are more likely outliers than not."""
        if self.outlier is None:
            return np.zeros(self.age.size, dtype=bool)
        return self.outlier > OUTLIER_FROM

    @property
    def verdict(self) -> Verdict:
        """The sampler's own account."""
        return Verdict(**{field.name: self.record[field.name] for field in fields(Verdict)})


def group_dims(tree: xr.DataTree) -> tuple[Hashable, ...]:
    """Return the further dimensions."""
    return tree["observed_data"].dataset["deaths"].dims[:-1]


def chosen(tree: xr.DataTree, labels: Mapping[Any, Any]) -> xr.DataTree:
    """Return the tree of the groups that have these labels."""
    if not labels:
        return tree
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    for name, wanted in labels.items():
        if name not in group_dims(tree):
            raise DataError(f"labels choose among groups, and {name!r} is not one of them")
        groups = {key: select(group, name, wanted) for key, group in groups.items()}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=tree.attrs), **groups})


def one_table(
    tree: xr.DataTree, labels: Mapping[Any, Any], task: str, flag: str = ""
) -> xr.DataTree:
    """Return the tree of the one table that has these labels, or ask for more of them."""
    tree = chosen(tree, labels)
    if dims := group_dims(tree):
        raise DataError(
            f"{task} for one table; choose it with {listing(f'{flag}{x}=...' for x in dims)}"
        )
    return tree


def failed(tree: xr.DataTree) -> bool:
    """Return whether the inference failed its checks in any table."""
    return any(np.ravel(tree["fit_record"].variables["problem"].values))


def views(tree: xr.DataTree) -> Iterator[TableView]:
    """Yield the tables in the order of the data."""
    posterior, constant = tree["posterior"].variables, tree["constant_data"].variables
    observed, record = tree["observed_data"].variables, tree["fit_record"].dataset.data_vars
    age, dims = posterior["age"].values, group_dims(tree)
    scalars = {name: array.values for name, array in record.items() if "age" not in array.dims}
    outlier = record["outlier"].values if "outlier" in record else None
    weight = record["data_weight"].values if "data_weight" in record else None

    def spread(values: Floats) -> Floats:
        full = np.full(age.size, np.nan)
        position = observed["age"].values - age[0]
        full[position[position < age.size]] = values[position < age.size]
        return full

    for index in np.ndindex(observed["deaths"].shape[:-1]):
        yield TableView(
            labels={dim: observed[dim].values[i] for dim, i in zip(dims, index, strict=True)},
            kind=tree.attrs["exposure_kind"],
            age=age,
            deaths=spread(observed["deaths"].values[index]),
            exposure=spread(constant["exposure"].values[index]),
            width=spread(constant["width"].values),
            q=posterior["q"].values[:, :, *index],
            terminal_age=posterior["terminal_age"].values[:, :, *index],
            outlier=None if outlier is None else spread(outlier[index]),
            record={name: values.item(*index) for name, values in scalars.items()},
            by_formula=tree.attrs["model"] == "Law" and bool(tree.attrs.get("own_tail")),
            data_weight=None if weight is None else spread(weight[index]),
            in_surface="along" in tree.attrs,
        )

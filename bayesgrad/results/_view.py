"""Read the tree of a graduation one table at a time, as plain arrays."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.experience._ages import age_label, pooling
from bayesgrad.experience._amounts import UNIT, additive
from bayesgrad.experience._experience import Experience, from_counts, select
from bayesgrad.experience._tables import usable
from bayesgrad.experience._validation import describe_group
from bayesgrad.inference._draws import Verdict
from bayesgrad.results._schema import About, FitRecord, TailRecord, about, groups_of, result_tree

OUTLIER_FROM = 0.5


@dataclass(frozen=True)
class TableView:
    """One table. Arrays run over every age of the posterior; those without data hold NaN.

    Attributes
    ----------
    labels : dict
        Its place in each further dimension.
    first_age : int
        That of the data. Any ages before it were added by ``min_age``.
    q : array (chain, draw, age)
    outlier, data_weight : array (age,) or None
        The probability that each age is an outlier, and the weight of the data against a standard.
    about : About
        How the whole result was made.
    sums : dict of arrays (age,)
        For data by amounts, whose deaths and exposure are effective ones: the lives and the money.
    """

    labels: dict[Hashable, Any]
    age: Ints
    first_age: int
    deaths: Floats
    exposure: Floats
    width: Floats
    q: Floats
    terminal_age: Floats
    outlier: Floats | None
    data_weight: Floats | None
    about: About
    fit: FitRecord
    tail: TailRecord
    sums: dict[Hashable, Floats]

    @property
    def kind(self) -> str:
        """The kind of exposure."""
        return self.about.exposure_kind

    @property
    def fitted(self) -> Bools:
        """Which ages the model graduated, with or without exposure."""
        return (self.age >= self.first_age) & (self.age <= self.tail.last_fitted_age)

    @property
    def where(self) -> str:
        """The group's name, to follow a noun in a message."""
        return describe_group(self.labels)

    @property
    def used(self) -> Bools:
        """Which ages have data in the fit. The last never counts, because its q is set to 1."""
        return usable(self.exposure, self.width) & (self.age < self.age[-1])

    @property
    def pool(self) -> Floats | None:
        """The matrix of ``pooling``, if ages are in groups."""
        width = np.where(self.used, self.width, 1)
        if width.max() == 1:
            return None
        matrix, on = np.eye(self.age.size), self.fitted
        matrix[np.ix_(on, on)] = pooling(np.where(self.used, self.exposure, 0)[on], width[on])
        return matrix

    @property
    def middle(self) -> Floats:
        """The age at which to draw each crude rate: a group's is its middle."""
        return self.age + np.where(self.used, self.width - 1, 0) / 2

    @property
    def down_weighted(self) -> Bools:
        """Which ages are more likely outliers than not."""
        if self.outlier is None:
            return np.zeros(self.age.size, dtype=bool)
        return self.outlier > OUTLIER_FROM

    @property
    def verdict(self) -> Verdict:
        """The sampler's own account."""
        return self.fit.verdict


def group_dims(tree: xr.DataTree) -> tuple[Hashable, ...]:
    """Return the further dimensions."""
    return tree["observed_data"].dataset["deaths"].dims[:-1]


def counts_of(tree: xr.DataTree) -> xr.Dataset:
    """Return the deaths, the exposure, the widths, and what amounts keep beside them."""
    return tree["constant_data"].to_dataset().assign(deaths=tree["observed_data"]["deaths"])


def experience_of(tree: xr.DataTree) -> Experience:
    """Return the data that a graduation was fitted to."""
    made, counts = about(tree), counts_of(tree)
    ages = list(map(age_label, counts["age"].values, counts["width"].values))
    return from_counts(ages, counts, made.exposure_kind, made.facts)


def select_groups(tree: xr.DataTree, labels: Mapping[Any, Any]) -> xr.DataTree:
    """Return the tree of the groups that have these labels."""
    if not labels:
        return tree
    groups = groups_of(tree)
    for name, wanted in labels.items():
        if name not in group_dims(tree):
            raise DataError(
                f"the fit is not grouped by {name!r}; choose a table by the name of a grouping, "
                'as in sex="female"'
            )
        groups = {key: select(group, name, wanted) for key, group in groups.items()}
    return result_tree(about(tree), groups)


def one_table(
    tree: xr.DataTree, labels: Mapping[Any, Any], task: str, flag: str = ""
) -> xr.DataTree:
    """Return the tree of the one table that has these labels, or ask for more of them."""
    tree = select_groups(tree, labels)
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
    age = posterior["age"].values
    made, dims = about(tree), group_dims(tree)
    scalars = {name: array.values for name, array in record.items() if "age" not in array.dims}
    outlier = record["outlier"].values if "outlier" in record else None
    weight = record["data_weight"].values if "data_weight" in record else None
    sums = dict(additive(counts_of(tree)).items()) if UNIT in constant else {}

    def at_every_age(values: Floats) -> Floats:
        full = np.full(age.size, np.nan)
        position = observed["age"].values - age[0]
        full[position[position < age.size]] = values[position < age.size]
        return full

    for index in np.ndindex(observed["deaths"].shape[:-1]):
        entries = {name: values.item(*index) for name, values in scalars.items()}
        yield TableView(
            labels={dim: observed[dim].values[i] for dim, i in zip(dims, index, strict=True)},
            age=age,
            first_age=int(observed["age"].values[0]),
            deaths=at_every_age(observed["deaths"].values[index]),
            exposure=at_every_age(constant["exposure"].values[index]),
            width=at_every_age(constant["width"].values),
            q=posterior["q"].values[:, :, *index],
            terminal_age=posterior["terminal_age"].values[:, :, *index],
            outlier=None if outlier is None else at_every_age(outlier[index]),
            data_weight=None if weight is None else at_every_age(weight[index]),
            about=made,
            fit=FitRecord.from_entries(entries),
            tail=TailRecord.from_entries(entries),
            sums={name: at_every_age(array.values[index]) for name, array in sums.items()},
        )

"""Split an experience into the groups that are fitted apart."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bayesgrad._errors import DataError, listing
from bayesgrad.experience._experience import Experience, subset
from bayesgrad.experience._tables import dataset
from bayesgrad.experience._validation import describe_group
from bayesgrad.experience._words import dimension_name
from bayesgrad.models._base import Model, joined_dims


def _grouping_dims(
    model: Model, data: Experience, by: str | Sequence[str] | None, ordered: Collection[str]
) -> tuple[str, ...]:
    dims = list(map(str, dataset(data)["deaths"].dims[:-1]))
    joined = joined_dims(model, data)
    if by is None:
        return tuple(dim for dim in dims if dim not in joined and dim not in ordered)
    given = list(by) if isinstance(by, list | tuple) else [by]
    names = tuple(name if name in dims else dimension_name(str(name)) for name in given)
    for name in names:
        if name not in dims:
            remedy = "they hold one table, so leave it out"
            if dims:
                remedy = f"choose from {listing(dims)}"
            raise DataError(f"by names {name!r}, but the data are not grouped by it; {remedy}")
        if names.count(name) > 1:
            raise DataError(f"by repeats {name!r}; give it once")
        if name in ordered:
            raise DataError(
                f"the tables of each {name} must be fitted together to keep them in order; leave "
                f"{name!r} out of by, or out of ordered"
            )
        if name in joined:
            raise DataError(
                f"{type(model).__name__} fits the tables of every {name} together, so they cannot "
                f"be fitted apart; leave {name!r} out of by, or tell the model what else to join"
            )
    return names


class Groups:
    """Every combination of the labels of ``by``, numbered with the last changing fastest."""

    def __init__(
        self,
        model: Model,
        data: Experience,
        by: str | Sequence[str] | None,
        ordered: Collection[str] = (),
    ) -> None:
        self.data = data
        self.by = _grouping_dims(model, data, by, ordered)
        labels = [dataset(data).indexes[dim].tolist() for dim in self.by]
        self.labels: list[tuple[Any, ...]] = list(itertools.product(*labels))
        self.places = list(np.ndindex(*map(len, labels)))

    def __len__(self) -> int:
        return len(self.labels)

    def key(self, number: int) -> Any:
        """Return a group's one label, or the tuple of them."""
        return self.labels[number][0] if len(self.by) == 1 else self.labels[number]

    def name(self, number: int) -> str:
        """Return a group's name, such as "year=2019, sex=male"."""
        return describe_group(dict(zip(self.by, self.labels[number], strict=True)))[2:-1]

    def part(self, number: int) -> Experience:
        """Return a group's data. They keep their labels, from which the seed comes."""
        return subset(self.data, dict(zip(self.by, self.places[number], strict=True)))

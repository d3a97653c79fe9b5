"""Split an experience into the single tables that models graduate."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, warn
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.experience._ages import age_label, pooling
from bayesgrad.experience._experience import Experience, Kind, facts_of, sexes_of
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._open_group import OpenGroup, open_group
from bayesgrad.experience._rates import initial_from_central
from bayesgrad.experience._validation import describe_group, first_place


@dataclass(frozen=True)
class Table:
    """One table, at every age from the first of the data to its own last exposed age.

    Ages that are missing or unusable have neither deaths nor exposure. If ages are in groups,
    each group's counts stand at its first age, and ``pool`` is the matrix of ``pooling``.
    An ``open`` last age is kept apart from the others. ``by_amounts`` marks effective counts.
    ``meanings`` holds what its label of sex means beside the data's others: an M may be male.
    """

    labels: dict[Hashable, object]
    age: Ints
    deaths: Floats
    exposure: Floats
    kind: Kind
    pool: Floats | None = None
    open: OpenGroup | None = None
    by_amounts: bool = False
    meanings: dict[Hashable, str] = field(default_factory=dict)
    facts: Facts = field(default_factory=Facts)

    @property
    def where(self) -> str:
        """The group's name, to follow a noun in a message."""
        return describe_group(self.labels)

    @property
    def lives(self) -> Floats:
        """The initial exposure. Made from central exposure, it is never less than the deaths."""
        if self.kind == "initial":
            return self.exposure
        initial = initial_from_central(self.deaths, self.exposure, self.age == 0)
        return np.maximum(initial, self.deaths)


def usable(exposure: Floats, width: Floats) -> Bools:
    """Return which entries enter the likelihood: those that have exposure, and are not open."""
    return (exposure > 0) & np.isfinite(width)


def dataset(data: Experience) -> xr.Dataset:
    """Return deaths, exposure and width, uncopied; or explain that ``data`` is something else."""
    if hasattr(data, "closure"):
        raise DataError(
            "a table of rates has no exposure, so its uncertainty cannot be measured; smooth the "
            "rates with the model's estimate method, or give deaths and exposure"
        )
    if not isinstance(data, Experience):
        raise TypeError(
            f"data must be an Experience, not {type(data).__name__}; "
            "make one with bg.read(path) or bg.Experience.from_frame(frame, kind=...)"
        )
    return data._data


def with_counts(data: Experience, counts: xr.Dataset) -> Experience:
    """Return other ``deaths`` and ``exposure`` at the data's ages, and with their facts."""
    return data._with_counts(counts)


def _check_ages(age: Ints, width: Floats, kind: Kind, takes_groups: bool) -> None:
    if (grouped := (width > 1) & np.isfinite(width)).any():
        label = age_label(age[grouped.argmax()], width[grouped.argmax()])
        if not takes_groups:
            raise DataError(
                f"ages {label} are a group, and this model cannot fit groups; give single years "
                "of age, or use Whittaker, Law, Relational, KimeldorfJones or HierarchicalLogit"
            )
        if kind == "initial":
            warn(
                f"the initial exposure of an age group such as {label} was taken as the sum over "
                "its single years of age; if it is the number of lives who enter the group, give "
                "person-years instead"
            )
    elif age.size > 3 and (np.diff(age)[2:] >= 5).all():
        warn(
            f"ages {age[-3]}, {age[-2]} and {age[-1]} look like groups, but each was taken as one "
            "year of age. If they are groups, the rates are attached to ages that are too young; "
            "label them as in 60-64"
        )


def split_tables(data: Experience, fewest_ages: int, takes_groups: bool = False) -> list[Table]:
    """Return the tables in the order of the data, each with ``fewest_ages`` usable ages or more."""
    source = dataset(data)
    variables = source.variables
    dims = variables["deaths"].dims[:-1]
    age, width = variables["age"].values, variables["width"].values
    deaths, exposure = variables["deaths"].values, variables["exposure"].values
    _check_ages(age, width, data.kind, takes_groups)
    if (unexposed := (deaths > 0) & (exposure == 0)).any():
        warn(
            f"there are deaths but no exposure at {first_place(source['deaths'], unexposed)[0]}, "
            "so the fit leaves them out; to include them, give those ages their person-years"
        )
    selected = {
        name: variables[name].values[()] for name in source.coords if not variables[name].ndim
    }
    by_amounts = data.amount is not None
    sexes = sexes_of(data)
    tables = []
    for index in np.ndindex(deaths.shape[:-1]):
        labels = selected | {d: variables[d].values[i] for d, i in zip(dims, index, strict=True)}
        used = usable(exposure[index], width)
        if (count := int(used.sum())) < fewest_ages:
            raise DataError(
                f"too few ages{describe_group(labels)}: {count} with exposure, and this model "
                f"needs {fewest_ages}; add ages" + (", or select other groups" if dims else "")
            )
        counts = np.zeros((3, int((age + width)[used][-1]) - age[0]))
        counts[:, age[used] - age[0]] = deaths[index][used], exposure[index][used], width[used]
        every_age = age[0] + np.arange(counts.shape[1])
        pool = pooling(counts[1], counts[2]) if counts[2].max() > 1 else None
        group = open_group(age, width, deaths[index], exposure[index], data.kind)
        table = Table(labels, every_age, counts[0], counts[1], data.kind, pool, group, by_amounts)
        meanings = {dim: sexes[dim].get(labels[dim], "") for dim in sexes if dim in labels}
        tables.append(replace(table, meanings=meanings, facts=facts_of(data)))
    return tables


def tables_or_empty(data: Experience, takes_groups: bool = False) -> list[Table]:
    """Return the tables, allowing any to have no exposure. Such a one covers every age."""
    source = dataset(data)
    exposure = source["exposure"].values
    empty = np.asarray(~usable(exposure, source["width"].values).any(axis=-1))
    tables = split_tables(
        data._with_exposure(np.where(empty[..., None], 1.0, exposure), data.kind), 1, takes_groups
    )
    return [
        replace(table, deaths=0 * table.deaths, exposure=0 * table.exposure, open=None)
        if blank
        else table
        for table, blank in zip(tables, np.ravel(empty), strict=True)
    ]


def padded(table: Table, size: int) -> Table:
    """Return the table over ``size`` ages; any that are added have no exposure."""
    more = max(size - table.age.size, 0)
    deaths, exposure = (np.pad(x, (0, more))[:size] for x in (table.deaths, table.exposure))
    pool = None if table.pool is None else np.pad(table.pool, (0, more))[:size, :size]
    age = table.age[0] + np.arange(size)
    return replace(table, age=age, deaths=deaths, exposure=exposure, pool=pool)


def group_coords(data: Experience) -> dict[Hashable, Any]:
    """Return every coordinate but age: the groups, and labels that were selected."""
    source = dataset(data)
    return {name: source.variables[name].values.copy() for name in source.coords if name != "age"}

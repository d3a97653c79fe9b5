"""Close each table's draws with the tail, and lay them all out as one tree."""

from __future__ import annotations

import json
import platform
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, InferenceWarning, printable, warn
from bayesgrad._random import generator
from bayesgrad._typing import Floats, Ints
from bayesgrad._version import __version__
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, dataset, group_coords
from bayesgrad.experience._validation import describe_group
from bayesgrad.inference._draws import Verdict, chain_count, left_out_k
from bayesgrad.inference._weights import MAX_PARETO_K
from bayesgrad.results._closing import Closed, check_tail, close
from bayesgrad.results._netcdf import FORMAT_VERSION
from bayesgrad.results._notes import NO_DEATHS, inference_notes
from bayesgrad.results._over_years import Years
from bayesgrad.tails._base import Tail

UNCLOSED = "unclosed"
"""The group that keeps the model's own rates where a tail may have replaced them."""
MAX_VALUES = 300_000_000
"""The most draws of q in one result: 2.4 GB, and up to as much again in two other groups."""
_HIGH_K = (
    f"Pareto k is above {MAX_PARETO_K}: the curve leans hard on some age's own deaths. That does "
    "not harm the draws, but do not rely on az.loo or az.compare; check such ages at the source."
)


@dataclass(frozen=True)
class Body:
    """One table's draws at the ages of its data. Arrays are (draw, age), (draw,) or (age,).

    A model that goes on past the data by itself gives ``beyond``: q at the next ages.

    Attributes
    ----------
    record : dict
        Further facts for the tree's ``fit_record``: scalars, or arrays (age,).
    notes : tuple of str
        What the result must tell its reader. Every table of a fit gives a tuple, or none does.
    joined : tuple
        The dimensions whose tables were sampled together with this one.
    common : dict
        For a parameter that is the same all along some dimensions, those dimensions.
    axes : dict
        For a parameter shaped (draw, n), the name and labels of its last axis.
    borrows : bool
        Whether deaths in other tables inform this one.
    heard_open_group : bool
        Whether the model's likelihood had the open last age in it.
    ends : bool
        Whether the parameter ``omega`` is the end of life on the model's own curve.
    """

    q: Floats
    parameters: dict[str, Floats]
    log_likelihood: Floats
    replicates: Ints
    verdict: Verdict
    outlier: Floats | None = None
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    beyond: Floats | None = None
    record: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] | None = None
    joined: tuple[Hashable, ...] = ()
    common: dict[str, tuple[Hashable, ...]] = field(default_factory=dict)
    axes: dict[str, tuple[str, np.ndarray]] = field(default_factory=dict)
    borrows: bool = False
    heard_open_group: bool = False
    ends: bool = False


@dataclass(frozen=True)
class Settings:
    """What was asked of a fit. With ``own_tail``, ``tail`` starts where the model's own ends.

    ``along`` is a surface's second dimension, and ``arguments`` are any further ones of ``fit``.
    """

    model: str
    options: dict[str, Any]
    seed: int
    draws: int
    tail: Tail
    max_age: int
    inference: str = "auto"
    own_tail: bool = False
    priors: tuple[str, ...] = ()
    along: Hashable | None = None
    arguments: dict[str, Any] = field(default_factory=dict)


class Groups:
    """The variables of the tree's groups, filled one table at a time."""

    def __init__(self, data: Experience, draws: int) -> None:
        deaths = dataset(data).variables["deaths"]
        self.dims, self.shape = deaths.dims[:-1], deaths.shape[:-1]
        self.draws, self.chains = draws, chain_count(draws)
        self.coords = group_coords(data)
        self.variables: dict[str, dict[str, tuple[tuple[Hashable, ...], np.ndarray]]]
        self.variables = defaultdict(dict)
        self.axes: dict[str, np.ndarray] = {}

    def put_draws(
        self,
        group: str,
        name: str,
        index: tuple[int, ...],
        values: np.ndarray,
        without: tuple[Hashable, ...] = (),
        axis: str = "age",
    ) -> None:
        """Store one table's draws. Tables that give none get NaN, or zero for whole numbers."""
        values = values.reshape(self.chains, -1, *values.shape[1:])
        kept = [i for i, dim in enumerate(self.dims) if dim not in without]
        index = tuple(index[i] for i in kept)
        dims = ("chain", "draw", *(self.dims[i] for i in kept), *[axis] * (values.ndim - 2))
        if not index:
            self.variables[group][name] = dims, values
            return
        if name not in self.variables[group]:
            shape = (*values.shape[:2], *(self.shape[i] for i in kept), *values.shape[2:])
            blank = np.nan if values.dtype.kind == "f" else 0
            self.variables[group][name] = dims, np.full(shape, blank, values.dtype)
        place: tuple[Any, ...] = (slice(None), slice(None), *index)
        self.variables[group][name][1][place] = values

    def put_parameters(self, group: str, index: tuple[int, ...], body: Body) -> None:
        """Store one table's parameters, each over the dimensions along which it varies."""
        self.axes |= dict(body.axes.values())
        for name, values in body.parameters.items():
            axis = body.axes[name][0] if name in body.axes else "age"
            self.put_draws(group, name, index, values, body.common.get(name, ()), axis)

    def put_closed(self, index: tuple[int, ...], closed: Closed, body: Floats, ages: int) -> None:
        """Store one closed table, and its own rates at that many ``ages`` if any may be lost."""
        for name, values in closed.posterior.items():
            self.put_draws("posterior", name, index, values)
        if ages:
            kept = np.pad(body, [(0, 0), (0, ages - body.shape[1])], constant_values=np.nan)
            self.put_draws(UNCLOSED, "q", index, kept)

    def put_facts(self, group: str, facts: list[dict[str, Any]]) -> None:
        """Store one record a table, each field a scalar or an array over age."""
        for name in facts[0]:
            values = np.array([record[name] for record in facts])
            dims = (*self.dims, *["age"] * (values.ndim - 1))
            self.variables[group][name] = dims, values.reshape(self.shape + values.shape[1:])

    def dataset(self, group: str, age: Ints) -> xr.Dataset:
        """Return a group, with the coordinates that its variables use."""
        variables = self.variables[group]
        used = {dim for dims, _ in variables.values() for dim in dims}
        if clash := set(variables) & set(self.coords):
            raise DataError(f"{clash.pop()!r} cannot name a dimension of the result; rename it")
        axes = self.axes | {
            "chain": np.arange(self.chains),
            "draw": np.arange(self.draws // self.chains),
            "age": age,
        }
        return xr.Dataset(variables, self.coords | {dim: axes[dim] for dim in axes if dim in used})


def check_settings(tables: list[Table], settings: Settings) -> None:
    """Refuse, before any sampling, a result that could not be assembled."""
    check_tail(settings.tail, tables, settings.max_age)
    check_size(tables, settings.draws, settings.max_age)


def check_size(tables: list[Table], draws: int, max_age: int) -> None:
    """Refuse a result that would be too large for memory."""
    values = len(tables) * draws * (max_age + 1 - int(tables[0].age[0]))
    if values > MAX_VALUES:
        raise DataError(
            f"{len(tables):,} tables of {draws:,} draws make {values:,} values of q, and "
            f"the limit is {MAX_VALUES:,}; ask for fewer draws, or select fewer tables at a time"
        )


def _close(body: Body, settings: Settings, table: Table, rng: np.random.Generator) -> Closed:
    """Return q up to max_age, the terminal age, and how far the data account for it."""
    if not settings.own_tail:
        return close(body.q, table, settings.tail, settings.max_age, rng)
    own = body.beyond, body.parameters if body.ends else None, body.heard_open_group
    return close(body.q, table, settings.tail, settings.max_age, rng, *own)


def _at_ages(values: np.ndarray, positions: Ints) -> np.ndarray:
    """Return the columns at ``positions``, and zeros for those past the end."""
    if positions.size == values.shape[-1] == positions[-1] + 1:
        return values
    inside = positions < values.shape[-1]
    return values[..., positions * inside] * inside


def _with_pareto_k(body: Body) -> Body:
    """Give NUTS's verdict the worst Pareto k of leaving out an age."""
    if body.verdict.inference != "nuts":
        return body
    k = float(np.fmax.reduce(left_out_k(body.log_likelihood)))
    notes = (*body.notes, _HIGH_K) if body.notes is not None and k > MAX_PARETO_K else body.notes
    return replace(body, verdict=replace(body.verdict, pareto_k=k), notes=notes)


@cache
def _versions(with_nuts: bool) -> str:
    names = ["numpy", "scipy", "xarray", "arviz-stats", *["pymc", "nutpie"] * with_nuts]
    own = {"bayesgrad": __version__, "python": platform.python_version()}
    return json.dumps(own | {name: version(name) for name in names})


def tail_attributes(tail: Tail, own: bool) -> dict[str, Any]:
    """Return what the tree records of its tail."""
    options = json.dumps(tail._options())
    return {"tail": type(tail).__name__, "tail_options": options, "own_tail": int(own)}


def ages_to_keep(tables: list[Table], tail: Tail, max_age: int) -> int:
    """Return how many ages of the model's own rates to keep, so that it can be closed again."""
    longest = max((table.age for table in tables), key=len)
    return longest.size * bool(tail._replaces or longest[-1] == max_age)


def _attributes(data: Experience, settings: Settings, methods: set[str]) -> dict[str, Any]:
    return {
        "bayesgrad_format": FORMAT_VERSION,
        "model": settings.model,
        "options": json.dumps(settings.options),
        **tail_attributes(settings.tail, settings.own_tail),
        "exposure_kind": data.kind,
        "reading": printable(data.reading.replace("\n", "; ")),
        "inference": "+".join(sorted(methods)),
        "seed": settings.seed,
        "versions": _versions("nuts" in methods),
        "priors": "\n".join(map(printable, settings.priors)),
        "arguments": json.dumps(settings.arguments),
    } | ({} if settings.along is None else {"along": str(settings.along)})


def assemble(
    data: Experience,
    tables: list[Table],
    sample: Callable[[Table, np.random.Generator], Body],
    settings: Settings,
) -> xr.DataTree:
    """Sample each table in turn, and return the tree of a ``Graduation``."""
    source, groups, facts = dataset(data), Groups(data, settings.draws), []
    data_age = source.variables["age"].values.copy()
    positions, judged, years = data_age - data_age[0], set(), Years(settings.along, settings.seed)
    kept = ages_to_keep(tables, settings.tail, settings.max_age)
    for index, table in zip(np.ndindex(groups.shape), tables, strict=True):
        rng = generator(settings.seed, table.labels)
        body = sample(table, rng)
        if not (table.deaths.any() or body.borrows):
            warn(NO_DEATHS.format(where=table.where))
        # Tables that were sampled together have one verdict.
        where = describe_group({k: v for k, v in table.labels.items() if k not in body.joined})
        if where not in judged:
            judged.add(where)
            for note in inference_notes(body.verdict, where):
                warn(note, InferenceWarning)
        body = _with_pareto_k(body)
        closed = _close(body, settings, *years.alike(body.q, table, rng))
        # A tail's omega takes the place of a law's.
        groups.put_closed(index, closed, body.q, kept)
        own = {k: v for k, v in body.parameters.items() if k not in closed.posterior}
        groups.put_parameters("posterior", index, replace(body, parameters=own))
        record = closed.record
        for name, stat in body.sample_stats.items():
            stat = _at_ages(stat, positions) if stat.ndim > 1 else stat
            groups.put_draws("sample_stats", name, index, stat, body.joined)
        groups.put_draws(
            "log_likelihood", "deaths", index, _at_ages(body.log_likelihood, positions)
        )
        groups.put_draws(
            "posterior_predictive", "deaths", index, _at_ages(body.replicates, positions)
        )
        if body.outlier is not None:
            record["outlier"] = _at_ages(body.outlier, positions)
        for name, fact in body.record.items():
            record[name] = _at_ages(fact, positions) if np.ndim(fact) else fact
        if body.notes is not None:
            record["notes"] = "\n".join(body.notes)
        facts.append(record | asdict(body.verdict))
    groups.put_facts("fit_record", facts)

    for group, names in {
        "observed_data": ["deaths"],
        "constant_data": ["exposure", "width"],
    }.items():
        for name in names:
            variable = source.variables[name]
            groups.variables[group][name] = variable.dims, variable.values.copy()
    every_age = np.arange(data_age[0], settings.max_age + 1)
    ages = {"posterior": every_age, UNCLOSED: every_age[:kept]}
    children = {
        name: xr.DataTree(groups.dataset(name, ages.get(name, data_age)))
        for name in sorted(groups.variables, key=lambda name: (name != "posterior", name))
    }
    methods = {record["inference"] for record in facts}
    return xr.DataTree(xr.Dataset(attrs=_attributes(data, settings, methods)), children)


def assemble_prior(data: Experience, bodies: list[Body]) -> xr.Dataset:
    """Return each table's draws from the prior, at the ages of the data."""
    groups, age = Groups(data, len(bodies[0].q)), dataset(data).variables["age"].values
    groups.chains, positions = 1, age - age[0]
    for index, body in zip(np.ndindex(groups.shape), bodies, strict=True):
        q = np.where(positions < body.q.shape[1], _at_ages(body.q, positions), np.nan)
        groups.put_draws("prior", "q", index, q)
        groups.put_draws("prior", "deaths", index, _at_ages(body.replicates, positions))
        groups.put_parameters("prior", index, body)
    return groups.dataset("prior", age.copy())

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
from bayesgrad._typing import Floats, Ints
from bayesgrad._version import __version__
from bayesgrad.actuarial._survival import share_remaining, terminal_age
from bayesgrad.checks._notes import NO_DEATHS, inference_notes
from bayesgrad.experience._cells import Cell, dataset, group_coords
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._validation import describe_group
from bayesgrad.inference._draws import Verdict, chain_count, left_out_k
from bayesgrad.inference._runtime import generator
from bayesgrad.inference._weights import MAX_PARETO_K
from bayesgrad.io._netcdf import FORMAT_VERSION
from bayesgrad.tails._base import Tail

MAX_VALUES = 300_000_000
"""The most draws of q in one result: 2.4 GB, and up to as much again in two other groups."""
_DEATHS_FOR_SUPPORT = 5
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


@dataclass(frozen=True)
class Settings:
    """What was asked of a fit. With ``own_tail``, ``tail`` starts where the model's own ends."""

    model: str
    options: dict[str, Any]
    seed: int
    draws: int
    tail: Tail
    max_age: int
    inference: str = "auto"
    own_tail: bool = False


class _Groups:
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


def check_settings(tables: list[Cell], settings: Settings) -> None:
    """Refuse, before any sampling, a result that could not be assembled."""
    if not isinstance(settings.tail, Tail):
        raise TypeError(f"tail must be a tail such as bg.tails.Logistic(), not {settings.tail!r}")
    last = max(cell.age[-1] for cell in tables)
    if settings.max_age < last:
        raise DataError(
            f"max_age is {settings.max_age} but the data reach age {last}; raise it, or cut the "
            f"data with sel(age=slice(None, {settings.max_age}))"
        )
    values = len(tables) * settings.draws * (settings.max_age + 1 - int(tables[0].age[0]))
    if values > MAX_VALUES:
        raise DataError(
            f"{len(tables):,} tables of {settings.draws:,} draws make {values:,} values of q, and "
            f"the limit is {MAX_VALUES:,}; ask for fewer draws, or select fewer tables at a time"
        )


def _close(
    body: Body, cell: Cell, settings: Settings, rng: np.random.Generator
) -> tuple[Floats, Floats, dict[str, Any]]:
    """Return q up to max_age, the terminal age, and how far the data account for it."""
    fitted, size = cell.age.size, settings.max_age + 1 - int(cell.age[0])
    q, known = np.empty((len(body.q), size)), cell
    q[:, :fitted] = body.q
    if settings.own_tail and body.beyond is not None:
        more = min(body.beyond.shape[1], size - fitted)
        q[:, fitted : (fitted := fitted + more)] = body.beyond[:, :more]
        deaths, exposure = (np.pad(counts, (0, more)) for counts in (cell.deaths, cell.exposure))
        known = Cell(cell.labels, cell.age[0] + np.arange(fitted), deaths, exposure, cell.kind)
    if fitted < size:
        q[:, fitted:] = settings.tail._extend(q[:, :fitted], known, size - fitted, rng)
    # The last q is 1 by convention, not by the model, so the terminal age must not see it.
    terminal = terminal_age(q[:, :-1], int(cell.age[0]))
    q[:, -1] = 1.0
    supported = int((np.cumsum(cell.deaths[::-1]) >= _DEATHS_FOR_SUPPORT).sum())
    prior_share = share_remaining(body.q[:, :supported].mean(axis=0))
    facts = {"last_fitted_age": cell.age[-1], "prior_share": prior_share}
    return q, terminal, facts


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


def _attributes(data: Experience, settings: Settings, methods: set[str]) -> dict[str, Any]:
    return {
        "bayesgrad_format": FORMAT_VERSION,
        "model": settings.model,
        "options": json.dumps(settings.options),
        "tail": type(settings.tail).__name__,
        "tail_options": json.dumps(asdict(settings.tail)),
        "own_tail": int(settings.own_tail),
        "exposure_kind": data.kind,
        "reading": printable(data.reading.replace("\n", "; ")),
        "inference": "+".join(sorted(methods)),
        "seed": settings.seed,
        "versions": _versions("nuts" in methods),
    }


def assemble(
    data: Experience,
    tables: list[Cell],
    sample: Callable[[Cell, np.random.Generator], Body],
    settings: Settings,
) -> xr.DataTree:
    """Sample each table in turn, and return the tree of a ``Graduation``."""
    source, groups, facts = dataset(data), _Groups(data, settings.draws), []
    data_age = source.variables["age"].values.copy()
    positions, judged = data_age - data_age[0], set()
    for index, cell in zip(np.ndindex(groups.shape), tables, strict=True):
        rng = generator(settings.seed, cell.labels)
        body = sample(cell, rng)
        if not (cell.deaths.any() or body.borrows):
            warn(NO_DEATHS.format(where=cell.where))
        # Tables that were sampled together have one verdict.
        where = describe_group({k: v for k, v in cell.labels.items() if k not in body.joined})
        if where not in judged:
            judged.add(where)
            for note in inference_notes(body.verdict, where):
                warn(note, InferenceWarning)
        body = _with_pareto_k(body)
        q, terminal, record = _close(body, cell, settings, rng)
        for name, values in {"q": q, "terminal_age": terminal}.items():
            groups.put_draws("posterior", name, index, values)
        groups.put_parameters("posterior", index, body)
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
    children = {
        name: xr.DataTree(groups.dataset(name, every_age if name == "posterior" else data_age))
        for name in sorted(groups.variables, key=lambda name: (name != "posterior", name))
    }
    methods = {record["inference"] for record in facts}
    return xr.DataTree(xr.Dataset(attrs=_attributes(data, settings, methods)), children)


def assemble_prior(data: Experience, bodies: list[Body]) -> xr.Dataset:
    """Return each table's draws from the prior, at the ages of the data."""
    groups, age = _Groups(data, len(bodies[0].q)), dataset(data).variables["age"].values
    groups.chains, positions = 1, age - age[0]
    for index, body in zip(np.ndindex(groups.shape), bodies, strict=True):
        q = np.where(positions < body.q.shape[1], _at_ages(body.q, positions), np.nan)
        groups.put_draws("prior", "q", index, q)
        groups.put_draws("prior", "deaths", index, _at_ages(body.replicates, positions))
        groups.put_parameters("prior", index, body)
    return groups.dataset("prior", age.copy())

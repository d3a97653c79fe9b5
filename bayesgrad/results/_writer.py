"""Close each table's draws with the tail, and lay them all out as one tree."""

from __future__ import annotations

import json
import platform
from collections.abc import Callable, Hashable
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, InferenceWarning, printable, warn
from bayesgrad._random import generator
from bayesgrad._typing import Floats
from bayesgrad._version import __version__
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, dataset
from bayesgrad.inference._draws import chain_count, left_out_k
from bayesgrad.inference._posterior import Note, Observed, Posterior
from bayesgrad.inference._weights import MAX_PARETO_K
from bayesgrad.results._closing import Closed, check_tail, close
from bayesgrad.results._layout import Layout, at_positions
from bayesgrad.results._netcdf import FORMAT_VERSION
from bayesgrad.results._notes import inference_notes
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
    chains: int | None = None
    from_pymc: bool = False


Sample = Callable[[Block, Settings, np.random.Generator], Posterior]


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


def block_generator(seed: int, block: Block) -> np.random.Generator:
    """Return a block's own stream, which is the same whichever blocks are fitted beside it."""
    return generator(seed, block.labels | dict.fromkeys(block.joined, "all"))


def put_closed(layout: Layout, table: Table, closed: Closed, own: Floats, kept: int) -> None:
    """Store one closed table, and its ``own`` rates at that many ages if any may be lost."""
    for name, values in closed.posterior.items():
        layout.put("posterior", name, table.labels, values, ("draw", "age")[: values.ndim])
    for name, fact in closed.record.items():
        layout.put("fit_record", name, table.labels, fact)
    if kept:
        own = np.pad(own, [(0, 0), (0, kept - own.shape[1])], constant_values=np.nan)
        layout.put(UNCLOSED, "q", table.labels, own, ("draw", "age"))


def _close(
    posterior: Posterior, at: int, settings: Settings, table: Table, rng: np.random.Generator
) -> Closed:
    """Return one table's q up to max_age, its terminal age, and what the tail did."""
    q = posterior.q[:, at, : table.age.size]
    if not settings.own_tail:
        return close(q, table, settings.tail, settings.max_age, rng)
    beyond = None
    if posterior.beyond is not None:
        beyond = np.hstack([posterior.q[:, at, table.age.size :], posterior.beyond[:, at]])
    end = posterior.parameters if posterior.ends else None
    return close(
        q, table, settings.tail, settings.max_age, rng, beyond, end, posterior.uses_open_group
    )


def _record(posterior: Posterior, at: int, observed: Observed) -> dict[str, Any]:
    """Return one table's facts. NUTS's verdict gains the worst Pareto k of leaving out an age."""
    verdict, notes = posterior.verdict, list(posterior.notes)
    if verdict.inference == "nuts":
        k = float(np.fmax.reduce(left_out_k(observed.log_likelihood)))
        verdict = replace(verdict, pareto_k=k)
        if k > MAX_PARETO_K:
            notes.append(Note("high_pareto_k", _HIGH_K))
    record = {name: fact[at] if np.ndim(fact) else fact for name, fact in posterior.facts.items()}
    if observed.outlier is not None:
        record["outlier"] = observed.outlier
    record["notes"] = "\n".join(note.text for note in notes)
    record["note_kinds"] = "\n".join(note.kind for note in notes)
    return record | asdict(verdict)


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
        "from_pymc": int(settings.from_pymc),
    } | ({} if settings.along is None else {"along": str(settings.along)})


def assemble(
    data: Experience, blocks: list[Block], sample: Sample, settings: Settings
) -> xr.DataTree:
    """Sample each block in turn, and return the tree of a ``Graduation``."""
    tables = [table for block in blocks for table in block.tables]
    check_settings(tables, settings)
    source, layout = dataset(data), Layout(data, settings.chains or chain_count(settings.draws))
    data_age = source.variables["age"].values.copy()
    positions = data_age - data_age[0]
    years = Years(settings.along, settings.seed)
    kept = ages_to_keep(tables, settings.tail, settings.max_age)
    methods = set()
    for block in blocks:
        rng = block_generator(settings.seed, block)
        posterior = sample(block, settings, rng)
        methods.add(posterior.verdict.inference)
        for note in inference_notes(posterior.verdict, block.where):
            warn(note, InferenceWarning)
        layout.put_parameters("posterior", block, posterior, posterior.parameters)
        for name, stat in posterior.sample_stats.items():
            dims = ("draw", *posterior.dims.get(name, ()))
            stat = at_positions(stat, positions) if dims[-1] == "age" else stat
            layout.put("sample_stats", name, block.labels, stat, dims)
        for at, table in enumerate(block.tables):
            if block.joined:
                rng = generator(settings.seed, table.labels)
            observed, own = posterior.observe(at, rng), posterior.q[:, at, : table.age.size]
            closed = _close(posterior, at, settings, *years.alike(own, table, rng))
            put_closed(layout, table, closed, own, kept)
            for group, values in (
                ("log_likelihood", observed.log_likelihood),
                ("posterior_predictive", observed.replicates),
            ):
                values = at_positions(values, positions)
                layout.put(group, "deaths", table.labels, values, ("draw", "age"))
            for name, fact in _record(posterior, at, observed).items():
                if np.ndim(fact):
                    layout.put(
                        "fit_record", name, table.labels, at_positions(fact, positions), ("age",)
                    )
                else:
                    layout.put("fit_record", name, table.labels, fact)
        # A surface's draws must be gone before the next one's are made.
        del posterior, own
    for group, name in (
        ("observed_data", "deaths"),
        ("constant_data", "exposure"),
        ("constant_data", "width"),
    ):
        variable = source.variables[name]
        layout.put(group, name, {}, variable.values.copy(), variable.dims)
    every_age = np.arange(data_age[0], settings.max_age + 1)
    ages = {"posterior": every_age, UNCLOSED: every_age[:kept]}
    children = {
        name: xr.DataTree(layout.dataset(name, ages.get(name, data_age)))
        for name in sorted(layout.groups(), key=lambda name: (name != "posterior", name))
    }
    return xr.DataTree(xr.Dataset(attrs=_attributes(data, settings, methods)), children)

"""Sample each block, and write the result."""

from __future__ import annotations

import platform
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import InferenceWarning, printable, warn
from bayesgrad._random import generator
from bayesgrad._version import __version__
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience, facts_of
from bayesgrad.experience._tables import Table
from bayesgrad.inference._draws import chain_count, left_out_k
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.inference._weights import MAX_PARETO_K
from bayesgrad.results._closing import Closer, OwnCurve, ordered_tree
from bayesgrad.results._layout import Layout
from bayesgrad.results._notes import inference_notes
from bayesgrad.results._ordering import Order
from bayesgrad.results._schema import About, Ending, FitRecord, Origin, result_tree
from bayesgrad.tails._base import Tail, check_parameter_names, tail_options

_HIGH_K = Note(
    "high_pareto_k",
    f"Pareto k is above {MAX_PARETO_K}: the curve leans hard on some age's own deaths. That does "
    "not harm the draws, but do not rely on az.loo or az.compare; check such ages at the source.",
)


@dataclass(frozen=True)
class Settings:
    """What was asked of a fit. Fields that ``About`` also has mean what they mean there.

    ``notes`` are told of every table, and ``arguments`` are any further ones of ``fit``.
    """

    model: str
    options: dict[str, Any]
    seed: int
    draws: int
    tail: Tail
    max_age: int
    inference: str = "auto"
    ending: Ending = "tail"
    priors: tuple[str, ...] = ()
    along: Hashable | None = None
    horizon: int | None = None
    arguments: dict[str, Any] = field(default_factory=dict)
    chains: int | None = None
    origin: Origin = "fit"
    notes: tuple[Note, ...] = ()
    min_age: int | None = None
    ordered: Order | None = None

    @property
    def own_tail(self) -> bool:
        """Whether the model goes on past the data by itself, and the tail starts where it stops."""
        return self.ending != "tail"


Sample = Callable[[Block, Settings, np.random.Generator], Posterior]


def block_generator(seed: int, block: Block) -> np.random.Generator:
    """Return a block's own stream, which is the same whichever blocks are fitted beside it."""
    return generator(seed, block.labels | dict.fromkeys(block.joined, "all"))


@cache
def _versions(with_nuts: bool) -> dict[str, str]:
    names = ["numpy", "scipy", "xarray", "arviz-stats"]
    if with_nuts:
        names += ["pymc", "nutpie"]
    ours = {"bayesgrad": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in names}


def _own_curve(posterior: Posterior, at: int, table: Table) -> OwnCurve | None:
    if posterior.beyond is None:
        return None
    q = np.hstack([posterior.q[:, at, table.age.size :], posterior.beyond[:, at]])
    return OwnCurve(q, posterior.parameters if posterior.ends else {}, posterior.uses_open_group)


class _Writer:
    """Takes the posteriors a block at a time, so that only one block's draws are held twice."""

    def __init__(self, data: Experience, blocks: list[Block], settings: Settings) -> None:
        self._data, self._settings = data, settings
        self._layout = Layout(data, settings.chains or chain_count(settings.draws))
        self._closer = Closer(
            self._layout,
            [table for block in blocks for table in block.tables],
            settings.draws,
            settings.tail,
            settings.max_age,
            settings.seed,
            settings.along,
            settings.min_age,
            settings.ordered,
        )
        self._methods: set[str] = set()
        self._end_parameters: set[str] = set()

    def add(self, block: Block, posterior: Posterior, rng: np.random.Generator) -> None:
        """Write one block."""
        layout, settings = self._layout, self._settings
        for note in inference_notes(posterior.verdict, block.where):
            warn(note, InferenceWarning)
        self._methods.add(posterior.verdict.inference)
        if posterior.ends:
            self._end_parameters |= set(posterior.parameters)
        layout.put_parameters("posterior", block, posterior)
        for name, values in posterior.sample_stats.items():
            if posterior.dims.get(name) == ("age",):
                layout.put_by_age("sample_stats", name, block.labels, values)
            else:
                layout.put("sample_stats", name, block.labels, values, ("draw",))
        for at, table in enumerate(block.tables):
            if block.joined:
                rng = generator(settings.seed, table.labels)
            self._add_observed(posterior, at, table, rng)
            own = _own_curve(posterior, at, table) if settings.own_tail else None
            before = None if posterior.before is None else posterior.before[:, at]
            self._closer.close(posterior.q[:, at, : table.age.size], table, rng, own, before)
        check_parameter_names(settings.tail, self._closer.parameters, posterior.parameters)

    def _add_observed(
        self, posterior: Posterior, at: int, table: Table, rng: np.random.Generator
    ) -> None:
        """Write what the draws say of one table's deaths, and the verdict on them."""
        layout, labels = self._layout, table.labels
        observed = posterior.observe(at, rng)
        layout.put_by_age("log_likelihood", "deaths", labels, observed.log_likelihood)
        layout.put_by_age("posterior_predictive", "deaths", labels, observed.replicates)
        verdict, notes = posterior.verdict, self._settings.notes + posterior.notes
        if verdict.inference == "nuts":
            # NUTS has no importance weights, so its k is the worst of leaving out one age.
            k = float(np.fmax.reduce(left_out_k(observed.log_likelihood)))
            verdict = replace(verdict, pareto_k=k)
            if k > MAX_PARETO_K:
                notes += (_HIGH_K,)
        facts = {name: x[at] if np.ndim(x) else x for name, x in posterior.facts.items()}
        if observed.outlier is not None:
            facts["outlier"] = observed.outlier
        layout.put_record(labels, FitRecord(verdict, notes).entries() | facts)

    def tree(self) -> xr.DataTree:
        """Return the result, once every block is written."""
        data, settings, closer = self._data, self._settings, self._closer
        self._layout.put_data()
        model_ends = settings.own_tail and "omega" in self._end_parameters
        given = {"min_age": settings.min_age, "ordered": settings.ordered}
        made = About(
            model=settings.model,
            options=settings.options,
            priors="\n".join(map(printable, settings.priors)),
            arguments=settings.arguments | {k: x for k, x in given.items() if x is not None},
            origin=settings.origin,
            tail=type(settings.tail).__name__,
            tail_options=tail_options(settings.tail),
            ending=settings.ending,
            tail_parameters=closer.parameters,
            has_omega=model_ends or "omega" in closer.parameters,
            has_threshold={"threshold", "shape"} <= self._end_parameters,
            exposure_kind=data.kind,
            reading=printable(data.reading.replace("\n", "; ")),
            facts=facts_of(data),
            inference=tuple(self._methods),
            seed=settings.seed,
            versions=_versions("nuts" in self._methods),
            along=None if settings.along is None else str(settings.along),
            horizon=settings.horizon,
        )
        return ordered_tree(result_tree(made, self._layout.groups(closer.ages)))


def assemble(
    data: Experience, blocks: list[Block], sample: Sample, settings: Settings
) -> xr.DataTree:
    """Sample each block in turn, and return the tree of a ``Graduation``."""
    writer = _Writer(data, blocks, settings)
    for block in blocks:
        rng = block_generator(settings.seed, block)
        writer.add(block, sample(block, settings, rng), rng)
    return writer.tree()

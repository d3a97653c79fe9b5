"""What every model shares: splitting the data into tables, seeds, and the one result."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, one_of, portable, snake_case, warn, whole_number
from bayesgrad._random import one_thread, settle_seed
from bayesgrad._typing import Floats
from bayesgrad.actuarial.table._by_age import stated_offset
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._blocks import Block, split_blocks
from bayesgrad.experience._experience import Experience, facts_of
from bayesgrad.experience._sense import NOTIONAL_LIVES
from bayesgrad.experience._surfaces import evenly_spaced
from bayesgrad.experience._tables import Table, dataset, group_coords, split_tables
from bayesgrad.experience._totals import warn_of_totals
from bayesgrad.graduation import Graduation, refits_of
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.inference.deaths import Deaths
from bayesgrad.life_table._table import LifeTable, contents_of
from bayesgrad.report.text._summary import call_text
from bayesgrad.results._notes import NO_DEATHS
from bayesgrad.results._ordering import Order, checked_order
from bayesgrad.results._schema import About, Ending, about
from bayesgrad.results._writer import Sample, Settings, assemble
from bayesgrad.tails._base import Tail
from bayesgrad.tails._human import Human
from bayesgrad.tails._names import as_tail
from bayesgrad.terms._standard import as_option, from_option

Estimates = dict[str, Floats | float]
"""One table's point results: arrays over its ages, and scalars."""
MODELS: dict[str, type[Model]] = {}
"""Every model, by its name on the command line. A base that lists ``ABC`` is left out."""


def _age_basis_notes(data: Experience, standard: object) -> tuple[Note, ...]:
    """Return a note if a model's standard was moved to the age basis of the data."""
    if not isinstance(standard, LifeTable):
        return ()
    if not (offset := stated_offset(facts_of(data), contents_of(standard).facts)):
        return ()
    text = (
        f"The standard was aligned with the data's age basis: at age x the model uses its rate "
        f"for age x {'+' if offset > 0 else '-'} {abs(offset):g}."
    )
    return (Note("age_basis", text),)


@dataclass(frozen=True, repr=False)
class Model(ABC):
    """An immutable description of a model. Nothing runs until it meets data."""

    _inferences: ClassVar[tuple[str, ...]] = ("auto", "laplace", "nuts")
    _takes_groups: ClassVar[bool] = False
    """Whether it can fit groups of ages."""
    _extrapolates: ClassVar[bool] = False
    """Whether its draws go on past the data, in ``Posterior.beyond``."""
    _catalogue: ClassVar[dict[str, Any]] = MODELS
    """Where the package's own subclasses are listed."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("bayesgrad.") and ABC not in cls.__bases__:
            cls._catalogue[snake_case(cls.__name__)] = cls

    @property
    @abstractmethod
    def _fewest_ages(self) -> int:
        """The number of ages with exposure that a table needs."""

    @abstractmethod
    def _priors(self) -> list[str]:
        """Return the priors, a line each."""

    @abstractmethod
    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        """Return the posterior of one block. Any of its ages may have no exposure."""

    def _settle_flags(self, *names: str) -> None:
        """Refuse an option that is neither true nor false, and store the others as bools."""
        for name in names:
            one_of(name, getattr(self, name), [True, False])
            object.__setattr__(self, name, bool(getattr(self, name)))

    def _tables(self, data: Experience) -> list[Table]:
        """Return the tables, in the order of the data."""
        return split_tables(data, self._fewest_ages, self._takes_groups)

    def _second_dimension(self, data: Experience) -> Hashable | None:
        """Return the dimension that runs beside age, if the model fits a surface."""
        return None

    def _prepared(self, data: Experience) -> Experience:
        """Return the data as the result holds them: a surface's have every year, in order."""
        along = self._second_dimension(data)
        return data if along is None else evenly_spaced(data, along)

    def _joined(self, data: Experience) -> tuple[Hashable, ...]:
        """Return the dimensions whose tables are fitted together."""
        along = self._second_dimension(data)
        return () if along is None else (along,)

    def _blocks(self, data: Experience) -> list[Block]:
        """Return the tables of prepared data, in the blocks that are fitted together."""
        tables, joined = self._tables(data), self._joined(data)
        warn_of_totals(dataset(data), joined, "a model that joins them")
        return split_blocks(data, tables, joined)

    def _log_density(self, age: Table, eta: Floats, parameters: dict[str, float]) -> Floats:
        """Return the log chance of one age's deaths at each value (n, 1) of the curve there.

        It scores an age that was left out. ``parameters`` holds the posterior medians.
        """
        return Deaths(age).log_likelihood(eta)

    def _options(self) -> dict[str, Any]:
        """Return the options as JSON can hold them."""
        options = {field.name: getattr(self, field.name) for field in fields(self) if field.repr}
        return {k: as_option(v) if isinstance(v, LifeTable) else v for k, v in options.items()}

    @classmethod
    def _from_options(cls, options: dict[str, Any]) -> Model:
        """Return the model that ``_options`` describes."""
        if isinstance(options.get("standard"), dict):
            options = options | {"standard": from_option(options["standard"])}
        return cls(**options)

    def fit(
        self,
        data: Experience,
        seed: int | np.random.Generator | None = None,
        draws: int = 4000,
        tail: Tail | str | None = None,
        max_age: int = 150,
        *,
        inference: str = "auto",
        min_age: int | None = None,
        ordered: Order | None = None,
    ) -> Graduation:
        """Graduate the data, and return draws from the posterior of q.

        Groups in the data are fitted separately, unless the model links them.

        Parameters
        ----------
        data : Experience
            The deaths and exposure.
        seed : int or Generator, optional
            The same seed gives the same draws. One is chosen and recorded if none is given.
        draws : int
            The number of draws in all chains together.
        tail : Tail or str, optional
            How to extend the table past the oldest data: one of ``bg.tails``, or its name, such
            as ``"kannisto"``. The default is the model's own curve if it covers those ages, and
            otherwise ``bg.tails.Human()``.
        max_age : int
            The last age of the table, at which q is 1.
        inference : {"auto", "laplace", "nuts"}
            ``"auto"`` corrects a Laplace approximation by importance sampling, and switches
            to the NUTS sampler, with a warning, if the correction fails its check.
        min_age : int, optional
            Extend the table down to this age, following real tables that resemble it. The
            terminal age still counts from the first age of the data.
        ordered : mapping, optional
            Labels from the lightest mortality to the heaviest, as in
            ``{"sex": ["female", "male"]}``. The order then holds at every age in every draw.

        Examples
        --------
        >>> fit = bg.Whittaker(order=3).fit(bg.datasets.cnsf(), seed=1, draws=1000, max_age=130)
        >>> dict(fit.posterior["q"].sizes)
        {'chain': 4, 'draw': 250, 'age': 119}
        """
        one_of("inference", inference, self._inferences)
        data = self._prepared(data)
        settings = replace(
            self._settings(data, seed, tail, max_age, min_age, ordered),
            draws=whole_number("draws", draws, 8, 1_000_000),
            inference=inference,
            arguments={"inference": inference},
        )
        return self._graduation(data, self._blocks(data), self._sample, settings)

    def _settings(
        self,
        data: Experience,
        seed: int | np.random.Generator | None,
        tail: Tail | str | None,
        max_age: int,
        min_age: int | None = None,
        ordered: Order | None = None,
    ) -> Settings:
        """Return what every way of fitting the model records, before the draws are counted."""
        ending: Ending = "tail"
        standard = getattr(self, "standard", None)
        if self._extrapolates and tail is None:
            ending = "curve" if standard is None else "standard"
        return Settings(
            model=type(self).__name__,
            options=self._options(),
            seed=settle_seed(seed),
            draws=0,
            tail=Human() if tail is None else as_tail(tail),
            max_age=whole_number("max_age", max_age, 1, OLDEST_IN_TABLE),
            ending=ending,
            priors=tuple(self._priors()),
            along=self._second_dimension(data),
            notes=_age_basis_notes(data, standard),
            min_age=None
            if min_age is None
            else whole_number("min_age", min_age, 0, OLDEST_IN_TABLE),
            ordered=None if ordered is None else checked_order(ordered, data),
        )

    def _graduation(
        self, data: Experience, blocks: list[Block], sample: Sample, settings: Settings
    ) -> Graduation:
        """Return the result of sampling each block."""
        for block in blocks:
            if not block.deaths.any():
                warn(NO_DEATHS.format(where=block.where))
        with one_thread():
            fit = Graduation(assemble(data, blocks, sample, settings))
        refits_of(fit).model = self
        return fit

    def _check_fit(self, fit: object) -> None:
        """Refuse anything but a result of this very model."""
        made = about(fit.tree) if isinstance(fit, Graduation) else None
        ours = type(self).__name__, json.loads(json.dumps(self._options()))
        if made is None or (made.model, made.options) != ours:
            raise DataError(f"this is not a fit of {self._call()}; pass what its fit returned")

    def _collect(self, data: Experience, tables: list[Table], each: list[Estimates]) -> xr.Dataset:
        """Stack each table's estimates; ages past a table's last exposure are NaN."""
        deaths = dataset(data).variables["deaths"]
        age = max((table.age for table in tables), key=len)
        variables = {}
        for name, example in each[0].items():
            by_age = (age.size,) * np.ndim(example)
            stacked = np.full((len(tables), *by_age), np.nan)
            for row, values in enumerate(estimates[name] for estimates in each):
                stacked.reshape(len(tables), -1)[row, : np.size(values)] = values
            dims = deaths.dims if by_age else deaths.dims[:-1]
            shape = deaths.shape[:-1] + by_age
            variables[name] = xr.Variable(dims, stacked.reshape(shape), fastpath=True)
        attrs = {"model": self._call(), "exposure_kind": data.kind} | facts_of(data).attrs()
        return xr.Dataset(variables, group_coords(data) | {"age": age}, attrs)

    def _estimate_rates(
        self, table: LifeTable, estimate: Callable[[Table], Estimates]
    ) -> xr.Dataset:
        """Return estimates from rates alone, which stand in as deaths among very many lives."""
        q = table.q.where(lambda q: q < 1)
        lives = xr.where(q.notnull(), NOTIONAL_LIVES, 0.0)
        data = Experience(q["age"].values, (q * lives).fillna(0), lives)
        tables = self._tables(data)
        with one_thread():
            estimates = self._collect(data, tables, list(map(estimate, tables)))
        return estimates.assign_attrs(exposure_kind="none")

    def _call(self) -> str:
        return call_text(type(self).__name__, self._options())

    def __str__(self) -> str:
        return portable(repr(self))

    def __repr__(self) -> str:
        return "\n  ".join([self._call(), *self._priors()])


def call_of(model: Model) -> str:
    """Return the model as it would be written, on one line."""
    return model._call()


def options_of(model: Model) -> dict[str, Any]:
    """Return the model's options, as a result records them."""
    return model._options()


def inferences_of(model: Model) -> tuple[str, ...]:
    """Return the values of ``inference`` that the model's ``fit`` takes."""
    return model._inferences


def extrapolates(model: Model) -> bool:
    """Return whether the model goes on past the data by itself, unless it is given a tail."""
    return model._extrapolates


def blocks_of(model: Model, data: Experience) -> list[Block]:
    """Return the blocks in which the model fits the data."""
    return model._blocks(model._prepared(data))


def joined_dims(model: Model, data: Experience) -> list[Hashable]:
    """Return the dimensions whose tables the model fits together."""
    return [dim for dim in model._joined(data) if dim in dataset(data).dims]


def recorded_model(made: About) -> Model | None:
    """Return the model of a result, or None if its record is not enough to make it again."""
    try:
        return MODELS[snake_case(made.model)]._from_options(made.options)
    except (KeyError, DataError):
        return None

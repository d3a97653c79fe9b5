"""What every model shares: splitting the data into tables, seeds, and the one result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass

import numpy as np
import xarray as xr

from bayesgrad._assembly import Body, Settings, assemble
from bayesgrad._errors import one_of, whole_number
from bayesgrad._typing import Floats
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._cells import Cell, cells, dataset, group_coords
from bayesgrad.experience._experience import Experience
from bayesgrad.graduation import Graduation
from bayesgrad.inference._posterior import Inference
from bayesgrad.inference._runtime import one_thread, settle_seed
from bayesgrad.tails._base import Tail
from bayesgrad.tails._logistic import Logistic

Estimates = dict[str, Floats | float]
"""One table's point results: arrays over its ages, and scalars."""


@dataclass(frozen=True, repr=False)
class Model(ABC):
    """An immutable description of a model. Nothing runs until it meets data."""

    @property
    @abstractmethod
    def _fewest_ages(self) -> int:
        """The number of ages with exposure that a table needs."""

    @abstractmethod
    def _priors(self) -> list[str]:
        """Return the priors, a line each."""

    @abstractmethod
    def _sample(
        self, cell: Cell, draws: int, inference: Inference, rng: np.random.Generator
    ) -> Body:
        """Return the posterior of one table, at the ages of its data."""

    def fit(
        self,
        data: Experience,
        seed: int | np.random.Generator | None = None,
        draws: int = 4000,
        tail: Tail | None = None,
        max_age: int = 150,
        *,
        inference: Inference = "auto",
    ) -> Graduation:
        """Draw from the posterior of q, for each table in the data on its own.

        Parameters
        ----------
        data : Experience
        seed : int or Generator, optional
            The same seed gives the same draws. One is chosen and recorded if none is given.
        draws : int
            The number of draws in all chains together.
        tail : optional
            How the table goes on past the data; ``bg.tails.Logistic()`` by default.
        max_age : int
            The last age of the table, at which q is 1.
        inference : {"auto", "laplace", "nuts"}
            ``"auto"`` corrects a Laplace approximation by importance sampling, and goes to
            NUTS, with a warning, if the correction fails its check.

        Examples
        --------
        >>> fit = bg.Whittaker(order=3).fit(bg.datasets.cnsf(), seed=1, draws=1000, max_age=130)
        >>> dict(fit.posterior["q"].sizes)
        {'chain': 4, 'draw': 250, 'age': 119}
        """
        one_of("inference", inference, ["auto", "laplace", "nuts"])
        settings = Settings(
            model=type(self).__name__,
            options=asdict(self),
            seed=settle_seed(seed),
            draws=whole_number("draws", draws, 8, 1_000_000),
            tail=Logistic() if tail is None else tail,
            max_age=whole_number("max_age", max_age, 1, OLDEST_IN_TABLE),
        )
        tables = cells(data, self._fewest_ages)
        with one_thread():
            tree = assemble(
                data, tables, lambda cell, rng: self._sample(cell, draws, inference, rng), settings
            )
        return Graduation(tree)

    def _collect(self, data: Experience, tables: list[Cell], found: list[Estimates]) -> xr.Dataset:
        """Stack each table's estimates; ages past a table's last exposure are NaN."""
        deaths = dataset(data).variables["deaths"]
        age = max((cell.age for cell in tables), key=len)
        variables = {}
        for name, example in found[0].items():
            by_age = (age.size,) * np.ndim(example)
            stacked = np.full((len(tables), *by_age), np.nan)
            for row, values in enumerate(estimates[name] for estimates in found):
                stacked.reshape(len(tables), -1)[row, : np.size(values)] = values
            dims = deaths.dims if by_age else deaths.dims[:-1]
            shape = deaths.shape[:-1] + by_age
            variables[name] = xr.Variable(dims, stacked.reshape(shape), fastpath=True)
        attrs = {"model": self._call(), "exposure_kind": data.kind}
        return xr.Dataset(variables, group_coords(data) | {"age": age}, attrs)

    def _call(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({options})"

    def __repr__(self) -> str:
        return "\n  ".join([self._call(), *self._priors()])

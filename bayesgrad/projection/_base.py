"""What every projection shares: the years to come, the years left out, and the call of ``fit``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, whole_number
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience, facts_of
from bayesgrad.experience._surfaces import evenly_spaced, whole_labels, year_dimension
from bayesgrad.experience._tables import dataset, with_counts
from bayesgrad.graduation import Graduation
from bayesgrad.inference._posterior import FITTED_AGE, FITTED_YEAR, Note
from bayesgrad.inference.deaths import Deaths
from bayesgrad.models._named_priors import NamedPriors
from bayesgrad.results._ordering import Order
from bayesgrad.results._writer import Sample
from bayesgrad.tails._base import Tail

AGE, YEAR, BORN = FITTED_AGE, FITTED_YEAR, "born"
"""The axes of a projection's parameters."""
PROJECTIONS: dict[str, type[Projection]] = {}
"""Every projection, by its name on the command line."""
MOST_YEARS = 150
FEWEST_YEARS = 5
_FEWEST_DEATHS = 50


def q_in_place(curve: Floats, block: Block) -> Floats:
    """Turn draws of the curve (draw, table, age) into q, so that the surface is held once."""
    deaths = Deaths(block)
    for table in range(curve.shape[1]):
        curve[:, table] = deaths.q_of_curve(curve[:, table])
    return curve


def check_enough(block: Block, first_year: bool) -> None:
    """Refuse a block that has too few deaths for a trend, or no exposure in its ``first_year``."""
    if block.deaths.sum() < _FEWEST_DEATHS:
        raise DataError(
            f"{block.deaths.sum():g} deaths{block.where} cannot show a trend, which needs "
            f"{_FEWEST_DEATHS}; graduate them, and apply a scale with LifeTable.improve"
        )
    if not first_year:
        raise DataError(
            f"the first year{block.where} has no exposure, or is left out; select the years from "
            "the first that has"
        )


@dataclass(frozen=True, repr=False)
class Projection(NamedPriors, ABC):
    """A model of mortality by age and calendar year, which goes on into the years to come."""

    _catalogue = PROJECTIONS
    _inferences = ("auto",)
    _takes_initial: ClassVar[bool] = False
    """Whether initial exposure is fitted as it is, with binomial deaths, and not made central."""

    @abstractmethod
    def _estimate(self, data: Experience) -> xr.Dataset:
        """Return the point estimates, given data that have the years to come."""

    @property
    def _fewest_ages(self) -> int:
        return 4

    def _sampler(self, blocks: list[Block]) -> Sample:
        """Return what samples each of these blocks."""
        return self._sample

    def _second_dimension(self, data: Experience) -> Hashable:
        facts_of(data).require_calendar_years("a projection")
        return year_dimension(dataset(data)["deaths"].dims)

    def _all_causes(self, data: Experience) -> Experience:
        """Return the data whose rates are projected."""
        return data

    def _with_future(
        self, data: Experience, horizon: int, leave_out: Iterable[int] | int
    ) -> tuple[Experience, list[int]]:
        """Return data that are empty in the years to come and left out; and the latter."""
        along = self._second_dimension(data)
        named = np.ravel(list(leave_out)) if np.iterable(leave_out) else [leave_out]
        omitted = whole_labels(named, "leave_out")
        known = whole_labels(dataset(data)[along].values, along)
        if omitted.size and not np.isin(omitted, known).any():
            raise DataError(
                f"leave_out names {listing(omitted)}, and the data run from {known.min()} to "
                f"{known.max()}; correct it"
            )
        horizon = whole_number("horizon", horizon, 1, MOST_YEARS)
        even = evenly_spaced(data if self._takes_initial else data.to_central(), along, horizon)
        counts = dataset(even).where(~dataset(even)[along].isin(omitted), 0.0)
        return with_counts(even, counts), np.intersect1d(omitted, known).tolist()

    def fit(  # type: ignore[override]  # The horizon comes before the seed.
        self,
        data: Experience,
        horizon: int = 20,
        seed: int | np.random.Generator | None = None,
        draws: int = 1000,
        tail: Tail | str | None = None,
        max_age: int = 150,
        *,
        leave_out: Iterable[int] | int = (),
        min_age: int | None = None,
        ordered: Order | None = None,
    ) -> Graduation:
        """Draw q for the years of the data and ``horizon`` more.

        Parameters
        ----------
        data : Experience
            With a dimension of single calendar years.
        horizon : int
            How many years to add after the last of the data.
        seed, draws, tail, max_age, min_age, ordered
            As for any model.
        leave_out : sequence of int
            Years whose deaths are ignored, as in ``[2020, 2021]``. They still get rates.

        Examples
        --------
        >>> data = bg.datasets.simulated_population().sel(age=slice(60, 79))
        >>> fit = bg.projection.LeeCarter().fit(data, horizon=10, seed=1, draws=200)
        >>> fit.posterior["year"].values[[0, -1]]
        array([1995, 2029])
        """
        extended, omitted = self._with_future(data, horizon, leave_out)
        notes = []
        if omitted:
            notes.append(Note("left_out", f"The deaths of {listing(omitted)} were left out."))
        if data.kind != extended.kind:
            notes.append(Note("made_central", "The initial exposure was made central."))
        settings = replace(
            self._settings(data, seed, tail, max_age, min_age, ordered),
            draws=whole_number("draws", draws, 8, 1_000_000),
            horizon=int(horizon),
            arguments={"horizon": int(horizon), "leave_out": omitted},
            notes=tuple(notes),
        )
        blocks = self._blocks(extended)
        return self._graduation(self._all_causes(extended), blocks, self._sampler(blocks), settings)

    def estimate(
        self, data: Experience, horizon: int = 20, *, leave_out: Iterable[int] | int = ()
    ) -> xr.Dataset:
        """Return the central projection alone: ``q`` in past and future years, and the parameters.

        It has no bands. For a classical method it is the bare trend, as that method gives it.
        """
        extended, _ = self._with_future(data, horizon, leave_out)
        with one_thread():
            return self._estimate(extended).assign_attrs(model=self._call())

"""What every projection shares: the years, the departures from its trend, and the result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, InferenceWarning, listing, warn, whole_number
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience, facts_of
from bayesgrad.experience._surfaces import (
    as_surface,
    evenly_spaced,
    join_surfaces,
    surface_blocks,
    whole_labels,
    year_dimension,
)
from bayesgrad.experience._tables import Table, dataset, with_counts
from bayesgrad.graduation import Graduation
from bayesgrad.inference._posterior import FITTED_AGE, Note, Observed, Posterior
from bayesgrad.inference.deaths import DISPERSION, Deaths
from bayesgrad.inference.deaths._families import Poisson
from bayesgrad.inference.gaussian.surfaces._laplace import sample
from bayesgrad.inference.gaussian.surfaces._trend import Trend, TrendFit, fit_trend
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models._joined_years import determined
from bayesgrad.models._named_priors import NamedPriors
from bayesgrad.projection._departures import PRIORS, departures, wander
from bayesgrad.results._ordering import Order
from bayesgrad.results._writer import Settings
from bayesgrad.tails._base import Tail

AGE = FITTED_AGE
YEAR = "fitted_year"
Parameters = dict[str, tuple[tuple[str, ...], Floats]]
"""By name: the dimensions after the draws, and the values."""
Onward = Callable[[Floats, int, np.random.Generator | None], tuple[Floats, Parameters]]
"""Given θ (draw, θ) and a number of years: log μ (draw, 1 + years, age) from the last fitted
year on, and the parameters. Without a generator there is no noise."""
PROJECTIONS: dict[str, type[Projection]] = {}
"""Every projection, by its name on the command line."""
MOST_YEARS = 150
_FEWEST_YEARS = 5
_FEWEST_DEATHS = 50
_UNSETTLED = "the trend's best fit was not found, so it suits these data poorly"


@dataclass(frozen=True)
class Design:
    """A trend set up for one surface, and the labels of any further axes of its parameters.

    If the trend's cells are (year, cause, age), ``causes`` holds their counts.
    """

    trend: Trend
    onward: Onward
    causes: Poisson | None = None
    axes: dict[Hashable, Any] = field(default_factory=dict)

    def total(self, eta: Floats) -> Floats:
        """Return log μ of all causes together."""
        return eta if self.causes is None else np.log(np.exp(eta).sum(axis=-2))

    def of_each(self, change: Floats) -> Floats:
        """Return a change in log μ that all causes share, as the trend's cells take it."""
        return change if self.causes is None else change[..., None, :]


def past_of(block: Block) -> Table:
    """Return the counts (year, age) of a surface, as far as its last year with exposure."""
    years = int(np.flatnonzero(block.exposure.any(axis=1))[-1]) + 1
    return replace(as_surface(block), deaths=block.deaths[:years], exposure=block.exposure[:years])


@dataclass(frozen=True, repr=False)
class Projection(NamedPriors, ABC):
    """A trend over the years, and departures from it, whose scales take ``priors=``."""

    _formula: ClassVar[str]
    _catalogue = PROJECTIONS
    _inferences = ("auto",)

    @abstractmethod
    def _design(self, block: Block) -> Design:
        """Return the trend of a surface, whose first year has exposure."""

    @property
    def _fewest_ages(self) -> int:
        return 4

    def _default_priors(self) -> dict[str, Prior]:
        return dict(PRIORS)

    def _formulas(self) -> list[str]:
        return [f"{self._formula}, with departures"]

    def _second_dimension(self, data: Experience) -> Hashable:
        facts_of(data).require_calendar_years("a projection")
        return year_dimension(dataset(data)["deaths"].dims)

    def _all_causes(self, data: Experience) -> Experience:
        """Return the data whose rates are projected."""
        return data

    def _with_future(
        self, data: Experience, horizon: int, leave_out: Iterable[int] | int
    ) -> tuple[Experience, list[int]]:
        """Return central data that are empty in the years to come and left out; and the latter."""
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
        even = evenly_spaced(data.to_central(), along, horizon)
        counts = dataset(even).where(~dataset(even)[along].isin(omitted), 0.0)
        return with_counts(even, counts), np.intersect1d(omitted, known).tolist()

    def _blocks(self, data: Experience) -> list[Block]:
        along = self._second_dimension(data)
        blocks = surface_blocks(self._all_causes(data), along, self._fewest_ages, _FEWEST_YEARS)
        for block in blocks:
            if block.deaths.sum() < _FEWEST_DEATHS:
                raise DataError(
                    f"{block.deaths.sum():g} deaths{block.where} cannot show a trend, which needs "
                    f"{_FEWEST_DEATHS}; graduate them, and apply a scale with LifeTable.improve"
                )
            if not block.exposure[0].any():
                raise DataError(
                    f"the first {along}{block.where} has no exposure, or is left out; select the "
                    "years from the first that has"
                )
        return blocks

    def _fit_trend(self, block: Block) -> tuple[Design, TrendFit]:
        past, design = past_of(block), self._design(block)
        return design, fit_trend(design.trend, design.causes or Poisson(past.deaths, past.exposure))

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        past, draws = past_of(block), settings.draws
        years, ages = past.deaths.shape
        ahead = len(block.tables) - years
        with determined(block):
            design, trend = self._fit_trend(block)
            counts = Poisson(past.deaths, past.exposure)
            drawn = sample(departures(counts, design.total(trend.eta), self.priors), draws, rng)
            error = trend.deviations(draws, rng)
            eta = np.empty((draws, years + ahead, ages))
            eta[:, :years] = design.total(trend.eta + trend.moved(error)) + drawn.eta
            # Past departures misled the trend too, by as much as simulated ones would.
            error += trend.response(design.of_each(wander(drawn.scales, years - 1, ages, rng)))
            onward, parameters = design.onward(trend.theta + error, ahead, rng)
        onward += wander(drawn.scales, ahead, ages, rng)
        eta[:, years:] = eta[:, years - 1 : years] + onward[:, 1:] - onward[:, :1]
        verdict = drawn.verdict if trend.converged else replace(drawn.verdict, problem=_UNSETTLED)
        # In place, so that the surface is held once.
        q, deaths = eta, Deaths(block)
        for year in range(years + ahead):
            q[:, year] = deaths.q_of_curve(eta[:, year])

        def observe(year: int, rng: np.random.Generator) -> Observed:
            curve = deaths.curve_of_q(q[:, year])
            return Observed(*deaths.of_table(year).observe(curve, drawn.scales[DISPERSION], rng))

        return Posterior(
            q,
            observe,
            verdict,
            drawn.scales | {name: values for name, (_, values) in parameters.items()},
            dims={name: dims for name, (dims, _) in parameters.items()},
            coords=_axes(block, design),
        )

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
        """Draw q for the years of the data and ``horizon`` more, for each group on its own.

        Parameters
        ----------
        data : Experience
            With a dimension of single calendar years. Initial exposure is made central.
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
        if data.kind == "initial":
            notes.append(Note("made_central", "The initial exposure was made central."))
        settings = replace(
            self._settings(data, seed, tail, max_age, min_age, ordered),
            draws=whole_number("draws", draws, 8, 1_000_000),
            horizon=int(horizon),
            arguments={"horizon": int(horizon), "leave_out": omitted},
            notes=tuple(notes),
        )
        blocks = self._blocks(extended)
        return self._graduation(self._all_causes(extended), blocks, self._sample, settings)

    def estimate(
        self, data: Experience, horizon: int = 20, *, leave_out: Iterable[int] | int = ()
    ) -> xr.Dataset:
        """Return the trend alone: ``q`` in past and future years, and the parameters.

        It is the classical projection, with no departures from the trend and no bands.
        """
        extended, _ = self._with_future(data, horizon, leave_out)
        parts = [self._estimate(block) for block in self._blocks(extended)]
        joined = join_surfaces(parts, self._all_causes(extended), self._second_dimension(data))
        return joined.assign_attrs(model=self._call())

    def _estimate(self, block: Block) -> xr.Dataset:
        with one_thread(), determined(block):
            design, trend = self._fit_trend(block)
        if not trend.converged:
            warn(f"{_UNSETTLED}{block.where}; choose another method", InferenceWarning)
        ahead = len(block.tables) - len(trend.eta)
        onward, parameters = design.onward(trend.theta[None], ahead, None)
        q = Deaths(block).q_of_curve(np.concatenate([design.total(trend.eta), onward[0, 1:]]))
        variables = {name: (dims, values[0]) for name, (dims, values) in parameters.items()}
        estimates = xr.Dataset(variables | {"q": ((*block.joined, "age"), q)})
        axes = _axes(block, design) | block.coords | {"age": block.age}
        return estimates.assign_coords({dim: axes[dim] for dim in estimates.dims})


def _axes(block: Block, design: Design) -> dict[Hashable, Any]:
    """Return the labels of the axes of a trend's parameters."""
    (years,) = block.coords.values()
    return {AGE: block.age, YEAR: years[: len(past_of(block).deaths)], **design.axes}

"""What every projection shares: the years, the departures from its trend, and the result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, InferenceWarning, listing, snake_case, warn, whole_number
from bayesgrad._random import one_thread, settle_seed
from bayesgrad._typing import Floats
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._surfaces import (
    as_surface,
    evenly_spaced,
    join_surfaces,
    surface_blocks,
    whole_labels,
    year_dimension,
)
from bayesgrad.experience._tables import Table, dataset
from bayesgrad.graduation import Graduation
from bayesgrad.inference._likelihoods import Poisson
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.inference.gaussian._surface import sample
from bayesgrad.inference.gaussian._trend import Trend, TrendFit, fit_trend
from bayesgrad.models._joined_years import determined, surface_posterior
from bayesgrad.models._scale import q_of
from bayesgrad.projection._departures import PRIORS, departures, wander
from bayesgrad.report.text._summary import call_text
from bayesgrad.results._writer import Settings, assemble
from bayesgrad.tails._base import Tail
from bayesgrad.tails._logistic import Logistic

AGE, YEAR = "fitted_age", "fitted_year"
Parameters = dict[str, tuple[tuple[str, ...], Floats]]
"""By name: the dimensions after the draws, and the values."""
Onward = Callable[[Floats, int, np.random.Generator | None], tuple[Floats, Parameters]]
"""Given θ (draw, θ) and a number of years: log μ (draw, 1 + years, age) from the last fitted
year on, and the parameters. Without a generator there is no noise."""
PROJECTIONS: dict[str, type[Projection]] = {}
"""Every projection, by its name on the command line."""
MOST_YEARS = 150
_FEWEST_YEARS, _FEWEST_DEATHS = 5, 50
_UNSETTLED = "the trend's best fit was not found, so it suits these data poorly"


@dataclass(frozen=True)
class Design:
    """A trend set up for one surface, and the labels of any further axes of its parameters.

    If the trend's cells are (year, cause, age), ``causes`` holds their counts.
    """

    trend: Trend
    onward: Onward
    causes: Poisson | None = None
    axes: dict[str, Any] = field(default_factory=dict)

    def total(self, eta: Floats) -> Floats:
        """Return log μ of all causes together."""
        return eta if self.causes is None else np.log(np.exp(eta).sum(axis=-2))

    def of_each(self, change: Floats) -> Floats:
        """Return a change in log μ that all causes share, as the trend's cells take it."""
        return change if self.causes is None else change[..., None, :]


@dataclass(frozen=True, repr=False)
class Projection(ABC):
    """An immutable description of a projection. Nothing runs until it meets data."""

    _formula: ClassVar[str]
    _fewest_ages: ClassVar[int] = 4

    def __init_subclass__(cls) -> None:
        PROJECTIONS[snake_case(cls.__name__)] = cls

    @abstractmethod
    def _design(self, past: Table, source: Experience) -> Design:
        """Return the trend for counts (year, age) that begin and end with exposure."""

    def _all_causes(self, data: Experience) -> Experience:
        """Return the data whose rates are projected."""
        return data

    def _prepared(
        self, data: Experience, horizon: int, leave_out: Iterable[int] | int
    ) -> tuple[Experience, Experience, Hashable, list[int]]:
        """Return the data as given and as projected, each with its empty years; and the years."""
        along = year_dimension(dataset(data)["deaths"].dims)
        omitted = whole_labels(
            np.ravel(list(leave_out)) if np.iterable(leave_out) else [leave_out], "leave_out"
        )
        known = whole_labels(dataset(data)[along].values, along)
        if omitted.size and not np.isin(omitted, known).any():
            raise DataError(
                f"leave_out names {listing(omitted)}, and the data run from {known.min()} to "
                f"{known.max()}; correct it"
            )
        horizon = whole_number("horizon", horizon, 1, MOST_YEARS)
        even = evenly_spaced(data.to_central(), along, horizon)
        counts = dataset(even).where(~dataset(even)[along].isin(omitted), 0.0)
        source = even._with_counts(counts["deaths"], counts["exposure"])
        return source, self._all_causes(source), along, sorted(set(omitted) & set(known))

    def _surfaces(self, data: Experience, along: Hashable) -> list[Block]:
        blocks = surface_blocks(data, along, self._fewest_ages, _FEWEST_YEARS)
        for whole in blocks:
            if whole.deaths.sum() < _FEWEST_DEATHS:
                raise DataError(
                    f"{whole.deaths.sum():g} deaths{whole.where} cannot show a trend, which needs "
                    f"{_FEWEST_DEATHS}; graduate them, and apply a scale with LifeTable.improve"
                )
            if not whole.exposure[0].any():
                raise DataError(
                    f"the first {along}{whole.where} has no exposure, or is left out; select the "
                    "years from the first that has"
                )
        return blocks

    def _fitted(self, surface: Block, source: Experience) -> tuple[Table, Design, TrendFit]:
        whole = as_surface(surface)
        years = int(np.flatnonzero(whole.exposure.any(axis=1))[-1]) + 1
        past = replace(whole, deaths=whole.deaths[:years], exposure=whole.exposure[:years])
        design = self._design(past, source)
        counts = design.causes or Poisson(past.deaths, past.exposure)
        return past, design, fit_trend(design.trend, counts)

    def _draw(
        self, surface: Block, source: Experience, draws: int, rng: np.random.Generator
    ) -> Posterior:
        past, design, trend = self._fitted(surface, source)
        (years, ages), ahead = past.deaths.shape, len(surface.tables) - len(past.deaths)
        centre = design.total(trend.eta)
        drawn = sample(departures(Poisson(past.deaths, past.exposure), centre), draws, rng)
        error = trend.deviations(draws, rng)
        eta = np.empty((draws, years + ahead, ages))
        eta[:, :years] = design.total(trend.eta + trend.moved(error)) + drawn.eta
        # Past departures misled the trend too, by as much as simulated ones would.
        error += trend.response(design.of_each(wander(drawn.scales, years - 1, ages, rng)))
        onward, parameters = design.onward(trend.theta + error, ahead, rng)
        onward += wander(drawn.scales, ahead, ages, rng)
        eta[:, years:] = eta[:, years - 1 : years] + onward[:, 1:] - onward[:, :1]
        verdict = drawn.verdict if trend.converged else replace(drawn.verdict, problem=_UNSETTLED)
        values = {name: each for name, (_, each) in parameters.items()}
        return replace(
            surface_posterior(surface, eta, drawn.scales | values, verdict),
            dims={name: dims for name, (dims, _) in parameters.items()},
            coords=_axes(surface, years, design),
        )

    def fit(
        self,
        data: Experience,
        horizon: int = 20,
        seed: int | np.random.Generator | None = None,
        draws: int = 1000,
        tail: Tail | None = None,
        max_age: int = 150,
        *,
        leave_out: Iterable[int] | int = (),
    ) -> Graduation:
        """Draw q for the years of the data and ``horizon`` more, for each group on its own.

        Parameters
        ----------
        data : Experience
            With a dimension of single calendar years. Initial exposure is made central.
        horizon : int
            How many years to add after the last of the data.
        seed, draws, tail, max_age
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
        source, projected, along, omitted = self._prepared(data, horizon, leave_out)
        settings = Settings(
            model=type(self).__name__,
            options=asdict(self),
            seed=settle_seed(seed),
            draws=whole_number("draws", draws, 8, 1_000_000),
            tail=Logistic() if tail is None else tail,
            max_age=whole_number("max_age", max_age, 1, OLDEST_IN_TABLE),
            priors=tuple(self._priors()),
            along=along,
            arguments={"horizon": int(horizon), "leave_out": list(map(int, omitted))},
        )
        notes = []
        if omitted:
            notes.append(Note("left_out", f"The deaths of {listing(omitted)} were left out."))
        if data.kind == "initial":
            notes.append(Note("made_central", "The initial exposure was made central."))

        def draw(block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
            with determined(block):
                return replace(self._draw(block, source, settings.draws, rng), notes=tuple(notes))

        with one_thread():
            tree = assemble(projected, self._surfaces(projected, along), draw, settings)
        tree.attrs["horizon"] = int(horizon)
        return Graduation(tree)

    def estimate(
        self, data: Experience, horizon: int = 20, *, leave_out: Iterable[int] | int = ()
    ) -> xr.Dataset:
        """Return the trend alone: ``q`` in past and future years, and the parameters.

        It is the classical projection, with no departures from the trend and no bands.
        """
        source, projected, along, _ = self._prepared(data, horizon, leave_out)
        parts = []
        for surface in self._surfaces(projected, along):
            with one_thread(), determined(surface):
                past, design, trend = self._fitted(surface, source)
            if not trend.converged:
                warn(f"{_UNSETTLED}{past.where}; choose another method", InferenceWarning)
            years = len(past.deaths)
            onward, parameters = design.onward(trend.theta[None], len(surface.tables) - years, None)
            q = q_of(np.concatenate([design.total(trend.eta), onward[0, 1:]]), past)
            found = xr.Dataset({name: (dims, x[0]) for name, (dims, x) in parameters.items()})
            axes = _axes(surface, years, design)
            found = found.assign_coords({dim: axes[dim] for dim in found.dims})
            parts.append(found.assign(q=xr.DataArray(q, surface.coords | {"age": past.age})))
        return join_surfaces(parts, projected, along).assign_attrs(model=self._call())

    def _call(self) -> str:
        return call_text(type(self).__name__, asdict(self))

    def _priors(self) -> list[str]:
        priors = (f"{name} ~ {prior}" for name, prior in PRIORS.items())
        return [f"{self._formula}, with departures", *priors]

    def __repr__(self) -> str:
        return "\n  ".join([self._call(), *self._priors()])


def _axes(block: Block, years: int, design: Design) -> dict[Hashable, Any]:
    """Return the labels of the axes of a trend's parameters."""
    (steps,) = block.coords.values()
    return {AGE: block.age, YEAR: steps[:years], **design.axes}

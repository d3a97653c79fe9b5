"""What the classical projections share: a trend for each group, and departures from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesgrad._errors import InferenceWarning, warn
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._surfaces import as_surface, join_surfaces, surface_blocks
from bayesgrad.experience._tables import Table
from bayesgrad.inference._posterior import Observed, Posterior
from bayesgrad.inference.deaths import DISPERSION, Deaths
from bayesgrad.inference.deaths._families import Poisson
from bayesgrad.inference.gaussian.surfaces._laplace import sample
from bayesgrad.inference.gaussian.surfaces._trend import Noise, Trend, TrendFit, fit_trend
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models._joined_years import determined
from bayesgrad.projection._base import AGE, FEWEST_YEARS, YEAR, Projection, check_enough, q_in_place
from bayesgrad.projection._departures import PRIORS, departures, wander
from bayesgrad.projection._shared_noise import Links, SharedNoise
from bayesgrad.projection._yearly_level import late_shock_notes
from bayesgrad.results._writer import Sample, Settings

Parameters = dict[str, tuple[tuple[str, ...], Floats]]
"""By name: the dimensions after the draws, and the values."""
Onward = Callable[[Floats, int, Noise | None], tuple[Floats, Parameters]]
"""Given θ (draw, θ) and a number of years: log μ (draw, 1 + years, age) from the last fitted
year on, and the parameters. Without noise it is the central path."""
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
class Trended(Projection, ABC):
    """A trend over the years, and departures from it, whose scales take ``priors=``."""

    _formula: ClassVar[str]
    _estimates_by_likelihood: ClassVar[bool] = False
    """Whether ``estimate`` drops the trend's priors over age and time."""

    @abstractmethod
    def _design(self, block: Block) -> Design:
        """Return the trend of a surface, whose first year has exposure."""

    def _default_priors(self) -> dict[str, Prior]:
        return dict(PRIORS)

    def _formulas(self) -> list[str]:
        return [f"{self._formula}, with departures"]

    def _blocks(self, data: Experience) -> list[Block]:
        along = self._second_dimension(data)
        blocks = surface_blocks(self._all_causes(data), along, self._fewest_ages, FEWEST_YEARS)
        for block in blocks:
            check_enough(block, bool(block.exposure[0].any()))
        return blocks

    def _fit_trend(self, block: Block, plain: bool = False) -> tuple[Design, TrendFit]:
        design = self._design(block)
        trend = replace(design.trend, smooth=(), walk=None) if plain else design.trend
        return design, fit_trend(trend, design.causes or Deaths(past_of(block)).counts)

    def _sampler(self, blocks: list[Block]) -> Sample:
        return partial(self._sample, links=Links.of(blocks))

    def _sample(
        self, block: Block, settings: Settings, rng: np.random.Generator, links: Links | None = None
    ) -> Posterior:
        past, draws = past_of(block), settings.draws
        noise = SharedNoise(links or Links.of([block]), block, settings.seed, draws, rng)
        years, ages = past.deaths.shape
        ahead = len(block.tables) - years
        with determined(block):
            design, trend = self._fit_trend(block)
            counts = Deaths(past).counts
            drawn = sample(departures(counts, design.total(trend.eta), self.priors), draws, rng)
            error = trend.deviations(draws, rng)
            eta = np.empty((draws, years + ahead, ages))
            eta[:, :years] = design.total(trend.eta + trend.moved(error)) + drawn.eta
            # Past departures misled the trend too, by as much as simulated ones would.
            past_steps = noise.normal("past departures", years - 1, ages, before=ahead)
            error += trend.response(design.of_each(wander(drawn.scales, past_steps)))
            onward, parameters = design.onward(trend.theta + error, ahead, noise)
        onward += wander(drawn.scales, noise.normal("departures", ahead, ages))
        eta[:, years:] = eta[:, years - 1 : years] + onward[:, 1:] - onward[:, :1]
        verdict = drawn.verdict if trend.converged else replace(drawn.verdict, problem=_UNSETTLED)
        q, deaths = q_in_place(eta, block), Deaths(block)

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
            notes=late_shock_notes(block),
        )

    def _estimate(self, data: Experience) -> xr.Dataset:
        parts = [self._estimate_surface(block) for block in self._blocks(data)]
        return join_surfaces(parts, self._all_causes(data), self._second_dimension(data))

    def _estimate_surface(self, block: Block) -> xr.Dataset:
        late_shock_notes(block)
        with determined(block):
            design, trend = self._fit_trend(block, self._estimates_by_likelihood)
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

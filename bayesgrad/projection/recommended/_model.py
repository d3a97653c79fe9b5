"""The recommended projection: its terms, its priors, and the result."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, number
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block, split_blocks
from bayesgrad.experience._experience import Experience, facts_of
from bayesgrad.experience._surfaces import aligned_tables, year_dimension
from bayesgrad.experience._tables import dataset, group_coords, padded
from bayesgrad.experience._totals import warn_of_totals
from bayesgrad.graduation import Graduation
from bayesgrad.inference._posterior import Observed, Posterior
from bayesgrad.inference.deaths import DISPERSION, Deaths
from bayesgrad.inference.gaussian._additive import Additive
from bayesgrad.inference.gaussian._term import EACH_TABLE, Scale, Term
from bayesgrad.inference.gaussian.evolving._fit import Fit, fit_evolving
from bayesgrad.inference.gaussian.evolving._term import Populations
from bayesgrad.laws._human import human_prior
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models._joined_years import determined
from bayesgrad.priors import LogNormal
from bayesgrad.projection._base import FEWEST_YEARS, Projection, check_enough, q_in_place
from bayesgrad.projection.recommended import _terms as terms
from bayesgrad.projection.recommended._future import (
    PANDEMIC,
    SHOCK_CHANCE,
    USUAL_LONG_TERM_RATE,
    Surfaces,
)
from bayesgrad.projection.recommended._notes import long_term_note, shock_note
from bayesgrad.results._ordering import Order
from bayesgrad.results._writer import Settings
from bayesgrad.tails._base import Tail

_PRIORS = {
    "long_term_sd": LogNormal(0.0025, 0.35),
    "drift_sd": LogNormal(0.0075, 0.1),
    "step_sd": LogNormal(0.006, 0.8),
    "season_sd": LogNormal(0.016, 0.5),
    "young_sd": LogNormal(0.4, 0.5),
    "cohort_sd": LogNormal(0.05, 0.25),
    "birth_year_sd": LogNormal(0.008, 1.0),
    "level_gap_sd": LogNormal(0.15, 0.5),
    "trend_gap_sd": LogNormal(0.11, 0.25),
    "young_gap_sd": LogNormal(0.1, 0.5),
    "season_gap_sd": LogNormal(0.003, 0.5),
    "cohort_gap_sd": LogNormal(0.03, 0.5),
    DISPERSION: LogNormal(0.01, 0.7),
}
_SHOCK = terms.Shock("shock", 0.4)
_SHOCK_GAP_SD = 0.08
_MOST_RATE = 0.1
HORIZON = 30


@dataclass(frozen=True, repr=False)
class Recommended(Projection):
    """The model behind ``bg.project``, for a backtest, a specification or other priors.

    The rate of improvement is smooth in age, drifts in time, and tends to a long-term rate. Cohort
    effects fade. Shock years are found and kept out of the trend. All the populations in the data
    share one trend, from which each departs within bounds.

    Parameters
    ----------
    long_term_rate : float, optional
        The yearly fall in mortality to which improvement tends, such as 0.015. It applies up to
        age 85, and tapers to nothing at 110. By default it is learned, and uncertain.
    future_shocks : bool
        Whether the bands allow for shocks to come, such as pandemics.
    priors : mapping, optional
        Replacements for any of the priors that printing the model shows.

    Examples
    --------
    >>> data = bg.datasets.simulated_population().sel(age=slice(60, 79))
    >>> central = bg.projection.Recommended(long_term_rate=0.01).estimate(data, horizon=100)
    >>> round(1 - float(central["q"][-1, 0] / central["q"][-2, 0]), 3)
    0.01
    """

    long_term_rate: float | None = None
    future_shocks: bool = False

    def __post_init__(self) -> None:
        self._settle_flags("future_shocks")
        if self.long_term_rate is not None:
            name = "long_term_rate, a yearly fall such as 0.015 for 1.5%,"
            rate = number(name, self.long_term_rate, -_MOST_RATE, _MOST_RATE)
            object.__setattr__(self, "long_term_rate", rate)
        super().__post_init__()

    def _default_priors(self) -> dict[str, Prior]:
        return dict(_PRIORS)

    def _scale(self, name: str) -> Scale:
        return Scale(name, self.priors[name])

    def _common_terms(self) -> list[Term]:
        return [
            terms.Level("level", 1.0),
            terms.LongTerm("long_term", self._scale("long_term_sd")),
            terms.YoungLongTerm("young_long_term", 0.02),
            terms.Drift("drift", self._scale("drift_sd")),
            terms.Steps("steps", self._scale("step_sd")),
            terms.Young("young", self._scale("young_sd")),
            terms.Cohort("cohort", self._scale("cohort_sd")),
            terms.Cohort("birth_year", self._scale("birth_year_sd"), smooth=False),
            terms.Season("season", self._scale("season_sd")),
            _SHOCK,
        ]

    def _own_terms(self, by: Hashable, suffix: str = "") -> list[Term]:
        return [
            terms.LevelGap(f"level_gap{suffix}", self._scale("level_gap_sd"), by=by),
            terms.TrendGap(f"trend_gap{suffix}", self._scale("trend_gap_sd"), by=by),
            terms.Young(f"young_gap{suffix}", self._scale("young_gap_sd"), by=by),
            terms.Cohort(f"cohort_gap{suffix}", self._scale("cohort_gap_sd"), by=by),
            terms.Season(f"season_gap{suffix}", self._scale("season_gap_sd"), by=by),
            terms.Shock(f"shock_gap{suffix}", _SHOCK_GAP_SD, by=by),
        ]

    def _specify(self, populations: Populations) -> Additive:
        """Return the model. By sex and region, each sex and each region has gaps of its own too."""
        sizes = zip(populations.dims, populations.shape, strict=True)
        dims = [dim for dim, size in sizes if size > 1]
        every = self._common_terms()
        if dims:
            every += self._own_terms(EACH_TABLE)
        if len(dims) > 1:
            every += [term for dim in dims for term in self._own_terms(dim, f"_by_{dim}")]
        deaths = Deaths(populations.block, dispersion=self.priors[DISPERSION])
        return Additive(*every, observed=deaths)

    def _formulas(self) -> list[str]:
        common, own = self._common_terms(), self._own_terms(EACH_TABLE)
        return [
            f"deaths ~ NegativeBinomial(central exposure times mu, relative sd {DISPERSION})",
            f"log mu = {' + '.join(term.name for term in common)}",
            *(line for term in common for line in term.describe()),
            f"the long-term rate's prior mean is {USUAL_LONG_TERM_RATE:.1%}, less in old age",
            f"several populations share all that, and each adds {listing(x.name for x in own)}",
            *(line for term in own for line in term.describe()),
        ]

    def _blocks(self, data: Experience) -> list[Block]:
        along, dims = self._second_dimension(data), dataset(data)["deaths"].dims[:-1]
        warn_of_totals(dataset(data), set(dims) - {along}, "projecting them together")
        tables = aligned_tables(data, along, self._fewest_ages)
        size = max(table.age.size for table in tables)
        (block,) = split_blocks(data, [padded(table, size) for table in tables], dims)
        exposed = Populations(block, along).counts.exposure.sum(axis=(0, 2)) > 0
        if exposed.sum() < FEWEST_YEARS:
            raise DataError(
                f"too few years: {exposed.sum()} with exposure, and a projection needs "
                f"{FEWEST_YEARS}; add more, or graduate them and use LifeTable.improve"
            )
        check_enough(block, bool(exposed[0]))
        return [block]

    def _fit(self, block: Block) -> tuple[Populations, Floats, Fit]:
        """Return the populations, the prior mean (year, age) of log μ, and the fit."""
        populations = Populations(block, year_dimension(block.joined))
        usual = human_prior().moments(block.age, insured_share=0)[0]
        offset = usual - USUAL_LONG_TERM_RATE * terms.taper(block.age) * terms.years_on(populations)
        past = populations.years[: populations.past]
        chance = np.array([PANDEMIC.get(year, SHOCK_CHANCE) for year in past])
        # A year without data has the rates of the trend, whatever happened in it.
        chance *= populations.counts.exposure.any(axis=(0, 2))
        with determined(block):
            fit = fit_evolving(self._specify(populations), populations, offset[: past.size], chance)
        return populations, offset, fit

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        populations, offset, fit = self._fit(block)
        coefficients, scales, verdict = fit.sample(settings.draws, rng)
        surfaces = Surfaces.of(populations, offset, fit.parts, coefficients, scales, rng)
        if self.long_term_rate is not None:
            surfaces.tend_to(self.long_term_rate)
        if self.future_shocks:
            surfaces.add_future_shocks(_SHOCK, int(fit.struck.sum()), rng)
        q, deaths = q_in_place(surfaces.curve, block), Deaths(block)
        dispersion = scales.pop(DISPERSION)

        def observe(table: int, rng: np.random.Generator) -> Observed:
            (population,), _ = np.nonzero(populations.tables == table)
            own = deaths.of_table(table)
            curve = own.curve_of_q(q[:, table])
            return Observed(*own.observe(curve, dispersion[:, population], rng))

        by_population = dispersion.reshape(len(q), *populations.shape)
        parts = surfaces.parameters() | {DISPERSION: (populations.dims, by_population)}
        return Posterior(
            q,
            observe,
            verdict,
            scales | {name: values for name, (_, values) in parts.items()},
            dims={name: dims for name, (dims, _) in parts.items()},
            coords=surfaces.axes(),
            notes=(
                shock_note(surfaces, fit.struck, self.future_shocks),
                long_term_note(surfaces, given=self.long_term_rate is not None),
            ),
        )

    def _estimate(self, data: Experience) -> xr.Dataset:
        (block,) = self._blocks(data)
        populations, offset, fit = self._fit(block)
        coefficients, scales = fit.mode()
        surfaces = Surfaces.of(populations, offset, fit.parts, coefficients[None], scales, None)
        if self.long_term_rate is not None:
            surfaces.tend_to(self.long_term_rate)
        variables = {name: (dims, x[0]) for name, (dims, x) in surfaces.parameters().items()}
        q = q_in_place(surfaces.curve, block)
        variables["q"] = (*block.joined, "age"), q.reshape(*block.shape, -1)
        coords = group_coords(data) | surfaces.axes() | {"age": block.age}
        return xr.Dataset(variables, coords, facts_of(data).attrs())


def project(
    data: Experience,
    horizon: int = HORIZON,
    seed: int | np.random.Generator | None = None,
    draws: int = 1000,
    tail: Tail | str | None = None,
    max_age: int = 150,
    *,
    leave_out: Iterable[int] | int = (),
    min_age: int | None = None,
    ordered: Order | None = None,
    long_term_rate: float | None = None,
    future_shocks: bool = False,
) -> Graduation:
    """Project mortality by the recommended method, for all the populations in the data together.

    Improvement goes on from its present rates and tends to a long-term rate. Cohort effects are
    carried forward. Shock years, such as a pandemic's, are found and kept out of the trend.

    Parameters
    ----------
    data : Experience
        By single ages and calendar years, and by anything else, such as sex or region.
    horizon : int
        How many years to add after the last of the data.
    seed, draws, tail, max_age, min_age, ordered
        As for ``bg.graduate``.
    leave_out : sequence of int
        Years whose deaths are ignored. They still get rates.
    long_term_rate : float, optional
        The yearly fall in mortality to which improvement tends, such as 0.015. It applies up to
        age 85, and tapers to nothing at 110. By default it is learned, and uncertain.
    future_shocks : bool
        Whether the bands allow for shocks to come.

    Returns
    -------
    Graduation
        With ``q`` in past and future years. ``life_table().cohort(...)`` follows generations, and
        ``improvements()`` carries the projection over to another table.

    Examples
    --------
    >>> data = bg.datasets.simulated_population().sel(age=slice(60, 79))
    >>> fit = bg.project(data, horizon=10, seed=1, draws=200)
    >>> fit.posterior["year"].values[[0, -1]]
    array([1995, 2029])
    """
    return Recommended(long_term_rate, future_shocks).fit(
        data,
        horizon,
        seed,
        draws,
        tail,
        max_age,
        leave_out=leave_out,
        min_age=min_age,
        ordered=ordered,
    )

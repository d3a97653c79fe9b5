"""Whittaker-Henderson graduation as a Gaussian prior on differences."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, number, one_of, whole_number
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._surfaces import (
    evenly_spaced,
    join_surfaces,
    surface_blocks,
    time_dimension,
)
from bayesgrad.experience._tables import Table, dataset
from bayesgrad.graduation import Graduation
from bayesgrad.inference._contamination import mixture
from bayesgrad.inference._likelihoods import DISPERSION
from bayesgrad.inference._posterior import Observed, Posterior
from bayesgrad.inference.gaussian._classical import Criterion
from bayesgrad.inference.gaussian._curve import CurveModel, CurvePrior
from bayesgrad.inference.gaussian._grouped import GroupedModel
from bayesgrad.inference.gaussian._modal import modal_fit
from bayesgrad.inference.gaussian._nodes import linearised
from bayesgrad.inference.gaussian._posterior import Inference, pointwise, sample
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._base import Estimates, Model
from bayesgrad.models._joined_years import determined
from bayesgrad.models._scale import at_first_ages, counts_of, q_of, resolvable
from bayesgrad.models._young_ages import young_age_profile, young_age_shapes
from bayesgrad.models.whittaker._point_estimates import (
    Weights,
    curve_estimates,
    least_squares,
    penalised,
    rates_alone,
)
from bayesgrad.models.whittaker._surface import ANCHOR_SD, OUTLIER_SHARE, TwoWay
from bayesgrad.priors import Exponential, LogNormal, _ScalePrior
from bayesgrad.results._deviations import actual_over_expected, expected_deaths
from bayesgrad.results._writer import Settings
from bayesgrad.tails._base import Tail

# By order, the sd of a difference: its prior median in the plain model, and in the adaptive one
# its prior mean at adult ages. The extra sd of young ages has a mean six times that.
_PLAIN_SD = {1: 0.1, 2: 0.01, 3: 0.002, 4: 0.0005}
_ADULT_SD = {1: 0.1, 2: 0.004, 3: 0.0006, 4: 0.0001}
_YOUNG_FACTOR = 6
_DISPERSION = Exponential(0.05)


def _pair(name: str, value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise DataError(f"{name} must be a pair, for age and for time, not {value!r}")
    return value


@dataclass(frozen=True, repr=False)
class Whittaker(Model):
    """Δ^order η ~ N(0, 1 / smoothing), where η is logit q or log μ.

    Deaths are binomial on initial exposure and Poisson on central exposure.

    Parameters
    ----------
    order : {1, 2, 3, 4}, or a pair of them
        Which differences are penalised. Great smoothing leaves a polynomial of one degree less.
        A pair smooths a surface: over age, and over years or durations.
    smoothing : float or pair, optional
        Fixes the smoothing (of adult ages, if ``adaptive``). By default ``fit`` integrates it
        out and ``estimate`` chooses it. In a pair, either may be None.
    adaptive : bool
        Smooth young ages less, and give infancy, childhood and the young-adult hump terms of
        their own.
    robust : bool
        Allow for overdispersion and for outlying ages, which the result names.
    overdispersion : bool
        Allow for overdispersion alone, and discount nothing.
    along : str, optional
        A surface's second dimension, if the data have several that could be.

    Examples
    --------
    >>> fit = bg.Whittaker(adaptive=True, robust=True).fit(bg.datasets.cnsf(), seed=1)
    >>> fit.outliers().index.tolist()
    [12, 72, 85, 86]
    """

    order: Any = 2
    smoothing: Any = None
    adaptive: bool = False
    robust: bool = False
    overdispersion: bool = field(default=False, kw_only=True)
    along: str | None = field(default=None, kw_only=True)
    _takes_groups = True

    def __post_init__(self) -> None:
        self._settle_flags("adaptive", "robust", "overdispersion")
        order, smoothing = self.order, self.smoothing
        if isinstance(order, list | tuple):
            order = tuple(whole_number("order", each, 1, 4) for each in _pair("order", order))
            if smoothing is not None:
                smoothing = tuple(
                    None if h in (None, "learn") else number("smoothing", h, 1e-12, 1e300)
                    for h in _pair("smoothing", smoothing)
                )
        elif self.along is not None or isinstance(smoothing, list | tuple):
            raise DataError("a surface needs an order for each direction; add order=(2, 2)")
        else:
            order = whole_number("order", order, 1, 4)
            smoothing = None if smoothing is None else number("smoothing", smoothing, 0, 1e300)
        object.__setattr__(self, "order", order)
        object.__setattr__(self, "smoothing", smoothing)

    @property
    def _overdispersed(self) -> bool:
        return self.robust or self.overdispersion

    @property
    def _two_way(self) -> TwoWay | None:
        if isinstance(self.order, int):
            return None
        smoothing = self.smoothing or (None, None)
        return TwoWay(self.order, smoothing, self.adaptive, self.robust, self._overdispersed)

    @property
    def _fewest_ages(self) -> int:
        return int(np.ravel(self.order)[0]) + 2

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        return {k: v for k, v in options.items() if v or k not in ("overdispersion", "along")}

    def fit(
        self,
        data: Experience,
        seed: int | np.random.Generator | None = None,
        draws: int = 4000,
        tail: Tail | None = None,
        max_age: int = 150,
        *,
        inference: str = "auto",
    ) -> Graduation:
        """Draw from the posterior of q; see ``Model.fit``. A surface fills any missing years."""
        if self._two_way and inference == "nuts":
            raise DataError("a surface is too large for NUTS; leave out inference")
        return super().fit(data, seed, draws, tail, max_age, inference=inference)

    def _along(self, data: Experience) -> Hashable:
        return time_dimension(dataset(data)["deaths"].dims, self.along)

    def _second_dimension(self, data: Experience) -> Hashable | None:
        return self._along(data) if self._two_way else None

    def _blocks(self, data: Experience) -> list[Block]:
        if self._two_way is None:
            return super()._blocks(data)
        return surface_blocks(data, self._along(data), self._fewest_ages, self.order[1] + 1)

    def _scale_priors(self) -> dict[str, _ScalePrior]:
        """Return the prior of each scale that is learned, under the name of its smoothing."""
        priors: dict[str, _ScalePrior] = {}
        adult = _ADULT_SD[self.order]
        if self.smoothing is None:
            plain = LogNormal(_PLAIN_SD[self.order], 2.0)
            priors["smoothing"] = Exponential(adult) if self.adaptive else plain
        if self.adaptive:
            priors["young_smoothing"] = Exponential(_YOUNG_FACTOR * adult)
        if self._overdispersed:
            priors[DISPERSION] = _DISPERSION
        return priors

    def _priors(self) -> list[str]:
        if self._two_way:
            return self._two_way.prior_lines()
        young = " + w(x)/young_smoothing" * self.adaptive
        lines = [
            f"logit q or log mu = f{' + infancy + childhood + young-adult hump' * self.adaptive}",
            f"difference {self.order} of f ~ Normal(0, variance 1/smoothing{young})",
            f"f at {self.order} evenly spaced age(s) x ~ Normal(-10 + 0.09 x, sd {ANCHOR_SD:g})",
        ]
        for name, prior in self._scale_priors().items():
            lines.append(f"{name if name == DISPERSION else f'1/sqrt({name})'} ~ {prior}")
        if self.robust:
            lines.append(f"each age but 0 is an outlier with probability {OUTLIER_SHARE:g}")
        return lines

    def _curve_model(self, table: Table) -> CurveModel:
        age, order = table.age.astype(float), self.order
        precision = np.zeros_like(age)
        precision[np.linspace(0, age.size - 1, order + 2)[1:-1].round().astype(int)] = ANCHOR_SD**-2
        offset: Floats = np.zeros_like(age)
        shapes: Floats = np.zeros((0, age.size))
        profiles: dict[str, Floats] = {"smoothing": np.ones(age.size - order)}
        if self.adaptive:
            offset, shapes = young_age_shapes(age)
            profiles["young_smoothing"] = young_age_profile(age[order:] - order / 2)
        fixed = {}
        if self.smoothing == 0:
            raise DataError(
                "smoothing=0 leaves the curve without a prior; give a positive value, or use "
                "Whittaker(smoothing=0).estimate for the crude rates"
            )
        if self.smoothing is not None:
            fixed["smoothing"] = (
                resolvable(self.smoothing, (table.deaths.sum() + 1) / age.size, order) ** -0.5
            )
        chance = OUTLIER_SHARE * self.robust
        share = chance * ((table.exposure > 0) & (age > 0)) if self._overdispersed else None
        prior = CurvePrior(order, -10 + 0.09 * age, precision, offset, shapes)
        infancy = age == 0 if self.adaptive and age[0] == 0 else None
        learned = self._scale_priors()
        if table.pool is None:
            return CurveModel(counts_of(table), prior, profiles, learned, fixed, share, infancy)
        on = table.exposure > 0
        # A group is too much of the data to discount, so only single ages may be outliers.
        share = None if share is None else (share * (table.pool.diagonal() == 1))[on]
        infancy = infancy[on] if infancy is not None and table.pool[0, 0] == 1 else None
        grouped = GroupedModel(
            counts_of(table, on), prior, profiles, learned, fixed, share, infancy,
            pool=table.pool[on], pilot=prior.anchor_mean + offset,
        )  # fmt: skip
        return linearised(grouped)

    def _log_density(self, age: Table, eta: Floats, parameters: dict[str, float]) -> Floats:
        counts, infant = counts_of(age), age.age[0] == 0
        if not self._overdispersed or (infant and self.adaptive):
            return counts.log_density(eta)
        ordinary = counts.overdispersed_log_density(eta, np.array([parameters[DISPERSION] ** -2]))
        share = np.array([OUTLIER_SHARE * (self.robust and not infant)])
        return mixture(counts, ordinary, eta, share)[0]

    def _parameters(self, scales: dict[str, Floats]) -> dict[str, Floats]:
        """Return the scales as users know them: a smoothing is 1 / sd²."""
        named = {name: sd if name == DISPERSION else sd**-2.0 for name, sd in scales.items()}
        if self.smoothing is not None and np.allclose(named["smoothing"], self.smoothing):
            named["smoothing"] = np.full_like(named["smoothing"], self.smoothing)
        return named

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        if self._two_way:
            with determined(block):
                return self._two_way.draw(block, settings.draws, rng)
        (table,) = block.tables
        model = self._curve_model(table)
        drawn = sample(model, settings.draws, settings.inference, rng)

        def observe(_: int, rng: np.random.Generator) -> Observed:
            log_likelihood, replicates, outlier = pointwise(model, drawn, rng)
            return Observed(
                at_first_ages(log_likelihood, table),
                at_first_ages(replicates, table),
                at_first_ages(outlier, table) if self.robust and outlier is not None else None,
            )

        return Posterior(
            q=q_of(drawn.eta, table)[:, None],
            observe=observe,
            parameters=self._parameters(drawn.scales),
            verdict=drawn.verdict,
            sample_stats=drawn.sample_stats,
        )

    def estimate(
        self,
        data: Experience | LifeTable,
        *,
        criterion: Criterion = "reml",
        weights: Weights | None = None,
    ) -> xr.Dataset:
        """Return the classical graduation, which minimises fit + smoothing Σ (Δ^order)².

        With ``adaptive`` or ``robust``, or on groups of ages, it is the posterior mode at the most
        probable scales. A ``LifeTable``, which has no exposure, is smoothed by least squares on
        logit q with equal weights. A surface's ``smoothing`` has a value for each ``direction``.

        Parameters
        ----------
        data : Experience or LifeTable
        criterion : {"reml", "gcv"}
            How the smoothing is chosen, unless the model fixes it.
        weights : {"exposure", "normalized", "inverse_variance"}, optional
            By default the fit term is the deviance. Given weights, it is Whittaker's own
            Σ w (q - u)² on the crude rates u, with w = n, n / mean(n) or n / (u (1 - u)).

        Returns
        -------
        Dataset
            ``q``, ``smoothing``, ``degrees_of_freedom``; and ``log_mu`` or ``logit_q`` with its
            standard error ``se``, given the smoothing. With ``weights``, ``se`` is that of q.

        Examples
        --------
        >>> result = bg.Whittaker().estimate(bg.datasets.cnsf())
        >>> round(float(result["smoothing"]), 2)
        3.72
        """
        one_of("criterion", criterion, ["reml", "gcv"])
        one_of("weights", weights, [None, "exposure", "normalized", "inverse_variance"])
        if criterion == "gcv" and self.smoothing is not None:
            raise DataError(
                "the smoothing is fixed, so GCV has nothing to choose; drop one of them"
            )
        plain = not (self.adaptive or self._overdispersed or self._two_way)
        if not plain and (weights or criterion == "gcv"):
            raise DataError(
                "GCV and weights belong to the plain model of one table; drop them, or the "
                "model's other options"
            )
        if self._two_way:
            return self._estimate_surfaces(self._two_way, data)
        if isinstance(data, LifeTable):
            if not plain or weights:
                raise DataError(
                    "adaptive, robust and weights need an exposure, which a table of rates lacks; "
                    "drop them"
                )
            return self._estimate_rates(
                data, lambda table: rates_alone(table, self.order, self.smoothing, criterion)
            )
        tables = self._tables(data)
        if (weights or criterion == "gcv") and any(table.pool is not None for table in tables):
            raise DataError("GCV and weights need single years of age; drop them")
        with one_thread():
            found = [self._estimate(table, criterion, weights) for table in tables]
        return self._collect(data, tables, found)

    def _estimate_surfaces(self, model: TwoWay, data: Any) -> xr.Dataset:
        along, parts = self._along(data), []
        data = evenly_spaced(data, along)
        with one_thread():
            for surface in self._blocks(data):
                with determined(surface):
                    parts.append(model.estimate(surface))
        return join_surfaces(parts, data, along).assign_attrs(
            model=self._call(), exposure_kind=data.kind
        )

    def _estimate(self, table: Table, criterion: Criterion, weights: Weights | None) -> Estimates:
        if weights:
            return least_squares(table, self.order, self.smoothing, criterion, weights)
        if not (self.adaptive or self._overdispersed) and table.pool is None:
            return penalised(table, self.order, self.smoothing, criterion)
        fit, scales, outlying = modal_fit(self._curve_model(table))
        found = curve_estimates(fit, table)
        found |= {name: float(value[0]) for name, value in self._parameters(scales).items()}
        if self.robust:
            q, outlying = q_of(fit.eta, table), at_first_ages(outlying, table)
            expected = expected_deaths(q, table.exposure, table.age, table.kind, table.pool)
            found["outlier"] = outlying.astype(float)
            for name, ratio in actual_over_expected(table.deaths, expected, outlying).items():
                found[f"actual_over_expected_{name}"] = ratio
        return found


RECOMMENDED = Whittaker(adaptive=True, robust=True)


def graduate(
    data: Experience,
    seed: int | np.random.Generator | None = None,
    draws: int = 4000,
    tail: Tail | None = None,
    max_age: int = 150,
    *,
    inference: Inference = "auto",
) -> Graduation:
    """Fit the recommended model, ``Whittaker(adaptive=True, robust=True)``.

    The arguments are those of ``Whittaker.fit``.

    Examples
    --------
    >>> fit = bg.graduate(bg.datasets.cnsf(), seed=1)
    >>> round(float(fit.table().loc[65, "q"]), 3)
    0.015
    """
    return RECOMMENDED.fit(data, seed, draws, tail, max_age, inference=inference)

"""Whittaker-Henderson graduation as a Gaussian prior on differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesgrad._assembly import Body, Settings
from bayesgrad._errors import DataError, number, one_of, whole_number
from bayesgrad._typing import Floats
from bayesgrad.actuarial._life_table import LifeTable
from bayesgrad.checks._deviations import actual_over_expected, expected_deaths
from bayesgrad.experience._cells import Cell
from bayesgrad.experience._experience import Experience
from bayesgrad.graduation import Graduation
from bayesgrad.inference._classical import Criterion
from bayesgrad.inference._contamination import mixture
from bayesgrad.inference._curve import DISPERSION, CurveModel, CurvePrior
from bayesgrad.inference._grouped import GroupedModel
from bayesgrad.inference._modal import modal_fit
from bayesgrad.inference._nodes import linearised
from bayesgrad.inference._posterior import Inference, pointwise, sample
from bayesgrad.inference._priors import Exponential, LogNormal, Prior
from bayesgrad.inference._runtime import one_thread
from bayesgrad.models._base import Estimates, Model
from bayesgrad.models._point_estimates import (
    Weights,
    curve_estimates,
    least_squares,
    penalised,
    rates_alone,
)
from bayesgrad.models._scale import at_first_ages, counts_of, q_of, resolvable
from bayesgrad.models._young_ages import young_age_profile, young_age_shapes
from bayesgrad.tails._base import Tail

# By order, the sd of a difference: its prior median in the plain model, and in the adaptive one
# its prior mean at adult ages. The extra sd of young ages has a mean six times that.
_PLAIN_SD = {1: 0.1, 2: 0.01, 3: 0.002, 4: 0.0005}
_ADULT_SD = {1: 0.1, 2: 0.004, 3: 0.0006, 4: 0.0001}
_YOUNG_FACTOR = 6
_ANCHOR_SD = 4.0
_DISPERSION = Exponential(0.05)
_OUTLIER_SHARE = 0.01


@dataclass(frozen=True, repr=False)
class Whittaker(Model):
    """Δ^order η ~ N(0, 1 / smoothing), where η is logit q or log μ.

    Deaths are binomial on initial exposure and Poisson on central exposure.

    Parameters
    ----------
    order : {1, 2, 3, 4}
        Which differences are penalised. Great smoothing leaves a polynomial of one degree less.
    smoothing : float, optional
        Fixes the smoothing (of adult ages, if ``adaptive``). By default ``fit`` integrates it
        out and ``estimate`` chooses it.
    adaptive : bool
        Smooth young ages less, and give infancy, childhood and the young-adult hump terms of
        their own.
    robust : bool
        Allow for overdispersion and for outlying ages, which the result names.

    Examples
    --------
    >>> fit = bg.Whittaker(adaptive=True, robust=True).fit(bg.datasets.cnsf(), seed=1)
    >>> fit.outliers().index.tolist()
    [12, 72, 85, 86]
    """

    order: int = 2
    smoothing: float | None = None
    adaptive: bool = False
    robust: bool = False
    _takes_groups = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", whole_number("order", self.order, 1, 4))
        self._settle_flags("adaptive", "robust")
        if self.smoothing is not None:
            object.__setattr__(self, "smoothing", number("smoothing", self.smoothing, 0, 1e300))

    @property
    def _fewest_ages(self) -> int:
        return self.order + 2

    def _scale_priors(self) -> dict[str, Prior]:
        """Return the prior of each scale that is learned, under the name of its smoothing."""
        priors: dict[str, Prior] = {}
        adult = _ADULT_SD[self.order]
        if self.smoothing is None:
            plain = LogNormal(_PLAIN_SD[self.order], 2.0)
            priors["smoothing"] = Exponential(adult) if self.adaptive else plain
        if self.adaptive:
            priors["young_smoothing"] = Exponential(_YOUNG_FACTOR * adult)
        if self.robust:
            priors[DISPERSION] = _DISPERSION
        return priors

    def _priors(self) -> list[str]:
        young = " + w(x)/young_smoothing" * self.adaptive
        lines = [
            f"logit q or log mu = f{' + infancy + childhood + young-adult hump' * self.adaptive}",
            f"difference {self.order} of f ~ Normal(0, variance 1/smoothing{young})",
            f"f at {self.order} evenly spaced age(s) x ~ Normal(-10 + 0.09 x, sd {_ANCHOR_SD:g})",
        ]
        for name, prior in self._scale_priors().items():
            lines.append(f"{name if name == DISPERSION else f'1/sqrt({name})'} ~ {prior}")
        if self.robust:
            lines.append(f"each age but 0 is an outlier with probability {_OUTLIER_SHARE:g}")
        return lines

    def _curve_model(self, cell: Cell) -> CurveModel:
        age, order = cell.age.astype(float), self.order
        precision = np.zeros_like(age)
        precision[np.linspace(0, age.size - 1, order + 2)[1:-1].round().astype(int)] = (
            _ANCHOR_SD**-2
        )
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
                resolvable(self.smoothing, (cell.deaths.sum() + 1) / age.size, order) ** -0.5
            )
        share = _OUTLIER_SHARE * ((cell.exposure > 0) & (age > 0)) if self.robust else None
        prior = CurvePrior(order, -10 + 0.09 * age, precision, offset, shapes)
        infancy = age == 0 if self.adaptive and age[0] == 0 else None
        learned = self._scale_priors()
        if cell.pool is None:
            return CurveModel(counts_of(cell), prior, profiles, learned, fixed, share, infancy)
        on = cell.exposure > 0
        # A group is too much of the data to discount, so only single ages may be outliers.
        share = None if share is None else (share * (cell.pool.diagonal() == 1))[on]
        infancy = infancy[on] if infancy is not None and cell.pool[0, 0] == 1 else None
        grouped = GroupedModel(
            counts_of(cell, on), prior, profiles, learned, fixed, share, infancy,
            pool=cell.pool[on], pilot=prior.anchor_mean + offset,
        )  # fmt: skip
        return linearised(grouped)

    def _log_density(self, age: Cell, eta: Floats, parameters: dict[str, float]) -> Floats:
        counts, infant = counts_of(age), age.age[0] == 0
        if not self.robust or (infant and self.adaptive):
            return counts.log_density(eta)
        ordinary = counts.overdispersed_log_density(eta, np.array([parameters[DISPERSION] ** -2]))
        return mixture(counts, ordinary, eta, np.array([_OUTLIER_SHARE * (not infant)]))[0]

    def _parameters(self, scales: dict[str, Floats]) -> dict[str, Floats]:
        """Return the scales as users know them: a smoothing is 1 / sd²."""
        named = {name: sd if name == DISPERSION else sd**-2.0 for name, sd in scales.items()}
        if self.smoothing is not None and np.allclose(named["smoothing"], self.smoothing):
            named["smoothing"] = np.full_like(named["smoothing"], self.smoothing)
        return named

    def _sample(self, cell: Cell, settings: Settings, rng: np.random.Generator) -> Body:
        model = self._curve_model(cell)
        drawn = sample(model, settings.draws, settings.inference, rng)
        log_likelihood, replicates, outlier = pointwise(model, drawn, rng)
        log_likelihood, replicates = (
            at_first_ages(log_likelihood, cell),
            at_first_ages(replicates, cell),
        )
        return Body(
            q=q_of(drawn.eta, cell),
            parameters=self._parameters(drawn.scales),
            log_likelihood=log_likelihood,
            replicates=replicates,
            outlier=None if outlier is None else at_first_ages(outlier, cell),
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
        logit q with equal weights.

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
        if (self.adaptive or self.robust) and (weights or criterion == "gcv"):
            raise DataError("GCV and weights belong to the plain model; drop adaptive and robust")
        if isinstance(data, LifeTable):
            if self.adaptive or self.robust or weights:
                raise DataError(
                    "adaptive, robust and weights need an exposure, which a table of rates lacks; "
                    "drop them"
                )
            return self._estimate_rates(
                data, lambda cell: rates_alone(cell, self.order, self.smoothing, criterion)
            )
        tables = self._cells(data)
        if (weights or criterion == "gcv") and any(cell.pool is not None for cell in tables):
            raise DataError("GCV and weights need single years of age; drop them")
        with one_thread():
            found = [self._estimate(cell, criterion, weights) for cell in tables]
        return self._collect(data, tables, found)

    def _estimate(self, cell: Cell, criterion: Criterion, weights: Weights | None) -> Estimates:
        if weights:
            return least_squares(cell, self.order, self.smoothing, criterion, weights)
        if not (self.adaptive or self.robust) and cell.pool is None:
            return penalised(cell, self.order, self.smoothing, criterion)
        fit, scales, outlying = modal_fit(self._curve_model(cell))
        found = curve_estimates(fit, cell)
        found |= {name: float(value[0]) for name, value in self._parameters(scales).items()}
        if self.robust:
            q, outlying = q_of(fit.eta, cell), at_first_ages(outlying, cell)
            expected = expected_deaths(q, cell.exposure, cell.age, cell.kind, cell.pool)
            found["outlier"] = outlying.astype(float)
            for name, ratio in actual_over_expected(cell.deaths, expected, outlying).items():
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

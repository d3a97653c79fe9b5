"""Whittaker-Henderson graduation as a Gaussian prior on differences."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, number, one_of, whole_number
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._surfaces import join_surfaces, surface_blocks, time_dimension
from bayesgrad.experience._tables import Table, dataset
from bayesgrad.graduation import Graduation
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.gaussian.laplace._classical import Criterion, resolvable
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._base import Estimates
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models._given_weights import GivenWeights, labelled_weights
from bayesgrad.models._joined_years import determined
from bayesgrad.models._rate_scales import Reference, rate_scale
from bayesgrad.models._standards import AboutStandard, Standard, check_either_standard
from bayesgrad.models._young_ages import young_age_profile, young_age_shapes, young_age_terms
from bayesgrad.models.whittaker import _point_estimates
from bayesgrad.models.whittaker._point_estimates import Weights
from bayesgrad.models.whittaker._scales import (
    DEPARTURE_SD,
    ROUGHNESS,
    TIME_ROUGHNESS,
    YOUNG_ROUGHNESS,
    as_smoothing,
    surface_priors,
    table_priors,
)
from bayesgrad.priors import Normal
from bayesgrad.results._ordering import Order
from bayesgrad.results._writer import Settings
from bayesgrad.tails._base import Tail
from bayesgrad.terms import (
    Additive,
    Block,
    Deaths,
    Intercept,
    Offset,
    RandomWalk,
    Scale,
    Shapes,
    Term,
)
from bayesgrad.terms._human import HumanShape
from bayesgrad.terms._processes import Departure, Reverting
from bayesgrad.terms._surface import Surface

OUTLIER_SHARE = 0.01
_LINE = -10, 0.09
"""The intercept and slope of the line to which the curve is loosely anchored."""
_USUAL_DEPARTURE = 0.05
"""The sd of the level of a departure from the learned prior, at its median roughness."""
_LEVEL = Normal(0, 0.4)
_REVERTING_YEARS = 15.0
_THIN_SD = 0.7
_THIN = Note(
    "thin",
    f"Some cells have so few deaths near them that the sd of the log rate passes {_THIN_SD}. The "
    "normal approximation makes their upper bands too high, and their lower bands not low enough.",
)


def _pair(name: str, value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise DataError(f"{name} must be a pair, for age and for time, not {value!r}")
    return value


@dataclass(frozen=True, repr=False)
class Whittaker(AboutStandard):
    """Whittaker-Henderson graduation, with uncertainty and with the smoothing set by the data.

    The prior is Δ^order η ~ N(0, 1 / smoothing), where η is logit q or log μ.
    Deaths are binomial on initial exposure and Poisson on central exposure.

    Parameters
    ----------
    order : {1, 2, 3, 4}, or a pair of them
        Which differences are penalised. Great smoothing leaves a polynomial of one degree less.
        A pair smooths a surface: over age, and over years or durations.
    smoothing : float or pair, optional
        Fixes the smoothing (of adult ages, if ``adaptive``). By default ``fit`` averages over
        its plausible values and ``estimate`` chooses one. In a pair, either may be None.
    adaptive : bool
        Smooth young ages less, and give infancy, childhood and the young-adult hump terms of
        their own.
    robust : bool
        Allow for overdispersion, and down-weight outlying ages. ``outliers()`` lists them.
    overdispersion : bool
        Allow for overdispersion alone, and down-weight nothing.
    along : str, optional
        A surface's second dimension, if the data have several that could be.
    standard : "human" or LifeTable, optional
        Graduate by reference to this standard, smoothing the departure from it. ``"human"`` is a
        shape learned from real tables, which enough data overrule. With a table, the rates follow
        it where the data are thin, and blend into it beyond the data.
    priors : mapping, optional
        Priors from ``bg.priors`` in place of those that the printed model shows. Each
        ``roughness`` is the sd of a difference, which is 1 / √smoothing.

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
    standard: Standard = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_either_standard(self.standard)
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
        super().__post_init__()

    @property
    def _is_surface(self) -> bool:
        return isinstance(self.order, tuple)

    @property
    def _fixed_smoothing(self) -> dict[str, float]:
        """Each smoothing that was given, under the name of its scale."""
        given = self.smoothing if self._is_surface else [self.smoothing]
        pairs = zip((ROUGHNESS, TIME_ROUGHNESS), given or (), strict=False)
        return {name: smoothing for name, smoothing in pairs if smoothing is not None}

    @property
    def _fewest_ages(self) -> int:
        return int(np.ravel(self.order)[0]) + 2

    @property
    def _extrapolates(self) -> bool:  # type: ignore[override]
        return isinstance(self.standard, LifeTable)

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        optional = ("overdispersion", "along", "standard")
        return {name: value for name, value in options.items() if value or name not in optional}

    def _default_priors(self) -> dict[str, Prior]:
        if self._is_surface:
            priors = surface_priors(*self.order)
        else:
            priors = table_priors(self.order, self.adaptive, self.standard)
        used = {YOUNG_ROUGHNESS: self.adaptive, DISPERSION: self.robust or self.overdispersion}
        used |= dict.fromkeys(self._fixed_smoothing, False)
        return {name: prior for name, prior in priors.items() if used.get(name, True)}

    def _roughness(self, name: str, order: int, block: Block) -> Scale:
        """Return the sd of a difference: its prior, or the value that the smoothing gives it."""
        if name in self.priors:
            return self.scale(name)
        smoothing = self._fixed_smoothing[name]
        if not block.exposure.any():
            return Scale(name, smoothing**-0.5 if smoothing else np.inf)
        if not smoothing:
            raise DataError(
                "smoothing=0 leaves the curve without a prior; give a positive value, or use "
                "Whittaker(smoothing=0).estimate for the crude rates"
            )
        mean_deaths = (block.deaths.sum() + 1) / block.deaths.size
        return Scale(name, resolvable(smoothing, mean_deaths, order) ** -0.5)

    def _expected_terms(self) -> list[Term]:
        """Return the shape that is expected, of which the first term is a known curve."""
        if self.standard is None:
            return young_age_terms() if self.adaptive else []
        if not isinstance(self.standard, LifeTable):
            return [HumanShape(shapes=not self._is_surface)]
        terms = [Offset(self.standard), Intercept("level", _LEVEL)]
        if self.adaptive:
            meaning = "the departure of infancy, childhood and the young-adult hump"
            young = self.scale(YOUNG_ROUGHNESS)
            terms.append(Shapes("young_ages", young, lambda x: 8 * young_age_shapes(x), meaning))
        return terms

    def specify(self, block: Block) -> Additive:
        """Return the smooth curve or surface, and the terms of any shape that is expected."""
        order, *time_order = np.ravel(self.order).tolist()
        expected = self._expected_terms()
        sd = self._roughness(ROUGHNESS, order, block)
        options: dict[str, Any] = {"line": _LINE if self.standard is None else (0.0, 0.0)}
        if self.adaptive:
            options |= {"extra_sd": self.scale(YOUNG_ROUGHNESS), "extra_share": young_age_profile}
        if self._is_surface:
            time_sd = self._roughness(TIME_ROUGHNESS, time_order[0], block)
            smooth = Surface("f", sd, order, time_sd=time_sd, time_order=time_order[0], **options)
            # A surface has years enough to learn its own shape, and takes only the known curve.
            terms = [smooth, *expected[:1]]
        elif self.standard is None:
            terms = [RandomWalk("f", sd, order, **options), *expected]
        elif isinstance(self.standard, LifeTable):
            terms = [Reverting("f", sd, order, _REVERTING_YEARS), *expected]
        else:
            reach = round(_USUAL_DEPARTURE / DEPARTURE_SD[order])
            terms = [Departure("f", sd, order, line_sd=reach, **options), *expected]
        deaths = Deaths(
            block,
            dispersion=self.priors.get(DISPERSION),
            outliers=OUTLIER_SHARE if self.robust else 0.0,
            exact_infancy=self.adaptive and not self._is_surface,
        )
        return Additive(*terms, observed=deaths)

    def _second_dimension(self, data: Experience) -> Hashable | None:
        if not self._is_surface:
            return None
        return time_dimension(dataset(data)["deaths"].dims, self.along)

    def _blocks(self, data: Experience) -> list[Block]:
        if (along := self._second_dimension(data)) is None:
            return super()._blocks(data)
        return surface_blocks(data, along, self._fewest_ages, self.order[1] + 1)

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        if not self._is_surface:
            return super()._sample(block, settings, rng)
        if settings.inference in ("nuts", "pymc"):
            raise DataError("a surface is too large for NUTS; leave out inference")
        with determined(block):
            posterior = super()._sample(block, settings, rng)
        sd = Deaths(block).curve_of_q(posterior.q[:200]).std(axis=0)
        thin = (sd[block.exposure > 0] > _THIN_SD).any()
        return replace(posterior, notes=(_THIN,)) if thin else posterior

    def _posterior(
        self, model: Additive, variables: Mapping[str, Floats], verdict: Verdict
    ) -> Posterior:
        posterior = super()._posterior(model, variables, verdict)
        parameters = as_smoothing(posterior.parameters, self._fixed_smoothing)
        if not self._is_surface:
            return replace(posterior, parameters=parameters, dims={})
        coords: Any = {"direction": np.array(["age", *map(str, model.block.joined)])}
        dims: Any = {"smoothing": ("direction",)}
        return replace(posterior, parameters=parameters, dims=dims, coords=coords)

    def estimate(
        self,
        data: Experience | LifeTable,
        *,
        criterion: Criterion = "reml",
        weights: Weights | GivenWeights | None = None,
        reference: Reference | None = None,
    ) -> xr.Dataset:
        """Return the classical graduation, which minimises fit + smoothing Σ (Δ^order)².

        The fit term is the deviance, unless ``weights`` are given. With ``adaptive``, ``robust``
        or ``standard``, or on age groups, the result is the posterior mode at the most probable
        smoothing. A surface's ``smoothing`` has a value for each ``direction``.

        Parameters
        ----------
        data : Experience or LifeTable
            A ``LifeTable`` has no exposure, so by default it is smoothed by least squares on
            logit q with equal weights.
        criterion : {"reml", "gcv"}
            How the smoothing is chosen, unless the model fixes it.
        weights : str or numbers by age, optional
            Use Whittaker's own fit term, Σ w (q - u)² on the crude rates u. With n lives exposed,
            w is 1 for ``"equal"``, n for ``"exposure"``, n / mean(n) for ``"normalized"``,
            n / (u (1 - u)) for ``"inverse_variance"``, and n / (q (1 - q)) for
            ``"inverse_variance_graduated"``. Numbers are a list, or a dict, Series or DataArray
            by age.
        reference : {"ratio", "lidstone"}, optional
            With ``weights`` and a standard table s, what is smoothed: u / s, which is the
            default, or Lidstone's log((1 - s) / (1 - u)).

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
        one_of("reference", reference, [None, "ratio", "lidstone"])
        if criterion == "gcv" and self.smoothing is not None:
            raise DataError(
                "the smoothing is fixed, so GCV has nothing to choose; drop one of them"
            )
        if reference and (weights is None or not isinstance(self.standard, LifeTable)):
            raise DataError(
                "reference belongs to least squares about a standard table; give the model "
                'standard=table, and give estimate weights, such as weights="exposure"'
            )
        if weights is not None:
            return self._estimate_by_least_squares(data, criterion, weights, reference)
        plain = self.standard is None and not (self.adaptive or DISPERSION in self.priors)
        if criterion == "gcv" and (self._is_surface or not plain):
            raise DataError(
                "GCV belongs to the plain model of one table; drop it, or the model's other options"
            )
        if self._is_surface:
            return self._estimate_surfaces(data, plain)
        options = self.order, self.smoothing, criterion
        if isinstance(data, LifeTable):
            if not plain:
                raise DataError(
                    "adaptive, robust and standard need an exposure, which a table of rates "
                    'lacks; drop them, or to keep a standard table add weights="equal"'
                )
            return self._estimate_rates(data, lambda x: _point_estimates.rates_alone(x, *options))
        tables = self._tables(data)
        if criterion == "gcv" and any(table.pool is not None for table in tables):
            raise DataError("GCV needs single years of age; drop it")

        def estimate(table: Table) -> Estimates:
            if plain and table.pool is None:
                return _point_estimates.penalised(table, *options)
            return _point_estimates.modal(self.specify(Block((table,))), self._fixed_smoothing)

        with one_thread():
            return self._collect(data, tables, list(map(estimate, tables)))

    def _estimate_by_least_squares(
        self,
        data: Experience | LifeTable,
        criterion: Criterion,
        weights: Any,
        reference: Reference | None,
    ) -> xr.Dataset:
        standard = self.standard
        has_extras = self.adaptive or DISPERSION in self.priors
        if self._is_surface or has_extras or isinstance(standard, str):
            raise DataError(
                "weights belong to the plain model of one table, with or without a standard "
                "table; drop them, or the model's other options"
            )
        if not isinstance(weights, str):
            weights = labelled_weights(weights, data)
        else:
            one_of("weights", weights, get_args(Weights))
            if isinstance(data, LifeTable) and weights != "equal":
                raise DataError(
                    f"weights={weights!r} need an exposure, which a table of rates lacks; give "
                    'the weights as numbers, or use "equal"'
                )

        def estimate(table: Table) -> Estimates:
            if table.pool is not None:
                raise DataError("weights need single years of age; drop them")
            scale = rate_scale(table, "raw", standard, reference)
            options = self.order, self.smoothing, criterion
            return _point_estimates.least_squares(table, *options, weights, scale)

        if isinstance(data, LifeTable):
            return self._estimate_rates(data, estimate)
        tables = self._tables(data)
        with one_thread():
            return self._collect(data, tables, list(map(estimate, tables)))

    def _estimate_surfaces(self, data: Any, plain: bool) -> xr.Dataset:
        data = self._prepared(data)
        surfaces = []
        for block in self._blocks(data):
            with one_thread(), determined(block):
                model = self.specify(block)
                surfaces.append(_point_estimates.surface(model, self._fixed_smoothing, plain))
        joined = join_surfaces(surfaces, data, self._second_dimension(data))
        return joined.assign_attrs(model=self._call(), exposure_kind=data.kind)


ADAPTIVE_ROBUST = Whittaker(adaptive=True, robust=True)
RECOMMENDED = Whittaker(adaptive=True, robust=True, standard="human")


def recommended_about(standard: Standard) -> Whittaker:
    """Return the recommended model about another standard, whose default priors are its own."""
    return Whittaker(adaptive=True, robust=True, standard=standard)


def graduate(
    data: Experience,
    seed: int | np.random.Generator | None = None,
    draws: int = 4000,
    tail: Tail | str | None = None,
    max_age: int = 150,
    *,
    inference: Literal["auto", "laplace", "nuts", "pymc"] = "auto",
    standard: Standard = None,
    min_age: int | None = None,
    ordered: Order | None = None,
) -> Graduation:
    """Graduate deaths and exposure with the recommended model, and return the table with its bands.

    The model is ``Whittaker(adaptive=True, robust=True, standard="human")``. Give a ``LifeTable``
    as ``standard`` to graduate by reference to that table instead. The other arguments are
    those of ``Whittaker.fit``.

    Examples
    --------
    >>> fit = bg.graduate(bg.datasets.cnsf(), seed=1)
    >>> round(float(fit.table().loc[65, "q"]), 3)
    0.015
    """
    model = RECOMMENDED if standard is None else recommended_about(standard)
    return model.fit(
        data, seed, draws, tail, max_age, inference=inference, min_age=min_age, ordered=ordered
    )

"""Models whose curve is a formula with a few parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, one_of, warn
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table
from bayesgrad.inference import _nuts
from bayesgrad.inference._importance import Mixture, sample_density
from bayesgrad.inference._maths import from_normal
from bayesgrad.inference._posterior import Posterior
from bayesgrad.inference._stack import quietly
from bayesgrad.inference.deaths import DISPERSION, Deaths
from bayesgrad.inference.parametric._model import (
    Parametric,
    distinct,
    laplace,
    maximum_likelihood,
    posterior_peaks,
)
from bayesgrad.laws._form import Form, Given
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._base import Estimates
from bayesgrad.models._bayesian import Bayesian, Extra
from bayesgrad.models._given_weights import GivenWeights, labelled_weights
from bayesgrad.models.formulas._least_squares import NamedWeights, minimise_squares, weights_of_ages
from bayesgrad.models.formulas._posterior import DISPERSION_PRIOR, carried_on, of_table, required
from bayesgrad.results._writer import Settings

_ACCEPTANCE, _TUNING_STEPS = 0.95, 600
_STARTS = 4


def parametric(form: Form, deaths: Deaths) -> Parametric:
    """Return the posterior of a formula's standard normals, with that of any dispersion last."""

    def curve(u: Floats) -> Floats:
        return deaths.curve_of_q(form.q(form.parameters(u), deaths.block.age))

    reach = form.each("reach")
    return Parametric(deaths, curve, np.append(reach, 8.0) if deaths.dispersion else reach)


def _parameters(form: Form, model: Parametric, u: Floats) -> dict[str, Floats]:
    """Return the parameters by name, with any dispersion last."""
    dispersion = model.dispersion(u)
    return form.named(u) | ({} if dispersion is None else {DISPERSION: dispersion})


def _equal_deaths(table: Table) -> Table:
    """Return the same crude rates, each among the lives of whom 100 would die."""
    deaths = 100.0 * (table.deaths > 0)
    lives = deaths * table.lives / np.where(table.deaths > 0, table.deaths, 1)
    return Table(table.labels, table.age, deaths, lives, "initial")


def _rates(form: Form, parameters: Mapping[str, Floats], age: Ints) -> Floats:
    """Return q (draw, age), or refuse a formula that has no value in some draw."""
    rows = np.column_stack([parameters[name] for name in form.names])
    q = np.concatenate([form.q(x, age) for x in np.array_split(rows, -(-len(rows) // 200))])
    if (undefined := np.isnan(q).any(axis=0)).any():
        raise DataError(
            f"the formula has no value at age {age[undefined][0]} in some draws; correct the "
            "formula or its priors. If that age is above the data, you can instead pass "
            "tail=bg.tails.Human()"
        )
    return q


@dataclass(frozen=True, repr=False)
class Formula(Bayesian, ABC):
    """Maximum likelihood and the posterior of a ``Form``."""

    _extrapolates = True
    _takes_groups = True

    @property
    @abstractmethod
    def _form(self) -> Form:
        """The formula, with its own priors."""

    @abstractmethod
    def _form_for(self, table: Table) -> tuple[Form, int]:
        """Return the formula for one table, and the last age that it can reach."""

    @property
    def _overdispersed(self) -> bool:
        return bool(getattr(self, "overdispersion", False))

    @property
    def _fewest_ages(self) -> int:
        return len(self.priors) + 1

    def _default_priors(self) -> dict[str, Any]:
        priors = {name: x for key, x in self._form.blocks.items() for name in x.names(key)}
        return priors | ({DISPERSION: DISPERSION_PRIOR} if self._overdispersed else {})

    def _with_priors(self, form: Form) -> Form:
        """Return the formula with the user's priors in place of its own."""
        defaults = self._default_priors()
        given = {x: prior for x, prior in self.priors.items() if prior != defaults[x]}
        given.pop(DISPERSION, None)
        if dropped := [name for name in given if name not in form.names]:
            raise DataError(
                f"the data start at too high an age to estimate the term with {listing(dropped)}, "
                "so the law drops that term; leave out its prior, or add younger ages"
            )
        return form.given({x: Given(partial(from_normal, p), str(p)) for x, p in given.items()})

    def _formulas(self) -> list[str]:
        return [self._form.text]

    def _priors(self) -> list[str]:
        blocks = self._with_priors(self._form).blocks
        lines = [f"{listing(block.names(key))} ~ {block}" for key, block in blocks.items()]
        if self._overdispersed:
            lines.append(f"{DISPERSION} ~ {self.priors[DISPERSION]}")
        return [*self._formulas(), *lines]

    def _specify(self, block: Block) -> tuple[Form, Parametric]:
        (table,) = block.tables
        form = self._with_priors(self._form_for(table)[0])
        return form, parametric(form, Deaths(table, dispersion=self.priors.get(DISPERSION)))

    def _log_density(self, age: Table, eta: Floats, parameters: dict[str, float]) -> Floats:
        return Deaths(age).log_likelihood(eta, parameters.get(DISPERSION))

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        form, model = self._specify(block)
        modes = laplace(model)
        stats: dict[str, np.ndarray] = {}
        fallback = ""
        if settings.inference != "nuts":
            u, verdict = sample_density(model.log_density, modes, settings.draws, rng)
            fallback = verdict.problem if settings.inference == "auto" else ""
        if settings.inference == "nuts" or fallback:
            chains = _by_nuts(form, model, modes, settings.draws, rng)
            u, stats = chains.result, chains.sample_stats
            verdict = replace(chains.verdict, fallback=fallback)
        variables = _parameters(form, model, u.clip(-model.reach, model.reach))
        variables["q"] = _rates(form, variables, block.age)[:, None]
        posterior = self._from_draws(block, variables, settings, rng)
        return replace(posterior, verdict=verdict, sample_stats=stats)

    def _sample_prior(self, block: Block, draws: int, rng: np.random.Generator) -> Posterior:
        form, model = self._specify(block)
        parameters = _parameters(form, model, rng.standard_normal((draws, model.reach.size)))
        return of_table(model.deaths, _rates(form, parameters, block.age), parameters)

    def _pymc_model(self, block: Block, extra: Extra | None) -> Any:
        from bayesgrad.models.formulas._pymc import build

        form, model = self._specify(block)
        return build(form, model, laplace(model), extra)

    def _from_draws(
        self,
        block: Block,
        variables: Mapping[str, np.ndarray],
        settings: Settings,
        rng: np.random.Generator,
    ) -> Posterior:
        form, model = self._specify(block)
        q, parameters = variables["q"][:, 0], required(variables, form.names, model.deaths)
        last = min(self._form_for(block.tables[0])[1], settings.max_age) if settings.own_tail else 0
        onward = _rates(form, parameters, np.arange(block.age[-1], max(last, block.age[-1]) + 1))
        # A draw in which all have died stays so, whatever the formula does next.
        ended = np.logical_or.accumulate(np.hstack([q, onward[:, 1:]]) == 1, axis=1)
        onward[:, 1:][ended[:, block.age.size :]] = 1
        posterior = carried_on(of_table(model.deaths, q, parameters), onward, settings)
        return replace(posterior, ends="omega" in form.names and not getattr(self, "_own", None))

    def estimate(
        self,
        data: Experience | LifeTable,
        *,
        method: Literal["likelihood", "least_squares"] = "likelihood",
        scale: Literal["raw", "log"] | None = None,
        weights: NamedWeights | GivenWeights | None = None,
    ) -> xr.Dataset:
        """Return the classical fit, by maximum likelihood or least squares. It uses no priors.

        Parameters
        ----------
        data : Experience or LifeTable
            A ``LifeTable`` has no exposure, so its likelihood counts the same number of deaths
            at every age. That gives each age's relative error about the same weight.
        method : {"likelihood", "least_squares"}
        scale : {"raw", "log"}, optional
            For least squares: whether the errors are those of q, which is the default, or of
            ln m, where m = -ln(1 - q).
        weights : {"equal", "exposure", "inverse_rate", "relative"} or numbers by age, optional
            For least squares: the weight of each squared error. It is 1 (the default), the
            exposure, 1 / u or 1 / u², where u is the crude q.

        Returns
        -------
        Dataset
            ``q`` and each parameter. Maximum likelihood on deaths and exposure adds standard
            errors such as ``B_se``, with ``log_likelihood``, ``aic`` and ``bic``; a parameter at
            the edge of its range has no standard error. Least squares adds ``squares``, the
            weighted sum that was minimised.

        Raises
        ------
        DataError
            If the search does not converge.

        Examples
        --------
        >>> data = bg.datasets.cnsf().sel(age=slice(30, 80))
        >>> result = bg.Law("gompertz").estimate(data, method="least_squares", scale="log")
        >>> round(float(result["C"]), 4)
        1.0764
        """
        one_of("method", method, ["likelihood", "least_squares"])
        estimate: Callable[[Table], Estimates]
        estimate = self._of_rates if isinstance(data, LifeTable) else self._estimate
        if method == "least_squares":
            estimate = self._least_squares(data, "raw" if scale is None else scale, weights)
        elif scale is not None or weights is not None:
            raise DataError(
                'scale and weights belong to least squares; add method="least_squares", or leave '
                "them out"
            )
        if isinstance(data, LifeTable):
            return self._estimate_rates(data, estimate)
        tables = self._tables(data)
        with one_thread():
            return self._collect(data, tables, list(map(estimate, tables)))

    def _least_squares(
        self, data: Experience | LifeTable, scale: str, weights: Any
    ) -> Callable[[Table], Estimates]:
        """Check the options of least squares, and return the function that fits one table."""
        one_of("scale", scale, ["raw", "log"])
        if self._overdispersed:
            raise DataError(
                "least squares cannot estimate overdispersion; set overdispersion=False, or use "
                'method="likelihood"'
            )
        weights = "equal" if weights is None else weights
        if not isinstance(weights, str):
            weights = labelled_weights(weights, data)
        elif weights == "exposure" and isinstance(data, LifeTable):
            raise DataError("a table of rates has no exposure; give the weights as numbers")
        else:
            one_of("weights", weights, get_args(NamedWeights))

        def estimate(table: Table) -> Estimates:
            form, weight = self._form_for(table)[0], weights_of_ages(table, scale, weights)
            used = (weight > 0) & (table.deaths > 0)
            if used.sum() < len(form.names):
                raise DataError(
                    f"the formula has {len(form.names)} parameters, and only {used.sum()} ages"
                    f"{table.where} have both deaths and weight; add ages, or choose a simpler law"
                )
            # The search starts from fits that weigh the ages in two very different ways.
            counted = replace(table, deaths=table.deaths * used, exposure=table.exposure * used)
            likelihoods = (parametric(form, Deaths(x)) for x in (counted, _equal_deaths(counted)))
            starts = [distinct(posterior_peaks(x), np.inf)[:_STARTS] for x in likelihoods]
            return minimise_squares(form, table, scale, weight, np.concatenate(starts))

        return estimate

    def _of_rates(self, table: Table) -> Estimates:
        if self._overdispersed:
            raise DataError(
                "overdispersion needs an exposure, which a table of rates lacks; set "
                "overdispersion=False"
            )
        fit = self._estimate(_equal_deaths(table))
        return {name: fit[name] for name in ["q", *self._form_for(table)[0].names]}

    def _estimate(self, table: Table) -> Estimates:
        form = self._form_for(table)[0]
        deaths = Deaths(table, dispersion=DISPERSION_PRIOR if self._overdispersed else None)
        model = parametric(form, deaths)
        peaks = maximum_likelihood(model) if table.deaths.any() else None
        if peaks is None or not peaks.converged:
            raise DataError(
                f"no maximum of the likelihood was found for the {table.deaths.sum():,.0f} "
                f"deaths{table.where}; choose a simpler law or other ages, or use fit(), whose "
                "priors allow for scarce data"
            )
        u = peaks.u[0]

        def natural(u: Floats) -> Floats:
            return np.stack(list(_parameters(form, model, u).values()), axis=-1)

        def log_likelihood(values: Floats) -> float:
            curve = deaths.curve_of_q(form.q(values, table.age))
            return float(model.pointwise(u, deaths.pooled(curve)).sum())

        values = natural(u)
        edge = np.abs(u) > model.reach - 0.01
        for at in np.flatnonzero(form.each("vanishes")).tolist():
            without = values * (np.arange(u.size) != at)
            if log_likelihood(without) > peaks.value[0] - 1e-3:
                values, edge[at] = without, True
        if stuck := [name for at, name in enumerate(form.names) if edge[at] and values[at]]:
            warn(
                f"the likelihood{table.where} is greatest at the edge of the range of "
                f"{listing(stuck)}, so the law suits these data poorly or has more terms than they "
                "need; use its curve, but do not interpret those values"
            )
        steps = 1e-6 * np.eye(u.size)[~edge]
        slope = (natural(u + steps) - natural(u - steps)) / 2e-6
        bends, axes = np.linalg.eigh(model.curvature(u[None], 0.0)[1][0][~edge][:, ~edge])
        se = np.sqrt((1 / np.maximum(bends, 1e-12)) @ (axes.T @ slope) ** 2)
        fit: Estimates = {"q": form.q(values, table.age)}
        for at, name in enumerate(_parameters(form, model, u)):
            fit |= {name: values[at], f"{name}_se": np.nan if edge[at] else se[at]}
        best = log_likelihood(values)
        return fit | {
            "log_likelihood": best,
            "aic": 2 * u.size - 2 * best,
            "bic": np.log(np.count_nonzero(table.exposure)) * u.size - 2 * best,
        }


def _by_nuts(
    form: Form, model: Parametric, modes: Mixture, draws: int, rng: np.random.Generator
) -> _nuts.Chains[Floats]:
    """Return draws of u from the PyMC model, whose chains are judged by the curve."""

    def read(free: dict[str, Floats]) -> tuple[Floats, Floats]:
        u = modes.centre[0] + free["_white"] @ modes.root[0].T
        return u, model.eta(u.clip(-model.reach, model.reach))

    with quietly():
        from bayesgrad.models.formulas._pymc import build

        built = build(form, model, modes, None)
    return _nuts.sample(built, read, draws, "nuts", rng, _ACCEPTANCE, _TUNING_STEPS)

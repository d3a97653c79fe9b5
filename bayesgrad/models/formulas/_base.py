"""Models whose curve is a formula with a few parameters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, warn
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table
from bayesgrad.inference._likelihoods import DISPERSION
from bayesgrad.inference._posterior import Observed, Posterior
from bayesgrad.inference.parametric._model import DISPERSION_PRIOR, Parametric, maximum_likelihood
from bayesgrad.inference.parametric._sampling import sample
from bayesgrad.laws._form import Form
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._base import Estimates, Model
from bayesgrad.models._scale import counts_of, eta_of
from bayesgrad.results._writer import Settings


def _in_pieces(form: Form, parameters: Floats, age: Ints) -> Floats:
    pieces = np.array_split(parameters, -(-len(parameters) // 200))
    return np.concatenate([form.q(piece, age) for piece in pieces])


def log_density_of(table: Table, eta: Floats, dispersion: float | None) -> Floats:
    """Return the log likelihood of each age, overdispersed if a dispersion is given."""
    if dispersion is None:
        return counts_of(table).log_density(eta)
    return counts_of(table).overdispersed_log_density(eta, np.array([dispersion**-2]))


@dataclass(frozen=True, repr=False)
class Formula(Model, ABC):
    """Maximum likelihood and the posterior of a ``Form``."""

    _extrapolates = True

    @abstractmethod
    def _form_for(self, table: Table) -> tuple[Form, int]:
        """Return the formula for one table, and the last age that it can reach."""

    @property
    def _overdispersed(self) -> bool:
        return bool(getattr(self, "overdispersion", False))

    def _prior_lines(self, form: Form) -> list[str]:
        lines = [form.text, *(f"{listing(b.names(k))} ~ {b}" for k, b in form.blocks.items())]
        return lines + [f"{DISPERSION} ~ {DISPERSION_PRIOR}"] * self._overdispersed

    def _parametric(self, form: Form, table: Table) -> Parametric:
        reach = np.append(form.each("reach"), [8.0] * self._overdispersed)

        def curve(u: Floats) -> Floats:
            return eta_of(form.q(form.parameters(u), table.age), table)

        return Parametric(counts_of(table), curve, reach, self._overdispersed)

    def _natural(self, form: Form, u: Floats) -> Floats:
        """Return the parameters, with any dispersion last."""
        size = len(form.names)
        parts = form.parameters(u[..., :size]), DISPERSION_PRIOR._from_normal(u[..., size:])
        return np.concatenate(parts, axis=-1)

    def _log_density(self, age: Table, eta: Floats, parameters: dict[str, float]) -> Floats:
        return log_density_of(age, eta, parameters[DISPERSION] if self._overdispersed else None)

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        (table,) = block.tables
        form, last = self._form_for(table)
        model = self._parametric(form, table)
        u, verdict, stats = sample(model, settings.draws, settings.inference, rng)
        natural, size = self._natural(form, u), table.age.size
        age = (
            np.arange(table.age[0], min(last, settings.max_age) + 1)
            if settings.own_tail
            else table.age
        )
        q = _in_pieces(form, natural, age)
        if (undefined := np.isnan(q).any(axis=0)).any():
            raise DataError(
                f"the formula has no value at age {age[undefined][0]} in some draws; correct it, "
                "or name a tail such as bg.tails.Logistic()"
            )
        # A draw in which all have died stays so, whatever the formula does next.
        beyond = np.maximum(q, np.maximum.accumulate(q == 1, axis=1))[:, size:]
        eta = eta_of(q[:, :size], table)

        def observe(_: int, rng: np.random.Generator) -> Observed:
            replicates = model.counts.simulate(eta, model.shape(u), rng)
            return Observed(model.pointwise(u, eta), replicates)

        return Posterior(
            q=q[:, None, :size],
            observe=observe,
            parameters=dict(zip([*form.names, DISPERSION], natural.T, strict=False)),
            verdict=verdict,
            sample_stats=stats,
            beyond=beyond[:, None],
            ends="omega" in form.names and getattr(self, "_own", None) is None,
        )

    def estimate(self, data: Experience | LifeTable) -> xr.Dataset:
        """Return the maximum of the likelihood, found from many starts.

        Returns
        -------
        Dataset
            ``q``; each parameter, with its standard error as in ``B_se``; and
            ``log_likelihood``, ``aic`` and ``bic``. A parameter at the edge of its range has no
            standard error. Of a ``LifeTable``, only ``q`` and the parameters: a fit that weighs
            each age's relative error alike.

        Raises
        ------
        DataError
            If no maximum is found.
        """
        if isinstance(data, LifeTable):
            return self._estimate_rates(data, self._of_rates)
        tables = self._tables(data)
        with one_thread():
            return self._collect(data, tables, list(map(self._estimate, tables)))

    def _of_rates(self, table: Table) -> Estimates:
        if self._overdispersed:
            raise DataError(
                "overdispersion needs an exposure, which a table of rates lacks; drop it"
            )
        # Each age gets the lives among whom 100 would die.
        deaths = 100.0 * (table.deaths > 0)
        lives = deaths * table.exposure / np.where(table.deaths > 0, table.deaths, 1)
        found = self._estimate(Table(table.labels, table.age, deaths, lives, "initial"))
        return {name: found[name] for name in ["q", *self._form_for(table)[0].names]}

    def _estimate(self, table: Table) -> Estimates:
        form = self._form_for(table)[0]
        model, names = (
            self._parametric(form, table),
            [*form.names, *[DISPERSION] * self._overdispersed],
        )
        peaks = maximum_likelihood(model) if table.deaths.any() else None
        if peaks is None or not peaks.converged:
            raise DataError(
                f"no maximum of the likelihood was found for the {table.deaths.sum():,.0f} deaths"
                f"{table.where}; choose a simpler law or other ages, or use fit, which has a prior"
            )
        u, best = peaks.u[0], float(peaks.value[0])
        natural, edge = self._natural(form, u), np.abs(u) > model.reach - 0.01
        for at in np.flatnonzero(form.each("vanishes")):
            without = natural * (np.arange(u.size) != at)
            if model.pointwise(u, eta_of(form.q(without, table.age), table)).sum() > best - 1e-3:
                natural, edge[at] = without, True
        if stuck := [
            name for name, x, on in zip(form.names, natural, edge, strict=False) if on and x
        ]:
            warn(
                f"the likelihood{table.where} is greatest at the edge of the range of "
                f"{listing(stuck)}, so the law suits these data poorly or has terms to spare; "
                "use its curve, but read nothing into those values"
            )
        steps = 1e-6 * np.eye(u.size)[~edge]
        slope = (self._natural(form, u + steps) - self._natural(form, u - steps)) / 2e-6
        values, axes = np.linalg.eigh(model.curvature(u[None], 0.0)[1][0][~edge][:, ~edge])
        se = np.sqrt((1 / np.maximum(values, 1e-12)) @ (axes.T @ slope) ** 2)
        q = form.q(natural, table.age)
        log_likelihood = float(model.pointwise(u, eta_of(q, table)).sum())
        found: Estimates = {"q": q}
        for name, value, error in zip(names, natural, np.where(edge, np.nan, se), strict=True):
            found |= {name: value, f"{name}_se": error}
        return found | {
            "log_likelihood": log_likelihood,
            "aic": 2 * u.size - 2 * log_likelihood,
            "bic": np.log(np.count_nonzero(table.exposure)) * u.size - 2 * log_likelihood,
        }

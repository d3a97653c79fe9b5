"""Whittaker's point estimates: penalised likelihood, least squares, and the mode."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.special import logit

from bayesgrad._errors import DataError, name_ages, warn
from bayesgrad.experience._tables import Table
from bayesgrad.inference.deaths import Deaths
from bayesgrad.inference.gaussian.laplace._classical import (
    Criterion,
    Penalised,
    PointFit,
    Squares,
    resolvable,
)
from bayesgrad.inference.gaussian.laplace._mode import find_mode
from bayesgrad.inference.gaussian.surfaces._terms import on_grid
from bayesgrad.models._base import Estimates
from bayesgrad.models.whittaker._scales import as_smoothing
from bayesgrad.results._deviations import actual_over_expected, expected_deaths
from bayesgrad.terms import Additive

Weights = Literal["exposure", "normalized", "inverse_variance"]


def _solve(
    problem: Penalised, table: Table, smoothing: float | None, criterion: Criterion
) -> tuple[PointFit, float]:
    try:
        if smoothing is None:
            smoothing = problem.choose(criterion)
        else:
            smoothing = resolvable(smoothing, problem.mean_weight, problem.order)
        return problem.fit(smoothing), smoothing
    except np.linalg.LinAlgError:
        raise DataError(
            f"the {table.deaths.sum():g} deaths{table.where} leave the classical curve "
            "undetermined at some ages; use more smoothing, a lower order, or "
            "fit, whose prior bounds it"
        ) from None


def _reported(fit: PointFit, table: Table) -> Estimates:
    """Return what is reported of a fit on the log or logit scale."""
    return {
        "q": Deaths(table).q_of_curve(fit.eta),
        "logit_q" if table.kind == "initial" else "log_mu": fit.eta,
        "se": fit.se,
        "degrees_of_freedom": fit.degrees_of_freedom,
    }


def penalised(table: Table, order: int, smoothing: float | None, criterion: Criterion) -> Estimates:
    """Minimise deviance + smoothing Σ (Δ^order η)²."""
    fit, smoothing = _solve(Penalised(Deaths(table).counts, order), table, smoothing, criterion)
    return _reported(fit, table) | {"smoothing": smoothing}


def least_squares(
    table: Table, order: int, smoothing: float | None, criterion: Criterion, weights: Weights
) -> Estimates:
    """Minimise Σ w (q - u)² + smoothing Σ (Δ^order q)²."""
    deaths, lives = table.deaths, table.lives
    crude = np.divide(deaths, lives, out=np.zeros_like(deaths), where=lives > 0)
    weight = lives / lives[lives > 0].mean() if weights == "normalized" else lives
    if weights == "inverse_variance":
        # A crude rate of 0 or 1 would get infinite weight, so its variance counts half a death.
        rate = np.where((crude > 0) & (crude < 1), crude, (deaths + 0.5) / (lives + 1))
        weight = lives / (rate * (1 - rate))
    problem = Penalised(Squares(crude, weight, weights == "inverse_variance"), order)
    fit, smoothing = _solve(problem, table, smoothing, criterion)
    if (outside := np.abs(fit.eta - 0.5) > 0.5 + 1e-12).any():
        warn(
            f"least squares gives q outside [0, 1] at "
            f"{name_ages(table.age[outside])}{table.where}; leave out weights "
            f"to graduate on the log or logit scale"
        )
    return {
        "q": fit.eta,
        "se": fit.se,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "smoothing": smoothing,
    }


def rates_alone(
    table: Table, order: int, smoothing: float | None, criterion: Criterion
) -> Estimates:
    """Minimise Σ (η - logit u)² + smoothing Σ (Δ^order η)². Rates of 0 or 1 get no weight."""
    inside = (table.deaths > 0) & (table.deaths < table.exposure)
    crude = logit(np.where(inside, table.deaths / np.maximum(table.exposure, 1), 0.5))
    problem = Penalised(Squares(crude, inside.astype(float), calibrated=False), order)
    fit, smoothing = _solve(problem, table, smoothing, criterion)
    return _reported(fit, table) | {"smoothing": smoothing}


def modal(model: Additive, given: Mapping[str, float]) -> Estimates:
    """Return one table's most probable curve, at its most probable scales and outliers."""
    mode, (table,) = find_mode(model), model.block.tables
    curve = model.total(mode.latent.split(mode.laplace.coefficients))[0, 0]
    freedom = float((mode.laplace.precision.variance() * mode.laplace.weight).sum())
    estimates = _reported(PointFit(curve, mode.curve_error()[0], freedom), table)
    estimates |= {name: float(x[0]) for name, x in as_smoothing(mode.scales, given).items()}
    if model.observed.outlier_share is None:
        return estimates
    outlying = np.isin(table.age, mode.latent.cells(table.age[None])[mode.outlying])
    q = model.q(curve)
    expected = expected_deaths(q, table.exposure, table.age, table.kind, table.pool)
    ratios = actual_over_expected(table.deaths, expected, outlying)
    estimates["outlier"] = outlying.astype(float)
    return estimates | {f"actual_over_expected_{name}": ratio for name, ratio in ratios.items()}


def surface(model: Additive, given: Mapping[str, float], plain: bool) -> xr.Dataset:
    """Return the ``plain`` model's fit at REML's smoothing, and any other's at the mode."""
    block = model.block
    if plain:
        if not block.deaths.any():
            raise np.linalg.LinAlgError("the penalised likelihood has no maximum")
        smooth: Any = model.terms[0]
        model = Additive(replace(smooth, line_sd=np.inf), observed=model.observed)
    solver = on_grid(model)
    z = solver.peak(prior=0.0, tolerance=2e-5) if plain else solver.peak()
    mode = solver.mode(z, 1e-12)
    curve, variance = mode.eta + model.offset, mode.factor.variance()
    if variance[block.exposure > 0].max() > 1e6:
        raise np.linalg.LinAlgError("the penalised likelihood has no maximum")
    grid = (*block.joined, "age")
    scales = as_smoothing({name: np.array(x) for name, x in solver.scales(z).items()}, given)
    variables = {
        "q": (grid, model.q(curve)),
        "logit_q" if block.kind == "initial" else "log_mu": (grid, curve),
        "se": (grid, np.sqrt(variance)),
        "degrees_of_freedom": ((), (variance * mode.weight).sum()),
        **{name: (["direction"] * x.ndim, x) for name, x in scales.items()},
    }
    if solver.outlying is not None:
        variables["outlier"] = grid, solver.outlying.astype(float)
    directions = np.array(["age", *map(str, block.joined)])
    return xr.Dataset(variables, block.coords | {"age": block.age, "direction": directions})

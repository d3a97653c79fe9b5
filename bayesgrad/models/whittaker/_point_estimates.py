"""Whittaker's point estimates: penalised likelihood, least squares, and the mode."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from bayesgrad._errors import DataError, name_ages, warn
from bayesgrad._typing import Floats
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
from bayesgrad.models._given_weights import weights_of_table
from bayesgrad.models._rate_scales import RateScale
from bayesgrad.models.whittaker._scales import as_smoothing
from bayesgrad.results._deviations import actual_over_expected, expected_deaths
from bayesgrad.terms import Additive

Weights = Literal[
    "equal", "exposure", "normalized", "inverse_variance", "inverse_variance_graduated"
]
_MOST_ITERATIONS, _SETTLED = 300, 1e-6
_FEWEST_EXPECTED = 0.01
"""The deaths, or survivors, that a graduated rate is taken to expect in its weight, at least."""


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
            f"with only {table.deaths.sum():g} deaths{table.where}, the classical curve is "
            "undetermined at some ages; use more smoothing or a lower order, or use fit(), whose "
            "priors allow for scarce data"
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


def _weights(table: Table, weights: Weights | xr.DataArray) -> Floats:
    """Return the weights that do not depend on the rates."""
    if not isinstance(weights, str):
        return weights_of_table(weights, table)
    if weights == "equal":
        return 1.0 * (table.lives > 0)
    lives = table.lives
    return lives / lives[lives > 0].mean() if weights == "normalized" else lives


def least_squares(
    table: Table,
    order: int,
    smoothing: float | None,
    criterion: Criterion,
    weights: Weights | xr.DataArray,
    scale: RateScale,
) -> Estimates:
    """Minimise Σ w (v - u)² + smoothing Σ (Δ^order v)², with both rates on the given scale."""
    deaths, lives = table.deaths, table.lives
    crude = np.divide(deaths, lives, out=np.zeros_like(deaths), where=lives > 0)
    # A crude rate of 0 or 1 has no variance, and 1 no Lidstone transform. Half a death mends both.
    eased = np.where((crude > 0) & (crude < 1), crude, (deaths + 0.5) / (lives + 1))
    with np.errstate(divide="ignore"):
        values = scale.from_q(crude)
    values = np.where(np.isfinite(values), values, scale.from_q(eased))

    def solve(weight: Floats, calibrated: bool) -> tuple[PointFit, float]:
        if np.count_nonzero(weight) < order + 2:
            raise DataError(
                f"differences of order {order} need {order + 2} ages with a weight above 0"
                f"{table.where}; give more ages a weight, or lower the order"
            )
        problem = Penalised(Squares(values, weight, calibrated), order)
        return _solve(problem, table, smoothing, criterion)

    def by_variance_at(q: Floats) -> tuple[PointFit, float]:
        return solve(lives / (q * (1 - q) * scale.slope(q) ** 2), calibrated=True)

    name = weights if isinstance(weights, str) else None
    if name == "inverse_variance":
        fit, chosen = by_variance_at(eased)
    elif name == "inverse_variance_graduated":
        fit, chosen = _iterated(by_variance_at, eased, table, scale)
    else:
        fit, chosen = solve(_weights(table, weights), calibrated=False)
    q = scale.to_q(fit.eta)
    if (outside := np.abs(q - 0.5) > 0.5 + 1e-12).any():
        warn(
            "least squares gives q outside [0, 1] at "
            f"{name_ages(table.age[outside])}{table.where}; leave out weights, and any reference, "
            "to graduate on the log or logit scale"
        )
    return {
        "q": q,
        "se": fit.se / scale.slope(q),
        "degrees_of_freedom": fit.degrees_of_freedom,
        "smoothing": chosen,
    }


def _iterated(
    by_variance_at: Callable[[Floats], tuple[PointFit, float]],
    q: Floats,
    table: Table,
    scale: RateScale,
) -> tuple[PointFit, float]:
    """Graduate again and again, until the rates in the weights are the graduated ones."""
    least = _FEWEST_EXPECTED / (table.lives + 1)
    for _ in range(_MOST_ITERATIONS):
        fit, smoothing = by_variance_at(q)
        graduated = scale.to_q(fit.eta).clip(least, 1 - least)
        change = logit(graduated) - logit(q)
        if np.abs(change[table.lives > 0]).max() < _SETTLED:
            return fit, smoothing
        # Whole steps can swing back and forth for ever.
        q = expit(logit(q) + change.clip(-2, 2) / 2)
    raise DataError(
        f"the weights on the graduated rates{table.where} did not converge; fix the smoothing, or "
        "leave out weights to use the likelihood"
    )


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

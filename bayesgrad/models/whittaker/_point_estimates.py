"""Whittaker's classical results for one table: penalised likelihood, and least squares."""

from typing import Literal

import numpy as np
from scipy.special import logit

from bayesgrad._errors import DataError, name_ages, warn
from bayesgrad.experience._tables import Table
from bayesgrad.inference.gaussian._classical import Criterion, Penalised, PointFit, Squares
from bayesgrad.models._base import Estimates
from bayesgrad.models._scale import counts_of, q_of, resolvable

Weights = Literal["exposure", "normalized", "inverse_variance"]


def _solve(
    problem: Penalised, table: Table, smoothing: float | None, criterion: Criterion
) -> tuple[PointFit, float]:
    try:
        if smoothing is None:
            smoothing = problem.choose(criterion)
        else:
            smoothing = resolvable(smoothing, problem.mean_weight, problem.prior.order)
        return problem.fit(smoothing), smoothing
    except np.linalg.LinAlgError:
        raise DataError(
            f"the {table.deaths.sum():g} deaths{table.where} leave the classical curve "
            "undetermined at some ages; use more smoothing, a lower order, or "
            "fit, whose prior bounds it"
        ) from None


def curve_estimates(fit: PointFit, table: Table) -> Estimates:
    """Return what is reported of a fit on the log or logit scale."""
    return {
        "q": q_of(fit.eta, table),
        "logit_q" if table.kind == "initial" else "log_mu": fit.eta,
        "se": fit.se,
        "degrees_of_freedom": fit.degrees_of_freedom,
    }


def penalised(table: Table, order: int, smoothing: float | None, criterion: Criterion) -> Estimates:
    """Minimise deviance + smoothing Σ (Δ^order η)²."""
    fit, smoothing = _solve(Penalised(counts_of(table), order), table, smoothing, criterion)
    return curve_estimates(fit, table) | {"smoothing": smoothing}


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
    return curve_estimates(fit, table) | {"smoothing": smoothing}

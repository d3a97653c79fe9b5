"""Every check of a graduation, or of a given table, as one frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, number
from bayesgrad._typing import Bools, Floats
from bayesgrad.checks._classical import Check, as_frame, judge, measures, p_value_of, tests
from bayesgrad.checks._residuals import Residuals, binomial_variance, fitted, given_table, pools
from bayesgrad.experience._tables import Table
from bayesgrad.results._deviations import expected, expected_deaths
from bayesgrad.results._view import TableView, views


@dataclass(frozen=True)
class Examined:
    """One table with its deviations, and its replicated deaths (draw, age) at the ages ``on``."""

    view: TableView
    on: Bools
    residuals: Residuals
    replicates: Floats


def examine(tree: xr.DataTree, view: TableView, down_weighted: bool = True) -> Examined:
    """Return one table, with or without its down-weighted ages."""
    posterior = tree["posterior"].dataset
    on = view.used if down_weighted else view.used & ~view.down_weighted
    if not on.any():
        raise DataError(f"there is no exposure{view.where} to check the table against")

    def deaths(group: str) -> Floats:
        drawn = tree[group].dataset["deaths"].sel({**view.labels, "age": view.age[on]})
        return drawn.values.reshape(-1, on.sum())

    dispersion = posterior["dispersion"] if "dispersion" in posterior else xr.DataArray(0.0)
    dispersion = dispersion.sel(
        {dim: view.labels[dim] for dim in dispersion.dims if dim in view.labels}
    )
    smoothed = deaths("sample_stats") if not view.about.has_posterior else None
    residuals = fitted(view, on, float(dispersion.median()), smoothed)
    return Examined(view, on, residuals, deaths("posterior_predictive"))


def examine_all(tree: xr.DataTree, down_weighted: bool = True) -> Iterator[Examined]:
    """Yield each table that has exposure."""
    tables = list(views(tree))
    for view in [view for view in tables if view.used.any()] or tables:
        yield examine(tree, view, down_weighted)


def _predictive(table: Examined, level: float) -> dict[str, Check]:
    """Compare the deaths with each draw's replicate of them, by their gaps from that draw."""
    view, on = table.view, table.on
    variance = table.residuals.variance
    starts = pools(expected(view)[on])
    mean = np.add.reduceat(expected(view, view.q.reshape(-1, view.age.size))[:, on], starts, axis=1)
    observed = (table.residuals.deaths - mean) / np.sqrt(variance)
    replicated = (np.add.reduceat(table.replicates, starts, axis=1) - mean) / np.sqrt(variance)
    discrepancies: dict[str, tuple[Callable[[Floats], Floats], str]] = {
        "scatter": (
            lambda z: (z * z).sum(axis=1),
            "the deaths scatter more widely than the model predicts",
        ),
        "worst age": (
            lambda z: np.abs(z).max(axis=1),
            "the largest deviation is greater than the model predicts",
        ),
    }
    checks = {}
    for name, (measure, fault) in discrepancies.items():
        ours, theirs = measure(observed), measure(replicated)
        p_value = p_value_of(ours, theirs, "high")
        checks[f"predictive {name}"] = judge(ours.mean(), theirs.mean(), p_value, fault, level)
    return checks


def graduation_checks(table: Examined, level: float, normality: bool = False) -> pd.DataFrame:
    """Return the tests, the posterior predictive checks and the measures."""
    level = number("level", level, 1e-3, 0.5)
    view, on = table.view, table.on
    lives = view.exposure[on]
    curve = view.q.mean(axis=(0, 1))[view.fitted]
    fit = measures(
        view.middle[on], lives, view.deaths[on] / lives, expected(view)[on] / lives, curve
    )
    return as_frame(tests(table.residuals, level, normality) | _predictive(table, level) | fit)


def failed_tests(checks: pd.DataFrame, level: float) -> list[str]:
    """Return the names of the tests that fail, among the checks of one table or of several."""
    return list(checks.index[checks["p_value"] < level].unique())


def table_checks(q: Floats, table: Table, level: float, normality: bool = False) -> pd.DataFrame:
    """Return the tests and the measures of given rates, over the ages of the table."""
    level = number("level", level, 1e-3, 0.5)
    on = table.exposure > 0
    age, deaths, lives = table.age[on].astype(float), table.deaths[on], table.exposure[on]
    mean = expected_deaths(q, table.exposure, table.age, table.kind, table.pool)[on]
    residuals = given_table(age, deaths, mean, binomial_variance(mean, lives, table.kind))
    fit = measures(age, lives, deaths / lives, mean / lives, q)
    return as_frame(tests(residuals, level, normality) | fit)

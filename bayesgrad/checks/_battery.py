"""Every check of a graduation, or of a given table, as one frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, number
from bayesgrad._typing import Bools, Floats
from bayesgrad.checks._classical import Check, as_frame, judged, measures, p_value_of, tests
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


def examine(tree: xr.DataTree, view: TableView, discounted: bool = True) -> Examined:
    """Return one table, with or without its discounted ages."""
    posterior, on = tree["posterior"].dataset, view.used & (discounted | ~view.discounted)
    if not on.any():
        raise DataError(f"there is no exposure{view.where} to check the table against")

    def deaths(group: str) -> Floats:
        drawn = tree[group].dataset["deaths"].sel({**view.labels, "age": view.age[on]})
        return drawn.values.reshape(-1, on.sum())

    spread = posterior["dispersion"] if "dispersion" in posterior else xr.DataArray(0.0)
    spread = spread.sel({dim: view.labels[dim] for dim in spread.dims if dim in view.labels})
    smoothed = deaths("sample_stats") if view.verdict.inference == "propagation" else None
    residuals = fitted(view, on, float(spread.median()), smoothed)
    return Examined(view, on, residuals, deaths("posterior_predictive"))


def examined(tree: xr.DataTree, discounted: bool = True) -> Iterator[Examined]:
    """Yield each table that has exposure."""
    tables = list(views(tree))
    for view in [view for view in tables if view.used.any()] or tables:
        yield examine(tree, view, discounted)


def _predictive(table: Examined, level: float) -> dict[str, Check]:
    """Compare the deaths with each draw's replicate of them, by their gaps from that draw."""
    view, on, variance = table.view, table.on, table.residuals.variance
    starts = pools(expected(view)[on])
    mean = np.add.reduceat(expected(view, view.q.reshape(-1, view.age.size))[:, on], starts, axis=1)
    seen = (table.residuals.deaths - mean) / np.sqrt(variance)
    again = (np.add.reduceat(table.replicates, starts, axis=1) - mean) / np.sqrt(variance)
    discrepancies: dict[str, tuple[Callable[[Floats], Floats], str]] = {
        "scatter": (lambda z: (z * z).sum(axis=1), "the deaths scatter more than the model's do"),
        "worst age": (
            lambda z: np.abs(z).max(axis=1),
            "one age is further out than the model's are",
        ),
    }
    found = {}
    for name, (measure, fault) in discrepancies.items():
        ours, theirs = measure(seen), measure(again)
        p_value = p_value_of(ours, theirs, "high")
        found[f"predictive {name}"] = judged(ours.mean(), theirs.mean(), p_value, fault, level)
    return found


def graduation_checks(table: Examined, level: float) -> pd.DataFrame:
    """Return the tests, the posterior predictive checks and the measures."""
    view, on, level = table.view, table.on, number("level", level, 1e-3, 0.5)
    lives, curve = (
        view.exposure[on],
        view.q.mean(axis=(0, 1))[view.age <= view.record["last_fitted_age"]],
    )
    fit = measures(
        view.middle[on], lives, view.deaths[on] / lives, expected(view)[on] / lives, curve
    )
    return as_frame(tests(table.residuals, level) | _predictive(table, level) | fit)


def table_checks(q: Floats, table: Table, level: float) -> pd.DataFrame:
    """Return the tests and the measures of given rates, over the ages of the table."""
    on, level = table.exposure > 0, number("level", level, 1e-3, 0.5)
    age, deaths, lives = table.age[on].astype(float), table.deaths[on], table.exposure[on]
    mean = expected_deaths(q, table.exposure, table.age, table.kind, table.pool)[on]
    residuals = given_table(age, deaths, mean, binomial_variance(mean, lives, table.kind))
    return as_frame(tests(residuals, level) | measures(age, lives, deaths / lives, mean / lives, q))

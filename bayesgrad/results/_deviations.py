"""Crude rates, and actual against expected deaths."""

import numpy as np
from scipy.special import betaincinv, gammaincinv

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.experience._amounts import EXPOSED
from bayesgrad.experience._rates import central_from_q, q_from_central
from bayesgrad.experience._tables import usable
from bayesgrad.results._view import TableView


def expected_deaths(
    q: Floats, exposure: Floats, age: Ints, kind: str, pool: Floats | None = None
) -> Floats:
    """Return the deaths that a table of q expects of the exposure; see ``pooling`` for groups."""
    rate = q if kind == "initial" else central_from_q(np.minimum(q, 1 - 1e-16), age)
    return exposure * (rate if pool is None else rate @ pool.T)


def expected(view: TableView, q: Floats | None = None) -> Floats:
    """Return the deaths expected under q, by default its posterior mean; NaN where not fitted."""
    exposure = np.where(view.used, view.exposure, np.nan)
    q = view.q.mean(axis=(0, 1)) if q is None else q
    return expected_deaths(q, exposure, view.age, view.kind, view.pool)


def actual_over_expected(deaths: Floats, expected: Floats, outlying: Bools) -> dict[str, float]:
    """Return the ratio over all the ages with expected deaths, and over those not outlying."""
    fitted = expected > 0
    subsets = {"all_ages": fitted, "without_outliers": fitted & ~outlying}
    with np.errstate(invalid="ignore"):
        return {name: float(deaths[on].sum() / expected[on].sum()) for name, on in subsets.items()}


def ratios(view: TableView) -> dict[str, float]:
    """Return ``actual_over_expected`` of a graduated table, in money if it is by amounts."""
    unit: Floats | float = 1.0
    if view.sums:
        unit = view.sums[EXPOSED] / np.where(view.used, view.exposure, np.nan)
    return actual_over_expected(unit * view.deaths, unit * expected(view), view.down_weighted)


def standardised(view: TableView) -> Floats:
    """Return (actual - expected) / its binomial or Poisson sd."""
    mean = expected(view)
    variance = mean * (1 - mean / view.exposure) if view.kind == "initial" else mean
    with np.errstate(divide="ignore", invalid="ignore"):
        return (view.deaths - mean) / np.sqrt(variance)


def _as_q(view: TableView, deaths: Floats) -> Floats:
    rate = deaths / np.where(usable(view.exposure, view.width), view.exposure, np.nan)
    grouped = view.width[view.fitted][0] > 1
    return rate if view.kind == "initial" else q_from_central(rate, view.age + grouped)


def crude(view: TableView) -> Floats:
    """Return each age's own estimate of q; NaN without exposure, and at an open age."""
    return _as_q(view, view.deaths)


def crude_interval(view: TableView, prob: float) -> tuple[Floats, Floats]:
    """Return exact limits for the crude q: Clopper and Pearson's, or Garwood's."""
    d, n, tail = view.deaths, view.exposure, (1 - prob) / 2
    if view.kind == "initial":
        low = n * betaincinv(d, n - d + 1, tail)
        high = n * np.where(d < n, betaincinv(d + 1, n - d, 1 - tail), 1.0)
    else:
        low, high = gammaincinv(d, tail), gammaincinv(d + 1, 1 - tail)
    return _as_q(view, np.where(d > 0, low, 0.0)), _as_q(view, high)

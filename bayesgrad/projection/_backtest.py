"""Score projections on years that they did not see."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, whole_number
from bayesgrad._random import generator, settle_seed
from bayesgrad._typing import Floats
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._rates import central_from_q
from bayesgrad.experience._surfaces import evenly_spaced, year_dimension
from bayesgrad.experience._tables import dataset
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.deaths._families import Poisson
from bayesgrad.projection._base import Projection
from bayesgrad.results._frames import tail_probabilities
from bayesgrad.results._view import views


def _years_lived(mu: Floats) -> Floats:
    """Return the expectation of life over the ages of the last axis, from the first."""
    alive = np.exp(-mu.cumsum(axis=-1))
    return 0.5 + alive.sum(axis=-1) - alive[..., -1] / 2


def _sums(
    counts: Poisson, mu: Floats, dispersion: Floats, ends: list[float], rng: np.random.Generator
) -> dict[str, float]:
    """Return one year's totals, given draws of μ (draw, age)."""
    on = counts.exposure > 0
    middle = np.median(mu, axis=0)
    replicates = counts.simulate(np.log(mu), dispersion[:, None] ** -2.0, rng)
    low, high = np.quantile(replicates, ends, axis=0)
    lives = np.where(on, counts.exposure, 1)
    # An age without exposure takes the projected rate on both sides.
    observed, projected = (
        _years_lived(np.where(on, x / lives, middle)) for x in (counts.deaths, replicates)
    )
    shortest, longest = np.quantile(projected, ends)
    return {
        "years": 1,
        "cells": on.sum(),
        "deaths": counts.deaths.sum(),
        "expected": counts.exposure @ middle,
        "deviance": counts.deviance(np.log(middle)).sum(),
        "inside": ((low - 0.5 <= counts.deaths) & (counts.deaths <= high + 0.5))[on].sum(),
        "width": counts.deaths @ np.ptp(np.log(np.quantile(mu, ends, axis=0)), axis=0),
        "gap": np.median(projected) - observed,
        "expectation_inside": shortest <= observed <= longest,
    }


def _scores(sums: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "error": np.sqrt(sums["deviance"] / sums["deaths"]),
            "actual_over_expected": sums["deaths"] / sums["expected"],
            "coverage": sums["inside"] / sums["cells"],
            "width": sums["width"] / sums["deaths"],
            "expectation_error": sums["gap"] / sums["years"],
            "expectation_coverage": sums["expectation_inside"] / sums["years"],
        }
    )


def _named(projections: Any) -> dict[str, Projection]:
    if isinstance(projections, Mapping):
        named = dict(projections)
    else:
        each = list(projections) if isinstance(projections, Iterable) else [projections]
        names = [type(x).__name__ for x in each]
        if len(set(names)) < len(names):
            raise DataError("two projections are of one kind; name them, in a dictionary")
        named = dict(zip(names, each, strict=True))
    if not named or not all(isinstance(x, Projection) for x in named.values()):
        raise DataError("give one or more projections, such as bg.projection.LeeCarter()")
    return named


def backtest(
    projections: Projection | Iterable[Projection] | Mapping[str, Projection],
    data: Experience,
    last_year: int,
    seed: int | np.random.Generator | None = None,
    draws: int = 1000,
    *,
    prob: float = 0.95,
    leave_out: Iterable[int] = (),
    by_year: bool = False,
) -> pd.DataFrame:
    """Fit to the years up to ``last_year``, and score on the later ones.

    Years in ``leave_out`` are neither fitted nor scored.

    Returns
    -------
    DataFrame
        A row for each projection and group, or with ``by_year`` for each of their years.
        ``error`` is the root mean square error in log μ, weighted by deaths. ``coverage`` is the
        share of cells whose deaths lie in their predictive band, and ``width`` the mean log of a
        band's upper end over its lower. ``expectation_error`` is the projected less the observed
        years lived over the fitted ages; ``expectation_coverage`` is the share of years in which
        its band covered the observed.

    Examples
    --------
    >>> data = bg.datasets.simulated_population().sel(age=slice(60, 79))
    >>> scores = bg.projection.backtest(bg.projection.LeeCarter(), data, 2012, seed=1, draws=200)
    >>> bool(scores.loc["LeeCarter", "coverage"] > 0.8)
    True
    """
    named = _named(projections)
    ends = tail_probabilities(prob)
    seed = settle_seed(seed)
    along = year_dimension(dataset(data)["deaths"].dims)
    omitted = list(leave_out)
    data = evenly_spaced(data, along)
    first, last = dataset(data)[along].values[[0, -1]].tolist()
    last_year = whole_number("last_year", last_year, first, last - 1)
    known = data.sel(**{str(along): slice(None, last_year)})
    rows = []
    for name, projection in named.items():
        past = [year for year in omitted if year <= last_year]
        fit = projection.fit(known, last - last_year, seed, draws, leave_out=past)
        posterior = fit.posterior.stack(sample=("chain", "draw")).transpose("sample", ...)
        later = dataset(projection._all_causes(data.to_central()))
        later = later.where(np.isfinite(later["width"]), 0).sel({along: slice(last_year + 1, None)})
        for view in views(fit.tree):
            labels, age = view.labels, view.age[view.fitted]
            if labels[along] <= last_year:
                continue
            year = later.sel(labels).reindex(age=age, fill_value=0.0)
            if labels[along] in omitted or not year["exposure"].any():
                continue
            drawn = posterior.sel(labels).sel(age=age)
            mu = central_from_q(drawn["q"].values.clip(1e-30, 1 - 1e-16), age)
            counts = Poisson(
                year["deaths"].where(year["exposure"] > 0, 0).values, year["exposure"].values
            )
            sums = _sums(counts, mu, drawn[DISPERSION].values, ends, generator(seed, labels))
            rows.append(labels | {"projection": name} | dict(sums.items()))
    if not rows:
        raise DataError(f"no year after {last_year} has exposure to score; choose an earlier one")
    keys = ["projection", *(dim for dim in labels if dim != along)]
    if by_year:
        keys.append(along)
    return _scores(pd.DataFrame(rows).groupby(keys, sort=False).sum())

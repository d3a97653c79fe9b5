"""Pictures of how a graduation sits with its data, and of several side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from bayesgrad._errors import one_of, printable
from bayesgrad.checks._battery import Examined
from bayesgrad.checks._residuals import pools
from bayesgrad.report.plots._style import (
    BLUE,
    GREY,
    PALETTE,
    PLAIN,
    NewFigure,
    legend,
    panels,
    tidy,
    titled_figure,
)
from bayesgrad.results._deviations import crude, expected
from bayesgrad.results._view import TableView


def _against_chance(
    axes: Axes,
    x: np.ndarray,
    observed: np.ndarray,
    simulated: np.ndarray,
    label: str = "95% by chance",
) -> None:
    low, high = np.quantile(simulated, [0.025, 0.975], axis=0)
    axes.fill_between(x, low, high, color=BLUE, alpha=0.2, lw=0, label=label)
    axes.scatter(x, observed, 10, GREY, lw=0, zorder=3)


def _rate_quantiles(axes: Axes, table: Examined) -> None:
    view, on = table.view, table.on

    def sorted_q(deaths: np.ndarray) -> np.ndarray:
        at_every_age = np.zeros((*deaths.shape[:-1], on.size))
        at_every_age[..., on] = deaths
        return np.sort(crude(replace(view, deaths=at_every_age))[..., on])

    graduated = sorted_q(expected(view)[on])
    observed, replicated = sorted_q(view.deaths[on]), sorted_q(table.replicates)
    _against_chance(axes, graduated, observed, replicated, "95% predictive band")
    axes.plot(graduated[[0, -1]], graduated[[0, -1]], color=BLUE, lw=0.8, label="Equal rates")


def draw_checks(
    table: Examined, name: str, new: NewFigure, quantiles: str = "deviations"
) -> Figure:
    """Draw the deviations by age, a quantile plot, their running sum, and actual over fitted."""
    one_of("quantiles", quantiles, ["deviations", "rates"])
    residuals, view = table.residuals, table.view
    figure, grid = panels(new, (9.5, 6.8), f"Checks of {name}{view.where}", 2)
    by_age, ordered, summed, predictive = grid.ravel()
    age, z = residuals.age, residuals.z
    chance = residuals.by_chance(2000, np.random.default_rng(0))
    _against_chance(by_age, age, z, chance)
    if quantiles == "rates":
        _rate_quantiles(ordered, table)
        quantile_text = "Crude q against graduated q, each in order of size", "Graduated q"
    else:
        normal = ndtri((np.arange(z.size) + 0.5) / z.size)
        _against_chance(ordered, normal, np.sort(z), np.sort(chance))
        quantile_text = "The deviations against normal quantiles", "Normal quantile"
    sd = np.sqrt(residuals.variance)
    _against_chance(summed, age, (z * sd).cumsum(), (chance * sd).cumsum(axis=1))
    replicates = np.add.reduceat(table.replicates, pools(expected(view)[table.on]), axis=1)
    ratio = residuals.deaths / residuals.mean
    _against_chance(predictive, age, ratio, replicates / residuals.mean, "95% predictive band")
    for axes, title, label in (
        (by_age, "Standardised deviations (ages with few deaths pooled)", "Age"),
        (ordered, *quantile_text),
        (summed, "Cumulative actual less expected deaths", "Age"),
        (predictive, "Actual over fitted deaths", "Age"),
    ):
        tidy(axes, title, label)
        legend(axes)
    return figure


def draw_comparison(
    tables: Mapping[str, TableView], ranking: pd.DataFrame, new: NewFigure
) -> Figure:
    """Draw the best fits' curves over the crude rates, and every fit's score."""
    figure = titled_figure(new, (11, 5.2), f"Comparison of {len(ranking)} graduations")
    curves, scores = figure.subplots(1, 2, width_ratios=[3, 2])
    first = next(iter(tables.values()))
    shown = crude(first) > 0
    curves.scatter(first.middle[shown], crude(first)[shown], 7, "0.55", lw=0, label="Crude")
    for name, colour in zip(ranking.index, PALETTE, strict=False):
        view = tables[name]
        fitted = view.fitted
        q = view.q.mean(axis=(0, 1))[fitted]
        curves.plot(view.age[fitted], q, color=colour, lw=1.2, label=" " + printable(name)[:30])
    curves.set_yscale("log", nonpositive="mask")
    curves.yaxis.set_major_formatter(PLAIN)
    tidy(curves, f"Graduated q{first.where}", "Age")
    legend(curves)
    place = -np.arange(len(ranking))
    scores.errorbar(
        ranking["difference"], place, xerr=ranking["difference_se"], fmt="o", color=BLUE
    )
    scores.set_yticks(place, [printable(name)[:30] for name in ranking.index], parse_math=False)
    tidy(scores, "Predictive score, with one standard error", "Difference from the best")
    return figure

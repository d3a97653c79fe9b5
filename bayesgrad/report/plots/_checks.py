"""Pictures of how a graduation sits with its data, and of several side by side."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from bayesgrad._errors import printable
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


def draw_checks(table: Examined, name: str, new: NewFigure) -> Figure:
    """Draw the deviations by age, against normal quantiles, summed, and beside replicates."""
    residuals, view = table.residuals, table.view
    figure, grid = panels(new, (9.5, 6.8), f"Checks of {name}{view.where}", 2)
    by_age, quantiles, summed, predictive = grid.ravel()
    age, z = residuals.age, residuals.z
    chance = residuals.by_chance(2000, np.random.default_rng(0))
    _against_chance(by_age, age, z, chance)
    normal = ndtri((np.arange(z.size) + 0.5) / z.size)
    _against_chance(quantiles, normal, np.sort(z), np.sort(chance))
    sd = np.sqrt(residuals.variance)
    _against_chance(summed, age, (z * sd).cumsum(), (chance * sd).cumsum(axis=1))
    replicates = np.add.reduceat(table.replicates, pools(expected(view)[table.on]), axis=1)
    ratio = residuals.deaths / residuals.mean
    _against_chance(predictive, age, ratio, replicates / residuals.mean, "95% predictive band")
    for axes, title, label in (
        (by_age, "Standardised deviations, thin ages pooled", "Age"),
        (quantiles, "The same, in order of size", "Normal quantile"),
        (summed, "Actual less expected deaths, up to each age", "Age"),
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

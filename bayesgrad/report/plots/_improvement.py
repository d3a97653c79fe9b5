"""What drives a projection: its rates of improvement, its cohort effect and its shocks."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesgrad.actuarial.table._contents import DRAW_DIMS
from bayesgrad.inference._posterior import FITTED_AGE
from bayesgrad.report.plots._style import BLUE, GREY, RED, NewFigure, legend, tidy, titled_figure
from bayesgrad.report.plots._surfaces import draw_falls, last_observed, surface_title, years_of
from bayesgrad.results._improvements import lasting_rates
from bayesgrad.results._schema import COHORT, SHOCK, YEAR_EFFECT

_BAND = [0.025, 0.5, 0.975]


def _percent_band(effect: xr.DataArray) -> np.ndarray:
    """Return the band and the median (3, label) of an effect in logs, as percentages."""
    return 100 * np.expm1(effect.quantile(_BAND, DRAW_DIMS).values)


def _draw_cohorts(axes: Axes, effect: xr.DataArray, youngest_seen: int) -> None:
    effect = effect.dropna(effect.dims[-1])
    born, (low, middle, high) = effect[effect.dims[-1]].values, _percent_band(effect)
    axes.fill_between(born, low, high, color=BLUE, alpha=0.22, lw=0)
    axes.plot(born, middle, color=BLUE, lw=1.3)
    if youngest_seen < born[-1]:
        axes.axvline(youngest_seen + 0.5, color="black", lw=0.8, ls="--")
    tidy(axes, "Cohort effect on mortality, %, with 95% band", "Year of birth")


def _draw_shocks(axes: Axes, shock: xr.DataArray, year_effect: xr.DataArray) -> None:
    year, struck = shock[shock.dims[-1]].values, shock.any(DRAW_DIMS).values
    low, middle, high = _percent_band(year_effect)
    for years, colour, label in ((~struck, GREY, "Ordinary year"), (struck, RED, "Shock")):
        if years.any():
            ends = np.abs([low - middle, high - middle])[:, years]
            axes.errorbar(year[years], middle[years], ends, fmt="o", ms=3, c=colour, label=label)
    for at in np.flatnonzero(struck):
        side = "left" if at < year.size / 2 else "right"
        axes.text(year[at], middle[at], f"  {year[at]}  ", size=8, c=RED, ha=side, va="center")
    legend(axes)
    tidy(axes, "Each year's mortality above the trend, %", "Year")


def draw_improvement(tree: xr.DataTree, new: NewFigure) -> Figure:
    """Draw the rates of improvement by age and year, beside any cohort effect and shocks."""
    q, posterior = lasting_rates(tree), tree["posterior"].dataset
    _, years, tables = years_of(tree)
    last, age = last_observed(years, tables), q["age"].values
    others = [name for name in (COHORT, SHOCK) if name in posterior.data_vars]
    figure = titled_figure(new, (7 + 4 * bool(others), 5.2), surface_title(tree, "projection"))
    layout: Any = [["heat", name] for name in others] or [["heat"]]
    panels = figure.subplot_mosaic(layout, width_ratios=[3, 2][: len(layout[0])])

    heat = panels["heat"]
    # The mean of the logs is as central as the median, and less noisy from year to year.
    draw_falls(heat, years, age, np.exp(np.log(q.values).mean(axis=(0, 1))))
    tidy(heat, "Improvement: fall in q, % a year", "Year")
    heat.grid(visible=False)
    heat.set_ylabel("Age")
    heat.axvline(last + 0.5, color="black", lw=0.8, ls="--")
    if COHORT in others:
        _draw_cohorts(panels[COHORT], posterior[COHORT], last - age[0])
    if SHOCK in others:
        effect = posterior[YEAR_EFFECT]
        deaths = np.nansum([view.deaths[view.fitted] for view in tables], axis=0)
        by_deaths = effect.weighted(xr.DataArray(deaths, dims=FITTED_AGE))
        _draw_shocks(panels[SHOCK], posterior[SHOCK], by_deaths.mean(FITTED_AGE))
    for axes in panels.values():
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for name in others:
        panels[name].axhline(0, color=GREY, lw=0.6)
    return figure

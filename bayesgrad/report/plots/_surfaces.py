"""Mortality over time: heat maps of a surface, and fan charts of a projection."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from bayesgrad._errors import DataError, printable
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._surfaces import time_dimension, whole_labels
from bayesgrad.report.plots._style import (
    BLUE,
    GREY,
    ORANGE,
    PLAIN,
    NewFigure,
    legend,
    tidy,
    titled_figure,
)
from bayesgrad.results._deviations import crude, standardised
from bayesgrad.results._frames import period_expectation, usual_age
from bayesgrad.results._schema import about
from bayesgrad.results._view import TableView, failed, group_dims, views

_FAN = (0.95, 0.8, 0.5)
_MOST_FANS = 7


def years_of(tree: xr.DataTree) -> tuple[Hashable, Ints, list[TableView]]:
    """Return the one dimension beside age, its labels and their tables."""
    dims = group_dims(tree)
    named = about(tree).along
    along = time_dimension(dims, named if named in dims else None)
    if others := [dim for dim in dims if dim != along]:
        raise DataError(f"one surface is drawn at a time; choose it with {others[0]}=...")
    tables = list(views(tree))
    steps = whole_labels((view.labels[along] for view in tables), along)
    if steps.size < 2:
        raise DataError(f"a surface needs two values of {along} or more; choose a range of them")
    return along, np.sort(steps), [tables[at] for at in np.argsort(steps)]


def surface_title(tree: xr.DataTree, what: str) -> str:
    """Return the model, ``what`` is drawn, the group, and any caution."""
    coords = tree["observed_data"].coords
    labels = [f"{name} {label.values}" for name, label in coords.items() if not label.ndim]
    caution = ["THE FIT FAILED ITS CHECKS"] if failed(tree) else []
    return ", ".join([f"{about(tree).model} {what}", *labels, *caution])


def last_observed(steps: Ints, tables: list[TableView]) -> int:
    """Return the last year or duration that has data."""
    return int(max(step for step, view in zip(steps, tables, strict=True) if view.used.any()))


def _heat_map(
    axes: Axes, steps: Ints, age: Ints, values: Floats, colours: str, norm: Any, ends: Any = "both"
) -> Colorbar:
    mesh = axes.pcolormesh(steps, age, values.T, cmap=colours, norm=norm, rasterized=True)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return axes.figure.colorbar(mesh, format=PLAIN, extend=ends, aspect=30)


def draw_falls(axes: Axes, steps: Ints, age: Ints, q: Floats) -> None:
    """Draw a heat map of the yearly fall in q (year, age), in percent."""
    fall = 100 * (1 - (q[1:] / q[:-1]) ** (1 / np.diff(steps)[:, None]))
    reach = max(float(np.quantile(np.abs(fall), 0.98)), 0.1)
    _heat_map(axes, steps[1:], age, fall, "RdBu", Normalize(-reach, reach))


def draw_surface(tree: xr.DataTree, new: NewFigure) -> Figure:
    """Draw q, its fall from each year to the next, and the residuals."""
    along, steps, tables = years_of(tree)
    fitted = np.any([view.fitted for view in tables], axis=0)
    age = tables[0].age[fitted]
    last = last_observed(steps, tables)
    # A mean would rise with the width of the band, and so show an improvement that fades.
    q = np.array([np.median(view.q[..., fitted], axis=(0, 1)) for view in tables]).clip(1e-12)
    z = np.array([standardised(view)[fitted] for view in tables])
    figure = titled_figure(new, (12, 4.6), surface_title(tree, "surface"))
    row = figure.subplots(1, 3, sharex=True, sharey=True)
    bar = _heat_map(row[0], steps, age, q, "viridis", LogNorm(), "neither")
    ticks = LogLocator(subs=(1, 2, 5) if q.max() < 100 * q.min() else (1,))
    bar.ax.yaxis.set(major_locator=ticks, minor_formatter=NullFormatter())
    draw_falls(row[1], steps, age, q)
    _heat_map(row[2], steps, age, z, "RdBu_r", Normalize(-4, 4))
    titles = (
        "Median q",
        f"Improvement: fall in q, % a {printable(along)}",
        "Residual, in sd; grey has no data",
    )
    for axes, title in zip(row, titles, strict=True):
        tidy(axes, title, printable(along).capitalize())
        axes.grid(visible=False)
        axes.set_facecolor("0.8")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if last < steps[-1]:
            axes.axvline(last + 0.5, color="black", lw=0.8, ls="--")
    row[0].set_ylabel("Age")
    return figure


def _fan(axes: Axes, steps: Ints, draws: Floats, last: int) -> None:
    for part, colour in ((steps <= last, BLUE), (steps >= last, ORANGE)):
        for prob in _FAN if part.sum() > 1 else ():
            low, high = np.quantile(draws[part], [(1 - prob) / 2, (1 + prob) / 2], axis=1)
            axes.fill_between(steps[part], low, high, color=colour, alpha=0.22, lw=0)
        axes.plot(steps[part], np.median(draws[part], axis=1), color=colour, lw=1.3)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def draw_fans(tree: xr.DataTree, ages: Sequence[int] | int | None, new: NewFigure) -> Figure:
    """Draw q at some ages, and the expectation of life, by year."""
    along, steps, tables = years_of(tree)
    first, oldest = tables[0].first_age, min(view.tail.last_fitted_age for view in tables)
    if ages is None:
        usual = [age for age in (0, 25, 45, 65, 85) if first <= age <= oldest]
        ages = usual if len(usual) > 4 else np.linspace(first, oldest, 5).round().tolist()
    shown_ages = list(dict.fromkeys(np.ravel(ages).tolist()))
    if not 0 < len(shown_ages) <= _MOST_FANS or not np.isin(shown_ages, tables[0].age[:-1]).all():
        raise DataError(
            f"ages must be 1 to {_MOST_FANS} whole ages from {first} to {tables[0].age[-2]}, "
            f"not {ages!r}"
        )
    last = last_observed(steps, tables)
    rows = 2 if len(shown_ages) > 2 else 1
    columns = math.ceil((len(shown_ages) + 1) / rows)
    title = surface_title(tree, "fan chart: median, and 50, 80 and 95% bands")
    figure = titled_figure(new, (3.7 * columns, 3.1 * rows + 0.4), title)
    panels = [figure.add_subplot(rows, columns, 1 + at) for at in range(len(shown_ages) + 1)]
    crude_rates = np.array(list(map(crude, tables)))
    crude_rates = np.where(crude_rates > 0, crude_rates, np.nan)
    label = printable(along).capitalize()
    for axes, age in zip(panels, map(int, shown_ages), strict=False):
        _fan(
            axes, steps, np.array([view.q[..., age - view.age[0]].ravel() for view in tables]), last
        )
        axes.plot(steps, crude_rates[:, age - tables[0].age[0]], "o", c=GREY, ms=2.5)
        tidy(axes, f"q at age {age}", label)
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        narrow = MaxNLocator(5) if high < 6 * low else LogLocator(subs=(1, 2, 5), numticks=12)
        axes.yaxis.set(major_locator=narrow, major_formatter=PLAIN, minor_formatter=NullFormatter())
    panels[0].lines[0].set_label("Fitted")
    panels[0].lines[1].set_label("Projected" if last < steps[-1] else None)
    panels[0].lines[2].set_label("Crude")
    legend(panels[0])
    age = usual_age(tables[0])
    _fan(panels[-1], steps, np.array([period_expectation(view, age) for view in tables]), last)
    tidy(panels[-1], f"Period expectation of life at {age}", label)
    return figure

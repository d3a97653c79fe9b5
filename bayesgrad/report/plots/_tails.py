"""Pictures of the end of the table."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from bayesgrad._typing import Floats
from bayesgrad.report.plots import _style as style
from bayesgrad.report.text._summary import terminal_text
from bayesgrad.results._deviations import crude
from bayesgrad.results._frames import rates, terminal_age
from bayesgrad.results._schema import about
from bayesgrad.results._view import TableView, views

_FIRST_SHOWN = 75


def _draw_rates(axes: Axes, tables: Mapping[str, TableView], prob: float) -> None:
    view = next(iter(tables.values()))
    last = view.tail.last_fitted_age
    end = min(max(last + 10, *(terminal_age(x, prob)["upper"] for x in tables.values())), 150)
    first = min(_FIRST_SHOWN, last - 10)
    for (name, closed), colour in zip(tables.items(), cycle(style.PALETTE)):
        table = rates(closed, prob).iloc[:-1].loc[first:end]
        axes.fill_between(table.index, table["lower"], table["upper"], fc=colour, alpha=0.12)
        axes.plot(table["q"], color=colour, lw=1.6, label=name)
    shown = (view.age >= first) & (crude(view) > 0)
    axes.scatter(view.middle[shown], crude(view)[shown], 9, style.GREY, zorder=3, label="Crude")
    axes.set(yscale="log", ylabel="q", ylim=(None, 1.15))
    axes.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5), numticks=12), minor_locator=NullLocator()
    )
    axes.yaxis.set_major_formatter(style.PLAIN)
    style.tidy(axes, f"Mean q and {prob * 100:g}% band", "Age")
    style.legend(axes, loc="lower right")


def _draw_ends(axes: Axes, view: TableView, omega: Floats | None, prob: float) -> None:
    """Draw each distribution function, which stops short of 1 by the share of later draws."""
    ends = {"Terminal age": view.terminal_age} | ({} if omega is None else {"omega": omega})
    last = view.age[-1]
    low = min(float(view.terminal_age.min()), last - 5) - 1
    high = min(max(float(x.max()) for x in ends.values()) + 1, last)
    grid = np.linspace(low, high, 400)
    for (name, draws), colour in zip(ends.items(), style.PALETTE, strict=False):
        late = float(np.mean(draws > last))
        label = f"{name}: {late:.0%} past {last}" if late else name
        if late and name == "omega":
            label += f", {np.isinf(draws).mean():.0%} infinite"
        share = np.searchsorted(np.sort(draws, axis=None), grid, "right") / draws.size
        axes.plot(grid, share, color=colour, label=label)
    axes.set(ylim=(0, 1.2), yticks=np.linspace(0, 1, 6), ylabel="Probability of at most this age")
    style.tidy(axes, f"Terminal age {terminal_text(view, prob)}", "Age")
    style.legend(axes, loc="upper left")


def _draw_threshold(left: Axes, right: Axes, threshold: Floats, shape: Floats, prob: float) -> None:
    ages, counts = np.unique(threshold, return_counts=True)
    left.bar(ages, counts / counts.sum(), color=style.BLUE)
    left.set_ylabel("Posterior probability")
    style.tidy(left, "Threshold", "Age")
    levels = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
    low, mid, high = np.transpose([np.quantile(shape[threshold == x], levels) for x in ages])
    right.vlines(ages, low, high, color=style.BLUE, lw=1)
    right.scatter(ages, mid, 8 + 60 * counts / counts.max(), style.BLUE)
    right.axhline(0, color=style.RED, lw=0.8)
    right.set_ylabel(f"Shape: median and {prob * 100:g}% band")
    style.tidy(right, "Shape at each threshold; below 0 means a limiting age", "Threshold")
    for axes in (left, right):
        axes.set_xlim(ages[0] - 1, ages[-1] + 1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def draw_tail(tree: xr.DataTree, prob: float, new: style.NewFigure) -> Figure:
    """Draw one table's old ages and its terminal age, and any threshold and shape."""
    posterior = tree["posterior"].dataset
    view = next(views(tree))
    names = ["tail_threshold", "tail_shape"]
    if names[0] not in posterior:
        names = ["threshold", "shape"] if about(tree).has_threshold else []
    rows = 2 if names else 1
    title = f"The end of the {about(tree).model} table"
    figure, grid = style.panels(new, (10, 3.8 * rows), title, rows)
    panels = grid.ravel()
    _draw_rates(panels[0], {"Graduated": view}, prob)
    _draw_ends(panels[1], view, posterior["omega"].values if view.about.has_omega else None, prob)
    if names:
        threshold, shape = (posterior[name].values.ravel() for name in names)
        _draw_threshold(panels[2], panels[3], threshold, shape, prob)
    return figure


def draw_closures(
    tables: Mapping[str, TableView], frame: pd.DataFrame, prob: float, new: style.NewFigure
) -> Figure:
    """Draw the rates under each closure, its terminal age, and the last annuity in the frame."""
    figure = style.titled_figure(new, (12, 4.6), "One graduation, closed with different tails")
    panels = figure.subplots(1, 3, width_ratios=[2.2, 1, 1])
    _draw_rates(panels[0], tables, prob)
    annuity = [name for name in frame if name.startswith("annuity")][-3]
    last = max(view.age[-1] for view in tables.values())
    titles = {"terminal_age": "Terminal age", annuity: f"Annuity-due at {annuity.split('_')[1]}"}
    for axes, (name, title) in zip(panels[1:], titles.items(), strict=True):
        bands = frame[[f"{name}_lower", name, f"{name}_upper"]].to_numpy()
        for row, (band, colour) in enumerate(zip(bands, cycle(style.PALETTE))):
            low, mid, high = np.minimum(band, last)
            axes.plot([low, high], [row, row], color=colour, lw=2)
            axes.plot(mid, row, "o" if band[1] <= last else ">", color=colour)
            if band[2] > last:
                axes.plot(last, row, ">", color=colour)
        axes.set_yticks(range(len(frame)), map(str, frame.index), parse_math=False)
        axes.invert_yaxis()
        style.tidy(axes, title, f"An arrow means beyond age {last}" if (bands > last).any() else "")
    panels[2].tick_params(labelleft=False)
    return figure

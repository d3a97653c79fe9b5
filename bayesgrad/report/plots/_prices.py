"""Pictures of a life table, of prices, and of a portfolio."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesgrad._errors import printable
from bayesgrad.actuarial.portfolio._risk import tail_mean, upper_quantile, variance_split
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.report.plots._style import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    PLAIN,
    RED,
    THOUSANDS,
    NewFigure,
    legend,
    tidy,
    titled_figure,
)
from bayesgrad.report.text._life_tables import life_table_frame, table_text
from bayesgrad.report.text._valuations import money_format

_PANELS = {
    "q": "Probability of death, q",
    "l": "Survivors, l",
    "d": "Deaths, d",
    "e": "Expectation of life, e",
}


def _band(axes: Axes, frame: pd.DataFrame, name: str, colour: str, label: str) -> None:
    x = frame.index.get_level_values(-1)
    axes.plot(x, frame[name], color=colour, lw=1.5, marker="o" if len(x) < 12 else "", label=label)
    if f"{name}_lower" in frame:
        lower, upper = frame[f"{name}_lower"], frame[f"{name}_upper"]
        if len(x) > 1:
            axes.fill_between(x, lower, upper, color=colour, alpha=0.22, lw=0)
        else:
            axes.vlines(x, lower, upper, color=colour)
    axes.yaxis.set_major_formatter(THOUSANDS)


def _by_group(panels: dict[str, Axes], frame: pd.DataFrame) -> None:
    """Draw a line in each panel for each of the first groups."""
    if frame.index.nlevels == 1:
        for name, axes in panels.items():
            _band(axes, frame, name, BLUE, "")
        return
    groups = frame.groupby(
        [frame.index.get_level_values(n) for n in range(frame.index.nlevels - 1)], sort=False
    )
    for (labels, part), colour in zip(islice(groups, len(PALETTE)), PALETTE, strict=False):
        for name, axes in panels.items():
            _band(axes, part, name, colour, " " + printable(", ".join(map(str, labels)))[:40])
    more = f"First {len(PALETTE)} of {groups.ngroups:,}" if groups.ngroups > len(PALETTE) else None
    legend(next(iter(panels.values())), title=more, title_fontsize=8)


def draw_life_table(contents: Contents, prob: float, new: NewFigure) -> Figure:
    """Draw four columns, at the ages that more than one life in a million reaches."""
    frame = life_table_frame(contents, prob, names=tuple(_PANELS))
    age = frame.index.get_level_values("age")
    frame = frame[age <= age[frame["l"] > contents.radix * 1e-6].max()]
    bands = f"; {100 * prob:g}% bands" if "q_lower" in frame else ""
    figure = titled_figure(new, (9.5, 6.8), f"Life table: {table_text(contents)}{bands}")
    panels = dict(zip(_PANELS, figure.subplots(2, 2).flat, strict=True))
    _by_group(panels, frame)
    for name, axes in panels.items():
        tidy(axes, _PANELS[name], "Age")
        if name != "q":
            axes.set_ylim(bottom=0)
    panels["q"].set_yscale("log", nonpositive="mask")
    panels["q"].yaxis.set_major_formatter(PLAIN)
    return figure


def draw_prices(prices: pd.DataFrame, title: str, new: NewFigure) -> Figure:
    """Draw each price against age."""
    names = [name for name in prices if not name.endswith(("_lower", "_upper"))]
    figure = titled_figure(new, (3 + 4.5 * len(names), 4.6), title)
    panels = dict(zip(names, figure.subplots(1, len(names), squeeze=False).flat, strict=True))
    _by_group(panels, prices)
    for name, axes in panels.items():
        bands = ", with 95% band" if f"{name}_lower" in prices else ""
        tidy(axes, name.replace("_", " ").capitalize() + bands, "Age")
    return figure


def _draw_distribution(axes: Axes, data: xr.Dataset, prob: float) -> None:
    value, expected = data["present_value"].values, data["expected_value"].values
    money = money_format(float(np.abs(value).max())).format
    bins: Any = np.histogram_bin_edges(np.append(value, expected), 60)
    weights = np.full(value.size, 100 / value.size)
    axes.hist(value, bins, weights=weights, color=BLUE, alpha=0.5, label="Simulated")
    if table_share := variance_split(data)["table_share"]:
        low, high = np.quantile(expected, [0.025, 0.975])
        label = f"95% band from the table alone ({table_share:.0%} of the variance)"
        axes.axvspan(low, high, color=ORANGE, alpha=0.25, lw=0, zorder=0, label=label)
    for point, colour, style, name in (
        (expected.mean(), GREY, "-", "Expected value"),
        (upper_quantile(value, prob), RED, "-", f"{100 * prob:g}% value at risk"),
        (tail_mean(value, prob), RED, ":", "Tail value at risk"),
    ):
        axes.axvline(point, color=colour, ls=style, lw=1.3, label=f"{name} {money(point)}")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(THOUSANDS)
    axes.set_ylabel("% of simulations")
    tidy(axes, "Present value of benefits less premiums", "")
    legend(axes, loc="upper left", bbox_to_anchor=(1, 1))


def draw_valuation(data: xr.Dataset, flows: pd.DataFrame, prob: float, new: NewFigure) -> Figure:
    """Draw the present value above, and the yearly payments and deaths below."""
    figure = titled_figure(new, (10.5, 7.2), f"Portfolio at interest of {data.attrs['interest']}")
    grid = figure.add_gridspec(2, 1)
    above, below = (figure.add_subfigure(grid[row]) for row in (0, 1))
    _draw_distribution(above.subplots(), data, prob)
    payments, deaths = below.subplots(1, 2)
    _band(payments, flows, "benefits", BLUE, "Benefits")
    if flows["premiums"].any():
        _band(payments, flows, "premiums", RED, "Premiums")
        legend(payments)
    _band(deaths, flows, "deaths", GREY, "")
    for axes, title in ((payments, "Payments"), (deaths, "Deaths")):
        tidy(axes, f"{title}, with 95% predictive band", "Year")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_ylim(bottom=0)
    return figure

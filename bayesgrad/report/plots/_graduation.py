"""The picture of a graduation: crude rates, curve and band above, residuals below."""

from __future__ import annotations

import math
import textwrap
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bayesgrad._errors import name_ages, printable
from bayesgrad.report.plots._style import BLUE, GREY, ORANGE, PLAIN, RED
from bayesgrad.report.text._summary import ratio_text, terminal_text
from bayesgrad.results._deviations import crude_interval, standardised
from bayesgrad.results._frames import rates, terminal_age
from bayesgrad.results._schema import about
from bayesgrad.results._view import TableView, group_dims, views

MOST_PANELS = 12
_CURVE, _TAIL, _OUTLIER, _DATA = BLUE, ORANGE, RED, GREY


def _draw_curve(axes: Axes, view: TableView, prob: float) -> None:
    table = rates(view, prob).iloc[:-1]
    first, last = view.first_age, view.tail.last_fitted_age
    parts = [
        (table.loc[first:last], _CURVE, "-", f"Graduated q, {prob * 100:g}% band"),
        (table.loc[last:], _TAIL, "--", "Extrapolated"),
    ]
    if view.age[0] < first:
        parts.append((table.loc[:first], _TAIL, "--", ""))
    for part, colour, style, label in parts:
        axes.fill_between(part.index, part["lower"], part["upper"], color=colour, alpha=0.25, lw=0)
        axes.plot(part.index, part["q"], style, color=colour, lw=1.6, label=label, zorder=3)

    age, crude = view.middle[:-1], table["crude"].to_numpy()
    low, high = (end[:-1] for end in crude_interval(view, prob))
    has_deaths = crude > 0
    outlying = view.down_weighted[:-1]
    for shown, colour, marker, size, label in (
        (has_deaths & ~outlying, _DATA, "o", 2.5, f"Crude, {prob * 100:g}% interval"),
        (has_deaths & outlying, _OUTLIER, "D", 4, "Down-weighted"),
    ):
        if shown.any():
            bars = np.maximum([crude - low, high - crude], 0)[:, shown]
            look: dict[str, Any] = {"fmt": marker, "color": colour, "ms": size, "elinewidth": 0.6}
            axes.errorbar(age[shown], crude[shown], bars, label=label, **look)
    if (empty := crude == 0).any():
        look = {"marker": "v", "ec": np.where(outlying[empty], _OUTLIER, _DATA), "lw": 0.6}
        axes.scatter(age[empty], high[empty], 14, "none", label="No deaths: upper limit", **look)
    floor = max(table["lower"].min(), table["q"].min() / 30)
    axes.set(yscale="log", ylim=(min(floor, crude[has_deaths].min(initial=1)) / 2, 1.3), ylabel="q")
    axes.yaxis.set_major_formatter(PLAIN)


def _draw_residuals(axes: Axes, view: TableView) -> None:
    z = standardised(view)
    axes.axhspan(-2, 2, color=_CURVE, alpha=0.1, lw=0)
    axes.axhline(0, color=_DATA, lw=0.6)
    axes.scatter(view.middle, z, 9, np.where(view.down_weighted, _OUTLIER, _DATA), lw=0, zorder=3)
    reach = max(3.0, float(np.max(np.abs(z), where=np.isfinite(z), initial=0)))
    ticks = [2.0, *(10.0**power for power in range(1, 4) if 10**power < 2 * reach)]
    # Linear as far as 2, so that a wild age does not flatten the others.
    axes.set_yscale("symlog", linthresh=2, linscale=0.7)
    axes.set(ylim=(-1.6 * reach, 1.6 * reach), xlabel="Age", ylabel="Residual (sd)")
    axes.set_yticks([*(-tick for tick in ticks), 0, *ticks])
    axes.yaxis.set_major_formatter(PLAIN)
    axes.yaxis.set_minor_locator(NullLocator())


def _caption(view: TableView, prob: float) -> str:
    source = ""
    if view.tail.prior_led:
        source = (
            ", set by the formula" if view.about.ending == "curve" else ", set by the tail's prior"
        )
    lines = [
        f"Terminal age {terminal_text(view, prob)}{source}",
        f"Actual/fitted {ratio_text(view)}",
    ]
    if view.down_weighted.any():
        lines.insert(1, f"Down-weighted: {name_ages(view.age[view.down_weighted], None)}")
    if view.verdict.problem:
        lines.append("The inference failed its checks: do not rely on this curve")
    return "\n".join(textwrap.fill(line, 75) for line in lines)


def _draw_table(above: Axes, below: Axes, view: TableView, prob: float, title: str) -> None:
    _draw_curve(above, view, prob)
    _draw_residuals(below, view)
    last = view.tail.last_fitted_age
    end = min(max(terminal_age(view, prob)["upper"], last + 5), view.age[-1])
    for axes in (above, below):
        axes.axvspan(last + 0.5, end + 1, color="0.95", zorder=0)
        if view.age[0] < view.first_age:
            axes.axvspan(view.age[0] - 1.5, view.first_age - 0.5, color="0.95", zorder=0)
        axes.set_xlim(view.age[0] - 1.5, end + 1)
        axes.spines[["top", "right"]].set_visible(False)
    above.grid(color="0.88", lw=0.5)
    above.tick_params(labelbottom=False)
    above.legend(loc="lower right", fontsize=8, framealpha=0.9, edgecolor="none")
    caption = above.set_title(_caption(view, prob), loc="left", fontsize=9, color=_DATA)
    name = textwrap.shorten(printable(title), 70)
    above.annotate(
        name,
        (0, 1),
        (0, 4),
        xycoords=caption,
        textcoords="offset points",
        weight="bold",
        parse_math=False,
    )


def draw_curves(figure: Figure, tree: xr.DataTree, prob: float) -> Figure:
    """Draw the first MOST_PANELS tables on an empty figure."""
    deaths = tree["observed_data"]["deaths"]
    tables = list(islice(views(tree), MOST_PANELS))
    total = math.prod(deaths.shape[:-1])
    columns = min(len(tables), 2 if len(tables) <= 4 else 3)
    rows = math.ceil(len(tables) / columns)
    width, height = (8.5, 6.5) if len(tables) == 1 else (6.5, 5.2)
    figure.set_size_inches(width * columns, height * rows)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3.2, 1] * rows)
    if len(tables) == 1:
        # Set margins take half the time to draw.
        top = 0.925 - 0.024 * _caption(tables[0], prob).count("\n")
        grid.update(left=0.115, right=0.985, bottom=0.08, top=top, hspace=0.06)
    else:
        figure.set_layout_engine("constrained")
    selected = {name: label.values for name, label in deaths.coords.items() if not label.ndim}
    for number, view in enumerate(tables):
        row, column = divmod(number, columns)
        above = figure.add_subplot(grid[2 * row, column])
        below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
        title = ", ".join(f"{name} {label}" for name, label in (selected | view.labels).items())
        _draw_table(above, below, view, prob, title or f"{about(tree).model} graduation")
    if total > len(tables):
        choose = printable(f"plot({', '.join(f'{dim}=...' for dim in group_dims(tree))})")
        title = f"The first {len(tables)} of {total:,} tables; choose others with {choose}"
        figure.suptitle(title, parse_math=False)
    return figure

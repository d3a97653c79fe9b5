"""Actual over expected deaths, with intervals."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayesgrad._errors import DataError, printable
from bayesgrad.report.plots._style import GREY, PALETTE, NewFigure, legend, tidy, titled_figure

_MOST_SERIES, _MOST_TICKS = 16, 20


def _series(ratios: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return a frame for each name and each label of the outer levels, over the last level."""
    series = {}
    for name, frame in ratios.items():
        if not isinstance(frame, pd.DataFrame) or not {"ratio", "lower", "upper"} <= set(frame):
            raise DataError("there are no ratios to draw; pass what actual_to_expected returned")
        outer = frame.index.droplevel(-1) if frame.index.nlevels > 1 else [()] * len(frame)
        keys = [", ".join(filter(None, map(str, [name, *np.ravel(x)]))) for x in outer]
        for label, rows in frame.groupby(np.array(keys), sort=False):
            series[str(label)] = rows.set_axis(rows.index.get_level_values(-1))
    if not 0 < len(series) <= _MOST_SERIES:
        raise DataError(f"that makes {len(series)} series; draw from 1 to {_MOST_SERIES}")
    if len({frame.index.name for frame in series.values()}) > 1:
        raise DataError("the ratios are by different things; draw each on its own")
    return series


def draw_ratios(ratios: Mapping[str, pd.DataFrame], new: NewFigure) -> Figure:
    """Draw each frame's ratios side by side, along the last thing that they are by."""
    series = _series(ratios)
    together = pd.concat(series.values())
    labels = together.index.unique().sort_values()
    figure = titled_figure(new, (8, 4.2), "Actual deaths as a percentage of the standard's")
    axes = figure.subplots()
    axes.axhline(1, color=GREY, lw=0.8)
    nudges = (np.arange(len(series)) - (len(series) - 1) / 2) * 0.5 / len(series)
    for (name, frame), nudge, colour in zip(series.items(), nudges, cycle(PALETTE)):
        x = labels.get_indexer(frame.index) + nudge
        axes.vlines(x, frame["lower"], frame["upper"], colour, lw=1.2)
        axes.plot(x, frame["ratio"], "o", color=colour, ms=4, label=printable(name))
    ticks = np.arange(0, len(labels), -(-len(labels) // _MOST_TICKS))
    texts = [printable(label) for label in labels[ticks]]
    slant: dict[str, Any] = (
        {"rotation": 30, "ha": "right"} if max(map(len, texts)) * len(texts) > 85 else {}
    )
    axes.set_xticks(ticks, texts, parse_math=False, **slant)
    axes.set_xlim(-0.6, len(labels) - 0.4)
    # A thin group's interval would otherwise flatten all the others.
    top = 2 * max(1, together["upper"].median())
    axes.set_ylim(max(axes.get_ylim()[0], 0), min(axes.get_ylim()[1], top))
    for (_, frame), nudge, colour in zip(series.items(), nudges, cycle(PALETTE)):
        x = labels.get_indexer(frame.index[frame["ratio"] > top]) + nudge
        axes.plot(x, np.full(x.size, top), "^", color=colour, clip_on=False, in_layout=False)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    tidy(axes, "", printable(labels.name or ""))
    if any(series):
        legend(axes, loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    return figure

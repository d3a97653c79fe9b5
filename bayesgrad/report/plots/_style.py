"""What every picture shares."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bayesgrad._errors import printable

NewFigure = Callable[..., Figure]
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#444444"
PALETTE = (BLUE, RED, "#009E73", "#CC79A7", ORANGE, "#56B4E9", GREY, "#999933")
PLAIN = FuncFormatter(lambda value, _: np.format_float_positional(value, 12, trim="-"))
THOUSANDS = FuncFormatter(lambda value, _: f"{value:,.12g}")


def tidy(axes: Axes, title: str, xlabel: str) -> None:
    """Give a panel its title, a light grid and no box."""
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    axes.set_xlabel(xlabel, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.9", lw=0.5)
    axes.set_axisbelow(True)


def legend(axes: Axes, **options: Any) -> None:
    """Add a legend whose labels stay text."""
    for text in axes.legend(fontsize=8, frameon=False, **options).get_texts():
        text.set_parse_math(False)


def titled_figure(new: NewFigure, size: tuple[float, float], title: str) -> Figure:
    """Return an empty figure under its title."""
    figure = new(figsize=size, layout="constrained")
    words = textwrap.fill(printable(title), int(11 * size[0]), max_lines=3)
    figure.suptitle(words, x=0.01, ha="left", fontsize=11, weight="bold", parse_math=False)
    return figure


def panels(new: NewFigure, size: tuple[float, float], title: str, rows: int) -> tuple[Figure, Any]:
    """Return a figure and its panels, two to a row. Set margins take half the time to draw."""
    figure = titled_figure(new, size, title)
    figure.set_layout_engine(None)
    width, height = size
    lines = figure.get_suptitle().count("\n")
    top, bottom = 1 - (0.65 + 0.2 * lines) / height, 0.55 / height
    edges = {"left": 0.8 / width, "right": 0.985, "top": top, "bottom": bottom}
    return figure, figure.subplots(rows, 2, gridspec_kw=edges | {"wspace": 0.2, "hspace": 0.33})

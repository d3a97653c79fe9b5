"""Several graduated tables on one plot, with any standard."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from bayesgrad._errors import printable
from bayesgrad._typing import Floats
from bayesgrad.experience._rates import q_from_central
from bayesgrad.report.plots._style import GREY, PALETTE, PLAIN, NewFigure, legend, tidy
from bayesgrad.report.text._headline import against_standard, cells_of
from bayesgrad.report.text._run import Comparison
from bayesgrad.results._view import TableView


def draw_together(
    tables: Sequence[TableView], comparison: Comparison | None, new: NewFigure
) -> Figure:
    """Draw each table's q at the ages of its data, and its percentage of any standard."""
    figure = new(figsize=(9, 4.2), layout="constrained")
    rates, *others = figure.subplots(1, 1 if comparison is None else 2, squeeze=False)[0]
    for view, colour in zip(tables, cycle(PALETTE), strict=False):
        age = view.middle[view.used]
        name = ", ".join(f"{dim} {label}" for dim, label in view.labels.items())
        if view.labels.get(view.about.along) == view.about.options.get("period", -1):
            name += " and later"
        q = view.q if view.pool is None else view.q @ view.pool.T
        curves = [(rates, q[..., view.used])]
        if comparison is not None:
            graduated, standard = (x[..., view.used] for x in against_standard(view, comparison))
            standard = np.where(standard > 0, standard, np.nan)
            curves.append((others[0], graduated / standard))
            rate: Floats = standard / cells_of(view, comparison.exposure)[view.used]
            if view.kind == "central":
                rate = q_from_central(rate, view.age[view.used])
            rates.plot(age, rate, "--", color=colour, lw=1)
        for axes, draws in curves:
            band = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
            axes.fill_between(age, *band, color=colour, alpha=0.2, lw=0)
            label = printable(name)[:40] or "Graduated"
            axes.plot(age, draws.mean(axis=(0, 1)), color=colour, lw=1.6, label=label)
    tidy(rates, "Probability of death within a year, q", "Age")
    rates.set_yscale("log")
    rates.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    rates.yaxis.set_major_formatter(PLAIN)
    rates.yaxis.set_minor_formatter(NullFormatter())
    for axes in others:
        rates.plot([], [], "--", color=GREY, lw=1, label="The standard")
        tidy(axes, "As a percentage of the standard", "Age")
        axes.axhline(1, color=GREY, lw=1, ls="--")
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend(rates, loc="upper left")
    return figure

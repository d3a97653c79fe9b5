"""The tables of a report, as text."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import listing
from bayesgrad.actuarial.pricing._engine import closure_noted
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.checks._battery import Examined, examine, failed_tests, graduation_checks
from bayesgrad.checks._diagnostics import diagnostics
from bayesgrad.report.html._page import Block, table
from bayesgrad.report.text._bands import with_bands
from bayesgrad.report.text._life_tables import column_text, life_table_frame
from bayesgrad.results._frames import quantiles, rates, terminal_age
from bayesgrad.results._view import TableView

PROB, LEVEL = 0.95, 0.05
_BY_AMOUNTS = (
    " Tests by amounts are approximate, and one large claim can fail several of them. Test a fit "
    "by lives before changing the curve."
)
_PRICED_AGES = (30, 45, 55, 65, 75, 85)
_MOST_PARAMETERS = 30
_NUTS_ONLY = ("r_hat", "ess_tail", "divergences")
_MOST_DURATIONS = 10
_DIAGNOSTICS = {
    "r_hat": ("Maximum R-hat", "{:.3f}", "At most 1.01"),
    "ess_bulk": (
        "Minimum effective sample size (ESS)",
        "{:,.0f}",
        "400 or more, or the bands are rough",
    ),
    "ess_tail": ("Minimum ESS for the ends of the bands", "{:,.0f}", "100 or more"),
    "pareto_k": ("Pareto k", "{:.2f}", "Below 0.7"),
    "importance_ess": ("Effective importance samples", "{:,.0f}", "Depends on the method"),
    "divergences": ("Divergences", "{:,.0f}", "None"),
}


def figure_text(value: float, form: str = "") -> str:
    """Return a number in that format, or to four digits; nothing for NaN."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "infinite"
    if form:
        return form.format(value)
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _p_text(value: float) -> str:
    return "< 0.001" if value < 0.001 else figure_text(value, "{:.3f}")


@dataclass(frozen=True)
class TableTests:
    """One table's tests: at all ages and, if any were down-weighted, without those."""

    tree: xr.DataTree
    view: TableView

    @cached_property
    def examined(self) -> list[Examined]:
        """The deviations, for each set of ages."""
        view = self.view
        age_sets = [examine(self.tree, view)] if view.used.any() else []
        if view.down_weighted.any() and (view.used & ~view.down_weighted).any():
            age_sets.append(examine(self.tree, view, down_weighted=False))
        return age_sets

    @cached_property
    def frames(self) -> list[pd.DataFrame]:
        """The tests, for each set of ages."""
        return [graduation_checks(x, LEVEL).dropna(subset="p_value") for x in self.examined]

    def failed(self, age_set: int = 0) -> list[str]:
        """Return the names of the tests that fail: at all ages (0), or without outliers (1)."""
        if not self.frames:
            return []
        return failed_tests(self.frames[age_set], LEVEL)

    def sentence(self) -> str:
        """Return how many tests fail, and which."""
        if not self.frames:
            return "It has no exposure, so its fit cannot be tested."
        count = len(self.frames[0])
        failed = self.failed()
        if not failed:
            return f"It passes all {count} tests of fit."
        words = f"It fails {len(failed)} of {count} tests of fit at the {LEVEL:.0%} level"
        if len(self.frames) == 1:
            caution = _BY_AMOUNTS if self.view.sums else ""
            return f"{words}: {listing(failed, None)}.{caution}"
        still_failed = self.failed(1)
        rest = f"{len(still_failed)}: {listing(still_failed, None)}" if still_failed else "none"
        return f"{words}. Without the down-weighted ages it fails {rest}."

    def blocks(self) -> list[Block]:
        """Return the table of tests, if there are any."""
        if not self.frames:
            return []
        all_ages = self.frames[0]
        columns = {
            "Test": all_ages.index.map(lambda name: name[0].upper() + name[1:]),
            "Statistic": all_ages["statistic"].map(figure_text),
            "Expected": all_ages["expected"].round(2).add(0.0).map(figure_text),
            "p": all_ages["p_value"].map(_p_text),
            "Verdict": all_ages["verdict"],
        }
        if len(self.frames) > 1:
            columns["p without the down-weighted ages"] = self.frames[1]["p_value"].map(_p_text)
        marks = np.where(all_ages["p_value"] < LEVEL, "bad", "")
        return [table(pd.DataFrame(columns, all_ages.index).fillna(""), marks=marks)]


def diagnostics_block(view: TableView) -> Block:
    """Return the sampler's figures, each beside what is wanted of it."""
    figures = diagnostics(view)
    rows = [
        (name, form.format(figures[key]), wanted)
        for key, (name, form, wanted) in _DIAGNOSTICS.items()
        if np.isfinite(figures[key]) and (key not in _NUTS_ONLY or figures["inference"] == "nuts")
    ]
    return table(pd.DataFrame(rows, columns=["Diagnostic", "Value", "Should be"]))


def parameter_blocks(posterior: xr.Dataset) -> list[Block]:
    """Return the median and band of each parameter that has only a few values, if any has."""
    rows = []
    for name, array in posterior.drop_vars(["q", "terminal_age"]).data_vars.items():
        values = array.values.reshape(array.sizes["chain"] * array.sizes["draw"], -1)
        if values.shape[1] <= 4 and not np.isnan(values).any():
            coords = [array[dim].values for dim in array.dims[2:]]
            labels = pd.MultiIndex.from_product(coords) if coords else [()]
            for label, draws in zip(labels, values.T, strict=True):
                title = f"{name} [{listing(label)}]" if label else name
                rows.append([title, *map(figure_text, quantiles(draws, PROB))])
    frame = pd.DataFrame(rows[:_MOST_PARAMETERS], columns=["Parameter", "Median", "2.5%", "97.5%"])
    return [table(frame, "Posterior estimates of the parameters")] if rows else []


@closure_noted()
def life_table_block(view: TableView, contents: Contents) -> Block:
    """Return the data, q with its band, l and e, as far as anyone lives."""
    numbers = rates(view, PROB).join(life_table_frame(contents, PROB, names=("l", "e")))
    last = view.tail.last_fitted_age
    numbers = numbers.loc[: max(min(terminal_age(view, PROB)["median"] + 1, view.age[-1]), last)]
    formats = {"deaths": "{:,.0f}", "exposure": "{:,.0f}"}
    formats |= dict.fromkeys(("crude", "q", "lower", "upper"), "{:.6f}")
    formats |= {"l": "{:,.0f}", "e": "{:.2f}"}
    columns = {k: [figure_text(x, form) for x in numbers[k]] for k, form in formats.items()}
    outlying = view.down_weighted[: len(numbers)]
    ages = [f"{age} *" if star else age for age, star in zip(numbers.index, outlying, strict=True)]
    frame = pd.DataFrame({"Age": ages} | columns)
    frame.columns = ["Age", "Deaths", "Exposure", "Crude q", "q", "2.5%", "97.5%", "l", "e"]
    caption = "Posterior means, up to the terminal age. Ages outside the data are in italics."
    if view.sums:
        caption += " Deaths and exposure are numbers of lives, but the rates are by amounts."
    if outlying.any():
        caption += " A star marks a down-weighted age."
    marks = np.where(outlying, "bad", np.where(view.fitted[: len(numbers)], "", "faint"))
    return table(frame, caption, marks)


def select_block(select: xr.DataArray, last: int) -> Block:
    """Return the mean select rates, by age at selection."""
    rates = select.mean(["chain", "draw"]).sel(age=slice(last)).to_pandas()
    shown = rates.iloc[:, :_MOST_DURATIONS].map(lambda q: figure_text(q, "{:.5f}"))
    caption = f"Select q by age at selection, for the first {shown.shape[1]} policy years"
    return table(shown.rename_axis("Age").reset_index(), caption)


def priced_ages(view: TableView) -> list[int]:
    """Return some ages of the data at which to show prices."""
    first, last = view.first_age, min(view.tail.last_fitted_age, int(view.age[-2]))
    return [age for age in _PRICED_AGES if first <= age <= last] or [first]


@closure_noted()
def sample_prices(life_table: Any, ages: list[int], interest: float) -> pd.DataFrame:
    """Return sample prices by age, each a mean with its band."""
    columns: Mapping[str, tuple[xr.DataArray, str]] = {
        "Expectation of life": (life_table.expectation(ages), "{:.2f}"),
        "Annuity-due of 1 a year": (life_table.annuity(ages, interest=interest), "{:.3f}"),
        "Whole-life insurance of 1": (life_table.insurance(ages, interest=interest), "{:.4f}"),
    }
    frame = with_bands(((name, values) for name, (values, _) in columns.items()), PROB)
    texts = {name: column_text(frame, name, form) for name, (_, form) in columns.items()}
    return pd.DataFrame(texts).rename_axis("Age").reset_index()

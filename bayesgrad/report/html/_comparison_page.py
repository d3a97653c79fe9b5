"""The report of several graduations of the same data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayesgrad._errors import listing
from bayesgrad._files import PathLike
from bayesgrad.report.html import _blocks as blocks
from bayesgrad.report.html import _page as page
from bayesgrad.report.html._graduation_page import model_block, repeat_blocks
from bayesgrad.report.html._opening import data_blocks
from bayesgrad.report.html._page import Block, Section
from bayesgrad.report.plots._checks import draw_comparison
from bayesgrad.report.text._headline import table_of
from bayesgrad.report.text._provenance import data_hash
from bayesgrad.report.text._ranking import ranking_summary
from bayesgrad.report.text._summary import outlier_notes, summarise, terminal_text
from bayesgrad.results._frames import usual_age
from bayesgrad.results._view import TableView, failed, views

_INTEREST = 0.04
_TAILS = (
    "The scores cover only the ages of the data. They do not test the tails, on which these "
    "figures also depend."
)


def _verdict(ranking: pd.DataFrame, unsound: list[str]) -> Block:
    best, others = ranking.index[0], ranking.iloc[1:]
    close = others.index[-others["difference"] <= 2 * others["difference_se"]]
    words = f"The fit called {best} best predicts each age's deaths from the other ages"
    if len(close):
        words += f", but the data cannot tell it apart from {listing(close)}."
    else:
        words += ", by more than two standard errors." if len(others) else "."
    if unsound:
        return Block("verdict", f"Do not rely on {listing(unsound)}: the inference failed.", "bad")
    if failing := ranking["tests_failed"].iloc[0]:
        return Block("verdict", f"{words} Even so, it fails these tests: {failing}.", "mixed")
    return Block("verdict", words, "good")


def _figures(name: str, view: TableView, life_table: Any) -> dict[str, str]:
    table = table_of(life_table, view.labels)
    priced = blocks.sample_prices(table, [usual_age(view)], _INTEREST).iloc[0]
    return {"Fit": name, **priced.iloc[1:3], "Terminal age": terminal_text(view)}


def write_comparison(
    path: PathLike,
    fits: Mapping[str, tuple[xr.DataTree, Any]],
    ranking: pd.DataFrame,
    run_warnings: Iterable[str],
) -> None:
    """Write a comparison's report, given each fit's tree and life table."""
    trees = {name: fits[name][0] for name in ranking.index}
    summaries = {name: summarise(tree) for name, tree in trees.items()}
    first_tables = {name: next(views(tree)) for name, tree in trees.items()}
    best = ranking.index[0]
    summary = ranking_summary(ranking)
    fits_by_note: dict[str, list[str]] = {}
    for name, fit_summary in summaries.items():
        for note in outlier_notes([first_tables[name]]) + fit_summary.notes:
            fits_by_note.setdefault(note, []).append(name)
    notes = [f"{note} ({listing(names)}.)" for note, names in fits_by_note.items()]
    figures = pd.DataFrame(
        _figures(name, view, fits[name][1]) for name, view in first_tables.items()
    )
    shown = first_tables[best]
    caption = f"At age {usual_age(shown)} and {_INTEREST:.0%} a year{shown.where}, with 95% bands"
    each_fit: list[Block] = []
    repeats: list[Block] = []
    for name, tree in trees.items():
        fit_facts = {label: summaries[name].facts[label] for label in ("Tail", "Inference")}
        fit_facts["Tests failed"] = ranking.loc[name, "tests_failed"] or "none"
        each_fit += [page.heading(name), model_block(tree), page.facts(fit_facts)]
        repeats += [page.heading(name), *repeat_blocks(tree)]
    unsound = [name for name, tree in trees.items() if failed(tree)]
    picture = page.picture(
        lambda new: draw_comparison(first_tables, ranking, new), "Curves and scores."
    )
    title = f"Comparison of {len(ranking)} graduations"
    sections = [
        Section("Conclusion", [_verdict(ranking, unsound), page.warnings(notes, run_warnings)]),
        Section("The data", data_blocks(trees[best], summaries[best].facts)),
        Section("The ranking", [page.table(summary.table), page.facts(summary.facts), picture]),
        Section("What the choice changes", [page.table(figures, caption), page.text(_TAILS)]),
        page.signatures(title, data_hash(trees[best])),
        Section("The models and their priors", each_fit),
        Section("To repeat these runs", repeats),
    ]
    page.write_page(path, title, summaries[best].facts["Data"].capitalize(), sections)

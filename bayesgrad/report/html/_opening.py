"""The first sections of a report, which a trustee reads."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from bayesgrad.report.html._page import Block, Section, facts, heading, picture, table, text
from bayesgrad.report.plots._ratios import draw_ratios
from bayesgrad.report.plots._standard import draw_together
from bayesgrad.report.text._assumptions import assumptions, prior_meanings
from bayesgrad.report.text._headline import IMPROVED, Headline, percent_text
from bayesgrad.report.text._run import Comparison, Run
from bayesgrad.results._schema import about

_MOST_CARDS, _MOST_CURVES, MOST_ROWS = 2, 8, 60
_BANDS = (
    "Each band has a 95% chance of containing the true value. It does not allow for random "
    "variation in future deaths, or for an error in the choice of model."
)


def column_title(name: object) -> str:
    """Return a name such as ``issue_age`` as a heading."""
    words = str(name).replace("_", " ")
    return words[:1].upper() + words[1:]


def _cards(figures: dict[str, str]) -> Block:
    """Return a card for each figure, with its band, and beneath it the same with improvement."""
    cards = []
    for name, figure in figures.items():
        if not name.endswith(IMPROVED):
            improved = figures.get(name + IMPROVED)
            value, band = figure.rstrip(")").split(" (")
            cards.append((name, value, band, f"With improvement: {improved}" if improved else ""))
    return Block("figures", cards)


def key_figures(headline: Headline) -> list[Block]:
    """Return the figures of a few groups as cards, or of many as a table, and their meaning."""
    groups = headline.groups
    parts = []
    if len(groups) > _MOST_CARDS:
        some = f"The first {MOST_ROWS} of {len(groups):,} groups" if len(groups) > MOST_ROWS else ""
        parts.append(
            table(headline.frame(MOST_ROWS).rename(columns=column_title), some, wrapped=True)
        )
    else:
        for group in groups:
            if group.name:
                parts.append(heading(group.name[0].upper() + group.name[1:]))
            parts.append(_cards(headline.figures(group)))
    if headline.run.conclusions:
        parts.append(facts(dict(headline.run.conclusions)))
    return [*parts, Block("small", " ".join([*headline.explanations(), _BANDS]))]


def data_blocks(tree: xr.DataTree, summary_facts: dict[str, str]) -> list[Block]:
    """Return the study's dates, what the data are, and how they were read."""
    initial = about(tree).exposure_kind == "initial"
    meaning = "lives at the start of each year of age" if initial else "person-years lived"
    pairs = {name: fact for name, fact in summary_facts.items() if name in ("Study", "Surface")}
    pairs |= {
        "Data": summary_facts["Data"],
        "Exposure": f"{about(tree).exposure_kind}: {meaning}",
        "Read from": summary_facts.get("Read", "no file: the data were given in Python"),
    }
    return [facts(pairs)]


def reconciliation_blocks(run: Run) -> list[Block]:
    """Return what became of each record, if the run began with records."""
    if run.reconciliation is None:
        return []
    frame = run.reconciliation.copy()
    frame.loc[("in all", ""), :] = frame.sum()
    shown = frame.map("{:,.0f}".format).reset_index().rename(columns=str.capitalize)
    marks = [{"dropped": "bad", "in all": "total"}.get(outcome, "") for outcome, _ in frame.index]
    return [heading("Reconciliation"), table(shown, "How each record was treated", marks)]


def ratio_table(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return actual against expected as text, with lives and any amounts side by side."""
    columns = {}
    for measure, frame in frames.items():
        what, digits = ("deaths", 1) if measure == "lives" else ("amount", 0)
        columns[f"Actual {what}"] = frame["actual"].map("{:,.0f}".format)
        columns[f"Expected {what}"] = frame["expected"].map(f"{{:,.{digits}f}}".format)
        bands = frame[["ratio", "lower", "upper"]].dropna()
        columns[f"A/E by {measure}"] = pd.Series(
            [percent_text(*row) for row in bands.to_numpy()], bands.index
        )
    index = next(iter(frames.values())).index
    names = [column_title(name or "") for name in index.names]
    return pd.DataFrame(columns, index).fillna("").reset_index(names=names)


def ratio_sections(comparison: Comparison | None) -> list[Section]:
    """Return actual against expected deaths for each way of splitting them, given a standard."""
    if comparison is None:
        return []
    parts = [
        text(
            f"The standard is {comparison.name}. A/E is the ratio of actual deaths to those "
            "expected on the standard, with a 95% confidence interval. Below 100%, fewer died "
            "than the standard expects."
        )
    ]
    for title, frames in comparison.ratios.items():
        shown = ratio_table(frames)
        some = f"The first {MOST_ROWS} of {len(shown):,} rows" if len(shown) > MOST_ROWS else ""
        parts += [
            heading(column_title(title)),
            table(shown[:MOST_ROWS], some, wrapped=len(frames) > 1),
        ]
    if 2 < len(shown) <= MOST_ROWS and next(iter(frames.values())).index.nlevels == 1:
        caption = f"{column_title(title)}, with 95% intervals."
        parts.append(picture(lambda new: draw_ratios(frames, new), caption))
    return [Section("Actual against expected", parts)]


def together_sections(headline: Headline) -> list[Section]:
    """Return the groups on one plot with any standard, unless that is one bare curve."""
    tables = []
    for group in headline.groups:
        first, last = group.observed[0], group.observed[-1]
        tables += [last] if first is last else [first, last]
    tables = [view for view in tables if view.used.any()]
    comparison = headline.run.comparison
    if len(tables) < (2 if comparison is None else 1):
        return []
    caption = "The graduated rates at the ages of the data, with 95% bands."
    if len(tables) > _MOST_CURVES:
        caption += f" These are the first {_MOST_CURVES} of {len(tables):,} tables."
    plot = picture(lambda new: draw_together(tables[:_MOST_CURVES], comparison, new), caption)
    return [Section("The rates" if comparison is None else "The rates and the standard", [plot])]


def assumption_blocks(tree: xr.DataTree, run: Run) -> list[Block]:
    """Return the priors in words."""
    words = assumptions(tree)
    if run.improved is not None:
        words["The future"] = (
            "The rates of improvement are an assumption, not an estimate from these data. The "
            "bands do not allow for any error in them."
        )
    if not (meanings := prior_meanings(tree)):
        return [facts(words)]
    frame = pd.DataFrame(meanings, columns=["What the data estimate", "Its name", "Its prior"])
    caption = "A prior describes the values that were thought likely before the data were seen."
    return [facts(words), table(frame, caption)]

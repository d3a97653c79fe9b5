"""The short account of a graduation that the terminal and the notebook show."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import listing, name_ages, printable
from bayesgrad.experience._amounts import CLAIMS
from bayesgrad.experience._totals import totals_text
from bayesgrad.experience._words import DURATIONS, key
from bayesgrad.results._deviations import ratios
from bayesgrad.results._frames import (
    omega,
    period_expectation,
    quantiles,
    rates,
    terminal_age,
    usual_age,
)
from bayesgrad.results._notes import notes
from bayesgrad.results._ordering import crossing_notes
from bayesgrad.results._schema import SHOCKS, about
from bayesgrad.results._view import TableView, counts_of, failed, group_dims, views

_PROB = 0.95
_LINE = 88
_OWN = "actual deaths over those expected on this graduation, not a standard"
_METHODS = {
    "laplace": "importance-corrected Laplace",
    "nested_laplace": "nested Laplace approximation",
    "nuts": "NUTS",
    "stacking": "a weighted mixture of the draws of several fits",
    "propagation": (
        "the crude rates' sampling error, carried through the smoother (there is no posterior)"
    ),
}


@dataclass(frozen=True)
class Summary:
    """A title, labelled facts, a small table of text, and cautions."""

    title: str
    facts: dict[str, str]
    table: pd.DataFrame
    notes: list[str]

    def text(self) -> str:
        """Return it as plain text."""
        indent = max(map(len, self.facts)) + 2
        facts = [hanging(label.ljust(indent), fact) for label, fact in self.facts.items()]
        table = self.table.map(printable).rename(columns=printable).to_string(index=False)
        cautions = "\n".join(hanging("Note: ", note) for note in self.notes)
        return "\n\n".join(filter(None, [self.title, "\n".join(facts), table, cautions]))

    def about(self) -> dict[str, str]:
        """Return the facts and the cautions, for a sheet beside the numbers."""
        facts = {
            label: fact for label, fact in self.facts.items() if label not in ("Shown", "Bands")
        }
        return facts | {f"Note {number}": note for number, note in enumerate(self.notes, start=1)}

    def html(self) -> str:
        """Return it as an HTML fragment."""
        left = 'style="text-align:left"'
        facts = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(fact)}</td></tr>"
            for label, fact in self.facts.items()
        )
        cautions = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return (
            f"<div><p><strong>{escape(self.title)}</strong></p><table>{facts}</table>"
            f"{self.table.to_html(index=False, border=0, escape=True)}<ul>{cautions}</ul></div>"
        )


def hanging(label: str, text: str) -> str:
    """Return wrapped text, indented under its label."""
    return textwrap.fill(
        printable(text), _LINE, initial_indent=label, subsequent_indent=" " * len(label)
    )


def _option_text(value: Any) -> str:
    if isinstance(value, dict) and "table" in value:
        return f"<{value['table']}>"
    return text if len(text := repr(value)) <= 120 else f"{text[:116]} ..."


def call_text(name: str, options: dict[str, Any]) -> str:
    """Return a model or a tail as it would be written, with any long option cut short."""
    return printable(f"{name}({', '.join(f'{k}={_option_text(v)}' for k, v in options.items())})")


def band_text(ages: Iterable[float], endless: str) -> str:
    """Return a median and the ends of its band, with a word for any that is infinite."""
    median, lower, upper = (f"{x:,.1f}" if np.isfinite(x) else endless for x in ages)
    return f"{median} ({lower} to {upper})"


def terminal_text(view: TableView, prob: float = _PROB) -> str:
    """Return the terminal age with its band."""
    return band_text([*terminal_age(view, prob).values()][:3], f"over {view.age[-1]}")


def _end_facts(tree: xr.DataTree, view: TableView) -> dict[str, str]:
    """Return the threshold, and what the draws say of a limit to life."""
    posterior = tree["posterior"].dataset
    names = ["threshold"] if about(tree).has_threshold else []
    facts = {}
    for name in [*names, "tail_threshold"]:
        if name in posterior:
            ages = np.quantile(posterior[name], [0.5, 0.025, 0.975], method="inverted_cdf")
            facts[name.replace("_", " ").capitalize()] = "{:.0f} ({:.0f} to {:.0f})".format(*ages)
    if view.about.has_omega:
        *band, finite = omega(tree, view, _PROB).values()
        facts["Omega"] = (
            f"{band_text(band, 'no end')}, the limiting age; it is finite with probability "
            f"{finite:.2f}"
        )
        if 1 - _PROB < finite < _PROB:
            facts["Omega"] += ", so the data do not settle whether life has a limit"
    return facts


def ratio_text(view: TableView) -> str:
    """Return actual deaths over the table's own, with and without any down-weighted ages."""
    ratio = ratios(view)
    if np.isnan(ratio["all_ages"]):
        return "not defined, as there is no exposure"
    text = f"{ratio['all_ages']:.3f} at all ages"
    if view.down_weighted.any():
        text += f", {ratio['without_outliers']:.3f} without the down-weighted ages"
    return text


def _common_facts(tree: xr.DataTree, tables: list[TableView]) -> dict[str, str]:
    made = about(tree)
    deaths = tree["observed_data"].dataset["deaths"]
    constant = tree["constant_data"].dataset
    age = deaths["age"].values
    plus = "+" if np.isinf(constant["width"].values[-1]) else ""
    selected = [f"{name} {label.values}" for name, label in deaths.coords.items() if not label.ndim]
    totals = totals_text(counts_of(tree), made.exposure_kind, made.facts.amount)
    data = f"ages {age[0]} to {age[-1]}{plus}, {totals}"
    outcome = "sampling CHECKS FAILED" if failed(tree) else "sampling checks passed"
    method = listing(_METHODS.get(name, name) for name in made.inference)
    draws = tables[0].terminal_age.size
    if made.origin == "pymc":
        method = "your own sampling in PyMC"
    tail = call_text(made.tail, made.tail_options)
    endings = {
        "tail": f"{tail}, which closes the table at the oldest ages",
        "curve": "the model's own curve",
        "standard": f"the standard table as far as it goes, and then {tail}",
        "mixture": "each fit's own",
    }
    if made.facts.population:
        selected.insert(0, made.facts.population)
    return ({"Read": made.reading} if made.reading else {}) | {
        "Data": ", ".join([*selected, data]),
        **({"Study": made.facts.period()} if made.facts.period() else {}),
        "Tail": endings[made.ending],
        "Inference": f"{method}, {draws:,} draws, seed {made.seed}; {outcome}",
    }


def _some_rates(view: TableView) -> pd.DataFrame:
    table = rates(view, _PROB)
    last = min(max(view.tail.last_fitted_age, 110), view.age[-1])
    shown = table[(view.age <= last) & ((view.age % 10 == 0) | (view.age == view.age[0]))]
    counts = dict.fromkeys(("deaths", "exposure", *([CLAIMS] if view.sums else [])), "{:,.0f}")
    formats = counts | dict.fromkeys(("crude", "q", "lower", "upper"), "{:.6f}")
    text = {
        name: shown[name].map(
            lambda value, form=form: "" if np.isnan(value) else form.format(value)
        )
        for name, form in formats.items()
    }
    return pd.DataFrame(text).rename(columns={"lower": "2.5%", "upper": "97.5%"}).reset_index()


def _group_row(tree: xr.DataTree, view: TableView) -> dict[object, str]:
    ratio = {name: f"{x:.3f}" if view.used.any() else "" for name, x in ratios(view).items()}
    row: dict[object, str] = {name: str(label) for name, label in view.labels.items()}
    for name, counts in (view.sums or {"deaths": view.deaths}).items():
        if name in ("deaths", CLAIMS):
            row[name] = f"{np.nansum(counts):,.0f}" if view.used.any() else ""
    if view.about.along is not None and key(view.about.along) not in DURATIONS:
        age = usual_age(view)
        row[f"e{age} (95%)"] = band_text(quantiles(period_expectation(view, age), _PROB), "")
    row |= {"terminal age (95%)": terminal_text(view), "actual/fitted": ratio["all_ages"]}
    if view.about.has_omega:
        row["P(omega finite)"] = f"{omega(tree, view, _PROB)['finite']:.2f}"
    if view.outlier is not None:
        row["ages down-weighted"] = ", ".join(map(str, view.age[view.down_weighted])) or "none"
        row["without those ages"] = ratio["without_outliers"]
    return row


def group_table(tree: xr.DataTree, tables: list[TableView]) -> pd.DataFrame:
    """Return a line for each table; of a long surface, for some years and the last with data."""
    if (along := about(tree).along) in group_dims(tree):
        steps = np.unique([view.labels[along] for view in tables])
        last_observed = max(view.labels[along] for view in tables if view.used.any())
        stride = next((n for n in (1, 5, 10, 20, 50) if steps.size <= 12 * n), 100)
        shown = {*steps[(steps % stride == 0)], steps[0], last_observed, steps[-1]}
        tables = [view for view in tables if view.labels[along] in shown]
    return pd.DataFrame(_group_row(tree, view) for view in tables).fillna("")


def _surface_facts(tree: xr.DataTree, tables: list[TableView]) -> dict[str, str]:
    if (along := about(tree).along) not in group_dims(tree):
        return {}
    steps = [view.labels[along] for view in tables]
    last_observed = max(view.labels[along] for view in tables if view.used.any())
    span = f"{along} {min(steps)} to {last_observed}"
    if max(steps) > last_observed:
        span += f", projected to {max(steps)}"
    if period := about(tree).options.get("period"):
        return {
            "Surface": (
                f"{span}; {period} includes all later durations, and gives the ultimate rates"
            )
        }
    if key(along) in DURATIONS:
        return {"Surface": span}
    return {"Surface": f"{span}; e is the period expectation of life, on one {along}'s rates"}


def _group_notes(tables: list[TableView], notes_of: Callable[[TableView], list[str]]) -> list[str]:
    """Return each caution once, with any groups that it concerns."""
    groups_by_note = defaultdict(list)
    for view in tables:
        for note in notes_of(view):
            groups_by_note[note].append(" ".join(map(str, view.labels.values())))
    if not tables[0].labels:
        return list(groups_by_note)
    by = " ".join(map(str, tables[0].labels)).capitalize()
    return [
        f"{note} ({'All tables' if len(groups) == len(tables) else f'{by}: {listing(groups)}'}.)"
        for note, groups in groups_by_note.items()
    ]


def outlier_notes(tables: Iterable[TableView]) -> list[str]:
    """Return the ages that each table down-weighted, and what that does to actual over fitted."""
    return [
        f"The fit{view.where} down-weighted {name_ages(view.age[view.down_weighted], None)}. "
        f"The ratio of actual to fitted deaths is {ratio_text(view)}."
        for view in tables
        if view.down_weighted.any()
    ]


def _shock_notes(view: TableView) -> list[str]:
    return [note.text for note in view.fit.notes if note.kind == SHOCKS]


def cautions(tree: xr.DataTree) -> list[str]:
    """Return what must go with any figure that is taken from the draws, the gravest first."""
    tables = list(views(tree))
    lines = [
        f"Do not rely on these draws{view.where}: {view.verdict.problem}."
        for view in tables
        if view.verdict.problem
    ]
    lines += outlier_notes(tables)
    lines += _group_notes(tables, lambda view: [note.text for note in view.tail.notes])
    lines += _group_notes(tables, _shock_notes)
    lines += crossing_notes(tables)
    return (
        lines
        if len(lines) <= 8
        else [*lines[:7], "There are more notes; print the fit to see them."]
    )


def summarise(tree: xr.DataTree) -> Summary:
    """Return the summary of one table, or of each group in a line."""
    tables = list(views(tree))
    made = about(tree)
    what = "Projection" if made.is_projection else "Graduation"
    title = f"{what} by {call_text(made.model, made.options)}"
    if len(title) > _LINE:
        given = {name: value for name, value in made.options.items() if value is not None}
        title = f"{what} by {call_text(made.model, given)}"
    facts = _common_facts(tree, tables)
    if dims := group_dims(tree):
        facts["Tables"] = f"{len(tables):,}, by {listing(dims)}"
        facts["Actual/fitted"] = _OWN
        facts |= _surface_facts(tree, tables)
        group_notes = _group_notes(tables, notes) + crossing_notes(tables) + made.facts.notes()
        return Summary(title, facts, group_table(tree, tables), group_notes)
    (view,) = tables
    facts["Terminal age"] = (
        f"{terminal_text(view)}, median and 95% band; reached by 1 life in 100,000"
    )
    facts |= _end_facts(tree, view)
    if view.outlier is not None:
        ages = view.age[view.down_weighted]
        facts["Down-weighted"] = f"{name_ages(ages, None)}, as outliers" if ages.size else "no ages"
    facts["Actual/fitted"] = f"{ratio_text(view)}; {_OWN}"
    return Summary(title, facts, _some_rates(view), notes(view) + made.facts.notes())

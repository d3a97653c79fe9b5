"""The report of a graduation: of one table, of groups, or of a surface."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import listing
from bayesgrad._files import PathLike
from bayesgrad.actuarial.table import _changes
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.report.html import _blocks as blocks
from bayesgrad.report.html import _opening as opening
from bayesgrad.report.html._page import (
    Block,
    Section,
    code,
    facts,
    heading,
    picture,
    signatures,
    table,
    text,
    warnings,
    write_page,
)
from bayesgrad.report.plots._checks import draw_checks
from bayesgrad.report.plots._graduation import draw_curves
from bayesgrad.report.plots._improvement import draw_improvement
from bayesgrad.report.plots._surfaces import draw_fans, draw_surface
from bayesgrad.report.plots._tails import draw_tail
from bayesgrad.report.text import _provenance
from bayesgrad.report.text._headline import Headline, table_of
from bayesgrad.report.text._run import Run
from bayesgrad.report.text._summary import (
    Summary,
    call_text,
    outlier_notes,
    summarise,
    terminal_text,
)
from bayesgrad.results._schema import COHORT, about
from bayesgrad.results._view import TableView, failed, group_dims, select_groups

MOST_IN_FULL = 6
_FEW_DRAWS = 1000
_CURVE = "Crude rates, the graduated curve with its 95% band, and the residuals."
_RESIDUALS = "If the model is right, about 19 points in 20 lie inside the shaded area."
_TERMINAL = (
    "The terminal age is the age at which one survivor is left of 100,000 lives at the data's "
    "first age. Its median and 95% band are {}."
)
_AGAINST_ITSELF = (
    "These tests compare the deaths with the graduated table itself, not with a standard."
)


def model_block(tree: xr.DataTree) -> Block:
    """Return the model as it prints. An older file did not record its priors."""
    call = call_text(about(tree).model, about(tree).options)
    missing = about(tree).priors is None and about(tree).origin != "stack"
    label = "This saved fit does not record its priors; print the model to see them."
    return code(f"{call}\n{about(tree).priors or ''}", label if missing else "")


def repeat_blocks(tree: xr.DataTree, run: Run | None = None) -> list[Block]:
    """Return the seed, versions and hash, and the run's basis or else a specification."""
    pairs = {
        "Seed": str(about(tree).seed),
        "Versions": _provenance.versions(tree),
        "SHA-256 of the data": _provenance.data_hash(tree),
    }
    if run is not None and run.basis:
        checksums = [f"{digest}  {name}" for name, digest in run.checksums.items()]
        return [
            facts(pairs),
            code(run.basis, "The basis, for: bayesgrad study FILE.toml"),
            code("\n".join(checksums), "The SHA-256 of the basis, and of each file that it read"),
        ]
    if about(tree).origin == "stack":
        return [
            facts(pairs),
            text("Repeat each of the fits, and combine them with bg.stack and the seed above."),
        ]
    if about(tree).origin == "pymc":
        return [
            facts(pairs),
            text("Sample your PyMC model again, and pass the seed above to from_pymc."),
        ]
    command = "project" if about(tree).is_projection else "fit"
    label = f"The specification, for: bayesgrad {command} FILE --spec FILE.toml"
    return [facts(pairs), code(_provenance.specification(tree), label)]


@dataclass(frozen=True)
class GraduationPage:
    """A fit, its life table, and what else the run that made it knows."""

    tree: xr.DataTree
    life_table: Any
    contents: Contents
    run: Run

    @cached_property
    def _headline(self) -> Headline:
        return Headline(self.tree, self.life_table, self.run)

    @cached_property
    def _summary(self) -> Summary:
        return summarise(self.tree)

    @cached_property
    def _tables(self) -> list[TableView]:
        return [view for group in self._headline.groups for view in group.tables]

    @cached_property
    def _tested(self) -> list[blocks.TableTests]:
        """The tables that are shown in full; of a surface, its last year or fullest duration."""
        shown = [
            max(group.observed, key=lambda view: np.nansum(view.deaths))
            if self._is_select
            else group.observed[-1]
            for group in self._headline.groups
        ]
        shown = [view for view in shown if view.used.any()] or shown
        return [blocks.TableTests(self.tree, view) for view in shown[:MOST_IN_FULL]]

    @property
    def _is_select(self) -> bool:
        return self._headline.is_select

    def _per_table(self, part: Callable[[blocks.TableTests], list[Block]]) -> list[Block]:
        """Return a part of the report for each table that is shown, under its name."""
        parts: list[Block] = []
        for tested in self._tested:
            if name := _group_name(tested.view):
                parts.append(heading(name))
            parts += part(tested)
        return parts

    def _verdict(self) -> Block:
        smoothed = not about(self.tree).has_posterior
        start = (
            "This smoother has no posterior, and its bands do not allow for the bias that "
            "smoothing causes."
        )
        words = [start if smoothed else "The computation passed its own checks."]
        if len(self._tables) == 1:
            words.append(self._tested[0].sentence().replace("It ", "The graduation ", 1))
        else:
            failures = [
                tested.sentence().replace("It ", f"The table for {_group_name(tested.view)} ", 1)
                for tested in self._tested
                if tested.failed()
            ]
            names = listing(_group_name(tested.view) for tested in self._tested)
            if len(self._tested) == len(self._tables):
                names = f"any of the {len(self._tables)} tables"
            words += failures or [f"No test of fit fails for {names}."]
        if others := max(sum(view.used.any() for view in self._tables) - len(self._tested), 0):
            words.append(f"The other {others:,} tables with data are not tested here.")
        mixed = smoothed or others or any(x.failed() for x in self._tested)
        return Block("verdict", " ".join(words), "mixed" if mixed else "good")

    def _pictures(self) -> Iterator[Block]:
        along = about(self.tree).along
        for view in (x.view for x in self._tested):
            if along in group_dims(self.tree):
                others = {dim: label for dim, label in view.labels.items() if dim != along}
                yield from _over_time(select_groups(self.tree, others))
            yield _curve(select_groups(self.tree, view.labels))

    def _tail(self, tested: blocks.TableTests) -> list[Block]:
        tree = select_groups(self.tree, tested.view.labels)
        return [
            text(_TERMINAL.format(terminal_text(tested.view))),
            picture(lambda new: draw_tail(tree, blocks.PROB, new), "The end of the table."),
        ]

    def _prices(self, tested: blocks.TableTests) -> list[Block]:
        view = tested.view
        ages = blocks.priced_ages(view)
        life_table = table_of(self.life_table, view.labels)
        along = about(self.tree).along
        projected = about(self.tree).is_projection and along in view.labels
        rate = f"at {100 * self.run.interest:g}% a year: posterior means, with 95% bands"
        basis = ", for lives just selected," if self._is_select else ""
        if along in view.labels and not self._is_select:
            basis = f", using the rates of {view.labels[along]} for life,"
        prices = blocks.sample_prices(life_table, ages, self.run.interest)
        parts = [table(prices, f"Sample prices{basis} {rate}")]
        if projected:
            others = {str(k): v for k, v in view.labels.items() if k != along}
            cohorts = self.life_table.sel(**others).cohort(year=int(view.labels[along]), hold=True)
            caption = " ".join(cohorts.notes[len(self.life_table.notes) :])
            parts += [
                heading("By cohort"),
                table(blocks.sample_prices(cohorts, ages, self.run.interest), caption),
            ]
        if self._is_select:
            selected = view.labels | {along: 0}
            ultimate = [x for x in self._tables if x.labels | {along: 0} == selected][-1]
            select = blocks.select_block(life_table.select, view.tail.last_fitted_age)
            parts += [select, heading(f"Ultimate rates{ultimate.where}")]
            view = ultimate
        elif projected:
            parts.append(heading(f"The table of {view.labels[along]}"))
        group = {str(dim): x for dim, x in view.labels.items() if dim in self.contents.q.dims}
        return [*parts, blocks.life_table_block(view, _changes.select_groups(self.contents, group))]

    @property
    def _kind(self) -> str:
        return "Projection" if about(self.tree).is_projection else "Graduation"

    @property
    def _title(self) -> str:
        return self.run.title or f"{self._kind} of a mortality table"

    def write(self, path: PathLike) -> None:
        """Write the report as one HTML file."""
        subtitle = f"{self._kind} by {about(self.tree).model}: {self._summary.facts['Data']}"
        write_page(path, self._title, subtitle, self._sections())

    def _conclusion(self) -> list[Block]:
        """Return the key figures, whether to trust them, and every warning."""
        tree, summary = self.tree, self._summary
        notes = outlier_notes(x.view for x in self._tested) + summary.notes
        if self._is_select:
            notes += self.life_table.notes[-1:]
        if (draws := self._tables[0].terminal_age.size) < _FEW_DRAWS:
            notes.append(
                f"With only {draws} draws, the ends of the bands are imprecise. Fit again with "
                "more draws."
            )
        if (along := about(tree).along) and along not in group_dims(tree):
            notes.append(
                f"This is one {along} of a surface. Its prices and expectations of life use that "
                f"{along}'s rates for life, so they are neither a cohort's nor a select life's."
            )
        of_standard = self.run.comparison.warnings if self.run.comparison else ()
        cautions = warnings(notes, [*self.run.warnings, *of_standard])
        figures = opening.key_figures(self._headline)
        if failed(tree):
            verdict = Block("verdict", "Do not rely on these figures: the inference failed.", "bad")
            return [verdict, *figures, cautions]
        return [*figures, self._verdict(), cautions]

    def _every_table(self) -> list[Block]:
        """Return a line for each table, if there are several."""
        if len(self._tables) == 1:
            return []
        parts = [table(self._summary.table, f"By {listing(group_dims(self.tree))}")]
        if len(self._tested) < len(self._tables):
            example = ", ".join(f"{dim}=..." for dim in group_dims(self.tree))
            parts.append(text(f"For any table not shown in full, use report(path, {example})."))
        return parts

    def _sections(self) -> list[Section]:
        """Return the report, from its conclusion to what repeats it."""
        tree, summary, run = self.tree, self._summary, self.run

        def parameters(tested: blocks.TableTests) -> list[Block]:
            return blocks.parameter_blocks(
                select_groups(tree, tested.view.labels)["posterior"].dataset
            )

        def residuals(tested: blocks.TableTests) -> list[Block]:
            if not tested.examined:
                return [text(tested.sentence())]
            title = about(tree).model
            if len(tested.examined) > 1:
                title += ", without the down-weighted ages"
            return [picture(lambda new: draw_checks(tested.examined[-1], title, new), _RESIDUALS)]

        inference = facts({"Inference": summary.facts["Inference"]})
        data = opening.data_blocks(tree, summary.facts) + opening.reconciliation_blocks(run)
        tests = self._per_table(lambda x: [text(x.sentence()), *x.blocks()])
        return [
            Section("Conclusion", self._conclusion()),
            Section("The data", data),
            *opening.ratio_sections(run.comparison),
            *opening.together_sections(self._headline),
            Section("What is assumed", opening.assumption_blocks(tree, run)),
            *(Section(x.title, _result_blocks(x)) for x in run.results),
            signatures(self._title, _provenance.data_hash(tree)),
            Section("The curve", list(self._pictures())),
            Section("Residuals", self._per_table(residuals)),
            Section("Tests of fit", [text(_AGAINST_ITSELF), *self._every_table(), *tests]),
            Section("The model and its priors", [model_block(tree), *self._per_table(parameters)]),
            Section(
                "Diagnostics",
                [inference, *self._per_table(lambda x: [blocks.diagnostics_block(x.view)])],
            ),
            Section(
                "The tail and terminal age",
                [facts({"Tail": summary.facts["Tail"]}), *self._per_table(self._tail)],
            ),
            Section("Life table and sample prices", self._per_table(self._prices)),
            Section("To repeat this run", repeat_blocks(tree, run)),
        ]


def _result_blocks(result: Summary) -> list[Block]:
    parts = [facts(result.facts)]
    if not result.table.empty:
        parts.append(table(result.table.rename(columns=opening.column_title)))
    return [*parts, text(" ".join(result.notes))] if result.notes else parts


def _group_name(view: TableView) -> str:
    return view.where.removeprefix(" (").removesuffix(")")


def _curve(tree: xr.DataTree) -> Block:
    return picture(lambda new: draw_curves(new(), tree, blocks.PROB), _CURVE)


def _over_time(tree: xr.DataTree) -> Iterator[Block]:
    if about(tree).is_projection:
        yield picture(lambda new: draw_fans(tree, None, new), "Past and projected mortality.")
    if np.size(tree["observed_data"][str(about(tree).along)]) > 1:
        if COHORT in tree["posterior"].data_vars and about(tree).is_projection:
            yield picture(lambda new: draw_improvement(tree, new), "What drives the projection.")
        yield picture(lambda new: draw_surface(tree, new), "Rates, improvements and residuals.")

"""The report of a graduation: of one table, of groups, or of a surface."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import listing
from bayesgrad._files import PathLike
from bayesgrad.report.html import _blocks as blocks
from bayesgrad.report.html._page import (
    Block,
    Section,
    code,
    facts,
    heading,
    picture,
    table,
    text,
    warnings,
    write_page,
)
from bayesgrad.report.plots._checks import draw_checks
from bayesgrad.report.plots._graduation import draw
from bayesgrad.report.plots._surfaces import draw_fans, draw_surface
from bayesgrad.report.plots._tails import draw_tail
from bayesgrad.report.text import _provenance
from bayesgrad.report.text._summary import (
    Summary,
    call_text,
    discount_notes,
    summarise,
    terminal_text,
)
from bayesgrad.results._deviations import ratios
from bayesgrad.results._frames import usual_age
from bayesgrad.results._view import TableView, chosen, failed, group_dims, views

MOST_IN_FULL, _FEW_DRAWS = 6, 1000
_CURVE = "Crude rates, the graduated curve with its 95% band, and the residuals."
_RESIDUALS = "If the model is right, about 19 points in 20 lie inside the shading."
_TERMINAL = (
    "The terminal age is that at which 100,000 lives at the table's first age have dwindled to "
    "one. Its median and 95% band are {}."
)
_BANDS = (
    "Bands are 95%, equal-tailed, and about the rates. They leave out the chance variation of "
    "future deaths, and any error in the choice of model."
)


def data_blocks(tree: xr.DataTree, known: dict[str, str]) -> list[Block]:
    """Return what the data are, and how they were read."""
    initial = tree.attrs["exposure_kind"] == "initial"
    meaning = "lives at the start of each year of age" if initial else "person-years lived"
    found = {
        "Data": known["Data"],
        "Exposure": f"{tree.attrs['exposure_kind']}: {meaning}",
        "Read from": known.get("Read", "no file: the data were given in Python"),
    }
    return [facts(found)]


def model_block(tree: xr.DataTree) -> Block:
    """Return the model as it prints. An older file did not record its priors."""
    call = call_text(tree.attrs["model"], tree.attrs["options"])
    missing = "priors" not in tree.attrs and tree.attrs["inference"] != "stacking"
    label = "This result did not record its priors; print the model for them." * missing
    return code(f"{call}\n{tree.attrs.get('priors', '')}", label)


def table_of(life_table: Any, view: TableView) -> Any:
    """Return one group's life table."""
    dims = life_table.q.dims
    return life_table.sel(**{str(name): x for name, x in view.labels.items() if name in dims})


def repeat_blocks(tree: xr.DataTree) -> list[Block]:
    """Return the specification, seed, versions and hash."""
    found = {
        "Seed": str(tree.attrs["seed"]),
        "Versions": _provenance.versions(tree),
        "SHA-256 of the data": _provenance.data_hash(tree),
    }
    if tree.attrs["inference"] == "stacking":
        return [facts(found), text("Repeat each of the fits, and stack them with that seed.")]
    command = "project" if "horizon" in tree.attrs else "fit"
    label = f"The specification, for: bayesgrad {command} FILE --spec FILE.toml"
    return [facts(found), code(_provenance.specification(tree), label)]


@dataclass(frozen=True)
class GraduationPage:
    """A fit, its life table, the rate for sample prices, and warnings and results from outside."""

    tree: xr.DataTree
    life_table: Any
    interest: float
    said: Iterable[str] = ()
    more: Iterable[Summary] = ()

    @cached_property
    def _summary(self) -> Summary:
        return summarise(self.tree)

    @cached_property
    def _tables(self) -> list[TableView]:
        return list(views(self.tree))

    @cached_property
    def _tested(self) -> list[blocks.Tested]:
        """The tables that are shown in full; of a surface, its last year or fullest duration."""
        along, found = self.tree.attrs.get("along"), {}
        tables = [view for view in self._tables if view.used.any()] or self._tables
        if self._select:
            tables = sorted(tables, key=lambda view: np.nansum(view.deaths))
        for view in tables:
            found[tuple(label for name, label in view.labels.items() if name != along)] = view
        return [blocks.Tested(self.tree, view) for view in list(found.values())[:MOST_IN_FULL]]

    @property
    def _select(self) -> bool:
        return self.life_table.select is not None

    def _each(self, part: Any) -> list[Block]:
        """Return a part of the report for each table that is shown, under its name."""
        found: list[Block] = []
        for tested in self._tested:
            name = tested.view.where[2:-1]
            found += [*[heading(name)] * bool(name), *part(tested)]
        return found

    def _verdict(self) -> Block:
        if failed(self.tree):
            return Block("verdict", "Do not rely on these figures: the inference failed.", "bad")
        smoothed = self.tree.attrs["inference"] == "propagation"
        start = "This smoother has no posterior, and its bands leave out its own bias."
        words = [start if smoothed else "The inference passed its checks."]
        if len(self._tables) == 1:
            words.append(self._tested[0].sentence().replace("It ", "The graduation ", 1))
        else:
            words += [
                f"For {x.view.where[2:-1]}, tests fail: {listing(x.failed(), None)}."
                for x in self._tested
                if x.failed()
            ] or [f"No test of fit fails for {listing(x.view.where[2:-1] for x in self._tested)}."]
        if others := max(sum(view.used.any() for view in self._tables) - len(self._tested), 0):
            words.append(f"The other {others:,} with data are not tested here; see checks().")
        mixed = smoothed or others or any(x.failed() for x in self._tested)
        return Block("verdict", " ".join(words), "mixed" if mixed else "good")

    def _key_figures(self) -> Block:
        view = self._tested[0].view
        age = usual_age(view)
        priced = blocks.prices(table_of(self.life_table, view), [age], self.interest).iloc[0]
        figures = {
            f"Expectation of life at {age}": priced.iloc[1],
            f"Annuity-due at {age}, at {100 * self.interest:g}%": priced.iloc[2],
            "Terminal age": terminal_text(view),
        }
        parts = [(name, *x.rstrip(")").split(" (")) for name, x in figures.items()]
        ratio = ratios(view)
        rest = f"{ratio['without_outliers']:.3f} without those discounted" * bool(
            view.discounted.any()
        )
        level = ("Actual over expected", f"{ratio['all_ages']:.3f}", rest)
        return Block("figures", [*parts, level] if view.used.any() else parts)

    def _pictures(self) -> Iterator[Block]:
        dims, along = group_dims(self.tree), self.tree.attrs.get("along")
        for view in (x.view for x in self._tested):
            if along in dims:
                own = chosen(self.tree, {k: v for k, v in view.labels.items() if k != along})
                yield from _over_time(own)
            yield _curve(chosen(self.tree, view.labels))

    def _tail(self, tested: blocks.Tested) -> list[Block]:
        own = chosen(self.tree, tested.view.labels)
        return [
            text(_TERMINAL.format(terminal_text(tested.view))),
            picture(lambda new: draw_tail(own, blocks.PROB, new), "The end of the table."),
        ]

    def _prices(self, tested: blocks.Tested) -> list[Block]:
        view, ages = tested.view, blocks.priced_ages(tested.view)
        own, along = table_of(self.life_table, view), self.tree.attrs.get("along")
        rate = f"at {100 * self.interest:g}% a year: posterior means, with 95% bands"
        basis = ", for lives just selected," if self._select else ""
        if along in view.labels and not self._select:
            basis = f", holding the rates of {view.labels[along]} for life,"
        found = [table(blocks.prices(own, ages, self.interest), f"Sample prices{basis} {rate}")]
        if "horizon" in self.tree.attrs and along in view.labels:
            others = {str(k): v for k, v in view.labels.items() if k != along}
            cohorts = self.life_table.sel(**others).cohort(year=int(view.labels[along]), hold=True)
            caption = " ".join(cohorts.notes[len(self.life_table.notes) :])
            found += [
                heading("By cohort"),
                table(blocks.prices(cohorts, ages, self.interest), caption),
            ]
        if self._select:
            ultimate = [
                x for x in self._tables if x.labels | {along: 0} == view.labels | {along: 0}
            ][-1]
            select = blocks.select_block(own.select, int(view.record["last_fitted_age"]))
            found, view = [*found, select, heading(f"Ultimate rates{ultimate.where}")], ultimate
        elif "horizon" in self.tree.attrs and along in view.labels:
            found.append(heading(f"The table of {view.labels[along]}"))
        return [*found, blocks.life_table_block(view, own._contents)]

    def write(self, path: PathLike, title: str | None) -> None:
        """Write the page."""
        what = "Projection" if "horizon" in self.tree.attrs else "Graduation"
        subtitle = f"{what} by {self.tree.attrs['model']}: {self._summary.facts['Data']}"
        write_page(path, title or f"{what} of a mortality table", subtitle, self._sections())

    def _sections(self) -> list[Section]:
        """Return the report, from its conclusion to what repeats it."""
        tree, attrs, summary = self.tree, self.tree.attrs, self._summary
        notes = discount_notes(x.view for x in self._tested) + summary.notes
        notes += self.life_table.notes[-1:] if self._select else ()
        if (draws := self._tables[0].terminal_age.size) < _FEW_DRAWS:
            notes.append(f"With only {draws} draws the ends of the bands are rough; ask for more.")
        if (along := attrs.get("along")) and along not in group_dims(tree):
            notes.append(
                f"This is one {along} of a surface. Its prices and expectations hold its rates for "
                "life, so they are neither a cohort's nor a select life's."
            )
        conclusion = [self._verdict(), warnings(notes, self.said)]
        if len(self._tables) == 1:
            conclusion += [self._key_figures(), text(_BANDS)]
        else:
            by = f"By {listing(group_dims(tree))}. A/E is actual over expected deaths. {_BANDS}"
            if "Surface" in summary.facts:
                by = f"The surface runs over {summary.facts['Surface']}. {by.partition('. ')[2]}"
            conclusion.append(table(summary.table, by))
        if len(self._tested) < len(self._tables):
            example = ", ".join(f"{dim}=..." for dim in group_dims(tree))
            conclusion.append(text(f"For any table not shown below, use report(path, {example})."))

        def parameters(tested: blocks.Tested) -> list[Block]:
            return blocks.parameter_blocks(chosen(tree, tested.view.labels)["posterior"].dataset)

        def residuals(tested: blocks.Tested) -> list[Block]:
            if not tested.examined:
                return [text(tested.sentence())]
            title = attrs["model"] + ", without the discounted ages" * (len(tested.examined) > 1)
            return [picture(lambda new: draw_checks(tested.examined[-1], title, new), _RESIDUALS)]

        inference = facts({"Inference": summary.facts["Inference"]})
        return [
            Section("Conclusion", conclusion),
            Section("The data", data_blocks(tree, summary.facts)),
            Section("The model and its priors", [model_block(tree), *self._each(parameters)]),
            Section("The curve", list(self._pictures())),
            Section("Residuals", self._each(residuals)),
            Section("Tests of fit", self._each(lambda x: [text(x.sentence()), *x.blocks()])),
            *(Section(x.title, [table(x.table), facts(x.facts)]) for x in self.more),
            Section(
                "Diagnostics",
                [inference, *self._each(lambda x: [blocks.diagnostics_block(x.view)])],
            ),
            Section(
                "The tail and terminal age",
                [facts({"Tail": summary.facts["Tail"]}), *self._each(self._tail)],
            ),
            Section("Life table and sample prices", self._each(self._prices)),
            Section("To repeat this run", repeat_blocks(tree)),
        ]


def _curve(tree: xr.DataTree) -> Block:
    return picture(lambda new: draw(new(), tree, blocks.PROB), _CURVE)


def _over_time(tree: xr.DataTree) -> Iterator[Block]:
    if "horizon" in tree.attrs:
        yield picture(lambda new: draw_fans(tree, None, new), "The past, and the projection.")
    if np.size(tree["observed_data"][tree.attrs["along"]]) > 1:
        yield picture(lambda new: draw_surface(tree, new), "Rates, improvements and residuals.")

"""What a trustee asks first: how long lives last, what a pension costs, and how that compares."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._typing import Floats
from bayesgrad.actuarial.pricing._engine import closure_noted
from bayesgrad.experience._issue_ages import first_duration
from bayesgrad.experience._surfaces import whole_labels
from bayesgrad.report.text._run import Comparison, Run
from bayesgrad.report.text._summary import hanging, terminal_text
from bayesgrad.results._deviations import expected_deaths
from bayesgrad.results._schema import about
from bayesgrad.results._view import TableView, views

_AGE, _MOST_PRINTED = 65, 6
_OLD = 110
"""An age past which improvement no longer moves a figure."""
IMPROVED = ", with improvement"


def mean_and_band(draws: Any, form: str) -> str:
    """Return the mean of some draws, with their 95% band in brackets."""
    values = np.ravel(draws)
    figures = values.mean(), *np.quantile(values, [0.025, 0.975])
    return "{} ({} to {})".format(*map(form.format, figures))


def percent_text(value: float, lower: float, upper: float) -> str:
    """Return a ratio and its band as percentages, with a decimal if the band is narrow."""
    form = "{:.1%}" if upper - lower < 0.04 else "{:.0%}"
    return "{} ({} to {})".format(*map(form.format, (value, lower, upper)))


def table_of(life_table: Any, labels: dict[Any, Any]) -> Any:
    """Return the life table of the group that has those of the labels by which it varies."""
    dims = life_table.q.dims
    return life_table.sel(**{str(name): x for name, x in labels.items() if name in dims})


def cells_of(view: TableView, array: xr.DataArray) -> Floats:
    """Return by age the sums over those cells of the data that one table was fitted to."""
    labels, along = dict(view.labels), view.about.along
    if along in labels:
        steps = whole_labels((str(x).rstrip("+") for x in array[along].values), along)
        if period := view.about.options.get("period"):
            steps = (steps - first_duration(steps.min(), along, view.about.facts)).clip(max=period)
        array = array.isel({along: steps == labels.pop(along)})
    array = array.sel(labels)
    sums = array.sum(array.dims[:-1]).reindex(age=view.age, fill_value=0.0)
    return np.where(view.used, sums, 0.0)


def against_standard(view: TableView, comparison: Comparison) -> tuple[Floats, Floats]:
    """Return by age the deaths that each draw expects, and those that the standard does."""
    exposure = cells_of(view, comparison.exposure)
    graduated = expected_deaths(view.q, exposure, view.age, view.kind, view.pool)
    return graduated, cells_of(view, comparison.expected)


@dataclass(frozen=True)
class Group:
    """One table; or the tables of one surface, in order of year or duration."""

    labels: dict[Any, Any]
    tables: list[TableView]

    @cached_property
    def observed(self) -> list[TableView]:
        """The tables that have data, or all if none has."""
        return [view for view in self.tables if view.used.any()] or self.tables

    @property
    def name(self) -> str:
        """Its labels, each after the name of its dimension."""
        return ", ".join(f"{name}: {label}" for name, label in self.labels.items())


@dataclass(frozen=True)
class Headline:
    """The key figures of a fit, given its life table."""

    tree: xr.DataTree
    life_table: Any
    run: Run

    @cached_property
    def groups(self) -> list[Group]:
        """The groups, in the order of the data."""
        along = about(self.tree).along
        tables = defaultdict(list)
        for view in views(self.tree):
            tables[tuple(pair for pair in view.labels.items() if pair[0] != along)].append(view)
        return [Group(dict(labels), each) for labels, each in tables.items()]

    @cached_property
    def age(self) -> int:
        """65, or the table's first age if it starts later or nobody lives so long on it."""
        latest = [group.observed[-1] for group in self.groups]
        age = latest[0].age
        reached = all((view.q[..., age <= _AGE] < 1).all() for view in latest)
        return _AGE if age[0] <= _AGE and reached else int(age[0])

    @property
    def is_select(self) -> bool:
        """Whether the rates depend on the years since selection."""
        return self.life_table.select is not None

    @cached_property
    def _future(self) -> tuple[Any, int] | None:
        """A table over the years to come, and the year from which to follow lives through it."""
        if self.run.improved is not None and self.run.year is not None:
            return self.run.improved, self.run.year
        made, latest = about(self.tree), self.groups[0].observed[-1]
        if made.is_projection and made.along in latest.labels and latest.used.any():
            return self.life_table, int(latest.labels[made.along])
        return None

    def _prices(self, table: Any, suffix: str = "") -> dict[str, str]:
        annuity = table.annuity(self.age, interest=self.run.interest)
        return {
            f"Expectation of life at {self.age}{suffix}": mean_and_band(
                table.expectation(self.age), "{:.1f}"
            ),
            f"Annuity at {self.age}{suffix}": mean_and_band(annuity, "{:.2f}"),
        }

    @closure_noted()
    def figures(self, group: Group) -> dict[str, str]:
        """Return a group's figures, each with its band."""
        latest = group.observed[-1]
        figures = self._prices(table_of(self.life_table, latest.labels))
        if self.run.comparison is not None and latest.used.any():
            pairs = [against_standard(view, self.run.comparison) for view in group.observed]
            graduated, standard = (
                sum(x.sum(axis=-1) for x in each) for each in zip(*pairs, strict=True)
            )
            if standard > 0:
                ratio = np.ravel(graduated / standard)
                band = np.quantile(ratio, [0.025, 0.975])
                figures["Percentage of the standard"] = percent_text(ratio.mean(), *band)
        figures["Terminal age"] = terminal_text(latest)
        if self._future is not None:
            table, year = self._future
            cohort = table_of(table, group.labels).cohort(born=year - self.age, hold=True)
            figures |= self._prices(cohort, IMPROVED)
        return figures

    def frame(self, most: int) -> pd.DataFrame:
        """Return a row of figures for each of the first groups."""
        rows = (group.labels | self.figures(group) for group in self.groups[:most])
        return pd.DataFrame(rows).fillna("")

    def text(self) -> str:
        """Return the figures of the first groups and the run's conclusions, as plain text."""
        paragraphs = []
        for group in self.groups[:_MOST_PRINTED]:
            figures = self.figures(group)
            indent = max(map(len, figures)) + 2
            lines = [hanging(name.ljust(indent), figure) for name, figure in figures.items()]
            title = f"Key figures, {group.name}" if group.name else "Key figures"
            paragraphs.append("\n".join([hanging("", title), *lines]))
        paragraphs += [hanging(f"{label}: ", x) for label, x in self.run.conclusions.items()]
        return "\n\n".join([*paragraphs, hanging("", " ".join(self.explanations()))])

    def explanations(self) -> list[str]:
        """Return what the figures mean, and on which rates they rest."""
        made, latest = about(self.tree), self.groups[0].observed[-1]
        ages = np.concatenate([view.age[view.used] for x in self.groups for view in x.tables])
        lines = []
        if self.age != _AGE:
            lines.append(
                f"The table has no rates for age {_AGE}, so these figures are for age {self.age}."
            )
        elif ages.size and not ages.min() <= _AGE <= ages.max():
            lines.append(
                f"The data cover ages {ages.min()} to {ages.max()}, so the rates at {_AGE} rest "
                "on what is assumed beyond them."
            )
        lines.append(
            f"The annuity is the value of 1 a year for life, paid yearly in advance, at "
            f"{100 * self.run.interest:g}% interest."
        )
        if self.is_select:
            lines.append(
                "The annuity and the expectation of life are for a life just selected at "
                f"{self.age}."
            )
        elif made.along in latest.labels:
            lines.append(
                f"The annuity and the expectation of life use the rates of {made.along} "
                f"{latest.labels[made.along]} for life."
            )
        elif self._future is not None:
            lines.append("The annuity and the expectation of life use the study's rates for life.")
        if self._future is not None:
            table, year = self._future
            last = int(table.q[made.along if made.is_projection else "year"].max())
            held = (
                f", and assume no improvement after {last}" if last - year < _OLD - self.age else ""
            )
            lines.append(
                f"The figures with improvement follow a life aged {self.age} in {year}{held}."
            )
        if self.run.comparison is not None:
            lines.append(
                "The percentage of the standard is the deaths expected on the graduated rates, "
                "divided by those expected on the standard, for the lives in the study. The "
                f"standard is {self.run.comparison.name}."
            )
        lines.append(
            "The terminal age is the age at which one survivor is left of 100,000 lives aged "
            f"{latest.first_age}."
        )
        return lines

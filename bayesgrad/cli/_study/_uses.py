"""What a study does with its graduated table: improvement, valuation, prices and exports."""

from __future__ import annotations

import tempfile
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError
from bayesgrad.actuarial.portfolio._policies import product, term_value
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.actuarial.table._improvement import is_projected
from bayesgrad.actuarial.table._over_time import as_select
from bayesgrad.cli._common import Writers
from bayesgrad.cli._price import price_frame
from bayesgrad.cli._spec import Basis
from bayesgrad.cli._study import _inputs as inputs
from bayesgrad.cli._study._file import StudyFile
from bayesgrad.experience._experience import Experience, facts_of
from bayesgrad.experience._words import DURATIONS, key, sex_dimension
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.life_table._table import LifeTable, contents_of, table_of
from bayesgrad.models._base import joined_dims
from bayesgrad.portfolio._valuation import summary_of
from bayesgrad.report.text._headline import mean_and_band
from bayesgrad.report.text._summary import Summary
from bayesgrad.report.text._valuations import basis_facts, money_format, price_summary, risk_table


@dataclass
class Results:
    """Files, sections of the report, and lines for its first page."""

    writers: Writers = field(default_factory=dict)
    sections: list[Summary] = field(default_factory=list)
    conclusions: dict[str, str] = field(default_factory=dict)
    improved: LifeTable | None = None
    prices: Summary | None = None


def _stand_in(basis: Basis, data: Experience) -> LifeTable:
    """Return a made-up table with the groups, ages and facts that the fit will have."""
    arguments = basis.arguments
    first = arguments.get("min_age", data.deaths["age"].values[0])
    age = np.arange(first, arguments.get("max_age", 150) + 1)
    q = data.deaths.reindex(age=age).drop_attrs()
    q = q.copy(data=np.broadcast_to(np.where(age < age[-1], 0.2, 1.0), q.shape).copy())
    contents = Contents(q, ending="imposed", facts=facts_of(data))
    for dim in joined_dims(basis.model, data):
        if key(dim) in DURATIONS:
            contents = as_select(contents, dim)
    return table_of(contents)


class Uses:
    """The steps after the graduation. Their files are read as it is made."""

    def __init__(self, file: StudyFile) -> None:
        self._file = file
        self._improvement = inputs.read_improvement(file, "improvement")
        rates = (self._improvement or {}).get("rates")
        # A scale runs as far as it was asked to, but a projection may just be too short.
        self._holds_last_year = not is_projected(rates)
        self._curves = {
            name: inputs.read_interest(file, name)
            for name in ("valuation", "prices")
            if name in file
        }
        self.portfolio = inputs.read_portfolio(file)
        self.year: int | None = file["improvement"].get("year")
        if keys := file["prices"]:
            with file.blaming("prices"):
                names = "term", "defer", "frequency", "growth", "due"
                terms = {name: term_value(keys.get(name)) for name in names}
                self._contract = product(keys["product"], **terms) * keys.get("amount", 1)

    def rehearse(self, basis: Basis, data: Experience) -> None:
        """Settle the year of the valuation, and refuse now whatever would fail after the fit."""
        dates = data.study_dates
        after = None if dates is None else dates[1].year + (dates[1].month > 6)
        with self._file.blaming("improvement"):
            if self._improvement is not None and self.year is None:
                if after is None:
                    raise DataError("the data have no dates; give the year of the valuation")
                self.year = after
            if "valuation.policies" in self._file and self.year not in (None, after):
                raise DataError(
                    f"year is {self.year}, but the lives in force have their ages of {after}; "
                    "leave it out, or give [valuation] the path of that year's policies"
                )
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            warnings.simplefilter("ignore")
            results = self.apply(_stand_in(basis, data), None)
            with self._file.blaming("export"):
                results.writers["rates.csv"](Path(folder, "rates.csv"))

    def apply(self, table: LifeTable, seed: int | None) -> Results:
        """Return the results of every step. Without a seed, nothing is simulated."""
        results = Results()
        dims = table.q.dims
        by = "year" if "year" in dims else "sex" if sex_dimension(dims) else "age"
        by = self._file["export"].get("by", by if table.select is None else "duration")
        self._export(results, "rates", table, by)
        if self._improvement is not None:
            with self._file.blaming("improvement"):
                table = self._improve(results, table, self._improvement)
        if "valuation" in self._file:
            with self._file.blaming("valuation"):
                self._value(results, table, seed)
        if "prices" in self._file:
            with self._file.blaming("prices"):
                self._price(results, table)
        return results

    def _export(self, results: Results, name: str, table: LifeTable, by: Any) -> None:
        def export(path: Path) -> None:
            table.export(path, by=by, last_age=self._file["export"].get("last_age"))

        results.writers |= {f"{name}.csv": export, f"{name}.xlsx": export}

    def _improve(self, results: Results, table: LifeTable, arguments: dict[str, Any]) -> LifeTable:
        """Return the table on which lives are valued."""
        results.improved = improved = table.improve(**arguments, since=self.year)
        valued = improved
        if table.select is None and self._curves:
            valued = improved.cohort(year=self.year, hold=self._holds_last_year)
        elif "valuation" in self._file:
            raise DataError(
                "policies cannot be valued on rates that are both select and improving; leave "
                "out [improvement] or [valuation]"
            )
        by = "year" if table.select is None else "duration"
        self._export(results, "improved_rates", improved, by)
        facts = {"Rates improve": inputs.improvement_text(arguments)}
        notes = list(valued.notes[len(table.notes) :])
        results.sections.append(Summary("Improvement", facts, pd.DataFrame(), notes))
        return valued

    def _value(self, results: Results, table: LifeTable, seed: int | None) -> None:
        assert self.portfolio is not None
        keys, interest = self._file["valuation"], self._curves["valuation"]
        assumption, prob = keys.get("assumption", "udd"), keys.get("prob", 0.995)
        if seed is None:
            self.portfolio.value(table, interest, assumption=assumption)
            return
        valuation = self.portfolio.simulate(
            table, interest, seed, keys.get("simulations"), assumption=assumption
        )
        data, summary = valuation.simulations, summary_of(valuation, (prob,))
        results.sections.append(replace(summary, title="Valuation", notes=[]))
        money = money_format(float(abs(data["expected_value"]).max()))
        allowance = "" if results.improved is None else ", with improvement"
        results.conclusions[f"Value of the policies{allowance}"] = (
            f"{mean_and_band(data['expected_value'], money)}. Allowing for chance too, "
            f"{money.format(valuation.value_at_risk(prob))} suffices with probability "
            f"{100 * prob:g}%. Interest: {interest}."
        )
        results.writers |= {
            "risk.csv": lambda path: write_csv(risk_table(data, (prob,)), path),
            "cash_flows.csv": lambda path: write_csv(valuation.cash_flows(), path),
        }

    def _price(self, results: Results, table: LifeTable) -> None:
        keys = self._file["prices"]
        basis = {"interest": self._curves["prices"], "assumption": keys.get("assumption", "udd")}
        ages = keys["age"]
        paying = keys.get("paying")
        if results.improved is table and self.year is not None:
            # A select table is followed through the years one generation at a time.
            on = {
                age: table.cohort(self.year - int(age), hold=self._holds_last_year) for age in ages
            }
        else:
            on = dict.fromkeys(ages, table)
        each = [price_frame(on[age], self._contract, [age], basis, paying) for age in ages]
        prices = pd.concat(each).sort_index()
        attrs = basis | {"interest": str(basis["interest"])}
        facts = basis_facts(contents_of(table), attrs)
        summary = price_summary(prices, repr(self._contract), facts, [])
        title = "Prices" if results.improved is None else "Prices, with improvement"
        results.prices = replace(summary, title=title)
        results.sections.append(results.prices)
        results.writers["prices.csv"] = lambda path: write_csv(prices, path)

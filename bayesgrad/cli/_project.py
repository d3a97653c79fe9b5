"""``bayesgrad project``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayesgrad._errors import DataError
from bayesgrad.cli import _common as common
from bayesgrad.cli._common import option
from bayesgrad.cli._results import PROJECTED, results
from bayesgrad.cli._source import cohort_of
from bayesgrad.cli._spec import basis_of
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.io.sheets._labels import span
from bayesgrad.projection import backtest as run_backtest
from bayesgrad.projection._base import PROJECTIONS
from bayesgrad.report.text._run import Run
from bayesgrad.report.text._summary import Summary
from bayesgrad.results._schema import about


def _years(given: list[str] | None) -> list[int]:
    """Return "2020", "2020-2021" or "2020-21" as years."""
    years: list[int] = []
    for text in ",".join(given or []).split(",") if given else []:
        run = span(text if "-" in text else f"{text}-{text}")
        if not 0 < len(run) <= 100:
            raise DataError(f"--leave-out takes years such as 2020 or 2020-2021, not {text!r}")
        years += run
    return years


def _backtest_summary(scores: Any, year: int) -> Summary:
    facts = {
        "Error": "the root mean square error in log mu, weighted by deaths",
        "Coverage": "the share of ages and years whose deaths lie in their 95% predictive band",
        "Years out": "projected less observed years lived, over the fitted ages",
    }
    names = {"actual_over_expected": "A/E", "expectation_error": "years out"}
    table = scores[["error", "actual_over_expected", "coverage", "expectation_error"]]
    table = table.map("{:.3f}".format).rename(columns=names).reset_index()
    return Summary(f"Backtest: fitted to {year}, scored on the rest", facts, table, [])


def project(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Year, age, deaths and exposure.")],
    exposure: common.ExposureKind = None,
    model: Annotated[
        str | None, option(f"One of {', '.join(PROJECTIONS)}; lee_carter by default.", "NAME")
    ] = None,
    spec: Annotated[Path | None, option("A method and options, written down.", "FILE.toml")] = None,
    horizon: Annotated[int | None, option("How many years to add; 20 by default.", "YEARS")] = None,
    leave_out: Annotated[list[str] | None, option("Years to ignore: 2020-2021.", "YEARS")] = None,
    backtest: Annotated[
        int | None, option("Also fit up to this year, and score on the rest.", "YEAR")
    ] = None,
    born: Annotated[int | None, option("Also write this cohort's life table.", "YEAR")] = None,
    seed: common.Seed = None,
    out: common.Out = None,
    show: common.Open = False,
    title: common.Title = None,
    interest: common.Interest = "4%",
    draws: Annotated[int | None, option("Posterior draws; 1000 by default.")] = None,
    min_age: common.MinAge = None,
    max_age: common.MaxAge = None,
    exposures: common.Exposures = None,
    by: common.By = None,
    where: common.Where = None,
    column: common.Column = None,
    sheet: common.Sheet = None,
    decimal: common.Decimal = None,
    age_basis: common.AgeBasis = None,
    year_basis: common.YearBasis = None,
    population: common.Population = None,
) -> None:
    """Project mortality into the years to come, with fan charts."""
    options = locals()
    with common.plain_messages() as run_warnings:
        basis = basis_of(options, projects=True)
        rate = common.sample_rate(interest)
        arguments = basis.given(options) | ({"leave_out": _years(leave_out)} if leave_out else {})
        data = common.read_experience(file, options)
        common.check_out(out, (*PROJECTED, "backtest.csv", "cohort.csv"), [file, exposures])
        result = basis.model.fit(data, **arguments)
        summary = repr(result)
        writers = results(result, Run(title, rate, run_warnings))
        if backtest is not None:
            same: dict[str, Any] = {
                name: arguments[name] for name in ("draws", "leave_out") if name in arguments
            }
            scores = run_backtest(basis.model, data, backtest, about(result.tree).seed, **same)
            tested = _backtest_summary(scores, backtest)
            summary += f"\n\n{tested.text()}"
            writers = results(result, Run(title, rate, run_warnings, results=[tested]))
            writers["backtest.csv"] = lambda path: write_csv(scores, path)
        if born is not None:
            writers["cohort.csv"] = cohort_of(result.life_table(), born).export
        common.finish(summary, out, writers, show, [file])
    common.exit_if_failed(result)

"""The work of ``bayesgrad project``."""

from dataclasses import replace
from typing import Any

from bayesgrad._errors import DataError
from bayesgrad.cli import _common as common
from bayesgrad.cli._results import PROJECTED, results
from bayesgrad.cli._source import cohort_of
from bayesgrad.cli._spec import Basis, basis_of
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.io.sheets._labels import span
from bayesgrad.projection import Recommended
from bayesgrad.projection import backtest as run_backtest
from bayesgrad.projection.recommended._model import HORIZON
from bayesgrad.report.text._run import Run
from bayesgrad.report.text._summary import Summary, hanging
from bayesgrad.results._schema import about

_BETTER = (
    "Lee-Carter is the default, but --model recommended is more accurate in backtests. It has "
    "cohort effects, keeps shocks out of the trend, and projects the groups together."
)


def _years(given: list[str] | None) -> list[int]:
    """Return "2020", "2020-2021" or "2020-21" as years."""
    years: list[int] = []
    for text in ",".join(given or []).split(",") if given else []:
        period = span(text if "-" in text else f"{text}-{text}")
        if not 0 < len(period) <= 100:
            raise DataError(f"--leave-out takes years such as 2020 or 2020-2021, not {text!r}")
        years += period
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


def _basis(options: dict[str, Any]) -> Basis:
    """Return the method, with what the flags assume of the future."""
    basis = basis_of(options, projects=True)
    assumed: dict[str, Any] = {}
    if (rate := options["long_term_rate"]) is not None:
        assumed["long_term_rate"] = common.rate("--long-term-rate", rate)
    if options["future_shocks"]:
        assumed["future_shocks"] = True
    if isinstance(basis.model, Recommended):
        return Basis(replace(basis.model, **assumed), {"horizon": HORIZON} | basis.arguments)
    if assumed:
        flag = next(iter(assumed)).replace("_", "-")
        raise DataError(f"--{flag} belongs to the recommended method; add --model recommended")
    return basis


def run(options: dict[str, Any]) -> None:
    """Run the command, given its arguments by name."""
    file = options["file"]
    leave_out = options["leave_out"]
    backtest = options["backtest"]
    born = options["born"]
    out = options["out"]
    title = options["title"]
    with common.plain_messages() as run_warnings:
        basis = _basis(options)
        rate = common.sample_rate(options["interest"])
        arguments = basis.given(options) | ({"leave_out": _years(leave_out)} if leave_out else {})
        data = common.read_experience(file, options)
        common.check_out(
            out, (*PROJECTED, "backtest.csv", "cohort.csv"), [file, options["exposures"]]
        )
        result = basis.model.fit(data, **arguments)
        summary = repr(result)
        if options["model"] is None and options["spec"] is None:
            summary += f"\n\n{hanging('Note: ', _BETTER)}"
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
        common.finish(summary, out, writers, options["show"], [file])
    common.exit_if_failed(result)

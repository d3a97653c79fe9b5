"""``bayesgrad fit``."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from bayesgrad._errors import warn
from bayesgrad.cli import _common as common
from bayesgrad.cli._common import option
from bayesgrad.cli._results import OUTPUTS, results, summary_text
from bayesgrad.cli._spec import TAIL_HELP, basis_of, named_tail
from bayesgrad.experience._experience import Experience
from bayesgrad.graduation import own_comparison
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.life_table._comparison import compare_with
from bayesgrad.life_table._read import read_table
from bayesgrad.models._base import MODELS, Model, joined_dims
from bayesgrad.report.text._run import Run
from bayesgrad.results._view import group_dims
from bayesgrad.studies.many._fit import fit_many
from bayesgrad.studies.many._graduations import failure_lines
from bayesgrad.studies.many._groups import Groups


def _apart(model: Model, data: Experience) -> bool:
    """Return whether there are several groups, which get the same draws apart as together."""
    groups = Groups(model, data, None)
    if len(groups) < 2 or not joined_dims(model, data):
        return len(groups) > 1
    # A model that joins tables may carry every group to the oldest age of any.
    used = (data.exposure > 0) & np.isfinite(data.width)
    oldest = used["age"].where(used).max([dim for dim in used.dims if dim not in groups.by])
    return np.unique(oldest.values[oldest.notnull().values]).size <= 1


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Age, deaths and exposure: CSV, xlsx or Parquet.")
    ],
    exposure: common.ExposureKind = None,
    model: Annotated[
        str | None,
        option(
            f"A model at its plain defaults ({', '.join(x for x in MODELS if x != 'law')}), a "
            "law (gompertz...) or surface, in place of the recommended model.",
            "NAME",
        ),
    ] = None,
    spec: Annotated[Path | None, option("A model and options, written down.", "FILE.toml")] = None,
    seed: common.Seed = None,
    out: common.Out = None,
    show: common.Open = False,
    title: common.Title = None,
    interest: common.Interest = "4%",
    tail: Annotated[str | None, option(f"How the table goes on. {TAIL_HELP}", "NAME")] = None,
    draws: common.Draws = None,
    workers: common.Workers = None,
    inference: Annotated[
        str | None, option("auto, laplace, nuts or pymc, as the model allows.", "NAME")
    ] = None,
    select_period: Annotated[
        int | None, option("Fit select rates for this long, and ultimate ones after.", "YEARS")
    ] = None,
    standard: Annotated[
        Path | None, option("The model's standard: a table, or human.", "FILE")
    ] = None,
    report_standard: Annotated[
        Path | None, option("A table for the report to compare with, and no more.", "FILE")
    ] = None,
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
    amounts: Annotated[
        bool | None,
        typer.Option(
            "--amounts/--lives", help="Weight by money, or do not.", rich_help_panel=common.READING
        ),
    ] = None,
    amount_cv: Annotated[
        float | None, option("The amounts' sd over their mean.", "RATIO", common.READING)
    ] = None,
    mean_amount: Annotated[
        float | None, option("Their mean, if FILE counts no lives.", "MONEY", common.READING)
    ] = None,
) -> None:
    """Graduate a table of deaths and exposures, and print a summary."""
    options = locals()
    with common.plain_messages() as warnings:
        basis = basis_of(options)
        discount = common.sample_rate(interest)
        arguments = basis.given(options) | ({"tail": named_tail(tail)} if tail else {})
        data = common.read_experience(file, options)
        common.check_out(out, OUTPUTS, [file, exposures, standard, report_standard])
        comparison = None
        if report_standard is not None:
            comparison = compare_with(read_table(report_standard), data)
        failures: list[str] = []
        if "ordered" not in arguments and _apart(basis.model, data):
            fits = fit_many(basis.model, data, workers=workers, **arguments)
            result = fits.combine()
            failures = failure_lines(fits)
            if comparison and not set(group_dims(result.tree)) <= set(comparison.expected.dims):
                warn("the report has no standard, because of the groups that failed")
                comparison = None
        else:
            result = basis.model.fit(data, **arguments)
        warnings += failures
        run = Run(title, discount, warnings, comparison or own_comparison(result))
        writers = results(result, run)
        if failures:
            writers["table.csv"] = lambda path: write_csv(fits.table(), path)
        common.finish(
            summary_text(result, run), out, writers, show, [file, standard, report_standard]
        )
    for line in failures:
        common.say(line, err=True)
    if failures:
        raise typer.Exit(common.FAILED_GROUPS)
    common.exit_if_failed(result)

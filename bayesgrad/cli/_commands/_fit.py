"""The arguments of ``bayesgrad fit``."""

from pathlib import Path
from typing import Annotated

import typer

from bayesgrad.cli._commands import _common as common
from bayesgrad.cli._commands._common import option
from bayesgrad.cli._commands._names import MODELS, TAIL_HELP


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Age, deaths and exposure: CSV, xlsx or Parquet.")
    ],
    exposure: common.ExposureKind = None,
    model: Annotated[
        str | None,
        option(
            f"A model at its plain defaults ({', '.join(MODELS)}), a "
            "law (gompertz...) or surface, in place of the recommended model.",
            "NAME",
        ),
    ] = None,
    spec: Annotated[
        Path | None, option("A file that gives the model and its options.", "FILE.toml")
    ] = None,
    seed: common.Seed = None,
    out: common.Out = None,
    show: common.Open = False,
    title: common.Title = None,
    interest: common.Interest = "4%",
    tail: Annotated[
        str | None, option(f"How to extend the table past the oldest data. {TAIL_HELP}", "NAME")
    ] = None,
    draws: common.Draws = None,
    workers: common.Workers = None,
    inference: Annotated[
        str | None, option("The sampling method: auto, laplace, nuts or pymc.", "NAME")
    ] = None,
    select_period: Annotated[
        int | None, option("Fit a select and ultimate table with this select period.", "YEARS")
    ] = None,
    standard: Annotated[
        Path | None, option("Graduate by reference to this standard table, or to human.", "FILE")
    ] = None,
    report_standard: Annotated[
        Path | None,
        option("Compare with this table in the report; it does not affect the fit.", "FILE"),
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
            "--amounts/--lives",
            help="Graduate by amounts, or by lives.",
            rich_help_panel=common.READING,
        ),
    ] = None,
    amount_cv: Annotated[
        float | None,
        option("The coefficient of variation of the amounts (sd / mean).", "RATIO", common.READING),
    ] = None,
    mean_amount: Annotated[
        float | None,
        option("The mean amount, if FILE has no count of lives.", "MONEY", common.READING),
    ] = None,
) -> None:
    """Graduate a table of deaths and exposures, and print a summary."""
    options = locals()
    from bayesgrad.cli._fit import run

    run(options)

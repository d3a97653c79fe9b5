"""The arguments of ``bayesgrad project``."""

from pathlib import Path
from typing import Annotated

import typer

from bayesgrad.cli._commands import _common as common
from bayesgrad.cli._commands._common import option
from bayesgrad.cli._commands._names import PROJECTIONS


def project(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Year, age, deaths and exposure.")],
    exposure: common.ExposureKind = None,
    model: Annotated[
        str | None, option(f"One of {', '.join(PROJECTIONS)}; lee_carter by default.", "NAME")
    ] = None,
    spec: Annotated[Path | None, option("A method and options, written down.", "FILE.toml")] = None,
    horizon: Annotated[
        int | None, option("Years to add; 20, or 30 with recommended.", "YEARS")
    ] = None,
    leave_out: Annotated[list[str] | None, option("Years to ignore: 2020-2021.", "YEARS")] = None,
    long_term_rate: Annotated[
        str | None, option("With recommended: the yearly improvement to tend to, as 1.5%.", "RATE")
    ] = None,
    future_shocks: Annotated[
        bool, typer.Option("--future-shocks", help="With recommended: allow for shocks to come.")
    ] = False,
    backtest: Annotated[
        int | None, option("Also fit up to this year, and score on the rest.", "YEAR")
    ] = None,
    born: Annotated[int | None, option("Also write this cohort's life table.", "YEAR")] = None,
    seed: common.Seed = None,
    out: common.Out = None,
    show: common.Open = False,
    title: common.Title = None,
    interest: common.Interest = "4%",
    draws: Annotated[int | None, option("Posterior draws; 1000 by default.", "N")] = None,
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
    from bayesgrad.cli._project import run

    run(options)

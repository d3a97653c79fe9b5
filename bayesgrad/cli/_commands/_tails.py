"""The arguments of ``bayesgrad tails``."""

from pathlib import Path
from typing import Annotated

import typer

from bayesgrad.cli._commands import _common as common
from bayesgrad.cli._commands._common import option
from bayesgrad.cli._commands._names import TAIL_HELP
from bayesgrad.cli._commands._source import Select


def tails(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Deaths and exposures, or a saved fit.")
    ],
    tail: Annotated[list[str] | None, option(f"A tail to compare. {TAIL_HELP}", "NAME")] = None,
    age: Annotated[
        list[int] | None, option("An age to value; 65 and 85 by default.", "AGE")
    ] = None,
    interest: common.Interest = "4%",
    model: Annotated[str | None, option("The model, if not the recommended.", "NAME")] = None,
    spec: Annotated[Path | None, option("A file that gives the model to fit.", "FILE.toml")] = None,
    standard: Annotated[Path | None, option("The model's standard table.", "FILE")] = None,
    select: Select = None,
    seed: common.Seed = None,
    out: common.Out = None,
    exposure: common.ExposureKind = None,
    draws: common.Draws = None,
    by: common.By = None,
    max_age: common.MaxAge = None,
    exposures: common.Exposures = None,
    column: common.Column = None,
    where: common.Where = None,
    decimal: common.Decimal = None,
    sheet: common.Sheet = None,
    age_basis: common.AgeBasis = None,
    year_basis: common.YearBasis = None,
    population: common.Population = None,
) -> None:
    """Compare ways to extend one graduation to the oldest ages."""
    options = locals()
    from bayesgrad.cli._tails import run

    run(options)

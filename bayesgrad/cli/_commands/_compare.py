"""The arguments of ``bayesgrad compare``."""

from pathlib import Path
from typing import Annotated

import typer

from bayesgrad._errors import listing
from bayesgrad.cli._commands import _common as common
from bayesgrad.cli._commands._common import option
from bayesgrad.cli._commands._names import COMPARED


def compare(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Deaths and exposures, or saved fits.")
    ],
    model: Annotated[
        list[str] | None, option(f"A model to fit; by default {listing(COMPARED)}.", "NAME")
    ] = None,
    spec: Annotated[
        list[Path] | None, option("A file that gives a model to fit.", "FILE.toml")
    ] = None,
    standard: Annotated[
        Path | None, option("A standard table, for each --model that takes one.", "FILE")
    ] = None,
    exposure: common.ExposureKind = None,
    seed: common.Seed = None,
    draws: common.Draws = None,
    out: common.Out = None,
    show: common.Open = False,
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
    """Rank graduations of the same data by how well they predict it, and blend them by stacking."""
    options = locals()
    from bayesgrad.cli._compare import run

    run(options)

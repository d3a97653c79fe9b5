"""The arguments of ``bayesgrad study``."""

from pathlib import Path
from typing import Annotated

import typer

from bayesgrad.cli._commands import _common as common


def study(
    basis: Annotated[
        Path, typer.Argument(metavar="BASIS.toml", help="The file that describes the study.")
    ],
    out: Annotated[
        Path | None, common.option("The folder for the results; BASIS-results by default.", "DIR")
    ] = None,
    show: common.Open = False,
    workers: common.Workers = None,
) -> None:
    """Run a whole experience study: exposure, A/E, graduation, improvement, valuation."""
    options = locals()
    from bayesgrad.cli._study._command import run

    run(options)

"""The arguments of ``bayesgrad exposure``."""

from pathlib import Path
from typing import Annotated

import typer

from bayesgrad.cli._commands import _common as common
from bayesgrad.cli._commands._common import READING, option


def exposure(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="A life a row: CSV, xlsx or Parquet, or a folder of such parts."
        ),
    ],
    method: Annotated[str, option("exact, scheduled or actuarial.", "NAME")] = "exact",
    by: Annotated[list[str] | None, option("Split by year, duration or a column.", "NAME")] = None,
    start: Annotated[str | None, option("The start of the study.", "DATE")] = None,
    end: Annotated[str | None, option("The end of the study.", "DATE")] = None,
    age_basis: Annotated[str, option("Age last or nearest birthday.", "NAME")] = "last",
    amount: Annotated[str | None, option("Weight each life by this column.", "HEADING")] = None,
    band: Annotated[
        list[str] | None, option("Split by bands, as in pension=5000,20000.", "HEADING=EDGES")
    ] = None,
    life_id: Annotated[
        str | None,
        typer.Option("--id", help="The column that tells lives apart.", metavar="HEADING"),
    ] = None,
    merge: Annotated[
        bool | None, typer.Option("--merge/--no-merge", help="Make the records of one id one life.")
    ] = None,
    out: common.Out = None,
    workers: common.Workers = None,
    column: common.Column = None,
    death: Annotated[
        list[str] | None, option("A status that means death.", "VALUE", READING)
    ] = None,
    dates: Annotated[str | None, option("day-first or month-first.", "ORDER", READING)] = None,
    unit: Annotated[
        str, option("Ages are years, months, last_birthday or exact.", "NAME", READING)
    ] = "years",
    drop_invalid: Annotated[
        bool,
        typer.Option("--drop-invalid", help="Drop impossible records.", rich_help_panel=READING),
    ] = False,
    sheet: common.Sheet = None,
    decimal: common.Decimal = None,
) -> None:
    """Turn records of single lives into deaths and exposure, for bayesgrad fit."""
    options = locals()
    from bayesgrad.cli._exposure import run

    run(options)

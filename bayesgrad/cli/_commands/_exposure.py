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
            metavar="FILE...",
            help="One row per life: CSV, xlsx or Parquet files, or a folder of them.",
        ),
    ],
    method: Annotated[
        str, option("How to count exposure: exact, scheduled or actuarial.", "NAME")
    ] = "exact",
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
        typer.Option("--id", help="The column that identifies a life.", metavar="HEADING"),
    ] = None,
    merge: Annotated[
        bool | None,
        typer.Option("--merge/--no-merge", help="Treat records with the same id as one life."),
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
    """Turn individual records into deaths and exposure, for bayesgrad fit."""
    options = locals()
    from bayesgrad.cli._exposure import run

    run(options)

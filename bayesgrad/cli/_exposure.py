"""``bayesgrad exposure``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayesgrad._errors import DataError, one_of
from bayesgrad.cli import _common as common
from bayesgrad.cli._common import READING, option
from bayesgrad.io.records._partitions import partitions
from bayesgrad.io.records._read import read_records
from bayesgrad.io.sheets._export import write_csv
from bayesgrad.records._exposure import CLOCKS
from bayesgrad.report.text._summary import hanging

_OUTPUT = "experience.csv"
_ORDERS = {None: None, "day-first": True, "month-first": False}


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
) -> None:
    """Turn records of single lives into deaths and exposure, for bayesgrad fit."""
    with common.plain_messages():
        one_of("--dates", dates, _ORDERS)
        if out is not None and out.suffix.lower() == ".csv":
            raise DataError(f"--out is a folder, which receives {_OUTPUT}; give a folder")
        common.check_out(out, [_OUTPUT], [part.path for part in partitions(files)])
        choices: dict[str, Any] = {"unit": unit, "invalid": "drop" if drop_invalid else "raise"}
        records = read_records(
            files,
            dict(common.pairs("--column", column)),
            sheet,
            attributes=[name for name in by or [] if name not in CLOCKS],
            start=start,
            end=end,
            dayfirst=_ORDERS[dates],
            death=death or None,
            workers=workers,
            **choices,
        )
        choices = {"method": method, "age_basis": age_basis}
        data = records.experience(by=by, **choices)
        frame = data.to_frame().astype({"deaths": int})
        if age_basis == "nearest":
            frame = frame.drop(columns="age_basis").rename_axis(
                index={"age": "age_nearest_birthday"}
            )
        reading = hanging("Read  ", data.reading.replace("\n", "; "))
        common.finish(f"{reading}\n\n{data!r}", out, {_OUTPUT: lambda path: write_csv(frame, path)})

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
from bayesgrad.records._attributes import ISSUE_AGE
from bayesgrad.records._exposure import CLOCKS
from bayesgrad.report.text._summary import hanging

_OUTPUT, _RECONCILIATION = "experience.csv", "reconciliation.csv"
_ORDERS = {None: None, "day-first": True, "month-first": False}


def _edges(text: str) -> list[float]:
    try:
        return [float(edge) for edge in text.split(",")]
    except ValueError:
        raise DataError(f"--band takes edges as in pension=5000,20000, not {text!r}") from None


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
    with common.plain_messages():
        one_of("--dates", dates, _ORDERS)
        if out is not None and out.suffix.lower() == ".csv":
            raise DataError(f"--out is a folder, which receives {_OUTPUT}; give a folder")
        common.check_out(out, [_OUTPUT, _RECONCILIATION], [part.path for part in partitions(files)])
        bands = {name: _edges(text) for name, text in common.pairs("--band", band)}
        by = [*(by or []), *(name for name in bands if name not in (by or []))]
        columns = [name for name in [*by, amount] if name and name not in (*CLOCKS, ISSUE_AGE)]
        choices: dict[str, Any] = {"unit": unit, "invalid": "drop" if drop_invalid else "raise"}
        records = read_records(
            files,
            dict(common.pairs("--column", column)),
            sheet,
            attributes=columns,
            start=start,
            end=end,
            dayfirst=_ORDERS[dates],
            death=death or None,
            id=life_id,
            merge=merge,
            decimal=decimal,
            workers=workers,
            **choices,
        )
        choices = {"method": method, "age_basis": age_basis}
        data = records.experience(by=by, amount=amount, bands=bands, **choices)
        frame = data.to_frame().astype({"deaths": int})
        frame = frame.assign(**{k: v for k, v in frame.attrs.items() if k != "age_basis"})
        if age_basis == "nearest":
            frame = frame.drop(columns="age_basis").rename_axis(
                index={"age": "age_nearest_birthday"}
            )
        reading = hanging("Read  ", data.reading.replace("\n", "; "))
        account = records.reconciliation(amount)
        writers: common.Writers = {
            _OUTPUT: lambda path: write_csv(frame, path),
            _RECONCILIATION: lambda path: write_csv(account, path),
        }
        totals = account.map("{:,.0f}".format).reset_index().to_string(index=False)
        common.finish(f"{reading}\n\n{totals}\n\n{data!r}", out, writers)

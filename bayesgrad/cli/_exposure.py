"""The work of ``bayesgrad exposure``."""

from typing import Any

from bayesgrad._errors import DataError, one_of
from bayesgrad.cli import _common as common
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


def run(options: dict[str, Any]) -> None:
    """Run the command, given its arguments by name."""
    files = options["files"]
    by = options["by"]
    age_basis = options["age_basis"]
    amount = options["amount"]
    out = options["out"]
    dates = options["dates"]
    with common.plain_messages():
        one_of("--dates", dates, _ORDERS)
        if out is not None and out.suffix.lower() == ".csv":
            raise DataError(f"--out is a folder, which receives {_OUTPUT}; give a folder")
        common.check_out(out, [_OUTPUT, _RECONCILIATION], [part.path for part in partitions(files)])
        bands = {name: _edges(text) for name, text in common.pairs("--band", options["band"])}
        by = [*(by or []), *(name for name in bands if name not in (by or []))]
        columns = [name for name in [*by, amount] if name and name not in (*CLOCKS, ISSUE_AGE)]
        choices: dict[str, Any] = {
            "unit": options["unit"],
            "invalid": "drop" if options["drop_invalid"] else "raise",
        }
        records = read_records(
            files,
            dict(common.pairs("--column", options["column"])),
            options["sheet"],
            attributes=columns,
            start=options["start"],
            end=options["end"],
            dayfirst=_ORDERS[dates],
            death=options["death"] or None,
            id=options["life_id"],
            merge=options["merge"],
            decimal=options["decimal"],
            workers=options["workers"],
            **choices,
        )
        choices = {"method": options["method"], "age_basis": age_basis}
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

"""The options with which ``table`` and ``price`` read a life table and change it."""

from pathlib import Path
from typing import Annotated

import typer

from bayesgrad.cli._commands._common import READING, option
from bayesgrad.cli._commands._names import TAIL_HELP

_CHANGING = "Changing the table"
_IMPROVING = "Improving it"
Source = Annotated[
    Path, typer.Argument(metavar="TABLE", help="A saved fit (posterior.nc), or a published table.")
]
Select = Annotated[
    list[str] | None, option("Use one group, as in sex=female.", "NAME=LABEL", _CHANGING)
]
Born = Annotated[int | None, option("Follow the generation born in this year.", "YEAR", _CHANGING)]
Year = Annotated[
    int | None, option("Follow every generation from its age in this year.", "YEAR", _CHANGING)
]
Scale = Annotated[float | None, option("Multiply q by this factor.", "FACTOR", _CHANGING)]
Shift = Annotated[int | None, option("Use the rates of lives this much older.", "YEARS", _CHANGING)]
Tail = Annotated[
    str | None,
    option(f"Extend the table to older ages with this tail. {TAIL_HELP}", "NAME", _CHANGING),
]
Improve = Annotated[
    list[str] | None,
    option(
        "A yearly fall in q; a scale's file, or male=FILE and female=FILE; or a saved projection.",
        "SCALE",
        _IMPROVING,
    ),
]
BaseYear = Annotated[
    float | None, option("The year of the table's rates; by default its own.", "YEAR", _IMPROVING)
]
Since = Annotated[
    int | None, option("The first year wanted, even one before the base year.", "YEAR", _IMPROVING)
]
Until = Annotated[int | None, option("The last year wanted.", "YEAR", _IMPROVING)]
Exponential = Annotated[
    bool,
    typer.Option(
        "--exponential",
        help="Reduce q by exp(-rate t), not by (1 - rate)^t.",
        rich_help_panel=_IMPROVING,
    ),
]
ImprovePer = Annotated[
    float | None, option("Give 100 if the scale is in percent.", "N", _IMPROVING)
]
ImproveSheet = Annotated[
    str | None, option("The sheet of the scale's workbook.", "NAME", _IMPROVING)
]
ImproveColumn = Annotated[
    list[str] | None,
    option("Name the scale's column of ages or of rates.", "ROLE=HEADING", _IMPROVING),
]
Holds = Annotated[str | None, option("What the table gives: q, m or l.", "NAME", READING)]
Per = Annotated[float | None, option("Give 1000 if the rates are per 1000.", "N", READING)]
Number = Annotated[int | None, option("Which table in an SOA file of several.", "N", READING)]

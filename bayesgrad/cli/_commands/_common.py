"""The options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

READING = "Reading the file"


class Exposure(StrEnum):
    """The kinds of exposure."""

    initial = "initial"
    central = "central"
    january = "january"
    december = "december"


def option(text: str, metavar: str, panel: str | None = None) -> Any:
    """Return an option with its help, and the word that stands for its value there."""
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


def _positive(count: int | None) -> int | None:
    if count is not None and count < 1:
        raise typer.BadParameter(f"give 1 or more, not {count}")
    return count


Seed = Annotated[int | None, option("The same seed gives the same draws.", "N")]
Draws = Annotated[int | None, option("Posterior draws; 4000 by default.", "N")]
MinAge = Annotated[int | None, option("Carry the table down to this age, below the data.", "AGE")]
MaxAge = Annotated[int | None, option("The last age of the table; 150 by default.", "AGE")]
Workers = Annotated[
    int | None,
    typer.Option(
        help="The most processes; one a core by default.", metavar="N", callback=_positive
    ),
]
ExposureKind = Annotated[
    Exposure | None,
    option(
        "If FILE does not say: lives at each birthday, person-years, or the population on 1 "
        "January or 31 December.",
        "KIND",
    ),
]
Exposures = Annotated[
    Path | None, option("The exposures, if FILE holds deaths alone.", "FILE", READING)
]
Out = Annotated[Path | None, option("The folder for the results.", "DIR")]
Open = Annotated[bool, typer.Option("--open", help="Show the report in a browser.")]
Title = Annotated[str | None, option("The title of the report.", "TEXT")]
Interest = Annotated[str, option("For the sample prices.", "RATE")]
Sheet = Annotated[str | None, option("The workbook's sheet.", "NAME", READING)]
Decimal = Annotated[str | None, option("The decimal mark: a dot or a comma.", "MARK", READING)]
Column = Annotated[
    list[str] | None, option("A column whose heading is not recognised.", "ROLE=HEADING", READING)
]
AgeBasis = Annotated[str | None, option("Age last, nearest or next birthday.", "NAME", READING)]
YearBasis = Annotated[str | None, option("period, or cohort for years of birth.", "NAME", READING)]
Population = Annotated[str | None, option("Whose deaths these are.", "NAME", READING)]
By = Annotated[list[str] | None, option("A column that makes groups.", "HEADING", READING)]
Where = Annotated[
    list[str] | None,
    option("Keep only these rows, as in year=2019 or age=60-100.", "HEADING=LABEL", READING),
]

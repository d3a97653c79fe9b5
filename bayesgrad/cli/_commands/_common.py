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
MinAge = Annotated[int | None, option("Extend the table down to this age.", "AGE")]
MaxAge = Annotated[int | None, option("The last age of the table; 150 by default.", "AGE")]
Workers = Annotated[
    int | None,
    typer.Option(
        help="How many processes to use; one per core by default.", metavar="N", callback=_positive
    ),
]
ExposureKind = Annotated[
    Exposure | None,
    typer.Option(
        "--exposure",
        "--kind",
        help="The kind of exposure, if FILE does not say: initial (lives at each birthday), "
        "central (person-years), or january or december (the population at the start or the end "
        "of the year).",
        metavar="KIND",
    ),
]
Exposures = Annotated[
    Path | None,
    option("A second file with the exposures, if FILE has only deaths.", "FILE", READING),
]
Out = Annotated[Path | None, option("The folder for the results.", "DIR")]
Open = Annotated[bool, typer.Option("--open", help="Show the report in a browser.")]
Title = Annotated[str | None, option("The title of the report.", "TEXT")]
Interest = Annotated[str, option("The yearly interest rate for the sample prices.", "RATE")]
Sheet = Annotated[str | None, option("The workbook's sheet.", "NAME", READING)]
Decimal = Annotated[str | None, option("The decimal mark: a dot or a comma.", "MARK", READING)]
Column = Annotated[
    list[str] | None,
    option("Name a column that is not recognised, as in deaths=Claims.", "ROLE=HEADING", READING),
]
AgeBasis = Annotated[
    str | None, option("The definition of age: last, nearest or next birthday.", "NAME", READING)
]
YearBasis = Annotated[
    str | None, option("period for calendar years, or cohort for years of birth.", "NAME", READING)
]
Population = Annotated[
    str | None, option("The name of the population, for the report.", "NAME", READING)
]
By = Annotated[
    list[str] | None, option("Split the data into groups by this column.", "HEADING", READING)
]
Where = Annotated[
    list[str] | None,
    option("Keep only these rows, as in year=2019 or age=60-100.", "HEADING=LABEL", READING),
]

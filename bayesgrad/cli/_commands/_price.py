"""The arguments of ``bayesgrad price``."""

from pathlib import Path
from typing import Annotated

import typer

from bayesgrad.cli._commands import _common as common
from bayesgrad.cli._commands import _source as source
from bayesgrad.cli._commands._common import option
from bayesgrad.cli._commands._names import PRODUCTS

_ONE, _MANY = "One contract", "A portfolio"


def price(
    file: source.Source,
    policies: Annotated[
        Path | None, typer.Argument(metavar="[POLICIES]", help="A portfolio: CSV, xlsx or Parquet.")
    ] = None,
    interest: Annotated[str | None, option("A yearly rate, such as 0.04 or 4%.", "RATE")] = None,
    curve: Annotated[
        Path | None, option("A yield curve: columns maturity, and spot or forward.", "FILE")
    ] = None,
    assumption: Annotated[
        str,
        option("Deaths within a year of age: udd (uniform), constant_force or balducci.", "NAME"),
    ] = "udd",
    out: common.Out = None,
    product: Annotated[str | None, option(f"{', '.join(PRODUCTS)}.", "NAME", _ONE)] = None,
    age: Annotated[
        list[str] | None, option("An age, or a range such as 60-70.", "AGE", _ONE)
    ] = None,
    amount: Annotated[float | None, option("The benefit; 1 by default.", "MONEY", _ONE)] = None,
    term: Annotated[float | None, option("The term; for life by default.", "YEARS", _ONE)] = None,
    defer: Annotated[float | None, option("The deferred period.", "YEARS", _ONE)] = None,
    frequency: Annotated[str | None, option("Payments a year, or continuous.", "N", _ONE)] = None,
    growth: Annotated[str | None, option("The benefit's yearly growth.", "RATE", _ONE)] = None,
    due: Annotated[
        bool | None,
        typer.Option(
            "--due/--immediate",
            help="Pay an annuity in advance, the default, or in arrears.",
            rich_help_panel=_ONE,
        ),
    ] = None,
    paying: Annotated[
        str | None,
        option("Add the level premium payable for this many years, or all.", "YEARS", _ONE),
    ] = None,
    seed: Annotated[int | None, option("The same seed gives the same result.", "N", _MANY)] = None,
    simulations: Annotated[
        int | None, option("Futures to simulate; at least 4000 by default.", "N", _MANY)
    ] = None,
    prob: Annotated[
        float | None, option("The level of the value at risk; 0.995 by default.", "P", _MANY)
    ] = None,
    loaded: Annotated[
        bool,
        typer.Option("--loaded", help="Add the table loaded to --prob.", rich_help_panel=_MANY),
    ] = False,
    policy_column: Annotated[
        list[str] | None,
        option("Name a column of POLICIES that is not recognised.", "ROLE=HEADING", _MANY),
    ] = None,
    policy_sheet: Annotated[str | None, option("The workbook's sheet.", "NAME", _MANY)] = None,
    age_gap: Annotated[
        float | None,
        option("How much younger a man's spouse is, if POLICIES does not say.", "YEARS", _MANY),
    ] = None,
    partner_sex: Annotated[
        str | None, option("opposite or same, if POLICIES does not say.", "WORD", _MANY)
    ] = None,
    select: source.Select = None,
    tail: source.Tail = None,
    born: source.Born = None,
    year: source.Year = None,
    scale: source.Scale = None,
    shift: source.Shift = None,
    improve: source.Improve = None,
    base_year: source.BaseYear = None,
    since: source.Since = None,
    until: source.Until = None,
    exponential: source.Exponential = False,
    improve_per: source.ImprovePer = None,
    improve_sheet: source.ImproveSheet = None,
    improve_column: source.ImproveColumn = None,
    column: common.Column = None,
    where: common.Where = None,
    sheet: common.Sheet = None,
    decimal: common.Decimal = None,
    holds: source.Holds = None,
    per: source.Per = None,
    table: source.Number = None,
) -> None:
    """Price one contract, or simulate a portfolio of policies."""
    options = locals()
    from bayesgrad.cli._price import run

    run(options)

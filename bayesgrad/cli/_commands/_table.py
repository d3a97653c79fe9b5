"""The arguments of ``bayesgrad table``."""

from typing import Annotated

from bayesgrad.cli._commands import _common as common
from bayesgrad.cli._commands import _source as source
from bayesgrad.cli._commands._common import option


def table(
    file: source.Source,
    interest: Annotated[str | None, option("Add commutation columns at this rate.", "RATE")] = None,
    prob: Annotated[float, option("The probability of the bands in the files.", "P")] = 0.95,
    selected_at: Annotated[
        int | None, option("Use a select table's rates for this age at selection.", "AGE")
    ] = None,
    by: Annotated[
        str | None, option("Write only q, in columns by sex, year, duration or age.", "NAME")
    ] = None,
    last_age: Annotated[int | None, option("End the files here, with q = 1.", "AGE")] = None,
    out: common.Out = None,
    select: source.Select = None,
    tail: source.Tail = None,
    born: source.Born = None,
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
    """Print a life table, and write its columns and a picture."""
    options = locals()
    from bayesgrad.cli._table import run

    run(options)

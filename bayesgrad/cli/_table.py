"""``bayesgrad table``."""

from typing import Annotated, Any

from bayesgrad._errors import DataError
from bayesgrad.cli import _common as common
from bayesgrad.cli import _source as source
from bayesgrad.cli._common import option
from bayesgrad.life_table._table import contents_of

_OUTPUTS = ("life_table.csv", "life_table.xlsx", "life_table.png")
_GRIDS = ("rates.csv", "rates.xlsx")


def table(
    file: source.Source,
    interest: Annotated[str | None, option("Add commutation columns at this rate.", "RATE")] = None,
    prob: Annotated[float, option("The probability of the bands in the files.")] = 0.95,
    selected_at: Annotated[
        int | None, option("Of a select table, the rates of this age at selection.", "AGE")
    ] = None,
    by: Annotated[
        str | None, option("Write q alone, by sex, year, duration or age.", "NAME")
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
    with common.plain_messages():
        inputs = [file, *(path for _, path in source.scale_files(improve))]
        common.check_out(out, _OUTPUTS if by is None else _GRIDS, inputs)
        life_table = source.open_table(file, options)
        if selected_at is not None:
            life_table = life_table.selected_at(selected_at)
        rate = None if interest is None else common.rate("--interest", interest)
        if rate is not None and out is None:
            raise DataError("the commutation columns go in the files; add --out DIR")
        if (by is not None or last_age is not None) and out is None:
            raise DataError("--by and --last-age shape the files; add --out DIR")

        def draw(new: Any) -> Any:
            from bayesgrad.report.plots._prices import draw_life_table

            return draw_life_table(contents_of(life_table), prob, new)

        def export(path: Any) -> None:
            life_table.export(path, prob, rate, by=options["by"], last_age=last_age)

        writers = dict(zip(_OUTPUTS, (export, export, common.picture(draw)), strict=True))
        if by is not None:
            writers = dict.fromkeys(_GRIDS, export)
        common.finish(repr(life_table), out, writers, inputs=inputs)

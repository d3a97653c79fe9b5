"""``bayesgrad table``."""

from typing import Annotated, Any

from bayesgrad._errors import DataError
from bayesgrad.cli import _common as common
from bayesgrad.cli import _source as source
from bayesgrad.cli._common import option
from bayesgrad.life_table._table import contents_of

_OUTPUTS = ("life_table.csv", "life_table.xlsx", "life_table.png")


def table(
    file: source.Source,
    interest: Annotated[str | None, option("Add commutation columns at this rate.", "RATE")] = None,
    prob: Annotated[float, option("The probability of the bands in the files.")] = 0.95,
    selected_at: Annotated[
        int | None, option("Of a select table, the rates of this age at selection.", "AGE")
    ] = None,
    out: common.Out = None,
    select: source.Select = None,
    tail: source.Tail = None,
    born: source.Born = None,
    scale: source.Scale = None,
    shift: source.Shift = None,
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
        common.check_out(out, _OUTPUTS, [file])
        life_table = source.open_table(file, options)
        if selected_at is not None:
            life_table = life_table.selected_at(selected_at)
        rate = None if interest is None else common.rate("--interest", interest)
        if rate is not None and out is None:
            raise DataError("the commutation columns go in the files; add --out DIR")

        def draw(new: Any) -> Any:
            from bayesgrad.report.plots._prices import draw_life_table

            return draw_life_table(contents_of(life_table), prob, new)

        def export(path: Any) -> None:
            life_table.export(path, prob, rate)

        writers = (export, export, common.picture(draw))
        common.finish(repr(life_table), out, dict(zip(_OUTPUTS, writers, strict=True)))

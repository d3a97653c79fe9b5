"""The work of ``bayesgrad table``."""

from typing import Any

from bayesgrad._errors import DataError
from bayesgrad.cli import _common as common
from bayesgrad.cli import _source as source
from bayesgrad.life_table._table import contents_of

_OUTPUTS = ("life_table.csv", "life_table.xlsx", "life_table.png")
_GRIDS = ("rates.csv", "rates.xlsx")


def run(options: dict[str, Any]) -> None:
    """Run the command, given its arguments by name."""
    file = options["file"]
    interest = options["interest"]
    prob = options["prob"]
    selected_at = options["selected_at"]
    by = options["by"]
    last_age = options["last_age"]
    out = options["out"]
    with common.plain_messages():
        inputs = [file, *(path for _, path in source.scale_files(options["improve"]))]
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

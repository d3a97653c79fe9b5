"""Read a published life table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from bayesgrad._errors import DataError, listing, number, one_of
from bayesgrad._files import PathLike
from bayesgrad.io.sheets._open import about
from bayesgrad.io.sheets._rows import Options
from bayesgrad.io.sheets._text import read_text
from bayesgrad.io.tables._rate_columns import QUANTITIES, read_rates
from bayesgrad.io.tables._xtbml import holds_soa, read_soa
from bayesgrad.life_table._table import LifeTable, table_of


def read_table(
    path: PathLike,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    *,
    holds: Literal["q", "m", "l"] | None = None,
    per: float | None = None,
    table: int | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    decimal: str | None = None,
) -> LifeTable:
    """Read a published table: XTbML, the SOA's CSV, HMD, INE, ONS, SSA, or columns of q, m or l.

    The published rates are kept as they are. Years and sexes become dimensions, and the
    table's ``notes`` say how the file was read. The other arguments are as in ``bg.read``.

    Parameters
    ----------
    columns : mapping, optional
        Headings that are not recognised, as in ``{"q": "Muerte"}``.
    holds : {"q", "m", "l"}, optional
        The quantity to build from, by default the first of these that the file has. It also
        says what is in columns that are headed only by a sex or a year.
    per : float, optional
        1000 for rates per 1000, if the file does not say so.
    table : int, optional
        Which table, from 1, in an SOA file that has several and is not select and ultimate.

    Examples
    --------
    >>> _ = Path("basis.csv").write_text("Age,1000 qx\\n98,250\\n99,400\\n100,1000")
    >>> bg.read_table("basis.csv").q.values
    array([0.25, 0.4 , 1.  ])
    """
    one_of("holds", holds, [None, *QUANTITIES])
    per = None if per is None else number("per", per, 1, 1e6)
    options, name = Options(sheet, by, where, decimal), Path(path).name
    with about(path):
        if holds_soa(path):
            given = vars(options) | {"columns": columns}
            if extra := [option for option, value in given.items() if value]:
                raise DataError(f"the SOA's format has no use for {listing(extra)}; leave it out")
            contents, title = read_soa(read_text(path, quiet=True), table, holds, per or 1)
            return table_of(replace(contents, name=title or name))
        if table is not None:
            raise DataError("table= chooses within the SOA's files, and this is not one; drop it")
        return table_of(replace(read_rates(path, columns, holds, per, options), name=name))

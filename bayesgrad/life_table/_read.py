"""Read a published life table, or an improvement scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import xarray as xr

from bayesgrad._errors import DataError, listing, number, one_of
from bayesgrad._files import PathLike
from bayesgrad.experience._facts import AgeBasis, Facts, YearBasis
from bayesgrad.io.sheets._open import NETCDF, about, magic
from bayesgrad.io.sheets._rows import Options
from bayesgrad.io.sheets._text import read_text
from bayesgrad.io.tables._published import QUANTITIES, table_from
from bayesgrad.io.tables._rate_columns import read_rates
from bayesgrad.io.tables._scales import by_sex, of_sex, scale_in
from bayesgrad.io.tables._soa import read_soa
from bayesgrad.io.tables._xtbml import holds_soa, parse_soa
from bayesgrad.life_table._table import LifeTable, table_of
from bayesgrad.results._improvements import improvements
from bayesgrad.results._migration import up_to_date
from bayesgrad.results._netcdf import read_tree
from bayesgrad.results._view import select_groups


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
    age_basis: AgeBasis | None = None,
    year_basis: YearBasis | None = None,
    population: str | None = None,
) -> LifeTable:
    """Read a published mortality table.

    The file may be in one of the SOA's formats (XTbML or CSV), or be a sheet of q, m or l by age,
    or a select table by age and duration. The rates are kept exactly as published. Years and sexes
    become dimensions, and the table's ``notes`` say how the file was read.

    Parameters
    ----------
    path : path
        XTbML, CSV or other delimited text, xlsx or Parquet.
    columns : mapping, optional
        The file's headings, if they are not recognised, as in ``{"q": "Muerte"}``. For select
        rates, naming the column of ages as ``"issue_age"`` or ``"attained_age"`` says which they
        are.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0, if more than one could hold the
        data.
    holds : {"q", "m", "l"}, optional
        The quantity to build the table from; by default the first of these that the file has. It
        also says what is in columns whose heading is only a sex or a year.
    per : float, optional
        1000 for rates per 1000, if the file does not say so.
    table : int, optional
        Which table to read, counting from 1, in an SOA file that has several. A select and ultimate
        pair needs no choice.
    by : str or list of str, optional
        The columns that split the rows into groups. By default, the columns of labels, such as sex
        or year, that distinguish rows of the same age.
    where : mapping, optional
        Keep only some rows, as in ``{"year": [2018, 2019]}`` or ``{"age": "60-100"}``.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which a number such as 2.840 could be read either way.
    age_basis : {"last", "nearest", "next"}, optional
        Whether ages are last, nearest or next birthday. This and the next two replace whatever the
        file states.
    year_basis : {"period", "cohort"}, optional
        Whether a ``year`` is a calendar year or a year of birth.
    population : str, optional
        The name of the population, such as ``"Spain"``.

    Examples
    --------
    >>> _ = Path("basis.csv").write_text("Age,1000 qx\\n98,250\\n99,400\\n100,1000")
    >>> bg.read_table("basis.csv").q.values
    array([0.25, 0.4 , 1.  ])
    """
    one_of("holds", holds, [None, *QUANTITIES])
    per = None if per is None else number("per", per, 1, 1e6)
    options = Options(sheet, by, where, decimal)
    stated = Facts(age_basis, year_basis, population)
    name = Path(path).name
    with about(path):
        if holds_soa(path):
            given = {"columns": columns, "sheet": sheet, "by": by, "decimal": decimal}
            if extra := [option for option, value in given.items() if value]:
                raise DataError(f"the SOA's format has no use for {listing(extra)}; leave it out")
            document = parse_soa(read_text(path, quiet=True))
            source = read_soa(document, table, holds, per, where)
            name = document.name or name
        elif table is not None:
            raise DataError(
                "table= chooses within the SOA's files, and this is not one of those; leave it out"
            )
        else:
            source = read_rates(path, columns, holds, per, options)
        return table_of(replace(table_from(source), name=name, facts=source.facts | stated))


def read_scale(
    path: PathLike | Sequence[PathLike] | Mapping[str, PathLike],
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    *,
    per: float | None = None,
    table: int | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Read a mortality improvement scale, for ``LifeTable.improve``.

    A saved projection gives its ``improvements()``, and ``where`` chooses among its groups.

    Parameters
    ----------
    path : path, list or mapping
        A file in XTbML, the SOA's CSV, plain CSV or xlsx; or one for each sex, as in
        ``{"male": "m.xml", "female": "f.xml"}``. A list is enough if the files' titles name the
        sexes. A workbook may have a sheet for each sex.
    columns : mapping, optional
        Headings that are not recognised, as in ``{"age": "Alter", "rate": "F(x)"}``.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0, if more than one could hold the
        data.
    per : float, optional
        100 for percentages written without a % sign. Make it negative if the file writes a fall in
        mortality as a negative number.
    table : int, optional
        Which table to read, counting from 1, in an SOA file that has several.
    by : str or list of str, optional
        The columns that split the rows into groups. By default, the columns of labels, such as sex
        or year, that distinguish rows of the same age.
    where : mapping, optional
        Keep only some rows, as in ``{"year": [2018, 2019]}`` or ``{"age": "60-100"}``.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which a number such as 2.840 could be read either way.

    Returns
    -------
    DataArray
        The yearly proportional fall in q by ``age``, and by ``year`` and ``sex`` if the file has
        them.

    Examples
    --------
    >>> _ = Path("scale.csv").write_text("Age,2021,2022+\\n<= 64,1%,1.5%\\n65,2%,2.5%")
    >>> bg.read_scale("scale.csv").sel(age=60).values
    array([0.01 , 0.015])
    """
    if per is not None and abs(number("per", per, -1e6, 1e6)) < 1:
        raise DataError(f"per is {per:g}; give 100 for percentages, or 1")
    options = Options(sheet, by, where or None, decimal)
    files: list[tuple[str, PathLike]]
    if isinstance(path, Mapping):
        files = [(str(sex), file) for sex, file in path.items()]
    elif isinstance(path, Sequence) and not isinstance(path, str):
        files = [("", file) for file in path]
    else:
        files = [("", path)]
    scales = []
    for sex, file in files:
        with about(file):
            if magic(file) == NETCDF:
                if sex or len(files) > 1 or any((columns, sheet, per, table, by, decimal)):
                    raise DataError("it is a saved fit; give it alone, with no option but where")
                rates = improvements(select_groups(up_to_date(read_tree(file)), where or {}))
                return rates.assign_attrs(name=f"{rates.attrs['name']} in {Path(file).name}")
            scale = scale_in(file, columns, per, table, options)
            scales.append(of_sex(scale, sex) if sex else scale)
    return scales[0] if len(scales) == 1 else by_sex(scales)


def read_standard(path: Path) -> LifeTable:
    """Read the table of ``--standard``, which has no options of its own."""
    try:
        table = read_table(path)
        if table.select is not None:
            raise DataError(f"{path.name} is a select table; take its ultimate rates")
    except DataError as error:
        if not path.is_file():
            raise
        raise DataError(
            f"{error}. To use the file as --standard, first convert it by running bayesgrad table "
            "on it, with any option named above and --out DIR; then give DIR/life_table.csv"
        ) from None
    return table

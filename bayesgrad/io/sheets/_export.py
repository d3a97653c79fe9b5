"""Write tables that open safely in a spreadsheet."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayesgrad._errors import DataError, printable
from bayesgrad._files import PathLike, replacing

_MOST_SHEET_ROWS = 1_048_575


def _like_formula(value: object) -> bool:
    return isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))


def _as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if _like_formula(value) else value


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table with its index as the first columns, and every digit of its numbers."""
    flat = table.reset_index()
    for name in flat.select_dtypes(exclude="number"):
        flat[name] = flat[name].map(_as_text)
    flat = flat.rename(columns=_as_text)
    text = flat.to_csv(index=False, lineterminator="\n")
    with replacing(path) as scratch:
        # Excel needs the mark to recognise UTF-8; other programs do better without it.
        scratch.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")


def write_xlsx(table: pd.DataFrame, path: PathLike, about: Mapping[str, str]) -> None:
    """Write a table on one sheet, and the facts about it on another."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    if len(table) > _MOST_SHEET_ROWS:
        raise DataError(f"{len(table):,} rows do not fit on a sheet; export to .csv")

    def cell(sheet: Any, value: Any, bold: bool = False) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type, text.quotePrefix, text.font = "s", _like_formula(value), Font(bold=bold)
        return text

    with replacing(path) as scratch:
        book, flat = Workbook(write_only=True), table.reset_index()
        sheet, facts = book.create_sheet("Table"), book.create_sheet("About")
        sheet.freeze_panes = "A2"
        sheet.sheet_format.defaultColWidth = facts.column_dimensions["A"].width = 16
        sheet.append([cell(sheet, str(name), bold=True) for name in flat.columns])
        for row in flat.itertuples(index=False):
            sheet.append([cell(sheet, value) for value in row])
        for label, fact in about.items():
            facts.append([cell(facts, label, bold=True), cell(facts, fact)])
        book.save(scratch)


def write_table(table: pd.DataFrame, path: PathLike, about: Mapping[str, str]) -> None:
    """Write CSV or xlsx, as the file's name says."""
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        write_csv(table, path)
    elif suffix == ".xlsx":
        write_xlsx(table, path, about)
    else:
        raise DataError(
            f"{Path(path).name} names no format that can be written; end it with .csv, .xlsx or "
            ".xml"
        )

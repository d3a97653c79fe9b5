"""Read one sheet of an xlsx workbook, or a Parquet file, as text."""

from __future__ import annotations

import datetime as dt
import html
import re
import warnings
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing
from bayesgrad.experience._ages import is_age
from bayesgrad.experience._words import key
from bayesgrad.io.sheets._numbers import is_number
from bayesgrad.io.sheets._sheet import HEADER_WITHIN, Row, Score, Sheet, clean

MAX_UNPACKED = 250_000_000
MAX_CELLS = 10_000_000
# A cell with a formula: its name, its attributes, and any saved value.
_FORMULA = re.compile(
    rb'<c r="(\w+)"([^<>]*)><f\b(?:[^<>]*/>|[^<>]*>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>'
)
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')


def _text(value: Any) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date().isoformat()
    if isinstance(value, float):
        # An exponent shows that the dot is no thousands mark, whatever text cells may use.
        return str(int(value)) if value.is_integer() else np.format_float_scientific(value)
    return clean(str(value))


def _shown(cell: Any) -> str:
    """Return a cell as text, with the sign of a percentage, so that none is scaled twice."""
    if (
        cell.value is not None
        and cell.data_type == "n"
        and re.search(r'(?<!["\\])%', cell.number_format)
    ):
        return f"{100 * cell.value:.14e}%"
    return _text(cell.value)


def _check_formulas(xml: bytes, awaits_calculation: bool) -> None:
    """Refuse formulas that were never calculated, which would look like blanks or zeros."""
    formulas = _FORMULA.findall(xml)
    # A formula that gave empty text is marked t="str".
    unsaved = [cell for cell, kind, value in formulas if not value and b't="str"' not in kind]
    # Some programs write 0 for every formula, and ask the spreadsheet to calculate on opening.
    if awaits_calculation and all(value == b"0" for *_, value in formulas):
        unsaved = [cell for cell, *_ in formulas]
    if unsaved:
        raise DataError(
            f"the formula in cell {unsaved[0].decode()} has no saved value; open the workbook in "
            "a spreadsheet, recalculate it, and save it again"
        )


def _fill_merged(rows: list[Row], xml: bytes) -> None:
    """Copy each label that is merged over several rows into all of them."""
    from openpyxl.utils import range_boundaries

    lines = [line for line, _ in rows]
    labels: set[tuple[int, int]] = set()
    for column, top, _, bottom in sorted(
        range_boundaries(x.decode()) for x in _MERGED.findall(xml)
    ):
        block = rows[bisect_left(lines, top) : bisect_right(lines, bottom)]
        if not block or block[0][0] != top or len(first := block[0][1]) < column:
            continue
        # A number that follows other numbers is a count, which must not be counted twice.
        before = (cell for at, cell in enumerate(first[: column - 1], 1) if (top, at) not in labels)
        if is_number(first[column - 1]) and any(map(is_age, before)):
            continue
        for line, cells in block:
            cells += [""] * (column - len(cells))
            cells[column - 1] = first[column - 1]
            labels.add((line, column))


def _rows(worksheet: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong, and may be a million empty rows.
    worksheet.reset_dimensions()
    cells = 0
    for line, values in enumerate(worksheet.iter_rows(), start=1):
        if (cells := cells + max(len(values), 1)) > MAX_CELLS:
            raise DataError(f"the sheet is over the limit of {MAX_CELLS:,} cells; split it")
        if any(texts := list(map(_shown, values))):
            yield line, texts


def _choose(book: Any, score: Score, wanted: str | int | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is None:
        scores = {
            name: max((score(cells) for _, cells in islice(_rows(sheet), HEADER_WITHIN)), default=0)
            for name, sheet in sheets.items()
        }
        if len(suitable := [name for name, share in scores.items() if share >= 1]) > 1:
            raise DataError(
                f"the data could be on any of the sheets {listing(map(repr, suitable))}; choose "
                "one with sheet=... or --sheet"
            )
        return sheets[max(scores, key=scores.__getitem__)]
    named = [name for name in sheets if name == str(wanted)]
    if named := named or [name for name in sheets if key(name) == key(wanted)]:
        return sheets[named[0]]
    if str(wanted).isdecimal() and int(wanted) < len(sheets):
        return book.worksheets[int(wanted)]
    raise DataError(f"there is no sheet {wanted!r}; choose from {listing(map(repr, sheets))}")


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    """Turn the many errors that a library raises for a broken file into one."""
    try:
        yield
    except (DataError, PermissionError):
        raise
    except (
        zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, LookupError, TypeError,
        AttributeError, SyntaxError, RuntimeError, OverflowError,
    ) as error:  # fmt: skip
        raise DataError(f"it is not {kind}, or is damaged; save it again, or as CSV") from error


def sheet_names(file: Path) -> list[str]:
    """Return the names of a workbook's sheets, without reading them."""
    with _damage("an xlsx workbook"), zipfile.ZipFile(file) as archive:
        parts = [name for name in archive.namelist() if name.endswith("/workbook.xml")]
        with archive.open(parts[0]) as part:
            xml = part.read(1_000_000).decode(errors="replace")
    return [html.unescape(name) for name in re.findall(r'<sheet\b[^<>]*?\bname="([^"]*)"', xml)]


def read_workbook(file: Path, score: Score, wanted: str | int | None) -> Sheet:
    """Return the wanted sheet, or the only one that has the needed columns."""
    import openpyxl

    with _damage("an xlsx workbook"), warnings.catch_warnings(), file.open("rb") as stream:
        # openpyxl warns of styles and extensions that it does not keep.
        warnings.filterwarnings("ignore", module="openpyxl")
        archive = zipfile.ZipFile(stream)
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise DataError(
                f"it unpacks to over the limit of {MAX_UNPACKED // 10**6} MB; save the sheet as CSV"
            )
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            worksheet = _choose(book, score, wanted)
            with worksheet._get_source() as source:
                xml = source.read()
            settings = (archive.read(x) for x in archive.namelist() if x.endswith("/workbook.xml"))
            _check_formulas(xml, any(re.search(rb'fullCalcOnLoad="[1t]', x) for x in settings))
            rows = list(_rows(worksheet))
            _fill_merged(rows, xml)
            return Sheet.under_best_header(rows, score, f"sheet {worksheet.title!r}")


@contextmanager
def parquet_file(file: Path) -> Iterator[Any]:
    """Yield the open file."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise DataError(
            'reading Parquet needs an extra package; run pip install "bayesgrad[parquet]"'
        ) from None
    with _damage("Parquet"), parquet.ParquetFile(file) as opened:
        yield opened


def read_parquet(file: Path) -> Sheet:
    """Return the file as a sheet whose lines are its rows."""
    with parquet_file(file) as opened:
        if opened.metadata.num_rows * opened.metadata.num_columns > MAX_CELLS:
            raise DataError(f"it is over the limit of {MAX_CELLS:,} cells; split it")
        frame = opened.read().to_pandas()
    frame = frame.reset_index(drop=frame.index.names == [None])
    values = frame.astype(object).itertuples(index=False)
    rows = [(line, list(map(_text, row))) for line, row in enumerate(values, start=1)]
    return Sheet(list(map(_text, frame.columns)), rows, [], source="Parquet")

"""Read one sheet of an xlsx workbook, or a Parquet file, as text."""

from __future__ import annotations

import datetime as dt
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing
from bayesgrad.experience._words import key
from bayesgrad.io.sheets._sheet import HEADER_WITHIN, Row, Score, Sheet, clean

MAX_UNPACKED = 250_000_000
MAX_CELLS = 10_000_000
# A formula that gave empty text is marked t="str".
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f\b(?:[^<>]*/>|[^<>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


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


def _check_formulas(worksheet: Any) -> None:
    """Refuse formulas that were never calculated, which would look like blanks."""
    with worksheet._get_source() as source:
        found = _UNCALCULATED.search(source.read())
    if found:
        raise DataError(
            f"the formula in cell {found[1].decode()} has no saved value; open the workbook in a "
            "spreadsheet, and save it again"
        )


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
                f"the sheets {listing(map(repr, suitable))} could each be meant; choose one with "
                "sheet=... or --sheet"
            )
        return sheets[max(scores, key=scores.__getitem__)]
    named = [name for name in sheets if name == str(wanted)]
    if named := named or [name for name in sheets if key(name) == key(wanted)]:
        return sheets[named[0]]
    if isinstance(wanted, int) and 0 <= wanted < len(sheets):
        return book.worksheets[wanted]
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


def read_workbook(file: Path, score: Score, wanted: str | int | None) -> Sheet:
    """Return the wanted sheet, or the only one that has the needed columns."""
    import openpyxl

    with _damage("an xlsx workbook"), warnings.catch_warnings(), file.open("rb") as stream:
        # openpyxl warns of styles and extensions that it does not keep.
        warnings.filterwarnings("ignore", module="openpyxl")
        if sum(part.file_size for part in zipfile.ZipFile(stream).infolist()) > MAX_UNPACKED:
            raise DataError(
                f"it unpacks to over the limit of {MAX_UNPACKED // 10**6} MB; save the sheet as CSV"
            )
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            chosen = _choose(book, score, wanted)
            _check_formulas(chosen)
            return Sheet.under_best_header(list(_rows(chosen)), score, f"sheet {chosen.title!r}")


@contextmanager
def parquet_file(file: Path) -> Iterator[Any]:
    """Yield the open file."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise DataError('Parquet needs an extra; pip install "bayesgrad[parquet]"') from None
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

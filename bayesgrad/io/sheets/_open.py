"""Open a file of rows and columns, by what it holds and not by its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesgrad._errors import DataError
from bayesgrad._files import PathLike, existing
from bayesgrad.io.sheets._delimited import split
from bayesgrad.io.sheets._offices import as_hmd, from_eurostat
from bayesgrad.io.sheets._sheet import Score, Sheet
from bayesgrad.io.sheets._text import decode_file
from bayesgrad.io.sheets._workbook import read_parquet, read_workbook

WORKBOOK, PARQUET, NETCDF = b"PK\x03\x04", b"PAR1", b"\x89HDF"


def magic(path: PathLike) -> bytes:
    """Return the bytes that say what kind of file it is."""
    with existing(path).open("rb") as stream:
        return stream.read(4)


@contextmanager
def about(path: PathLike) -> Iterator[None]:
    """Put the file's name before any error that lacks it."""
    try:
        yield
    except DataError as error:
        if (name := Path(path).name) in str(error):
            raise
        raise DataError(f"{name}: {error}") from error.__cause__


def no_sheets(sheet: str | int | None) -> None:
    """Refuse a choice of sheet."""
    if sheet is not None:
        raise DataError(f"it is not a workbook, so it has no sheets; leave out sheet={sheet!r}")


def open_sheet(path: PathLike, score: Score, sheet: str | int | None) -> Sheet:
    """Return the rows of text, of a workbook or of Parquet, under their likeliest header."""
    kind = magic(path)
    if kind == WORKBOOK:
        return as_hmd(read_workbook(existing(path), score, sheet))
    no_sheets(sheet)
    if kind == PARQUET:
        return read_parquet(existing(path))
    text, encoding = decode_file(path)
    return from_eurostat(text, encoding) or as_hmd(split(text, score, encoding))

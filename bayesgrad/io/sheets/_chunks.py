"""Read a long file a piece at a time."""

from __future__ import annotations

import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

import pandas as pd

from bayesgrad._errors import DataError
from bayesgrad._files import PathLike, existing
from bayesgrad.io.sheets._delimited import SEPARATORS, find_header, text_rows
from bayesgrad.io.sheets._open import PARQUET, WORKBOOK, magic, no_sheets, open_sheet
from bayesgrad.io.sheets._sheet import HEADER_WITHIN, Score
from bayesgrad.io.sheets._text import encoding_name, read_start
from bayesgrad.io.sheets._workbook import parquet_file

MAX_LONG_BYTES = 20_000_000_000
_ROWS = 250_000
_SAMPLE = 1_000_000
Frames = Generator[pd.DataFrame, None, None]


@dataclass(frozen=True)
class Chunks:
    """A header, and frames whose columns are its positions and whose index is the line."""

    header: list[str]
    frames: Frames
    source: str
    declared_rows: int = 0

    def close(self) -> None:
        """Let go of the file, however much of it was read."""
        self.frames.close()


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            yield
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        reason = str(error).strip().rpartition("error: ")[2]
        raise DataError(
            f"a row cannot be read ({reason}); check its quotes and separators"
        ) from None
    except UnicodeError:
        raise DataError("its encoding changes part of the way through; save it as UTF-8") from None


def _parsed(frames: Frames) -> Frames:
    """Read each frame under ``_parsing``, and yield it outside.

    A generator that waits inside ``catch_warnings`` puts the old filters back whenever it is
    collected, which can silence warnings that have nothing to do with it.
    """
    with closing(frames):
        while True:
            with _parsing():
                frame = next(frames, None)
            if frame is None:
                return
            yield frame


def _is_utf8(path: PathLike) -> bool:
    try:
        with existing(path).open(encoding="utf-8") as stream:
            while stream.read(_SAMPLE):
                pass
    except UnicodeError:
        return False
    return True


def _text_chunks(path: PathLike, score: Score) -> Chunks:
    start, encoding = read_start(path, _SAMPLE)
    if encoding == "utf-8" and start.isascii() and not _is_utf8(path):
        encoding = "cp1252"
    lines = start.split("\n")[:HEADER_WITHIN]
    number, separator = find_header(lines, score)
    header = next(text_rows(lines[number], separator), (0, []))[1]

    def frames() -> Frames:
        with existing(path).open(encoding=encoding) as stream:
            if not any(text.strip("\ufeff\n") == lines[number] for text in stream):
                raise DataError("its header is damaged; save it again as CSV in UTF-8")
            # One column more than the header's catches a row that has too many values.
            options = {"names": range(len(header) + 1), "index_col": False, "header": None}
            for frame in pd.read_csv(
                stream, sep=separator, dtype=object, na_filter=False, skip_blank_lines=False,
                skipinitialspace=True, chunksize=_ROWS, **options,
            ):  # fmt: skip
                frame.index += number + 2
                if (extra := frame.pop(len(header)).to_numpy() != "").any():
                    raise DataError(
                        f"line {frame.index[extra.argmax()]} has more values than the header has "
                        f"names; put quotes around any value that contains {separator!r}"
                    )
                yield frame

    source = (
        f"{encoding_name(encoding)} text with {SEPARATORS[separator]}, header on line {number + 1}"
    )
    return Chunks(header, _parsed(frames()), source)


def _parquet_frames(path: PathLike) -> Frames:
    line = 1
    with parquet_file(existing(path)) as opened:
        for batch in opened.iter_batches(_ROWS):
            frame = batch.to_pandas(ignore_metadata=True, date_as_object=False)
            yield frame.set_axis(range(line, line := line + len(frame))).set_axis(
                range(frame.shape[1]), axis=1
            )


def open_chunks(path: PathLike, score: Score, sheet: str | int | None) -> Chunks:
    """Return text or Parquet in pieces, and a workbook's sheet as one."""
    if existing(path).stat().st_size > MAX_LONG_BYTES:
        raise DataError(f"it is over the limit of {MAX_LONG_BYTES // 10**9} GB; split it")
    if (kind := magic(path)) == WORKBOOK:
        whole = open_sheet(path, score, sheet)
        rows = {line: cells[: len(whole.header)] for line, cells in whole.padded()}
        frame = pd.DataFrame(list(rows.values()), list(rows), range(len(whole.header)), object)
        return Chunks(whole.header, (only for only in [frame]), whole.source)
    no_sheets(sheet)
    if kind != PARQUET:
        return _text_chunks(path, score)
    with parquet_file(existing(path)) as opened:
        return Chunks(
            list(opened.schema_arrow.names),
            _parquet_frames(path),
            "Parquet",
            opened.metadata.num_rows,
        )

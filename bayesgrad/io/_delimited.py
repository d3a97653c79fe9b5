"""Split delimited text into its header and the rows below it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from bayesgrad._errors import DataError
from bayesgrad.io._columns import candidates

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 100
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """A header, and each later row that is not blank with its line number."""

    separator: str
    header: list[str]
    rows: list[Row]


def _clean(cell: str) -> str:
    """Trim a cell, and undo the ways in which a spreadsheet marks it as text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_FULL_WIDTH).replace("\u200b", "")
    cell = cell.strip()
    if cell[:1] in ("=", "'") and (match := re.fullmatch(r"""="(.*)"|'(.*?)'?""", cell)):
        return (match[1] or match[2] or "").strip()
    return cell


def _rows(text: str, separator: str, first_line: int) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            cleaned = list(map(_clean, cells))
            # A quote that is never closed swallows the rows after it.
            if any(cell.count("\n") > 1 and separator in cell.split("\n")[1] for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            if any(cleaned):
                yield line, cleaned
            line = first_line + reader.line_num
    except csv.Error as error:
        raise DataError(f"line {line} cannot be read ({error}); check its quotes") from None


def _header_score(line: str, separator: str, mapping: Mapping[str, str]) -> tuple[int, bool]:
    try:
        _, cells = next(_rows(line[:20_000], separator, 1), (0, []))
    except DataError:
        return 0, False
    roles = sum(map(bool, candidates(cells, mapping).values()))
    # A title may well name the three roles in a sentence; any other separator is likelier.
    return (roles if separator != " " or roles == 3 else 0), separator != " " and len(cells) > 2


def split(text: str, mapping: Mapping[str, str]) -> Sheet:
    """Take as the header the line, and the separator, that name the most of the three roles."""
    lines = list(islice(io.StringIO(text), _HEADER_WITHIN))
    trials = [(n, sep) for n, line in enumerate(lines) if line.strip() for sep in _SEPARATORS]
    if not trials:
        raise DataError(f"the first {_HEADER_WITHIN} lines are blank; put the header at the top")
    number, separator = max(trials, key=lambda at: _header_score(lines[at[0]], at[1], mapping))
    body = text[sum(map(len, lines[:number])) :]
    rows = list(_rows(body, separator, number + 1))
    return Sheet(separator, rows[0][1] if rows else [], rows[1:])

"""Split delimited text into its header and the rows below it."""

import csv
import io
from collections.abc import Iterator
from itertools import islice

from bayesgrad._errors import DataError
from bayesgrad.io.sheets._sheet import HEADER_WITHIN, Row, Score, Sheet, clean

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


def text_rows(text: str, separator: str, first_line: int = 1) -> Iterator[Row]:
    """Yield the rows that are not blank."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            cleaned = list(map(clean, cells))
            # A quote that is never closed swallows the rows after it.
            if reader.line_num + first_line > line + 1 and any(
                cell.count("\n") > 1 and separator in cell.split("\n")[1] for cell in cells
            ):
                raise csv.Error("a quotation mark is not closed")
            if any(cleaned):
                yield line, cleaned
            line = first_line + reader.line_num
    except csv.Error as error:
        raise DataError(f"line {line} cannot be read ({error}); check its quotes") from None


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(text_rows(line[:20_000], separator), (0, []))[1]
    except DataError:
        return []


def find_header(lines: list[str], score: Score) -> tuple[int, str]:
    """Return the position of the line, and the separator, that name the most needed columns."""

    def merit(trial: tuple[int, str]) -> tuple[float, int]:
        number, separator = trial
        cells = _cells(lines[number], separator)
        share = score(cells)
        if separator != " ":
            return share, min(len(cells) - 1, 2)
        # A title may well name the columns in a sentence; any other separator is likelier.
        return (share if share >= 1 and ";" not in lines[number] else share / 3), 0

    trials = [
        (number, separator)
        for number, line in enumerate(lines)
        for separator in SEPARATORS
        if line.strip() and (separator in line or separator == ",")
    ]
    if not trials:
        raise DataError(f"the first {HEADER_WITHIN} lines are blank; put the header at the top")
    number, separator = max(trials, key=merit)
    # Of two rows of headings the lower is the header, and the upper a banner.
    if separator != " " and lines[number + 1 :] and merit((number + 1, separator))[0] >= 1:
        number += 1
    return number, separator


def split(text: str, score: Score, encoding: str) -> Sheet:
    """Return the text as a sheet."""
    lines = list(islice(io.StringIO(text), HEADER_WITHIN))
    number, separator = find_header(lines, score)
    rows = list(text_rows(text[sum(map(len, lines[:number])) :], separator, number + 1))
    above = [cells for line in lines[:number] if (cells := _cells(line, separator))]
    source = f"{encoding} text with {SEPARATORS[separator]}, header on line {number + 1}"
    return Sheet(rows[0][1] if rows else [], rows[1:], above, separator, source)

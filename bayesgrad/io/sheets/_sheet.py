"""A header and the rows below it, as text, whatever kind of file they came from."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from bayesgrad.experience._facts import Facts

HEADER_WITHIN = 100
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

Row = tuple[int, list[str]]
Score = Callable[[list[str]], float]
"""The share of the needed columns that a row of headings names."""


@dataclass(frozen=True)
class Stated:
    """What a title in a publisher's fixed form says of the file.

    It ``holds`` "deaths", "exposure", "rates", "population" or "life table".
    """

    holds: str | None = None
    facts: Facts = field(default_factory=Facts)


@dataclass(frozen=True)
class Sheet:
    """Rows that are not blank, each with its line number.

    ``separator`` is empty unless the file is text, and ``above`` holds any titles.
    """

    header: list[str]
    rows: list[Row]
    above: list[list[str]]
    separator: str = ""
    source: str = ""
    stated: Stated = Stated()

    @classmethod
    def under_best_header(cls, rows: list[Row], score: Score, source: str) -> Sheet:
        """Take as the header the first of the top rows that scores best, or the next if both do."""
        if not rows:
            return cls([], [], [], source=source)
        scores = [score(cells) for _, cells in rows[:HEADER_WITHIN]]
        at = scores.index(max(scores))
        at += scores[at : at + 2] == [1, 1]
        return cls(rows[at][1], rows[at + 1 :], [cells for _, cells in rows[:at]], source=source)

    @property
    def title(self) -> str:
        """The text above the header."""
        return " ".join(cell for cells in self.above for cell in cells if cell)

    @property
    def remarks(self) -> str:
        """The titles, and any rows without a figure, which may state the units."""
        rows = (cells for _, cells in self.rows[:3] + self.rows[-8:] if not cells[0][:1].isdigit())
        return " ".join([self.title, *(cell for cells in rows for cell in cells)])

    def padded(self) -> Iterable[Row]:
        """Yield the rows, none shorter than the header."""
        size = len(self.header)
        for line, cells in self.rows:
            yield line, cells if len(cells) >= size else cells + [""] * (size - len(cells))


def clean(cell: str) -> str:
    """Trim a cell, and undo the ways in which a spreadsheet marks it as text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_FULL_WIDTH).replace("\u200b", "")
    cell = cell.strip()
    if cell[:1] in ("=", "'") and (match := re.fullmatch(r"""="(.*)"|'(.*?)'?""", cell)):
        return (match[1] or match[2] or "").strip()
    return cell

"""One self-contained HTML page, from sections of plain blocks. Every string in them is text."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure

from bayesgrad._errors import printable
from bayesgrad._files import PathLike, replacing
from bayesgrad._version import __version__


@dataclass(frozen=True)
class Block:
    """Something on the page. Its ``kind`` names the macro of ``page.html.j2`` that shows it."""

    kind: str
    content: Any
    label: str = ""


@dataclass(frozen=True)
class Section:
    """A heading, and what stands under it."""

    title: str
    blocks: Sequence[Block]


def text(words: str) -> Block:
    """Return a paragraph."""
    return Block("text", words)


def heading(words: str) -> Block:
    """Return a heading within a section."""
    return Block("heading", words)


def facts(pairs: dict[str, str]) -> Block:
    """Return labelled facts."""
    return Block("facts", pairs)


def code(lines: str, label: str = "") -> Block:
    """Return lines that are shown as they are."""
    return Block("code", lines.splitlines(), label)


def signatures(title: str, data_hash: str) -> Section:
    """Return the place to sign. It names what is signed, since it may fall on a page of its own."""
    subject = text(
        f"These signatures are for “{title}”, on the data whose SHA-256 checksum begins "
        f"{data_hash[:12]}. The sections that follow give the evidence, for a technical reader."
    )
    return Section("Signatures", [subject, Block("signatures", ["Prepared by", "Reviewed by"])])


def warnings(notes: list[str], run_warnings: Iterable[str]) -> Block:
    """Return the box of a result's own notes, and of the run's warnings that they do not cover."""
    covered = " ".join(notes).casefold()
    others = [
        message[:1].upper() + message[1:].rstrip(".") + "."
        for message in run_warnings
        if message.casefold() not in covered
    ]
    return Block("warnings", list(dict.fromkeys(notes + others)))


def table(
    frame: pd.DataFrame,
    caption: str = "",
    marks: Iterable[str] | None = None,
    wrapped: bool = False,
) -> Block:
    """Return a table of text. A row's mark is "bad", "faint", "total" or nothing.

    If ``wrapped``, each figure's band goes on a line beneath it.
    """
    rows = frame.astype(str).to_numpy().tolist()
    wordy = [
        any(sum(map(str.isalpha, cell)) > 8 for cell in column)
        for column in zip(*rows, strict=True)
    ]
    content = {
        "wrapped": wrapped,
        "columns": list(map(str, frame.columns)),
        "wordy": wordy or [False] * frame.shape[1],
        "rows": list(zip(marks if marks is not None else [""] * len(rows), rows, strict=True)),
    }
    return Block("table", content, caption)


def picture(draw: Callable[[type[Figure]], Figure], description: str) -> Block:
    """Return the figure that ``draw`` makes. As an image, nothing in it can act on the page."""
    svg = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayesgrad"}), catch_warnings():
        # The browser sets the text, in its own fonts.
        filterwarnings("ignore", "Glyph .* missing")
        draw(Figure).savefig(svg, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    return Block("picture", base64.b64encode(svg.getvalue()).decode(), description)


@cache
def _template() -> Any:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html.j2")


def write_page(path: PathLike, title: str, subtitle: str, sections: Sequence[Section]) -> None:
    """Write the page. An older file is replaced whole or not at all."""
    page = _template().render(
        title=title, subtitle=subtitle, sections=sections, version=__version__
    )
    with replacing(path) as scratch:
        scratch.write_text(page, "utf-8")

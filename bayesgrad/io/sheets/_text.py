"""Decode a text file, however it was saved."""

import codecs
import re

from bayesgrad._errors import DataError, warn
from bayesgrad._files import PathLike, existing

MAX_BYTES = 50_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as text",
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x89HDF": "netCDF or HDF5; open a saved graduation with bg.load",
    b"PAR1": "Parquet; save it as text",
}


def _encodings(raw: bytes) -> list[str]:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return [encoding]
    # Unmarked UTF-16 of Latin text has a zero in every other byte.
    head = raw[:400]
    for offset, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if head[offset::2].count(0) > len(head) / 4:
            return [encoding]
    return ["utf-8", "cp1252", "latin-1"]


def _check_code_page(raw: bytes, text: str, name: str) -> None:
    """Speak up if text that is not UTF-8 does not look like Windows-1252 either."""
    lenient = raw.decode("utf-8", "replace")
    stray = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * stray:
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise DataError(
            f"{name} is UTF-8 except for a character on line {line}; retype it, and save as UTF-8"
        )
    # Western European words seldom have three accented letters in a row.
    if run := re.search(r"[^\x00-\x7f\xa0]{3,20}", text):
        line = text.count("\n", 0, run.start()) + 1
        warn(
            f"{name} is not UTF-8, and as Windows-1252 its line {line} has {run[0]!r}; "
            "if that is not what you wrote, save the file as UTF-8"
        )


def decode(raw: bytes, name: str, quiet: bool = False, whole: bool = True) -> tuple[str, str]:
    r"""Return text with ``\n`` line ends, and its encoding. ``raw`` may be just a file's start."""
    for magic, what in _BINARY.items():
        if raw.startswith(magic):
            raise DataError(f"{name} is {what}")
    for encoding in _encodings(raw):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(raw, whole).rstrip("\x1a\0")
        except UnicodeError:
            continue
        if not text.strip():
            raise DataError(
                f"{name} is empty; check that it is the right file, and that it was saved"
            )
        if "\0" not in text:
            if not encoding.startswith("utf") and not quiet:
                _check_code_page(raw, text, name)
            return re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", ""), encoding
    raise DataError(f"{name} is not text, or is damaged; save it again as CSV in UTF-8")


def decode_file(path: PathLike, quiet: bool = False) -> tuple[str, str]:
    """Return the file's text, and the usual name of its encoding."""
    file = existing(path)
    with file.open("rb") as stream:
        raw = stream.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise DataError(
            f"{file.name} is over the limit of {MAX_BYTES // 10**6} MB; split it, or read it with "
            "pandas and pass the frame"
        )
    text, encoding = decode(raw, file.name, quiet)
    return text, encoding_name(encoding)


def encoding_name(encoding: str) -> str:
    """Return the usual name of one of Python's encodings."""
    return "Windows-1252" if encoding == "cp1252" else encoding.upper().removesuffix("-SIG")


def read_start(path: PathLike, size: int, quiet: bool = False) -> tuple[str, str]:
    """Return the text in a file's first bytes, and Python's name for its encoding."""
    file = existing(path)
    with file.open("rb") as stream:
        raw = stream.read(size)
    return decode(raw, file.name, quiet, whole=len(raw) < size)


def read_text(path: PathLike, quiet: bool = False) -> str:
    """Return the file's text; ``quiet`` voices no doubt about its code page."""
    return decode_file(path, quiet)[0]

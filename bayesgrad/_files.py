"""Find a file to read; replace a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesgrad._errors import DataError, MissingFileError

PathLike = str | os.PathLike[str]


def existing(path: PathLike) -> Path:
    """Return the path of a file that is there."""
    file = Path(path).expanduser()
    if not file.exists():
        raise MissingFileError(f"there is no file {file}; check the path")
    if file.is_dir():
        raise DataError(f"{file} is a folder; name a file in it")
    return file


def check_page_path(path: PathLike) -> None:
    """Refuse a name under which a report would replace something else, or not open."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(
            f"a report is a web page, so {Path(path).name!r} must end in .html; for a PDF, print "
            "the page from a browser"
        )


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` if the block ends well."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise MissingFileError(f"there is no folder {target.parent}; make it first")
    if target.is_dir():
        raise DataError(f"{target} is a folder; give the name of a file")
    scratch = target.with_name(f".{target.stem[:40]}-{secrets.token_hex(4)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)

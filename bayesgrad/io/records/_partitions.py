"""The files of an extract that comes in parts."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from bayesgrad._errors import DataError, MissingFileError
from bayesgrad._files import PathLike, existing
from bayesgrad.io.sheets._open import about

_HIDDEN = (".", "_", "~$", "desktop.ini", "thumbs.db")
_HIVE_BLANK = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Partition:
    """A file, what to call it, and the columns that folders such as ``sex=male`` give it."""

    path: Path
    name: str
    constants: dict[str, str] = field(default_factory=dict)

    @contextmanager
    def about(self) -> Iterator[None]:
        """Put the file's name before any error, with its folder: parts often share a name."""
        try:
            with about(self.path):
                yield
        except DataError as error:
            raise type(error)(str(error).replace(self.path.name, self.name, 1)) from error.__cause__


def _under(folder: Path) -> Iterator[Path]:
    """Yield the files, but not the markers and locks that Spark, Windows and Office leave."""
    for entry in sorted(folder.iterdir()):
        if not entry.name.lower().startswith(_HIDDEN):
            yield from _under(entry) if entry.is_dir() else [entry]


def _expand(given: PathLike) -> list[Path]:
    path = Path(given).expanduser()
    if not path.exists() and glob.has_magic(str(path)):
        # Path.glob takes no absolute pattern.
        matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not matches:
            raise MissingFileError(f"no file matches {path}; check the pattern")
        kept = (
            match
            for match in matches
            if not any(
                part.lower().startswith(_HIDDEN) for part in set(match.parts) - set(path.parts)
            )
        )
        return list(dict.fromkeys(file for match in kept for file in _expand(match)))
    if not path.is_dir():
        return [existing(path)]
    if not (files := list(_under(path))):
        raise MissingFileError(f"there is no file in {path}; check the path")
    return files


def partitions(given: PathLike | Sequence[PathLike]) -> list[Partition]:
    """Return the parts that a file, a folder, a pattern or a list of those names."""
    named = [given] if isinstance(given, str | os.PathLike) else list(given)
    files = [file.absolute() for entry in named for file in _expand(entry)]
    if not files:
        raise DataError("there is no file to read; name at least one")
    seen: set[Path] = set()
    for file in files:
        if file.resolve() in seen:
            raise DataError(f"{file} is named twice, so its lives would count twice; name it once")
        seen.add(file.resolve())
    # Names, and folders that give columns, count from the folder that holds all that was named.
    folders = [Path(entry).expanduser().absolute() for entry in named]
    root = os.path.commonpath([*filter(Path.is_dir, folders), *(file.parent for file in files)])
    parts = []
    for file in files:
        inner = file.relative_to(root)
        pairs = (unquote(folder).partition("=") for folder in inner.parent.parts)
        constants = {key: label.replace(_HIVE_BLANK, "") for key, mark, label in pairs if mark}
        parts.append(Partition(file, inner.as_posix(), constants))
    return parts

"""The folder that holds a run of ``fit_many``. Its format is described in docs/many.md."""

from __future__ import annotations

import gc
import hashlib
import json
import re
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, warn
from bayesgrad._files import PathLike, replacing
from bayesgrad._random import settle_seed
from bayesgrad._version import __version__
from bayesgrad._workers._task import Caught
from bayesgrad.experience._experience import facts_of
from bayesgrad.experience._tables import dataset
from bayesgrad.laws._form import Form
from bayesgrad.models._base import Model, options_of
from bayesgrad.results._netcdf import read_tree, write_tree
from bayesgrad.studies.many._groups import Groups

FOLDER_VERSION = 1
_COLLECT_BYTES = 50_000_000
_MANIFEST = "fit_many.json"
_VERSION_KEY = "bayesgrad_folder_format"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _data_digest(groups: Groups) -> str:
    """Return what changes with any count, age or label, and with nothing else."""
    source = dataset(groups.data)
    # Adding zero makes one number of 0 and -0.
    counts = [(source[x].values + 0.0).astype("<f8") for x in ("deaths", "exposure", "width")]
    labels = {str(x): list(map(str, source[x].values.ravel())) for x in source.coords}
    sums = [hashlib.sha256(values.tobytes()).hexdigest() for values in counts]
    return _digest([groups.data.kind, source["deaths"].dims, labels, sums])


def _describe(value: Any) -> Any:
    """Return a model or tail by the options that it sets, so that later ones change nothing."""
    if isinstance(value, Form):
        # A user's formula is known by its values.
        with np.errstate(all="ignore"):
            normals = np.sin(np.arange(5 * len(value.names))).reshape(5, -1)
            q = value.q(value.parameters(normals), np.arange(150))
        return _digest([f"{rate:.8g}" for rate in q.ravel()])
    if not is_dataclass(value):
        return value
    options = {item.name: getattr(value, item.name) for item in fields(value)}
    if isinstance(value, Model):
        options = {x.name: options[x.name] for x in fields(value) if not x.repr} | options_of(value)
    defaults = {item.name: item.default for item in fields(value)}
    changed = {
        name: x for name, x in options.items() if name not in defaults or x != defaults[name]
    }
    return {"class": type(value).__name__} | {name: _describe(x) for name, x in changed.items()}


def _read_json(path: Path) -> dict[str, Any]:
    """Return the object in a file, or an empty one if the file is absent or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1) + "\n", "utf-8")


def has_logistic_defaults(path: PathLike) -> bool:
    """Return whether a folder's results are by a release whose default tail was ``Logistic``."""
    folder = Path(path).expanduser()
    begun = any((folder / "groups").glob("[!.]*"))
    return begun and "defaults" not in _read_json(folder / _MANIFEST)


def file_bytes(tree: xr.DataTree) -> np.ndarray:
    """Return the saved form of a result. A worker may not see the folder, so it sends this."""
    with tempfile.TemporaryDirectory(prefix="bayesgrad-") as folder:
        write_tree(tree, path := Path(folder, "group.nc"))
        return np.fromfile(path, np.uint8)


class Folder:
    """Open or begin a run, and refuse one that was made from other data or options."""

    def __init__(
        self,
        path: PathLike,
        groups: Groups,
        model: Model,
        options: dict[str, Any],
        seed: int | np.random.Generator | None,
    ) -> None:
        self._path = Path(path).expanduser().resolve()
        self._groups = groups
        self._uncollected = 0
        try:
            (self._path / "groups").mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise DataError(f"{path} is a file, or lies under one; pass a folder as out=") from None
        begun = any((self._path / "groups").glob("[!.]*"))
        saved = self._manifest(begun)
        before = saved.get("run", {})
        self.seed = settle_seed(before.get("seed") if seed is None else seed)
        run = {"data": _data_digest(groups), "by": groups.by, "seed": self.seed}
        run |= {name: _describe(value) for name, value in {"model": model, **options}.items()}
        # A folder that records no facts is resumed with any.
        if not begun or "facts" in before:
            run["facts"] = facts_of(groups.data).attrs()
        run = json.loads(json.dumps(run, default=repr))
        self._run = _digest(run)
        self._version = saved.get("bayesgrad") if begun else __version__
        if not begun:
            manifest = {_VERSION_KEY: FOLDER_VERSION, "bayesgrad": __version__, "run": run}
            manifest["defaults"] = "human"
            _write_json(self._path / _MANIFEST, manifest)
        elif other := [x for x in run | before if _digest(run.get(x)) != _digest(before.get(x))]:
            words = (
                "other data" if name == "data" else f"{name}={before.get(name)!s:.120}"
                for name in other
            )
            raise DataError(
                f"{self._path} holds results made with {listing(words)}; to resume, repeat that "
                "call, and otherwise pass a new folder as out="
            )

    def _manifest(self, begun: bool) -> dict[str, Any]:
        file = self._path / _MANIFEST
        saved = _read_json(file)
        version = saved.get(_VERSION_KEY)
        if isinstance(version, int) and version > FOLDER_VERSION:
            raise DataError(
                f"{self._path} has format version {version}, and this bayesgrad reads up to "
                f"{FOLDER_VERSION}; upgrade bayesgrad"
            )
        intact = isinstance(version, int) and isinstance(saved.get("run"), dict)
        if not intact and (begun or file.exists()):
            raise DataError(
                f"{file} is missing or damaged, so there is no record of how the files beside it "
                "were made; restore it, or pass a new folder as out="
            )
        return saved

    def check_version(self) -> None:
        """Warn before adding to the work of another release."""
        if self._version != __version__:
            warn(
                f"{self._path} was begun by bayesgrad {self._version} and is being continued with "
                f"{__version__}, whose draws may differ; for results from one version, pass a new "
                "folder as out="
            )

    def _file(self, number: int) -> Path:
        """Return a name that any system takes, and that no other labels share."""
        labels = list(map(str, self._groups.labels[number]))
        words = "-".join(re.findall("[a-z0-9]+", " ".join(labels).lower()))[:60]
        return self._path / "groups" / f"{words or 'group'}_{_digest(labels)[:16]}.nc"

    def _seal(self, number: int, caught: Any) -> str:
        """Return what ties a file's bytes to its group, its warnings and this run."""
        with self._file(number).open("rb") as stream:
            content = hashlib.file_digest(stream, "sha256").hexdigest()
        return _digest([self._run, self._groups.name(number), caught, content])

    def write(self, number: int, content: np.ndarray, caught: tuple[Caught, ...]) -> None:
        """Save a group, and then the receipt that marks it as finished."""
        with replacing(self._file(number)) as scratch:
            scratch.write_bytes(content.data)
        receipt = {"group": self._groups.name(number), "warnings": caught}
        receipt["seal"] = self._seal(number, caught)
        _write_json(self._file(number).with_suffix(".json"), receipt)

    def finished(self, number: int) -> tuple[Caught, ...] | None:
        """Return a group's warnings if its file is whole and its own, and else None."""
        file = self._file(number)
        receipt = _read_json(file.with_suffix(".json"))
        if not file.is_file() or receipt.get("seal") != self._seal(number, receipt.get("warnings")):
            return None
        return tuple((category, message) for category, message in receipt["warnings"])

    def read(self, number: int) -> xr.DataTree:
        """Return a group's result."""
        if self.finished(number) is None:
            raise DataError(
                f"{self._file(number)} has been changed or removed; call fit_many again to refit it"
            )
        # Trees that were read before, and let go, hold their draws until a collection.
        self._uncollected += self._file(number).stat().st_size
        if self._uncollected > _COLLECT_BYTES:
            self._uncollected = 0
            gc.collect()
        return read_tree(self._file(number))

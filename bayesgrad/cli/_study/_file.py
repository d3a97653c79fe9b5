"""The file that describes a study: its tables, their keys, and the files that it names."""

from __future__ import annotations

import difflib
import hashlib
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from bayesgrad._errors import DataError, listing, number, one_of, whole_number
from bayesgrad._files import existing
from bayesgrad.actuarial.portfolio._policies import COLUMNS, PRODUCTS
from bayesgrad.actuarial.pricing._fractional import ASSUMPTIONS
from bayesgrad.actuarial.pricing._interest import yearly_rate
from bayesgrad.cli._common import rate
from bayesgrad.cli._price import ages_from
from bayesgrad.cli._spec import TAILS
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.io.records._partitions import partitions
from bayesgrad.io.sheets._text import read_text
from bayesgrad.models._base import MODELS

Check = Callable[[str, Any], Any]
"""Given a key and its value, it refuses the value, or returns None or a value in its place."""

_AS_KEYS = (
    "In a study, give such an option as a key of that table and not as a flag, in TOML's form: "
    'name = "value", or name = {key = "value"}'
)
"""It follows advice that was written for Python and for the other commands."""


def _kind(words: str, *types: type, holding: tuple[type, ...] = (str,)) -> Check:
    """Return the check that a value is of one of these types, as are any values that it holds."""

    def check(key: str, value: Any) -> None:
        inner = value.values() if isinstance(value, dict) else value
        held = list(inner) if isinstance(value, dict | list) else []
        if type(value) not in types or any(type(x) not in holding for x in held):
            raise DataError(f"{key} must be {words}, not {value!r}")

    return check


def _choice(*choices: str) -> Check:
    return partial(one_of, choices=choices)


def _rate(key: str, value: Any) -> float:
    if isinstance(value, str) and value.endswith("%"):
        return rate(key, value)
    if type(value) not in (int, float) or not abs(value) < 0.5:
        raise DataError(f'{key} must be a rate such as 0.03 or "3%", not {value!r}')
    return float(value)


def _interest(key: str, value: Any) -> float:
    return yearly_rate(key, _rate(key, value))


def _ages(key: str, value: Any) -> list[float]:
    given = value if isinstance(value, list) else [value]
    if not given:
        raise DataError(f'{key} is empty; give ages, as in [40, 50] or "60-70"')
    return ages_from(key, [str(age) for age in given])


_TEXT = _kind("text in quotes", str)
_FLAG = _kind("true or false", bool)
_NUMBER = _kind("a number", int, float)
_YEAR: Check = partial(whole_number, low=1500, high=3000)
_AGE: Check = partial(whole_number, low=0, high=OLDEST_IN_TABLE)
_DATE = _kind("a date such as 2020-01-01", date, str)
_NAMES = _kind('a name or a list, such as ["sex"]', str, list)
_SCALAR = _kind("a number or text", int, float, str, bool)
_BANDS = _kind("as in {age = 10, pension = [5000, 20000]}", dict, holding=(int, list))
_BY_SEX = _kind('a file, or as in {male = "m.xml", female = "f.xml"}', str, dict)
_SHEET = {
    "columns": _kind('as in {age = "Alter"}', dict),
    "sheet": _kind("a name or a number", str, int),
}
_ROWS = _SHEET | {
    "where": _kind('as in {sex = "male"}', dict, holding=(str, int, float, list)),
    "decimal": _TEXT,
}
_FACTS = dict.fromkeys(("age_basis", "year_basis", "population"), _TEXT)
SCALE_KEYS: dict[str, Check] = {"path": _BY_SEX, **_ROWS, "per": _NUMBER, "table": _NUMBER}
_IMPROVEMENT: dict[str, Check] = SCALE_KEYS | {
    "rates": _rate,
    "base_year": partial(number, low=1500, high=3000),
    "form": _choice("compound", "exponential"),
}
_BASIS = {"interest": _interest, "curve": _TEXT, "assumption": _choice(*ASSUMPTIONS)}
_TABLES: dict[str, dict[str, Check]] = {
    "report": {"title": _TEXT, "interest": _interest},
    "records": {
        "path": _NAMES,
        **_SHEET,
        "start": _DATE,
        "end": _DATE,
        "dayfirst": _FLAG,
        "death": _kind("a status, or a list", str, int, list, holding=(str, int)),
        "unit": _choice("years", "months", "last_birthday", "exact"),
        "invalid": _choice("raise", "drop"),
        "id": _TEXT,
        "merge": _FLAG,
        "attributes": _NAMES,
        "decimal": _TEXT,
    },
    "experience": {
        "by": _NAMES,
        "amount": _TEXT,
        "bands": _BANDS,
        "method": _choice("exact", "scheduled", "actuarial"),
        "age_basis": _choice("last", "nearest"),
    },
    "data": {
        "path": _TEXT,
        "kind": _TEXT,
        "exposures": _TEXT,
        "by": _NAMES,
        **_ROWS,
        **_FACTS,
        "amounts": _FLAG,
        "amount_cv": _NUMBER,
        "mean_amount": _NUMBER,
    },
    "standard": SCALE_KEYS | _FACTS | {"name": _TEXT, "holds": _TEXT, "by": _NAMES},
    "standard.improvement": _IMPROVEMENT,
    "actual_to_expected": {
        "by": _kind('as in ["year", ["sex", "age"]]', str, list, holding=(str, list)),
        "bands": _BANDS,
    },
    "fit": {
        "seed": partial(whole_number, low=0, high=2**63 - 1),
        "draws": partial(whole_number, low=8, high=1_000_000),
        "min_age": _AGE,
        "max_age": _AGE,
        "inference": _TEXT,
        "ordered": _kind('as in {sex = ["female", "male"]}', dict, holding=(list,)),
    },
    "improvement": _IMPROVEMENT | {"year": _YEAR, "until": _YEAR},
    "valuation": {
        "path": _TEXT,
        **_SHEET,
        "decimal": _TEXT,
        "age_gap": _NUMBER,
        "partner_sex": _choice("opposite", "same"),
        **_BASIS,
        "simulations": partial(whole_number, low=2, high=200_000),
        "prob": partial(number, low=0.5, high=0.9999),
    },
    "valuation.policies": {name: _SCALAR for name in COLUMNS if name not in ("age", "duration")},
    "prices": {
        "product": _choice(*PRODUCTS),
        "age": _ages,
        **dict.fromkeys(("amount", "term", "defer"), _NUMBER),
        "frequency": _SCALAR,
        "paying": lambda key, value: None if value == "all" else number(key, value, 0, 1000),
        "growth": _rate,
        "due": _FLAG,
        **_BASIS,
    },
    "export": {"by": _choice("sex", "year", "duration", "age"), "last_age": _AGE},
}
_OF_SPECIFICATION: dict[str, dict[str, Any]] = {"model": MODELS, "tail": TAILS}
"""The tables whose keys depend on the ``name`` in them."""
_NEEDED = {
    "records": ["path"],
    "data": ["path"],
    "standard": ["path"],
    "prices": ["product", "age"],
}
_ONE_OF = {
    "improvement": ("rates", "path"),
    "standard.improvement": ("rates", "path"),
    "valuation": ("interest", "curve"),
    "prices": ("interest", "curve"),
}
_NEEDS_TABLE = {
    "experience": "records",
    "actual_to_expected": "standard",
    "valuation.policies": "records",
}


def _homes(key: str) -> list[str]:
    """Return the tables that may have a key."""
    homes = [name for name, keys in _TABLES.items() if key in keys]
    for name, choices in _OF_SPECIFICATION.items():
        options = {item.name for choice in choices.values() for item in fields(choice)}
        homes += [name] if key in {"name", "law", *options} else []
    return homes


def _remedy(key: str, known: Iterable[str]) -> str:
    """Return what to do with a key that is misplaced, misspelt or unheard of."""
    if homes := _homes(key):
        return "move it under " + " or ".join(f"[{name}]" for name in homes)
    if close := difflib.get_close_matches(key, list(known), 1):
        return f"write {close[0]}, if you mean that"
    return f"choose among {listing(known, None)}"


class StudyFile:
    """A study's file, whose keys and their values are checked as far as they can be alone.

    Attributes
    ----------
    tables : dict
        The keys of each table that is given, by its name, such as ``"standard.improvement"``.
    inputs : dict
        The path of each file that has been asked for, by its name in the study's file.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path)
        self.inputs = {path.name: path}
        self.tables: dict[str, dict[str, Any]] = {}
        try:
            given = tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise DataError(f"{path.name} is not valid TOML: {error}; correct that line") from None
        for name, table in given.items():
            with self.blaming():
                if name not in (known := [*_TABLES, *_OF_SPECIFICATION]):
                    raise DataError(f"{name!r} is not one of its tables; {_remedy(name, known)}")
            self._take(name, table)
        with self.blaming():
            self._check_steps()

    @contextmanager
    def blaming(self, table: str | None = None) -> Iterator[None]:
        """Put the file's name, and any table's, before an error."""
        try:
            yield
        except DataError as error:
            place = self.path.name if table is None else f"{self.path.name}, [{table}]"
            message = f"{place}: {error}"
            keys = _TABLES.get(table or "", {})
            if " or --" in message and any(f" {key}=" in message for key in keys):
                message += f". {_AS_KEYS}"
            raise DataError(message) from None

    def _take(self, name: str, table: Any) -> None:
        with self.blaming():
            if not isinstance(table, dict):
                raise DataError(f"{name} must be one table; put its keys under the line [{name}]")
        self.tables[name] = keys = dict(table)
        if name in _OF_SPECIFICATION:
            with self.blaming(name):
                for key in keys:
                    if _homes(key) and name not in _homes(key):
                        raise DataError(f"it has no key {key!r}; {_remedy(key, [])}")
            return
        for inner in [key for key in keys if f"{name}.{key}" in _TABLES]:
            self._take(f"{name}.{inner}", keys.pop(inner))
        with self.blaming(name):
            for key, value in keys.items():
                if key not in _TABLES[name]:
                    raise DataError(f"it has no key {key!r}; {_remedy(key, _TABLES[name])}")
                if (settled := _TABLES[name][key](key, value)) is not None:
                    keys[key] = settled
            if missing := [key for key in _NEEDED.get(name, []) if key not in keys]:
                raise DataError(f"it needs {listing(missing)}; add that")
            if name in _ONE_OF and len(keys.keys() & _ONE_OF[name]) != 1:
                raise DataError("give either {} or {}".format(*_ONE_OF[name]))

    def _check_steps(self) -> None:
        if ("records" in self) == ("data" in self):
            raise DataError("give either [records], of single lives, or [data], of their totals")
        for name, needed in _NEEDS_TABLE.items():
            if name in self and needed not in self:
                raise DataError(f"[{name}] needs [{needed}]; add that, or leave [{name}] out")
        if "valuation.policies" in self and self["experience"].get("age_basis") == "nearest":
            raise DataError(
                "lives in force are valued at their exact ages, which a table by age nearest "
                "birthday would misread; leave out age_basis, as the standard is aligned anyway"
            )
        if "valuation" in self and ("path" in self["valuation"]) == ("valuation.policies" in self):
            raise DataError(
                "[valuation] needs either the path of a file of policies, or [valuation.policies] "
                "to value the lives who are there at the end of the study"
            )

    def __contains__(self, name: str) -> bool:
        return name in self.tables

    def __getitem__(self, name: str) -> dict[str, Any]:
        """Return a copy of a table's keys; none if it is left out."""
        return dict(self.tables.get(name, {}))

    def input(self, name: str) -> Path:
        """Return the path of a file that the study names, and note it for the checksums."""
        self.inputs[name] = path = existing(self.path.parent / Path(name).expanduser())
        return path

    def extract(self, names: str | list[str]) -> list[Path]:
        """Return the same of the files, folders or patterns of an extract."""
        folder = self.path.parent.absolute()
        names = [names] if isinstance(names, str) else names
        paths = [folder / Path(name).expanduser() for name in names]
        for path in (part.path for part in partitions(paths)):
            name = path.relative_to(folder) if path.is_relative_to(folder) else path
            self.inputs[name.as_posix()] = path
        return paths

    def checksums(self) -> dict[str, str]:
        """Return the SHA-256 of this file, and of each that has been asked for."""
        digests = {}
        for name, path in self.inputs.items():
            with path.open("rb") as file:
                digests[name] = hashlib.file_digest(file, "sha256").hexdigest()
        return digests

"""A basis written down in TOML: the model, its options, the tail and the sampling."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from bayesgrad._errors import DataError, listing, one_of
from bayesgrad.io._text import read_text
from bayesgrad.models._base import Model
from bayesgrad.models._whittaker import Whittaker
from bayesgrad.tails._logistic import Logistic

MODELS = {"whittaker": Whittaker}
TAILS = {"logistic": Logistic}
_FIT_KEYS = ("seed", "draws", "max_age", "inference")


@dataclass(frozen=True)
class Basis:
    """A model, and arguments for its ``fit``."""

    model: Model
    arguments: dict[str, Any] = field(default_factory=dict)


def _check_keys(table: object, known: Iterable[str], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise DataError(f"{where} must be a table; put its keys under the line {where}")
    if unknown := [name for name in table if name not in known]:
        raise DataError(f"{where} has no key {unknown[0]!r}; its keys are {listing(known)}")
    return table


def _build(table: object, choices: dict[str, Any], where: str) -> Any:
    """Return the object that a table's ``name`` chooses, with its other keys as options."""
    name = table.get("name") if isinstance(table, dict) else None
    one_of(f"name under {where}", name, choices)
    make: Callable[..., Any] = choices[str(name)]
    options = _check_keys(
        table, ["name", *(item.name for item in fields(choices[str(name)]))], where
    )
    return make(**{key: value for key, value in options.items() if key != "name"})


def named(name: str) -> Basis:
    """Return a model at its default options."""
    one_of("--model", name.lower(), MODELS)
    return Basis(MODELS[name.lower()]())


def read_spec(path: Path) -> Basis:
    """Return the basis in a file. An unknown key is an error."""
    text = read_text(path)
    try:
        spec = _check_keys(tomllib.loads(text), ["model", "tail", "fit"], "a specification")
        arguments = _check_keys(spec.get("fit", {}), _FIT_KEYS, "[fit]")
        if "tail" in spec:
            arguments["tail"] = _build(spec["tail"], TAILS, "[tail]")
        return Basis(_build(spec.get("model"), MODELS, "[model]"), arguments)
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path.name} is not valid TOML: {error}; correct that line") from None
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None

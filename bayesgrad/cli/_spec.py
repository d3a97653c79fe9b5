"""A basis written down in TOML: the model, its options, the tail and the sampling."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any

from bayesgrad._errors import DataError, listing, one_of
from bayesgrad.io.sheets._text import read_text
from bayesgrad.laws._catalogue import LAWS, law_name
from bayesgrad.life_table._read import read_standard
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._base import MODELS
from bayesgrad.models._standards import HUMAN
from bayesgrad.models.whittaker._model import RECOMMENDED, Whittaker, recommended_about
from bayesgrad.projection._base import PROJECTIONS
from bayesgrad.tails import Fixed
from bayesgrad.tails._names import USUAL

Standard = Path | LifeTable | None
TAILS = {name: type(tail) for name, tail in USUAL.items()} | {"fixed": Fixed}
_FIT_KEYS = ("seed", "draws", "min_age", "max_age", "inference", "ordered")
_PROJECT_KEYS = ("seed", "draws", "min_age", "max_age", "horizon", "leave_out", "ordered")
_OVERRIDDEN = ("seed", "draws", "min_age", "max_age", "inference", "horizon")
_READY = {
    "recommended": RECOMMENDED,
    "surface": Whittaker((2, 2), adaptive=True, overdispersion=True),
}


@dataclass(frozen=True)
class Basis:
    """A model, and arguments for its ``fit``."""

    model: Any
    arguments: dict[str, Any] = field(default_factory=dict)

    def given(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments, with any that a command's options set in their place."""
        overrides = {name: x for name in _OVERRIDDEN if (x := options.get(name)) is not None}
        return self.arguments | overrides


def _check_keys(table: object, known: Iterable[str], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise DataError(f"{where} must be a table; put its keys under the line {where}")
    if unknown := [name for name in table if name not in known]:
        raise DataError(f"{where} has no key {unknown[0]!r}; its keys are {listing(known, None)}")
    return table


def _standard(given: Standard) -> Any:
    """Return a table, or the one in a file. The bare word human names the learned prior."""
    if not isinstance(given, Path):
        return given
    return HUMAN if str(given) == HUMAN else read_standard(given)


def _build(table: object, choices: dict[str, Any], where: str, standard: Standard = None) -> Any:
    """Return the object that a table's ``name`` chooses, with its other keys as options."""
    name = table.get("name") if isinstance(table, dict) else None
    one_of(f"name under {where}", name, choices)
    make = choices[str(name)]
    # The key ``name`` chooses the model, so a law's own name goes by ``law``.
    known = {"law" if x.name == "name" else x.name: x for x in fields(make) if x.repr}
    options = dict(_check_keys(table, ["name", *known], where))
    del options["name"]
    if standard is not None:
        if "standard" not in known:
            raise DataError(
                f"{name} takes no standard table; leave out --standard, or give the table to the "
                "report alone with --report-standard"
            )
        options["standard"] = _standard(standard)
    for key, item in known.items():
        if key not in options and item.default is MISSING and item.default_factory is MISSING:
            remedy = "--standard FILE" if key == "standard" else "it in a file, with --spec"
            remedy = "--select-period YEARS" if key == "period" else remedy
            remedy = {"--tail": f"{name}:{key}=...", "--model": remedy}.get(where, "it there")
            remedy += ", or --standard FILE" if (key, where) == ("standard", "[model]") else ""
            raise DataError(f"{name} needs {'an' if key == 'age' else 'a'} {key}; give {remedy}")
    # TOML has no None.
    return make(**{known[key].name: None if v == "learn" else v for key, v in options.items()})


def named(name: str, standard: Standard = None) -> Basis:
    """Return a model at its default options."""
    key = name.lower().replace("-", "_")
    if key == "recommended" and standard is not None:
        return Basis(recommended_about(_standard(standard)))
    if key in _READY:
        if standard is not None:
            raise DataError(f"the {key} model takes no standard table; choose a --model")
        return Basis(_READY[key])
    if law_name(name) in LAWS or "gm(" in law_name(name):
        return Basis(_build({"name": "law", "law": name}, MODELS, "--model", standard))
    one_of("--model", key, [*_READY, *(model for model in MODELS if model != "law"), *LAWS])
    return Basis(_build({"name": key}, MODELS, "--model", standard))


def named_tail(text: str) -> Any:
    """Return the tail that is written as NAME, or as NAME:KEY=VALUE,KEY=VALUE."""
    name, _, rest = text.partition(":")
    table: dict[str, Any] = {}
    # A comma in brackets belongs to the name of a law.
    for pair in re.split(r",(?![^(]*\))", rest) if rest else []:
        key, equals, value = map(str.strip, pair.partition("="))
        if not equals:
            raise DataError(f"--tail takes options as in fixed:age=110, not {pair!r}")
        try:
            table[key] = int(value) if value.isdecimal() else float(value)
        except ValueError:
            table[key] = value
    name = name.lower().replace("-", "_")
    one_of("--tail", name, TAILS)
    return _build(table | {"name": name}, TAILS, "--tail")


def basis_from(
    spec: dict[str, Any],
    find: Callable[[str], Path],
    standard: Standard = None,
    projects: bool = False,
) -> Basis:
    """Return the basis in the tables of a specification; ``find`` gives the files that it names."""
    _check_keys(spec, ["model", "tail", "fit"], "a specification")
    keys, choices = (_PROJECT_KEYS, PROJECTIONS) if projects else (_FIT_KEYS, MODELS)
    arguments = _check_keys(spec.get("fit", {}), keys, "[fit]")
    if "tail" in spec:
        arguments["tail"] = _build(spec["tail"], TAILS, "[tail]")
    model = spec.get("model")
    if standard is None and isinstance(model, dict) and model.get("standard", HUMAN) != HUMAN:
        standard = find(str(model["standard"]))
    if not projects and isinstance(model, dict) and model.get("name") == "recommended":
        _check_keys(model, ["name", "standard"], "the recommended [model]")
        return Basis(named("recommended", standard).model, arguments)
    return Basis(_build(model, choices, "[model]", standard), arguments)


def read_spec(path: Path, standard: Path | None = None, projects: bool = False) -> Basis:
    """Return the basis in a file. An unknown key is an error."""
    text = read_text(path)
    try:
        return basis_from(tomllib.loads(text), path.parent.joinpath, standard, projects)
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{path.name} is not valid TOML: {error}; correct that line") from None
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None


def basis_of(options: dict[str, Any], projects: bool = False) -> Basis:
    """Return what --model or --spec chooses."""
    model, spec, standard = options["model"], options["spec"], options.get("standard")
    if model is not None and spec is not None:
        raise DataError("--model and --spec both choose the model; give one of them")
    if (period := options.get("select_period")) is not None:
        if spec is not None or model not in (None, "select"):
            raise DataError(
                "--select-period chooses the select model; leave out --model and --spec"
            )
        return Basis(_build({"name": "select", "period": period}, MODELS, "--model", standard))
    if spec is not None:
        return read_spec(spec, standard, projects)
    if not projects:
        return named(model or "recommended", standard)
    one_of("--model", name := (model or "lee_carter").lower().replace("-", "_"), PROJECTIONS)
    return Basis(PROJECTIONS[name]())

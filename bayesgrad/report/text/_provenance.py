"""What is needed to repeat a fit."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import tomli_w
import xarray as xr

from bayesgrad._errors import snake_case
from bayesgrad.results._schema import about
from bayesgrad.results._view import views


def data_hash(tree: xr.DataTree) -> str:
    """Return a SHA-256 of the numbers that were fitted, whatever file or order they came in."""
    rows = []
    for view in views(tree):
        if (exposed := view.exposure > 0).any():
            labels = sorted((str(name), str(label)) for name, label in view.labels.items())
            columns = (view.age, view.deaths, view.exposure, view.width)
            rows.append(json.dumps([labels, *(column[exposed].tolist() for column in columns)]))
    text = "\n".join([about(tree).exposure_kind, *sorted(rows)])
    return hashlib.sha256(text.encode()).hexdigest()


def _for_toml(value: Any) -> Any:
    if isinstance(value, dict):
        if "table" in value:
            return f"<the file of {value['table']}>"
        return {name: _for_toml(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_for_toml, value))
    return "learn" if value is None else value


def _toml_table(name: str, options: dict[str, Any]) -> dict[str, Any]:
    # None here means that there is none, not that it is learned.
    given = {
        k: v for k, v in options.items() if v is not None or k not in ("standard", "covariates")
    }
    renamed = {"law" if key == "name" else key: value for key, value in given.items()}
    return {"name": snake_case(name)} | _for_toml(renamed)


def specification(tree: xr.DataTree) -> str:
    """Return the TOML that ``--spec`` runs."""
    made, posterior = about(tree), tree["posterior"].dataset
    spec = {"model": _toml_table(made.model, made.options)}
    if made.ending == "tail":
        spec["tail"] = _toml_table(made.tail, made.tail_options)
    spec["fit"] = {
        "seed": int(made.seed),
        "draws": posterior.sizes["chain"] * posterior.sizes["draw"],
        "max_age": int(posterior["age"][-1]),
        **(made.arguments or {}),
    }
    return tomli_w.dumps(spec)


def versions(tree: xr.DataTree) -> str:
    """Return the versions of the libraries that made the draws."""
    return ", ".join(f"{name} {x}" for name, x in about(tree).versions.items())

"""Bring a result of format 1 up to date. Only here is a fact read from wording, or from a name."""

from __future__ import annotations

import json
import re

import numpy as np
import xarray as xr

from bayesgrad.results._schema import (
    CONVERTED,
    FORMAT_VERSION,
    REPLACES_DATA,
    TURNS_DOWN,
    groups_of,
)

_WORDING = {
    "Central exposure was converted": CONVERTED,
    "The tail replaces the graduated rates": REPLACES_DATA,
    "q turns down": TURNS_DOWN,
}
_TAIL_PARAMETERS = {"Pareto": ["omega", "tail_threshold", "tail_shape"], "Fixed": ["omega"]}


def _kinds(notes: str) -> str:
    return "\n".join(
        next((kind for words, kind in _WORDING.items() if words in line), "other")
        for line in notes.splitlines()
    )


def up_to_date(tree: xr.DataTree) -> xr.DataTree:
    """Return the tree in the present format, with every number unchanged."""
    if tree.attrs.get("bayesgrad_format") != 1:
        return tree
    attrs, groups = dict(tree.attrs), groups_of(tree)
    posterior, record = groups["posterior"], groups["fit_record"]

    attrs["origin"] = "stack" if attrs["inference"] == "stacking" else "fit"
    if attrs["origin"] == "stack" and "tail_seed" not in attrs:
        attrs["ending"] = "mixture"
    elif attrs.get("own_tail"):
        attrs["ending"] = "standard" if "standard" in json.loads(attrs["options"]) else "curve"
    of_tail = [name for name in _TAIL_PARAMETERS.get(attrs["tail"], []) if name in posterior]
    attrs["tail_parameters"] = json.dumps(of_tail)
    attrs["has_omega"] = int("omega" in posterior and bool(of_tail or attrs.get("own_tail")))
    attrs["has_threshold"] = int(attrs["model"] == "Threshold")
    if re.search("age.nearest.birthday", attrs.get("reading", ""), re.IGNORECASE):
        attrs["age_basis"] = "nearest"
    attrs["bayesgrad_format"] = FORMAT_VERSION

    dims, shape = record["last_fitted_age"].dims, record["last_fitted_age"].shape
    record["open_group_used"] = record.get("open_group_used", (dims, np.zeros(shape, int)))
    for name in ("note", "tail_note"):
        record[f"{name}s"] = record.get(f"{name}s", (dims, np.full(shape, "")))
        record[f"{name}_kinds"] = dims, np.vectorize(_kinds, [str])(record[f"{name}s"].values)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})

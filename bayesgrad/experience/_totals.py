"""Groups that are the total of the others, as the HMD's ``total`` is of its two sexes."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from bayesgrad._errors import listing, warn
from bayesgrad.experience._amounts import CLAIMS, EXPOSED, UNIT, additive
from bayesgrad.experience._words import key, label_keys

_NAMES = ("total", "all", "overall", "todos", "todas", "tous", "gesamt")
_ROUNDING = 0.002
"""The share by which a published total may differ from the sum of its parts."""


def _total_along(counts: xr.Dataset, dim: Hashable) -> int | None:
    """Return the place of the label that is called a total, or is the others' sum in every cell."""
    deaths, exposure = (
        np.moveaxis(x.values, x.dims.index(dim), 0).reshape(x.sizes[dim], -1)
        for x in (counts["deaths"], counts["exposure"])
    )
    exposed, labels = exposure.sum(axis=1), counts[dim].values.tolist()
    at = int(exposed.argmax())
    others = exposed.sum() - exposed[at]
    if not 0 < others * (1 - _ROUNDING) <= exposed[at]:
        return None
    meanings = label_keys(labels)
    for place in np.flatnonzero(exposed == exposed[at]):
        holds_others = all((x <= x[place] + 1).all() for x in (deaths, exposure))
        if key(meanings[labels[place]]) in _NAMES and holds_others:
            return int(place)
    adds_up = all(
        np.abs(x.sum(axis=0) - 2 * x[at]).sum() <= _ROUNDING * x[at].sum()
        for x in (deaths, exposure)
    )
    return at if adds_up and np.count_nonzero(exposed) > 2 else None


def totals_among(counts: xr.Dataset, dims: Iterable[Hashable]) -> dict[Hashable, int]:
    """Return the place of the total in each of these dimensions that has one."""
    groups = [dim for dim in dims if dim != "age" and dim in counts["deaths"].dims]
    if groups and UNIT in counts:
        counts = counts[["deaths", "exposure"]] * counts[UNIT]
    return {dim: at for dim in groups if (at := _total_along(counts, dim)) is not None}


def totals_text(data: xr.Dataset, kind: str, amount: str | None) -> str:
    """Return the deaths and the exposure in words, in lives and in any money, each counted once."""
    if places := totals_among(data, data["deaths"].dims):
        whose = listing(f"{dim} {data[dim].values[at]}" for dim, at in places.items())
        return f"{totals_text(data.isel(places), kind, amount)} (for {whose})"
    total = {name: f"{x.values.sum():,.0f}" for name, x in additive(data).items()}
    forms = {"deaths": "{} deaths", "exposure": f"{kind} exposure {{}}"}
    lives = ", ".join(form.format(total[name]) for name, form in forms.items() if name in total)
    if UNIT not in data:
        return lives
    money = (
        f"weighted by {amount}: {total[CLAIMS]} on death, {kind} exposure {total[EXPOSED]}, as "
        f"credible as {data['deaths'].values.sum():,.0f} deaths of equal amount"
    )
    return f"{lives}; {money}" if lives else money


def warn_of_totals(counts: xr.Dataset, dims: Iterable[Hashable], use: str) -> None:
    """Warn that a ``use`` of all the groups together counts their total as one more."""
    for dim, at in totals_among(counts, dims).items():
        labels = counts[dim].values.tolist()
        total = labels.pop(at)
        parts = repr(labels) if len(labels) < 5 else "[...]"
        warn(
            f"{dim} {total!r} is the total of the others, so {use} counts every death twice; "
            f"keep the others with sel({dim}={parts}), or with --where"
        )

"""One result whose draws are taken from several results of the same data."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad._random import generator
from bayesgrad._typing import Floats
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._weights import resample
from bayesgrad.results._layout import Layout
from bayesgrad.results._schema import UNCLOSED, About, FitRecord, TailRecord, about, result_tree
from bayesgrad.results._view import TableView, experience_of, views

_MIXED = (
    ("posterior", "q"),
    ("posterior", "terminal_age"),
    ("log_likelihood", "deaths"),
    ("posterior_predictive", "deaths"),
)


def _record(tables: Mapping[str, TableView], shares: Floats) -> dict[str, Any]:
    """Return the records of one table in each result as one, weighted by their shares."""
    each = list(tables.values())
    problems = [
        f"in {name}, {x.verdict.problem}" for name, x in tables.items() if x.verdict.problem
    ]
    divergences = sum(view.verdict.divergences for view in each)
    tail = TailRecord(
        each[0].tail.last_fitted_age,
        float(shares @ [view.tail.prior_share for view in each]),
        any(view.tail.open_group_used for view in each),
    )
    verdict = Verdict("stacking", "; ".join(problems), divergences=divergences)
    entries = FitRecord(verdict).entries() | tail.entries()
    for share, view in zip(shares, each, strict=True):
        if view.outlier is not None:
            entries["outlier"] = entries.get("outlier", 0) + share * np.nan_to_num(view.outlier)
    return entries


def mix(results: Mapping[str, xr.DataTree], weights: Floats, seed: int) -> xr.DataTree:
    """Return as many draws as the result with the fewest has, shared out by the weights."""
    trees = list(results.values())
    posteriors = [tree["posterior"].dataset for tree in trees]
    if len(ends := {posterior["age"].values[-1] for posterior in posteriors}) > 1:
        raise DataError(f"the fits end at ages {listing(sorted(ends))}; give them the same max_age")
    if len(starts := {posterior["age"].values[0] for posterior in posteriors}) > 1:
        raise DataError(f"the fits begin at {listing(sorted(starts))}; give them the same min_age")
    sizes = [posterior.sizes["chain"] * posterior.sizes["draw"] for posterior in posteriors]
    rng = generator(seed, {"stream": "stacking"})
    source = rng.permutation(resample(weights, min(sizes), rng))
    counts = np.bincount(source, minlength=len(trees))
    picks = [rng.choice(size, n, replace=False) for size, n in zip(sizes, counts, strict=True)]
    layout = Layout(experience_of(trees[0]), posteriors[np.argmin(sizes)].sizes["chain"])

    def put(group: str, name: str, arrays: list[Any]) -> None:
        values = np.empty((source.size, *arrays[0].shape[2:]), arrays[0].dtype)
        for number, array in enumerate(arrays):
            values[source == number] = array.values.reshape(-1, *array.shape[2:])[picks[number]]
        layout.put(group, name, {}, values, ("draw", *arrays[0].dims[2:]))

    for group, name in _MIXED:
        put(group, name, [tree[group][name] for tree in trees])
    ages = {"posterior": posteriors[0]["age"].values}
    if any(UNCLOSED in tree.children for tree in trees):
        last = max(view.tail.last_fitted_age for view in views(trees[0]))
        ages[UNCLOSED] = np.arange(next(views(trees[0])).first_age, last + 1)
        unclosed = [tree.children.get(UNCLOSED, tree["posterior"]).dataset for tree in trees]
        put(UNCLOSED, "q", [group["q"].reindex(age=ages[UNCLOSED]) for group in unclosed])
    used = [name for name, count in zip(results, counts, strict=True) if count]
    for tables in zip(*(views(results[name]) for name in used), strict=True):
        record = _record(dict(zip(used, tables, strict=True)), counts[counts > 0] / source.size)
        layout.put_record(tables[0].labels, record)
    layout.put_data()
    first = about(trees[0])
    order, *others = ((about(tree).arguments or {}).get("ordered") for tree in trees)
    shares_order = order and all(other == order for other in others)
    made = About(
        model="Stack",
        options={"weights": dict(zip(results, weights.round(3).tolist(), strict=True))},
        arguments={"ordered": order} if shares_order else None,
        origin="stack",
        tail=first.tail,
        tail_options=first.tail_options,
        ending="mixture",
        exposure_kind=first.exposure_kind,
        reading=first.reading,
        facts=reduce(or_, (about(tree).facts for tree in trees)),
        inference=("stacking",),
        seed=seed,
        versions=first.versions,
        along=first.along,
    )
    return result_tree(made, layout.groups(ages))

"""Give a finished graduation another tail."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, DataWarning
from bayesgrad._random import generator
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, padded, tables_or_empty
from bayesgrad.results._closing import Closer, ordered_tree
from bayesgrad.results._layout import Layout
from bayesgrad.results._schema import UNCLOSED, about, groups_of, result_tree
from bayesgrad.results._view import experience_of, views
from bayesgrad.tails._base import Tail, check_parameter_names, tail_options


def _fitted_tables(tree: xr.DataTree, data: Experience) -> list[Table]:
    """Return each table over the ages at which the model was fitted."""
    with warnings.catch_warnings():
        # The fit has given these warnings already.
        warnings.simplefilter("ignore", DataWarning)
        tables = tables_or_empty(data, takes_groups=True)
    return [
        padded(table, int(view.fitted.sum()))
        for table, view in zip(tables, views(tree), strict=True)
    ]


def reclose(tree: xr.DataTree, tail: Tail, max_age: int, seed: int) -> xr.DataTree:
    """Return the tree with the same draws at the ages of the data, and this tail."""
    made, groups, data = about(tree), groups_of(tree), experience_of(tree)
    posterior, tables = groups["posterior"], _fitted_tables(tree, data)
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    layout = Layout(data, posterior.sizes["chain"])
    min_age, ordered = int(posterior["age"][0]), (made.arguments or {}).get("ordered")
    closer = Closer(layout, tables, draws, tail, max_age, seed, made.along, min_age, ordered)
    younger, q = np.split(posterior["q"].values[..., :-1], [tables[0].age[0] - min_age], axis=-1)
    if UNCLOSED in groups:
        q = groups.pop(UNCLOSED)["q"].values
    if q.shape[-1] < max(table.age.size for table in tables):
        raise DataError(
            "this fit's table ends at the last age of its data, where q was set to 1; fit again "
            "with a higher max_age"
        )
    for index, table in zip(np.ndindex(q.shape[2:-1]), tables, strict=True):
        fitted = q[:, :, *index].reshape(draws, -1)[:, : table.age.size]
        before = younger[:, :, *index].reshape(draws, younger.shape[-1])
        closer.close(fitted, table, generator(seed, table.labels | {"": "tail"}), before=before)

    of_the_old_tail = ["q", "terminal_age", "omega", "age", *made.tail_parameters]
    groups["posterior"] = posterior.drop_vars(of_the_old_tail, errors="ignore")
    check_parameter_names(tail, closer.parameters, groups["posterior"])
    for name, closed in layout.groups(closer.ages).items():
        groups[name] = groups[name].assign(closed.data_vars) if name in groups else closed
    made = replace(
        made,
        tail=type(tail).__name__,
        tail_options=tail_options(tail),
        ending="tail",
        tail_parameters=closer.parameters,
        has_omega="omega" in closer.parameters,
        tail_seed=seed,
    )
    return ordered_tree(result_tree(made, groups))

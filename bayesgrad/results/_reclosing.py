"""Give a finished graduation another tail."""

from __future__ import annotations

import warnings

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, DataWarning
from bayesgrad._random import generator
from bayesgrad.experience._ages import age_label
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, padded, tables_or_empty
from bayesgrad.results._closing import check_tail, close
from bayesgrad.results._layout import Layout
from bayesgrad.results._over_years import Years
from bayesgrad.results._view import views
from bayesgrad.results._writer import (
    UNCLOSED,
    ages_to_keep,
    check_size,
    put_closed,
    tail_attributes,
)
from bayesgrad.tails._base import Tail

_OF_THE_TAIL = ["q", "terminal_age", "omega", "tail_threshold", "tail_shape"]


def experience_of(tree: xr.DataTree) -> Experience:
    """Return the data that a graduation was fitted to."""
    constant = tree["constant_data"].dataset
    ages = list(map(age_label, constant["age"].values, constant["width"].values))
    deaths = tree["observed_data"].dataset["deaths"]
    return Experience(ages, deaths, constant["exposure"], tree.attrs["exposure_kind"])


def _tables(tree: xr.DataTree, data: Experience) -> list[Table]:
    """Return each table over the ages at which the model was fitted."""
    with warnings.catch_warnings():
        # The fit has given these warnings already.
        warnings.simplefilter("ignore", DataWarning)
        tables = tables_or_empty(data, takes_groups=True)
    sizes = [view.record["last_fitted_age"] + 1 - view.age[0] for view in views(tree)]
    return [padded(table, size) for table, size in zip(tables, sizes, strict=True)]


def reclosed(tree: xr.DataTree, tail: Tail, max_age: int, seed: int) -> xr.DataTree:
    """Return the tree with the same draws at the ages of the data, and this tail."""
    data, posterior = experience_of(tree), tree["posterior"].to_dataset()
    tables, draws = _tables(tree, data), posterior.sizes["chain"] * posterior.sizes["draw"]
    check_tail(tail, tables, max_age)
    check_size(tables, draws, max_age)
    if UNCLOSED in tree.children:
        own = tree[UNCLOSED].dataset["q"].values
    elif (own := posterior["q"].values[..., :-1]).shape[-1] < max(x.age.size for x in tables):
        raise DataError("this fit set q to 1 at its last age with data; fit it to a higher max_age")
    layout, kept = Layout(data, posterior.sizes["chain"]), ages_to_keep(tables, tail, max_age)
    years = Years(tree.attrs.get("along"), seed)
    for index, table in zip(np.ndindex(own.shape[2:-1]), tables, strict=True):
        body = own[:, :, *index].reshape(draws, -1)[:, : table.age.size]
        seen, rng = years.alike(body, table, generator(seed, table.labels | {"": "tail"}))
        closed = close(body, seen, tail, max_age, rng)
        put_closed(layout, table, closed, body, kept)

    age = np.arange(tables[0].age[0], max_age + 1)
    nodes = {name: node.to_dataset() for name, node in tree.children.items() if name != UNCLOSED}
    nodes["posterior"] = posterior.drop_vars([*_OF_THE_TAIL, "age"], errors="ignore")
    for name in ("posterior", "fit_record"):
        nodes[name] = nodes[name].assign(layout.dataset(name, age).data_vars)
    if kept:
        nodes[UNCLOSED] = layout.dataset(UNCLOSED, age[:kept])
    attrs = tree.attrs | tail_attributes(tail, own=False) | {"tail_seed": seed}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **nodes})

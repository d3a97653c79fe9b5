"""A graduation as pandas objects."""

from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, number, whole_number
from bayesgrad._typing import Floats
from bayesgrad.actuarial.table._survival import last_death
from bayesgrad.experience._amounts import SQUARES
from bayesgrad.results._deviations import crude, expected
from bayesgrad.results._view import TableView, group_dims, views


def tail_probabilities(prob: float) -> list[float]:
    """Return the probabilities at the two ends of an equal-tailed band."""
    if not isinstance(prob, Real) or not 0 < prob < 1:
        raise DataError(f"prob must lie between 0 and 1, such as 0.95, not {prob!r}")
    return [(1 - prob) / 2, (1 + prob) / 2]


def rates(view: TableView, prob: float) -> pd.DataFrame:
    """Return the data, the posterior mean of q and its equal-tailed band, by age."""
    lower, upper = np.quantile(view.q, tail_probabilities(prob), axis=(0, 1))
    columns: dict[str, Any] = {
        "deaths": view.deaths,
        "exposure": view.exposure,
        "crude": crude(view),
        "q": view.q.mean(axis=(0, 1)),
        "lower": lower,
        "upper": upper,
    }
    if view.sums:
        unknown = dict.fromkeys(("deaths", "exposure"), np.full(view.age.size, np.nan))
        columns |= unknown | {str(name): x for name, x in view.sums.items() if name != SQUARES}
    if view.outlier is not None:
        columns["outlier"] = view.outlier
    if view.data_weight is not None:
        columns["data_weight"] = np.where(view.fitted, view.data_weight, np.nan)
    if view.age[0] < view.first_age:
        columns["extrapolated"] = ~view.fitted
    frame = pd.DataFrame(columns, pd.Index(view.age, name="age"), copy=True)
    return frame.assign(**view.about.facts.columns())


def outliers(view: TableView) -> pd.DataFrame:
    """Return the down-weighted ages."""
    probability = np.zeros(view.age.size) if view.outlier is None else view.outlier
    columns = {"deaths": view.deaths, "expected": expected(view), "probability": probability}
    return pd.DataFrame(columns, pd.Index(view.age, name="age"))[view.down_weighted]


def quantiles(draws: Floats, prob: float) -> Floats:
    """Return the median and band. Infinite draws count, so a quantile may be infinite."""
    values = np.quantile(np.minimum(draws, 1e300), [0.5, *tail_probabilities(prob)])
    return np.where(values > 1e250, np.inf, values)


def _band(draws: Floats, prob: float) -> dict[str, float]:
    median, lower, upper = quantiles(draws, prob)
    return {"median": median, "lower": lower, "upper": upper, "finite": np.isfinite(draws).mean()}


def terminal_age(view: TableView, prob: float) -> dict[str, float]:
    """Return the terminal age's median and band, and the share of draws that are finite."""
    return _band(view.terminal_age, prob)


def period_expectation(view: TableView, age: int) -> Floats:
    """Return each draw's expectation of life at an age, on one year's rates."""
    return 0.5 + np.cumprod(1 - view.q[..., view.age >= age], axis=-1).sum(axis=-1).ravel()


def usual_age(view: TableView) -> int:
    """Return the age at which to quote an expectation: 65, if the data have it."""
    return 65 if view.first_age <= 65 <= view.tail.last_fitted_age else view.first_age


def _omega(tree: xr.DataTree, view: TableView) -> Floats:
    return tree["posterior"].dataset["omega"].sel(view.labels).values.ravel()


def omega(tree: xr.DataTree, view: TableView, prob: float) -> dict[str, float]:
    """Return the median and band of the end of life, and the probability that there is one."""
    if not view.about.has_omega:
        raise DataError(
            "this fit has no omega, because neither its model nor its tail has a limiting age; "
            "use terminal_age(), or get one with close(bg.tails.Pareto()) or by fitting "
            "bg.Threshold()"
        )
    return _band(_omega(tree, view), prob)


def oldest_age(
    tree: xr.DataTree, view: TableView, lives: float, age: int | None, prob: float
) -> dict[str, float]:
    """Return the median and band of the age at which the last of ``lives`` at ``age`` dies."""
    first, last = map(int, view.age[[0, -1]])
    age = first if age is None else whole_number("age", age, first, last - 1)
    # The last q is 1 by convention, so lives that reach it count as outliving the table.
    q = view.q.reshape(-1, view.age.size)[:, age - first : -1]
    end = _omega(tree, view) - age if view.about.has_omega else np.full(len(q), np.inf)
    levels = [0.5, *tail_probabilities(prob)]
    years, finite = last_death(q, end, number("lives", lives, 1, 1e12), levels)
    return dict(zip(("median", "lower", "upper"), age + years, strict=True)) | {"finite": finite}


def _group_index(tree: xr.DataTree) -> pd.Index:
    indexes = [tree["observed_data"].indexes[dim] for dim in group_dims(tree)]
    return pd.MultiIndex.from_product(indexes) if len(indexes) > 1 else pd.Index(indexes[0])


def stack_frames(tree: xr.DataTree, frame: Callable[[TableView], pd.DataFrame]) -> pd.DataFrame:
    """Return each table's frame, under the labels of its group if there are groups."""
    return by_group((view, frame(view)) for view in views(tree))


def by_group(parts: Iterable[tuple[TableView, pd.DataFrame]]) -> pd.DataFrame:
    """Return the tables' frames as one."""
    tables, frames = zip(*parts, strict=True)
    if not (dims := list(tables[0].labels)):
        return frames[0]
    keys = [tuple(view.labels.values()) for view in tables]
    return pd.concat(frames, keys=keys, names=[*dims, frames[0].index.name])


def stack_records(
    tree: xr.DataTree, record: Callable[[TableView], dict[str, Any]], name: str
) -> pd.Series | pd.DataFrame:
    """Return one table's record as a Series, or a row for each group."""
    records = list(map(record, views(tree)))
    if not group_dims(tree):
        return pd.Series(records[0], name=name)
    return pd.DataFrame(records, _group_index(tree))

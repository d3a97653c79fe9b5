"""Keep groups in order of mortality, or say where they cross."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import dataset
from bayesgrad.experience._words import match_label
from bayesgrad.results._view import TableView
from bayesgrad.tails._base import hazard_of

Order = Mapping[str, Sequence[Any]]
"""By dimension, labels from the lightest mortality to the heaviest."""
_ROUNDS = 4
_MOST_LABELS = 3
_CLEAR = 0.02
"""The least gap in log q that counts as an order, and not as the noise of the draws."""


def checked_order(order: object, data: Experience) -> dict[str, list[Any]]:
    """Return the order with the data's own labels, as JSON can hold them."""
    if not isinstance(order, Mapping):
        raise DataError(
            f'ordered must be a mapping such as {{"sex": ["female", "male"]}}, not {order!r}'
        )
    deaths, checked = dataset(data)["deaths"], {}
    for dim, labels in order.items():
        if dim not in deaths.dims[:-1]:
            raise DataError(
                f"the data have no dimension {dim!r} to order; they have {listing(deaths.dims)}. "
                "Name the column with by= when reading them"
            )
        known = deaths[dim].values.tolist()
        checked[dim] = [match_label(x, known) for x in labels] if np.ndim(labels) == 1 else []
        if not 2 <= len(checked[dim]) == len(set(checked[dim]) - {None}):
            raise DataError(
                f"ordered needs a list of two or more different labels of {dim}, lightest first, "
                f"not {labels!r}; choose among {listing(known)}"
            )
    return checked


def _pooled(values: Floats, weight: Floats) -> Floats:
    """Return the weighted least-squares fit that never falls along the first axis."""
    fitted = np.full_like(values, -np.inf)
    for start in range(len(values)):
        means = (weight * values)[start:].cumsum(axis=0) / weight[start:].cumsum(axis=0)
        fitted[start:] = np.maximum(fitted[start:], np.minimum.accumulate(means[::-1])[::-1])
    return fitted


def _along(posterior: xr.DataArray, order: Order) -> list[tuple[int, list[int]]]:
    """Return the axis of each ordered dimension, and the positions of its labels."""
    return [
        (posterior.dims.index(dim), list(map(posterior[dim].values.tolist().index, labels)))
        for dim, labels in order.items()
    ]


def in_order(q: xr.DataArray, order: Order, last_fitted_age: int) -> Floats:
    """Return q (chain, draw, ..., age), with groups pooled wherever a draw has them out of order.

    Each counts by the precision of its log hazard at that age, so the less certain gives way.
    """
    ordered, axes = q.values.copy(), _along(q, order)
    variance = np.log(hazard_of(ordered)).var(axis=(0, 1), keepdims=True)
    for axis, at in axes * (_ROUNDS if len(axes) > 1 else 1):
        whole, weight = np.moveaxis(ordered, axis, 0), 1 / (np.moveaxis(variance, axis, 0) + 1e-8)
        crossed = (np.diff(whole[at], axis=0) < 0).any(axis=0)
        rates = whole[at]
        wrong = rates[:, crossed]
        weight = np.broadcast_to(weight[at], rates.shape)[:, crossed]
        pooled = -np.expm1(-np.exp(_pooled(np.log(hazard_of(wrong)), weight)))
        # Where a life has ended there is nothing to pool, and the groups change places.
        rates[:, crossed] = np.where((wrong == 1).any(axis=0), np.sort(wrong, axis=0), pooled)
        whole[at] = rates
    # Weights that change with age must not make a rising tail fall.
    tail = slice(last_fitted_age - int(q["age"][0]), None)
    rose: Any = (np.diff(q.values[..., tail]) >= 0).all(axis=-1)
    rose = rose.all(axis=tuple(axis for axis, _ in axes), keepdims=True)[..., None]
    ordered[..., tail] = np.where(
        rose, np.maximum.accumulate(ordered[..., tail], -1), ordered[..., tail]
    )
    # Pooling along one dimension can undo a little of another's order, and this cannot.
    for axis, at in axes:
        whole = np.moveaxis(ordered, axis, 0)
        whole[at] = np.maximum.accumulate(whole[at])
    return ordered


def ends_in_order(omega: xr.DataArray, order: Order) -> Floats:
    """Return the ends of life that go with ``in_order``: the lightest group has the latest."""
    ends = omega.values.copy()
    for axis, at in _along(omega, order):
        whole = np.moveaxis(ends, axis, 0)
        whole[at] = np.sort(whole[at], axis=0)[::-1]
    return ends


def _crossing(first: TableView, second: TableView, gap: Floats) -> str | None:
    """Return where the gap in log q reverses outside the data, as far as anyone lives."""
    age, both = first.age, first.fitted & second.fitted
    usual = np.median(gap[both])
    if abs(usual) < _CLEAR:
        return None
    alive = age <= min(np.median(first.terminal_age), np.median(second.terminal_age))
    reversed_ = (gap * np.sign(usual) < 0) & alive & ~both
    if not (np.abs(gap[reversed_]) > _CLEAR).any():
        return None
    later, earlier = (age[reversed_ & side] for side in (age > age[both][0], age < age[both][0]))
    places = [f"at age {earlier[-1]} and below"] if earlier.size else []
    places += [f"from age {later[0]}"] if later.size else []
    light, heavy = (
        " ".join(map(str, x.labels.values())) for x in (first, second)[:: 1 if usual < 0 else -1]
    )
    return f"{light} rises above {heavy} {' and '.join(places)}"


def crossing_notes(tables: list[TableView]) -> list[str]:
    """Return a note if groups that differ in one label change order outside the data."""
    made, dims = tables[0].about, list(tables[0].labels)
    counts = {dim: len({view.labels[dim] for view in tables}) for dim in dims}
    # Among years, or several regions, no order is expected.
    dims = [dim for dim in dims if dim != made.along and 1 < counts[dim] <= _MOST_LABELS]
    if not dims:
        return []
    curves = [np.log(view.q.mean(axis=(0, 1)).clip(1e-30)) for view in tables]
    crossings = []
    for dim in dims:
        alike: dict[tuple[Any, ...], list[int]] = {}
        for at, view in enumerate(tables):
            others = tuple(label for name, label in view.labels.items() if name != dim)
            alike.setdefault(others, []).append(at)
        for i, j in (pair for rows in alike.values() for pair in combinations(rows, 2)):
            if crossing := _crossing(tables[i], tables[j], curves[i] - curves[j]):
                crossings.append(crossing)
    if not crossings:
        return []
    return [
        f"Groups cross outside the data: the q of {listing(crossings, 3)}. If you know which has "
        "the lighter mortality, keep that order by passing ordered= to the fit."
    ]

"""Bands of ages or of amounts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats, Ints

Bands = Mapping[str, float | Sequence[float]]
"""For each name, the width of its bands, or the values at which a new one begins."""
_MOST_BANDS = 1000


def check_bands(bands: Bands | None, by: Sequence[str]) -> Bands:
    """Return the bands, or refuse any of something that is not split by."""
    if bands is not None and not isinstance(bands, Mapping):
        raise DataError('bands must be a mapping, as in {"age": 10} or {"pension": [5000, 20000]}')
    if unused := [name for name in bands or {} if name not in by]:
        raise DataError(
            f"there are bands of {listing(unused)}, but the results are not split that way; add "
            "that to by"
        )
    return bands or {}


def _edges(name: str, given: Any, values: Floats) -> Floats:
    if isinstance(given, Real) and 0 < float(given) < np.inf:
        first, last = np.floor(np.array([values.min(), values.max()]) / float(given))
        if last - first < _MOST_BANDS:
            return float(given) * np.arange(first, last + 2)
    elif np.ndim(given) == 1 and all(isinstance(edge, Real) for edge in given):
        edges = np.array(given, float)
        if (
            0 < edges.size <= _MOST_BANDS
            and (np.diff(edges) > 0).all()
            and np.isfinite(edges).any()
        ):
            return edges[np.isfinite(edges)]
    raise DataError(
        f"the bands of {name} are {given!r}; give either a width or a rising list of edges, as in "
        f"[5000, 20000], for at most {_MOST_BANDS:,} bands"
    )


def banded(name: str, given: Any, values: Floats) -> tuple[Ints, np.ndarray]:
    """Return each value's band, and the labels of the bands that have any. An edge opens a band."""
    edges = _edges(name, given, values)
    text = [f"{edge:,.12g}" if name != "year" else f"{edge:g}" for edge in edges]
    if not (values % 1).any() and not (edges % 1).any() and edges[-1] < 3000:
        inner = [f"{x:g}" if y == x + 1 else f"{x:g}-{y - 1:g}" for x, y in pairwise(edges)]
    else:
        inner = [f"{low} to under {high}" for low, high in pairwise(text)]
    labels = np.array([f"under {text[0]}", *inner, f"{text[-1]} and over"])
    present, band = np.unique(np.searchsorted(edges, values, "right"), return_inverse=True)
    return band, labels[present]

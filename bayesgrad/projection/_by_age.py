"""Pieces of the trends that give each age parameters of its own."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._tables import Table
from bayesgrad.inference.deaths._families import Poisson
from bayesgrad.inference.gaussian.surfaces._trend import Smooth

LEVEL_SD = 10.0


def mean_curve(past: Table) -> Floats:
    """Return a rough log μ by age, over all the years."""
    return Poisson(past.deaths.sum(axis=0), past.exposure.sum(axis=0)).rough_curve()


def smooth_over_age(at: Ints, size: int, past: Table, order: int, guess: float) -> Smooth:
    """Return a prior that lends thin ages their neighbours' values. Age 0 stands apart."""
    return Smooth.of(at[int(past.age[0] == 0) :], size, order, guess)


def sparse_jacobian(shape: tuple[int, ...], size: int, *parts: tuple[Any, Any]) -> Any:
    """Return a Jacobian from pairs of (place in θ, derivative), each broadcast over the cells."""
    places, slopes = (
        np.stack([np.broadcast_to(x, shape).ravel() for x in each], axis=1).ravel()
        for each in zip(*parts, strict=True)
    )
    starts = np.arange(0, places.size + 1, len(parts))
    return sparse.csr_array((slopes.astype(float), places, starts), (starts.size - 1, size))

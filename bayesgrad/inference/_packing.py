"""A whitened latent model as the one array that ``_density.evaluate`` reads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.inference._latent import Latent

Weights = tuple[Floats, Floats, Floats]
"""The ``blocks``, ``border`` and ``corner`` of ``_density``."""
_HEAD = 19
_FEWEST_FREE, _FREE_STEP, _SHORTEST = 128, 32, 2**16


class Evaluation(NamedTuple):
    """The log density and gradient, the coefficients, log(prior × Jacobian), and L's last block."""

    density: float
    gradient: Floats
    x: Floats
    prior: float
    root: Floats


def result_size(packed: Floats) -> int:
    """Return how many numbers ``evaluate`` writes."""
    return int(2 + packed[1] + packed[2] * packed[4] + packed[6] * (packed[6] + 1))


def call(point: Floats, packed: Floats) -> Floats:
    """Return what ``evaluate`` writes."""
    from bayesgrad.inference._density import evaluate

    arrays = [np.ascontiguousarray(array, float) for array in (point, packed)]
    if point.size != packed[1] or packed.size < packed[0]:
        raise ValueError("the point and the packed model do not belong together")
    arrays.append(np.empty(result_size(packed)))
    evaluate.ctypes(*(array.ctypes.data_as(evaluate.ctypes.argtypes[0]) for array in arrays))
    return arrays[-1]


class Packed:
    """A density over points: the white coefficients, each scale's z less ``centre``, and the idle.

    If ``rounded``, the point and the array are lengthened so that many models share one shape.
    """

    def __init__(
        self, latent: Latent, centre: Floats, weights: Weights, rounded: bool = False
    ) -> None:
        self.latent, self.centre, self.free = latent, centre, len(latent.sd) + centre.size
        sums = np.zeros((0, 0)) if latent.sums is None else latent.sums
        shapes = latent.own.T, latent.shared.reshape(latent.deaths.size, -1).T, sums
        counts = latent.deaths, latent.exposure, latent.offset
        arrays = (np.vstack([latent.terms, centre]), latent.layout, counts, *shapes, *weights)
        parts = [np.ravel(array) for array in arrays]
        *starts, length = np.cumsum([_HEAD, *map(len, parts)]).tolist()
        room = length
        if rounded:
            self.free = max(_FEWEST_FREE, -(-self.free // _FREE_STEP) * _FREE_STEP)
            room = max(_SHORTEST, 1 << length.bit_length())
        sizes = *latent.deaths.shape, *weights[0].shape[1:], len(weights[2]), centre.size, len(sums)
        head = [length, self.free, *sizes, latent.overdispersed, *starts]
        self.array: Floats = np.concatenate([head, *parts, np.zeros(room - length)])

    def at(self, point: Floats | None = None) -> Evaluation:
        """Evaluate at a point; by default at 0, where x is the mean under the data's weights."""
        result = call(np.zeros(self.free) if point is None else point, self.array)
        start, shared = 1 + self.free, self.latent.shared.shape[-1]
        end = start + len(self.latent.sd)
        root = result[end + 1 :].reshape(shared, shared)
        return Evaluation(result[0], result[1:start], result[start:end], result[end], root)

    def coefficients(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and the scales at each point."""
        z = self.centre + points[:, len(self.latent.sd) :][:, : self.centre.size]
        return np.array([self.at(point).x for point in points]), self.latent.values(z)

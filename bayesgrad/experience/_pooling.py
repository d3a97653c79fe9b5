"""Groups of ages: how a group's exposure is spread over its single years."""

import numpy as np

from bayesgrad._typing import Floats

_PASSES = 30


def pooling(exposure: Floats, width: Floats) -> Floats:
    """Return the matrix that takes rates by age to each group's mean rate, at its first age.

    Both arguments are over consecutive ages, with a group's entry at its first. The weights
    follow a smooth curve of log exposure that keeps the groups' totals.
    """
    size = exposure.size
    matrix = np.eye(size)
    first = np.flatnonzero((exposure > 0) & np.isfinite(width))
    span = np.minimum(width[first], size - first).astype(int)
    if not (span > 1).any():
        return matrix
    age = np.arange(size)
    middle = first + (span - 1) / 2
    member = (age >= first[:, None]) & (age < (first + span)[:, None])
    level = np.log(exposure[first] / span)
    for _ in range(_PASSES):
        curve = np.interp(age, middle, level)
        if first.size > 1:
            # Exposure goes on falling through the last group.
            slope = (level[-1] - level[-2]) / (middle[-1] - middle[-2])
            curve += min(slope, 0) * np.maximum(age - middle[-1], 0)
        weight = member * np.exp(curve)
        level += np.log(exposure[first] / weight.sum(axis=1)) / 2
    matrix[first] = weight / weight.sum(axis=1, keepdims=True)
    return matrix

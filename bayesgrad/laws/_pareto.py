"""The generalised Pareto lifetime, whose force of mortality is 1 / (scale + shape t)."""

from typing import Any

import numpy as np

from bayesgrad._typing import Floats

MOST_HAZARD = 30.0


def log1p_ratio(y: Any) -> Any:
    """Return log(1 + y) / y, which is 1 at 0."""
    return np.divide(np.log1p(y), y, out=np.ones(np.shape(y)), where=y != 0)


def yearly_hazard(shape: Any, scale: Any, years: Any, maths: Any = np) -> Any:
    """Return -log(1 - q) of the year that starts ``years`` past the threshold, at most 30.

    ``maths`` is NumPy, or ``pytensor.tensor``.
    """
    shape = maths.where(abs(shape) < 1e-14, 1e-14, shape)
    left = maths.maximum(scale + shape * years, 1e-9)
    hazard = maths.log1p(maths.maximum(shape / left, -1 + 1e-15)) / shape
    return maths.where(left + shape <= 0, MOST_HAZARD, maths.minimum(hazard, MOST_HAZARD))


def end_of_life(threshold: Any, shape: Any, scale: Any, maths: Any = np) -> Any:
    """Return omega, which is infinite unless the shape is negative."""
    return maths.where(shape < 0, threshold - scale / maths.minimum(shape, -1e-100), np.inf)


def as_q(hazard: Floats, age: Any, omega: Floats) -> Floats:
    """Return q (draw, age), which is exactly 1 from the year in which life ends."""
    return np.where(age + 1 >= omega[:, None], 1.0, -np.expm1(-hazard))

"""Survivors and the terminal age."""

import numpy as np

from bayesgrad._typing import Floats

RADIX = 100_000


def cumulative_hazard(q: Floats) -> Floats:
    """Return -log(l_(x+1) / l_first) at each age x, along the last axis."""
    with np.errstate(divide="ignore"):
        return np.cumsum(-np.log1p(-q), axis=-1)


def terminal_age(hazard: Floats, first_age: int) -> Floats:
    """Return the age at which RADIX lives have dwindled to one, or ``inf`` if they never do.

    ``hazard`` is the cumulative hazard (draw, age). The force is constant within each year.
    """
    needed, draws = np.log(RADIX), np.arange(len(hazard))
    year = (hazard >= needed).argmax(axis=1)
    after, before = hazard[draws, year], np.where(year > 0, hazard[draws, year - 1], 0.0)
    with np.errstate(divide="ignore"):
        return np.where(
            after >= needed, first_age + year + (needed - before) / (after - before), np.inf
        )

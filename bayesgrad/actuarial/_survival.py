"""Survivors and the terminal age."""

import numpy as np

from bayesgrad._typing import Floats

RADIX = 100_000


def _last_survivor(q: Floats) -> Floats:
    alive = np.cumprod(1 - q, axis=1)
    draws, year = np.arange(len(q)), (alive <= 1 / RADIX).argmax(axis=1)
    after, before = alive[draws, year], np.where(year > 0, alive[draws, year - 1], 1.0)
    with np.errstate(divide="ignore"):
        part = np.log(before * RADIX) / np.log(before / after)
    return np.where(after <= 1 / RADIX, year + part, np.inf)


def terminal_age(q: Floats, first_age: int) -> Floats:
    """Return the age at which RADIX lives have dwindled to one, or ``inf`` if they never do.

    ``q`` is (draw, age). The force of mortality is constant within each year.
    """
    # Pieces this small stay in the processor's cache.
    pieces = np.array_split(q, -(-len(q) // 256))
    return first_age + np.concatenate(list(map(_last_survivor, pieces)))


def share_remaining(q: Floats) -> float:
    """Return how much of the fall from RADIX lives to one, in logs, is left after these q."""
    return float(np.log(max(RADIX * np.prod(1 - q), 1.0)) / np.log(RADIX))

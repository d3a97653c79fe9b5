"""Survivors and the terminal age."""

from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from bayesgrad._typing import Floats

RADIX = 100_000


def _last_survivor(q: Floats) -> Floats:
    # An age at a time, for all the draws at once, is twice as quick as cumprod.
    alive = np.subtract(1, q.T, order="C")
    for younger, older in pairwise(alive):
        older *= younger
    draws = np.arange(len(q))
    year = (alive[:-1] > 1 / RADIX).sum(axis=0, dtype=np.int16)
    after = alive[year, draws]
    before = np.where(year > 0, alive[year - 1, draws], 1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        part = np.log(before * RADIX) / np.log(before / after)
    return np.where(after <= 1 / RADIX, year + part, np.inf)


def terminal_age(q: Floats, first_age: int) -> Floats:
    """Return the age at which RADIX lives have dwindled to one, or ``inf`` if they never do.

    ``q`` is (draw, age). The force of mortality is constant within each year.
    """
    # Pieces this small stay in the processor's cache.
    pieces = np.array_split(q, -(-len(q) // 1000))
    return first_age + np.concatenate(list(map(_last_survivor, pieces)))


def share_remaining(q: Floats) -> float:
    """Return how much of the fall from RADIX lives to one, in logs, is left after these q."""
    return float(np.log(max(RADIX * np.prod(1 - q), 1.0)) / np.log(RADIX))


def turning_share(q: Floats) -> float:
    """Return the share of draws that end below their peak; 0 if too few to reach a 95% band."""
    share = float((q[:, -1] < 0.99 * q.max(axis=1)).mean()) if q.size else 0.0
    return share if share > 0.025 else 0.0


def last_death(q: Floats, omega: Floats, lives: float, levels: list[float]) -> tuple[Floats, float]:
    """Return quantiles of the years that the last of ``lives`` survives, over draws and chance.

    The force is constant within each year, but deaths are even in a year whose q is 1, up to any
    ``omega``. Also return the chance that all die within the table; later quantiles are ``inf``.
    """
    alive = np.hstack([np.ones((len(q), 1)), np.cumprod(1 - q, axis=1)])

    def all_dead(t: float) -> float:
        year = min(int(t), q.shape[1] - 1)
        even = 1 - (t - year) / (omega - year).clip(1e-9, 1)
        part = np.where(q[:, year] < 1, (1 - q[:, year]) ** (t - year), np.maximum(even, 0))
        left = np.minimum(alive[:, year] * part, 1 - 1e-16)
        return float(np.exp(lives * np.log1p(-left)).mean())

    def quantile(level: float) -> float:
        return float(brentq(lambda t: all_dead(t) - level, 0, q.shape[1], xtol=1e-6))

    finite = all_dead(q.shape[1])
    return np.array([quantile(level) if level < finite else np.inf for level in levels]), finite

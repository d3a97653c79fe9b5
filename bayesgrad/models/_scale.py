"""The scale on which a table's curve lives: logit q for initial exposure, log μ for central."""

import numpy as np

from bayesgrad._errors import warn
from bayesgrad._typing import Bools, Floats
from bayesgrad.experience._cells import Cell
from bayesgrad.experience._rates import central_from_q, q_from_central
from bayesgrad.inference._classical import smoothing_limit
from bayesgrad.inference._likelihoods import Binomial, Counts, Poisson, bounded_exp


def counts_of(cell: Cell, on: Bools | slice = slice(None)) -> Counts:
    """Return the likelihood that the kind of exposure calls for, at all ages or some."""
    return (Binomial if cell.kind == "initial" else Poisson)(cell.deaths[on], cell.exposure[on])


def at_first_ages(values: np.ndarray, cell: Cell) -> np.ndarray:
    """Return values over the ages of the cell, given them so or by group of ages."""
    if values.shape[-1] == cell.age.size:
        return values
    spread = np.zeros((*values.shape[:-1], cell.age.size), values.dtype)
    spread[..., cell.exposure > 0] = values
    return spread


def eta_of(q: Floats, cell: Cell) -> Floats:
    """Return the curve that the likelihood sees, given q: a group's is that of its mean rate."""
    q = q.clip(1e-30, 1 - 1e-16)
    rate = q if cell.kind == "initial" else central_from_q(q, cell.age)
    if cell.pool is not None:
        rate = rate @ cell.pool.T
    return np.log(rate / np.maximum(1 - rate, 1e-16) if cell.kind == "initial" else rate)


def q_of(eta: Floats, cell: Cell) -> Floats:
    """Return q, given curves over the ages of the cell."""
    rate = bounded_exp(eta)
    return rate / (1 + rate) if cell.kind == "initial" else q_from_central(rate, cell.age)


def resolvable(smoothing: float, mean_weight: float, order: int) -> float:
    """Return the smoothing; or, with a warning, the most that double precision can handle."""
    limit = smoothing_limit(mean_weight, order)
    if smoothing > limit:
        warn(
            f"smoothing {smoothing:g} is too great for double precision on these data; {limit:.3g} "
            f"was used, which all but leaves a polynomial of degree {order - 1}"
        )
    return float(np.minimum(smoothing, limit))

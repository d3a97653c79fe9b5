"""The scale on which a table's curve lives: logit q for initial exposure, log μ for central."""

import numpy as np

from bayesgrad._errors import warn
from bayesgrad._typing import Bools, Floats
from bayesgrad.experience._rates import central_from_q, q_from_central
from bayesgrad.experience._tables import Table
from bayesgrad.inference._likelihoods import Binomial, Counts, Poisson, bounded_exp
from bayesgrad.inference.gaussian._classical import smoothing_limit


def counts_of(table: Table, on: Bools | slice = slice(None)) -> Counts:
    """Return the likelihood that the kind of exposure calls for, at all ages or some."""
    return (Binomial if table.kind == "initial" else Poisson)(table.deaths[on], table.exposure[on])


def at_first_ages(values: np.ndarray, table: Table) -> np.ndarray:
    """Return values over the ages of the table, given them so or by group of ages."""
    if values.shape[-1] == table.age.size:
        return values
    spread = np.zeros((*values.shape[:-1], table.age.size), values.dtype)
    spread[..., table.exposure > 0] = values
    return spread


def eta_of(q: Floats, table: Table) -> Floats:
    """Return the curve that the likelihood sees, given q: a group's is that of its mean rate."""
    q = q.clip(1e-30, 1 - 1e-16)
    rate = q if table.kind == "initial" else central_from_q(q, table.age)
    if table.pool is not None:
        rate = rate @ table.pool.T
    return np.log(rate / np.maximum(1 - rate, 1e-16) if table.kind == "initial" else rate)


def q_of(eta: Floats, table: Table) -> Floats:
    """Return q, given curves over the ages of the table."""
    rate = bounded_exp(eta)
    return rate / (1 + rate) if table.kind == "initial" else q_from_central(rate, table.age)


def resolvable(smoothing: float, mean_weight: float, order: int) -> float:
    """Return the smoothing; or, with a warning, the most that double precision can handle."""
    limit = smoothing_limit(mean_weight, order)
    if smoothing > limit:
        warn(
            f"smoothing {smoothing:g} is too great for double precision on these data; {limit:.3g} "
            f"was used, which all but leaves a polynomial of degree {order - 1}"
        )
    return float(np.minimum(smoothing, limit))

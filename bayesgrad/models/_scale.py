"""The scale on which a table's curve lives: logit q for initial exposure, log μ for central."""

import numpy as np

from bayesgrad._errors import warn
from bayesgrad._typing import Floats
from bayesgrad.experience._cells import Cell
from bayesgrad.experience._rates import q_from_central
from bayesgrad.inference._classical import smoothing_limit
from bayesgrad.inference._likelihoods import Binomial, Counts, Poisson, bounded_exp


def counts_of(cell: Cell) -> Counts:
    """Return the likelihood that the kind of exposure calls for."""
    return (Binomial if cell.kind == "initial" else Poisson)(cell.deaths, cell.exposure)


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

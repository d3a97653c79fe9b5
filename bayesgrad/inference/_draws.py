"""What a sampler returns, and the record of whether it worked."""

from __future__ import annotations

from dataclasses import dataclass
from math import nan

import numpy as np

from bayesgrad._typing import Floats

_FEWEST_FOR_K = 100


@dataclass(frozen=True)
class Verdict:
    """How the draws were made and whether they can be trusted.

    Attributes
    ----------
    inference : {"laplace", "nuts"}
    problem : str
        What failed, or nothing.
    fallback : str
        Why NUTS replaced Laplace, if it did.
    pareto_k, importance_ess : float
        The tail shape and effective number of the importance weights. NUTS has no such weights,
        and its k is the largest among those of leaving out one age.
    """

    inference: str
    problem: str = ""
    fallback: str = ""
    pareto_k: float = nan
    importance_ess: float = nan
    divergences: int = 0


def chain_count(draws: int) -> int:
    """Return the number of chains: four, or as many as divide the draws evenly."""
    return next(chains for chains in (4, 2, 1) if draws % chains == 0)


def convergence(values: Floats) -> tuple[float, float, float]:
    """Return the worst R-hat, bulk ESS and tail ESS of draws shaped (chain, draw, variable)."""
    from arviz_stats.base import array_stats

    values = values[..., np.ptp(values, axis=(0, 1)) > 0]
    if not values.size:
        return nan, nan, nan
    if len(values) == 1:
        # R-hat needs two chains.
        values = values[:, : values.shape[1] // 2 * 2].reshape(2, -1, values.shape[-1])
    axes = {"chain_axis": 0, "draw_axis": 1}
    return (
        float(np.max(array_stats.rhat(values, **axes))),
        float(np.min(array_stats.ess(values, method="bulk", **axes))),
        float(np.min(array_stats.ess(values, method="tail", prob=(0.025, 0.975), **axes))),
    )


def left_out_k(log_likelihood: Floats) -> Floats:
    """Return the Pareto k of leaving out each age, given (draw, age); NaN without data."""
    from arviz_stats.base import array_stats

    k = np.full(log_likelihood.shape[1], nan)
    varying = np.ptp(log_likelihood, axis=0) > 1e-9
    if varying.any() and len(log_likelihood) >= _FEWEST_FOR_K:
        # psislw negates its argument, which makes these the weights 1 / likelihood.
        with np.errstate(all="ignore"):
            k[varying] = array_stats.psislw(log_likelihood.T[varying].copy(), axis=-1)[1]
    return k

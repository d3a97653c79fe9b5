"""Importance weights: normalising, smoothing, checking and resampling."""

import numpy as np

from bayesgrad._typing import Floats, Ints

MAX_PARETO_K = 0.7
"""Above this, Pareto-smoothed weights cannot be trusted."""
_MAX_SHARE = 0.01
_FEWEST_DRAWS = 400


def log_sum(logs: Floats) -> Floats:
    """Return log Σ exp over the first axis, in a fraction of the time of SciPy's logsumexp."""
    top = logs.max(axis=0)
    total: Floats = top + np.log(np.exp(logs - top).sum(axis=0))
    return total


def normalise(log_weight: Floats) -> Floats:
    """Return weights that sum to one."""
    weight: Floats = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def effective_size(weight: Floats) -> float:
    """Return Kish's effective sample size of normalised weights."""
    return float(1 / (weight @ weight))


def temper(log_weight: Floats, size: float) -> Floats:
    """Return the weights, flattened if need be until their effective size reaches ``size``."""
    power = 1.0
    while effective_size(weight := normalise(power * log_weight)) < size and power > 1e-12:
        power *= 0.7
    return weight


def resample(weight: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Return ``size`` sorted indices by systematic resampling, which repeats the fewest."""
    positions = (rng.random() + np.arange(size)) / size
    return np.minimum(np.searchsorted(np.cumsum(weight), positions), len(weight) - 1)


def pareto_smooth(log_weight: Floats) -> tuple[Floats, float]:
    """Return Pareto-smoothed weights and the shape k of their upper tail."""
    from arviz_stats.base import array_stats

    # psislw negates its argument.
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        smoothed, k = array_stats.psislw(log_weight.max() - log_weight)
    if not (np.isfinite(k) and np.isfinite(smoothed.max())):
        return normalise(log_weight), np.inf
    return normalise(smoothed), float(k)


def weight_problem(log_weight: Floats, pareto_k: float) -> str:
    """Return why importance weights cannot be trusted, or nothing.

    Pareto k is blind to scale: it can be high for weights that hardly differ, whose tail then
    holds no mass. So it counts only when a single draw carries a share that could move a band.
    """
    weight = normalise(log_weight)
    if not (size := effective_size(weight)) >= _FEWEST_DRAWS:
        return f"its {weight.size:,} importance weights are worth only {size:.0f} draws"
    if pareto_k > MAX_PARETO_K and weight.max() > _MAX_SHARE:
        return f"Pareto k is {pareto_k:.2f} and one draw has {weight.max():.0%} of the weight"
    return ""

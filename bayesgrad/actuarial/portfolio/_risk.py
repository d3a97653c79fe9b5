"""Measures of risk on simulated present values."""

import math

import numpy as np
import xarray as xr

from bayesgrad._typing import Floats

_FEWEST_BEYOND = 10


def simulations_needed(prob: float) -> int:
    """Return the fewest simulations that place a quantile with any accuracy."""
    return math.ceil(round(_FEWEST_BEYOND / min(prob, 1 - prob), 6))


def upper_quantile(values: Floats, prob: float) -> float:
    """Return the least of the values that a share ``prob`` of them do not exceed."""
    return float(np.quantile(values, prob, method="inverted_cdf"))


def tail_mean(values: Floats, prob: float) -> float:
    """Return the mean of the top 1 - prob of the values, which holds with ties too."""
    point = upper_quantile(values, prob)
    return point + float(np.maximum(values - point, 0).mean()) / (1 - prob)


def variance_split(data: xr.Dataset) -> dict[str, float]:
    """Return Var E[value | table] and E Var[value | table], their sum, and the first's share."""
    expected = data["expected_value"].values
    table = float((expected - expected[0]).var())
    chance = float(np.mean((data["present_value"].values - expected) ** 2))
    total = table + chance
    return {"table": table, "chance": chance, "total": total, "table_share": table / (total or 1)}

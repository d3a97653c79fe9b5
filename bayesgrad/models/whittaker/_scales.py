"""Whittaker's scales: their default priors, and the smoothing by which results report them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models._standards import Standard
from bayesgrad.priors import Exponential, LogNormal

ROUGHNESS, TIME_ROUGHNESS, YOUNG_ROUGHNESS = "roughness", "time_roughness", "young_roughness"

# By order, the sd of a difference: its prior median in the plain model and in a surface, and in
# the adaptive model its prior mean at adult ages.
_PLAIN_SD = {1: 0.1, 2: 0.01, 3: 0.002, 4: 0.0005}
_SURFACE_SD = {1: 0.1, 2: 0.02, 3: 0.005, 4: 0.001}
_ADULT_SD = {1: 0.1, 2: 0.004, 3: 0.0006, 4: 0.0001}
# The prior median of that sd in a departure from a standard.
DEPARTURE_SD = {1: 0.01, 2: 0.0015, 3: 0.0002, 4: 0.00004}


def table_priors(order: int, adaptive: bool, standard: Standard) -> dict[str, Prior]:
    """Return the default prior of every scale that the model of one table may have."""
    adult, departure = _ADULT_SD[order], DEPARTURE_SD[order]
    priors: dict[str, Prior] = {
        ROUGHNESS: Exponential(adult) if adaptive else LogNormal(_PLAIN_SD[order], 2.0),
        YOUNG_ROUGHNESS: Exponential(6 * adult),
        DISPERSION: Exponential(0.05),
    }
    if isinstance(standard, LifeTable):
        priors[ROUGHNESS] = LogNormal(departure, 1.2)
    elif standard is not None:
        priors[ROUGHNESS] = LogNormal(departure, 1.0)
        priors[YOUNG_ROUGHNESS] = LogNormal(3 * departure, 1.0)
    return priors


def surface_priors(order: int, time_order: int) -> dict[str, Prior]:
    """Return the default prior of every scale that a surface may have."""
    return {
        ROUGHNESS: LogNormal(_SURFACE_SD[order], 2.0),
        TIME_ROUGHNESS: LogNormal(_SURFACE_SD[time_order], 2.0),
        YOUNG_ROUGHNESS: LogNormal(3 * _SURFACE_SD[order], 1.5),
        DISPERSION: LogNormal(0.02, 1.0),
    }


def as_smoothing(scales: Mapping[str, Floats], given: Mapping[str, float]) -> dict[str, Floats]:
    """Return each sd as a smoothing, 1 / sd². A surface's has a last axis for the direction."""

    def smoothing(name: str) -> Floats:
        value = scales[name] ** -2.0
        # Two roundings would otherwise change a smoothing that was given.
        exact = name in given and np.allclose(value, given[name])
        return np.full_like(value, given[name]) if exact else value

    reported = {"smoothing": smoothing(ROUGHNESS)}
    if TIME_ROUGHNESS in scales:
        reported["smoothing"] = np.stack([smoothing(ROUGHNESS), smoothing(TIME_ROUGHNESS)], -1)
    if YOUNG_ROUGHNESS in scales:
        reported["young_smoothing"] = smoothing(YOUNG_ROUGHNESS)
    return reported | {name: values for name, values in scales.items() if name == DISPERSION}

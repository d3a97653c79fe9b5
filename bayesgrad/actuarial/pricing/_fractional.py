"""How deaths fall within a year of age."""

from typing import Literal

import numpy as np

from bayesgrad._typing import Floats

Assumption = Literal["udd", "constant_force", "balducci"]
ASSUMPTIONS: dict[Assumption, str] = {
    "udd": "uniform deaths",
    "constant_force": "constant force",
    "balducci": "Balducci's assumption",
}


def surviving(q: Floats, part: Floats | float, assumption: Assumption) -> Floats:
    """Return the probability of living from a birthday through ``part`` of the year."""
    if assumption == "udd":
        return 1 - part * q
    if assumption == "constant_force":
        return (1 - q) ** part
    with np.errstate(invalid="ignore"):
        return np.where(part == 0, 1.0, (1 - q) / (1 - q + part * q))


def force(q: Floats, part: Floats | float, assumption: Assumption) -> Floats:
    """Return μ at ``part`` of the way through the year."""
    with np.errstate(divide="ignore"):
        if assumption == "constant_force":
            return -np.log1p(-q)
        return q / (1 - q * (part if assumption == "udd" else 1 - part))


def time_of_death(hazard: Floats, whole: Floats, q: Floats, assumption: Assumption) -> Floats:
    """Return the part of the year by which ``hazard``, out of its ``whole``, has built up."""
    if assumption == "udd":
        return -np.expm1(-hazard) / q
    if assumption == "constant_force":
        return hazard / whole
    return np.expm1(hazard) * (1 - q) / q

"""The shapes over age from which a common curve and each group's departure are made."""

from typing import NamedTuple

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.models._young_ages import young_age_shapes

# A deviation_sd of 0.1 then gives a group a fifth of the prior doubt about young ages.
_YOUNG_DEVIATION = 2.0


class Shapes(NamedTuple):
    """Arrays (age, shape) with exchangeable coefficients, and the excess expected of youth."""

    curve: Floats
    young: Floats
    deviation: Floats
    excess: Floats


def _waves(ages: int, count: int) -> Floats:
    """Return the smoothest components of a twice-summed random walk, with its line taken out.

    With N(0, 1) coefficients their sum has a mean square of 1 over the ages.
    """
    difference = np.diff(np.eye(ages), 2, axis=0)
    roughness, waves = np.linalg.eigh(difference.T @ difference)
    waves = waves[:, 2 : 2 + count] / np.sqrt(roughness[2 : 2 + count])
    return waves * np.sign(waves[0]) * np.sqrt(ages / max((waves**2).sum(), 1e-300))


def group_shapes(age: Ints, smooth: bool) -> Shapes:
    """Return the shapes beside the straight lines; there are none unless ``smooth``."""
    if not smooth:
        nothing = np.zeros((age.size, 0))
        return Shapes(nothing, nothing, nothing, np.zeros(age.size))
    excess, young = young_age_shapes(age.astype(float))
    deviation = np.hstack([_waves(age.size, max(age.size // 12, 4)), _YOUNG_DEVIATION * young.T])
    return Shapes(_waves(age.size, max(age.size // 5, 8)), young.T, deviation, excess)

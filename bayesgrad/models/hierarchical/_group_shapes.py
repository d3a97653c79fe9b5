"""The shapes over age from which a common curve and each group's departure are made."""

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.models._young_ages import young_age_shapes

# A deviation_sd of 0.1 then gives a group a fifth of the prior uncertainty about young ages.
_YOUNG_DEVIATION = 2.0


def _waves(ages: int, count: int) -> Floats:
    """Return the smoothest components of a twice-summed random walk, with its line taken out.

    With N(0, 1) coefficients their sum has a mean square of 1 over the ages.
    """
    difference = np.diff(np.eye(ages), 2, axis=0)
    roughness, waves = np.linalg.eigh(difference.T @ difference)
    waves = waves[:, 2 : 2 + count] / np.sqrt(roughness[2 : 2 + count])
    return waves * np.sign(waves[0]) * np.sqrt(ages / max((waves**2).sum(), 1e-300))


def curve_shapes(age: Ints) -> Floats:
    """Return the shapes (age, shape) by which the common curve leaves its line."""
    return _waves(age.size, max(age.size // 5, 8))


def deviation_shapes(age: Ints) -> Floats:
    """Return the shapes by which a group leaves the common curve, beyond a level and a slope."""
    waves = _waves(age.size, max(age.size // 12, 4))
    return np.hstack([waves, _YOUNG_DEVIATION * young_age_shapes(age)])

"""How real mortality leaves any trend: by a fixed misfit at each age, and by a random walk.

log μ = trend + u. The first year's u, and each year's step, are correlated over age as
exp(-|x - y| / reach). Their sd falls evenly in logs, by the factor ``tilt`` over fifty years of
age.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from bayesgrad._typing import Floats
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.deaths._families import Counts
from bayesgrad.inference.gaussian.solvers._grid import Contrasts, GridPrior, difference_matrix
from bayesgrad.inference.gaussian.surfaces._laplace import Scales, SurfaceModel
from bayesgrad.priors import LogNormal

MISFIT, STEP, TILT, REACH = "misfit", "departure_sd", "departure_tilt", "departure_reach"
PRIORS = {
    MISFIT: LogNormal(0.03, 1.5),
    STEP: LogNormal(0.01, 1.2),
    TILT: LogNormal(1.5, 0.7),
    REACH: LogNormal(30, 1.0),
    DISPERSION: LogNormal(0.02, 1.0),
}


def _by_age(tilt: Floats | float, ages: int) -> Floats:
    """Return each age's sd (..., age), relative to the middle age's."""
    return np.asarray(tilt)[..., None] ** (((ages - 1) / 2 - np.arange(ages)) / 50)


def departures(counts: Counts, trend: Floats, priors: Mapping[str, Any]) -> SurfaceModel:
    """Return the model of u, given the trend in log μ and the priors of the scales."""
    years, ages = trend.shape
    first = Contrasts(sparse.eye_array(1, years, format="csr"))
    steps = Contrasts(difference_matrix(years, 1))

    def prior(scales: Scales) -> GridPrior:
        link = np.exp(-1 / scales[REACH])
        own = np.append(1, np.full(ages - 1, (1 - link**2) ** -0.5))
        sd = _by_age(scales[TILT], ages)
        diagonals = [own / sd, -link * own[1:] / sd[:-1]]
        whiten = Contrasts(sparse.diags_array(diagonals, offsets=[0, -1]).tocsr())
        terms = (scales[MISFIT] ** -2, first, whiten), (scales[STEP] ** -2, steps, whiten)
        in_time = np.log(scales[MISFIT]) + (years - 1) * np.log(scales[STEP])
        return GridPrior(terms, float(2 * years * np.log(own / sd).sum() - 2 * ages * in_time))

    return SurfaceModel(counts, prior, dict(priors), {}, np.zeros_like(trend), trend)


def wander(scales: dict[str, Floats], normals: Floats) -> Floats:
    """Return u (draw, 1 + year, age) from zero, given the scales and normals (draw, year, age)."""
    link = np.exp(-1 / scales[REACH])
    steps = np.pad(normals.T, [(0, 0), (1, 0), (0, 0)])
    for at in range(1, len(steps)):
        steps[at] = link * steps[at - 1] + np.sqrt(1 - link**2) * steps[at]
    return (scales[STEP] * steps.cumsum(axis=1)).T * _by_age(scales[TILT], len(steps))[:, None]

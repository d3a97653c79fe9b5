"""The generalised extreme value distribution of each year's oldest age at death."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize

from bayesgrad._errors import DataError, InferenceWarning, number, warn, whole_number
from bayesgrad._random import generator, one_thread, settle_seed
from bayesgrad._typing import Floats
from bayesgrad.experience._ages import OLDEST_AGE
from bayesgrad.inference._draws import chain_count
from bayesgrad.inference._importance import Mixture, sample_density
from bayesgrad.laws._pareto import end_of_life, log1p_ratio

_FEWEST = 10


def _checked(maxima: Any) -> Floats:
    try:
        ages = np.asarray(maxima, dtype=float)
    except (TypeError, ValueError):
        raise DataError("maxima must be numbers: the oldest age at death of each year") from None
    if ages.ndim != 1 or ages.size < _FEWEST:
        raise DataError(
            f"maxima has shape {ages.shape}; give one age a year, for {_FEWEST} or more"
        )
    if (wrong := ~((ages > 0) & (ages <= OLDEST_AGE))).any():
        raise DataError(f"maxima holds {ages[wrong][0]:g}; give ages from 0 to {OLDEST_AGE}")
    if np.unique(ages).size < 3:
        raise DataError("maxima has fewer than three distinct ages; give exact ages, or more years")
    return ages


def fit_extremes(
    maxima: Any,
    seed: int | np.random.Generator | None = None,
    draws: int = 4000,
    *,
    shape_sd: float = 0.5,
) -> xr.Dataset:
    """Fit an extreme value distribution to the oldest age at death of each year.

    It is P(oldest ≤ x) = exp(-(1 + shape (x - location) / scale)^(-1 / shape)).
    The years are taken to be alike. The prior is flat in location and log scale, and the shape is
    normal about 0 and above -1, below which the likelihood has no maximum.

    Parameters
    ----------
    maxima : array
        Each year's oldest exact age at death.
    seed : int or Generator, optional
    draws : int
    shape_sd : float
        The sd of the shape's prior.

    Returns
    -------
    Dataset
        Draws of ``location``, ``scale``, ``shape`` and ``omega``, which is ``inf`` unless the
        shape is negative; and the maximum of the likelihood, as in ``shape_estimate``.

    Examples
    --------
    >>> oldest = [108.2, 109.9, 107.5, 110.4, 108.8, 111.6, 109.1, 108.0, 109.5, 110.0, 107.1]
    >>> round(float(bg.tails.fit_extremes(oldest, seed=1)["location"].median()))
    109
    """
    ages = _checked(maxima)
    seed = settle_seed(seed)
    draws = whole_number("draws", draws, 8, 10**6)
    shape_sd = number("shape_sd", shape_sd, 1e-3, 10)
    middle = np.array([ages.mean() - 0.45 * ages.std(), np.log(0.78 * ages.std()), 0.0])

    def log_density(p: Floats, prior: float = 1.0) -> Floats:
        z, shape = (ages - p[..., :1]) * np.exp(-p[..., 1:2].clip(-30, 30)), p[..., 2:]
        t = z * log1p_ratio(np.maximum(shape * z, -1 + 1e-15))
        total = (-p[..., 1:2] - (1 + shape) * t - np.exp(np.minimum(-t, 300))).sum(axis=-1)
        inside = (shape * z > -1).all(axis=-1) & (p[..., 2] > -1)
        return np.where(inside, total - prior * (p[..., 2] / shape_sd) ** 2 / 2, -1e300)

    def peak(prior: float) -> Floats:
        options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 3000}
        simplex = {"initial_simplex": middle + 0.1 * np.eye(4, 3)}
        return minimize(
            lambda p: -log_density(p, prior), middle, (), "Nelder-Mead", options=options | simplex
        ).x

    def named(p: Floats) -> dict[str, Floats]:
        location, scale, shape = p[..., 0], np.exp(p[..., 1]), p[..., 2]
        omega = end_of_life(location, shape, scale)
        return {"location": location, "scale": scale, "shape": shape, "omega": omega}

    mode = peak(1.0)
    width = np.array([ages.std(), 1.0, 1.0]) / np.sqrt(ages.size)
    width[2] = min(width[2], shape_sd)
    with one_thread():
        start = Mixture.single(mode, np.diag(width))
        points, verdict = sample_density(log_density, start, draws, generator(seed, {}))
    if verdict.problem:
        warn(f"Do not rely on these draws: {verdict.problem}. Add years.", InferenceWarning)
    drawn = points.reshape(chain_count(draws), -1, 3)
    variables: dict[str, Any] = {k: (("chain", "draw"), v) for k, v in named(drawn).items()}
    variables |= {f"{name}_estimate": value for name, value in named(peak(0.0)).items()}
    return xr.Dataset(variables, attrs={"seed": seed, "pareto_k": verdict.pareto_k})

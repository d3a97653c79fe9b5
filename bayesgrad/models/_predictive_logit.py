"""A straight line in logit q with normal errors, and the loaded table that it predicts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy.special import expit, logit, ndtr, ndtri, stdtrit

from bayesgrad._errors import DataError, InferenceWarning, name_ages, number, warn
from bayesgrad._typing import Floats
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table
from bayesgrad.graduation import Graduation
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._additive import LINE, PIVOT, AdditiveModel
from bayesgrad.models._base import Estimates
from bayesgrad.models._classical_counts import noting_conversion
from bayesgrad.priors import Exponential
from bayesgrad.results._view import failed
from bayesgrad.terms import Additive, Block, Deaths, Intercept, Noise, Slope

_QUANTILES = (0.001, 0.999)
_NOTABLE_SIGMA = 0.15


@dataclass(frozen=True, repr=False)
class PredictiveLogit(AdditiveModel):
    """A straight line in logit q, from which a prudently loaded table is predicted.

    logit(an age's rate) = intercept + slope × age + Normal(0, sigma).

    The result's ``q`` is the line. ``predictive_table`` gives the loaded table: an upper
    quantile of the rate that each age may show in future.

    Parameters
    ----------
    priors : mapping, optional
        Priors from ``bg.priors`` in place of those that the printed model shows.

    Examples
    --------
    >>> list(bg.PredictiveLogit().priors)
    ['level', 'slope', 'sigma']
    """

    default_priors = LINE | {"sigma": Exponential(0.3)}
    _auto_is_nuts: ClassVar[bool] = True
    _takes_groups: ClassVar[bool] = False

    def specify(self, block: Block) -> Additive:
        """Return the line, and the scatter about it."""
        return Additive(
            Intercept("level", self.priors["level"]),
            Slope("slope", self.priors["slope"], PIVOT),
            Noise("scatter", self.scale("sigma")),
            observed=Deaths(block),
            link="logit",
        )

    def _posterior(
        self, model: Additive, variables: Mapping[str, Floats], verdict: Verdict
    ) -> Posterior:
        posterior = super()._posterior(model, variables, verdict)
        if "level" in variables and "slope" in variables:
            posterior.parameters["intercept"] = variables["level"] - PIVOT * variables["slope"]
        if (sigma := np.median(variables["sigma"])) <= _NOTABLE_SIGMA:
            return posterior
        text = (
            f"Rates scatter around the line with sigma {sigma:.2f}. The line is their median, "
            f"and their mean is up to {np.expm1(sigma**2 / 2):.0%} higher; the bands leave "
            "the scatter out. For a loaded table use the model's predictive_table."
        )
        return replace(posterior, notes=(Note("scatter", text),))

    def predictive_table(self, fit: Graduation, quantile: float = 0.975) -> LifeTable:
        """Return the loaded table: at each age, this quantile of the rate that may be seen there.

        It allows for the scatter around the line and for uncertainty about the line, but not for a
        small portfolio's binomial chance. Past the data the scatter is around the fit's tail.

        Examples
        --------
        >>> model = bg.PredictiveLogit()
        >>> loaded = model.predictive_table(model.fit(bg.datasets.cnsf()), 0.95)  # doctest: +SKIP
        """
        self._check_fit(fit)
        quantile = number("quantile", quantile, *_QUANTILES)
        if failed(fit.tree):
            warn("this fit failed its checks, so do not rely on its table", InferenceWarning)
        q = fit.posterior["q"]
        eta = logit(q.values.clip(1e-300, 1 - 1e-16))
        sigma = fit.posterior["sigma"].values[..., None]
        # A mixture's quantile lies between the least and the greatest of its parts'.
        parts = eta + sigma * ndtri(quantile)
        low, high = parts.min(axis=(0, 1)), parts.max(axis=(0, 1))
        for _ in range(40):
            middle = (low + high) / 2
            below = ndtr((middle - eta) / sigma).mean(axis=(0, 1)) < quantile
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        loaded = expit(high)
        loaded[..., -1] = 1.0
        return LifeTable(q.isel(chain=0, draw=0, drop=True).copy(data=loaded))

    def estimate(self, data: Experience, *, quantile: float = 0.975) -> xr.Dataset:
        """Return the classical method: least squares on the logits of the crude rates.

        Ages at which nobody or everybody died have no logit, and are left out with a warning.

        Returns
        -------
        Dataset
            ``q`` on the line; ``predictive``, this quantile of Student's predictive
            distribution; ``intercept``, ``slope`` and ``sigma``.

        Examples
        --------
        >>> result = bg.PredictiveLogit().estimate(bg.datasets.cnsf().sel(age=slice(20, 99)))
        >>> bool((result["predictive"] > result["q"]).all())
        True
        """
        quantile = number("quantile", quantile, *_QUANTILES)
        tables = self._tables(data)
        estimates = [_least_squares(table, quantile) for table in tables]
        return noting_conversion(self._collect(data, tables, estimates), data)


def _least_squares(table: Table, quantile: float) -> Estimates:
    deaths, lives = table.deaths, table.lives
    used = (deaths > 0) & (deaths < lives)
    if (count := int(used.sum())) < 3:
        raise DataError(
            f"least squares needs 3 ages with both deaths and survivors, and there are {count}"
            f"{table.where}; use fit, which does not"
        )
    if (dropped := (lives > 0) & ~used).any():
        warn(
            f"the crude rate{table.where} is 0 or 1 at {name_ages(table.age[dropped])}, which "
            "least squares leaves out; that biases the line, so prefer fit"
        )
    y, x = logit(deaths[used] / lives[used]), table.age - table.age[used].mean()
    spread = x[used] @ x[used]
    slope = x[used] @ y / spread
    line = y.mean() + slope * x
    sigma = np.sqrt(((y - line[used]) ** 2).sum() / (count - 2))
    margin = stdtrit(count - 2, quantile) * sigma * np.sqrt(1 + 1 / count + x**2 / spread)
    return {
        "q": expit(line),
        "predictive": expit(line + margin),
        "intercept": line[0] - slope * table.age[0],
        "slope": slope,
        "sigma": sigma,
    }

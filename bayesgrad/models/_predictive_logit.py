"""A straight line in logit q with normal errors, and the loaded table that it predicts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy.special import expit, logit, ndtr, ndtri, stdtrit

from bayesgrad._errors import DataError, InferenceWarning, name_ages, number, warn
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table
from bayesgrad.graduation import Graduation
from bayesgrad.inference._latent import Latent
from bayesgrad.inference._latent_nuts import LatentDraws
from bayesgrad.inference._likelihoods import Binomial
from bayesgrad.inference._normal_mixture import mixed_log_density
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._base import Estimates
from bayesgrad.models._chosen_priors import Prior, as_scale
from bayesgrad.models._sampled import LINE, PIVOT, Sampled, initial_counts
from bayesgrad.models._scale import counts_of
from bayesgrad.priors import Exponential
from bayesgrad.results._view import failed

_QUANTILES = (0.001, 0.999)
_NOTABLE_SIGMA = 0.15


@dataclass(frozen=True, repr=False)
class PredictiveLogit(Sampled):
    """logit(an age's rate) = intercept + slope × age + Normal(0, sigma); deaths are binomial.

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

    _curve_is_shared: ClassVar[bool] = True

    @property
    def _fewest_ages(self) -> int:
        return 3

    def _default_priors(self) -> dict[str, Prior]:
        return LINE | {"sigma": Exponential(0.3)}

    def _formulas(self) -> list[str]:
        return [
            "deaths ~ Binomial(initial exposure, rate)",
            "logit rate ~ Normal(logit q, sd sigma), at each age on its own",
            f"logit q = level + slope (age - {PIVOT})",
        ]

    def _latent(self, tables: list[Table]) -> Latent:
        ages = tables[0].age.size
        mean, line, sd = self._line(tables[0].age)
        return Latent(
            *initial_counts(tables),
            mean[None],
            own=np.eye(ages),
            shared=line[None],
            sd=[*["sigma"] * ages, *sd],
            scales={"sigma": as_scale(self.priors["sigma"])},
            band=1,
        )

    def _observe(
        self, counts: Binomial, eta: Floats, scales: dict[str, Floats], rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        sigma = scales["sigma"][:, None]
        future = eta + sigma * rng.standard_normal(eta.shape)
        return mixed_log_density(counts, eta, sigma), counts.simulate(future, None, rng)

    def _log_density(self, age: Table, eta: Floats, parameters: dict[str, float]) -> Floats:
        return mixed_log_density(counts_of(age), eta, parameters["sigma"])

    def _posterior(
        self, block: Block, latent: Latent, drawn: LatentDraws, rng: np.random.Generator
    ) -> Posterior:
        (table,), line, notes = block.tables, self._line_parameters(drawn.x[:, -2:]), []
        eta = line["intercept"][:, None] + line["slope"][:, None] * table.age
        if (sigma := np.median(drawn.scales["sigma"])) > _NOTABLE_SIGMA:
            text = (
                f"Rates scatter around the line with sigma {sigma:.2f}. The line is their median, "
                f"and their mean is up to {np.expm1(sigma**2 / 2):.0%} higher; the bands leave "
                "the scatter out. For a loaded table use the model's predictive_table."
            )
            notes.append(Note("scatter", text))
        return self._from_logit(block, eta[:, None], line | drawn.scales, drawn, *notes)

    def predictive_table(self, fit: Graduation, quantile: float = 0.975) -> LifeTable:
        """Return the loaded table: at each age, this quantile of the rate that may be seen there.

        It allows for the scatter around the line and for doubt about the line, but not for a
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
        eta, sigma = (
            logit(q.values.clip(1e-300, 1 - 1e-16)),
            fit.posterior["sigma"].values[..., None],
        )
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
        quantile, tables = number("quantile", quantile, *_QUANTILES), self._tables(data)
        return self._collect(data, tables, [_least_squares(table, quantile) for table in tables])


def _least_squares(table: Table, quantile: float) -> Estimates:
    (deaths,), (lives,) = initial_counts([table])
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

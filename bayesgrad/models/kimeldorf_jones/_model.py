"""Kimeldorf and Jones's graduation: a correlated prior around a standard table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from bayesgrad._errors import DataError, name_ages, number, warn
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, tables_or_empty
from bayesgrad.inference._latent import Latent
from bayesgrad.inference._latent_nuts import LatentDraws
from bayesgrad.inference._posterior import Posterior
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._base import Estimates
from bayesgrad.models._chosen_priors import Prior, as_scale
from bayesgrad.models._sampled import Sampled, initial_counts
from bayesgrad.models._standard import check_standard, standard_rates
from bayesgrad.models.kimeldorf_jones._normal_update import (
    checked_covariance,
    correlations,
    most_probable,
    update,
)
from bayesgrad.priors import Exponential, LogitNormal, Normal

_PRIORS: dict[str, Prior] = {
    "level": Normal(0.0, 0.3),
    "spread": Exponential(0.15),
    "correlation": LogitNormal(0.9, 1.0),
}
_RANGES = {"level": (-10, 10), "spread": (1e-6, 100), "correlation": (0, 0.9999)}
_DRAWS_FOR_WEIGHT = 200


@dataclass(frozen=True, repr=False)
class KimeldorfJones(Sampled):
    """logit q = logit s + level + e, where cov(e_x, e_y) = spread² correlation^|x - y|.

    Deaths are binomial. The table goes on past the data along the standard s, and
    ``table()["data_weight"]`` says how much the data count against the standard at each age.

    Parameters
    ----------
    standard : LifeTable
    spread : float, optional
        The sd of an age's departure from the standard, roughly as a share of its rate.
    correlation : float, optional
        The correlation of the departures at neighbouring ages.
    level : float, optional
        The departure that all ages share. Each of these three is learned unless it is given.
    priors : mapping, optional
        Priors from ``bg.priors`` in place of those that the printed model shows.

    Examples
    --------
    >>> standard = bg.LifeTable(bg.datasets.cnsf_2000_i()["q"])
    >>> list(bg.KimeldorfJones(standard, correlation=0.95).priors)
    ['level', 'spread']
    """

    standard: LifeTable
    spread: float | None = None
    correlation: float | None = None
    level: float | None = None

    _extrapolates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_standard(self.standard)
        for name, limits in _RANGES.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(name, getattr(self, name), *limits))
        super().__post_init__()

    @property
    def _fewest_ages(self) -> int:
        return 0

    def _tables(self, data: Experience) -> list[Table]:
        tables = tables_or_empty(data)
        for table in tables:
            standard_rates(self.standard, table)
        return tables

    def _default_priors(self) -> dict[str, Prior]:
        return {name: prior for name, prior in _PRIORS.items() if getattr(self, name) is None}

    def _formulas(self) -> list[str]:
        return [
            "deaths ~ Binomial(initial exposure, q)",
            "logit q = logit standard + level + e",
            "e ~ Normal(0, covariance spread^2 correlation^|age - other age|)",
        ]

    @property
    def _level(self) -> Normal:
        return self.priors["level"] if self.level is None else Normal(self.level, 1e-9)

    def _latent(self, tables: list[Table]) -> Latent:
        ages, level = tables[0].age.size, self._level
        offset = logit(standard_rates(self.standard, tables[0])[None, :ages]) + level.mean
        return Latent(
            *initial_counts(tables),
            offset,
            own=np.eye(ages),
            shared=np.ones((1, ages, 1)),
            sd=[*["spread"] * ages, level.sd],
            scales={
                name: as_scale(self.priors.get(name, getattr(self, name)))
                for name in ("spread", "correlation")
            },
            band=2,
            correlation="correlation",
        )

    def _posterior(
        self, block: Block, latent: Latent, drawn: LatentDraws, rng: np.random.Generator
    ) -> Posterior:
        (table,), eta = block.tables, latent.logit(drawn.x)
        level = self._level.mean + drawn.x[:, -1] * (self.level is None)
        posterior = self._from_logit(block, eta, {"level": level} | drawn.scales, drawn)
        if drawn.verdict.inference == "prior":
            return posterior
        spread, correlation = drawn.scales["spread"], drawn.scales["correlation"]
        later = logit(standard_rates(self.standard, table)[table.age.size :]) + level[:, None]
        departure, shock = drawn.x[:, -2], spread * np.sqrt(1 - correlation**2)
        for column in later.T:
            departure = correlation * departure + shock * rng.standard_normal(len(later))
            column += departure
        weight = self._data_weight(latent.exposure[0], posterior.q[:, 0], spread, correlation)
        facts = posterior.facts | {"data_weight": weight[None]}
        return replace(posterior, beyond=expit(later)[:, None], facts=facts)

    def _data_weight(self, lives: Floats, q: Floats, spread: Floats, correlation: Floats) -> Floats:
        """Return the share of each age's prior variance that the data remove, given the scales."""
        information, shares = lives * (q * (1 - q)).mean(axis=0), []
        for draw in range(0, len(q), -(-len(q) // _DRAWS_FOR_WEIGHT)):
            prior = spread[draw] ** 2 * correlations(correlation[draw], lives.size)
            shares.append(update(prior + self._level.sd**2, information, 0 * lives).weight)
        return np.mean(shares, axis=0)

    def estimate(self, data: Experience, *, covariance: ArrayLike | None = None) -> xr.Dataset:
        """Return the closed form s + A (A + B)⁻¹ (u - s), on the crude rates u.

        B is diag(s (1 - s) / n), and A_xy is spread² s_x s_y correlation^|x - y|. A spread or a
        correlation that is not given takes its most probable value. The closed form learns no
        level: one that is given shifts logit s first.

        Parameters
        ----------
        data : Experience
        covariance : array_like, optional
            Your own A, with a row and a column for each age from the data's first to its last.

        Returns
        -------
        Dataset
            ``q``, its posterior sd ``se``, ``standard`` and ``data_weight``; and without
            ``covariance``, ``spread`` and ``correlation``.

        Examples
        --------
        >>> standard = bg.LifeTable(bg.datasets.cnsf_2000_i()["q"])
        >>> result = bg.KimeldorfJones(standard, 0.3, 0.95).estimate(bg.datasets.cnsf())
        >>> round(float(result["data_weight"].sel(age=50)), 2)
        0.99
        """
        tables, own = self._tables(data), None
        if covariance is not None:
            if self.spread is not None or self.correlation is not None:
                raise DataError("covariance replaces spread and correlation; give one or the other")
            age = data.deaths["age"].values[np.isfinite(data.width.values)]
            own = checked_covariance(covariance, np.arange(age[0], age[-1] + 1))
        with one_thread():
            return self._collect(data, tables, [self._estimate(table, own) for table in tables])

    def _estimate(self, table: Table, covariance: Floats | None) -> Estimates:
        (deaths,), (lives,) = initial_counts([table])
        s = standard_rates(self.standard, table)[: lives.size]
        s = expit(logit(s) + self.level) if self.level else s
        gap = np.divide(deaths, lives, out=s.copy(), where=lives > 0) - s
        information, scales = lives / (s * (1 - s)), {}
        if covariance is None:
            spread, correlation = most_probable(self._latent([table]), s, information, gap)
            covariance = spread**2 * np.outer(s, s) * correlations(correlation, s.size)
            scales = {"spread": spread, "correlation": correlation}
        found = update(covariance[: s.size, : s.size], information, gap)
        q = s + found.shift
        if (outside := (q < 0) | (q > 1)).any():
            warn(
                f"the closed form leaves [0, 1] at {name_ages(table.age[outside])}{table.where}; "
                "use fit, whose rates cannot"
            )
        return {"q": q, "se": found.sd, "standard": s, "data_weight": found.weight, **scales}

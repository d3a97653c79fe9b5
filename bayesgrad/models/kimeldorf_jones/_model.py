"""Kimeldorf and Jones's graduation: a correlated prior around a standard table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from bayesgrad._errors import DataError, name_ages, number, warn
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, tables_or_empty
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._posterior import Posterior
from bayesgrad.inference.gaussian.laplace._data_weight import data_weight
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._additive import AdditiveModel
from bayesgrad.models._base import Estimates
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models._classical_counts import noting_conversion
from bayesgrad.models.kimeldorf_jones._normal_update import (
    checked_covariance,
    correlations,
    most_probable,
    update,
)
from bayesgrad.priors import Exponential, LogitNormal, Normal
from bayesgrad.terms import AR1, Additive, Block, Deaths, Intercept, Offset, Scale
from bayesgrad.terms._standard import check_standard, standard_rates

_PRIORS: dict[str, Prior] = {
    "level": Normal(0.0, 0.3),
    "spread": Exponential(0.15),
    "correlation": LogitNormal(0.9, 1.0),
}
_RANGES = {"level": (-10, 10), "spread": (1e-6, 100), "correlation": (0, 0.9999)}


@dataclass(frozen=True, repr=False)
class KimeldorfJones(AdditiveModel):
    """Kimeldorf and Jones's graduation, in which the data update a standard table.

    With standard rates s, logit q = logit s + level + e, where the departures e are normal with
    cov(e_x, e_y) = spread² correlation^|x - y|. Past the data, the table follows the standard.
    ``table()["data_weight"]`` is the credibility given to the data at each age.

    Parameters
    ----------
    standard : LifeTable
        The table that is expected before the data are seen.
    spread : float, optional
        The standard deviation of an age's departure from the standard, roughly as a proportion of
        its rate.
    correlation : float, optional
        The correlation of the departures at neighbouring ages.
    level : float, optional
        The departure that all ages share. This, ``spread`` and ``correlation`` are each estimated
        from the data unless given.
    priors : mapping, optional
        Priors from ``bg.priors``, by name, to replace those that the printed model shows.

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

    _auto_is_nuts: ClassVar[bool] = True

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
        tables = tables_or_empty(data, takes_groups=True)
        for table in tables:
            standard_rates(self.standard, table)
        return tables

    def _default_priors(self) -> dict[str, Prior]:
        return {name: prior for name, prior in _PRIORS.items() if getattr(self, name) is None}

    def specify(self, block: Block) -> Additive:
        """Return the standard, the level and the departure."""
        spread, correlation = (
            Scale(name, self.priors.get(name, getattr(self, name)))
            for name in ("spread", "correlation")
        )
        return Additive(
            Offset(self.standard),
            Intercept("level", self.priors["level"])
            if self.level is None
            else Offset(self.level, name="level"),
            AR1("departure", sd=spread, correlation=correlation),
            observed=Deaths(block),
            link="logit",
            continues=True,
        )

    def _posterior(
        self, model: Additive, variables: Mapping[str, Floats], verdict: Verdict
    ) -> Posterior:
        posterior = super()._posterior(model, variables, verdict)
        if self.level is not None:
            posterior.parameters["level"] = np.full(len(posterior.q), self.level)
        if verdict.inference == "prior":
            return posterior
        return replace(posterior, facts={"data_weight": data_weight(model, posterior)})

    def estimate(self, data: Experience, *, covariance: ArrayLike | None = None) -> xr.Dataset:
        """Return the classical closed-form graduation, s + A (A + B)⁻¹ (u - s).

        Here u is the crude rates and s the standard. B = diag(s (1 - s) / n) is the sampling
        variance, and A is the prior covariance, with entries spread² s_x s_y correlation^|x - y|. A
        spread or correlation that is not given takes its most probable value. The level is not
        estimated; one that is given shifts logit s first.

        Parameters
        ----------
        data : Experience
            The deaths and exposure.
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
        tables = self._tables(data)
        own = None
        if covariance is not None:
            if self.spread is not None or self.correlation is not None:
                raise DataError("covariance replaces spread and correlation; give one or the other")
            ends = (data.deaths["age"] + data.width).values[np.isfinite(data.width.values)]
            own = checked_covariance(covariance, np.arange(tables[0].age[0], int(ends[-1])))
        with one_thread():
            estimates = [self._estimate(table, own) for table in tables]
        return noting_conversion(self._collect(data, tables, estimates), data)

    def _estimate(self, table: Table, covariance: Floats | None) -> Estimates:
        lives = table.lives
        s = standard_rates(self.standard, table)[: lives.size]
        s = expit(logit(s) + self.level) if self.level else s
        # The crude rate of a group of ages measures the mean of their rates.
        pool = np.eye(s.size) if table.pool is None else table.pool
        expected = pool @ s
        precision = np.sqrt(lives / (expected * (1 - expected)))
        gap = np.divide(table.deaths, lives, out=expected.copy(), where=lives > 0) - expected
        views = precision[:, None] * pool, precision * gap
        scales = {}
        if covariance is None:
            scales = most_probable(self.specify(Block((table,))), s, *views)
            covariance = scales["spread"] ** 2 * np.outer(s, s)
            covariance *= correlations(scales["correlation"], s.size)
        updated = update(covariance[: s.size, : s.size], *views)
        q = s + updated.shift
        if (outside := (q < 0) | (q > 1)).any():
            warn(
                f"the closed form leaves [0, 1] at {name_ages(table.age[outside])}{table.where}; "
                "use fit, whose rates always lie between 0 and 1"
            )
        return {"q": q, "se": updated.sd, "standard": s, "data_weight": updated.weight, **scales}

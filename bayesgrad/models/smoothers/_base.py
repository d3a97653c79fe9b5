"""What the baseline smoothers share: the scale, a standard table, and bands.

A smoother has no posterior. Its draws are crude rates, drawn with their sampling error and
then smoothed, so its bands know nothing of its bias.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, name_ages, one_of, warn
from bayesgrad._random import one_thread
from bayesgrad._typing import Bools, Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._rates import q_from_central
from bayesgrad.experience._tables import Table
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._posterior import Observed, Posterior
from bayesgrad.inference.deaths import Deaths
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._base import Estimates, Model
from bayesgrad.models._rate_scales import RateScale, Reference, rate_scale
from bayesgrad.results._writer import Settings
from bayesgrad.terms._standard import check_standard

Scale = Literal["raw", "log", "logit"]
_SOME_DEATHS = 0.05
"""On the raw scale, what an age's draws add to its deaths: enough to move, too little to bias."""


@dataclass(frozen=True)
class Series:
    """One table's values on the smoother's scale, with the lives and the variance behind each."""

    values: Floats
    lives: Floats
    variance: Floats

    @property
    def has_data(self) -> Bools:
        """Which ages have data."""
        return self.lives > 0

    def filling(self) -> Floats:
        """Return the matrix that, from the right, fills ages without data by straight lines."""
        age, known = np.arange(self.lives.size), np.flatnonzero(self.has_data)
        return np.array([np.interp(age, known, known == at) for at in age])


@dataclass(frozen=True)
class Smoothing:
    """A function of values shaped (..., age), and any constants that were chosen for it.

    Only ``estimate`` reports its ``measures``, and its ``bias`` by age on the smoother's scale.
    """

    apply: Callable[[Floats], Floats]
    constants: dict[str, float] = field(default_factory=dict)
    measures: dict[str, float] = field(default_factory=dict)
    bias: Callable[[], Floats] | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Smoother(Model, ABC):
    """A smoother of crude rates."""

    scale: Scale = "raw"
    standard: LifeTable | None = None
    reference: Reference = "ratio"
    _inferences = ("auto",)

    def __post_init__(self) -> None:
        one_of("scale", self.scale, ["raw", "log", "logit"])
        one_of("reference", self.reference, ["ratio", "lidstone"])
        if self.standard is not None:
            check_standard(self.standard)
        if self.reference == "lidstone" and (self.standard is None or self.scale != "raw"):
            raise DataError(
                'reference="lidstone" needs a standard table and the raw scale; pass '
                'standard=table and scale="raw"'
            )

    @abstractmethod
    def _smoothing(self, series: Series) -> Smoothing:
        """Return the smoother, with whatever it learns from the data settled."""

    def _check_rates_alone(self) -> None:
        """Refuse or warn of an option that needs an exposure."""

    def _priors(self) -> list[str]:
        return ["no prior: the bands are the crude rates' sampling error, and ignore bias"]

    def _options(self) -> dict[str, object]:
        options = super()._options()
        shared = ["scale", *(["standard", "reference"] if self.standard is not None else [])]
        own = [name for name in options if name not in ("scale", "standard", "reference")]
        return {name: options[name] for name in own + shared}

    def _scale(self, table: Table) -> RateScale:
        return rate_scale(table, self.scale, self.standard, self.reference)

    def _as_q(self, deaths: Floats, table: Table) -> Floats:
        rate = deaths / np.where(table.exposure > 0, table.exposure, 1.0)
        return (rate if table.kind == "initial" else q_from_central(rate, table.age)).clip(0, 1)

    def _series(self, table: Table) -> Series:
        link, _, slope = self._scale(table)
        lives = table.lives
        crude = self._as_q(table.deaths, table)
        eased = (table.deaths + 0.5) / (lives + 1)
        with np.errstate(divide="ignore"):
            values = link(crude)
        # Where the scale has no place for a rate of 0 or 1, half a death is added or spared.
        values = np.where(np.isfinite(values), values, link(eased))
        variance = slope(eased) ** 2 * eased * (1 - eased) / np.where(lives > 0, lives, 1)
        return Series(values, lives, variance)

    def _estimate(self, table: Table) -> Estimates:
        series = self._series(table)
        smoothing = self._smoothing(series)
        smooth = smoothing.apply(series.values)
        to_q = self._scale(table).to_q
        q = to_q(smooth)
        if (outside := np.abs(q - 0.5) > 0.5 + 1e-12).any():
            warn(
                "the smoother gives q outside [0, 1] at "
                f"{name_ages(table.age[outside])}{table.where}, so it was set to 0 or 1 there; "
                'scale="logit" avoids this'
            )
        step = 1e-6 * np.sqrt(series.variance)
        moved = smoothing.apply(series.values + np.diag(step)) - smooth
        estimates = {"q": q.clip(0, 1), "degrees_of_freedom": (np.diag(moved) / step).sum()}
        if smoothing.bias is not None:
            estimates["bias"] = q - to_q(smooth - smoothing.bias())
        return estimates | smoothing.constants | smoothing.measures

    def estimate(self, data: Experience | LifeTable) -> xr.Dataset:
        """Return the smoothed rates, without bands.

        Parameters
        ----------
        data : Experience or LifeTable
            A ``LifeTable``, which has no exposure, is smoothed with equal weights.

        Returns
        -------
        Dataset
            ``q`` and the ``degrees_of_freedom`` used. A kernel adds its ``bandwidth`` and the
            estimated ``bias`` of q at each age. A moving average adds its ``risk``, R_z² over
            the whole table.
        """
        if isinstance(data, LifeTable):
            self._check_rates_alone()
            return self._estimate_rates(data, self._estimate)
        tables = self._tables(data)
        with one_thread():
            return self._collect(data, tables, list(map(self._estimate, tables)))

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        (table,) = block.tables
        link, inverse, _ = self._scale(table)
        smoothing = self._smoothing(self._series(table))
        # With Jeffreys's half a death, the mean log of the draws is the log of the crude rate.
        extra = _SOME_DEATHS if self.scale == "raw" else 0.5
        shape = settings.draws, table.age.size
        deaths = rng.standard_gamma(table.deaths + extra, shape)
        if table.kind == "initial":
            deaths *= table.exposure / (
                deaths + rng.standard_gamma(table.exposure - table.deaths + 0.5, shape)
            )
        crude = self._as_q(deaths, table).clip(1e-30, 1 - 1e-12)
        q = inverse(smoothing.apply(link(crude))).clip(0, 1)
        observed = Deaths(table)
        return Posterior(
            q=q[:, None],
            observe=lambda _, rng: Observed(*observed.observe(observed.curve_of_q(q), None, rng)),
            parameters={
                name: np.full(len(q), value) for name, value in smoothing.constants.items()
            },
            verdict=Verdict("propagation"),
            sample_stats={"deaths": deaths},
            dims={"deaths": ("age",)},
        )

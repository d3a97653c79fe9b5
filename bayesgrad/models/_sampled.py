"""What the models that PyMC samples share: priors, the sampling, and the likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._latent import Latent, beta_shape
from bayesgrad.inference._latent_nuts import LatentDraws, sample
from bayesgrad.inference._likelihoods import DISPERSION, Binomial
from bayesgrad.inference._posterior import Note, Observed, Posterior
from bayesgrad.models._base import Estimates
from bayesgrad.models._bayesian import Bayesian, Extra
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.priors import Normal
from bayesgrad.results._writer import Settings

PIVOT = 60
"""The age at which a line's ``level`` is given."""
LINE: dict[str, Prior] = {"level": Normal(-4.6, 2.0), "slope": Normal(0.09, 0.05)}
CONVERTED = Note(
    "converted",
    "Central exposure was converted to initial exposure for the binomial likelihood: person-years "
    "plus half the deaths (more at age 0), and never less than the deaths.",
)


def initial_counts(tables: list[Table]) -> tuple[Floats, Floats]:
    """Return deaths and initial exposure, (table, age), with zeros past a table's end."""
    deaths, exposure = np.zeros((2, len(tables), max(table.age.size for table in tables)))
    for row, table in enumerate(tables):
        deaths[row, : table.age.size], exposure[row, : table.age.size] = table.deaths, table.lives
    return deaths, exposure


@dataclass(frozen=True, repr=False)
class Sampled(Bayesian, ABC):
    """A model with binomial deaths and normal coefficients, sampled by NUTS."""

    _inferences: ClassVar[tuple[str, ...]] = ("auto", "nuts", "pymc")
    _curve_is_shared: ClassVar[bool] = False
    """Whether the own coefficients are noise around q, and no part of it."""

    @abstractmethod
    def _latent(self, tables: list[Table]) -> Latent:
        """Return the model of tables that are fitted together."""

    @abstractmethod
    def _posterior(
        self, block: Block, latent: Latent, drawn: LatentDraws, rng: np.random.Generator
    ) -> Posterior:
        """Return what the draws say of the block."""

    def _collect(self, data: Experience, tables: list[Table], found: list[Estimates]) -> xr.Dataset:
        result = super()._collect(data, tables, found)
        return result.assign_attrs(note=CONVERTED.text) if data.kind == "central" else result

    def _line(self, age: Ints) -> tuple[Floats, Floats, list[float | str]]:
        """Return a line's prior mean, its two shapes, and their sd."""
        level, slope = self.priors["level"], self.priors["slope"]
        shapes = np.stack([np.ones(age.size), age - PIVOT], axis=1)
        return shapes @ [level.mean, slope.mean], shapes, [level.sd, slope.sd]

    def _line_parameters(self, x: Floats) -> dict[str, Floats]:
        """Return the line as intercept + slope × age, given the coefficients of its shapes."""
        slope = self.priors["slope"].mean + x[..., 1]
        return {"intercept": self.priors["level"].mean + x[..., 0] - PIVOT * slope, "slope": slope}

    def _observe(
        self, counts: Binomial, eta: Floats, scales: dict[str, Floats], rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """Return the log likelihood and replicated deaths of one table."""
        if DISPERSION not in scales:
            return counts.log_density(eta), counts.simulate(eta, None, rng)
        shape = beta_shape(scales[DISPERSION][:, None])
        return counts.overdispersed_log_density(eta, shape), counts.simulate(eta, shape, rng)

    def _from_logit(
        self,
        block: Block,
        eta: Floats,
        parameters: dict[str, Floats],
        drawn: LatentDraws,
        *notes: Note,
    ) -> Posterior:
        """Return the posterior, given draws of logit q (draw, table, age)."""

        def observe(at: int, rng: np.random.Generator) -> Observed:
            table = block.tables[at]
            counts, curve = Binomial(table.deaths, table.lives), eta[:, at, : table.age.size]
            log_likelihood, replicates = self._observe(counts, curve, drawn.scales, rng)
            return Observed(np.where(counts.exposure > 0, log_likelihood, 0.0), replicates)

        return Posterior(
            expit(eta),
            observe,
            drawn.verdict,
            parameters,
            drawn.sample_stats,
            facts=drawn.record,
            notes=(CONVERTED, *notes) if block.kind == "central" else notes,
        )

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        latent = self._latent(list(block.tables))
        drawn = sample(latent, settings.draws, settings.inference, rng)
        return self._posterior(block, latent, drawn, rng)

    def _sample_prior(self, block: Block, draws: int, rng: np.random.Generator) -> Posterior:
        latent = self._latent(list(block.tables))
        x, values = latent.draw_prior(draws, rng)
        drawn = LatentDraws(x, dict(zip(latent.scales, values.T, strict=True)), Verdict("prior"))
        return self._posterior(block, latent, drawn, rng)

    def _pymc_model(self, block: Block, extra: Extra | None) -> Any:
        from bayesgrad.inference._pymc_plain import build

        latent, coords = self._latent(list(block.tables)), block.coords | {"age": block.age}
        return build(latent, coords, self._curve_is_shared, extra)

    def _from_draws(
        self,
        block: Block,
        variables: Mapping[str, np.ndarray],
        settings: Settings,
        rng: np.random.Generator,
    ) -> Posterior:
        eta = logit(variables["q"].clip(1e-30, 1 - 1e-16))
        scales = {name: variables[name] for name in self.priors if name in variables}
        return self._from_logit(block, eta, scales, LatentDraws(eta, scales, Verdict("nuts")))

"""What the models that PyMC samples share: priors, the sampling, and the likelihood."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.special import expit

from bayesgrad._errors import DataError, whole_number
from bayesgrad._random import generator, one_thread, settle_seed
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, dataset
from bayesgrad.graduation import Graduation
from bayesgrad.inference import _latent_nuts
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._latent import Latent, beta_shape
from bayesgrad.inference._latent_nuts import LatentDraws, sample
from bayesgrad.inference._likelihoods import DISPERSION, Binomial
from bayesgrad.inference._stack import quietly
from bayesgrad.models._base import Estimates, Model
from bayesgrad.models._chosen_priors import Prior, as_table, chosen
from bayesgrad.priors import Normal
from bayesgrad.results._writer import MAX_VALUES, Body, Settings, assemble_prior

PIVOT = 60
"""The age at which a line's ``level`` is given."""
LINE: dict[str, Prior] = {"level": Normal(-4.6, 2.0), "slope": Normal(0.09, 0.05)}
CONVERTED = (
    "Central exposure was converted to initial exposure for the binomial likelihood: person-years "
    "plus half the deaths (more at age 0), and never less than the deaths."
)


def initial_counts(tables: list[Table]) -> tuple[Floats, Floats]:
    """Return deaths and initial exposure, (table, age), with zeros past a table's end."""
    deaths, exposure = np.zeros((2, len(tables), max(table.age.size for table in tables)))
    for row, table in enumerate(tables):
        deaths[row, : table.age.size], exposure[row, : table.age.size] = table.deaths, table.lives
    return deaths, exposure


@dataclass(frozen=True, repr=False)
class WithPriors(Model, ABC):
    """A model with binomial deaths, whose priors can be replaced by name."""

    priors: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", chosen(self._default_priors(), self.priors))

    @abstractmethod
    def _default_priors(self) -> dict[str, Prior]:
        """Return the prior of everything that is learned."""

    @abstractmethod
    def _formulas(self) -> list[str]:
        """Return the model, a line at a time."""

    def _priors(self) -> list[str]:
        return [*self._formulas(), *(f"{name} ~ {prior}" for name, prior in self.priors.items())]

    def _options(self) -> dict[str, Any]:
        options, defaults = super()._options(), self._default_priors()
        changed = {k: as_table(v) for k, v in options.pop("priors").items() if v != defaults[k]}
        return options | ({"priors": changed} if changed else {})

    def _collect(self, data: Experience, tables: list[Table], found: list[Estimates]) -> xr.Dataset:
        result = super()._collect(data, tables, found)
        return result.assign_attrs(note=CONVERTED) if data.kind == "central" else result


@dataclass(frozen=True, repr=False)
class Sampled(WithPriors, ABC):
    """A model with binomial deaths and normal coefficients, sampled by NUTS."""

    _inferences: ClassVar[tuple[str, ...]] = ("auto", "nuts", "pymc")
    _curve_is_shared: ClassVar[bool] = False
    """Whether the own coefficients are noise around q, and no part of it."""

    @abstractmethod
    def _latent(self, tables: list[Table]) -> Latent:
        """Return the model of tables that are fitted together."""

    @abstractmethod
    def _bodies(
        self, tables: list[Table], latent: Latent, drawn: LatentDraws, rng: np.random.Generator
    ) -> list[Body]:
        """Return what the draws say of each table."""

    def _sets(self, tables: list[Table]) -> list[list[int]]:
        """Return the positions of the tables that are fitted together."""
        return [[position] for position in range(len(tables))]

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

    def _body(
        self,
        table: Table,
        eta: Floats,
        parameters: dict[str, Floats],
        drawn: LatentDraws,
        rng: np.random.Generator,
        *notes: str,
    ) -> Body:
        """Return one table's draws, given those of its logit q."""
        counts = Binomial(table.deaths, table.lives)
        eta, converted = eta[:, : table.age.size], table.kind == "central"
        log_likelihood, replicates = self._observe(counts, eta, drawn.scales, rng)
        return Body(
            q=expit(eta),
            parameters=parameters,
            log_likelihood=np.where(counts.exposure > 0, log_likelihood, 0.0),
            replicates=replicates,
            verdict=drawn.verdict,
            sample_stats=drawn.sample_stats,
            record=drawn.record,
            notes=(*[CONVERTED] * converted, *notes),
        )

    def _sample_set(
        self, tables: list[Table], settings: Settings, rng: np.random.Generator
    ) -> list[Body]:
        latent = self._latent(tables)
        drawn = sample(latent, settings.draws, settings.inference, rng)
        return self._bodies(tables, latent, drawn, rng)

    def _sample(self, table: Table, settings: Settings, rng: np.random.Generator) -> Body:
        return self._sample_set([table], settings, rng)[0]

    def _check_fit(self, fit: object) -> None:
        """Refuse anything but a result of this very model."""
        name, attrs = type(self).__name__, fit.tree.attrs if isinstance(fit, Graduation) else {}
        options = json.loads(json.dumps(self._options()))
        if attrs.get("model") != name or json.loads(attrs["options"]) != options:
            raise DataError(f"this is not a fit of {self._call()}; pass what its fit returned")

    def prior_predictive(
        self, data: Experience, seed: int | np.random.Generator | None = None, draws: int = 1000
    ) -> xr.Dataset:
        """Draw from the prior, at the ages and exposures of the data. Nothing is compiled.

        Returns
        -------
        Dataset
            ``q``, ``deaths`` and the parameters, as one chain of independent draws.

        Examples
        --------
        >>> prior = bg.Isotonic().prior_predictive(bg.datasets.cnsf(), seed=1, draws=200)
        >>> dict(prior["deaths"].sizes)
        {'chain': 1, 'draw': 200, 'age': 88}
        """
        tables, seed = self._tables(data), settle_seed(seed)
        most = min(MAX_VALUES // sum(table.age.size for table in tables), 1_000_000)
        draws, bodies = whole_number("draws", draws, 1, most), dict[int, Body]()
        for positions in self._sets(tables):
            together = [tables[position] for position in positions]
            latent, rng = self._latent(together), generator(seed, together[0].labels)
            x, values = latent.draw_prior(draws, rng)
            drawn = LatentDraws(
                x, dict(zip(latent.scales, values.T, strict=True)), Verdict("prior")
            )
            bodies |= zip(positions, self._bodies(together, latent, drawn, rng), strict=True)
        prior = assemble_prior(data, [bodies[position] for position in range(len(tables))])
        notes = {"note": CONVERTED} if data.kind == "central" else {}
        return prior.assign_attrs(model=self._call(), seed=seed, **notes)

    def to_pymc(self, data: Experience, *, whitened: bool = False) -> Any:
        """Return the ``pymc.Model`` of one table, or of one set of joined tables.

        It has the scales under their names, ``q``, and observed ``deaths``, and can be sampled
        or extended as any other.

        Parameters
        ----------
        data : Experience
        whitened : bool
            Return the form that ``fit`` samples. It has the same posterior and is far faster, but
            its density is one opaque term in the variable ``white``.

        Examples
        --------
        >>> model = bg.Isotonic().to_pymc(bg.datasets.cnsf())  # doctest: +SKIP
        >>> trace = pymc.sample(model=model)  # doctest: +SKIP
        """
        tables, deaths = self._tables(data), dataset(data)["deaths"]
        if (count := len(self._sets(tables))) > 1:
            raise DataError(f"these data make {count} separate models; choose one with sel")
        coords: dict[Hashable, Any] = {dim: deaths[dim].values for dim in deaths.dims[:-1]}
        with quietly(), one_thread():
            from bayesgrad.inference import _pymc_plain, _pymc_whitened

            latent = self._latent(tables)
            if whitened:
                return _pymc_whitened.build(_latent_nuts.whitened(latent)[0].density)
            return _pymc_plain.build(latent, coords | {"age": tables[0].age}, self._curve_is_shared)

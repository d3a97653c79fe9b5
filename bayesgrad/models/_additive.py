"""A model that is a sum of named terms. All that it can do follows from ``specify``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, dataset
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._nuts import Chains
from bayesgrad.inference._posterior import Observed, Posterior
from bayesgrad.inference.deaths import Deaths
from bayesgrad.inference.gaussian import _sampling
from bayesgrad.inference.gaussian._additive import Additive, Variables
from bayesgrad.inference.gaussian._term import Scale
from bayesgrad.models._bayesian import Bayesian, Extra
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.priors import Normal
from bayesgrad.results._writer import Settings

PIVOT = 60
"""The age at which a line's ``level`` is given."""
LINE: dict[str, Prior] = {"level": Normal(-4.6, 2.0), "slope": Normal(0.09, 0.05)}


@dataclass(frozen=True, repr=False)
class AdditiveModel(Bayesian, ABC):
    """The base of a model of your own. Subclass it as a frozen dataclass, and give ``specify``.

    It then prints its priors, takes ``priors=``, and has ``fit``, ``prior_predictive``,
    ``to_pymc`` and ``from_pymc``. ``fit`` corrects a Laplace approximation by importance
    sampling, and goes to NUTS if that fails its check.

    Attributes
    ----------
    default_priors : dict
        Each prior by name. Users replace them with ``priors=``.
    joins : tuple of str
        The dimensions whose tables are fitted together. By default each table stands alone.

    Examples
    --------
    >>> from bayesgrad.terms import Additive, Deaths, RandomWalk
    >>> class Walk(bg.AdditiveModel):
    ...     default_priors = {"step": bg.priors.Exponential(0.01)}
    ...     def specify(self, block):
    ...         walk = RandomWalk("f", self.scale("step"), line=(-10, 0.09))
    ...         return Additive(walk, observed=Deaths(block))
    >>> Walk().fit(bg.datasets.cnsf(), seed=1).posterior["step"].dims
    ('chain', 'draw')
    """

    default_priors: ClassVar[Mapping[str, Prior]] = {}
    joins: ClassVar[tuple[str, ...]] = ()
    _inferences: ClassVar[tuple[str, ...]] = ("auto", "laplace", "nuts", "pymc")
    _auto_is_nuts: ClassVar[bool] = False
    _takes_groups: ClassVar[bool] = True

    @abstractmethod
    def specify(self, block: Block) -> Additive:
        """Return the terms and the observation model of one block of tables."""

    def scale(self, name: str) -> Scale:
        """Return one of the model's priors under its name, as a term takes a scale."""
        if name not in self.priors:
            raise DataError(f"the model has no prior {name!r}; add it to default_priors")
        return Scale(name, self.priors[name])

    @property
    def _outline(self) -> Additive:
        """The model of two tables without data, from which it is described."""
        nothing, dim = np.zeros(10), (*self.joins, "group")[0]
        tables = (Table({dim: k}, 60 + np.arange(10), nothing, nothing, "initial") for k in (0, 1))
        return self.specify(Block(tuple(tables), {dim: np.arange(2)}))

    @property
    def _extrapolates(self) -> bool:  # type: ignore[override]
        return self._outline.continues

    @property
    def _fewest_ages(self) -> int:
        return 3

    def _default_priors(self) -> dict[str, Prior]:
        return dict(self.default_priors)

    def _formulas(self) -> list[str]:
        return self._outline.describe()

    def _joined(self, data: Experience) -> tuple[Hashable, ...]:
        dims = dataset(data)["deaths"].dims
        if absent := [dim for dim in self.joins if dim not in dims]:
            raise DataError(
                f"the model joins {listing(absent)}, and the data have {listing(dims)}; name the "
                "column with by= when reading them"
            )
        return self.joins or super()._joined(data)

    def _log_density(self, age: Table, eta: Floats, parameters: dict[str, float]) -> Floats:
        return self._outline.log_likelihood(age, Deaths(age).q_of_curve(eta), parameters)

    def _posterior(
        self, model: Additive, variables: Mapping[str, Floats], verdict: Verdict
    ) -> Posterior:
        """Return what draws say of a block. Its parameters are the scales and one-number terms."""
        q = variables["q"]
        scales = {name: np.full(len(q), value) for name, value in model.given.items()}
        scales |= {name: variables[name] for name in model.learned}
        dims = {
            part.term.name: tuple(part.dims)
            for part in model.parts
            if part.design is not None and part.size == 1 and part.term.name in variables
        }
        parameters = {name: variables[name] for name in dims} | scales

        def observe(position: int, rng: np.random.Generator) -> Observed:
            table = model.block.tables[position]
            return model.observe(table, q[:, position, : table.age.size], scales, rng)

        return Posterior(q, observe, verdict, parameters, dims=dims)

    def _completed(
        self,
        model: Additive,
        drawn: Chains[Variables],
        settings: Settings,
        rng: np.random.Generator,
    ) -> Posterior:
        """Return the posterior, with any rates past the data and the sampler's account."""
        posterior = self._posterior(model, drawn.result, drawn.verdict)
        return replace(
            posterior,
            beyond=model.onward(drawn.result, settings.max_age, rng) if settings.own_tail else None,
            sample_stats=drawn.sample_stats,
            facts=posterior.facts | drawn.record,
        )

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        model, inference = self.specify(block), settings.inference
        if inference == "auto" and self._auto_is_nuts:
            inference = "nuts"
        drawn = _sampling.sample(model, settings.draws, inference, rng)
        return self._completed(model, drawn, settings, rng)

    def _sample_prior(self, block: Block, draws: int, rng: np.random.Generator) -> Posterior:
        model = self.specify(block)
        return self._posterior(model, model.draw_prior(draws, rng), Verdict("prior"))

    def _pymc_model(self, block: Block, extra: Extra | None) -> Any:
        return _sampling.to_pymc(self.specify(block), extra)

    def _from_draws(
        self,
        block: Block,
        variables: Mapping[str, np.ndarray],
        settings: Settings,
        rng: np.random.Generator,
    ) -> Posterior:
        model = self.specify(block)
        needed = [x.term.name for x in model.parts if settings.own_tail] + list(model.learned)
        if absent := [name for name in needed if name not in variables]:
            raise DataError(f"the trace lacks {listing(absent)}; sample without var_names")
        return self._completed(model, Chains(dict(variables), Verdict("nuts")), settings, rng)

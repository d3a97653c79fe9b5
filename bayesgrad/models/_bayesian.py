"""What every Bayesian model offers: draws from its prior, and its PyMC model."""

from __future__ import annotations

from abc import ABC
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, whole_number
from bayesgrad._random import one_thread, settle_seed
from bayesgrad._typing import Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.graduation import Graduation
from bayesgrad.inference._posterior import Posterior
from bayesgrad.inference._stack import quietly
from bayesgrad.models._named_priors import NamedPriors
from bayesgrad.models._trace import Trace
from bayesgrad.results._closing import MAX_VALUES
from bayesgrad.results._ordering import Order
from bayesgrad.results._prior import write_prior
from bayesgrad.results._writer import Settings
from bayesgrad.tails._base import Tail

Extra = Callable[[Ints], Any]
"""Given the ages, and called inside a PyMC model: a tensor to add to log μ or logit q."""


@dataclass(frozen=True, repr=False)
class Bayesian(NamedPriors, ABC):
    """A model that can draw from its prior, and be taken to PyMC and back."""

    def _sample_prior(self, block: Block, draws: int, rng: np.random.Generator) -> Posterior:
        """Return independent draws from the prior of a block."""
        raise NotImplementedError(f"{type(self).__name__} cannot draw from its prior")

    def _pymc_model(self, block: Block, extra: Extra | None) -> Any:
        """Return the block's ``pymc.Model``, with a deterministic ``q`` over (joined..., age).

        A variable whose name begins with an underscore is left out of a result.
        """
        raise NotImplementedError(f"{type(self).__name__} has no PyMC model")

    def _pymc_ages(self, block: Block) -> Ints:
        """Return the ages of the PyMC model's ``q``."""
        return block.age

    def _from_draws(
        self,
        block: Block,
        variables: Mapping[str, np.ndarray],
        settings: Settings,
        rng: np.random.Generator,
    ) -> Posterior:
        """Return the posterior, given draws (draw, ...) of the PyMC model's variables.

        The user may have changed the model, so the curve is ``q``, which is (draw, table, age).
        The caller judges the chains, and adds their statistics and any variables left over.
        """
        raise NotImplementedError(f"{type(self).__name__} has no PyMC model")

    def _only_block(self, data: Experience) -> Block:
        block, *others = self._blocks(data)
        if others:
            count = 1 + len(others)
            raise DataError(f"these data make {count} separate models; choose one with sel")
        return block

    def prior_predictive(
        self, data: Experience, seed: int | np.random.Generator | None = None, draws: int = 1000
    ) -> xr.Dataset:
        """Draw from the prior, at the ages and exposures of the data. Nothing is compiled.

        Returns
        -------
        Dataset
            ``q``, ``deaths`` and the parameters, as one chain of independent draws. Its method
            ``to_arviz()`` sets them beside the observed deaths, for a prior predictive check.

        Examples
        --------
        >>> prior = bg.Isotonic().prior_predictive(bg.datasets.cnsf(), seed=1, draws=200)
        >>> dict(prior["deaths"].sizes)
        {'chain': 1, 'draw': 200, 'age': 88}
        """
        data = self._prepared(data)
        blocks = self._blocks(data)
        most = min(MAX_VALUES // sum(block.deaths.size for block in blocks), 1_000_000)
        draws = whole_number("draws", draws, 1, most)
        with one_thread():
            prior = write_prior(
                data, blocks, lambda x, rng: self._sample_prior(x, draws, rng), settle_seed(seed)
            )
        return prior.assign_attrs(model=self._call())

    def to_pymc(
        self, data: Experience, *, extra: Extra | None = None, whitened: bool = False
    ) -> Any:
        """Return the ``pymc.Model`` of one table, or of one set of joined tables.

        It has the parameters under their names, ``q``, and observed ``deaths``. Sample it as any
        other, and give the trace to ``from_pymc``.

        Parameters
        ----------
        data : Experience
        extra : function, optional
            A term of your own. It is called inside the model with the ages, and the tensor that
            it returns is added to log μ or logit q.
        whitened : bool
            Changes nothing: there is one model, and it is the one that ``fit`` samples.

        Examples
        --------
        >>> def step(age):
        ...     return pymc.Normal("step", 0, 0.2) * (age >= 65)
        >>> built = bg.Isotonic().to_pymc(bg.datasets.cnsf(), extra=step)  # doctest: +SKIP
        """
        if extra is not None and not callable(extra):
            raise DataError(f"extra must be a function of the ages, not {type(extra).__name__}")
        block = self._only_block(self._prepared(data))
        with quietly(), one_thread():
            return self._pymc_model(block, extra)

    def from_pymc(
        self,
        trace: Any,
        data: Experience,
        seed: int | np.random.Generator | None = None,
        tail: Tail | str | None = None,
        max_age: int = 150,
        *,
        min_age: int | None = None,
        ordered: Order | None = None,
    ) -> Graduation:
        """Return draws of the model of ``to_pymc`` as a graduation, with a tail and checks.

        The chains are judged as those of ``fit`` are, and your own variables are kept.

        Parameters
        ----------
        trace : InferenceData or DataTree
            What ``pymc.sample`` returned.
        data : Experience
            What ``to_pymc`` was given.
        seed, tail, max_age, min_age, ordered
            As for ``fit``.

        Examples
        --------
        >>> model, data = bg.Isotonic(), bg.datasets.cnsf()
        >>> fit = model.from_pymc(pymc.sample(model=model.to_pymc(data)), data)  # doctest: +SKIP
        """
        data = self._prepared(data)
        block = self._only_block(data)
        sampled = Trace(trace, block, block.coords | {"age": self._pymc_ages(block)})
        draws = len(sampled.variables["q"])
        settings = replace(
            self._settings(data, seed, tail, max_age, min_age, ordered),
            draws=draws,
            chains=sampled.chains,
            origin="pymc",
        )

        def sample(block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
            return sampled.completed(self._from_draws(block, sampled.variables, settings, rng))

        return self._graduation(data, [block], sample, settings)

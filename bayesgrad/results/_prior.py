"""Draws from a model's prior, as a Dataset that ArviZ can plot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import dataset
from bayesgrad.inference._posterior import Posterior
from bayesgrad.results._arviz import observed_cells, to_arviz
from bayesgrad.results._layout import Layout
from bayesgrad.results._writer import block_generator

_OBSERVED = "observed_deaths"


class PriorDraws(xr.Dataset):
    """Draws of ``q``, ``deaths`` and the parameters, with the data as ``observed_deaths``."""

    __slots__ = ()

    def to_arviz(self) -> Any:
        """Return the groups ``prior``, ``prior_predictive`` and ``observed_data``, for ArviZ."""
        draws = xr.Dataset(self.data_vars, attrs=self.attrs).reset_coords(_OBSERVED)
        groups = {
            "prior": draws.drop_vars(["deaths", _OBSERVED]),
            "prior_predictive": draws[["deaths"]],
            "observed_data": draws[[_OBSERVED]].rename({_OBSERVED: "deaths"}),
        }
        return to_arviz(groups, draws[_OBSERVED].notnull(), self.attrs)

    def __getattr__(self, name: str) -> Any:
        # Before version 1, ArviZ's predictive check asks its argument for these groups.
        if name in ("prior_predictive", "observed_data"):
            return self.to_arviz()[name]
        return super().__getattr__(name)


def write_prior(
    data: Experience,
    blocks: list[Block],
    sample: Callable[[Block, np.random.Generator], Posterior],
    seed: int,
) -> PriorDraws:
    """Draw each block from its prior, and return the draws at the ages of the data."""
    layout = Layout(data, chains=1)
    notes: dict[str, None] = {}
    for block in blocks:
        rng = block_generator(seed, block)
        prior = sample(block, rng)
        for at, table in enumerate(block.tables):
            replicates = prior.observe(at, rng).replicates
            layout.put_by_age("prior", "q", table.labels, prior.q[:, at], np.nan)
            layout.put_by_age("prior", "deaths", table.labels, replicates)
        layout.put_parameters("prior", block, prior)
        notes |= dict.fromkeys(note.text for note in prior.notes)
    draws = layout.groups({})["prior"]
    observed = dataset(data)["deaths"].where(observed_cells(dataset(data))).variable
    attrs = {"seed": seed} | ({"note": " ".join(notes)} if notes else {})
    return PriorDraws(draws.data_vars, attrs=attrs).assign_coords({_OBSERVED: observed})

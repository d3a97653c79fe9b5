"""Draws from a model's prior, as a Dataset that ArviZ can plot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import dataset, usable
from bayesgrad.inference._posterior import Posterior
from bayesgrad.inference._stack import for_arviz
from bayesgrad.results._layout import Layout, at_positions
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
        return for_arviz(xr.DataTree.from_dict(groups))


def write_prior(
    data: Experience,
    blocks: list[Block],
    sample: Callable[[Block, np.random.Generator], Posterior],
    seed: int,
) -> PriorDraws:
    """Draw each block from its prior, and return the draws at the ages of the data."""
    source, layout = dataset(data), Layout(data, chains=1)
    age = source["age"].values.copy()
    positions, notes = age - age[0], dict[str, None]()
    for block in blocks:
        rng = block_generator(seed, block)
        prior = sample(block, rng)
        for at, table in enumerate(block.tables):
            q = np.where(
                positions < block.age.size, at_positions(prior.q[:, at], positions), np.nan
            )
            deaths = at_positions(prior.observe(at, rng).replicates, positions)
            layout.put("prior", "q", table.labels, q, ("draw", "age"))
            layout.put("prior", "deaths", table.labels, deaths, ("draw", "age"))
        layout.put_parameters("prior", block, prior, prior.parameters)
        notes |= dict.fromkeys(note.text for note in prior.notes)
    draws = layout.dataset("prior", age)
    used = usable(source["exposure"].values, source["width"].values)
    observed = source["deaths"].dims, np.where(used, source["deaths"].values, np.nan)
    attrs = {"seed": seed} | ({"note": " ".join(notes)} if notes else {})
    return PriorDraws(draws.data_vars, attrs=attrs).assign_coords({_OBSERVED: observed})

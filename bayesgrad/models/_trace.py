"""Read the draws that a user sampled in PyMC, and check them against the data."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._nuts import chain_problem
from bayesgrad.inference._posterior import Posterior

_SAME_DATA = "pass the data that to_pymc was given"
_FEWEST_DRAWS = 4
"""R-hat splits each chain in two, and needs a variance of each half."""


def _group(trace: Any, name: str) -> xr.Dataset:
    """Return a group of an InferenceData or a DataTree; an empty one if it has none."""
    group = getattr(trace, name, None)
    if isinstance(group, xr.DataTree):
        return group.to_dataset()
    return group if isinstance(group, xr.Dataset) else xr.Dataset()


def _end_to_end(group: xr.Dataset) -> dict[str, np.ndarray]:
    """Return each numeric variable as (draw, ...), with its chains laid end to end."""
    return {
        str(name): array.values.reshape(-1, *array.shape[2:])
        for name, array in group.data_vars.items()
        if array.dims[:2] == ("chain", "draw") and array.dtype.kind in "fiub"
    }


def _span(labels: Any) -> str:
    return listing(labels) if len(labels) <= 4 else f"{labels[0]} to {labels[-1]} ({len(labels)})"


class Trace:
    """What ``pymc.sample`` returned for a block, whose ``q`` should lie over ``coords``."""

    def __init__(self, trace: Any, block: Block, coords: dict[Hashable, np.ndarray]) -> None:
        draws = _group(trace, "posterior")
        if "q" not in draws:
            raise DataError(
                "the trace has no posterior draws of q; pass what pymc.sample returned for the "
                "model of to_pymc, and if you give var_names, keep q among them"
            )
        if set(draws["q"].dims) != {"chain", "draw", *coords}:
            raise DataError(
                f"the trace's q is over {listing(draws['q'].dims)}, and these data need "
                f"{listing(['chain', 'draw', *coords])}; {_SAME_DATA}"
            )
        for dim, ours in coords.items():
            theirs = [str(label) for label in draws[dim].values]
            if sorted(theirs) != sorted(map(str, ours)):
                raise DataError(
                    f"the trace's q has {dim} {_span(theirs)}, and the data have {_span(ours)}; "
                    f"{_SAME_DATA}"
                )
            draws = draws.isel({dim: [theirs.index(str(label)) for label in ours]})
        self._draws = draws.transpose("chain", "draw", *coords, ...)
        self._joined = block.joined
        self.chains, length = draws.sizes["chain"], draws.sizes["draw"]
        if length < _FEWEST_DRAWS:
            raise DataError(
                f"chains of {length} draws cannot be judged; sample {_FEWEST_DRAWS} or more"
            )
        self.variables = _end_to_end(self._draws)
        self._stats = {
            name: values
            for name, values in _end_to_end(_group(trace, "sample_stats")).items()
            if values.ndim == 1
        }
        q = self.variables["q"].reshape(self.chains * length, len(block.tables), -1)
        if not ((q >= 0) & (q <= 1)).all():
            raise DataError("the trace's q is not between 0 and 1 in every draw; correct the model")
        self.variables["q"] = q.astype(float)
        for group in ("observed_data", "constant_data"):
            self._check_deaths(_group(trace, group), block)

    @staticmethod
    def _check_deaths(observed: xr.Dataset, block: Block) -> None:
        """Refuse a trace of other deaths at the same ages, such as those of the other sex."""
        if "deaths" not in observed:
            return
        open_deaths = [table.open.deaths for table in block.tables if table.open]
        ours = np.concatenate([block.deaths.ravel(), open_deaths, [0.0]])
        if not np.isin(observed["deaths"].fillna(0).values.round(6), ours.round(6)).all():
            raise DataError(f"the trace was sampled on other deaths than these; {_SAME_DATA}")

    def completed(self, posterior: Posterior) -> Posterior:
        """Return the model's reading of the draws, with the user's variables and a verdict."""
        # Names with an underscore at either end are the sampler's working variables.
        added = {
            name: values
            for name, values in self.variables.items()
            if name not in ("q", *posterior.parameters) and name == name.strip("_")
        }
        if posterior.ends:
            # The model leaves its own end of life out when a tail takes its place.
            added.pop("omega", None)
        dims = {name: self._draws[name].dims[2:] for name in added}
        axes = {dim for each in dims.values() for dim in each} - {*self._joined}
        coords = {"fitted_age" if dim == "age" else dim: self._draws[dim].values for dim in axes}
        draws = len(posterior.q)
        # As in a fit, the curve and the scalars are judged.
        scalars = [values for values in self.variables.values() if values.ndim == 1]
        watched = np.column_stack([self.variables["q"].reshape(draws, -1), *scalars])
        watched = watched[:, np.isfinite(watched).all(axis=0)]
        divergences = int(np.sum(self._stats.get("diverging", 0)))
        problem = chain_problem(watched.reshape(self.chains, draws // self.chains, -1), divergences)
        return replace(
            posterior,
            verdict=Verdict("nuts", posterior.verdict.problem or problem, divergences=divergences),
            parameters=posterior.parameters | added,
            sample_stats=self._stats,
            dims=posterior.dims | dims,
            coords=coords | posterior.coords,
        )

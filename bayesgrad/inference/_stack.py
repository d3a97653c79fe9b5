"""Every call that meets either PyMC 5 with ArviZ 0.23, or PyMC 6 with ArviZ 1.

These libraries take seconds to import, so each function imports its own.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

# nutpie's name for each statistic, and ArviZ's.
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
}


@contextmanager
def quietly() -> Iterator[None]:
    """Hide notices that concern neither the user nor the fit."""
    with warnings.catch_warnings():
        # ArviZ 0.23 announces version 1 when it is imported.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        # This one is about PyTensor's C backend, and models here are compiled by Numba.
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        # Numba's advice on code that PyTensor generates.
        warnings.filterwarnings("ignore", r".*np\.dot\(\) is faster on contiguous arrays")
        yield


def run_nutpie(
    model: Any, chains: int, draws: int, tune: int, seed: int
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the posterior and the sampler's statistics, as arrays shaped (chain, draw, ...)."""
    import nutpie

    trace = nutpie.sample(
        nutpie.compile_pymc_model(model, backend="numba"),
        chains=chains,
        draws=draws,
        tune=tune,
        seed=seed,
        target_accept=0.9,
        save_warmup=False,
        progress_bar=False,
    )
    # An InferenceData and a DataTree can both be indexed by group.
    posterior = {str(name): array.values for name, array in trace["posterior"].data_vars.items()}
    return posterior, {ours: trace["sample_stats"][name].values for name, ours in _STATS.items()}


def for_arviz(tree: xr.DataTree) -> Any:
    """Return the tree for ArviZ 1, and an InferenceData for ArviZ 0."""
    with quietly():
        import arviz

    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree

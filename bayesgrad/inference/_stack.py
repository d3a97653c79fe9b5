"""Every call that meets either PyMC 5 with ArviZ 0.23, or PyMC 6 with ArviZ 1.

These libraries take seconds to import, so each function imports its own.
"""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

Run = tuple[dict[str, np.ndarray], dict[str, np.ndarray]]
"""The posterior and the sampler's statistics, as arrays shaped (chain, draw, ...)."""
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
        # A user's formula that tensors cannot take is meant to run in NumPy.
        warnings.filterwarnings("ignore", "Numba will use object mode to run _InNumpy")
        yield


def _watched() -> bool:
    """Return whether a person can see a progress bar."""
    return sys.stderr is not None and sys.stderr.isatty()


def compile_density(model: Any, inputs: list[Any]) -> Callable[..., tuple[Any, Any]]:
    """Return a model's gradient and log density, as a function of its free variables and inputs.

    nutpie's own way with a PyMC model spends most of a second on each input in every process.
    """
    import pytensor
    from pymc.pytensorf import compile, rewrite_pregrad
    from pytensor.graph.replace import graph_replace

    if _watched():
        print("Compiling the model, which can take a minute the first time.", file=sys.stderr)
    arguments = [variable.type() for variable in inputs]
    logp = graph_replace(model.logp(), dict(zip(inputs, arguments, strict=True)))
    logp = rewrite_pregrad(logp)
    slopes = pytensor.grad(logp, model.value_vars, disconnected_inputs="ignore")
    gradient = pytensor.tensor.concatenate([slope.ravel() for slope in slopes])
    # PyTensor's rewrites of shapes go through sets, so each process would get another graph, and
    # miss Numba's cache on disk.
    mode = pytensor.compile.get_mode("NUMBA").excluding("ShapeOpt")
    every = [*model.value_vars, *arguments]
    function = compile(every, [gradient, logp], mode=mode, on_unused_input="ignore").vm.jit_fn
    # Without the interpreter's lock, chains can run side by side. Numba compiles at the first call,
    # so the option can still be set; a wrapper would be optimised afresh in every process.
    function.targetoptions["nogil"] = True
    return function


def _arrays(trace: Any, names: dict[str, str]) -> Run:
    # An InferenceData and a DataTree can both be indexed by group.
    posterior = {str(name): array.values for name, array in trace["posterior"].data_vars.items()}
    return posterior, {ours: trace["sample_stats"][name].values for name, ours in names.items()}


def run_compiled(
    compiled: Any,
    chains: int,
    draws: int,
    tune: int,
    seed: int,
    acceptance: float,
) -> Run:
    """Sample a compiled model by nutpie."""
    import nutpie

    # Left to block, nutpie would swallow Ctrl-C and return the draws so far as if they were all.
    sampler = nutpie.sample(
        compiled,
        chains=chains,
        cores=min(chains, _cores()),
        draws=draws,
        tune=tune,
        seed=seed,
        target_accept=acceptance,
        save_warmup=False,
        progress_bar=_watched(),
        blocking=False,
    )
    try:
        return _arrays(sampler.wait(), _STATS)
    except KeyboardInterrupt:
        sampler.cancel()
        raise


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Stop(BaseException):
    """Ctrl-C, in a form that PyMC does not catch."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """Keep PyMC from answering Ctrl-C with a short chain."""

    def stop(*_: object) -> None:
        raise _Stop

    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, stop)
    try:
        yield
    except _Stop:
        raise KeyboardInterrupt from None
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def run_pymc(
    model: Any, kept: list[str], chains: int, draws: int, tune: int, seed: int, acceptance: float
) -> Run:
    """Sample a model by PyMC's own NUTS, one chain after another."""
    import pymc as pm

    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with _interruptible():
            trace = pm.sample(
                draws,
                tune=tune,
                chains=chains,
                cores=1,
                random_seed=seed,
                target_accept=acceptance,
                nuts_sampler="pymc",
                var_names=kept,
                progressbar=_watched(),
                compute_convergence_checks=False,
                compile_kwargs={"mode": "NUMBA"},
                model=model,
            )
    finally:
        logger.setLevel(level)
    posterior, stats = _arrays(trace, {name: name for name in _STATS.values()})
    if stats["diverging"].shape != (chains, draws):
        raise KeyboardInterrupt
    return posterior, stats


def for_arviz(tree: xr.DataTree) -> Any:
    """Return the tree for ArviZ 1, and an InferenceData for ArviZ 0."""
    with quietly():
        import arviz

    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree

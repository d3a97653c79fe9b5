"""The one NUTS driver: compile a PyMC model once, sample it, and judge the chains."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from threading import Lock
from typing import Any, Generic, TypeVar

import numpy as np

from bayesgrad._errors import listing
from bayesgrad._typing import Floats
from bayesgrad.inference._draws import Verdict, chain_count, convergence
from bayesgrad.inference._stack import compile_density, quietly, run_compiled, run_pymc

Result = TypeVar("Result")
COMPILED: dict[object, Any] = {}
"""The compiled density of each structure of model."""
_COMPILING = Lock()
_CAREFUL_ACCEPTANCE = 0.99
_THINNING = 4
_FEWEST_FOR_SECOND_RUN = 1000
_MAX_R_HAT = 1.01
_MIN_ESS = 400
_MIN_TAIL_ESS = 100
_MAX_DIVERGENT_SHARE = 0.001


@dataclass(frozen=True)
class Chains(Generic[Result]):
    """What was read from the draws, with the chains end to end, and how the sampling went."""

    result: Result
    verdict: Verdict
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)


def chain_problem(values: Floats, divergences: int) -> str:
    """Return why draws shaped (chain, draw, variable) cannot be trusted, or nothing."""
    r_hat, bulk, tail = convergence(values)
    draws = values.shape[0] * values.shape[1]
    faults = {
        f"R-hat is {r_hat:.3f}": not r_hat <= _MAX_R_HAT,
        f"the effective sample size is {bulk:.0f}": not bulk >= _MIN_ESS,
        f"that of the bands' ends is {tail:.0f}": bulk >= _MIN_ESS and not tail >= _MIN_TAIL_ESS,
        f"{divergences} of {draws:,} draws diverged": divergences > _MAX_DIVERGENT_SHARE * draws,
    }
    return listing(fault for fault, present in faults.items() if present)


def _thinned(stats: dict[str, np.ndarray], thin: int) -> dict[str, np.ndarray]:
    """Return every ``thin``-th statistic, with the chains end to end and no divergence lost."""
    kept = {name: stat[:, ::thin].ravel() for name, stat in stats.items()}
    return kept | {"diverging": stats["diverging"].reshape(-1, thin).max(axis=1)}


def _structure(model: Any) -> tuple[object, list[Any]]:
    """Return all that decides the compiled code of a model's density, and the density's inputs."""
    from pytensor.compile.sharedvalue import SharedVariable
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import ancestors

    variables = list(ancestors([model.logp()]))
    position = {variable: at for at, variable in enumerate(variables)}

    def describe(variable: Any) -> object:
        if variable.owner:
            return variable.owner.op, variable.index, *map(position.get, variable.owner.inputs)
        if isinstance(variable, Constant):
            data = variable.data
            return variable.type, data.tobytes() if isinstance(data, np.ndarray) else repr(data)
        return variable.type, None if isinstance(variable, SharedVariable) else variable.name

    inputs = [variable for variable in variables if isinstance(variable, SharedVariable)]
    free = [variable.name for variable in model.value_vars]
    return (*free, *map(describe, variables)), inputs


def compiled(model: Any) -> Any:
    """Return the model for nutpie. Those that differ only in their inputs are compiled once."""
    from nutpie.compiled_pyfunc import from_pyfunc

    key, inputs = _structure(model)
    values = [np.asarray(variable.get_value(), order="C") for variable in inputs]
    lengths = model.eval_rv_shapes()
    shapes = [tuple(map(int, lengths[variable.name])) for variable in model.free_RVs]
    ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)]).tolist()
    runs = [(slice(*run), shape) for run, shape in zip(pairwise(ends), shapes, strict=True)]

    def split(point: Floats) -> list[Floats]:
        return [point[run].reshape(shape) for run, shape in runs]

    with _COMPILING:
        if key not in COMPILED:
            COMPILED[key] = compile_density(model, inputs)
        density = COMPILED[key]
        density(*split(np.zeros(ends[-1])), *values)

    def log_density(point: Floats) -> tuple[float, Floats]:
        try:
            gradient, value = density(*split(point), *values)
        except (ArithmeticError, np.linalg.LinAlgError):
            return -np.inf, np.zeros(point.size)
        return float(value), gradient

    names = [variable.name for variable in model.free_RVs]
    return from_pyfunc(
        ends[-1],
        lambda: log_density,
        lambda *_: lambda point: dict(zip(names, split(point), strict=True)),
        [np.dtype(float)] * len(names),
        shapes,
        names,
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, ends[-1]),
    )


def sample(
    model: Any,
    read: Callable[[dict[str, Floats]], tuple[Result, Floats]],
    draws: int,
    inference: str,
    rng: np.random.Generator,
    acceptance: float = 0.8,
    tuning: int = 300,
) -> Chains[Result]:
    """Sample a model by NUTS. A run that diverges or fails is replaced by a more careful one.

    Parameters
    ----------
    model : pymc.Model
        Its free variables have no transforms, and lie within a few units of zero.
    read : function
        Takes the draws (draw, ...) of each free variable. It returns the result, and the
        quantities (draw, quantity) by which the chains are judged.
    inference : str
        ``"pymc"`` chooses PyMC's own sampler, and anything else nutpie.
    """
    chains = chain_count(draws)
    thinning = 1
    for runs in (1, 2):
        seed = int(rng.integers(1, 2**31))
        settings = chains, draws // chains * thinning, tuning, seed, acceptance
        with quietly():
            if inference == "pymc":
                free = [variable.name for variable in model.free_RVs]
                posterior, stats = run_pymc(model, free, *settings)
            else:
                posterior, stats = run_compiled(compiled(model), *settings)
        result, watched = read(
            {name: x[:, ::thinning].reshape(draws, *x.shape[2:]) for name, x in posterior.items()}
        )
        divergences = int(stats["diverging"].sum())
        problem = chain_problem(watched.reshape(chains, draws // chains, -1), divergences)
        if runs == 2 or not (divergences or problem) or draws < _FEWEST_FOR_SECOND_RUN:
            break
        # Small steps through a curved posterior mix slowly, and need the longer run too.
        if problem or acceptance > 0.9:
            thinning = _THINNING
        if divergences:
            acceptance = _CAREFUL_ACCEPTANCE
    return Chains(
        result,
        Verdict("nuts", problem, divergences=divergences),
        _thinned(stats, thinning),
        {"sampler": "pymc" if inference == "pymc" else "nutpie", "runs": runs},
    )

"""The posterior of a few parameters: corrected Laplace, or NUTS on the same NumPy function."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.inference._draws import Verdict, chain_count
from bayesgrad.inference._importance import COMPONENTS, Mixture, sample_density
from bayesgrad.inference._nuts import chain_problem
from bayesgrad.inference._stack import quietly, run_compiled
from bayesgrad.inference._weights import normalise
from bayesgrad.inference.parametric._model import Parametric, distinct, posterior_peaks

_TUNING_STEPS = 600


def _laplace(model: Parametric) -> Mixture:
    """Return a component at each mode, with the inverse information as its scale."""
    modes = distinct(posterior_peaks(model), 15.0)[:COMPONENTS]
    values, axes = np.linalg.eigh(model.expand(modes, 1.0)[1])
    values = np.maximum(values, 1.0)
    mass = normalise(model.log_density(modes) - np.log(values).sum(axis=1) / 2)
    return Mixture(0.9 * mass + 0.1 / len(modes), modes, axes / np.sqrt(values)[:, None])


def _nuts(
    model: Parametric, laplace: Mixture, draws: int, rng: np.random.Generator
) -> tuple[Floats, Verdict, dict[str, np.ndarray]]:
    """Sample in the coordinates that the best mode's Laplace approximation makes white."""
    centre, root = laplace.centre[0], laplace.root[0]
    size, chains = centre.size, chain_count(draws)
    steps = 1e-4 * np.concatenate([np.zeros((1, size)), root.T, -root.T])

    def log_density(white: Floats) -> tuple[float, Floats]:
        found = model.log_density(centre + root @ white + steps)
        if not np.isfinite(found).all():
            return -np.inf, np.zeros(size)
        return found[0], (found[1 : size + 1] - found[size + 1 :]) / 2e-4

    with quietly():
        from nutpie.compiled_pyfunc import from_pyfunc

        compiled = from_pyfunc(
            size,
            lambda: log_density,
            lambda *_: lambda white: {"u": centre + root @ white},
            [np.dtype(float)],
            [(size,)],
            ["u"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-0.3, 0.3, size),
        )
        seed = int(rng.integers(1, 2**31))
        # Chains that call back into Python would only wait for each other.
        posterior, stats = run_compiled(
            compiled, chains, draws // chains, _TUNING_STEPS, seed, 0.95, parallel=False
        )
    u, divergences = posterior["u"], int(stats["diverging"].sum())
    verdict = Verdict("nuts", chain_problem(model.eta(u), divergences), divergences=divergences)
    return u.reshape(draws, size), verdict, {name: x.ravel() for name, x in stats.items()}


def sample(
    model: Parametric, draws: int, inference: str, rng: np.random.Generator
) -> tuple[Floats, Verdict, dict[str, np.ndarray]]:
    """Return draws of u, the verdict on them, and any statistics of NUTS."""
    laplace, fallback = _laplace(model), ""
    if inference != "nuts":
        u, verdict = sample_density(model.log_density, laplace, draws, rng)
        if inference == "laplace" or not (fallback := verdict.problem):
            return u.clip(-model.reach, model.reach), verdict, {}
    u, verdict, stats = _nuts(model, laplace, draws, rng)
    return u.clip(-model.reach, model.reach), replace(verdict, fallback=fallback), stats

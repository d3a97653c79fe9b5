"""Sample a smooth-curve model by NUTS, and judge the chains."""

from __future__ import annotations

import numpy as np

from bayesgrad._errors import listing
from bayesgrad._typing import Floats
from bayesgrad.inference._draws import CurveDraws, Verdict, chain_count, convergence
from bayesgrad.inference._stack import quietly, run_nutpie
from bayesgrad.inference.gaussian._curve import CurveModel
from bayesgrad.inference.gaussian._nodes import Population

FEWEST_FOR_SECOND_RUN = 1000
_TUNING_STEPS = 500
_MAX_R_HAT = 1.01
_MIN_ESS = 400
_MIN_TAIL_ESS = 100
_MAX_DIVERGENT_SHARE = 0.001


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


def thinned(stats: dict[str, np.ndarray], thin: int) -> dict[str, np.ndarray]:
    """Return every ``thin``-th statistic, with the chains end to end and no divergence lost."""
    kept = {name: stat[:, ::thin].ravel() for name, stat in stats.items()}
    return kept | {"diverging": stats["diverging"].reshape(-1, thin).max(axis=1)}


def sample(
    model: CurveModel, population: Population, draws: int, rng: np.random.Generator
) -> CurveDraws:
    """Return posterior draws. The population's best node only guides the whitening."""
    curve, outlying = (
        population.gather(path)[population.best] for path in ("laplace.eta", "outlying")
    )
    chains, seed = chain_count(draws), int(rng.integers(1, 2**31))
    with quietly():
        from bayesgrad.inference.gaussian._pymc_curve import build

        built = build(model, curve, outlying)
        posterior, stats = run_nutpie(built, chains, draws // chains, _TUNING_STEPS, seed)
    eta, divergences = posterior["eta"], int(stats["diverging"].sum())
    scales = {name: np.full(draws, value) for name, value in model.fixed.items()}
    scales |= {name: posterior[name].ravel() for name in model.learned}
    return CurveDraws(
        eta=eta.reshape(draws, -1),
        scales=scales,
        verdict=Verdict("nuts", chain_problem(eta, divergences), divergences=divergences),
        sample_stats={name: values.ravel() for name, values in stats.items()},
    )

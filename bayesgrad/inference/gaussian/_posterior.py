"""Choose the sampler for a smooth-curve model, and derive what each draw says of the data."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference import _nuts
from bayesgrad.inference._contamination import mixture
from bayesgrad.inference._draws import CurveDraws
from bayesgrad.inference._likelihoods import DISPERSION
from bayesgrad.inference.gaussian import _importance
from bayesgrad.inference.gaussian._curve import CurveModel
from bayesgrad.inference.gaussian._grouped import GroupedModel

Inference = Literal["auto", "laplace", "nuts"]


def sample(model: CurveModel, draws: int, inference: str, rng: np.random.Generator) -> CurveDraws:
    """Return draws by the given method; ``"auto"`` is Laplace, then NUTS if its check fails."""
    population = _importance.find_nodes(model, draws, rng)
    if inference == "nuts":
        return _nuts.sample(model, population, draws, rng)
    quick = _importance.sample(model, population, draws, rng)
    if inference == "laplace" or not quick.verdict.problem:
        return quick
    slow = _nuts.sample(model, population, draws, rng)
    return replace(slow, verdict=replace(slow.verdict, fallback=quick.verdict.problem))


def pointwise(
    model: CurveModel, draws: CurveDraws, rng: np.random.Generator
) -> tuple[Floats, Ints, Floats | None]:
    """Return each draw's log likelihood and replicated deaths, and the outlier probabilities.

    Replicates leave out the outlying component, which has no mean.
    """
    counts = model.counts
    eta = model.pooled(draws.eta) if isinstance(model, GroupedModel) else draws.eta
    if model.outlier_share is None:
        return counts.log_density(eta), counts.simulate(eta, None, rng), None
    shape = model.shape(draws.scales[DISPERSION])
    ordinary = counts.overdispersed_log_density(eta, shape)
    log_likelihood, outlier = mixture(counts, ordinary, eta, model.outlier_share)
    return log_likelihood, counts.simulate(eta, shape, rng), outlier.mean(axis=0)

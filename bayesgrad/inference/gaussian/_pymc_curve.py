"""The smooth-curve model in PyMC, whitened so that NUTS sees a near-standard normal.

The curve is (f, β) = m(θ) + L(θ)'⁻¹ z, where L L' is the prior's precision at the scales θ plus
fixed data weights. That is a change of variables, so the weights affect speed but not the answer.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from bayesgrad._typing import Bools, Floats
from bayesgrad.inference._likelihoods import (
    DISPERSION,
    STIRLING_FROM,
    Binomial,
    stirling_log_rising,
)
from bayesgrad.inference.gaussian._curve import CurveModel
from bayesgrad.inference.gaussian._grouped import GroupedModel
from bayesgrad.priors import Exponential

Tensor = Any


def _log_rising(start: Tensor, count: Tensor) -> Tensor:
    small = pt.minimum(start, STIRLING_FROM)
    large = stirling_log_rising(pt.maximum(start, STIRLING_FROM), count, pt)
    return pt.switch(start < STIRLING_FROM, pt.gammaln(small + count) - pt.gammaln(small), large)


def _log_likelihood(model: CurveModel, curve: Tensor, scales: dict[str, Tensor]) -> Tensor:
    counts = model.counts
    used = np.flatnonzero(counts.exposure)
    d, n, eta = counts.deaths[used], counts.exposure[used], curve[used]
    binomial = isinstance(counts, Binomial)
    if model.outlier_share is None:
        return (d * eta - n * (pt.softplus(eta) if binomial else pt.exp(eta))).sum()

    shape = (model.shape(scales[DISPERSION]) * np.ones(counts.deaths.size))[used]
    ordinary = _log_rising(shape, d) - gammaln(d + 1)
    if binomial:
        second = shape * pt.exp(-eta)
        ordinary += _log_rising(second, shape) - _log_rising(second + (n - d), shape + d)
        ordinary += _log_rising(n - d + 1, d)
    else:
        log_ratio = eta + np.log(n) - pt.log(shape)
        ordinary += d * log_ratio - (shape + d) * pt.softplus(log_ratio)
    c, u, v = (term[used] for term in counts.outlying_terms)
    rate = pt.exp(eta)
    outlying = eta + np.log(c) - pt.log(d + u * rate) - pt.log(d + 1 + v * rate)
    share = np.maximum(model.outlier_share[used], 1e-300)
    ordinary += np.log1p(-share)
    return (ordinary + pt.softplus(outlying + np.log(share) - ordinary)).sum()


def _scales(model: CurveModel) -> dict[str, Tensor]:
    scales: dict[str, Tensor] = {
        name: pt.as_tensor(np.float64(v)) for name, v in model.fixed.items()
    }
    for name, prior in model.learned.items():
        if isinstance(prior, Exponential):
            scale = pm.Exponential(f"{name}_raw", lam=1 / prior.mean)
        else:
            scale = pm.LogNormal(f"{name}_raw", np.log(prior.median), prior.log_sd)
        scales[name] = pm.Deterministic(name, pt.sqrt(scale**2 + model.floor(name) ** 2))
    return scales


def build(model: CurveModel, curve: Floats, outlying: Bools) -> pm.Model:
    """Return the model, whitened around a likely ``curve`` and set of outliers."""
    prior, ages = model.prior, model.prior.offset.size
    shapes = len(prior.shapes)
    design = np.hstack([np.eye(ages), prior.shapes.T])
    difference = np.diff(np.eye(ages, ages + shapes), prior.order, axis=0)
    direct = np.concatenate([prior.anchor_precision, np.ones(shapes)])
    direct_mean = np.concatenate([prior.anchor_mean, np.zeros(shapes)])
    gradient, weight = (part * ~outlying for part in model.counts.expand(curve))
    seen, offset = design, prior.offset
    if isinstance(model, GroupedModel):
        seen, offset = model.slope @ design, model.linear(prior.offset)
    force = weight * (curve - offset) + gradient

    with pm.Model() as built:
        scales = _scales(model)
        smoothing = 1 / sum(scales[name] ** 2 * part for name, part in model.profiles.items())
        trust: Tensor = pt.ones(curve.size)
        if DISPERSION in scales:
            trust = 1 / (1 + weight / model.shape(scales[DISPERSION]))
        precision = (smoothing * difference.T) @ difference + np.diag(direct)
        root = pt.linalg.cholesky(precision + (trust * weight * seen.T) @ seen)
        pull = (trust * force) @ seen + direct * direct_mean
        white = pm.Flat("white", shape=ages + shapes)
        centre = pt.linalg.solve_triangular(root, pull, lower=True)
        state = pt.linalg.solve_triangular(root.T, centre + white, lower=False)

        eta = pm.Deterministic("eta", prior.offset + pt.dot(design, state))
        energy = smoothing * pt.dot(difference, state) ** 2 - pt.log(smoothing)
        pm.Potential("prior", -(energy.sum() + (direct * (state - direct_mean) ** 2).sum()) / 2)
        pm.Potential("jacobian", -pt.log(pt.diagonal(root)).sum())
        if isinstance(model, GroupedModel):
            eta = model.pooled(eta, pt)
        pm.Potential("likelihood", _log_likelihood(model, eta, scales))
    return built

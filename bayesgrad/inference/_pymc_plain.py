"""A latent model written plainly in PyMC, non-centred, for users to read and to extend."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesgrad.inference._latent import Latent, Scale
from bayesgrad.inference._likelihoods import DISPERSION, Binomial

Tensor = Any
_MOST_SHAPE = 1e7
"""Past this the beta functions lose digits, and the scatter is under 0.04%."""


def _scale(name: str, prior: Scale) -> Tensor:
    if prior.mean:
        return pm.Exponential(name, 1 / prior.mean)
    if not prior.log_sd:
        return pt.as_tensor(np.float64(prior.median / (1 + prior.bounded * prior.median)))
    family = pm.LogitNormal if prior.bounded else pm.LogNormal
    return family(name, mu=np.log(prior.median), sigma=prior.log_sd)


def _coefficients(latent: Latent, scales: dict[str, Tensor]) -> Tensor:
    fixed, member, _ = latent.layout
    sd = fixed + pt.stack([*scales.values(), 0.0])[member]
    x = sd * pm.Normal("standardised", shape=member.size)
    if not latent.correlation:
        return x
    r, index = scales[latent.correlation], np.arange(latent.own_size)
    root = r ** np.maximum(index[:, None] - index, 0) * np.tri(index.size)
    root *= pt.sqrt(1 - r**2 * (index > 0))
    return pt.concatenate([root @ x[: index.size], x[index.size :]])


def _log_beta(a: Tensor, b: Tensor) -> Tensor:
    return pt.gammaln(a) + pt.gammaln(b) - pt.gammaln(a + b)


def _log_chance(d: Tensor, n: Tensor, eta: Tensor, shape: Tensor = None) -> Tensor:
    ways = -pt.log1p(n) - _log_beta(d + 1, n - d + 1)
    if shape is None:
        return ways + d * eta - n * pt.softplus(eta)
    second = shape * pt.exp(-eta)
    return ways + _log_beta(shape + d, second + n - d) - _log_beta(shape, second)


def _simulate(n: Any, eta: Any, shape: Any = None, *, rng: Any, size: Any) -> Any:
    eta = eta if size is None else np.broadcast_to(eta, size)
    return Binomial(0 * n, n).simulate(eta, shape, rng).astype(float)


def build(
    latent: Latent, coords: dict[Hashable, Any], shared_only: bool, extra: Any = None
) -> pm.Model:
    """Return the model over ``coords``. With ``shared_only``, ``q`` leaves out the own terms."""
    dims, sizes, own = tuple(coords), [len(labels) for labels in coords.values()], latent.own_size
    with pm.Model(coords=coords) as model:
        scales = {name: _scale(name, prior) for name, prior in latent.scales.items()}
        x = _coefficients(latent, scales)
        shapes = latent.shared.reshape(latent.deaths.size, -1)
        shared = latent.offset.ravel() + pt.dot(shapes, x[own:])
        eta = shared + pt.dot(x[:own].reshape((len(latent.deaths), -1)), latent.own.T).ravel()
        if latent.sums is not None:
            mu = pt.dot(latent.sums, pt.exp(eta))
            eta = mu + pt.log1mexp(-mu)
        if extra is not None:
            added = (pt.zeros(sizes) + extra(coords["age"])).ravel()
            shared, eta = shared + added, eta + added
        pm.Deterministic("q", pt.sigmoid(shared if shared_only else eta).reshape(sizes), dims=dims)
        # PyMC's own binomial would round the counts, which need not be whole.
        pm.CustomDist(
            "deaths",
            latent.exposure.reshape(sizes),
            eta.reshape(sizes),
            *[pt.minimum(scales[DISPERSION] ** -2, _MOST_SHAPE)] if latent.overdispersed else [],
            logp=_log_chance,
            random=_simulate,
            observed=latent.deaths.reshape(sizes),
            dims=dims,
        )
    return model

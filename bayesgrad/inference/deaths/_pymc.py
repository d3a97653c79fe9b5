"""The distribution of deaths in PyTensor. PyMC's own would round fractional counts."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesgrad.inference._maths import Values, fixed
from bayesgrad.inference.deaths._families import Binomial, stirling_log_rising

if TYPE_CHECKING:
    from bayesgrad.inference.deaths._model import Deaths

_SHIFT = 3


def _log_rising(start: Values, count: Values) -> Values:
    """Return log Γ(start + count) - log Γ(start), with no loss of digits when start is huge.

    The first few factors are taken out, so that Stirling's series holds for any start.
    """
    end = start + count
    ratio = start / end
    for step in range(1, _SHIFT):
        ratio *= (start + step) / (end + step)
    return stirling_log_rising(start + _SHIFT, count, pt) + pt.log(ratio)


def log_likelihood(model: Deaths, like: Values, layout: tuple[int, ...]) -> Callable[..., Values]:
    """Return each cell's log likelihood, as a function of deaths, pooled curve and any shape.

    The cells are laid out as ``layout``. Terms that depend on the counts alone are worked out
    once, from the observed deaths.
    """
    counts = model.counts
    binomial = isinstance(counts, Binomial)

    def known(numbers: Any) -> Values:
        return fixed(np.reshape(numbers, layout), like)

    exposure = known(counts.exposure)
    constant = known(counts.constant)
    ones = known(np.ones(layout))
    if model.outlier_share is not None:
        c, u, v = map(known, counts.outlying_terms)
        share = known(np.maximum(model.outlier_share, 1e-300))

    def density(deaths: Values, curve: Values, shape: Values = None) -> Values:
        rate = pt.exp(curve)
        if shape is None:
            return constant + deaths * curve - exposure * (pt.softplus(curve) if binomial else rate)
        # With a copy for each cell, the gradient is summed once and the rest is one fused loop.
        shape = shape * ones
        ordinary = constant + _log_rising(shape, deaths)
        if binomial:
            ordinary += _log_rising(shape / rate, shape)
            ordinary -= _log_rising(shape / rate + (exposure - deaths), shape + deaths)
        else:
            ordinary += deaths * (curve - pt.log(shape))
            ordinary -= (shape + deaths) * pt.log1p(exposure * rate / shape)
        if model.outlier_share is None:
            return ordinary
        ordinary += pt.log1p(-share)
        outlying = pt.log(share * c * rate / ((deaths + u * rate) * (deaths + 1 + v * rate)))
        return ordinary + pt.softplus(outlying - ordinary)

    return density


def laid_out(values: Values, dims: tuple[Hashable, ...]) -> Values:
    """Return values over (table, age), or over age, with an axis for each of the model's dims."""
    if values.ndim == len(dims):
        return values
    if len(dims) == 1:
        return values.ravel()
    return values.reshape(fixed(_lengths(dims), values), ndim=len(dims))


def _lengths(dims: tuple[Hashable, ...]) -> tuple[int, ...]:
    return tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)


def observed(model: Deaths, curve: Values, shape: Values, dims: tuple[Hashable, ...]) -> Values:
    """Add the variable ``deaths`` to the open PyMC model."""
    layout = _lengths(dims)
    counts = type(model.counts)(np.zeros(layout), model.counts.exposure.reshape(layout))
    parameters = [laid_out(curve, dims)]
    if shape is not None:
        parameters.append(shape.squeeze() if all(shape.broadcastable) else laid_out(shape, dims))

    def random(curve: Any, shape: Any = None, *, rng: Any, size: Any) -> Any:
        curves = curve if size is None else np.broadcast_to(curve, size)
        return counts.simulate(curves, shape, rng).astype(float)

    deaths = fixed(model.counts.deaths.reshape(layout), curve)
    logp = log_likelihood(model, curve, layout)
    return pm.CustomDist(
        "deaths", *parameters, logp=logp, random=random, observed=deaths, dims=dims
    )

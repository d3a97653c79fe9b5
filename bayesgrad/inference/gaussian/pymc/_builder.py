"""The one builder of a PyMC model from terms. ``fit`` samples this very model.

The coefficients are drawn in the coordinates of ``_whitening``. Their variable has its true prior
in those coordinates, so that PyMC's prior predictive draws are right too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._maths import Values, fixed
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.deaths._pymc import laid_out
from bayesgrad.inference.gaussian._additive import Additive, batched
from bayesgrad.inference.gaussian._part import Part, contrasts
from bayesgrad.inference.gaussian.pymc._whitening import Stage, Whitening

WHITE, SCALES = "_white", "_scales"


def _as_inputs(numbers: Any, like: Values) -> Any:
    """Return a whitening, or any piece of it, with its numbers as inputs of the graph."""
    if isinstance(numbers, Whitening | Stage | Part):
        pieces = {x.name: _as_inputs(getattr(numbers, x.name), like) for x in fields(numbers)}
        return replace(numbers, **pieces)
    if isinstance(numbers, dict):
        return {key: _as_inputs(piece, like) for key, piece in numbers.items()}
    if isinstance(numbers, list | tuple):
        return [_as_inputs(piece, like) for piece in numbers]
    known = isinstance(numbers, np.ndarray | float | int) and not isinstance(numbers, bool)
    return fixed(numbers, like) if known else numbers


def _prior_draw(model: Additive, whitening: Whitening, scales: Floats, rng: Any) -> Floats:
    """Return a draw from the prior in white coordinates, which are linear in the coefficients."""
    size = int(whitening.sizes.sum())
    named = dict(zip(model.learned, scales, strict=False)) | model.given
    points = np.eye(size + 1, size)
    each = whitening.colour(points, batched({k: np.full(size + 1, x) for k, x in named.items()}))[0]
    images = np.hstack([values.reshape(size + 1, -1) for values in each])
    once = batched({name: [value] for name, value in named.items()})
    wanted = np.concatenate([part.draw(once, 1, rng).ravel() for part in model.parts])
    return np.linalg.solve((images[:-1] - images[-1]).T, wanted - images[-1])


def _white(model: Additive, whitening: Whitening, scales: dict[str, Values], idle: int) -> Any:
    """Add the white variable, and return it with the whitening as the graph holds it."""
    size = int(whitening.sizes.sum())
    origin = pt.zeros((size + idle,))
    held = _as_inputs(replace(whitening, sizes=np.append(whitening.sizes, idle)), origin)
    is_idle = fixed(1.0 * (np.arange(size + idle) >= size), origin)

    def logp(white: Values, _: Values, *learned: Values) -> Values:
        values = dict(zip(model.learned, learned, strict=True)) | model.given
        coefficients, density = held.colour(white, values)
        twice = -(is_idle * white**2).sum()
        for part, x in zip(held.parts, coefficients, strict=True):
            twice += pt.sum(part.log_determinant(values))
            for penalty in part.penalties(values):
                twice -= (penalty.weight * penalty.profile * contrasts(x, penalty) ** 2).sum()
        return density + twice / 2

    def random(_: Any, *learned: Any, rng: Any, size: Any) -> Floats:
        batch = np.broadcast_shapes(size or (), *map(np.shape, learned))
        columns = [np.broadcast_to(values, batch).ravel() for values in (*learned, 0.0)]
        drawn = np.array([_prior_draw(model, whitening, x, rng) for x in np.transpose(columns)])
        return np.hstack([drawn, rng.standard_normal((len(drawn), idle))]).reshape(*batch, -1)

    learned = [scales[name] for name in model.learned]
    signature = ",".join(["(n)", *["()"] * len(learned)]) + "->(n)"
    return pm.CustomDist(
        WHITE, origin, *learned, logp=logp, random=random, signature=signature
    ), held


def _broadcast(added: Values, block: Block) -> Values:
    """Return a user's term, over the block's dimensions or the last of them, as (table, age)."""
    return pt.broadcast_to(added, (*block.shape, block.age.size)).reshape(block.deaths.shape)


def build(
    model: Additive,
    whitening: Whitening,
    extra: Callable[[Ints], Values] | None = None,
    idle: int = 0,
) -> pm.Model:
    """Return the model, with a variable for each scale and each term, ``q`` and ``deaths``.

    ``idle`` standard normals lengthen the white variable, so that other data can fill it.
    """
    block = model.block
    dims = (*block.joined, "age")
    coords = block.coords | {"age": block.age}
    for part in model.parts:
        coords |= part.dims
    with pm.Model(coords=coords) as built:
        scales: dict[str, Values] = dict(model.given)
        if model.learned:
            scales = model.scales(pm.Normal(SCALES, shape=len(model.learned)))
        scales |= {name: pm.Deterministic(name, scales[name]) for name in model.learned}
        white, held = _white(model, whitening, scales, idle)

        total = fixed(model.offset, white)
        noise = []
        coefficients = held.colour(white, scales)[0]
        for part, in_graph, values in zip(model.parts, held.parts, coefficients, strict=True):
            shape = tuple(len(labels) for labels in part.dims.values())
            named = (values + part.term.mean(block)).reshape(shape, ndim=len(shape))
            pm.Deterministic(part.term.name, named, dims=tuple(part.dims))
            if part.term.in_q:
                total += in_graph.curve(values)
            else:
                noise.append(in_graph.curve(values))
        curve = model.curve(sum(noise, total))
        q = model.q(total)
        if extra is not None:
            added = _broadcast(extra(block.age), block)
            curve, q = curve + added, model.observed.q_of_curve(model.curve(total) + added)
        pm.Deterministic("q", laid_out(q, dims), dims=dims)
        dispersion = pt.as_tensor(scales[DISPERSION]) if DISPERSION in scales else None
        model.observed.in_pymc(curve, dispersion, dims)
    return built

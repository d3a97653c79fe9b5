"""The one builder of a PyMC model from terms. ``fit`` samples this very model.

The coefficients are drawn in the coordinates of ``_whitening``. Their variable has its true prior
in those coordinates, so that PyMC's prior predictive draws are right too. The time to compile
grows with the graph, so the density is a few products of rows and matrices, whatever the terms.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._maths import Values, fixed
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.deaths._pymc import laid_out
from bayesgrad.inference.gaussian._additive import Additive, batched
from bayesgrad.inference.gaussian._term import Scales
from bayesgrad.inference.gaussian.laplace._latent import Latent
from bayesgrad.inference.gaussian.pymc._whitening import Whitening, times, weights_of

WHITE, SCALES = "_white", "_scales"
_MOST_IN_ONE_PRODUCT = 60_000


def _input(matrix: Any, is_row: bool = False) -> Any:
    """Return a matrix as an input of the graph, in the form that ``times`` takes."""
    like = pt.zeros(())
    if not sparse.issparse(matrix):
        return None if matrix is None else fixed(matrix, like, (1, None) if is_row else None)
    columns = sparse.csc_array(matrix)
    counts = np.diff(columns.indptr)
    filled = np.arange(counts.max()) < counts[:, None]
    places, values = np.zeros(filled.shape, np.int64), np.zeros(filled.shape)
    places[filled], values[filled] = columns.indices, columns.data
    return fixed(places, like), fixed(values, like)


def coefficients_of(
    model: Additive, whitening: Whitening, white: Floats, scales: Scales
) -> list[Floats]:
    """Return each part's coefficients, given draws of the white variable and of the scales."""
    columns = {name: np.reshape(values, (-1, 1)) for name, values in scales.items()}
    u = whitening.colour(white, weights_of(model, columns, white), columns.get(DISPERSION))[0]
    return Latent(model).split(u @ whitening.basis)


def _prior_draw(model: Additive, whitening: Whitening, scales: Scales, rng: Any) -> Floats:
    """Return a draw from the prior in white coordinates, which are linear in the coefficients."""
    size = whitening.mode.size
    each = coefficients_of(model, whitening, np.eye(size + 1, size), scales)
    images = np.hstack([values.reshape(size + 1, -1) for values in each])
    once = batched({name: [value] for name, value in scales.items()})
    wanted = np.concatenate([part.draw(once, 1, rng).ravel() for part in model.parts])
    return np.linalg.solve((images[:-1] - images[-1]).T, wanted - images[-1])


def _white(model: Additive, whitening: Whitening, scales: Scales) -> Values:
    """Add the white variable to the open model, and return u."""
    rows = ("mode", "weight", "chance", "scatter", "pull")
    held = Whitening(**{k: _input(x, k in rows) for k, x in vars(whitening).items()})
    origin = _input(np.zeros(whitening.mode.size))
    parts = [part.beside(origin) for part in model.parts]

    def colour(white: Values, scales: Scales) -> tuple[Values, ...]:
        weights = weights_of(model, scales, white)
        return *held.colour(white[None], weights, scales.get(DISPERSION)), weights

    def named(learned: Any) -> Scales:
        return dict(zip(model.learned, learned, strict=False)) | model.given

    def logp(white: Values, _: Values, *learned: Values) -> Values:
        u, prior, precision, weights = colour(white, named(learned))
        if held.differences is None:
            return (pt.log(prior / precision) - prior * u**2).sum() / 2
        energy = (weights @ held.difference_weights) * times(u, held.differences) ** 2
        volume = sum(pt.sum(part.log_determinant(named(learned))) for part in parts)
        return (volume - energy.sum() - pt.log(precision).sum()) / 2

    def random(_: Any, *learned: Any, rng: Any, size: Any) -> Floats:
        batch = np.broadcast_shapes(size or (), *map(np.shape, learned))
        draws = np.transpose([np.broadcast_to(x, batch).ravel() for x in (*learned, 0.0)])
        return np.reshape(
            [_prior_draw(model, whitening, named(x), rng) for x in draws], (*batch, -1)
        )

    learned = [scales[name] for name in model.learned]
    signature = ",".join(["(n)", *["()"] * len(learned)]) + "->(n)"
    white = pm.CustomDist(WHITE, origin, *learned, logp=logp, random=random, signature=signature)
    return colour(white, scales)[0]


def _total(model: Additive, basis: Any, u: Values) -> Values:
    """Return the sum of the terms, (table, age), in as few products as are quick."""
    design, offset = Latent(model, of_sum=True).design, fixed(model.offset, u)
    own = [part.design for part in Latent(model).own_parts]
    alike = all(shapes is not None and shapes.ndim == 2 for shapes in own)
    if not (own and alike) or design.size * model.offset.size <= _MOST_IN_ONE_PRODUCT:
        return offset + times(u, _input(basis @ design.matrix())).reshape(offset.shape)
    each = times(u, _input(basis[:, : design.own_size])).reshape((offset.shape[0], -1))
    shared = times(u, _input(basis[:, design.own_size :])) @ fixed(design.shared, u)
    return offset + each @ fixed(np.hstack(own).T, u) + shared.reshape(offset.shape)


def build(
    model: Additive, whitening: Whitening, extra: Callable[[Ints], Values] | None = None
) -> pm.Model:
    """Return the model, with a variable for each scale and each term, ``q`` and ``deaths``."""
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
        u = _white(model, whitening, scales)

        with_noise = total = _total(model, whitening.basis, u)
        coefficients = times(u, _input(whitening.basis))[0]
        for part, at in zip(model.parts, Latent(model).positions, strict=True):
            shape = tuple(len(labels) for labels in part.dims.values())
            values = (coefficients[at] + part.term.mean(block)).reshape(shape, ndim=len(shape))
            pm.Deterministic(part.term.name, values, dims=tuple(part.dims))
            if not part.term.in_q:
                total = total - part.curve(coefficients[at])
        curve, q = model.curve(with_noise), model.q(total)
        if extra is not None:
            added = pt.broadcast_to(extra(block.age), (*block.shape, block.age.size))
            added = added.reshape(block.deaths.shape)
            curve, q = curve + added, model.observed.q_of_curve(model.curve(total) + added)
        pm.Deterministic("q", laid_out(q, dims), dims=dims)
        dispersion = pt.as_tensor(scales[DISPERSION]) if DISPERSION in scales else None
        model.observed.in_pymc(curve, dispersion, dims)
    return built

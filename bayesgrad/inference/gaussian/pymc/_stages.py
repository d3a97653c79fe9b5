"""Work out the stages of a ``Whitening`` from the data's weights at the mode."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.gaussian._part import Part, contrasts
from bayesgrad.inference.gaussian.laplace._latent import Latent
from bayesgrad.inference.gaussian.pymc._whitening import Stage, Whitening

_MOST_IN_ONE_BASIS = 500
"""With more coefficients of their own than this, the tables are whitened one at a time."""


@dataclass(frozen=True)
class _Quadratic:
    """The log posterior to second order. Every array has a first axis for tables, or of 1.

    Attributes
    ----------
    weight, scatter, prior : array (table, coefficient, coefficient)
        The data's precision, the part of it that dispersion blurs, and the prior's precision.
    pull : array (table, coefficient, 1)
    columns : dict
        By a part's position in the model, the positions of its coefficients.
    """

    weight: Floats
    scatter: Floats
    prior: Floats
    pull: Floats
    columns: dict[int, Ints]

    def of(self, positions: list[int]) -> Ints:
        """Return the positions of the coefficients of several parts."""
        return np.concatenate([np.zeros(0, int), *(self.columns[at] for at in positions)])


def _penalty_rows(
    part: Part, scales: dict[str, float], basis: Floats
) -> tuple[Floats, Floats, Ints]:
    """Return the differences (..., direction, difference) of a basis (..., coefficient, direction).

    With them come the weights, and the position of each difference's weight.
    """
    units = basis.swapaxes(-1, -2).reshape(*basis.shape[:-2], basis.shape[-1], -1, part.size)
    rows, weights, positions = [], np.zeros(0), []
    for penalty in part.penalties(scales):
        each = contrasts(units, penalty) * np.sqrt(penalty.profile)
        rows.append(each.reshape(*each.shape[:-2], -1))
        own = weights.size + np.arange(np.size(penalty.weight))
        positions.append(np.broadcast_to(own, each.shape[-2:]).ravel())
        weights = np.append(weights, penalty.weight)
    return np.concatenate(rows, axis=-1), weights, np.concatenate(positions)


def _stages(
    quadratic: _Quadratic,
    order: list[list[int]],
    parts: list[Part],
    scales: dict[str, float],
    earlier: list[Stage],
) -> list[Stage]:
    """Return a stage for each group of parts in ``order``, after the ``earlier`` ones."""
    weight, prior = quadratic.weight, quadratic.prior
    by_table, stages = len(weight) > 1, list(earlier)

    def block(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
        return matrix[:, rows[:, None], columns]

    def kept(array: Floats) -> Floats:
        return array if by_table else array[0]

    for at, group in enumerate(order):
        here = quadratic.of(group)
        later = quadratic.of([position for other in order[at + 1 :] for position in other])
        across = block(weight, later, here)
        absorbed = np.linalg.solve(block(weight + prior, later, later), across)
        marginal = block(weight, here, here) - across.swapaxes(1, 2) @ absorbed
        inverse = np.linalg.inv(np.linalg.cholesky(marginal + block(prior, here, here)))
        # The small addition settles the basis where the data are silent.
        nudged = marginal + 1e-6 * np.eye(here.size) * prior[0, here, here].min()
        turn = np.linalg.eigh(inverse @ nudged @ inverse.swapaxes(1, 2))[1]
        basis = inverse.swapaxes(1, 2) @ turn
        # How every coefficient moves along each direction, the later ones giving way.
        moves = np.zeros((len(weight), weight.shape[1], here.size))
        moves[:, here], moves[:, later] = basis, -absorbed @ basis

        data_weight = np.maximum((basis * (marginal @ basis)).sum(axis=1), 1e-12)
        blurs = [(moves * (quadratic.scatter @ moves)).sum(axis=1)] if DISPERSION in scales else []
        for other in order[at + 1 :]:
            if parts[other[0]].learned:
                blurs.append((moves * (prior @ moves))[:, quadratic.of(other)].sum(axis=1))
        shares = [(blur / data_weight).clip(0, 1) for blur in blurs]
        chance = np.maximum(1 - sum(shares, np.zeros_like(data_weight)), 1e-6)

        response = moves.swapaxes(1, 2) @ weight
        couplings: dict[bool, list[Floats]] = {}
        for stage in stages:
            each = (response[..., quadratic.columns[k]] @ x for k, x in stage.bases.items())
            couplings.setdefault(stage.by_table, []).append(sum(each))  # type: ignore[arg-type]
        stage = Stage(
            by_table,
            bases={position: kept(moves[:, quadratic.columns[position]]) for position in group},
            weight=kept(data_weight),
            score=kept((moves * quadratic.pull).sum(axis=1)),
            couplings={k: kept(np.concatenate(x, axis=-1)) for k, x in couplings.items()},
            shares=kept(np.stack([chance, *shares], axis=-1)),
            usual=kept((basis * (block(prior, here, here) @ basis)).sum(axis=1)),
        )
        stages.append(_following_scales(stage, parts[group[0]], scales))
    return stages


def _following_scales(stage: Stage, part: Part, scales: dict[str, float]) -> Stage:
    """Return the stage of one part, with what makes its prior precision follow learned scales."""
    if not part.learned:
        return stage
    (basis,) = stage.bases.values()
    rows, weights, positions = _penalty_rows(part, scales, basis)
    stiffness = rows**2 @ np.eye(weights.size)[positions]
    stage = replace(stage, stiffness=stiffness, usual=stiffness @ weights)
    if weights.size > len(part.profiles) and not stage.by_table:
        return replace(stage, rows=rows.T, row_weights=positions)
    return stage


def whiten(latent: Latent, scales: dict[str, float], curve: Floats, outlying: Bools) -> Whitening:
    """Return the whitening about a likely ``curve``, scales and set of outliers."""
    design, parts = latent.design, latent.model.parts
    likelihood = latent.likelihood({k: np.array([x]) for k, x in scales.items()}, outlying[None])
    gradient, weight = (x[0] for x in likelihood.expand(curve[None]))
    scatter = weight * np.minimum(weight * scales.get(DISPERSION, 0.0) ** 2, 1)
    force = gradient + weight * (curve - design.offset)

    def quadratic(shapes: Floats, columns: dict[int, Ints]) -> _Quadratic:
        """Return the quadratic of shapes (table, coefficient, cell)."""
        cells = len(shapes), 1, -1
        prior = np.zeros((1, shapes.shape[1], shapes.shape[1]))
        for position, at in columns.items():
            rows, weights, positions = _penalty_rows(parts[position], scales, np.eye(at.size))
            prior[:, at[:, None], at] = (rows * weights[positions]) @ rows.T
        squares = [(shapes * x.reshape(cells)) @ shapes.swapaxes(1, 2) for x in (weight, scatter)]
        return _Quadratic(*squares, prior, shapes @ force.reshape(len(shapes), -1, 1), columns)  # type: ignore[call-arg]

    def in_order(positions: list[int]) -> list[list[int]]:
        """Return each learned part alone, and then the rest, whose priors make no funnel."""
        fixed = [at for at in positions if not parts[at].learned]
        return [[at] for at in positions if parts[at].learned] + ([fixed] if fixed else [])

    own = [at for at, part in enumerate(parts) if part in latent.own_parts]
    shared = [at for at in range(len(parts)) if at not in own]
    if design.tables == 1 or design.own_size <= _MOST_IN_ONE_BASIS or latent.model.linked:
        columns = {at: latent.positions[at].ravel() for at in own + shared}
        whole = quadratic(design.change(np.eye(design.size))[None], columns)
        stages = _stages(whole, in_order(own + shared), parts, scales, [])
    else:
        width = design.own_size // design.tables
        shapes = np.vstack([design.own_curve(np.tile(np.eye(width), design.tables)), design.shared])
        columns = {at: latent.positions[at][0] for at in own}
        columns |= {at: latent.positions[at].ravel() - design.own_size + width for at in shared}
        each = quadratic(shapes.reshape(len(shapes), design.tables, -1).swapaxes(0, 1), columns)
        stages = _stages(_without_own(each, width), in_order(shared), parts, scales, [])
        stages = _stages(each, in_order(own), parts, scales, stages)
    sizes = np.array([stage.usual.size for stage in stages])
    return Whitening(parts, stages, sizes, np.array(scales.get(DISPERSION, 1.0)))


def _without_own(each: _Quadratic, width: int) -> _Quadratic:
    """Return the tables' quadratics added up, with their own coefficients summed out."""
    own = (each.weight + each.prior)[:, :width, :width]
    gives_way = np.linalg.solve(own, each.weight[:, :width]).swapaxes(1, 2)
    weight = (each.weight - gives_way @ each.weight[:, :width]).sum(axis=0, keepdims=True)
    pull = (each.pull - gives_way @ each.pull[:, :width]).sum(axis=0, keepdims=True)
    return replace(each, weight=weight, scatter=0 * weight, pull=pull)

"""Coordinates in which the posterior is nearly standard normal, whatever the scales are.

The terms are taken in stages, each given the earlier ones and with the later ones integrated out.
In a basis that makes a stage's data weights a and prior precision s diagonal together,

    u = trust × score / P + z / √P,    P = s + trust × a.

s follows the stage's own scales. ``trust`` follows the later stages' scales and the dispersion,
which blur what the data say of this one.

That is exact with one scale, and close with many tables. With several scales and few tables it is
not, but the precision is then small enough to factorise at each step. It is all a change of
variables, so an error in it would affect a sampler's speed and not its answer.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.inference._maths import Values, is_tensor, maths_of
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.gaussian._additive import Additive
from bayesgrad.inference.gaussian._term import Scales
from bayesgrad.inference.gaussian.laplace._latent import Latent
from bayesgrad.inference.gaussian.solvers._grid import difference_matrix

_FEW_TABLES, _MOST_TO_FACTORISE = 8, 192


def times(rows: Values, matrix: Any) -> Values:
    """Return rows × matrix. Beside a tensor, a sparse matrix is its columns' places and values."""
    if not isinstance(matrix, tuple):
        return rows @ matrix
    places, values = matrix
    return (rows[0][places] * values).sum(axis=1)[None]


def weights_of(model: Additive, scales: Scales, like: Values) -> Values:
    """Return 1 and then the weight of every learned penalty, as a row for each row of ``like``."""
    maths = maths_of(like)
    weights = [x.weight for part in model.parts if part.learned for x in part.penalties(scales)]
    if not is_tensor(like):
        return np.hstack([weight * np.ones((len(like), 1)) for weight in (1.0, *weights)])
    tensors = [maths.as_tensor(x if is_tensor(x) else np.float64(x)) for x in (1.0, *weights)]
    if any(x.ndim for x in tensors):
        return maths.concatenate([maths.atleast_1d(x) for x in tensors])[None]
    return maths.stack(tensors)[None]


@dataclass(frozen=True)
class Whitening:
    """The change of variables. Vectors are rows (1, direction), and matrices multiply such rows.

    Attributes
    ----------
    basis : (direction, coefficient)
    mode, weight : rows
        u at the mode, which is also the score there since P is 1; and the data's precision a.
    coupling : (direction, direction)
        What a move in the earlier stages takes from the score.
    stiffness : (weight, direction)
        Takes the penalties' weights to s.
    chance, scatter : rows
        The parts of 1 / trust that are fixed, and that grow as dispersion².
    looseness, blur : (direction, stage) and (stage, direction), or None
        Take 1 / s to each stage's variance, and that to the rest of 1 / trust.
    differences, difference_weights : (direction, difference) and (weight, difference), or None
        The prior in full, unless s gives it exactly at all scales.
    data, pull : (direction, direction) and a row, or None
        If the precision is factorised: the data's part of it, and their pull.
    """

    basis: Any
    mode: Any
    weight: Any
    coupling: Any
    stiffness: Any
    chance: Any
    scatter: Any
    looseness: Any
    blur: Any
    differences: Any
    difference_weights: Any
    data: Any
    pull: Any

    def colour(self, white: Values, weights: Values, dispersion: Values) -> tuple[Values, ...]:
        """Return u, s and P, given rows of white coordinates and of the penalties' weights."""
        prior = weights @ self.stiffness
        if self.data is not None:
            if is_tensor(white):
                u, root = self._factorised(white[0], prior[0], weights[0])
                return u[None], prior, root**2
            each = map(self._factorised, white, prior, weights)
            u, root = map(np.array, zip(*each, strict=True))
            return u, prior, root**2
        distrust = self.chance
        if dispersion is not None:
            distrust = distrust + dispersion**2 * self.scatter
        if self.blur is not None:
            distrust = distrust + (1 / prior) @ self.looseness @ self.blur
        precision = prior + self.weight / distrust
        gain = 1 / (distrust * precision)
        move = (gain - 1) * self.mode + white / maths_of(white).sqrt(precision)
        return self.mode + move - gain * times(move, self.coupling), prior, precision

    def _factorised(self, white: Values, prior: Values, weights: Values) -> tuple[Values, Values]:
        """Return one draw's u, and the diagonal of the root of its precision."""
        maths = maths_of(white)
        algebra = linalg if maths is np else maths.linalg
        if self.differences is None:
            # PyTensor's diag is a new operation each time, which would be compiled again.
            precision = self.data + maths.eye(prior.shape[0]) * prior
        else:
            scaled = self.differences * (weights @ self.difference_weights)
            precision = self.data + scaled @ self.differences.T
        root = algebra.cholesky(precision, lower=True)
        centre = algebra.solve_triangular(root, self.pull[0], lower=True)
        return algebra.solve_triangular(root.T, centre + white, lower=False), maths.diagonal(root)


def _differences(latent: Latent, scales: Scales) -> tuple[Any, Ints]:
    """Return what the prior squares, (coefficient, difference), and where each weight is."""
    identity = sparse.eye_array(latent.design.size, format="csr")
    rows, places, next_place = [], [], 1
    for part, at in zip(latent.model.parts, latent.positions, strict=True):
        for order, weight, profile, along in part.penalties(scales):
            if part.size <= order:
                next_place += np.size(weight) * part.learned
                continue
            across, within = (
                difference_matrix(part.copies, along),
                difference_matrix(part.size, order),
            )
            shape = across.shape[0], within.shape[0]
            root = sparse.diags_array(np.broadcast_to(np.sqrt(profile), shape).ravel())
            rows.append(root @ sparse.kron(across, within) @ identity[at.ravel()])
            own = next_place + np.arange(np.size(weight)) if part.learned else 0
            places.append(np.broadcast_to(own, shape).ravel())
            next_place += np.size(weight) * part.learned
    matrix = sparse.vstack(rows).tocsr()
    used = np.flatnonzero(abs(matrix).sum(axis=1))
    return matrix[used].T, np.concatenate(places)[used]


def _stages(latent: Latent, by_table: bool) -> list[tuple[Ints, bool]]:
    """Return each stage's coefficients (basis, coefficient), and whether its scales are learned.

    The fixed priors, which make no funnel, come last. If ``by_table``, each table's own terms
    follow the shared ones, in a basis of its own, which keeps the matrices sparse.
    """
    pairs = list(zip(latent.model.parts, latent.positions, strict=True))
    own = [(x, at if by_table else at.reshape(1, -1)) for x, at in pairs if x in latent.own_parts]
    shared = [(x, at.reshape(1, -1)) for x, at in pairs if x not in latent.own_parts]
    stages = []
    for group in [shared, own] if by_table else [own + shared]:
        stages += [(at, True) for part, at in group if part.learned]
        if fixed := [at for part, at in group if not part.learned]:
            stages.append((np.hstack(fixed), False))
    return stages


def _moves(precision: Floats, prior: Any, stages: list[tuple[Ints, bool]]) -> Floats:
    """Return how the coefficients move along each direction, (direction, coefficient).

    A direction moves its own stage, and the later stages give way. Each has unit precision, and
    within a stage they make the prior diagonal too.
    """
    order = np.concatenate([at.ravel() for at, _ in reversed(stages)])
    root = linalg.cholesky(precision[np.ix_(order, order)], lower=True, overwrite_a=True)
    moves = np.zeros_like(precision)
    moves[np.ix_(order, order)] = linalg.lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
    for bases, learned in stages:
        for at in bases:
            own = prior[at][:, at].toarray()
            if learned:
                # Where the data are silent, this small change settles on smooth directions.
                own -= 1e-6 * own.diagonal().min() * np.eye(at.size)
            within = moves[np.ix_(at, at)]
            moves[at] = np.linalg.eigh(within @ own @ within.T)[1].T @ moves[at]
    return moves


def whiten(latent: Latent, scales: dict[str, float], curve: Floats, outlying: Bools) -> Whitening:
    """Return the whitening about a likely ``curve``, scales and set of outliers."""
    model, design = latent.model, latent.design
    likelihood = latent.likelihood({k: np.array([x]) for k, x in scales.items()}, outlying[None])
    gradient, cell_weight = (x[0] for x in likelihood.expand(curve[None]))
    dispersion = scales.get(DISPERSION, 1.0)
    penalties = [part.penalties(scales) for part in model.parts if part.learned]
    reshaped = any(np.size(x.weight) > 1 for each in penalties for x in each)
    # No one basis suits weights whose shape changes with the scales, or few tables' several scales.
    unsuited = reshaped or (len(penalties) > 1 and design.tables <= _FEW_TABLES)
    factorised = unsuited and design.size <= _MOST_TO_FACTORISE
    by_table = design.tables > 1 and not (model.linked or factorised)
    shapes, stages = design.matrix(), _stages(latent, by_table)

    def data_precision(weight: Floats) -> Any:
        return shapes @ sparse.diags_array(weight) @ shapes.T

    differences, places = _differences(latent, scales)
    weights = weights_of(model, scales, np.zeros(1))[0]
    data = data_precision(cell_weight)
    prior = (differences @ sparse.diags_array(weights[places]) @ differences.T).tocsr()
    stage_of = np.empty(design.size, int)
    for number, (at, _) in enumerate(stages):
        stage_of[at] = number
    dense_moves = _moves((data + prior).toarray(), prior, stages)
    same, earlier = stage_of[:, None] == stage_of, stage_of[:, None] < stage_of
    stored: Any = sparse.csr_array if by_table else np.asarray
    moves, basis = stored(dense_moves), stored(dense_moves * same)

    difference_weights = np.eye(weights.size)[:, places]
    differences = basis @ differences
    stiffness = difference_weights @ (differences * differences).T
    usual = weights @ stiffness
    weight = np.maximum(1 - usual, 1e-12)

    # Each direction's precision is partly the later stages' priors, and partly the dispersion's.
    member = np.eye(len(stages))[stage_of] * [learned for _, learned in stages]
    blur = ((moves * (moves @ prior)) * earlier) @ member / weight[:, None]
    scattered = data_precision(cell_weight * np.minimum(cell_weight * dispersion**2, 1))
    scatter = (moves * (moves @ scattered)).sum(axis=1) / weight * (DISPERSION in scales)
    blur, scatter = blur.clip(0, 1), scatter.clip(0, 1)
    chance = np.maximum(1 - blur.sum(axis=1) - scatter, 1e-6)

    # A move passes on from stage to stage, as it does at the mode.
    direct = stored(((basis @ data) @ moves.T) * earlier)
    coupling = passed_on = direct
    for _ in stages[2:]:
        passed_on = -passed_on @ direct
        coupling = coupling + passed_on
    pull = shapes @ (gradient + cell_weight * (curve - design.offset))
    mode = moves @ pull - (moves @ pull) @ coupling

    diagonal = not reshaped and all(len(each) == 1 for each in penalties)
    return Whitening(
        basis=basis,
        mode=mode[None],
        weight=weight[None],
        coupling=coupling,
        stiffness=stiffness,
        chance=chance[None],
        scatter=scatter[None] / dispersion**2,
        looseness=member * usual[:, None] / np.maximum(member.sum(axis=0), 1),
        blur=blur.T if blur.any() else None,
        differences=None if diagonal else differences,
        difference_weights=difference_weights,
        data=basis @ data @ basis.T if factorised else None,
        pull=(basis @ pull)[None],
    )

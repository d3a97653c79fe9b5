"""Coordinates in which the posterior is nearly standard normal, whatever the scales are.

The terms are taken in stages, each given the earlier ones and with the later ones integrated out.
In a basis that makes a stage's data weights a and prior precision s diagonal together,

    u = trust × score / P + z / √P,    P = s + trust × a.

s follows the stage's own scales. ``trust`` follows the later stages' scales and the dispersion,
which blur what the data say of this one. It is all a change of variables, so an error in it would
affect a sampler's speed and not its answer.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.inference._maths import Values, is_tensor, maths_of
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.gaussian._part import Part
from bayesgrad.inference.gaussian._term import Scales


@dataclass(frozen=True)
class Stage:
    """Parts that are whitened together. If ``by_table``, each array has a first axis for that.

    Attributes
    ----------
    bases : dict of arrays (coefficient, direction)
        By a part's position in the model, what each direction adds to it.
    weight, score : array (direction,)
        The data's precision a, and their pull when the earlier stages are zero.
    couplings : dict of arrays (direction, earlier direction)
        What the earlier stages take from that pull: those that are by table, and the rest.
    shares : array (direction, source)
        The parts of 1 / a that are due to chance, to the dispersion, and to each later stage.
    usual : array (direction,)
        s at the mode.
    stiffness : array (direction, weight) or None
        Times the weights of its penalties, this gives s. It is None if no scale is learned.
    rows, row_weights : arrays (difference, direction) and (difference,), or None
        Each difference, and the position of its weight. They are given if the weights change in
        shape with the scales. No basis then serves for all scales, and P is factorised in full.
    """

    by_table: bool
    bases: dict[int, Any]
    weight: Any
    score: Any
    couplings: dict[bool, Any]
    shares: Any
    usual: Any
    stiffness: Any = None
    rows: Any = None
    row_weights: Any = None


@dataclass(frozen=True)
class Whitening:
    """The model's parts, the stages in order, the size of each, and the dispersion at the mode."""

    parts: list[Part]
    stages: list[Stage]
    sizes: Any
    dispersion: Any

    def colour(self, white: Values, scales: Scales) -> tuple[list[Values], Values]:
        """Return each part's coefficients, and the log of the Jacobian of that change.

        ``white`` is a tensor (coefficient,) with scalar scales, or an array (draw, coefficient)
        with scales (draw, 1, 1). Anything past the last stage is ignored.
        """
        maths = maths_of(white)
        weights = [self._weights(stage, scales, white) for stage in self.stages]
        priors = [
            stage.usual if stage.stiffness is None else _times(stage.stiffness, weight)
            for stage, weight in zip(self.stages, weights, strict=True)
        ]
        looseness = [
            [] if stage.stiffness is None else [_mean(stage.usual / prior)]
            for stage, prior in zip(self.stages, priors, strict=True)
        ]
        scatter = [(scales[DISPERSION] / self.dispersion) ** 2] if DISPERSION in scales else []

        coefficients: dict[int, Values] = {}
        earlier: dict[bool, list[Values]] = {False: [], True: []}
        log_jacobian = 0.0
        for at, (stage, z) in enumerate(zip(self.stages, self._split(white), strict=True)):
            later = zip(self.stages[at + 1 :], looseness[at + 1 :], strict=True)
            blurs = [x for other, each in later if other.by_table == stage.by_table for x in each]
            trust = 1.0
            if blurs or scatter:
                trust = 1 / _times(stage.shares, _in_a_row([1.0, *scatter, *blurs], white))
            score = stage.score
            for by_table, coupling in stage.couplings.items():
                score = score - _times(coupling, maths.concatenate(earlier[by_table], axis=-1))
            if stage.rows is None:
                root = maths.sqrt(priors[at] + trust * stage.weight)
                u = (trust * score / root + z) / root
            else:
                u, root = _factorised(stage, weights[at], trust * stage.weight, trust * score, z)
            log_jacobian -= maths.log(root).sum()
            earlier[stage.by_table].append(u)
            for position, basis in stage.bases.items():
                coefficients[position] = self.parts[position].arranged(_times(basis, u))
        return [coefficients[position] for position in range(len(self.parts))], log_jacobian

    def _weights(self, stage: Stage, scales: Scales, like: Values) -> Values:
        if stage.stiffness is None:
            return None
        penalties = [x for position in stage.bases for x in self.parts[position].penalties(scales)]
        return _in_a_row([penalty.weight for penalty in penalties], like)

    def _split(self, white: Values) -> list[Values]:
        """Return each stage's part of a point."""
        if is_tensor(white):
            runs = maths_of(white).split(white, self.sizes, n_splits=len(self.stages) + 1)
            pairs = zip(self.stages, runs, strict=False)
            return [z.reshape(stage.usual.shape) if stage.by_table else z for stage, z in pairs]
        pairs = zip(self.stages, np.split(white, self.sizes.cumsum(), axis=1), strict=False)
        return [z.reshape(len(z), -1, stage.usual.shape[-1]) for stage, z in pairs]


def _times(matrix: Values, vector: Values) -> Values:
    """Return matrix × vector, for each table and each draw."""
    if not is_tensor(matrix):
        return vector @ matrix.T if matrix.ndim == 2 else (matrix @ vector[..., None])[..., 0]
    return matrix @ vector if matrix.ndim == 2 else (matrix * vector[..., None, :]).sum(axis=-1)


def _mean(values: Values) -> Values:
    return values.mean() if is_tensor(values) else values.mean(axis=(1, 2), keepdims=True)


def _in_a_row(values: list[Values], like: Values) -> Values:
    """Return scalars and vectors as one vector, or their draws (draw, 1, ...) as one array."""
    if not is_tensor(like):
        return np.concatenate([x * np.ones((len(like), 1, 1)) for x in values], axis=-1)
    maths = maths_of(like)
    tensors = [maths.as_tensor(x if is_tensor(x) else np.float64(x)) for x in values]
    if not any(x.ndim for x in tensors):
        return maths.stack(tensors)
    return maths.concatenate([maths.atleast_1d(x) for x in tensors])


def _factorised(
    stage: Stage, weights: Values, data_weight: Values, score: Values, z: Values
) -> tuple[Values, Values]:
    """Return u, and the diagonal of the root of its precision in full."""
    maths = maths_of(z)
    prior = (stage.rows.T * weights[..., stage.row_weights]) @ stage.rows
    if is_tensor(z):
        root = maths.linalg.cholesky(prior + maths.diag(data_weight))
        centre = maths.linalg.solve_triangular(root, score, lower=True)
        return maths.linalg.solve_triangular(root.T, centre + z, lower=False), maths.diagonal(root)
    root = np.linalg.cholesky(prior + np.eye(z.shape[-1]) * data_weight)
    inverse: Floats = np.linalg.inv(root)
    centre = np.broadcast_to(score, z.shape) @ inverse.swapaxes(1, 2)
    return (centre + z) @ inverse, root.diagonal(0, 1, 2)

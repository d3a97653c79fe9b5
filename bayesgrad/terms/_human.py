"""The learned prior on the shape of mortality, as a term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bayesgrad._errors import name_ages
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._posterior import Note
from bayesgrad.inference.gaussian._term import Penalty, Scales, Term
from bayesgrad.laws._human import human_prior, principal_shapes

_MOST_SHAPES, _LEAST_SD = 11, 0.02
_WIDER = 1.3
"""A factor on the covariance, as new tables differ more than those that it was learned from."""
_INFANCY_SD = 0.35
_CHILDHOOD = 15
_DRAWS = 200


@lru_cache(maxsize=64)
def _normal(first: int, last: int, insured_share: float) -> tuple[Floats, Floats]:
    age = np.arange(first, last + 1)
    mean, covariance = human_prior().moments(age, insured_share)
    # Infancy goes its own way, so that its many deaths do not dictate the rate at age 1.
    covariance += np.diag(age == 0) * _INFANCY_SD**2
    return mean, principal_shapes(_WIDER * covariance, _MOST_SHAPES, _LEAST_SD)


def _mean_and_shapes(block: Block) -> tuple[Floats, Floats]:
    """Return the prior as one normal. Data with many children are most likely of a nation."""
    children = block.exposure[:, block.age < _CHILDHOOD].sum() / max(block.exposure.sum(), 1e-300)
    insured_share = round(float(np.interp(children, [0.02, 0.08], [0.5, 0.05])), 2)
    return _normal(int(block.age[0]), int(block.age[-1]), insured_share)


@dataclass(frozen=True, eq=False)
class HumanShape(Term):
    """The mean of real tables, plus the main ways in which they differ, each of size N(0, 1).

    Without ``shapes`` it is the mean alone.
    """

    name: str = "human"
    shapes: bool = True

    def design(self, block: Block) -> Floats:
        """Return the shapes that matter at the block's ages."""
        return _mean_and_shapes(block)[1][:, : None if self.shapes else 0]

    def offset(self, block: Block, from_q: Callable[[Floats], Floats]) -> Floats:
        """Return the mean."""
        return from_q(-np.expm1(-np.exp(_mean_and_shapes(block)[0])))

    def penalties(self, scales: Scales, block: Block) -> list[Penalty]:
        """Return the penalty on the sizes."""
        return [Penalty(0, 1.0)] if self.shapes else []

    def describe(self) -> list[str]:
        """Return its prior."""
        if not self.shapes:
            return [f"{self.name} is the mean of national and insured tables"]
        return [f"{self.name} ~ Normal(mean and covariance of national and insured tables)"]


def contradiction(q: Floats, block: Block) -> tuple[Note, ...]:
    """Return a note if the draws (draw, table, age) of any table are unlike human mortality."""
    prior, notes = human_prior(), []
    for draws, table in zip(q.swapaxes(0, 1), block.tables, strict=True):
        exposed = np.flatnonzero(table.exposure)
        if not exposed.size:
            continue
        span = slice(exposed[0], table.age.size)
        some, age = draws[:: -(-len(q) // _DRAWS), span], table.age[span]
        if (outside := prior.outside(some, age)).size:
            how = f"at ages {outside[0]} to {outside[-1]}"
            how = how if outside.size > 3 else f"at {name_ages(outside)}"
        elif prior.odd_shape(some, age) > 0.95:
            how = "in their shape"
        else:
            continue
        where = table.where if len(block.tables) > 1 else ""
        text = (
            f"The data{where} contradict the prior on human mortality {how}. The fit follows "
            "them, but other ages follow the prior: check them at the source."
        )
        notes.append(Note("contradicts_prior", text))
    return tuple(notes[:3])

"""The default tail, and the ages below the data: the learned prior, given each draw."""

from dataclasses import dataclass

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._tables import Table
from bayesgrad.laws._human import human_prior
from bayesgrad.tails._base import Tail, TailDraws, hazard_of

_RISES_FROM = 30
"""Below this age real mortality may fall, in childhood and after the young-adult hump."""
_LEAST_SLOPE = 0.005


@dataclass(frozen=True)
class Human(Tail):
    """The default tail: extend each draw of the rates in the way of real tables that resemble it.

    The prior was learned from national, insured and annuitant tables. A draw unlike any of them
    returns to them gradually. Every draw joins without a jump, and rises from age 30 on.

    Examples
    --------
    >>> data = bg.datasets.cnsf().sel(age=slice(30, 65))
    >>> fit = bg.Law("gompertz").fit(data, seed=1, tail=bg.tails.Human())
    >>> round(float(fit.table().loc[110, "q"]), 1)
    0.5
    """

    is_random = True

    def draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
        curve = human_prior().carry(q, table.age, age, rng).T.copy()
        previous = np.log(hazard_of(q[:, -1]))
        for later, row in zip(age, curve, strict=True):
            if later > _RISES_FROM:
                np.maximum(row, previous + _LEAST_SLOPE, out=row)
            previous = row
        return TailDraws(-np.expm1(-np.exp(curve)).T)


def carry_down(q: Floats, first_age: int, min_age: int, rng: np.random.Generator) -> Floats:
    """Return q from ``min_age`` up to ``first_age``, at which the given draws (draw, age) begin."""
    if min_age >= first_age:
        return q[:, :0]
    age, younger = first_age + np.arange(q.shape[1]), np.arange(min_age, first_age)
    return -np.expm1(-np.exp(human_prior().carry(q, age, younger, rng)))

"""Moving weighted averages that reproduce cubics."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from scipy.linalg import lstsq, null_space, toeplitz

from bayesgrad._errors import DataError, one_of, whole_number
from bayesgrad._typing import Floats
from bayesgrad.models.smoothers._base import Series, Smoother, Smoothing

_SPENCER = {
    15: np.array([74, 67, 46, 21, 3, -5, -6, -3]) / 320,
    21: np.array([60, 57, 47, 33, 18, 6, -2, -5, -5, -3, -1]) / 350,
}


def _keeping_cubics(offsets: Floats) -> tuple[Floats, Floats]:
    """Return weights at these offsets that reproduce cubics, and every way to change them."""
    powers = (offsets / np.abs(offsets).max()) ** np.arange(4)[:, None]
    return np.linalg.pinv(powers)[:, 0], null_space(powers)


@cache
def _least_risk(terms: int, order: int) -> Floats:
    """Return the weights that minimise Σ (Δ^order a)², with zeros beyond their ends."""
    some, free = _keeping_cubics(np.arange(terms) - (terms - 1) / 2)
    rough = np.diff(np.pad(np.eye(terms), [(order, order), (0, 0)]), order, axis=0)
    return some - free @ np.linalg.lstsq(rough @ free, rough @ some)[0]


@lru_cache(8)
def _with_ends(middle: tuple[float, ...], size: int, order: int) -> Floats:
    """Return the graduation matrix, whose end rows minimise the sum of its squared differences.

    That sum is the variance of Δ^order v. Each end row uses the first or last ``terms`` ages.
    """
    weights = np.array(middle)
    terms, half = len(middle), len(middle) // 2
    matrix = toeplitz(np.pad(weights[half:], (0, size))[:size])
    ends = [(row, 0) for row in range(half)] + [
        (size - 1 - row, size - terms) for row in range(half)
    ]
    changes = []
    for row, start in ends:
        some, free = _keeping_cubics(np.arange(start, start + terms, dtype=float) - row)
        matrix[row] = np.pad(some, (start, size - terms - start))
        changes.append(np.pad(free.T, [(0, 0), (start, size - terms - start)]))
    # The risk is quadratic in the changes, and couples two of them through their rows and ages.
    rows = np.repeat([row for row, _ in ends], terms - 4)
    basis = np.concatenate(changes)
    rough = np.diff(np.eye(size), order, axis=0)
    penalty = rough.T @ rough
    slope = ((penalty @ matrix)[rows] * basis).sum(axis=1)
    curvature = penalty[np.ix_(rows, rows)] * (basis @ basis.T)
    amounts = lstsq(curvature, -slope, lapack_driver="gelsy")[0]
    np.add.at(matrix, rows, amounts[:, None] * basis)
    return matrix


@dataclass(frozen=True, repr=False)
class MovingAverage(Smoother):
    """v_x = Σ a_r u_(x+r), with Hoem and Linnemann's weights at the ends, so no age is lost.

    Parameters
    ----------
    terms : int
        The odd number of ages in each average.
    order : int
        The z of the risk R_z that the weights minimise; 3 gives Henderson's.
    formula : {"minimum_risk", "spencer"}
        Spencer's have 15 or 21 terms, and ``order`` then sets only their ends.
    scale, standard, reference
        As in ``Kernel``.

    Examples
    --------
    >>> bg.MovingAverage(terms=13, order=3).weights[6:].round(3) + 0
    array([ 0.24 ,  0.214,  0.147,  0.065,  0.   , -0.028, -0.019])
    """

    terms: int = 13
    order: int = 3
    formula: Literal["minimum_risk", "spencer"] = "minimum_risk"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "terms", whole_number("terms", self.terms, 5, 45))
        object.__setattr__(self, "order", whole_number("order", self.order, 0, 6))
        one_of("formula", self.formula, ["minimum_risk", "spencer"])
        if self.formula == "spencer":
            one_of("terms, in Spencer's formulas,", self.terms, _SPENCER)
        if not self.terms % 2:
            raise DataError(f"terms must be odd, so that an average has a middle, not {self.terms}")

    @property
    def weights(self) -> Floats:
        """The weights of an average away from the ends."""
        if self.formula == "spencer":
            return np.concatenate([_SPENCER[self.terms][:0:-1], _SPENCER[self.terms]])
        return _least_risk(self.terms, self.order).copy()

    @property
    def _fewest_ages(self) -> int:
        return self.terms

    def _smoothing(self, series: Series) -> Smoothing:
        matrix = series.filling() @ _with_ends(tuple(self.weights), series.lives.size, self.order).T
        return Smoothing(lambda values: values @ matrix)

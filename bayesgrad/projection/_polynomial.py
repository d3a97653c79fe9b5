"""Renshaw, Haberman and Hatzopoulos's polynomial in age and time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from bayesgrad._errors import DataError, whole_number
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference.gaussian.surfaces._trend import Trend
from bayesgrad.projection._by_age import LEVEL_SD, mean_curve
from bayesgrad.projection._trended import Design, Parameters, Trended, past_of


@dataclass(frozen=True, repr=False)
class Polynomial(Trended):
    """log μ = P₀(x) + t P₁(x) + t² P₂(x), each P a sum of Legendre's polynomials in age.

    The fitted ages, and the fitted years, are scaled to run from -1 to 1. The term in t² soon
    takes over: look at the fan chart before going far ahead.

    Parameters
    ----------
    degrees : sequence of int
        The degree in age for each power of time. ``(5, 3)`` is linear in time.

    Examples
    --------
    >>> bg.projection.Polynomial().estimate(bg.datasets.simulated_population())["coefficient"].size
    14
    """

    degrees: tuple[int, ...] = (5, 3, 3)
    _formula = "log mu = P0(x) + t P1(x) + ..., with Legendre's polynomials in age"

    def __post_init__(self) -> None:
        if not isinstance(self.degrees, list | tuple) or not 2 <= len(self.degrees) <= 4:
            raise DataError(
                f"degrees must be 2 to 4 whole numbers, as in (5, 3, 3), not {self.degrees!r}"
            )
        degrees = tuple(whole_number("each of degrees", x, 0, 20) for x in self.degrees)
        object.__setattr__(self, "degrees", degrees)
        super().__post_init__()

    def _design(self, block: Block) -> Design:
        past = past_of(block)
        years, ages = past.deaths.shape
        if ages <= max(self.degrees):
            raise DataError(
                f"{ages} ages{past.where} cannot settle a polynomial of degree "
                f"{max(self.degrees)}; add ages, or lower the degrees"
            )
        terms = [(i, j) for i, most in enumerate(self.degrees) for j in range(most + 1)]
        power, degree = np.array(terms).T
        in_age = legvander(np.linspace(-1, 1, ages), degree.max())[:, degree]

        def basis(year: np.ndarray) -> Floats:
            return (2 * year[:, None, None] / (years - 1) - 1) ** power * in_age

        def onward(theta: Floats, ahead: int, _: object) -> tuple[Floats, Parameters]:
            eta = np.tensordot(theta, basis(years - 1 + np.arange(1 + ahead)), (1, 2))
            return eta, {"coefficient": (("term",), theta)}

        design = basis(np.arange(years))
        start = np.linalg.lstsq(in_age * (power == 0), mean_curve(past))[0]
        trend = Trend(
            lambda theta: design @ theta,
            lambda _: design.reshape(-1, power.size),
            start,
            np.zeros(power.size),
            np.diag(np.where(power == 0, LEVEL_SD**-2, 1.0)),
        )
        return Design(trend, onward, axes={"term": [f"t^{i} L{j}" for i, j in terms]})

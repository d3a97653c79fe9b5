"""Cairns, Blake and Dowd's model, with the cohort effect and the quadratic term of M7."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgrad._errors import warn
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference.gaussian.surfaces._trend import Noise, Trend, Walk
from bayesgrad.projection._base import BORN, YEAR
from bayesgrad.projection._by_age import LEVEL_SD, mean_curve, sparse_jacobian
from bayesgrad.projection._cohorts import Cohorts
from bayesgrad.projection._trended import Design, Parameters, Trended, past_of

_YOUNGEST = 30


@dataclass(frozen=True, repr=False)
class CBD(Trended):
    """logit q(x, t) = k1(t) + z k2(t), where z is age less the mean age. It suits pensioners' ages.

    On central exposure the same sum is log μ. The k are a joint random walk with drift.
    ``estimate`` is the maximum likelihood fit. With both options it is the model known as M7.

    Parameters
    ----------
    cohort : bool
        Add an effect for each year of birth.
    quadratic : bool
        Add (z² - mean z²) k3(t).

    Examples
    --------
    >>> data = bg.datasets.simulated_population().sel(age=slice(60, 89))
    >>> round(float(bg.projection.CBD().estimate(data)["k2"][-1]), 1)
    0.1
    """

    cohort: bool = False
    quadratic: bool = False
    _takes_initial = True
    _estimates_by_likelihood = True

    def __post_init__(self) -> None:
        self._settle_flags("cohort", "quadratic")
        super().__post_init__()

    def _formulas(self) -> list[str]:
        terms = ["k1(t)", "z k2(t)"]
        if self.quadratic:
            terms.append("(z^2 - mean z^2) k3(t)")
        if self.cohort:
            terms.append("cohort(t - x)")
        return [
            f"log mu or logit q = {' + '.join(terms)}, with departures",
            "z is age less the mean age, and the k are a random walk with drift",
        ]

    def _design(self, block: Block) -> Design:
        past = past_of(block)
        if past.age[0] < _YOUNGEST:
            warn(
                f"CBD suits adult ages, and the data{past.where} begin at {past.age[0]}; select "
                "ages from about 50, or use bg.project"
            )
        years, ages = past.deaths.shape
        z = past.age - past.age.mean()
        shapes = np.column_stack([z**0, z, z**2 - (z**2).mean()])[:, : 2 + self.quadratic]
        # While fitting, each shape has a size of 1, so that the k are all in units of log μ.
        sizes = np.sqrt((shapes**2).mean(axis=0))
        shapes /= sizes
        k = np.arange(years * sizes.size).reshape(years, -1)
        cohorts, walk = Cohorts(past, k.size, degree=sizes.size - 1), Walk(k, 0.01)
        size = cohorts.places[-1] + 1 if self.cohort else k.size
        slopes = list(zip(k.T[..., None], shapes.T, strict=True))
        precision = np.eye(size) / LEVEL_SD**2
        if self.cohort:
            slopes.append((cohorts.places[cohorts.of_cells(years)], np.ones(ages)))
            cohorts.constrain(precision)
        jacobian = sparse_jacobian((years, ages), size, *slopes)
        mean = np.zeros(size)
        mean[k] = np.linalg.lstsq(shapes, mean_curve(past))[0]

        def onward(theta: Floats, ahead: int, noise: Noise | None) -> tuple[Floats, Parameters]:
            eta = walk.onward(theta, ahead, noise)[0] @ shapes.T
            each = np.moveaxis(theta[:, k] / sizes, -1, 0)
            parameters: Parameters = {f"k{at}": ((YEAR,), x) for at, x in enumerate(each, start=1)}
            if self.cohort:
                eta += cohorts.onward(theta, ahead, noise)
                parameters["cohort"] = (BORN,), theta[:, cohorts.places]
            return eta, parameters

        trend = Trend(
            lambda theta: (jacobian @ theta).reshape(years, ages),
            lambda _: jacobian,
            mean,
            mean,
            precision,
            (cohorts.smooth(size),) if self.cohort else (),
            walk,
        )
        (labels,) = block.coords.values()
        return Design(trend, onward, axes={BORN: cohorts.born(labels[0])})

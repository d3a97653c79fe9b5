"""Graduation by shape alone: a force of mortality that is a running sum of positive increments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesgrad._errors import name_ages, warn
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._experience import Experience
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._maths import Values, maths_of
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.models._additive import LINE, PIVOT, AdditiveModel
from bayesgrad.models._base import Estimates
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models._classical_counts import noting_conversion
from bayesgrad.models.isotonic._ordered import convex_rates, increasing_rates
from bayesgrad.priors import Exponential, LogNormal, Normal
from bayesgrad.terms import Additive, Block, Deaths, Intercept, Offset, Shapes, Slope

_GROWTH = 0.09
"""A Gompertz curve's differences are about this share of it, and so are theirs of them."""
_MISFIT_DEVIANCE = 16.0


@dataclass(frozen=True, repr=False)
class Isotonic(AdditiveModel):
    """A graduation in which mortality rises with every year of age, in every draw.

    The force of mortality μ is a running sum of positive increments, whose logarithms are a
    straight line plus a random walk. Then q = 1 - exp(-μ).

    Parameters
    ----------
    convex : bool
        Make the increments rise too, so that μ is convex.
    overdispersion : bool
        Let each age's rate vary about the curve, so that a spike or a dip in the data does not put
        a step in it.
    priors : mapping, optional
        Priors from ``bg.priors``, by name, to replace those that the printed model shows.

    Examples
    --------
    >>> list(bg.Isotonic(convex=True).priors)
    ['level', 'slope', 'start', 'roughness', 'dispersion']
    """

    convex: bool = False
    overdispersion: bool = True

    _inferences: ClassVar[tuple[str, ...]] = ("auto", "nuts", "pymc")
    _auto_is_nuts: ClassVar[bool] = True
    _takes_groups: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._settle_flags("convex", "overdispersion")
        super().__post_init__()

    def _default_priors(self) -> dict[str, Prior]:
        priors: dict[str, Prior] = {"start": Normal(0.0, 1.5), "roughness": LogNormal(0.1, 0.4)}
        return LINE | priors | ({DISPERSION: Exponential(0.05)} if self.overdispersion else {})

    def specify(self, block: Block) -> Additive:
        """Return the terms of the log increments, and the sums that turn them into μ."""
        order = 2 if self.convex else 1

        def usual_growth(age: Ints) -> Floats:
            return np.minimum(np.arange(age.size), order) * np.log(_GROWTH)

        def walk(age: Ints) -> Floats:
            steps = np.tri(age.size - order, k=-1)
            return np.pad(steps - steps.mean(axis=0), ((order, 0), (0, 0)))

        first = "mu and its first difference" if self.convex else "mu"
        return Additive(
            Intercept("level", self.priors["level"]),
            Slope("slope", self.priors["slope"], PIVOT),
            Offset(usual_growth, name=f"log {_GROWTH} for each order of difference"),
            Shapes(
                "start",
                self.priors["start"],
                lambda age: np.eye(age.size, order),
                f"a term of its own for {first} at the first age",
            ),
            Shapes("walk", self.scale("roughness"), walk, "a random walk of mean 0, with steps"),
            observed=Deaths(block, dispersion=self.priors.get(DISPERSION)),
            link=_summed_twice if self.convex else _summed,
        )

    def _formulas(self) -> list[str]:
        difference = "second difference" if self.convex else "difference"
        return [f"the log of each {difference} of mu is the sum below", *super()._formulas()]

    def _posterior(
        self, model: Additive, variables: Mapping[str, Floats], verdict: Verdict
    ) -> Posterior:
        posterior = super()._posterior(model, variables, verdict)
        block, deaths = model.block, model.observed
        curve = deaths.curve_of_q(np.median(posterior.q, axis=0))
        far = block.age[deaths.counts.deviance(curve)[0] > _MISFIT_DEVIANCE]
        if verdict.inference == "prior" or not far.size:
            return posterior
        if far[0] == 0:
            warn(
                f"mortality{block.where} falls after age 0, which a rising curve cannot follow, "
                "so it misstates the young ages; cut the data with sel(age=slice(30, None))"
            )
        text = (
            f"Deaths at {name_ages(far)} are far from any rising curve that fits the other ages, "
            "and they distort it. Leave out childhood ages, check any others at the source, or "
            "use bg.graduate."
        )
        return replace(posterior, notes=(Note("misfit", text),))

    def estimate(self, data: Experience) -> xr.Dataset:
        """Return the maximum likelihood estimate of ``q`` among rising curves, with no prior.

        It is a step function of age; with ``convex``, its μ is piecewise linear. It is 0 up to the
        first age with a death.

        Parameters
        ----------
        data : Experience
            The deaths and exposure.

        Examples
        --------
        >>> q = bg.Isotonic().estimate(bg.datasets.cnsf())["q"]
        >>> bool((q.diff("age") >= 0).all())
        True
        """
        tables = self._tables(data)
        best = convex_rates if self.convex else increasing_rates
        with one_thread():
            estimates: list[Estimates] = [{"q": best(x.deaths, x.lives)} for x in tables]
        return noting_conversion(self._collect(data, tables, estimates), data)


def _summed(log_increments: Values) -> Values:
    """Return μ, given the logs of its first value and of its differences."""
    return maths_of(log_increments).exp(log_increments).cumsum(axis=-1)


def _summed_twice(log_increments: Values) -> Values:
    """Return μ, given the logs of its first value, first difference and second differences."""
    maths = maths_of(log_increments)
    first = maths.exp(log_increments[..., :1])
    differences = _summed(log_increments[..., 1:])
    return maths.concatenate([first, differences], axis=-1).cumsum(axis=-1)

"""Learn the scales of the terms, and each population's dispersion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayesgrad._typing import Floats
from bayesgrad.inference._maths import from_normal
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.gaussian._additive import Additive
from bayesgrad.inference.gaussian._term import Scale
from bayesgrad.inference.gaussian.evolving._normal import Evidence, Normal, prior_sd
from bayesgrad.inference.gaussian.evolving._parts import Part

_REACH = 8.0
"""How many of its prior's sd a scale may stray."""
_NUDGE, _LONGEST_STEP, _STEPS = 1e-4, 2.0, 20
_LEAST_GAIN = 0.1
_GRID = np.linspace(-_REACH, _REACH, 161)


@dataclass(frozen=True)
class Unknowns:
    """A model's scales, as functions of a standard normal z for each that is learned."""

    model: Additive

    @property
    def names(self) -> list[str]:
        """Those of the terms' scales that are learned. The dispersion is learned apart."""
        return [name for name in self.model.learned if name != DISPERSION]

    def at(self, z: Floats) -> dict[str, Floats]:
        """Return every scale, given z (..., name)."""
        # The dispersion comes last among the model's scales.
        padding = [(0, 0)] * (z.ndim - 1) + [(0, len(self.model.learned) - len(self.names))]
        return self.model.scales(np.pad(z.clip(-_REACH, _REACH), padding))

    def best(
        self, parts: Sequence[Part], evidence: Evidence, z: Floats
    ) -> tuple[Floats, Floats, Normal]:
        """Climb from z by Newton's method. Return the mode, its covariance, and the fit there."""
        owners = [x.term.sd.name if isinstance(x.term.sd, Scale) else "" for x in parts]
        owners_of_each = np.repeat(owners, [part.size for part in parts])
        member = 1.0 * (np.array(self.names, str)[:, None] == owners_of_each)
        normal = evidence.posterior(prior_sd(parts, self.at(z)))
        for _ in range(_STEPS):
            here, near = self.at(z), self.at(z + _NUDGE)
            slope = np.log([near[name] / here[name] for name in self.names]) / _NUDGE
            gradient, hessian = normal.derivatives(member)
            gradient = slope * gradient - z
            # The posterior is taken to be no wider than the prior, so every step goes uphill.
            bend, axes = np.linalg.eigh(-hessian * np.outer(slope, slope))
            covariance = axes / (1 + bend.clip(0)) @ axes.T
            step = covariance @ gradient
            if step @ gradient / 2 < _LEAST_GAIN:
                break
            step *= min(1, _LONGEST_STEP / np.abs(step).max())
            for shrink in (1, 3, 10):
                tried = (z + step / shrink).clip(-_REACH, _REACH)
                better = evidence.posterior(prior_sd(parts, self.at(tried)))
                if better.log_evidence - tried @ tried / 2 > normal.log_evidence - z @ z / 2:
                    z, normal = tried, better
                    break
            else:
                break
        return z, covariance, normal

    def dispersions(self) -> Floats:
        """Return the values that a dispersion may take."""
        if DISPERSION in self.model.given:
            return np.full(_GRID.size, self.model.given[DISPERSION])
        return from_normal(self.model.learned[DISPERSION], _GRID)

    def dispersion_chance(
        self, miss: Floats, expected: Floats, variance: Floats, weight: Floats
    ) -> Floats:
        """Return its posterior (population, value), from how each cell misses the others' fit.

        The arguments are by population, year and age: each cell's miss of the fit in log μ, its
        expected deaths, the fit's variance there, and the cell's weight in the fit.
        """
        chances = []
        for at, exposed in enumerate(expected > 0):
            # Dividing by this takes a cell's own pull out of the fit.
            others = 1 - (variance[at] * weight[at])[exposed].clip(max=1 - 1e-9)
            spread = variance[at][exposed] / others + 1 / expected[at][exposed]
            spread = spread + self.dispersions()[:, None] ** 2
            loss = (np.log(spread) + (miss[at][exposed] / others) ** 2 / spread).sum(axis=1)
            chances.append(softmax(-(loss + _GRID**2) / 2))
        return np.array(chances)

"""Fit a sum of evolving terms to negative binomial deaths, and draw from its posterior.

Each round takes the likelihood to be normal about the last round's rates. It then finds the years
of any occasional term, the best scales, and each population's dispersion.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Bools, Floats
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._weights import effective_size, resample
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.gaussian._additive import Additive
from bayesgrad.inference.gaussian.evolving._normal import Evidence, cell_moments, prior_sd
from bayesgrad.inference.gaussian.evolving._parts import Part, parts_of, with_fitted
from bayesgrad.inference.gaussian.evolving._scales import Unknowns
from bayesgrad.inference.gaussian.evolving._shocks import (
    Occasional,
    in_years,
    struck_years,
    years_of,
)
from bayesgrad.inference.gaussian.evolving._term import Evolving, Populations
from bayesgrad.inference.gaussian.surfaces._laplace import METHOD
from bayesgrad.inference.gaussian.surfaces._scales import points_about

MOST_COEFFICIENTS = 6000
_ROUNDS, _ROUNDS_OF_CHOOSING = 30, 3
_SETTLED = 0.15
"""The fit has settled when no cell's log μ moves by more than this many of its sd in a round."""
_FEWEST_POINTS = 4
_POINTS, _FEW_POINTS, _LARGE = 32, 20, 1500
"""The more coefficients, the less the scales are in doubt, and the more each value costs."""


@dataclass(frozen=True)
class Fit:
    """The approximation at which the rounds settled.

    Attributes
    ----------
    peak, covariance : array
        The best scales, as standard normals, and the normal approximation about them.
    struck : array (past year,)
        The years of the occasional terms.
    dispersion_chance : array (population, value)
        The posterior of each population's dispersion, on a grid.
    """

    scales: Unknowns
    parts: list[Part]
    evidence: Evidence
    peak: Floats
    covariance: Floats
    struck: Bools
    dispersion_chance: Floats
    settled: bool

    def mode(self) -> tuple[Floats, dict[str, Floats]]:
        """Return the best fitted coefficients, and the best scales."""
        scales = self.scales.at(self.peak)
        normal = self.evidence.posterior(prior_sd(self.parts, scales))
        return normal.mean * normal.sd, scales

    def sample(
        self, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, dict[str, Floats], Verdict]:
        """Return draws of the fitted coefficients and of the scales, and the verdict on them."""

        def log_posterior(z: Floats) -> float:
            normal = self.evidence.posterior(prior_sd(self.parts, self.scales.at(z)))
            return normal.log_evidence - float(z @ z) / 2

        count = _FEW_POINTS if self.evidence.score.size > _LARGE else _POINTS
        points, weight = points_about(log_posterior, self.peak, self.covariance, count, rng)
        chosen = rng.permutation(resample(weight, draws, rng))
        coefficients = np.empty((draws, self.evidence.score.size))
        for point in np.unique(chosen):
            normal = self.evidence.posterior(prior_sd(self.parts, self.scales.at(points[point])))
            coefficients[chosen == point] = normal.draw(int((chosen == point).sum()), rng)
        scales = self.scales.at(points[chosen])
        values = self.scales.dispersions()
        each = [rng.choice(values, draws, p=chance) for chance in self.dispersion_chance]
        scales[DISPERSION] = np.column_stack(each)
        size, problem = effective_size(weight) if self.peak.size else np.nan, ""
        if size < _FEWEST_POINTS:
            problem = f"only {size:.1f} effective values of the scales were found"
        if not self.settled:
            problem = "the search for the best fit did not settle"
        return coefficients, scales, Verdict(METHOD, problem, importance_ess=size)


def _check_size(parts: Sequence[Part], populations: Populations) -> None:
    if (size := sum(part.size for part in parts)) > MOST_COEFFICIENTS:
        raise DataError(
            f"{len(populations.tables)} populations over {populations.past} years and "
            f"{populations.block.age.size} ages need {size:,} coefficients, and the limit is "
            f"{MOST_COEFFICIENTS:,}; select fewer populations, years or ages"
        )


def fit_evolving(model: Additive, populations: Populations, offset: Floats, chance: Floats) -> Fit:
    """Fit log μ = ``offset`` + the terms. An occasional term has that ``chance`` in each year."""
    counts, scales = populations.counts, Unknowns(model)
    terms = [term for term in model.terms if isinstance(term, Evolving)]
    usual = [x for t in terms if not isinstance(t, Occasional) for x in parts_of(t, populations)]
    rare = [x for t in terms if isinstance(t, Occasional) for x in parts_of(t, populations)]

    # Start between each cell's crude rate and its population's rate over all the years.
    pooled = replace(counts, deaths=counts.deaths.sum(1), exposure=counts.exposure.sum(1))
    rough = np.exp(pooled.rough_curve())[:, None]
    curve = np.log((counts.deaths + 20) / (counts.exposure + 20 / rough))
    variance: Floats = np.zeros(curve.shape)
    values = scales.dispersions()
    dispersion: Floats = np.full(len(curve), np.median(values))
    peak: Floats = np.zeros(len(scales.names))
    struck: Bools = chance == 1

    for turn in range(_ROUNDS):
        # The mean of μ lies above that of log μ, which matters where deaths are few.
        expected = counts.exposure * np.exp(curve + variance.clip(max=1) / 2)
        seen = curve - offset + (counts.deaths - expected) / np.where(expected > 0, expected, 1)
        weight = expected / (1 + expected * dispersion[:, None, None] ** 2)
        if turn < _ROUNDS_OF_CHOOSING:
            generous = scales.at(peak + 0.5)
            usual, rare = (with_fitted(parts, generous, weight) for parts in (usual, rare))
            _check_size(usual + rare, populations)
        evidence = Evidence.of(usual + rare, populations, seen, weight)
        first = np.arange(sum(part.size for part in usual))
        trend = evidence.of_some(first).posterior(prior_sd(usual, scales.at(peak)))
        before, year = struck, years_of(rare)
        rare_sd = prior_sd(rare, scales.at(peak))
        struck = struck_years(evidence.beside(trend), rare_sd, year, chance, struck)
        parts = usual + [in_years(part, struck) for part in rare]
        evidence = evidence.of_some(np.append(first, first.size + np.flatnonzero(struck[year])))

        peak, covariance, normal = scales.best(parts, evidence, peak)
        total, variance = cell_moments(parts, populations, normal)
        dispersion_chance = scales.dispersion_chance(seen - total, expected, variance, weight)
        dispersion = dispersion_chance @ values
        step = (offset + total - curve) * (counts.exposure > 0)
        curve += step.clip(-1, 1)
        settled = (step**2 <= _SETTLED**2 * variance).all() and (struck == before).all()
        if settled and turn >= _ROUNDS_OF_CHOOSING - 1:
            break
    return Fit(scales, parts, evidence, peak, covariance, struck, dispersion_chance, bool(settled))

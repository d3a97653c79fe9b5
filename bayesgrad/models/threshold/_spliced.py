"""The curve and the density of the threshold model at given thresholds, in NumPy or PyTensor.

A row of u holds the terms of the departure, and then the level, slope, dispersion, shape and
jump, each of those five in units of its prior. One that the model lacks is an idle normal.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._tables import Table
from bayesgrad.inference._maths import Values, fixed, from_normal, maths_of, repeated, softplus
from bayesgrad.inference.deaths import DISPERSION, Deaths
from bayesgrad.laws._pareto import MOST_HAZARD, end_of_life, yearly_hazard

PIVOT = 80
"""The age at which ``level`` is log μ on the Gompertz line."""
DEPARTURE = "departure"
NORMALS = ("level", "slope", None, "shape", "jump")
"""The parameters with normal priors, in their places at the end of u."""
LEVEL, SLOPE, SCATTER, SHAPE, JUMP = range(-5, 0)
_TERMS, _SHARPNESS = 6, 10.0


class Curve(NamedTuple):
    """Curves in rows. ``body`` is the Gompertz body's -log(1 - q), over age."""

    threshold: Values
    level: Values
    slope: Values
    shape: Values
    scale: Values
    body: Values
    log_prior: Values
    """That of the shape, with the Jacobian of its bend."""

    def hazard(self, age: Ints) -> Values:
        """Return -log(1 - q) at the ages of the body."""
        maths = maths_of(self.body)
        years = fixed(age.astype(float), self.body) - self.threshold[..., None]
        shape, scale = repeated(self.shape, age.size), repeated(self.scale, age.size)
        tail = yearly_hazard(shape, scale, maths.maximum(years, 0.0), maths)
        return maths.where(years < 0, self.body, tail)


@dataclass(frozen=True)
class Spliced:
    """A table's ages from the start of the body, the candidate thresholds, and the priors."""

    table: Table
    candidates: Ints
    priors: Mapping[str, Any]

    @cached_property
    def deaths(self) -> Deaths:
        """The likelihood of the single ages."""
        return Deaths(self.table, dispersion=self.priors.get(DISPERSION))

    @cached_property
    def age(self) -> Ints:
        """The single ages, and then those of any open group that has deaths to fit."""
        group = self.table.open
        return np.append(self.table.age, group.ages) if group and group.exposure else self.table.age

    @cached_property
    def terms(self) -> int:
        """The number of terms in the departure, which needs three ages below a threshold."""
        departs = DEPARTURE in self.priors and self.candidates[-1] - self.age[0] >= 3
        return _TERMS if departs else 0

    @cached_property
    def units(self) -> Floats:
        """The mean and the sd that turn u into the parameters, (2, size)."""
        normals = [name and self.priors.get(name) for name in NORMALS]
        rows = [(prior.mean, prior.sd) if prior else (0.0, 0.0) for prior in normals]
        return np.array([(0.0, 1.0)] * self.terms + rows).T

    @cached_property
    def reached(self) -> float:
        """The oldest age that someone lived to. A year with a central rate counts as lived."""
        table = self.table
        survived = (table.deaths < table.exposure) | (table.kind == "central")
        oldest = (table.age + survived)[table.exposure > 0].max()
        return float(max(oldest, table.open.age if table.open else 0))

    def _design(self, exact_age: Floats) -> Floats:
        """Return what takes the parameters to the body's log μ, (age, size).

        The departure's terms are Legendre's polynomials from degree 2, the higher ones damped.
        Over the ages that may be in the body they have no level or slope, and a mean square of 1.
        """
        age = np.append(exact_age, body_age := np.arange(self.age[0], self.candidates[-1]) + 0.5)
        line = np.stack([np.ones(age.size), age - PIVOT], axis=1)
        departure = np.zeros((age.size, 0))
        if self.terms:
            place = np.interp(age, [self.age[0], self.candidates[-1]], [-1, 1])
            departure = legvander(place, _TERMS + 1)[:, 2:] / np.arange(1, _TERMS + 1)
            body, weight = (
                slice(exact_age.size, None),
                (body_age[:, None] < self.candidates).mean(1),
            )
            weight = weight[:, None] ** 2
            departure -= line @ np.linalg.lstsq(weight * line[body], weight * departure[body])[0]
            departure /= np.linalg.norm(weight * departure[body]) / np.linalg.norm(weight)
        return np.hstack([departure, line, np.zeros((age.size, 3))])[: exact_age.size]

    @cached_property
    def _at_midyear(self) -> Floats:
        return self._design(self.age + 0.5).T

    @cached_property
    def _at_threshold(self) -> Floats:
        design = self._design(self.candidates.astype(float))
        design[:, JUMP] = 1.0
        return design

    def curve(self, u: Values, which: Any, bounded: bool = True) -> Curve:
        """Return the curves of u (..., size), whose thresholds are ``candidates[which]``.

        If ``bounded``, life cannot end before an age that someone reached. That bounds the shape
        from below, so the free shape is bent smoothly away from the bound, and its prior is that
        of the bent one. No sampler then meets a wall.
        """
        maths = maths_of(u)
        mean, sd = (fixed(numbers, u) for numbers in self.units)
        parameters = mean + sd * u
        threshold = fixed(self.candidates[which].astype(float), u)
        log_force = (parameters * fixed(self._at_threshold[which], u)).sum(axis=-1)
        scale = maths.exp(-log_force.clip(-20.0, 20.0))
        slope, shape, bend = parameters[..., SLOPE], parameters[..., SHAPE], 0.0
        if bounded:
            unit = scale / (fixed(self.reached, u) - threshold) / _SHARPNESS
            bend = softplus(-shape / unit - _SHARPNESS)
            shape = shape + unit * bend
        shape_mean, shape_sd = (fixed(number, u) for number in self.units[:, SHAPE])
        log_prior = -bend - ((shape - shape_mean) / shape_sd) ** 2 / 2
        # The mean of μ over a year is its middle value times sinh(s/2) / (s/2), for a slope s.
        log_body = parameters @ fixed(self._at_midyear, u)
        log_body += (slope**2 / 24 - slope**4 / 2880)[..., None]
        body = maths.exp(maths.minimum(log_body, np.log(MOST_HAZARD)))
        return Curve(threshold, parameters[..., LEVEL], slope, shape, scale, body, log_prior)

    def dispersion(self, u: Values) -> Values:
        """Return the dispersion of each row, or None."""
        prior = self.deaths.dispersion
        return None if prior is None else from_normal(prior, u[..., SCATTER])

    def spread(self, z: Values) -> Values:
        """Return the size of the departure, given a standard normal."""
        return from_normal(self.priors[DEPARTURE], z) if DEPARTURE in self.priors else 1 + 0 * z

    def variables(
        self, u: Values, spread: Values, which: Any, bounded: bool = True
    ) -> dict[str, Values]:
        """Return the parameters as users know them, and q at the single ages."""
        maths, curve = maths_of(u), self.curve(u, which, bounded)
        parameters = {
            "threshold": curve.threshold,
            "shape": curve.shape,
            "scale": curve.scale,
            "omega": end_of_life(curve.threshold, curve.shape, curve.scale, maths),
            "B": maths.exp(curve.level - PIVOT * curve.slope),
            "C": maths.exp(curve.slope),
            "level": curve.level,
            "slope": curve.slope,
            "q": -maths.expm1(-curve.hazard(self.age)[..., : self.table.age.size]),
        }
        if "jump" in self.priors:
            parameters["jump"] = from_normal(self.priors["jump"], u[..., JUMP])
        if DISPERSION in self.priors:
            parameters[DISPERSION] = self.dispersion(u)
        if DEPARTURE in self.priors:
            parameters[DEPARTURE] = spread
        return parameters

    def beside_single_ages(self, u: Values, spread: Values, curve: Curve, hazard: Values) -> Values:
        """Return the log prior of u given the spread, plus the open group's log likelihood."""
        place = np.arange(-self.terms + LEVEL, 0)
        maths = maths_of(u)
        log_sd = fixed(1.0 * (place < LEVEL), u) * maths.log(spread[..., None])
        precision = fixed(1.0 * (place != SHAPE), u) * maths.exp(-2 * log_sd)
        total = curve.log_prior - (precision * u * u / 2 + log_sd).sum(axis=-1)
        if (group := self.table.open) and group.exposure:
            total += group.log_likelihood(hazard[..., -group.ages.size :], lambda x: fixed(x, u))
        return total

    def log_posterior(self, u: Floats, spread: Floats, which: Any) -> Floats:
        """Return the log density of u and its threshold given the spread, less a constant."""
        with np.errstate(all="ignore"):
            curve = self.curve(u, which)
            hazard = curve.hazard(self.age)
            single = self.deaths.curve_of_hazard(hazard[..., : self.table.age.size])
            total = self.deaths.log_likelihood(single, self.dispersion(u)).sum(axis=-1)
            total += self.beside_single_ages(u, spread, curve, hazard)
        return np.where(np.isfinite(total), total, -1e100)

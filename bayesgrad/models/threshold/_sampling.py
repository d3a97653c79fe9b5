"""The posterior of the threshold model: by importance sampling, or by NUTS on its PyMC model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._tables import Table
from bayesgrad.inference import _nuts
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._importance import Mixture, sample_density
from bayesgrad.inference._maths import Values, fixed, maths_of
from bayesgrad.inference.deaths import Deaths
from bayesgrad.models._bayesian import Extra
from bayesgrad.models.threshold._spliced import Spliced
from bayesgrad.models.threshold._whitening import Pilot, Whitening

_EVEN_SHARE = 0.05
_ACCEPTANCE, _TUNING_STEPS = 0.8, 200
Draws = tuple[Floats, Floats, Ints]
"""u, the departure's spread, and the position of the threshold among the candidates."""


def by_importance(model: Spliced, draws: int, rng: np.random.Generator) -> tuple[Draws, Verdict]:
    """Sample z, the spread's normal, and one more that picks a threshold by its rough posterior."""
    pilot = Pilot.of(model)
    white = Whitening.of(pilot.fit, model.terms)
    share = (1 - _EVEN_SHARE) * pilot.chance + _EVEN_SHARE / pilot.chance.size

    def split(points: Floats) -> tuple[Draws, Floats]:
        rows = np.searchsorted(share.cumsum()[:-1], ndtr(points[:, -1]))
        normal = pilot.spread[0] + pilot.spread[1] * points[:, -2]
        u, log_volume = white.u(points[:, :-2], spread := model.spread(normal), rows)
        rest = log_volume - np.log(share[rows]) - (normal**2 + points[:, -1] ** 2) / 2
        return (u, spread, white.which[rows]), rest

    def log_density(points: Floats) -> Floats:
        drawn, rest = split(points)
        return model.log_posterior(*drawn) + rest

    size = white.base.shape[1] + 2
    start = Mixture.single(np.zeros(size), np.eye(size), degrees=20.0)
    points, verdict = sample_density(log_density, start, draws, rng)
    return split(points)[0], verdict


@dataclass(frozen=True)
class Summed:
    """The density of z and the spread's normal, with the threshold summed out.

    If the thresholds share one body, each of its ages is weighed once for all of them. The
    (threshold, age) pairs that are weighed are the ``cells``.
    """

    model: Spliced
    pilot: Pilot
    white: Whitening
    cells: Ints
    membership: Floats
    """Which cells make up each threshold's likelihood, (cell, threshold)."""

    @classmethod
    def of(cls, model: Spliced) -> Summed:
        """Return the density of the thresholds that matter."""
        pilot = Pilot.of(model)
        fit, one_body = pilot.in_common()
        exposed = np.flatnonzero(model.table.exposure > 0)
        in_body = model.age[exposed] < model.candidates[fit.which, None]
        rows = np.arange(fit.which.size)[:, None]
        wanted = np.where(in_body & one_body, rows[-1], rows) * model.age.size + exposed
        cells = np.unique(wanted)
        membership = (cells[:, None, None] == wanted).sum(axis=-1).astype(float)
        return cls(model, pilot, Whitening.of(fit, model.terms), cells, membership)

    @cached_property
    def _deaths(self) -> Deaths:
        table, at = self.model.table, self.cells % self.model.age.size
        cells = Table({}, table.age[at], table.deaths[at], table.exposure[at], table.kind)
        return Deaths(cells, dispersion=self.model.deaths.dispersion)

    def at(self, point: Values, factor: Values = None) -> tuple[Values, Values, Values, Values]:
        """Return the spread, and at each threshold u, the hazards and the log density.

        ``point`` is (..., size), and any ``factor`` multiplies the hazard of each age.
        """
        model, (mean, sd) = self.model, self.pilot.spread
        normal = fixed(mean, point) + fixed(sd, point) * point[..., -1:]
        spread = model.spread(normal)
        u, log_volume = self.white.u(point[..., None, :-1], spread)
        curve = model.curve(u, self.white.which)
        hazard = curve.hazard(model.age)
        if factor is not None:
            hazard *= factor
        flat = hazard.reshape((len(point), -1)) if maths_of(u) is np else hazard.ravel()
        cells = self._deaths.curve_of_hazard(flat[..., fixed(self.cells, u)])
        each = self._deaths.log_likelihood(cells, model.dispersion(u[..., 0, :]))
        total = each @ fixed(self.membership, u) + model.beside_single_ages(
            u, spread, curve, hazard
        )
        return spread[..., 0], u, hazard, total + log_volume - normal**2 / 2

    def in_pymc(self, extra: Extra | None = None) -> Any:
        """Return the ``pymc.Model``.

        ``_pick`` is no part of the density. It draws the threshold given the rest, so that the
        named variables are draws from the whole posterior.
        """
        import pymc as pm
        import pytensor.tensor as pt

        model, age = self.model, self.model.table.age
        with pm.Model(coords={"age": age}) as built:
            point = pm.Flat("_white", shape=self.white.base.shape[1] + 1)
            pick = pm.Normal("_pick")
            pm.Data("deaths", model.table.deaths, dims="age")
            factor = None
            if extra is not None:
                term = pt.zeros(age.size) + extra(age)
                factor = pt.exp(term[np.arange(model.age.size).clip(max=age.size - 1)])
            spread, u, hazard, log_density = self.at(point, factor)
            pm.Potential("_density", total := pt.logsumexp(log_density))
            below = pt.exp(log_density - total).cumsum()[:-1] < pm.math.invprobit(pick)
            variables = model.variables(u, spread + 0 * log_density, self.white.which)
            variables["q"] = -pt.expm1(-hazard[:, : age.size])
            for name, values in variables.items():
                pm.Deterministic(name, values[below.sum()], dims="age" if name == "q" else None)
        return built

    def sample(self, draws: int, inference: str, rng: np.random.Generator) -> _nuts.Chains[Draws]:
        """Run NUTS on the PyMC model, and pick each draw's threshold as that model does."""

        def read(free: dict[str, Floats]) -> tuple[Draws, Floats]:
            parts = []
            for piece in np.array_split(np.arange(draws), -(-draws // 50)):
                spread, u, _, log_density = self.at(free["_white"][piece])
                chance = np.exp(log_density - log_density.max(axis=1, keepdims=True)).cumsum(axis=1)
                rows = (chance[:, :-1] < ndtr(free["_pick"][piece, None]) * chance[:, -1:]).sum(
                    axis=1
                )
                parts.append((u[np.arange(piece.size), rows], spread, self.white.which[rows]))
            u, spread, which = map(np.concatenate, zip(*parts, strict=True))
            q = self.model.variables(u, spread, which)["q"]
            return (u, spread, which), np.hstack([q, u, free["_white"]])

        return _nuts.sample(self.in_pymc(), read, draws, inference, rng, _ACCEPTANCE, _TUNING_STEPS)

"""The most probable scales, outliers and coefficients of a sum of terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayesgrad._typing import Bools, Floats
from bayesgrad.inference._weights import normalise
from bayesgrad.inference.gaussian._additive import Additive, Variables
from bayesgrad.inference.gaussian.laplace._latent import Latent
from bayesgrad.inference.gaussian.laplace._newton import Laplace, approximate
from bayesgrad.inference.gaussian.laplace._nodes import THETA_LIMIT, evaluate, explore
from bayesgrad.inference.gaussian.solvers._bordered import Precision

_LONGEST_STEP = 2.0
_DIFFERENCE = 0.01
_PILOTS = 2


@dataclass(frozen=True)
class Mode:
    """The model made linear about its mode, and that mode as a batch of one."""

    latent: Latent
    theta: Floats
    outlying: Bools
    laplace: Laplace

    @property
    def scales(self) -> dict[str, Floats]:
        """Each scale, as one draw."""
        return self.latent.model.scales(self.theta[None])

    def variables(self) -> Variables:
        """Return q, the scales and the terms, as one draw."""
        return self.latent.model.variables(
            self.scales, self.latent.split(self.laplace.coefficients)
        )

    def standard_error(self, factors: dict[str, float]) -> float:
        """Return that of a sum of one-number terms, each times its factor, given the scales."""
        contrast = np.zeros_like(self.laplace.coefficients)
        for part, at in zip(self.latent.model.parts, self.latent.positions, strict=True):
            contrast[:, at] = factors.get(part.term.name, 0)
        return float(np.sqrt((contrast * self.laplace.precision.solve(contrast)).sum()))

    def curve_error(self) -> Floats:
        """Return the standard error of the sum of the terms, (table, age), given the scales."""
        model, size = self.latent.model, self.latent.design.size
        covariance = self.laplace.precision.take(np.zeros(size, int)).solve(np.eye(size))
        shapes = model.total(self.latent.split(np.eye(size))) - model.offset
        return np.sqrt((np.tensordot(covariance, shapes, 1) * shapes).sum(axis=0))


def _settled(model: Additive, theta: Floats, outlying: Bools, start: Floats) -> Latent:
    """Return the model made linear about its mode at these scales, by Gauss-Newton steps."""
    scales, latent = model.scales(theta[None]), Latent(model, start)
    likelihood = latent.likelihood(scales, outlying[None])
    prior = latent.prior(scales, 1)

    def height(x: Floats) -> float:
        return float(likelihood.log_density(latent.exact_curve(x)).sum() - prior.energy(x)[0])

    x = start[None]
    for _ in range(200):
        design = latent.design
        gradient, weight = likelihood.expand(latent.exact_curve(x))
        force = design.force(gradient) - prior.pull(x)
        step = Precision.of(design, prior.matrices(design), weight).solve(force)
        if (step * force).sum() < 1e-8:
            break
        # Far from the mode the linear model says little, so the sum moves a bounded distance.
        move = model.total(latent.split(step)) - model.offset
        step *= min(1.0, _LONGEST_STEP / np.abs(move).max())
        before = height(x)
        shorter = (x + step / 2**halvings for halvings in range(10))
        if (better := next((trial for trial in shorter if height(trial) > before), None)) is None:
            break
        x = better
        latent = Latent(model, x[0])
    return latent


def _best_scales(latent: Latent, theta: Floats, outlying: Bools, start: Floats | None) -> Floats:
    """Return the scales at which Laplace's marginal posterior is greatest."""
    size = theta.size
    steps = _DIFFERENCE * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
    best = evaluate(latent, theta[None], outlying, start, 1e-6)

    def loss(at: Floats) -> tuple[float, Floats]:
        # Starting from the best curve so far, a wild trial cannot spoil the ones after it.
        nonlocal best
        inside = at.clip(-THETA_LIMIT, THETA_LIMIT)
        nodes = evaluate(latent, inside + steps, outlying, best.coefficients, 1e-6)
        if nodes.log_posterior[0] > best.log_posterior[0]:
            best = nodes.take([0])
        values = np.nan_to_num(first - nodes.log_posterior, nan=1e30, posinf=1e30)
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * _DIFFERENCE)

    first = best.log_posterior[0]
    if size:
        # Given bounds, L-BFGS would make its first step as long as the gradient.
        options = {"maxiter": 60, "ftol": 1e-9, "gtol": 1e-3, "maxls": 8}
        minimize(loss, theta, jac=True, method="L-BFGS-B", options=options)
    return best.theta[0]


def find_mode(model: Additive, effort: int = 500) -> Mode:
    """Return the coefficients' mode, at the mode of the scales' marginal posterior.

    Outliers are the cells that are more likely so than not, among ``effort`` effective nodes.
    """
    latent = Latent(model)
    theta: Floats = np.zeros(len(model.learned))
    outlying = np.zeros(latent.design.offset.size, bool)
    if not model.linear:
        latent = _settled(model, theta, outlying, np.zeros(latent.design.size))
    for _ in range(1 if model.linear else _PILOTS):
        start = None
        if latent.outlier_share is not None:
            # The search is random but its seed is fixed: a mode depends on the data alone.
            weighted = explore(latent, effort, max(10 * effort, 1000), np.random.default_rng(0))
            outlying = normalise(weighted.log_weight) @ weighted.nodes.outlying > 0.5
            theta, start = weighted.best.theta[0], weighted.best.coefficients
        theta = _best_scales(latent, theta, outlying, start)
        if latent.pilot is not None:
            latent = _settled(model, theta, outlying, latent.pilot)
    scales = model.scales(theta[None])
    near = evaluate(latent, theta[None], outlying, start).coefficients
    likelihood = latent.likelihood(scales, outlying[None])
    laplace = approximate(likelihood, latent.design, latent.prior(scales, 1), near, 1e-8)
    return Mode(latent, theta, outlying, laplace)

"""The most probable scales and coefficients of a latent model, by Laplace's method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from bayesgrad._typing import Floats
from bayesgrad.inference._latent import Latent, beta_shape
from bayesgrad.inference._packing import Packed, Weights

_NEWTON_STEPS = 100
_TOLERANCE = 1e-10
_Z_LIMIT = 12.0


@dataclass(frozen=True)
class Mode:
    """The standard normals behind the scales, the coefficients, and the data's weights there."""

    z: Floats
    x: Floats
    weights: Weights


def _expand(latent: Latent, x: Floats, values: Floats) -> tuple[Floats, Floats]:
    if latent.overdispersed:
        return latent.counts.overdispersed_expand(latent.logit(x), beta_shape(values[-1:]))
    return latent.counts.expand(latent.logit(x))


def weights_at(latent: Latent, x: Floats, values: Floats) -> Weights:
    """Return the quadratic that touches the log likelihood at x."""
    gradient, weight = _expand(latent, x, values)
    (own, shared), (x_own, x_shared) = latent.slopes(x), latent.split(x)
    force = gradient + weight * (x_own @ own.T + shared @ x_shared)
    weighted = np.concatenate([weight[..., None] * shared, force[..., None]], axis=-1)
    size, columns = own.shape[1], weighted.shape[-1]
    dense = (own.T * weight[:, None]) @ own
    row = np.arange(size)[:, None]
    column = row - np.arange(latent.band)
    blocks = np.ascontiguousarray(dense[:, row, column] * (column >= 0))
    corner = shared.reshape(-1, columns - 1).T @ weighted.reshape(-1, columns)
    return blocks, (own.T @ weighted).reshape(-1, columns), corner


def _newton(latent: Latent, x: Floats, z: Floats) -> tuple[Floats, float]:
    """Return the mode given the scales, and the log of their marginal likelihood."""
    values = latent.values(z)
    tau, rho = latent.prior(values)

    def heights(x: Floats) -> tuple[float, float]:
        eta, counts = latent.logit(x), latent.counts
        if latent.overdispersed:
            fit = counts.overdispersed_log_density(eta, beta_shape(values[-1:])).sum()
        else:
            fit = -counts.deviance(eta).sum() / 2
        return fit, float(-tau @ (x - rho * np.roll(x, 1)) ** 2 / 2)

    height, volume = sum(heights(x)), -np.inf
    for _ in range(_NEWTON_STEPS):
        found = Packed(latent, z, weights_at(latent, x, values)).at()
        if not np.isfinite(found.prior):
            break
        target = found.x
        volume = found.prior + float(tau @ (target - rho * np.roll(target, 1)) ** 2 / 2)
        # Far from the mode the quadratic says little, so the curve moves a bounded distance.
        step = min(1.0, 3 / (np.abs(latent.linear(target) - latent.linear(x)).max() + 1e-300))
        for _ in range(12):
            if (gain := sum(heights(trial := x + step * (target - x))) - height) > -_TOLERANCE:
                x, height = trial, height + gain
                break
            step /= 2
        if not gain > _TOLERANCE:
            break
    return x, height + volume


def find_mode(latent: Latent) -> Mode:
    """Return the mode of the coefficients, at the mode of the scales' marginal posterior."""
    if latent.sums is not None:
        latent = replace(latent, band=latent.own.shape[1])
    best: tuple[float, Floats, Floats] = (
        np.inf,
        np.zeros(len(latent.scales)),
        np.zeros(len(latent.sd)),
    )

    def loss(z: Floats) -> float:
        # Starting from the best curve so far, a wild trial cannot spoil the ones after it.
        nonlocal best
        inside = z.clip(-_Z_LIMIT, _Z_LIMIT)
        x, evidence = _newton(latent, best[2], inside)
        found = float(np.nan_to_num(z @ z / 2 - evidence, nan=1e30, posinf=1e30))
        if found < best[0]:
            best = found, inside, x
        return found

    loss(best[1])
    # Given bounds, L-BFGS would make its first step as long as the gradient.
    options = {"eps": 1e-3, "maxiter": 60, "ftol": 1e-7, "gtol": 1e-2, "maxls": 8}
    minimize(loss, best[1], method="L-BFGS-B", options=options)
    _, z, x = best
    return Mode(z, x, weights_at(latent, x, latent.values(z)))


def covariance(latent: Latent, mode: Mode) -> Floats:
    """Return the covariance of the shared coefficients, given the scales."""
    inverse = np.linalg.inv(Packed(latent, mode.z, mode.weights).at().root)
    return inverse.T @ inverse


def diagonalised(latent: Latent, mode: Mode) -> tuple[Latent, Mode, Floats]:
    """Rotate one table's exchangeable own coefficients until their data weights are diagonal.

    The last result turns the new coefficients back into the old.
    """
    values, size = latent.values(mode.z), latent.own_size
    own, weight = latent.slopes(mode.x)[0], _expand(latent, mode.x, values)[1]
    rotation = np.eye(len(mode.x))
    rotation[:size, :size] = np.linalg.eigh((own.T * weight) @ own)[1]
    turned, x = replace(latent, own=latent.own @ rotation[:size, :size]), mode.x @ rotation
    return turned, Mode(mode.z, x, weights_at(turned, x, values)), rotation.T

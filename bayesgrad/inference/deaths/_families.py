"""Poisson and binomial deaths as functions of the curve η (log μ or logit q).

Arrays of η have age as their last axis. Counts may be fractional, and an age with neither
deaths nor exposure contributes exactly zero.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy.special import gammaln, kl_div

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference.deaths._replicates import beta, binomial, gamma, poisson

STIRLING_FROM = 12.0
Rows = Ints | slice


class Likelihood(Protocol):
    """What Newton's method needs of the data, for a batch of curves."""

    def log_density(self, eta: Floats) -> Floats:
        """Return the log likelihood of each age."""

    def expand(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return its gradient and its weight (minus the second derivative)."""

    def take(self, rows: Rows) -> Self:
        """Return the likelihood of the given members of the batch."""


def bounded_exp(eta: Floats) -> Floats:
    """Return exp, kept far enough inside the floats that products of it stay finite."""
    bounded = eta.clip(-100.0, 100.0)
    return np.exp(bounded, out=bounded)


def _stirling_remainder(z: Floats) -> Floats:
    inverse = 1 / z
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))


def stirling_log_rising(start: Any, count: Any, maths: Any = np) -> Any:
    """Return ``log_rising`` for start ≥ STIRLING_FROM, in NumPy's or PyTensor's ``maths``."""
    end = start + count
    leading = (start - 0.5) * maths.log1p(count / start) + count * (maths.log(end) - 1)
    return leading + (_stirling_remainder(end) - _stirling_remainder(start))


def log_rising(start: Floats, count: Floats) -> Floats:
    """Return log Γ(start + count) - log Γ(start), accurately even when start is huge."""
    if start.min(initial=np.inf) >= STIRLING_FROM:
        return stirling_log_rising(start, count)
    result: Floats = stirling_log_rising(start.clip(STIRLING_FROM, np.inf), count)
    start, count = np.broadcast_arrays(start, count)
    small = start < STIRLING_FROM
    low = start[small]
    result[small] = gammaln(low + count[small]) - gammaln(low)
    return result


def _log_rising_of_draws(shape: Floats, deaths: Floats) -> Floats:
    """Return ``log_rising``, worked out once for each run of draws that share a shape."""
    if shape.ndim != 2 or deaths.ndim != 1:
        return log_rising(shape, deaths)
    is_new = np.ones(len(shape), bool)
    is_new[1:] = (shape[1:] != shape[:-1]).any(axis=1)
    return log_rising(shape[is_new], deaths)[is_new.cumsum() - 1]


@dataclass(frozen=True)
class Counts(ABC):
    """Deaths and exposure, with the three distributions that the models give them.

    Beside the exact one there are an *overdispersed* one, with the same mean and a gamma or
    beta ``shape`` of 1 / dispersion², and an *outlying* one, in which the crude rate (or
    odds) over the curve's is log-logistic. The gradient of the last lies in (-1, 1), so an
    outlier pulls on the curve no harder than one death does, however far off it is.
    """

    deaths: Floats
    exposure: Floats

    @abstractmethod
    def log_density(self, eta: Floats) -> Floats:
        """Return the exact log likelihood of each age."""

    @abstractmethod
    def expand(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the exact gradient and weight."""

    @abstractmethod
    def deviance(self, eta: Floats) -> Floats:
        """Return twice the log likelihood that each age loses against its own crude rate."""

    @abstractmethod
    def overdispersed_log_density(self, eta: Floats, shape: Floats) -> Floats:
        """Return the overdispersed log likelihood of each age."""

    @abstractmethod
    def overdispersed_expand(self, eta: Floats, shape: Floats) -> tuple[Floats, Floats]:
        """Return its gradient and weight, well enough to build a proposal."""

    @abstractmethod
    def link(self, deaths: Floats, exposure: Floats) -> Floats:
        """Return the crude η of the given counts."""

    @abstractmethod
    def simulate(self, eta: Floats, shape: Floats | None, rng: np.random.Generator) -> Ints:
        """Draw deaths, overdispersed if ``shape`` is given."""

    @property
    @abstractmethod
    def outlying_terms(self) -> tuple[Floats, Floats, Floats]:
        """Return (c, u, v) of P(d) = F(d + 1) - F(d) = c r / ((d + u r)(d + 1 + v r)), r = e^η.

        Ages without exposure get harmless values; callers leave them out.
        """

    @property
    @abstractmethod
    def constant(self) -> Floats:
        """The part of the log likelihood that depends on the counts alone."""

    def take(self, rows: Rows) -> Self:
        """Return itself: every member of a batch shares the counts."""
        return self

    def outlying_log_density(self, eta: Floats, ages: Ints | slice = slice(None)) -> Floats:
        """Return the outlying log likelihood; ``ages`` gives the position of each η."""
        c, u, v = (term[ages] for term in self.outlying_terms)
        rate, deaths = bounded_exp(eta), self.deaths[ages]
        return np.log(c * rate / ((deaths + u * rate) * (deaths + 1 + v * rate)))

    def outlying_expand(
        self, eta: Floats, ages: Ints | slice = slice(None)
    ) -> tuple[Floats, Floats]:
        """Return its gradient and weight."""
        _, u, v = (term[ages] for term in self.outlying_terms)
        rate, deaths = bounded_exp(eta), self.deaths[ages]
        low = deaths / (deaths + u * rate)
        high = (deaths + 1) / (deaths + 1 + v * rate)
        return low + high - 1, low * (1 - low) + high * (1 - high)

    def rough_curve(self) -> Floats:
        """Return a starting η: the crude rates, pooled over neighbours where deaths are few."""
        ages = np.arange(self.deaths.shape[-1])
        kernel = np.exp(-np.abs(ages[:, None] - ages) / 3.0)
        pooled = 1 + (self.exposure @ kernel) / (self.deaths @ kernel + 0.5)
        return self.link(self.deaths + 1, self.exposure + pooled + 1)


class Poisson(Counts):
    """d ~ Poisson(E μ) with η = log μ; negative binomial when overdispersed."""

    @cached_property
    def constant(self) -> Floats:
        exposure = np.where(self.exposure > 0, self.exposure, 1.0)
        constant: Floats = self.deaths * np.log(exposure) - gammaln(self.deaths + 1)
        return constant

    def log_density(self, eta: Floats) -> Floats:
        return self.deaths * eta - self.exposure * bounded_exp(eta) + self.constant

    def expand(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = self.exposure * bounded_exp(eta)
        return self.deaths - mean, mean

    def deviance(self, eta: Floats) -> Floats:
        return _poisson_deviance(self.deaths, self.exposure * bounded_exp(eta))

    def overdispersed_log_density(self, eta: Floats, shape: Floats) -> Floats:
        deaths = self.deaths
        constant = self.constant + _log_rising_of_draws(shape, deaths) - deaths * np.log(shape)
        excess = np.log1p(self.exposure / shape * bounded_exp(eta))
        return deaths * eta - (shape + deaths) * excess + constant

    def overdispersed_expand(self, eta: Floats, shape: Floats) -> tuple[Floats, Floats]:
        mean = self.exposure * bounded_exp(eta)
        total = shape + mean
        share = shape / total
        return (self.deaths - mean) * share, mean * share * (shape + self.deaths) / total

    def link(self, deaths: Floats, exposure: Floats) -> Floats:
        return np.log(deaths / exposure)

    def simulate(self, eta: Floats, shape: Floats | None, rng: np.random.Generator) -> Ints:
        mean = self.exposure * bounded_exp(eta)
        if shape is not None:
            mean *= gamma(shape, eta.shape, rng) / shape
        return poisson(mean, rng)

    @cached_property
    def outlying_terms(self) -> tuple[Floats, Floats, Floats]:
        # F(y) = y / (y + E μ)
        exposure = np.where(self.exposure > 0, self.exposure, 1.0)
        return exposure, exposure, exposure


class Binomial(Counts):
    """d ~ Binomial(n, q) with η = logit q; beta-binomial when overdispersed.

    The beta has parameters (shape, shape e^-η), so its mean is q.
    """

    @cached_property
    def constant(self) -> Floats:
        n, d = self.exposure, self.deaths
        constant: Floats = log_rising(n - d + 1, d) - gammaln(d + 1)
        return constant

    def log_density(self, eta: Floats) -> Floats:
        # Past the limit of bounded_exp, log(1 + e^η) is η itself.
        loss = bounded_exp(eta)
        np.maximum(np.log1p(loss, out=loss), eta, out=loss)
        loss *= self.exposure
        loss -= self.constant
        return np.subtract(self.deaths * eta, loss, out=loss)

    def expand(self, eta: Floats) -> tuple[Floats, Floats]:
        odds = bounded_exp(eta)
        survival = 1 / (1 + odds)
        mean = self.exposure * odds * survival
        return self.deaths - mean, mean * survival

    def deviance(self, eta: Floats) -> Floats:
        n, d, odds = self.exposure, self.deaths, bounded_exp(eta)
        survivors = n / (1 + odds)
        return _poisson_deviance(d, survivors * odds) + _poisson_deviance(n - d, survivors)

    def overdispersed_log_density(self, eta: Floats, shape: Floats) -> Floats:
        n, d = self.exposure, self.deaths
        second = shape * bounded_exp(-eta)
        # Grouped so that no term grows with n: large ones would cancel and lose digits.
        varying = log_rising(second, shape) - log_rising(second + (n - d), shape + d)
        return np.where(n > 0, varying + (_log_rising_of_draws(shape, d) + self.constant), 0.0)

    def overdispersed_expand(self, eta: Floats, shape: Floats) -> tuple[Floats, Floats]:
        n, d = self.exposure, self.deaths
        second = shape * bounded_exp(-eta)
        slope, bend = _digamma_gap(second, shape)
        slope_after, bend_after = _digamma_gap(second + (n - d), shape + d)
        gradient = second * (slope_after - slope)
        weight = gradient + second * second * (bend_after - bend)
        return gradient, np.maximum(weight, 0.0)

    def link(self, deaths: Floats, exposure: Floats) -> Floats:
        return np.log(deaths / (exposure - deaths))

    def simulate(self, eta: Floats, shape: Floats | None, rng: np.random.Generator) -> Ints:
        odds = bounded_exp(eta)
        q = odds / (1 + odds) if shape is None else beta(shape, shape / odds, rng)
        whole = np.floor(self.exposure)
        deaths = binomial(whole, q, rng)
        if (whole < self.exposure).any():
            deaths += rng.random(q.shape) < q * (self.exposure - whole)
        return deaths

    @cached_property
    def outlying_terms(self) -> tuple[Floats, Floats, Floats]:
        # F(y) = y / (y + (n + 1 - y) e^η), which reaches 1 just past d = n.
        survivors = self.exposure - self.deaths
        return self.exposure + 1, survivors + 1, survivors


@dataclass(frozen=True)
class Overdispersed:
    """The likelihood of a batch of curves, each with its own 1 / dispersion², (batch, 1 or age)."""

    counts: Counts
    shape: Floats

    def log_density(self, eta: Floats) -> Floats:
        """Return the log likelihood of each age."""
        return self.counts.overdispersed_log_density(eta, self.shape)

    def expand(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the gradient and the weight."""
        return self.counts.overdispersed_expand(eta, self.shape)

    def take(self, rows: Rows) -> Overdispersed:
        """Return the likelihood of the given members of the batch."""
        return Overdispersed(self.counts, self.shape[rows])


def _poisson_deviance(count: Floats, mean: Floats) -> Floats:
    deviance: Floats = 2 * kl_div(count, mean)
    return deviance


def _digamma_gap(start: Floats, count: Floats) -> tuple[Floats, Floats]:
    """Return ψ(start + count) - ψ(start) and its derivative, with ψ(z) ≈ log(z + ½) - 1/z.

    SciPy's trigamma would be most of a fit's cost, and the importance weights remove the error.
    """
    end = start + count
    near, far = 1 / (start + 0.5), end + 0.5
    ratio, product = count * near, 1 / (start * end)
    pole = count * product
    return np.log1p(ratio) + pole, -ratio / far - pole * (start + end) * product

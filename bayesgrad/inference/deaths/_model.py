"""Deaths given a curve: their log likelihood, their replicates, and their place in PyMC."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._rates import central_from_q, infant_separation, q_from_central
from bayesgrad.inference._maths import Values, fixed, is_tensor, maths_of, softplus
from bayesgrad.inference.deaths._families import Binomial, Counts, Poisson, bounded_exp
from bayesgrad.inference.deaths._outliers import mixture
from bayesgrad.priors import Exponential, LogNormal

_PIECE = 12_000
DISPERSION = "dispersion"
LEAST_DISPERSION = 1e-4
"""Below this the scatter is nil, and the overdispersed densities would lose their digits."""


@dataclass(frozen=True, eq=False)
class Deaths:
    """Binomial deaths on initial exposure, or Poisson deaths on central exposure.

    Its curve is logit q for initial exposure and log μ for central, at single years of age. The
    deaths of a group of ages follow the mean of its ages' rates.

    Parameters
    ----------
    block : Block
    dispersion : prior, optional
        Lets each age's rate scatter about the curve with this relative sd. Deaths are then
        beta-binomial or negative binomial.
    outliers : float
        The prior probability that a single age past 0 is an outlier. It needs a ``dispersion``.
        Data by amounts have none, since a large claim is money that the table must expect.
    exact_infancy : bool
        Keeps age 0 from scattering. If that age has a term of its own, scatter could not be told
        from the term, and would only let its prior outweigh the deaths.
    """

    block: Any
    _: KW_ONLY
    dispersion: Exponential | LogNormal | None = None
    outliers: float = 0.0
    exact_infancy: bool = False

    @cached_property
    def counts(self) -> Counts:
        """The deaths and exposure, with their distribution."""
        family = Binomial if self.block.kind == "initial" else Poisson
        return family(self.block.deaths, self.block.exposure)

    @cached_property
    def pool(self) -> Floats | None:
        """If ages are in groups, what takes rates to each group's mean, (..., age, age)."""
        tables = self.block.tables if isinstance(self.block, Block) else [self.block]
        if all(table.pool is None for table in tables):
            return None
        pool = np.tile(np.eye(self.block.age.size), (len(tables), 1, 1))
        for matrix, table in zip(pool, tables, strict=True):
            if table.pool is not None:
                exposed = np.flatnonzero(table.exposure)
                matrix[exposed, : table.age.size] = table.pool[exposed]
        return pool if isinstance(self.block, Block) else pool[0]

    @cached_property
    def _single_ages(self) -> Bools:
        """Which cells hold the deaths of just one year of age."""
        exposed = self.counts.exposure > 0
        return exposed if self.pool is None else exposed & (self.pool.diagonal(0, -2, -1) == 1)

    @cached_property
    def outlier_share(self) -> Floats | None:
        """Each cell's prior probability of being an outlier. A group is too much to down-weight."""
        if not self.outliers:
            return None
        tables = self.block.tables if isinstance(self.block, Block) else [self.block]
        if tables[0].by_amounts:
            return None
        return self.outliers * (self._single_ages & (self.block.age > 0))

    def shape(self, dispersion: Values) -> Values:
        """Return 1 / dispersion², given draws (...), with axes to broadcast over the cells."""
        variance = dispersion[(..., *[None] * self.counts.deaths.ndim)] ** 2
        if self.exact_infancy and self.block.age[0] == 0:
            scatters = 1.0 - (self._single_ages & (self.block.age == 0))
            variance = variance * fixed(scatters, variance)
        return 1 / (variance + LEAST_DISPERSION**2)

    def curve_of_q(self, q: Floats) -> Floats:
        """Return the curve that has these probabilities of death."""
        q = q.clip(1e-30, 1 - 1e-16)
        if self.block.kind == "initial":
            return np.log(q / (1 - q))
        return np.log(central_from_q(q, self.block.age))

    def curve_of_hazard(self, hazard: Values) -> Values:
        """Return the curve whose -log(1 - q) is ``hazard``."""
        maths = maths_of(hazard)
        if self.block.kind == "initial":
            return hazard + maths.log(-maths.expm1(-hazard))
        if self.block.age[0] > 0:
            return maths.log(hazard)
        q = -maths.expm1(-hazard)
        infant_rate = q / (1 - fixed(self._infant_time_lost, q) * q)
        return maths.log(maths.maximum(hazard, infant_rate))

    def curve_of_logit(self, logit_q: Values) -> Values:
        """Return the curve that has this logit q."""
        return logit_q if self.block.kind == "initial" else self.curve_of_hazard(softplus(logit_q))

    @cached_property
    def _infant_time_lost(self) -> Floats:
        """1 - a₀ at age 0, from the crude rate, and 0 at other ages."""
        deaths, exposure = self.counts.deaths[..., :1], self.counts.exposure[..., :1]
        return (1 - infant_separation(deaths / np.maximum(exposure, 1))) * (self.block.age == 0)

    def q_of_curve(self, curve: Values) -> Values:
        """Return the probabilities of death on a curve."""
        maths = maths_of(curve)
        rate = maths.exp(curve) if is_tensor(curve) else bounded_exp(curve)
        if self.block.kind == "initial":
            return rate / (1 + rate)
        if maths is np:
            return q_from_central(rate, self.block.age)
        infant_q = rate / (1 + fixed(self._infant_time_lost, rate) * rate)
        return maths.minimum(-maths.expm1(-rate), infant_q)

    def pooled(self, curve: Values) -> Values:
        """Return the curve as the deaths see it: at a group's first age, that of its mean rate."""
        if self.pool is None:
            return curve
        maths = maths_of(curve)
        pool = fixed(self.pool, curve)

        def mean(rates: Values) -> Values:
            if maths is np:
                return np.einsum("...ij,...j->...i", pool, rates, optimize=True)
            return (pool * rates[..., None, :]).sum(axis=-1)

        rate = bounded_exp(curve) if maths is np else maths.exp(curve)
        if self.block.kind != "initial":
            return maths.log(mean(rate))
        survival = 1 / (1 + rate)
        return maths.log(mean(rate * survival) / mean(survival))

    def log_likelihood(self, curve: Values, dispersion: Values = None) -> Values:
        """Return each cell's log likelihood, given curves (..., cells) and dispersions (...)."""
        if is_tensor(curve):
            from bayesgrad.inference.deaths._pymc import log_likelihood

            shape = None if dispersion is None else self.shape(dispersion)
            density = log_likelihood(self, curve, self.counts.deaths.shape)
            return density(fixed(self.counts.deaths, curve), self.pooled(curve), shape)
        return self._weigh(self.pooled(curve), dispersion)[0]

    def _weigh(self, pooled: Floats, dispersion: Floats | None) -> tuple[Floats, Floats | None]:
        """Return the log likelihood, and each cell's probability of being an outlier."""
        if dispersion is None:
            return self.counts.log_density(pooled), None
        ordinary = self.counts.overdispersed_log_density(pooled, self.shape(np.asarray(dispersion)))
        if self.outlier_share is None:
            return ordinary, None
        return mixture(self.counts, ordinary, pooled, self.outlier_share)

    def observe(
        self, curve: Floats, dispersion: Floats | None, rng: np.random.Generator
    ) -> tuple[Floats, Ints, Floats | None]:
        """Return each draw's log likelihood and replicated deaths, and any outlier probabilities.

        Replicates leave out the outlying component, which has no mean.
        """
        if not self.counts.exposure.any():
            none = None if self.outlier_share is None else np.zeros(curve.shape[1:])
            return np.zeros(curve.shape), np.zeros(curve.shape, np.int64), none
        pooled = self.pooled(curve)
        log_likelihood, replicates = np.empty(pooled.shape), np.empty(pooled.shape, np.int64)
        outlier = None if self.outlier_share is None else np.zeros(pooled.shape[1:])
        dispersions = None if dispersion is None else np.broadcast_to(dispersion, len(pooled))
        # Pieces this small stay in the processor's cache.
        length = -(-_PIECE // pooled[0].size)
        for rows in (slice(at, at + length) for at in range(0, len(pooled), length)):
            own = None if dispersions is None else dispersions[rows]
            log_likelihood[rows], outlying = self._weigh(pooled[rows], own)
            shape = None if own is None else self.shape(own)
            replicates[rows] = self.counts.simulate(pooled[rows], shape, rng)
            if outlier is not None and outlying is not None:
                outlier += outlying.sum(axis=0)
        return log_likelihood, replicates, None if outlier is None else outlier / len(pooled)

    def of_table(self, position: int) -> Deaths:
        """Return the same model of one table of the block, whose cells are its own ages."""
        return replace(self, block=self.block.tables[position])

    def describe(self) -> list[str]:
        """Return the model in words, a line at a time."""
        lines = ["deaths ~ Binomial(initial exposure, q) or Poisson(central exposure times mu)"]
        if self.dispersion is not None:
            lines.append(f"each age's rate scatters about the curve with relative sd {DISPERSION}")
        if self.outliers:
            lines.append(f"each age but 0 is an outlier with probability {self.outliers:g}")
        return lines

    def in_pymc(self, curve: Values, dispersion: Values, dims: Sequence[Hashable]) -> Values:
        """Add the observed variable ``deaths``, over ``dims``, to the open PyMC model."""
        from bayesgrad.inference.deaths._pymc import observed

        shape = None if dispersion is None else self.shape(dispersion)
        return observed(self, self.pooled(curve), shape, tuple(dims))

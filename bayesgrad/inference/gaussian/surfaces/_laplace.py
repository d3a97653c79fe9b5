"""The posterior of a surface η over years and ages, under a ``GridPrior`` with unknown scales.

Given the scales it is taken to be normal. The scales are integrated out by importance sampling
on Laplace's marginal likelihood.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesgrad._typing import Bools, Floats
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._maths import from_normal
from bayesgrad.inference._weights import effective_size, resample
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.deaths._families import Counts
from bayesgrad.inference.deaths._outliers import mixture
from bayesgrad.inference.gaussian.solvers._grid import GridCholesky, GridPrior
from bayesgrad.inference.gaussian.surfaces._scales import maximum, weighted_points

Scales = dict[str, float]
METHOD = "nested_laplace"
_SMALL, LARGE = 1500, 20_000
"""The more cells, the less the scales are in doubt, and the more each value of them costs."""
_FEWEST_POINTS = 4
_REACH = 4.5
_HERMITE = np.polynomial.hermite_e.hermegauss(4)


@dataclass(frozen=True)
class _Deaths:
    """The likelihood of each cell. Given a ``variance``, its mean over η ± that much."""

    counts: Counts
    offset: Floats | float
    shape: Floats | None
    outlying: Bools | None
    variance: Floats | None = None

    def _at(self, eta: Floats) -> Floats:
        counts = self.counts
        if self.shape is None:
            return np.array([counts.log_density(eta), *counts.expand(eta)])
        ordinary = counts.overdispersed_log_density(eta, self.shape)
        found = np.array([ordinary, *counts.overdispersed_expand(eta, self.shape)])
        if self.outlying is not None and self.outlying.any():
            wild = np.array([counts.outlying_log_density(eta), *counts.outlying_expand(eta)])
            found = np.where(self.outlying, wild, found)
        return found * (counts.exposure > 0)

    def expand(self, eta: Floats) -> Floats:
        """Return the log likelihood, its gradient and its weight."""
        if self.variance is None:
            return self._at(eta + self.offset)
        sd, (places, weights) = np.sqrt(self.variance.clip(max=9)), _HERMITE
        each = [self._at(eta + self.offset + place * sd) for place in places]
        return np.tensordot(weights / weights.sum(), each, 1)


@dataclass(frozen=True)
class Mode:
    """A normal approximation, with Laplace's log marginal likelihood."""

    eta: Floats
    weight: Floats
    factor: GridCholesky
    log_evidence: float


def _newton(
    deaths: _Deaths, prior: GridPrior, eta: Floats, tolerance: float, old: GridCholesky | None
) -> Mode:
    """Climb until a fresh factor promises less than ``tolerance``.

    A step costs a tenth of a factor, so each factor serves several, starting with an ``old`` one.
    """

    def at(eta: Floats) -> tuple[float, Floats, Floats]:
        (value, gradient, weight), (energy, slope) = deaths.expand(eta), prior.expand(eta)
        return float(value.sum()) - energy, gradient - slope, weight

    value, gradient, weight = at(eta)
    for _ in range(100):
        factor, settled, last_gain = old or prior.factor(weight), old is None, np.inf
        for _ in range(5):
            step = factor.solve(gradient)
            if not tolerance < (gain := float((step * gradient).sum())) < last_gain / 4:
                break
            step *= min(1, 3 / np.abs(step).max())
            for _ in range(8 if settled else 1):
                if (found := at(eta + step))[0] >= value:
                    break
                step /= 3
            else:
                # Rounding, or the beta-binomial's approximate gradient, leaves nothing to gain.
                break
            eta, (value, gradient, weight), settled, last_gain = eta + step, found, False, gain
        if settled and gain < 1:
            half = (prior.log_determinant - factor.log_determinant()) / 2
            return Mode(eta, weight, factor, value + half)
        if settled:
            break
        old = None
    raise np.linalg.LinAlgError("Newton's method did not settle on the surface")


@dataclass(eq=False)
class SurfaceModel:
    """Counts (year, age) with the rate ``offset`` + η, and a prior for η given its scales.

    Attributes
    ----------
    learned, fixed : dict
        The scales' priors or values. A ``dispersion`` among them overdisperses the deaths.
    eta : array
        Where the next search starts: the last mode found.
    outlier_share : array or None
        Each cell's prior chance of being an outlier; ``outlying`` are those now taken to be.
    guess : array or None
        Scales that are thought to be near the best, as standard normals.
    """

    counts: Counts
    prior: Callable[[Scales], GridPrior]
    learned: dict[str, Any]
    fixed: Scales
    eta: Floats
    offset: Floats | float = 0.0
    outlier_share: Floats | None = None
    outlying: Bools | None = None
    guess: Floats | None = None
    _factor: GridCholesky | None = None

    def scales(self, z: Floats) -> Scales:
        """Return the scales, given a standard normal for each that is learned."""
        pairs = zip(self.learned.items(), z.clip(-_REACH, _REACH), strict=True)
        return self.fixed | {name: float(from_normal(prior, x)) for (name, prior), x in pairs}

    def _deaths(self, scales: Scales) -> _Deaths:
        shape = np.array([scales[DISPERSION] ** -2]) if DISPERSION in scales else None
        return _Deaths(self.counts, self.offset, shape, self.outlying)

    def mode(self, z: Floats, tolerance: float = 1e-3) -> Mode:
        """Return the approximation at those scales."""
        scales = self.scales(z)
        deaths = self._deaths(scales)
        found = _newton(deaths, self.prior(scales), self.eta, tolerance, self._factor)
        self.eta, self._factor = found.eta, found.factor
        return found

    def log_posterior(self, z: Floats, prior: float = 1.0, tolerance: float = 1e-3) -> float:
        """Return the log marginal likelihood, plus ``prior`` times the scales' log prior."""
        try:
            return self.mode(z, tolerance).log_evidence - prior * float(z @ z) / 2
        except np.linalg.LinAlgError:
            return -np.inf

    def peak(self, prior: float = 1.0, tolerance: float = 0.04) -> Floats:
        """Return the best scales, as standard normals, and settle which cells are outliers."""
        z, step = (np.zeros(len(self.learned)), 0.7) if self.guess is None else (self.guess, 0.15)
        bounds = np.tile([-_REACH, _REACH], (z.size, 1))
        for _ in range(4):
            z = maximum(
                lambda z: self.log_posterior(z, prior, tolerance**2), z, bounds, tolerance, step
            )
            if self.outlier_share is None or not self._find_outliers(z):
                break
        return z

    def _find_outliers(self, z: Floats) -> bool:
        """Mark the cells that are more likely outliers than not; return whether any changed."""
        shape, share = self._deaths(self.scales(z)).shape, self.outlier_share
        assert shape is not None
        assert share is not None
        before = np.zeros(share.shape, bool) if self.outlying is None else self.outlying
        for _ in range(5):
            eta = self.mode(z).eta + self.offset
            ordinary = self.counts.overdispersed_log_density(eta, shape)
            self.outlying = mixture(self.counts, ordinary, eta, share)[1] > 0.5
        return bool((before != self.outlying).any())

    def centred(self, z: Floats, variance: Floats, near: Mode) -> Mode:
        """Return the normal under which the log posterior's gradient averages zero.

        With few deaths the mean of η lies below its mode, and a normal about the mode would
        expect more deaths than there were.
        """
        scales = self.scales(z)
        deaths = replace(self._deaths(scales), variance=variance)
        return _newton(deaths, self.prior(scales), near.eta, 0.05, near.factor)


class SurfaceDraws(NamedTuple):
    """Draws of η (draw, year, age) and of each scale (draw,), and whether they can be trusted."""

    eta: Floats
    scales: dict[str, Floats]
    verdict: Verdict


def sample(model: SurfaceModel, draws: int, rng: np.random.Generator) -> SurfaceDraws:
    """Return independent draws (draw, year, age) of η, without its offset."""
    small, large, peak = model.eta.size <= _SMALL, model.eta.size > LARGE, model.peak()
    count = 64 if small else (4 if large else 8) * max(peak.size, 2)
    points, weight = weighted_points(model.log_posterior, peak, count, rng, large)
    chosen = rng.permutation(resample(weight, draws, rng))

    def settled(z: Floats) -> tuple[Mode, Floats]:
        normal = model.mode(z)
        for _ in range(2):
            variance = normal.factor.variance()
            normal = model.centred(z, variance, normal)
            if variance[model.counts.exposure > 0].max() < 0.05:
                break
        return normal, variance

    middle, variance = settled(peak)
    eta = np.empty((draws, *model.eta.shape))
    for point in np.unique(chosen):
        z, rows = points[point], np.flatnonzero(chosen == point)
        normal = settled(z)[0] if small else model.centred(z, variance, middle)
        eta[rows] = normal.eta + normal.factor.draw(rows.size, rng)
    each = list(map(model.scales, points))
    scales = {name: np.array([x[name] for x in each])[chosen] for name in each[0]}
    size = effective_size(weight) if peak.size else np.nan
    problem = f"only {size:.1f} effective values of the smoothing were found"
    verdict = Verdict(METHOD, problem * (size < _FEWEST_POINTS), importance_ess=size)
    return SurfaceDraws(eta, scales, verdict)

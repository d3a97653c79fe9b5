"""Whittaker's prior in two directions: age, and years or durations."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr
from scipy import sparse

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._surfaces import as_surface
from bayesgrad.experience._tables import Table
from bayesgrad.inference._likelihoods import DISPERSION
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.inference.gaussian._surface import LARGE, Scales, SurfaceModel, sample
from bayesgrad.inference.gaussian.solvers._grid import Contrasts, GridPrior, difference_matrix
from bayesgrad.models._joined_years import surface_posterior
from bayesgrad.models._scale import counts_of, q_of, resolvable
from bayesgrad.models._young_ages import young_age_profile, young_age_shapes
from bayesgrad.priors import LogNormal

OUTLIER_SHARE = 0.01
ANCHOR_SD = 4.0
MOST_BAND = 40_000_000
"""The most cells times band width: 320 MB for each factor."""
_MEDIAN_SD = {1: 0.1, 2: 0.02, 3: 0.005, 4: 0.001}
_DISPERSION = LogNormal(0.02, 1.0)
_INFANT_SD = 2.0
_PILOT_YEARS = 25
_THIN_SD = 0.7
_THIN = (
    "Some cells have so few deaths near them that the sd of the log rate passes "
    f"{_THIN_SD}. The normal approximation makes their upper bands too high, and their lower "
    "bands not low enough."
)


@cache
def _identity(size: int) -> Contrasts:
    return Contrasts(difference_matrix(size, 0))


def _spectrum(contrasts: Contrasts) -> Floats:
    """Return the eigenvalues of R'R, with its zeros exact."""
    rows, size = contrasts.matrix.shape
    return np.pad(
        np.linalg.svd(contrasts.matrix.toarray(), compute_uv=False) ** 2, (0, size - rows)
    )


def _spaced(size: int, count: int) -> np.ndarray:
    return np.linspace(0, size - 1, count + 2)[1:-1].round().astype(int)


@dataclass(frozen=True)
class TwoWay:
    """The options of a two-dimensional ``Whittaker``. Pairs are (age, the other direction)."""

    order: tuple[int, int]
    smoothing: tuple[float | None, float | None]
    adaptive: bool
    robust: bool
    overdispersed: bool

    def scale_priors(self) -> dict[str, LogNormal]:
        """Return the prior of each scale that is learned: the sd of a difference, or dispersion."""
        priors = {
            name: LogNormal(_MEDIAN_SD[order], 2.0)
            for name, order, h in zip(("age", "time"), self.order, self.smoothing, strict=True)
            if h is None
        }
        if self.adaptive:
            priors["young"] = LogNormal(3 * _MEDIAN_SD[self.order[0]], 1.5)
        return priors | ({DISPERSION: _DISPERSION} if self.overdispersed else {})

    def prior_lines(self) -> list[str]:
        """Return the priors in words."""
        names = {"age": "smoothing[age]", "time": "smoothing[time]", "young": "young_smoothing"}
        young = " + w(x)/young_smoothing" * self.adaptive
        return [
            f"logit q or log mu = f{' + infancy + childhood + young-adult hump' * self.adaptive}",
            f"difference {self.order[0]} of f in age: variance 1/smoothing[age]{young}",
            f"difference {self.order[1]} of f in time: variance 1/smoothing[time]",
            f"f at {np.prod(self.order)} cell(s) ~ Normal(-10 + 0.09 x, sd {ANCHOR_SD:g})",
            *(
                f"{f'1/sqrt({names[name]})' if name in names else name} ~ {prior}"
                for name, prior in self.scale_priors().items()
            ),
            *[f"each cell past age 0 is an outlier with probability {OUTLIER_SHARE:g}"]
            * self.robust,
        ]

    def _prior(self, whole: Table, anchored: bool) -> Callable[[Scales], GridPrior]:
        (years, ages), (by_age, by_time) = whole.deaths.shape, self.order
        across = Contrasts(difference_matrix(years, by_time))
        up = Contrasts(difference_matrix(ages, by_age))
        in_time, in_age, anchor = _spectrum(across), _spectrum(up), np.zeros((years, ages))
        anchor[np.ix_(_spaced(years, by_time), _spaced(ages, by_age))] = anchored / ANCHOR_SD**2

        def prior(scales: Scales) -> GridPrior:
            (h, contrasts, spectrum), k = (scales["age"] ** -2, up, in_age), scales["time"] ** -2
            if self.adaptive:
                young = young_age_profile(whole.age[by_age:] - by_age / 2) * scales["young"] ** 2
                young[0] += _INFANT_SD**2 * (whole.age[0] == 0)
                contrasts = Contrasts(sparse.diags_array((1 + h * young) ** -0.5) @ up.matrix)
                spectrum = _spectrum(contrasts)
            # The two penalties commute, so the eigenvalues of their sum are the sums of theirs.
            values = k * in_time[:, None] + h * spectrum
            terms = (h, _identity(years), contrasts), (k, across, _identity(ages))
            size = float(np.log(values[values > 0]).sum())
            return GridPrior(terms, size, anchor, -10 + 0.09 * whole.age)

        return prior

    def _model(self, whole: Table, anchored: bool = True) -> SurfaceModel:
        (years, ages), age = whole.deaths.shape, whole.age
        if years * ages * min(self.order[0] * years, self.order[1] * ages) > MOST_BAND:
            raise DataError(
                f"a surface of {ages} ages by {years:,} is too large at order {self.order}; "
                "select fewer of either, or lower the order"
            )
        fixed, mean_deaths = {}, (whole.deaths.sum() + 1) / whole.deaths.size
        for name, order, h in zip(("age", "time"), self.order, self.smoothing, strict=True):
            if h is not None:
                fixed[name] = resolvable(h, mean_deaths, order) ** -0.5
        pooled = replace(whole, deaths=whole.deaths.sum(0), exposure=whole.exposure.sum(0))
        offset = young_age_shapes(age.astype(float))[0] if self.adaptive else 0.0
        return SurfaceModel(
            counts_of(whole),
            self._prior(whole, anchored),
            self.scale_priors(),
            fixed,
            np.tile(counts_of(pooled).rough_curve() - offset, (years, 1)),
            offset,
            OUTLIER_SHARE * ((whole.exposure > 0) & (age > 0)) if self.robust else None,
        )

    def _pilot(self, whole: Table) -> Floats:
        """Return the best scales for the run of years with most deaths, whose band is narrow."""
        first = int(np.convolve(whole.deaths.sum(1), np.ones(_PILOT_YEARS), "valid").argmax())
        years = slice(first, first + _PILOT_YEARS)
        part = replace(whole, deaths=whole.deaths[years], exposure=whole.exposure[years])
        return self._model(part).peak()

    def _parameters(self, scales: dict[str, Floats]) -> dict[str, Floats]:
        smoothing = np.stack([scales["age"], scales["time"]], axis=-1) ** -2.0
        for at, given in enumerate(self.smoothing):
            if given is not None and np.allclose(smoothing[..., at], given):
                smoothing[..., at] = given
        found = {"smoothing": smoothing}
        if self.adaptive:
            found["young_smoothing"] = scales["young"] ** -2.0
        return found | ({DISPERSION: scales[DISPERSION]} if self.overdispersed else {})

    def draw(self, block: Block, draws: int, rng: np.random.Generator) -> Posterior:
        """Return the posterior."""
        whole = as_surface(block)
        model = self._model(whole)
        if whole.deaths.size > LARGE:
            model.guess = self._pilot(whole)
        drawn = sample(model, draws, rng)
        eta = np.add(drawn.eta, model.offset, out=drawn.eta)
        thin = (eta[:200].std(axis=0)[whole.exposure > 0] > _THIN_SD).any()
        parameters = self._parameters(drawn.scales)
        return replace(
            surface_posterior(block, eta, parameters, drawn.verdict, model.outlier_share),
            notes=(Note("thin", _THIN),) if thin else (),
            dims={"smoothing": ("direction",)},
            coords={"direction": _directions(*block.joined)},
        )

    def estimate(self, block: Block) -> xr.Dataset:
        """Return the fit at REML's smoothing, or for more than the plain model at the mode."""
        whole, plain = as_surface(block), not (self.adaptive or self.overdispersed)
        if plain and not whole.deaths.any():
            raise np.linalg.LinAlgError("the penalised likelihood has no maximum")
        model = self._model(whole, anchored=not plain)
        z = model.peak(prior=0.0, tolerance=2e-5) if plain else model.peak()
        mode = model.mode(z, 1e-12)
        eta, variance = mode.eta + model.offset, mode.factor.variance()
        if variance[whole.exposure > 0].max() > 1e6:
            raise np.linalg.LinAlgError("the penalised likelihood has no maximum")
        grid, scales = (*block.joined, "age"), {k: np.array(v) for k, v in model.scales(z).items()}
        found = {
            "q": (grid, q_of(eta, whole)),
            "logit_q" if whole.kind == "initial" else "log_mu": (grid, eta),
            "se": (grid, np.sqrt(variance)),
            "degrees_of_freedom": ((), (variance * mode.weight).sum()),
            **{k: (["direction"] * v.ndim, v) for k, v in self._parameters(scales).items()},
        }
        if model.outlying is not None:
            found["outlier"] = grid, model.outlying.astype(float)
        axes = block.coords | {"age": whole.age}
        return xr.Dataset(found, axes | {"direction": _directions(*block.joined)})


def _directions(along: Hashable) -> np.ndarray:
    return np.array(["age", str(along)])

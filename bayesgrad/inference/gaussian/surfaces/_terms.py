"""A sum of terms whose prior links its tables, as the grid solver takes it."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import sparse

from bayesgrad._errors import DataError
from bayesgrad._typing import Bools, Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._nuts import Chains
from bayesgrad.inference.gaussian._additive import Additive, Variables
from bayesgrad.inference.gaussian.solvers._grid import Contrasts, GridPrior, difference_matrix
from bayesgrad.inference.gaussian.surfaces import _laplace

MOST_BAND = 40_000_000
"""The most cells times band width: 320 MB for each factor."""
_PILOT_YEARS = 25


@cache
def _plain(size: int, order: int) -> Contrasts:
    return Contrasts(difference_matrix(size, order))


def on_grid(model: Additive) -> _laplace.SurfaceModel:
    """Return the model for the grid solver."""
    (years, ages), counts = model.block.deaths.shape, model.observed.counts
    part, *others = model.parts
    if others or part.design is not None or not model.linear:
        raise DataError(
            "a term that links tables must be the only one that is learned, with a value for each "
            "single age and the natural link; make the others offsets"
        )
    usual = part.penalties(dict.fromkeys([*model.learned, *model.given], 0.5))
    order = max(x.order for x in usual), max(x.along for x in usual)
    if years * ages * min(order[0] * years, order[1] * ages) > MOST_BAND:
        raise DataError(
            f"a surface of {ages} ages by {years:,} is too large at order {order}; "
            "select fewer of either, or lower the order"
        )

    def prior(scales: dict[str, float]) -> GridPrior:
        anchor, terms = np.zeros((years, ages)), []
        for in_age, weight, profile, in_time in part.penalties(scales):
            each = weight * profile
            if not (in_age or in_time):
                anchor += each
            elif not np.ptp(each):
                terms.append((each[0], _plain(years, in_time), _plain(ages, in_age)))
            else:
                rows = sparse.diags_array(np.sqrt(each)) @ _plain(ages, in_age).matrix
                terms.append((1.0, _plain(years, in_time), Contrasts(rows)))
        return GridPrior(tuple(terms), float(part.log_determinant(scales)), anchor)

    pooled = type(counts)(counts.deaths.sum(axis=0), counts.exposure.sum(axis=0))
    start = pooled.rough_curve() - model.offset
    share = model.observed.outlier_share
    return _laplace.SurfaceModel(
        counts, prior, model.learned, model.given, start, model.offset, share
    )


def most_probable(model: Additive) -> tuple[dict[str, float], Floats, Bools]:
    """Return the likeliest scales, and there the curve and the outliers, cell by cell."""
    surface = on_grid(model)
    z = surface.peak()
    curve = (surface.mode(z).eta + model.offset).ravel()
    outlying = np.zeros(curve.size, bool) if surface.outlying is None else surface.outlying.ravel()
    return surface.scales(z), curve, outlying


def _pilot_scales(model: Additive) -> Floats:
    """Return the best scales for the run of years with most deaths, whose band is narrow."""
    block = model.block
    first = int(np.convolve(block.deaths.sum(axis=1), np.ones(_PILOT_YEARS), "valid").argmax())
    years = slice(first, first + _PILOT_YEARS)
    coords = {dim: labels[years] for dim, labels in block.coords.items()}
    return on_grid(model.on(Block(block.tables[years], coords))).peak()


def sample(model: Additive, draws: int, rng: np.random.Generator) -> Chains[Variables]:
    """Return draws of the scales and of q. The term is left out, as it would double the memory."""
    surface = on_grid(model)
    if model.offset.size > _laplace.LARGE:
        surface.guess = _pilot_scales(model)
    drawn = _laplace.sample(surface, draws, rng)
    for year, offset in enumerate(model.offset):
        drawn.eta[:, year] = model.q(drawn.eta[:, year] + offset)
    return Chains(drawn.scales | {"q": drawn.eta}, drawn.verdict)

"""Heligman and Pollard's law in each year, with a time series on its parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference.deaths import Deaths
from bayesgrad.inference.gaussian.surfaces._trend import Noise, Trend, Walk
from bayesgrad.inference.parametric._model import Parametric, posterior_peaks
from bayesgrad.laws._catalogue import form_of
from bayesgrad.projection._base import YEAR
from bayesgrad.projection._by_age import sparse_jacobian
from bayesgrad.projection._trended import Design, Parameters, Trended, past_of

_STEP = 1e-5


@dataclass(frozen=True, repr=False)
class HeligmanPollard(Trended):
    """``Law("heligman_pollard")`` in each year, its parameters a joint random walk with drift.

    That is ARIMA(0, 1, 0), on the log or logit scale that keeps each parameter in its range, and
    with correlated steps. The years are fitted together, so that sampling noise is not taken for
    the walk's.

    Examples
    --------
    >>> bg.projection.HeligmanPollard().estimate(bg.datasets.simulated_population())["H"].dims
    ('fitted_year',)
    """

    _formula = "Heligman-Pollard in each year, and its parameters are a random walk with drift"

    @property
    def _fewest_ages(self) -> int:
        return 10

    def _design(self, block: Block) -> Design:
        past = past_of(block)
        form = form_of("heligman_pollard").from_age(int(past.age[0]))
        years = len(past.deaths)
        count = len(form.names)
        places = np.arange(years * count).reshape(years, count)
        walk = Walk(places, 0.02)

        def curve(u: Floats) -> Floats:
            return Deaths(past).curve_of_q(form.q(form.parameters(u), past.age))

        def jacobian(theta: Floats) -> Any:
            nudges = _STEP * np.eye(count)[:, None]
            slopes = (curve(theta[places] + nudges) - curve(theta[places] - nudges)) / (2 * _STEP)
            parts = zip(places.T[..., None], slopes, strict=True)
            return sparse_jacobian(past.deaths.shape, places.size, *parts)

        def onward(theta: Floats, ahead: int, noise: Noise | None) -> tuple[Floats, Parameters]:
            path = walk.onward(theta, ahead, noise)[0]
            named = np.moveaxis(form.parameters(theta[:, places]), -1, 0)
            parameters = {k: ((YEAR,), v) for k, v in zip(form.names, named, strict=True)}
            return np.stack(list(map(curve, path.swapaxes(0, 1))), axis=1), dict(parameters)

        pooled = replace(past, deaths=past.deaths.mean(0), exposure=past.exposure.mean(0))
        whole = Parametric(Deaths(pooled), curve, form.each("reach"))
        trend = Trend(
            lambda theta: curve(theta[places]),
            jacobian,
            np.tile(posterior_peaks(whole).u[0], years),
            np.zeros(places.size),
            # Between them, the years carry the law's prior once.
            np.eye(places.size) / years,
            walk=walk,
        )
        return Design(trend, onward)

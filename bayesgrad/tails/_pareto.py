"""A generalised Pareto tail for any graduation, with the threshold learned from each draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesgrad._errors import number
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._tables import Table
from bayesgrad.laws._pareto import as_q, end_of_life, yearly_hazard
from bayesgrad.tails._base import Tail, TailDraws, hazard_of, precision

_BODY_FROM, _LOWEST_THRESHOLD, _FEWEST_AGES = 65, 85, 3
_LEAST_SHAPE_SD = 0.02


def _line(y: Floats, x: Floats, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """Return slopes and sums of squares (draw, fit), and the slopes' variances (fit,).

    Each row of ``weight`` makes one weighted least-squares line of every row of y.
    """
    total = weight.sum(axis=1)
    centred = x - (weight @ x / total)[:, None]
    spread = (weight * centred**2).sum(axis=1)
    slope = y @ (weight * centred).T / spread
    return slope, y**2 @ weight.T - (y @ weight.T) ** 2 / total - slope**2 * spread, 1 / spread


@dataclass(frozen=True)
class Pareto(Tail):
    """A generalised Pareto tail, under which life may have a limiting age.

    1 / μ continues along a straight line from each draw's last rate, and its slope is the shape.
    Each draw takes a threshold age from 85 up, with a probability that depends on how well a
    Gompertz curve below it and a Pareto one above it fit that draw.
    The result gains ``omega``, ``tail_threshold`` and ``tail_shape``.
    ``bg.Threshold`` fits the same form to the deaths themselves.

    Parameters
    ----------
    shape_sd : float
        The sd of the shape's normal prior, whose mean is 0.

    Examples
    --------
    >>> fit = bg.graduate(bg.datasets.cnsf(), seed=1, tail=bg.tails.Pareto())
    >>> bool(0.05 < fit.omega()["finite"] < 0.95)
    True
    """

    shape_sd: float = 0.5
    is_random = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape_sd", number("shape_sd", self.shape_sd, 0.001, 10))

    def _lowest(self, table: Table) -> int:
        return max(_LOWEST_THRESHOLD, int(table.age[0]) + _FEWEST_AGES)

    def check(self, table: Table, max_age: int) -> None:
        lowest = self._lowest(table)
        self._need_ages(table, lowest - _FEWEST_AGES, lowest + _FEWEST_AGES - 1)

    def draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
        old = table.age >= _BODY_FROM
        x = table.age[old].astype(float)
        hazard = hazard_of(q[:, old])
        exposure = table.exposure if table.pool is None else table.exposure @ table.pool
        log_hazard = np.log(hazard)
        weight = precision(hazard, exposure[old])
        candidates = np.arange(self._lowest(table), age[0] - _FEWEST_AGES + 1)
        above = x >= candidates[:, None]
        usual = np.exp(log_hazard.mean(axis=0))
        _, body, _ = _line(log_hazard, x, weight * ~above)
        slopes, tail, variances = _line(1 / hazard, x, weight * usual**2 * above)
        prior = self.shape_sd**2
        misfit = body + tail + slopes**2 / (variances + prior) + np.log1p(prior / variances)
        pick = (rng.gumbel(size=misfit.shape) - misfit / 2).argmax(axis=1)

        # A smooth graduation knows its slope better than the deaths do, so noise makes that up.
        kept = prior / (prior + variances)
        lacking = np.maximum(kept * variances - kept**2 * slopes.var(axis=0), 0)
        noise = np.sqrt(lacking + kept * min(_LEAST_SHAPE_SD**2, prior))[pick]
        shape = (kept * slopes)[np.arange(len(q)), pick] + noise * rng.standard_normal(len(q))
        # The last year's hazard is that of its middle.
        scale = np.maximum(1 / hazard[:, -1] + shape / 2, 0.5 / hazard[:, -1])
        omega = end_of_life(age[0], shape, scale)
        later = as_q(yearly_hazard(shape[:, None], scale[:, None], age - age[0]), age, omega)
        threshold = candidates[pick].astype(float)
        return TailDraws(later, {"omega": omega, "tail_threshold": threshold, "tail_shape": shape})

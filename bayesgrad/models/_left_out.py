"""Score one age by fitting the model again without it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from bayesgrad._random import generator, one_thread
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._tables import Table
from bayesgrad.inference.deaths import Deaths
from bayesgrad.models._base import Model
from bayesgrad.results._writer import Settings
from bayesgrad.tails._human import Human

_DRAWS = 1000
_GRID = np.linspace(0, 1, 801)


def _log_predictive(model: Model, age: Table, eta: Floats, parameters: dict[str, float]) -> float:
    """Integrate an age's likelihood over a normal fitted to the draws of its curve.

    Summing over the draws themselves would miss the tail in which a surprising age lies.
    """
    low, mean, high = np.quantile(eta, [0.158655, 0.5, 0.841345])
    sd = max((high - low) / 2, 1e-6)
    crude = Deaths(age).curve_of_q((age.deaths + 0.5) / (age.exposure + age.deaths + 1)).item()
    ends = min(mean - 7 * sd, crude - 1), max(mean + 7 * sd, crude + 1)
    # The product peaks between the two, and may be far narrower than either's distance.
    for _ in range(3):
        grid = ends[0] + (ends[1] - ends[0]) * _GRID
        log_likelihood = model._log_density(age, grid[:, None], parameters)[:, 0]
        terms = log_likelihood - ((grid - mean) / sd) ** 2 / 2
        peak = np.flatnonzero(terms > terms.max() - 30)
        ends = grid[max(peak[0] - 1, 0)], grid[min(peak[-1] + 1, grid.size - 1)]
    return float(logsumexp(terms) + np.log((grid[1] - grid[0]) / (sd * np.sqrt(2 * np.pi))))


def score_left_out(
    model: Model, block: Block, position: int, at: int, seed: int
) -> tuple[float, bool]:
    """Return the log predictive chance of one age's deaths, and whether the refit was sound.

    The age is the one ``at`` that index, in the block's table at that ``position``.
    """
    tables = list(block.tables)
    table = tables[position]
    keep = np.arange(table.age.size) != at
    tables[position] = replace(table, deaths=table.deaths * keep, exposure=table.exposure * keep)
    quickest = "laplace" if "laplace" in model._inferences else "auto"
    settings = Settings("", {}, seed, _DRAWS, Human(), int(block.age[-1]), quickest)
    rng = generator(seed, table.labels | {"left out": at})
    with one_thread():
        refit = model._sample(replace(block, tables=tuple(tables)), settings, rng)
    medians = {name: float(np.median(draws)) for name, draws in refit.parameters.items()}
    age = Table(table.labels, table.age[[at]], table.deaths[[at]], table.exposure[[at]], table.kind)
    deaths = Deaths(table)
    eta = deaths.pooled(deaths.curve_of_q(refit.q[:, position, : table.age.size]))[:, at]
    return _log_predictive(model, age, eta, medians), not refit.verdict.problem

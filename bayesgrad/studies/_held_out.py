"""How well a fit predicts the deaths of each age from those of the others."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayesgrad._errors import DataError, InferenceWarning, name_ages, warn
from bayesgrad._random import generator, one_thread
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._tables import Table
from bayesgrad.graduation import Graduation
from bayesgrad.inference._weights import MAX_PARETO_K, pareto_smooth
from bayesgrad.models._base import MODELS, Model
from bayesgrad.models._scale import eta_of
from bayesgrad.results._reclosing import experience_of
from bayesgrad.results._writer import Settings
from bayesgrad.tails._logistic import Logistic

_REFIT_DRAWS = 1000
_GRID = np.linspace(0, 1, 801)


@dataclass(frozen=True)
class HeldOut:
    """The log predictive chance of each age with exposure, table after table."""

    scores: Floats
    refits: int


def _model_of(fit: Graduation) -> Model:
    if "horizon" in (attrs := fit.tree.attrs):
        raise DataError("a projection is judged on years held back; use bg.projection.backtest")
    if fit._model is not None:
        return fit._model
    try:
        known = {kind.__name__: kind for kind in MODELS.values()}
        return known[attrs["model"]]._from_options(json.loads(attrs["options"]))
    except (KeyError, DataError):
        raise DataError(
            "its model is a stack, or a law of your own that was loaded from a file, so it cannot "
            "be refitted; compare the models themselves, freshly fitted"
        ) from None


def _predicted(model: Model, age: Table, eta: Floats, parameters: dict[str, float]) -> float:
    """Integrate an age's likelihood over a normal fitted to the draws of its curve.

    Summing over the draws themselves would miss the tail in which a surprising age lies.
    """
    low, mean, high = np.quantile(eta, [0.158655, 0.5, 0.841345])
    sd = max((high - low) / 2, 1e-6)
    crude = float(eta_of((age.deaths + 0.5) / (age.exposure + age.deaths + 1), age)[0])
    ends = min(mean - 7 * sd, crude - 1), max(mean + 7 * sd, crude + 1)
    # The product peaks between the two, and may be far narrower than either's distance.
    for _ in range(3):
        grid = ends[0] + (ends[1] - ends[0]) * _GRID
        terms = (
            model._log_density(age, grid[:, None], parameters)[:, 0] - ((grid - mean) / sd) ** 2 / 2
        )
        held = np.flatnonzero(terms > terms.max() - 30)
        ends = grid[max(held[0] - 1, 0)], grid[min(held[-1] + 1, grid.size - 1)]
    return float(logsumexp(terms) + np.log((grid[1] - grid[0]) / (sd * np.sqrt(2 * np.pi))))


def _refit(
    model: Model, block: Block, number: int, at: int, fit: xr.DataTree
) -> tuple[float, bool]:
    """Return the score of one age from a fit without it, and whether that fit was sound."""
    table = block.tables[number]
    keep = np.arange(table.age.size) != at
    without = replace(table, deaths=table.deaths * keep, exposure=table.exposure * keep)
    seed = fit.attrs["seed"]
    quick = "laplace" if "laplace" in model._inferences else "auto"
    settings = Settings("", {}, seed, _REFIT_DRAWS, Logistic(), int(table.age[-1]), quick)
    settings = replace(settings, along=fit.attrs.get("along"))
    block = replace(block, tables=(*block.tables[:number], without, *block.tables[number + 1 :]))
    refit = model._sample(block, settings, generator(seed, table.labels | {"left out": at}))
    medians = {name: float(np.median(draws)) for name, draws in refit.parameters.items()}
    age = Table(table.labels, table.age[[at]], table.deaths[[at]], table.exposure[[at]], table.kind)
    eta = eta_of(refit.q[:, number, : table.age.size], table)[:, at]
    return _predicted(model, age, eta, medians), not refit.verdict.problem


def held_out(fit: Graduation, name: str) -> HeldOut:
    """Return the scores: by Pareto-smoothed importance sampling, or else by refitting."""
    if isinstance(fit._held_out, HeldOut):
        return fit._held_out
    tree, model = fit.tree, _model_of(fit)
    blocks, scores, refits = model._blocks(experience_of(tree)), [], 0
    dims = tree["observed_data"].dataset["deaths"].dims[:-1]
    indexes = tree["observed_data"].indexes
    tables = [(block, *each) for block in blocks for each in enumerate(block.tables)]
    tables.sort(key=lambda each: [indexes[dim].get_loc(each[2].labels[dim]) for dim in dims])
    posterior = "propagation" not in tree.attrs["inference"]
    for block, number, table in tables:
        pointwise = (
            tree["log_likelihood"].dataset["deaths"].sel({dim: table.labels[dim] for dim in dims})
        )
        doubtful: list[int] = []
        unrefitted: list[int] = []
        for at in np.flatnonzero(table.exposure > 0):
            terms = pointwise.sel(age=table.age[at]).values.ravel()
            weight, k = pareto_smooth(-terms) if posterior else (terms, np.inf)
            if k > MAX_PARETO_K and tree.attrs.get("from_pymc"):
                unrefitted.append(table.age[at])
            if k <= MAX_PARETO_K or tree.attrs.get("from_pymc"):
                scores.append(logsumexp(terms, b=weight))
                continue
            with one_thread():
                score, sound = _refit(model, block, number, int(at), tree)
            scores.append(score)
            refits, doubtful = refits + 1, doubtful + [table.age[at]] * (not sound)
        if unrefitted:
            warn(
                f"{name!r} was sampled in PyMC, so it cannot be refitted without "
                f"{name_ages(unrefitted)}{table.where}, and its score there is too good",
                InferenceWarning,
            )
        if doubtful:
            warn(
                f"the refits of {name!r} without {name_ages(doubtful)}{table.where} failed their "
                "checks, so its score is rough",
                InferenceWarning,
            )
    fit._held_out = HeldOut(np.array(scores), refits)
    return fit._held_out

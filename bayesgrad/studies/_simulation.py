"""Graduate cohorts that die off by a known table, and measure the errors."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, InferenceWarning, warn, whole_number
from bayesgrad._random import generator, settle_seed
from bayesgrad._typing import Floats
from bayesgrad._workers._run import Workers
from bayesgrad.experience._experience import Experience
from bayesgrad.life_table._table import LifeTable, contents_of
from bayesgrad.models._base import Model
from bayesgrad.results._schema import about
from bayesgrad.results._view import failed

ERRORS = ["IAM", "IRM", "IACM", "IRCM"]


def simulate_cohort(
    table: LifeTable, lives: int = 100_000, seed: int | np.random.Generator | None = None
) -> Experience:
    """Simulate the deaths of one cohort on a known table.

    The deaths at each age are binomial among the survivors, for as long as q is below 1.

    Parameters
    ----------
    table : LifeTable
        The true mortality: one table, without draws or select rates.
    lives : int
        The number of lives at the table's first age.
    seed : int or Generator, optional
        The same seed gives the same result. By default a new one is chosen.

    Examples
    --------
    >>> truth = bg.LifeTable.from_law("gompertz", 60, 100, B=4e-5, C=1.1)
    >>> bg.simulate_cohort(truth, lives=1000, seed=1).exposure.values[0].item()
    1000.0
    """
    q = contents_of(table).q
    if q.ndim > 1 or table.select is not None:
        raise DataError(
            "the truth must be one plain table, without draws, groups or select rates; take its "
            "mean(), sel() or ultimate()"
        )
    q = q[np.logical_and.accumulate(q.values < 1)]
    rng = generator(settle_seed(seed), {})
    alive = [whole_number("lives", lives, 1, 10**12)]
    for rate in q.values:
        alive.append(alive[-1] - rng.binomial(alive[-1], rate))
    return Experience(q["age"].values, -np.diff(alive), alive[:-1])


def _errors(
    model: Any, data: Experience, truth: Floats, draws: int, seed: int
) -> tuple[dict[str, float], bool]:
    """Return the errors at the ages that someone reached, and whether the fit failed its checks."""
    reached = data.exposure.values > 0
    age, q = data.deaths["age"].values[reached], truth[: reached.size][reached]
    fit = model.fit(data, seed=seed, draws=draws) if draws else None
    errors = {}
    if fit is not None:
        table = fit.table().loc[age]
        errors["coverage"] = float(((table["lower"] <= q) & (q <= table["upper"])).mean())
    if fit is not None and about(fit.tree).has_posterior:
        gap = table["q"].to_numpy() - q
    else:
        gap = model.estimate(data)["q"].sel(age=age).values - q
    for name, error in zip(ERRORS, (abs(gap), abs(gap) / q, gap**2, (gap / q) ** 2), strict=True):
        errors[name] = float(error.mean())
    return errors, fit is not None and failed(fit.tree)


def _replicate(
    models: Mapping[str, Model], truth: LifeTable, lives: int, draws: int, seed: int, number: int
) -> tuple[list[dict[str, Any]], dict[str, str]]:
    """Return each model's errors on one cohort, and by name any trouble that it had."""
    rng = generator(seed, {"replication": number})
    data = simulate_cohort(truth, lives, rng)
    fit_seed = settle_seed(rng)
    rows, troubles = [], {}
    for name, model in models.items():
        row: dict[str, Any] = {"name": name, "cohort": number, "failed": 0}
        with warnings.catch_warnings():
            # What a model assumed of simulated data shows in its errors.
            warnings.simplefilter("ignore")
            try:
                errors, unsound = _errors(model, data, contents_of(truth).q.values, draws, fit_seed)
            except DataError as error:
                row["failed"] = 1
                troubles[name] = f"failed ({error})"
            else:
                row |= errors
                if unsound:
                    troubles[name] = "failed its checks"
        rows.append(row)
    return rows, troubles


def simulation_study(
    models: Mapping[str, Model],
    truth: LifeTable,
    lives: int = 100_000,
    replications: int = 100,
    seed: int | np.random.Generator | None = None,
    draws: int = 1000,
    *,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure how closely models recover a known table, over many simulated cohorts.

    A Bayesian model is judged by its posterior mean, and a classical smoother by its ``estimate``.
    The choice of executor or workers does not change the results.

    Parameters
    ----------
    models : mapping
        The models, by name.
    truth : LifeTable
        The true mortality: one table, without draws or select rates.
    lives : int
        The number of lives in each cohort.
    replications : int
        The number of cohorts.
    seed : int or Generator, optional
        The same seed gives the same result. By default a new one is chosen.
    draws : int
        The number of draws in each fit. With 0, every model is judged by its ``estimate``, and
        there are no bands.
    executor : distributed.Client or concurrent.futures.Executor, optional
        A cluster or pool to work on, in place of local processes. It is left open.
    workers : int, optional
        The maximum number of local processes. By default one for each core, if the job is long
        enough to gain from them.
    progress : bool
        Show a progress bar, if standard error is a terminal.

    Returns
    -------
    DataFrame
        A row for each model. ``IAM`` and ``IRM`` are the mean absolute and relative errors over
        ages, and ``IACM`` and ``IRCM`` are the means of their squares. ``wins_IAM`` and the like
        are the share of cohorts on which the model did best. ``coverage`` is the share of true
        rates inside its 95% bands. ``failed`` counts the cohorts that it could not fit, which count
        as losses and are left out of its means.

    Examples
    --------
    >>> truth = bg.LifeTable.from_law("gompertz", 60, 100, B=4e-5, C=1.1)
    >>> models = {"law": bg.Law("gompertz"), "kernel": bg.Kernel(2)}
    >>> bg.simulation_study(models, truth, 5000, 3, seed=1, draws=0)["wins_IRM"].to_dict()
    {'law': 1.0, 'kernel': 0.0}
    """
    if (
        not isinstance(models, Mapping)
        or not models
        or not all(isinstance(x, Model) for x in models.values())
    ):
        raise DataError('give the models by name, as in {"kernel": bg.Kernel(2)}')
    seed = settle_seed(seed)
    if not contents_of(truth).q.all():
        raise DataError("the truth has a q of 0, so relative errors have no meaning; raise it")
    if draws:
        whole_number("draws", draws, 8, 1_000_000)
    numbers = range(whole_number("replications", replications, 1, 1_000_000))
    replicate = partial(_replicate, dict(models), truth, lives, draws, seed)
    rows, troubles = [], dict[str, str]()
    for outcome in Workers(executor, workers, progress).map(replicate, numbers, "Simulating"):
        rows += outcome.value[0]
        troubles |= outcome.value[1]
    for name, trouble in troubles.items():
        warn(f"on some cohorts {name!r} {trouble}", InferenceWarning)
    coverage = ["coverage"] if draws else []
    results = pd.DataFrame(rows).reindex(columns=["name", "cohort", *ERRORS, *coverage, "failed"])
    best = results[ERRORS] == results.groupby("cohort")[ERRORS].transform("min")
    wins = (best / best.groupby(results["cohort"]).transform("sum")).fillna(0).add_prefix("wins_")
    results = pd.concat([results, wins], axis=1).drop(columns="cohort").groupby("name", sort=False)
    summary = results.mean().assign(failed=results["failed"].sum())
    return summary[[*ERRORS, *wins, *coverage, "failed"]]

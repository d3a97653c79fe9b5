"""One model over many groups."""

from __future__ import annotations

import gc
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, InferenceWarning, listing, one_of, warn, whole_number
from bayesgrad._files import PathLike
from bayesgrad._random import settle_seed
from bayesgrad._workers._run import Workers
from bayesgrad._workers._task import Caught, Outcome, repeat_warnings
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import dataset
from bayesgrad.models._base import Model, extrapolates, inferences_of
from bayesgrad.models.whittaker._model import ADAPTIVE_ROBUST, RECOMMENDED
from bayesgrad.projection._base import Projection
from bayesgrad.results._ordering import Order, checked_order
from bayesgrad.studies.many._folder import Folder, file_bytes, has_logistic_defaults
from bayesgrad.studies.many._graduations import Graduations, check_size
from bayesgrad.studies.many._groups import Groups
from bayesgrad.tails._base import Tail
from bayesgrad.tails._logistic import Logistic
from bayesgrad.tails._names import as_tail

_LARGE_BYTES = 5_000_000


def _fit(model: Model, options: dict[str, Any], for_disk: bool, data: Experience) -> Any:
    tree = model.fit(data, **options).tree
    if not for_disk:
        return tree
    content = file_bytes(tree)
    # A tree and its children refer to each other, so its draws outlast it until a collection.
    del tree
    if content.nbytes > _LARGE_BYTES:
        gc.collect()
    return content


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, DataError) else f"{type(error).__name__}: {error}"


def fit_many(
    model: Model | str | None,
    data: Experience,
    by: str | Sequence[str] | None = None,
    executor: Any = None,
    out: PathLike | None = None,
    seed: int | np.random.Generator | None = None,
    *,
    workers: int | None = None,
    progress: bool = True,
    draws: int = 4000,
    tail: Tail | str | None = None,
    max_age: int = 150,
    inference: str = "auto",
    min_age: int | None = None,
    ordered: Order | None = None,
) -> Graduations:
    """Fit a model to each group of the data separately, in parallel.

    A group's draws depend only on the seed and on its own labels and data. A group that cannot be
    fitted is named in a warning and in the result's ``failures``.

    Parameters
    ----------
    model : model, "recommended" or None
        The model to fit. The last two mean the model of ``bg.graduate``.
    data : Experience
        Deaths and exposure, with dimensions such as sex or region.
    by : str or list of str, optional
        The dimensions that make the groups; by default all that are neither ordered nor joined by
        the model. Any others stay inside each group's fit.
    executor : distributed.Client or concurrent.futures.Executor, optional
        A cluster or pool to work on, in place of local processes. It is left open.
    out : path, optional
        A folder in which to save each result as it finishes, so that none stays in memory.
        Repeating the call fits only the groups that are missing or damaged.
    seed : int or Generator, optional
        By default the seed of the run in ``out``, or else a new one, which each result records.
    workers : int, optional
        The maximum number of local processes. By default one for each core, if the job is long
        enough to gain from them.
    progress : bool
        Show a bar on standard error, if that is a terminal.
    draws : int
        The number of draws for each group.
    tail : Tail or str, optional
        How each table continues past the data; by default, as in the model's ``fit``.
    max_age : int
        The last age of each table, at which q is 1.
    inference : {"auto", "laplace", "nuts"}
        The method of sampling. ``"auto"`` uses NUTS only if the Laplace approximation fails its
        check.
    min_age : int, optional
        Extend each table down to this age.
    ordered : mapping, optional
        Labels from the lightest mortality to the heaviest, as in ``{"sex": ["female", "male"]}``.
        Tables that are kept in order are fitted together, so ``by`` cannot name that dimension.

    Returns
    -------
    Graduations
        A mapping from labels to ``Graduation``, with ``failures``, ``table()``,
        ``terminal_age()``, ``diagnostics()``, ``posterior`` and ``combine()``.

    Raises
    ------
    DataError
        If no group can be fitted, or ``out`` holds results of other data or options.

    Examples
    --------
    >>> frame = bg.datasets.cnsf().deaths.to_dataframe().reset_index().assign(exposure=8e4)
    >>> plans = pd.concat([frame.assign(plan="a"), frame.assign(plan="b", exposure=9e4)])
    >>> data = bg.Experience.from_frame(plans, by="plan").sel(age=slice(30, 60))
    >>> fits = bg.fit_many(bg.Whittaker(), data, by="plan", seed=1, draws=400)
    >>> list(fits), dict(fits.failures)
    (['a', 'b'], {})
    """
    # A folder is finished on the defaults with which it was begun.
    earlier = out is not None and has_logistic_defaults(out)
    if model is None or (isinstance(model, str) and model == "recommended"):
        model = ADAPTIVE_ROBUST if earlier else RECOMMENDED
    if isinstance(model, Projection):
        raise DataError(
            "fit_many takes no projection; call the projection's own fit, which projects each group"
        )
    if not isinstance(model, Model):
        raise DataError(f'model is {model!r}; give one such as bg.Whittaker(), or "recommended"')
    pool = Workers(executor, workers, progress)
    order = {} if ordered is None else checked_order(ordered, data)
    groups = Groups(model, data, by, order)
    one_of("inference", inference, inferences_of(model))
    options: dict[str, Any] = {
        "draws": whole_number("draws", draws, 8, 1_000_000),
        "tail": None if tail is None else as_tail(tail),
        "max_age": whole_number("max_age", max_age, 1, OLDEST_IN_TABLE),
        "inference": inference,
    }
    if min_age is not None:
        options["min_age"] = whole_number("min_age", min_age, 0, OLDEST_IN_TABLE)
    if order:
        options["ordered"] = order
    deaths = dataset(data)["deaths"]
    ages = options["max_age"] + 1 - options.get("min_age", int(deaths["age"][0]))
    values = deaths.size // deaths.shape[-1] * options["draws"] * ages
    if out is None:
        check_size(values, "fit fewer groups, or in Python give out= a folder")
    folder = None if out is None else Folder(out, groups, model, options, seed)
    options["seed"] = settle_seed(seed) if folder is None else folder.seed
    if earlier and tail is None and not extrapolates(model):
        options["tail"] = Logistic()

    trees: dict[int, xr.DataTree] = {}
    errors: dict[int, Exception] = {}
    caught: list[tuple[Caught, ...] | None] = [
        None if folder is None else folder.finished(number) for number in range(len(groups))
    ]
    todo = [number for number in range(len(groups)) if caught[number] is None]
    if todo and folder is not None:
        folder.check_version()

    def receive(task: int, outcome: Outcome) -> None:
        number = todo[task]
        caught[number] = outcome.warnings
        if outcome.error is not None:
            errors[number] = outcome.error
        elif folder is None:
            trees[number] = outcome.value
        else:
            folder.write(number, outcome.value, outcome.warnings)

    fit = partial(_fit, model, options, folder is not None)
    pool.run(fit, list(map(groups.part, todo)), receive, "Fitting")
    if len(errors) == len(groups):
        raise errors[0]
    repeat_warnings(
        {groups.name(at): warnings or () for at, warnings in enumerate(caught)}, "groups"
    )
    failures = {number: _reason(errors[number]) for number in sorted(errors)}
    if failures:
        warn(
            f"{len(failures):,} of {len(groups):,} groups could not be fitted, and are left out: "
            f"{listing(f'[{groups.name(number)}]' for number in failures)}. The first reason: "
            f"{failures[min(failures)]}",
            InferenceWarning,
        )
    read = trees.__getitem__ if folder is None else folder.read
    return Graduations(model, groups, read, failures, values // len(groups))

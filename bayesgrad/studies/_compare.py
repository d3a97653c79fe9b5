"""Rank fits of the same data, and stack them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, InferenceWarning, warn
from bayesgrad._files import PathLike, check_page_path
from bayesgrad._random import settle_seed
from bayesgrad._typing import Floats
from bayesgrad.checks._battery import examine_all, failed_tests, graduation_checks
from bayesgrad.experience._experience import facts_of
from bayesgrad.experience._totals import warn_of_totals
from bayesgrad.graduation import Graduation, life_table_of
from bayesgrad.results._frames import terminal_age
from bayesgrad.results._mixing import mix
from bayesgrad.results._schema import CONVERTED, REPLACES_DATA
from bayesgrad.results._view import counts_of, experience_of, failed, views
from bayesgrad.studies._held_out import held_out

_LEVEL = 0.05


def _check_same_data(fits: Mapping[str, Graduation]) -> None:
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(x, Graduation) for x in fits.values())
    ):
        raise DataError('give the fits by name, as in {"smooth": fit, "law": other}')
    (first, ours), *others = ((name, experience_of(fit.tree)) for name, fit in fits.items())
    for name, theirs in others:
        same = {
            "kind of exposure": ours.kind == theirs.kind,
            "ages, groups or deaths": ours.deaths.equals(theirs.deaths)
            and ours.width.equals(theirs.width),
            "exposure": ours.exposure.equals(theirs.exposure),
        }
        if stated := facts_of(ours).conflict(facts_of(theirs)):
            raise DataError(
                f"the data of {first!r} have {stated[0]}, and those of {name!r} {stated[1]}; fit "
                "both to the same data"
            )
        if not all(same.values()):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data (their "
                f"{min(same, key=same.__getitem__)} differ), so their scores cannot be compared; "
                "fit both to the same data"
            )


def _cautions(fits: Mapping[str, Graduation]) -> list[str]:
    """Return where the scores are not of the same counts, or not of the rates in the tables."""
    kinds = {
        name: {note.kind for view in views(fit.tree) for note in view.fit.notes + view.tail.notes}
        for name, fit in fits.items()
    }
    cautions = []
    if len({CONVERTED in each for each in kinds.values()}) > 1:
        cautions.append(
            "some of these fits converted the central exposure to initial and others did not, "
            "which biases their scores at old ages; fit them all to data.to_initial()"
        )
    return cautions + [
        f"the tail of {name!r} replaces rates at ages that have data, but its score and weight "
        "are those of the rates before they were replaced; compare and stack first, and then "
        "close the result"
        for name in fits
        if REPLACES_DATA in kinds[name]
    ]


def _scores(fits: Mapping[str, Graduation]) -> Floats:
    """Return the scores (fit, age)."""
    _check_same_data(fits)
    counts = counts_of(next(iter(fits.values())).tree)
    warn_of_totals(counts, counts["deaths"].dims, "a score of them all")
    rows = []
    for caution in _cautions(fits):
        warn(caution)
    for name, fit in fits.items():
        if failed(fit.tree):
            warn(
                f"{name!r} failed its checks, so do not rely on its place in the ranking",
                InferenceWarning,
            )
        try:
            rows.append(held_out(fit, name).scores)
        except DataError as error:
            raise DataError(f"{name!r}: {error}") from None
    return np.array(rows)


def _stacking_weights(scores: Floats) -> Floats:
    """Return the mixture that has the best total score, by EM, which is safe as it is concave."""
    chance = np.exp(scores - scores.max(axis=0))
    weight = np.full(len(scores), 1 / len(scores))
    for _ in range(20_000):
        gain = (chance / (weight @ chance)).mean(axis=1)
        weight *= gain
        if gain.max() < 1 + 1e-7:
            break
    return weight


def _description(fit: Graduation) -> dict[str, Any]:
    tables = list(examine_all(fit.tree))
    checks = pd.concat(graduation_checks(table, _LEVEL) for table in tables)
    row = {
        "parameters": sum(x.residuals.z.size - x.residuals.degrees_of_freedom for x in tables),
        "smoothness": checks.loc[["smoothness"], "statistic"].sum(),
        "tests_failed": ", ".join(failed_tests(checks, _LEVEL)),
    }
    if len(tables) == 1:
        age = terminal_age(tables[0].view, 0.95)
        row |= {"terminal_age": age["median"]}
        row |= {f"terminal_age_{end}": age[end] for end in ("lower", "upper")}
    return row


def compare(fits: Mapping[str, Graduation], *, report: PathLike | None = None) -> pd.DataFrame:
    """Rank fits of the same data by how well they predict each age from the other ages.

    Parameters
    ----------
    fits : mapping
        Graduations of the same data, by name.
    report : path, optional
        An .html file to which to write the comparison as a web page.

    Returns
    -------
    DataFrame
        A row for each fit, best first. ``score`` is the leave-one-out log probability of the
        deaths, summed over ages, and ``se`` is its standard error. ``difference`` is the score less
        the best one, with its standard error ``difference_se``. ``weight`` is the fit's share in
        ``stack``, and ``refits`` counts the ages for which it had to be fitted again. The rest are
        the effective number of ``parameters``, the ``smoothness``, the ``tests_failed``, and for a
        single table the ``terminal_age`` with its 95% band.

    Examples
    --------
    >>> data = bg.datasets.cnsf().sel(age=slice(30, 70))
    >>> fits = {name: bg.Law(name).fit(data, seed=1) for name in ["de_moivre", "gompertz"]}
    >>> bg.compare(fits).index.tolist()
    ['gompertz', 'de_moivre']
    """
    if report is not None:
        check_page_path(report)
    scores = _scores(fits)
    gaps = scores - scores[scores.sum(axis=1).argmax()]
    root = np.sqrt(scores.shape[1])
    columns = {
        "score": scores.sum(axis=1),
        "se": root * scores.std(axis=1, ddof=1),
        "difference": gaps.sum(axis=1),
        "difference_se": root * gaps.std(axis=1, ddof=1),
        "weight": _stacking_weights(scores),
        "refits": [held_out(fit, name).refits for name, fit in fits.items()],
    }
    index = pd.Index(list(fits), name="name")
    described = pd.DataFrame(list(map(_description, fits.values())), index)
    ranking = pd.DataFrame(columns, index).join(described)
    ranking = ranking.sort_values("score", ascending=False, kind="stable")
    if report is not None:
        write_report(fits, ranking, report)
    return ranking


def write_report(
    fits: Mapping[str, Graduation],
    ranking: pd.DataFrame,
    path: PathLike,
    run_warnings: Iterable[str] = (),
) -> None:
    """Write the page of a comparison, with the warnings of the run that made it."""
    from bayesgrad.report.html._comparison_page import write_comparison

    tables = {name: (fit.tree, life_table_of(fit)) for name, fit in fits.items()}
    write_comparison(path, tables, ranking, [*_cautions(fits), *run_warnings])


def stack(
    fits: Mapping[str, Graduation], seed: int | np.random.Generator | None = None
) -> Graduation:
    """Combine several fits into one graduation, weighted to predict the deaths best.

    Each draw comes from one of the fits, with that fit's tail, in the proportions that ``compare``
    gives as ``weight``. There are as many draws as in the fit that has the fewest.

    Parameters
    ----------
    fits : mapping
        Graduations of the same data, by name.
    seed : int or Generator, optional
        The same seed gives the same result. By default a new one is chosen.

    Examples
    --------
    >>> data = bg.datasets.cnsf().sel(age=slice(30, 70))
    >>> fits = {name: bg.Law(name).fit(data, seed=1) for name in ["gompertz", "gm(1,3)"]}
    >>> bg.stack(fits, seed=1).posterior["q"].shape
    (4, 1000, 121)
    """
    weights = _stacking_weights(_scores(fits))
    trees = {str(name): fit.tree for name, fit in fits.items()}
    return Graduation(mix(trees, weights, settle_seed(seed)))

"""Rank fits of the same data, and stack them."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, InferenceWarning, listing, warn
from bayesgrad._files import PathLike, check_page_path
from bayesgrad._random import generator, settle_seed
from bayesgrad._typing import Floats
from bayesgrad.checks._battery import examined, graduation_checks
from bayesgrad.graduation import Graduation
from bayesgrad.inference._weights import resample
from bayesgrad.results._closing import REPLACES
from bayesgrad.results._frames import terminal_age
from bayesgrad.results._reclosing import experience_of
from bayesgrad.results._view import failed, views
from bayesgrad.results._writer import UNCLOSED
from bayesgrad.studies._held_out import held_out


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
        if not all(same.values()):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data (their "
                f"{min(same, key=same.__getitem__)} differ), so their scores cannot be compared; "
                "fit both to the same"
            )


def _cautions(fits: Mapping[str, Graduation]) -> list[str]:
    """Return where the scores are not of the same counts, or not of the rates in the tables."""
    records = (next(views(fit.tree)).record for fit in fits.values())
    converted = {"converted" in record.get("note_kinds", "").splitlines() for record in records}
    return [
        "some of these fits converted the central exposure and others did not, which tilts "
        "their scores at old ages; fit them all to data.to_initial()"
    ] * (len(converted) > 1) + [
        f"the tail of {name!r} replaces rates that have data, and its score and weight are those "
        "of the rates before that; compare and stack first, and close the result"
        for name, fit in fits.items()
        if any(REPLACES in view.record.get("tail_notes", "") for view in views(fit.tree))
    ]


def _scores(fits: Mapping[str, Graduation]) -> Floats:
    """Return the scores (fit, age)."""
    _check_same_data(fits)
    rows = []
    for caution in _cautions(fits):
        warn(caution)
    for name, fit in fits.items():
        if failed(fit.tree):
            warn(f"{name!r} failed its checks, so do not rely on its place", InferenceWarning)
        try:
            rows.append(held_out(fit, name).scores)
        except DataError as error:
            raise DataError(f"{name!r}: {error}") from None
    return np.array(rows)


def _stacking_weights(scores: Floats) -> Floats:
    """Return the mixture that has the best total score, by EM, which is safe as it is concave."""
    chance, weight = np.exp(scores - scores.max(axis=0)), np.full(len(scores), 1 / len(scores))
    for _ in range(20_000):
        gain = (chance / (weight @ chance)).mean(axis=1)
        weight *= gain
        if gain.max() < 1 + 1e-7:
            break
    return weight


def _description(fit: Graduation) -> dict[str, Any]:
    tables = list(examined(fit.tree))
    checks = pd.concat(graduation_checks(table, 0.05) for table in tables)
    failing = checks.index[checks["verdict"].str.startswith("FAILS")].unique()
    found = {
        "parameters": sum(x.residuals.z.size - x.residuals.degrees_of_freedom for x in tables),
        "smoothness": checks.loc[["smoothness"], "statistic"].sum(),
        "tests_failed": ", ".join(failing),
    }
    if len(tables) == 1:
        age = terminal_age(tables[0].view, 0.95)
        found |= {"terminal_age": age["median"]}
        found |= {f"terminal_age_{end}": age[end] for end in ("lower", "upper")}
    return found


def compare(fits: Mapping[str, Graduation], *, report: PathLike | None = None) -> pd.DataFrame:
    """Rank fits of the same data by how well they predict an age that was left out.

    Given a path as ``report``, it also writes the comparison there as a web page.

    Returns
    -------
    DataFrame
        Indexed by name, best first. ``score`` is the sum over ages of the log chance of that
        age's deaths given all the others, with its ``se``. ``difference`` is from the best, with
        ``difference_se``. Then come the stacking ``weight``, the number of ``refits``, the
        effective ``parameters``, ``smoothness``, ``tests_failed``, and for a single table the
        ``terminal_age`` with its 95% band.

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
    gaps, root = scores - scores[scores.sum(axis=1).argmax()], np.sqrt(scores.shape[1])
    ranking = {
        "score": scores.sum(axis=1),
        "se": root * scores.std(axis=1, ddof=1),
        "difference": gaps.sum(axis=1),
        "difference_se": root * gaps.std(axis=1, ddof=1),
        "weight": _stacking_weights(scores),
        "refits": [held_out(fit, name).refits for name, fit in fits.items()],
    }
    index = pd.Index(list(fits), name="name")
    described = pd.DataFrame(list(map(_description, fits.values())), index)
    found = pd.DataFrame(ranking, index).join(described)
    found = found.sort_values("score", ascending=False, kind="stable")
    if report is not None:
        write_report(fits, found, report)
    return found


def write_report(
    fits: Mapping[str, Graduation], ranking: pd.DataFrame, path: PathLike, said: Iterable[str] = ()
) -> None:
    """Write the page of a comparison, with any warnings that were ``said`` on the way."""
    from bayesgrad.report.html._comparison_page import write_comparison

    tables = {name: (fit.tree, fit._life_table()) for name, fit in fits.items()}
    write_comparison(path, tables, ranking, [*_cautions(fits), *said])


def _mixed(arrays: list[xr.DataArray], source: np.ndarray, picks: np.ndarray) -> xr.DataArray:
    """Return the first array with each draw replaced by the chosen one of the chosen array."""
    like = arrays[0]
    values = np.empty((source.size, *like.shape[2:]), like.dtype)
    for number, array in enumerate(arrays):
        values[source == number] = array.values.reshape(-1, *like.shape[2:])[
            picks[source == number]
        ]
    return like.copy(data=values.reshape(like.shape))


def _record(trees: list[xr.DataTree], names: list[str], weights: Floats) -> xr.Dataset:
    """Return the fits' records as one: weighted where they are numbers, and else joined."""
    records = [tree["fit_record"].to_dataset() for tree in trees]
    record = records[0][["last_fitted_age"]]
    for name in ("prior_share", "outlier"):
        if any(name in part for part in records):
            record[name] = sum(
                w * part.get(name, 0.0) for w, part in zip(weights, records, strict=True)
            )
    problems = np.vectorize(
        lambda *each: "; ".join(f"in {n}, {x}" for n, x in zip(names, each, strict=True) if x),
        [object],
    )
    like = record["last_fitted_age"]
    record["problem"] = like.copy(
        data=problems(*(x["problem"].values for x in records)).astype(str)
    )
    heard = [part.get("open_group_used", 0 * like).values for part in records]
    record["open_group_used"] = like.copy(data=np.max(heard, axis=0))
    record["divergences"] = sum(part["divergences"] for part in records)
    blanks = {"inference": "stacking", "fallback": "", "pareto_k": np.nan, "importance_ess": np.nan}
    return record.assign({k: like.copy(data=np.full(like.shape, v)) for k, v in blanks.items()})


def stack(
    fits: Mapping[str, Graduation], seed: int | np.random.Generator | None = None
) -> Graduation:
    """Return one graduation, whose draws come from the fits by ``compare``'s stacking weights.

    It has as many draws as the fit with the fewest, each with its own fit's tail.

    Examples
    --------
    >>> data = bg.datasets.cnsf().sel(age=slice(30, 70))
    >>> fits = {name: bg.Law(name).fit(data, seed=1) for name in ["gompertz", "gm(1,3)"]}
    >>> bg.stack(fits, seed=1).posterior["q"].shape
    (4, 1000, 121)
    """
    weights, seed = _stacking_weights(_scores(fits)), settle_seed(seed)
    if len(ends := {fit.posterior["age"].values[-1] for fit in fits.values()}) > 1:
        raise DataError(f"the fits end at ages {listing(sorted(ends))}; give them the same max_age")
    sizes = np.array(
        [x.posterior.sizes["chain"] * x.posterior.sizes["draw"] for x in fits.values()]
    )
    rng = generator(seed, {"stream": "stacking"})
    source = rng.permutation(resample(weights, int(sizes.min()), rng))
    picks = np.empty_like(source)
    for number, size in enumerate(sizes):
        picks[source == number] = rng.choice(size, (source == number).sum(), replace=False)
    trees, names = [fit.tree for fit in fits.values()], list(map(str, fits))
    shares = np.bincount(source, minlength=len(trees)) / source.size
    # The fit with the fewest draws goes first, and lends its layout.
    order = np.argsort(sizes, kind="stable")
    groups: dict[str, Any] = {
        name: trees[0][name].to_dataset() for name in ("constant_data", "observed_data")
    }
    for group, variables in (
        ("posterior", ["q", "terminal_age"]),
        ("log_likelihood", ["deaths"]),
        ("posterior_predictive", ["deaths"]),
    ):
        groups[group] = xr.Dataset(
            {
                x: _mixed([trees[n][group][x] for n in order], np.argsort(order)[source], picks)
                for x in variables
            }
        )
    if any(UNCLOSED in tree.children for tree in trees):
        last = int(trees[0]["fit_record"]["last_fitted_age"].max())
        bodies: list[Any] = [tree.get(UNCLOSED, tree["posterior"]) for tree in trees]
        mixed = _mixed(
            [bodies[n]["q"].sel(age=slice(last)) for n in order], np.argsort(order)[source], picks
        )
        groups[UNCLOSED] = mixed.to_dataset()
    used = np.flatnonzero(shares)
    groups["fit_record"] = _record([trees[n] for n in used], [names[n] for n in used], shares[used])
    options = {
        "weights": {name: round(float(w), 3) for name, w in zip(names, weights, strict=True)}
    }
    attrs = {
        "model": "Stack",
        "options": json.dumps(options),
        "inference": "stacking",
        "seed": seed,
    }
    own = ("tail_seed", "priors", "arguments")
    inherited = {name: value for name, value in trees[0].attrs.items() if name not in own}
    return Graduation(xr.DataTree.from_dict({"/": xr.Dataset(attrs=inherited | attrs), **groups}))

"""Expected present values: the one function behind every price."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesgrad._errors import warn
from bayesgrad._typing import Floats
from bayesgrad.actuarial.pricing._contracts import Contract
from bayesgrad.actuarial.pricing._flows import Basis, survival_weights
from bayesgrad.actuarial.pricing._lives import Life, RatePath

MATERIAL = 1e-4
"""The relative change in a result from which the closure of the table is reported."""
_OUT_OF_REACH = 1e-8
_PIECE = 2_000_000


class Case(NamedTuple):
    """A contract on one life or two, valued ``since`` years after issue with both alive.

    On two lives it runs until the first death, or if ``last_survivor`` until the second.
    """

    contract: Contract
    lives: tuple[Life, ...]
    last_survivor: bool = False
    since: float = 0.0


def _direct_sum(case: Case, times: Floats, weights: Floats, basis: Basis, longer: bool) -> Floats:
    rows = case.lives[0].mortality.q.shape[1]
    total = np.zeros(rows)
    step = max(_PIECE // rows, 1)
    for at in range(0, len(times), step):
        alive, *other = (
            life.rates(longer).survival(life.age + case.since, times[at:][:step], basis.assumption)
            for life in case.lives
        )
        if other:
            both = alive * other[0]
            alive = alive + other[0] - both if case.last_survivor else both
        total += weights[at:][:step] @ alive
    return total


def values(cases: Sequence[Case], basis: Basis, longer: bool = False) -> Floats:
    """Return the expected present values, shaped (case, row)."""
    lives = [life for case in cases for life in case.lives]
    one_per_path = {life.path: life for life in lives}
    end = {path: life.rates(longer).end for path, life in one_per_path.items()}
    horizon = math.ceil(max(end[life.path] - life.age for life in lives))

    @cache
    def terms(
        contract: Contract, since: float, birthdays: tuple[float, ...]
    ) -> tuple[float, Floats, Floats, bool]:
        """Return what is certain, the later times and weights, and whether all are whole years."""
        times, weights = survival_weights(contract._legs, basis, since, horizon, birthdays)
        later = times > 0
        return weights[~later].sum(), times[later], weights[later], not (times % 1).any()

    result: Floats = np.empty((len(cases), lives[0].mortality.q.shape[1]))
    certain = np.empty(len(cases))
    linear: dict[RatePath, list[tuple[int, float, tuple[Floats, Floats]]]]
    linear = defaultdict(list)
    for number, case in enumerate(cases):
        continuous = any(leg.timing in ("continuous", "at_death") for leg in case.contract._legs)
        birthdays = tuple(-life.age % 1 for life in case.lives if continuous)
        certain[number], times, weights, yearly = terms(case.contract, case.since, birthdays)
        life, *partner = case.lives
        age = life.age + case.since
        if not partner and (basis.assumption == "udd" or (yearly and age % 1 == 0)):
            linear[life.path].append((number, age, (times, weights)))
        else:
            result[number] = _direct_sum(case, times, weights, basis, longer)
    for (mortality, entry), members in linear.items():
        numbers, ages, sums = zip(*members, strict=True)
        part = mortality.rates(entry, longer).uniform_sums(np.array(ages), sums)
        if len(numbers) == len(cases):
            result = part
        else:
            result[list(numbers)] = part
    result += certain[:, None]
    return result


def closure_in_reach(cases: Sequence[Case], basis: Basis) -> bool:
    """Return whether enough lives may meet the rule that closes their table for it to matter."""
    oldest: dict[RatePath, float] = {}
    for case in cases:
        for life in case.lives:
            oldest[life.path] = max(oldest.get(life.path, 0.0), life.age + case.since)
    growth = max(leg.growth for case in cases for leg in case.contract._legs)
    net_growth = max(math.log1p(max(growth, 0)) - basis.interest._forces.min(), 0) * basis.moment
    for (mortality, entry), age in oldest.items():
        if mortality.ends_by_rule or entry is not None:
            rates = mortality.rates(entry)
            reach = (1 - rates.q[int(age) + 1 - rates.first : -1]).prod(axis=0).mean()
            if reach > _OUT_OF_REACH * math.exp(-net_growth * (rates.end - age)):
                return True
    return False


def warn_if_closure_matters(result: Floats, longer: Floats, life: Callable[[int], Life]) -> None:
    """Warn if a result, shaped (case, row), is not what a longer table would give."""
    gap = np.abs(longer - result)
    change = (gap / np.maximum(np.maximum(abs(result), abs(longer)), 1e-6)).max(axis=1)
    if change.max() > MATERIAL:
        worst = life(int(change.argmax()))
        warn(
            f"the table is closed by a rule, that those who reach {worst.rates().end - 1} die "
            f"within the year, and that moves this result by up to {change.max():.2%} against "
            "holding its last rate level; carry it on with extend(bg.tails.Logistic()) or "
            "--tail logistic, or fit with a higher max_age"
        )


@contextmanager
def closure_noted() -> Iterator[None]:
    """Suppress the warning about a table's closure, for a result that notes it itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the table is closed by a rule")
        yield


def checked_values(cases: Sequence[Case], basis: Basis) -> Floats:
    """Return ``values``, with a warning if the closure of a table moves any of them."""
    result = values(cases, basis)
    if closure_in_reach(cases, basis):
        warn_if_closure_matters(
            result, values(cases, basis, longer=True), lambda at: nearest_end(cases[at])
        )
    return result


def nearest_end(case: Case) -> Life:
    """Return the life that is most likely to meet the closure of its table."""
    return max(case.lives, key=lambda x: (x.mortality.ends_by_rule, x.age - x.mortality.last))

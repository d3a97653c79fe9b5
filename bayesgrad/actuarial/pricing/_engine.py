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
from bayesgrad.actuarial.pricing._flows import Basis, weigh
from bayesgrad.actuarial.pricing._lives import Life, Mortality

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
    total, step = np.zeros(rows), max(_PIECE // rows, 1)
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
    ends = {life[:2]: life for life in lives}
    end = {key: life.rates(longer).end for key, life in ends.items()}
    horizon = math.ceil(max(end[life[:2]] - life.age for life in lives))

    @cache
    def terms(
        contract: Contract, since: float, birthdays: tuple[float, ...]
    ) -> tuple[float, Floats, Floats, bool]:
        """Return what is certain, the later times and weights, and whether all are whole years."""
        times, weights = weigh(contract._legs, basis, since, horizon, birthdays)
        later = times > 0
        return weights[~later].sum(), times[later], weights[later], not (times % 1).any()

    found: Floats = np.empty((len(cases), lives[0].mortality.q.shape[1]))
    certain = np.empty(len(cases))
    linear: dict[tuple[Mortality, int | None], list[tuple[int, float, tuple[Floats, Floats]]]]
    linear = defaultdict(list)
    for number, case in enumerate(cases):
        continuous = any(leg.timing in ("continuous", "at_death") for leg in case.contract._legs)
        birthdays = tuple(-life.age % 1 for life in case.lives if continuous)
        certain[number], times, weights, yearly = terms(case.contract, case.since, birthdays)
        (life, *partner), age = case.lives, case.lives[0].age + case.since
        if not partner and (basis.assumption == "udd" or (yearly and age % 1 == 0)):
            linear[life[:2]].append((number, age, (times, weights)))
        else:
            found[number] = _direct_sum(case, times, weights, basis, longer)
    for (mortality, entry), members in linear.items():
        numbers, ages, sums = zip(*members, strict=True)
        part = mortality.rates(entry, longer).uniform_sums(np.array(ages), sums)
        if len(numbers) == len(cases):
            found = part
        else:
            found[list(numbers)] = part
    found += certain[:, None]
    return found


def closure_in_reach(cases: Sequence[Case], basis: Basis) -> bool:
    """Return whether enough lives may meet the rule that closes their table for it to matter."""
    oldest: dict[tuple[Mortality, int | None], float] = {}
    for case in cases:
        for life in case.lives:
            oldest[life[:2]] = max(oldest.get(life[:2], 0.0), life.age + case.since)
    growth = max(leg.growth for case in cases for leg in case.contract._legs)
    swelling = max(math.log1p(max(growth, 0)) - basis.interest._forces.min(), 0) * basis.moment
    for (mortality, entry), age in oldest.items():
        if mortality.ends_by_rule or entry is not None:
            rates = mortality.rates(entry)
            reach = (1 - rates.q[int(age) + 1 - rates.first : -1]).prod(axis=0).mean()
            if reach > _OUT_OF_REACH * math.exp(-swelling * (rates.end - age)):
                return True
    return False


def doubt_closure(result: Floats, longer: Floats, life: Callable[[int], Life]) -> None:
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
    """Hold that warning back, where the result has a note of its own that says as much."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the table is closed by a rule")
        yield


def checked_values(cases: Sequence[Case], basis: Basis) -> Floats:
    """Return ``values``, with a warning if the closure of a table moves any of them."""
    result = values(cases, basis)
    if closure_in_reach(cases, basis):
        doubt_closure(result, values(cases, basis, longer=True), lambda at: nearest_end(cases[at]))
    return result


def nearest_end(case: Case) -> Life:
    """Return the life that is most likely to meet the closure of its table."""
    return max(case.lives, key=lambda x: (x.mortality.ends_by_rule, x.age - x.mortality.last))

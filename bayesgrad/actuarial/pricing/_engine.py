"""Expected present values: the one function behind every price."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from bayesgrad._errors import warn
from bayesgrad._typing import Floats
from bayesgrad.actuarial.pricing._contracts import Contract
from bayesgrad.actuarial.pricing._flows import Basis, survival_weights
from bayesgrad.actuarial.pricing._interest import NO_INTEREST
from bayesgrad.actuarial.pricing._lives import Life, RatePath, joint_uniform_sums

MATERIAL = 1e-4
"""The relative change in a result from which the closure of the table is reported."""
_OUT_OF_REACH = 1e-8
_PIECE = 2_000_000
_TERMS_AT_ONCE = 500_000


class Case(NamedTuple):
    """A contract on one life or two, valued ``since`` years after issue with both alive.

    On two lives it runs until the first death, or if ``last_survivor`` until the second.
    """

    contract: Contract
    lives: tuple[Life, ...]
    last_survivor: bool = False
    since: float = 0.0


class _Sum(NamedTuple):
    """A case as Σ weights × survival, with the times to which each life must survive."""

    number: int
    ages: list[float]
    times: list[Floats]
    weights: Floats


def _must_reach(life: Life, contract: Contract, times: Floats) -> Floats:
    """Return how long a life must last for each payment: under a guarantee, only to the start."""
    if not life.guarantee:
        return times
    leg = contract._legs[0]
    return np.where(times < leg.guaranteed_until(life.guarantee), leg.start, times)


def _direct_sum(case: Case, terms: _Sum, basis: Basis, longer: bool) -> Floats:
    rows = case.lives[0].mortality.q.shape[1]
    total = np.zeros(rows)
    step = max(_PIECE // rows, 1)
    for at in range(0, len(terms.weights), step):
        alive, *other = (
            life.rates(longer).survival(age, times[at:][:step], basis.assumption)
            for life, age, times in zip(case.lives, terms.ages, terms.times, strict=True)
        )
        if other:
            both = alive * other[0]
            alive = alive + other[0] - both if case.last_survivor else both
        total += terms.weights[at:][:step] @ alive
    return total


def _uniform_sums(case: Case, sums: list[_Sum], longer: bool) -> Floats:
    """Return the sums of cases that are on the rates of this one, under uniform deaths."""
    rates = [life.rates(longer) for life in case.lives]
    ages = np.array([terms.ages for terms in sums]).T
    times = list(zip(*(terms.times for terms in sums), strict=True))
    weights = [terms.weights for terms in sums]

    def alone(at: int) -> Floats:
        return rates[at].uniform_sums(ages[at], list(zip(times[at], weights, strict=True)))

    if len(rates) == 1:
        return alone(0)
    both = joint_uniform_sums(rates, ages, times, weights)
    for at in np.flatnonzero(np.isnan(both).any(axis=1)):
        joint = Case(case.contract, case.lives)
        both[at] = _direct_sum(joint, sums[at], Basis(NO_INTEREST), longer)
    return alone(0) + alone(1) - both if case.last_survivor else both


def _in_pieces(sums: list[_Sum]) -> Iterator[list[_Sum]]:
    step = max(_TERMS_AT_ONCE // (1 + max(len(terms.weights) for terms in sums)), 1)
    return (sums[at : at + step] for at in range(0, len(sums), step))


def values(cases: Sequence[Case], basis: Basis, longer: bool = False) -> Floats:
    """Return the expected present values, shaped (case, row)."""
    lives = [life for case in cases for life in case.lives]
    one_per_path = {life.path: life for life in lives}
    end = {path: life.rates(longer).end for path, life in one_per_path.items()}
    horizon = math.ceil(max(end[life.path] - life.age + life.guarantee for life in lives))

    @cache
    def schedule(
        contract: Contract, since: float, kinks: tuple[float, ...]
    ) -> tuple[float, Floats, Floats, bool]:
        """Return what is certain, the later times and weights, and whether all are whole years."""
        times, weights = survival_weights(contract._legs, basis, since, horizon, kinks)
        later = times > 0
        return weights[~later].sum(), times[later], weights[later], not (times % 1).any()

    result: Floats = np.empty((len(cases), lives[0].mortality.q.shape[1]))
    certain = np.empty(len(cases))
    linear: dict[Hashable, list[_Sum]] = defaultdict(list)
    for number, case in enumerate(cases):
        legs = case.contract._legs
        guarantees = [life.guarantee for life in case.lives if life.guarantee]
        kinks = []
        if any(leg.timing in ("continuous", "at_death") for leg in legs):
            kinks = [-life.age % 1 for life in case.lives]
            kinks += [(legs[0].start + years) % 1 for years in guarantees]
        certain[number], times, weights, yearly = schedule(case.contract, case.since, tuple(kinks))
        ages = [life.age + case.since for life in case.lives]
        reached = [_must_reach(life, case.contract, times) for life in case.lives]
        terms = _Sum(number, ages, reached, weights)
        on_birthdays = yearly and not guarantees and not any(age % 1 for age in ages)
        if basis.assumption == "udd" or on_birthdays:
            paths = (life.path for life in case.lives)
            linear[case.last_survivor, int(ages[0]) - int(ages[-1]), *paths].append(terms)
        else:
            result[number] = _direct_sum(case, terms, basis, longer)
    for sums in chain.from_iterable(map(_in_pieces, linear.values())):
        part = _uniform_sums(cases[sums[0].number], sums, longer)
        if len(sums) == len(cases):
            result = part
        else:
            result[[terms.number for terms in sums]] = part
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
            f"the table is closed by a rule: those who reach {worst.rates().end - 1} die within "
            f"the year. That changes this result by up to {change.max():.2%}, compared with "
            "keeping the last rate level; extend the table with extend(bg.tails.Human()) or "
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

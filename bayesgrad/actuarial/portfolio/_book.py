"""Policies matched to the tables of their groups, and their expected value."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.actuarial.portfolio._policies import Plan, Policies, as_key
from bayesgrad.actuarial.pricing._engine import (
    Case,
    closure_in_reach,
    nearest_end,
    values,
    warn_if_closure_matters,
)
from bayesgrad.actuarial.pricing._flows import INSTANT, Basis
from bayesgrad.actuarial.pricing._lives import Life, Mortality
from bayesgrad.actuarial.table._changes import select_groups
from bayesgrad.actuarial.table._contents import DRAW_DIMS, Contents
from bayesgrad.experience._words import SEX_DIMENSIONS, initials, label_key

_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class PolicyClass:
    """Policies with the same plan, on the same rates. ``ages`` has a row for each life."""

    plan: Plan
    lives: tuple[Life, ...]
    ages: Floats
    amount: Floats
    premium: Floats
    count: Ints


def _positions(policies: Policies, column: str, labels: np.ndarray, needed: Bools) -> Ints:
    """Return each policy's place among a dimension's labels."""
    known = {label_key(label): at for at, label in enumerate(labels)}
    exact = {str(label): at for at, label in enumerate(labels)}
    codes, stated = pd.factorize(policies.frame[column], use_na_sentinel=False)
    known = {x: known[sex] for x, sex in initials(stated).items() if sex in known} | known
    places = [exact.get(str(label), known.get(label_key(label), -1)) for label in stated]
    place = np.array(places)[codes]
    policies.refuse(
        (place < 0) & needed,
        lambda row: (
            f"{column} is {stated[codes[row]]!r}, and the table has {listing(labels)}; "
            "correct it, or use a table with that group"
        ),
    )
    return np.where(needed, place, 0)


def group_columns(contents: Contents) -> dict[Hashable, str]:
    """Return the column of the policies for each of the table's labels."""
    rows = contents.rows
    names = [*rows.dims, *(name for name, coord in rows.coords.items() if not coord.ndim)]
    return {name: as_key(name) for name in names if name not in DRAW_DIMS}


class Book:
    """A portfolio on a table. ``draws`` is the number of rows in each group's rates."""

    def __init__(self, policies: Policies, contents: Contents) -> None:
        self._policies, self._contents = policies, contents
        self._dims = [dim for dim in contents.rows.dims if dim not in DRAW_DIMS]
        self.draws = math.prod(contents.rows.sizes.get(dim, 1) for dim in DRAW_DIMS)
        self._tables: dict[int, Mortality] = {}
        numbers = policies.numbers
        policies.refuse(
            numbers["duration"] > numbers["age"],
            lambda row: f"duration is {numbers['duration'][row]:g}, more than the age; give years",
        )
        self._ages = np.stack([numbers["age"], numbers["partner_age"]])
        self._groups = np.stack([self._group(""), self._group("partner_")])
        # A cohort goes on from today's age, however long ago its policy began.
        self._since = np.where(contents.generations is None, numbers["duration"], 0.0)
        entry = np.floor(self._ages - self._since + INSTANT)
        if contents.select is None:
            entry[:] = 0
        keys = [policies.plan, *np.nan_to_num(entry), *self._groups]
        order = np.lexsort(keys)
        breaks = np.flatnonzero(np.diff(np.array(keys)[:, order]).any(axis=0)) + 1
        self.classes = [self._policy_class(rows) for rows in np.split(order, breaks)]

    def on(self, contents: Contents) -> Book:
        """Return the same policies on another table."""
        return Book(self._policies, contents)

    def _group(self, prefix: str) -> Ints:
        """Return the number of each life's group."""
        policies, rows = self._policies, self._contents.rows
        needed = ~np.isnan(self._ages[1 if prefix else 0])
        group = np.zeros(needed.size, dtype=np.intp)
        for name, column in group_columns(self._contents).items():
            # A partner shares the policy's groups, but a shared sex would be a guess.
            if prefix + column in policies.frame or (prefix and column in SEX_DIMENSIONS):
                column = prefix + column
            labels = np.atleast_1d(rows[name].values)
            if column in policies.frame:
                group = group * labels.size + _positions(policies, column, labels, needed)
            elif labels.size > 1 and needed.any():
                raise DataError(
                    f"the table varies by {name}, and the policies have no column {column!r}; "
                    f"add one, or choose a table with sel({name}=...) or --select"
                )
        return group

    def _table(self, group: int) -> Mortality:
        if group not in self._tables:
            rows = self._contents.rows
            place = np.unravel_index(group, [rows.sizes[dim] for dim in self._dims] or [1])
            labels = {str(d): rows[d].values[i] for d, i in zip(self._dims, place, strict=False)}
            self._tables[group] = select_groups(self._contents, labels).mortality
        return self._tables[group]

    def _policy_class(self, rows: Ints) -> PolicyClass:
        policies, numbers = self._policies, self._policies.numbers
        plan = policies.plans[policies.plan[rows[0]]]
        ages = self._ages[: 1 if plan.status == "single" else 2, rows]
        lives = []
        for age, group, name in zip(ages, self._groups, ("age", "partner_age"), strict=False):
            for at in (age.argmax(), age.argmin()):
                with policies.about(rows[at]):
                    table = self._table(int(group[rows[0]]))
                    life = table.life(age[at], self._since[rows[at]], name)
                    if life.entry is not None:
                        table.path(life.entry)
            lives.append(life)
        amount, premium, count = (numbers[name][rows] for name in ("amount", "premium", "count"))
        return PolicyClass(plan, tuple(lives), ages, amount, premium, count.astype(np.intp))

    def _cases(self, adjust: Callable[[Mortality], Mortality]) -> Iterator[tuple[Case, float]]:
        """Yield each distinct contract and age, with the money on it; premiums are negative."""
        tables = {table: adjust(table) for table in self._tables.values()}
        for members in self.classes:
            ages, position = np.unique(members.ages, axis=1, return_inverse=True)
            last = members.plan.status == "last_survivor"
            for contract, money in (
                (members.plan.benefits, members.amount),
                (members.plan.premiums, -members.premium),
            ):
                if contract is None:
                    continue
                totals = np.bincount(position.ravel(), money * members.count)
                for pair, total in zip(ages.T.tolist(), totals, strict=True):
                    lives = (
                        Life(tables[life.mortality], life.entry, age)
                        for life, age in zip(members.lives, pair, strict=True)
                    )
                    yield Case(contract, tuple(lives), last), total

    def expected(
        self, basis: Basis, adjust: Callable[[Mortality], Mortality] | None = None
    ) -> Floats:
        """Return the expected present value of benefits less premiums, in each row.

        It is on the tables as ``adjust`` changes them, or else with a check of their closure.
        """
        cases = self._cases(adjust or (lambda table: table))
        batch_size = min(max(_VALUES_AT_ONCE // self.draws, 1), 2000)
        total = longer = np.zeros(1)
        near_closure: Case | None = None
        while pairs := list(islice(cases, batch_size)):
            batch = [case for case, _ in pairs]
            money = np.array([amount for _, amount in pairs])
            value = money @ values(batch, basis)
            total = total + value
            if adjust is None and closure_in_reach(batch, basis):
                near_closure = batch[-1]
                value = money @ values(batch, basis, longer=True)
            longer = longer + value
        if (case := near_closure) is not None:
            warn_if_closure_matters(total[None], longer[None], lambda _: nearest_end(case))
        return total

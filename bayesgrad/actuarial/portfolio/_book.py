"""Policies matched to the tables of their groups, and their expected value."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing, warn
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.actuarial.portfolio._policies import Plan, Policies, as_key
from bayesgrad.actuarial.pricing._contracts import Contract
from bayesgrad.actuarial.pricing._engine import (
    Case,
    closure_in_reach,
    nearest_end,
    values,
    warn_if_closure_matters,
)
from bayesgrad.actuarial.pricing._flows import INSTANT, Basis
from bayesgrad.actuarial.pricing._lives import Life, Mortality, RatePath
from bayesgrad.actuarial.table._changes import broadcast_rows, select_groups
from bayesgrad.actuarial.table._contents import DRAW_DIMS, Contents
from bayesgrad.experience._words import SEX_DIMENSIONS, group_name, label_key, label_keys

_VALUES_AT_ONCE = 2_000_000
_AGE_COLUMNS = ("age", "partner_age")


@dataclass(frozen=True)
class PolicyClass:
    """Policies with the same plan, on the same rates. ``ages`` has a row for each life.

    ``bars_spouse`` is the years of the guarantee in which no reversion is paid.
    """

    plan: Plan
    lives: tuple[Life, ...]
    ages: Floats
    amount: Floats
    premium: Floats
    count: Floats
    reversion: Floats
    married: Floats
    guarantee: Floats
    bars_spouse: Floats

    def parts(self) -> Iterator[tuple[Contract, dict[int, Floats], Floats]]:
        """Yield the contracts whose values add up to the policies'.

        With each go the lives that it is on, each with its guarantee, and the money on it.
        """
        plan, none = self.plan, np.zeros(self.amount.size)
        insured = range(1 if plan.status == "reversion" else len(self.lives))
        yield plan.benefits, dict.fromkeys(insured, self.guarantee), self.amount
        if plan.premiums is not None:
            yield plan.premiums, dict.fromkeys(insured, none), -self.premium
        if plan.status == "reversion":
            to_spouse = self.amount * self.reversion * self.married
            yield plan.benefits, {1: none}, to_spouse
            yield plan.benefits, {0: self.bars_spouse, 1: none}, -to_spouse


def _positions(policies: Policies, column: str, labels: np.ndarray, needed: Bools) -> Ints:
    """Return each policy's place among a dimension's labels."""
    meanings = label_keys(labels)
    known = {name: at for at, x in enumerate(labels) for name in (label_key(x), meanings[x])}
    exact = {str(label): at for at, label in enumerate(labels)}
    codes, stated = pd.factorize(policies.frame[column], use_na_sentinel=False)
    plain = policies.label_keys(column)
    places = [
        exact.get(str(x), known.get(label_key(x), known.get(plain.get(x, ""), -1))) for x in stated
    ]
    place = np.array(places)[codes]
    policies.refuse(
        (place < 0) & needed,
        lambda row: (
            f"{column} is {stated[codes[row]]!r}, and the table has {listing(labels)}; "
            "correct it, or use a table with that group"
        ),
    )
    return np.where(needed, place, 0)


def group_columns(contents: Contents, policies: Policies) -> dict[Hashable, str]:
    """Return the column of the policies for each of the table's labels."""
    rows = contents.rows
    names = [*rows.dims, *(name for name, coord in rows.coords.items() if not coord.ndim)]
    columns = {name: as_key(name) for name in names if name not in DRAW_DIMS}
    return {
        name: policies.sex_column
        if group_name(name) == "sex" and not (column in SEX_DIMENSIONS and column in policies.frame)
        else column
        for name, column in columns.items()
    }


def _with_same_draws(members: Contents, partners: Contents) -> tuple[Contents, Contents]:
    """Return two tables paired draw by draw. A fixed one is repeated."""
    draws = [
        table.rows.isel({d: 0 for d in table.rows.dims if d not in DRAW_DIMS}).reset_coords(
            drop=True
        )
        for table in (members, partners)
    ]
    if draws[0].ndim and draws[1].ndim and draws[0].sizes != draws[1].sizes:
        raise DataError(
            "the table and the partner_table differ in their draws; fit both with the same "
            "number, or take the mean() of one"
        )
    if draws[0].ndim == draws[1].ndim:
        return members, partners
    if draws[0].ndim:
        return members, broadcast_rows(partners, draws[0])
    return broadcast_rows(members, draws[1]), partners


class Book:
    """A portfolio on a table, with the partners on that or on their own.

    ``draws`` is the number of rows in each group's rates.
    """

    def __init__(
        self, policies: Policies, contents: Contents, partners: Contents | None = None
    ) -> None:
        self._policies = policies
        self.has_partner_table = partners is not None
        self._contents = (contents, contents)
        if partners is not None:
            self._contents = _with_same_draws(contents, partners)
        rows = self._contents[0].rows
        self.rows = rows.isel({dim: 0 for dim in rows.dims if dim not in DRAW_DIMS}, drop=True)
        self.draws = self.rows.size
        self._tables: dict[tuple[Contents, int], Mortality] = {}
        self._complete_paths: set[RatePath] = set()
        numbers = policies.numbers
        policies.refuse(
            numbers["duration"] > numbers["age"],
            lambda row: (
                f"duration is {numbers['duration'][row]:g}, more than the age; give it in years"
            ),
        )
        self._ages = np.stack([numbers["age"], numbers["partner_age"]])
        self._groups = np.stack([self._group(0), self._group(1)])
        # A cohort goes on from today's age, however long ago its policy began.
        self._since = np.stack(
            [np.where(x.generations is None, numbers["duration"], 0.0) for x in self._contents]
        )
        entry = np.floor(self._ages - self._since + INSTANT)
        entry[[table.select is None for table in self._contents]] = 0
        keys = [policies.plan, *np.nan_to_num(entry), *self._groups]
        order = np.lexsort(keys)
        breaks = np.flatnonzero(np.diff(np.array(keys)[:, order]).any(axis=0)) + 1
        self.classes = [self._policy_class(rows) for rows in np.split(order, breaks)]

    def on(self, contents: Contents) -> Book:
        """Return the same policies on another table."""
        return Book(self._policies, contents)

    def _group(self, life: int) -> Ints:
        """Return the group of each member (life 0) or partner (life 1)."""
        policies, contents = self._policies, self._contents[life]
        needed = ~np.isnan(self._ages[life])
        group = np.zeros(needed.size, dtype=np.intp)
        for name, column in group_columns(contents, policies).items():
            # A partner shares the policy's groups, but a shared sex would be a guess.
            is_partners_sex = bool(life) and column in SEX_DIMENSIONS
            if is_partners_sex or (life and f"partner_{column}" in policies.frame):
                column = f"partner_{column}"
            labels = np.atleast_1d(contents.rows[name].values)
            if column in policies.frame:
                group = group * labels.size + _positions(policies, column, labels, needed)
            elif labels.size > 1 and needed.any():
                remedy = f"choose a table with sel({name}=...) or --select"
                if is_partners_sex:
                    remedy = 'state it with partner_sex="opposite" or --partner-sex opposite'
                raise DataError(
                    f"the table varies by {name}, and the policies have no column {column!r}; "
                    f"add one, or {remedy}"
                )
            elif is_partners_sex and needed.any() and self._shares_one_sex(labels[0]):
                warn(
                    f"the partners were taken to be {labels[0]}, because the table is for that "
                    "sex alone; use a table of both sexes or a partner_table, or confirm it in a "
                    "column partner_sex"
                )
        return group

    def _shares_one_sex(self, label: object) -> bool:
        return not self.has_partner_table and label_key(label) != "total"

    def _table(self, contents: Contents, group: int) -> Mortality:
        if (contents, group) not in self._tables:
            rows = contents.rows
            dims = [dim for dim in rows.dims if dim not in DRAW_DIMS]
            place = np.unravel_index(group, [rows.sizes[dim] for dim in dims] or [1])
            labels = {str(d): rows[d].values[i] for d, i in zip(dims, place, strict=False)}
            self._tables[contents, group] = select_groups(contents, labels).mortality
        return self._tables[contents, group]

    def _life(self, life: int, rows: Ints) -> Life:
        """Return the youngest of the members or partners in those rows, if the table has all."""
        ages = self._ages[life]
        for row in rows[[ages[rows].argmax(), ages[rows].argmin()]]:
            with self._policies.about(row):
                table = self._table(self._contents[life], int(self._groups[life, row]))
                youngest = table.life(ages[row], self._since[life, row], _AGE_COLUMNS[life])
                if youngest.path not in self._complete_paths:
                    youngest.rates()
                    self._complete_paths.add(youngest.path)
        return youngest

    def _policy_class(self, rows: Ints) -> PolicyClass:
        plan = self._policies.plans[self._policies.plan[rows[0]]]
        lives = tuple(self._life(life, rows) for life in range(1 if plan.status == "single" else 2))
        names = ("amount", "premium", "count", "reversion", "married", "guarantee")
        numbers = {name: self._policies.numbers[name][rows] for name in names}
        barred = numbers["guarantee"] * (1 - self._policies.numbers["overlap"][rows])
        return PolicyClass(
            plan, lives, self._ages[: len(lives), rows], bars_spouse=barred, **numbers
        )

    def _cases(self, adjust: Callable[[Mortality], Mortality]) -> Iterator[tuple[Case, float]]:
        """Yield each distinct contract and age, with the money on it; premiums are negative."""
        tables = {table: adjust(table) for table in self._tables.values()}
        for members in self.classes:
            last = members.plan.status == "last_survivor"
            for contract, guarantees, money in members.parts():
                ages = members.ages[list(guarantees)]
                paths = [members.lives[life].path for life in guarantees]
                # Couples with one difference of age are valued together, so they come together.
                keys = np.stack([ages[0] // 1 - ages[-1] // 1, *ages, *guarantees.values()], axis=1)
                distinct, position = np.unique(keys, axis=0, return_inverse=True)
                totals = np.bincount(position.ravel(), money * members.count)
                for (_, *terms), total in zip(distinct.tolist(), totals, strict=True):
                    lives = (
                        Life(tables[table], entry, terms[at], terms[len(paths) + at])
                        for at, (table, entry) in enumerate(paths)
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

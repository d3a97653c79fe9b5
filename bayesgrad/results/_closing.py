"""Close each table's draws with a tail, and record what the tail did."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, check_memory, name_ages, warn
from bayesgrad._random import generator
from bayesgrad._typing import Floats, Ints
from bayesgrad.actuarial.table._survival import RADIX, share_remaining, terminal_age, turning_share
from bayesgrad.experience._tables import Table, padded
from bayesgrad.inference._posterior import Note
from bayesgrad.results._layout import Layout
from bayesgrad.results._ordering import Order, ends_in_order, in_order
from bayesgrad.results._schema import (
    REPLACES_DATA,
    TURNS_DOWN,
    UNCLOSED,
    TailRecord,
    about,
    groups_of,
    result_tree,
)
from bayesgrad.results._view import views
from bayesgrad.tails._base import Tail, carry_on, hazard_of, may_replace_data
from bayesgrad.tails._human import carry_down

MAX_VALUES = 300_000_000
_BYTES_KEPT, _BYTES_WORKING = 12, 60
"""What a fit holds for each value of q, and besides for each of the table in hand."""
"""The most draws of q in one result: 2.4 GB, and up to as much again in two other groups."""
_DEATHS_FOR_SUPPORT = 5
_SURPRISE = 4.0
_FORCED = 2.0


@dataclass(frozen=True)
class OwnCurve:
    """How a model goes on by itself: q past the table's ages, and any ``omega`` and ``shape``."""

    q: Floats
    end: Mapping[str, Floats] = field(default_factory=dict)
    uses_open_group: bool = False


class Closer:
    """Closes the tables of one result into its layout, each surface's years in order.

    It refuses at once a tail that cannot close them, and a result too large for memory.
    """

    def __init__(
        self,
        layout: Layout,
        tables: list[Table],
        draws: int,
        tail: Tail,
        max_age: int,
        seed: int,
        along: Hashable | None,
        min_age: int | None = None,
        ordered: Order | None = None,
    ) -> None:
        self._min_age = int(tables[0].age[0]) if min_age is None else min_age
        _check(tables, draws, tail, self._min_age, max_age)
        self._ordered = list(ordered or ())
        self._layout, self._tail, self._max_age = layout, tail, max_age
        self._seed, self._along = seed, along
        self._last_with_data: dict[object, tuple[Table, Floats]] = {}
        longest = max((table.age for table in tables), key=len)
        self.ages: dict[str, Ints] = {"posterior": np.arange(self._min_age, max_age + 1)}
        """The ages of each group that it writes q to."""
        if may_replace_data(tail) or longest[-1] == max_age or ordered:
            self.ages[UNCLOSED] = longest
        self.parameters: list[str] = []
        """The names of those that the tail has drawn."""

    def close(
        self,
        fitted: Floats,
        table: Table,
        rng: np.random.Generator,
        own: OwnCurve | None = None,
        before: Floats | None = None,
    ) -> None:
        """Store q up to the last age, given the ``fitted`` q at the ages of the table.

        If the model has its ``own`` curve, the tail starts where that ends. Likewise the prior
        gives the younger ages that are not among those just ``before`` the table's.
        """
        if self._along in table.labels:
            table = self._year_of_surface(fitted, table)
        if self._along in table.labels or self._ordered:
            rng = self._stream(table, "tail")
        first_age, tail_from = int(table.age[0]), int(table.age[-1]) + 1
        size = self._max_age + 1 - first_age
        q = fitted if own is None else np.hstack([fitted, own.q])[:, :size]
        uses_open_group = own is not None and own.uses_open_group
        parameters: dict[str, Floats] = {}
        if own is None or q.shape[1] < size:
            known = table if own is None else padded(table, q.shape[1])
            drawn = carry_on(self._tail, q, known, self._max_age, rng)
            q, parameters = drawn.q, drawn.parameters
            tail_from = min(tail_from, self._tail.takes_over_at(known))
            uses_open_group |= self._tail.uses_open_group(known)
            self.parameters = list(parameters)
        end = {} if own is None else own.end
        omega = parameters.get("omega", end.get("omega"))
        shape = parameters.get("tail_shape", end.get("shape"))
        terminal = _terminal_age(q, first_age, omega, shape)
        notes = _shape_notes(q, table, tail_from) + _open_group_notes(q, table, uses_open_group)
        q[:, -1] = 1.0

        layout, labels = self._layout, table.labels
        if self._min_age < first_age:
            q = np.hstack([self._younger(fitted, table, before), q])
        layout.put("posterior", "q", labels, q, ("draw", "age"))
        for name, values in ({"terminal_age": terminal} | parameters).items():
            layout.put("posterior", name, labels, values, ("draw",))
        if UNCLOSED in self.ages:
            missing = self.ages[UNCLOSED].size - table.age.size
            kept = np.pad(fitted, [(0, 0), (0, missing)], constant_values=np.nan)
            layout.put(UNCLOSED, "q", labels, kept, ("draw", "age"))
        supported = int((np.cumsum(table.deaths[::-1]) >= _DEATHS_FOR_SUPPORT).sum())
        prior_share = share_remaining(fitted[:, :supported].mean(axis=0))
        record = TailRecord(table.age[-1], prior_share, uses_open_group, notes)
        layout.put_record(labels, record.entries())

    def _stream(self, table: Table, purpose: str) -> np.random.Generator:
        """Return a stream that all the years share, and all the groups that are in order.

        A cohort then meets one tail and not an average, and chance alone seldom crosses groups.
        """
        shared = [dim for dim in (self._along, *self._ordered) if dim in table.labels]
        return generator(self._seed, table.labels | dict.fromkeys(shared or [""], purpose))

    def _younger(self, fitted: Floats, table: Table, before: Floats | None) -> Floats:
        """Return q from the youngest age of the result up to the first of the table."""
        count = int(table.age[0]) - self._min_age
        known = fitted[:, :0] if before is None else before[:, -count:]
        first = int(table.age[0]) - known.shape[1]
        rng = self._stream(table, "younger")
        return np.hstack([carry_down(np.hstack([known, fitted]), first, self._min_age, rng), known])

    def _year_of_surface(self, q: Floats, table: Table) -> Table:
        """Return the counts that the tail should see.

        A year without data is closed as the last with data was, so that the tail does not jump.
        """
        group = tuple(label for dim, label in table.labels.items() if dim != self._along)
        oldest_hazard = hazard_of(q[:, -1])
        if table.exposure.any():
            self._last_with_data[group] = table, oldest_hazard
        elif group in self._last_with_data:
            earlier, earlier_hazard = self._last_with_data[group]
            open_group = earlier.open and replace(
                earlier.open, drift=oldest_hazard / earlier_hazard
            )
            table = replace(earlier, labels=table.labels, open=open_group)
        return table


def ordered_tree(tree: xr.DataTree) -> xr.DataTree:
    """Return a closed result with its groups in any order that it was asked for."""
    made = about(tree)
    if not (order := (made.arguments or {}).get("ordered")):
        return tree
    groups, tables = groups_of(tree), list(views(tree))
    posterior = groups["posterior"]
    free, terminal = posterior["q"], posterior["terminal_age"].values.copy()
    q = in_order(free, order, max(view.tail.last_fitted_age for view in tables))
    moved, first = (q != free.values).any(axis=-1), tables[0].first_age
    terminal[moved] = terminal_age(q[moved][:, first - tables[0].age[0] : -1], first)
    changed = {"q": q, "terminal_age": terminal}
    if made.has_omega and set(order) <= set(posterior["omega"].dims):
        changed["omega"] = ends_in_order(posterior["omega"], order)
    groups["posterior"] = posterior.assign({k: (posterior[k].dims, x) for k, x in changed.items()})
    ordered = result_tree(made, groups)
    for before, after in zip(tables, views(ordered), strict=True):
        shift = np.abs((after.q - before.q).mean(axis=(0, 1)))
        if (far := before.used & (shift > _FORCED * before.q.std(axis=(0, 1)))).any():
            warn(
                f"the data{before.where} contradict ordered= at {name_ages(before.age[far])}, "
                "where it moves q out of its own band; check that the lightest group comes first"
            )
    return ordered


def _check(tables: list[Table], draws: int, tail: Tail, min_age: int, max_age: int) -> None:
    if not isinstance(tail, Tail):
        raise TypeError(f"tail must be a tail such as bg.tails.Human(), not {tail!r}")
    if min_age > tables[0].age[0]:
        raise DataError(
            f"min_age is {min_age} but the data begin at age {tables[0].age[0]}; lower it, or cut "
            f"the data with sel(age=slice({min_age}, None))"
        )
    last = max(table.age[-1] for table in tables)
    if max_age < last:
        raise DataError(
            f"max_age is {max_age} but the data reach age {last}; raise it, or cut the "
            f"data with sel(age=slice(None, {max_age}))"
        )
    for table in tables:
        tail.check(table, max_age)
    values = len(tables) * draws * (max_age + 1 - min_age)
    if values > MAX_VALUES:
        raise DataError(
            f"{len(tables):,} tables of {draws:,} draws make {values:,} values of q, and "
            f"the limit is {MAX_VALUES:,}; ask for fewer draws, or select fewer tables at a time"
        )
    needed = values * (_BYTES_KEPT + _BYTES_WORKING / len(tables))
    check_memory(needed, f"{draws:,} draws", "ask for fewer draws or tables")


def _terminal_age(q: Floats, first: int, omega: Floats | None, shape: Floats | None) -> Floats:
    """Return the terminal age. In the year in which a Pareto life ends, it follows that form."""
    # The last q is 1 by convention, not by the model, so the terminal age must not see it.
    terminal = terminal_age(q[:, :-1], first)
    if omega is not None and shape is not None:
        last = np.isfinite(terminal) & (terminal == np.ceil(omega) - 1)
        alive = RADIX * np.where(q[last] < 1, 1 - q[last], 1).prod(axis=1)
        terminal[last] -= (omega[last] - terminal[last]) * np.expm1(shape[last] * np.log(alive))
    return terminal


def _open_group_notes(q: Floats, table: Table, used: bool) -> tuple[Note, ...]:
    """Return a caution if the table's rates are far from the open group's."""
    group = table.open
    if group is None or group.drift is not None:
        return ()
    if not group.exposure or group.age - table.age[0] >= q.shape[1]:
        return ()
    hazard = hazard_of(q[:500, np.minimum(group.ages - table.age[0], q.shape[1] - 1)])
    expected = group.exposure * group.rate(hazard)
    mean = float(np.median(expected))
    if (group.deaths - mean) ** 2 < _SURPRISE**2 * (mean + mean**2 / group.shape + expected.var()):
        return ()
    text = f"The open group has {group.deaths:,.0f} deaths where the table expects {mean:,.0f}"
    if used:
        text += ", even after learning from them"
    return (Note("open_group_misfit", f"{text}: check them, or try another tail."),)


def _shape_notes(q: Floats, table: Table, tail_from: int) -> tuple[Note, ...]:
    """Return whether the tail replaced any of the graduation, and whether it turns down."""
    notes = []
    if tail_from <= table.age[-1]:
        text = f"The tail replaces the graduated rates from age {tail_from}, where there are data."
        notes.append(Note(REPLACES_DATA, text))
    if share := turning_share(q[:, tail_from - table.age[0] :]):
        text = f"In {share:.0%} of the draws, q turns down before it reaches 1."
        notes.append(Note(TURNS_DOWN, text))
    return tuple(notes)

"""Close each table's draws with a tail, and record what the tail did."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayesgrad._errors import DataError, check_memory
from bayesgrad._random import generator
from bayesgrad._typing import Floats, Ints
from bayesgrad.actuarial.table._survival import RADIX, share_remaining, terminal_age, turning_share
from bayesgrad.experience._tables import Table, padded
from bayesgrad.inference._posterior import Note
from bayesgrad.results._layout import Layout
from bayesgrad.results._schema import REPLACES_DATA, TURNS_DOWN, UNCLOSED, TailRecord
from bayesgrad.tails._base import Tail, carry_on, hazard_of, may_replace_data

MAX_VALUES = 300_000_000
_BYTES_KEPT, _BYTES_WORKING = 12, 60
"""What a fit holds for each value of q, and besides for each of the table in hand."""
"""The most draws of q in one result: 2.4 GB, and up to as much again in two other groups."""
_DEATHS_FOR_SUPPORT = 5
_SURPRISE = 4.0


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
    ) -> None:
        _check(tables, draws, tail, max_age)
        self._layout, self._tail, self._max_age = layout, tail, max_age
        self._seed, self._along = seed, along
        self._last_with_data: dict[object, tuple[Table, Floats]] = {}
        longest = max((table.age for table in tables), key=len)
        self.ages: dict[str, Ints] = {"posterior": np.arange(longest[0], max_age + 1)}
        """The ages of each group that it writes q to."""
        if may_replace_data(tail) or longest[-1] == max_age:
            self.ages[UNCLOSED] = longest
        self.parameters: list[str] = []
        """The names of those that the tail has drawn."""

    def close(
        self, fitted: Floats, table: Table, rng: np.random.Generator, own: OwnCurve | None = None
    ) -> None:
        """Store q up to the last age, given the ``fitted`` q at the ages of the table.

        If the model has its ``own`` curve, the tail starts where that ends.
        """
        if self._along in table.labels:
            table, rng = self._year_of_surface(fitted, table)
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

    def _year_of_surface(self, q: Floats, table: Table) -> tuple[Table, np.random.Generator]:
        """Return the counts that the tail should see, and the stream that all the years share.

        With one stream, a cohort meets one tail and not an average. A year without data is closed
        as the last with data was, so that the tail does not jump.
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
        return table, generator(self._seed, table.labels | {self._along: "tail"})


def _check(tables: list[Table], draws: int, tail: Tail, max_age: int) -> None:
    if not isinstance(tail, Tail):
        raise TypeError(f"tail must be a tail such as bg.tails.Logistic(), not {tail!r}")
    last = max(table.age[-1] for table in tables)
    if max_age < last:
        raise DataError(
            f"max_age is {max_age} but the data reach age {last}; raise it, or cut the "
            f"data with sel(age=slice(None, {max_age}))"
        )
    for table in tables:
        tail.check(table, max_age)
    values = len(tables) * draws * (max_age + 1 - int(tables[0].age[0]))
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

"""Close one table's draws, and say what the tail did."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.actuarial.table._survival import RADIX, share_remaining, terminal_age, turning_share
from bayesgrad.experience._tables import Table, padded
from bayesgrad.tails._base import Tail, hazard_of

REPLACES = "The tail replaces the graduated rates"
_DEATHS_FOR_SUPPORT = 5
_SURPRISE = 4.0


@dataclass(frozen=True)
class Closed:
    """The variables of the posterior that the tail decides, and the facts for the record."""

    posterior: dict[str, Floats]
    record: dict[str, Any]


def check_tail(tail: object, tables: list[Table], max_age: int) -> None:
    """Refuse a tail that cannot close these tables at that age."""
    if not isinstance(tail, Tail):
        raise TypeError(f"tail must be a tail such as bg.tails.Logistic(), not {tail!r}")
    last = max(table.age[-1] for table in tables)
    if max_age < last:
        raise DataError(
            f"max_age is {max_age} but the data reach age {last}; raise it, or cut the "
            f"data with sel(age=slice(None, {max_age}))"
        )
    for table in tables:
        tail._check(table, max_age)


def _terminal(q: Floats, first: int, omega: Floats | None, shape: Floats | None) -> Floats:
    """Return the terminal age. In the year in which a Pareto life ends, it follows that form."""
    # The last q is 1 by convention, not by the model, so the terminal age must not see it.
    terminal = terminal_age(q[:, :-1], first)
    if omega is not None and shape is not None:
        last = np.isfinite(terminal) & (terminal == np.ceil(omega) - 1)
        alive = RADIX * np.where(q[last] < 1, 1 - q[last], 1).prod(axis=1)
        terminal[last] -= (omega[last] - terminal[last]) * np.expm1(shape[last] * np.log(alive))
    return terminal


def _open_note(q: Floats, table: Table, heard: bool) -> list[str]:
    """Return a caution if the table's rates are far from the open group's."""
    group = table.open
    if group is None or group.drift is not None:
        return []
    if not group.exposure or group.age - table.age[0] >= q.shape[1]:
        return []
    hazard = hazard_of(q[:500, np.minimum(group.ages - table.age[0], q.shape[1] - 1)])
    expected = group.exposure * group.rate(hazard)
    mean = float(np.median(expected))
    if (group.deaths - mean) ** 2 < _SURPRISE**2 * (mean + mean**2 / group.shape + expected.var()):
        return []
    return [
        f"The open group has {group.deaths:,.0f} deaths where the table expects {mean:,.0f}"
        f"{', even after learning from them' * bool(heard)}: check them, or try another tail."
    ]


def _tail_notes(q: Floats, table: Table, first: int) -> list[str]:
    """Return whether the tail replaced any of the graduation, and whether it turns down."""
    notes = []
    if first <= table.age[-1]:
        notes.append(f"{REPLACES} from age {first}, where there are data.")
    if share := turning_share(q[:, first - table.age[0] :]):
        notes.append(f"In {share:.0%} of the draws, q turns down before it reaches 1.")
    return notes


def close(
    body: Floats,
    table: Table,
    tail: Tail,
    max_age: int,
    rng: np.random.Generator,
    beyond: Floats | None = None,
    parameters: dict[str, Floats] | None = None,
    heard: bool = False,
) -> Closed:
    """Return q up to ``max_age`` and the terminal age, given q at the ages of the table.

    A model that goes on by itself gives q ``beyond`` them, ``parameters`` if it has an end, and
    whether it has ``heard`` the open group. The tail starts where those rates end.
    """
    size, q, known = max_age + 1 - int(table.age[0]), body, table
    found: dict[str, Floats] = {}
    if beyond is not None:
        q = np.hstack([body, beyond])[:, :size]
        known = padded(table, q.shape[1])
    first = int(table.age[-1]) + 1
    if beyond is None or q.shape[1] < size:
        drawn, first = tail._close(q, known, max_age, rng), min(first, tail._first_age(known))
        q, found, heard = drawn.q, drawn.parameters, heard or tail._hears(known)
    own = parameters or {}
    omega = found.get("omega", own.get("omega"))
    shape = found.get("tail_shape", own.get("shape"))
    terminal = _terminal(q, int(table.age[0]), omega, shape)
    notes = _tail_notes(q, table, first) + _open_note(q, table, heard)
    q[:, -1] = 1.0
    supported = int((np.cumsum(table.deaths[::-1]) >= _DEATHS_FOR_SUPPORT).sum())
    record = {
        "last_fitted_age": table.age[-1],
        "prior_share": share_remaining(body[:, :supported].mean(axis=0)),
        "open_group_used": int(heard),
        "tail_notes": "\n".join(notes),
    }
    return Closed({"q": q, "terminal_age": terminal} | found, record)

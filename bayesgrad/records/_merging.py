"""Several records of one life: find them, and make them one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.records._ledger import Ledger


def life_numbers(ids: Any) -> Ints | None:
    """Return each record's life, from 0; or None if no id is repeated. Blank ids all differ."""
    ids = pd.Series(ids)
    if ids.dtype.kind not in "iuf":
        ids = ids.astype("string").str.strip().replace("", None)
    life, distinct = pd.factorize(ids)
    blank = life < 0
    if distinct.size + blank.sum() == life.size:
        return None
    life[blank] = distinct.size + np.arange(blank.sum())
    return life


def _least(life: Ints, values: Any, among: Bools) -> Floats:
    """Return for each record the least value among those records of its life."""
    least = np.full(life.size, np.inf)
    np.minimum.at(least, life[among], values[among].astype(float))
    return least[life]


def drop_other_births(life: Ints, birth: Ints, days_apart: int, ledger: Ledger) -> None:
    """Drop the records of an id whose dates of birth say that it is not one life."""
    spread = -_least(life, -birth, ledger.used) - _least(life, birth, ledger.used)
    ledger.drop([(spread > days_apart, "shares its id with a record of another date of birth")])


def shared_deaths(
    life: Ints, entry: Any, exit_: Any, died: Bools, ledger: Ledger
) -> tuple[Any, Bools]:
    """Return exits and deaths such that a life's first death ends all its records in force."""
    death = _least(life, exit_, died & ledger.used)
    ledger.drop([(entry > death, "enters after the death of another record with its id")])
    return np.minimum(exit_, death).astype(exit_.dtype), died | (exit_ > death)


def first_double_count(life: Ints, entry: Any, exit_: Any, died: Bools) -> int | None:
    """Return the position of a record that overlaps another of its life, or follows its death."""
    order = np.lexsort((died, exit_, entry, life))
    earlier, later = order[:-1], order[1:]
    clash = (life[earlier] == life[later]) & ((entry[later] < exit_[earlier]) | died[earlier])
    return int(later[clash].min()) if clash.any() else None


@dataclass(frozen=True)
class Merged:
    """Each life's time, cut into pieces wherever one of its records enters or leaves.

    All lives are laid along one line of slots: an even slot is a moment at which a record enters
    or leaves, and an odd one is the time until the next. A record covers the slots from ``first``
    to before ``stop``, of which the last is a moment only if it is a death.

    Attributes
    ----------
    source : array (piece,)
        The position of the oldest record in force, which gives the piece its attributes.
    slot, claim_slot : array (piece,)
        That of its time, and that of any death which ends it.
    """

    source: Ints
    entry: Any
    exit: Any
    died: Bools
    slot: Ints
    claim_slot: Ints
    first: Ints
    stop: Ints

    @classmethod
    def of(cls, life: Ints, entry: Any, exit_: Any, died: Bools, issue: Any) -> Merged:
        """Merge records whose deaths have been shared."""
        times, rank = np.unique(np.concatenate([entry, exit_]), return_inverse=True)
        moments, place = np.unique(np.tile(life, 2) * times.size + rank, return_inverse=True)
        time = times[moments % times.size]
        enters, leaves = 2 * place.reshape(2, -1)
        first, stop = np.minimum(enters + 1, leaves), leaves + died
        order = np.lexsort((issue, first))
        slots = np.arange(2 * moments.size)
        # The first record that has not stopped by a slot is in force there, if it has begun.
        oldest = np.searchsorted(np.maximum.accumulate(stop[order]), slots, "right")
        source = order[oldest.clip(max=order.size - 1)]
        is_death = np.isin(slots, leaves[died])
        is_time = (slots % 2 == 1) & (first[source] <= slots) & (slots < stop[source])
        slot = slots[is_time | (is_death & ~np.roll(is_time, 1))]
        end = (slot + 1) // 2
        return cls(
            source[slot], time[slot // 2], time[end], is_death[2 * end], slot, 2 * end, first, stop
        )

    def amounts(self, amounts: Floats) -> tuple[Floats, Floats]:
        """Return the sum in force over each piece, and the sum claimed at its end."""
        size = self.stop.max() + 1
        changes = np.bincount(self.first, amounts, size) - np.bincount(self.stop, amounts, size)
        died = self.stop % 2 == 1
        claimed = np.bincount(self.stop[died] - 1, amounts[died], size)
        return changes.cumsum().clip(0)[self.slot], claimed[self.claim_slot].astype(float)

"""Put a file of deaths beside a file of exposures, and place deaths of unknown age."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.experience._words import label_key
from bayesgrad.io.sheets._labels import runs
from bayesgrad.io.sheets._rows import UNKNOWN_AGE, Rows

_WHERE = "keep what they share with where={...} or --where"


def with_known_ages(rows: Rows) -> Rows:
    """Share out each group's counts of unknown age, in proportion to those of known age."""
    frame = rows.frame.reset_index(drop=True)
    unknown = (frame["age"] == UNKNOWN_AGE).to_numpy()
    if not unknown.any():
        return rows
    notes, keys = [], [frame[name] for name in rows.groups] or np.zeros(len(frame))
    for role in [name for name in ("deaths", "exposure") if name in frame]:
        counts = frame[role].fillna(0)
        known, extra = (
            counts.where(on, 0).groupby(keys).transform("sum") for on in (~unknown, unknown)
        )
        if lost := counts[unknown & (known == 0)].sum():
            notes.append(f"{role} of unknown age ({lost:,.10g}) had no known ages to go to")
        if shared := counts[unknown].sum() - lost:
            notes.append(f"{role} of unknown age ({shared:,.10g}) shared out in proportion")
        frame[role] *= 1 + (extra / known).where(known > 0, 0)
    for note in notes:
        warn(f"{note}; remove the rows of unknown age to leave them out")
    return replace(rows, frame=frame[~unknown], notes=rows.notes + notes)


def _without(rows: Rows, name: str, label: object, why: str) -> Rows:
    """Return the rows of one label, without that dimension."""
    on = rows.frame[name].map(label_key) == label_key(label)
    if not on.any():
        raise DataError(
            f"only one file is split by {name}, or has more than one, and it has no {str(label)!r} "
            f"to match the other; {_WHERE}"
        )
    groups = [group for group in rows.groups if group != name]
    notes = [*rows.notes, f"{name} {label} was taken, {why}"]
    return replace(rows, frame=rows.frame[on].drop(columns=name), groups=groups, notes=notes)


def _shared_groups(rows: Rows, other: Rows) -> Rows:
    for name in [group for group in rows.groups if group not in other.groups]:
        if name in other.fixed:
            rows = _without(rows, name, other.fixed[name], "as in the other file")
        else:
            rows = _without(rows, name, "total", "since the other file is not split so")
    return with_known_ages(rows)


def paired(deaths: Rows, exposures: Rows, names: tuple[str, str]) -> Rows:
    """Return one frame with both, or say how the files differ."""
    for name in set(deaths.fixed) & set(exposures.fixed):
        if label_key(deaths.fixed[name]) != label_key(exposures.fixed[name]):
            raise DataError(
                f"{names[0]} is for {name} {deaths.fixed[name]} and {names[1]} is for "
                f"{exposures.fixed[name]}; give a matching pair"
            )
    deaths, exposures = _shared_groups(deaths, exposures), _shared_groups(exposures, deaths)
    keys, frames = ["age", *deaths.groups], [deaths.frame.copy(), exposures.frame.copy()]
    for name in keys:
        spelling = {label_key(x): x for frame in frames[::-1] for x in frame[name].unique()}
        ours, theirs = (dict.fromkeys(map(label_key, frame[name].unique())) for frame in frames)
        gaps = [
            f"only {file} has {runs(extra)}"
            for file, has, lacks in zip(names, (ours, theirs), (theirs, ours), strict=True)
            if (extra := [str(spelling[x]) for x in has if x not in lacks and x != "total"])
        ]
        if gaps:
            remedy = "give both the same ages" if name == "age" else _WHERE
            raise DataError(f"the files differ in {name}: {', and '.join(gaps)}; {remedy}")
        shared = {x: spelling[x] for x in ours if x in theirs}
        frames = [frame.assign(**{name: frame[name].map(label_key)}) for frame in frames]
        frames = [frame[frame[name].isin(list(shared))] for frame in frames]
        frames = [frame.assign(**{name: frame[name].map(shared)}) for frame in frames]
    both = pd.merge(*frames, on=keys, how="outer")
    notes = [
        f"{file}: {'; '.join(rows.notes)}"
        for file, rows in zip(names, (deaths, exposures), strict=True)
    ]

    def first(wrong: pd.Series) -> str:
        return listing(f"{name} {both.loc[wrong.idxmax(), name]}" for name in keys)

    if (absent := both["exposure"].isna() & (both["deaths"] > 0)).any():
        raise DataError(
            f"{names[1]} has no exposure at {first(absent)}, where there are deaths; add it"
        )
    if (blank := both["deaths"].isna() & (both["exposure"] > 0)).any():
        if (both["deaths"] == 0).any():
            raise DataError(
                f"{names[0]} gives no deaths at {first(blank)}; write 0 if there were none"
            )
        notes.append(f"{names[0]} never writes a zero, so {blank.sum():,} blank counts are 0")
        warn(f"{notes[-1]}, the first at {first(blank)}; if any is unknown, remove its exposure")
    if both["deaths"].sum() > both["exposure"].sum():
        warn(f"there are more deaths than exposure in all; is {names[0]} really the deaths?")
    return Rows(both.fillna(0.0), deaths.groups, exposures.fixed | deaths.fixed, notes)

"""Put a file of deaths beside a file of exposures."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from bayesgrad._errors import DataError
from bayesgrad.experience._words import label_key, label_keys, labels_like, match_label
from bayesgrad.io.experience._counts import with_known_ages
from bayesgrad.io.sheets._labels import runs
from bayesgrad.io.sheets._rows import Rows

_WHERE = "keep what they share with where={...} or --where"


def _check_match(deaths: Rows, exposures: Rows, names: tuple[str, str]) -> None:
    """Refuse files that are for different sexes, years, places or bases."""
    conflict, remedy = deaths.facts.conflict(exposures.facts), "give two files that match"
    if conflict and conflict[0] == deaths.facts.population:
        remedy += ", or if both are one population, name it with population=... or --population"
    for name in deaths.fixed.keys() & exposures.fixed.keys():
        ours, theirs = deaths.fixed[name], exposures.fixed[name]
        if not (
            labels_like(ours, [theirs]) or {label_key(ours), label_key(theirs)} == {"m", "male"}
        ):
            conflict = conflict or (f"{name} {ours}", f"{name} {theirs}")
    if conflict:
        raise DataError(
            f"{names[0]} is for {conflict[0]} and {names[1]} is for {conflict[1]}; {remedy}"
        )


def _without(rows: Rows, name: str, wanted: object, why: str) -> Rows:
    """Return the rows of one label, without that dimension."""
    if (label := match_label(wanted, rows.frame[name].unique())) is None:
        raise DataError(
            f"only one file is split by {name}, or has more than one {name}, and it has no "
            f"{str(wanted)!r} to match the other file; {_WHERE}"
        )
    frame = rows.frame[rows.frame[name] == label].drop(columns=name)
    groups = [group for group in rows.groups if group != name]
    notes = [*rows.notes, f"{name} {wanted} was taken, {why}"]
    return replace(rows, frame=frame, groups=groups, notes=notes)


def _shared_groups(rows: Rows, other: Rows) -> Rows:
    for name in [group for group in rows.groups if group not in other.groups]:
        if name in other.constants:
            rows = _without(rows, name, other.constants[name], "as in the other file")
        else:
            rows = _without(rows, name, "total", "since the other file is not split that way")
    return with_known_ages(rows)


def _aligned(frames: list[pd.DataFrame], name: str, names: tuple[str, str]) -> list[pd.DataFrame]:
    """Return both frames with a column spelt as in the first, less a total that only one has."""
    keys = [label_keys(frame[name].unique()) for frame in frames]
    # Labels that only their spelling tells apart must match exactly.
    if any(len(set(own.values())) < len(own) for own in keys):
        keys = [{label: str(label) for label in own} for own in keys]
    ours, theirs = ({key: label for label, key in own.items()} for own in keys)
    gaps = [
        f"only {file} has {runs(extra)}"
        for file, has, lacks in zip(names, (ours, theirs), (theirs, ours), strict=True)
        if (extra := [str(has[key]) for key in has if key not in lacks and key != "total"])
    ]
    if gaps:
        raise DataError(f"the files differ in their {name}s: {', and '.join(gaps)}; {_WHERE}")
    aligned = []
    for frame, own in zip(frames, keys, strict=True):
        spelling = {label: ours[key] for label, key in own.items() if key in ours and key in theirs}
        shared = frame[frame[name].isin(list(spelling))]
        aligned.append(shared.assign(**{name: shared[name].map(spelling)}))
    return aligned


def paired(deaths: Rows, exposures: Rows, names: tuple[str, str]) -> Rows:
    """Return one frame with both, or say how the files differ."""
    _check_match(deaths, exposures, names)
    deaths, exposures = _shared_groups(deaths, exposures), _shared_groups(exposures, deaths)
    keys = ["age", *deaths.groups]
    frames = [deaths.frame, exposures.frame]
    for name in keys:
        frames = _aligned(frames, name, names)
    notes = [
        f"{file}: {'; '.join(rows.notes)}"
        for file, rows in zip(names, (deaths, exposures), strict=True)
    ]
    fixed = exposures.fixed | deaths.fixed
    both = pd.merge(frames[0], frames[1], on=keys, how="outer")
    return Rows(both, deaths.groups, fixed, notes, facts=exposures.facts | deaths.facts)

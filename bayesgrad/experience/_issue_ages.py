"""Select experience that comes by age at issue."""

import pandas as pd

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.experience._ages import parse_ages
from bayesgrad.experience._words import DURATIONS, key

ISSUE_AGE_HEADINGS = "issueage ageatissue issage selectage ageatselection edaddeemision"


def is_issue_age(heading: object) -> bool:
    """Return whether a heading names the age at issue."""
    return key(heading) in ISSUE_AGE_HEADINGS.split()


def first_duration(lowest: float, name: object) -> int:
    """Return the label of the first year after issue, given the lowest label that there is."""
    if lowest < 0:
        raise DataError(f"{name} is {lowest:g}; count the whole years since issue, from 0")
    if lowest == 1:
        warn(
            f"{name} starts at 1, which was taken as the first year after issue; if it counts "
            "whole years since issue, add a row without exposure for 0, and otherwise subtract 1"
        )
    return int(lowest == 1)


def by_attained_age(frame: pd.DataFrame, groups: list[str]) -> pd.DataFrame:
    """Return rows whose ``age`` is that at issue by attained age, with durations from 0."""
    names = [name for name in groups if key(name) in DURATIONS and name in frame]
    if len(names) != 1:
        raise DataError(
            f"the ages are those at issue, and the groups are by {listing(groups) or 'nothing'}; "
            'add a column "duration" to them, or give attained ages'
        )
    age, width = parse_ages(frame["age"].tolist())
    duration = pd.to_numeric(frame[names[0]], errors="coerce")
    if (width != 1).any() or (duration % 1 != 0).any():
        raise DataError(
            "the attained age is the age at issue plus the duration, so both must be single "
            "years; give pooled rows by attained age"
        )
    duration = duration.astype(int) - first_duration(duration.min(), names[0])
    return frame.assign(**{"age": age + duration.to_numpy(), names[0]: duration})

"""Select experience that comes by age at issue."""

import pandas as pd

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.experience._ages import parse_ages
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._words import DURATIONS, key

ISSUE_AGE_HEADINGS = "issueage ageatissue issage selectage ageatselection edaddeemision"


def is_issue_age(heading: object) -> bool:
    """Return whether a heading names the age at issue."""
    return key(heading) in ISSUE_AGE_HEADINGS.split()


def first_duration(lowest: float, name: object, facts: Facts) -> int:
    """Return the label of the first year after issue, given the lowest label that there is."""
    if lowest < 0:
        raise DataError(
            f"{name} is {lowest:g}, which is negative; give the whole years since issue, counting "
            "from 0"
        )
    # Durations from dated records count from 0, whichever of them the study has.
    from_one = lowest == 1 and facts.study_start is None
    if from_one:
        warn(
            f"{name} starts at 1, which was taken as the first year after issue. If that is "
            "right, subtract 1 to silence this warning. If 1 means the second year, add a row for "
            "duration 0 with no exposure"
        )
    return int(from_one)


def by_attained_age(frame: pd.DataFrame, groups: list[str]) -> pd.DataFrame:
    """Return rows whose ``age`` is that at issue by attained age, with durations from 0."""
    names = [name for name in groups if key(name) in DURATIONS and name in frame]
    if len(names) != 1:
        raise DataError(
            "the ages are ages at issue, so the data need a duration, but they are grouped by "
            f'{listing(groups) or "nothing"}; add a column "duration" to the groups, or give '
            "attained ages"
        )
    age, width = parse_ages(frame["age"].tolist())
    duration = pd.to_numeric(frame[names[0]], errors="coerce")
    if (width != 1).any() or (duration % 1 != 0).any():
        raise DataError(
            "the attained age is the age at issue plus the duration, so both must be single "
            "years; give data in wider groups by attained age instead"
        )
    duration = duration.astype(int) - first_duration(duration.min(), names[0], Facts())
    return frame.assign(**{"age": age + duration.to_numpy(), names[0]: duration})

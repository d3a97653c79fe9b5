"""Read claims and exposure in money, with any counts of lives beside them."""

from __future__ import annotations

from dataclasses import replace

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.experience._amounts import CLAIMS, EXPOSED, SQUARES
from bayesgrad.experience._columns import Vocabulary
from bayesgrad.io.sheets._labels import UNKNOWN_AGE
from bayesgrad.io.sheets._rows import Rows

HEADINGS = {
    CLAIMS: "deathamount deathamounts deathsamount amountofdeaths amountdeaths claimamount "
    "claimsamount deathclaimamount deathsbyamount actualamount",
    EXPOSED: "exposureamount exposureamounts amountexposed amountexposure exposedamount "
    "exposurebyamount centralexposureamount initialexposureamount",
    SQUARES: "exposureamountsquared amountsquared sumofsquares exposureamount2",
}
NEEDED = [{"deaths", CLAIMS}, {"exposure", EXPOSED}]


def money_columns(header: list[str], words: Vocabulary) -> dict[str, list[int]]:
    """Return the candidates for the age, for the money, and for whatever else there is.

    If no heading speaks of amounts, the deaths and the exposure are the money.
    """
    candidates = words.candidates(header)
    claimed = {at for role in HEADINGS for at in candidates[role]}
    lives = {
        role: [at for at in candidates.pop(role) if at not in claimed]
        for role in ("deaths", "exposure")
    }
    if not (candidates[CLAIMS] or candidates[EXPOSED] or {CLAIMS, EXPOSED} & set(words.named)):
        candidates[CLAIMS], candidates[EXPOSED] = lives.pop("deaths"), lives.pop("exposure")
    optional = {SQUARES: candidates.pop(SQUARES)} | lives
    return candidates | {role: at for role, at in optional.items() if at or role in words.named}


def known_rows(rows: Rows) -> Rows:
    """Return the rows that have their age and every sum, with a warning of any others."""
    frame = rows.frame
    unknown = frame.isna().any(axis=1) | (frame["age"] == UNKNOWN_AGE)
    if unknown.all():
        raise DataError("every row has an unknown value; fill them in, or remove that column")
    if not unknown.any():
        return rows
    note = f"lines with unknown values were left out: {listing(frame.index[unknown])}"
    warn(f"{note}; fill them in, or remove them")
    return replace(rows, frame=frame[~unknown], notes=[*rows.notes, note])

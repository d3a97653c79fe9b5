"""Read claims and exposure in money, with any counts of lives beside them."""

from __future__ import annotations

from bayesgrad._errors import DataError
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


def refuse_unknowns(rows: Rows) -> None:
    """Refuse a row that lacks its age or a sum."""
    frame = rows.frame
    if (unknown := frame.isna().any(axis=1) | (frame["age"] == UNKNOWN_AGE)).any():
        raise DataError(f"line {unknown.idxmax()} has an unknown value; fill it in, or remove it")

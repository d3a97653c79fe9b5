"""Which column of a policy extract holds what."""

import re
from collections.abc import Mapping

from bayesgrad._errors import DataError, warn
from bayesgrad.experience._columns import Vocabulary, settle
from bayesgrad.experience._words import dimension_name, key


def _dated(*words: str) -> str:
    return " ".join(f"{word}date {word}dt dateof{word}" for word in words)


WORDS = Vocabulary(
    {
        "birth": f"birth born dob {_dated('birth')} nacimiento fechanacimiento fechadenacimiento",
        "entry": f"entry start {_dated('entry', 'start')} alta fechaalta fechadealta entrada",
        "exit": f"exit end termdate {_dated('exit', 'end', 'termination')} "
        "baja fechabaja fechadebaja salida",
        "issue": f"issue {_dated('issue')} fechadeemision",
        "death_date": f"dod {_dated('death')} fechadefallecimiento fechadedefuncion",
        "entry_age": "entryage ageentry ageatentry edaddeentrada edadentrada",
        "exit_age": "exitage ageexit ageatexit edaddesalida edadsalida",
        "died": "died death dead deceased status event fallecido muerte estado",
        "scheduled_exit": "scheduledexit",
    }
)
_COUNTS = re.compile("count|lives|weight|numberoflives|freq")
_EXITS = re.compile("lapse|withdraw|surrender|cancel|leav|left")
_OPTIONAL = ("scheduled_exit", "issue", "death_date")


def wanted(header: list[str], words: Vocabulary) -> dict[str, list[int]]:
    """Return the candidates for each role that these records must have, or do have."""
    found = words.candidates(header)
    claimed = {at for role in words.named for at in found[role]}
    found = {
        r: ats if r in words.named else [at for at in ats if at not in claimed]
        for r, ats in found.items()
    }
    if (found["birth"] or "birth" in words.named) and "entry_age" not in words.named:
        if not found["entry"] and "entry" not in words.named:
            found["entry"], found["issue"] = found["issue"], []
        roles, optional = ["birth", "entry", "exit", "died", *_OPTIONAL], set(_OPTIONAL)
        optional |= {"exit", "died"} if found["death_date"] else set()
        return {r: found[r] for r in roles if found[r] or r not in optional or r in words.named}
    ages = {f"{end}_age": found[f"{end}_age"] or found[end] for end in ("entry", "exit")}
    return ages | {"died": found["died"]} | {r: found[r] for r in _OPTIONAL[:1] if found[r]}


def record_columns(
    header: list[str], columns: Mapping[str, str] | None
) -> tuple[dict[str, int], dict[str, int]]:
    """Return the position of each role, and of each other column by its name as an attribute."""
    words = WORDS.naming(columns)
    roles = settle(wanted(header, words), header, words)
    used = {header[at] for at in roles.values()}
    if unused := [
        r
        for r in words.named
        if r not in roles and f"{r}_age" not in roles and words.named[r] not in used
    ]:
        kind = "dates" if "birth" in roles else "ages"
        raise DataError(f"records of {kind} have no use for {unused[0]}; leave it out of columns")
    others = {at: name for at, name in enumerate(header) if name and at not in roles.values()}
    for name in filter(lambda name: _COUNTS.fullmatch(key(name)), others.values()):
        warn(f"the column {name!r} was not used, and each row is one life; repeat a row for more")
    if "birth" in roles and "exit" not in roles:
        for name in filter(lambda name: _EXITS.search(key(name)), others.values()):
            warn(
                f'the column {name!r} was not used; if it is the exit, pass columns={{"exit": ...}}'
            )
    return roles, {dimension_name(name): at for at, name in others.items()}

"""Which column of a policy extract holds what."""

import re
from collections.abc import Collection, Container, Mapping

from bayesgrad._errors import DataError, listing, one_of, warn
from bayesgrad.experience._columns import Vocabulary, find, settle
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
        "entry_age": "enter entryage ageentry ageatentry edaddeentrada edadentrada",
        "issue_age": "issueage ageatissue issage edaddeemision",
        "exit_age": "exitage ageexit ageatexit edaddesalida edadsalida",
        "died": "died death dead deceased status event fallecido muerte estado",
        "scheduled_exit": "scheduledexit",
    }
)
_COUNTS = re.compile("count|lives|weight|numberoflives|freq")
_EXITS = re.compile("lapse|withdraw|surrender|cancel|leav|left")
_NUMBER = "(id|no|num|number|ref|reference)"
_IDS = (
    f"(life|member|person|pensioner|insured|client|customer|employee|participant){_NUMBER}"
    "|nino|ssn|curp|dni",
    "id",
    f"(policy|pol|contract){_NUMBER}|poliza",
)
"""The headings of ids, those of a life first."""
_MONEY = re.compile(
    "pension(?!er)|amount|amt|annuity|benefit|sum(as|in)sured|sumatrisk|face|salary|income|monto"
    "|importe|sumaasegurada|renta|capital"
)
_OPTIONAL = ("scheduled_exit", "issue", "death_date")


def _dated_roles(candidates: dict[str, list[int]], origin: str, words: Vocabulary) -> list[str]:
    """Return the roles of records with dates, whose ages count from ``origin``."""
    optional = {*_OPTIONAL, "exit", "died"} if candidates["death_date"] else set(_OPTIONAL)
    roles = [origin, "entry", "exit", "died", *_OPTIONAL]
    return [x for x in roles if candidates[x] or x not in optional or x in words.named]


def wanted(header: list[str], words: Vocabulary) -> dict[str, list[int]]:
    """Return the candidates for each role that these records must have, or do have."""
    candidates = words.candidates(header)
    claimed = {at for role in words.named for at in candidates[role]}
    for role in candidates.keys() - words.named.keys():
        candidates[role] = [at for at in candidates[role] if at not in claimed]
    present = {role for role in candidates if candidates[role] or role in words.named}
    if "issue" in present and not present & {"birth", "issue_age", "entry_age"}:
        candidates["issue_age"] = [at for at in find("age", header) if at not in claimed]
        present.add("issue_age")
    if "issue" in present and not present & {"birth", "issue_age", "entry", "exit_age"}:
        candidates["issue_age"] = candidates["entry_age"]
        present = present - {"entry_age"} | {"issue_age"}
    origins = [role for role in ("birth", "issue_age") if role in present]
    is_dated = bool(present & {"entry", "issue"}) or "entry_age" not in present
    if origins and is_dated and "entry_age" not in words.named:
        if "entry" not in present:
            candidates["entry"], candidates["issue"] = candidates["issue"], []
        return {role: candidates[role] for role in _dated_roles(candidates, origins[0], words)}
    roles = {f"{end}_age": candidates[f"{end}_age"] or candidates[end] for end in ("entry", "exit")}
    roles["died"] = candidates["died"]
    if candidates["scheduled_exit"]:
        roles["scheduled_exit"] = candidates["scheduled_exit"]
    return roles


def is_money(heading: str) -> bool:
    """Return whether a heading suggests an amount."""
    return _MONEY.search(key(heading)) is not None


def id_heading(headings: Collection[str], named: str | None, merge: bool | None) -> str | None:
    """Return the heading of the id: the one named, or any that is recognised."""
    one_of("merge", merge, [None, True, False])
    patterns = _IDS if named is None else [re.escape(key(dimension_name(named)))]
    matches = (x for pattern in patterns for x in headings if re.fullmatch(pattern, key(x)))
    heading = next(matches, None)
    if heading is None and (merge or named is not None):
        raise DataError(
            f"there is no column {'of ids' if named is None else repr(named)} among "
            f"{listing(headings) or 'the attributes'}; name it with id=... or --id"
        )
    return heading


def has_dates(roles: Container[str]) -> bool:
    """Return whether records with these roles are timed by dates, and not by ages."""
    return "birth" in roles or "issue_age" in roles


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
        kind = "dates" if has_dates(roles) else "ages"
        raise DataError(f"records of {kind} have no use for {unused[0]}; leave it out of columns")
    if (
        "issue_age" in roles.keys() - words.named.keys()
        and key(header[roles["issue_age"]]) == "age"
    ):
        warn(
            "the column of age was taken as the age at issue; confirm it with "
            'columns={"issue_age": "age"} or --column issue_age=age'
        )
    others = {at: name for at, name in enumerate(header) if name and at not in roles.values()}
    for name in filter(lambda name: _COUNTS.fullmatch(key(name)), others.values()):
        warn(
            f"the column {name!r} was not used, and each row is one life; if a row stands for "
            "several lives, repeat it for each"
        )
    if has_dates(roles) and "exit" not in roles:
        for name in filter(lambda name: _EXITS.search(key(name)), others.values()):
            warn(
                f"the column {name!r} was not used; if it is the date of exit, pass "
                'columns={"exit": ...}'
            )
    return roles, {dimension_name(name): at for at, name in others.items()}

"""Which column holds what."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from bayesgrad._errors import DataError, listing
from bayesgrad.experience._words import key

_UNIT = re.compile(
    r"\s*[(\[]\s*(years?|yrs|años|count|number|n|person.years)\s*[)\]]\s*$", re.IGNORECASE
)
_SYMBOL = re.compile(r"(?<=\S)\s+[(\[](n?[A-Za-z])(?:x|\(x\))[)\]]\s*$")
AGE_HEADINGS = (
    "age ages x agex exactage attainedage agegroup agegroups ageband ageclass ageinterval "
    "agelastbirthday agenearestbirthday agenextbirthday ageatdeath ageattimeofdeath "
    "singleyearages singleyearofage fiveyearagegroups tenyearagegroups edad edades edadx "
    "grupodeedad alter altersjahre altersgruppe altersgruppen vollendetesalter idade eta leeftijd "
    "alder"
)


def _bare(name: str) -> str:
    """Return "Age (years)" as "Age", and "Survivors [l(x)]" as "lx".

    A unit with digits may be a multiplier, and stays.
    """
    if (symbol := _SYMBOL.search(name)) and "000" not in name:
        return f"{symbol[1]}x"
    return _UNIT.sub("", name)


def heading_key(name: str) -> str:
    """Return the key by which a heading is recognised."""
    return key(_bare(name))


def find(heading: str, header: list[str]) -> list[int]:
    """Return the positions of a heading: exact matches if there are any, or else loose ones.

    "Age#2" is the second column that is headed "Age".
    """
    if exact := [at for at, name in enumerate(header) if name == heading]:
        return exact
    if numbered := re.fullmatch(r"(.+)#([1-9][0-9]*)", heading):
        return find(numbered[1], header)[int(numbered[2]) - 1 :][:1]
    return [at for at, name in enumerate(header) if name and key(name) == key(heading)]


@dataclass(frozen=True)
class Vocabulary:
    """The headings by which each role is known, and those that the user named.

    ``vetoes`` maps a heading to others beside which it means something else.
    """

    headings: Mapping[str, str]
    vetoes: Mapping[str, str] = field(default_factory=dict)
    named: Mapping[str, str] = field(default_factory=dict)

    def naming(self, columns: Mapping[str, str] | None) -> Vocabulary:
        """Return it with the user's {role: heading}, whichever way round that was written."""
        named, roles = dict(columns or {}), set(self.headings)
        if not set(named) <= roles:
            if not set(named.values()) <= roles:
                raise DataError(
                    f"columns cannot be {named!r}; it maps any of {listing(self.headings, None)} "
                    f'to the file\'s headings, as in {{"{next(iter(self.headings))}": "Column '
                    'A"}'
                )
            named = {role: heading for heading, role in named.items()}
        return replace(self, named={role: str(heading) for role, heading in named.items()})

    def only(self, roles: Iterable[str]) -> Vocabulary:
        """Return it for some of the roles."""
        return replace(self, headings={role: self.headings[role] for role in roles})

    def role(self, heading: str) -> str | None:
        """Return the role of a heading on its own."""
        name = heading_key(heading)
        for role, known in self.headings.items():
            if name in ([heading_key(self.named[role])] if role in self.named else known.split()):
                return role
        return None

    def candidates(self, header: list[str]) -> dict[str, list[int]]:
        """Return the positions that could hold each role."""
        keys = list(map(heading_key, header))
        present = set(keys)
        keys = ["" if present & set(self.vetoes.get(name, "").split()) else name for name in keys]
        positions = {}
        for role, known in self.headings.items():
            words = set(known.split())
            named = [i for i, name in enumerate(keys) if name in words]
            # A symbol yields to a word, since "X" is often a row number; and Lx yields to lx.
            named = [i for i in named if len(keys[i]) > 2] or named
            named = [i for i in named if len(keys[i]) > 2 or _bare(header[i]).islower()] or named
            named = [i for i in named if not _SYMBOL.search(header[i])] or named
            positions[role] = find(self.named[role], header) if role in self.named else named
        return positions


def settle(
    candidates: Mapping[str, list[int]], header: list[str], words: Vocabulary
) -> dict[str, int]:
    """Return the one position of each role, or say which is missing or in doubt."""
    for role, positions in candidates.items():
        option = f'columns={{"{role}": ...}} or --column {role}=NAME'
        if not positions:
            wanted = repr(words.named[role]) if role in words.named else f"of {role}"
            raise DataError(
                f"there is no column {wanted} among {listing(map(repr, header), 12)}; "
                f"rename one to {role!r}, or name it with {option}"
            )
        if len(positions) > 1:
            names = [header[at] for at in positions]
            if len(set(names)) < len(names):
                names = [f"{header[at]}#{header[: at + 1].count(header[at])}" for at in positions]
            raise DataError(
                f"{listing(map(repr, names))} could each be the {role}; "
                f"remove the others, or choose one with {option}"
            )
    settled = {role: positions[0] for role, positions in candidates.items()}
    if len(set(settled.values())) < len(settled):
        raise DataError("one column is named for two roles; name a different column for each")
    return settled

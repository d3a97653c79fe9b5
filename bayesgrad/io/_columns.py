"""Which column holds what."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.experience._experience import Kind

ROLES = ("age", "deaths", "exposure")

_EXPOSURES: dict[Kind | None, set[str]] = {
    "initial": {
        "initialexposure",
        "initialexposures",
        "exposureinitial",
        "initialexposedtorisk",
        "exposicioninicial",
    },
    "central": {
        "centralexposure",
        "centralexposures",
        "exposurecentral",
        "centralexposedtorisk",
        "exposicioncentral",
        "personyears",
        "midyearpopulation",
    },
    None: {
        "exposure",
        "exposures",
        "exposed",
        "exposedtorisk",
        "ex",
        "population",
        "exposicion",
        "expuestos",
        "poblacion",
    },
}
_NAMES = {
    "age": {"age", "ages", "x", "edad"},
    "deaths": {"deaths", "death", "dx", "defunciones", "muertes", "fallecidos", "fallecimientos"},
    "exposure": set().union(*_EXPOSURES.values()),
}
# Beside these, dx and ex are a life table's columns, and no one's deaths or exposure.
_LIFE_TABLE = {"lx", "tx"}


def key(name: str) -> str:
    """Return a heading without case, accents, spaces or punctuation."""
    plain = unicodedata.normalize("NFKD", name.casefold())
    return "".join(char for char in plain if char.isalnum())


def _key_without_unit(name: str) -> str:
    """Return the key of "Age (years)" as that of "Age". A unit with digits may be a multiplier."""
    unit = r"\s*[(\[]\s*(years?|yrs|años|count|number|n|x|person.years)\s*[)\]]\s*$"
    return key(re.sub(unit, "", name, flags=re.IGNORECASE))


def checked_mapping(columns: Mapping[str, str] | None) -> dict[str, str]:
    """Return {role: heading}, whichever way round it was written."""
    mapping = dict(columns or {})
    if not set(mapping) <= set(ROLES):
        if not set(mapping.values()) <= set(ROLES):
            raise DataError(
                f"columns maps {listing(ROLES)} to the file's headings, as in "
                f'{{"deaths": "Claims"}}; it cannot be {mapping!r}'
            )
        mapping = {role: heading for heading, role in mapping.items()}
    return {role: str(heading) for role, heading in mapping.items()}


def find(heading: str, header: list[str]) -> list[int]:
    """Return the positions of a heading: exact matches if there are any, or else loose ones."""
    exact = [i for i, name in enumerate(header) if name == heading]
    return exact or [i for i, name in enumerate(header) if name and key(name) == key(heading)]


def candidates(header: list[str], mapping: Mapping[str, str]) -> dict[str, list[int]]:
    """Return the positions that could hold each role."""
    keys = list(map(_key_without_unit, header))
    if _LIFE_TABLE & set(keys):
        keys = ["" if name in {"dx", "ex"} else name for name in keys]
    found = {}
    for role in ROLES:
        named = [i for i, name in enumerate(keys) if name in _NAMES[role]]
        # A symbol yields to a word: "X" is often a row number.
        named = [i for i in named if len(keys[i]) > 2] or named
        found[role] = find(mapping[role], header) if role in mapping else named
    return found


def _stated_kind(heading: str) -> Kind | None:
    name = key(heading)
    if name.endswith("personyears"):
        return "central"
    name = _key_without_unit(heading)
    return next((kind for kind, names in _EXPOSURES.items() if name in names), None)


@dataclass(frozen=True)
class Layout:
    """The position of each role, and the kind of exposure if anything states it."""

    positions: dict[str, int]
    kind: Kind | None

    @classmethod
    def of(cls, header: list[str], mapping: Mapping[str, str], kind: Kind | None) -> Layout:
        """Settle the roles, or say which is missing or in doubt."""
        found = candidates(header, mapping)
        if matching := [i for i in found["exposure"] if kind and _stated_kind(header[i]) == kind]:
            found["exposure"] = matching
        for role, positions in found.items():
            option = f'columns={{"{role}": ...}} or --column {role}=NAME'
            if not positions:
                wanted = repr(mapping[role]) if role in mapping else f"of {role}"
                raise DataError(
                    f"there is no column {wanted} among {listing(map(repr, header), 12)}; "
                    f"rename one to {role!r}, or name it with {option}"
                )
            if len(positions) > 1:
                raise DataError(
                    f"{listing(repr(header[i]) for i in positions)} could each be the {role}; "
                    f"remove the others, or choose one with {option}"
                )
        chosen = {role: positions[0] for role, positions in found.items()}
        if len(set(chosen.values())) < len(ROLES):
            raise DataError("one column is named for two roles; give each its own")
        heading = header[chosen["exposure"]]
        stated = _stated_kind(heading)
        if kind and stated and kind != stated:
            warn(f"the column {heading!r} was read as {kind} exposure, as asked, despite its name")
        return cls(chosen, kind or stated)

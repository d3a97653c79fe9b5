"""A model's priors: its own, overridden by the user's, in Python, TOML or JSON."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any, TypeVar

from bayesgrad._errors import DataError, listing, one_of
from bayesgrad.priors import Exponential, LogitNormal, LogNormal, Normal

Prior = Normal | Exponential | LogNormal | LogitNormal
Value = TypeVar("Value")
_FAMILIES: dict[str, Any] = {
    "normal": Normal,
    "exponential": Exponential,
    "log_normal": LogNormal,
    "logit_normal": LogitNormal,
}
_FOR_SD = (Exponential, LogNormal)


class Frozen(Mapping[str, Value]):
    """A mapping that cannot change, and so can be hashed."""

    def __init__(self, items: Mapping[str, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def _from_table(name: str, table: Mapping[str, Any]) -> Any:
    one_of(f"the family of the prior of {name}", table.get("family"), _FAMILIES)
    family = _FAMILIES[table["family"]]
    keys = [field.name for field in fields(family)]
    if unknown := [key for key in table if key not in ("family", *keys)]:
        raise DataError(f"the prior of {name} has no key {unknown[0]!r}; give {listing(keys)}")
    if absent := [key for key in keys if key not in table]:
        raise DataError(f"the prior of {name} lacks {listing(absent)}; give {listing(keys)}")
    return family(*(table[key] for key in keys))


def chosen(defaults: Mapping[str, Prior], given: object) -> Frozen[Prior]:
    """Return the defaults, overridden; or refuse a prior that would be ignored or cannot serve."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise DataError(f"priors must map names to priors from bg.priors, not be {given!r}")
    found = dict(defaults)
    for name, prior in given.items():
        if name not in defaults:
            raise DataError(
                f"with these options the model has no prior {name!r}; it has "
                f"{listing(defaults, None) or 'none'}"
            )
        found[name] = _from_table(name, prior) if isinstance(prior, Mapping) else prior
        allowed = _FOR_SD if isinstance(defaults[name], _FOR_SD) else (type(defaults[name]),)
        if not isinstance(defaults[name], Prior):
            # A law's parameter has a prior of the law's own making, and takes any family.
            allowed = tuple(_FAMILIES.values())
        if not isinstance(found[name], allowed):
            names = " or ".join(f"bg.priors.{family.__name__}" for family in allowed)
            raise DataError(f"the prior of {name} must be a {names}, not {found[name]!r}")
    return Frozen(found)


def as_table(prior: Prior) -> dict[str, Any]:
    """Return the prior as a specification writes it."""
    family = next(name for name, kind in _FAMILIES.items() if isinstance(prior, kind))
    return {"family": family} | asdict(prior)

"""What a result records beside its draws, as typed fields, and how its tree holds them.

The saved form is described in docs/saved-format.md.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesgrad._errors import printable
from bayesgrad.experience._experience import Kind
from bayesgrad.experience._facts import Facts
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._posterior import Note

FORMAT_VERSION = 2
UNCLOSED = "unclosed"
"""The group that keeps the model's own rates where a tail may have replaced them."""
Origin = Literal["fit", "pymc", "stack"]
Ending = Literal["tail", "curve", "standard", "mixture"]

# The kinds of note that code acts on.
CONVERTED = "converted"
REPLACES_DATA = "replaces_data"
TURNS_DOWN = "turns_down"
SHOCKS = "shocks"
# The variables of a projection's posterior that code acts on.
COHORT, SHOCK, YEAR_EFFECT = "cohort", "shock", "year_effect"

_AS_JSON = ("options", "tail_options", "tail_parameters", "versions", "arguments")
_AS_NUMBER = ("has_omega", "has_threshold")


@dataclass(frozen=True, kw_only=True)
class About:
    """How a result was made. Each field that is not None is an attribute of the tree's root.

    Attributes
    ----------
    model, tail : str
        Their names, for the reader. Nothing is inferred from them.
    origin : {"fit", "pymc", "stack"}
        Whether the draws come from the model's ``fit``, from a user's trace, or from other fits.
    ending : {"tail", "curve", "standard", "mixture"}
        What gives q past the data: the tail, the model's own curve, its standard table and then
        the tail, or each stacked fit's own ending.
    tail_parameters : list of str
        The variables of the posterior that the tail drew.
    has_omega, has_threshold : bool
        Whether ``omega`` is the end of life in this table; and whether ``threshold`` and ``shape``
        are those of the model's Pareto tail. A law may use such names for something else.
    tail_seed : int, optional
        The seed of ``close``, if that gave the tail.
    inference : tuple of str
        The method of each table's verdict, without repeats.
    along, horizon : optional
        A surface's second dimension, and the years that a projection added.
    """

    model: str
    options: dict[str, Any]
    priors: str | None = None
    arguments: dict[str, Any] | None = None
    origin: Origin = "fit"
    tail: str
    tail_options: dict[str, Any]
    ending: Ending = "tail"
    tail_parameters: list[str] = field(default_factory=list)
    has_omega: bool = False
    has_threshold: bool = False
    tail_seed: int | None = None
    exposure_kind: Kind
    reading: str = ""
    facts: Facts = field(default_factory=Facts)
    inference: tuple[str, ...]
    seed: int
    versions: dict[str, str]
    along: str | None = None
    horizon: int | None = None

    @property
    def is_projection(self) -> bool:
        """Whether it has years after those of its data."""
        return self.horizon is not None

    @property
    def has_posterior(self) -> bool:
        """Whether its draws are from a posterior. A baseline smoother's are not."""
        return "propagation" not in self.inference

    def attrs(self) -> dict[str, Any]:
        """Return the fields as the numbers and text that netCDF holds."""
        attrs = {name: value for name, value in vars(self).items() if value is not None}
        attrs |= attrs.pop("facts").attrs()
        attrs |= {
            name: json.dumps(attrs[name], default=_plain) for name in _AS_JSON if name in attrs
        }
        attrs |= {name: int(attrs[name]) for name in _AS_NUMBER}
        attrs["inference"] = "+".join(sorted(self.inference))
        attrs["own_tail"] = int(self.ending in ("curve", "standard"))
        return {"bayesgrad_format": FORMAT_VERSION} | attrs


def _plain(option: object) -> Any:
    """Return an option of a user's model or tail that JSON has no form for."""
    return option.tolist() if isinstance(option, np.ndarray | np.generic) else repr(option)


def about(tree: xr.DataTree) -> About:
    """Return how a result was made."""
    attrs = tree.attrs
    given = {item.name: attrs[item.name] for item in fields(About) if item.name in attrs}
    given |= {name: json.loads(given[name]) for name in _AS_JSON if name in given}
    given |= {name: bool(given[name]) for name in _AS_NUMBER if name in given}
    given["inference"] = tuple(given["inference"].split("+"))
    return About(**given, facts=Facts.from_attrs(attrs))


def about_all(trees: Sequence[xr.DataTree]) -> About:
    """Return how the results of several groups were made, when one call made them all."""
    each = [about(tree) for tree in trees]
    return replace(
        each[0],
        inference=tuple({method for made in each for method in made.inference}),
        has_omega=any(made.has_omega for made in each),
        # A group that needed NUTS lists more libraries.
        versions=max((made.versions for made in each), key=len),
    )


def result_tree(made: About, groups: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """Return the tree of a result. Every result is built here."""
    names = sorted(groups, key=lambda name: (name != "posterior", name))
    tree = xr.DataTree(xr.Dataset(attrs=made.attrs()))
    # The constructor would copy each child again.
    tree.children = {name: xr.DataTree(groups[name]) for name in names}
    return tree


def groups_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Return the groups of a result, by name."""
    return {name: node.to_dataset() for name, node in tree.children.items()}


@dataclass(frozen=True)
class TailRecord:
    """What closing did to one table.

    Attributes
    ----------
    prior_share : float
        How much of the way to the terminal age lies beyond the data.
    """

    last_fitted_age: int
    prior_share: float
    open_group_used: bool
    notes: tuple[Note, ...] = ()

    @property
    def prior_led(self) -> bool:
        """Whether most of the way to the terminal age lies beyond the data."""
        return self.prior_share > 0.5

    def entries(self) -> dict[str, Any]:
        """Return it as scalars of the group ``fit_record``."""
        return {
            "last_fitted_age": self.last_fitted_age,
            "prior_share": self.prior_share,
            "open_group_used": int(self.open_group_used),
            **_note_entries("tail_note", self.notes),
        }

    @classmethod
    def from_entries(cls, entries: Mapping[Any, Any]) -> TailRecord:
        """Return the record that ``entries`` wrote."""
        return cls(
            int(entries["last_fitted_age"]),
            entries["prior_share"],
            bool(entries["open_group_used"]),
            _notes_from("tail_note", entries),
        )


@dataclass(frozen=True)
class FitRecord:
    """Whether one table's draws can be trusted, and what its model has to say of them."""

    verdict: Verdict
    notes: tuple[Note, ...] = ()

    def entries(self) -> dict[str, Any]:
        """Return it as scalars of the group ``fit_record``."""
        return asdict(self.verdict) | _note_entries("note", self.notes)

    @classmethod
    def from_entries(cls, entries: Mapping[Any, Any]) -> FitRecord:
        """Return the record that ``entries`` wrote."""
        verdict = {
            item.name: entries[item.name] for item in fields(Verdict) if item.name in entries
        }
        return cls(Verdict(**verdict), _notes_from("note", entries))


def _note_entries(name: str, notes: Sequence[Note]) -> dict[str, str]:
    return {
        f"{name}s": "\n".join(printable(note.text) for note in notes),
        f"{name}_kinds": "\n".join(note.kind for note in notes),
    }


def _notes_from(name: str, entries: Mapping[Any, Any]) -> tuple[Note, ...]:
    return tuple(map(Note, entries[f"{name}_kinds"].splitlines(), entries[f"{name}s"].splitlines()))

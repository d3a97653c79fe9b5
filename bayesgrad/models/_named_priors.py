"""A model whose priors can be replaced by name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesgrad.models._base import Model
from bayesgrad.models._chosen_priors import Prior, as_table, chosen


@dataclass(frozen=True, repr=False)
class NamedPriors(Model, ABC):
    """Its printed form lists the priors, and ``priors=`` replaces any of them."""

    priors: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", chosen(self._default_priors(), self.priors))

    @abstractmethod
    def _default_priors(self) -> dict[str, Prior]:
        """Return the prior of everything that is learned."""

    @abstractmethod
    def _formulas(self) -> list[str]:
        """Return the model, a line at a time."""

    def _priors(self) -> list[str]:
        return [*self._formulas(), *(f"{name} ~ {prior}" for name, prior in self.priors.items())]

    def _options(self) -> dict[str, Any]:
        options, defaults = super()._options(), self._default_priors()
        changed = {k: as_table(v) for k, v in options.pop("priors").items() if v != defaults[k]}
        return options | ({"priors": changed} if changed else {})

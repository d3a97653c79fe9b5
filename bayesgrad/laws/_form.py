"""A law's formula and its parameters.

Each parameter is a function of standard normals, which gives it a prior, a scale for the
optimiser and its starting values at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from scipy.special import expit, logit

from bayesgrad._typing import Floats, Ints
from bayesgrad.laws._quadrature import gauss_rule

Gives = Literal["force", "odds", "q"]
_Z = 1.959964
_EARLY_AGES = 3


@dataclass(frozen=True)
class Range:
    """A parameter that lies from ``low`` to ``high`` with prior probability 0.95.

    It is log-normal if ``low`` is positive, logit-normal if it also has a ``most``, and normal
    otherwise. In data that start at age ``until`` or later its term is dropped, by fixing it at
    ``dropped``. Its limits count from ``above``. One that ``vanishes`` may be 0 at the maximum of
    the likelihood.
    """

    low: float
    high: float
    most: float | None = None
    until: float = math.inf
    dropped: float = 0.0
    vanishes: bool = False
    above: float = 0.0
    size = 1

    def names(self, name: str) -> list[str]:
        """Return the names of its parameters."""
        return [name]

    @property
    def reach(self) -> float:
        """How many prior sd a search may go."""
        if self.most and self.above:
            return 6.0
        return 8.0 if self.low > 0 else 1e4

    def values(self, u: Floats) -> Floats:
        """Return the parameter, given standard normals."""
        ends = np.array([self.low, self.high])
        if self.low > 0:
            ends = logit(ends / self.most) if self.most else np.log(ends)
        x = ends.mean() + (ends[1] - ends[0]) / (2 * _Z) * u
        return self.above + (
            x if self.low <= 0 else self.most * expit(x) if self.most else np.exp(x)
        )

    def __str__(self) -> str:
        law = "Normal" if self.low <= 0 else "LogitNormal" if self.most else "LogNormal"
        low, high = self.above + self.low, self.above + self.high
        limits = f", within {self.above:g} to {self.above + self.most:g}" if self.most else ""
        return f"{law}(95% from {low:g} to {high:g}{limits})"


@dataclass(frozen=True)
class Terms:
    """The coefficients of 1, x, x²... The prior is on Legendre's polynomials over ages 0 to 110."""

    size: int
    mean: tuple[float, ...]
    sd: tuple[float, ...]
    until = math.inf
    vanishes = False
    reach = 1e4

    def names(self, name: str) -> list[str]:
        """Return the names of its parameters."""
        return [f"{name}{power}" for power in range(self.size)]

    @cached_property
    def _powers(self) -> Floats:
        rows = (Legendre.basis(k, [0, 110]).convert(kind=Polynomial).coef for k in range(self.size))
        return np.array([np.pad(row, (0, self.size - row.size)) for row in rows])

    def values(self, u: Floats) -> Floats:
        """Return the coefficients, given standard normals."""
        mean = np.pad(self.mean, (0, self.size))[: self.size]
        return (mean + np.pad(self.sd, (0, self.size), "edge")[: self.size] * u) @ self._powers

    def __str__(self) -> str:
        return (
            f"Normal(mean {self.mean}, sd {self.sd}) on Legendre's polynomials over ages 0 to 110"
        )


@cache
def _quadrature(first: int, size: int) -> tuple[Floats, Floats, Ints]:
    """Return exact ages, their weights, and where each year's begin."""
    parts = []
    for age in range(first, first + size):
        # Some laws are steep or infinite at birth, so the first years get more nodes, nearer to it.
        x, weight = gauss_rule(24, grading=4) if age < _EARLY_AGES else gauss_rule(4)
        parts.append((age + x, weight))
    exact, weights = map(np.concatenate, zip(*parts, strict=True))
    return exact, weights, np.cumsum([0, *(x.size for x, _ in parts[:-1])])


@dataclass(frozen=True, eq=False)
class Form:
    """A formula of age and of named parameters, which gives μ, q / (1 - q) or q."""

    text: str
    gives: Gives
    formula: Callable[..., Any]
    blocks: Mapping[str, Range | Terms]
    fixed: Mapping[str, float] | None = None

    @cached_property
    def names(self) -> list[str]:
        """The free parameters."""
        return [name for key, block in self.blocks.items() for name in block.names(key)]

    def each(self, attribute: str) -> Any:
        """Return an attribute of the blocks, once for each parameter."""
        return np.array(
            [getattr(b, attribute) for b in self.blocks.values() for _ in range(b.size)]
        )

    def from_age(self, age: int) -> Form:
        """Return the law without the terms of younger ages."""
        gone = {
            k: b.dropped for k, b in self.blocks.items() if isinstance(b, Range) and age >= b.until
        }
        return replace(
            self, blocks={k: b for k, b in self.blocks.items() if k not in gone}, fixed=gone
        )

    def parameters(self, u: Floats) -> Floats:
        """Return the parameters (..., parameter), given standard normals."""
        ends = np.cumsum([block.size for block in self.blocks.values()])
        return np.concatenate(
            [
                b.values(u[..., end - b.size : end])
                for b, end in zip(self.blocks.values(), ends, strict=True)
            ],
            axis=-1,
        )

    def values(self, parameters: Floats, age: Ints) -> Floats:
        """Return the formula at consecutive ages, as it comes; a force is integrated over each."""
        named = {name: parameters[..., [at]] for at, name in enumerate(self.names)}
        x, weights, starts = _quadrature(int(age[0]), age.size)
        x = x if self.gives == "force" else age.astype(float)
        with np.errstate(all="ignore"):
            found = self.formula(x, **named, **(self.fixed or {}))
            found = np.broadcast_to(found, (*parameters.shape[:-1], x.size))
            return (
                np.add.reduceat(found * weights, starts, axis=-1)
                if self.gives == "force"
                else found
            )

    def q(self, parameters: Floats, age: Ints) -> Floats:
        """Return q. Where the formula leaves [0, 1], it is the nearer end."""
        found = self.values(parameters, age).clip(0, 1e300)
        if self.gives == "q":
            return np.minimum(found, 1)
        return -np.expm1(-found) if self.gives == "force" else found / (1 + found)

"""A law's formula and its parameters.

Each parameter is a function of standard normals, which gives it a prior, a scale for the
optimiser and its starting values at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, singledispatch
from typing import Any, Literal

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from scipy.special import logit

from bayesgrad._errors import DataError, number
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

    def values(self, u: Any) -> list[Any]:
        """Return the parameter, given standard normals (..., 1) in NumPy or PyTensor."""
        ends = np.array([self.low, self.high])
        if self.low > 0:
            ends = logit(ends / self.most) if self.most else np.log(ends)
        x = ends.mean() + (ends[1] - ends[0]) / (2 * _Z) * u[..., 0]
        if self.low > 0:
            x = self.most / (1 + np.exp(-x)) if self.most else np.exp(x)
        return [self.above + x]

    def __str__(self) -> str:
        law = "Normal"
        if self.low > 0:
            law = "LogitNormal" if self.most else "LogNormal"
        low, high = self.above + self.low, self.above + self.high
        limits = f", within {self.above:g} to {self.above + self.most:g}" if self.most else ""
        return f"{law}(95% from {low:g} to {high:g}{limits})"


def given_range(name: str, ends: Any) -> Range:
    """Return the range of a parameter that a user gave as (low, high), or refuse it."""
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        raise DataError(f"the range of {name} must be a pair (low, high), not {ends!r}")
    low = number(f"the low of {name}", ends[0], -1e30, 1e30)
    return Range(low, number(f"the high of {name}", ends[1], np.nextafter(low, 1e31), 1e30))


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
    def _normal(self) -> tuple[Floats, Floats]:
        """The coefficients' mean, and what takes standard normals to their departures from it."""
        rows = (Legendre.basis(k, [0, 110]).convert(kind=Polynomial).coef for k in range(self.size))
        powers = np.array([np.pad(row, (0, self.size - row.size)) for row in rows])
        mean = np.pad(self.mean, (0, self.size))[: self.size]
        sd = np.pad(self.sd, (0, self.size), "edge")[: self.size]
        return mean @ powers, sd[:, None] * powers

    def values(self, u: Any) -> list[Any]:
        """Return the coefficients, given standard normals (..., size) in NumPy or PyTensor."""
        coefficients = self._normal[0] + u @ self._normal[1]
        return [coefficients[..., power] for power in range(self.size)]

    def apart(self, name: str) -> dict[str, Range]:
        """Return each coefficient's own prior, as if they were independent."""
        mean, root = self._normal
        half = _Z * np.linalg.norm(root, axis=0)
        return dict(zip(self.names(name), map(Range, mean - half, mean + half), strict=True))

    def __str__(self) -> str:
        return (
            f"Normal(mean {self.mean}, sd {self.sd}) on Legendre's polynomials over ages 0 to 110"
        )


@dataclass(frozen=True)
class Given:
    """A parameter with a user's prior, whose quantiles are ``from_normal`` of a standard normal."""

    from_normal: Callable[[Any], Any]
    text: str
    size = 1
    reach = 30.0

    def names(self, name: str) -> list[str]:
        """Return the names of its parameters."""
        return [name]

    def values(self, u: Any) -> list[Any]:
        """Return the parameter, given standard normals (..., 1) in NumPy or PyTensor."""
        return [self.from_normal(u[..., 0])]

    def __str__(self) -> str:
        return self.text


@cache
def quadrature(first: int, size: int) -> tuple[Floats, Floats, Ints]:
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
    blocks: Mapping[str, Range | Terms | Given]
    fixed: Mapping[str, float] = field(default_factory=dict)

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
        dropped = {
            name: block.dropped
            for name, block in self.blocks.items()
            if isinstance(block, Range) and age >= block.until
        }
        blocks = {name: block for name, block in self.blocks.items() if name not in dropped}
        return replace(self, blocks=blocks, fixed=dropped)

    def given(self, priors: Mapping[str, Given]) -> Form:
        """Return the law with other priors. A polynomial that gets one has independent terms."""
        blocks: dict[str, Range | Terms | Given] = {}
        for key, block in self.blocks.items():
            if isinstance(block, Terms) and set(block.names(key)) & set(priors):
                blocks |= block.apart(key)
            else:
                blocks[key] = block
        return replace(self, blocks={**blocks, **priors})

    def named(self, u: Any) -> dict[str, Any]:
        """Return each parameter (...), given standard normals (..., parameter)."""
        values: list[Any] = []
        for block in self.blocks.values():
            values += block.values(u[..., len(values) : len(values) + block.size])
        return dict(zip(self.names, values, strict=True))

    def parameters(self, u: Floats) -> Floats:
        """Return the parameters (..., parameter), given standard normals."""
        return np.stack(list(self.named(u).values()), axis=-1)

    def values(self, parameters: Floats, age: Ints) -> Floats:
        """Return the formula at consecutive ages, as it comes; a force is integrated over each."""
        named = {name: parameters[..., [at]] for at, name in enumerate(self.names)}
        x, weights, starts = quadrature(int(age[0]), age.size)
        x = x if self.gives == "force" else age.astype(float)
        with np.errstate(all="ignore"):
            values = self.formula(x, **named, **self.fixed)
            values = np.broadcast_to(values, (*parameters.shape[:-1], x.size))
            if self.gives == "force":
                return np.add.reduceat(values * weights, starts, axis=-1)
        return values

    def q(self, parameters: Floats, age: Ints) -> Floats:
        """Return q. Where the formula leaves [0, 1], it is the nearer end."""
        values = self.values(parameters, age).clip(0, 1e300)
        if self.gives == "q":
            return np.minimum(values, 1)
        return -np.expm1(-values) if self.gives == "force" else values / (1 + values)


@singledispatch
def name_and_own_form(law: Any) -> tuple[Any, Form | None]:
    """Return a law's name, and its formula if a user defined it. A name stands for itself."""
    return law, None

"""Heligman and Pollard's general law, a sum of terms A exp(-B (f(x) - C)^P) that the user lists."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from bayesgrad._errors import DataError, listing, number, one_of
from bayesgrad.laws._form import Form, Range, given_range

GENERAL_SUM = "heligman_pollard_general"
Constant = float | tuple[float, float]
"""A fixed value, or the plausible range of one that is to be fitted."""
Term = tuple[tuple[str, Any], ...]
"""A term's f, A, B, C and P, as pairs that can be hashed."""
_DEFAULTS = {"f": "x", "A": 1.0, "B": None, "C": 0.0, "P": 1.0}
_MOST_TERMS = 7
_EXAMPLE = '[{"A": (1e-8, 1e-2), "B": (-0.2, -0.02)}]'


def _constant(name: str, value: Any) -> Constant:
    if not isinstance(value, list | tuple):
        return number(name, value, -1e30, 1e30)
    checked = given_range(name, value)
    return checked.low, checked.high


def checked_terms(terms: Any) -> tuple[Term, ...]:
    """Return the terms with their defaults filled in, or refuse them."""
    if not isinstance(terms, list | tuple) or not 0 < len(terms) <= _MOST_TERMS:
        raise DataError(
            f"{GENERAL_SUM} needs a list of 1 to {_MOST_TERMS} terms; give one such as "
            f"terms={_EXAMPLE}"
        )
    checked = []
    for index, term in enumerate(terms, 1):
        try:
            term = dict(term)
        except (TypeError, ValueError):
            raise DataError(f"term {index} must be a dict, as in terms={_EXAMPLE}") from None
        if unknown := [key for key in term if key not in _DEFAULTS]:
            raise DataError(f"term {index} has no key {unknown[0]!r}; use {listing(_DEFAULTS)}")
        if "B" not in term:
            raise DataError(f"term {index} needs a B; give a number, or a (low, high) to fit it")
        term = _DEFAULTS | term
        one_of(f"f in term {index}", term["f"], ["x", "log"])
        constants = [(key, _constant(f"{key}{index}", term[key])) for key in "ABCP"]
        checked.append((("f", term["f"]), *constants))
    if not any(isinstance(value, tuple) for term in checked for _, value in term):
        raise DataError("every constant of the terms is fixed; give a (low, high) for at least one")
    return tuple(checked)


def _odds(terms: tuple[Term, ...], x: Any, **fitted: Any) -> Any:
    total = 0.0
    for index, term in enumerate(map(dict, terms), 1):
        A, B, C, P = (fitted.get(f"{key}{index}", term[key]) for key in "ABCP")
        distance = (np.log(np.maximum(x, 1e-300)) if term["f"] == "log" else x) - C
        if not _is_whole(term["P"]):
            # A negative number has no fractional power.
            distance = abs(distance).clip(1e-300, np.inf)
        total = total + A * np.exp(-B * distance**P)
    return total


def _is_whole(power: Constant) -> bool:
    return isinstance(power, float) and power.is_integer()


def _text(index: int, term: Mapping[str, Any]) -> str:
    A, B, C, P = (f"{x}{index}" if isinstance(term[x], tuple) else f"{term[x]:g}" for x in "ABCP")
    distance = "ln x" if term["f"] == "log" else "x"
    if C != "0":
        distance += f" + {C[1:]}" if C.startswith("-") else f" - {C}"
    if not _is_whole(term["P"]):
        distance = f"|{distance}|"
    elif distance != "x":
        distance = f"({distance})"
    factor = "" if A == "1" else f"{A} "
    rate = B[1:] if B.startswith("-") else f"-{B}"
    power = "" if P == "1" else f"^{P}"
    return f"{factor}exp({rate} {distance}{power})"


@cache
def general_sum(terms: tuple[Term, ...]) -> Form:
    """Return the law whose q / (1 - q) is the sum of the terms. Their constants are A1, B1..."""
    ranges = {
        f"{key}{index}": Range(*value)
        for index, term in enumerate(terms, 1)
        for key, value in term
        if isinstance(value, tuple)
    }
    text = " + ".join(_text(index, dict(term)) for index, term in enumerate(terms, 1))
    return Form(f"q/(1 - q) = {text}", "odds", partial(_odds, terms), ranges)

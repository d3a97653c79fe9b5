"""q from a force of mortality."""

from __future__ import annotations

import inspect
from collections.abc import Callable

import numpy as np

from bayesgrad._errors import DataError, listing, number, one_of
from bayesgrad._typing import Floats, Ints
from bayesgrad.actuarial._flows import gauss_rule

Force = Callable[..., Floats]
_FORCES: dict[str, Force] = {
    "gompertz": lambda x, B, C: B * C**x,
    "makeham": lambda x, A, B, C: A + B * C**x,
}
# Graded, because some laws are infinite at birth.
_NODES, _WEIGHTS = gauss_rule(32, grading=4)


def q_of_law(law: str | Force, age: Ints, parameters: dict[str, float]) -> Floats:
    """Return 1 - exp(-∫ μ) over each year of age."""
    if not callable(law):
        one_of("law, unless it is a function of age,", law, _FORCES)
        names = list(inspect.signature(_FORCES[law]).parameters)[1:]
        if set(parameters) != set(names):
            raise DataError(f"{law} takes {listing(names)}, not {listing(parameters) or 'nothing'}")
        parameters = {name: number(name, value, -1e3, 1e3) for name, value in parameters.items()}
        law = _FORCES[law]
    exact_age = age[:, None] + _NODES
    with np.errstate(over="ignore", invalid="ignore"):
        mu = np.broadcast_to(law(exact_age, **parameters), exact_age.shape)
    if (wrong := ~(mu >= 0)).any():
        raise DataError(
            f"the law gives μ = {mu[wrong][0]:g} at age {exact_age[wrong][0]:.4g}; check its "
            "parameters, or narrow first_age and max_age"
        )
    return -np.expm1(-mu @ _WEIGHTS)

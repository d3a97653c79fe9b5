"""From draws of a formula's q and parameters to the posterior of a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._posterior import Note, Observed, Posterior
from bayesgrad.inference.deaths import DISPERSION, Deaths
from bayesgrad.priors import LogNormal
from bayesgrad.results._writer import Settings

DISPERSION_PRIOR = LogNormal(0.05, 1.0)
_CHANGED = Note(
    "changed_formula",
    "At the last age of the data, the sampled q differs from the formula's. At older ages, each "
    "draw's force of mortality is the formula's, multiplied by the same ratio as at that age.",
)


def required(
    variables: Mapping[str, Floats], names: list[str], deaths: Deaths
) -> dict[str, Floats]:
    """Return the named variables and any dispersion, or refuse a trace that lacks one."""
    if deaths.dispersion is not None:
        names = [*names, DISPERSION]
    if absent := [name for name in names if name not in variables]:
        raise DataError(
            f"the trace has no draws of {listing(absent)}; sample the PyMC model from this model's "
            "to_pymc(), and if you pass var_names, include those variables"
        )
    return {name: variables[name] for name in names}


def of_table(deaths: Deaths, q: Floats, parameters: dict[str, Floats]) -> Posterior:
    """Return draws of q (draw, age) as a posterior. The caller gives it its verdict."""

    def observe(_: int, rng: np.random.Generator) -> Observed:
        return Observed(*deaths.observe(deaths.curve_of_q(q), parameters.get(DISPERSION), rng))

    return Posterior(q[:, None], observe, Verdict(""), parameters)


def carried_on(posterior: Posterior, formula: Floats, settings: Settings) -> Posterior:
    """Return the posterior with rates past the data, given the formula's q from the last age on.

    A user's term in PyMC moves q off the formula, and the later ages move with the last one.
    """
    last, own, later = posterior.q[:, 0, -1:], formula[:, :1], formula[:, 1:]
    if settings.own_tail and not np.allclose(last, own, rtol=1e-6, atol=1e-25):
        ratio = np.log1p(-last.clip(1e-30, 1 - 1e-15)) / np.log1p(-own.clip(1e-30, 1 - 1e-15))
        with np.errstate(divide="ignore"):
            later = -np.expm1(ratio * np.log1p(-later))
        posterior = replace(posterior, notes=(*posterior.notes, _CHANGED))
    return replace(posterior, beyond=later[:, None])

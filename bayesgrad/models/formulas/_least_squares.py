"""A formula fitted to the crude rates by least squares."""

from __future__ import annotations

from typing import Literal

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

from bayesgrad._errors import DataError, listing, name_ages, warn
from bayesgrad._typing import Floats
from bayesgrad.experience._rates import q_from_central
from bayesgrad.experience._tables import Table
from bayesgrad.laws._form import Form
from bayesgrad.models._base import Estimates
from bayesgrad.models._given_weights import weights_of_table

NamedWeights = Literal["equal", "exposure", "inverse_rate", "relative"]
_POWER_OF_RATE = {"inverse_rate": 1, "relative": 2}
"""The power of the crude rate by which each squared error is divided."""


def crude_q(table: Table) -> Floats:
    """Return each age's own estimate of q, which is 0 where there is no exposure."""
    rate = table.deaths / np.where(table.exposure > 0, table.exposure, np.inf)
    return rate if table.kind == "initial" else q_from_central(rate, table.age)


def weights_of_ages(table: Table, scale: str, weights: str | xr.DataArray) -> Floats:
    """Return the weight of each squared error, and warn of ages whose error is undefined."""
    if table.pool is not None:
        raise DataError(
            'least squares needs single years of age; use method="likelihood" for age groups'
        )
    crude, power = crude_q(table), 0
    if isinstance(weights, str):
        weight = table.exposure if weights == "exposure" else 1.0 * (table.exposure > 0)
        power = _POWER_OF_RATE.get(weights, 0)
    else:
        weight = weights_of_table(weights, table)
    undefined = (crude == 0) & (scale == "log" or power > 0) | (crude >= 1) & (scale == "log")
    if (left_out := undefined & (weight > 0)).any():
        warn(
            f"least squares left out {name_ages(table.age[left_out])}{table.where}, where none or "
            'all died and the criterion is undefined; method="likelihood" uses every age'
        )
    return np.where(undefined, 0.0, weight / np.where(undefined, 1.0, crude) ** power)


def minimise_squares(
    form: Form, table: Table, scale: str, weight: Floats, starts: Floats
) -> Estimates:
    """Return the least weighted sum of squares that is reached from any row of ``starts``."""
    used, reach = weight > 0, form.each("reach")
    root = np.sqrt(weight[used])

    def on_scale(q: Floats) -> Floats:
        return np.log(-np.log1p(-q[used].clip(1e-300, 1 - 1e-16))) if scale == "log" else q[used]

    crude = on_scale(crude_q(table))
    # The optimiser's tolerances suit errors of about the size of 1.
    unit = np.linalg.norm(root * crude)

    def errors(u: Floats) -> Floats:
        fitted = on_scale(np.nan_to_num(form.q(form.parameters(u), table.age), nan=1.0))
        return root * (fitted - crude) / unit

    options = {"bounds": (-reach, reach), "ftol": 1e-12, "xtol": 1e-12, "gtol": 1e-14}
    trials = (least_squares(errors, u.clip(-reach, reach), max_nfev=60, **options) for u in starts)
    best = min(trials, key=lambda trial: trial.cost)
    best = least_squares(errors, best.x, "3-point", max_nfev=3000, **options)
    if not best.success:
        raise DataError(
            f"least squares found no minimum{table.where}; choose a simpler law or other weights, "
            'or use method="likelihood"'
        )
    parameters = form.parameters(best.x)
    at_edge = (np.abs(best.x) > reach - 0.01) & ~(form.each("vanishes") & (best.x < 0))
    if at_edge.any():
        warn(
            f"the sum of squares{table.where} is least at the edge of the range of "
            f"{listing(np.array(form.names)[at_edge])}, so the law suits these data poorly or has "
            "more terms than they need; use its curve, but do not interpret those values"
        )
    estimates: Estimates = {"q": form.q(parameters, table.age)}
    estimates |= dict(zip(form.names, parameters, strict=True))
    return estimates | {"squares": 2 * best.cost * unit**2}

"""The classical fits of the threshold model, at each candidate threshold in turn."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.laws._pareto import as_q
from bayesgrad.models._base import Estimates
from bayesgrad.models.threshold._spliced import JUMP, Spliced
from bayesgrad.models.threshold._whitening import laplace

CRITERIA = {"likelihood": "deviance", "least_squares": "squares"}
"""What each method minimises."""
_REPORTED = ("threshold", "shape", "scale", "omega", "B", "C")


def _residuals(model: Spliced, hazard: Floats, method: str) -> Floats:
    """Return terms whose squares sum to the deviance, or to the weighted squares of log μ."""
    counts, single = model.deaths.counts, hazard[: model.table.age.size]
    if method == "least_squares":
        used = (counts.deaths > 0) & (counts.deaths < counts.exposure)
        crude = -np.log1p(-counts.deaths[used] / counts.exposure[used])
        return np.sqrt(counts.exposure[used]) * np.log(crude / single[used])
    eta = model.deaths.curve_of_hazard(single)
    deviance, sign = counts.deviance(eta), counts.expand(eta)[0]
    if (group := model.table.open) and group.exposure:
        rate = group.rate(hazard[single.size :])
        observed = group.deaths / group.exposure
        lost = group.log_likelihood_at(max(observed, 1e-300)) - group.log_likelihood_at(rate)
        deviance, sign = np.append(deviance, 2 * lost), np.append(sign, observed - rate)
    return np.sign(sign) * np.sqrt(np.maximum(deviance, 0))


def _fit(model: Spliced, u: Floats, which: int, method: str) -> Estimates:
    """Return the fit at one candidate, starting from u."""
    table, free = model.table, model.units[1] > 0

    def hazards(values: Floats) -> Floats:
        u[free] = values
        return model.curve(u, which).hazard(model.age)

    tolerances = {"ftol": 1e-13, "xtol": 1e-13, "max_nfev": 500}
    best = least_squares(
        lambda x: _residuals(model, hazards(x), method), u[free], "3-point", **tolerances
    )
    single, grouped = np.split(hazards(best.x), [table.age.size])
    parameters = model.variables(u, None, which)
    fit: Estimates = {"q": as_q(single, table.age, parameters["omega"][None])[0]}
    fit |= {name: float(parameters[name]) for name in _REPORTED}
    if np.count_nonzero(table.exposure[table.age < fit["threshold"]]) < 2 and free[JUMP]:
        fit |= {"B": np.nan, "C": np.nan}
    each = model.deaths.log_likelihood(model.deaths.curve_of_hazard(single))
    fit["log_likelihood"] = (each - model.deaths.counts.constant).sum()
    if table.open and grouped.size:
        fit["log_likelihood"] += table.open.log_likelihood(grouped)
    return fit | {CRITERIA[method]: 2 * best.cost}


def profile(model: Spliced, method: str) -> list[Estimates]:
    """Return the fit at each candidate, given a model of initial exposure with a Gompertz body."""
    table, last = model.table, model.candidates[-1]
    usable = (table.deaths > 0) & ((table.deaths < table.exposure) | (method == "likelihood"))
    if usable[table.age >= last].sum() < 2:
        raise DataError(
            f"fewer than two ages from {last}{table.where} have deaths to estimate a tail from; "
            "give lower thresholds, or use fit, which has a prior"
        )
    return [_fit(model, u, which, method) for which, u in enumerate(laplace(model).centre)]

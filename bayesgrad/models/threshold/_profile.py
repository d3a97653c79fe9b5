"""The classical fits of the threshold model, at each candidate threshold in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from bayesgrad._errors import DataError, warn
from bayesgrad._typing import Floats
from bayesgrad.experience._tables import Table
from bayesgrad.laws._pareto import as_q
from bayesgrad.models._base import Estimates
from bayesgrad.models.threshold._spliced import JUMP, Spliced
from bayesgrad.models.threshold._whitening import laplace

CRITERIA = {"likelihood": "deviance", "least_squares": "squares"}
"""What each method minimises."""
_REPORTED = ("threshold", "shape", "scale", "omega", "B", "C")
_CHI_SQUARE_95 = 3.84
_MOST_SWING = 5.0
"""The years by which omega may differ between rival thresholds without a warning."""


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
    fit["deviance"] = (_residuals(model, hazards(best.x), "likelihood") ** 2).sum()
    return fit | {CRITERIA[method]: 2 * best.cost}


def _has_tail(table: Table, threshold: int, method: str) -> bool:
    """Return whether two ages from the threshold on have deaths that the method can use."""
    usable = (table.deaths > 0) & ((table.deaths < table.exposure) | (method == "likelihood"))
    return bool(usable[table.age >= threshold].sum() >= 2)


def profile(model: Spliced, method: str) -> list[Estimates]:
    """Return the fit at each candidate, given a model of initial exposure with a Gompertz body."""
    table, last = model.table, model.candidates[-1]
    if not _has_tail(table, last, method):
        raise DataError(
            f"fewer than two ages from {last} upwards{table.where} have deaths, so a tail cannot "
            "be estimated there; give lower thresholds, or use fit(), whose priors allow for "
            "scarce data"
        )
    return [_fit(model, u, which, method) for which, u in enumerate(laplace(model).centre)]


def warn_if_omega_swings(
    model: Spliced, fits: list[Estimates], best: Estimates, method: str
) -> None:
    """Warn if omega is very different at a threshold that might as well have been chosen.

    Those are the thresholds that a likelihood-ratio test cannot tell from the best. The two ages
    next to the best are tried even if they are no candidates, and their test allows for
    overdispersion, since one outlying age can decide between neighbours.
    """
    table, chosen = model.table, int(best["threshold"])
    untried = [
        age
        for age in (chosen - 1, chosen + 1)
        if age not in model.candidates and age > table.age[0] and _has_tail(table, age, method)
    ]
    if untried:
        fits = fits + profile(replace(model, candidates=np.array(untried)), method)
    freedom = max(int(np.count_nonzero(table.exposure)) - 4, 1)
    dispersion = max(1.0, float(best["deviance"]) / freedom)
    omega = {}
    for fit in fits:
        threshold, excess = int(fit["threshold"]), float(fit["deviance"] - best["deviance"])
        is_close_neighbour = abs(threshold - chosen) == 1 and excess < dispersion * _CHI_SQUARE_95
        if is_close_neighbour or abs(excess) < _CHI_SQUARE_95:
            omega[threshold] = float(fit["omega"])
    lowest, highest = min(omega, key=omega.__getitem__), max(omega, key=omega.__getitem__)
    if omega[highest] > omega[lowest] + _MOST_SWING:
        greatest = f"{omega[highest]:.1f}" if np.isfinite(omega[highest]) else "infinite"
        warn(
            f"the limiting age omega{table.where} swings with the threshold: it is "
            f"{omega[lowest]:.1f} with a threshold of {lowest} and {greatest} with {highest}, so "
            "these data do not determine it; see profile_omega, or use fit() for an interval"
        )

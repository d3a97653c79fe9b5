"""The classical fits of the threshold model, at each candidate threshold in turn."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.laws._pareto import as_q
from bayesgrad.models._base import Estimates
from bayesgrad.models.threshold._spliced import Spliced


def _residuals(u: Floats, model: Spliced, threshold: int, method: str) -> Floats:
    """Return terms whose squares sum to the deviance, or to the weighted squares of log μ."""
    curve, d, n = model.curve(u, threshold), model.counts.deaths, model.counts.exposure
    if method == "least_squares":
        on = (d > 0) & (d < n)
        return np.sqrt(n[on]) * np.log(-np.log1p(-d[on] / n[on]) / curve.hazard(model.age[on]))
    eta = curve.logit(model.age)
    deviance, sign = model.counts.deviance(eta), model.counts.expand(eta)[0]
    if (group := model.group) is not None and group.exposure:
        rate, crude = group.rate(curve.hazard(group.ages)), group.deaths / group.exposure
        lost = group.log_likelihood_at(max(crude, 1e-300)) - group.log_likelihood_at(rate)
        deviance, sign = np.append(deviance, 2 * lost), np.append(sign, crude - rate)
    return np.sign(sign) * np.sqrt(np.maximum(deviance, 0))


def profile(model: Spliced, method: str, where: str) -> tuple[Estimates, dict[str, Floats]]:
    """Return the best fit, and the criterion and parameters at each candidate."""
    d, n, rows, curves = model.counts.deaths, model.counts.exposure, [], []
    usable = (d > 0) & ((d < n) | (method == "likelihood"))
    if usable[model.age >= model.candidates[-1]].sum() < 2:
        raise DataError(
            f"fewer than two ages from {model.candidates[-1]}{where} have deaths to estimate a "
            "tail from; give lower thresholds, or use fit, which has a prior"
        )
    free = model.sd > 0
    for start, threshold in zip(model.modes(), model.candidates, strict=True):

        def gaps(x: Floats, u: Floats = start, at: int = threshold) -> Floats:
            u[free] = x
            return _residuals(u, model, at, method)

        found = least_squares(gaps, start[free], "3-point", ftol=1e-13, xtol=1e-13, max_nfev=500)
        start[free] = found.x
        curves.append(curve := model.curve(start[None], threshold))
        hazard = curve.hazard(model.age)[0]
        row = {name: float(value[0]) for name, value in curve.named().items()}
        if np.count_nonzero(n[model.age < threshold]) < 2 and free.all():
            row |= {"B": np.nan, "C": np.nan}
        row["log_likelihood"] = float(d @ np.log(-np.expm1(-hazard)) - (n - d) @ hazard)
        if (group := model.group) is not None and group.exposure:
            row["log_likelihood"] += float(group.log_likelihood(curve.hazard(group.ages)[0]))
        rows.append(row | {"deviance" if method == "likelihood" else "squares": 2 * found.cost})
    best = int(np.argmin([list(row.values())[-1] for row in rows]))
    q = as_q(curves[best].hazard(model.age), model.age, np.array([rows[best]["omega"]]))[0]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return {"q": q, **rows[best]}, columns

"""The classical tests of a graduation.

A fitted curve follows its data, so its deviations are smaller than independent ones and tend to
alternate. Each p-value allows for that: it comes from normal deviations with the covariance
that the fit leaves. For a given table they are independent, and the tests are the textbook's.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, log_ndtr, ndtr

from bayesgrad._errors import one_of
from bayesgrad._typing import Floats
from bayesgrad.checks._residuals import Residuals

_SIMULATIONS, _FEWEST_POOLS = 9999, 5
Side = Literal["high", "low", "both"]
Fault = str | tuple[str, str]
"""What failing a test means; for a two-sided one, when it is too high and when too low."""


class Check(NamedTuple):
    """A row of the table: a statistic, its usual value if the table is true, and a judgement."""

    statistic: float
    expected: float = np.nan
    p_value: float = np.nan
    verdict: str = "a measure, not a test"


def _changes(z: Floats, _: Residuals) -> Floats:
    return (np.diff(z > 0, axis=-1)).sum(axis=-1)


def _positive_groups(z: Floats, _: Residuals) -> Floats:
    return (z[..., 0] > 0) + ((z[..., 1:] > 0) & (z[..., :-1] <= 0)).sum(axis=-1)


def _serial(z: Floats, _: Residuals) -> Floats:
    centred = z - z.mean(axis=-1, keepdims=True)
    lagged = (centred[..., 1:] * centred[..., :-1]).mean(axis=-1)
    return lagged / np.maximum((centred**2).mean(axis=-1), 1e-300)


def _largest_gap(z: Floats, r: Residuals) -> Floats:
    actual = (r.mean + z * np.sqrt(r.variance)).cumsum(axis=-1)
    return np.abs(actual / np.maximum(actual[..., -1:], 1e-9) - r.mean.cumsum() / r.mean.sum()).max(
        axis=-1
    )


def _ordered(z: Floats) -> Floats:
    """Return z in order of size, less its mean and over its sd."""
    centred = z - z.mean(axis=-1, keepdims=True)
    return np.sort(centred) / np.maximum(centred.std(axis=-1, ddof=1, keepdims=True), 1e-300)


def _anderson_darling(z: Floats, _: Residuals) -> Floats:
    ordered, size = _ordered(z), z.shape[-1]
    logs = log_ndtr(ordered) + log_ndtr(-ordered[..., ::-1])
    return -size - logs @ np.arange(1, 2 * size, 2) / size


def _cramer_von_mises(z: Floats, _: Residuals) -> Floats:
    size = z.shape[-1]
    gaps = ndtr(_ordered(z)) - np.arange(1, 2 * size, 2) / (2 * size)
    return 1 / (12 * size) + (gaps**2).sum(axis=-1)


def _shapiro_wilk(z: Floats, _: Residuals) -> Floats:
    from scipy.stats import shapiro

    return np.asarray(shapiro(z, axis=-1).statistic)


_LEVEL = ("more deaths than the table expects", "fewer deaths than the table expects")
_RUNS = "deviations of one sign come in runs: the shape is wrong, or too smooth"
_Test = tuple[Callable[[Floats, Residuals], Floats], Side, Fault]
_TESTS: dict[str, _Test] = {
    "share inside intervals": (
        lambda z, _: (np.abs(z) < 1.959964).mean(axis=-1),
        "low",
        "too many crude rates lie outside their 95% intervals",
    ),
    "cumulative deviations": (
        lambda z, r: z @ np.sqrt(r.variance / r.variance.sum()),
        "both",
        _LEVEL,
    ),
    "actual over expected": (
        lambda z, r: 1 + z @ np.sqrt(r.variance) / r.mean.sum(),
        "both",
        _LEVEL,
    ),
    "signs": (
        lambda z, _: (z > 0).sum(axis=-1),
        "both",
        (
            "the table is below the crude rates at too many ages",
            "the table is above the crude rates at too many ages",
        ),
    ),
    "changes of sign": (_changes, "low", _RUNS),
    "grouping of signs": (_positive_groups, "low", _RUNS),
    "serial correlation": (
        _serial,
        "high",
        "deviations at neighbouring ages are correlated: the shape is wrong, or too smooth",
    ),
    "Kolmogorov-Smirnov": (
        _largest_gap,
        "high",
        "the distribution of deaths by age differs from that expected",
    ),
}
_NOT_NORMAL = "the deviations are not normally distributed: look for outlying ages"
_NORMALITY_TESTS: dict[str, _Test] = {
    "Anderson-Darling": (_anderson_darling, "high", _NOT_NORMAL),
    "Cramer-von Mises": (_cramer_von_mises, "high", _NOT_NORMAL),
    "Shapiro-Wilk": (_shapiro_wilk, "low", _NOT_NORMAL),
}


def judge(statistic: float, usual: float, p_value: float, fault: Fault, level: float) -> Check:
    """Return one test's row."""
    if not isinstance(fault, str):
        fault = fault[0] if statistic > usual else fault[1]
    return Check(statistic, usual, p_value, "passes" if p_value >= level else f"FAILS: {fault}")


def p_value_of(observed: Floats | float, by_chance: Floats, side: Side) -> float:
    """Return the share of chance values that are at least as extreme, counting the observed."""
    high, low = (
        ((sign * (by_chance - observed) >= 0).sum() + 1) / (by_chance.size + 1) for sign in (1, -1)
    )
    return float({"high": high, "low": low, "both": min(2 * high, 2 * low, 1)}[side])


def tests(residuals: Residuals, level: float, normality: bool) -> dict[str, Check]:
    """Return the usual tests, and if asked those of the deviations' ``normality``."""
    one_of("normality", normality, [True, False])
    z, freedom = residuals.z, residuals.degrees_of_freedom
    chi_square = float(z @ z)
    checks = {"chi-square": Check(chi_square, freedom, verdict="no degrees of freedom are left")}
    if freedom >= 0.5:
        fault: Fault = "the deaths scatter more widely than chance allows"
        # Satterthwaite's scaled chi-square, which has the right variance as well as mean.
        scale = residuals.chi_square_scale
        p_value = chdtrc(freedom / scale, chi_square / scale)
        checks["chi-square"] = judge(chi_square, freedom, p_value, fault, level)
    # The seed is fixed so that a table's p-values are always the same.
    by_chance = residuals.by_chance(_SIMULATIONS, np.random.default_rng(0))
    chosen = _TESTS | (_NORMALITY_TESTS if normality else {})
    for name, (statistic, side, fault) in chosen.items():
        if z.size < (1 if fault == _LEVEL else _FEWEST_POOLS):
            checks[name] = Check(np.nan, verdict="too few deaths to test")
            continue
        observed = float(statistic(z, residuals))
        others = statistic(by_chance, residuals)
        checks[name] = judge(
            observed, float(others.mean()), p_value_of(observed, others, side), fault, level
        )
    return checks


def measures(
    age: Floats, weight: Floats, crude: Floats, q: Floats, curve: Floats
) -> dict[str, Check]:
    """Return the measures of fit at the data's ages, and the smoothness of the whole ``curve``."""
    gap = q - crude
    return {
        "F1": Check(float(weight @ gap)),
        "F2": Check(float(weight @ gap**2)),
        "F3": Check(float((age * weight) @ gap)),
        "smoothness": Check(smoothness(curve)),
    }


def smoothness(q: Floats) -> float:
    """Return Σ (Δ³ q)²."""
    return float((np.diff(q, 3) ** 2).sum())


def as_frame(checks: dict[str, Check]) -> pd.DataFrame:
    """Return the rows as a table."""
    return pd.DataFrame(list(checks.values()), pd.Index(list(checks), name="check"))

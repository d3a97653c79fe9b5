"""Tails that fit a law to each draw's old ages: Kannisto's, or any other."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, logit

from bayesgrad._errors import DataError, whole_number
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._ages import OLDEST_AGE
from bayesgrad.experience._tables import Table
from bayesgrad.laws._catalogue import form_of, law_name
from bayesgrad.laws._form import Form, name_and_own_form
from bayesgrad.laws._pareto import MOST_HAZARD
from bayesgrad.tails._base import Tail, TailDraws, hazard_of, precision, q_of_rate, rate_of

_FIT_FROM, _LATEST_START, _FEW_DEATHS, _FEWEST_AGES = 80, 95, 100, 5
_USUAL_AGES = 30
_PRIOR_PULL = 0.1


def _logistic_fit(m: Floats, lived: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return each row's a and b ≥ 0 in logit μ = a + b x, by Poisson maximum likelihood."""
    design = np.stack([np.ones_like(x), x])
    start = logit(m.mean(axis=0).clip(1e-6, 0.9))
    b, a = np.polyfit(x, start, 1, w=np.sqrt(lived * expit(start)))
    line = np.array([[a, max(b, 0.0)]])
    # The mean goes first, so that each draw starts near its own answer.
    for rows in (m.mean(axis=0, keepdims=True), m):
        for _ in range(40):
            mu = 1 / (1 + np.exp(-(line @ design).clip(-30, 10)))
            weight = lived * (1 - mu)
            g, h = (((rows - mu) * weight) @ design.T).T
            p, r, s = ((weight * mu * (1 - mu)) @ np.stack([design[0], x, x * x]).T).T
            slope = np.maximum(((p * h - r * g) / (p * s - r * r)).clip(-0.05, 0.05), -line[:, 1])
            step = np.stack([((g - r * slope) / p).clip(-1, 1), slope], axis=1)
            line = line + step
            if np.abs(step).max() < 1e-5:
                break
    return line[:, :1], line[:, 1:]


@dataclass(frozen=True)
class Kannisto(Tail):
    """Kannisto's law, logit μ linear in age, as the Human Mortality Database's protocol uses it.

    The line is fitted to each draw's rates from age 80 by Poisson maximum likelihood, with a slope
    that is not negative, and q = m / (1 + m/2). It replaces the graduation from the first age
    from 80 with at most 100 deaths, and from 95 at the latest. Rates that have no exposure are
    weighted by their own survivors, and none of them is replaced.

    Examples
    --------
    >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i()).extend(bg.tails.Kannisto())
    >>> bool(table.q.sel(age=149) < 2 / 3)
    True
    """

    def check(self, table: Table, max_age: int) -> None:
        first = max(_FIT_FROM, int(table.age[0]))
        self._need_ages(table, first, first + _FEWEST_AGES - 1)

    def uses_open_group(self, table: Table) -> bool:
        return table.open is not None and table.open.exposure > 0

    def takes_over_at(self, table: Table) -> int:
        if not table.exposure.any():
            return super().takes_over_at(table)
        deaths = (
            table.deaths if table.pool is None else np.where(table.exposure, table.deaths, np.inf)
        )
        few = (table.age >= _FIT_FROM) & ((deaths <= _FEW_DEATHS) | (table.age >= _LATEST_START))
        return int(table.age[few][0]) if few.any() else super().takes_over_at(table)

    def draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
        old = table.age >= _FIT_FROM
        central = table.kind == "central"
        m = hazard_of(q[:, old]) if central else rate_of(q[:, old])
        x = table.age[old] + 0.5 - _FIT_FROM
        lived = table.exposure if central else table.exposure - table.deaths / 2
        lived = (lived if table.pool is None else lived @ table.pool)[old]
        if np.count_nonzero(lived) < 3:
            lived = np.exp(m.mean(axis=0) / 2 - m.mean(axis=0).cumsum()) + 1e-12
        elif (group := table.open) is not None and group.exposure:
            # The group counts at the age where the curve has the group's own death rate.
            a, b = _logistic_fit(m.mean(axis=0, keepdims=True), lived, x)
            later = group.ages + 0.5 - _FIT_FROM
            curve = expit(a + b * later)[0]
            x = np.append(x, np.interp(group.rate(curve), curve, later))
            worth = 1 / (1 + group.deaths / group.shape)
            rate = rng.gamma(group.deaths * worth + 1e-9, 1 / (group.exposure * worth), len(q))
            rate = rate if group.drift is None else rate * group.drift
            m, lived = np.column_stack([m, rate]), np.append(lived, group.exposure * worth)
        a, b = _logistic_fit(m, lived, x)
        return TailDraws(q_of_rate(expit(a + b * (age + 0.5 - _FIT_FROM))))


@dataclass(frozen=True)
class Extend(Tail):
    """Extend by a law of mortality, fitted to each draw's old ages and joined to its last rate.

    The fit is by least squares on log μ, weighted by the deaths. It is exact for the mean of the
    draws, and linear in each draw's departure from that.

    Parameters
    ----------
    law : str or Law
        One of ``bg.Law.names()``, or a ``bg.Law``.
    start : int, optional
        The first age of the fit; by default it has the last 30.

    Examples
    --------
    >>> table = bg.LifeTable.from_law("gompertz", 60, 90, B=4e-5, C=1.1)
    >>> round(float(table.extend(bg.tails.Extend("gompertz")).q.sel(age=100)), 2)
    0.44
    """

    law: Any = "gompertz"
    start: int | None = None
    _own: Form | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        name, own = name_and_own_form(self.law)
        vars(self).update(law=name, _own=own or self._own)
        if self._own is None:
            object.__setattr__(self, "law", law_name(self.law))
            form_of(self.law)
        if self.start is not None:
            object.__setattr__(self, "start", whole_number("start", self.start, 0, OLDEST_AGE))

    def _form_and_start(self, table: Table) -> tuple[Form, int]:
        first = int(table.age[-1]) + 1 - _USUAL_AGES if self.start is None else self.start
        first = max(first, int(table.age[0]))
        return (self._own or form_of(self.law)).from_age(first), first

    def check(self, table: Table, max_age: int) -> None:
        form, first = self._form_and_start(table)
        self._need_ages(table, first, first + len(form.names))

    def draw(self, q: Floats, table: Table, age: Ints, rng: np.random.Generator) -> TailDraws:
        form, first = self._form_and_start(table)
        hazard = hazard_of(q[:, table.age >= first])
        every = np.arange(first, age[-1] + 1)
        log_hazard = np.log(hazard)
        size, n = len(form.names), hazard.shape[1]
        mean = log_hazard.mean(axis=0)
        root = np.sqrt(precision(hazard, table.exposure[-n:]))

        def curve(u: Floats, ages: Ints = every) -> Floats:
            return np.log(hazard_of(form.q(form.parameters(u), ages)))

        def gaps(u: Floats) -> Floats:
            return np.append(root * np.nan_to_num(curve(u, every[:n]) - mean), _PRIOR_PULL * u)

        starts = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        start = min(starts, key=lambda u: float((gaps(u) ** 2).sum()))
        u = least_squares(gaps, start, max_nfev=200).x
        best = curve(u)
        slope = (curve(u + 1e-6 * np.eye(size)) - best) / 1e-6
        if not np.isfinite(slope).all():
            raise DataError(f"{self!r} has no value at some ages{table.where}; choose another law")
        scaled = slope[:, :n] * root
        # The law's own prior keeps terms that the ages cannot tell apart from running away.
        gain = np.linalg.solve(scaled @ scaled.T + np.eye(size), scaled * root)
        fitted = best[n - 1 :] + (log_hazard - mean) @ gain.T @ slope[:, n - 1 :]
        later = -np.expm1(
            -np.exp((fitted[:, 1:] + log_hazard[:, -1:] - fitted[:, :1]).clip(-60, 5))
        )
        ended = np.maximum.accumulate(best[n:] > np.log(MOST_HAZARD - 0.1))
        return TailDraws(np.where(ended, 1.0, later))

"""The table on which a portfolio's expected value is a given amount."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from bayesgrad._errors import DataError
from bayesgrad.actuarial.portfolio._book import Book
from bayesgrad.actuarial.pricing._flows import Basis
from bayesgrad.actuarial.pricing._lives import Mortality
from bayesgrad.actuarial.table._changes import scale_rates

_STEPS = 0.05 * 2 ** np.arange(8)


def loading(book: Book, basis: Basis, target: float) -> float | None:
    """Return the factor on the force of mortality that raises a fixed table's value to target.

    It lies on whichever side of 1 the value rises. None means that no loading is needed.
    """

    @cache
    def shortfall(log_factor: float) -> float:
        factor = math.exp(log_factor)

        def loaded(table: Mortality) -> Mortality:
            return replace(
                table,
                q=scale_rates(table.q, factor, "force"),
                select=None if table.select is None else scale_rates(table.select, factor, "force"),
                open_rate=None if table.open_rate is None else factor * table.open_rate,
            )

        return target - float(book.expected(basis, loaded)[0])

    if shortfall(0.0) <= 1e-12 * abs(target):
        return None
    direction = 1.0 if shortfall(_STEPS[0]) < shortfall(-_STEPS[0]) else -1.0
    near = 0.0
    for far in direction * _STEPS:
        if shortfall(far) <= 0:
            return math.exp(brentq(shortfall, near, far, xtol=1e-12))
        near = far
    raise DataError(
        "no loading of the table reaches that probability, because the policies are too few or "
        "their mortality and longevity risks offset each other; lower prob, or load the "
        "insurances and the annuities as separate portfolios"
    )

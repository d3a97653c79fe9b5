"""The scales on which the classical methods smooth q: its own, or relative to a standard table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayesgrad._typing import Floats
from bayesgrad.experience._tables import Table
from bayesgrad.life_table._table import LifeTable
from bayesgrad.terms._standard import standard_rates

Reference = Literal["ratio", "lidstone"]


class RateScale(NamedTuple):
    """The functions from q to a scale and back, and the derivative of the first."""

    from_q: Callable[[Floats], Floats]
    to_q: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


_SCALES = {
    "raw": RateScale(np.asarray, np.asarray, np.ones_like),
    "log": RateScale(np.log, np.exp, lambda q: 1 / q),
    "logit": RateScale(logit, expit, lambda q: 1 / (q * (1 - q))),
    "lidstone": RateScale(lambda q: -np.log1p(-q), lambda h: -np.expm1(-h), lambda q: 1 / (1 - q)),
}


def rate_scale(
    table: Table, scale: str, standard: LifeTable | None, reference: Reference | None
) -> RateScale:
    """Return the scale at a table's ages.

    With a standard, raw rates are divided by its rates. On any other scale they are subtracted.
    """
    name = "lidstone" if reference == "lidstone" else scale
    from_q, to_q, slope = _SCALES[name]
    if standard is None:
        return _SCALES[name]
    base = from_q(standard_rates(standard, table)[: table.age.size])
    if name == "raw":
        return RateScale(lambda q: q / base, lambda ratio: ratio * base, lambda q: slope(q) / base)
    return RateScale(lambda q: from_q(q) - base, lambda gap: to_q(gap + base), slope)

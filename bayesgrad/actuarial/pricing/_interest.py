"""Interest: a flat rate or a yield curve."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from bayesgrad._errors import DataError, number, one_of, warn
from bayesgrad._typing import Floats, Ints

LONGEST_TERM = 1000


def yearly_rate(name: str, value: object) -> float:
    """Return a rate of interest or growth as a float, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not -1 < float(value) < math.inf:
        raise DataError(
            f"{name} must be a yearly rate above -1 (-100%), such as 0.04 for 4%, not {value!r}"
        )
    return float(value)


def warn_if_percent(name: str, rate: float) -> None:
    """Warn of a rate that was probably meant as a percentage."""
    if rate >= 0.5:
        warn(
            f"{name} is {rate:g}, which is {rate:.0%} a year; if you meant a percentage, write "
            f"{rate:g}% as {rate / 100:g}"
        )


class YieldCurve:
    """Rates of interest by maturity, which any price accepts as its ``interest``.

    The discount factor is v(t) = (1 + spot rate to t)^-t, with a constant forward rate between
    maturities. Past the last maturity, the last rate given stays level.

    Parameters
    ----------
    rates : mapping, Series or sequence
        Yearly effective rates by maturity in years. A plain sequence is for years 1, 2, ...
    kind : {"spot", "forward"}
        A spot rate applies from now to its maturity. A forward rate applies from the previous
        maturity to its own.

    Examples
    --------
    >>> bg.YieldCurve({1: 0.02, 10: 0.04}).discount([1, 10]).round(4)
    array([0.9804, 0.6756])
    """

    def __init__(
        self,
        rates: Mapping[float, float] | pd.Series | Sequence[float],
        kind: Literal["spot", "forward"] = "spot",
    ) -> None:
        one_of("kind", kind, ["spot", "forward"])
        if not isinstance(rates, Mapping | pd.Series) and np.ndim(rates) != 1:
            raise DataError(f"rates must give a rate for each maturity, not {rates!r}")
        pairs = rates.items() if isinstance(rates, Mapping | pd.Series) else enumerate(rates, 1)
        points = sorted(
            (number("a maturity", t, 1e-6, LONGEST_TERM), yearly_rate(f"the rate at {t}", rate))
            for t, rate in pairs
        )
        if not points or len(dict(points)) < len(points):
            raise DataError("a yield curve needs one rate for each maturity, and at least one")
        maturity, rate = np.array(points).T
        warn_if_percent("interest", rate.max())
        self._points, self._kind = dict(points), kind
        self._knots = np.append(0.0, maturity)
        spans = np.diff(self._knots)
        forces = np.log1p(rate)
        # The force of interest, integrated up to each maturity.
        accumulated = maturity * forces if kind == "spot" else np.cumsum(spans * forces)
        self._accumulated = np.append(0.0, accumulated)
        self._forces = np.append(np.diff(self._accumulated) / spans, forces[-1])

    def discount(self, t: ArrayLike) -> Floats:
        """Return the discount factor: the present value of 1 due at a future time.

        Parameters
        ----------
        t : float or array_like
            The time in years.

        Examples
        --------
        >>> round(float(bg.YieldCurve([0.25]).discount(2)), 6)
        0.64
        """
        piece, into = self._locate(np.asarray(t, dtype=float))
        return np.exp(-self._accumulated[piece] - self._forces[piece] * into)

    def _locate(self, t: Floats) -> tuple[Ints, Floats]:
        piece = np.searchsorted(self._knots[1:], t, side="right")
        return piece, t - self._knots[piece]

    def _force(self, t: Floats) -> Floats:
        """Return the force of interest."""
        return self._forces[self._locate(t)[0]]

    def _annuity_certain(self, t: Floats) -> Floats:
        """Return the present value of 1 a year, paid continuously until ``t``."""
        start = np.exp(-self._accumulated)
        spans = np.diff(self._knots)
        whole = np.append(0.0, np.cumsum(start[:-1] * spans * exprel(-self._forces[:-1] * spans)))
        piece, into = self._locate(t)
        return whole[piece] + start[piece] * into * exprel(-self._forces[piece] * into)

    def __str__(self) -> str:
        (first, short), *rest = self._points.items()
        if not rest:
            return f"{100 * short:g}%"
        last, long = rest[-1]
        return (
            f"{self._kind} rates from {100 * short:g}% at {first:g} to {100 * long:g}% at "
            f"{last:g} years, and level after that"
        )

    def __repr__(self) -> str:
        return f"YieldCurve({self._points}, kind={self._kind!r})"


Interest = float | YieldCurve
NO_INTEREST = YieldCurve([0.0])


def is_flat(curve: YieldCurve) -> bool:
    """Return whether a curve has one rate at every maturity."""
    return len(set(curve._points.values())) == 1


def as_curve(interest: Interest) -> YieldCurve:
    """Return a flat rate as a curve."""
    if isinstance(interest, YieldCurve):
        return interest
    if isinstance(interest, Mapping) or np.ndim(interest):
        raise DataError("interest must be one rate; for rates by maturity, pass a bg.YieldCurve")
    return YieldCurve([yearly_rate("interest", np.asarray(interest).item())])

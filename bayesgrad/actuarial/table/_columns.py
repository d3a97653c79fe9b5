"""The columns of a life table. Arrays are (..., age)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.actuarial.pricing._interest import YieldCurve, is_flat
from bayesgrad.actuarial.table._contents import Contents


def _onward(values: Floats) -> Floats:
    """Return the sum from each age to the last."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def _remaining(q: Floats, lived: Floats) -> Floats:
    """Return e_x = q a + p (1 + e_(x+1)), which holds even where nobody is left."""
    e = np.zeros((q.shape[-1] + 1, *q.shape[:-1]))
    for k in reversed(range(q.shape[-1])):
        e[k] = q[..., k] * lived[..., k] + (1 - q[..., k]) * (1 + e[k + 1])
    return np.moveaxis(e[:-1], 0, -1)


class Columns:
    """The ultimate table, with one more age if a rule closes it there."""

    def __init__(self, contents: Contents) -> None:
        contents.refuse_generations("no single set of columns")
        self._contents = contents
        self.q = contents.q.values
        self.separation = contents.separation
        if (self.q[..., -1] < 1).any():
            one = np.ones_like(self.q[..., :1])
            self.q = np.concatenate([self.q, one], axis=-1)
            self.separation = np.concatenate([self.separation, one / 2], axis=-1)
        self.age = contents.mortality.first + np.arange(self.q.shape[-1])

    def label(self, name: str, values: Floats) -> xr.DataArray:
        """Return a column as a DataArray of its own."""
        rows = self._contents.rows
        coords = {**rows.coords, "age": self.age}
        return xr.DataArray(np.array(values), coords, (*rows.dims, "age"), name)

    @cached_property
    def _yearly(self) -> tuple[Floats, Floats]:
        """q and l at every whole age, with an open age followed year by year."""
        rates = self._contents.mortality.rates(None)
        shape = (*self.q.shape[:-1], -1)
        alive = self._contents.radix * rates.survivors(0)[:-2]
        return rates.q.T.reshape(shape), alive.T.reshape(shape)

    @cached_property
    def complete(self) -> Floats:
        """The complete expectation of life."""
        return _remaining(self.q, self.separation)

    def column(self, name: str) -> Floats:
        """Return one of q, p, l, d, m, mu, L, T, e, e_curtate and separation."""
        q = self.q
        a = self.separation
        yearly_q, alive = self._yearly
        alive = alive[..., : self.age.size]
        formulas: dict[str, Callable[[], Floats]] = {
            "q": lambda: q,
            "p": lambda: 1 - q,
            "l": lambda: alive,
            "d": lambda: alive * q,
            "m": lambda: q / (1 - (1 - a) * q),
            "mu": lambda: -np.log1p(-yearly_q[..., : self.age.size]),
            "L": lambda: alive * (1 - (1 - a) * q),
            "T": lambda: alive * self.complete,
            "e": lambda: self.complete,
            "e_curtate": lambda: _remaining(yearly_q, 0 * yearly_q)[..., : self.age.size],
            "separation": lambda: a,
        }
        with np.errstate(divide="ignore"):
            return formulas[name]()

    def commutation(self, interest: YieldCurve) -> dict[str, Floats]:
        """Return D, N, S, C, M and R."""
        if not is_flat(interest):
            raise DataError(
                "commutation columns need one rate of interest; on a yield curve, call annuity "
                "or insurance"
            )
        q, alive = self._yearly
        age = self.age[0] + np.arange(q.shape[-1])
        with np.errstate(over="ignore", invalid="ignore"):
            d = alive * interest.discount(age)
            c = alive * q * interest.discount(age + 1)
            n, m = _onward(d), _onward(c)
            columns = {"D": d, "N": n, "S": _onward(n), "C": c, "M": m, "R": _onward(m)}
        if not np.isfinite(columns["S"] + columns["R"]).all():
            raise DataError("the commutation columns are too large to compute; check interest")
        c[..., self.age.size - 1] = m[..., self.age.size - 1]
        return {name: values[..., : self.age.size] for name, values in columns.items()}

    def expectation(self, age: float) -> Floats:
        """Return the complete expectation, with uniform deaths until the next birthday."""
        year, part = divmod(age - self.age[0], 1)
        last = self.age.size - 1
        if not part or (year >= last and self._contents.ending == "open"):
            return self.complete[..., min(int(year), last)]
        q = self.q[..., int(year)]
        onward = (1 - q) / (1 - part * q)
        return (1 - part) * (1 + onward) / 2 + onward * self.complete[..., min(int(year) + 1, last)]

"""What a life table holds, and the ways to make it from q, m or l."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, warn
from bayesgrad._typing import Floats
from bayesgrad.actuarial.pricing._lives import Mortality
from bayesgrad.actuarial.table._by_age import by_age, check_probabilities, like, refuse, single_ages
from bayesgrad.actuarial.table._survival import RADIX
from bayesgrad.experience._rates import central_from_q, q_from_central

DRAW_DIMS = ("chain", "draw")
Rule = Literal["half", "infant", "constant_force"]
Ending = Literal["given", "imposed", "open"]
ONE_GENERATION = "take one generation with cohort(born=...), or one year with sel(year=...)"


@dataclass(frozen=True, eq=False)
class Contents:
    """A table.

    Attributes
    ----------
    q : DataArray (..., age)
    rule : str
        The separation factors: ½; ½ but for infants; or those of ``q_from_central``.
    given : DataArray like q, or None
        Separation factors in place of the rule's, where not NaN. An open age has 1/m.
    ending : str
        The last q is as given; or is a 1 that was imposed; or is the 1 of an open age.
    select : DataArray (..., age, duration) or None
    generations : int or None
        A year, if ``select`` holds each cohort's rates from its age then, and q the last year's.
    notes : tuple of str
        What a reader must know of the source.
    """

    q: xr.DataArray
    rule: Rule = "half"
    given: xr.DataArray | None = None
    ending: Ending = "given"
    select: xr.DataArray | None = None
    radix: float = RADIX
    name: str = ""
    notes: tuple[str, ...] = ()
    generations: int | None = None

    @cached_property
    def rows(self) -> xr.DataArray:
        """An array with every dimension and coordinate but age."""
        return self.q.isel(age=0, drop=True)

    @cached_property
    def separation(self) -> Floats:
        """The mean part of each year that those who die in it have lived."""
        q, age = self.q.values, self.q["age"].values
        factors = np.full(q.shape, 0.5)
        ages = {"half": 0, "infant": int(age[0] == 0), "constant_force": age.size}[self.rule]
        if ages:
            factors[..., :ages] = _implied(q[..., :ages], age)
        if self.given is not None:
            np.copyto(factors, self.given.values, where=~np.isnan(self.given.values))
        return factors

    @cached_property
    def mortality(self) -> Mortality:
        """The rates as plain arrays."""
        age, rows = self.q["age"].values, self.rows.size
        q = self.q.values.reshape(rows, -1).T
        found = Mortality(q if self.ending == "given" else q[:-1], int(age[0]), int(age[-1]))
        if self.ending == "open":
            found = replace(found, open_rate=1 / self.separation[..., -1].ravel())
        if self.select is not None:
            select = np.moveaxis(self.select.values.reshape(rows, *self.select.shape[-2:]), 0, -1)
            found = replace(found, select=select, first_selected=int(self.select["age"][0]))
        return found

    @cached_property
    def closure(self) -> str:
        """How the table ends."""
        last = self.mortality.last
        if self.ending == "open":
            return f"{last}+ is an open age, with a constant force of mortality"
        if self.ending == "imposed" or not self.mortality.ends_by_rule:
            return f"q is 1 at age {last}"
        return f"q is below 1 at age {last}; those who reach {last + 1} die within the year"

    def refuse_generations(self, lack: str, remedy: str = ONE_GENERATION) -> None:
        """Stop a use of ``q`` as if it were everyone's, when it is only the last year's."""
        if self.generations is not None:
            raise DataError(f"a table of every generation has prices, but {lack}; {remedy}")

    @property
    def marks(self) -> dict[str, str]:
        """Attributes for q and l, from which a table that is rebuilt learns what they omit."""
        if self.ending == "open":
            return {"separation": "open"}
        if self.given is not None:
            return {"separation": "given"}
        return {} if self.rule == "half" else {"separation": self.rule}


def _implied(q: Floats, age: Any) -> Floats:
    """Return the a for which q = m / (1 + (1 - a) m), with m from ``central_from_q``."""
    inside = (q > 1e-7) & (q < 1)
    safe = np.where(inside, q, 0.5)
    return np.where(inside, 1 + 1 / central_from_q(safe, age) - 1 / safe, 0.5)


def _factors(separation: Any, q: xr.DataArray, is_open: bool) -> xr.DataArray | None:
    if separation is None:
        return None
    given = like("separation", separation, q)
    if given.shape != q.shape:
        raise DataError("separation has dimensions that the table lacks; drop them")
    most = np.append(np.ones(q.shape[-1] - 1), 100 if is_open else 1)
    refuse(
        given,
        (given.values < 0) | (given.values > most),
        "it must lie from 0 to 1, except at the last age with open_age=True",
    )
    return q.copy(data=given.values.copy()).drop_attrs(deep=False)


def _select_rates(select: Any, q: xr.DataArray) -> xr.DataArray:
    if isinstance(select, pd.DataFrame):
        labels = {"age": select.index.to_numpy(), "duration": np.arange(select.shape[1])}
        select = xr.DataArray(select.to_numpy(), labels, list(labels))
    if not isinstance(select, xr.DataArray) or not {"age", "duration"} <= set(select.dims):
        raise DataError(
            "select must be a DataFrame with a row for each age at selection and a column for "
            "each year since, or a DataArray with the dimensions age and duration"
        )
    if "age" not in select.coords or set(select.dims) - {"duration", *q.dims}:
        raise DataError("select needs its ages as labels, and no dimensions that q lacks")
    if "duration" in select.coords and select["duration"].dtype.kind in "iuf":
        select = select.sortby("duration")
    rates = single_ages("select", select, None)[0]
    check_probabilities(rates, blanks=True)
    rates = rates.assign_coords(duration=np.arange(rates.sizes["duration"]))
    try:
        rates, rows = xr.align(rates, q.isel(age=0, drop=True), join="exact")
    except ValueError:
        raise DataError("select and q differ in their groups; give both the same") from None
    rates = rates.broadcast_like(rows).assign_coords(rows.coords)
    return rates.transpose(*rows.dims, "age", "duration")


def _assembled(
    q: xr.DataArray, separation: Any, is_open: bool, mark: Any, ending: Ending
) -> Contents:
    """Add the separation factors, or say what cannot be known without them."""
    given, last = _factors(separation, q, is_open), int(q["age"][-1])
    if is_open and given is not None and (given.values[..., -1] > 0).all():
        refuse(q, (q["age"].values == last) & (q.values < 1), "in an open age it must be 1")
        ending = "open"
    elif is_open or (mark == "open" and (q.values[..., -1] == 1).all()):
        warn(
            f"the open age {last}+ is undetermined without its rate, so it was taken as one year; "
            "pass open_age=True, and its expectation of life as its separation"
        )
        ending = "imposed" if (q.values[..., -1] == 1).all() else "given"
    elif mark in ("given", "open") and given is None:
        warn("separation factors are no part of q or l, so ½ was used; pass separation=")
    rule: Any = mark if mark in ("infant", "constant_force") else "half"
    return Contents(q.drop_attrs(deep=False).rename("q"), rule, given, ending)


def from_q(q: Any, first_age: int | None, separation: Any, open_age: bool, select: Any) -> Contents:
    """Return the table with these probabilities of death."""
    rates, labelled_open = single_ages("q", q, first_age)
    check_probabilities(rates)
    mark = rates.attrs.get("separation")
    contents = _assembled(rates, separation, open_age or labelled_open, mark, "given")
    return contents if select is None else replace(contents, select=_select_rates(select, rates))


def from_l(survivors: Any, first_age: int | None, separation: Any, open_age: bool) -> Contents:
    """Return the table with these survivors."""
    alive, labelled_open = single_ages("l", survivors, first_age)
    values = alive.values
    refuse(alive, ~np.isfinite(values) | (values < 0), "give the number alive at each age")
    refuse(alive[..., :1], values[..., :1] == 0, "the table must start with someone alive")
    refuse(alive[..., 1:], np.diff(values) > 0, "that is more than a year before: correct it")
    after = np.concatenate([values[..., 1:], np.zeros_like(values[..., :1])], axis=-1)
    q = np.divide(values - after, values, out=np.ones_like(values), where=values > 0)
    count = int((values > 0).sum(axis=-1).max())
    died_out = count < values.shape[-1]
    contents = _assembled(
        alive.copy(data=q)[..., :count],
        None if separation is None else like("separation", separation, alive)[..., :count],
        (open_age or labelled_open) and not died_out,
        alive.attrs.get("separation"),
        "given" if died_out else "imposed",
    )
    return replace(contents, radix=float(values.flat[0]))


def from_m(m: Any, first_age: int | None, separation: Any, open_age: bool, width: Any) -> Contents:
    """Return the table with these central rates."""
    rates, spans = by_age("m", m, first_age, width)
    refuse(rates, ~np.isfinite(rates.values) | (rates.values < 0), "give a rate of 0 or more")
    is_open = bool(open_age or np.isinf(spans[-1]))
    if is_open:
        spans[-1] = 1
        refuse(rates[..., -1:], rates.values[..., -1:] < 0.01, "an open age needs 0.01 or more")
    position = np.repeat(np.arange(spans.size), spans.astype(int))
    age = int(rates["age"][0]) + np.arange(position.size)
    rates = rates.isel(age=position).assign_coords(age=age).drop_attrs(deep=False)
    central, given = rates.values, _factors(separation, rates, is_open)
    factors = np.full(central.shape, np.nan) if given is None else given.values
    # A group that starts at birth is no infant's year, and keeps its constant force.
    q = q_from_central(central, age + (spans[0] > 1))
    q = np.where(np.isnan(factors), q, central / (1 + (1 - factors) * central))
    if spans[0] > 1 and age[0] == 0:
        np.copyto(factors[..., :1], _implied(q[..., :1], age + 1), where=np.isnan(factors[..., :1]))
    if is_open:
        q[..., -1], factors[..., -1] = 1.0, 1 / central[..., -1]
    refuse(rates, q > 1 + 1e-12, "with that separation q would pass 1: leave it out at that age")
    return Contents(
        rates.copy(data=np.minimum(q, 1)).rename("q"),
        "constant_force",
        None if np.isnan(factors).all() else rates.copy(data=factors),
        "open" if is_open else "given",
    )

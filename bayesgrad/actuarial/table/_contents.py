"""What a life table holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.actuarial.pricing._lives import Mortality
from bayesgrad.actuarial.table._survival import RADIX
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._rates import central_from_q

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
    facts : Facts
        What its ages and years mean.
    added_open_age : bool
        The open age is no row of the source: it carries the expectation of life of the last row.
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
    facts: Facts = field(default_factory=Facts)
    added_open_age: bool = False

    @cached_property
    def rows(self) -> xr.DataArray:
        """An array with every dimension and coordinate but age."""
        return self.q.isel(age=0, drop=True)

    @cached_property
    def separation(self) -> Floats:
        """The mean part of each year that those who die in it have lived."""
        q = self.q.values
        age = self.q["age"].values
        factors = np.full(q.shape, 0.5)
        ages = {"half": 0, "infant": int(age[0] == 0), "constant_force": age.size}[self.rule]
        if ages:
            factors[..., :ages] = implied_separation(q[..., :ages], age)
        if self.given is not None:
            np.copyto(factors, self.given.values, where=~np.isnan(self.given.values))
        return factors

    @cached_property
    def mortality(self) -> Mortality:
        """The rates as plain arrays."""
        age = self.q["age"].values
        rows = self.rows.size
        q = self.q.values.reshape(rows, -1).T
        mortality = Mortality(q if self.ending == "given" else q[:-1], int(age[0]), int(age[-1]))
        if self.ending == "open":
            mortality = replace(mortality, open_rate=1 / self.separation[..., -1].ravel())
        if self.select is not None:
            select = np.moveaxis(self.select.values.reshape(rows, *self.select.shape[-2:]), 0, -1)
            mortality = replace(mortality, select=select, first_selected=int(self.select["age"][0]))
        return replace(mortality, by_generation=self.generations is not None)

    @cached_property
    def closure(self) -> str:
        """How the table ends."""
        last = self.mortality.last
        if self.ending == "open":
            return f"{last}+ is an open age, with a constant force of mortality"
        if self.ending == "imposed" or not self.mortality.ends_by_rule:
            return f"q is 1 at age {last}"
        return f"q is below 1 at age {last}; those who reach {last + 1} die within the year"

    def with_note(self, note: str, **changes: Any) -> Contents:
        """Return the table with these fields changed, and a note that says how."""
        return replace(self, notes=(*self.notes, note), **changes)

    def map_arrays(self, change: Callable[[xr.DataArray], xr.DataArray]) -> Contents:
        """Return the table with one change made to q, the separation factors and select rates."""
        arrays = {name: getattr(self, name) for name in ("q", "given", "select")}
        changed: dict[str, Any] = {name: change(v) for name, v in arrays.items() if v is not None}
        return replace(self, **changed)

    def without_added_age(self) -> Contents:
        """Return the table of the source's own ages."""
        if not self.added_open_age:
            return self
        cut = self.map_arrays(lambda array: array.sel(age=slice(self.mortality.last - 1)))
        given = None if cut.given is None or cut.given.isnull().all() else cut.given
        return replace(cut, given=given, ending="given", added_open_age=False)

    def refuse_generations(self, lack: str, remedy: str = ONE_GENERATION) -> None:
        """Stop a use of ``q`` as if it were everyone's, when it is only the last year's."""
        if self.generations is not None:
            raise DataError(f"a table of every generation gives prices, but has {lack}; {remedy}")

    @property
    def marks(self) -> dict[str, str]:
        """Attributes for q and l, from which a table that is rebuilt learns what they omit."""
        if self.ending == "open":
            return {"separation": "open"}
        if self.given is not None:
            return {"separation": "given"}
        return {} if self.rule == "half" else {"separation": self.rule}


def implied_separation(q: Floats, age: Any) -> Floats:
    """Return the a for which q = m / (1 + (1 - a) m), with m from ``central_from_q``."""
    inside = (q > 1e-7) & (q < 1)
    safe = np.where(inside, q, 0.5)
    return np.where(inside, 1 + 1 / central_from_q(safe, age) - 1 / safe, 0.5)

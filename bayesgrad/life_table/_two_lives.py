"""Joint life and last survivor."""

from __future__ import annotations

from typing import Any

import xarray as xr

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.actuarial.pricing._contracts import Contract, years
from bayesgrad.actuarial.pricing._engine import Case
from bayesgrad.actuarial.pricing._grid import Grid, Numbers
from bayesgrad.actuarial.table._changes import broadcast_rows, select_groups
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.experience._words import label_key, label_keys, sex_dimension
from bayesgrad.life_table._prices import Cell, Prices

_OPPOSITE = {"male": "female", "female": "male"}


def partners_table(partner: Contents, first: Contents, sex: str | None) -> Contents:
    """Return the partner's rates, under the label of the first life's sex if they go by it."""
    name = sex_dimension(partner.q.coords)
    if name is None:
        if sex not in (None, "same"):
            raise DataError(
                "the partner's table is not by sex, so partner_sex cannot choose within it; give "
                "the partner's own table with table=, and leave out partner_sex"
            )
        return partner
    if sex is None:
        one_sex = partner is first and label_key(partner.q[name].values.flat[0]) != "total"
        if one_sex or (name in partner.q.dims and name in first.q.dims):
            warn(
                "each life was paired with one of its own sex; say which is meant with "
                'partner_sex="opposite" or "same", or give the partner\'s table'
            )
        return partner
    if sex not in ("same", "opposite"):
        return select_groups(partner, {name: sex})
    if name not in first.q.coords:
        raise DataError(
            "the first life has no sex in this table; give the partner's with "
            'partner_sex="female" or "male"'
        )
    own = first.q[name]
    wanted = list(label_keys(own.values.ravel().tolist()).values())
    if sex == "opposite":
        if strange := set(wanted) - set(_OPPOSITE):
            raise DataError(
                f"the sex {listing(strange)} has no opposite; first select male and female"
            )
        wanted = [_OPPOSITE[label] for label in wanted]
    if not own.ndim:
        return select_groups(partner, {name: wanted[0]})
    paired = select_groups(partner, {name: wanted})
    return paired.map_arrays(lambda array: array.assign_coords({name: own.values}))


class TwoLives(Prices):
    """A pair of independent lives, with the pricing methods of ``LifeTable``.

    ``LifeTable.joint_life`` and ``LifeTable.last_survivor`` return one. In each method, ``age`` is
    that of the first life. Tables with draws are paired draw by draw, and a reserve assumes that
    both lives are alive.

    Examples
    --------
    >>> bg.LifeTable([0.2, 0.5, 1]).last_survivor(partner_age=1)
    Two lives, until the second death; partner's age 1
    """

    def __init__(
        self, first: Contents, partner: Contents, partner_age: Numbers, last_survivor: bool
    ) -> None:
        both = [table.rows.reset_coords(drop=True) for table in (first, partner)]
        try:
            self._rows = xr.broadcast(*xr.align(*both, join="exact"))[0]
        except ValueError:
            raise DataError(
                f"the two tables differ in {listing(set(both[0].dims) & set(both[1].dims))}; fit "
                "both with the same number of draws, and select each life's group with sel"
            ) from None
        self._tables = [broadcast_rows(table, self._rows).mortality for table in (first, partner)]
        self._closure = "; ".join(dict.fromkeys([first.closure, partner.closure]))
        self._partner_age = partner_age
        self._last_survivor = last_survivor

    @property
    def closure(self) -> str:
        """How the tables end, in words."""
        return self._closure

    def _grid(self, **arguments: Any) -> Grid:
        return Grid(self._rows, **arguments, partner_age=self._partner_age)

    def _case(self, contract: Contract, cell: Cell, since: float = 0.0) -> Case:
        lives = tuple(
            table.insured(years(name, cell[name]), since, name)
            for table, name in zip(self._tables, ("age", "partner_age"), strict=True)
        )
        return Case(contract, lives, self._last_survivor, since)

    def __repr__(self) -> str:
        until = "second" if self._last_survivor else "first"
        return f"Two lives, until the {until} death; partner's age {self._partner_age!s}"

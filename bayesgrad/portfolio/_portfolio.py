"""A portfolio of policies."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing, warn, whole_number
from bayesgrad._random import generator, one_thread, settle_seed
from bayesgrad.actuarial.portfolio._book import Book, group_columns
from bayesgrad.actuarial.portfolio._policies import COLUMNS, Policies, column_names
from bayesgrad.actuarial.portfolio._simulation import simulate
from bayesgrad.actuarial.pricing._fractional import Assumption
from bayesgrad.actuarial.pricing._interest import Interest
from bayesgrad.actuarial.table._contents import DRAW_DIMS, Contents
from bayesgrad.life_table._prices import basis_of, price_attrs
from bayesgrad.life_table._table import LifeTable, contents_of
from bayesgrad.portfolio._valuation import Valuation

_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 4000, 200_000


class Portfolio:
    """Policies on independent lives, one a row. ``bg.read_policies`` reads them from a file.

    Parameters
    ----------
    policies : DataFrame
        It needs ``product``, ``age`` (today's) and ``amount``, and a column for each of the
        table's groups, such as ``sex``. Other columns are ``policy`` (a name), ``count``,
        ``term``, ``defer``, ``frequency``, ``growth``, ``due``, ``premium``, ``paying``,
        ``premium_frequency``, ``duration``, ``status`` and ``partner_age``.
    columns : mapping, optional
        Headings that are not recognised, as in ``{"amount": "Pension"}``.

    Examples
    --------
    >>> bg.Portfolio(pd.DataFrame({"product": "annuity", "age": [65, 70], "amount": 12_000}))
    Portfolio of 2 policies at ages 65 to 70: 2 annuity
    """

    def __init__(self, policies: pd.DataFrame, columns: Mapping[str, str] | None = None) -> None:
        if not isinstance(policies, pd.DataFrame):
            raise DataError(
                f"policies must be a DataFrame, not {type(policies).__name__}; "
                "read a file with bg.read_policies"
            )
        names = column_names(list(policies.columns), columns or {})
        self._policies = Policies(policies.set_axis(names, axis=1).copy())

    def _check_columns(self, contents: Contents) -> list[str]:
        """Return the columns that play no part, and warn of any that is misspelt or missed."""
        groups = list(group_columns(contents).values())
        known = [*COLUMNS, *groups, *(f"partner_{name}" for name in groups)]
        present = list(self._policies.frame.columns)
        unused = [name for name in present if name not in known]
        for name in unused:
            absent = [other for other in known if other not in present and other != "policy"]
            close = difflib.get_close_matches(name, absent, 1, 0.8)
            if close := close or [other for other in absent if other in name.split("_")]:
                warn(f"the column {name!r} was not used; if it is the {close[0]}, rename it so")
        stated = self._policies.frame.reindex(columns=["duration"])["duration"]
        select = contents.select is not None and contents.generations is None
        if select and (blank := stated.isna() | stated.isin([""])).any():
            warn(
                f"{self._policies.name(int(blank.to_numpy().argmax()))} has no duration, so it "
                "gets the light rates of a life just selected; give the years since selection, "
                "0 for new business, or use the table's ultimate()"
            )
        return unused

    def value(
        self, table: LifeTable, interest: Interest, *, assumption: Assumption = "udd"
    ) -> xr.DataArray:
        """Return the expected present value of benefits less premiums, for each draw.

        Examples
        --------
        >>> policies = pd.DataFrame({"product": ["annuity"], "age": 0, "amount": 10})
        >>> round(float(bg.Portfolio(policies).value(bg.LifeTable([0.2, 0.5, 1]), 0)), 6)
        22.0
        """
        contents = contents_of(table)
        basis = basis_of(interest, assumption)
        self._check_columns(contents)
        first_group = {dim: 0 for dim in contents.rows.dims if dim not in DRAW_DIMS}
        rows = contents.rows.isel(first_group, drop=True)
        with one_thread():
            values = Book(self._policies, contents).expected(basis).reshape(rows.shape)
        return xr.DataArray(
            values, rows.coords, rows.dims, "value", price_attrs(basis, table.closure)
        )

    def simulate(
        self,
        table: LifeTable,
        interest: Interest,
        seed: int | np.random.Generator | None = None,
        simulations: int | None = None,
        *,
        assumption: Assumption = "udd",
    ) -> Valuation:
        """Take a draw of the table, give every life a random lifetime under it, and repeat.

        Parameters
        ----------
        table : LifeTable
        interest : float or YieldCurve
        seed : int or Generator, optional
            The same seed gives the same result. One is chosen and recorded if none is given.
        simulations : int, optional
            By default each draw is used equally often, for at least 4,000 in all.

        Examples
        --------
        >>> policies = pd.DataFrame({"product": ["annuity"], "age": 65, "amount": 1, "count": 50})
        >>> table = bg.graduate(bg.datasets.cnsf(), seed=1).life_table()
        >>> valuation = bg.Portfolio(policies).simulate(table, interest=0.04, seed=1)
        >>> valuation.value_at_risk(0.95) > float(valuation.present_value.mean())
        True
        """
        contents = contents_of(table)
        basis = basis_of(interest, assumption)
        unused = self._check_columns(contents)
        book = Book(self._policies, contents)
        seed = settle_seed(seed)
        if simulations is None:
            rounds = math.ceil(_FEWEST_SIMULATIONS / book.draws)
            simulations = min(rounds * book.draws, _MOST_SIMULATIONS)
        count = whole_number("simulations", simulations, 2, _MOST_SIMULATIONS)
        rows = np.arange(count) * book.draws // count
        with one_thread():
            expected = book.expected(basis)
            totals = simulate(book, basis, rows, generator(seed, {"stream": "lifetimes"}))
        facts = {"Policies": self._describe()}
        if unused:
            facts["Columns not used"] = listing(unused, None)
        attrs = price_attrs(basis, table.closure) | {"seed": seed}
        return Valuation(book, contents, basis, totals, expected[rows], facts, attrs)

    def _describe(self) -> str:
        numbers = self._policies.numbers
        count, age = numbers["count"], numbers["age"]
        by_product = pd.Series(count).groupby(self._policies.products, sort=False).sum()
        policies = "1 policy" if count.sum() == 1 else f"{count.sum():,.0f} policies"
        ages = f"ages {age.min():g} to {age.max():g}" if np.ptp(age) else f"age {age[0]:g}"
        return f"{policies} at {ages}: {listing(f'{n:,.0f} {x}' for x, n in by_product.items())}"

    def __repr__(self) -> str:
        return f"Portfolio of {self._describe()}"

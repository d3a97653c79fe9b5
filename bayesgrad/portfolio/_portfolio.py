"""A portfolio of policies."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing, warn, whole_number
from bayesgrad._random import generator, one_thread, settle_seed
from bayesgrad.actuarial.portfolio._book import Book, group_columns
from bayesgrad.actuarial.portfolio._policies import (
    COLUMNS,
    PartnerSex,
    Policies,
    column_names,
    is_blank,
)
from bayesgrad.actuarial.portfolio._simulation import simulate
from bayesgrad.actuarial.pricing._fractional import Assumption
from bayesgrad.actuarial.pricing._interest import Interest
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.experience._words import SEX_DIMENSIONS
from bayesgrad.life_table._prices import basis_of, price_attrs
from bayesgrad.life_table._table import LifeTable, contents_of
from bayesgrad.portfolio._valuation import Valuation
from bayesgrad.report.text._life_tables import table_text

_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 4000, 200_000
_LIKE_A_BENEFIT = re.compile(
    "spous|widow|wife|husband|partner|depend[ae]nt|surviv|conting|rever|marri|marital|guarant|gtee"
    "|escalat|increase|index(ed|ation)|revalu|cola$|lump|refund|bonus"
)


class Portfolio:
    """A portfolio of policies or pensions on independent lives.

    ``bg.read_policies`` reads one from a file.

    Parameters
    ----------
    policies : DataFrame
        A row for each policy. It needs the columns ``product``, ``age`` (today's) and ``amount``,
        and one for each grouping of the mortality table, such as ``sex``. Optional columns are
        ``policy`` (a name), ``count``, ``term``, ``defer``, ``frequency``, ``growth``, ``due``,
        ``premium``, ``paying``, ``premium_frequency``, ``duration``, ``status``, ``partner_age``
        and ``partner_sex``. A pension may also have a ``guarantee`` in years, and a ``reversion``:
        the share of it that continues to a spouse, who exists with probability ``married``.
    columns : mapping, optional
        The headings, if they are not recognised, as in ``{"amount": "Pension"}``.
    age_gap : float, optional
        For partners whose age is not given: a man's partner is this many years younger, and a
        woman's this many years older.
    partner_sex : {"opposite", "same"}, optional
        The sex of partners for whom it is not given.

    Examples
    --------
    >>> bg.Portfolio(pd.DataFrame({"product": "annuity", "age": [65, 70], "amount": 12_000}))
    Portfolio of 2 policies at ages 65 to 70: 2 annuity
    """

    def __init__(
        self,
        policies: pd.DataFrame,
        columns: Mapping[str, str] | None = None,
        *,
        age_gap: float | None = None,
        partner_sex: PartnerSex | None = None,
    ) -> None:
        if not isinstance(policies, pd.DataFrame):
            raise DataError(
                f"policies must be a DataFrame, not {type(policies).__name__}; "
                "read a file with bg.read_policies"
            )
        names = column_names(list(policies.columns), columns or {})
        self._policies = Policies(policies.set_axis(names, axis=1).copy(), age_gap, partner_sex)

    def _book(self, table: LifeTable, partner_table: LifeTable | None) -> tuple[Book, list[str]]:
        """Return the policies on their tables, and the columns that play no part."""
        contents = contents_of(table)
        partners = None if partner_table is None else contents_of(partner_table)
        unused = self._check_columns(contents, partners or contents)
        self._check_age_basis("age", contents)
        self._check_age_basis("partner_age", partners or contents)
        return Book(self._policies, contents, partners), unused

    def _check_age_basis(self, column: str, contents: Contents) -> None:
        """Warn of exact ages on a table whose years of age do not start at birthdays.

        Whole ages may be on the table's own basis, but a study of dated records is of exact ones.
        """
        facts, ages = contents.facts, self._policies.numbers[column]
        if facts.age_basis in (None, "last") or np.isnan(ages).all():
            return
        if facts.study_dates or (ages % 1 > 0).any():
            early = "half a year" if facts.age_basis == "nearest" else "a year"
            warn(
                f"the table's ages are {facts.age_basis} birthday, and each {column} was used as "
                f"it stands. If the table's year of age x starts {early} before birthday x, as in "
                f"a study of dated records, lives with exact ages are valued {early} too young; "
                f"add {early} to their ages, or graduate by age last birthday"
            )

    def _check_columns(self, contents: Contents, partners: Contents) -> list[str]:
        """Return the columns that play no part, and warn of any that might change the value."""
        groups = [
            name
            for table in (contents, partners)
            for name in group_columns(table, self._policies).values()
        ]
        known = [*COLUMNS, *groups, *(f"partner_{name}" for name in groups)]
        frame, idle = self._policies.frame, self._policies.idle_columns()
        unused = [name for name in frame if name not in known or name in idle]
        absent = [name for name in known if name not in frame and name != "policy"]
        for name in unused:
            if name.removeprefix("partner_") in SEX_DIMENSIONS or is_blank(frame[name]).all():
                continue
            close = difflib.get_close_matches(name, absent, 1, 0.8)
            if name in idle:
                warn(f"the column {name!r} was not used, as there is no column reversion; add one")
            elif close := close or [other for other in absent if other in name.split("_")]:
                warn(
                    f"the column {name!r} was not used; if it is the {close[0]}, give it that name"
                )
            elif _LIKE_A_BENEFIT.search(name):
                warn(
                    f"the column {name!r} was not used, though it may affect the value; express "
                    "it as reversion, married, partner_age, guarantee or growth, or as a separate "
                    "policy, or else remove it"
                )
        blank = is_blank(frame.reindex(columns=["duration"])["duration"])
        select = contents.select is not None and contents.generations is None
        if select and blank.any():
            warn(
                f"{self._policies.name(int(blank.argmax()))} has no duration, so it gets the "
                "light mortality of a life just selected; give the years since selection (0 for "
                "new business), or use the table's ultimate()"
            )
        return unused

    def value(
        self,
        table: LifeTable,
        interest: Interest,
        *,
        assumption: Assumption = "udd",
        partner_table: LifeTable | None = None,
    ) -> xr.DataArray:
        """Return the expected present value of benefits less premiums.

        There is one value for each draw of the table. To allow for chance in the lifetimes too, use
        ``simulate``.

        Parameters
        ----------
        table : LifeTable
            The mortality table, which may be fixed or have draws.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.
        partner_table : LifeTable, optional
            The table for spouses and other second lives; by default ``table``.

        Examples
        --------
        >>> policies = pd.DataFrame({"product": ["annuity"], "age": 0, "amount": 10})
        >>> round(float(bg.Portfolio(policies).value(bg.LifeTable([0.2, 0.5, 1]), 0)), 6)
        22.0
        """
        basis = basis_of(interest, assumption)
        book, unused = self._book(table, partner_table)
        with one_thread():
            values = book.expected(basis).reshape(book.rows.shape)
        attrs = price_attrs(basis, table.closure)
        if unused:
            attrs["columns_not_used"] = listing(unused, None)
        return xr.DataArray(values, book.rows.coords, book.rows.dims, "value", attrs)

    def simulate(
        self,
        table: LifeTable,
        interest: Interest,
        seed: int | np.random.Generator | None = None,
        simulations: int | None = None,
        *,
        assumption: Assumption = "udd",
        partner_table: LifeTable | None = None,
    ) -> Valuation:
        """Simulate the distribution of the portfolio's present value.

        Each simulation takes one draw of the table, and gives every life a random lifetime on it.
        The result so allows both for uncertainty in the rates and for chance in who dies when.

        Parameters
        ----------
        table : LifeTable
            The mortality table, which may be fixed or have draws.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        seed : int or Generator, optional
            The same seed gives the same result. One is chosen and recorded if none is given.
        simulations : int, optional
            The number of simulations. By default each draw of the table is used equally often, for
            at least 4,000 in all.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.
        partner_table : LifeTable, optional
            The table for spouses and other second lives; by default ``table``.

        Examples
        --------
        >>> policies = pd.DataFrame({"product": ["annuity"], "age": 65, "amount": 1, "count": 50})
        >>> table = bg.graduate(bg.datasets.cnsf(), seed=1).life_table()
        >>> valuation = bg.Portfolio(policies).simulate(table, interest=0.04, seed=1)
        >>> valuation.value_at_risk(0.95) > float(valuation.present_value.mean())
        True
        """
        basis = basis_of(interest, assumption)
        book, unused = self._book(table, partner_table)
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
        if self._policies.stated:
            facts["Partners not given"] = "; ".join(self._policies.stated)
        if partner_table is not None:
            facts["Partners' table"] = table_text(contents_of(partner_table))
        if unused:
            facts["Columns not used"] = listing(unused, None)
        attrs = price_attrs(basis, table.closure) | {"seed": seed}
        return Valuation(book, contents_of(table), basis, totals, expected[rows], facts, attrs)

    def _describe(self) -> str:
        numbers = self._policies.numbers
        count, age = numbers["count"], numbers["age"]
        by_product = pd.Series(count).groupby(self._policies.products, sort=False).sum()
        policies = "1 policy" if count.sum() == 1 else f"{count.sum():,.0f} policies"
        ages = f"ages {age.min():g} to {age.max():g}" if np.ptp(age) else f"age {age[0]:g}"
        parts = [listing(f"{n:,.0f} {name}" for name, n in by_product.items())]
        shares = {
            "reversion": numbers["reversion"] * numbers["married"],
            "guarantee": numbers["guarantee"],
        }
        for name, share in shares.items():
            if share.any():
                parts.append(f"{count[share > 0].sum():,.0f} with a {name}")
        return f"{policies} at {ages}: {'; '.join(parts)}"

    def __repr__(self) -> str:
        return f"Portfolio of {self._describe()}"

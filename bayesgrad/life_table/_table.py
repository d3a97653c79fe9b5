"""The life table."""

from __future__ import annotations

from dataclasses import replace
from datetime import date
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, one_of, warn, whole_number
from bayesgrad.actuarial.pricing._contracts import Contract, years
from bayesgrad.actuarial.pricing._engine import Case
from bayesgrad.actuarial.pricing._fractional import ASSUMPTIONS, Assumption, force
from bayesgrad.actuarial.pricing._grid import Grid, Numbers
from bayesgrad.actuarial.pricing._interest import as_curve
from bayesgrad.actuarial.table import _build, _changes, _improvement, _over_time
from bayesgrad.actuarial.table._by_age import on_basis_of
from bayesgrad.actuarial.table._columns import Columns
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.actuarial.table._layouts import Across, ending_at, rate_grid
from bayesgrad.checks._battery import table_checks
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._facts import AgeBasis, Facts, YearBasis
from bayesgrad.experience._tables import split_tables
from bayesgrad.io.sheets._export import write_table
from bayesgrad.io.tables._xtbml import write_xtbml
from bayesgrad.laws._tabulate import q_of_law
from bayesgrad.life_table._prices import Cell, Prices
from bayesgrad.life_table._two_lives import TwoLives, partners_table
from bayesgrad.report.text._life_tables import life_table_frame, life_table_summary
from bayesgrad.tails._base import Tail
from bayesgrad.tails._names import as_tail

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _column(name: str, meaning: str) -> Any:
    def get(table: LifeTable) -> xr.DataArray:
        column = table._columns.label(name, table._columns.column(name))
        marks = table._contents.marks if name == "l" else {}
        return column.assign_attrs(marks | table._contents.facts.attrs())

    return property(get, doc=meaning)


class LifeTable(Prices):
    """A mortality table, with its life table columns, annuities, insurances and reserves.

    The rates may be fixed, as in a published table, or draws from a graduation. With draws, every
    result has one value for each draw.

    If the last q is below 1 it is kept, and those who survive that age are assumed to die within
    the next year. A result that this rule changes comes with a warning; use ``extend`` to add a
    tail instead.

    Parameters
    ----------
    q : array_like, Series, DataFrame or DataArray
        The probability of death at each of a run of consecutive ages. A DataArray may have further
        dimensions, such as sex, and a plain array may be (draw, age) or (chain, draw, age).
    first_age : int, optional
        The first age, if ``q`` has no labels; 0 by default.
    separation : float, array_like or mapping by age, optional
        The mean fraction of the year lived by those who die in it, as in ``{0: 0.1}``; ½ by
        default. It affects L, T, m and the complete expectation of life, but no price.
    open_age : bool
        Whether the last age is an open group; a label such as ``"110+"`` says the same. The
        ``separation`` of that age is then its expectation of life.
    select : DataFrame or DataArray, optional
        Select rates, by age at selection and duration; ``q`` is then the ultimate table. Prices are
        for a life just selected, and the life table columns are the ultimate ones.
    width : int or array_like, optional
        The years in each row of an abridged table, if labels such as ``"5-9"`` do not give them.
        Each q and separation is then for the whole group, and the groups are split into single
        ages.
    age_basis : {"last", "nearest", "next"}, optional
        Whether ages are last, nearest or next birthday.
    year_basis : {"period", "cohort"}, optional
        Whether a ``year`` is a calendar year or a year of birth.
    population : str, optional
        The name of the population. If ``q`` comes from another table, this and the two bases come
        with it.

    Examples
    --------
    >>> table = bg.LifeTable([0.2, 0.25, 0.5, 1], first_age=90)
    >>> table.l.values.round()
    array([100000.,  80000.,  60000.,  30000.])
    """

    def __init__(
        self,
        q: Any,
        first_age: int | None = None,
        *,
        separation: Any = None,
        open_age: bool = False,
        select: pd.DataFrame | xr.DataArray | None = None,
        width: Any = None,
        age_basis: AgeBasis | None = None,
        year_basis: YearBasis | None = None,
        population: str | None = None,
    ) -> None:
        contents = _build.from_q(q, first_age, separation, open_age, width, select)
        facts = contents.facts | Facts(age_basis, year_basis, population)
        self._contents = replace(contents, facts=facts)

    @staticmethod
    def from_m(
        m: Any,
        first_age: int | None = None,
        *,
        separation: Any = None,
        open_age: bool = False,
        width: Any = None,
    ) -> LifeTable:
        """Build a table from central death rates.

        By default q = 1 - exp(-m), except at age 0, where an infant separation factor is used. At
        an age that has a ``separation`` factor a, q = m / (1 + (1 - a) m). Groups of ages are split
        into single ages under a constant force of mortality, unless ``separation`` gives the years
        lived in each group by those who die in it.

        Parameters
        ----------
        m : array_like, Series, DataFrame or DataArray
            The central death rate at each age.
        first_age : int, optional
            The first age, if the values are not labelled by age; 0 by default.
        separation : float, array_like or mapping by age, optional
            The mean fraction of the year lived by those who die in it, as in ``{0: 0.1}``.
        open_age : bool
            Whether the last age is an open group, such as 110 and over.
        width : int or array_like, optional
            The years in each row of an abridged table, if labels such as ``"5-9"`` do not give
            them.

        Examples
        --------
        >>> float(bg.LifeTable.from_m([0.5, 0.8], first_age=99, open_age=True).expectation(100))
        1.25
        """
        return table_of(_build.from_m(m, first_age, separation, open_age, width))

    @staticmethod
    def from_l(
        l: Any,  # noqa: E741
        first_age: int | None = None,
        *,
        separation: Any = None,
        open_age: bool = False,
        width: Any = None,
    ) -> LifeTable:
        """Build a table from the number of survivors at each age.

        Nobody survives the last age, or the last group of ages.

        Parameters
        ----------
        l : array_like, Series, DataFrame or DataArray
            The number alive at each exact age.
        first_age : int, optional
            The first age, if the values are not labelled by age; 0 by default.
        separation : float, array_like or mapping by age, optional
            The mean fraction of the year lived by those who die in it, as in ``{0: 0.1}``.
        open_age : bool
            Whether the last age is an open group, such as 110 and over.
        width : int or array_like, optional
            The years in each row of an abridged table, if labels such as ``"5-9"`` do not give
            them.

        Examples
        --------
        >>> bg.LifeTable.from_l([1000, 900, 450, 0]).q.values
        array([0.1, 0.5, 1. ])
        """
        return table_of(_build.from_l(l, first_age, separation, open_age, width))

    @staticmethod
    def from_law(law: Any, first_age: int = 0, max_age: int = 150, **parameters: Any) -> LifeTable:
        """Build a table from a law of mortality with given parameters.

        Parameters
        ----------
        law : str, Law or callable
            A law or its name; or a function that takes an array of ages and the ``parameters``, and
            returns the force of mortality.
        first_age, max_age : int
            The first and the last age of the table.
        **parameters
            The value of each of the law's parameters, by name.

        Examples
        --------
        >>> table = bg.LifeTable.from_law("makeham", A=0.00022, B=2.7e-6, C=1.124)
        >>> round(float(table.annuity(65, interest=0.05)), 4)
        13.5498
        """
        first = whole_number("first_age", first_age, 0, OLDEST_IN_TABLE)
        age = np.arange(first, whole_number("max_age", max_age, first, OLDEST_IN_TABLE) + 1)
        return LifeTable(q_of_law(law, age, parameters), first)

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self._contents)

    @property
    def q(self) -> xr.DataArray:
        """The probability of death within a year at each age, exactly as it was given."""
        self._contents.refuse_generations("no single q at each age")
        contents = self._contents.without_added_age()
        return contents.q.copy().assign_attrs(contents.marks | contents.facts.attrs())

    p = _column("p", "The probability of surviving one year, 1 - q.")
    l = _column("l", "The survivors at each age, of 100,000 unless built from l.")  # noqa: E741
    d = _column("d", "The deaths in each year of age, l q. They add up to the radix.")
    m = _column("m", "The central death rate, d / L.")
    mu = _column("mu", "The mean force of mortality over each year, -ln p. See also ``force``.")
    L = _column("L", "The person-years lived in each year of age.")
    T = _column("T", "The person-years lived from each age onwards.")
    separation = _column(
        "separation", "The mean fraction of each year of age that is lived by those who die in it."
    )

    @property
    def select(self) -> xr.DataArray | None:
        """Any select rates, by ``age`` at selection and ``duration`` from 0."""
        return None if self._contents.select is None else self._contents.select.copy()

    @property
    def closure(self) -> str:
        """How the table ends, in words."""
        return self._contents.closure

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the table, and any cautions from the fit that it came from."""
        return self._contents.notes

    @property
    def age_basis(self) -> AgeBasis | None:
        """``"last"``, ``"nearest"`` or ``"next"`` birthday; None if nothing stated it."""
        return self._contents.facts.age_basis

    @property
    def year_basis(self) -> YearBasis | None:
        """``"period"`` for calendar years, ``"cohort"`` for years of birth; None if unstated."""
        return self._contents.facts.year_basis

    @property
    def population(self) -> str | None:
        """The name of the population; None if unstated."""
        return self._contents.facts.population

    @property
    def study_dates(self) -> tuple[date, date] | None:
        """The start and the end of the study, if the rates come from dated records."""
        return self._contents.facts.study_dates

    @property
    def rates_date(self) -> date | None:
        """The mean date of the study's exposure, which ``improve`` takes as its base date."""
        return self._contents.facts.rates_day

    def _grid(self, **arguments: Any) -> Grid:
        return Grid(self._contents.rows, **arguments)

    def _case(self, contract: Contract, cell: Cell, since: float = 0.0) -> Case:
        life = self._contents.mortality.insured(years("age", cell["age"]), since)
        return Case(contract, (life,), since=since)

    def force(self, age: Numbers, assumption: Assumption = "udd") -> xr.DataArray:
        """Return the force of mortality at an exact age.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.

        Examples
        --------
        >>> round(float(bg.LifeTable([0.2, 0.5, 1]).force(1.5)), 4)
        0.6667
        """
        one_of("assumption", assumption, ASSUMPTIONS)
        grid = self._grid(age=age)
        by_cell = []
        for cell in grid.cells:
            life = self._contents.mortality.life(years("age", cell["age"]))
            year, part = life.rates().locate(life.age)
            by_cell.append(force(life.rates().q[year], part, assumption))
        return grid.label(np.array(by_cell), "force", {"assumption": assumption})

    def expectation(
        self, age: Numbers, curtate: bool = False, *, assumption: Assumption | None = None
    ) -> xr.DataArray:
        """Return the expectation of life.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        curtate : bool
            Count only the whole years lived.
        assumption : {"udd", "constant_force", "balducci"}, optional
            How deaths fall within each year of age. By default the complete expectation is T / l,
            on the table's own separation factors.

        Examples
        --------
        >>> round(float(bg.LifeTable([0.2, 0.5, 1]).expectation(0)), 6)
        1.7
        """
        uniform = super().expectation(age, curtate, assumption=assumption)
        if curtate or assumption or not self._contents.marks:
            return uniform
        grid = self._grid(age=age)
        by_cell = []
        for cell in grid.cells:
            table = self if self._contents.select is None else self.selected_at(int(cell["age"]))
            by_cell.append(table._columns.expectation(cell["age"]).ravel())
        attrs = uniform.attrs | {"assumption": "separation factors"}
        return grid.label(np.array(by_cell), "expectation", attrs)

    def commutation(self, interest: float) -> xr.Dataset:
        """Return the commutation columns D, N, S, C, M and R.

        D = v^x l and C = v^(x+1) d. N and M are their sums from each age onwards, and S and R are
        the sums of N and M.

        Parameters
        ----------
        interest : float
            The yearly effective rate, such as 0.04.

        Examples
        --------
        >>> bg.LifeTable([0.2, 0.5, 1]).commutation(0.25)["N"].values.round()
        array([189600.,  89600.,  25600.])
        """
        columns = self._columns.commutation(as_curve(interest))
        return xr.Dataset({name: self._columns.label(name, v) for name, v in columns.items()})

    def sel(self, /, **labels: Any) -> LifeTable:
        """Return the table of one or more groups.

        Parameters
        ----------
        **labels
            The label, or list of labels, to keep in each dimension, as in ``sex="female"``.

        Examples
        --------
        >>> table = bg.LifeTable([0.2, 0.5, 1]).improve(0.1, base_year=2020)
        >>> table.sel(year=2021).q.values.round(6)
        array([0.18, 0.45, 1.  ])
        """
        return table_of(_changes.select_groups(self._contents, labels))

    def mean(self) -> LifeTable:
        """Return a fixed table whose q is the posterior mean over the draws.

        Examples
        --------
        >>> bg.LifeTable([[0.1, 1], [0.3, 1]]).mean().q.values
        array([0.2, 1. ])
        """
        return table_of(_changes.average_draws(self._contents))

    def scale(self, factor: Any, on: _changes.Scale = "q") -> LifeTable:
        """Return the table with its mortality multiplied by a factor.

        No q is raised above 1, and a q of 1 stays 1.

        Parameters
        ----------
        factor : float, array_like or DataArray
            One number, such as 0.9 for 90% of the table, or a value for each age or group.
        on : {"q", "force"}
            Whether to multiply q or the force of mortality.

        Examples
        --------
        >>> bg.LifeTable([0.2, 0.5, 1]).scale(0.8).q.values.round(6)
        array([0.16, 0.4 , 1.  ])
        """
        if isinstance(factor, int | float) and 50 <= factor < 1000:
            warn(
                f"the rates are multiplied by {factor:g}; if you meant a percentage, write "
                f"{factor:g}% as {factor / 100:g}"
            )
        return table_of(_changes.scale_table(self._contents, factor, on))

    def shift(self, years: int) -> LifeTable:
        """Return the table with an age rating: each age gets the rates of an older or younger life.

        Parameters
        ----------
        years : int
            The years to add to each age. A negative number is an age setback.

        Examples
        --------
        >>> float(bg.LifeTable([0.2, 0.5, 1], first_age=60).shift(-3).q.sel(age=63))
        0.2
        """
        return table_of(_changes.shift_ages(self._contents, years))

    def extend(self, tail: Tail | str, max_age: int = 150, seed: int = 0) -> LifeTable:
        """Return the table extended to older ages with a tail.

        The tail replaces a last q of 1, or an open age. Each draw of the table gets its own draw of
        the tail. A fixed table gets the tail's median at each age.

        Parameters
        ----------
        tail : Tail or str
            How to continue the table, such as ``bg.tails.Human()`` or its name, ``"human"``.
        max_age : int
            The new last age, at which q is 1.
        seed : int
            The seed of the tail's draws.

        Examples
        --------
        >>> bg.LifeTable(bg.datasets.cnsf_2000_i()).extend(bg.tails.Logistic()).closure
        'q is 1 at age 150'
        """
        return table_of(_changes.extend_table(self._contents, as_tail(tail), max_age, seed))

    def improve(
        self,
        rates: Any,
        base_year: float | None = None,
        until: int | None = None,
        *,
        since: int | None = None,
        form: _improvement.Form = "compound",
    ) -> LifeTable:
        """Return the table in each year from ``base_year``: q(t) = q(t - 1) (1 - rate(t)).

        Parameters
        ----------
        rates : float, Series, DataFrame or DataArray
            The yearly fall in q: one number, a value by age, ages by years, or the result of
            ``bg.read_scale``. Ages and years that are left out take the rates of the last before.
            A projection's ``improvements()`` bring their uncertainty, and end with its last year.
        base_year : float, optional
            The year to which this table applies; 2020.5 is the twelve months from July 2020. By
            default it is the table's own year, or the date of a fit from dated records.
        until : int, optional
            The last year; by default one that the youngest life cannot outlive. A year before the
            base rolls the table back to it.
        since : int, optional
            The first year, before or after the base.
        form : {"compound", "exponential"}
            ``"exponential"`` takes each rate as λ in q(t) = q(t - 1) exp(-λ).

        Examples
        --------
        >>> bg.LifeTable([0.2, 0.5, 1]).improve(0.1, base_year=2020).q.sel(age=1).values.round(6)
        array([0.5  , 0.45 , 0.405])
        """
        return table_of(
            _improvement.improve_table(self._contents, rates, base_year, since, until, form)
        )

    def cohort(
        self, born: int | None = None, *, year: int | None = None, hold: bool = False
    ) -> LifeTable:
        """Follow generations through a table over years: age x falls in the year born + x.

        Parameters
        ----------
        born : int
            One generation, as an ordinary table. A table by year of birth gives its own rows.
        year : int
            Or all of them: prices and portfolios take each life from its age in that year.
        hold : bool
            Years past the table's last keep its rates. That brings a warning, unless this is set.

        Examples
        --------
        >>> years = bg.LifeTable([0.2, 0.5, 1]).improve(0.1, base_year=2020)
        >>> years.cohort(born=2020).q.values.round(6)
        array([0.2 , 0.45, 1.  ])
        >>> years.cohort(year=2020).survival([0, 1], 1).values.round(6)
        array([0.8, 0.5])
        """
        if born is not None and year is None:
            return table_of(_over_time.follow_cohort(self._contents, born, hold))
        if born is None and year is not None:
            return table_of(_over_time.follow_generations(self._contents, year, hold))
        raise DataError(
            "give born= for one generation, or year= for everyone who is alive in that year"
        )

    def selected_at(self, age: int) -> LifeTable:
        """Return an ordinary table for a life selected at one age.

        It has that life's select rates, followed by the ultimate rates.

        Parameters
        ----------
        age : int
            The age at selection.

        Examples
        --------
        >>> table = bg.LifeTable([0.2, 0.5, 1], 60, select=pd.DataFrame({0: [0.1, 0.3]}, [60, 61]))
        >>> table.selected_at(60).q.values
        array([0.1, 0.5, 1. ])
        """
        return table_of(_changes.selected_at(self._contents, age))

    def ultimate(self) -> LifeTable:
        """Return the table without its select rates.

        Examples
        --------
        >>> table = bg.LifeTable([0.2, 0.5, 1], 60, select=pd.DataFrame({0: [0.1, 0.3]}, [60, 61]))
        >>> round(float(table.ultimate().survival(60, 1)), 6)
        0.8
        """
        self._contents.refuse_generations("no ultimate rates")
        return table_of(replace(self._contents, select=None))

    def joint_life(
        self,
        partner_age: Numbers,
        table: LifeTable | None = None,
        *,
        partner_sex: str | None = None,
    ) -> TwoLives:
        """Return a pair of independent lives, for benefits that depend on the first death.

        Parameters
        ----------
        partner_age : float, list or DataArray
            The second life's exact age.
        table : LifeTable, optional
            The second life's table; by default this one.
        partner_sex : str, optional
            On a table by sex: ``"opposite"``, ``"same"``, or one of the table's labels.

        Returns
        -------
        TwoLives
            It has this table's pricing methods, whose ``age`` is that of the first life.

        Examples
        --------
        >>> round(float(bg.LifeTable([0.2, 0.5, 1]).joint_life(1).annuity(0, interest=0)), 6)
        1.4
        """
        return TwoLives(
            self._contents, self._partner(table, partner_sex), partner_age, last_survivor=False
        )

    def last_survivor(
        self,
        partner_age: Numbers,
        table: LifeTable | None = None,
        *,
        partner_sex: str | None = None,
    ) -> TwoLives:
        """Return a pair of independent lives, for benefits that depend on the second death.

        Parameters
        ----------
        partner_age : float, list or DataArray
            The second life's exact age.
        table : LifeTable, optional
            The second life's table; by default this one.
        partner_sex : str, optional
            On a table by sex: ``"opposite"``, ``"same"``, or one of the table's labels.

        Returns
        -------
        TwoLives
            It has this table's pricing methods, whose ``age`` is that of the first life.

        Examples
        --------
        >>> round(float(bg.LifeTable([0.2, 0.5, 1]).last_survivor(1).annuity(0, interest=0)), 6)
        2.3
        """
        return TwoLives(
            self._contents, self._partner(table, partner_sex), partner_age, last_survivor=True
        )

    def _partner(self, table: LifeTable | None, sex: str | None) -> Contents:
        return partners_table(contents_of(self if table is None else table), self._contents, sex)

    def checks(
        self, data: Experience, level: float = 0.05, *, normality: bool = False
    ) -> pd.DataFrame:
        """Test how well the table fits deaths that were not used to make it.

        If the table and the data state different age bases, the table is first aligned with the
        data.

        Parameters
        ----------
        data : Experience
            The deaths and exposure of one group.
        level : float
            The significance level: a test fails if its p-value is below this.
        normality : bool
            Add the Anderson-Darling, Cramér-von Mises and Shapiro-Wilk tests of the deviations.

        Returns
        -------
        DataFrame
            A row for each test, with its ``statistic``, the value ``expected`` if the table is
            true, the ``p_value``, and a ``verdict`` in words.

        Examples
        --------
        >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i())
        >>> table.checks(bg.datasets.cnsf()).loc["actual over expected", "verdict"]
        'FAILS: fewer deaths than the table expects'
        """
        table, *others = split_tables(data, 1, takes_groups=True)
        contents = self._contents.without_added_age()
        if others or contents.q.ndim > 1 or contents.select is not None:
            raise DataError(
                "checks take one table and one group of data; choose them with sel(), and remove "
                "any draws with mean() and any select rates with ultimate()"
            )
        age, q = on_basis_of(table.facts, contents)
        if not np.isin(table.age, age).all():
            raise DataError(
                f"the data go outside the table; cut them with sel(age=slice({age[0]}, {age[-1]}))"
            )
        return table_checks(q[table.age - age[0]], table, level, normality)

    def to_frame(self, prob: float = 0.95, interest: float | None = None) -> pd.DataFrame:
        """Return all the life table columns, by age and any groups.

        With draws, each column is the posterior mean, and has a band such as ``e_lower`` to
        ``e_upper``. Ages nearest or next birthday add a column ``age_basis``, and years of birth a
        column ``year_basis``.

        Parameters
        ----------
        prob : float
            The probability that each band contains the true value.
        interest : float, optional
            A yearly rate at which to add the commutation columns.

        Examples
        --------
        >>> bg.LifeTable([0.2, 0.5, 1]).to_frame().columns.tolist()
        ['q', 'p', 'l', 'd', 'm', 'mu', 'L', 'T', 'e', 'e_curtate', 'separation']
        """
        facts = self._contents.facts
        frame = life_table_frame(self._contents, prob, interest).assign(**facts.columns())
        frame.attrs.update(facts.attrs().items())
        return frame

    def export(
        self,
        path: str | PathLike[str],
        prob: float = 0.95,
        interest: float | None = None,
        *,
        by: Across | None = None,
        last_age: int | None = None,
    ) -> None:
        """Write the table to a file that ``bg.read_table`` can read back.

        Parameters
        ----------
        path : path
            A .csv or .xlsx file gets all the life table columns. A .xml file gets q alone, in the
            SOA's XTbML format.
        prob : float
            The probability that each band contains the true value.
        interest : float, optional
            A yearly rate at which to add the commutation columns.
        by : {"sex", "year", "duration", "age"}, optional
            Write only the posterior mean of q, laid out for a valuation system: a row for each age,
            and a column for each sex, year or select duration. ``"age"`` gives a single column.
        last_age : int, optional
            End the table at this age, with q = 1.

        Examples
        --------
        >>> bg.LifeTable([0.2, 0.5, 1]).improve(0.1, 2020, 2021).export("q.csv", by="year")
        >>> Path("q.csv").read_text().splitlines()[0]
        'age,q_2020,q_2021'
        """
        contents = self._contents if by is None else _changes.average_draws(self._contents)
        if last_age is not None:
            contents = ending_at(contents, last_age)
        is_xml = Path(path).suffix.lower() == ".xml"
        if is_xml and by is not None:
            raise DataError("XTbML has its own layout; leave out by, or export to .csv or .xlsx")
        if is_xml or by is not None:
            if interest is not None:
                raise DataError("that file holds only q; leave out interest")
            if contents.ending == "open":
                warn(
                    "the file has no open age, so its last age will be read as a single year; "
                    "extend the table before exporting it"
                )
            contents = contents.without_added_age()
        if is_xml:
            write_xtbml(contents, path)
            return
        if by is None:
            frame = life_table_frame(contents, prob, interest, mark_open_age=True)
            frame = frame.assign(**contents.facts.attrs())
        else:
            frame = rate_grid(contents, by).assign(**contents.facts.columns())
        if contents.select is not None and by != "duration":
            warn(
                "the file has only the ultimate rates; to export the select rates, give "
                'by="duration" or --by duration, or choose one age at selection with '
                "selected_at(age) or --selected-at"
            )
        about = life_table_summary(contents).about()
        if "q_lower" in frame:
            about["Bands"] = f"{100 * prob:g}%, equal-tailed, around the posterior mean"
        if interest is not None:
            about["Interest"] = str(as_curve(interest))
        write_table(frame, path, about)

    def plot(self, prob: float = 0.95) -> Figure:
        """Draw q, the survivors, the deaths and the expectation of life, with any bands.

        Parameters
        ----------
        prob : float
            The probability that each band contains the true value.

        Examples
        --------
        >>> figure = bg.LifeTable(bg.datasets.cnsf_2000_i()).plot()
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._prices import draw_life_table

        return draw_life_table(self._contents, prob, pyplot.figure)

    def __repr__(self) -> str:
        return life_table_summary(self._contents).text()

    def _repr_html_(self) -> str:
        return life_table_summary(self._contents).html()


def table_of(contents: Contents) -> LifeTable:
    """Return the table that holds these contents, which are taken as checked."""
    table = object.__new__(LifeTable)
    table._contents = contents
    return table


def contents_of(table: object) -> Contents:
    """Return what a table holds, or explain that it is something else."""
    if not isinstance(table, LifeTable):
        raise DataError(
            f"table must be a LifeTable, not {type(table).__name__}; for a fit, pass its "
            "life_table()"
        )
    return table._contents

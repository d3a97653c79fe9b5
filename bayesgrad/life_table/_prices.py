"""Survival and prices, for one life or two."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, number, one_of, whole_number
from bayesgrad.actuarial.pricing import _contracts as contracts
from bayesgrad.actuarial.pricing._contracts import (
    LARGEST_AMOUNT,
    Benefit,
    Contract,
    Frequency,
    contract_end,
    years,
)
from bayesgrad.actuarial.pricing._engine import Case, checked_values, values
from bayesgrad.actuarial.pricing._flows import Basis
from bayesgrad.actuarial.pricing._fractional import ASSUMPTIONS, Assumption
from bayesgrad.actuarial.pricing._grid import Grid, Numbers
from bayesgrad.actuarial.pricing._interest import NO_INTEREST, Interest, as_curve, yearly_rate
from bayesgrad.actuarial.table._survival import RADIX

Cell = dict[str, Any]


def basis_of(interest: Interest, assumption: Assumption, moment: int = 1) -> Basis:
    """Return the checked arguments that every price shares."""
    one_of("assumption", assumption, ASSUMPTIONS)
    return Basis(as_curve(interest), assumption, whole_number("moment", moment, 1, 8))


def price_attrs(basis: Basis, closure: str) -> dict[str, str]:
    """Return the attributes that say on what basis a price was made."""
    interest = {} if basis.interest is NO_INTEREST else {"interest": str(basis.interest)}
    return interest | {"assumption": basis.assumption, "closure": closure}


def _contract(contract: object) -> Contract:
    if not isinstance(contract, Contract):
        raise DataError(
            f"contract must come from bg.contracts, as in bg.contracts.endowment(20), "
            f"not {contract!r}"
        )
    return contract


def _insured(term: float | None, contract: Contract | None) -> Contract:
    if contract is not None and term is not None:
        raise DataError(
            "term applies only to the default insurance, and a contract has its own term; leave "
            "it out"
        )
    return contracts.insurance(term) if contract is None else _contract(contract)


class Prices(ABC):
    """What can be asked of a life, or of a pair.

    Ages and times may be fractional, and may be lists or DataArrays. Each result is a DataArray
    with the table's dimensions and theirs, whose attributes name the basis.
    """

    @abstractmethod
    def _grid(self, **arguments: Any) -> Grid:
        """Return the combinations of the arguments."""

    @abstractmethod
    def _case(self, contract: Contract, cell: Cell, since: float = 0.0) -> Case:
        """Return the contract on the lives that one combination describes."""

    @property
    @abstractmethod
    def closure(self) -> str:
        """How the table ends, in words."""

    def _price(
        self, name: str, make: Callable[[Cell], Contract], basis: Basis, **arguments: Any
    ) -> xr.DataArray:
        grid = self._grid(**arguments)
        cases = [self._case(make(cell), cell) for cell in grid.cells]
        return grid.label(checked_values(cases, basis), name, price_attrs(basis, self.closure))

    def _ratio(
        self, name: str, make: Callable[[Cell], tuple[Contract, Contract]], basis: Basis, **of: Any
    ) -> xr.DataArray:
        grid = self._grid(**of)
        cases = [self._case(contract, cell) for cell in grid.cells for contract in make(cell)]
        both = checked_values(cases, basis)
        return grid.label(both[::2] / both[1::2], name, price_attrs(basis, self.closure))

    def survival(self, age: Numbers, t: Numbers, assumption: Assumption = "udd") -> xr.DataArray:
        """Return ₜpₓ, the chance of living ``t`` more years.

        Within a year of age, ``assumption`` takes l (``"udd"``), ln l (``"constant_force"``)
        or 1/l (``"balducci"``) to be linear.

        Examples
        --------
        >>> bg.LifeTable([0.2, 0.5, 1]).survival(0, [0.5, 2]).values.round(6)
        array([0.9, 0.4])
        """
        return self._price(
            "survival",
            lambda cell: contracts.pure_endowment(years("t", cell["t"])),
            basis_of(NO_INTEREST, assumption),
            age=age,
            t=t,
        )

    def expectation(
        self, age: Numbers, curtate: bool = False, *, assumption: Assumption | None = None
    ) -> xr.DataArray:
        """Return the years that remain on average, or if ``curtate`` the whole years."""
        one_of("curtate", curtate, [True, False])
        contract = contracts.annuity(due=False, frequency=1 if curtate else "continuous")
        basis = basis_of(NO_INTEREST, assumption or "udd")
        return self._price("expectation", lambda _: contract, basis, age=age)

    def value(
        self,
        contract: Contract,
        age: Numbers,
        interest: Interest,
        *,
        assumption: Assumption = "udd",
    ) -> xr.DataArray:
        """Return a contract's expected present value, which is its net single premium.

        Examples
        --------
        >>> refund = bg.contracts.cash_flows(on_survival={2: 100}, on_death={1: 10})
        >>> round(float(bg.LifeTable([0.2, 0.5, 1]).value(refund, 0, interest=0)), 6)
        42.0
        """
        basis = basis_of(interest, assumption)
        return self._price("value", lambda _: _contract(contract), basis, age=age)

    def annuity(
        self,
        age: Numbers,
        interest: Interest,
        term: Numbers | None = None,
        defer: Numbers = 0,
        due: bool = True,
        frequency: Frequency = 1,
        growth: float = 0.0,
        *,
        benefit: Benefit = "level",
        assumption: Assumption = "udd",
    ) -> xr.DataArray:
        """Return Σ v(t) ₜpₓ, the value of 1 a year. The options are ``bg.contracts.annuity``'s.

        Examples
        --------
        >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i())
        >>> round(float(table.annuity(85, interest=0.15, due=False)), 6)
        3.484941
        """
        return self._price(
            "annuity",
            lambda cell: contracts.annuity(
                cell["term"], cell["defer"], due, frequency, growth, benefit=benefit
            ),
            basis_of(interest, assumption),
            age=age,
            term=term,
            defer=defer,
        )

    def insurance(
        self,
        age: Numbers,
        interest: Interest,
        term: Numbers | None = None,
        defer: Numbers = 0,
        frequency: Frequency = 1,
        moment: int = 1,
        *,
        growth: float = 0.0,
        benefit: Benefit = "level",
        assumption: Assumption = "udd",
    ) -> xr.DataArray:
        """Return the value of 1 on death, or a higher ``moment`` of its present value.

        The other options are ``bg.contracts.insurance``'s.

        Examples
        --------
        >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i())
        >>> round(float(table.insurance(85, interest=0.2, term=10)), 6)
        0.314023
        """
        return self._price(
            "insurance",
            lambda cell: contracts.insurance(
                cell["term"], cell["defer"], frequency, growth, benefit=benefit
            ),
            basis_of(interest, assumption, moment),
            age=age,
            term=term,
            defer=defer,
        )

    def pure_endowment(
        self, age: Numbers, interest: Interest, term: Numbers, *, assumption: Assumption = "udd"
    ) -> xr.DataArray:
        """Return v(n) ₙpₓ, the value of 1 on survival to the end of the term.

        Examples
        --------
        >>> round(float(bg.LifeTable([0.2, 0.5, 1]).pure_endowment(0, 0.25, term=1)), 6)
        0.64
        """
        return self._price(
            "pure_endowment",
            lambda cell: contracts.pure_endowment(cell["term"]),
            basis_of(interest, assumption),
            age=age,
            term=term,
        )

    def endowment(
        self,
        age: Numbers,
        interest: Interest,
        term: Numbers,
        frequency: Frequency = 1,
        moment: int = 1,
        *,
        assumption: Assumption = "udd",
    ) -> xr.DataArray:
        """Return the value of 1 on death within the term or on survival to its end.

        Examples
        --------
        >>> round(float(bg.LifeTable([0.2, 0.5, 1]).endowment(0, 0.25, term=2)), 6)
        0.672
        """
        return self._price(
            "endowment",
            lambda cell: contracts.endowment(cell["term"], frequency),
            basis_of(interest, assumption, moment),
            age=age,
            term=term,
        )

    def net_premium(
        self,
        age: Numbers,
        interest: Interest,
        term: Numbers | None = None,
        paying: Numbers | None = None,
        *,
        contract: Contract | None = None,
        frequency: Frequency = 1,
        assumption: Assumption = "udd",
    ) -> xr.DataArray:
        """Return the level premium a year, paid in advance, that has the value of the benefits.

        Parameters
        ----------
        term : float, optional
            The term of an insurance of 1 at the end of the year of death. By default, for life.
        paying : float, optional
            The most years of premiums. By default they last until the contract ends, or until
            its annuity starts.
        contract : Contract, optional
            Other benefits, in place of that insurance.
        frequency : int or "continuous"
            Instalments of the premium a year.

        Examples
        --------
        >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i())
        >>> round(float(table.net_premium(85, interest=0.2, term=10, paying=3)), 6)
        0.133924
        """

        def make(cell: Cell) -> tuple[Contract, Contract]:
            benefits = _insured(cell["term"], contract)
            return benefits, contracts.premiums(benefits, cell["paying"], frequency)

        basis = basis_of(interest, assumption)
        return self._ratio("net_premium", make, basis, age=age, term=term, paying=paying)

    def reserve(
        self,
        age: Numbers,
        interest: Interest,
        term: Numbers | None = None,
        paying: Numbers | None = None,
        *,
        contract: Contract | None = None,
        duration: Numbers | None = None,
        premium: Numbers | None = None,
        frequency: Frequency = 1,
        assumption: Assumption = "udd",
    ) -> xr.DataArray:
        """Return future benefits less future premiums, for a policy issued at ``age``.

        It is taken just before a payment in advance or a maturity, and just after one in
        arrears. The arguments not listed here are ``net_premium``'s.

        Parameters
        ----------
        duration : float or list, optional
            Years since issue. By default, each whole year until the contract ends or under one
            life in 100,000 is left.
        premium : float, optional
            The premium charged a year; 0 for a contract that is paid up. By default each draw
            charges its own net premium.

        Examples
        --------
        >>> table, contract = bg.LifeTable([0.2, 0.5, 1]), bg.contracts.endowment(2)
        >>> table.reserve(0, interest=0, contract=contract).values.round(4)
        array([0.    , 0.4444, 1.    ])
        """
        basis = basis_of(interest, assumption)
        if duration is None:
            duration = self._durations(self._grid(age=age, term=term).cells, contract)
        grid = self._grid(age=age, term=term, paying=paying, premium=premium, duration=duration)
        cases = []
        for cell in grid.cells:
            benefits = _insured(cell["term"], contract)
            since = years("duration", cell["duration"])
            if since > (end := contract_end(benefits)):
                raise DataError(
                    f"duration {since:g} is past the contract's end at {end:g}; lower it"
                )
            paid_up = cell["premium"] == 0 and paying is None
            income = (
                benefits if paid_up else contracts.premiums(benefits, cell["paying"], frequency)
            )
            dates = [since, 0.0] if premium is None else [since]
            cases += [self._case(part, cell, at) for at in dates for part in (benefits, income)]
        by_case = checked_values(cases, basis)
        by_part = by_case.reshape(len(grid.cells), -1, by_case.shape[1]).swapaxes(0, 1)
        outgo, premiums, *at_issue = by_part
        if at_issue:
            charged = at_issue[0] / at_issue[1]
        else:
            charged = np.array(
                [[number("premium", cell["premium"], 0, LARGEST_AMOUNT)] for cell in grid.cells]
            )
        return grid.label(outgo - charged * premiums, "reserve", price_attrs(basis, self.closure))

    def _durations(self, cells: list[Cell], contract: Contract | None) -> range:
        """Return the whole years at which every one of the policies may still be in force."""
        counts = []
        for cell in cells:
            case = self._case(_insured(cell["term"], contract), cell)
            room = min(life.mortality.last - math.floor(life.age) for life in case.lives)
            ends = range(1, int(min(room, contract_end(case.contract))) + 1)
            lasting = [Case(contracts.pure_endowment(t), case.lives) for t in (0, *ends)]
            counts.append((values(lasting, Basis(NO_INTEREST)).mean(axis=1) >= 1 / RADIX).sum())
        return range(min(counts))

    def pension_contribution(
        self,
        age: Numbers,
        interest: Interest,
        retirement: Numbers = 65,
        salary_growth: float = 0.0,
        *,
        replacement: float = 1.0,
        growth: float = 0.0,
        frequency: Frequency = 1,
        assumption: Assumption = "udd",
    ) -> xr.DataArray:
        """Return the share of a growing salary that buys a pension for life from ``retirement``.

        The pension starts at ``replacement`` times the last year's salary, and rises by
        ``growth`` a year. Both are paid in advance, and nothing is paid on death.

        Examples
        --------
        >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i())
        >>> share = table.pension_contribution(30, 0.05, 65, salary_growth=0.02, replacement=0.6)
        >>> round(float(share), 3)
        0.09
        """
        salary_rise = yearly_rate("salary_growth", salary_growth)
        share = number("replacement", replacement, 0, 10)

        def make(cell: Cell) -> tuple[Contract, Contract]:
            working = round(years("retirement", cell["retirement"]) - years("age", cell["age"]), 9)
            if working <= 0:
                raise DataError(
                    f"retirement at {cell['retirement']:g} is not after age {cell['age']:g}; "
                    "value a pension in payment with annuity"
                )
            pension = contracts.annuity(defer=working, frequency=frequency, growth=growth)
            salary = contracts.premiums(pension, None, frequency, salary_rise)
            return share * (1 + salary_rise) ** (math.ceil(working) - 1) * pension, salary

        basis = basis_of(interest, assumption)
        return self._ratio("pension_contribution", make, basis, age=age, retirement=retirement)

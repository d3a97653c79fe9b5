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
    """Survival probabilities and expected present values, for one life or a pair.

    Ages and times may be fractional, and may be lists or DataArrays. Each result is a DataArray
    with the dimensions of the table and of those arguments. Its attributes record the basis.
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
        """Return ₜpₓ, the probability of surviving ``t`` more years.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        t : float, list or DataArray
            The number of years, which may be fractional.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age: l, ln l or 1/l respectively is linear.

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
        """Return the expectation of life; for a pair, the mean time until their status fails.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        curtate : bool
            Count only the whole years lived.
        assumption : {"udd", "constant_force", "balducci"}, optional
            How deaths fall within each year of age; by default, uniformly.

        Examples
        --------
        >>> round(float(bg.LifeTable([0.2, 0.5, 1]).joint_life(1).expectation(0, curtate=True)), 6)
        0.4
        """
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

        Parameters
        ----------
        contract : Contract
            The benefits, from ``bg.contracts``.
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.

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
        """Return the expected present value of a life annuity of 1 a year.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        term : float, list or DataArray, optional
            The maximum years of payments, counted from the end of any deferment. By default, for
            life.
        defer : float, list or DataArray
            The deferred period in years.
        due : bool
            True pays in advance (an annuity-due), and False in arrears.
        frequency : int or "continuous"
            The number of payments a year, each of 1 / frequency.
        growth : float
            The yearly rate at which payments escalate, after the first year of payment.
        benefit : {"level", "increasing", "decreasing"}
            Successive years pay 1, 1, 1...; or 1, 2, 3...; or term, term - 1, ... 1.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.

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
        """Return the expected present value of an insurance of 1, paid on death.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        term : float, list or DataArray, optional
            The years of cover, counted from the end of any deferment. By default, whole life.
        defer : float, list or DataArray
            The deferred period in years.
        frequency : int or "continuous"
            When the benefit is paid: 1 for the end of the year of death, 12 for the end of the
            month, and ``"continuous"`` for the moment of death.
        moment : int
            The moment of the present value: 1 for its mean, and 2 for the mean of its square.
        growth : float
            The yearly rate at which the sum assured grows, after the first year of cover.
        benefit : {"level", "increasing", "decreasing"}
            Successive years are covered for 1, 1, 1...; or 1, 2, 3...; or term, term - 1, ... 1.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.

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
        """Return the expected present value of 1, paid on survival to the end of the term.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        term : float, list or DataArray
            The term in years.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.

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
        """Return the expected present value of an endowment insurance of 1.

        It pays on death within the term, or on survival to the end of it.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        term : float, list or DataArray
            The term in years.
        frequency : int or "continuous"
            When the death benefit is paid: 1 for the end of the year of death, 12 for the end of
            the month, and ``"continuous"`` for the moment of death.
        moment : int
            The moment of the present value: 1 for its mean, and 2 for the mean of its square.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.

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
        """Return the level net premium a year, paid in advance, by the equivalence principle.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        term : float, list or DataArray, optional
            The term of the default benefit, which is an insurance of 1 at the end of the year of
            death. By default, whole life.
        paying : float, list or DataArray, optional
            The premium term in years. By default premiums are paid until the contract ends, or
            until its annuity starts.
        contract : Contract, optional
            Benefits from ``bg.contracts``, in place of the default insurance.
        frequency : int or "continuous"
            The number of instalments in which each year's premium is paid.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.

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
        """Return the prospective reserve: the value of future benefits less future premiums.

        It is calculated just before any payment in advance or maturity that is due at that
        duration, and just after any payment in arrears.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age at issue.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        term : float, list or DataArray, optional
            The term of the default benefit, which is an insurance of 1 at the end of the year of
            death. By default, whole life.
        paying : float, list or DataArray, optional
            The premium term in years. By default premiums are paid until the contract ends, or
            until its annuity starts.
        contract : Contract, optional
            Benefits from ``bg.contracts``, in place of the default insurance.
        duration : float or list, optional
            The years since issue. By default, each whole year until the contract ends or fewer than
            one life in 100,000 survives.
        premium : float, optional
            The yearly premium that is charged; 0 for a paid-up contract. By default each draw of
            the table charges its own net premium.
        frequency : int or "continuous"
            The number of instalments in which each year's premium is paid.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.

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
        """Return the level share of salary that funds a pension for life.

        Contributions and pension are both paid in advance, and nothing is paid on death.

        Parameters
        ----------
        age : float, list or DataArray
            The life's exact age, which may be fractional.
        interest : float or YieldCurve
            The yearly effective rate of interest, such as 0.04.
        retirement : float, list or DataArray
            The age at which contributions stop and the pension starts.
        salary_growth : float
            The yearly rate at which the salary grows.
        replacement : float
            The first year's pension, as a multiple of the final year's salary.
        growth : float
            The yearly rate at which the pension increases in payment.
        frequency : int or "continuous"
            The number of payments a year, of both contributions and pension.
        assumption : {"udd", "constant_force", "balducci"}
            How deaths fall within each year of age; by default, uniformly.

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

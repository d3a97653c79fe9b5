"""Contracts: cash flows that depend on a life, apart from any table, age or interest."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

from bayesgrad._errors import DataError, number, one_of, whole_number
from bayesgrad.actuarial.pricing._flows import Leg, Timing
from bayesgrad.actuarial.pricing._interest import LONGEST_TERM, warn_if_percent, yearly_rate

Frequency = int | Literal["continuous"]
Benefit = Literal["level", "increasing", "decreasing"]
LARGEST_AMOUNT = 1e18


@dataclass(frozen=True, repr=False)
class Contract:
    """Payments that depend on the survival or death of a life.

    The functions of ``bg.contracts`` return contracts. They can be added, subtracted, and
    multiplied by a sum of money. ``LifeTable.value`` gives their expected present value.

    Examples
    --------
    >>> 1000 * bg.contracts.insurance(term=20) + 500 * bg.contracts.pure_endowment(20)
    1,000 at the end of the year of death, from year 0 to 20
    500 on survival to year 20
    """

    _legs: tuple[Leg, ...]

    def __add__(self, other: Contract | Literal[0]) -> Contract:
        if isinstance(other, Contract):
            return Contract(self._legs + other._legs)
        # sum() starts from 0.
        return self if other == 0 else NotImplemented

    __radd__ = __add__

    def __mul__(self, amount: float) -> Contract:
        if not isinstance(amount, Real):
            return NotImplemented
        factor = number("an amount", amount, -LARGEST_AMOUNT, LARGEST_AMOUNT)
        legs = (replace(x, amount=factor * x.amount, step=factor * x.step) for x in self._legs)
        return Contract(tuple(legs))

    __rmul__ = __mul__

    def __sub__(self, other: Contract) -> Contract:
        return self + -1 * other

    def __repr__(self) -> str:
        return "\n".join(map(_describe, self._legs))


def contract_end(contract: Contract) -> float:
    """Return the years until the last payment or the end of cover; infinite if for life."""
    return max(leg.end for leg in contract._legs)


def _describe(leg: Leg) -> str:
    if leg.timing == "maturity":
        return f"{leg.amount:,.10g} on survival to year {leg.start:g}"
    period = {1: "year", 2: "half-year", 4: "quarter", 12: "month"}.get(
        leg.frequency, f"1/{leg.frequency} of a year"
    )
    when = {
        "advance": f"a year, paid at the start of each {period}",
        "arrears": f"a year, paid at the end of each {period}",
        "continuous": "a year, paid continuously",
        "after_death": f"at the end of the {period} of death",
        "at_death": "at the moment of death",
    }[leg.timing]
    span = f"from year {leg.start:g} " + (f"to {leg.end:g}" if leg.end < math.inf else "for life")
    text = f"{leg.amount:,.10g} {when}, {span}"
    if leg.step:
        text += f", changing by {leg.step:+,.10g} a year"
    if leg.growth:
        text += f", growing by {100 * leg.growth:g}% a year"
    return text


def years(name: str, value: object) -> float:
    """Return a length of time as a float, or refuse it."""
    return number(name, value, 0, LONGEST_TERM)


def _length(term: float | None, name: str = "term") -> float:
    return math.inf if term is None or term == math.inf else years(name, term)


def _per_year(frequency: Frequency) -> int | None:
    """Return the number of periods a year, or None if payment is continuous."""
    if frequency in ("continuous", math.inf):
        return None
    whole = int(frequency) if isinstance(frequency, float) and frequency % 1 == 0 else frequency
    try:
        return whole_number("frequency", whole, 1, 366)
    except DataError:
        raise DataError(
            f'frequency must be payments a year, from 1 to 366, or "continuous", not {frequency!r}'
        ) from None


def _whole_periods(name: str, length: float, per_year: int | None) -> float:
    if per_year is None or length == math.inf:
        return length
    # A month may well be written 0.083.
    if abs(length - (periods := round(length * per_year)) / per_year) > 1e-3:
        raise DataError(
            f"{name} is {length:g} years, which is not a whole number of payments at {per_year} "
            "a year; round it, or change the frequency"
        )
    return periods / per_year


def _regular_payments(
    timing: Timing, length: float, defer: float, per_year: int, growth: float, benefit: Benefit
) -> Contract:
    one_of("benefit", benefit, ["level", "increasing", "decreasing"])
    start = years("defer", defer)
    growth = yearly_rate("growth", growth)
    warn_if_percent("growth", growth)
    if growth and benefit != "level":
        raise DataError(f"benefit={benefit!r} cannot have growth too; give one of them")
    if benefit == "decreasing" and length == math.inf:
        raise DataError(
            "a decreasing benefit needs a term, because it starts at that amount and falls by 1 a "
            "year; give a term"
        )
    amount = math.ceil(length) if benefit == "decreasing" else 1
    step = {"level": 0.0, "increasing": 1.0, "decreasing": -1.0}[benefit]
    return Contract((Leg(timing, start, start + length, per_year, amount, growth, step),))


def annuity(
    term: float | None = None,
    defer: float = 0,
    due: bool = True,
    frequency: Frequency = 1,
    growth: float = 0.0,
    *,
    benefit: Benefit = "level",
) -> Contract:
    """Return a life annuity of 1 a year.

    Parameters
    ----------
    term : float, optional
        The maximum years of payments, counted from the end of any deferment. By default, for life.
    defer : float
        The deferred period in years.
    due : bool
        True pays in advance (an annuity-due), and False in arrears.
    frequency : int or "continuous"
        The number of payments a year, each of 1 / frequency.
    growth : float
        The yearly rate at which payments escalate, after the first year of payment.
    benefit : {"level", "increasing", "decreasing"}
        Successive years pay 1, 1, 1...; or 1, 2, 3...; or term, term - 1, ... 1.

    Examples
    --------
    >>> bg.contracts.annuity(defer=25, frequency=12, growth=0.02)
    1 a year, paid at the start of each month, from year 25 for life, growing by 2% a year
    """
    one_of("due", due, [True, False])
    per_year = _per_year(frequency)
    timing: Timing = "continuous" if per_year is None else "advance" if due else "arrears"
    length = _whole_periods("term", _length(term), per_year)
    return _regular_payments(timing, length, defer, per_year or 1, growth, benefit)


def insurance(
    term: float | None = None,
    defer: float = 0,
    frequency: Frequency = 1,
    growth: float = 0.0,
    *,
    benefit: Benefit = "level",
) -> Contract:
    """Return an insurance of 1, paid on death.

    Parameters
    ----------
    term : float, optional
        The years of cover, counted from the end of any deferment. By default, whole life.
    defer : float
        The years before cover begins.
    frequency : int or "continuous"
        When the death benefit is paid: 1 for the end of the year of death, 12 for the end of the
        month, and ``"continuous"`` for the moment of death. It is never paid after the end of the
        term.
    growth : float
        The yearly rate at which the sum assured grows, after the first year of cover.
    benefit : {"level", "increasing", "decreasing"}
        Successive years are covered for 1, 1, 1...; or 1, 2, 3...; or term, term - 1, ... 1.

    Examples
    --------
    >>> bg.contracts.insurance(term=10, benefit="decreasing")
    10 at the end of the year of death, from year 0 to 10, changing by -1 a year
    """
    per_year = _per_year(frequency)
    timing: Timing = "at_death" if per_year is None else "after_death"
    return _regular_payments(timing, _length(term), defer, per_year or 1, growth, benefit)


def pure_endowment(term: float) -> Contract:
    """Return a pure endowment of 1, paid on survival to the end of the term.

    Parameters
    ----------
    term : float
        The term in years.

    Examples
    --------
    >>> bg.contracts.pure_endowment(20)
    1 on survival to year 20
    """
    end = years("term", term)
    return Contract((Leg("maturity", end, end),))


def endowment(term: float, frequency: Frequency = 1) -> Contract:
    """Return an endowment insurance of 1, paid on death within the term or at maturity.

    Parameters
    ----------
    term : float
        The term in years.
    frequency : int or "continuous"
        When the death benefit is paid: 1 for the end of the year of death, 12 for the end of the
        month, and ``"continuous"`` for the moment of death. It is never paid after the end of the
        term.

    Examples
    --------
    >>> bg.contracts.endowment(20, frequency="continuous")
    1 at the moment of death, from year 0 to 20
    1 on survival to year 20
    """
    return insurance(years("term", term), frequency=frequency) + pure_endowment(term)


def cash_flows(
    on_survival: Mapping[float, float] | None = None, on_death: Mapping[float, float] | None = None
) -> Contract:
    """Return a contract with any amounts that you choose, on survival or on death.

    Parameters
    ----------
    on_survival : mapping, optional
        For each time in years, the amount paid then if the life is alive.
    on_death : mapping, optional
        For each time in years, the amount paid then if the life died in the year before.

    Examples
    --------
    >>> bg.contracts.cash_flows(on_survival={2.5: 100}, on_death={1: 40})
    100 on survival to year 2.5
    40 at the end of the year of death, from year 0 to 1
    """
    parts = [pure_endowment(t) * amount for t, amount in dict(on_survival or {}).items()]
    for t, amount in dict(on_death or {}).items():
        parts.append(insurance(1, number("a time in on_death", t, 1, LONGEST_TERM) - 1) * amount)
    if not parts:
        raise DataError("there are no cash flows; give on_survival or on_death, by time in years")
    return sum(parts[1:], parts[0])


def premiums(
    contract: Contract, paying: float | None, frequency: Frequency, growth: float = 0.0
) -> Contract:
    """Return 1 a year in advance: by default until an annuity starts, or the contract ends."""
    if paying is None:
        starts = [leg.start for leg in contract._legs if leg.is_annuity]
        paying = min(starts, default=contract_end(contract))
        if not paying:
            raise DataError(
                "the contract leaves no time for premiums; give the premium term with paying=, or "
                "value it for a single premium"
            )
    length = _whole_periods("the time of paying", _length(paying, "paying"), _per_year(frequency))
    if not 0 < length <= contract_end(contract) + 1e-3:
        raise DataError(
            "paying must be a premium term above 0, and no longer than the contract, not "
            f"{paying!r}"
        )
    return annuity(length, frequency=frequency, growth=growth)

"""Random lifetimes under each draw of the table, and the payments that they bring.

Lives are simulated in small pieces, and only totals are kept. So memory does not grow with
policies times simulations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.actuarial.portfolio._book import Book, PolicyClass
from bayesgrad.actuarial.pricing._contracts import contract_end
from bayesgrad.actuarial.pricing._flows import Basis, Leg
from bayesgrad.actuarial.pricing._fractional import Assumption, surviving, time_of_death
from bayesgrad.actuarial.pricing._interest import NO_INTEREST, YieldCurve
from bayesgrad.actuarial.pricing._lives import Rates

_PIECE = 2**15
_CERTAIN_DEATH = 1e5
"""Stands for the infinite hazard of a year whose q is 1."""


class _Lifetimes:
    """Inverts the cumulative hazard: a life dies when it has built up an exponential amount."""

    def __init__(self, rates: Rates, assumption: Assumption) -> None:
        self._rates, self._assumption = rates, assumption
        ages, rows = rates.q.shape
        # Each row is padded to twice its length, so that a search cannot leave it.
        self._stride = 2 * ages + 1
        q, hazard, cumulative = (np.full((rows, self._stride), np.inf) for _ in range(3))
        q[:, :ages] = rates.q.T
        with np.errstate(divide="ignore"):
            hazard[:, :ages] = np.minimum(-np.log1p(-rates.q.T), _CERTAIN_DEATH)
        cumulative[:, 0] = 0.0
        cumulative[:, 1:ages] = hazard[:, : ages - 1].cumsum(axis=1)
        self._q, self._hazard, self._cumulative = q.ravel(), hazard.ravel(), cumulative.ravel()

    def draw(self, rows: Ints, ages: Floats, rng: np.random.Generator) -> Floats:
        """Return the years that each life has left, shaped (row, life)."""
        year, part = self._rates.locate(ages)
        origin = (rows * self._stride)[:, None]
        at = origin + year
        target = self._cumulative.take(at) + rng.standard_exponential(at.shape)
        if part.any():
            target -= np.log(surviving(self._q.take(at), part, self._assumption))
        for power in reversed(range(int(len(self._rates.q) - 1 - year.min()).bit_length())):
            at += (self._cumulative[2**power :].take(at) <= target) * 2**power
        target -= self._cumulative.take(at)
        into = time_of_death(target, self._hazard.take(at), self._q.take(at), self._assumption)
        # Whoever is alive at an instant gets a payment due then, and dies after it.
        return (at - origin - year) + (np.maximum(into, part * (at == origin + year) + 1e-9) - part)


class _Payments:
    """What one leg pays, as a function of the lifetime."""

    def __init__(self, leg: Leg, horizon: int) -> None:
        self._leg = leg
        self._years = horizon + 1
        start, end, self._paid = leg.periods(horizon)
        self._start, self._end = start, end
        self.on_death = leg.timing in ("after_death", "at_death")
        self._time = start if leg.timing in ("advance", "maturity") else end
        # A payment at the turn of a year counts in the year that it pays for.
        year = np.floor(start + 1e-9) if leg.timing == "advance" else np.ceil(end - 1e-9) - 1
        self._year = year.clip(0).astype(np.intp)
        self._tables: dict[YieldCurve, Floats] = {}
        if leg.timing == "continuous":
            self.before = self.value(np.arange(self._years + 1.0), NO_INTEREST)
        else:
            self.before = np.append(0, np.bincount(self._year, self._paid, self._years).cumsum())

    def _begun(self, lifetime: Floats) -> Ints:
        """Return the number of periods begun alive, and one more for a life that ends them all."""
        leg, periods = self._leg, self._paid.size
        begun = np.ceil((lifetime - leg.start) * leg.frequency).clip(0, periods + 1).astype(np.intp)
        if periods and (leg.end - leg.start) * leg.frequency % 1:
            begun[lifetime > leg.end] = periods + 1
        return begun

    def _table(self, interest: YieldCurve) -> Floats:
        """Return the part of the value that depends only on the number of periods begun."""
        if interest not in self._tables:
            timing, paid = self._leg.timing, self._paid
            present = paid * interest.discount(self._time)
            if timing == "continuous":
                present = paid * (
                    interest._annuity_certain(self._end) - interest._annuity_certain(self._start)
                )
            if self.on_death:
                table = np.pad(paid if timing == "at_death" else present, 1)
            elif timing in ("advance", "maturity"):
                table = np.pad(present, 1).cumsum()
            else:
                table = np.pad(present, (2, 0)).cumsum()
            self._tables[interest] = table
        return self._tables[interest]

    def value(self, lifetime: Floats, interest: YieldCurve, begun: Ints | None = None) -> Floats:
        """Return the present value of all that is paid."""
        begun = self._begun(lifetime) if begun is None else begun
        value = self._table(interest).take(begun)
        if self._leg.timing == "at_death":
            value *= interest.discount(lifetime)
        elif self._leg.timing == "continuous":
            since = np.pad(interest._annuity_certain(self._start), 1).take(begun)
            value += np.pad(self._paid, 1).take(begun) * (
                interest._annuity_certain(lifetime) - since
            )
        return value

    def add(self, lifetime: Floats, money: Floats, interest: YieldCurve, flows: Floats) -> Floats:
        """Add the payments to ``flows`` (row, year), and return their present value in each row."""
        years = self._years
        begun = self._begun(lifetime)
        cash = self.value(lifetime, NO_INTEREST, begun)
        year = lifetime.astype(np.intp)
        if self._leg.timing == "after_death":
            year = np.pad(self._year, 1).take(begun)
        elif not self.on_death:
            # Years lived in full pay their whole amount, and the year of death pays the rest.
            cash -= self.before.take(year)
            dying = _by_year(year, np.broadcast_to(money, year.shape), years)
            lasting = dying[:, :0:-1].cumsum(axis=1)[:, ::-1]
            flows[:, : years - 1] += lasting * np.diff(self.before[:years])
        flows[:, :years] += _by_year(year, cash * money, years)
        return self.value(lifetime, interest, begun) @ money


def _by_year(year: Ints, weights: Floats, years: int) -> Floats:
    """Return the sums of weights, shaped (row, life), as (row, year)."""
    place = (year + years * np.arange(len(year))[:, None]).ravel()
    sums: Any = np.bincount(place, weights.ravel(), len(year) * years)
    return sums.reshape(-1, years)


@dataclass(frozen=True)
class Totals:
    """Present values (2, simulation) and flows (2, simulation, year) of benefits and premiums."""

    value: Floats
    flows: Floats
    deaths: Floats


def _horizon(members: PolicyClass) -> int:
    """Return a whole number of years that no life of the class outlasts, nor any guarantee."""
    longest = max(life.rates().end - life.age for life in members.lives)
    return math.ceil(longest) + math.ceil(members.guarantee.max())


def _with_guarantee(lifetime: Floats, leg: Leg, years: Floats) -> Floats:
    """Return the lifetimes as they count: one that sees the annuity start lasts its guarantee."""
    if not years.any():
        return lifetime
    return np.maximum(lifetime, leg.guaranteed_until(years) * (lifetime > leg.start))


def _outcome(
    members: PolicyClass, piece: Ints, by_life: list[Floats], rng: np.random.Generator
) -> tuple[list[list[tuple[Floats, Floats]]], list[Bools]]:
    """Return what some policies come to, given the lifetimes of each life, shaped (row, policy).

    First, for the benefits and the premiums: the lifetimes for which they are paid, each with the
    money on it. Then for each life, whether it dies while the policy is in force.
    """
    plan, amount = members.plan, members.amount[piece]
    leg, cover = plan.benefits._legs[0], contract_end(plan.benefits)
    lifetime = by_life[0]
    if plan.status in ("joint_life", "last_survivor"):
        lifetime = np.maximum(*by_life) if plan.status == "last_survivor" else np.minimum(*by_life)
    benefits = [(_with_guarantee(lifetime, leg, members.guarantee[piece]), amount)]
    dies = [own <= np.minimum(lifetime, cover) for own in by_life]
    if plan.status == "reversion":
        is_married = rng.random(lifetime.shape) < members.married[piece]
        dies[1] = is_married & (by_life[1] <= cover)
        # The spouse gets what would be paid until the second death, less that until the member's.
        begins = _with_guarantee(lifetime, leg, members.bars_spouse[piece])
        to_spouse = amount * members.reversion[piece]
        if (members.bars_spouse[piece] == members.guarantee[piece]).all():
            benefits = [(begins, amount - to_spouse)]
        else:
            benefits.append((begins, -to_spouse))
        benefits.append((np.maximum(begins, by_life[1] * is_married), to_spouse))
    return [benefits, [(lifetime, members.premium[piece])]], dies


def simulate(book: Book, basis: Basis, rows: Ints, rng: np.random.Generator) -> Totals:
    """Return the totals of one simulation under each of the given rows of the table."""
    shape = (rows.size, max(map(_horizon, book.classes)) + 2)
    totals = Totals(np.zeros((2, rows.size)), np.zeros((2, *shape)), np.zeros(shape))
    lifetimes = lru_cache(4)(lambda rates: _Lifetimes(rates, basis.assumption))
    for members in book.classes:
        plan = members.plan
        horizon = _horizon(members)
        sides = (plan.benefits._legs, plan.premiums._legs if plan.premiums else ())
        legs = [(side, _Payments(leg, horizon)) for side in (0, 1) for leg in sides[side]]
        laws = [lifetimes(life.rates()) for life in members.lives]
        everyone = np.repeat(np.arange(members.count.size), members.count.astype(np.intp))
        for piece in np.split(everyone, range(_PIECE // 16, everyone.size, _PIECE // 16)):
            if not piece.size:
                continue
            ages = members.ages[:, piece]
            step = _PIECE // max(piece.size, 16)
            for at in (slice(start, start + step) for start in range(0, rows.size, step)):
                by_life = [
                    law.draw(rows[at], age, rng) for law, age in zip(laws, ages, strict=True)
                ]
                paid, dies = _outcome(members, piece, by_life, rng)
                for side, leg in legs:
                    flows = totals.flows[side, at]
                    for lifetime, money in paid[side]:
                        totals.value[side, at] += leg.add(lifetime, money, basis.interest, flows)
                for own, covered in zip(by_life, dies, strict=True):
                    deaths = _by_year(own.astype(np.intp), covered.astype(float), horizon + 1)
                    totals.deaths[at, : horizon + 1] += deaths
    return totals

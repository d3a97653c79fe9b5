"""The posterior-predictive distribution of a portfolio."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, warn
from bayesgrad._typing import Floats
from bayesgrad.actuarial.portfolio._book import Book
from bayesgrad.actuarial.portfolio._loading import loading
from bayesgrad.actuarial.portfolio._risk import (
    simulations_needed,
    tail_mean,
    upper_quantile,
    variance_split,
)
from bayesgrad.actuarial.portfolio._simulation import Totals
from bayesgrad.actuarial.pricing._flows import Basis
from bayesgrad.actuarial.table._changes import average_draws, scale_table
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.life_table._table import LifeTable, table_of
from bayesgrad.report.text._bands import with_bands
from bayesgrad.report.text._summary import Summary
from bayesgrad.report.text._valuations import valuation_summary
from bayesgrad.results._frames import tail_probabilities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _dataset(totals: Totals, expected: Floats, attrs: dict[str, Any]) -> xr.Dataset:
    # Flows are sums and differences of large amounts, so a year of nothing may hold a speck.
    flows = np.where(totals.flows > 1e-12 * totals.flows.max(), totals.flows, 0.0)
    active = flows.any(axis=(0, 1)) | totals.deaths.any(axis=0)
    years = int(np.flatnonzero(active).max(initial=0)) + 1
    benefits, premiums = totals.value
    each, yearly = "simulation", ("simulation", "year")
    variables = {
        "present_value": (each, benefits - premiums),
        "benefits_value": (each, benefits),
        "premiums_value": (each, premiums),
        "expected_value": (each, expected),
        "benefits": (yearly, flows[0, :, :years]),
        "premiums": (yearly, flows[1, :, :years]),
        "deaths": (yearly, totals.deaths[:, :years].astype(np.int64)),
    }
    return xr.Dataset(
        variables, {each: np.arange(expected.size), "year": 1 + np.arange(years)}, attrs
    )


class Valuation:
    """The simulated distribution of what a portfolio will cost.

    ``Portfolio.simulate`` returns one. It allows both for uncertainty in the table and for chance
    in the lifetimes. Values are benefits less premiums, so a positive value is a liability.

    Examples
    --------
    >>> policies = pd.DataFrame({"product": ["annuity"], "age": 65, "amount": 1, "count": 200})
    >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i())
    >>> valuation = bg.Portfolio(policies).simulate(table, interest=0.04, seed=1)
    >>> bool(valuation.loaded_table(0.95).q.sel(age=70) < table.q.sel(age=70))
    True
    """

    def __init__(
        self,
        book: Book,
        contents: Contents,
        basis: Basis,
        totals: Totals,
        expected: Floats,
        facts: dict[str, str],
        attrs: dict[str, Any],
    ) -> None:
        self._book, self._contents, self._basis, self._facts = book, contents, basis, facts
        self._data = _dataset(totals, expected, attrs)

    @property
    def simulations(self) -> xr.Dataset:
        """A copy of every simulation.

        ``present_value`` is ``benefits_value`` less ``premiums_value``, and ``expected_value`` is
        its mean under that simulation's table. By ``year``, from 1, there are the undiscounted
        ``benefits`` and ``premiums``, and the ``deaths`` while policies are in force.
        """
        return self._data.copy(deep=True)

    @property
    def present_value(self) -> xr.DataArray:
        """The present value of benefits less premiums, in each simulation."""
        return self._data["present_value"].copy().assign_attrs(self._data.attrs)

    def _sample(self, name: str, prob: float) -> Floats:
        tail_probabilities(prob)
        values = self._data[name].values
        if values.size < (needed := simulations_needed(prob)):
            warn(
                f"{values.size:,} simulations are too few to estimate the {100 * prob:g}% point; "
                f"ask for {needed:,} or more"
            )
        return values

    def value_at_risk(self, prob: float = 0.995) -> float:
        """Return the smallest amount that covers the present value with a given probability.

        Parameters
        ----------
        prob : float
            The probability that the amount is sufficient.

        Examples
        --------
        >>> book = bg.Portfolio(pd.DataFrame({"product": ["annuity"], "age": 0, "amount": 10}))
        >>> round(book.simulate(bg.LifeTable([0.2, 0.5, 1]), 0, seed=1).value_at_risk(0.5), 6)
        20.0
        """
        return upper_quantile(self._sample("present_value", prob), prob)

    def tail_value_at_risk(self, prob: float = 0.995) -> float:
        """Return the mean present value over the worst simulations.

        Parameters
        ----------
        prob : float
            The level: at 0.995, the mean is over the worst 0.5%.

        Examples
        --------
        >>> book = bg.Portfolio(pd.DataFrame({"product": ["annuity"], "age": 0, "amount": 10}))
        >>> round(book.simulate(bg.LifeTable([0.2, 0.5, 1]), 0, seed=1).tail_value_at_risk(0.9), 6)
        30.0
        """
        return tail_mean(self._sample("present_value", prob), prob)

    def premium(self, prob: float = 0.95) -> float:
        """Return the total single premium that covers the benefits with a given probability.

        Parameters
        ----------
        prob : float
            The probability that the amount is sufficient.

        Examples
        --------
        >>> book = bg.Portfolio(pd.DataFrame({"product": ["annuity"], "age": 0, "amount": 10}))
        >>> round(book.simulate(bg.LifeTable([0.2, 0.5, 1]), 0, seed=1).premium(0.95), 6)
        30.0
        """
        return upper_quantile(self._sample("benefits_value", prob), prob)

    def premium_factor(self, prob: float = 0.95) -> float:
        """Return the factor by which the policies' premiums must be multiplied to be sufficient.

        Parameters
        ----------
        prob : float
            The probability that the scaled premiums cover the benefits.

        Examples
        --------
        >>> policy = pd.DataFrame({"product": ["whole_life"], "age": 0, "amount": 10, "premium": 4})
        >>> valuation = bg.Portfolio(policy).simulate(bg.LifeTable([0.2, 0.5, 1]), 0, seed=1)
        >>> round(valuation.premium_factor(0.95), 6)
        2.5
        """
        income = self._data["premiums_value"].values
        if not income.all():
            raise DataError(
                "the policies have no premium; add that column, or call premium() for a single "
                "premium"
            )
        return upper_quantile(self._sample("benefits_value", prob) / income, prob)

    def variance(self) -> pd.Series:
        """Return the variance of the present value, split by its source.

        Relative to the mean, the part due to chance shrinks as the portfolio grows. The part due to
        the table does not.

        Returns
        -------
        Series
            The variance due to uncertainty in the ``table``, that due to ``chance`` in the
            lifetimes, their ``total``, and the ``table_share`` of it.

        Examples
        --------
        >>> book = bg.Portfolio(pd.DataFrame({"product": ["annuity"], "age": 0, "amount": 10}))
        >>> float(book.simulate(bg.LifeTable([0.2, 0.5, 1]), 0, seed=1).variance()["table_share"])
        0.0
        """
        return pd.Series(variance_split(self._data), name="variance")

    def cash_flows(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the mean benefits, premiums, net outgo and deaths in each future year.

        The amounts are not discounted. Each has a band, such as ``net_lower`` to ``net_upper``.

        Parameters
        ----------
        prob : float
            The probability that each band contains that year's outcome.

        Examples
        --------
        >>> book = bg.Portfolio(pd.DataFrame({"product": ["annuity"], "age": 0, "amount": 10}))
        >>> flows = book.simulate(bg.LifeTable([0.2, 0.5, 1]), 0, seed=1).cash_flows()
        >>> flows["benefits"].round().tolist()
        [10.0, 8.0, 4.0]
        """
        data = self._data.assign(net=self._data["benefits"] - self._data["premiums"])
        return with_bands(data[["benefits", "premiums", "net", "deaths"]].items(), prob)

    def loaded_table(self, prob: float = 0.95) -> LifeTable:
        """Return a prudent fixed table, on which the expected value equals the value at risk.

        It is the posterior mean table with its force of mortality multiplied by one factor: above 1
        for insurances, and below 1 for annuities. Its ``notes`` give the factor.

        Parameters
        ----------
        prob : float
            The probability that a price or reserve on the loaded table is sufficient for this
            portfolio.

        Examples
        --------
        >>> policies = pd.DataFrame({"product": ["annuity"], "age": 0, "amount": 1, "count": 100})
        >>> valuation = bg.Portfolio(policies).simulate(bg.LifeTable([0.2, 0.5, 1]), 0, seed=1)
        >>> bool(valuation.loaded_table(0.95).q[0] < 0.2)
        True
        """
        if self._book.has_partner_table:
            raise DataError(
                "only one table is loaded, and the partners have another; value the portfolio "
                "without partner_table"
            )
        mean = average_draws(self._contents)
        factor = loading(self._book.on(mean), self._basis, self.value_at_risk(prob))
        if factor is None:
            warn(
                f"the mean table is already sufficient with probability {prob:g}, so it is not "
                "loaded"
            )
            return table_of(mean)
        loaded = scale_table(mean, factor, "force")
        note = f"The loading is sufficient with probability {prob:g} for {self._facts['Policies']}."
        return table_of(replace(loaded, notes=(*loaded.notes, note)))

    def plot(self, prob: float = 0.995) -> Figure:
        """Draw the distribution of the present value, and the yearly payments and deaths.

        Parameters
        ----------
        prob : float
            The level of the value at risk that is marked.

        Examples
        --------
        >>> book = bg.Portfolio(pd.DataFrame({"product": ["annuity"], "age": 0, "amount": 10}))
        >>> figure = book.simulate(bg.LifeTable([0.2, 0.5, 1]), 0, seed=1).plot()
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._prices import draw_valuation

        self._sample("present_value", prob)
        return draw_valuation(self._data, self.cash_flows(), prob, pyplot.figure)

    def __repr__(self) -> str:
        return summary_of(self).text()

    def _repr_html_(self) -> str:
        return summary_of(self).html()


def summary_of(valuation: Valuation, levels: tuple[float, ...] = ()) -> Summary:
    """Return what a valuation prints, with the value at risk at any further ``levels``."""
    for prob in levels:
        valuation._sample("present_value", prob)
    return valuation_summary(valuation._data, valuation._contents, valuation._facts, levels)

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
    """What a portfolio may cost, allowing for both the table's uncertainty and chance.

    ``Portfolio.simulate`` makes these. A positive value is a loss: benefits less premiums.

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
        """Benefits less premiums, discounted, in each simulation."""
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
        """Return the least amount that covers the present value with that probability."""
        return upper_quantile(self._sample("present_value", prob), prob)

    def tail_value_at_risk(self, prob: float = 0.995) -> float:
        """Return the mean present value over the worst 1 - prob of the simulations."""
        return tail_mean(self._sample("present_value", prob), prob)

    def premium(self, prob: float = 0.95) -> float:
        """Return the single premium, in all, that pays the benefits with that probability."""
        return upper_quantile(self._sample("benefits_value", prob), prob)

    def premium_factor(self, prob: float = 0.95) -> float:
        """Return the multiple of the policies' own premiums that suffices with that probability."""
        income = self._data["premiums_value"].values
        if not income.all():
            raise DataError(
                "the policies have no premium; add that column, or call premium() for a single "
                "premium"
            )
        return upper_quantile(self._sample("benefits_value", prob) / income, prob)

    def variance(self) -> pd.Series:
        """Return the variance due to the ``table`` and to ``chance``, ``total``, ``table_share``.

        Chance shrinks, relative to the mean, as the portfolio grows. The table's part does not.
        """
        return pd.Series(variance_split(self._data), name="variance")

    def cash_flows(self, prob: float = 0.95) -> pd.DataFrame:
        """Return mean benefits, premiums, net outgo and deaths by year, and predictive bands."""
        data = self._data.assign(net=self._data["benefits"] - self._data["premiums"])
        return with_bands(data[["benefits", "premiums", "net", "deaths"]].items(), prob)

    def loaded_table(self, prob: float = 0.95) -> LifeTable:
        """Return the fixed table on which the portfolio's expected value is its value at risk.

        So a price or reserve on that table suffices with probability ``prob``. It is the
        posterior mean table with its force of mortality times one factor: above 1 for
        insurances, below for annuities. Its ``notes`` give the factor.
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
        """Draw the present value with its value at risk, and the yearly payments and deaths."""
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

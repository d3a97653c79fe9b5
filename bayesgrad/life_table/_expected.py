"""Actual deaths over those that a standard table expects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaincinv

from bayesgrad._errors import DataError, listing, name_ages, warn
from bayesgrad.actuarial.table._contents import DRAW_DIMS, Contents
from bayesgrad.checks._expected import durations, expected_deaths
from bayesgrad.experience._amounts import UNIT
from bayesgrad.experience._bands import Bands, banded, check_bands
from bayesgrad.experience._experience import Experience, described, facts_of
from bayesgrad.experience._surfaces import YEARS
from bayesgrad.experience._tables import dataset
from bayesgrad.experience._totals import totals_among
from bayesgrad.experience._validation import as_numbers
from bayesgrad.experience._words import dimension_name, group_name, key
from bayesgrad.life_table._table import LifeTable, contents_of
from bayesgrad.records._attributes import ISSUE_AGE
from bayesgrad.records._exposure import CLOCKS
from bayesgrad.records._records import Records, attribute_names, has_births, names_of
from bayesgrad.results._frames import tail_probabilities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _plain(name: str) -> str:
    return key(group_name(name))


def split_names(records: Records, standard: Contents, by: list[str]) -> list[str]:
    """Return what to split records by: as asked, and as the standard's rates are."""
    attributes = attribute_names(records)
    names = [name for name in by if name != "age"]
    for dim in map(str, standard.rows.dims):
        alike = [name for name in (*names, *attributes) if _plain(name) == _plain(dim)]
        if key(dim) in YEARS:
            names.append("year")
        elif dim not in DRAW_DIMS:
            names += alike[:1]
    if standard.select is not None:
        names.append("duration")
    return list(dict.fromkeys(names))


def _split(
    records: Records, standard: Contents, by: list[str], bands: Bands, amount: str | None
) -> Experience:
    """Return the records' experience on the standard's age basis."""
    facts = standard.facts
    by_policy_year = facts.rate_interval == "policy year"
    # Over policy years, the rate at age x nearest birthday covers exact ages x to x + 1.
    is_nearest = facts.age_basis == "nearest" and has_births(records) and not by_policy_year
    if is_nearest and standard.select is None:
        warn(
            "the standard's rate at age x nearest birthday was taken to cover exact ages x - 1/2 "
            "to x + 1/2. If it covers policy years, as the SOA's ANB tables do, A/E is about 5% "
            'too low: read it with age_basis="last"'
        )
    data = records.experience(
        by=split_names(records, standard, by),
        age_basis="nearest" if is_nearest else "last",
        amount=amount,
        bands={name: bands[name] for name in bands if name not in ("age", *CLOCKS)},
    )
    if has_births(records):
        return described(data, replace(facts_of(data), rate_interval="life year"))
    # Whole ages at issue are taken to be defined as the standard's are.
    same_ages = replace(
        facts_of(data), age_basis=facts.age_basis, rate_interval=facts.rate_interval
    )
    return described(data, same_ages)


def _labels(data: Experience, name: str) -> xr.DataArray:
    """Return the cells' labels under a name, which may be that of the age at issue."""
    cells = dataset(data)["deaths"]
    for spelling in (name, dimension_name(name)):
        if spelling in cells.coords:
            return cells[spelling].reset_coords(drop=True)
    if name == ISSUE_AGE:
        return cells["age"].reset_coords(drop=True) - durations(
            cells, facts_of(data), "leave out issue_age"
        )
    raise DataError(
        f"by names {name!r}, but the data have only {listing(cells.coords)}; choose among those"
    )


def _groups(data: Experience, used: np.ndarray, name: str, bands: Bands) -> pd.Series:
    """Return the group of each cell that is used, with the groups in their own order."""
    cells = dataset(data)["deaths"]
    labels = _labels(data, name)
    values = labels.broadcast_like(cells).transpose(*cells.dims).values[used]
    if name in bands:
        numbers = as_numbers(name, values, lambda _: "one of its labels")
        return pd.Series(pd.Categorical.from_codes(*banded(name, bands[name], numbers)), name=name)
    if labels.dtype.kind in "UO":
        return pd.Series(pd.Categorical(values, pd.unique(labels.values.ravel())), name=name)
    return pd.Series(values, name=name)


def _compared(counts: xr.Dataset, expected: xr.DataArray) -> np.ndarray:
    """Return which cells have data and a rate, and warn of those that lack the rate."""
    seen = (counts["exposure"].values > 0) | (counts["deaths"].values > 0)
    lacking = seen & expected.isnull().values
    if lacking.sum() == seen.sum():
        raise DataError("the standard has no rate at any age of the data; choose another standard")
    if lacking.any():
        ages = counts["age"].values[lacking.reshape(-1, lacking.shape[-1]).any(axis=0)]
        share = counts["deaths"].values[lacking].sum() / max(counts["deaths"].values.sum(), 1e-300)
        warn(
            f"the data at {name_ages(ages)} are an open age group or have no rate in the "
            f"standard, and were left out with {share:.1%} of the deaths; extend the standard, or "
            "cut the data with sel"
        )
    return seen & ~lacking


def _counted_once(counts: xr.Dataset, by: list[str]) -> np.ndarray:
    """Return which cells to add up. A group that is the total of the others stands for them."""
    cells, apart = counts["deaths"], {*by, *map(dimension_name, by)}
    kept = xr.zeros_like(cells, bool)
    places = totals_among(counts, (dim for dim in cells.dims if dim not in apart))
    kept[places] = True
    for dim, at in places.items():
        if counts["exposure"].sum() < 1.98 * counts["exposure"][{dim: at}].sum():
            warn(
                f"{dim} {cells[dim].values[at]} was taken as the total, and the others were left "
                "out, though they do not add up to it; choose the groups with sel, or rename it "
                "if it is not a total"
            )
    return kept.values


def actual_to_expected(
    data: Experience | Records,
    standard: LifeTable,
    by: str | Sequence[str] | None = None,
    *,
    bands: Bands | None = None,
    amount: str | None = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Return A/E: the ratio of actual deaths to those expected on a standard table.

    Each cell of the data takes the standard's rate for its own sex, year and duration. If the two
    have different age bases, the standard is aligned with the data.

    Parameters
    ----------
    data : Experience or Records
        Data by amounts give the ratio by amounts, and their ``by_lives()`` gives it by lives.
        Records are split in whatever way the standard needs.
    standard : LifeTable
        The table of expected mortality. If it has draws, their mean is used.
    by : str or list of str, optional
        What to split the ratio by: any dimensions or attributes, ``"age"``, or ``"issue_age"``.
    bands : mapping, optional
        How to band any of those: a width or a list of edges, as in
        ``{"age": 10, "pension": [5000, 20000]}``.
    amount : str, optional
        For records, the attribute by which to weight each life, such as its pension.
    prob : float
        The confidence level of the interval.

    Returns
    -------
    DataFrame
        ``actual``, ``expected`` and their ``ratio``, with Garwood's exact Poisson interval from
        ``lower`` to ``upper``. By amounts, the interval is that of the effective number of deaths.

    Examples
    --------
    >>> standard = bg.LifeTable(bg.datasets.cnsf_2000_i())
    >>> ratios = bg.actual_to_expected(bg.datasets.cnsf(), standard, "age", bands={"age": [40, 65]})
    >>> ratios.index.tolist()
    ['under 40', '40-64', '65 and over']
    """
    names, contents = names_of(by), contents_of(standard)
    bands, tails = check_bands(bands, names), tail_probabilities(prob)
    if isinstance(data, Records):
        data = _split(data, contents, names, bands, amount)
        bands = {name: bands[name] for name in bands if name in ("age", *CLOCKS)}
    counts = dataset(data)
    if amount not in (None, data.amount):
        raise DataError(
            f"the data are not weighted by {amount}; pass the records themselves, or leave out "
            "amount"
        )
    expected = expected_deaths(data, contents)
    used = _compared(counts, expected) & _counted_once(counts, names)
    unit = counts[UNIT].values[used] if UNIT in counts else 1.0
    cells = pd.DataFrame(
        {
            "actual": unit * counts["deaths"].values[used],
            "expected": unit * expected.values[used],
            "variance": unit**2 * expected.values[used],
        }
    )
    groups = [_groups(data, used, name, bands) for name in names]
    sums = cells.groupby(groups or np.full(len(cells), "all"), observed=True).sum()
    actual, total = sums["actual"], sums["expected"].where(sums["expected"] > 0)
    unit = sums.pop("variance") / total
    return sums.assign(
        ratio=actual / total,
        lower=gammaincinv(actual / unit, tails[0]).where(actual > 0, 0) * unit / total,
        upper=gammaincinv(actual / unit + 1, tails[1]) * unit / total,
    )


def plot_actual_to_expected(ratios: pd.DataFrame | Mapping[str, pd.DataFrame]) -> Figure:
    """Draw ratios of actual to expected deaths, with their intervals.

    Parameters
    ----------
    ratios : DataFrame or mapping
        A result of ``actual_to_expected``; or several by name, as in
        ``{"lives": ..., "amounts": ...}``.

    Examples
    --------
    >>> standard = bg.LifeTable(bg.datasets.cnsf_2000_i())
    >>> ratios = bg.actual_to_expected(bg.datasets.cnsf(), standard, "age", bands={"age": 10})
    >>> bg.plot_actual_to_expected(ratios).axes[0].get_xlabel()
    'age'
    """
    from matplotlib import pyplot

    from bayesgrad.report.plots._ratios import draw_ratios

    return draw_ratios(ratios if isinstance(ratios, Mapping) else {"": ratios}, pyplot.figure)

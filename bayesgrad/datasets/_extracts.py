"""Made-up extracts of single lives: a pension scheme's, and a term insurer's."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, number, whole_number
from bayesgrad._typing import Bools, Floats
from bayesgrad.life_table._table import LifeTable, contents_of

_END = np.datetime64("2020-01-01")
_MOST = 5_000_000
_RETIREMENT, _MEDIAN_PENSION, _GROWTH = 60, 8000, 0.11
_ISSUE_AGES = np.arange(25, 66)
_LAPSE_RATE, _YEARS_OF_SALES = 0.03, 40


def _date(years_before_end: Floats) -> np.ndarray:
    return _END - np.rint(365.25 * years_before_end).astype("m8[D]")


def _exits(years_before_end: Floats) -> np.ndarray:
    """Return the dates, blank for those who are still there at the end."""
    return np.where(years_before_end > 0, _date(years_before_end), np.datetime64("NaT", "D"))


def _force_at_retirement(male: Bools | bool, pension: Floats) -> Floats:
    return np.where(male, 0.007, 0.0045) * (pension / _MEDIAN_PENSION) ** -0.2


def scheme_table(male: bool, by_amounts: bool) -> LifeTable:
    """Return the true table of ``simulated_scheme``, by quadrature over the pensions."""
    z, weight = np.polynomial.hermite_e.hermegauss(40)
    pension = _MEDIAN_PENSION * np.exp(z)
    years = np.arange(61)[:, None]
    hazard = _force_at_retirement(male, pension) * np.expm1(_GROWTH * years) / _GROWTH
    alive = np.exp(-hazard) @ (weight * pension if by_amounts else weight)
    return LifeTable(1 - alive[1:] / alive[:-1], _RETIREMENT)


def simulated_scheme(
    members: int = 20_000, seed: int = 0, *, second_pensions: float = 0.05
) -> pd.DataFrame:
    """Return the extract of a simulated pension scheme, for a study from 2015-01-01 to 2020-01-01.

    Members retire at 60. Pensions are log-normal, with a median of 8,000 and a log sd of 1.
    Mortality is Gompertz's, does not improve, and falls by 13% as the pension doubles.

    Parameters
    ----------
    members : int
        The number of members.
    seed : int
        The same seed gives the same extract.
    second_pensions : float
        The share of members whose pension is split between two records.

    Examples
    --------
    >>> bg.datasets.simulated_scheme(100).columns.tolist()
    ['member_id', 'sex', 'birth', 'entry', 'exit', 'died', 'pension']
    """
    members = whole_number("members", members, 1, _MOST)
    rng, size = np.random.default_rng(seed), 3 * members + 100
    male = rng.random(size) < 0.55
    pension = _MEDIAN_PENSION * rng.lognormal(size=size)
    retired = rng.uniform(0, 50, size)
    scaled = _GROWTH * rng.exponential(size=size) / _force_at_retirement(male, pension)
    death = retired - np.log1p(scaled) / _GROWTH
    frame = pd.DataFrame(
        {
            "sex": np.where(male, "male", "female"),
            "birth": _date(retired + _RETIREMENT),
            "entry": _date(retired),
            "exit": _exits(death),
            "died": death > 0,
            "pension": pension.round(2),
        }
    )
    frame = frame[death < 5].head(members).reset_index(drop=True)
    frame.insert(0, "member_id", frame.index + 1)
    split = rng.random(members) < number("second_pensions", second_pensions, 0, 1)
    frame.loc[split, "pension"] = (frame["pension"][split] / 2).round(2)
    return pd.concat([frame, frame[split]]).sort_index(kind="stable").reset_index(drop=True)


def term_table() -> LifeTable:
    """Return the true table of ``simulated_term_book``: Makeham's law, with selection."""
    ultimate = LifeTable.from_law("makeham", 18, 120, A=3e-4, B=2e-5, C=1.1).q
    duration = xr.DataArray(np.arange(5), {"duration": np.arange(5)})
    issue = xr.DataArray(np.arange(18, 101), {"age": np.arange(18, 101)})
    attained = ultimate.rename(age="attained").sel(attained=issue + duration, drop=True)
    select = attained.drop_vars("attained") * (1 - 0.5 * (1 - duration / 5) ** 1.5)
    return LifeTable(ultimate, select=select)


def simulated_term_book(
    table: LifeTable | None = None, policies: int = 100_000, seed: int = 0
) -> pd.DataFrame:
    """Return the extract of a simulated insurer, for a study from 2010-01-01 to 2020-01-01.

    Policies have been sold for 40 years at ages 25 to 65, and 3% lapse each year.

    Parameters
    ----------
    table : LifeTable, optional
        The true mortality. By default it is half the ultimate rate in the first year, and the
        selection wears off in five.
    policies : int
        The number of policies.
    seed : int
        The same seed gives the same extract.

    Examples
    --------
    >>> bg.datasets.simulated_term_book(policies=100).columns.tolist()
    ['policy_id', 'issue_age', 'issue', 'exit', 'died', 'sum_assured']
    """
    table = term_table() if table is None else table
    if contents_of(table).rows.ndim:
        raise DataError("a book is simulated on one table; use sel() or mean()")
    policies = whole_number("policies", policies, 1, _MOST)
    rng, size = np.random.default_rng(seed), 3 * policies + 100
    age = rng.choice(_ISSUE_AGES, size)
    sold = rng.uniform(0, _YEARS_OF_SALES, size)
    lifetime = rng.exponential(size=size)
    for x in _ISSUE_AGES:
        own = table if table.select is None else table.selected_at(int(x))
        q = own.q.sel(age=slice(x, None)).values.clip(max=1 - 1e-12)
        hazard = np.append(0, -np.log1p(-q).cumsum())
        lifetime[age == x] = np.interp(lifetime[age == x], hazard, np.arange(hazard.size))
    lapse = rng.exponential(1 / _LAPSE_RATE, size)
    left = sold - np.minimum(lifetime, lapse)
    frame = pd.DataFrame(
        {
            "issue_age": age,
            "issue": _date(sold),
            "exit": _exits(left),
            "died": (left > 0) & (lifetime < lapse),
            "sum_assured": 1000 * np.ceil(150 * rng.lognormal(0, 0.7, size)),
        }
    )
    frame = frame[left < 10].head(policies).reset_index(drop=True)
    frame.insert(0, "policy_id", frame.index + 1)
    return frame

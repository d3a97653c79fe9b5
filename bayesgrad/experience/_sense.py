"""Whether deaths and exposures could be those of people, however they came."""

import numpy as np
import xarray as xr

from bayesgrad._errors import warn
from bayesgrad._typing import Floats

NOTIONAL_LIVES = 1e9
"""The exposure under which a table of rates alone stands in for data."""
_MEDIAN_CHI_SQUARE = 0.455
_FEWEST_AGES, _MOST_SCATTER = 6, 500


def _lightest(age: Floats) -> Floats:
    """Return central rates about as low as those of any country."""
    return np.minimum(3e-5 + 5e-6 * np.exp(0.105 * age), 0.3)


def are_fractions(deaths: Floats) -> bool:
    """Return whether there are several values, and hardly any that is not zero is whole."""
    positive = deaths[deaths > 0]
    return positive.size > 4 and bool((positive % 1 != 0).mean() > 0.9)


def _scatter(data: xr.Dataset) -> float:
    """Return the adult rates' variance about their neighbours', over that of Poisson counts.

    It is a median, so that a few odd ages do not count, and nil where the rates are smooth.
    """
    deaths, exposure, width = (data[name].values for name in ("deaths", "exposure", "width"))
    usable = (exposure > 0) & (exposure != NOTIONAL_LIVES) & (data["age"].values >= 25)
    exposure = np.where(usable & np.isfinite(width), exposure, np.nan)
    # The root of a Poisson rate has the variance 1 / (4 exposure), whatever the rate.
    root, variance = np.sqrt(deaths / exposure), 1 / (4 * exposure)
    between = np.sqrt(root[..., :-2] * root[..., 2:])
    gap, size = np.abs(root[..., 1:-1] - between), root[..., 1:-1] + between
    chance = variance[..., 1:-1] + (variance[..., :-2] + variance[..., 2:]) / 4
    # A curve bends more between groups of ages.
    ratio = np.where(gap > 0.001 * size, gap**2 / chance / width[1:-1] ** 2, 0)[size > 0]
    return float(np.median(ratio)) / _MEDIAN_CHI_SQUARE if ratio.size >= _FEWEST_AGES else 0.0


def check_sense(data: xr.Dataset, from_file: bool = False) -> None:
    """Warn of totals far outside human experience. Chance in a small table cannot reach them.

    Only a file is doubted for few whole deaths: arrays may well hold a rare decrement.
    """
    age, exposure = data["age"].values, data["exposure"].values
    deaths = np.where(exposure > 0, data["deaths"].values, 0)
    total, fewest = deaths.sum(), (exposure * _lightest(age)).sum()
    young_deaths, young_exposure = deaths[..., age < 90].sum(), exposure[..., age < 90].sum()
    shortfall = (
        f"they total {total:,.3g}, while even the lightest mortality would give {fewest:,.0f}"
    )
    if are_fractions(deaths) and fewest > 20 and total < fewest / 10:
        warn(
            f"the deaths look like rates: {shortfall}; give numbers of deaths (rate times "
            "exposure), or read a table of rates with bg.read_table"
        )
    elif from_file and fewest > 300 and 0 < total < fewest / 100:
        warn(
            f"there are too few deaths for all causes: {shortfall}; give the exposure in years "
            "of life, not in days or in money"
        )
    elif young_deaths > max(young_exposure, 50):
        warn(
            f"below age 90 there are more deaths ({young_deaths:,.0f}) than exposure "
            f"({young_exposure:,.0f}), which no population has; are these really the deaths? Swap "
            "the two columns if they are reversed, or multiply the exposure by 1,000 if it is in "
            "thousands"
        )
    elif (scatter := _scatter(data)) > _MOST_SCATTER:
        warn(
            f"the deaths scatter far beyond counts of lives: their variance is {scatter:,.0f} "
            "times as large, so the bands would be too narrow. If they are amounts of money, pass "
            "amounts=True, mean_amount=... and amount_cv=... to bg.read or from_frame (--amounts, "
            "--mean-amount and --amount-cv)"
        )

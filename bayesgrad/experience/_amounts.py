"""Experience weighted by amounts, held as counts that have the right mean and variance.

With amounts a and exposures t, claims have the mean μ Σ a t and the variance μ Σ a² t. Divided by
k = Σ a² t / Σ a t, they have the first two moments of a count. Data by amounts hold such effective
counts as their deaths and exposure, and keep k and the lives beside them.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, number, warn
from bayesgrad.experience._validation import first_place

CLAIMS, EXPOSED, SQUARES = MONEY = ("death_amount", "exposure_amount", "exposure_amount_squared")
UNIT, LIVES_DIED, LIVES_EXPOSED = BESIDE = ("amount_unit", "lives_died", "lives_exposed")
"""What data by amounts keep beside their effective counts. Lives that are unknown are absent."""
_LIVES = {LIVES_DIED: "deaths", LIVES_EXPOSED: "exposure"}
_FEWEST_CELLS = 10


def effective_counts(sums: xr.Dataset) -> xr.Dataset:
    """Return them, given the sums of ``MONEY``, and any ``deaths`` and ``exposure`` of lives."""
    claims, exposed, squares = (sums[name] for name in MONEY)
    # A claim without exposure counts as one death.
    unit = (squares / exposed.where((exposed > 0) & (squares > 0))).fillna(claims)
    unit = unit.where(unit > 0, 1.0)
    counts = {"deaths": claims / unit, "exposure": exposed / unit, UNIT: unit}
    return xr.Dataset(counts | {kept: sums[name] for kept, name in _LIVES.items() if name in sums})


def additive(data: xr.Dataset) -> xr.Dataset:
    """Return what adds up over cells: the lives' ``deaths`` and ``exposure``, and any ``MONEY``."""
    if UNIT not in data:
        return data[["deaths", "exposure"]]
    unit, exposure = data[UNIT], data["exposure"]
    lives = {name: data[kept] for kept, name in _LIVES.items() if kept in data}
    money = unit * data["deaths"], unit * exposure, unit**2 * exposure
    return xr.Dataset(lives | dict(zip(MONEY, money, strict=True)))


def merged_labels(data: xr.Dataset, dim: Hashable, labels: np.ndarray) -> xr.Dataset:
    """Return the counts with new labels along ``dim``, added up where those are the same."""
    sums = additive(data).assign_coords({dim: labels})
    sums = sums.groupby(str(dim)).sum().transpose(*data["deaths"].dims)
    return effective_counts(sums) if UNIT in data else sums


def _cv_of_claims(sums: xr.Dataset, mean: xr.DataArray) -> float:
    """Return the amounts' coefficient of variation, from the scatter of each cell's mean claim."""
    deaths, claims = sums["deaths"].values, sums[CLAIMS].values
    usual = (mean * sums["deaths"]).transpose(*sums["deaths"].dims).values
    used = usual > 0
    if used.sum() < _FEWEST_CELLS:
        raise DataError(
            "too few ages have deaths to estimate how widely the amounts vary; give their "
            "coefficient of variation (standard deviation over mean) with amount_cv=... or "
            "--amount-cv"
        )
    ratio = claims[used] / usual[used] * usual[used].sum() / claims[used].sum()
    return float(np.sqrt((deaths[used] * (ratio - 1) ** 2).sum() / (used.sum() - 1)))


def _mean_amount(sums: xr.Dataset, given: float | None) -> xr.DataArray:
    if given is not None:
        return xr.DataArray(number("mean_amount", given, 1e-9, 1e15))
    if "exposure" in sums:
        return (sums[EXPOSED] / sums["exposure"].where(sums["exposure"] > 0)).fillna(0)
    if "deaths" in sums and sums["deaths"].any():
        return sums[CLAIMS].sum() / sums["deaths"].sum()
    raise DataError(
        f"money alone does not say how much the claims vary by chance; add a column {SQUARES} or "
        "a column with the numbers of deaths, or give both mean_amount=... and amount_cv=... "
        "(--mean-amount and --amount-cv)"
    )


def _check_sums(sums: xr.Dataset) -> None:
    for name, array in sums.items():
        if (wrong := ~(np.isfinite(array.values) & (array.values >= 0))).any():
            place, index = first_place(array, wrong)
            raise DataError(f"{name} is {array.values[index]:g} at {place}; correct it")
    if SQUARES not in sums:
        return
    squares, exposed = sums[SQUARES], sums[EXPOSED]
    small = (squares == 0) & (exposed > 0)
    if "exposure" in sums:
        # By Cauchy and Schwarz, with room for a rounded exposure.
        small |= squares * (sums["exposure"] + 0.5) < 0.9 * exposed**2
    if small.any():
        raise DataError(
            f"{SQUARES} is too small at {first_place(squares, small.values)[0]}; it must be the "
            "sum, over lives, of exposure times the square of the amount, in the same currency "
            "unit as the other columns"
        )


def with_squares(sums: xr.Dataset, cv: float | None, mean: float | None) -> tuple[xr.Dataset, str]:
    """Return a user's sums, checked and with Σ a² t, and a note of where that came from."""
    _check_sums(sums)
    if SQUARES in sums:
        if (cv, mean) != (None, None):
            raise DataError(
                f"the column {SQUARES} already gives the variance of the claims; leave out "
                "amount_cv and mean_amount"
            )
        return sums, "the variance of the claims comes from the sums of squares"
    average = _mean_amount(sums, mean)
    if cv is not None:
        cv = number("amount_cv", cv, 0, 20)
    elif "deaths" in sums:
        cv = _cv_of_claims(sums, average)
        warn(
            f"the amounts' coefficient of variation was estimated from the claims as {cv:.2f}. "
            "That estimate is rough, and it sets the width of every band; add a column "
            f"{SQUARES}, or give amount_cv=... or --amount-cv"
        )
    else:
        raise DataError(
            "the variance of the claims depends on how widely the amounts vary; give their "
            "coefficient of variation (standard deviation over mean) with amount_cv=... or "
            "--amount-cv"
        )
    squares = sums[EXPOSED] * average * (1 + cv**2)
    return sums.assign({SQUARES: squares}), f"the amounts' coefficient of variation is {cv:.3g}"

"""Whether what was read can be human mortality. Every table from a file comes through here."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError
from bayesgrad._typing import Bools, Floats
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.experience._validation import first_place
from bayesgrad.io.tables._select import USUAL_JUMP, jump_to_ultimate

SCALE_WORDS = re.compile(
    r"\b(scales?|improvements?|mi|aa|bb|g2|mp[- ]?\d{4}|lamb?da|trend)\b", re.IGNORECASE
)
IS_A_SCALE = (
    "it holds an improvement scale, not mortality; read it with bg.read_scale and pass that to a "
    "table's improve(), or give it to --improve"
)
_MOST = {"q": 1, "m": 20}
_SMOOTH_STEP = 0.2
"""In a graduated table, nine in ten of the steps in ln q from age to age are smaller."""
_SPIKE = 2.5


def _between(rates: xr.DataArray, first: int, last: int) -> pd.DataFrame:
    """Return the rates at those ages, with a row for each group."""
    part = rates.sel(age=slice(first, last))
    return pd.DataFrame(part.values.reshape(rates[..., 0].size, -1), columns=part["age"].values)


def _median(rates: xr.DataArray, first: int, last: int, fewest: int) -> Floats:
    """Return each group's median rate at those ages, or NaN if it has too few."""
    part = _between(rates, first, last)
    return part.median(axis=1).where(part.count(axis=1) >= fewest).to_numpy(float)


def _does_not_rise(rates: xr.DataArray) -> bool:
    """Return whether the last quarter of the adult ages is no higher than the first."""
    adult = _between(rates, 20, 99).median().dropna().to_numpy()
    quarter = adult.size // 4
    return quarter >= 2 and bool(np.median(adult[-quarter:]) < 1.2 * np.median(adult[:quarter]))


def _too_high(rates: xr.DataArray) -> bool:
    """Return whether the young die faster than in any population, even of disabled lives."""
    if (_median(rates, 5, 70, fewest=15) > 0.25).any():
        return True
    # Rates in percent pass 1 before age 80, so a table that goes further is not in percent.
    stops_early = rates["age"][-1] < 80 and not (rates.values[..., -1] == 1).all()
    young = _between(rates, 5, 40).to_numpy()
    return bool(stops_early and young.shape[1] >= 5 and (young > 0.02).all())


def refuse_other_quantities(
    rates: xr.DataArray, heading: str, unit_known: bool, as_survivors: str
) -> None:
    """Refuse q or m that must be something else. ``as_survivors`` is the option to read l."""
    values = rates.values
    most = np.nanmax(values)
    impossible = most > _MOST[str(rates.name)]
    if (values < 0).any():
        place, index = first_place(rates, values < 0)
        raise DataError(
            f"{heading} is {values[index]:g} at {place}, and no death rate is negative; correct "
            "it, or read rates of improvement with bg.read_scale, for a table's improve()"
        )
    if not impossible and (unit_known or not _too_high(rates)):
        return
    rises = np.diff(values) > 0
    if values.shape[-1] > 2 and rises.mean() < 0.03 and np.nanmin(values) < most / 2:
        remedy = f"read survivors with {as_survivors}"
        if rises.any():
            remedy = f"correct its rise at {first_place(rates[..., 1:], rises)[0]}, and {remedy}"
        raise DataError(
            f"{heading} falls from {most:,.10g} with age, as survivors do and death rates do not; "
            + remedy
        )
    as_given = (
        "" if impossible else "; if they are death rates as they stand, give per=1 or --per 1"
    )
    if _does_not_rise(rates):
        raise DataError(
            f"{heading} reaches {most:g} and does not rise with age, so it holds factors or "
            f"chances of survival, not mortality; pass factors to a table's scale(){as_given}"
        )
    raise DataError(
        f"{heading} reaches {most:g}, so it may be per 1000 or in percent; say which with "
        f"per=1000 or per=100, or --per{as_given}"
    )


def _spikes(q: xr.DataArray) -> Bools:
    """Return where one rate of a smooth table is far from both of its neighbours."""
    age = q["age"].values
    adult = (age >= 15) & (age < 100)
    spikes = np.zeros(q.shape, bool)
    if adult.sum() >= 30:
        steps = np.diff(np.log(q.values[..., adult].clip(1e-9)))
        smooth = np.quantile(np.abs(steps), 0.9, axis=-1, keepdims=True) < _SMOOTH_STEP
        into, out = steps[..., :-1], steps[..., 1:]
        sharp = (into * out < 0) & (np.minimum(np.abs(into), np.abs(out)) > np.log(_SPIKE))
        spikes[..., np.flatnonzero(adult)[1:-1]] = smooth & sharp
    return spikes


def doubts(contents: Contents) -> Iterator[str]:
    """Yield a warning for each way in which a table that could be read is unlike mortality."""
    q = contents.q
    old = _median(q, 80, 99, fewest=5)
    if (old < 1.2 * _median(q, 40, 60, fewest=5)).any():
        yield (
            "the rates are no higher past age 80 than at 50, unlike any population's; check that "
            "they are not lapses, factors or rates of improvement"
        )
    elif (old < 0.015).any() or (_median(q, 60, 79, fewest=5) < 0.001).any():
        yield (
            "the rates past age 60 are far below any population's; check that they are yearly, "
            "for all causes of death, and not divided by 1000 twice"
        )
    if (spikes := _spikes(q)).any():
        place, index = first_place(q, spikes)
        yield (
            f"q is {q.values[index]:g} at {place}, far from the rates on either side of it; it "
            "may be a misprint, so check it against the source"
        )
    if contents.select is not None:
        filled = contents.select.notnull().values
        so_far = filled.cumsum(axis=-1)
        holes = ~filled & (so_far > 0) & (so_far < so_far[..., -1:])
        if holes.any():
            age = contents.select["age"].values[np.nonzero(holes)[-2][0]]
            yield (
                f"a select rate is blank for lives selected at {age}, so the ultimate rate is "
                "used instead; fill it in"
            )
        jump = jump_to_ultimate(contents.select, q)
        if jump < 0.5 or jump > USUAL_JUMP[1]:
            yield (
                f"rates jump by a factor of {jump:.2g} from select to ultimate; check that select "
                "rates are by age at selection, and ultimate rates by attained age"
            )

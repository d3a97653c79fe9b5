"""A published table in rows and columns: plain q, m or l, and HMD, INE, ONS and SSA files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, warn
from bayesgrad._files import PathLike
from bayesgrad.actuarial.table._build import from_l, from_m, from_q
from bayesgrad.actuarial.table._by_age import by_age, refuse
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.experience._ages import OLDEST_IN_TABLE, is_age
from bayesgrad.experience._columns import AGE_HEADINGS, Vocabulary, settle
from bayesgrad.experience._frames import arrays_from_frame
from bayesgrad.experience._words import key, sex_of
from bayesgrad.io.sheets._numbers import is_number
from bayesgrad.io.sheets._open import open_sheet
from bayesgrad.io.sheets._reshape import plain, scorer
from bayesgrad.io.sheets._rows import Options, parse_rows
from bayesgrad.io.sheets._sheet import Sheet

QUANTITIES = ("q", "m", "l")
_PER_1000 = " 1000{0} 1000{0}x {0}per1000 {0}xper1000 {0}por1000 {0}xpor1000 {0}xpormil"
_WORDS = Vocabulary(
    {
        "age": AGE_HEADINGS,
        "q": "q qx nqx probabilityofdeath deathprobability riesgodemuerte probabilidaddemuerte"
        + _PER_1000.format("q"),
        "m": "m mx nmx centralrate centraldeathrate tasademortalidad" + _PER_1000.format("m"),
        "l": "l lx survivors numberoflives supervivientes sobrevivientes",
        "separation": "separation a ax promediodeanosvividoselultimoanodevida",
        "e": "e ex lifeexpectancy esperanzadevida",
    },
    # Beside commutation columns, a(x) is an annuity and Mx one of them. Beside F or H, M is a sex.
    vetoes={"ax": "nx", "mx": "nx cx", "m": "f h"},
)
_OLD = 85
"""From this age on, a rate may be missing because nobody was alive."""


def _sheet(
    path: PathLike, words: Vocabulary, holds: str | None, options: Options
) -> tuple[Sheet, str]:
    """Return the plain sheet, and the quantity to build the table from."""
    wanted = [holds] if holds else [name for name in QUANTITIES if name in words.named]
    needed = [set(wanted or QUANTITIES)]
    sheet = open_sheet(path, scorer(words, needed), options.sheet)
    if not holds and re.search(
        r",\s*death rates \(", sheet.title.replace(" ,", ","), re.IGNORECASE
    ):
        holds = "m"
    sheet = plain(sheet, words, needed, holds and words.named.get(holds, holds))
    found = words.candidates(sheet.header)
    if not wanted and any(re.search(r"\[x\] *\+ *1", name) for name in sheet.header):
        raise DataError(
            "it looks like a select table; pass its rates to bg.LifeTable(q, select=...), "
            "or name one column with columns={...} or --column"
        )
    if not wanted and not any(found[name] for name in QUANTITIES):
        raise DataError(
            f"none of {listing(map(repr, sheet.header), 12)} is known as q, m or l; name one with "
            'columns={"q": ...} or --column q=NAME, or for columns by sex or year give holds="q" '
            "or --holds. Deaths and exposures go to bg.read or bayesgrad fit"
        )
    return sheet, (wanted or [name for name in QUANTITIES if found[name]])[0]


def _unit(rates: xr.DataArray, heading: str, sheet: Sheet) -> float:
    """Return what the rates are per, or ask."""
    values, age = rates.values, rates["age"].values
    most = np.nanmax(values, initial=0)
    if "1000" in key(heading) or "‰" in heading or key(heading).endswith("pormil"):
        return 1000
    if "%" in heading:
        at = sheet.header.index(heading)
        return 1 if any("%" in cells[at] for _, cells in sheet.padded()) else 100
    # Spain's statistics office publishes these two per 1000, without saying so.
    if sheet.source.endswith("long form") and key(heading) in (
        "tasademortalidad",
        "riesgodemuerte",
    ):
        return 1000 if np.nanmedian(values / np.exp(-9 + 0.09 * age)) > 30 else 1
    young = values[..., (age >= 5) & (age <= 40)]
    too_high = young.shape[-1] >= 5 and (young > 0.02).all() and not (values[..., -1] == 1).all()
    if stated := re.search(
        r"(per|por) (1[.,]?000(?![.,]?0)|mil\b|thousand)|‰", sheet.remarks.lower()
    ):
        raise DataError(f"a remark says {stated[0]!r}; confirm it with per=1000 or --per, or per=1")
    if most > (1 if rates.name == "q" else 20) or too_high:
        raise DataError(
            f"{heading!r} reaches {most:g}, so it may be per 1000 or in percent; say which with "
            "per=1000 or --per, or per=1 if it is neither"
        )
    return 1


def _fill_old_ages(rates: xr.DataArray, nobody: float) -> tuple[xr.DataArray, list[str]]:
    missing, age = np.isnan(rates.values), rates["age"].values
    refuse(
        rates, missing & (age < _OLD), "fill it in, or choose groups with where={...} or --where"
    )
    if not missing.any():
        return rates, []
    note = (
        f"{missing.sum():,} rates are missing, from age {age[np.nonzero(missing)[-1].min()]} on; "
        "nobody is taken to outlive an age that has none"
    )
    warn(note)
    return rates.fillna(nobody), [note]


def _separation(
    columns: Mapping[str, xr.DataArray], is_open: bool, per: float
) -> xr.DataArray | None:
    """Return the file's separation factors, with the expectation of life in an open age."""
    factors = columns.get("separation")
    # Anything above 1 is an annuity, and no part of a year.
    if factors is not None and (factors.values[..., :-1] > 1).any():
        factors = None
    if not is_open:
        return None if factors is None else factors.where(factors <= 1)
    last = [columns.get("e"), factors, per / columns["m"] if "m" in columns else None]
    if (known := next((column for column in last if column is not None), None)) is None:
        return None
    factors = xr.full_like(known, np.nan) if factors is None else factors.copy()
    factors.values[..., -1] = known.values[..., -1]
    return factors


def read_rates(
    path: PathLike,
    columns: Mapping[str, str] | None,
    holds: str | None,
    per: float | None,
    options: Options,
) -> Contents:
    """Return the table, with notes on how the file was read."""
    words = _WORDS.naming(columns)
    sheet, quantity = _sheet(path, words, holds, options)
    found = words.candidates(sheet.header)
    helpers = [
        name for name in ("separation", "e", "m") if len(found[name]) == 1 and name != quantity
    ]
    positions = settle({name: found[name] for name in ("age", quantity)}, sheet.header, words)
    # These matter only at age 0 and in an open age, so they are kept only where they are numbers.
    for name in helpers:
        column = (
            cells[found[name][0]] for _, cells in sheet.padded() if is_age(cells[positions["age"]])
        )
        if found[name][0] not in positions.values() and all(not x or is_number(x) for x in column):
            positions[name] = found[name][0]
    rows = parse_rows(sheet, positions, options, blanks=True, oldest=OLDEST_IN_TABLE)
    names = list(positions)[1:]
    labels, arrays = arrays_from_frame(rows.frame, rows.groups, names, np.nan, OLDEST_IN_TABLE)
    given = ~np.isnan(arrays[0].values).reshape(-1, len(labels)).all(axis=0)
    ages = slice(int(given.argmax()), len(labels) - int(given[::-1].argmax()))
    fixed = dict(rows.fixed)
    sexes = {sex_of(word) for word in re.findall(r"\w+", sheet.title)} - {None, "total"}
    if len(sexes) == 1 and not {"sex", "gender"} & {*fixed, *rows.groups}:
        fixed["sex"] = sexes.pop()
    if not given.any():
        raise DataError(f"the column of {quantity} is empty; fill it in")
    table = {}
    for name, array in zip(names, arrays, strict=True):
        table[name], spans = by_age(
            name, array.assign_coords(fixed | {"age": labels})[..., ages], None
        )
    is_open, notes = bool(np.isinf(spans[-1])), list(rows.notes)
    if quantity == "l" and per is not None:
        raise DataError("per is for rates, and the table was read from l; leave it out")
    if per is None:
        per = (
            1
            if quantity == "l"
            else _unit(table[quantity], sheet.header[positions[quantity]], sheet)
        )
    if per != 1:
        notes.append(f"rates per {per:g}")
    rates, filled = _fill_old_ages(table[quantity] / per, {"q": 1, "m": 50, "l": 0}[quantity])
    if quantity == "q" and not is_open and (rates.values[..., -1] == 1).all():
        left = _separation(table, True, per)
        if is_open := left is not None and bool((left.values[..., -1] > 1).all()):
            notes.append("the last age is open, since over a year of life is left at it")
    separation = _separation(table, is_open and quantity != "m", per)
    if quantity == "m":
        if is_open:
            # In a year with no deaths there, the open age has a rate of 0, and would never end.
            rates.values[..., -1] = np.where(rates.values[..., -1] < 0.01, 2, rates.values[..., -1])
        contents = from_m(rates, None, separation, is_open, np.where(np.isinf(spans), 1, spans))
    elif ((spans > 1) & np.isfinite(spans)).any():
        raise DataError(
            'its ages are in groups; read its central rates, with holds="m" or --holds m'
        )
    elif quantity == "l":
        contents = from_l(rates, None, separation, is_open, None)
    else:
        contents = from_q(rates, None, separation, is_open, None)
        if separation is None and found["m"] and found["e"] and not rates["age"][0]:
            contents = replace(contents, rule="infant")
    return replace(contents, notes=(f"Read as {'; '.join(notes + filled)}.",))

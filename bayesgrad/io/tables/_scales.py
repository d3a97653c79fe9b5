"""Improvement scales: the yearly fall in q by age, and perhaps by year and sex."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, warn, whole_number
from bayesgrad._files import PathLike
from bayesgrad.actuarial.table._by_age import refuse
from bayesgrad.actuarial.table._improvement import MOST_IMPROVEMENT, as_scale, held_over
from bayesgrad.experience._ages import OLDEST_IN_TABLE, parse_ages
from bayesgrad.experience._columns import AGE_HEADINGS, Vocabulary, settle
from bayesgrad.experience._words import SEX_DIMENSIONS, key, label_keys, sex_in, sex_of
from bayesgrad.io.sheets._numbers import is_number
from bayesgrad.io.sheets._open import WORKBOOK, magic, open_sheet
from bayesgrad.io.sheets._reshape import plain, scorer
from bayesgrad.io.sheets._rows import Options
from bayesgrad.io.sheets._sheet import Sheet
from bayesgrad.io.sheets._text import read_text
from bayesgrad.io.sheets._workbook import sheet_names
from bayesgrad.io.tables._rate_columns import columns_by_age
from bayesgrad.io.tables._sense import SCALE_WORDS
from bayesgrad.io.tables._soa import as_array, layout
from bayesgrad.io.tables._xtbml import holds_soa, parse_soa

_WORDS = Vocabulary({"age": AGE_HEADINGS, "rate": "rate"})
_FILLER = re.compile(r"\b(projection|mortality|rates?|factors?|annual|of|in|per ?cent)\b|[%()]")
_PERCENT = re.compile(r"\(%\)|\bin (%|per ?cent)|\bpercentages?\b|\(per ?cent\)", re.I)
_YEAR = re.compile(
    r"(?:[<>]=|[≤≥])? ?((?:19|2[0-2])\d\d)(?:[.,]0+)? ?"
    r"(?:\+|onwards?|(?:and|&|or) (?:later|after|beyond|over))?",
    re.I,
)
_MOST_TYPICAL = 0.08
"""No scale's median rate is this high."""


def _plain_heading(heading: str) -> str:
    """Return "2032+" as "2032", "Scale G2 Male" as "male", and "Improvement (%)" as "rate"."""
    if year := _YEAR.fullmatch(heading):
        return year[1]
    rest = _FILLER.sub("", SCALE_WORDS.sub("", heading.lower().replace("_", " ")))
    return sex_of(rest) or (heading if key(rest) or not heading else "rate")


def _plain_header(header: list[str], words: Vocabulary) -> list[str]:
    """Return plain headings. The column before a run of years holds the ages, if no other does."""
    if "rate" in words.named:
        return header
    names = list(map(_plain_heading, header))
    if names.count("rate") > 1:
        return header
    years = [at for at, name in enumerate(names) if _YEAR.fullmatch(name)]
    if len(years) > 1 and years[0] and not words.candidates(names)["age"]:
        names[years[0] - 1] = "age"
    return names


def _from_sheet(path: PathLike, words: Vocabulary, options: Options) -> tuple[xr.DataArray, bool]:
    """Return the rates in rows and columns, and whether they are said to be bare percentages."""
    needed = [{"rate"}]
    score = scorer(words, needed)
    given = open_sheet(path, lambda row: score(_plain_header(row, words)), options.sheet)
    sheet: Sheet = replace(given, header=_plain_header(given.header, words))
    if years := [at for at, name in enumerate(sheet.header) if _YEAR.fullmatch(name)]:
        for at in set(range(years[0] - 1, len(sheet.header))) - set(years):
            heading = sheet.header[at]
            is_label = words.role(heading) or (at < years[0] and not re.search(r"\d{4}", heading))
            if not is_label and any(is_number(cells[at]) for _, cells in sheet.padded()):
                raise DataError(
                    f"the column {given.header[at]!r} is among the years, but is not a year; head "
                    "it with the first year to which it applies, or remove it"
                )
    sheet = plain(sheet, words, needed, words.named.get("rate", "rate"))
    positions = settle(words.candidates(sheet.header), sheet.header, words)
    rates = columns_by_age(sheet, positions, options)[0]["rate"]
    own = [x for x in given.header if _plain_heading(x) != x or words.role(x) == "rate"]
    says_percent = "%" in "".join(own) or _PERCENT.search(" ".join([given.title, *own]))
    has_signs = any("%" in cells[positions["rate"]] for _, cells in sheet.padded())
    name = next((cell for cells in given.above for cell in cells if cell), "")
    return rates.assign_attrs(name=name), bool(says_percent) and not has_signs


def _from_soa(path: PathLike, table: int | None) -> xr.DataArray:
    document = parse_soa(read_text(path, quiet=True))
    if not SCALE_WORDS.search(f"{document.content} {document.name}"):
        raise DataError(
            f"it holds {document.content!r} ({document.name}), not an improvement scale; read a "
            "table of q with bg.read_table"
        )
    if "out factors" in document.name.lower():
        raise DataError(
            "it holds factors for several years at once; pass them to a table's scale()"
        )
    if table is None and len(document.blocks) != 1:
        raise DataError(f"it holds {len(document.blocks)} tables; choose one with table=N")
    block = document.blocks[whole_number("table", table or 1, 1, len(document.blocks)) - 1]
    beside, values = layout(block)
    if beside not in ("nothing", "year"):
        raise DataError(
            f"its table is by {listing(block.axes)}, but not by calendar year; save it as CSV, "
            "with the ages down and the calendar years across"
        )
    rates = as_array(values, "year").assign_attrs(name=document.name)
    if sex := sex_in(document.name):
        rates = rates.assign_coords(sex=sex)
    return rates if beside == "year" else rates.isel(year=0, drop=True)


def _at_every_step(rates: xr.DataArray) -> xr.DataArray:
    """Return the rates at every single age and year. Blanks are refused, and gaps warned of."""
    if rates.isnull().all():
        raise DataError("it has no rates; fill them in")
    rates = rates.dropna("age", how="all")
    first, width = parse_ages(rates["age"].values.tolist(), OLDEST_IN_TABLE)
    ends = np.sort(first + np.where(np.isinf(width), 1, width)).astype(int)
    scale = as_scale(rates)
    refuse(scale, np.isnan(scale.values), "fill it in, with 0 for no improvement")
    for dim in [name for name in ("year", "age") if name in scale.dims]:
        labels = scale[dim].values
        after = ends if dim == "age" else labels + 1
        if (gaps := after[:-1] < labels[1:]).any():
            warn(
                f"the scale has no {dim} {after[gaps.argmax()]}; each missing {dim} takes the "
                "rate of the last one before it"
            )
        scale = held_over(scale, dim, np.arange(labels[0], after[-1]))
    return scale.transpose(..., "year", "age", missing_dims="ignore")


def _check_sense(scale: xr.DataArray, unit_known: bool) -> None:
    """Refuse what cannot be yearly falls in q, and warn of a sign that may be reversed."""
    young, old = (scale.sel(age=slice(*ages)).values for ages in ((20, 60), (80, 100)))
    if young.size and old.size and np.median(old) > max(5 * abs(np.median(young)), 0.04):
        raise DataError("it rises with age, as death rates do; read death rates with bg.read_table")
    size = np.abs(scale.values)
    if size.max() > MOST_IMPROVEMENT or (np.median(size) > _MOST_TYPICAL and not unit_known):
        raise DataError(
            f"its rates reach {size.max():g}, but a yearly fall in q is usually near 0.01. If "
            "they are percentages, give per=100 or --improve-per 100; if they are factors that "
            "multiply q, save 1 minus each yearly factor"
        )
    if (scale.values < 0).sum() > 4 * (scale.values > 0).sum() and not unit_known:
        warn(
            "nearly every rate is negative, so mortality would rise. If the publisher writes a "
            "fall as negative, give per=-1 or --improve-per -1; if mortality really rises, give "
            "per=1"
        )


def by_sex(scales: list[xr.DataArray]) -> xr.DataArray:
    """Return scales of one sex each as one, over all the ages and years that any of them has."""
    sexes = [
        str(x["sex"].values) if "sex" in x.coords and not x["sex"].ndim else "" for x in scales
    ]
    if "" in sexes or len(set(sexes)) < len(sexes) or len({x.dims for x in scales}) > 1:
        raise DataError(
            "the scales must be of one sex each, and either all by year or none; say which is "
            'which, as in {"male": ..., "female": ...} or --improve male=FILE --improve '
            "female=FILE"
        )
    if "year" in scales[0].dims:
        first = max(int(x["year"][0]) for x in scales)
        years = np.arange(first, max(int(x["year"][-1]) for x in scales) + 1)
        scales = [held_over(x, "year", years) for x in scales]
    ages = np.concatenate([x["age"].values for x in scales])
    scales = [held_over(x, "age", np.arange(ages.min(), ages.max() + 1)) for x in scales]
    name = listing(dict.fromkeys(x.attrs["name"] for x in scales))
    return xr.concat(scales, "sex").sortby("sex").assign_attrs(name=name)


def of_sex(scale: xr.DataArray, label: str) -> xr.DataArray:
    """Return a scale that is said to be of one sex, unless it says otherwise itself."""
    sex = sex_of(label)
    if sex is None:
        raise DataError(f"{label!r} is not a sex; write male or female")
    stated = scale["sex"].values.ravel().tolist() if "sex" in scale.coords else [sex]
    if sex not in stated:
        raise DataError(f"it is given as {sex}, but says that it is {listing(stated)}; correct it")
    return scale.sel(sex=sex) if "sex" in scale.dims else scale.assign_coords(sex=sex)


def scale_in(
    path: PathLike,
    columns: Mapping[str, str] | None,
    per: float | None,
    table: int | None,
    options: Options,
) -> xr.DataArray:
    """Return the scale in a file. A workbook may have a sheet for each sex."""
    if options.sheet is None and magic(path) == WORKBOOK:
        sheets = {name: sex for name in sheet_names(Path(path)) if (sex := sex_in(name))}
        if sorted(sheets.values()) == ["female", "male"]:
            return by_sex(
                [
                    of_sex(scale_in(path, columns, per, table, replace(options, sheet=name)), sex)
                    for name, sex in sheets.items()
                ]
            )
    if holds_soa(path):
        if columns or options != Options():
            raise DataError("the SOA's format takes only per and table; leave the others out")
        rates = _from_soa(path, table)
    elif table is not None:
        raise DataError(
            "table= chooses within the SOA's files, and this is not one of those; leave it out"
        )
    else:
        rates, in_percent = _from_sheet(path, _WORDS.naming(columns), options)
        if in_percent and per is None:
            if 0 < (most := float(abs(rates).max())) < _MOST_TYPICAL:
                raise DataError(
                    f"it says percent, but its rates reach only {most:g}; give per=1 or "
                    "--improve-per 1 if they are plain fractions, or per=100 if they are "
                    "percentages"
                )
            rates = rates / 100
    name = rates.attrs.get("name") or Path(path).name
    rates = rates.rename({old: "sex" for old in SEX_DIMENSIONS[1:] if old in rates.coords})
    sex = rates["sex"].item() if "sex" in rates.coords and "sex" not in rates.dims else None
    sex = sex or sex_in(str(options.sheet or ""))
    scale = _at_every_step(rates / (per or 1))
    if "sex" in scale.dims:
        scale = scale.assign_coords(sex=list(label_keys(scale["sex"].values.tolist()).values()))
    elif sex:
        scale = scale.assign_coords(sex=label_keys([sex])[sex])
    _check_sense(scale, per is not None)
    return scale.rename("improvement").drop_attrs().assign_attrs(name=name)

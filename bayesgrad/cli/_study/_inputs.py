"""Read what a study's file names: the experience, the standard, scales and policies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad.actuarial.pricing._interest import YieldCurve, as_curve
from bayesgrad.cli._study._file import SCALE_KEYS, StudyFile
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._words import dimension_name
from bayesgrad.io.experience._read import read
from bayesgrad.io.records._read import read_records
from bayesgrad.life_table._read import read_scale, read_table
from bayesgrad.life_table._table import LifeTable, contents_of, table_of
from bayesgrad.portfolio._portfolio import Portfolio
from bayesgrad.portfolio._read import read_curve, read_policies
from bayesgrad.records._records import Records, attribute_names

_OF_PORTFOLIO = ("age_gap", "partner_sex")


def _only(keys: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: keys[name] for name in names if name in keys}


def experience_reader(
    file: StudyFile, workers: int | None
) -> Callable[[], tuple[Records | None, Experience]]:
    """Find the data's files now. Return what reads any records, and the data to graduate."""
    table = "data" if "data" in file else "records"
    keys = file[table]
    with file.blaming(table):
        find = file.input if table == "data" else file.extract
        keys |= {key: find(name) for key, name in _only(keys, "path", "exposures").items()}

    def read_them() -> tuple[Records | None, Experience]:
        with file.blaming(table):
            if table == "data":
                return None, read(**keys)
            records = read_records(**keys, workers=workers)
            amount, kept = file["experience"].get("amount"), attribute_names(records)
            if amount is not None and dimension_name(amount) not in map(dimension_name, kept):
                # A column of many values is kept only if it is asked for, or is headed as money.
                keys["attributes"] = [*kept, amount]
                records = read_records(**keys, workers=workers)
        with file.blaming("experience"):
            return records, records.experience(**file["experience"])

    return read_them


def _by_sex(tables: dict[str, LifeTable]) -> LifeTable:
    """Return one table of those for each sex, at the ages that all of them have."""
    each = list(tables.values())
    if (
        len({(x.select is None, x.age_basis, x.q.dims) for x in each}) > 1
        or "sex" in each[0].q.dims
    ):
        raise DataError("the sexes' files are not tables of one kind; give one table for each")
    sex = pd.Index(list(tables), name="sex")

    def joined(arrays: list[Any]) -> xr.DataArray:
        return xr.concat([x.reset_coords(drop=True) for x in arrays], sex, join="inner")

    select = None if each[0].select is None else joined([x.select for x in each])
    table = LifeTable(joined([x.q for x in each]), select=select)
    name = listing(contents_of(x).name for x in each)
    facts = replace(contents_of(each[0]).facts, population=None)
    return table_of(replace(contents_of(table), name=name, facts=facts))


def read_standard(file: StudyFile) -> LifeTable | None:
    """Return any standard, as it was published."""
    if "standard" not in file:
        return None
    with file.blaming("standard"):
        keys = file["standard"]
        path, name = keys.pop("path"), keys.pop("name", None)
        if isinstance(path, dict):
            table = _by_sex({sex: read_table(file.input(x), **keys) for sex, x in path.items()})
        else:
            table = read_table(file.input(path), **keys)
        return table if name is None else table_of(replace(contents_of(table), name=name))


def read_improvement(file: StudyFile, table: str) -> dict[str, Any] | None:
    """Return the arguments of ``improve`` that a table of the file gives, if it is there."""
    if table not in file:
        return None
    with file.blaming(table):
        keys = file[table]
        reading = _only(keys, *SCALE_KEYS)
        if path := reading.pop("path", None):
            by_sex = isinstance(path, dict)
            paths = {sex: file.input(x) for sex, x in path.items()} if by_sex else file.input(path)
            keys["rates"] = read_scale(paths, **reading)
        elif reading:
            raise DataError(f"{listing(reading)} is for reading a path; leave it out")
        return _only(keys, "rates", "base_year", "until", "form")


def improvement_text(arguments: dict[str, Any]) -> str:
    """Return the arguments of ``improve`` in words."""
    rates = arguments["rates"]
    if isinstance(rates, xr.DataArray):
        words = f"by {rates.attrs.get('name') or 'a scale'}"
    else:
        words = f"by {100 * rates:g}% a year"
    if "base_year" in arguments:
        words += f" from {arguments['base_year']:g}"
    return words + (", as exp(-rate t)" if arguments.get("form") == "exponential" else "")


def read_interest(file: StudyFile, table: str) -> YieldCurve:
    """Return the flat rate or the curve of a table of the file."""
    keys = file[table]
    with file.blaming(table):
        if "curve" in keys:
            return read_curve(file.input(keys["curve"]))
        return as_curve(keys["interest"])


def read_portfolio(file: StudyFile) -> Portfolio | None:
    """Return the policies to value, if they have a file of their own."""
    keys = file["valuation"]
    if "path" not in keys:
        return None
    with file.blaming("valuation"):
        reading = _only(keys, "columns", "sheet", "decimal", *_OF_PORTFOLIO)
        return read_policies(file.input(keys["path"]), **reading)


def portfolio_in_force(file: StudyFile, records: Records, amount: str | None) -> Portfolio:
    """Return the lives who are there at the end of the study, on the terms that the file gives."""
    with file.blaming("valuation.policies"):
        lives, terms = records.in_force(), file["valuation.policies"]
        if both := [name for name in terms if name in lives]:
            raise DataError(f"the records have their own {both[0]}; leave it out here")
        columns = file["valuation"].get("columns", {})
        if amount not in (None, "amount") and "amount" not in terms:
            columns = {"amount": amount} | columns
        return Portfolio(lives.assign(**terms), columns, **_only(file["valuation"], *_OF_PORTFOLIO))

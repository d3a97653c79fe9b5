"""What the tables in one of the Society of Actuaries' files are, by its words and its numbers."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches

import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing, warn, whole_number
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._words import key
from bayesgrad.io.sheets._labels import kept_rows
from bayesgrad.io.tables import _select
from bayesgrad.io.tables._published import Published
from bayesgrad.io.tables._sense import IS_A_SCALE
from bayesgrad.io.tables._xtbml import OWN_KEYWORD, Block, Document

_OTHER_CONTENT = re.compile("lapse|termination|claim|factor|remarr|recovery|persistency")
_OTHER_NAME = re.compile(r"\b(remarriage|lapse) (table|rates)|\b(adjustment|out) factors", re.I)
_AGE_BASES = {
    basis: re.compile(rf"\b({short}|(?i:age {basis}|{basis} birthday))\b")
    for basis, short in {"nearest": "ANB", "last": "ALB", "next": "AXB"}.items()
}


def _facts(document: Document) -> Facts:
    """Return the facts in the keywords that we write, or else in a publisher's descriptions."""
    if OWN_KEYWORD in document.keywords:
        return Facts.from_attrs(dict(word.partition(": ")[::2] for word in document.keywords))
    stated = {}
    for text in (document.description, document.name):
        bases = [basis for basis, pattern in _AGE_BASES.items() if pattern.search(text)]
        if len(bases) == 1:
            stated["age_basis"] = bases[0]
    if re.search(
        r"\b(generation|cohort)( life)? table", document.name + document.description, re.I
    ):
        stated["year_basis"] = "cohort"
    return Facts.from_attrs(stated)


def _axis(name: str) -> str:
    """Return "age" or "duration" for an axis that is one, even if misspelt."""
    if "duration" in key(name) or get_close_matches(key(name), ["duration", "policyyear"], 1, 0.8):
        return "duration"
    return "age" if "age" in key(name) else key(name)


def layout(block: Block) -> tuple[str, pd.DataFrame]:
    """Return what runs beside age ("nothing", "duration", "year" or "other"), and the values."""
    values = block.frame()
    axes = list(map(_axis, block.axes))
    if "age" not in axes or len(axes) > 2:
        return "other", values
    if values.index[0] > 1000 or values.columns[0] > 1000:
        return "year", values.T if values.index[0] > 1000 else values
    if axes[0] != "age":
        values = values.T
    if values.shape[1] == 1:
        return "nothing", values
    is_select = "duration" in axes and values.columns[-1] <= OLDEST_IN_TABLE
    return "duration" if is_select else "other", values


def _join(blocks: list[Block]) -> list[tuple[str, pd.DataFrame, Block]]:
    """Return the layouts, with one table that comes in several ranges of ages put together."""
    tables: list[tuple[str, pd.DataFrame, Block]] = []
    for block in blocks:
        beside, values = layout(block)
        if tables:
            last_beside, earlier, first = tables[-1]
            titles = {key(x.description.partition("Minimum")[0]) for x in (first, block)}
            follows = 0 < values.index[0] - earlier.index[-1] <= 10
            is_abridged = values.index.diff()[1:].min() > 1
            if follows and beside == last_beside and (is_abridged or len(titles) == 1):
                tables[-1] = beside, pd.concat([earlier, values]), first
                continue
        tables.append((beside, values, block))
    return tables


def _is_select(tables: list[tuple[str, pd.DataFrame, Block]]) -> bool:
    """Return whether the tables are select rates, of one year or more, and then ultimate ones."""
    if len(tables) != 2 or tables[1][0] != "nothing":
        return False
    (beside, _, first), (_, _, second) = tables
    only_first_says = "select" in key(first.description) and "select" not in key(second.description)
    has_durations = "duration" in map(_axis, first.axes)
    return beside in ("nothing", "duration") and (has_durations or only_first_says)


def _refusal(blocks: list[Block], first_number: int) -> DataError:
    """Return the error that lists a file's tables, and offers those that can be read."""
    described, readable = [], []
    for number, block in enumerate(blocks, first_number):
        described.append(f"{number}, by {listing(block.axes)} (…{block.description[-60:].strip()})")
        beside, values = layout(block)
        if beside == "year" or (beside == "nothing" and values.index.diff()[1:].max() == 1):
            readable.append(number)
    remedy = "none has a rate for every age, which a life table needs"
    if readable:
        remedy = f"choose among {listing(readable)} with table=N or --table"
    return DataError(
        "it is neither one table by age nor select and ultimate, but holds table "
        f"{listing(described)}; {remedy}"
    )


def as_array(values: pd.DataFrame, beside: str) -> xr.DataArray:
    """Return values by age, with their columns as the dimension ``beside``."""
    return xr.DataArray(values.to_numpy(float), {"age": values.index, beside: values.columns})


def _by_year(values: pd.DataFrame, where: Mapping[str, object]) -> xr.DataArray:
    for name, wanted in where.items():
        if key(name) != "year":
            raise DataError(f"where names {name!r}, but this table is by year; choose years")
        values = values.loc[:, kept_rows(name, wanted, values.columns.to_series().astype(str))]
    rates = as_array(values, "year").transpose("year", "age")
    return rates.squeeze("year") if rates.sizes["year"] == 1 else rates


def read_soa(
    document: Document,
    choice: int | None,
    holds: str | None,
    per: float | None,
    where: Mapping[str, object] | None,
) -> Published:
    """Return a table by age, by age and year, or select and ultimate."""
    blocks = document.blocks
    is_own = OWN_KEYWORD in document.keywords
    if not blocks:
        raise DataError("it holds no table; give XTbML, as mort.soa.org publishes it")
    if re.search("projection|improvement", key(document.content)):
        raise DataError(f"{IS_A_SCALE} ({document.content}: {document.name})")
    if _OTHER_CONTENT.search(key(document.content)):
        raise DataError(
            f"it holds {document.content!r} ({document.name}), not mortality; choose a table of q"
        )
    if _OTHER_NAME.search(document.name) and not is_own:
        raise DataError(
            f"by its name it holds {document.name!r}, not mortality; choose a table of q"
        )
    if choice is not None:
        choice = whole_number("table", choice, 1, len(blocks))
        if len(blocks) > 1 and all(x.values for x in blocks) and len(_join(blocks)) == 1:
            warn(
                f"table {choice} is only some of the ages of one table; leave out table= to read "
                "them all"
            )
        blocks = [blocks[choice - 1]]
    tables = _join(blocks)
    beside, values, block = tables[-1]
    if not _is_select(tables) and (len(tables) > 1 or beside not in ("nothing", "year")):
        if choice is not None and beside == "duration" and len(document.blocks) > 1:
            raise DataError(
                f"table {choice} has only select rates; leave out table= to read the ultimate "
                "rates too"
            )
        raise _refusal(blocks, choice or 1)
    if where and beside != "year":
        raise DataError("where chooses years, and this table has none; leave it out")
    rates = as_array(values, "year").isel(year=0, drop=True)
    if beside == "year":
        rates = _by_year(values, where or {})
    notes = ["the SOA's format" if choice is None else f"table {choice} in the SOA's format"]
    select = None
    if len(tables) == 2:
        if holds not in (None, "q"):
            raise DataError(f"its values cannot be read as {holds}; leave out holds")
        _, grid, first = tables[0]
        # Durations count from 1, or from 0; and one that is absent must not move the others up.
        grid = grid.reindex(columns=range(min(grid.columns[0], 1), grid.columns[-1] + 1))
        select = as_array(grid, "duration").drop_vars("duration")
        if not is_own:
            attained = grid.shape[1] > 1 and re.search(r"\[x ?- ?t\]", first.description)
            rows: _select.Rows = (
                "attained" if attained or _select.must_be_attained(select, rates) else "issue"
            )
            select, rates, arranged = _select.arrange(select, rates, rows, "attained")
            notes += arranged
    if key(document.content).startswith("adb"):
        warn(
            "it holds accidental deaths only, so survivors and annuities calculated from it are "
            "meaningless"
        )
    quantity = holds or "q"
    # An empty first entry is a gap only if the table's own first age says that it should be there.
    padded = block.first_label != str(values.index[0]) or beside == "year"
    source = Published(quantity, {quantity: rates}, "the table", 'holds="l" or --holds l')
    facts = _facts(document)
    if select is not None and facts.age_basis and not is_own:
        facts = replace(facts, rate_interval="policy year")
    return replace(source, per=per, select=select, padded=padded, facts=facts, notes=notes)

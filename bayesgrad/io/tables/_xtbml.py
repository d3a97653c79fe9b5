"""The Society of Actuaries' tables: XTbML, and its export as CSV."""

from __future__ import annotations

import csv
import io
import math
import re
from dataclasses import dataclass, field
from xml.etree import ElementTree as ET

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from bayesgrad._errors import DataError, listing, printable, whole_number
from bayesgrad._files import PathLike, replacing
from bayesgrad.actuarial.table._build import from_l, from_q
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._words import key
from bayesgrad.io.sheets._open import PARQUET, WORKBOOK, magic
from bayesgrad.io.sheets._text import read_start

_NOT_MORTALITY = re.compile("projection|improvement|lapse|termination|claim|factor|remarr|recovery")


@dataclass
class _Table:
    """One of a file's tables: the names of its axes, and its values by their places."""

    description: str = ""
    scaling: str = ""
    axes: list[str] = field(default_factory=list)
    values: list[tuple[tuple[str, ...], str]] = field(default_factory=list)

    @property
    def shape(self) -> list[str]:
        return [
            next((n for n in ("duration", "age") if n in key(axis)), axis) for axis in self.axes
        ]

    def rates(self) -> pd.Series:
        if self.scaling.strip() not in ("", "0"):
            raise DataError(
                f"its scaling factor is {self.scaling}, and only 0 is understood; save the rates "
                "as CSV with the columns age and q"
            )
        found: dict[tuple[int, ...], float] = {}
        for place, text in self.values:
            try:
                at, rate = tuple(map(int, place)), float(text) if text.strip() else math.nan
                if (
                    len(at) != len(self.axes)
                    or at in found
                    or not 0 <= min(at) <= max(at) <= OLDEST_IN_TABLE
                ):
                    raise ValueError
            except ValueError:
                raise DataError(
                    f"the entry {text!r} at {listing(place)} is repeated, misplaced or not a "
                    "number; download the table again"
                ) from None
            found[at] = rate
        rates = pd.Series(found, dtype=float).dropna()
        if rates.empty:
            raise DataError("a table in it has no rates; download it again")
        return rates.sort_index()


def _entries(axis: ET.Element, place: tuple[str, ...] = ()) -> list[tuple[tuple[str, ...], str]]:
    here = (*place, axis.attrib["t"]) if "t" in axis.attrib else place
    if axis.tag == "Y":
        return [(here, axis.text or "")]
    if len(here) > 3:
        raise DataError("its table has more than three axes; give one by age, or age and duration")
    return [entry for child in axis for entry in _entries(child, here)]


def _from_xml(text: str) -> tuple[str, str, list[_Table]]:
    try:
        root = fromstring(text.lstrip(), forbid_dtd=True)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        tables = [
            _Table(
                table.findtext("MetaData/TableDescription") or "",
                table.findtext("MetaData/ScalingFactor") or "",
                [
                    x.findtext("AxisName") or x.get("id", "")
                    for x in table.iterfind("MetaData/AxisDef")
                ],
                [entry for values in table.iterfind("Values") for entry in _entries(values)],
            )
            for table in root.iterfind("Table")
        ]
    except DefusedXmlException:
        raise DataError(
            "it declares a document type or entities, which are not read; remove them"
        ) from None
    except (ET.ParseError, RecursionError, ValueError) as error:
        raise DataError(f"it is not well-formed XML ({error}); download it again") from None
    name, content = (
        root.findtext(f"ContentClassification/{x}") or "" for x in ("TableName", "ContentType")
    )
    return name, content, tables


def _from_csv(text: str) -> tuple[str, str, list[_Table]]:
    facts: dict[str, str] = {}
    tables: list[_Table] = []
    columns: list[str] | None = None
    separator = max(",;\t", key=text.partition("\n")[0][:14].count)
    try:
        rows = [row for row in csv.reader(io.StringIO(text), delimiter=separator) if any(row)]
    except csv.Error as error:
        raise DataError(f"it cannot be read ({error}); download it again") from None
    for first, *rest in rows:
        label, value = key(first), "".join(rest[:1])
        if label == "table":
            tables.append(_Table())
            columns = None
        elif not tables:
            facts[label] = value
        elif columns is not None:
            for column, cell in zip(columns, rest, strict=False):
                place = (first, column)[: len(tables[-1].axes)]
                tables[-1].values.append((place, cell.replace(",", ".")))
        elif label == "rowcolumn":
            columns = [cell for cell in rest if cell.strip()]
        elif label.endswith("axisname"):
            tables[-1].axes = [cell for cell in rest if cell.strip()]
        elif label == "scalingfactor":
            tables[-1].scaling = value
        elif label == "tabledescription":
            tables[-1].description = value
    return facts.get("tablename", ""), facts.get("contenttype", ""), tables


def holds_soa(path: PathLike) -> bool:
    """Return whether the file is XML, or the Society's CSV."""
    if magic(path) in (WORKBOOK, PARQUET):
        return False
    text = read_start(path, 2000, quiet=True)[0].lstrip()
    return bool(re.match(r"<[?!A-Za-z]", text)) or key(text[:14]).startswith("tablename")


def read_soa(text: str, choice: int | None, holds: str | None, per: float) -> tuple[Contents, str]:
    """Return an aggregate or a select and ultimate table, with its name."""
    name, content, tables = (_from_xml if text.lstrip().startswith("<") else _from_csv)(text)
    if not tables:
        raise DataError("it holds no table; give XTbML, as mort.soa.org publishes it")
    if _NOT_MORTALITY.search(key(content)):
        raise DataError(f"it holds {content!r} ({name}), not mortality; choose a table of q")
    if choice is not None:
        tables = [tables[whole_number("table", choice, 1, len(tables)) - 1]]
    shapes = [table.shape for table in tables]
    if shapes not in ([["age"]], [["age", "duration"], ["age"]]):
        described = (
            f"{number}, by {listing(table.axes)} ({table.description[:60].strip()})"
            for number, table in enumerate(tables, start=choice or 1)
        )
        raise DataError(
            f"it is neither one table by age nor select and ultimate, but holds table "
            f"{listing(described)}; choose one by age alone with table=N or --table"
        )
    ultimate = tables[-1].rates() / per
    ultimate = ultimate.set_axis(ultimate.index.get_level_values(0).rename("age"))
    select = None
    if len(tables) == 2:
        select = tables[0].rates().unstack() / per
        # Durations count from 1, or from 0; and one that is absent must not move the others up.
        select = select.reindex(columns=range(min(select.columns[0], 1), select.columns[-1] + 1))
        select = select.reindex(range(select.index[0], select.index[-1] + 1))
    if holds in (None, "q"):
        return from_q(ultimate, None, None, False, None, select), " ".join(name.split())
    if select is not None or holds == "m":
        raise DataError(f"its values cannot be read as {holds}; leave out holds")
    return from_l(ultimate, None, None, False, None), " ".join(name.split())


def _element(parent: ET.Element, tag: str, text: object = None, **attributes: object) -> ET.Element:
    child = ET.SubElement(parent, tag, {name: str(v) for name, v in attributes.items()})
    child.text = None if text is None else printable(text)
    return child


def _write_table(root: ET.Element, rates: np.ndarray, starts: dict[str, int], about: str) -> None:
    table = _element(root, "Table")
    facts = _element(table, "MetaData")
    _element(facts, "ScalingFactor", 0)
    _element(facts, "DataType", "Floating Point", tc=2)
    _element(facts, "Nation", "Unknown", tc=0)
    _element(facts, "TableDescription", about)
    for (name, start), size in zip(starts.items(), rates.shape, strict=True):
        axis = _element(facts, "AxisDef", id=name)
        _element(
            axis,
            "ScaleType",
            *(["Age"] if name == "Age" else ["Ordinal Date"]),
            tc=3 if name == "Age" else 2,
        )
        limits = {"MinScaleValue": start, "MaxScaleValue": start + size - 1, "Increment": 1}
        for tag, value in ({"AxisName": name} | limits).items():
            _element(axis, tag, value)
    values = _element(table, "Values")
    for age, row in enumerate(np.atleast_2d(rates), starts["Age"]):
        line = _element(_element(values, "Axis", t=age) if rates.ndim == 2 else values, "Axis")
        for place, rate in enumerate(row, starts.get("Duration", starts["Age"])):
            _element(
                line,
                "Y",
                "" if np.isnan(rate) else np.format_float_positional(rate, trim="0"),
                t=place,
            )


def write_xtbml(contents: Contents, path: PathLike) -> None:
    """Write a fixed table's q, with any select rates."""
    if contents.rows.size > 1:
        raise DataError(
            f"XTbML holds one table, and this one varies by {listing(contents.rows.dims)}; take "
            "its mean(), and choose a group with sel"
        )
    root, about = ET.Element("XTbML"), " ".join([*contents.notes, f"{contents.closure}."])
    facts = _element(root, "ContentClassification")
    for tag, text in {
        "TableIdentity": 0,
        "ProviderDomain": "",
        "ProviderName": "",
        "TableReference": "",
    }.items():
        _element(facts, tag, text)
    _element(facts, "ContentType", "Other", tc=2147483647)
    for tag, words in {
        "TableName": contents.name,
        "TableDescription": about,
        "Comments": "",
    }.items():
        _element(facts, tag, words)
    _element(facts, "KeyWord", "Aggregate" if contents.select is None else "Select")
    mortality = contents.mortality
    if mortality.select is not None:
        _write_table(
            root,
            mortality.select[..., 0],
            {"Age": mortality.first_selected, "Duration": 1},
            "Select",
        )
    _write_table(root, contents.q.values.ravel(), {"Age": mortality.first}, about)
    ET.indent(root)
    with replacing(path) as scratch:
        ET.ElementTree(root).write(scratch, encoding="utf-8", xml_declaration=True)

"""The Society of Actuaries' formats: XTbML, and its export as CSV."""

from __future__ import annotations

import csv
import io
import math
import re
from dataclasses import dataclass, field
from itertools import zip_longest
from xml.etree import ElementTree as ET

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from bayesgrad._errors import DataError, listing, printable
from bayesgrad._files import PathLike, replacing
from bayesgrad.actuarial.table._contents import Contents
from bayesgrad.experience._words import key
from bayesgrad.io.sheets._open import PARQUET, WORKBOOK, magic
from bayesgrad.io.sheets._text import read_start

OWN_KEYWORD = "Written by bayesgrad"
"""Such a file is laid out in the usual way, and its other keywords hold the table's facts."""
_LATEST_YEAR = 2500


@dataclass
class Block:
    """One of a file's tables: the names of its axes, and its values by their places."""

    description: str = ""
    scaling: str = ""
    axes: list[str] = field(default_factory=list)
    values: list[tuple[tuple[str, ...], str]] = field(default_factory=list)
    first_label: str = ""

    def frame(self) -> pd.DataFrame:
        """Return the values with the first axis down the rows, and any second one across."""
        if self.scaling.strip() not in ("", "0"):
            raise DataError(
                f"its scaling factor is {self.scaling}, and only 0 is understood; save the rates "
                "as CSV with the columns age and q"
            )
        if not any(text.strip() for _, text in self.values):
            raise DataError(f"its table by {listing(self.axes)} has no rates; download it again")
        numbers: dict[tuple[int, ...], float] = {}
        for place, text in self.values:
            try:
                at = tuple(map(int, place))
                misplaced = len(at) != len(self.values[0][0]) or not 0 < len(at) <= len(self.axes)
                if misplaced or at in numbers or not 0 <= min(at) <= max(at) <= _LATEST_YEAR:
                    raise ValueError
                numbers[at] = float(text) if text.strip() else math.nan
            except ValueError:
                raise DataError(
                    f"the entry {text!r} at {listing(place)} is repeated, misplaced or not a "
                    "number; download the table again"
                ) from None
        if len(at) > 2:
            raise DataError(f"its table is by {listing(self.axes)}; give one with two axes at most")
        series = pd.Series(numbers, dtype=float).sort_index()
        if len(at) == 1:
            return series.set_axis(series.index.get_level_values(0)).to_frame(1)
        return series.unstack()


@dataclass
class Document:
    """A file's classification, and its tables."""

    name: str
    content: str
    description: str
    keywords: list[str]
    blocks: list[Block]


def _entries(axis: ET.Element, place: tuple[str, ...] = ()) -> list[tuple[tuple[str, ...], str]]:
    here = (*place, axis.attrib["t"]) if "t" in axis.attrib else place
    if axis.tag == "Y":
        return [(here, axis.text or "")]
    if len(here) > 3:
        raise DataError("its table has more than three axes; give one by age, or age and duration")
    return [entry for child in axis for entry in _entries(child, here)]


def _from_xml(text: str) -> Document:
    try:
        root = fromstring(text.lstrip(), forbid_dtd=True)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        tables = [
            Block(
                table.findtext("MetaData/TableDescription") or "",
                table.findtext("MetaData/ScalingFactor") or "",
                [
                    x.findtext("AxisName") or x.get("id", "")
                    for x in table.iterfind("MetaData/AxisDef")
                ],
                [entry for values in table.iterfind("Values") for entry in _entries(values)],
                table.findtext("MetaData/AxisDef/MinScaleValue", "").strip(),
            )
            for table in root.iterfind("Table")
        ]
    except DefusedXmlException:
        raise DataError(
            "it declares a document type or entities, which are not read; remove them"
        ) from None
    except (ET.ParseError, RecursionError, ValueError) as error:
        raise DataError(f"it is not well-formed XML ({error}); download it again") from None
    name, content, description = (
        " ".join(root.findtext(f"ContentClassification/{tag}", "").split())
        for tag in ("TableName", "ContentType", "TableDescription")
    )
    keywords = [(word.text or "").strip() for word in root.iter("KeyWord")]
    return Document(name, content, description, keywords, tables)


def _from_csv(text: str) -> Document:
    facts: dict[str, str] = {}
    tables: list[Block] = []
    columns: list[str] | None = None
    separator = max(",;\t", key=text.partition("\n")[0][:14].count)
    try:
        rows = [row for row in csv.reader(io.StringIO(text), delimiter=separator) if any(row)]
    except csv.Error as error:
        raise DataError(f"it cannot be read ({error}); download it again") from None
    for first, *rest in rows:
        label = key(first)
        value = "".join(rest[:1])
        if label == "table":
            tables.append(Block())
            columns = None
        elif not tables:
            facts[label] = value
        elif columns is not None:
            for column, cell in zip_longest(columns, rest[: len(columns)], fillvalue=""):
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
        elif label.endswith("minscalevalue"):
            tables[-1].first_label = value.strip()
    name, content, description = (
        " ".join(facts.get(label, "").split())
        for label in ("tablename", "contenttype", "tabledescription")
    )
    return Document(name, content, description, [], tables)


def holds_soa(path: PathLike) -> bool:
    """Return whether the file is XML, or the Society's CSV."""
    if magic(path) in (WORKBOOK, PARQUET):
        return False
    text = read_start(path, 2000, quiet=True)[0].lstrip()
    return bool(re.match(r"<[?!A-Za-z]", text)) or key(text[:14]).startswith("tablename")


def parse_soa(text: str) -> Document:
    """Return what XTbML, or the Society's CSV, holds."""
    return _from_xml(text) if text.lstrip().startswith("<") else _from_csv(text)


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
        scale, code = ("Age", 3) if name == "Age" else ("Ordinal Date", 2)
        _element(axis, "ScaleType", scale, tc=code)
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
    root = ET.Element("XTbML")
    about = " ".join([*contents.notes, *contents.facts.notes(), f"{contents.closure}."])
    heading = _element(root, "ContentClassification")
    _element(heading, "TableIdentity", 0)
    for tag in ("ProviderDomain", "ProviderName", "TableReference"):
        _element(heading, tag, "")
    _element(heading, "ContentType", "Other", tc=2147483647)
    _element(heading, "TableName", contents.name)
    _element(heading, "TableDescription", about)
    _element(heading, "Comments", "")
    facts = [f"{name}: {value}" for name, value in contents.facts.attrs().items()]
    for word in ("Aggregate" if contents.select is None else "Select", OWN_KEYWORD, *facts):
        _element(heading, "KeyWord", word)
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

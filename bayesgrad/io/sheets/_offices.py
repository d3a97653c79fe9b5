"""The conventions of publishers whose files are not plain rows under a header."""

import re
from dataclasses import replace

from bayesgrad._errors import DataError
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._words import key
from bayesgrad.io.sheets._delimited import text_rows
from bayesgrad.io.sheets._sheet import Row, Sheet, Stated
from bayesgrad.io.sheets._workbook import MAX_CELLS

_HMD_CONTENTS = {
    "deaths": "deaths",
    "death rates": "rates",
    "exposure to risk": "exposure",
    "exposures": "exposure",
    "exposure": "exposure",
    "population size": "population",
    "life tables": "life table",
}
_HMD_TITLE = re.compile(
    rf"(?P<population>.{{1,100}}?)[\s,]+(?P<contents>{'|'.join(_HMD_CONTENTS)})[\s,]*"
    r"(?:\((?P<basis>period|cohort|lexis|abridged|[15]-year)|last modified)",
    re.IGNORECASE,
)
_EUROSTAT_HEADER = re.compile(r'"?(\w+(?:,\w+)+)\\(\w+)"?([\t;,])')
_FLAGS = re.compile(r"\s+[a-z]{1,4}$")


def as_hmd(sheet: Sheet) -> Sheet:
    """Return a sheet of the Human Mortality Database with what its title states; others as is."""
    if list(map(key, sheet.header[:2])) != ["year", "age"]:
        return sheet
    # The year of a change of territory comes twice: 1959- for the old one, 1959+ for the new.
    rows = [
        (line, [cells[0].removesuffix("+"), *cells[1:]] if cells[0][4:] == "+" else cells)
        for line, cells in sheet.rows
        if not (cells[0][4:] == "-" and cells[0][:4].isdigit())
    ]
    if not (title := _HMD_TITLE.match(sheet.title)):
        return replace(sheet, rows=rows)
    is_cohort = key(title["basis"]) == "cohort"
    facts = Facts("last", "cohort" if is_cohort else "period", title["population"])
    return replace(sheet, rows=rows, stated=Stated(_HMD_CONTENTS[title["contents"].lower()], facts))


def from_eurostat(text: str, encoding: str) -> Sheet | None:
    r"""Return Eurostat's TSV in long form, or None for any other text.

    Its first column packs several labels, under a heading such as ``sex,age,geo\TIME_PERIOD``.
    The other columns are the labels of the last of those, and their values may carry flags.
    """
    if not (packed := _EUROSTAT_HEADER.match(text)):
        return None
    names, across, separator = packed.groups()
    if text.count(separator) > MAX_CELLS // 4:
        raise DataError(f"it is over the limit of {MAX_CELLS // 4:,} values; split it")
    (_, (_, *labels)), *body = text_rows(text, separator)
    rows: list[Row] = []
    for line, (first, *values) in body:
        if first.count(",") != names.count(",") or len(values) != len(labels):
            raise DataError(f"line {line} does not match the header; download the file again")
        own = first.split(",")
        for label, value in zip(labels, values, strict=True):
            rows.append((line, [*own, label, _FLAGS.sub("", value)]))
    header = [*names.split(","), "year" if across == "time" else across, "value"]
    return Sheet(header, rows, [], separator, f"{encoding} text in Eurostat's form")

"""Read a file of policies, and a file of interest rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from bayesgrad._errors import DataError
from bayesgrad._files import PathLike
from bayesgrad.actuarial.portfolio._policies import (
    NEEDED,
    NUMBERS,
    YES_OR_NO,
    PartnerSex,
    as_digit,
    column_names,
)
from bayesgrad.actuarial.pricing._interest import YieldCurve
from bayesgrad.experience._columns import Vocabulary, settle
from bayesgrad.io.sheets._numbers import is_number, parse_columns
from bayesgrad.io.sheets._open import about, open_sheet
from bayesgrad.io.sheets._rows import Options, check_width, is_footnote, is_total
from bayesgrad.io.sheets._sheet import Sheet
from bayesgrad.portfolio._portfolio import Portfolio

_CURVE = Vocabulary(
    {
        "maturity": "maturity term year years t plazo",
        "spot": "spot spotrate rate interest yield zerorate tipo tasa",
        "forward": "forward forwardrate",
    }
)


def _frame(sheet: Sheet, names: list[str], needed: Sequence[str]) -> pd.DataFrame:
    """Return the rows as text by line, without totals, notes and repeated headers."""
    rows = {}
    places = [at for at, name in enumerate(names) if name in needed]
    for line, cells in sheet.padded():
        own = [cells[at] for at in places]
        # Whatever it is called, a row that has all that is needed is data.
        complete = all(own) and sum(map(is_number, own)) > 1 and not is_total(own)
        lone_words = sum(map(bool, cells)) == 1 and not any(map(is_number, cells))
        remark = not complete and (is_footnote(cells) or is_total(cells) or lone_words)
        if cells[: len(names)] != sheet.header and not remark:
            check_width(sheet, line, cells)
            rows[line] = cells[: len(names)]
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="line"), names, object)
    return frame.loc[:, [bool(name) for name in names]]


def _with_numbers(
    frame: pd.DataFrame, names: list[str], sheet: Sheet, decimal: str | None
) -> pd.DataFrame:
    columns = {name: frame[name].tolist() for name in names if list(frame).count(name) == 1}
    numbers, _ = parse_columns(
        columns, lambda row: f"line {frame.index[row]}", decimal, sheet.separator, blanks=True
    )
    return frame.assign(**numbers)


def read_policies(
    path: PathLike,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    *,
    decimal: str | None = None,
    age_gap: float | None = None,
    partner_sex: PartnerSex | None = None,
) -> Portfolio:
    """Read a ``Portfolio`` from a file with a row for each policy.

    Parameters
    ----------
    path : path
        Delimited text, xlsx or Parquet. It needs the columns ``product``, ``age`` and ``amount``;
        ``Portfolio`` lists the optional ones.
    columns : mapping, optional
        The file's headings, if they are not recognised, as in ``{"amount": "Pension"}``.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0, if more than one could hold the
        data.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which a number such as 2.840 could be read either way.
    age_gap : float, optional
        For partners whose age is not given: a man's partner is this many years younger, and a
        woman's this many years older.
    partner_sex : {"opposite", "same"}, optional
        The sex of partners for whom it is not given.

    Examples
    --------
    >>> _ = Path("book.csv").write_text("Product;Age;Sum assured;Term\\nEndowment;40;25.000,50;20")
    >>> bg.read_policies("book.csv")
    Portfolio of 1 policy at age 40: 1 endowment
    """
    mapping = dict(columns or {})
    options = Options(sheet, decimal=decimal)

    def score(header: list[str]) -> float:
        present = {name: heading for name, heading in mapping.items() if heading in header}
        return len(set(NEEDED) & set(column_names(header, present))) / len(NEEDED)

    with about(path):
        policies = open_sheet(path, score, options.sheet)
        names = column_names(policies.header, mapping)
        frame = _frame(policies, names, NEEDED)
        numeric = [*NUMBERS, "term", "defer", "growth", "paying"]
        if "reversion" not in names:
            numeric = [name for name in numeric if name not in YES_OR_NO]
        for name in YES_OR_NO:
            if name in numeric and names.count(name) == 1:
                frame[name] = frame[name].map(as_digit)
        frame = _with_numbers(frame, numeric, policies, options.decimal)
        return Portfolio(frame, age_gap=age_gap, partner_sex=partner_sex)


def read_curve(path: PathLike, decimal: str | None = None) -> YieldCurve:
    """Read the columns maturity, and spot or forward."""

    def score(header: list[str]) -> float:
        candidates = _CURVE.candidates(header)
        return (
            bool(candidates["maturity"]) + bool(candidates["spot"] or candidates["forward"])
        ) / 2

    with about(path):
        sheet = open_sheet(path, score, None)
        candidates = _CURVE.candidates(sheet.header)
        is_forward = bool(candidates["forward"]) and not candidates["spot"]
        del candidates["spot" if is_forward else "forward"]
        roles = {at: role for role, at in settle(candidates, sheet.header, _CURVE).items()}
        names = [roles.get(at, "") for at in range(len(sheet.header))]
        needed = list(candidates)
        frame = _with_numbers(_frame(sheet, names, needed), needed, sheet, decimal)
        rates = frame.set_index("maturity").iloc[:, 0]
        if "%" in sheet.header[names.index(str(rates.name))] and "%" not in str(sheet.rows):
            rates = rates / 100
        if rates.max() >= 0.5:
            raise DataError(f"a rate is {rates.max():g}; write 4% as 0.04, or as 4% with the sign")
        return YieldCurve(rates, "forward" if is_forward else "spot")

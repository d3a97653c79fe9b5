"""An experience against a standard table, in all the ways that a report shows."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

from bayesgrad._errors import listing, warn
from bayesgrad.checks._expected import expected_deaths
from bayesgrad.experience._amounts import LIVES_DIED, LIVES_EXPOSED, UNIT
from bayesgrad.experience._bands import Bands
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import dataset
from bayesgrad.life_table._expected import actual_to_expected
from bayesgrad.life_table._table import LifeTable, contents_of
from bayesgrad.records._records import Records, names_of
from bayesgrad.report.text._run import Comparison

Splits = Sequence[str | list[str]]
_AGE_BANDS = {"age": 10, "issue_age": 10}


def _compared(
    standard: LifeTable,
    data: Experience,
    by: Splits | None,
    bands: Bands | None,
    records: Records | None,
) -> Comparison:
    contents, counts = contents_of(standard), dataset(data)
    expected = expected_deaths(data, contents)
    source = data if records is None else records
    measures: dict[str, tuple[Experience | Records, str | None]] = {}
    if data.amount is None or {LIVES_DIED, LIVES_EXPOSED} <= set(counts):
        measures["lives"] = data.by_lives() if records is None else records, None
    if data.amount is not None:
        measures["amounts"] = source, data.amount
    widths = _AGE_BANDS | dict(bands or {})
    ratios = {}
    for names in [[], *map(names_of, map(str, expected.dims) if by is None else by)]:
        own = {name: widths[name] for name in names if name in widths}
        ratios[f"By {listing(names)}" if names else "In all"] = {
            measure: actual_to_expected(lives, standard, names, bands=own, amount=amount)
            for measure, (lives, amount) in measures.items()
        }
    unit = counts.get(UNIT, 1.0)
    exposure = unit * counts["exposure"].where(expected.notnull())
    return Comparison(
        contents.name or "the table that was given", exposure, unit * expected, ratios
    )


def compare_with(
    standard: LifeTable,
    data: Experience,
    by: Splits | None = None,
    bands: Bands | None = None,
    records: Records | None = None,
) -> Comparison:
    """Return the ratios in all, and for each split in ``by``: by default each dimension.

    The data must be split as the standard's rates are. Any ``records`` behind them can be split
    in other ways too. Each warning is given once, and kept for the report.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        comparison = _compared(standard, data, by, bands, records)
    categories = {str(each.message): each.category for each in caught}
    for message, category in categories.items():
        warn(message, category)
    return replace(comparison, warnings=tuple(categories))

"""What the run that made a fit knows besides the fit, for its report."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from bayesgrad.report.text._summary import Summary


@dataclass(frozen=True)
class Comparison:
    """The data against a standard table.

    Attributes
    ----------
    name : str
        The standard, in words.
    exposure, expected : DataArray (..., age)
        The exposure, and the deaths that the standard expects of it; money, if the fit is by
        amounts. They may be split more finely than the fit, and are NaN where it has no rate.
    ratios : mapping
        For each way of splitting the data, the frames of ``actual_to_expected`` by "lives" and
        by any "amounts".
    """

    name: str
    exposure: xr.DataArray
    expected: xr.DataArray
    ratios: Mapping[str, Mapping[str, pd.DataFrame]]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Run:
    """Each part is shown if it is given.

    Attributes
    ----------
    interest : float
        For the annuities and sample prices.
    improved : LifeTable, optional
        The graduated table with an allowance for the future, over calendar years.
    year : int, optional
        The year from which lives are followed through ``improved``.
    conclusions : mapping
        Further results for the first page, by label.
    results : sequence of Summary
        Each becomes a section.
    basis : str
        The file that describes the run, and ``checksums`` the SHA-256 of each input.
    """

    title: str | None = None
    interest: float = 0.04
    warnings: Iterable[str] = ()
    comparison: Comparison | None = None
    reconciliation: pd.DataFrame | None = None
    improved: Any = None
    year: int | None = None
    conclusions: Mapping[str, str] = field(default_factory=dict)
    results: Sequence[Summary] = ()
    basis: str = ""
    checksums: Mapping[str, str] = field(default_factory=dict)

"""Read the Human Mortality Database's text files of deaths and of exposures."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, warn
from bayesgrad._files import PathLike
from bayesgrad.experience._ages import age_label, parse_age
from bayesgrad.experience._experience import Experience
from bayesgrad.io.sheets._labels import runs
from bayesgrad.io.sheets._text import read_text

_HEADER = ["year", "age", "female", "male", "total"]
# The year of a change of territory comes twice: 1959- for the old one, 1959+ for the new.
_YEAR = re.compile(r"([0-9]{4})(-[0-9]{4}|[+-])?")
_CONTENTS = {
    "death rates": "death rates",
    "deaths": "deaths",
    "exposure": "exposures",
    "population": "population counts",
}


@dataclass(frozen=True)
class _File:
    """The counts by year and age, and what the title says of them, if there is one."""

    name: str
    counts: pd.DataFrame
    country: str | None
    basis: str | None


def _row(fields: list[str]) -> tuple[str, str, list[float]]:
    if len(fields) != len(_HEADER) or not _YEAR.fullmatch(fields[0]):
        raise ValueError("expected a year, an age and three counts")
    counts = [np.nan if field == "." else float(field) for field in fields[2:]]
    return fields[0].rstrip("+"), age_label(*parse_age(fields[1])), counts


def _read(path: PathLike, holds: str) -> _File:
    name, lines = Path(path).name, read_text(path).split("\n")
    start = next((i for i, line in enumerate(lines[:20]) if line.lower().split() == _HEADER), None)
    if start is None:
        raise DataError(
            f"{name} has no header 'Year Age Female Male Total'; give the HMD's file of {holds} "
            "as it was downloaded, or read a CSV file with bg.read"
        )
    title = " ".join(lines[:start]).strip()
    stated = re.match(rf"(.*?),\s*({'|'.join(_CONTENTS)})", title, re.IGNORECASE)
    if stated and (content := _CONTENTS[stated[2].lower()]) != holds:
        raise DataError(
            f"{name} holds {content}, not {holds}; call read_hmd(deaths_path, exposures_path)"
        )
    rows = {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if line.strip():
            try:
                year, age, counts = _row(line.split())
                if (year, age) in rows:
                    raise ValueError(f"age {age} in {year} is repeated")
            except ValueError as error:
                raise DataError(f"{name}, line {number}: {error}; download it again") from None
            if not year.endswith("-"):
                rows[year, age] = counts
    if not rows:
        raise DataError(f"{name} has no rows below its header; download it again")
    index = pd.MultiIndex.from_tuples(rows, names=_HEADER[:2])
    counts_frame = pd.DataFrame(list(rows.values()), index, pd.Index(_HEADER[2:], name="sex"))
    basis = re.search(r"\((period|cohort)", title)
    return _File(name, counts_frame, stated[1] if stated else None, basis[1] if basis else None)


def _check_match(deaths: _File, exposures: _File) -> None:
    for ours, theirs in ((deaths.country, exposures.country), (deaths.basis, exposures.basis)):
        if ours and theirs and ours != theirs:
            raise DataError(
                f"{deaths.name} is for {ours} and {exposures.name} is for {theirs}; "
                "download a matching pair"
            )
    for level in _HEADER[:2]:
        gaps = []
        for has, lacks in ((deaths, exposures), (exposures, deaths)):
            present = has.counts.index.unique(level)
            if extra := present.difference(lacks.counts.index.unique(level), sort=False).tolist():
                gaps.append(f"only {has.name} has {runs(extra)}")
        if gaps:
            raise DataError(
                f"the files differ in their {level}s: {', and '.join(gaps)}; download both from "
                "the same release, in the same age and year intervals"
            )
    for file in (deaths, exposures):
        sizes = file.counts.groupby("year", sort=False).size()
        if (short := sizes < len(file.counts.index.unique("age"))).any():
            raise DataError(f"{file.name} lacks ages in {short.idxmax()}; download it again")


def read_hmd(deaths_path: PathLike, exposures_path: PathLike) -> Experience:
    """Read a pair of files from the Human Mortality Database, such as ``Deaths_1x1.txt``.

    Returns
    -------
    Experience
        Central exposure with the dimensions ``year``, ``sex`` (female, male, total) and ``age``.
        A span of years is labelled by its first. In a year when the territory changed, the new
        territory is used. An entry that either file gives as ``.`` gets no exposure.

    Examples
    --------
    >>> header = "Year Age Female Male Total\\n"
    >>> _ = Path("Deaths.txt").write_text(header + "2019 65 10 20 30")
    >>> _ = Path("Exposures.txt").write_text(header + "2019 65 900 800 1700")
    >>> bg.read_hmd("Deaths.txt", "Exposures.txt").sel(year=2019, sex="male").deaths.values
    array([20.])
    """
    deaths, exposures = _read(deaths_path, "deaths"), _read(exposures_path, "exposures")
    _check_match(deaths, exposures)
    files = {"deaths": deaths, "exposure": exposures}
    frame = pd.DataFrame(
        {name: file.counts.stack(future_stack=True) for name, file in files.items()}
    )
    missing = frame.isna().any(axis=1)
    frame[missing] = 0.0
    frame = frame.reset_index()
    frame["year"] = frame["year"].str[:4].astype("int64")
    if missing.any():
        years = frame["year"][missing.to_numpy()].unique().astype(str).tolist()
        warn(f"{missing.sum():,} entries in {runs(years)} are missing, and were given no exposure")
    return Experience.from_frame(frame, "central", by=["year", "sex"])

"""The life table that ``bayesgrad table`` and ``bayesgrad price`` work on."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesgrad._errors import DataError, listing, warn
from bayesgrad.cli import _common as common
from bayesgrad.cli._spec import named_tail
from bayesgrad.experience._words import sex_of
from bayesgrad.graduation import load
from bayesgrad.io.sheets._numbers import is_number
from bayesgrad.io.sheets._open import NETCDF, magic
from bayesgrad.life_table._read import read_scale, read_table
from bayesgrad.life_table._table import LifeTable, contents_of, table_of
from bayesgrad.results._schema import about

_OF_IMPROVE = (
    "base_year",
    "since",
    "until",
    "exponential",
    "improve_per",
    "improve_sheet",
    "improve_column",
)


def cohort_of(table: LifeTable, born: int | None, year: int | None = None) -> LifeTable:
    """Return a cohort table, with a warning in the command's terms if lives outlast its years."""
    if born is not None and year is not None:
        raise DataError("--born and --year both choose the cohorts; give one of them")
    cohort = table.cohort(born, year=year, hold=True)
    for held in cohort.notes[len(table.notes) + 1 :]:
        whose = cohort.notes[len(table.notes)]
        warn(f"{whose} {held} Raise --horizon in bayesgrad project, or --until, to go further.")
    return cohort


def scale_files(given: list[str] | None) -> list[tuple[str, Path]]:
    """Return each file of --improve, after the sex that it is said to be of, if any."""
    files = []
    for text in given or []:
        sex, _, file = text.partition("=")
        files.append((sex, Path(file)) if file and sex_of(sex) else ("", Path(text)))
    return files


def _improved(table: LifeTable, options: dict[str, Any]) -> LifeTable:
    given = options["improve"]
    rates: Any
    if len(given) == 1 and is_number(given[0]):
        rates = common.rate("--improve", given[0]) / (options["improve_per"] or 1)
    else:
        files = scale_files(given)
        by_sex = dict(files)
        if any(by_sex) and ("" in by_sex or len(by_sex) < len(files)):
            raise DataError("give each sex once, as in --improve male=FILE --improve female=FILE")
        rates = read_scale(
            by_sex if any(by_sex) else [file for _, file in files],
            dict(common.pairs("--improve-column", options["improve_column"])),
            options["improve_sheet"],
            per=options["improve_per"],
        )
    return table.improve(
        rates,
        options["base_year"],
        options["until"],
        since=options["since"],
        form="exponential" if options["exponential"] else "compound",
    )


def open_table(path: Path, options: dict[str, Any]) -> LifeTable:
    """Return the table in a file, as a command's options read and change it."""
    reading = {name: options[name] for name in ("sheet", "holds", "per", "table")}
    reading["columns"] = dict(common.pairs("--column", options["column"]))
    reading["where"] = common.filters(options["where"])
    tail = None if options["tail"] is None else named_tail(options["tail"])
    projected = False
    if magic(path) != NETCDF:
        table = read_table(path, **reading, decimal=options["decimal"])
    elif given := [
        "--column" if name == "columns" else f"--{name}" for name, value in reading.items() if value
    ]:
        raise DataError(f"{path.name} is a saved posterior; leave out {listing(given)}")
    else:
        # A fit is closed again from its data, since its table already runs to max_age.
        fit, tail = load(path) if tail is None else load(path).close(tail), None
        projected = about(fit.tree).is_projection
        table = table_of(replace(contents_of(fit.life_table()), name=path.name))
    labels = dict(common.pairs("--select", options["select"]))
    # A year that the table lacks is one that improvement brings.
    is_later = options["improve"] and "year" not in contents_of(table).q.dims
    later = {"year": labels.pop("year")} if is_later and "year" in labels else {}
    table = table.sel(**labels)
    if tail is not None:
        table = table.extend(tail)
    if options["improve"]:
        table, projected = _improved(table, options).sel(**later), not later
    elif given := [name for name in _OF_IMPROVE if options[name]]:
        raise DataError(f"--{given[0].replace('_', '-')} goes with --improve; give that too")
    if options["born"] is not None or options.get("year") is not None:
        table = cohort_of(table, options["born"], options.get("year"))
    elif projected and "year" in options:
        warn("these prices hold one year's rates for life; for future improvement, give --year")
    if options["scale"] is not None:
        table = table.scale(options["scale"])
    return table if options["shift"] is None else table.shift(options["shift"])

"""A published table in rows and columns: q, m or l by age, or a grid of select rates."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, listing, warn
from bayesgrad._files import PathLike
from bayesgrad.experience._ages import OLDEST_IN_TABLE, is_age, parse_ages
from bayesgrad.experience._columns import AGE_HEADINGS, Vocabulary, find, settle
from bayesgrad.experience._frames import arrays_from_frame
from bayesgrad.experience._words import SEX_DIMENSIONS, is_missing, key, sex_in
from bayesgrad.io.sheets._numbers import is_number
from bayesgrad.io.sheets._open import open_sheet
from bayesgrad.io.sheets._reshape import plain, scorer
from bayesgrad.io.sheets._rows import Options, Rows, parse_rows
from bayesgrad.io.sheets._sheet import Sheet
from bayesgrad.io.tables import _select
from bayesgrad.io.tables._published import QUANTITIES, Published
from bayesgrad.io.tables._sense import IS_A_SCALE, SCALE_WORDS

_PER_1000 = " 1000{0} 1000{0}x {0}per1000 {0}xper1000 {0}por1000 {0}xpor1000 {0}xpormil"
_WORDS = Vocabulary(
    {
        "age": AGE_HEADINGS,
        "q": "q qx nqx qxn probabilityofdeath deathprobability probabilityofdying probdeath "
        "probabilityofdyingqxn nqxprobabilityofdyingbetweenagesxandxn "
        "riesgodemuerte probabilidaddemuerte sterbewahrscheinlichkeit" + _PER_1000.format("q"),
        "m": "m mx nmx mxn centralrate centraldeathrate deathrate tasademortalidad"
        + _PER_1000.format("m"),
        "l": "l lx survivors numberoflives numberofsurvivors supervivientes sobrevivientes",
        "separation": "separation a ax nax axn promediodeanosvividoselultimoanodevida "
        "averagenumberofyearslivedaxn",
        "e": "e ex lifeexpectancy expectationoflife lifexp esperanzadevida "
        "expectationoflifeex exexpectationoflifeatagex",
        "issue_age": "issueage issage ageatissue entryage ageatentry selectage ageatselection",
        "attained_age": "attainedage attage",
    },
    # Beside commutation columns, a(x) is an annuity and Mx one of them. Beside F or H, M is a sex.
    vetoes={"ax": "nx", "mx": "nx cx", "m": "f h"},
)
_YEARS_LIVED = re.compile(r"(.*[\[(])?n?L ?(x|\(x(, ?n)?\))?[\])]?|PYLIVED")
"""L differs from l only by its case, which the vocabulary ignores."""
_DURATION = re.compile(r"(?:dur(?:ation)?s?|(?:policy)?year)?(\d{1,2})(?:andover)?")
_SELECT_SYMBOL = re.compile(r"q_?\{?\[x(-\d+)?\](?:\+(\d+))?\}?")
_ULTIMATE = re.compile(r"ult(imate)?|qx\d*")


def _grid_columns(header: list[str]) -> list[int]:
    """Return the positions of consecutive durations from 0 or 1, and then of any ultimate rates."""
    durations: dict[int, int] = {}
    for at, heading in enumerate(header):
        if symbol := _SELECT_SYMBOL.fullmatch(heading.replace(" ", "")):
            durations[at] = int(symbol[2] or 0)
        elif numbered := _DURATION.fullmatch(key(heading.removesuffix(".0"))):
            durations[at] = int(numbered[1])
    columns, years = list(durations), list(durations.values())
    if not years or years[0] > 1 or years != list(range(years[0], years[0] + len(years))):
        return []
    if _ULTIMATE.fullmatch(key("".join(header[columns[-1] + 1 :][:1]))):
        return [*columns, columns[-1] + 1]
    # Two bare numbers may be the codes of the sexes.
    return columns if len(columns) > (2 if header[columns[0]].isdigit() else 1) else []


def _grid_age(header: list[str], words: Vocabulary) -> tuple[int, str] | None:
    """Return the position and the role of the ages to the left of a grid of durations."""
    if (grid := _grid_columns(header)) and not set(words.named) & set(QUANTITIES):
        candidates = words.candidates(header[: grid[0]])
        roles = [role for role in ("issue_age", "attained_age", "age") if candidates[role]]
        for role in sorted(roles, key=lambda role: role not in words.named):
            return candidates[role][0], role
    return None


def _stated_unit(heading: str, sheet: Sheet, rates: xr.DataArray) -> float | None:
    """Return what the rates are per, if the file says so; or ask, if it only hints."""
    if "1000" in key(heading) or "‰" in heading or key(heading).endswith("pormil"):
        return 1000
    if "%" in heading:
        at = sheet.header.index(heading)
        return 1 if any("%" in cells[at] for _, cells in sheet.padded()) else 100
    # Spain's statistics office publishes these two per 1000, without saying so.
    if "long form" in sheet.source and key(heading) in ("tasademortalidad", "riesgodemuerte"):
        age = parse_ages(rates["age"].values.tolist(), OLDEST_IN_TABLE)[0]
        return 1000 if np.nanmedian(rates.values / np.exp(-9 + 0.09 * age)) > 30 else 1
    remark = re.search(r"(per|por) (1[., ]?000(?![., ]?0)|mil\b|thousand)|‰", sheet.remarks.lower())
    if remark:
        raise DataError(
            f"a remark says {remark[0]!r}; if the rates are per 1000, confirm it with per=1000 or "
            "--per 1000, and otherwise give per=1"
        )
    return None


def _one_open_age(rows: Rows, quantity: str) -> pd.DataFrame:
    """Return the rows without open ages that are blank, or that other rows break down."""
    frame = rows.frame
    first, width = parse_ages(frame["age"].tolist(), OLDEST_IN_TABLE)
    filled = frame[quantity].notna().to_numpy()
    is_open = np.isinf(width)
    if len(set(first[is_open])) < 2:
        return frame
    open_ages = np.unique(first[filled & is_open])
    if not open_ages.size:
        return frame[~is_open]
    group = frame.groupby(rows.groups).ngroup().to_numpy() if rows.groups else 0 * first
    if set(group[filled & is_open]) - set(group[filled & is_open & (first == open_ages[-1])]):
        raise DataError(
            f"some groups end at {open_ages[0]}+ and others at {open_ages[-1]}+; choose those of "
            "one kind with where={...} or --where"
        )
    return frame[np.where(is_open, first == open_ages[-1], first < open_ages[-1])]


def columns_by_age(
    sheet: Sheet, positions: Mapping[str, int], options: Options
) -> tuple[dict[str, xr.DataArray], Rows]:
    """Return each column but the age as an array over the groups and the age labels."""
    # Rows of a longer table beside this one have nothing in these columns.
    own = [
        (line, cells)
        for line, cells in sheet.padded()
        if any(cells[at] for at in positions.values()) or sum(map(bool, cells)) < 2
    ]
    rows = parse_rows(
        replace(sheet, rows=own), positions, options, blanks=True, oldest=OLDEST_IN_TABLE
    )
    names = list(positions)[1:]
    frame = _one_open_age(rows, names[0])
    labels, arrays = arrays_from_frame(frame, rows.groups, names, np.nan, OLDEST_IN_TABLE)
    coords = {**rows.fixed, "age": labels}
    if (sex := sex_in(sheet.title)) and not set(SEX_DIMENSIONS) & {*coords, *rows.groups}:
        coords["sex"] = sex
    columns = {name: array.assign_coords(coords) for name, array in zip(names, arrays, strict=True)}
    return columns, rows


def _grid_rows(role: str, headings: str, grid: xr.DataArray) -> _select.Rows:
    """Return whether a grid's ages are those at selection, by its headings or its numbers."""
    if role == "attained_age" or (role == "age" and "[x-" in headings):
        return "attained"
    if role == "issue_age" or "[x]" in headings:
        return "issue"
    # Nobody is selected at the end of life, still less followed for years after it.
    ends_at_once = (grid.isel(age=-1) == 1).all()
    if ends_at_once or _select.must_be_attained(grid[..., :-1], grid[..., -1]):
        return "attained"
    warn(
        "the ages of the select rates were taken as those at selection; say whether they are ages "
        'at issue or attained ages, with columns={"issue_age": ...} or {"attained_age": ...}, or '
        "--column issue_age=NAME"
    )
    return "issue"


def _read_grid(sheet: Sheet, age: int, role: str, per: float | None, options: Options) -> Published:
    """Return ages by durations as a select table, whose last column is the ultimate one."""
    positions = {f"duration {k}": at for k, at in enumerate(_grid_columns(sheet.header))}
    columns, rows = columns_by_age(sheet, {"age": age, **positions}, options)
    grid = xr.concat(list(columns.values()), "duration").transpose(..., "age", "duration")
    first, width = parse_ages(grid["age"].values.tolist(), OLDEST_IN_TABLE)
    if (width[:-1] > 1).any():
        raise DataError("its select rates are for groups of ages; give a row for each age")
    grid = grid.assign_coords(age=first)
    layout = _grid_rows(role, "".join(sheet.header).replace(" ", ""), grid)
    heading = sheet.header[list(positions.values())[-1]]
    says_age = key(heading) == f"qx{len(positions) - 1}"
    select, ultimate, notes = _select.arrange(
        grid[..., :-1], grid[..., -1], layout, layout, says_age
    )
    per = per or _stated_unit(heading, sheet, ultimate)
    notes = [rows.notes[0], f"select rates, with {heading!r} as ultimate", *notes, *rows.notes[2:]]
    as_survivors = f'columns={{"l": "{heading}"}}, one column at a time'
    return Published(
        "q", {"q": ultimate}, repr(heading), as_survivors, per, select, True, rows.facts, notes
    )


def _positions(sheet: Sheet, words: Vocabulary, quantity: str) -> dict[str, int]:
    """Return the columns of the age, of the quantity, and of any others that hold only numbers."""
    candidates = words.candidates(sheet.header)
    if len(candidates[quantity]) == 1 and len({sheet.header[at] for at in candidates["age"]}) == 1:
        # Of tables side by side, each has its ages to its left.
        left = [at for at in candidates["age"] if at < candidates[quantity][0]]
        candidates["age"] = left[-1:] or candidates["age"]
    positions = settle({name: candidates[name] for name in ("age", quantity)}, sheet.header, words)
    candidates["L"] = [at for at, name in enumerate(sheet.header) if _YEARS_LIVED.fullmatch(name)]
    rows = [cells for _, cells in sheet.padded() if is_age(cells[positions["age"]])]
    for name in ("separation", "e", "m", "L", "l"):
        if len(candidates[name]) != 1 or (at := candidates[name][0]) in positions.values():
            continue
        if all(is_number(cell) or is_missing(cell) for cell in {cells[at] for cells in rows}):
            positions[name] = at
    return positions


def _quantity(sheet: Sheet, words: Vocabulary, per: float | None) -> str:
    """Return the first of q, m and l that the sheet has; but l before m for groups of ages."""
    candidates = words.candidates(sheet.header)
    present = [name for name in QUANTITIES if candidates[name]]
    has_select_symbols = any(re.search(r"\[x\] *\+ *1", name) for name in sheet.header)
    if has_select_symbols or (_grid_columns(sheet.header) and not present):
        raise DataError(
            "it looks like a select table; head its rates q[x], q[x]+1... and name its ages "
            'with columns={"issue_age": ...} or --column issue_age=NAME, or read one column '
            'with columns={"q": ...} or {"l": ...}'
        )
    if not present:
        raise DataError(
            f"none of {listing(map(repr, sheet.header), 12)} is known as q, m or l. Name the "
            'column with columns={"q": ...} or --column q=NAME; or, if there is a column for each '
            'sex or year, give holds="q" or --holds. Read deaths and exposures with bg.read or '
            "bayesgrad fit, and an improvement scale with bg.read_scale"
        )
    if present == ["m", "l"] and per is None and candidates["age"]:
        labels = {cells[candidates["age"][0]] for _, cells in sheet.padded()}
        age = np.unique(parse_ages([*filter(is_age, labels)] or [0], OLDEST_IN_TABLE)[0])
        if (np.diff(age) > 1).any():
            return "l"
    return present[0]


def read_rates(
    path: PathLike,
    columns: Mapping[str, str] | None,
    holds: str | None,
    per: float | None,
    options: Options,
) -> Published:
    """Return what a file of rows and columns holds."""
    words = _WORDS.naming(columns)
    wanted = [holds] if holds else [name for name in QUANTITIES if name in words.named]
    needed = [set(wanted or QUANTITIES)]
    score = scorer(words, needed)
    sheet = open_sheet(path, lambda row: 1 if _grid_age(row, words) else score(row), options.sheet)
    heading = " ".join([sheet.title, *sheet.header])
    if SCALE_WORDS.search(heading) and not wanted and not _grid_age(sheet.header, words):
        roles = words.candidates(plain(sheet, words, needed, None).header)
        if not any(roles[name] for name in QUANTITIES):
            raise DataError(f'{IS_A_SCALE}; or if these are death rates, give holds="q" or --holds')
    if holds in (None, "q") and (grid_age := _grid_age(sheet.header, words)):
        return _read_grid(sheet, *grid_age, per, options)
    if sheet.stated.holds in ("deaths", "exposure", "population"):
        raise DataError(
            f"its title says that it holds {sheet.stated.holds}, not rates; give deaths and "
            "exposures to bg.read or bayesgrad fit"
        )
    if not holds and sheet.stated.holds == "rates":
        holds = "m"
    unshaped = sheet.header
    sheet = plain(sheet, words, needed, holds and words.named.get(holds, holds))
    quantity = wanted[0] if wanted else _quantity(sheet, words, per)
    positions = _positions(sheet, words, quantity)
    table, rows = columns_by_age(sheet, positions, options)
    heading = sheet.header[positions[quantity]]
    if per is None and quantity != "l":
        per = _stated_unit(heading, sheet, table[quantity])
    as_survivors = 'holds="l" or --holds l'
    if find(heading, unshaped):
        as_survivors = f'columns={{"l": "{heading}"}} or --column l=NAME'
    # Beside other tables, one for annuitants has many blank ages before its first.
    padded = len(sheet.header) > len(positions) + len(rows.groups) + len(rows.constants)
    padded = padded and bool(table[quantity][..., :5].isnull().all())
    source = Published(quantity, table, repr(heading), as_survivors, per, padded=padded)
    is_export = {"e_curtate", "separation"} <= set(sheet.header)
    return replace(source, facts=rows.facts, notes=rows.notes, is_export=is_export)

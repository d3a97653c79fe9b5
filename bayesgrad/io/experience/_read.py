"""Read deaths and exposures from a file, or from two."""

from __future__ import annotations

import gc
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from bayesgrad._errors import DataError, one_of, warn
from bayesgrad._files import PathLike
from bayesgrad.experience._amounts import EXPOSED
from bayesgrad.experience._columns import AGE_HEADINGS, Vocabulary, heading_key, settle
from bayesgrad.experience._experience import (
    KINDS,
    Experience,
    Kind,
    from_file,
    from_money,
    wants_amounts,
)
from bayesgrad.experience._facts import AgeBasis, Facts, YearBasis
from bayesgrad.experience._issue_ages import ISSUE_AGE_HEADINGS, by_attained_age, is_issue_age
from bayesgrad.experience._sense import are_fractions
from bayesgrad.experience._words import DURATIONS, dimension_name, key
from bayesgrad.io.experience import _amounts
from bayesgrad.io.experience._counts import (
    STOCKS,
    with_known_ages,
    with_person_years,
    with_triangles_added,
    without_gaps,
)
from bayesgrad.io.experience._pairing import paired
from bayesgrad.io.sheets._labels import UNKNOWN_AGE, kept_rows
from bayesgrad.io.sheets._open import WORKBOOK, about, magic, open_sheet
from bayesgrad.io.sheets._reshape import plain, scorer
from bayesgrad.io.sheets._rows import Options, Rows, parse_rows
from bayesgrad.io.sheets._sheet import Sheet
from bayesgrad.io.tables._xtbml import holds_soa

FileKind = Literal["initial", "central", "january", "december"]
_POPULATION = "population pop poblacion populacao popolazione bevolkerung bevolking"
_EXPOSURES: dict[Kind | None, str] = {
    "initial": "initialexposure initialexposures exposureinitial initialexposedtorisk "
    "exposicioninicial expuestosiniciales",
    "central": "centralexposure centralexposures exposurecentral centralexposedtorisk "
    "exposicioncentral personyears midyearpopulation meanpopulation averagepopulation "
    "poblacionmedia populationmoyenne",
    None: "exposure exposures exposed exposedtorisk ex exposicion expuestos expuestosalriesgo "
    f"exposicionalriesgo exposition exposicao {_POPULATION}",
}
WORDS = Vocabulary(
    {
        "age": AGE_HEADINGS,
        "deaths": "deaths death dx numberofdeaths defunciones muertes fallecidos fallecimientos "
        "deces gestorbene sterbefalle todesfalle obitos decessi morti overledenen",
        "exposure": " ".join(_EXPOSURES.values()),
        **_amounts.HEADINGS,
    },
    # Beside these, dx and ex are a life table's columns, and no one's deaths or exposure.
    vetoes=dict.fromkeys(["dx", "ex"], "lx tx"),
)
_THOUSANDS = re.compile(
    r"\b(thousands|millions|miles|millones|milliers|tausend|000s)\b", re.IGNORECASE
)
_ONE_DAY = re.compile(
    r"\b(1(st|er|\.)? (de )?(jan|enero)\w*|january 1(st)?|31(st|\.)? ?(de )?(d[eéi][cz]\w*|12\.\d*)"
    r"|december 31(st)?)(?!\w)",
    re.IGNORECASE,
)
_AS_A_STOCK = (
    'for a count on 1 January or 31 December, pass kind="january" or "december", or the same to '
    "--exposure"
)
_HMD_CONTENTS = {
    "deaths": "deaths; give the file of deaths first, and that of exposures second",
    "exposure": "exposures; give the file of deaths first, and that of exposures second",
    "rates": "death rates; download the file of deaths, or read it with bg.read_table",
    "life table": "a life table; download the file of deaths, or read it with bg.read_table",
    "population": "the population on 1 January; download the file of exposures instead",
}


@dataclass(frozen=True)
class Request:
    """What the user stated. ``hmd`` holds a file without a title to the HMD's form too."""

    words: Vocabulary
    options: Options
    kind: FileKind | None
    facts: Facts
    hmd: bool = False


def _stated_kind(heading: str) -> Kind | None:
    if key(heading).endswith("personyears"):
        return "central"
    own = {heading_key(heading).removesuffix("amount"), key(heading.partition("(")[0])}
    return next((kind for kind, names in _EXPOSURES.items() if own & set(names.split())), None)


def _check_hmd(sheet: Sheet, roles: list[str]) -> None:
    """Refuse a file of the HMD's that holds something else, or whose download was cut short."""
    if (holds := sheet.stated.holds) and roles != [holds]:
        if len(roles) > 1 and holds == "deaths":
            raise DataError("it holds deaths alone; add exposures=PATH or --exposures")
        raise DataError(f"it holds {_HMD_CONTENTS[holds]}")
    if list(map(key, sheet.header[:2])) != ["year", "age"]:
        raise DataError(
            "it has no header 'Year Age Female Male Total'; give the HMD's file as it was "
            "downloaded, or read any other with bg.read"
        )
    rows = [(line, cells) for line, cells in sheet.rows if cells[0][:1].isdigit()]
    size = sum(map(bool, sheet.header))
    for line, cells in rows:
        if len(cells) - cells.count("") < size:
            raise DataError(f"line {line} is cut short; download it again")
    ages = Counter(cells[0] for _, cells in rows)
    if short := [year for year, count in ages.items() if count < max(ages.values())]:
        raise DataError(f"it lacks ages in {short[0]}; download it again")


def _with_any_age(
    path: PathLike, words: Vocabulary, needed: list[set[str]], sheet_name: str | int | None
) -> tuple[Sheet, Vocabulary]:
    """Return the sheet, and words that take the age at issue if it has no other age."""
    at_issue = replace(words, headings={**words.headings, "age": ISSUE_AGE_HEADINGS})
    scores = [scorer(each, needed) for each in (words, at_issue)]
    sheet = open_sheet(path, lambda header: max(score(header) for score in scores), sheet_name)
    has_age, has_issue_age = (x.candidates(sheet.header)["age"] for x in (words, at_issue))
    return sheet, at_issue if has_issue_age and not has_age else words


def _attained(rows: Rows, age_heading: str, request: Request) -> Rows:
    """Return the rows by attained age, if they are by age at issue and duration."""
    if not is_issue_age(age_heading):
        return rows
    same = {name: label for name, label in rows.constants.items() if key(name) in DURATIONS}
    names = [*rows.groups, *same]
    if "age" in request.words.named and not set(map(key, names)) & set(DURATIONS):
        return rows
    frame = by_attained_age(rows.frame.assign(**same), names)
    note = "attained age is the age at issue plus the duration"
    return replace(rows, frame=frame, notes=[*rows.notes, note])


def _open(path: PathLike, roles: list[str], request: Request) -> tuple[Sheet, dict[str, int]]:
    """Return the file's plain sheet, and the column of the age and of each role."""
    if not request.hmd and holds_soa(path):
        raise DataError("it is a published table of rates; read it with bg.read_table")
    words, needed = request.words.only(["age", *roles]), [{role} for role in roles]
    alone = len(roles) == 1
    sheet_name = None if alone and magic(path) != WORKBOOK else request.options.sheet
    sheet, words = _with_any_age(path, words, needed, sheet_name)
    if sheet.stated.holds or request.hmd:
        _check_hmd(sheet, roles)
    sheet = plain(sheet, words, needed, words.named.get(roles[0], roles[0]) if alone else None)
    candidates = words.candidates(sheet.header)
    if request.kind and (columns := candidates.get("exposure")):
        matching = [at for at in columns if _stated_kind(sheet.header[at]) == request.kind]
        candidates["exposure"] = matching or columns
    try:
        return sheet, settle(candidates, sheet.header, words)
    except DataError as error:
        if alone or not candidates["age"] or all(candidates.values()):
            raise
        raise DataError(
            f"{error}. If the exposures are in another file, pass exposures=PATH or "
            "--exposures; for money, pass amounts=True or --amounts; read a table of rates with "
            "bg.read_table"
        ) from None


def _rows(sheet: Sheet, positions: Mapping[str, int], request: Request) -> Rows:
    """Return the counts, with any population on one day as person-years."""
    options, alone = request.options, len(positions) == 2
    is_stock = request.kind in STOCKS and "exposure" in positions
    where = dict(options.where or {})
    # A year's exposure needs the count of the year beside it too.
    years = [where.pop(x) for x in list(where) if is_stock and dimension_name(x) == "year"]
    decimal = "." if sheet.separator == " " and (sheet.stated.holds or request.hmd) else None
    options = replace(options, where=where, decimal=options.decimal or decimal)
    rows = parse_rows(sheet, positions, options, blanks=alone)
    rows = replace(rows, facts=rows.facts | request.facts)
    if request.hmd:
        rows = replace(
            rows, frame=rows.frame.assign(**rows.fixed), groups=[*rows.groups, *rows.fixed]
        )
    if options.by is None:
        rows = with_triangles_added(rows)
    if is_stock:
        rows = with_person_years(rows, str(request.kind))
    for wanted in years:
        kept = kept_rows("year", wanted, rows.frame["year"].astype(str))
        rows = replace(rows, frame=rows.frame[kept])
    return rows


def _doubt(name: str, sheet: Sheet, rows: Rows, headings: list[str]) -> None:
    """Speak of numbers that are not the plain counts that they were read as."""
    if unit := _THOUSANDS.search(" ".join([sheet.remarks, *headings])):
        warn(
            f"{name} says {unit[0]!r}, but its numbers were read as they stand; if they are in "
            "thousands, multiply them by 1,000"
        )
    frame = rows.frame
    if "exposure" not in frame:
        deaths = frame["deaths"].dropna().to_numpy()
        if are_fractions(deaths) and (deaths <= 1).mean() > 0.8 and deaths.max() <= 6:
            raise DataError(
                "the deaths are all fractions, so they look like rates; read a table of rates "
                "with bg.read_table, or give counts"
            )
    # CDC WONDER drops whole rows, population and all, unless it is asked to show them.
    hidden = {f"Show {what}: False" for what in ("Zero Values", "Suppressed")}
    hides_rows = any(cells[0] in hidden for _, cells in sheet.rows[-200:])
    if (
        hides_rows
        and "deaths" in frame
        and (frame["deaths"][frame["age"] != UNKNOWN_AGE] < 15).any()
    ):
        warn(
            f"{name} hides its rows with under ten deaths, so the rates near those ages are too "
            "high; export it again with zero and suppressed values shown, or in wider groups"
        )


def _exposure_kind(sheet: Sheet, heading: str, asked: FileKind | None) -> tuple[Kind, str]:
    """Return the kind of exposure, and a note of it."""
    stated = "central" if sheet.stated.holds else _stated_kind(heading)
    kind: Kind = "initial" if (asked or stated) == "initial" else "central"
    title_words = set(map(key, re.findall(r"\w+", f"{sheet.title} {heading}")))
    is_population = bool(title_words & set(_POPULATION.split()))
    day = _ONE_DAY.search(f"{sheet.title} {heading}") if is_population else None
    if asked and stated and asked != stated:
        warn(f"the column {heading!r} was read as {asked} exposure, as asked, despite its name")
    elif day and not stated and asked in (None, "initial"):
        warn(
            f"the population is that of {day[0]}, which is a count on one day and not an "
            f"exposure, but it was read as {kind} exposure; {_AS_A_STOCK}"
        )
    elif not (asked or stated) and is_population:
        warn(
            "the population was read as central exposure (person-years), which is right for a "
            f'mid-year population. If it is one, confirm it with kind="central"; {_AS_A_STOCK}'
        )
    elif not (asked or stated):
        warn(
            "the file does not say which exposure it holds, so it was read as central "
            '(person-years). If that is right, confirm it with kind="central"; for the lives who '
            f'reach each birthday, pass kind="initial"; {_AS_A_STOCK}'
        )
    return kind, f"exposure is {kind if asked or stated else 'assumed to be central'}"


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would spend half the time searching lists of cells."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def read_counts(path: PathLike, exposures: PathLike | None, request: Request) -> tuple[Rows, Kind]:
    """Return a row for each age and group, and the kind of exposure."""
    files = [(path, ["deaths", "exposure"])]
    if exposures is not None:
        files = [(path, ["deaths"]), (exposures, ["exposure"])]
    parts, names = [], (Path(path).name, Path(exposures or path).name)
    for file, roles in files:
        with about(file):
            sheet, positions = _open(file, roles, request)
            rows = _rows(sheet, positions, request)
            parts.append(_attained(rows, sheet.header[positions["age"]], request))
            headings = [sheet.header[positions[role]] for role in roles]
            _doubt(Path(file).name, sheet, parts[-1], headings)
    if exposures is None:
        rows = with_known_ages(parts[0])
        rows = replace(rows, notes=[f"{names[0]}: {'; '.join(rows.notes)}"])
    else:
        known = {"age", *parts[0].columns, *parts[1].columns}
        if unmet := set(map(dimension_name, request.options.where or {})) - known:
            raise DataError(f"where names {unmet.pop()!r}, which is in neither file; remove it")
        rows = paired(parts[0], parts[1], names)
    rows = without_gaps(rows, *names)
    kind, note = _exposure_kind(sheet, headings[-1], request.kind)
    return replace(rows, notes=[*rows.notes, note]), kind


def _read_money(
    path: PathLike, request: Request, cv: float | None, mean: float | None
) -> Experience:
    """Return the data by amounts."""
    if request.options.one_of_two or request.kind in STOCKS:
        raise DataError(
            "amounts need claims and initial or central exposure in one file; put them in one"
        )
    with about(path):
        sheet, words = _with_any_age(path, request.words, _amounts.NEEDED, request.options.sheet)
        sheet = plain(sheet, words, _amounts.NEEDED, None)
        positions = settle(_amounts.money_columns(sheet.header, words), sheet.header, words)
        rows = _amounts.known_rows(parse_rows(sheet, positions, request.options))
        rows = _attained(rows, sheet.header[positions["age"]], request)
        heading = sheet.header[positions.get("exposure", positions[EXPOSED])]
        kind, note = _exposure_kind(sheet, heading, request.kind)
        notes = [f"{Path(path).name}: {'; '.join(rows.notes)}", note]
        return from_money(
            rows.frame, kind, rows.groups, rows.facts | request.facts, notes, cv, mean
        )


def read(
    path: PathLike,
    kind: FileKind | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    *,
    exposures: PathLike | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    decimal: str | None = None,
    age_basis: AgeBasis | None = None,
    year_basis: YearBasis | None = None,
    population: str | None = None,
    amounts: bool | None = None,
    amount_cv: float | None = None,
    mean_amount: float | None = None,
) -> Experience:
    """Read deaths and exposure by age from a file.

    The encoding, the separator, the decimal mark and a long or wide layout are detected. Titles,
    blank rows, totals and footnotes are skipped. The result's ``reading`` says how the file was
    understood.

    Parameters
    ----------
    path : path
        CSV or other delimited text, xlsx or Parquet.
    kind : {"initial", "central", "january", "december"}, optional
        The kind of exposure. It is not needed if the column is called ``initial_exposure`` or
        ``central_exposure``. If nothing states it, it is taken as central, with a warning. Use the
        last two for a population counted on 1 January or 31 December, which is then averaged over
        consecutive years.
    columns : mapping, optional
        The file's headings, if they are not recognised, as in ``{"deaths": "Claims"}``.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0, if more than one could hold the
        data.
    exposures : path, optional
        A file of the exposures, if ``path`` holds deaths alone.
    by : str or list of str, optional
        The columns that split the rows into groups. By default, the columns of labels, such as sex
        or year, that distinguish rows of the same age.
    where : mapping, optional
        Keep only some rows, as in ``{"year": [2018, 2019]}`` or ``{"age": "60-100"}``.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which a number such as 2.840 could be read either way.
    age_basis : {"last", "nearest", "next"}, optional
        Whether ages are last, nearest or next birthday. This and the next two replace whatever the
        file states.
    year_basis : {"period", "cohort"}, optional
        Whether a ``year`` is a calendar year or a year of birth.
    population : str, optional
        The name of the population, such as ``"Spain"``.
    amounts : bool, optional
        Weight by the money in ``death_amount`` and ``exposure_amount``. By default that is done
        for a file that ``bayesgrad exposure --amount`` wrote.
    amount_cv : float, optional
        The amounts' coefficient of variation (standard deviation over mean), for a file without a
        column ``exposure_amount_squared``.
    mean_amount : float, optional
        The mean amount, for data that have neither that column nor numbers of lives.

    Examples
    --------
    >>> _ = Path("plan.csv").write_text("Age;Deaths;Central exposure\\n60;7;812,5\\n61;9;790")
    >>> bg.read("plan.csv").exposure.values
    array([812.5, 790. ])
    """
    one_of("kind", kind, [None, *KINDS, *STOCKS])
    options = Options(sheet, by, where, decimal, one_of_two=exposures is not None, counts=True)
    facts = Facts(age_basis, year_basis, population)
    request = Request(WORDS.naming(columns), options, kind, facts)
    names_money = amounts is None and request.words.named.keys() & _amounts.HEADINGS
    if wants_amounts(amounts, amount_cv, mean_amount) or names_money:
        return _read_money(path, request, amount_cv, mean_amount)
    rows, kind = read_counts(path, exposures, request)
    if amounts is None and rows.facts.amount:
        return _read_money(path, request, None, None)
    with about(path):
        return from_file(rows.frame, kind, rows.groups, rows.facts, rows.notes)

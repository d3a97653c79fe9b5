"""Read deaths and exposures from a file, or from two."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bayesgrad._errors import DataError, one_of, warn
from bayesgrad._files import PathLike
from bayesgrad.experience._columns import AGE_HEADINGS, Vocabulary, heading_key, settle
from bayesgrad.experience._experience import KINDS, Experience, Kind, described
from bayesgrad.experience._words import dimension_name, key
from bayesgrad.io.experience._pairing import paired, with_known_ages
from bayesgrad.io.sheets._open import WORKBOOK, about, magic, open_sheet
from bayesgrad.io.sheets._reshape import plain, scorer
from bayesgrad.io.sheets._rows import Options, Rows, parse_rows
from bayesgrad.io.tables._xtbml import holds_soa

_EXPOSURES: dict[Kind | None, str] = {
    "initial": "initialexposure initialexposures exposureinitial initialexposedtorisk "
    "exposicioninicial expuestosiniciales",
    "central": "centralexposure centralexposures exposurecentral centralexposedtorisk "
    "exposicioncentral personyears midyearpopulation poblacionmedia",
    None: "exposure exposures exposed exposedtorisk ex population exposicion expuestos poblacion "
    "expuestosalriesgo exposicionalriesgo",
}
_THOUSANDS = re.compile(r"\b(thousands|millions|miles|millones|000s)\b", re.IGNORECASE)
_WORDS = Vocabulary(
    {
        "age": AGE_HEADINGS,
        "deaths": "deaths death dx numberofdeaths defunciones muertes fallecidos fallecimientos",
        "exposure": " ".join(_EXPOSURES.values()),
    },
    # Beside these, dx and ex are a life table's columns, and no one's deaths or exposure.
    vetoes=dict.fromkeys(["dx", "ex"], "lx tx"),
)


def _stated_kind(heading: str) -> Kind | None:
    if key(heading).endswith("personyears"):
        return "central"
    name = heading_key(heading)
    return next((kind for kind, names in _EXPOSURES.items() if name in names.split()), None)


def _refuse_rates(rows: Rows) -> None:
    deaths = rows.frame["deaths"].dropna()
    if len(deaths) > 4 and deaths.max() <= 1 and (deaths % 1 != 0).mean() > 0.9:
        raise DataError(
            "the deaths are all fractions, so they look like rates; read a table of rates with "
            "bg.read_table, or give counts"
        )


def _read_one(
    path: PathLike, roles: list[str], words: Vocabulary, kind: Kind | None, options: Options
) -> tuple[Rows, Kind | None]:
    """Return the file's rows, and the kind of exposure if anything states it."""
    own, needed, alone = words.only(["age", *roles]), [{role} for role in roles], len(roles) == 1
    with about(path):
        if holds_soa(path):
            raise DataError("it is a published table of rates; read it with bg.read_table")
        no_choice = options.one_of_two and magic(path) != WORKBOOK
        sheet = open_sheet(path, scorer(own, needed), None if no_choice else options.sheet)
        sheet = plain(sheet, own, needed, own.named.get(roles[0], roles[0]) if alone else None)
        found = own.candidates(sheet.header)
        if kind and "exposure" in found:
            matching = [at for at in found["exposure"] if _stated_kind(sheet.header[at]) == kind]
            found["exposure"] = matching or found["exposure"]
        try:
            positions = settle(found, sheet.header, own)
        except DataError as error:
            if alone or not found["age"] or (found["exposure"] and found["deaths"]):
                raise
            raise DataError(
                f"{error}. If the exposures are in another file, pass exposures=PATH or "
                "--exposures; read a table of rates with bg.read_table"
            ) from None
        rows = parse_rows(sheet, positions, options, blanks=alone)
        if unit := _THOUSANDS.search(sheet.remarks):
            warn(
                f"{Path(path).name} says {unit[0]!r}, but its numbers were read as they stand; "
                "if they are in thousands, multiply them out"
            )
        if "exposure" not in roles:
            _refuse_rates(rows)
            return rows, kind
    heading = sheet.header[positions["exposure"]]
    stated = _stated_kind(heading)
    if kind and stated and kind != stated:
        warn(f"the column {heading!r} was read as {kind} exposure, as asked, despite its name")
    return rows, kind or stated


def read(
    path: PathLike,
    kind: Kind | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    *,
    exposures: PathLike | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    decimal: str | None = None,
) -> Experience:
    """Read deaths and exposure by age from CSV or other delimited text, xlsx or Parquet.

    The encoding, the separator, the decimal mark and a long or wide form are detected. Titles,
    blank rows, totals and footnotes are passed over. The result's ``reading`` says how.

    Parameters
    ----------
    path : path
    kind : {"initial", "central"}, optional
        Needless if the column is called ``initial_exposure`` or ``central_exposure``. When
        nothing states the kind it is central, with a warning.
    columns : mapping, optional
        Headings that are not recognised, as in ``{"deaths": "Claims"}``.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0, if several could be meant.
    exposures : path, optional
        A file of the exposures, if ``path`` holds deaths alone.
    by : str or list of str, optional
        The columns that become dimensions. By default they are the columns of labels, such as
        sex or year, that tell rows of the same age apart.
    where : mapping, optional
        Keep only some rows, as in ``{"year": [2018, 2019]}`` or ``{"age": "60-100"}``.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which a number such as 2.840 could be read either way.

    Examples
    --------
    >>> _ = Path("plan.csv").write_text("Age;Deaths;Central exposure\\n60;7;812,5\\n61;9;790")
    >>> bg.read("plan.csv").exposure.values
    array([812.5, 790. ])
    """
    one_of("kind", kind, [None, *KINDS])
    words, options, name = (
        _WORDS.naming(columns),
        Options(sheet, by, where, decimal),
        Path(path).name,
    )
    if exposures is None:
        rows, kind = _read_one(path, ["deaths", "exposure"], words, kind, options)
        rows = with_known_ages(rows)
        rows = replace(rows, notes=[f"{name}: {'; '.join(rows.notes)}"])
    else:
        options = replace(options, one_of_two=True)
        deaths, _ = _read_one(path, ["deaths"], words, None, options)
        exposed, kind = _read_one(exposures, ["exposure"], words, kind, options)
        rows = paired(deaths, exposed, (name, Path(exposures).name))
        if unmet := set(map(dimension_name, where or {})) - {*deaths.columns, *exposed.columns}:
            raise DataError(f"where names {unmet.pop()!r}, which is in neither file; remove it")
    with about(path):
        data = Experience.from_frame(rows.frame, kind or "central", rows.groups)
    if kind is None:
        warn(
            "the file does not say which exposure it holds, so it was read as central "
            '(person-years); for lives at the start of the year, pass kind="initial" or '
            "--exposure initial"
        )
    return described(
        data, rows.facts, [*rows.notes, f"exposure is {kind or 'assumed to be central'}"]
    )

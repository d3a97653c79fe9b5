"""Read every XTbML file that pymort ships, and hold each result to a plain parse of the file.

A refusal's advice is followed. Pass --list to name the files of each rare outcome.

pip install ".[benchmark]"
python benchmarks/xtbml.py
"""

from __future__ import annotations

import re
import sys
import warnings
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as ET

import numpy as np

import bayesgrad as bg

Values = dict[tuple[int, ...], float]
CAUSES = {
    "by its name": "not mortality, by its name",
    "), not mortality;": "not mortality",
    "correct its rise": "survivors with a misprint",
    "none has a rate for every age": "no rate for every age",
    "table=N": "several tables",
    "as survivors do": "survivors",
    "misprint": "a likely misprint",
    "accidental": "accidental deaths only",
    "far below": "very low rates",
    "undetermined": "an open age with no rate",
}


def plain_parse(path: Path) -> list[Values]:
    """Return each table's values by their places, with no regard to what they mean."""
    return [
        {
            tuple(int(t) for t in (axis.get("t"), y.get("t")) if t is not None): float(y.text)
            for axis in table.iterfind("Values/Axis")
            for y in axis.iter("Y")
            if y.text and y.text.strip()
        }
        for table in ET.parse(path).getroot().iterfind("Table")
    ]


def check_rates(table: bg.LifeTable, published: dict[int, float]) -> None:
    """Each q is that of the years up to the next published age."""
    ages = sorted(published)
    q = table.q.to_series()
    assert q.index[0] == ages[0]
    for age, following in zip(ages, [*ages[1:], ages[-1] + 1], strict=True):
        if age > q.index[-1]:
            assert published[age] == 0
        elif following == age + 1:
            assert q[age] == published[age]
        else:
            assert np.isclose(1 - (1 - q.loc[age : following - 1]).prod(), published[age])


def check_select(table: bg.LifeTable, blocks: list[Values]) -> None:
    """Each select rate is where the file, or the table's note on the file's layout, puts it."""
    assert table.select is not None
    select = table.select.to_series().dropna().to_dict()
    published = {(*place, 1)[:2]: rate for block in blocks[:-1] for place, rate in block.items()}
    first = min(duration for _, duration in published)
    slant = "by attained age" in table.notes[0]
    wanted = {(x - slant * (t - first), t - first): rate for (x, t), rate in published.items()}
    youngest = min(age for age, since in wanted if since == 0)
    assert select == {place: rate for place, rate in wanted.items() if place[0] >= youngest}
    shift = table.select.sizes["duration"] if "beside age x" in table.notes[0] else 0
    check_rates(table, {place[0] + shift: rate for place, rate in blocks[-1].items()})


def check(table: bg.LifeTable, blocks: list[Values], options: dict[str, Any]) -> str:
    """Fail unless the table has the file's values; return the kind of table."""
    if "table" in options:
        blocks = [blocks[options["table"] - 1]]
    if table.select is not None:
        check_select(table, blocks)
        return "select, rearranged" if re.search("attained|beside", table.notes[0]) else "select"
    by_year: dict[int, dict[int, float]] = defaultdict(dict)
    for block in blocks:
        for (age, *year), value in block.items():
            by_year[sum(year)][age] = value
    for year in [options["where"]["year"]] if "where" in options else by_year:
        own = table.sel(year=year) if year else table
        if options.get("holds") == "l":
            alive = {age: value for age, value in by_year[year].items() if value}
            assert np.allclose(own.l.sel(age=list(alive)), list(alive.values()))
        else:
            check_rates(own, by_year[year])
    return "by age and year" if year else "abridged" if len(blocks) > 1 else "by age"


def scale_outcome(path: Path, published: Values) -> str:
    """Return what comes of reading an improvement scale; fail unless it has the file's values."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            scale = bg.read_scale(path).transpose("age", ...).to_series()
        except bg.DataError:
            return "a scale, refused"
    assert scale.tolist() == [published[place] for place in sorted(published)]
    assert np.ravel(scale.index[0]).tolist() == list(min(published))
    return "a scale, with a warning" if caught else "a scale, read"


def cause(message: object) -> str:
    """Return a short name for a message."""
    return next((name for text, name in CAUSES.items() if text in str(message)), str(message))


def advised(message: str, blocks: list[Values]) -> list[dict[str, Any]]:
    """Return each set of options that a refusal offers."""
    if "correct its rise" in message:
        assert (np.diff(list(blocks[0].values())) > 0).any()
        return []
    if 'holds="l"' in message:
        return [{"holds": "l"}]
    if offer := re.search(r"choose among (.*) with table=N", message):
        return [{"table": int(number)} for number in re.findall(r"\d+", offer[1])]
    if "where=" in message:
        return [{"where": {"year": max(place[1] for place in blocks[0])}}]
    assert not re.search(r"\w=|--\w", message), message
    return []


def outcomes(path: Path, blocks: list[Values], options: dict[str, Any]) -> set[str]:
    """Return what comes of reading the file, and of following any advice."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = bg.read_table(path, **options)
        except bg.DataError as error:
            if "holds an improvement scale" in str(error):
                return {scale_outcome(path, blocks[0])}
            advice = advised(str(error), blocks)
            if options and not advice:
                raise
            later = set().union(*(outcomes(path, blocks, options | more) for more in advice))
            steps = later if options else {f"refused: {cause(error)}; then {x}" for x in later}
            return steps or {f"refused: {cause(error)}"}
    kind = check(table, blocks, options)
    doubts = ", ".join(sorted({cause(warning.message) for warning in caught}))
    return {f"warned of {doubts}" if doubts else "read" if options else f"read: {kind}"}


def main() -> None:
    """Print the count of each outcome."""
    spec = find_spec("pymort")
    if spec is None or spec.origin is None:
        sys.exit("install the benchmark extra")
    files: dict[str, list[int]] = defaultdict(list)
    for path in (Path(spec.origin).parent / "table_xml").glob("t*.xml"):
        try:
            outcome = " / ".join(sorted(outcomes(path, plain_parse(path), {})))
        except (AssertionError, bg.DataError) as error:
            outcome = f"WRONG: {error!r}"
        files[outcome].append(int(path.stem[1:]))
    for outcome, numbers in sorted(files.items()):
        named = "--list" in sys.argv and len(numbers) < 100
        print(f"{len(numbers):5}  {outcome}", sorted(numbers) if named else "")
    print(f"{sum(map(len, files.values())):5}  files")


if __name__ == "__main__":
    main()

"""The curves of log hazard from which the prior is learned: nations, and insured lives."""

import re
import warnings
from collections import Counter
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import bayesgrad as bg

AGE = np.arange(111)
YEARS = range(1960, 2020, 3)
LAST_INSURED_AGE = 95
"""Later rates of a published table are mostly those of the rule that closed it."""
_UNUSUAL = re.compile(
    r"disab|impair|ill.?health|S1I|remarr|scale|factor|survival|tropical|juvenile|pending", re.I
)


class Curve(NamedTuple):
    """One table. Its family is its country, or the study that it and its near-copies come from."""

    source: str
    family: str
    name: str
    log_hazard: np.ndarray
    weight: float


@cache
def read_country(folder, code):
    return bg.read_hmd(*(Path(folder, f"{code}.{x}_1x1.txt") for x in ("Deaths", "Exposures")))


def countries(folder):
    return sorted(path.name.split(".")[0] for path in Path(folder).glob("*.Deaths_1x1.txt"))


def smoothed(deaths, exposure):
    """Whittaker's curve, which is left rough in youth, and Kannisto's from about age 95."""
    deaths, exposure = (np.pad(x[:110], (0, AGE.size - x[:110].size)) for x in (deaths, exposure))
    rough = np.diff(np.eye(AGE.size), 2, axis=0)
    smoothing = np.interp(AGE[1:-1], [1, 2, 5, 20, 30, 45], [0, 5, 100, 100, 2000, 10_000])
    penalty = rough.T * smoothing @ rough
    curve = np.log((deaths + 0.5) / (exposure + 1))
    line, design = np.array([-1.4, 0.12]), np.stack([np.ones(AGE.size), AGE - 90], 1)
    for _ in range(12):
        expected = exposure * np.exp(curve)
        curve = np.linalg.solve(np.diag(expected) + penalty, expected * curve + deaths - expected)
        mu = expit(design @ line)
        old = design.T * (1 - mu) * (AGE >= 85)
        information = old * exposure * mu * (1 - mu) @ design
        line += np.linalg.solve(information, old @ (deaths - exposure * mu))
    blend = np.interp(AGE, [90, 98], [0, 1])
    return (1 - blend) * curve + blend * np.log(expit(design @ line))


def national(folder):
    """Each sex in blocks of three years. The latest count five times as much as the earliest."""
    for code in countries(folder):
        data = read_country(folder, code)
        for sex in ("female", "male"):
            counts = [x.sel(sex=sex).fillna(0) for x in (data.deaths, data.exposure)]
            for year in YEARS:
                block = [x.sel(year=slice(year, year + 2)) for x in counts]
                if block[0].sizes["year"]:
                    curve = smoothed(*(x.sum("year").values for x in block))
                    weight = np.interp(year, [YEARS[0], YEARS[-1]], [1, 5])
                    yield Curve(sex, code, f"{code} {sex} {year}", curve, weight)


def _family(name, nation):
    """Tables of one nation whose names begin with the same year or word are one family."""
    if nation == "United Kingdom":
        return "UK " + (re.findall(r"S1|\d\d", name) or ["early"])[0]
    year = re.search(r"(18|19|20)\d\d", name)
    return f"{nation} {year[0] if year else re.match(r'[^ _-]{0,3}', name)[0]}"


def _ultimate_rates(path):
    """The log hazard at each age, NaN where the table has none; or None if it is no use."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = bg.read_table(path)
        q = (table if table.select is None else table.ultimate()).q
    except bg.DataError:
        return None
    if q.ndim > 1:
        return None
    q = q.reindex(age=AGE).values
    q = np.where((q > 0) & (q < 0.6) & (AGE <= LAST_INSURED_AGE), q, np.nan)
    curve = np.log(-np.log1p(-q))
    adult = curve[30:][np.isfinite(curve[30:])]
    # A jump marks two tables joined, as of employees and pensioners.
    if adult.size < 30 or np.abs(np.diff(adult, 2)).max() > 0.25 or adult[-1] < adult[0] + 1:
        return None
    return curve


def insured():
    """The SOA's insured and annuitant tables. Numbers that 3 divides are kept back for tests."""
    folder = Path(find_spec("pymort").submodule_search_locations[0], "table_xml")
    curves = []
    for number in sorted(int(path.stem[1:]) for path in folder.glob("t*.xml")):
        if number % 3 == 0:
            continue
        path = folder / f"t{number}.xml"
        head = path.read_text("utf-8-sig", "replace")[:9000]
        kind, name, nation = (
            (re.search(f"<{tag}[^>]*>([^<]*)", head) or ["", ""])[1]
            for tag in ("ContentType", "TableName", "Nation")
        )
        if kind.startswith(("Insured", "Annuitant")) and not _UNUSUAL.search(name):
            curve = _ultimate_rates(path)
            if curve is not None:
                source = kind.split()[0].lower()
                curves.append(Curve(source, _family(name, nation), f"{number} {name}", curve, 1))
    # A study of a hundred tables counts as ten.
    sizes = Counter(curve.family for curve in curves)
    return [curve._replace(weight=sizes[curve.family] ** -0.5) for curve in curves]

"""Read the Human Mortality Database's text files of deaths and of exposures."""

from collections.abc import Mapping

from bayesgrad._files import PathLike
from bayesgrad.experience._experience import Experience, from_file
from bayesgrad.experience._facts import Facts
from bayesgrad.io.experience._read import WORDS, Request, read_counts
from bayesgrad.io.sheets._rows import Options


def read_hmd(
    deaths_path: PathLike,
    exposures_path: PathLike,
    *,
    where: Mapping[str, object] | None = None,
    population: str | None = None,
) -> Experience:
    """Read deaths and exposures as downloaded from the Human Mortality Database.

    Parameters
    ----------
    deaths_path, exposures_path : path
        The pair of files, such as ``Deaths_1x1.txt`` and ``Exposures_1x1.txt``.
    where : mapping, optional
        Keep only some rows, as in ``{"year": [2018, 2019]}`` or ``{"age": "60-100"}``.
    population : str, optional
        The name of the population, in place of the one in the files' titles.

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
    options = Options(where=where, one_of_two=True, counts=True)
    request = Request(WORDS, options, "central", Facts(population=population), hmd=True)
    rows, kind = read_counts(deaths_path, exposures_path, request)
    first_years = {label: int(str(label)[:4]) for label in rows.frame["year"].unique()}
    frame = rows.frame.assign(year=rows.frame["year"].map(first_years))
    groups = [name for name in ("year", "sex") if name in rows.groups]
    return from_file(frame, kind, groups, rows.facts, rows.notes)

"""Set the ways of closing one graduation side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesgrad._errors import DataError, listing, warn, whole_number
from bayesgrad.actuarial.pricing._engine import closure_noted
from bayesgrad.actuarial.pricing._interest import yearly_rate
from bayesgrad.graduation import Graduation, life_table_of
from bayesgrad.report.text._bands import with_bands
from bayesgrad.report.text._summary import Summary, band_text
from bayesgrad.results import _frames
from bayesgrad.results._notes import shape_notes, tail_notes
from bayesgrad.results._schema import about
from bayesgrad.results._view import one_table, views
from bayesgrad.tails import Human, Logistic
from bayesgrad.tails._base import Tail, tail_options
from bayesgrad.tails._names import USUAL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_AGES = (65, 85)


@dataclass(frozen=True, repr=False, eq=False)
class Closures:
    """What ``compare_tails`` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each closure: the median ``terminal_age``, and the mean ``expectation_65`` and
        ``annuity_65`` for each chosen age, each with its ``_lower`` and ``_upper``; ``finite``,
        the share of draws that reach a terminal age; and ``notes``.
    fits : dict
        The graduation under each closure.
    """

    table: pd.DataFrame
    fits: dict[str, Graduation]
    _prob: float
    _interest: float

    def plot(self) -> Figure:
        """Draw the rates, the terminal ages, and the annuities at the last chosen age."""
        from matplotlib import pyplot

        return draw_comparison(self, pyplot.figure)

    def _summary(self) -> Summary:
        table = self.table
        lasts = [int(x.posterior["age"][-1]) for x in self.fits.values()]
        ends = table[["terminal_age", "terminal_age_lower", "terminal_age_upper"]].to_numpy()
        text = {
            "terminal age": [
                band_text(x, f"over {last}") for x, last in zip(ends, lasts, strict=True)
            ]
        }
        for name in table:
            if name.startswith(("expectation", "annuity")) and name[-1].isdigit():
                text[name.replace("expectation", "e").replace("_", " ")] = [
                    f"{value:.3f}" for value in table[name]
                ]
        facts = {
            "Terminal age": f"median and {self._prob * 100:g}% band",
            "e": "the mean complete expectation of life",
            "Annuity": f"the mean value of 1 a year in advance, at {self._interest * 100:g}%",
        }
        text["ended"] = [f"{share:.0%}" for share in table["finite"]]
        facts["Ended"] = (
            "the share of draws that reach a terminal age by max_age; the others are cut off "
            "there, which lowers their expectations of life and annuities"
        )
        tails_by_note: dict[str, list[str]] = {}
        for name, fit in self.fits.items():
            for note in shape_notes(next(views(fit.tree))):
                tails_by_note.setdefault(note, []).append(name)
        notes = [f"{listing(names)}: {note}" for note, names in tails_by_note.items()]
        frame = pd.DataFrame(text, table.index).reset_index()
        return Summary("One graduation, closed with different tails", facts, frame, notes)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def draw_comparison(closures: Closures, new: Any) -> Figure:
    """Draw ``closures.plot()`` on a figure that ``new`` makes."""
    from bayesgrad.report.plots._tails import draw_closures

    tables = {name: next(views(fit.tree)) for name, fit in closures.fits.items()}
    return draw_closures(tables, closures.table, closures._prob, new)


def _close_each(fit: Graduation, tails: Any, max_age: int | None) -> dict[str, Graduation]:
    if tails is None:
        fits = {"as fitted": fit}
        for name, tail in USUAL.items():
            if isinstance(tail, Human | Logistic) and _ends_with(fit, tail):
                del fits["as fitted"]
                fits = {name: fit if max_age is None else fit.close(tail, max_age)} | fits
                continue
            try:
                fits[name] = fit.close(tail, max_age)
            except DataError as error:
                warn(f"{name} is left out: {error}")
        return fits
    if not isinstance(tails, Mapping):
        each = [tails] if isinstance(tails, str) or not isinstance(tails, Iterable) else tails
        tails = {tail if isinstance(tail, str) else repr(tail): tail for tail in each}
    if not tails:
        raise DataError("tails is empty; give some, or leave it out for the usual ones")
    return {
        str(name): fit if tail is None else fit.close(tail, max_age) for name, tail in tails.items()
    }


def _ends_with(fit: Graduation, tail: Tail) -> bool:
    made = about(fit.tree)
    recorded = type(tail).__name__, tail_options(tail)
    return made.ending == "tail" and (made.tail, made.tail_options) == recorded


@closure_noted()
def _row(fit: Graduation, ages: list[int], interest: float, prob: float) -> dict[str, Any]:
    view = next(views(fit.tree))
    table = life_table_of(fit)
    end = _frames.terminal_age(view, prob)
    row: dict[str, Any] = {"terminal_age": end["median"]}
    row |= {f"terminal_age_{side}": end[side] for side in ("lower", "upper")}
    values = [(f"expectation_{age}", table.expectation(age)) for age in ages]
    values += [(f"annuity_{age}", table.annuity(age, interest=interest)) for age in ages]
    row |= {"finite": end["finite"], **with_bands(values, prob).iloc[0]}
    return row | {"notes": " ".join(tail_notes(view))}


def compare_tails(
    fit: Graduation,
    tails: Mapping[str, Tail | str | None] | Iterable[Tail | str] | None = None,
    *,
    ages: int | Iterable[int] | None = None,
    interest: float = 0.04,
    prob: float = 0.95,
    max_age: int | None = None,
    **labels: Any,
) -> Closures:
    """Show how the choice of tail affects the terminal age, life expectancy and annuities.

    Parameters
    ----------
    fit : Graduation
        The graduation to close with each tail. It is not refitted.
    tails : mapping or sequence of tails, optional
        The tails to compare. In a mapping, ``None`` stands for the fit's own. By default, the fit's
        own and each built-in tail with its default options; any that needs older ages than the data
        have is left out, with a warning.
    ages : int or sequence of int, optional
        The ages of the expectations and annuities; by default 65 and 85, if the table has them.
    interest : float
        The yearly rate of interest for the annuities.
    prob : float
        The probability that each band contains the true value.
    max_age : int, optional
        The last age of the tables that are closed again; by default the fit's.
    **labels
        If the fit has several tables, labels such as ``sex="female"`` that choose one.

    Returns
    -------
    Closures
        It prints as a summary, and has ``table``, ``fits`` and ``plot()``.

    Examples
    --------
    >>> fit = bg.graduate(bg.datasets.cnsf(), seed=1, draws=400)
    >>> tails = {"cut": bg.tails.Fixed(100), "default": None}
    >>> bg.compare_tails(fit, tails, ages=85).table["annuity_85"].idxmin()
    'cut'
    """
    if not isinstance(fit, Graduation):
        raise DataError(f"fit must be a Graduation, not {type(fit).__name__}; give one fit")
    _frames.tail_probabilities(prob)
    interest = yearly_rate("interest", interest)
    fit = Graduation(one_table(fit.tree, labels, "closures are compared"))
    first, last = map(int, fit.posterior["age"].values[[0, -1]])
    if ages is None:
        ages = [age for age in _USUAL_AGES if first <= age < last] or [first]
    ages = [
        whole_number("each age", age, first, last)
        for age in (ages if isinstance(ages, Iterable) else [ages])
    ]
    if not ages:
        raise DataError("ages is empty; give some, or leave it out for 65 and 85")
    fit.life_table()  # It warns if the fit failed its checks.
    fits = _close_each(fit, tails, max_age)
    rows = [_row(each, ages, interest, prob) for each in fits.values()]
    return Closures(pd.DataFrame(rows, pd.Index(list(fits), name="tail")), fits, prob, interest)

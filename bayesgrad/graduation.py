"""The result that every model returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesgrad._errors import DataError, InferenceWarning, warn, whole_number
from bayesgrad._files import check_page_path
from bayesgrad._random import one_thread, settle_seed
from bayesgrad.actuarial.pricing._interest import yearly_rate
from bayesgrad.actuarial.table._contents import Contents, Rule
from bayesgrad.actuarial.table._over_time import as_select
from bayesgrad.checks._battery import examine_all, graduation_checks
from bayesgrad.checks._diagnostics import diagnostics
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._facts import AgeBasis, Facts, YearBasis
from bayesgrad.experience._words import DURATIONS, key
from bayesgrad.life_table._comparison import compare_with
from bayesgrad.life_table._table import LifeTable, contents_of, table_of
from bayesgrad.report.text._run import Comparison, Run
from bayesgrad.report.text._summary import cautions, summarise
from bayesgrad.results import _frames
from bayesgrad.results._arviz import observed_cells, to_arviz
from bayesgrad.results._deviations import ratios
from bayesgrad.results._migration import up_to_date
from bayesgrad.results._netcdf import read_tree, write_tree
from bayesgrad.results._reclosing import reclose
from bayesgrad.results._schema import UNCLOSED, about, groups_of
from bayesgrad.results._view import experience_of, failed, one_table, select_groups
from bayesgrad.tails._base import Tail

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Graduation", "load"]
_FEW_ULTIMATE_DEATHS = 100


@dataclass
class Refits:
    """What a fit keeps for ``compare``, and does not save: its model, and any held-out scores."""

    model: Any = None
    scores: Any = None


class Graduation:
    """Draws of q by age, and what follows from them. Models and ``bg.load`` make these.

    A method that returns a Series for one table returns a DataFrame, with a row for each
    group, when the data have further dimensions.

    Examples
    --------
    >>> fit = bg.graduate(bg.datasets.cnsf(), seed=1)
    >>> fit.posterior["q"].dims
    ('chain', 'draw', 'age')
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = up_to_date(tree)
        self._refits = Refits()

    @property
    def tree(self) -> xr.DataTree:
        """Everything, in ArviZ's schema; the attributes say how it was made."""
        return self._tree

    @property
    def posterior(self) -> xr.Dataset:
        """Draws of ``q``, of ``terminal_age`` and of the model's parameters."""
        return self._tree["posterior"].to_dataset()

    @property
    def age_basis(self) -> AgeBasis | None:
        """What the data stated of their ages: ``"last"``, ``"nearest"`` or ``"next"`` birthday."""
        return about(self._tree).facts.age_basis

    @property
    def year_basis(self) -> YearBasis | None:
        """What the data stated of their years: ``"period"``, or ``"cohort"`` for years of birth."""
        return about(self._tree).facts.year_basis

    @property
    def population(self) -> str | None:
        """Whose data they are, if they stated it."""
        return about(self._tree).facts.population

    @property
    def study_dates(self) -> tuple[date, date] | None:
        """The start and the end of the study, if the data came from dated records."""
        return about(self._tree).facts.study_dates

    @property
    def rates_date(self) -> date | None:
        """The mean date of the study's exposure, at which its rates apply; None if by year."""
        return about(self._tree).facts.rates_day

    def table(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the graduated table, indexed by age and any further dimensions.

        Returns
        -------
        DataFrame
            ``deaths``, ``exposure`` and ``crude``, which are NaN at ages without data; ``q``, the
            posterior mean, with its equal-tailed band ``lower`` to ``upper``; and for a robust
            fit ``outlier``, a probability. An unusual ``age_basis`` or ``year_basis`` is a column.
            By amounts, the first two count lives, beside ``death_amount`` and ``exposure_amount``.
            With ``min_age``, ``extrapolated`` marks the ages below and past the data.

        Examples
        --------
        >>> bg.Whittaker().fit(bg.datasets.cnsf(), seed=1).table().columns.tolist()
        ['deaths', 'exposure', 'crude', 'q', 'lower', 'upper']
        """
        return _frames.stack_frames(self._tree, lambda view: _frames.rates(view, prob))

    def terminal_age(self, prob: float = 0.95) -> pd.Series | pd.DataFrame:
        """Return the age at which 100,000 lives at the data's first age have dwindled to one.

        Returns
        -------
        Series
            ``median``, ``lower`` and ``upper``, and ``finite``, the share of finite draws. A draw
            that is not there by ``max_age`` is ``inf``, even if it has a finite ``omega``.

        Examples
        --------
        >>> float(bg.graduate(bg.datasets.cnsf(), seed=1).terminal_age()["finite"])
        1.0
        """
        return _frames.stack_records(
            self._tree, lambda view: _frames.terminal_age(view, prob), "terminal_age"
        )

    def omega(self, prob: float = 0.95) -> pd.Series | pd.DataFrame:
        """Return the age at which life ends, for a model or a tail that has one.

        Returns
        -------
        Series
            ``median``, ``lower`` and ``upper``, over all draws, so that any may be ``inf``; and
            ``finite``, the probability that there is an end.
        """
        tree = self._tree
        return _frames.stack_records(tree, lambda view: _frames.omega(tree, view, prob), "omega")

    def oldest_age(
        self, lives: float, age: int | None = None, prob: float = 0.95
    ) -> pd.Series | pd.DataFrame:
        """Predict the age at which the last of a cohort dies, allowing for chance and the draws.

        Parameters
        ----------
        lives : float
            The size of the cohort.
        age : int, optional
            Its age now; by default the table's first.
        prob : float

        Returns
        -------
        Series
            ``median``, ``lower`` and ``upper``, which are ``inf`` if past ``max_age``; and
            ``finite``, the probability that all die before it.

        Examples
        --------
        >>> fit = bg.Law("gompertz").fit(bg.datasets.cnsf(), seed=1)
        >>> bool(fit.oldest_age(1e6)["median"] > fit.oldest_age(1000, age=65)["median"])
        True
        """
        tree = self._tree
        return _frames.stack_records(
            tree, lambda view: _frames.oldest_age(tree, view, lives, age, prob), "oldest_age"
        )

    def close(self, tail: Tail, max_age: int | None = None, seed: int | None = None) -> Graduation:
        """Return the graduation with another tail, without refitting.

        The tail starts from the model's own draws at the ages of the data, whatever an earlier
        tail replaced. ``max_age`` and ``seed`` are the fit's by default.

        Examples
        --------
        >>> fit = bg.graduate(bg.datasets.cnsf(), seed=1, draws=400)
        >>> float(fit.close(bg.tails.Fixed(105)).omega()["median"])
        106.0
        """
        last = int(self.posterior["age"][-1]) if max_age is None else max_age
        last = whole_number("max_age", last, 1, OLDEST_IN_TABLE)
        seed = settle_seed(about(self._tree).seed if seed is None else seed)
        with one_thread():
            closed = Graduation(reclose(self._tree, tail, last, seed))
        closed._refits = self._refits
        return closed

    def outliers(self) -> pd.DataFrame:
        """Return the ages that a robust fit down-weighted: more likely outliers than not.

        Examples
        --------
        >>> bg.graduate(bg.datasets.cnsf(), seed=1).outliers().columns.tolist()
        ['deaths', 'expected', 'probability']
        """
        return _frames.stack_frames(self._tree, _frames.outliers)

    def actual_over_expected(self) -> pd.Series | pd.DataFrame:
        """Return actual deaths over those that the table expects, with and without outliers.

        Examples
        --------
        >>> bg.Whittaker().fit(bg.datasets.cnsf(), seed=1).actual_over_expected().round(2).to_dict()
        {'all_ages': 1.0, 'without_outliers': 1.0}
        """
        return _frames.stack_records(self._tree, ratios, "actual_over_expected")

    def diagnostics(self) -> pd.Series | pd.DataFrame:
        """Return whether the inference worked.

        Returns
        -------
        Series
            ``inference`` and ``passed``; the worst ``r_hat``, ``ess_bulk`` and ``ess_tail`` over
            the fitted q; ``pareto_k`` and ``importance_ess`` of Laplace's weights; NUTS's
            ``divergences``; and in words any ``problem``, and the reason for any ``fallback``.

        Examples
        --------
        >>> bg.Whittaker().fit(bg.datasets.cnsf(), seed=1).diagnostics()["passed"]
        True
        """
        return _frames.stack_records(self._tree, diagnostics, "diagnostics")

    def checks(
        self,
        level: float = 0.05,
        *,
        down_weighted: bool = True,
        discounted: bool = True,
        normality: bool = False,
    ) -> pd.DataFrame:
        """Return whether the graduation fits its data: the classical tests, and predictive ones.

        Thin ages are pooled until five deaths are expected, and every p-value allows for the
        curve having been fitted to these deaths.

        Parameters
        ----------
        level : float
            A test fails if its p-value is below this.
        down_weighted : bool
            Whether to include the ages that a robust fit down-weighted.
        discounted : bool
            The earlier name of ``down_weighted``. If either is False, those ages are left out.
        normality : bool
            Add the Anderson-Darling, Cramér-von Mises and Shapiro-Wilk tests of the deviations.

        Returns
        -------
        DataFrame
            By check: the ``statistic``; its ``expected`` value under a true model, which for
            chi-square is the degrees of freedom; the ``p_value``; and a ``verdict``.

        Examples
        --------
        >>> bg.Law("gompertz").fit(bg.datasets.cnsf(), seed=1).checks().loc["chi-square", "verdict"]
        'FAILS: the deaths scatter more widely than chance allows'
        """
        tables = examine_all(self._tree, bool(down_weighted and discounted))
        return _frames.by_group((x.view, graduation_checks(x, level, normality)) for x in tables)

    def plot_checks(
        self,
        *,
        down_weighted: bool = True,
        discounted: bool = True,
        quantiles: str = "deviations",
        **labels: Any,
    ) -> Figure:
        """Draw the deviations by age, their quantiles and sums, and the predictive band.

        With ``quantiles="rates"``, the quantile plot is of the crude q against the graduated q.
        With groups, ``labels`` such as ``sex="female"`` choose one.
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._checks import draw_checks

        tree = one_table(self._tree, labels, "the checks are drawn")
        table = next(examine_all(tree, bool(down_weighted and discounted)))
        return draw_checks(table, about(tree).model, pyplot.figure, quantiles)

    def plot_tail(self, prob: float = 0.95, **labels: Any) -> Figure:
        """Draw the old ages and the terminal age, and any threshold with the shape against it.

        With groups, ``labels`` such as ``sex="female"`` choose one.
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._tails import draw_tail

        _frames.tail_probabilities(prob)
        return draw_tail(one_table(self._tree, labels, "the tail is drawn"), prob, pyplot.figure)

    def plot_surface(self, **labels: Any) -> Figure:
        """Draw heat maps over age and year: the rates, their improvement, and the residuals.

        With further groups, ``labels`` such as ``sex="female"`` choose one.
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._surfaces import draw_surface

        return draw_surface(select_groups(self._tree, labels), pyplot.figure)

    def plot_fan(self, ages: Sequence[int] | int | None = None, **labels: Any) -> Figure:
        """Draw fan charts by year: q at some ages, and the expectation of life.

        With further groups, ``labels`` such as ``sex="female"`` choose one.
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._surfaces import draw_fans

        return draw_fans(select_groups(self._tree, labels), ages, pyplot.figure)

    def life_table(self) -> LifeTable:
        """Return the draws as a life table, whose columns and prices have a value for each draw.

        A surface over durations gives a select table. One over years has ``cohort``.

        Examples
        --------
        >>> table = bg.graduate(bg.datasets.cnsf(), seed=1).life_table()
        >>> table.annuity(65, interest=0.04).dims
        ('chain', 'draw')
        """
        if failed(self._tree):
            warn(
                "this fit failed its checks, so do not rely on its life table; see diagnostics()",
                InferenceWarning,
            )
        return life_table_of(self)

    def to_arviz(self) -> Any:
        """Return what the installed ArviZ takes: a DataTree, or before version 1 an InferenceData.

        The groups about the data have only the cells that the likelihood used. If those do not fill
        a grid, as when one sex lacks an age, they lie along one dimension, ``cell``.

        Examples
        --------
        >>> bg.Whittaker().fit(bg.datasets.cnsf(), seed=1).to_arviz().log_likelihood["deaths"].shape
        (4, 1000, 88)
        """
        groups = groups_of(self._tree)
        groups = {name: groups[name] for name in groups if name not in ("fit_record", UNCLOSED)}
        return to_arviz(groups, observed_cells(groups["constant_data"]), self._tree.attrs)

    def plot(self, prob: float = 0.95, **labels: Any) -> Figure:
        """Draw the crude rates, the curve with its band, and the residuals.

        Each group gets a panel, up to twelve; ``labels`` such as ``sex="female"`` choose them.
        A surface is drawn as by ``plot_surface``, and a projection as by ``plot_fan``.

        Examples
        --------
        >>> figure = bg.graduate(bg.datasets.cnsf(), seed=1).plot()
        >>> figure.axes[0].get_yscale()
        'log'
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._pictures import main_picture

        _frames.tail_probabilities(prob)
        return main_picture(select_groups(self._tree, labels), prob, pyplot.figure)

    def report(
        self,
        path: str | PathLike[str],
        *,
        title: str | None = None,
        interest: float = 0.04,
        standard: LifeTable | None = None,
        **labels: Any,
    ) -> None:
        """Write one web page that needs no network: conclusion, evidence, and how to repeat it.

        Parameters
        ----------
        path : path
            It ends in .html. An older file is replaced whole or not at all.
        title : str, optional
        interest : float
            For the annuities and the sample prices.
        standard : LifeTable, optional
            A table to compare with; by default the model's own, if it has one.
        **labels
            With groups, such as ``sex="female"``: report only those.

        Examples
        --------
        >>> bg.graduate(bg.datasets.cnsf(), seed=1).report("cnsf.html", title="CNSF 1982-89")
        >>> "<title>CNSF 1982-89</title>" in Path("cnsf.html").read_text("utf-8")
        True
        """
        check_page_path(path)
        fit = Graduation(select_groups(self._tree, labels))
        write_report(fit, path, Run(title, interest, comparison=own_comparison(fit, standard)))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file for ``bg.load``. An older file is replaced whole or not at all.

        Examples
        --------
        >>> bg.graduate(bg.datasets.cnsf(), seed=1).save("cnsf.nc")
        >>> bg.load("cnsf.nc").tree.attrs["seed"]
        1
        """
        write_tree(self._tree, path)

    def __repr__(self) -> str:
        return summarise(self._tree).text()

    def _repr_html_(self) -> str:
        return summarise(self._tree).html()


def refits_of(fit: Graduation) -> Refits:
    """Return what the fit keeps for ``compare``, to read or to fill."""
    return fit._refits


def life_table_of(fit: Graduation) -> LifeTable:
    """Return ``fit.life_table()``, without warning again of a fit that failed its checks."""
    made, q = about(fit.tree), fit.posterior["q"]
    rule: Rule = "half" if q["age"][0] else "infant"
    notes = tuple(cautions(fit.tree))
    contents = Contents(q, rule, ending="imposed", notes=notes, facts=made.facts)
    if made.along in q.dims and key(made.along) in DURATIONS:
        contents = as_select(contents, made.along)
        last = fit.tree["observed_data"]["deaths"].isel({made.along: -1}).sum("age").min().item()
        if last < _FEW_ULTIMATE_DEATHS:
            contents = contents.with_note(
                f"The last {made.along}, which gives the ultimate rates, has only {last:.0f} "
                "deaths. Pool more durations by choosing a shorter period in "
                "bg.Select(period=...)."
            )
    return table_of(contents)


def own_comparison(fit: Graduation, standard: LifeTable | None = None) -> Comparison | None:
    """Return the fit's data against a standard, by default the model's, or None if it has none."""
    made = about(fit.tree)
    if standard is None:
        option = made.options.get("standard")
        if not isinstance(option, dict) or made.origin == "stack":
            return None
        # Groups that failed may have merged the dimensions by which the standard varies.
        if not set(option["q"]["dims"]) <= set(fit.posterior.coords):
            return None
        table = LifeTable(xr.DataArray.from_dict(option["q"]))
        # A model takes a standard that states no age basis to be on that of the data.
        facts = Facts.from_attrs(option) if "age_basis" in option else Facts(made.facts.age_basis)
        name = "the model's own" + (
            "" if option["table"] == "LifeTable" else f", {option['table']}"
        )
        standard = table_of(replace(contents_of(table), name=name, facts=facts))
    select, period = contents_of(standard).select, made.options.get("period")
    if select is not None and period is not None and select.sizes["duration"] > period:
        raise DataError(
            f"the fit pooled the durations from {period} on, but the standard has a longer select "
            "period; pass the standard's ultimate(), or compare the unpooled data with bayesgrad "
            "study or bayesgrad fit --report-standard"
        )
    data = experience_of(fit.tree)
    if made.is_projection and made.along in data.exposure.dims:
        # The standard need not reach the years that were projected.
        last = data.exposure[made.along].where(data.exposure > 0).max()
        data = data.sel(**{str(made.along): slice(None, last.item())}) if last.notnull() else data
    return compare_with(standard, data)


def write_report(fit: Graduation, path: str | PathLike[str], run: Run) -> None:
    """Write ``fit.report``, with what else the run that made the fit knows."""
    from bayesgrad.report.html._graduation_page import GraduationPage

    yearly_rate("interest", run.interest)
    table = life_table_of(fit)
    with one_thread():
        GraduationPage(fit.tree, table, contents_of(table), run).write(path)


def load(path: str | PathLike[str]) -> Graduation:
    """Read a graduation that ``Graduation.save`` or ``bayesgrad fit`` wrote.

    Raises
    ------
    DataError
        If the file is something else, is damaged, or needs a later version of bayesgrad.
    """
    return Graduation(read_tree(path))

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
from bayesgrad.results._improvements import improvements
from bayesgrad.results._migration import up_to_date
from bayesgrad.results._netcdf import read_tree, write_tree
from bayesgrad.results._reclosing import reclose
from bayesgrad.results._schema import UNCLOSED, about, groups_of
from bayesgrad.results._view import experience_of, failed, one_table, select_groups
from bayesgrad.tails._base import Tail
from bayesgrad.tails._names import as_tail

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
    """A graduated mortality table, with its uncertainty.

    It holds draws of q at each age from the posterior distribution: many tables, each of them
    consistent with the data. ``bg.graduate``, a model's ``fit`` and ``bg.load`` return one. Print
    it for a summary, call ``table`` for the rates, and call ``life_table`` for prices.

    If the data have groups, such as sexes, a method that returns a Series for one table returns a
    DataFrame with a row for each group.

    Parameters
    ----------
    tree : DataTree
        The ``tree`` of another graduation.

    Examples
    --------
    >>> fit = bg.graduate(bg.datasets.cnsf(), seed=1, draws=400)
    >>> fit.posterior["q"].dims
    ('chain', 'draw', 'age')
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = up_to_date(tree)
        self._refits = Refits()

    @property
    def tree(self) -> xr.DataTree:
        """The whole fit, in ArviZ's schema. Its attributes record how it was made."""
        return self._tree

    @property
    def posterior(self) -> xr.Dataset:
        """Draws of ``q``, of ``terminal_age`` and of the model's parameters."""
        return self._tree["posterior"].to_dataset()

    @property
    def age_basis(self) -> AgeBasis | None:
        """Whether ages are ``"last"``, ``"nearest"`` or ``"next"`` birthday; None if unstated."""
        return about(self._tree).facts.age_basis

    @property
    def year_basis(self) -> YearBasis | None:
        """``"period"`` for calendar years, ``"cohort"`` for years of birth; None if unstated."""
        return about(self._tree).facts.year_basis

    @property
    def population(self) -> str | None:
        """The name of the population; None if unstated."""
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
        """Return the graduated rates and their bands, by age and any groups.

        Parameters
        ----------
        prob : float
            The probability that each band contains the true value.

        Returns
        -------
        DataFrame
            ``q`` is the posterior mean, and ``lower`` and ``upper`` are the ends of its
            equal-tailed band. ``deaths``, ``exposure`` and the ``crude`` rate are NaN at ages
            without data. A robust fit adds ``outlier``, the probability that the age is an outlier.
            In a study by amounts, ``deaths`` and ``exposure`` count lives, and ``death_amount`` and
            ``exposure_amount`` hold the money. With ``min_age``, ``extrapolated`` marks the ages
            outside the data. Ages nearest or next birthday add a column ``age_basis``, and years of
            birth a column ``year_basis``.

        Examples
        --------
        >>> bg.Whittaker().fit(bg.datasets.cnsf(), seed=1).table().columns.tolist()
        ['deaths', 'exposure', 'crude', 'q', 'lower', 'upper']
        """
        return _frames.stack_frames(self._tree, lambda view: _frames.rates(view, prob))

    def terminal_age(self, prob: float = 0.95) -> pd.Series | pd.DataFrame:
        """Return the age at which one survivor is left of 100,000 lives at the data's first age.

        Parameters
        ----------
        prob : float
            The probability that each band contains the true value.

        Returns
        -------
        Series
            The ``median``, and the band from ``lower`` to ``upper``. A draw that has more than one
            survivor at the table's last age counts as ``inf``, even if it has a finite ``omega``.
            ``finite`` is the share of draws that do not.

        Examples
        --------
        >>> float(bg.graduate(bg.datasets.cnsf(), seed=1, draws=400).terminal_age()["finite"])
        1.0
        """
        return _frames.stack_records(
            self._tree, lambda view: _frames.terminal_age(view, prob), "terminal_age"
        )

    def omega(self, prob: float = 0.95) -> pd.Series | pd.DataFrame:
        """Return the limiting age ω, past which nobody survives.

        Only some fits have one, such as those of the ``Threshold`` model or with a ``Pareto`` or
        ``Fixed`` tail. For any other, use ``terminal_age``.

        Parameters
        ----------
        prob : float
            The probability that each band contains the true value.

        Returns
        -------
        Series
            The ``median``, and the band from ``lower`` to ``upper``. They are over all draws,
            including those with no limit, so any may be ``inf``. ``finite`` is the probability that
            there is a limit.

        Examples
        --------
        >>> fit = bg.Whittaker().fit(bg.datasets.cnsf(), seed=1, draws=200)
        >>> float(fit.close(bg.tails.Fixed(105)).omega()["median"])
        106.0
        """
        tree = self._tree
        return _frames.stack_records(tree, lambda view: _frames.omega(tree, view, prob), "omega")

    def oldest_age(
        self, lives: float, age: int | None = None, prob: float = 0.95
    ) -> pd.Series | pd.DataFrame:
        """Predict the age at which the last survivor of a cohort dies.

        The prediction allows both for uncertainty in the rates and for chance in the lifetimes.

        Parameters
        ----------
        lives : float
            The number of lives in the cohort.
        age : int, optional
            Their present age; by default the table's first age.
        prob : float
            The probability that each band contains the true value.

        Returns
        -------
        Series
            The ``median``, and the band from ``lower`` to ``upper``. Any that is past the table's
            last age is ``inf``. ``finite`` is the probability that all have died by that age.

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

    def close(
        self, tail: Tail | str, max_age: int | None = None, seed: int | None = None
    ) -> Graduation:
        """Return the graduation with a different tail at the oldest ages, without refitting.

        The new tail starts from the model's own rates at the ages of the data, even if the earlier
        tail replaced some of them.

        Parameters
        ----------
        tail : Tail or str
            How to continue the table past the data, such as ``bg.tails.Logistic()`` or its name,
            ``"logistic"``.
        max_age : int, optional
            The last age of the table, at which q is 1; by default that of the fit.
        seed : int, optional
            The seed of the tail's draws; by default that of the fit.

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
            closed = Graduation(reclose(self._tree, as_tail(tail), last, seed))
        closed._refits = self._refits
        return closed

    def outliers(self) -> pd.DataFrame:
        """Return the ages that a robust fit down-weighted.

        An age is down-weighted if it is more likely than not to be an outlier.

        Returns
        -------
        DataFrame
            For each such age, the actual ``deaths``, the deaths ``expected`` on the graduated
            rates, and the ``probability`` that it is an outlier.

        Examples
        --------
        >>> bg.graduate(bg.datasets.cnsf(), seed=1, draws=400).outliers().columns.tolist()
        ['deaths', 'expected', 'probability']
        """
        return _frames.stack_frames(self._tree, _frames.outliers)

    def actual_over_expected(self) -> pd.Series | pd.DataFrame:
        """Return the ratio of actual deaths to those expected on the graduated rates.

        To compare the deaths with a standard table, use ``bg.actual_to_expected``.

        Returns
        -------
        Series
            The ratio at ``all_ages``, and ``without_outliers``, which leaves out the down-weighted
            ages.

        Examples
        --------
        >>> bg.Whittaker().fit(bg.datasets.cnsf(), seed=1).actual_over_expected().round(2).to_dict()
        {'all_ages': 1.0, 'without_outliers': 1.0}
        """
        return _frames.stack_records(self._tree, ratios, "actual_over_expected")

    def diagnostics(self) -> pd.Series | pd.DataFrame:
        """Return the checks on whether the draws represent the posterior accurately.

        These test the computation. To test how well the curve fits the deaths, use ``checks``.

        Returns
        -------
        Series
            ``inference`` names the method, and ``passed`` says whether it passed its checks.
            ``r_hat`` is the maximum R-hat over the fitted rates, and ``ess_bulk`` and ``ess_tail``
            are their minimum effective sample sizes. ``pareto_k`` and ``importance_ess`` describe
            the importance weights of a Laplace approximation, and ``divergences`` counts those of
            NUTS. ``problem`` describes any failure, and ``fallback`` says why NUTS replaced the
            Laplace approximation, if it did.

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
        """Test how well the graduation fits its data, by classical and posterior predictive tests.

        Ages with little data are pooled until five deaths are expected. Every p-value allows for
        the fact that the curve was fitted to these same deaths.

        Parameters
        ----------
        level : float
            The significance level: a test fails if its p-value is below this.
        down_weighted : bool
            Whether to include the ages that a robust fit down-weighted.
        discounted : bool
            The earlier name of ``down_weighted``. If either is False, those ages are left out.
        normality : bool
            Add the Anderson-Darling, Cramér-von Mises and Shapiro-Wilk tests of the deviations.

        Returns
        -------
        DataFrame
            A row for each test, with its ``statistic``, the value ``expected`` if the model is true
            (for chi-square, the degrees of freedom), the ``p_value``, and a ``verdict`` in words.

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
        """Draw how the deaths deviate from the graduation.

        The panels show the standardised deviations by age, their quantile plot, the cumulative
        deviations, and actual over fitted deaths with its predictive band.

        Parameters
        ----------
        down_weighted : bool
            Whether to include the ages that a robust fit down-weighted.
        discounted : bool
            The earlier name of ``down_weighted``. If either is False, those ages are left out.
        quantiles : {"deviations", "rates"}
            With ``"rates"``, the quantile plot is of the crude q against the graduated q.
        **labels
            If the fit has several tables, labels such as ``sex="female"`` that choose one.

        Examples
        --------
        >>> figure = bg.Whittaker().fit(bg.datasets.cnsf(), seed=1, draws=200).plot_checks()
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._checks import draw_checks

        tree = one_table(self._tree, labels, "the checks are drawn")
        table = next(examine_all(tree, bool(down_weighted and discounted)))
        return draw_checks(table, about(tree).model, pyplot.figure, quantiles)

    def plot_tail(self, prob: float = 0.95, **labels: Any) -> Figure:
        """Draw the rates at the oldest ages, and the distribution of the terminal age.

        If the fit has a threshold age, that is drawn too, with the tail's shape at each threshold.

        Parameters
        ----------
        prob : float
            The probability that each band contains the true value.
        **labels
            If the fit has several tables, labels such as ``sex="female"`` that choose one.

        Examples
        --------
        >>> figure = bg.Whittaker().fit(bg.datasets.cnsf(), seed=1, draws=200).plot_tail()
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._tails import draw_tail

        _frames.tail_probabilities(prob)
        return draw_tail(one_table(self._tree, labels, "the tail is drawn"), prob, pyplot.figure)

    def plot_surface(self, **labels: Any) -> Figure:
        """Draw heat maps by age and year of the rates, their improvement, and the residuals.

        Parameters
        ----------
        **labels
            If the fit has several surfaces, labels such as ``sex="female"`` that choose one.

        Examples
        --------
        >>> data = bg.datasets.simulated_population().sel(age=slice(60, 69), year=slice(2014, 2019))
        >>> figure = bg.Whittaker(order=(2, 2)).fit(data, seed=1, draws=100).plot_surface()
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._surfaces import draw_surface

        return draw_surface(select_groups(self._tree, labels), pyplot.figure)

    def plot_fan(self, ages: Sequence[int] | int | None = None, **labels: Any) -> Figure:
        """Draw fan charts over the years of q at some ages, and of the expectation of life.

        Parameters
        ----------
        ages : int or list of int, optional
            The ages at which to draw q; by default five that span the data.
        **labels
            If the fit has several surfaces, labels such as ``sex="female"`` that choose one.

        Examples
        --------
        >>> data = bg.datasets.simulated_population().sel(age=slice(60, 69), year=slice(2014, 2019))
        >>> figure = bg.Whittaker(order=(2, 2)).fit(data, seed=1, draws=100).plot_fan(65)
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._surfaces import draw_fans

        return draw_fans(select_groups(self._tree, labels), ages, pyplot.figure)

    def plot_improvement(self, **labels: Any) -> Figure:
        """Draw a projection's rates of improvement as a heat map, and any cohort effect and shocks.

        With further groups, ``labels`` such as ``sex="female"`` choose one.
        """
        from matplotlib import pyplot

        from bayesgrad.report.plots._improvement import draw_improvement

        return draw_improvement(select_groups(self._tree, labels), pyplot.figure)

    def improvements(self, **labels: Any) -> xr.DataArray:
        """Return draws of a projection's yearly falls in q, for another table's ``improve``.

        The shocks and seasons that ``bg.project`` found in past years are left out. Past the oldest
        age of the data, improvement tapers to nothing by 110. With further groups, ``labels`` such
        as ``region="north"`` choose among them.

        Examples
        --------
        >>> data = bg.datasets.simulated_population().sel(age=slice(60, 79))
        >>> nation = bg.project(data, horizon=10, seed=1, draws=200)
        >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i())
        >>> table.improve(nation.improvements(), base_year=2019).q.dims
        ('chain', 'draw', 'year', 'age')
        """
        return improvements(select_groups(self._tree, labels))

    def life_table(self) -> LifeTable:
        """Return the graduation as a ``LifeTable``, for life table columns and prices.

        Every column and price has one value for each draw, so each comes with its uncertainty. A
        fit by age and duration gives a select table. A fit by age and year gives a table for each
        year, whose ``cohort`` method follows a generation.

        Examples
        --------
        >>> table = bg.graduate(bg.datasets.cnsf(), seed=1, draws=400).life_table()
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
        """Return the fit in the form that the installed ArviZ takes.

        That is a DataTree, or an InferenceData before ArviZ 1. Its groups that describe the data
        hold only the cells that entered the likelihood. If those do not fill a grid, as when one
        sex lacks an age, they lie along a single dimension called ``cell``.

        Examples
        --------
        >>> bg.Whittaker().fit(bg.datasets.cnsf(), seed=1).to_arviz().log_likelihood["deaths"].shape
        (4, 1000, 88)
        """
        groups = groups_of(self._tree)
        groups = {name: groups[name] for name in groups if name not in ("fit_record", UNCLOSED)}
        return to_arviz(groups, observed_cells(groups["constant_data"]), self._tree.attrs)

    def plot(self, prob: float = 0.95, **labels: Any) -> Figure:
        """Draw the crude rates, the graduated curve with its band, and the residuals.

        Each group gets a panel, up to twelve. A surface is drawn as heat maps (``plot_surface``),
        and a projection as fan charts (``plot_fan``).

        Parameters
        ----------
        prob : float
            The probability that each band contains the true value.
        **labels
            If the fit has groups, labels such as ``sex="female"`` that choose which to draw.

        Examples
        --------
        >>> figure = bg.graduate(bg.datasets.cnsf(), seed=1, draws=400).plot()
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
        """Write a report on the graduation, as one self-contained web page.

        It gives the conclusions, the evidence for them, and what is needed to repeat the fit.

        Parameters
        ----------
        path : path
            The file to write, ending in .html. If writing fails, any existing file is left as it
            was.
        title : str, optional
            The heading of the report.
        interest : float
            The yearly rate of interest for the annuities and sample prices.
        standard : LifeTable, optional
            A table to compare the deaths with; by default the model's own standard, if it has one.
        **labels
            If the fit has groups, labels such as ``sex="female"`` that choose which to report.

        Examples
        --------
        >>> fit = bg.graduate(bg.datasets.cnsf(), seed=1, draws=400)
        >>> fit.report("cnsf.html", title="CNSF 1982-89")
        >>> "<title>CNSF 1982-89</title>" in Path("cnsf.html").read_text("utf-8")
        True
        """
        check_page_path(path)
        fit = Graduation(select_groups(self._tree, labels))
        write_report(fit, path, Run(title, interest, comparison=own_comparison(fit, standard)))

    def save(self, path: str | PathLike[str]) -> None:
        """Save the graduation as a netCDF file, which ``bg.load`` reads.

        Parameters
        ----------
        path : path
            The file to write. If writing fails, any existing file is left as it was.

        Examples
        --------
        >>> bg.graduate(bg.datasets.cnsf(), seed=1, draws=400).save("cnsf.nc")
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

    Parameters
    ----------
    path : path
        The netCDF file. Files from earlier versions of bayesgrad can be read too.

    Raises
    ------
    DataError
        If the file is something else, is damaged, or needs a later version of bayesgrad.

    Examples
    --------
    >>> bg.Whittaker().fit(bg.datasets.cnsf(), seed=1, draws=200).save("fit.nc")
    >>> bg.load("fit.nc").posterior["q"].shape
    (4, 50, 139)
    """
    return Graduation(read_tree(path))

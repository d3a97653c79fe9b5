"""Deaths and exposures by age."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesgrad._errors import DataError, listing, one_of, printable, warn
from bayesgrad._typing import Bools, Floats
from bayesgrad.experience._ages import abridged_widths, age_label, parse_ages
from bayesgrad.experience._amounts import (
    BESIDE,
    CLAIMS,
    EXPOSED,
    LIVES_DIED,
    LIVES_EXPOSED,
    MONEY,
    SQUARES,
    UNIT,
    additive,
    effective_counts,
    with_squares,
)
from bayesgrad.experience._facts import AgeBasis, Facts, YearBasis
from bayesgrad.experience._frames import arrays_from_frame
from bayesgrad.experience._issue_ages import by_attained_age, is_issue_age
from bayesgrad.experience._rates import central_from_initial, initial_from_central
from bayesgrad.experience._sense import check_sense
from bayesgrad.experience._totals import totals_text
from bayesgrad.experience._validation import first_place, validated
from bayesgrad.experience._words import dimension_name, group_name, label_keys, match_label

Kind = Literal["initial", "central"]
KINDS: tuple[Kind, Kind] = ("initial", "central")


class Experience:
    """A mortality experience: deaths and exposure by age, checked and sorted.

    Parameters
    ----------
    age : array_like
        Whole ages, in any order and with gaps if need be. ``"110+"`` is an open last age, and
        ``"65-69"`` is a group. Ages 0, 1, 5, 10... are taken as the first ages of abridged groups.
    deaths, exposure : array_like or DataArray
        One value for each age; fractions and zeros are allowed. DataArrays may have other
        dimensions as well as ``age``, such as sex.
    kind : {"initial", "central"}
        Initial exposure counts lives at the start of the year of age, and gives a binomial
        likelihood. Central exposure counts person-years, and gives a Poisson likelihood.
    age_basis : {"last", "nearest", "next"}, optional
        Whether ages are last, nearest or next birthday.
    year_basis : {"period", "cohort"}, optional
        Whether a ``year`` is a calendar year or a year of birth.
    population : str, optional
        The name of the population. This and the two bases pass to every result made from the data.

    Raises
    ------
    DataError
        If a value is negative or not finite, an age is repeated, or deaths exceed initial
        exposure.

    Examples
    --------
    >>> data = bg.Experience([61, 60], deaths=[12, 10], exposure=[900, 1000])
    >>> data.to_central().exposure.values
    array([995., 894.])
    """

    _reading: tuple[str, ...] = ()
    _facts = Facts()

    _siblings: dict[Hashable, np.ndarray] | None = None

    def __init__(
        self,
        age: ArrayLike,
        deaths: ArrayLike,
        exposure: ArrayLike,
        kind: Kind = "initial",
        *,
        age_basis: AgeBasis | None = None,
        year_basis: YearBasis | None = None,
        population: str | None = None,
    ) -> None:
        one_of("kind", kind, KINDS)
        self._data = _abridged(validated(age, deaths, exposure, kind))
        check_sense(self._data)
        self._kind = kind
        self._facts = replace(Facts.from_attrs(getattr(deaths, "attrs", {})), amount=None)
        self._facts |= Facts(age_basis, year_basis, population)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        kind: Kind = "central",
        by: str | Sequence[str] | None = None,
        *,
        age_basis: AgeBasis | None = None,
        year_basis: YearBasis | None = None,
        population: str | None = None,
        amounts: bool | None = None,
        amount_cv: float | None = None,
        mean_amount: float | None = None,
    ) -> Experience:
        """Build an experience from a DataFrame.

        Parameters
        ----------
        frame : DataFrame
            It has the columns ``age``, ``deaths`` and ``exposure``. The columns ``issue_age`` and
            ``duration`` together may replace ``age``. A frame from ``to_frame`` is understood too,
            and keeps its age basis and other details.
        kind : {"initial", "central"}
            Whether the exposure is lives at the start of the year of age, or person-years.
        by : str or list of str, optional
            The columns that split the rows into groups, such as sex. Each becomes a dimension. An
            age that a group lacks gets no exposure.
        age_basis : {"last", "nearest", "next"}, optional
            Whether ages are last, nearest or next birthday.
        year_basis : {"period", "cohort"}, optional
            Whether a ``year`` is a calendar year or a year of birth.
        population : str, optional
            The name of the population, such as ``"Spain"``.
        amounts : bool, optional
            Weight by the money in the columns ``death_amount`` and ``exposure_amount``; or, without
            those, take ``deaths`` and ``exposure`` as money.
        amount_cv : float, optional
            The amounts' coefficient of variation (standard deviation over mean), for data without a
            column ``exposure_amount_squared``.
        mean_amount : float, optional
            The mean amount, for data that have neither that column nor numbers of lives.

        Examples
        --------
        >>> frame = pd.DataFrame({"age": 60, "sex": ["f", "m"], "deaths": 3, "exposure": 500})
        >>> bg.Experience.from_frame(frame, kind="central", by=["sex"]).deaths.dims
        ('sex', 'age')
        """
        names = [by] if isinstance(by, str) else [] if by is None else list(by)
        one_of("kind", kind, KINDS)
        stated = [x for x in KINDS if f"{x}_exposure" in frame and "exposure" not in frame]
        if stated and kind not in stated:
            raise DataError(f'the frame has {stated[0]}_exposure; pass kind="{stated[0]}"')
        quantities = "deaths", f"{kind}_exposure" if stated else "exposure"
        facts = Facts.from_attrs(frame.attrs) | Facts.from_columns(dict(frame.items()))
        facts |= Facts(age_basis, year_basis, population)
        if levels := [name for name in frame.index.names if name and name not in frame]:
            frame = frame.reset_index(levels)
        if "age" not in frame and (at_issue := list(filter(is_issue_age, frame))):
            names += ["duration"] if by is None and "duration" in frame else []
            frame = by_attained_age(frame.rename(columns={at_issue[0]: "age"}), names)
        if wants_amounts(amounts, amount_cv, mean_amount) or (amounts is None and facts.amount):
            roles = quantities if CLAIMS not in frame and EXPOSED not in frame else ()
            frame = frame.rename(columns=dict(zip(roles, MONEY, strict=False)))
            frame = frame.rename(columns={quantities[1]: "exposure"})
            return from_money(frame, kind, names, facts, (), amount_cv, mean_amount)
        ages, (deaths, exposure) = arrays_from_frame(frame, names, quantities)
        return described(cls(ages, deaths, exposure, kind), replace(facts, amount=None))

    @property
    def deaths(self) -> xr.DataArray:
        """A copy of the deaths, by group and age. By amounts, these are effective numbers."""
        return self._data["deaths"].copy().assign_attrs(self._facts.attrs())

    @property
    def exposure(self) -> xr.DataArray:
        """A copy of the exposure; age is the last dimension."""
        return self._data["exposure"].copy()

    @property
    def width(self) -> xr.DataArray:
        """The years that each age spans: 1, more for a group, ``inf`` for an open last age."""
        return self._data["width"].copy()

    @property
    def kind(self) -> Kind:
        """``"initial"`` or ``"central"``."""
        return self._kind

    @property
    def age_basis(self) -> AgeBasis | None:
        """``"last"``, ``"nearest"`` or ``"next"`` birthday; None if nothing stated it."""
        return self._facts.age_basis

    @property
    def year_basis(self) -> YearBasis | None:
        """``"period"`` for calendar years, ``"cohort"`` for years of birth; None if unstated."""
        return self._facts.year_basis

    @property
    def population(self) -> str | None:
        """The name of the population; None if unstated."""
        return self._facts.population

    @property
    def amount(self) -> str | None:
        """What the lives are weighted by, such as ``"pension"``; None if each counts as one."""
        return self._facts.amount

    def by_lives(self) -> Experience:
        """Return a study by amounts as the same study by lives, in which each life counts as one.

        Examples
        --------
        >>> records = bg.Records([70, 70], [70.5, 71], [1, 0], attributes={"pension": [900, 100]})
        >>> records.experience(amount="pension").by_lives()
        Experience at ages 70 to 70: 1 deaths, central exposure 2
        """
        if self.amount is None:
            return self
        if LIVES_DIED not in self._data or LIVES_EXPOSED not in self._data:
            raise DataError(
                "these data do not count lives, only amounts; add columns of deaths and exposure "
                "in lives"
            )
        lives = self._with_counts(additive(self._data))
        return described(lives, replace(self._facts, amount=None), self._reading)

    @property
    def study_dates(self) -> tuple[date, date] | None:
        """The start and the end of the study, if the data came from dated records."""
        return self._facts.study_dates

    @property
    def rates_date(self) -> date | None:
        """The mean date of the study's exposure, at which its rates apply; None if by year."""
        return self._facts.rates_day

    @property
    def reading(self) -> str:
        """How the file that the data came from was understood; empty if there was none."""
        return "\n".join(self._reading)

    def sel(self, **labels: Any) -> Experience:
        """Return the data for some ages or groups.

        Parameters
        ----------
        **labels
            For ``age`` or any other dimension: a label, a list of labels, or a slice. A slice
            includes both of its ends.

        Examples
        --------
        >>> bg.datasets.cnsf().sel(age=slice(60, 62)).deaths["age"].values
        array([60, 61, 62])
        """
        data = self._data
        for name, wanted in labels.items():
            data = select(data, name, [wanted] if name == "age" and np.isscalar(wanted) else wanted)
        return self._holding(_checked(_labels(data), data, self._kind))

    def to_frame(self) -> pd.DataFrame:
        """Return the deaths and exposure by group and age, with headings that ``bg.read`` knows.

        Ages nearest or next birthday add a column ``age_basis``, and years of birth a column
        ``year_basis``. The frame's ``attrs`` hold those and any other details, such as the study's
        dates. Data by amounts give the numbers of lives, and the columns ``death_amount``,
        ``exposure_amount`` and ``exposure_amount_squared``.

        Examples
        --------
        >>> bg.datasets.cnsf().to_frame().columns.tolist()
        ['deaths', 'initial_exposure']
        """
        data = self._data
        if (data["width"] != 1).any():
            data = data.assign_coords(age=_labels(data))
        frame = pd.DataFrame({name: sums.to_series() for name, sums in additive(data).items()})
        frame = frame.rename(columns={"exposure": f"{self._kind}_exposure"})
        frame = frame.assign(**self._facts.columns())
        frame.attrs.update(self._facts.attrs().items())
        return frame

    def _holding(self, data: xr.Dataset) -> Experience:
        """Return other checked counts, with the same kind, facts and reading."""
        other = copy.copy(self)
        other._data = data
        return other

    def _with_counts(self, counts: xr.Dataset) -> Experience:
        """Return other counts at the same ages."""
        return self._holding(_checked(_labels(self._data), counts, self._kind))

    def to_central(self) -> Experience:
        """Return the data with central exposure, which is initial exposure less half the deaths.

        At age 0 more than half is subtracted, because infants who die do so early in the year.

        Examples
        --------
        >>> bg.Experience([60], deaths=[10], exposure=[1000]).to_central().exposure.values
        array([995.])
        """
        if self._kind == "central":
            return self
        return self._with_exposure(central_from_initial(*self._counts()), "central")

    def to_initial(self) -> Experience:
        """Return the data with initial exposure, which is central exposure plus half the deaths.

        At age 0 more than half is added, because infants who die do so early in the year. If the
        result is less than the deaths, it is raised to equal them, with a warning.

        Examples
        --------
        >>> bg.Experience([60], [10], [995], kind="central").to_initial().exposure.values
        array([1000.])
        """
        if self._kind == "initial":
            return self
        deaths, central, infant = self._counts()
        initial = initial_from_central(deaths, central, infant)
        if (short := initial < deaths).any():
            warn(
                "initial exposure would be less than the deaths at "
                f"{first_place(self._data['deaths'], short)[0]}, so it was raised to equal them; "
                "to avoid this, graduate the central exposure"
            )
        return self._with_exposure(np.maximum(initial, deaths), "initial")

    def _counts(self) -> tuple[Floats, Floats, Bools]:
        data = self._data
        infant = (data["age"].values == 0) & (data["width"].values == 1)
        return data["deaths"].values, data["exposure"].values, infant

    def _with_exposure(self, values: Floats, kind: Kind) -> Experience:
        exposure = self._data["exposure"].copy(data=values)
        converted = self._holding(self._data.assign(exposure=exposure))
        converted._kind = kind
        if kind != self._kind and LIVES_EXPOSED in self._data:
            converted._data = converted._data.drop_vars(LIVES_EXPOSED)
            if LIVES_DIED in self._data:
                lives = self.by_lives()
                lives = lives.to_central() if kind == "central" else lives.to_initial()
                converted._data[LIVES_EXPOSED] = lives._data["exposure"]
        return converted

    def __repr__(self) -> str:
        data, labels = self._data, _labels(self._data)
        totals = printable(totals_text(data, self._kind, self.amount))
        lines = [f"Experience at ages {labels[0]} to {labels[-1]}: {totals}"]
        for name, coord in data["deaths"].coords.items():
            if name != "age":
                lines.append(printable(f"  {name}: {_some(np.atleast_1d(coord.values))}"))
        return "\n".join(lines + [f"  {note}" for note in self._facts.notes()])


def facts_of(data: Experience) -> Facts:
    """Return what the data's ages and years mean, and whose they are."""
    return data._facts


def described(data: Experience, facts: Facts, reading: Sequence[str] = ()) -> Experience:
    """Return the data with these facts, and these notes on how they were read."""
    other = copy.copy(data)
    other._facts = facts
    other._reading = tuple(reading)
    return other


def from_file(
    frame: pd.DataFrame, kind: Kind, by: Sequence[str], facts: Facts, reading: Sequence[str]
) -> Experience:
    """Return a reader's rows, whose ages are settled already."""
    ages, (deaths, exposure) = arrays_from_frame(frame, by)
    counts = validated(ages, deaths, exposure, kind)
    check_sense(counts, from_file=True)
    return _made(counts, kind, replace(facts, amount=None), reading)


def wants_amounts(amounts: bool | None, cv: float | None, mean: float | None) -> bool:
    """Return whether a reader's arguments ask for amounts."""
    one_of("amounts", amounts, [None, True, False])
    if amounts is False and (cv, mean) != (None, None):
        raise DataError(
            "amount_cv and mean_amount apply only to a study by amounts; leave them out, or pass "
            "amounts=True"
        )
    return bool(amounts) or (cv, mean) != (None, None)


def from_money(
    frame: pd.DataFrame,
    kind: Kind,
    by: Sequence[str],
    facts: Facts,
    reading: Sequence[str],
    cv: float | None,
    mean: float | None,
) -> Experience:
    """Return data by amounts, from rows of money with any squares and any counts of lives."""
    names = [CLAIMS, EXPOSED, *(x for x in (SQUARES, "deaths", "exposure") if x in frame)]
    ages, arrays = arrays_from_frame(frame, by, names)
    first = parse_ages(ages)[0]
    sums = xr.Dataset(dict(zip(names, arrays, strict=True)), {"age": first})
    sums, note = with_squares(sums, cv, mean)
    counts = _abridged(_checked(ages, effective_counts(sums), kind))
    check_sense(counts)
    return _made(counts, kind, Facts(amount="amounts") | facts, [*reading, note])


def from_counts(
    ages: ArrayLike, counts: xr.Dataset, kind: Kind, facts: Facts, reading: Sequence[str] = ()
) -> Experience:
    """Return deaths and exposure that need no doubting, with what amounts keep beside them."""
    return _made(_checked(ages, counts, kind), kind, facts, reading)


def _made(counts: xr.Dataset, kind: Kind, facts: Facts, reading: Sequence[str]) -> Experience:
    data = object.__new__(Experience)
    data._data = counts
    data._kind = kind
    return described(data, facts, reading)


def _checked(ages: ArrayLike, counts: xr.Dataset, kind: Kind) -> xr.Dataset:
    """Return valid deaths, exposure and width, with what amounts keep beside them."""
    data = validated(ages, counts["deaths"], counts["exposure"], kind)
    if UNIT not in counts:
        return data
    order, dims = np.argsort(counts["age"].values), data["deaths"].dims
    beside = (name for name in BESIDE if name in counts)
    return data.assign({x: counts[x].variable.transpose(*dims)[..., order] for x in beside})


def _abridged(data: xr.Dataset) -> xr.Dataset:
    return data.assign(width=("age", abridged_widths(data["age"].values, data["width"].values)))


def subset(data: Experience, positions: Mapping[str, Any]) -> Experience:
    """Return the groups at some positions along the data's dimensions, with their labels."""
    part = data._holding(data._data.isel(positions))
    part._siblings = data._siblings or {dim: data._data.variables[dim].values for dim in positions}
    return part


def sexes_of(data: Experience) -> dict[Hashable, dict[Any, str]]:
    """Return what each label of sex means beside the others, even after ``subset`` took it out."""
    labels = {dim: data._data.variables[dim].values for dim in data._data.indexes}
    labels |= data._siblings or {}
    return {dim: label_keys(x) for dim, x in labels.items() if group_name(dim) == "sex"}


def _some(labels: np.ndarray) -> str:
    return listing(labels) if labels.size <= 8 else f"{labels[0]} to {labels[-1]}"


def _as_labelled(wanted: Any, labels: xr.DataArray) -> Any:
    """Return a label as the data spell it, if they have it."""
    label = match_label(wanted, labels.values.ravel().tolist()) if np.isscalar(wanted) else None
    return wanted if label is None or labels.dtype.kind == "M" else label


def select(data: xr.Dataset, name: str, wanted: Any) -> xr.Dataset:
    """Return ``data.sel`` along one dimension, or say what there is to choose from."""
    name = name if name in data.variables or name in data.dims else dimension_name(name)
    if name in data.coords and isinstance(wanted, list | tuple) and data[name].ndim:
        wanted = [_as_labelled(label, data[name]) for label in wanted]
    elif name in data.coords and np.isscalar(wanted):
        wanted = _as_labelled(wanted, data[name])
    if name in data.coords and not data[name].ndim:
        if not np.isscalar(wanted) or wanted != data[name].item():
            raise DataError(
                f"{name}={wanted!r} is not in the data, which have only {data[name].item()}"
            )
        return data
    if name not in data.dims:
        raise DataError(f"there is no dimension {name!r}; there is only {listing(data.dims)}")
    try:
        selected = data.sel({name: wanted})
    except (KeyError, TypeError, ValueError):
        selected = None
    if selected is None or 0 in selected.sizes.values():
        raise DataError(
            f"{name}={wanted!r} is not in the data; choose among {_some(data[name].values)}"
        )
    return selected


def _labels(data: xr.Dataset) -> list[str]:
    return list(map(age_label, data["age"].values, data["width"].values))

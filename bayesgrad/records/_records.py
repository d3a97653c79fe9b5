"""Records of single lives."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesgrad._errors import DataError, listing, one_of, printable, warn
from bayesgrad._typing import Ints
from bayesgrad.experience._experience import Experience, described
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._frames import MAX_CELLS
from bayesgrad.experience._validation import first_place
from bayesgrad.experience._words import dimension_name
from bayesgrad.records import _lives
from bayesgrad.records._columns import has_dates, record_columns
from bayesgrad.records._crude import ESTIMATORS, Estimator, crude
from bayesgrad.records._exposure import CLOCKS, Method, Tally, span
from bayesgrad.records._lives import Invalid, Namer, Unit

AgeBasis = Literal["last", "nearest"]
Attributes: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | None


def _shift(age_basis: AgeBasis) -> float:
    one_of("age_basis", age_basis, ["last", "nearest"])
    return 0.5 if age_basis == "nearest" else 0.0


def _names(by: str | Sequence[str] | None) -> list[str]:
    names = [by] if isinstance(by, str) else list(by or [])
    if len(set(names)) < len(names):
        raise DataError(f"by repeats a name among {listing(names)}; give each once")
    return names


class Records:
    """Lives, each observed from an entry to an exit, which may be a death.

    Parameters
    ----------
    entry_age, exit_age : array_like
        Exact ages.
    died : array_like
        True or 1 for a death; false or 0 for a withdrawal, or for a life still there at the end.
    attributes : DataFrame or mapping, optional
        Anything to split by, such as sex, with a value for each life.
    scheduled_exit : array_like, optional
        The age at which each life was due to leave, had it lived.
    unit : {"years", "months", "last_birthday", "exact"}
        Whole ages ``"last_birthday"`` stand for the middle of their year. ``"exact"`` is years,
        with no warning if they are whole.
    invalid : {"raise", "drop"}
        An impossible record is an error that names it, or is dropped with a warning.

    Examples
    --------
    >>> records = bg.Records([70, 70.5], [70.5, 71], died=[True, False])
    >>> records.experience()
    Experience at ages 70 to 70: 1 deaths, central exposure 1
    """

    def __init__(
        self,
        entry_age: ArrayLike,
        exit_age: ArrayLike,
        died: ArrayLike,
        *,
        attributes: Attributes = None,
        scheduled_exit: ArrayLike | None = None,
        unit: Unit = "years",
        invalid: Invalid = "raise",
    ) -> None:
        ages = {"entry_age": entry_age, "exit_age": exit_age, "scheduled_exit": scheduled_exit}
        self._build(ages | {"died": died}, attributes, unit=unit, invalid=invalid)

    def _build(
        self,
        roles: Mapping[str, Any],
        attributes: Attributes,
        name: Namer = _lives.by_position,
        *,
        start: Any = None,
        end: Any = None,
        dayfirst: bool | None = None,
        death: Any = None,
        unit: Unit = "years",
        invalid: Invalid = "raise",
    ) -> Records:
        one_of("unit", unit, get_args(Unit))
        times = {role: values for role, values in roles.items() if values is not None}
        others = {} if attributes is None else dict(attributes.items())
        _lives.same_length({str(key): values for key, values in others.items()} | times)
        status = times.pop("died", None)
        died = None if status is None else _lives.deaths_of(status, death, name)
        window = {"start": start, "end": end}
        if has_dates(times):
            if unit != "years":
                raise DataError("unit is for ages, and these records have dates; leave it out")
            left = status is not None and _lives.withdrawals_of(status)
            self._lives = _lives.from_dates(times, died, left, window, dayfirst, invalid, name)
        elif (start, end, dayfirst) != (None, None, None) or died is None:
            raise DataError("records of ages need died, and take no start, end or order of dates")
        else:
            self._lives = _lives.from_ages(times, died, unit, invalid, name)
        self._attributes = {str(key): pd.Series(values).copy() for key, values in others.items()}
        self._name = name
        self._reading = ""
        return self

    @staticmethod
    def from_dates(
        birth: ArrayLike,
        entry: ArrayLike,
        exit: ArrayLike,
        died: ArrayLike,
        start: Any = None,
        end: Any = None,
        *,
        attributes: Attributes = None,
        issue: ArrayLike | None = None,
        scheduled_exit: ArrayLike | None = None,
        dayfirst: bool | None = None,
        invalid: Invalid = "raise",
    ) -> Records:
        """Build from dates. Exposure runs from the start of one day to the start of another.

        Parameters
        ----------
        birth, entry, exit : array_like
            Dates, or text. A blank exit is a life still in force.
        start, end : date, optional
            The study. It counts the time from one to the other, and the deaths after ``start``
            up to and including ``end``.
        issue : array_like, optional
            The dates from which duration counts, if not those of entry.
        dayfirst : bool, optional
            Needed only if every date could be read with either the day or the month first.

        Examples
        --------
        >>> life = ["1960-02-29"], ["2015-03-01"], [None], [False]
        >>> bg.Records.from_dates(*life, end="2017-03-01").experience().exposure.values
        array([1., 1.])
        """
        dates = {"birth": birth, "entry": entry, "exit": exit, "issue": issue}
        return object.__new__(Records)._build(
            dates | {"scheduled_exit": scheduled_exit, "died": died},
            attributes,
            start=start,
            end=end,
            dayfirst=dayfirst,
            invalid=invalid,
        )

    @staticmethod
    def from_frame(
        frame: pd.DataFrame,
        columns: Mapping[str, str] | None = None,
        *,
        start: Any = None,
        end: Any = None,
        dayfirst: bool | None = None,
        death: Any = None,
        unit: Unit = "years",
        invalid: Invalid = "raise",
    ) -> Records:
        """Build from a frame, whose columns are named as the arguments of either constructor.

        A ``death_date`` column may stand for ``died``. Any other column is an attribute.

        Parameters
        ----------
        columns : mapping, optional
            Headings that are not recognised, as in ``{"died": "status"}``.
        death : value or list, optional
            The values of ``died`` that mean death, in place of 1 and true.

        Examples
        --------
        >>> frame = pd.DataFrame({"entry_age": 60, "exit_age": [61, 62], "status": ["D", "W"]})
        >>> bg.Records.from_frame(frame, {"died": "status"}, death="D")
        Records of 2 lives, with 1 death
        """
        roles, others = record_columns(list(map(str, frame.columns)), columns)
        return object.__new__(Records)._build(
            {role: frame.iloc[:, at] for role, at in roles.items()},
            {name: frame.iloc[:, at] for name, at in others.items()},
            start=start,
            end=end,
            dayfirst=dayfirst,
            death=death,
            unit=unit,
            invalid=invalid,
        )

    @property
    def reading(self) -> str:
        """How the file that the records came from was understood; empty if there was none."""
        return self._reading

    def _groups(self, names: list[str]) -> tuple[Ints, dict[str, Any]]:
        """Return each life's group, and the labels of each attribute."""
        group, labels = np.zeros(len(self), np.int64), {}
        for name in names:
            column = self._attributes.get(name, self._attributes.get(dimension_name(name)))
            if column is None:
                raise DataError(
                    f"by names {name!r}, which is not among the attributes "
                    f"({listing(self._attributes) or 'there are none'}); correct it, or add it"
                )
            values = column.iloc[self._lives.rows]
            codes, distinct = pd.factorize(values, sort=True)
            if (codes < 0).any():
                row = int(self._lives.rows[codes.argmin()])
                raise DataError(f"{name} is blank for {self._name(row)}; fill it in")
            group = group * len(distinct) + codes
            labels[name] = np.asarray(distinct)
        return group, labels

    def _check_size(self, labels: Mapping[str, Any]) -> None:
        if (cells := math.prod(map(len, labels.values()))) > MAX_CELLS:
            raise DataError(
                f"{listing(labels)} make {cells:,} combinations, and the limit is {MAX_CELLS:,}; "
                "split by fewer"
            )

    def experience(
        self,
        method: Method = "exact",
        by: str | Sequence[str] | None = None,
        *,
        age_basis: AgeBasis = "last",
    ) -> Experience:
        """Return deaths and exposure by age.

        Parameters
        ----------
        method : {"exact", "scheduled", "actuarial"}
            A death is exposed until it happens, which gives central exposure; or until its
            scheduled exit within that year of age, or the year's end, which give initial.
        by : str or list of str, optional
            Attributes, the calendar ``"year"``, or the policy's ``"duration"`` from 0.
        age_basis : {"last", "nearest"}
            Age x runs from birthday x, or from half a year before it.
        """
        one_of("method", method, ["exact", "scheduled", "actuarial"])
        names = _names(by)
        shift = _shift(age_basis)
        lives = self._lives
        timed = [name for name in names if name in CLOCKS and name not in self._attributes]
        if clash := [name for name in names if name in CLOCKS and name not in timed]:
            warn(f"the split is by the records' own {clash[0]!r}; rename that to split their time")
        if "year" in timed and lives.birth is None:
            raise DataError("a split by calendar year needs dates; use Records.from_dates")
        group, labels = self._groups([name for name in names if name not in timed])
        clocks = {name: span(lives, name, shift) for name in timed}
        ages = span(lives, "age", shift)
        self._check_size(coords := labels | clocks | {"age": ages})
        tally = Tally(math.prod(map(len, labels.values())), clocks, ages, shift)
        tally.add(lives, group, method)
        both = np.stack(tally.totals()).reshape(2, *map(len, coords.values()))
        for axis, name in enumerate(coords, start=1):
            if name not in labels:
                used = np.flatnonzero(both.any(axis=tuple(set(range(both.ndim)) - {axis})))
                if not used.size:
                    raise DataError("the records hold no time and no deaths; check their exits")
                both = both.take(range(used[0], used[-1] + 1), axis)
                coords[name] = np.array(coords[name][used[0] : used[-1] + 1])
        deaths, exposure = (
            xr.DataArray(x, coords, list(coords)).transpose(*names, "age") for x in both
        )
        if method != "exact" and (short := exposure.values < deaths.values - 1e-9).any():
            warn(
                "initial exposure would be less than the deaths at "
                f"{first_place(deaths, short)[0]}, so it was raised to them; "
                'method="exact" avoids this'
            )
        if method != "exact":
            exposure = exposure.clip(min=deaths)
        data = Experience(
            coords["age"], deaths, exposure, "central" if method == "exact" else "initial"
        )
        note = f"{method} exposure of {len(self):,} lives, by age {age_basis} birthday"
        facts = Facts(age_basis) | _lives.study_dates(lives)
        if "year" in names:
            facts = replace(facts, rates_date=None)
        return described(data, facts, [*filter(None, [self._reading]), note])

    def crude(
        self,
        estimator: Estimator = "kaplan_meier",
        by: str | Sequence[str] | None = None,
        *,
        age_basis: AgeBasis = "last",
    ) -> xr.DataArray:
        """Return each age's own estimate of q, with its standard error as the coordinate ``se``.

        The estimators are ``"kaplan_meier"``, ``"moments"``, ``"moments_constant_force"``,
        ``"moments_udd"``, ``"mle_constant_force"`` and ``"mle_udd"``. An age with nobody at risk
        is NaN. ``by`` names attributes.

        Examples
        --------
        >>> q = bg.Records([70] * 4, [70.5, 71, 71, 71], [1, 0, 0, 0]).crude("kaplan_meier")
        >>> q.values, q["se"].values.round(3)
        (array([0.25]), array([0.217]))
        """
        one_of("estimator", estimator, ESTIMATORS)
        shift = _shift(age_basis)
        group, labels = self._groups(_names(by))
        age = self.experience(age_basis=age_basis).deaths["age"].values
        self._check_size(coords := labels | {"age": age})
        shape = tuple(map(len, coords.values()))
        estimates = np.full((2, math.prod(shape[:-1]), age.size), np.nan)
        for number, rows in pd.Series(group).groupby(group).indices.items():
            estimates[:, number] = crude(_lives.in_years(self._lives[rows], shift), age, estimator)
        q, se = estimates.reshape(2, *shape)
        dims = tuple(coords)
        return xr.DataArray(q, coords | {"se": (dims, se)}, dims, "q", {"estimator": estimator})

    def __len__(self) -> int:
        return self._lives.rows.size

    def __repr__(self) -> str:
        lives, deaths = len(self), int(self._lives.died.sum())
        extra = f"; attributes {listing(self._attributes)}" if self._attributes else ""
        return (
            f"Records of {lives:,} {'life' if lives == 1 else 'lives'}, with {deaths:,} "
            f"{'death' if deaths == 1 else 'deaths'}{printable(extra)}"
        )


def from_columns(
    roles: Mapping[str, Any],
    attributes: Attributes,
    name: Namer,
    describe: Callable[[int], str],
    **options: Any,
) -> Records:
    """Return a reader's records. ``describe`` gives their ``reading``, from how many are kept."""
    records = object.__new__(Records)._build(roles, attributes, name, **options)
    records._reading = describe(len(records))
    return records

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
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._amounts import effective_counts
from bayesgrad.experience._bands import Bands, check_bands
from bayesgrad.experience._experience import Experience, Kind, from_counts
from bayesgrad.experience._facts import Facts
from bayesgrad.experience._sense import check_sense
from bayesgrad.experience._tables import dataset
from bayesgrad.records import _lives
from bayesgrad.records._attributes import Columns
from bayesgrad.records._calendar import NEVER, Anniversaries
from bayesgrad.records._columns import has_dates, id_heading, record_columns
from bayesgrad.records._crude import ESTIMATORS, Estimator, crude
from bayesgrad.records._exposure import CLOCKS, Method
from bayesgrad.records._ledger import Invalid, Ledger, Namer
from bayesgrad.records._lives import Unit
from bayesgrad.records._merging import Merged, first_double_count, life_numbers
from bayesgrad.records._sums import check_size, sum_lives

AgeBasis = Literal["last", "nearest"]
Attributes: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | None


def _shift(age_basis: AgeBasis) -> float:
    one_of("age_basis", age_basis, ["last", "nearest"])
    return 0.5 if age_basis == "nearest" else 0.0


def names_of(by: str | Sequence[str] | None) -> list[str]:
    """Return what to split by, as a list."""
    names = [by] if isinstance(by, str) else list(by or [])
    if len(set(names)) < len(names):
        raise DataError(f"by repeats a name among {listing(names)}; give each once")
    return names


class Records:
    """Records of individual lives, from which deaths and exposure are calculated.

    Each life is observed from an entry to an exit, which may be a death. This constructor takes
    ages; see also ``from_dates``, ``from_frame`` and ``bg.read_records``.

    Parameters
    ----------
    entry_age, exit_age : array_like
        The exact ages at which each life enters and leaves observation.
    died : array_like
        True or 1 for a death; false or 0 for a withdrawal, or for a life still there at the end.
    attributes : DataFrame or mapping, optional
        Anything to split by, such as sex, with a value for each life.
    scheduled_exit : array_like, optional
        The age at which each life was due to leave observation, had it survived.
    unit : {"years", "months", "last_birthday", "exact"}
        The unit of the ages. ``"last_birthday"`` takes whole ages as the middle of their year.
        ``"exact"`` is years, without the warning that whole ages otherwise bring.
    invalid : {"raise", "drop"}
        Whether an impossible record raises an error that names it, or is dropped with a warning.
    id : str, optional
        The attribute that identifies each life, if its name is not a usual one.
    merge : bool, optional
        True merges records with the same id into one life, whose amounts add up while they are in
        force. False counts each record separately. By default they are not merged, and a life that
        counts twice brings a warning.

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
        id: str | None = None,
        merge: bool | None = None,
    ) -> None:
        ages = {"entry_age": entry_age, "exit_age": exit_age, "scheduled_exit": scheduled_exit}
        self._build(
            ages | {"died": died}, attributes, unit=unit, invalid=invalid, id=id, merge=merge
        )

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
        id: str | None = None,
        merge: bool | None = None,
        ids: Any = None,
    ) -> Records:
        one_of("unit", unit, get_args(Unit))
        times = {role: values for role, values in roles.items() if values is not None}
        others = {} if attributes is None else dict(attributes.items())
        others = {str(key): values for key, values in others.items()}
        self._ledger = ledger = Ledger(_lives.same_length(others | times), invalid, name)
        if ids is None and (heading := id_heading(others, id, merge)) is not None:
            ids = others[heading]
        life = None if ids is None else life_numbers(ids)
        merging = life if merge else None
        status = times.pop("died", None)
        died = None if status is None else _lives.deaths_of(status, death, name)
        window = {"start": start, "end": end}
        if has_dates(times):
            if unit != "years":
                raise DataError(
                    "unit applies only to ages, and these records have dates; leave it out"
                )
            left = status is not None and _lives.withdrawals_of(status)
            self._lives = _lives.from_dates(times, died, left, window, dayfirst, ledger, merging)
        elif (start, end, dayfirst) != (None, None, None) or died is None:
            raise DataError(
                "records of ages need died, and take no start, end or dayfirst; give dates of "
                "birth, entry and exit to use those"
            )
        else:
            self._lives = _lives.from_ages(times, died, unit, ledger, merging)
        used = self._lives
        self._merged: Merged | None = None
        self._count = used.rows.size
        self._repeats = ""
        if life is not None:
            self._settle_repeats(life[used.rows], merge)
        counted = np.zeros_like(ledger.died)
        counted[used.rows] = used.died
        ledger.enter(ledger.died & ~counted, "used", "dies after the study")
        labels = {key: pd.Series(values).copy() for key, values in others.items()}
        self._columns = Columns(labels, name, used.rows, self._lives, self._merged)
        self._by_issue_age = "issue_age" in times
        self._reading = ""
        return self

    def _settle_repeats(self, life: Ints, merge: bool | None) -> None:
        """Merge the records of each life, or say that some ids are repeated."""
        lives = self._lives
        # A life's death goes with the record that stands for it.
        order = np.argsort(~self._ledger.died[lives.rows], kind="stable")
        repeats = lives.rows[order[pd.Index(life[order]).duplicated()]]
        if not repeats.size:
            return
        self._repeats = f"{lives.rows.size:,} records have {lives.rows.size - repeats.size:,} ids"
        if merge:
            merged = Merged.of(life, lives.entry, lives.exit, lives.died, lives.issue)
            self._lives = replace(
                lives[merged.source],
                entry=merged.entry,
                exit=merged.exit,
                died=merged.died,
                scheduled=np.maximum(lives.scheduled[merged.source], merged.exit),
            )
            self._merged = merged
            self._count -= repeats.size
            self._repeats += ", and were merged"
            is_repeat = np.isin(np.arange(self._ledger.died.size), repeats)
            self._ledger.enter(is_repeat, "merged", "shares its id with a record that is used")
        elif (twice := first_double_count(life, lives.entry, lives.exit, lives.died)) is None:
            self._repeats += ", and no two of one id overlap"
        else:
            self._repeats += ", and were not merged"
            if merge is None:
                warn(
                    f"{self._repeats}, so lives such as that of "
                    f"{self._ledger.name(int(lives.rows[twice]))} count more than once, which "
                    "makes the bands too narrow; pass merge=True (--merge) to count each life "
                    "once, or merge=False (--no-merge) to count each record"
                )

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
        id: str | None = None,
        merge: bool | None = None,
    ) -> Records:
        """Build records from dates of birth, entry and exit.

        Exposure runs from the start of the day of entry to the start of the day of exit.

        Parameters
        ----------
        birth, entry, exit : array_like
            Dates, or dates as text. A blank exit means that the life is still in force.
        died : array_like
            True or 1 for a death; false or 0 for a withdrawal, or for a life still in force at the
            end.
        start, end : date, optional
            The study period. Exposure runs from one to the other. Deaths count if they are after
            ``start``, up to and including ``end``.
        attributes : DataFrame or mapping, optional
            Anything to split or weight by, such as sex or pension, with a value for each record.
        issue : array_like, optional
            The dates of issue, from which duration counts; by default the dates of entry.
        scheduled_exit : array_like, optional
            The date on which each life was due to leave observation, had it survived.
        dayfirst : bool, optional
            Needed only if every date could be read with either the day or the month first.
        invalid : {"raise", "drop"}
            Whether an impossible record raises an error that names it, or is dropped with a
            warning.
        id : str, optional
            The attribute that identifies each life, if its name is not a usual one.
        merge : bool, optional
            True merges records with the same id into one life, whose amounts add up while they are
            in force. False counts each record separately. By default they are not merged, and a
            life that counts twice brings a warning.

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
            id=id,
            merge=merge,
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
        id: str | None = None,
        merge: bool | None = None,
    ) -> Records:
        """Build records from a DataFrame with a row for each life.

        Parameters
        ----------
        frame : DataFrame
            It has the dates ``birth``, ``entry`` and ``exit``, or the ages ``entry_age`` and
            ``exit_age``; and ``died``. ``issue_age`` may replace ``birth``, and ``death_date`` may
            replace ``died``. ``issue`` and ``scheduled_exit`` are optional. Any other column is an
            attribute, by which to split or weight.
        columns : mapping, optional
            The headings, if they are not recognised, as in ``{"died": "status"}``.
        start, end : date, optional
            The study period. Exposure runs from one to the other. Deaths count if they are after
            ``start``, up to and including ``end``.
        dayfirst : bool, optional
            Whether dates have the day before the month. It is needed only if every date could be
            read either way.
        death : value or list, optional
            The values of ``died`` that mean death, in place of 1 and true.
        unit : {"years", "months", "last_birthday", "exact"}
            The unit of records that have ages, not dates. ``"last_birthday"`` takes whole ages as
            the middle of their year. ``"exact"`` is years, without the warning that whole ages
            otherwise bring.
        invalid : {"raise", "drop"}
            Whether an impossible record raises an error that names it, or is dropped with a
            warning.
        id : str, optional
            The attribute that identifies each life, if its name is not a usual one.
        merge : bool, optional
            True merges records with the same id into one life, whose amounts add up while they are
            in force. False counts each record separately. By default they are not merged, and a
            life that counts twice brings a warning.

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
            id=id,
            merge=merge,
        )

    @property
    def reading(self) -> str:
        """How the file that the records came from was understood; empty if there was none."""
        return self._reading

    def reconciliation(self, amount: str | None = None, *, each: bool = False) -> pd.DataFrame:
        """Return a reconciliation of the records that were given with those that were used.

        Parameters
        ----------
        amount : str, optional
            An attribute, such as the pension, to total as well.
        each : bool
            Give each record's outcome and reason, in place of the totals.

        Returns
        -------
        DataFrame
            The number of ``records``, the ``deaths`` among them as given, and any ``amount``, by
            outcome and reason. The outcome is ``used``, ``merged``, ``outside`` the study, or
            ``dropped``.

        Examples
        --------
        >>> records = bg.Records([70, 71], [73, 72], [1, 0], attributes={"id": [7, 7]}, merge=True)
        >>> records.reconciliation()["records"].droplevel("reason").to_dict()
        {'used': 1, 'merged': 1}
        """
        if each:
            return self._ledger.each()
        return self._ledger.totals(None if amount is None else self._columns.numbers(amount))

    def in_force(self) -> pd.DataFrame:
        """Return the lives in force at the end of the study.

        Returns
        -------
        DataFrame
            Each life's exact ``age``, ``duration`` and attributes. For a merged life, the amounts
            are added up, and the other attributes come from its oldest record.

        Examples
        --------
        >>> life = ["1950-01-01"], ["2015-01-01"], [None], [False]
        >>> bg.Records.from_dates(*life, end="2020-01-01").in_force().to_dict("list")
        {'age': [70.0], 'duration': [5.0]}
        """
        lives = self._lives
        if lives.birth is None or lives.end == NEVER:
            raise DataError(
                "finding who is in force needs dates, and the end of the study; build the records "
                "from dates, and give end=..."
            )
        if not_kept := self._columns.not_kept:
            warn(
                f"the file's {listing(not_kept)} had too many distinct values to be kept by "
                "default; list the columns that you need with attributes=[...] when reading it"
            )
        there = (lives.exit == lives.end) & ~lives.died
        origins = {"age": lives.birth[there], "duration": lives.issue[there]}
        columns: dict[str, Any] = {
            name: Anniversaries.of(days).age(lives.exit[there]) for name, days in origins.items()
        }
        names = [name for name in self._columns.names if name not in origins]
        return pd.DataFrame(columns | {name: self._columns.of_lives(name)[there] for name in names})

    def experience(
        self,
        method: Method = "exact",
        by: str | Sequence[str] | None = None,
        *,
        age_basis: AgeBasis = "last",
        amount: str | None = None,
        bands: Bands | None = None,
    ) -> Experience:
        """Return deaths and exposure by attained age.

        Parameters
        ----------
        method : {"exact", "scheduled", "actuarial"}
            How long a life that dies is exposed. ``"exact"`` exposes it until death, and gives
            central exposure. The others give initial exposure: ``"actuarial"`` exposes it to the
            end of that year of age, and ``"scheduled"`` to its scheduled exit if that is sooner.
        by : str or list of str, optional
            What to split by: any attributes, the calendar ``"year"``, the policy's ``"duration"``
            (counted from 0), or its ``"issue_age"``.
        age_basis : {"last", "nearest"}
            Whether age x runs from birthday x, or from half a year before it.
        amount : str, optional
            An attribute by which to weight each life, such as its pension. The result then holds
            effective numbers of deaths and exposure, scaled to have the variance of the claims.
        bands : mapping, optional
            How to band an attribute in ``by``: a width or a list of edges, as in
            ``{"pension": [5000, 20000]}``.

        Examples
        --------
        >>> records = bg.Records([70, 70.5], [70.5, 71], died=[True, False])
        >>> records.experience("actuarial").exposure.values
        array([1.5])
        """
        one_of("method", method, ["exact", "scheduled", "actuarial"])
        names = names_of(by)
        shift = _shift(age_basis)
        lives = self._lives
        timed = [name for name in names if name in CLOCKS and name not in self._columns.labels]
        if clash := [name for name in names if name in CLOCKS and name not in timed]:
            warn(
                f"the split is by the records' own column {clash[0]!r}, so each record stays in "
                "one group; rename that column to split the exposure as time passes"
            )
        if "year" in timed and lives.birth is None:
            raise DataError("a split by calendar year needs dates; use Records.from_dates")
        own = [name for name in names if name not in timed]
        if bands and set(bands) & set(timed):
            raise DataError(
                "bands are of attributes, and cannot be given for years or durations; leave those "
                "out"
            )
        group, labels = self._columns.groups(own, check_bands(bands, own), amount)
        amounts = None if amount is None else self._columns.amounts(amount)
        sums = sum_lives(lives, group, labels, names, method, shift, amounts)
        kind: Kind = "central" if method == "exact" else "initial"
        dates = _lives.study_dates(lives, amounts and amounts[0])
        if "year" in names:
            dates = replace(dates, rates_date=None)
        # An age at issue is on whatever basis the insurer keeps it.
        basis = None if self._by_issue_age and age_basis == "last" else age_basis
        facts = Facts(basis, amount=amount) | dates
        if "duration" in names:
            facts = replace(facts, rate_interval="life year" if basis else "policy year")
        note = f"{method} exposure of {len(self):,} lives, by age {age_basis} birthday"
        reading = list(filter(None, [self._reading, self._repeats, note]))
        counts = sums if amount is None else effective_counts(sums)
        data = from_counts(sums["age"].values, counts, kind, facts, reading)
        check_sense(dataset(data))
        return data

    def crude(
        self,
        estimator: Estimator = "kaplan_meier",
        by: str | Sequence[str] | None = None,
        *,
        age_basis: AgeBasis = "last",
    ) -> xr.DataArray:
        """Return crude estimates of q, each from the lives at that age alone.

        Parameters
        ----------
        estimator : str
            ``"kaplan_meier"``; the method of moments, as ``"moments"``,
            ``"moments_constant_force"`` or ``"moments_udd"``; or maximum likelihood, as
            ``"mle_constant_force"`` or ``"mle_udd"``. UDD is a uniform distribution of deaths
            within the year of age.
        by : str or list of str, optional
            The attributes to split by.
        age_basis : {"last", "nearest"}
            Whether age x runs from birthday x, or from half a year before it.

        Returns
        -------
        DataArray
            q by group and age, with its standard error as the coordinate ``se``. It is NaN at an
            age with nobody at risk.

        Examples
        --------
        >>> q = bg.Records([70] * 4, [70.5, 71, 71, 71], [1, 0, 0, 0]).crude("kaplan_meier")
        >>> q.values, q["se"].values.round(3)
        (array([0.25]), array([0.217]))
        """
        one_of("estimator", estimator, ESTIMATORS)
        shift = _shift(age_basis)
        group, labels = self._columns.groups(names_of(by), {})
        age = self.experience(age_basis=age_basis).deaths["age"].values
        check_size(coords := labels | {"age": age})
        shape = tuple(map(len, coords.values()))
        estimates = np.full((2, math.prod(shape[:-1]), age.size), np.nan)
        for number, rows in pd.Series(group).groupby(group).indices.items():
            estimates[:, number] = crude(_lives.in_years(self._lives[rows], shift), age, estimator)
        q, se = estimates.reshape(2, *shape)
        dims = tuple(coords)
        return xr.DataArray(q, coords | {"se": (dims, se)}, dims, "q", {"estimator": estimator})

    def __len__(self) -> int:
        return self._count

    def __repr__(self) -> str:
        lives, deaths = len(self), int(self._lives.died.sum())
        extra = f"; {self._repeats}" if self._repeats else ""
        if names := self._columns.names:
            extra += f"; attributes {listing(names)}"
        return (
            f"Records of {lives:,} {'life' if lives == 1 else 'lives'}, with {deaths:,} "
            f"{'death' if deaths == 1 else 'deaths'}{printable(extra)}"
        )


def from_columns(
    roles: Mapping[str, Any],
    attributes: Attributes,
    name: Namer,
    describe: Callable[[int], str],
    money: Mapping[str, Callable[[], Floats]],
    not_kept: Sequence[str],
    **options: Any,
) -> Records:
    """Return a reader's records. ``describe`` gives their ``reading``, from how many are kept.

    ``money`` parses each column as numbers, if it comes to be used so.
    """
    records = object.__new__(Records)._build(roles, attributes, name, **options)
    records._reading = describe(records._columns.rows.size)
    records._columns = replace(records._columns, parsers=money, not_kept=not_kept)
    return records


def attribute_names(records: Records) -> list[str]:
    """Return the names of the records' attributes."""
    return list(records._columns.labels)


def has_births(records: Records) -> bool:
    """Return whether the records' ages are exact, and not whole ages at issue."""
    return not records._by_issue_age

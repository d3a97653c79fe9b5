"""Check a frame of policies, and turn each row's terms into a contract."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing, number, one_of, warn
from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.actuarial.pricing import _contracts as contracts
from bayesgrad.actuarial.pricing._contracts import LARGEST_AMOUNT, Contract
from bayesgrad.experience._validation import as_numbers
from bayesgrad.experience._words import SEX_DIMENSIONS, dimension_name, initials, label_key

PartnerSex = Literal["opposite", "same"]
MAX_LIVES = 5_000_000
_OF_PENSIONS = ("reversion", "married", "guarantee", "overlap")
YES_OR_NO = ("married", "overlap")
NEEDED = ("product", "age", "amount")
NUMBERS = ("age", "amount", "count", "duration", "premium", "partner_age", *_OF_PENSIONS)
TERMS = ("term", "defer", "frequency", "growth", "due", "paying", "premium_frequency", "status")
COLUMNS = ("policy", "product", *NUMBERS, *TERMS)


class _Product(NamedTuple):
    make: Callable[..., Contract]
    takes: str
    needs_term: bool = False
    benefit: str | None = None


PRODUCTS = {
    "annuity": _Product(contracts.annuity, "term defer frequency growth due"),
    "increasing_annuity": _Product(
        contracts.annuity, "term defer frequency due", False, "increasing"
    ),
    "insurance": _Product(contracts.insurance, "term defer frequency growth"),
    "whole_life": _Product(contracts.insurance, "defer frequency growth"),
    "term_insurance": _Product(contracts.insurance, "term defer frequency growth", True),
    "increasing_insurance": _Product(
        contracts.insurance, "term defer frequency", False, "increasing"
    ),
    "decreasing_insurance": _Product(
        contracts.insurance, "term defer frequency", True, "decreasing"
    ),
    "endowment": _Product(contracts.endowment, "term frequency", True),
    "pure_endowment": _Product(contracts.pure_endowment, "term", True),
}
_SYNONYMS = {"term": "term_insurance", "whole_life_insurance": "whole_life"}
_HEADINGS = dict.fromkeys(["sum_assured", "sum_insured", "benefit"], "amount")
_HEADINGS |= dict.fromkeys(["id", "policy_id", "policy_number"], "policy")
_HEADINGS |= dict.fromkeys(["deferred", "deferral", "deferment"], "defer")
_HEADINGS |= dict.fromkeys(["escalation", "indexation"], "growth")
_HEADINGS |= dict.fromkeys(["guarantee_period", "guarantee_years"], "guarantee")
_HEADINGS |= {"proportion_married": "married"}
_SPOUSE = re.compile(r"^spouse(?:'?s)?_")
_BLANK_MEANS = {"count": 1.0, "married": 1.0, "partner_age": np.nan}
_DEFAULTS = {"term": math.inf, "defer": 0, "frequency": 1, "growth": 0, "due": True}
_MEANINGS: dict[str, Any] = (
    dict.fromkeys(["true", "yes", "y", "t", "verdadero", "sí", "si", "advance"], True)
    | dict.fromkeys(["false", "no", "n", "f", "falso", "arrears"], False)
    | {"yearly": 1, "annual": 1, "half_yearly": 2, "quarterly": 4, "monthly": 12}
)
_RANGES = {
    "reversion": (1, "give the spouse's share of the pension, as in 0.5 or 50%"),
    "married": (1, "give the probability that there is a spouse, as in 0.8 or 80%, or yes or no"),
    "guarantee": (50, "give the years of it that remain, up to 50"),
    "overlap": (1, "write yes or no"),
}
_STATUSES = ("single", "joint_life", "last_survivor")


def as_key(text: object) -> str:
    """Return "Whole life" as "whole_life"."""
    return "_".join(str(text).lower().replace("-", " ").split())


def column_names(headings: list[Any], mapping: Mapping[str, str]) -> list[str]:
    """Return the name by which each heading is known; ``mapping`` gives names their headings."""
    names = [as_key(heading) for heading in headings]
    mapped = {as_key(heading): as_key(name) for name, heading in mapping.items()}
    if absent := [heading for heading in mapping.values() if as_key(heading) not in names]:
        raise DataError(
            f"columns names {absent[0]!r}, which is not one of {listing(map(repr, headings), 12)}; "
            'write it as in {"amount": "Pension"}'
        )
    taken = set(mapped.values())
    usual = {key: name for key, name in _HEADINGS.items() if name not in {*names, *taken}}
    if {"reversion", "status"} & {*names, *taken}:
        partners = {name: _SPOUSE.sub("partner_", name) for name in names}
        usual |= {key: name for key, name in partners.items() if name not in {*names, *taken}}
    names = [
        mapped.get(name, f"{name} (replaced)" if name in taken else usual.get(name, name))
        for name in names
    ]
    return [name if _in_english(name) in names else _in_english(name) for name in names]


def _in_english(name: str) -> str:
    """Return "sexo" as "sex", and "partner_sexo" as "partner_sex"; any other name as it is."""
    own = name.removeprefix("partner_")
    return name.replace(own, "sex") if dimension_name(own) == "sex" else name


def _product_name(name: object) -> str:
    return _SYNONYMS.get(as_key(name), as_key(name))


def product(name: object, **terms: Any) -> Contract:
    """Return the contract that a product's name and its terms describe; None is a blank term."""
    key = _product_name(name)
    if key not in PRODUCTS:
        raise DataError(f"{name!r} is not a product; use one of {listing(PRODUCTS, None)}")
    make, takes, needs_term, benefit = PRODUCTS[key]
    given = {term: v for term, v in terms.items() if v is not None and v != _DEFAULTS[term]}
    if given.get("term") == 0:
        raise DataError("a term of 0 would pay nothing; leave it blank for the whole of life")
    if extra := [term for term in given if term not in takes.split()]:
        raise DataError(f"{key} has no {extra[0]}; leave it blank, or choose another product")
    if needs_term and "term" not in given:
        raise DataError(f"{key} needs a term; give it in years")
    return make(**given, **({"benefit": benefit} if benefit else {}))


def term_value(value: Any) -> Any:
    """Return a cell as None, a truth value, a number or a word."""
    if not isinstance(value, str):
        return None if pd.isna(value) else value
    try:
        return term_value(float(value))
    except ValueError:
        return _MEANINGS.get(as_key(value), as_key(value) or None)


def is_blank(column: pd.Series) -> Bools:
    """Return which cells are empty."""
    return (column.isna() | column.astype(object).isin([""])).to_numpy(bool)


def as_digit(cell: Any) -> Any:
    """Return yes as "1" and no as "0", and any other cell as it is."""
    value = term_value(cell)
    return str(int(value)) if isinstance(value, bool | np.bool_) else cell


@dataclass(frozen=True)
class Plan:
    """What policies with the same terms share: the contracts for 1 of amount and of premium.

    The ``status`` is one that a user may give, or "reversion".
    """

    benefits: Contract
    premiums: Contract | None
    status: str


def _plan(
    name: object, terms: dict[str, Any], pays: bool, has_partner: bool, reverts: bool
) -> Plan:
    paying, frequency, status = (terms.pop(key) for key in TERMS[-3:])
    benefits = product(name, **terms)
    one_of("status", status or "single", _STATUSES)
    if reverts:
        if status not in (None, "single"):
            raise DataError(f"status {status} takes no reversion; leave one of them blank")
        if not has_partner:
            raise DataError(
                "a reversion needs the spouse's age; give partner_age, or state how much younger "
                "wives are with age_gap=3 or --age-gap 3"
            )
        status = "reversion"
    elif status is None and has_partner:
        raise DataError(
            "there is a partner_age, so give a status (joint_life or last_survivor), or a "
            "reversion, which may be 0"
        )
    elif (status not in (None, "single")) != has_partner:
        raise DataError(f"status {status} {'takes no' if has_partner else 'needs a'} partner_age")
    frequency = 1 if frequency is None else frequency
    premiums = contracts.premiums(benefits, paying, frequency) if pays else None
    return Plan(benefits, premiums, status or "single")


def _distinct_rows(columns: dict[str, Any]) -> tuple[Ints, Ints]:
    """Return each row's number among the distinct rows, and the first row of each of those."""
    frame = pd.DataFrame({name: pd.factorize(column)[0] for name, column in columns.items()})
    codes = frame.groupby(list(frame), sort=False).ngroup().to_numpy()
    return codes, np.unique(codes, return_index=True)[1]


class Policies:
    """Checked policies: ``numbers`` by column, and each row's position among the ``plans``."""

    def __init__(
        self, frame: pd.DataFrame, age_gap: float | None, partner_sex: PartnerSex | None
    ) -> None:
        if missing := [name for name in NEEDED if name not in frame]:
            raise DataError(
                f"the policies have no column {listing(map(repr, missing))}; rename their "
                f"columns, which are {listing(map(repr, frame.columns), 12)}"
            )
        if frame.columns.has_duplicates:
            name = frame.columns[frame.columns.duplicated()][0]
            raise DataError(f"two columns are the {name!r}; remove or rename one")
        if frame.empty:
            raise DataError("there are no policies; give a row for each")
        self.sex_column = next((name for name in SEX_DIMENSIONS if name in frame), "sex")
        if (partners := f"partner_{self.sex_column}") not in frame:
            frame = frame.rename(columns={f"partner_{name}": partners for name in SEX_DIMENSIONS})
        self.frame = frame
        self.numbers = {name: self._numbers(name) for name in NUMBERS}
        count = self.numbers["count"]
        self.refuse(
            count % 1 != 0, lambda row: f"count is {count[row]:g}; give a whole number of lives"
        )
        if not 0 < count.sum() <= MAX_LIVES:
            raise DataError(
                f"the policies cover {count.sum():,.0f} lives; give from 1 to {MAX_LIVES:,}"
            )
        pays = self.numbers["premium"] > 0
        terms = frame.reindex(columns=["product", *TERMS])
        reverts = self.numbers["reversion"] * self.numbers["married"] > 0
        self.stated: list[str] = []
        self._settle_partners(terms["status"], reverts, age_gap, partner_sex)
        paired = ~np.isnan(self.numbers["partner_age"])
        kinds = {"pays": pays, "paired": paired, "reverts": reverts}
        self.plan, firsts = _distinct_rows({**terms, **kinds})
        self.products = np.array(list(map(_product_name, terms["product"].iloc[firsts])))[self.plan]
        self.plans = []
        first_terms = terms.iloc[firsts].astype(object).values
        for row, (name, *cells) in zip(firsts, first_terms, strict=True):
            with self.about(row):
                cleaned = dict(zip(TERMS, map(term_value, cells), strict=True))
                self.plans.append(_plan(name, cleaned, pays[row], paired[row], reverts[row]))
        is_annuity = np.array([plan.benefits._legs[0].is_annuity for plan in self.plans])
        self.refuse(
            (reverts | (self.numbers["guarantee"] > 0)) & ~is_annuity[self.plan],
            lambda _: "only an annuity has a reversion or a guarantee; leave them blank",
        )

    def _settle_partners(
        self,
        status: pd.Series,
        reverts: Bools,
        age_gap: float | None,
        partner_sex: PartnerSex | None,
    ) -> None:
        """Drop the partners who get nothing, and fill in what was stated of all the others."""
        one_of("partner_sex", partner_sex, [None, "opposite", "same"])
        frame, numbers = self.frame, self.numbers
        two_lives = [x for x in status.unique() if term_value(x) in _STATUSES[1:]]
        needed = reverts | status.isin(two_lives).to_numpy()
        if "reversion" in frame:
            gets_nothing = ~is_blank(frame["reversion"]) | (numbers["married"] == 0)
            numbers["partner_age"][gets_nothing & ~needed] = np.nan
        if (age_gap is not None or partner_sex) and not needed.any():
            warn(
                "no policy has a reversion or a second life, so no partner was valued; add a "
                "column reversion to value spouses' pensions"
            )
        sex = self.sex_column
        if age_gap is not None and (rows := needed & np.isnan(numbers["partner_age"])).any():
            gap = number("age_gap", age_gap, -50, 50)
            ages = numbers["age"] + np.where(self._is_male(sex, rows), -gap, gap)
            numbers["partner_age"][rows] = ages[rows]
            self.stated.append(
                f"a man's partner is {gap:g} years younger, and a woman's is as much older"
            )
        column = frame.get(f"partner_{sex}", pd.Series(None, frame.index, object))
        if partner_sex and (rows := needed & is_blank(column)).any():
            is_male = self._is_male(sex, rows) == (partner_sex == "same")
            labels = np.where(is_male, "male", "female")
            frame[f"partner_{sex}"] = np.where(rows, labels, column.astype(object))
            self.stated.append(f"of the {partner_sex} sex")

    def _is_male(self, column: str, needed: Bools) -> Bools:
        if column not in self.frame:
            raise DataError(
                "age_gap and partner_sex depend on each member's sex; add the column 'sex'"
            )
        sex = self.frame[column].astype(object).map(self.label_keys(column))
        self.refuse(
            needed & ~sex.isin(["male", "female"]).to_numpy(),
            lambda row: f"{column} is {self.frame[column].iloc[row]!r}; write male or female",
        )
        return (sex == "male").to_numpy()

    def label_keys(self, column: str) -> dict[Any, str]:
        """Return the plain form of each label. The partners' labels help to say what M means."""
        own = column.removeprefix("partner_")
        columns = self.frame.reindex(columns=[own, f"partner_{own}"])
        labels = [label for _, values in columns.items() for label in values.dropna().unique()]
        sexes = initials(labels)
        return {label: sexes.get(label_key(label), label_key(label)) for label in labels}

    def name(self, row: int) -> str:
        """Return what to call a policy in a message."""
        index = self.frame.index
        by_line = index.name == "line"
        label = self.frame["policy"].iloc[row] if "policy" in self.frame else None
        if term_value(label) is not None:
            return f"policy {label} (line {index[row]})" if by_line else f"policy {label}"
        return f"the policy on line {index[row]}" if by_line else f"policy {index[row]}"

    @contextmanager
    def about(self, row: int) -> Iterator[None]:
        """Put the policy's name before any error."""
        try:
            yield
        except DataError as error:
            raise DataError(f"{self.name(row)}: {error}") from None

    def refuse(self, wrong: Bools, fault: Callable[[int], str]) -> None:
        """Raise an error about the first wrong policy, if there is one."""
        if wrong.any():
            row = int(wrong.argmax())
            raise DataError(f"{self.name(row)}: {fault(row)}")

    def _numbers(self, name: str) -> Floats:
        default = _BLANK_MEANS.get(name, 0.0)
        if name not in self.frame or name in self.idle_columns():
            return np.full(len(self.frame), default)
        column = self.frame[name]
        if name in YES_OR_NO:
            column = column.astype(object).map(as_digit)
        if not pd.api.types.is_numeric_dtype(column):
            column = column.astype(object).mask(is_blank(column))
        values = as_numbers(name, column, self.name)
        blank = np.isnan(values)
        self.refuse(blank & (name in NEEDED), lambda _: f"{name} is blank; fill it in")
        self.refuse(
            (values < 0) | (values > LARGEST_AMOUNT),
            lambda row: f"{name} is {values[row]:g}; give a finite number, 0 or more",
        )
        if name in _RANGES:
            most, remedy = _RANGES[name]
            wrong = (values > most) | ((name == "overlap") & (values % 1 > 0))
            self.refuse(wrong, lambda row: f"{name} is {values[row]:g}; {remedy}")
        return np.where(blank, default, values)

    def idle_columns(self) -> list[str]:
        """Return the columns that mean nothing for want of a reversion."""
        return [] if "reversion" in self.frame else list(YES_OR_NO)

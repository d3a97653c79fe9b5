"""Select rates that wear off into pooled ultimate ones."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, whole_number
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._amounts import merged_labels
from bayesgrad.experience._experience import Experience, facts_of
from bayesgrad.experience._issue_ages import first_duration, is_issue_age
from bayesgrad.experience._surfaces import surface_blocks, whole_labels
from bayesgrad.experience._tables import dataset, with_counts
from bayesgrad.experience._validation import first_place
from bayesgrad.experience._words import DURATIONS, key
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.models._additive import LINE, PIVOT, AdditiveModel
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.priors import Exponential, LogNormal, Normal
from bayesgrad.terms import Additive, Block, Deaths, Intercept, Shapes, Slope

_AGES_A_BEND = 5
_MOST_WAVES = 5
_TYPICAL_ISSUE_AGE, _ISSUE_AGE_SPAN = 45, 20


def bends(age: Ints) -> Floats:
    """Return the smoothest shapes (age, shape) of a walk whose second differences have sd 1."""
    _, size, shapes = np.linalg.svd(np.diff(np.eye(age.size), 2, axis=0), full_matrices=False)
    return (shapes.T / size)[:, -max(age.size // _AGES_A_BEND, 3) :]


@dataclass(frozen=True, eq=False)
class Selection(Intercept):
    """Shapes over the age at issue and the share of the select period that has gone.

    The block's tables are the durations in order, and every shape is 0 in the last.
    """

    shapes: Callable[[Floats, Floats], list[Floats]]
    meaning: str

    def design(self, block: Block) -> Floats:
        """Return the shapes, (duration, age, shape)."""
        period = len(block.tables) - 1
        since = np.arange(period + 1)[:, None] * np.ones(block.age.size)
        issue = (block.age - since - _TYPICAL_ISSUE_AGE) / _ISSUE_AGE_SPAN
        # Bounded, so that ages at which nothing is sold get no wild selection.
        return np.stack(self.shapes(1.5 * np.tanh(issue / 1.5), since / period), axis=-1)

    def onward(self, *_: Any) -> None:
        """Return nothing, since a tail carries each duration on."""

    def describe(self) -> list[str]:
        """Return what the shapes are."""
        return [f"{self.name} {self.meaning}"]


@dataclass(frozen=True, repr=False)
class Select(AdditiveModel):
    """A select and ultimate table: a smooth ultimate curve, and selection that wears off.

    The data are by attained age and duration. Durations from ``period`` on are pooled as the
    ultimate experience, and the fit's ``life_table()`` is a select table.

    Parameters
    ----------
    period : int
        The years after issue for which rates are select.
    overdispersion : bool
        Let each cell's rate scatter about the table.
    priors : mapping, optional
        Priors from ``bg.priors`` in place of those that the printed model shows.

    Examples
    --------
    >>> book = bg.datasets.simulated_term_book(policies=20_000)
    >>> records = bg.Records.from_frame(book, start="2010-01-01", end="2020-01-01")
    >>> fit = bg.Select(period=2).fit(records.experience(by="duration"), seed=1, draws=400)
    >>> fit.life_table().select["duration"].values
    array([0, 1])
    """

    period: int
    overdispersion: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", whole_number("period", self.period, 1, 50))
        self._settle_flags("overdispersion")
        super().__post_init__()

    def _default_priors(self) -> dict[str, Prior]:
        priors: dict[str, Prior] = LINE | {
            "roughness": LogNormal(0.006, 1.0),
            "selection": Normal(-0.5, 0.6),
            "selection_spread": LogNormal(0.2, 0.6),
        }
        if self.overdispersion:
            priors[DISPERSION] = Exponential(0.05)
        return priors

    def _departures(self, issue: Floats, gone: Floats) -> list[Floats]:
        """Return waves over the select period, each constant, sloped and bent over issue ages."""
        waves = [np.sin(np.pi * k * np.sqrt(gone)) / k for k in range(1, self.period)]
        over_ages = [issue, (issue**2 - 0.5) / 2]
        shapes = [(1 - gone) * shape for shape in over_ages] + waves[:_MOST_WAVES]
        return shapes + [wave * shape / 2 for wave in waves[:2] for shape in over_ages]

    def specify(self, block: Block) -> Additive:
        """Return the ultimate curve, the selection, and its departures from a straight line."""
        return Additive(
            Intercept("level", self.priors["level"]),
            Slope("slope", self.priors["slope"], PIVOT),
            Shapes("bends", self.scale("roughness"), bends, "a smooth second-order walk in age"),
            Selection(
                "selection",
                self.priors["selection"],
                lambda _, gone: [1 - gone],
                "wears off in a straight line, to 0 at the end of the select period",
            ),
            Selection(
                "wearing_off",
                self.scale("selection_spread"),
                self._departures,
                "departs from that smoothly by duration and issue age, with sd selection_spread",
            ),
            observed=Deaths(block, dispersion=self.priors.get(DISPERSION)),
        )

    def estimate(self, data: Experience) -> NoReturn:
        """Refuse, since this model has no classical counterpart; use ``fit``."""
        raise DataError(
            "Select has no classical estimate; use fit(data), or smooth over ages and durations "
            "with Whittaker((2, 2)).estimate(data)"
        )

    def _second_dimension(self, data: Experience) -> Hashable:
        names = [dim for dim in dataset(data)["deaths"].dims if key(dim) in DURATIONS]
        if len(names) != 1:
            raise DataError(
                'a select model needs data by duration; use records.experience(by="duration"), '
                "bayesgrad exposure --by duration, or a file with a column of that name"
            )
        return names[0]

    def _prepared(self, data: Experience) -> Experience:
        """Return the data by duration from 0 to the period, which stands for all later ones."""
        along, counts = self._second_dimension(data), dataset(data)
        for dim in filter(is_issue_age, counts["deaths"].dims):
            counts = merged_labels(counts, dim, np.zeros(counts.sizes[dim])).squeeze(dim, drop=True)
        labels = pd.Series(counts[along].values).astype(str)
        since = whole_labels(labels.str.rstrip("+"), along)
        since = since - first_duration(since.min(), along, facts_of(data))
        if (since[labels.str.endswith("+")] < self.period).any() or since.max() < self.period:
            raise DataError(
                f"a select period of {self.period} leaves no ultimate experience of its own; give "
                f"a period of {since.max()} or less, or add later durations"
            )
        exposure = counts["exposure"].assign_coords({along: since})
        impossible = (exposure > 0) & (exposure["age"] < exposure[along])
        if impossible.any():
            raise DataError(
                f"there is exposure at {first_place(exposure, impossible.values)[0]}, which is "
                'before birth; if the ages are those at issue, head their column "issue_age"'
            )
        pooled = merged_labels(counts, along, since.clip(max=self.period))
        return with_counts(data, pooled.reindex({along: range(self.period + 1)}, fill_value=0.0))

    def _blocks(self, data: Experience) -> list[Block]:
        return surface_blocks(data, self._second_dimension(data), 5, 2)

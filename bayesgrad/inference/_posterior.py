"""The draws of one block of tables: what every model returns, and the result is written from."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._draws import Verdict

FITTED_AGE = "fitted_age"
"""The axis of a parameter that varies by age. A result's own ``age`` goes on past the data."""
FITTED_YEAR = "fitted_year"
"""The same of a projection's years."""


class Note(NamedTuple):
    """One line that a result must tell its reader. Code goes by ``kind``, never by ``text``."""

    kind: str
    text: str


class Observed(NamedTuple):
    """What the draws say of one table's deaths, at that table's ages.

    Attributes
    ----------
    log_likelihood, replicates : array (draw, age)
        Both are zero at an age without exposure. A group of ages stands at its first.
    outlier : array (age,), optional
        The probability that each age is an outlier.
    """

    log_likelihood: Floats
    replicates: Ints
    outlier: Floats | None = None


@dataclass(frozen=True)
class Posterior:
    """The draws of a block, with the chains laid end to end.

    Attributes
    ----------
    q : array (draw, table, age)
        At the block's ages.
    observe : function of a table's position and a generator
        Returns its ``Observed``. It is called once a table, so a surface's are never all held.
    verdict : Verdict
    parameters, sample_stats : dict of arrays (draw, ...)
    dims : dict
        For each of those that is more than a number a draw, its further dimensions: any of the
        block's joined dimensions, ``"age"`` for the block's ages, or axes of its own.
    coords : dict
        The labels of those axes of their own.
    beyond : array (draw, table, later age), optional
        q past the block's last age, if the model goes on by itself.
    before : array (draw, table, earlier age), optional
        The same, up to its first age.
    notes : tuple of Note
    facts : dict
        Further entries for the result's ``fit_record``: scalars, or arrays (table,) or
        (table, age).
    uses_open_group : bool
        Whether the likelihood had the open last age in it.
    ends : bool
        Whether the parameter ``omega`` is the end of life on the model's own curve.
    """

    q: Floats
    observe: Callable[[int, np.random.Generator], Observed]
    verdict: Verdict
    parameters: dict[str, Floats] = field(default_factory=dict)
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    dims: dict[str, tuple[Hashable, ...]] = field(default_factory=dict)
    coords: dict[Hashable, Any] = field(default_factory=dict)
    beyond: Floats | None = None
    notes: tuple[Note, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)
    uses_open_group: bool = False
    ends: bool = False
    before: Floats | None = None

"""Brass's relational model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from bayesgrad.experience._tables import Table
from bayesgrad.laws._form import Form, Range
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models.formulas._base import Formula
from bayesgrad.terms._standard import check_standard, standard_rates

_FORM = Form(
    "logit q = alpha + beta logit s, where s is the standard's q",
    "odds",
    np.exp,
    {"alpha": Range(-4, 4), "beta": Range(0, 2)},
)


@dataclass(frozen=True, repr=False)
class Relational(Formula):
    """Brass's relational model: logit q = alpha + beta logit s, for a standard table s.

    Above the ages of the data, the table follows the standard with the same alpha and beta.

    Parameters
    ----------
    standard : LifeTable
        It must cover every age of the data.
    overdispersion, priors
        As in ``Law``.

    Examples
    --------
    >>> model = bg.Relational(bg.LifeTable(bg.datasets.cnsf_2000_i()))
    >>> round(float(model.estimate(bg.datasets.cnsf())["beta"]), 2)
    0.97
    """

    standard: LifeTable
    overdispersion: bool = False

    def __post_init__(self) -> None:
        check_standard(self.standard)
        self._settle_flags("overdispersion")
        super().__post_init__()

    @property
    def _form(self) -> Form:
        return _FORM

    def _form_for(self, table: Table) -> tuple[Form, int]:
        standard = logit(standard_rates(self.standard, table))
        first = int(table.age[0])

        def odds(x: Any, alpha: Any, beta: Any) -> Any:
            return np.exp(alpha + beta * standard[x.astype(int) - first])

        return replace(_FORM, formula=odds), first + standard.size - 1

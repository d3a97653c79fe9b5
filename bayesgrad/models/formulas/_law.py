"""A law of mortality as a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesgrad._errors import DataError, one_of
from bayesgrad.experience._ages import OLDEST_IN_TABLE
from bayesgrad.experience._tables import Table
from bayesgrad.experience._validation import RESERVED
from bayesgrad.laws._catalogue import LAWS, form_of, law_name
from bayesgrad.laws._form import Form, Gives, given_range, name_and_own_form
from bayesgrad.laws._general_sum import GENERAL_SUM, checked_terms, general_sum
from bayesgrad.models.formulas._base import Formula

_MOST_PARAMETERS = 30
_TAKEN = {*RESERVED, "age", "terminal_age", "dispersion", "log_likelihood", "aic", "bic"}


@dataclass(frozen=True, repr=False)
class Law(Formula):
    """A law of mortality, such as Gompertz's or Makeham's, fitted to binomial or Poisson deaths.

    It needs no starting values. Above the ages of the data, the table follows the law.

    Parameters
    ----------
    name : str
        One of ``Law.names()``, or any ``"gm(r,s)"`` or ``"lgm(r,s)"``, or
        ``"heligman_pollard_general"``, which needs ``terms``.
    overdispersion : bool
        Let each age's rate scatter about the law. The relative standard deviation of that
        scatter is the parameter ``dispersion``.
    priors : mapping, optional
        Priors from ``bg.priors``, of any family, for the parameters that the printed law shows.
    terms : list of dict, optional
        The terms of the general Heligman-Pollard law, q / (1 - q) = Σ A exp(-B (f(x) - C)^P).
        In each, ``f`` is ``"x"`` or ``"log"``, and ``A``, ``B``, ``C`` and ``P`` are each a fixed
        number, or a plausible (low, high) if it is to be fitted. Only ``B`` is required: by
        default f is x, A is 1, C is 0 and P is 1.

    Examples
    --------
    >>> result = bg.Law("gompertz").estimate(bg.datasets.cnsf().to_central())
    >>> round(float(result["C"]), 4), round(float(result["log_likelihood"]), 1)
    (1.0744, -1057.7)
    """

    name: str
    overdispersion: bool = False
    terms: Any = field(default=None, kw_only=True)
    _own: Form | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        self._settle_flags("overdispersion")
        if self._own is None:
            object.__setattr__(self, "name", law_name(self.name))
        if self.name == GENERAL_SUM:
            object.__setattr__(self, "terms", checked_terms(self.terms))
        elif self.terms is not None:
            raise DataError(f"only {GENERAL_SUM} takes terms; choose that law, or leave them out")
        super().__post_init__()

    @staticmethod
    def names() -> list[str]:
        """Return the names of the ready-made laws, with one example each of GM and LGM."""
        return [*LAWS, "gm(1,3)", "lgm(1,3)"]

    @staticmethod
    def define(
        name: str,
        formula: Callable[..., Any],
        parameters: dict[str, tuple[float, float]],
        *,
        gives: Gives = "force",
        overdispersion: bool = False,
        priors: Mapping[str, Any] | None = None,
    ) -> Law:
        """Return a law of your own.

        Parameters
        ----------
        name : str
            What results will call it.
        formula : function
            Takes the age and then the named parameters, all as NumPy arrays.
        parameters : dict
            A plausible (low, high) for each parameter, which becomes its 95% prior interval. If
            low is above 0, the parameter is kept positive.
        gives : {"force", "odds", "q"}
            Whether the formula is μ at an exact age, q / (1 - q), or q.
        overdispersion, priors
            As for any law.

        Examples
        --------
        >>> ranges = {"k": (1e-4, 1), "n": (1, 10)}
        >>> power = bg.Law.define("power", lambda x, k, n: k * (x / 80) ** n, ranges)
        >>> round(float(power.estimate(bg.datasets.cnsf())["n"]), 1)
        3.8
        """
        one_of("gives", gives, ["force", "odds", "q"])
        if law_name(name) in [*LAWS, GENERAL_SUM] or law_name(name).startswith(("gm(", "lgm(")):
            raise DataError(f"{name!r} is the name of a law already; choose another")
        if not 0 < len(parameters) <= _MOST_PARAMETERS:
            raise DataError(f"give from 1 to {_MOST_PARAMETERS} parameters, each with a range")
        blocks = {}
        for key, ends in parameters.items():
            if key in _TAKEN:
                raise DataError(f"results already use the name {key!r}; rename that parameter")
            blocks[key] = given_range(key, ends)
        form = Form(f"{gives} by your own formula", gives, formula, blocks)
        try:
            form.q(form.parameters(np.zeros((2, len(blocks)))), np.arange(60, 63))
        except (TypeError, ValueError) as error:
            raise DataError(
                f"the formula failed on arrays ({error}); its arguments must be the age and then "
                "the named parameters, and it must use NumPy's functions, such as np.exp"
            ) from error
        return Law(str(name), overdispersion, _own=form, priors=priors or {})

    @property
    def _form(self) -> Form:
        return self._users_form or form_of(self.name)

    @property
    def _users_form(self) -> Form | None:
        """The formula, if the name is not enough to find it."""
        return general_sum(self.terms) if self.terms else self._own

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        terms = options.pop("terms")
        return options | ({"terms": [dict(term) for term in terms]} if terms else {})

    def _form_for(self, table: Table) -> tuple[Form, int]:
        return self._form.from_age(int(table.age[0])), OLDEST_IN_TABLE


name_and_own_form.register(Law, lambda law: (law.name, law._users_form))

"""q from a law with given parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgrad._errors import DataError, listing, number
from bayesgrad._typing import Floats, Ints
from bayesgrad.laws._catalogue import form_of, law_name
from bayesgrad.laws._form import Form


def q_of_law(law: Any, age: Ints, parameters: dict[str, Any]) -> Floats:
    """Return q, given a law's name, a ``Law``, or a function that gives μ."""
    if callable(law):
        form = Form("", "force", law, {}, parameters)
    else:
        form = getattr(law, "_form", None) or form_of(law_name(law))
        # A fit to older ages has dropped the terms of youth, and so may its table.
        shorter = (form.from_age(first) for first in range(int(age[0]) + 1))
        if not (matching := [x for x in shorter if set(x.names) == set(parameters)]):
            raise DataError(
                f"the law takes {listing(form.names, None)}, not {listing(parameters) or 'nothing'}"
            )
        form = matching[0]
    given = np.array([number(x, np.asarray(parameters[x]).item(), -1e30, 1e30) for x in form.names])
    values = form.values(given, age)
    if (wrong := ~(values >= 0)).any():
        raise DataError(
            f"the law gives a rate of {values[wrong][0]:g} at age {age[wrong][0]}; check its "
            "parameters, or narrow first_age and max_age"
        )
    return form.q(given, age)

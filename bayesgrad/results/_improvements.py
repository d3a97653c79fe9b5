"""A projection's yearly improvements, as draws that can be applied to another table."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, InferenceWarning, warn
from bayesgrad.actuarial.table._improvement import PROJECTED
from bayesgrad.inference._posterior import FITTED_AGE, FITTED_YEAR
from bayesgrad.results._schema import YEAR_EFFECT, about
from bayesgrad.results._view import failed, group_dims, views

_NO_IMPROVEMENT_FROM, _SHORTEST_TAPER = 110, 10


def lasting_rates(tree: xr.DataTree) -> xr.DataArray:
    """Return draws of q (..., year, age) at the fitted ages, without past shocks and seasons."""
    made, tables, posterior = about(tree), list(views(tree)), tree["posterior"].dataset
    if not made.is_projection:
        raise DataError("only a projection has improvements; make one with bg.project")
    if made.along not in group_dims(tree) or posterior.sizes[made.along] < 2:
        raise DataError(f"improvements need a range of years; do not select one {made.along}")
    # The last q of a table is 1 by convention.
    oldest = min(posterior["age"].values[-2], *(view.tail.last_fitted_age for view in tables))
    q = posterior["q"].sel(age=slice(tables[0].first_age, oldest)).rename({made.along: "year"})
    q = q.transpose(..., "year", "age")
    if YEAR_EFFECT not in posterior.data_vars:
        return q
    effect = posterior[YEAR_EFFECT].rename({FITTED_YEAR: "year", FITTED_AGE: "age"})
    effect = effect.reindex(year=q["year"], age=q["age"], fill_value=0)
    return -np.expm1(np.log1p(-q.clip(max=1 - 1e-16)) * np.exp(-effect))


def improvements(tree: xr.DataTree) -> xr.DataArray:
    """Return the fall in q from each year to the next. Past the fitted ages it tapers away."""
    q = lasting_rates(tree)
    if failed(tree):
        warn("this projection failed its checks, so do not rely on it", InferenceWarning)
    change = xr.ufuncs.log(q).diff("year")
    oldest = int(change["age"][-1])
    end = max(_NO_IMPROVEMENT_FROM, oldest + _SHORTEST_TAPER)
    age = np.arange(int(change["age"][0]), end + 1)
    share = xr.DataArray(np.interp(age, [oldest, end], [1, 0]), {"age": age})
    rates = -np.expm1(change.reindex(age=age, method="ffill") * share)
    name = f"the {about(tree).model} projection"
    return rates.rename("improvement").assign_attrs({"name": name, PROJECTED: 1})

"""What the posterior of a hierarchy predicts of a group that it has not seen."""

from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats
from bayesgrad.experience._experience import select
from bayesgrad.graduation import Graduation
from bayesgrad.inference._draws import Verdict
from bayesgrad.results._view import views

TERMS = ("level", "slope")


def known_part(fit: Graduation, labels: dict[str, Any]) -> tuple[xr.Dataset, Verdict]:
    """Return the posterior at the labels that are known, and the verdict on its draws."""
    posterior = fit.posterior
    if "level_sd" not in posterior:
        raise DataError("one group says nothing of how groups differ; fit several")
    dims = posterior["q"].dims[2:-1]
    for name, label in labels.items():
        if name not in dims or np.ndim(label):
            raise DataError(f"{name} must be one label of a dimension among {listing(dims)}")
        posterior = select(posterior, name, label)
    if apart := posterior["intercept"].dims[2:]:
        raise DataError(f"each {listing(apart)} was fitted apart; say which, as {apart[0]}=...")
    if posterior["own_level"][0, 0].size == 1:
        raise DataError("those labels name a group of the fit; leave out the one that is new")
    # The draws are as good as those of the tables that they come from.
    verdict = next(
        view.verdict
        for view in views(fit.tree)
        if all(view.labels[name] == posterior[name].values for name in labels)
    )
    return posterior, verdict


def new_logit(
    posterior: xr.Dataset,
    shapes: Floats,
    scales: list[float | str],
    values: dict[str, Floats],
    rng: np.random.Generator,
) -> Floats:
    """Return draws of logit q, given a group's own shapes, their scales, and its covariates."""

    def draws(name: object) -> Floats:
        return posterior[name].values.reshape(posterior["intercept"].size, -1)

    sd = np.hstack([draws(name) for name in scales])
    own = sd * rng.standard_normal(sd.shape)
    for dim in posterior.coords:
        for column, term in enumerate(TERMS):
            if f"{dim}_{term}_sd" not in posterior:
                continue
            fresh = draws(f"{dim}_{term}_sd") * rng.standard_normal((len(own), 1))
            own[:, [column]] += fresh if dim in posterior.dims else draws(f"{dim}_{term}")
    effects = sum(draws(f"effect_{name}") * value for name, value in values.items())
    return draws("common") + own @ shapes.T + effects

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
from bayesgrad.terms import Block, Term


def known_part(fit: Graduation, labels: dict[str, Any]) -> tuple[xr.Dataset, Verdict]:
    """Return the posterior at the labels that are known, and the verdict on its draws."""
    posterior = fit.posterior
    if "level_sd" not in posterior:
        raise DataError("a fit of one group cannot show how groups differ; fit several")
    dims = posterior["q"].dims[2:-1]
    for name, label in labels.items():
        if name not in dims or np.ndim(label):
            raise DataError(f"{name} must be one label of a dimension among {listing(dims)}")
        posterior = select(posterior, name, label)
    if apart := posterior["intercept"].dims[2:]:
        raise DataError(
            f"each {listing(apart)} was fitted separately; say which the new group belongs to, as "
            f"{apart[0]}=..."
        )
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
    own_terms: list[Term],
    block: Block,
    covariates: dict[str, Floats],
    rng: np.random.Generator,
) -> Floats:
    """Return draws of logit q, given the terms that a group has of its own, and its covariates."""

    def draws(name: str) -> Floats:
        return posterior[name].values.reshape(posterior["intercept"].size, -1)

    def fresh(sd: Floats, size: int = 1) -> Floats:
        return sd * rng.standard_normal((len(sd), size))

    logit_q = draws("common") + sum(draws(f"effect_{k}") * x for k, x in covariates.items())
    for term in own_terms:
        design: Any = term.design(block)
        coefficients = fresh(draws(term.scales[0].name), design.shape[1])
        for dim in posterior.coords:
            # A label that is known brings its own level and slope, and a new one draws them.
            name = term.name.replace("own", str(dim))
            if name != term.name and f"{name}_sd" in posterior:
                coefficients += fresh(draws(f"{name}_sd")) if dim in posterior.dims else draws(name)
        logit_q = logit_q + coefficients @ design.T
    return logit_q

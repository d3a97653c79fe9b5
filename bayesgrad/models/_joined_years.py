"""From the draws of a whole surface to its posterior."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._contamination import mixture
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._likelihoods import DISPERSION
from bayesgrad.inference._posterior import Observed, Posterior
from bayesgrad.models._scale import counts_of, eta_of, q_of


def surface_posterior(
    block: Block,
    eta: Floats,
    parameters: dict[str, Floats],
    verdict: Verdict,
    outlier_share: Floats | None = None,
) -> Posterior:
    """Return the posterior, given draws of η (draw, year, age), which become q in place.

    ``outlier_share`` is each cell's prior probability of being an outlier.
    """
    q = eta
    for at, table in enumerate(block.tables):
        q[:, at] = q_of(eta[:, at], table)
    shape = parameters[DISPERSION][:, None] ** -2.0 if DISPERSION in parameters else None

    def observe(at: int, rng: np.random.Generator) -> Observed:
        table = block.tables[at]
        if not table.exposure.any():
            nothing = np.zeros(q[:, at].shape)
            outlier = None if outlier_share is None else nothing[0]
            return Observed(nothing, nothing.astype(np.int64), outlier)
        counts, curve = counts_of(table), eta_of(q[:, at], table)
        replicates = counts.simulate(curve, shape, rng)
        if shape is None:
            return Observed(counts.log_density(curve), replicates)
        density = counts.overdispersed_log_density(curve, shape)
        if outlier_share is None:
            return Observed(density, replicates)
        density, chance = mixture(counts, density, curve, outlier_share[at])
        return Observed(density, replicates, chance.mean(axis=0))

    return Posterior(q, observe, verdict, parameters)


@contextmanager
def determined(block: Block) -> Iterator[None]:
    """Put a failure of a surface's numerics in the user's terms."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise DataError(
            f"the {block.deaths.sum():,.0f} deaths{block.where} leave the surface "
            "undetermined; select the ages and years that have deaths, or use a simpler model"
        ) from None

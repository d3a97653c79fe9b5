"""How much the data count against the prior at each age."""

import numpy as np

from bayesgrad._typing import Floats
from bayesgrad.inference._posterior import Posterior
from bayesgrad.inference.gaussian._additive import Additive
from bayesgrad.inference.gaussian.laplace._latent import Latent
from bayesgrad.inference.gaussian.solvers._bordered import Precision

_DRAWS = 200


def data_weight(model: Additive, posterior: Posterior) -> Floats:
    """Return the share (table, age) of the prior variance that the data remove, given the scales.

    A group of ages has that of its mean rate, at its first age.
    """
    latent, deaths = Latent(model), model.observed
    some = slice(None, None, -(-len(posterior.q) // _DRAWS))
    scales = {name: posterior.parameters[name][some] for name in [*model.learned, *model.given]}
    batch = len(posterior.q[some])
    curve = deaths.pooled(deaths.curve_of_q(posterior.q.mean(axis=0)))
    weight = np.tile(latent.counts.expand(latent.cells(curve))[1], (batch, 1))
    prior = latent.prior(scales, batch).matrices(latent.design)
    before, after = (Precision.of(latent.design, prior, x).variance() for x in (0 * weight, weight))
    share = np.zeros(curve.shape)
    share.flat[latent.cells(np.arange(curve.size).reshape(curve.shape))] = 1 - (
        after / before
    ).mean(0)
    return share

"""The point estimate of a model with several scales: the curve's mode at their most probable."""

import numpy as np
from scipy.optimize import minimize

from bayesgrad._typing import Bools, Floats
from bayesgrad.inference._weights import normalise
from bayesgrad.inference.gaussian._classical import PointFit
from bayesgrad.inference.gaussian._curve import CurveModel
from bayesgrad.inference.gaussian._grouped import GroupedModel
from bayesgrad.inference.gaussian._nodes import Nodes, evaluate, explore


def modal_fit(model: CurveModel) -> tuple[PointFit, dict[str, Floats], Bools]:
    """Return the fit, its scales, and the ages that are more likely outliers than not."""
    # The search is random but its seed is fixed: an estimate depends on the data alone.
    population = explore(model, 500, 5000, np.random.default_rng(0))
    outlying = normalise(population.log_weight) @ population.gather("outlying") > 0.5
    theta, eta, beta = (
        population.gather(path)[population.best]
        for path in ("theta", "laplace.eta", "laplace.beta")
    )

    def node(at: Floats) -> Nodes:
        return evaluate(model, at[None], outlying[None], (eta[None], beta[None]), 1e-8)

    if theta.size:
        theta = minimize(lambda at: -node(at).log_posterior[0], theta, method="Nelder-Mead").x
    scales, laplace = model.scales(theta[None]), node(theta).laplace
    if not isinstance(model, GroupedModel):
        return PointFit.of(laplace), scales, outlying
    model = model.about(scales, outlying[None], laplace.eta)
    fit = model.approximate(scales, outlying[None], laplace.eta, 1e-10)
    freedom = float(fit.precision.variance[0] @ fit.weight[0])
    se = np.sqrt(model.variance(scales, fit)[0])
    return PointFit(model.curves(scales, fit)[0][0], se, freedom), scales, outlying

"""The compiled density, against the same model written in SciPy and against differences."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special, stats

import bayesgrad as bg
from bayesgrad.inference._latent_nuts import whitened
from bayesgrad.inference._likelihoods import Binomial, Poisson
from bayesgrad.inference._normal_mixture import mixed_log_density

AGE = np.arange(60, 68)
STANDARD = bg.LifeTable(0.01 * 1.1 ** (AGE - 60), first_age=60)
MODELS = [
    bg.KimeldorfJones(STANDARD),
    bg.PredictiveLogit(),
    bg.Isotonic(),
    bg.Isotonic(convex=True, overdispersion=False),
    bg.HierarchicalLogit(),
    bg.HierarchicalLogit(overdispersion=True),
]


def packed_form(model):
    lives = xr.DataArray([300, 500, 0, 400, 900, 200, 100, 50], [("age", AGE)])
    if isinstance(model, bg.HierarchicalLogit):
        lives = xr.DataArray([[1, 2], [3, 0]], [("sex", ["f", "m"]), ("plan", ["a", "b"])]) * lives
    deaths = lives.copy(data=np.random.default_rng(0).binomial(lives, STANDARD.q.values[:8]))
    return whitened(model._latent(model._tables(bg.Experience(AGE, deaths, lives))))[0]


def differences(function, point):
    steps = 1e-5 * np.eye(point.size)
    return np.array([(function(point + h) - function(point - h)) / 2e-5 for h in steps])


def log_posterior(packed, point):
    latent, size = packed.latent, len(packed.latent.sd)
    (x,), (values,) = packed.coefficients(point[None])
    scales = dict(zip(latent.scales, values, strict=True))
    sd = np.array([scales.get(name, name) for name in latent.sd])
    correlation, own = np.eye(size), np.arange(latent.own_size)
    if latent.correlation:
        correlation[: own.size, : own.size] = scales["correlation"] ** np.abs(own[:, None] - own)
    prior = stats.multivariate_normal(cov=correlation).logpdf(x / sd) - np.log(sd).sum()
    z = point[size:] + np.pad(packed.centre, (0, point.size - size - len(scales)))
    d, n, q = latent.deaths, latent.exposure.astype(int), special.expit(latent.logit(x))
    if latent.overdispersed:
        shape = scales["dispersion"] ** -2
        fit = stats.betabinom.logpmf(d, n, shape, shape * (1 - q) / q)
    else:
        fit = stats.binom.logpmf(d, n, q)
    jacobian = differences(lambda white: packed.at(np.r_[white, point[size:]]).x, point[:size])
    return prior + stats.norm.logpdf(z).sum() + fit.sum() + np.linalg.slogdet(jacobian)[1]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model._call())
def test_the_density_is_the_posterior_and_its_gradient_is_right(model):
    packed = packed_form(model)
    points = np.random.default_rng(1).normal(size=(3, packed.free))
    gaps = [packed.at(point).density - log_posterior(packed, point) for point in points]
    assert np.ptp(gaps) < 1e-5
    numerical = differences(lambda point: packed.at(point).density, points[0])
    np.testing.assert_allclose(packed.at(points[0]).gradient, numerical, atol=1e-5, rtol=1e-6)


def test_a_point_of_the_wrong_length_never_reaches_compiled_code():
    with pytest.raises(ValueError, match="do not belong together"):
        packed_form(MODELS[0]).at(np.zeros(3))


@pytest.mark.parametrize("family", [Binomial, Poisson])
@pytest.mark.parametrize(("deaths", "lives"), [(0, 20), (0, 5000), (3, 40), (900, 20_000)])
@pytest.mark.parametrize("sd", [0.01, 0.3, 1.0])
def test_normal_scatter_is_integrated_out(family, deaths, lives, sd):
    eta = -4.0 + sd * (e := np.linspace(-30, 30, 60_001))
    if family is Binomial:
        chance = stats.binom.logpmf(deaths, lives, special.expit(eta))
    else:
        chance = stats.poisson.logpmf(deaths, lives * np.exp(eta))
    terms = chance + stats.norm.logpdf(e)
    exact = terms.max() + np.log(integrate.trapezoid(np.exp(terms - terms.max()), e))
    counts = family(np.array([float(deaths)]), np.array([float(lives)]))
    assert mixed_log_density(counts, np.array([[-4.0]]), sd).item() == pytest.approx(
        exact, abs=1e-4
    )

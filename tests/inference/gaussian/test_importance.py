"""The corrected Laplace posterior against brute force, on a problem small enough for it."""

import numpy as np
import pytest
from scipy import special, stats

import bayesgrad as bg
from bayesgrad.inference._importance import Mixture, adapt, sample_density
from bayesgrad.inference._weights import pareto_smooth, resample, weight_problem

AGE = np.arange(70, 76)


def prior_curves(sd, rng):
    """Draws from the documented prior of order 2, written without the package."""
    steps = sd[:, None] * rng.standard_normal((len(sd), 4))
    wiggle = np.cumsum(np.cumsum(np.pad(steps, ((0, 0), (2, 0))), axis=1), axis=1)
    # Levels come from near the data, and are weighted back to their prior, N(-10 + 0.09 x, 4²).
    near = stats.norm(-3.5, 1.0)
    first = near.rvs(len(sd), rng)
    slope = stats.norm(0, 0.5).rvs(len(sd), rng)
    log_weight = stats.norm.logpdf(first, -10 + 0.09 * 72, 4) - near.logpdf(first)
    log_weight += stats.norm.logpdf(first + slope, -10 + 0.09 * 73, 4)
    log_weight -= stats.norm(0, 0.5).logpdf(slope)
    slope -= wiggle[:, 3] - wiggle[:, 2]
    return wiggle + (first - wiggle[:, 2])[:, None] + slope[:, None] * (AGE - 72), log_weight


def assert_same_posterior(fit, eta, log_weight):
    weight = special.softmax(log_weight)
    assert 1 / (weight @ weight) > 5000
    mean = weight @ eta
    sd = np.sqrt(weight @ (eta - mean) ** 2)
    ours = np.log(-np.log1p(-fit.posterior["q"].sel(age=AGE).values.reshape(-1, 6)))
    np.testing.assert_allclose((ours.mean(axis=0) - mean) / sd, 0, atol=0.05)
    for level in (0.025, 0.975):
        below = weight @ (eta < np.quantile(ours, level, axis=0))
        np.testing.assert_allclose(below, level, atol=0.008)
    return weight


@pytest.mark.parametrize("smoothing", [None, 25.0])
def test_plain_posterior_with_nine_deaths(smoothing):
    rng, size = np.random.default_rng(0), 600_000
    deaths, exposure = np.array([0, 1, 2, 0, 4, 2]), np.full(6, 50.0)
    sd = np.full(size, 0.2) if smoothing else np.minimum(rng.lognormal(np.log(0.01), 2, size), 20)
    eta, log_weight = prior_curves(sd, rng)
    log_weight += stats.poisson.logpmf(deaths, exposure * np.exp(eta.clip(-50, 50))).sum(axis=1)
    data = bg.Experience(AGE, deaths, exposure, kind="central")
    fit = bg.Whittaker(smoothing=smoothing).fit(data, seed=1, draws=20_000)
    weight = assert_same_posterior(fit, eta, log_weight)
    log_smoothing = np.log(fit.posterior["smoothing"]).mean()
    assert log_smoothing == pytest.approx(weight @ np.log(sd**-2.0), abs=0.15)


def test_robust_posterior_with_a_doubtful_outlier():
    rng, size = np.random.default_rng(0), 1_500_000
    deaths, exposure = np.array([2, 3, 13, 2, 4, 3]), np.full(6, 100.0)
    eta, log_weight = prior_curves(np.full(size, 0.05), rng)
    mean, shape = exposure * np.exp(eta), (rng.exponential(0.05, (size, 1)) + 1e-4) ** -2.0
    ordinary = 0.99 * stats.nbinom.pmf(deaths, shape, shape / (shape + mean))
    outlying = 0.01 * (stats.fisk.cdf(deaths + 1, 1, 0, mean) - stats.fisk.cdf(deaths, 1, 0, mean))
    log_weight += np.log(ordinary + outlying).sum(axis=1)
    data = bg.Experience(AGE, deaths, exposure, kind="central")
    fit = bg.Whittaker(smoothing=400, robust=True).fit(data, seed=1, draws=20_000)
    probability = assert_same_posterior(fit, eta, log_weight) @ (outlying / (ordinary + outlying))
    assert 0.1 < probability[2] < 0.9
    np.testing.assert_allclose(fit.table().loc[AGE, "outlier"], probability, atol=0.02)


@pytest.mark.parametrize(("shape", "sound"), [(0.2, True), (1.2, False)])
def test_the_check_tells_light_tails_from_heavy(shape, sound):
    log_weight = np.log(stats.genpareto.rvs(shape, size=20_000, random_state=0))
    _, k = pareto_smooth(log_weight)
    assert k == pytest.approx(shape, abs=0.2)
    assert (weight_problem(log_weight, k) == "") is sound


def test_a_high_k_counts_only_if_a_draw_carries_weight():
    log_weight = np.zeros(20_000)
    assert not weight_problem(log_weight, 0.9)
    log_weight[0] = np.log(400)
    assert "Pareto k is 0.90" in weight_problem(log_weight, 0.9)


def test_resampling_is_as_even_as_can_be():
    weight = np.random.default_rng(0).dirichlet(np.ones(30))
    counts = np.bincount(resample(weight, 1000, np.random.default_rng(1)), minlength=30)
    assert np.abs(counts - 1000 * weight).max() < 1


@pytest.mark.parametrize("degrees", [5.0, np.inf])
def test_a_mixture_has_the_density_that_scipy_gives(degrees):
    rng = np.random.default_rng(0)
    mixture = Mixture(
        np.array([0.3, 0.7]), rng.normal(size=(2, 3)), rng.normal(size=(2, 3, 3)), degrees
    )
    points = mixture.draw(50, rng)[0]
    parts = zip(mixture.share, mixture.centre, mixture.root, strict=True)
    exact = sum(w * stats.multivariate_t(m, r @ r.T, degrees).pdf(points) for w, m, r in parts)
    np.testing.assert_allclose(mixture.log_density(points), np.log(exact))


def test_rounds_of_unlike_sizes_and_proposals_measure_the_target():
    rng, sizes = np.random.default_rng(0), iter([500, 4000, 20_000])

    def draw(mixture):
        points = mixture.draw(next(sizes), rng)[0]
        return points, np.log(7) + stats.norm(3, 0.2).logpdf(points[:, 0])

    first = Mixture.single(np.zeros(1), 3 * np.eye(1))
    points, log_weight = adapt(first, draw, lambda *x: Mixture.fitted(*x, rng), np.inf, 24_500)
    assert np.exp(log_weight).sum() == pytest.approx(7, rel=0.01)
    assert special.softmax(log_weight) @ points[:, 0] == pytest.approx(3, abs=0.005)


def test_a_banana_is_sampled_from_a_poor_start():
    def log_density(points):
        x, y = points.T
        return -(x**2 + ((y - x**2) / 0.3) ** 2) / 2

    start = Mixture.single(np.full(2, 2.0), np.eye(2))
    points, verdict = sample_density(log_density, start, 8000, np.random.default_rng(0))
    assert not verdict.problem
    np.testing.assert_allclose(points.mean(axis=0), [0, 1], atol=0.06)
    np.testing.assert_allclose(points.var(axis=0), [1, 2.09], rtol=0.15)

import numpy as np
import pytest
from scipy import special, stats

from bayesgrad.inference.deaths._families import Binomial, Poisson, log_rising

D, N = np.array([0.0, 3, 40, 7]), np.array([50.0, 900, 2000, 7])
ETA = np.array([-5.0, -5.5, -4, 0.5])
RATE, Q = np.exp(ETA), special.expit(ETA)


def test_exact_densities_match_scipy():
    np.testing.assert_allclose(Poisson(D, N).log_density(ETA), stats.poisson.logpmf(D, N * RATE))
    np.testing.assert_allclose(Binomial(D, N).log_density(ETA), stats.binom.logpmf(D, N, Q))


@pytest.mark.parametrize("shape", [2.0, 30.0, 4000.0])
def test_overdispersed_densities_match_scipy(shape):
    poisson, binomial = (
        kind(D, N).overdispersed_log_density(ETA, np.array([shape])) for kind in (Poisson, Binomial)
    )
    np.testing.assert_allclose(poisson, stats.nbinom.logpmf(D, shape, shape / (shape + N * RATE)))
    np.testing.assert_allclose(binomial, stats.betabinom.logpmf(D, N, shape, shape / RATE))


@pytest.mark.parametrize("kind", [Poisson, Binomial])
def test_overdispersion_vanishes_smoothly(kind):
    counts = kind(D, N)
    limit = counts.overdispersed_log_density(ETA, np.array([1e9]))
    np.testing.assert_allclose(limit, counts.log_density(ETA), atol=1e-4)


@pytest.mark.parametrize(("kind", "most"), [(Poisson, 2_000_000), (Binomial, 60)])
def test_the_outlying_distribution_sums_to_one(kind, most):
    deaths = np.arange(most + 1.0)
    density = kind(deaths, np.full(most + 1, 60.0)).outlying_log_density(np.full(most + 1, -3.0))
    assert np.exp(density).sum() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("kind", [Poisson, Binomial])
@pytest.mark.parametrize(
    ("prefix", "arguments", "tolerance"),
    [("", (), 1e-4), ("outlying_", (), 1e-4), ("overdispersed_", (np.array([50.0]),), 1e-3)],
)
def test_derivatives_match_finite_differences(kind, prefix, arguments, tolerance):
    counts, step = kind(D, N), 1e-3
    low, middle, high = (
        getattr(counts, f"{prefix}log_density")(ETA + k * step, *arguments) for k in (-1, 0, 1)
    )
    gradient, weight = getattr(counts, f"{prefix}expand")(ETA, *arguments)
    np.testing.assert_allclose(gradient, (high - low) / (2 * step), tolerance, 1e-6)
    np.testing.assert_allclose(weight, (2 * middle - high - low) / step**2, tolerance, 1e-6)


@pytest.mark.parametrize("kind", [Poisson, Binomial])
def test_an_age_without_exposure_adds_nothing(kind):
    counts, eta = kind(np.zeros(1), np.zeros(1)), np.array([-2.0])
    assert counts.log_density(eta) == 0
    assert counts.overdispersed_log_density(eta, np.array([5.0])) == 0


@pytest.mark.parametrize(
    ("kind", "shape", "truth"),
    [
        (Poisson, None, stats.poisson(400 * 0.25)),
        (Binomial, None, stats.binom(400, 0.2)),
        (Poisson, 20.0, stats.nbinom(20, 20 / 120)),
        (Binomial, 20.0, stats.betabinom(400, 20, 80)),
    ],
)
def test_simulated_deaths_have_the_right_moments(kind, shape, truth):
    eta, counts = np.full((40_000, 1), np.log(0.25)), kind(np.zeros(1), np.array([400.0]))
    deaths = counts.simulate(eta, shape and np.array([shape]), np.random.default_rng(0))
    assert deaths.mean() == pytest.approx(truth.mean(), rel=0.01)
    assert deaths.var() == pytest.approx(truth.var(), rel=0.04)


def test_log_rising_keeps_its_digits():
    start = np.array([0.01, 11.9, 12.1, 1e6, 1e15])
    exact = np.log(start[:, None] + np.arange(5)).sum(axis=1)
    np.testing.assert_allclose(log_rising(start, np.array([5.0])), exact, rtol=1e-10)

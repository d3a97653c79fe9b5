import numpy as np
import pytest
from scipy import special, stats

from bayesgrad._random import normals
from bayesgrad.inference.deaths import _replicates as replicates

VARIANCES = [4.001, 4.3, 5, 7, 12, 30, 200, 1e4, 1e5, 1e6, 9e8]


@pytest.mark.parametrize("q", [0, 1e-6, 0.001, 0.1, 0.3, 0.5, 0.8, 0.999])
def test_the_quantile_steps_exactly_where_the_distribution_function_does(q):
    for variance in VARIANCES:
        trials = np.ceil(variance / (q * (1 - q))) if q else None
        truth = stats.binom(trials, q) if q else stats.poisson(variance)
        if variance >= 1e6 and not q:
            continue  # SciPy's own tails are then too rough to judge by.
        count = np.unique(np.round(truth.mean() + truth.std() * np.linspace(-9, 12, 120)))
        step = special.ndtri(truth.cdf(count))
        count, step = (x[(step > -8.6) & (step < 5.5)] for x in (count, step))
        z = np.concatenate([step - 1e-6, step + 1e-6])
        each = np.ones(z.size)
        drawn, outside = replicates.quantile(z, truth.mean() * each, trials and trials * each)
        assert (count.size > 10, outside.size) == (True, 0)
        np.testing.assert_array_equal(drawn, np.concatenate([count, count + 1]))


def assert_follows(drawn, truth):
    """Hold the distribution function within what chance exceeds once in 10,000 times."""
    at = np.quantile(drawn, np.linspace(0.001, 0.999, 100), method="lower")
    seen = np.searchsorted(np.sort(drawn), at, side="right") / drawn.size
    assert np.abs(seen - truth.cdf(at)).max() < 2.23 / np.sqrt(drawn.size)


def test_counts_of_every_size_follow_their_distributions():
    rng, each = np.random.default_rng(0), np.ones((30_000, 1))
    means = np.array([0, 0.3, 3.9, 4.1, 700, 1e12])
    for drawn, mean in zip(replicates.poisson(means * each, rng).T, means, strict=True):
        assert_follows(drawn, stats.poisson(mean))
    trials, q = (
        np.array([0, 1, 20, 20, 5000, 9, 1e11]),
        np.array([0.5, 0.3, 0.5, 0.9, 0.01, 1, 0.2]),
    )
    for drawn, n, p in zip(replicates.binomial(trials, q * each, rng).T, trials, q, strict=True):
        assert_follows(drawn, stats.binom(n, p))


@pytest.mark.parametrize("shape", [0.2, 1.0, 1.5, 40.0, 1e8, 1e12])
def test_gammas_and_betas_follow_their_distributions(shape):
    rng, first = np.random.default_rng(0), np.array([shape])
    assert_follows(replicates.gamma(first, (60_000,), rng), stats.gamma(shape))
    assert_follows(
        replicates.beta(first, np.full(60_000, 3 * shape), rng), stats.beta(shape, 3 * shape)
    )


def test_normals_are_normal_and_the_two_of_a_pair_are_independent():
    first, second = normals(np.random.default_rng(0), 2, 100_001)
    for drawn in (first, second, (first + second) / np.sqrt(2)):
        assert_follows(drawn, stats.norm())
    assert_follows(first**2 + second**2, stats.chi2(2))
    assert normals(np.random.default_rng(0), 3, 1).shape == (3, 1)

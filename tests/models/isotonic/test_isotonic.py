import numpy as np
import pytest
from scipy import optimize, stats

import bayesgrad as bg

AGE = np.arange(40, 80)
TRUTH = -np.expm1(-4e-5 * 1.1**AGE)
DATA = bg.Experience(AGE, np.random.default_rng(0).binomial(500, TRUTH), np.full(40, 500))


def force(q):
    return -np.log1p(-np.asarray(q))


def test_estimate_is_the_max_min_formula():
    d = DATA.deaths.values
    pooled = [
        max(min(d[i : j + 1].mean() for j in range(x, 40)) for i in range(x + 1)) for x in range(40)
    ]
    np.testing.assert_allclose(bg.Isotonic().estimate(DATA)["q"], np.array(pooled) / 500)


@pytest.mark.parametrize("lives", [20, 500, 10**6])
def test_the_convex_estimate_cannot_be_improved(lives):
    n = np.where(AGE % 7, lives, 0)
    d = np.random.default_rng(0).binomial(n, TRUTH)
    mu = force(bg.Isotonic(convex=True).estimate(bg.Experience(AGE, d, n))["q"])
    assert min(np.diff(mu).min(), np.diff(mu, 2).min()) > -1e-12
    hinges = np.column_stack([np.ones(40), np.maximum(AGE[:, None] - AGE[:-1], 0)]) / 1000

    def loss(mu):
        return -stats.binom.logpmf(d, n, -np.expm1(-mu - 1e-14)).sum()

    for start in (np.full(40, 0.05), optimize.nnls(hinges, mu)[0]):
        other = optimize.minimize(lambda c: loss(hinges @ c), start, bounds=[(0, 5)] * 40)
        assert loss(mu) <= other.fun + 1e-5


def test_no_deaths_give_an_estimate_of_zero():
    data = bg.Experience(AGE, 0 * AGE, AGE)
    assert all((bg.Isotonic(c).estimate(data)["q"] == 0).all() for c in (False, True))


@pytest.mark.parametrize("convex", [False, True])
def test_every_draw_has_the_shape(convex):
    q = bg.Isotonic(convex).prior_predictive(DATA, seed=1)["q"].sel(age=slice(None, 55))
    q = q.values[q.values[..., -1] < 0.99]
    assert (np.diff(q) > 0).all()
    assert (np.diff(force(q), 2) > 0).all() == convex


@pytest.mark.nuts
def test_the_truth_is_found():
    fit = bg.Isotonic().fit(DATA, seed=1)
    q = fit.posterior["q"].sel(age=AGE)
    assert (q.diff("age") > 0).all()
    assert np.abs((q.mean(["chain", "draw"]) - TRUTH) / q.std(["chain", "draw"])).max() < 3
    assert fit.diagnostics()["divergences"] == 0


@pytest.mark.nuts
def test_infancy_is_called_out():
    age = np.arange(30)
    data = bg.Experience(age, np.where(age, 3, 40), np.full(30, 10_000))
    with pytest.warns(bg.DataWarning, match="falls after age 0"):
        assert "Deaths at age 0 are far" in repr(bg.Isotonic().fit(data, seed=1))


@pytest.mark.nuts
@pytest.mark.filterwarnings("ignore::bayesgrad.InferenceWarning")
def test_a_run_that_fails_is_replaced_by_a_longer_one(monkeypatch):
    monkeypatch.setattr("bayesgrad.inference._nuts._MIN_ESS", 10**9)
    fit = bg.Isotonic().fit(DATA, seed=1, draws=1001)
    assert fit.tree["fit_record"]["runs"] == 2
    diverging = fit.tree["sample_stats"]["diverging"]
    assert diverging.shape == (1, 1001)
    assert diverging.any() == (fit.diagnostics()["divergences"] > 0)

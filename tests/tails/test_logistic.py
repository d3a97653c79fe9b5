import numpy as np
import pytest
from scipy.special import logit

import bayesgrad as bg


def gompertz(age):
    return -np.expm1(-4e-5 * 1.1**age)


def fit_to(last, seed=0, lives=5000, **options):
    age = np.arange(40, last + 1)
    deaths = np.random.default_rng(seed).binomial(lives, gompertz(age))
    data = bg.Experience(age, deaths, np.full(age.size, lives))
    options = {"tail": bg.tails.Logistic()} | options
    return bg.Whittaker(adaptive=True, robust=True).fit(data, seed, **options)


def test_it_joins_every_draw_without_a_jump():
    y = logit(fit_to(80).posterior["q"].sel(age=slice(79, 149)))
    steps = y.diff("age")
    bend = steps.sel(age=81) - steps.sel(age=80)
    # A year of age adds about 0.1 to logit q.
    assert np.abs(bend).max() < 0.1
    assert np.sqrt((bend**2).mean()) < 0.02
    assert steps.sel(age=slice(81, None)).min() > 0
    assert np.corrcoef(y.sel(age=80).values.ravel(), y.sel(age=81).values.ravel())[0, 1] > 0.9


def test_it_adds_uncertainty_of_its_own():
    y = logit(fit_to(80, lives=10**9).posterior["q"].sel(age=[80, 90])).std(["chain", "draw"])
    assert y[0] < 0.005
    assert y[1] > 0.05


def test_bands_widen_beyond_the_data_and_cover():
    covered = []
    for seed in range(30):
        table = fit_to(80, seed, draws=600).table()
        width = (table["upper"] - table["lower"]) / table["q"]
        assert width[90] > width[80]
        covered.append(table.loc[90, "lower"] < gompertz(90) < table.loc[90, "upper"])
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("mu_110", [0.5, 0.7, 1.0])
def test_far_from_the_data_mu_at_110_follows_the_prior(mu_110):
    q = fit_to(60, tail=bg.tails.Logistic(mu_110)).posterior["q"].sel(age=110)
    assert -np.log1p(-q.median()) == pytest.approx(mu_110, rel=0.06)
    assert logit(q).std() == pytest.approx(0.35, rel=0.1)


def test_a_trend_that_misses_the_prior_gives_way(cnsf_fit):
    q = cnsf_fit.close(bg.tails.Logistic()).posterior["q"]
    assert -np.log1p(-q.sel(age=110).median()) == pytest.approx(0.7, rel=0.15)


def test_the_result_says_when_the_prior_sets_the_terminal_age():
    assert "prior, not the data" in repr(fit_to(80))
    old = fit_to(110)
    assert "prior, not the data" not in repr(old)
    other = fit_to(110, tail=bg.tails.Logistic(0.3))
    assert other.terminal_age()["median"] == pytest.approx(old.terminal_age()["median"], abs=0.1)


@pytest.mark.parametrize("max_age", [80, 81, 82, 111, 250])
def test_max_age_only_cuts_the_table(max_age):
    q = fit_to(80, draws=100, max_age=max_age).posterior["q"]
    shared = slice(None, min(max_age, 150) - 1)
    assert q.sel(age=shared).equals(fit_to(80, draws=100).posterior["q"].sel(age=shared))
    assert (q.sel(age=max_age) == 1).all()


def test_bad_tails(cnsf):
    with pytest.raises(bg.DataError, match="mu_110 must be"):
        bg.tails.Logistic(0)
    with pytest.raises(TypeError, match=r"bg.tails.Human\(\)"):
        bg.graduate(cnsf, tail=bg.tails.Logistic)

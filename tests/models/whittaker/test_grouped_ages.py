import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

import bayesgrad as bg
from bayesgrad.experience._ages import pooling

AGE = np.arange(40, 100)
Q = -np.expm1(-4e-5 * 1.1**AGE * 0.1 / np.log(1.1))
LIVES = 2e5 * np.cumprod(1 - Q)
LABELS = [f"{x}-{x + 4}" for x in AGE[::5]]
MODELS = [bg.Whittaker(), bg.Whittaker(adaptive=True, robust=True), bg.Law("gompertz")]


def summed(values):
    return values.reshape(-1, 5).sum(axis=1)


def test_a_groups_exposure_is_spread_as_it_really_falls():
    exposure, width = np.zeros(60), np.zeros(60)
    exposure[::5], width[::5] = summed(LIVES), 5
    assert_allclose(pooling(exposure, width)[::5] @ Q, summed(LIVES * Q) / summed(LIVES), rtol=0.01)


@pytest.mark.parametrize("model", MODELS, ids=["plain", "default", "law"])
def test_groups_give_back_the_single_ages(model):
    deaths = np.random.default_rng(0).poisson(summed(LIVES * -np.log1p(-Q)))
    data = bg.Experience(LABELS, deaths, summed(LIVES), "central")
    fit = model.fit(data, seed=1)
    table = fit.table().loc[AGE]
    assert_allclose(table["q"], Q, rtol=0.04)
    assert_allclose(model.estimate(data)["q"], Q, rtol=0.04)
    assert ((table["lower"] < table["q"]) & (table["q"] < table["upper"])).all()
    assert_allclose(fit.actual_over_expected(), 1, atol=0.003)
    assert fit.to_arviz().log_likelihood["deaths"].shape == (4, 1000, 12)


def test_initial_exposure_in_groups_is_queried():
    data = bg.Experience(LABELS, summed(LIVES * Q), summed(LIVES))
    with pytest.warns(bg.DataWarning, match="the sum over its single years"):
        assert_allclose(bg.Whittaker().fit(data, seed=1).table()["q"].loc[AGE], Q, rtol=0.04)


def test_the_posterior_is_that_of_brute_force():
    deaths, labels = np.array([0, 2, 1, 5]), ["60-62", "63-65", "66-68", "69-71"]
    fit = bg.Whittaker(order=2, smoothing=100).fit(
        bg.Experience(labels, deaths, np.full(4, 90), "central"), seed=1, draws=20_000
    )
    # Draws from the prior, whose anchors are at 64 and 67, weighted by the exact likelihood.
    rng, age = np.random.default_rng(0), np.arange(60, 72)
    rough = np.pad(0.1 * rng.standard_normal((3_000_000, 10)), [(0, 0), (2, 0)]).cumsum(1).cumsum(1)
    first, second = (
        rng.normal(-10 + 0.09 * x, 4, (len(rough), 1)) - rough[:, [x - 60]] for x in (64, 67)
    )
    eta = rough + first + (second - first) * (age - 64) / 3
    eta = eta[np.abs(eta + 4).max(axis=1) < 12]
    weight = poisson.pmf(deaths, 30 * np.exp(eta).reshape(-1, 4, 3).sum(axis=2)).prod(axis=1)
    mean = np.average(eta, axis=0, weights=weight)
    sd = np.sqrt(np.average((eta - mean) ** 2, axis=0, weights=weight))
    found = np.log(-np.log1p(-fit.posterior["q"].sel(age=age)))
    assert np.abs((found.mean(["chain", "draw"]) - mean) / sd).max() < 0.1
    assert_allclose(found.std(["chain", "draw"]), sd, rtol=0.1)


@pytest.mark.parametrize("model", MODELS[:2], ids=["plain", "default"])
def test_ungrouping_gives_no_negative_rate(model):
    labels = [f"{x}-{x + 4}" for x in range(0, 50, 5)]
    data = bg.Experience(labels, [0, 0, 0, 0, 2, 7, 6, 11, 19, 0], np.full(10, 50_000), "central")
    q = model.fit(data, seed=1).table()["q"].loc[:49]
    assert (q > 0).all()
    assert_allclose(10_000 * q.sum(), 45, rtol=0.05)


def test_spain_ungrouped_has_the_same_expectation_of_life(shared):
    def expectation(interval, sex):
        paths = (shared / "files" / f"hmd_ESP_{x}_{interval}.txt" for x in ("Deaths", "Exposures"))
        fit = bg.graduate(bg.read_hmd(*paths).sel(year=2010, sex=sex), seed=1)
        return fit.life_table().expectation(0).mean()

    assert abs(expectation("5x1", "male") - expectation("1x1", "male")) < 0.1


def test_other_models_say_that_they_cannot():
    with pytest.raises(bg.DataError, match="40-44 are a group, and this model cannot") as refusal:
        bg.Kernel().fit(bg.Experience(LABELS, summed(LIVES * Q), summed(LIVES), "central"))
    for model in (bg.Whittaker, bg.Law, bg.Relational, bg.KimeldorfJones, bg.HierarchicalLogit):
        assert model._takes_groups
        assert model.__name__ in str(refusal.value)


@pytest.mark.parametrize(
    "model", [bg.Whittaker(), bg.Law("gompertz"), bg.MovingAverage(scale="log")], ids=str
)
def test_rates_with_no_exposure_are_smoothed_but_get_no_bands(model):
    rough = Q * np.exp(0.05 * (-1) ** AGE)
    table = bg.LifeTable(np.append(rough, 1), 40)
    assert_allclose(model.estimate(table)["q"][6:-6], Q[6:-6], rtol=0.02)
    with pytest.raises(bg.DataError, match="no exposure, so its uncertainty cannot be measured"):
        model.fit(table)

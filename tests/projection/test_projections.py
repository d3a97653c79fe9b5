from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from statsmodels.api import GLM, families

import bayesgrad as bg
from benchmarks._futures import TRUTHS, simulate

AGE, YEARS, HORIZON = np.arange(60, 80), 20, 10
LEE_CARTER = bg.projection.LeeCarter()


def sample(name, lives=200_000, age=AGE, years=YEARS):
    return simulate(name, age, years, HORIZON, lives, np.random.default_rng(0))


@cache
def fitted(name):
    return getattr(bg.projection, name)().fit(sample(name)[0], HORIZON, seed=1, draws=400)


def rebuilt(data, deaths, exposure, kind="central"):
    return bg.Experience(data.deaths["age"].values, deaths, exposure, kind)


def test_every_projection_has_a_truth():
    tested_apart = {"APC", "CBD", "Recommended"}
    assert {*TRUTHS, *tested_apart, "backtest"} == set(bg.projection.__all__)


@pytest.mark.parametrize("name", TRUTHS)
def test_it_recovers_its_own_truth_and_starts_without_a_jump(name):
    truth, q = sample(name)[1], fitted(name).posterior["q"]
    assert q.dims == ("chain", "draw", "year", "age")
    assert q["year"].values.tolist() == list(range(2000, 2030))
    assert ((q >= 0) & (q <= 1)).all()
    low, middle, high = np.log(np.quantile(q.sel(age=AGE), [0.025, 0.5, 0.975], axis=(0, 1)))
    assert ((low < np.log(truth)) & (np.log(truth) < high)).mean() > 0.9
    assert np.abs(middle - np.log(truth))[:YEARS].max() < 0.03
    if name not in ("LeeCarter", "HeligmanPollard"):
        assert np.abs(middle - np.log(truth))[YEARS:].max() < 0.06
    around = np.log(q.sel(age=AGE, year=slice(2019, 2021)).values).reshape(-1, 3, AGE.size)
    kink = np.diff(around, 2, axis=1)
    assert (np.abs(kink.mean(axis=0)) < 0.001 + 4 * kink.std(axis=0) / len(kink) ** 0.5).all()
    width = (high - low).mean(axis=1)
    assert width[YEARS - 1] < width[YEARS + 2] < width[-1]


def test_a_trend_that_misfits_still_starts_from_the_data():
    data = bg.datasets.simulated_population().sel(age=slice(0, 30), year=slice(2010, None))
    model = bg.projection.Polynomial((1, 1))
    infants = data.sel(year=2019, age=0)
    crude = float(infants.deaths[0] / infants.exposure[0])
    assert model.estimate(data)["q"].sel(year=2020, age=0) < crude / 2
    found = model.fit(data, 1, seed=1, draws=100).table().loc[(2020, 0), "q"]
    assert found == pytest.approx(crude, rel=0.15)


def test_log_linear_and_polynomial_agree_with_a_poisson_regression():
    data, t = sample("LogLinear", 1e8)[0], np.arange(YEARS)
    found = bg.projection.LogLinear().estimate(data).sel(fitted_age=70)
    design = np.column_stack([np.ones(YEARS), t[-1] - t])
    wanted = GLM(
        data.deaths.sel(age=70).values, design, families.Poisson(), exposure=np.full(YEARS, 1e8)
    )
    np.testing.assert_allclose(
        [found["level"], found["improvement"]], wanted.fit().params, atol=5e-5
    )
    x, s = (grid.ravel() for grid in np.meshgrid(np.linspace(-1, 1, AGE.size), t / 10))
    design = np.column_stack(
        [x**j * s**i for i, most in enumerate((5, 3, 3)) for j in range(most + 1)]
    )
    mu = GLM(data.deaths.values.ravel(), design, families.Poisson()).fit().mu / 1e8
    q = bg.projection.Polynomial().estimate(data)["q"][:YEARS]
    np.testing.assert_allclose(q.values.ravel(), 1 - np.exp(-mu), rtol=1e-5)


def test_lee_carter_agrees_with_the_singular_value_decomposition():
    data = sample("LeeCarter", 1e10)[0]
    rates, found = np.log(data.deaths / data.exposure).values, LEE_CARTER.estimate(data)
    u, s, v = np.linalg.svd(rates - rates.mean(axis=0))
    k = u[:, 0] * s[0] * v[0].sum()
    np.testing.assert_allclose(found["a"], rates.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(found["b"], v[0] / v[0].sum(), rtol=2e-3)
    np.testing.assert_allclose(found["k"], k, atol=2e-3)
    assert found["drift"] == pytest.approx(np.diff(k).mean(), rel=1e-3)
    # A random walk's variance, and that of its estimated drift, with the variance itself unknown.
    fit = LEE_CARTER.fit(data, HORIZON, seed=1, draws=4000, max_age=80)
    variance = np.diff(k).var(ddof=1) * (HORIZON + HORIZON**2 / (YEARS - 1)) * 19 / 17
    log_mu = np.log(-np.log1p(-fit.posterior["q"].sel(year=2029, age=70)))
    assert log_mu.std() == pytest.approx(float(found["b"][10]) * variance**0.5, rel=0.06)


def test_the_expectations_follow_their_formula():
    found = bg.projection.LifeExpectancy().estimate(sample("LifeExpectancy", 1e7)[0])
    e = (found["a"] + found["b"] * (1 - np.exp(found["d"] * 25))).values
    np.testing.assert_allclose(1 - found["q"].sel(year=2025)[:-1], (e[:-1] - 0.5) / (e[1:] + 0.5))
    assert found["d"] == pytest.approx(-0.04, rel=0.1)


def test_the_forces_of_the_causes_add():
    found = bg.projection.ByCause().estimate(sample("ByCause")[0])
    mu = np.exp(found["level"] - 10 * found["improvement"]).sum("cause")
    np.testing.assert_allclose(found["q"].sel(year=2029), 1 - np.exp(-mu))
    np.testing.assert_allclose(found["improvement"].mean("fitted_age"), [0.04, -0.005], atol=1e-3)


def test_years_that_are_left_out_play_no_part():
    data, truth = sample("LogLinear")
    shock = xr.where(data.deaths["year"].isin([2010, 2018, 2019]), 1.3, 1)
    shocked, model = rebuilt(data, data.deaths * shock, data.exposure), bg.projection.LogLinear()
    ours, clean = (model.fit(x, 2, 1, 40, leave_out=[2010, 2018, 2019]) for x in (shocked, data))
    xr.testing.assert_equal(ours.posterior, clean.posterior)
    median = ours.posterior["q"].sel(age=AGE).median(["chain", "draw"])
    np.testing.assert_allclose(median, truth[: YEARS + 2], rtol=0.04)
    assert "2010, 2018 and 2019 were left out" in " ".join(repr(ours).split())


def test_a_projection_is_a_graduation_like_any_other(tmp_path):
    fit = fitted("LeeCarter")
    fit.save(tmp_path / "future.nc")
    again = bg.load(tmp_path / "future.nc")
    xr.testing.assert_identical(again.posterior, fit.posterior)
    assert repr(again) == repr(fit)
    assert fit.table().loc[2029, "crude"].isna().all()
    assert fit.checks().index.get_level_values("year").max() == 2019
    assert fit.to_arviz().posterior["k"].shape == (4, 100, YEARS)
    assert fit.plot_fan([65]).axes[0].get_title("left") == "q at age 65"
    assert len(fit.plot().axes) == len(fit.plot_surface().axes) == 6
    table = fit.life_table()
    period, cohort = table.sel(year=2019), table.cohort(born=1954, hold=True)
    assert (
        cohort.annuity(65, interest=0.03).mean() > 1.02 * period.annuity(65, interest=0.03).mean()
    )
    closed = fit.close(bg.tails.Fixed(100))
    assert closed.posterior["terminal_age"].max() <= 101
    assert closed.tree.attrs["horizon"] == HORIZON


def test_the_backtest_scores_a_known_error():
    data = sample("LogLinear", 1e6)[0]
    model = {"trend": bg.projection.LogLinear()}
    true = bg.projection.backtest(model, data, 2014, seed=1, draws=400).loc["trend"]
    assert true["coverage"] > 0.9
    assert true["error"] < 0.01
    shock = xr.where(data.deaths["year"] > 2016, 1.2, 1)
    shocked = rebuilt(data, data.deaths * shock, data.exposure)
    found = bg.projection.backtest(model, shocked, 2014, 1, 400, leave_out=[2019], by_year=True)
    found = found.loc["trend"]
    np.testing.assert_allclose(found["actual_over_expected"], [1, 1, 1.2, 1.2], atol=0.01)
    np.testing.assert_allclose(found["error"][2:], np.log(1.2), atol=0.01)
    assert found.loc[2017:, ["coverage", "expectation_coverage"]].max(axis=None) == 0
    assert (found.loc[2017:, "expectation_error"] > 0.5).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: LEE_CARTER.fit(x.sel(year=2000)), "by calendar year"),
        (lambda x: LEE_CARTER.fit(x.sel(year=slice(2000, 2003))), "4 with exposure"),
        (lambda x: LEE_CARTER.fit(x.sel(year=[2000, 2005, 2010, 2015])), "steps of 5"),
        (lambda x: LEE_CARTER.fit(x, horizon=2050), "horizon must be a whole number"),
        (lambda x: LEE_CARTER.fit(x, leave_out=[20]), "leave_out names 20"),
        (lambda x: LEE_CARTER.fit(x, leave_out=2000), "first year has no exposure"),
        (lambda x: LEE_CARTER.fit(rebuilt(x, 0 * x.deaths, x.exposure)), "cannot show a trend"),
        (lambda x: bg.projection.ByCause().fit(x), "no dimension 'cause'"),
        (lambda x: bg.projection.Polynomial(5), "2 to 4 whole numbers"),
        (lambda x: bg.projection.Polynomial().fit(x.sel(age=slice(60, 64))), "degree 5"),
        (lambda x: bg.projection.backtest(LEE_CARTER, x, 2019), "from 2000 to 2018"),
        (lambda x: bg.projection.backtest(bg.Whittaker(), x, 2010), "one or more projections"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(bg.DataError, match=message):
        call(sample("LeeCarter")[0])


def test_causes_that_would_be_miscounted_are_refused():
    data, model = sample("ByCause")[0], bg.projection.ByCause()
    shares = xr.DataArray([1, 0.5], {"cause": data.deaths["cause"]})
    with pytest.raises(bg.DataError, match="differ in exposure"):
        model.fit(rebuilt(data, data.deaths, data.exposure * shares))
    names = {"cause": pd.Index(["heart", "All causes"])}
    with pytest.raises(bg.DataError, match="twice"):
        model.fit(rebuilt(data, *(x.assign_coords(names) for x in (data.deaths, data.exposure))))


def test_the_departures_take_priors():
    still = bg.priors.LogNormal(1e-4, 0.01)
    model = bg.projection.LogLinear(priors={"departure_sd": still})
    fit = model.fit(sample("LogLinear", age=AGE[:8], years=8)[0], 2, seed=1, draws=100)
    assert float(fit.posterior["departure_sd"].median()) == pytest.approx(1e-4, rel=0.03)
    assert f"departure_sd ~ {still}" in fit.tree.attrs["priors"]
    with pytest.raises(bg.DataError, match="no prior 'drift'"):
        bg.projection.Polynomial(priors={"drift": still})


def test_years_of_birth_are_refused():
    data = sample("LogLinear")[0]
    cohorts = bg.Experience(AGE, data.deaths, data.exposure, "central", year_basis="cohort")
    with pytest.raises(bg.DataError, match="needs calendar years"):
        LEE_CARTER.estimate(cohorts)


def test_groups_that_end_at_different_ages_and_years_keep_their_own_parameters():
    data = sample("LogLinear", age=AGE[:8], years=8)[0]
    deaths, exposure = (x.expand_dims(sex=["f", "m"]) for x in (data.deaths, data.exposure))
    keep = (deaths["sex"] == "m") | ((deaths["age"] < 66) & (deaths["year"] < 2007))
    both = rebuilt(data, deaths * keep, exposure * keep)
    together, alone = (LEE_CARTER.fit(x, 2, 1, 8).posterior for x in (both, both.sel(sex="f")))
    for name in ("a", "k"):
        women = together[name].sel(sex="f")
        assert women.dropna(women.dims[-1]).coords.equals(alone[name].coords)
        # The groups share some of their random numbers, so only the estimates are the same.
        women = LEE_CARTER.estimate(both)[name].sel(sex="f")
        wanted = LEE_CARTER.estimate(both.sel(sex="f"))[name]
        xr.testing.assert_equal(women.dropna(women.dims[-1]), wanted)
        assert together[name].sel(sex="m").notnull().all()

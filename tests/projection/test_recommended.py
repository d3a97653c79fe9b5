"""``bg.project``, against dense algebra and simulated truths."""

import tomllib
from functools import cache

import numpy as np
import pytest
import xarray as xr

import bayesgrad as bg
from bayesgrad.cli._spec import basis_from
from bayesgrad.inference.gaussian.evolving import _fit
from bayesgrad.inference.gaussian.evolving._term import Populations
from bayesgrad.laws._human import human_prior
from bayesgrad.models._base import blocks_of
from bayesgrad.projection.recommended._terms import PERSISTENCE, Drift, Shock, taper
from bayesgrad.report.text._provenance import specification

AGE, YEAR = np.arange(60, 72), np.arange(1990, 2015)
DRAWS = ["chain", "draw"]
Recommended = bg.projection.Recommended


def truth(years=YEAR):
    grid = xr.Dataset(coords={"year": years, "age": AGE})
    return -4.5 - 0.02 * (grid["year"] - 2000) + 0.1 * (grid["age"] - 60)


def sample(log_mu, lives=1e6):
    log_mu, lives = xr.broadcast(log_mu, lives * xr.ones_like(log_mu["age"]))
    log_mu, lives = (x.transpose(..., "age") for x in (log_mu, lives))
    deaths = log_mu.copy(data=np.random.default_rng(0).poisson(lives * np.exp(log_mu)))
    return bg.Experience(AGE, deaths, lives, "central")


def by(dim, **values):
    return xr.DataArray(list(values.values()), {dim: list(values)})


def log_mu_of(result):
    q = (result.posterior if isinstance(result, bg.Graduation) else result)["q"]
    return np.log(-np.log1p(-q.sel(age=AGE)))


def project(data, horizon=10, draws=200, **options):
    return bg.project(data, horizon, seed=1, draws=draws, max_age=72, **options)


@cache
def pandemic():
    shock = 0.2 * (truth()["year"] == 2013) + 0.1 * (truth()["year"] == 2014)
    return project(sample(truth() + shock + by("sex", female=0, male=0.5)))


def test_the_posterior_is_that_of_dense_algebra():
    """Given the scales, log μ is a Gaussian process that is seen through the deaths' noise."""
    fixed = {name: bg.priors.LogNormal(x.median, 0) for name, x in Recommended().priors.items()}
    model = Recommended(priors=fixed)
    bend = 2e-4 * (truth()["year"] - 2000) ** 2
    data = sample((truth() + by("sex", f=0, m=0.4) * (1 - bend)).sel(year=slice(2003, None)))
    fit = model.fit(data, 6, seed=1, draws=4000, max_age=72)
    assert not fit.posterior["shock"].any()

    (block,) = blocks_of(model, model._with_future(data, 6, ())[0])
    populations = Populations(block, "year")
    sex, year, age = (x.ravel() for x in np.indices((2, 18, AGE.size)))
    prior, covariance = model._specify(populations), 0
    for term in (term for term in prior.terms if not isinstance(term, Shock)):
        time = np.broadcast_to(term.clock(populations), (18, AGE.size))[year, age]
        paths, shapes = term.paths(populations)[time], term.design(block)[age]
        shared = 1 if term.by is None else sex[:, None] == sex
        sd = term.value(term.sd, prior.given)
        covariance += sd**2 * (paths @ paths.T) * (shapes @ shapes.T) * shared
    mean = human_prior().moments(AGE, 0)[0][age] - 0.015 * taper(AGE)[age] * (year - 11)
    past, deaths = year < 12, data.deaths.transpose("sex", ...).values.ravel()
    noise = np.diag(1 / deaths + prior.given["dispersion"] ** 2)
    gain = np.linalg.solve(covariance[np.ix_(past, past)] + noise, covariance[past]).T
    mean += gain @ (np.log(deaths / 1e6) - mean[past])
    sd = np.sqrt(np.diag(covariance - gain @ covariance[past]))

    drawn = log_mu_of(fit).transpose(*DRAWS, "sex", ...).values.reshape(4000, -1)
    assert np.abs((drawn.mean(axis=0) - mean) / sd).max() < 0.2
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=0.1)
    central = log_mu_of(model.estimate(data, 6)).transpose("sex", ...).values.ravel()
    assert np.abs((central - mean) / sd).max() < 0.2


def test_the_drifting_rate_is_an_autoregression():
    (block,) = blocks_of(Recommended(), sample(truth()))
    rate = np.diff(Drift("drift", 1.0).paths(Populations(block, "year")), axis=0)
    lag = np.abs(np.subtract.outer(YEAR[1:], YEAR[1:]))
    np.testing.assert_allclose(rate @ rate.T, PERSISTENCE**lag, atol=1e-7)


def test_shocks_are_named_and_kept_out_of_the_trend():
    fit = pandemic()
    shock = fit.posterior["shock"].mean([*DRAWS, "sex"])
    assert shock["fitted_year"][shock != 0].values.tolist() == [2013, 2014]
    np.testing.assert_allclose(shock[-2:], [0.2, 0.1], atol=0.02)
    assert "2013 (+2" in " ".join(repr(fit).split())
    assert "Shock years" in " ".join(fit.life_table().notes)
    error = (log_mu_of(fit).sel(sex="female") - truth(np.arange(1990, 2025))).mean([*DRAWS, "age"])
    np.testing.assert_allclose(error.sel(year=[2012, 2013, 2014]), [0, 0.2, 0.1], atol=0.005)
    assert np.abs(error.sel(year=slice(2015, None))).max() < 0.03


def test_the_pandemic_years_are_set_apart_and_have_the_trend_if_left_out():
    data = sample(truth(np.arange(2012, 2024)))
    shock = Recommended().estimate(data)["shock"]
    assert shock["fitted_year"][shock != 0].values.tolist() == [2020, 2021]
    left_out = log_mu_of(project(data, 1, leave_out=[2020, 2021])).sel(year=2020)
    assert float(abs(left_out - truth([2020])).mean()) < 0.03


def test_it_follows_the_recent_rate_of_improvement_and_starts_from_the_present():
    quicker = truth() - 0.02 * (truth()["year"] - 2004).clip(0)
    central = log_mu_of(Recommended().estimate(sample(quicker), 150)).mean("age")
    assert float(central.sel(year=2014)) == pytest.approx(float(quicker[-1].mean()), abs=0.005)
    fall = -central.diff("year")
    assert float(fall.sel(year=2015)) == pytest.approx(0.04, abs=0.006)
    assert 0.01 < fall[-1] < 0.025


@pytest.mark.parametrize("rate", [0.005, 0.035])
def test_a_steady_rate_is_learned_though_it_does_not_taper_as_the_prior_does(rate):
    year, age = np.arange(1980, 2020), np.arange(55, 90)
    mu = np.exp(-5 + 0.1 * (age - 55) - rate * (year[:, None] - 2000))
    deaths = xr.DataArray(np.random.default_rng(0).poisson(2e5 * mu), {"year": year, "age": age})
    found = Recommended().estimate(bg.Experience(age, deaths, 0 * deaths + 2e5, "central"), 15)
    error = np.log(-np.log1p(-found["q"][-1]) / mu[-1]) + 15 * rate
    assert np.abs(error).max() < 0.07
    assert float(found["long_term_rate"][0]) == pytest.approx(rate, abs=0.008)


def test_a_given_long_term_rate_moves_only_the_future():
    data = sample(truth())
    learned, given = (Recommended(rate).estimate(data, 150) for rate in (None, 0.005))
    xr.testing.assert_equal(learned["q"].sel(year=YEAR), given["q"].sel(year=YEAR))
    np.testing.assert_allclose(-np.expm1(log_mu_of(given).diff("year")[-1]), 0.005, atol=2e-4)
    np.testing.assert_allclose(
        project(data, 1, 8, long_term_rate=0.005).posterior["long_term_rate"], 0.005
    )


def test_future_shocks_only_add_deaths_to_the_future():
    data = sample(truth())
    calm, wild = (log_mu_of(project(data, 30, future_shocks=x)).mean("age") for x in (False, True))
    added = wild - calm
    assert not added.sel(year=YEAR).any()
    assert added.min() > -0.005
    assert 0.005 < (added.sel(year=slice(2015, None)) > 1e-9).mean() < 0.03


def test_a_cohort_keeps_its_lead():
    born = truth()["year"] - truth()["age"]
    found = Recommended().estimate(sample(truth() - 0.1 * (born == 1945)), 5)
    assert found["cohort"].idxmin() == 1945
    assert np.diff(log_mu_of(found).sel(year=2015, age=[69, 70, 71]), 2) / 2 == pytest.approx(
        0.1, abs=0.015
    )


def test_populations_share_their_future_and_stay_together():
    parting = truth() + by("sex", female=0, male=0.01) * (truth()["year"] - 1990)
    log_mu = log_mu_of(project(sample(parting), 150, 600)).sel(age=65)
    female, male = (log_mu.sel(sex=sex) for sex in ("female", "male"))
    assert xr.corr(female, male, DRAWS).sel(year=2034) > 0.7
    gap = male - female
    assert gap.mean(DRAWS).max() < 0.4
    # A random walk's sd would grow by 22% from the 100th year to the 150th.
    assert gap.std(DRAWS)[-1] < 1.15 * gap.std(DRAWS)[-51] < 0.4 * female.std(DRAWS)[-1]


def test_a_small_scheme_borrows_from_its_nation_whatever_the_order_of_the_dimensions():
    nation = truth() - 0.015 * (truth()["year"] - 2000)
    sexes = by("sex", female=0, male=0.5)
    log_mu = nation + by("source", nation=0, scheme=-0.3) + sexes
    lives = by("source", nation=1e6, scheme=1500) * xr.ones_like(log_mu)
    lives = lives.where((lives["source"] == "nation") | (lives["year"] > 2008), 0)
    data = sample(log_mu.transpose("source", "year", "sex", "age"), lives)
    together = log_mu_of(project(data, 5)).sel(source="scheme")
    alone = log_mu_of(project(data.sel(source="scheme", year=slice(2009, None)), 5))
    wanted = log_mu.sel(source="scheme", year=2014, drop=True) - 5 * 0.035
    errors = [x.sel(year=2019) - wanted for x in (together, alone)]
    assert np.abs(errors[0].mean(DRAWS)).mean() < 0.06
    assert (errors[0] ** 2).mean() < 0.8 * (errors[1] ** 2).mean()


def test_thin_data_expect_as_many_deaths_as_they_had():
    fit = project(sample(truth(), 30))
    assert fit.diagnostics()["passed"].all()
    expected = 30 * np.exp(log_mu_of(fit).sel(year=YEAR)).sum(["year", "age"])
    deaths = fit.tree["observed_data"]["deaths"].sum()
    assert float(expected.mean() / deaths) == pytest.approx(1, abs=0.04)


@pytest.mark.usefixtures("unrendered")
def test_it_is_a_graduation_like_any_other(tmp_path):
    fit = pandemic()
    fit.save(tmp_path / "future.nc")
    again = bg.load(tmp_path / "future.nc")
    xr.testing.assert_identical(again.posterior, fit.posterior)
    assert again.close(bg.tails.Fixed(72)).posterior["cohort"].dims[2:] == ("sex", "born")
    assert fit.to_arviz().log_likelihood["deaths"].size == 200 * 2 * YEAR.size * AGE.size
    shocks = fit.plot_improvement(sex="male").axes[2]
    assert [text.get_text().strip() for text in shocks.texts] == ["2013", "2014"]
    fit.report(tmp_path / "report.html", sex="male")
    assert "What drives the projection" in (tmp_path / "report.html").read_text("utf-8")
    basis = basis_from(tomllib.loads(specification(fit.tree)), None, projects=True)
    assert basis.model == Recommended()


def test_a_total_among_the_populations_is_warned_of():
    data = sample((truth() + by("sex", female=0, male=0.5)).sel(year=slice(2009, None)))
    counts = [x.sum("sex").expand_dims(sex=["total"]) for x in (data.deaths, data.exposure)]
    counts = [xr.concat(x, "sex") for x in zip((data.deaths, data.exposure), counts, strict=True)]
    with pytest.warns(bg.DataWarning, match="counts every death twice"):
        Recommended().estimate(bg.Experience(AGE, *counts, "central"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: bg.project(x, long_term_rate=1.5), "such as 0.015 for 1.5%"),
        (lambda x: bg.project(x, future_shocks="yes"), "future_shocks must be"),
        (lambda x: bg.project(x.sel(year=2000)), "by calendar year"),
        (lambda x: bg.project(x.sel(year=slice(2000, 2003))), "4 with exposure"),
        (lambda x: bg.project(x, leave_out=1990), "first year has no exposure"),
        (lambda x: bg.project(sample(truth(), 1)), "cannot show a trend"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(bg.DataError, match=message):
        call(sample(truth()))


def test_too_much_for_dense_algebra_is_refused(monkeypatch):
    monkeypatch.setattr(_fit, "MOST_COEFFICIENTS", 50)
    with pytest.raises(bg.DataError, match="select fewer populations"):
        project(sample(truth()))

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats
from scipy.special import softmax

import bayesgrad as bg
from bayesgrad.inference import _nuts
from bayesgrad.inference._stack import quietly
from bayesgrad.laws._pareto import as_q, end_of_life, yearly_hazard
from bayesgrad.models.threshold._sampling import Summed

AGE = np.arange(65, 125)
PLAIN = bg.Threshold(overdispersion=False, departure=False)


def survival(x, threshold, shape, b=2e-5, c=1.11):
    body = np.exp(-b * (c ** np.minimum(x, threshold) - c**65) / np.log(c))
    tail = stats.genpareto.sf(np.maximum(x - threshold, 0), shape, scale=1 / (b * c**threshold))
    return body * tail


def cohort(lives, threshold=92, shape=-0.15, seed=0, age=AGE):
    s, rng, alive = (
        survival(np.append(age, age[-1] + 1), threshold, shape),
        np.random.default_rng(seed),
        [lives],
    )
    for before, after in pairwise(s):
        alive.append(rng.binomial(alive[-1], after / before if before else 0))
    return bg.Experience(age, -np.diff(alive), alive[:-1])


def quick(data, model=PLAIN, seed=1, draws=2000, **options):
    return model.fit(data, seed, draws, inference="laplace", **options)


def test_the_published_pareto_rates():
    age, shape, scale = np.array([91, 95, 99, 100, 101]), np.array([-1.652]), 18.178376
    omega = end_of_life(90, shape, scale)
    q = as_q(yearly_hazard(shape[:, None], scale, age - 90), age, omega)[0]
    np.testing.assert_allclose(q, [0.061762, 0.104422, 0.341911, 0.96548, 1], rtol=2e-5)
    assert omega[0] == pytest.approx(101.004, abs=5e-4)


@pytest.mark.parametrize("shape", [0.0, 1e-300, -1e-12, 1e-9, -1e-5, 1e-3, 0.4, -0.999])
def test_the_hazard_is_the_integral_of_the_force_at_and_near_shape_0_and_the_edge(shape):
    for t in (0, 1, 2):
        exact = integrate.quad(lambda x: 1 / (3 + shape * x), t, t + 1, epsrel=1e-11, limit=200)[0]
        assert yearly_hazard(shape, 3.0, t) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("sex", "expected"),
    [("female", [-0.17151, 3.13373, 113.27]), ("male", [-0.16838, 2.75443, 111.36])],
)
def test_the_dutch_cohorts(shared, sex, expected):
    data = bg.read(shared / "files" / "dutch_cohorts_1894_1900.csv").sel(
        gender=sex, age=slice(95, None)
    )
    found = bg.Threshold(95, start=95, continuous=False).estimate(data)
    np.testing.assert_allclose([found[x] for x in ("shape", "scale", "omega")], expected, rtol=2e-4)


def test_the_spanish_profile(shared, spain):
    expected = pd.read_csv(shared / "reference" / "threshold_profile_spain.csv")
    data = spain.sel(year=2019, sex="female", age=slice(65, 109)).to_initial()
    found = bg.Threshold(expected["threshold"], continuous=False).estimate(data)
    assert (found["threshold"], round(float(found["omega"]), 2)) == (96, 113.18)
    np.testing.assert_allclose(
        found["profile_log_likelihood"], expected["loglik"], atol=2e-3, rtol=0
    )
    for name in ("B", "C", "shape", "scale", "omega"):
        np.testing.assert_allclose(found[f"profile_{name}"], expected[name], rtol=2e-4)


@pytest.mark.parametrize("method", ["likelihood", "least_squares"])
@pytest.mark.parametrize("continuous", [True, False])
def test_both_classical_fits_recover_a_curve_without_noise(method, continuous):
    age = np.arange(65, 106)
    s = survival(np.arange(65, 107), 93, -0.12)
    data = bg.Experience(age, -1e6 * np.diff(s), 1e6 * s[:-1])
    found = bg.Threshold(range(90, 97), continuous=continuous).estimate(data, method=method)
    values = [found[x] for x in ("threshold", "shape", "B", "C")]
    np.testing.assert_allclose(values, [93, -0.12, 2e-5, 1.11], rtol=1e-4)


def test_a_table_of_rates_is_fitted_as_a_cohort():
    s = survival(np.arange(65, 107), 93, -0.12)
    q = (1 - s[1:] / s[:-1]) * (1 + 0.01 * np.sin(np.arange(41)))
    lives = 1e5 * np.append(1, np.cumprod(1 - q[:-1]))
    model = bg.Threshold(range(92, 95))
    cohort = model.estimate(bg.Experience(range(65, 106), lives * q, lives))
    for rates in (q, np.append(q, 1)):
        result = model.estimate(bg.LifeTable(rates, 65))
        for name in ("threshold", "shape", "B", "log_likelihood"):
            np.testing.assert_allclose(result[name], cohort[name], rtol=1e-6)
    assert result["shape"] == pytest.approx(-0.12, abs=0.01)


@pytest.mark.parametrize("method", ["likelihood", "least_squares"])
@pytest.mark.parametrize("continuous", [True, False])
def test_an_omega_that_swings_with_the_threshold_is_reported(cnsf, method, continuous):
    with pytest.warns(bg.DataWarning, match="omega swings with the threshold"):
        bg.Threshold(continuous=continuous).estimate(cnsf, method=method)


def test_one_given_threshold_is_compared_with_the_ages_beside_it(cnsf):
    with pytest.warns(bg.DataWarning, match="105.1 with a threshold of 91 and 118.2 with 89"):
        bg.Threshold(90, continuous=False).estimate(cnsf, method="least_squares")


@pytest.mark.parametrize("sex", ["female", "male"])
def test_a_national_table_determines_omega_without_a_warning(spain, sex):
    result = bg.Threshold().estimate(spain.sel(year=2019, sex=sex, age=slice(65, 109)))
    assert 112 < result["omega"] < 116


def quadrature(data, thresholds):
    """Return P(threshold), P(shape < 0), and the mean of the shape and of q100, on a grid."""
    age, d, n = data.deaths["age"].values, data.deaths.values, data.exposure.values
    level, slope, shape = np.meshgrid(
        np.linspace(-3.3, -1.8, 46),
        np.linspace(0, 0.2, 41),
        np.linspace(-1.195, 1.795, 300),
        indexing="ij",
    )
    prior = stats.norm.logpdf(level, -2.8, 1.5) + stats.norm.logpdf(slope, 0.1, 0.05)
    prior += stats.norm.logpdf(shape, 0, 0.5)
    slope, joint, rates = slope + 1e-9, [], []
    for threshold in thresholds:
        top = np.exp(level + slope * (threshold - 80))

        def log_s(x, top=top, threshold=threshold):
            body = -np.exp(level + slope * (min(x, threshold) - 80)) / slope
            left = np.maximum(1 + shape * top * max(x - threshold, 0), 1e-300)
            return body - np.log(left) / shape

        total = prior.copy()
        for x, deaths, lives in zip(age, d, n, strict=True):
            log_p = np.minimum(log_s(x + 1) - log_s(x), -1e-300)
            total += deaths * np.log(-np.expm1(log_p)) + (lives - deaths) * log_p
        joint.append(total)
        rates.append(-np.expm1(log_s(95) - log_s(94)))
    weight = softmax(np.array(joint))
    means = [(weight * x).sum() for x in (shape < 0, shape, np.array(rates))]
    return weight.sum(axis=(1, 2, 3)), means


def test_the_posterior_is_that_of_quadrature():
    data, thresholds = cohort(1500, 88, -0.1).sel(age=slice(80, 96)), [85, 88, 91, 94]
    model = bg.Threshold(thresholds, start=80, overdispersion=False, departure=False)
    fit = quick(data, model, draws=8000)
    chance, (finite, shape, q94) = quadrature(data, thresholds)
    drawn = fit.posterior
    np.testing.assert_allclose(
        [(drawn["threshold"] == x).mean() for x in thresholds], chance, atol=0.025
    )
    assert fit.omega()["finite"] == pytest.approx(finite, abs=0.025)
    assert drawn["shape"].mean() == pytest.approx(shape, abs=0.06 * float(drawn["shape"].std()))
    assert drawn["q"].sel(age=94).mean() == pytest.approx(q94, rel=0.01)


def with_open_group(data, first):
    whole = data.to_central()
    size = first - AGE[0]
    counts = [
        np.append(x[:size], x[size:].sum()) for x in (whole.deaths.values, whole.exposure.values)
    ]
    return bg.Experience([*AGE[:size], f"{first}+"], *counts, "central")


def test_the_posterior_with_a_departure_is_that_of_weighted_prior_draws():
    age = np.arange(80, 97)
    hazard = 0.06 * np.exp(0.09 * (age - 80) + 0.008 * (age - 88) ** 2 - 0.2)
    data = bg.Experience(age, np.round(15 * hazard, 1), np.full(age.size, 15.0), "central")
    priors = {"departure": bg.priors.LogNormal(0.2, 1), "level": bg.priors.Normal(-2.8, 0.4)}
    model = bg.Threshold([88, 94], start=80, overdispersion=False, priors=priors)
    prior = model.prior_predictive(data, seed=1, draws=150_000).squeeze("chain")
    mean = -15 * np.log1p(-prior["q"].values.clip(max=1 - 1e-16))
    weight = softmax((data.deaths.values * np.log(mean) - mean).sum(axis=1))
    assert 1 / (weight @ weight) > 2000
    posterior = quick(data, model, draws=8000).posterior.sel(age=age)
    for read in (
        lambda x: x["threshold"],
        lambda x: np.log(x["departure"]),
        lambda x: x["q"][..., 0],
    ):
        ours = read(posterior)
        assert ours.mean() == pytest.approx(
            weight @ read(prior).values, abs=0.08 * float(ours.std())
        )


@pytest.mark.parametrize("departure", [True, False])
def test_weighing_a_shared_body_once_gives_the_density_at_every_threshold(cnsf, departure):
    for data in (cnsf, with_open_group(cohort(30_000), 100)):
        model = bg.Threshold(departure=departure, continuous=False)
        spliced = model._spliced(model._tables(data)[0])
        summed, gaps = Summed.of(spliced), []
        for point in np.random.default_rng(0).normal(size=(3, 1, spliced.terms + 6)):
            spread, u, _, density = summed.at(point)
            plain = spliced.log_posterior(u, spread[:, None], summed.white.which)
            gaps.append(density - plain - summed.white.u(point[:, None, :-1], spread[:, None])[1])
        assert np.ptp(gaps, axis=-1).max() < 1e-6


def test_a_curved_body_is_followed_and_a_gompertz_one_is_left_alone():
    age = np.arange(65, 106)
    hazard = 0.03 * np.exp(0.115 * (age - 80) - 0.15 * np.sin((age - 68) / 5.5))
    lives = np.round(8e5 * np.exp(hazard - hazard.cumsum()))
    q = -np.expm1(-hazard)
    data = bg.Experience(age, np.random.default_rng(0).binomial(lives.astype(int), q), lives)
    table = quick(data, bg.Threshold()).table().loc[age]
    assert np.abs(table["q"] / q - 1)[:30].max() < 0.02
    assert ((table["lower"] < q) & (q < table["upper"])).mean() > 0.8
    assert (
        np.abs(quick(data, bg.Threshold(departure=False)).table()["q"].loc[age] / q - 1).max() > 0.1
    )

    drawn = quick(cohort(2_000_000), bg.Threshold()).posterior
    assert (drawn["threshold"].median(), drawn["departure"].median() < 0.003) == (92, True)
    assert (drawn["B"].mean(), drawn["C"].mean()) == (
        pytest.approx(2e-5, rel=0.03),
        pytest.approx(1.11, abs=4e-4),
    )


def test_central_exposure_has_poisson_deaths():
    data = cohort(20_000, age=AGE[:35]).to_central()
    fit = quick(data, draws=400)
    mean = -np.log1p(-fit.posterior["q"].sel(age=AGE[:35])) * data.exposure
    expected = stats.poisson.logpmf(data.deaths.values, mean)
    np.testing.assert_allclose(fit.tree["log_likelihood"]["deaths"], expected, rtol=1e-8)
    assert "converted" not in repr(fit)


def test_the_prior_draws_follow_the_printed_priors(cnsf):
    model = bg.Threshold([88, 92], priors={"dispersion": bg.priors.Exponential(0.02)})
    prior = model.prior_predictive(cnsf.sel(age=slice(55, None)), seed=1, draws=4000)
    assert ((prior["q"] > 0) & (prior["q"] <= 1)).all()
    expected = {
        "shape": stats.norm(0, 0.5),
        "C": stats.lognorm(0.05, scale=np.exp(0.1)),
        "dispersion": stats.expon(scale=0.02),
        "departure": stats.lognorm(2, scale=0.005),
    }
    for name, distribution in expected.items():
        assert stats.kstest(prior[name].values.ravel(), distribution.cdf).pvalue > 1e-3
    assert (prior["threshold"] == 88).mean() == pytest.approx(0.5, abs=0.03)


def test_the_pymc_model_has_the_numpy_density_and_its_draws_make_a_graduation():
    data, model = with_open_group(cohort(30_000), 100), bg.Threshold()
    summed = Summed.of(model._spliced(model._tables(data)[0]))
    with quietly():
        import pymc as pm

        built = model.to_pymc(data, extra=lambda age: pm.Normal("step") * (age >= 90))
        outputs = built.replace_rvs_by_values([*built.deterministics, *built.potentials])
        evaluate = built.compile_fn(outputs, inputs=built.value_vars, mode="FAST_COMPILE")
    rng = np.random.default_rng(0)
    points = [
        {"_white": rng.normal(size=12), "_pick": rng.normal(), "step": 0.0} for _ in range(16)
    ]
    *named, density = map(np.array, zip(*map(evaluate, points), strict=True))
    plain = summed.at(np.array([point["_white"] for point in points]))[-1]
    np.testing.assert_allclose(density, np.logaddexp.reduce(plain, axis=1), rtol=1e-9)

    draws = {
        variable.name: (("chain", "draw", "age")[: x.ndim + 1], x[None])
        for variable, x in zip(built.deterministics, named, strict=True)
    }
    posterior = xr.Dataset(draws, {"age": AGE[:35]})
    trace = xr.DataTree.from_dict({"posterior": posterior})
    with pytest.warns(bg.InferenceWarning):
        fit = model.from_pymc(trace, data, seed=1)
    left = posterior["scale"] + posterior["shape"] * (102 - posterior["threshold"])
    q102 = stats.genpareto.cdf(1, posterior["shape"], scale=left)
    np.testing.assert_allclose(fit.posterior["q"].sel(age=102), q102)
    assert fit.omega()["median"] == pytest.approx(float(posterior["omega"].median()), rel=0.05)
    with pytest.warns(bg.InferenceWarning):
        other = model.from_pymc(trace, data, seed=1, tail=bg.tails.Logistic())
    assert "omega" not in other.posterior
    with pytest.raises(bg.DataError, match="no draws of scale"):
        model.from_pymc(xr.DataTree.from_dict({"posterior": posterior.drop_vars("scale")}), data)


@pytest.mark.nuts
def test_nuts_agrees_with_importance_sampling_and_other_sizes_compile_nothing(cnsf):
    with quietly():
        _nuts.compiled(bg.Threshold().to_pymc(cnsf))
    before, data = len(_nuts.COMPILED), cohort(1500, 88, -0.1).sel(age=slice(80, 96))
    model = bg.Threshold([85, 88, 91, 94], start=80)
    ours, theirs = model.fit(data, seed=1).posterior, quick(data, model, draws=8000).posterior
    assert len(_nuts.COMPILED) == before
    for name in ("threshold", "shape", "level", "dispersion"):
        mean, sd = float(theirs[name].mean()), float(theirs[name].std())
        assert float(ours[name].mean()) == pytest.approx(mean, abs=0.1 * sd)
        assert float(ours[name].std()) == pytest.approx(sd, rel=0.12)


@pytest.mark.nuts
def test_cnsf_does_not_settle_whether_life_has_a_limit(cnsf):
    fit = bg.Threshold().fit(cnsf, seed=1)
    found, end, drawn = fit.diagnostics(), fit.omega(), fit.posterior
    assert (found["inference"], found["divergences"], found["r_hat"] <= 1.01) == ("nuts", 0, True)
    assert (0.5 < end["finite"] < 0.9, end["lower"] > 104, end["upper"]) == (True, True, np.inf)
    assert "do not settle whether life has a limit" in " ".join(repr(fit).split())
    assert (np.isinf(drawn["omega"]) == (drawn["shape"] >= 0)).all()
    assert ((drawn["terminal_age"] <= drawn["omega"]) | (drawn["omega"] > 150)).all()


def test_overdispersion_keeps_one_bad_age_from_choosing_the_threshold(cnsf):
    old = cnsf.sel(age=slice(65, None))
    fits = (quick(old, bg.Threshold(None, 65, False, x, departure=False)) for x in (False, True))
    without, with_it = ((fit.posterior["threshold"] == 86).mean() for fit in fits)
    assert without > 0.95 > 0.5 > with_it


def test_a_known_threshold_and_end_are_found_and_no_death_lies_past_it():
    data = cohort(2_000_000)
    fit, omega = quick(data), 92 + 1 / (0.15 * 2e-5 * 1.11**92)
    assert fit.posterior["threshold"].median() == 92
    assert fit.omega(0.99)["lower"] < omega < fit.omega(0.99)["upper"] < omega + 3
    assert (fit.posterior["omega"] > AGE[data.deaths > 0].max()).all()
    assert np.isfinite(fit.tree["log_likelihood"]["deaths"]).all()
    drawn = fit.posterior
    np.testing.assert_allclose(drawn["scale"], 1 / (drawn["B"] * drawn["C"] ** drawn["threshold"]))


def test_a_tail_without_an_end_gets_none():
    assert quick(cohort(2_000_000, shape=0.05), bg.Threshold()).omega()["finite"] < 0.05


def test_the_terminal_age_is_exact_in_the_year_in_which_life_ends():
    fit = quick(cohort(100_000, shape=-0.9), draws=400)
    p = fit.posterior.isel(chain=0, draw=slice(20))
    left = survival(p["terminal_age"], p["threshold"], p["shape"], p["B"], p["C"])
    assert (p["terminal_age"] < p["omega"]).all()
    np.testing.assert_allclose(left, 1e-5, rtol=1e-3)


def test_an_open_group_informs_the_shape():
    whole = cohort(500_000).to_central()
    model = bg.Threshold(92, overdispersion=False)
    opened = quick(with_open_group(whole, 95), model).posterior["shape"]
    cut = quick(whole.sel(age=slice(None, 94)), model).posterior["shape"]
    assert abs(opened.mean() + 0.15) < 3 * opened.std() < 3 * cut.std()


def test_the_oldest_age_is_that_of_simulated_cohorts():
    fit, rng = quick(cohort(50_000), draws=2000), np.random.default_rng(0)
    p = {
        name: fit.posterior[name].values.ravel()
        for name in ("threshold", "shape", "scale", "B", "C")
    }
    reach = survival(p["threshold"], p["threshold"], p["shape"], p["B"], p["C"])
    last = -np.expm1(np.log(rng.random((20, 2000))) / 5000)
    oldest = p["threshold"] + stats.genpareto.isf(last / reach, p["shape"], scale=p["scale"])
    found = fit.oldest_age(5000)[["median", "lower", "upper"]]
    np.testing.assert_allclose(found, np.quantile(oldest, [0.5, 0.025, 0.975]), atol=0.1)


@pytest.mark.parametrize(
    ("call_it", "message"),
    [
        (lambda data: bg.Threshold().fit(data.sel(age=slice(None, 80))), "end too young"),
        (lambda data: bg.Threshold().fit(data.sel(age=slice(None, 60))), "end too young"),
        (lambda data: bg.Threshold().estimate(data.sel(age=slice(None, 86))), "end too young"),
        (lambda data: bg.Threshold([90, 105]).fit(data), "cannot support a threshold at 105"),
        (lambda data: bg.Threshold([]), "thresholds must be ages"),
        (lambda data: bg.Threshold([60]), "each threshold must be a whole number from 65"),
        (lambda data: bg.Threshold().estimate(data, method="ols"), "method must be one of"),
    ],
)
def test_refusals(cnsf, call_it, message):
    with pytest.raises(bg.DataError, match=message):
        call_it(cnsf)

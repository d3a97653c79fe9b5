from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp, softmax

import bayesgrad as bg
from bayesgrad.inference._opaque import call
from bayesgrad.laws._pareto import as_q, end_of_life, yearly_hazard
from bayesgrad.models.threshold import _sampling as _spliced_draws

AGE = np.arange(65, 125)
PLAIN = bg.Threshold(overdispersion=False)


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


@pytest.mark.parametrize("inference", ["laplace", pytest.param("auto", marks=pytest.mark.nuts)])
def test_the_posterior_is_that_of_quadrature(inference):
    data, thresholds = cohort(1500, 88, -0.1).sel(age=slice(80, 96)), [85, 88, 91, 94]
    model = bg.Threshold(thresholds, start=80, overdispersion=False)
    fit = model.fit(data, seed=1, draws=8000, inference=inference)
    chance, (finite, shape, q94) = quadrature(data, thresholds)
    drawn = fit.posterior
    np.testing.assert_allclose(
        [(drawn["threshold"] == x).mean() for x in thresholds], chance, atol=0.025
    )
    assert fit.omega()["finite"] == pytest.approx(finite, abs=0.025)
    assert drawn["shape"].mean() == pytest.approx(shape, abs=0.06 * float(drawn["shape"].std()))
    assert drawn["q"].sel(age=94).mean() == pytest.approx(q94, rel=0.01)


@pytest.mark.nuts
@pytest.mark.parametrize(
    "model", [bg.Threshold(), bg.Threshold(None, 65, False, False)], ids=["usual", "free"]
)
def test_the_compiled_density_is_the_plain_one_and_its_gradient_is_right(model):
    whole = cohort(30_000)
    deaths, lives = whole.deaths.values, whole.to_central().exposure.values
    grouped = [np.append(x[:35], x[35:].sum()) for x in (deaths, lives)]
    for data in (whole, bg.Experience([*AGE[:35], "100+"], *grouped, "central")):
        spliced = model._spliced(model._tables(data)[0])
        white, every = _spliced_draws.whitening(spliced), np.arange(spliced.candidates.size)
        density, gaps = _spliced_draws.packed(spliced, white, every), []
        for z in np.random.default_rng(0).normal(0, 1.5, (4, 5)):
            u = white.u(np.tile(z[: spliced.size], (every.size, 1)), every)
            plain = spliced.log_posterior(u, spliced.candidates[:, None]) + white.log_volume
            near = np.array(
                [
                    call(density.module, z + step, density.array)
                    for step in 1e-5 * np.vstack([np.zeros(5), np.eye(5), -np.eye(5)])
                ]
            )
            gaps.append(near[0, 0] - logsumexp(plain) + (z[spliced.size :] ** 2).sum() / 2)
            np.testing.assert_allclose(near[0, 1:6], (near[1:6, 0] - near[6:, 0]) / 2e-5, atol=1e-3)
        assert np.ptp(gaps) < 1e-5


@pytest.mark.nuts
def test_cnsf_does_not_settle_whether_life_has_a_limit(cnsf):
    fit = bg.Threshold().fit(cnsf, seed=1)
    found, end, drawn = fit.diagnostics(), fit.omega(), fit.posterior
    assert (found["inference"], found["divergences"], found["r_hat"] <= 1.01) == ("nuts", 0, True)
    assert (0.5 < end["finite"] < 0.9, end["lower"] > 104, end["upper"]) == (True, True, np.inf)
    assert "do not settle whether life has a limit" in " ".join(repr(fit).split())
    assert (np.isinf(drawn["omega"]) == (drawn["shape"] >= 0)).all()
    assert ((drawn["terminal_age"] <= drawn["omega"]) | (drawn["omega"] > 150)).all()
    np.testing.assert_allclose(drawn["scale"], 1 / (drawn["B"] * drawn["C"] ** drawn["threshold"]))


def test_overdispersion_keeps_one_bad_age_from_choosing_the_threshold(cnsf):
    old = cnsf.sel(age=slice(65, None))
    fits = (quick(old, bg.Threshold(continuous=False, overdispersion=x)) for x in (False, True))
    without, with_it = ((fit.posterior["threshold"] == 86).mean() for fit in fits)
    assert without > 0.95 > 0.5 > with_it


def test_a_known_threshold_and_end_are_found_and_no_death_lies_past_it():
    data = cohort(2_000_000)
    fit, omega = quick(data), 92 + 1 / (0.15 * 2e-5 * 1.11**92)
    assert fit.posterior["threshold"].median() == 92
    assert fit.omega(0.99)["lower"] < omega < fit.omega(0.99)["upper"] < omega + 3
    assert (fit.posterior["omega"] > AGE[data.deaths > 0].max()).all()
    assert np.isfinite(fit.tree["log_likelihood"]["deaths"]).all()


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
    counts = [np.append(x.values[:30], x.values[30:].sum()) for x in (whole.deaths, whole.exposure)]
    model = bg.Threshold(92, overdispersion=False)
    opened = quick(bg.Experience([*AGE[:30], "95+"], *counts, "central"), model).posterior["shape"]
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

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayesgrad as bg


def test_poisson_reference(shared, cnsf):
    reference = pd.read_csv(shared / "reference/whittaker_poisson_cnsf.csv")
    for (order, chosen, smoothing), rows in reference.groupby(["order", "chosen", "smoothing"]):
        learned = chosen == "reml"
        result = bg.Whittaker(order, None if learned else smoothing).estimate(cnsf.to_central())
        assert result["smoothing"] == pytest.approx(smoothing, rel=2e-4)
        np.testing.assert_allclose(result["log_mu"], rows["log_mu"], atol=1e-4 if learned else 1e-6)
        np.testing.assert_allclose(result["se"], rows["se"], rtol=3e-4)
        np.testing.assert_allclose(result["q"], -np.expm1(-np.exp(rows["log_mu"])), rtol=1e-4)


def test_binomial_reference(shared, cnsf):
    reference = pd.read_csv(shared / "reference/whittaker_binomial_cnsf.csv")
    result = bg.Whittaker().estimate(cnsf)
    np.testing.assert_allclose(result["logit_q"], reference["logit_q"], atol=1e-4)
    np.testing.assert_allclose(result["se"], reference["se"], rtol=3e-4)


def test_reml_smoothing_of_mgcv_and_wh(cnsf):
    found = [bg.Whittaker().estimate(data)["smoothing"] for data in (cnsf, cnsf.to_central())]
    np.testing.assert_allclose(found, [3.71924, 3.858803], rtol=2e-4)


def dense_poisson(data, order, h):
    """Return the curve, its covariance, and the REML and GCV scores, by dense algebra."""
    d, e = data.deaths.values, data.exposure.values
    k = np.diff(np.eye(d.size), order, axis=0)
    eta = np.log((d + 0.5) / e)
    for _ in range(25):
        precision = np.diag(e * np.exp(eta)) + h * k.T @ k
        eta = eta + np.linalg.solve(precision, d - e * np.exp(eta) - h * k.T @ (k @ eta))
    mean, covariance = e * np.exp(eta), np.linalg.inv(precision)
    deviance = 2 * (stats.poisson.logpmf(d, d) - stats.poisson.logpmf(d, mean)).sum()
    reml = deviance + h * (k @ eta) @ (k @ eta) + np.linalg.slogdet(precision)[1]
    gcv = deviance / (d.size - np.diag(covariance) @ mean) ** 2
    return eta, covariance, {"reml": reml - len(k) * np.log(h), "gcv": gcv}


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("criterion", ["reml", "gcv"])
def test_dense_algebra(cnsf, order, criterion):
    data = cnsf.to_central().sel(age=slice(13, 70))
    result = bg.Whittaker(order).estimate(data, criterion=criterion)
    h = float(result["smoothing"])
    eta, covariance, scores = dense_poisson(data, order, h)
    np.testing.assert_allclose(result["log_mu"], eta, atol=1e-8)
    np.testing.assert_allclose(result["se"], np.sqrt(np.diag(covariance)), rtol=1e-5)
    for factor in (1e-3, 0.03, 0.995, 1.005, 30):
        assert dense_poisson(data, order, h * factor)[2][criterion] > scores[criterion]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("weights", ["exposure", "normalized", "inverse_variance"])
def test_least_squares_is_whittakers_formula(cnsf, order, weights):
    data = cnsf.sel(age=slice(30, 70))
    n = data.exposure.values
    u = data.deaths.values / n
    w = {"exposure": n, "normalized": n / n.mean(), "inverse_variance": n / (u * (1 - u))}[weights]
    k, h = np.diff(np.eye(n.size), order, axis=0), 5 * w.mean()
    q = bg.Whittaker(order, h).estimate(data, weights=weights)["q"].values
    np.testing.assert_allclose(q, np.linalg.solve(np.diag(w) + h * k.T @ k, w * u), rtol=1e-9)
    if order > 1 and weights != "inverse_variance":
        moments = np.vander(data.deaths["age"].values, 2).T
        np.testing.assert_allclose(moments @ (n * q), moments @ data.deaths.values)


def test_least_squares_reml_is_that_of_the_mixed_model(cnsf):
    data = cnsf.sel(age=slice(30, 70))
    n = data.exposure.values
    k = np.diff(np.eye(n.size), 2, axis=0)
    contrasts = k @ (data.deaths.values / n)

    def loss(log_h):
        covariance = (k / n) @ k.T + np.eye(len(k)) / np.exp(log_h)
        scale = contrasts @ np.linalg.solve(covariance, contrasts) / len(k)
        return len(k) * np.log(scale) + np.linalg.slogdet(covariance)[1]

    best = optimize.minimize_scalar(loss, bounds=(5, 25), method="bounded").x
    found = bg.Whittaker().estimate(data, weights="exposure")["smoothing"]
    assert np.log(found) == pytest.approx(best, abs=1e-3)


def test_the_limits_of_smoothing(cnsf):
    data = cnsf.sel(age=slice(50, 70))
    age, n = data.deaths["age"].values, data.exposure.values
    u = data.deaths.values / n
    for weights in (None, "exposure"):
        crude = bg.Whittaker(smoothing=0).estimate(data, weights=weights)["q"]
        np.testing.assert_allclose(crude, u)
    with pytest.warns(bg.DataWarning, match="too great for double precision"):
        stiff = bg.Whittaker(3, 1e30).estimate(data, weights="exposure")["q"]
    np.testing.assert_allclose(stiff, np.polyval(np.polyfit(age, u, 2, w=n**0.5), age), rtol=1e-6)


def test_great_smoothing_is_logistic_regression(cnsf):
    q = bg.Whittaker(smoothing=1e14).estimate(cnsf)["q"]
    np.testing.assert_allclose(special.logit(q), -8.939358 + 0.0722771 * q["age"], atol=2e-5)


def test_least_squares_says_when_it_leaves_the_unit_interval(cnsf):
    with pytest.warns(bg.DataWarning, match=r"outside \[0, 1\] at ages 12"):
        bg.Whittaker(smoothing=1e6).estimate(cnsf, weights="normalized")


def test_inverse_variance_weights_survive_zero_deaths(cnsf):
    result = bg.Whittaker().estimate(cnsf, weights="inverse_variance")
    assert result["q"].sel(age=16) > 0


@pytest.mark.parametrize("deaths", [[0] * 8, [0] * 7 + [3]])
@pytest.mark.parametrize("kind", ["initial", "central"])
def test_no_maximum_is_a_message(deaths, kind):
    with pytest.raises(bg.DataError, match=r"undetermined.*fit"):
        bg.Whittaker().estimate(bg.Experience(range(8), deaths, [800] * 8, kind))


def test_the_robust_estimate_is_near_the_posterior(cnsf, cnsf_fit):
    result = bg.Whittaker(adaptive=True, robust=True).estimate(cnsf)
    assert result["age"][result["outlier"] == 1].values.tolist() == [12, 72, 85, 86]
    ratio = cnsf_fit.actual_over_expected()["all_ages"]
    assert result["actual_over_expected_all_ages"] == pytest.approx(ratio, abs=0.005)
    np.testing.assert_allclose(result["q"].loc[25:], cnsf_fit.table().loc[25:99, "q"], rtol=0.03)


def test_groups_are_estimated_on_their_own(two_sexes):
    together = bg.Whittaker().estimate(two_sexes)
    assert together["q"].dims == ("sex", "age")
    assert together.sel(sex="male").equals(bg.Whittaker().estimate(two_sexes.sel(sex="male")))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bg.Whittaker(smoothing=5), {"criterion": "gcv"}),
        (bg.Whittaker(robust=True), {"weights": "exposure"}),
        (bg.Whittaker(), {"criterion": "aic"}),
    ],
)
def test_no_option_is_silently_ignored(cnsf, model, options):
    with pytest.raises(bg.DataError):
        model.estimate(cnsf, **options)

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgrad as bg

DATA = bg.datasets.cnsf().sel(age=slice(30, 70))
AGE, N = DATA.deaths["age"].values, DATA.exposure.values
U = DATA.deaths.values / N
STANDARD = bg.LifeTable(bg.datasets.cnsf_2000_i())
S = STANDARD.q.sel(age=AGE).values
W = 1.0 + AGE % 4


def whittaker(values, w, h):
    """Return the textbook solution, and its variances if the weights are inverse variances."""
    k = np.diff(np.eye(len(values)), 2, axis=0)
    inverse = np.linalg.inv(np.diag(w) + h * k.T @ k)
    return inverse @ (w * values), inverse.diagonal()


@pytest.mark.parametrize("data", [DATA, bg.LifeTable(U, 30)])
@pytest.mark.parametrize(
    "weights",
    [
        list(W),
        dict(zip(AGE, W, strict=True)),
        pd.Series(W, AGE)[::-1],
        xr.DataArray(W, {"age": AGE}),
    ],
)
def test_given_weights(data, weights):
    result = bg.Whittaker(smoothing=20).estimate(data, weights=weights)
    assert_allclose(result["q"], whittaker(U, W, 20)[0])


def test_equal_weights():
    result = bg.Whittaker(smoothing=20).estimate(DATA, weights="equal")
    assert_allclose(result["q"], whittaker(U, np.ones(U.size), 20)[0])


def test_each_group_takes_its_own_weights(two_sexes):
    model = bg.Whittaker(smoothing=50)
    result = model.estimate(two_sexes, weights=two_sexes.deaths)
    men = two_sexes.sel(sex="male").to_initial()
    deaths = men.deaths.values
    assert_allclose(
        result["q"].sel(sex="male"), whittaker(deaths / men.exposure.values, deaths, 50)[0]
    )


@pytest.mark.parametrize("smoothing", [None, 1e9])
def test_weights_on_the_graduated_rates_reproduce_those_rates(smoothing):
    result = bg.Whittaker(2, smoothing).estimate(DATA, weights="inverse_variance_graduated")
    v = result["q"].values
    assert_allclose(v, whittaker(U, N / (v * (1 - v)), float(result["smoothing"]))[0], rtol=1e-5)


@pytest.mark.parametrize("weights", ["normalized", "inverse_variance"])
def test_the_ratio_to_a_standard(weights):
    w = N / N.mean() if weights == "normalized" else N * S**2 / (U * (1 - U))
    ratio, variance = whittaker(U / S, w, 300)
    result = bg.Whittaker(smoothing=300, standard=STANDARD).estimate(DATA, weights=weights)
    assert_allclose(result["q"], S * ratio)
    if weights == "inverse_variance":
        assert_allclose(result["se"], S * np.sqrt(variance))


@pytest.mark.parametrize("weights", ["exposure", "inverse_variance"])
def test_lidstones_transform(weights):
    w = N if weights == "exposure" else N * (1 - U) / U
    gap = whittaker(np.log((1 - S) / (1 - U)), w, 1e8)[0]
    model = bg.Whittaker(smoothing=1e8, standard=STANDARD)
    result = model.estimate(DATA, weights=weights, reference="lidstone")
    assert_allclose(result["q"], 1 - (1 - S) * np.exp(-gap))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({}, {"weights": W[1:]}, "40 weights for 41 ages"),
        ({}, {"weights": pd.Series(W, AGE)[1:]}, "missing, negative or infinite at age 30"),
        ({}, {"weights": -W}, "missing, negative or infinite"),
        ({}, {"weights": 3}, "a number for each age"),
        ({}, {"weights": ["a"] * 41}, "a number for each age"),
        ({}, {"weights": 1 * (AGE < 33)}, "4 ages with a weight above 0"),
        ({}, {"weights": xr.DataArray(W, dims="year")}, "give weights by age"),
        ({}, {"weights": W, "reference": "ratio"}, "standard=table"),
        ({"standard": STANDARD}, {"reference": "lidstone"}, "give estimate weights"),
        ({"standard": "human"}, {"weights": W}, "plain model"),
        ({"standard": STANDARD, "adaptive": True}, {"weights": W}, "plain model"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(bg.DataError, match=message):
        bg.Whittaker(**model).estimate(DATA, **options)


def test_rates_alone_have_no_exposure_to_weigh_by():
    with pytest.raises(bg.DataError, match="need an exposure"):
        bg.Whittaker().estimate(bg.LifeTable(U, 30), weights="inverse_variance")

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logit

import bayesgrad as bg

DATA = bg.datasets.cnsf().sel(age=slice(30, 90))
AGE, LIVES = DATA.deaths["age"].values, DATA.exposure.values
U = DATA.deaths.values / LIVES


def least_squares(law, data=DATA, **options):
    return bg.Law(law).estimate(data, method="least_squares", **options)


@pytest.mark.parametrize("data", [DATA, DATA.to_central(), bg.LifeTable(U, 30)])
def test_gompertz_on_the_log_scale_is_a_regression_line(data):
    central = getattr(data, "kind", None) == "central"
    m = (data.deaths / data.exposure).values if central else -np.log(1 - U)
    (slope, intercept), squares = np.polyfit(AGE, np.log(m), 1, full=True)[:2]
    result = least_squares("gompertz", data, scale="log")
    # m is μ integrated over the year.
    B = np.exp(intercept) * slope / np.expm1(slope)
    assert_allclose([result[x] for x in ("B", "C", "squares")], [B, np.exp(slope), *squares], 1e-6)


@pytest.mark.parametrize(
    ("weights", "w"),
    [
        (None, 1),
        ("exposure", LIVES),
        ("inverse_rate", 1 / U),
        ("relative", 1 / U**2),
        (pd.Series(AGE % 3, AGE)[::-1], AGE % 3),
    ],
)
def test_each_weighting_reaches_the_minimum_of_its_own_sum(weights, w):
    def squares(line):
        return np.sum(w * (expit(line[0] + line[1] * AGE) - U) ** 2)

    best = minimize(squares, [-9, 0.07], method="Nelder-Mead", tol=1e-11)
    result = least_squares("logit", weights=weights)
    assert_allclose([result[x] for x in ("alpha", "beta", "squares")], [*best.x, best.fun], 1e-5)


def test_relational_by_least_squares():
    standard = bg.LifeTable(bg.datasets.cnsf_2000_i())
    table = bg.LifeTable(expit(-0.3 + 1.1 * logit(standard.q.sel(age=AGE))))
    result = bg.Relational(standard).estimate(table, method="least_squares")
    assert_allclose([result["alpha"], result["beta"]], [-0.3, 1.1], rtol=1e-6)


@pytest.mark.parametrize("options", [{"scale": "log"}, {"weights": "relative"}])
def test_an_age_without_deaths_is_left_out_with_a_warning(cnsf, options):
    with pytest.warns(bg.DataWarning, match="left out age 16"):
        result = least_squares("gompertz", cnsf, **options)
    without = least_squares(
        "gompertz", cnsf.sel(age=cnsf.deaths["age"][cnsf.deaths > 0]), **options
    )
    assert_allclose(result["C"], without["C"])


GROUPED = bg.Experience(["60-64", "65-69", "70-74", "75-79"], [5, 9, 15, 26], [500] * 4, "central")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bg.Law("gompertz").estimate(DATA, scale="log"), "belong to least squares"),
        (lambda: bg.Law("gompertz").estimate(DATA, method="ols"), "method must be one of"),
        (lambda: bg.Law("logit", True).estimate(DATA, method="least_squares"), "overdispersion"),
        (lambda: least_squares("gompertz", scale="logit"), "scale must be one of"),
        (lambda: least_squares("gompertz", weights="1/q"), "weights must be one of"),
        (lambda: least_squares("gompertz", weights=1 * (AGE == 50)), "only 1 ages"),
        (lambda: least_squares("logit", bg.LifeTable(U, 30), weights="exposure"), "no exposure"),
        (lambda: least_squares("gompertz", GROUPED), "single years of age"),
    ],
)
def test_no_option_is_ignored(call, message):
    with pytest.raises(bg.DataError, match=message):
        call()


def test_a_bayesian_fit_takes_no_least_squares():
    with pytest.raises(TypeError, match="method"):
        bg.Law("gompertz").fit(DATA, method="least_squares")

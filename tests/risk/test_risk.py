import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import bayesgrad as bg


@pytest.fixture(scope="module")
def policies():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"age": rng.uniform(50, 95, 1500), "smoker": rng.choice(["no", "no", "yes"], 1500)}
    )
    risk = stats.logistic.cdf(-10 + 0.11 * frame["age"] + 0.7 * (frame["smoker"] == "yes"))
    return frame.assign(died=rng.random(1500) < risk)


def test_logistic_regression_on_cnsf(cnsf):
    frame = pd.DataFrame({"deaths": cnsf.deaths.to_series(), "lives": cnsf.exposure.to_series()})
    fit = bg.risk.regression(frame.reset_index(), "age", "deaths", exposure="lives")
    wanted = [[-8.939358, 0.022897], [0.0722771, 0.00041294]]
    assert_allclose(fit.coefficients()[["estimate", "se"]], wanted, rtol=3e-5)


@pytest.mark.parametrize(("link", "law"), [("logit", stats.logistic), ("probit", stats.norm)])
def test_it_maximises_the_likelihood_and_influence_is_leaving_one_out(policies, link, law):
    design = np.column_stack([np.ones(1500), policies["age"], policies["smoker"] == "yes"])
    sign = 2 * policies["died"].to_numpy() - 1
    best = minimize(lambda b: -law.logcdf(sign * (design @ b)).sum(), np.zeros(3), tol=1e-9).x
    fit = bg.risk.regression(policies, ["age", "smoker"], link=link)
    estimate = fit.coefficients()["estimate"]
    assert_allclose(estimate, best, rtol=1e-4)
    assert_allclose(fit.predict(policies[:5])["q"], law.cdf(design[:5] @ best), rtol=1e-3)

    influence = fit.influence()
    odd = influence["cooks_distance"].idxmax()
    assert policies.loc[odd, "died"]
    without = bg.risk.regression(policies.drop(odd), ["age", "smoker"], link=link)
    change = estimate - without.coefficients()["estimate"]
    assert_allclose(influence.loc[odd].iloc[4:], change, rtol=0.15)
    assert_allclose(influence["leverage"].sum(), 3)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_class_with_no_deaths_has_no_estimate(policies, link):
    frame = policies.assign(plan=np.where(~policies["died"] & (policies.index < 20), "new", "old"))
    with pytest.raises(bg.DataError, match="no finite estimate, because plan=new"):
        bg.risk.regression(frame, ["age", "plan"], link=link)


def test_bad_regressions(policies):
    with pytest.raises(bg.DataError, match="linear combination of the others"):
        bg.risk.regression(policies.assign(months=12 * policies["age"]), ["age", "months"])
    with pytest.raises(bg.DataError, match="age is missing for record 1"):
        bg.risk.regression(policies.shift(1).assign(died=policies["died"]), "age")
    with pytest.raises(bg.DataError, match="'pipe' was not in the fit"):
        bg.risk.regression(policies, "smoker").predict(pd.DataFrame({"smoker": ["pipe"]}))


def test_limited_fluctuation():
    frame = pd.DataFrame(
        {
            "age": 60,
            "plan": ["a", "b", "c"],
            "deaths": [1980, 20, 0],
            "exposure": [199_000, 1000, 0],
        }
    )
    found = bg.risk.credibility(bg.Experience.from_frame(frame, "initial", "plan"), "plan").sel(
        age=60
    )
    # The textbook standard is 1,082 deaths, for 5% with probability 0.9.
    full = 1082.217 * 0.99 / 0.01
    z = np.sqrt(1000 / full)
    assert_allclose(found["full_credibility"], full, rtol=1e-6)
    assert_allclose(found["q"], [1980 / 199_000, z * 0.02 + (1 - z) * 0.01, 0.01], rtol=1e-6)


def test_full_credibility_on_the_class_own_rate():
    counts = {"deaths": [1980, 20, 0], "exposure": [199_000, 1000, 500]}
    frame = pd.DataFrame({"age": 60, "plan": ["a", "b", "c"]} | counts)
    data = bg.Experience.from_frame(frame, "initial", "plan")
    result = bg.risk.credibility(data, "plan", q_from="class").sel(age=60)
    z, whole = np.sqrt(20 / (1082.217 * 0.98)), 2000 / 200_500
    assert_allclose(result["credibility"], [1, z, 0], rtol=1e-6)
    assert_allclose(result["q"][1:], [z * 0.02 + (1 - z) * whole, whole], rtol=1e-6)
    with pytest.raises(bg.DataError, match="q_from must be one of 'whole', 'class'"):
        bg.risk.credibility(data, "plan", q_from="own")

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit

import bayesgrad as bg

AGE = np.arange(30, 90)
RATES = expit(-9 + 0.08 * AGE + np.random.default_rng(0).normal(0, 0.25, 60))
with pytest.warns(bg.DataWarning, match="scatter far beyond counts"):
    DATA = bg.Experience(AGE, np.random.default_rng(1).binomial(10**7, RATES), np.full(60, 10**7))
MODEL = bg.PredictiveLogit()


def test_estimate_is_least_squares_with_its_prediction_interval():
    ols = sm.OLS(logit(DATA.deaths.values / 10**7), sm.add_constant(AGE)).fit()
    found = MODEL.estimate(DATA, quantile=0.95)
    expected = [*ols.params, ols.scale**0.5]
    np.testing.assert_allclose([found[k] for k in ("intercept", "slope", "sigma")], expected)
    upper = ols.get_prediction().summary_frame(alpha=0.1)["obs_ci_upper"]
    np.testing.assert_allclose(logit(found["predictive"]), upper)


def test_least_squares_says_which_ages_it_leaves_out(cnsf):
    with pytest.warns(bg.DataWarning, match="0 or 1 at age 16"):
        MODEL.estimate(cnsf)
    with pytest.raises(bg.DataError, match="use fit"):
        MODEL.estimate(bg.Experience(AGE, 0 * AGE, AGE))


def test_with_great_exposure_the_fit_is_the_classical_method():
    fit, classical = MODEL.fit(DATA, seed=1, inference="laplace"), MODEL.estimate(DATA)
    for name in ("intercept", "slope"):
        assert abs(fit.posterior[name].mean() - classical[name]) < 0.1 * fit.posterior[name].std()
    loaded = MODEL.predictive_table(fit).q
    np.testing.assert_allclose(loaded.sel(age=AGE), classical["predictive"], rtol=0.015)
    assert (MODEL.predictive_table(fit, 0.99).q[:-1] > loaded[:-1]).all()
    scatter = logit(fit.tree["posterior_predictive"]["deaths"] / 10**7) - logit(classical["q"])
    assert float(scatter.std()) == pytest.approx(float(classical["sigma"]), rel=0.06)
    with pytest.raises(bg.DataError, match="quantile must be"):
        MODEL.predictive_table(fit, 95)


def test_another_models_fit_is_refused(cnsf_fit):
    with pytest.raises(bg.DataError, match="not a fit of PredictiveLogit"):
        MODEL.predictive_table(cnsf_fit)

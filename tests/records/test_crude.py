import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

import bayesgrad as bg

ESTIMATORS = [
    "moments",
    "moments_constant_force",
    "moments_udd",
    "mle_constant_force",
    "mle_udd",
    "kaplan_meier",
]


def test_kaplan_meier_is_scipys():
    rng = np.random.default_rng(0)
    time, died = np.ceil(rng.exponential(2, 300) * 8) / 8, rng.random(300) < 0.7
    survival = stats.ecdf(stats.CensoredData.right_censored(time, ~died)).sf
    q = bg.Records(np.full(300, 60), 60 + time, died).crude("kaplan_meier")[:6]
    assert_allclose(np.cumprod(1 - q), survival.evaluate(np.arange(1, 7)))
    band = survival.confidence_interval(stats.norm.cdf(1) * 2 - 1)
    assert_allclose(q["se"][0], (band.high.evaluate(1) - band.low.evaluate(1)) / 2)


def test_a_life_that_enters_at_a_death_is_not_at_risk_and_one_that_leaves_is():
    records = bg.Records([70, 70.5], [70.5, 71], [True, False])
    data = records.experience()
    assert (data.deaths, data.exposure, records.crude("kaplan_meier")) == (1, 1, 1)
    assert bg.Records([70, 70], [70.5, 70.5], [True, False]).crude("kaplan_meier") == 0.5


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_nobody_at_risk_is_missing_and_no_deaths_is_zero(estimator):
    records = bg.Records([60, 62], [61, 63], [0, 0], attributes={"sex": ["f", "m"]})
    assert_allclose(records.crude(estimator), [0, np.nan, 0])
    assert_allclose(records.crude(estimator, by="sex").sel(sex="m"), [np.nan, np.nan, 0])


def test_each_estimator_solves_its_own_equation():
    r, t = np.array([0, 0.2, 0.5, 0, 0.1, 0]), np.array([1, 0.6, 0.9, 0.3, 1, 1])
    s, died = np.array([1, 0.8, 0.9, 1, 1, 1]), np.array([0, 1, 0, 1, 0, 0], bool)
    records = bg.Records(70 + r, 70 + t, died, scheduled_exit=70 + s)
    q = {name: records.crude(name).item() for name in ESTIMATORS}
    assert_allclose(q["moments"], 2 / (s - r).sum())
    assert_allclose((1 - (1 - q["moments_constant_force"]) ** (s - r)).sum(), 2)
    assert_allclose((q["moments_udd"] * (s - r) / (1 - r * q["moments_udd"])).sum(), 2)
    assert_allclose(q["mle_constant_force"], 1 - np.exp(-2 / (t - r).sum()))

    def minus_log_likelihood(q):
        return -np.log(np.where(died, q, 1 - t * q) / (1 - r * q)).sum()

    assert_allclose(q["mle_udd"], minimize_scalar(minus_log_likelihood, bounds=(0, 1)).x, atol=1e-5)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_standard_errors_are_the_spread_over_repeated_studies(estimator):
    rng, shape = np.random.default_rng(0), (400, 500)
    entry = rng.random(shape) * (rng.random(shape) < 0.5)
    due = np.minimum(entry + rng.uniform(0.2, 2, shape), 1)
    death = entry + rng.exponential(1 / 0.15, shape)
    ages = (70 + x.ravel() for x in (entry, np.minimum(death, due), due))
    *lives, scheduled = ages
    study = {"study": np.arange(400).repeat(500)}
    records = bg.Records(*lives, (death < due).ravel(), scheduled_exit=scheduled, attributes=study)
    q = records.crude(estimator, by="study")
    assert_allclose(q.mean(), 1 - np.exp(-0.15), rtol=0.03)
    assert_allclose(q["se"].mean(), q.std(), rtol=4 / np.sqrt(800))

import numpy as np
import pytest
from scipy import special, stats

import bayesgrad as bg

AGE = np.arange(50, 70)
RATES = 0.004 * 1.09 ** np.arange(50)
STANDARD, S = bg.LifeTable(RATES, first_age=50), RATES[:20]
LAG = np.abs(AGE[:, None] - AGE)
EITHER = pytest.mark.parametrize(
    "inference", ["laplace", pytest.param("nuts", marks=pytest.mark.nuts)]
)


def experience(lives, factor=1.3):
    lives = np.broadcast_to(lives, AGE.shape)
    return bg.Experience(AGE, np.random.default_rng(0).binomial(lives, factor * S), lives)


@pytest.mark.parametrize("own", [False, True])
def test_estimate_equals_dense_algebra(own):
    data = experience(np.arange(300, 2300, 100))
    if own:
        a = 0.05 * np.outer(S, S) / (1 + LAG)
        found = bg.KimeldorfJones(STANDARD).estimate(data, covariance=a)
    else:
        a = 0.2**2 * np.outer(S, S) * 0.8**LAG
        found = bg.KimeldorfJones(STANDARD, 0.2, 0.8).estimate(data)
    n, inverse = data.exposure.values, np.linalg.inv
    b = np.diag(S * (1 - S) / n)
    variance = np.diag(inverse(inverse(a) + inverse(b)))
    mean = S + a @ inverse(a + b) @ (data.deaths.values / n - S)
    np.testing.assert_allclose(found["q"], mean, rtol=1e-10)
    np.testing.assert_allclose(found["se"], np.sqrt(variance), rtol=1e-10)
    np.testing.assert_allclose(found["data_weight"], 1 - variance / np.diag(a), rtol=1e-10)


def test_without_correlation_the_weight_is_the_credibility_factor():
    lives = np.where(AGE == 55, 0, 800)
    found = bg.KimeldorfJones(STANDARD, 0.3, 0).estimate(experience(lives))
    np.testing.assert_allclose(found["data_weight"], lives / (lives + (1 - S) / (0.09 * S)))
    assert found["q"].sel(age=55) == S[5]


def test_estimate_learns_a_greater_spread_from_a_worse_standard():
    model = bg.KimeldorfJones(STANDARD)
    near, far = (model.estimate(experience(50_000, factor))["spread"] for factor in (1.0, 1.6))
    assert near < 0.06 < 0.2 < far


def test_the_closed_form_warns_when_it_leaves_the_unit_interval():
    direction = S * np.where(AGE < 60, 1, -3)
    data = experience(np.where(AGE < 60, 10**5, 1), factor=2)
    with pytest.warns(bg.DataWarning, match=r"leaves \[0, 1\] at ages 60"):
        bg.KimeldorfJones(STANDARD).estimate(data, covariance=np.outer(direction, direction))


@pytest.mark.parametrize(
    ("options", "covariance", "message"),
    [
        ({}, np.eye(3), "20 by 20"),
        ({}, -np.eye(20), "positive semi-definite"),
        ({}, np.tri(20), "symmetric"),
        ({"spread": 0.1}, np.eye(20), "one or the other"),
        ({"correlation": 1}, None, "correlation must be"),
        (
            {"spread": 0.1, "priors": {"spread": bg.priors.Exponential(1)}},
            None,
            "no prior 'spread'",
        ),
    ],
)
def test_bad_options(options, covariance, message):
    with pytest.raises(bg.DataError, match=message):
        bg.KimeldorfJones(STANDARD, **options).estimate(experience(100), covariance=covariance)


def test_with_no_data_the_posterior_is_the_prior_around_the_standard():
    with pytest.warns(bg.DataWarning, match="no deaths"):
        fit = bg.KimeldorfJones(STANDARD, 0.2, 0.7, level=0).fit(
            experience(0), seed=1, inference="laplace"
        )
    # Ages 70 to 99 lie past the data.
    departure = special.logit(fit.posterior["q"].values[..., :50]) - special.logit(RATES)
    departure = departure.reshape(-1, 50)
    assert np.abs(departure.mean(axis=0)).max() < 0.015
    np.testing.assert_allclose(departure.std(axis=0), 0.2, rtol=0.08)
    np.testing.assert_allclose(np.diag(np.corrcoef(departure.T), 1), 0.7, atol=0.05)
    assert (fit.table()["data_weight"].loc[:69] == 0).all()
    assert (fit.posterior["level"] == 0).all()
    assert "the standard table as far as it goes" in repr(fit)


@EITHER
def test_with_very_much_data_it_gives_the_crude_rates(inference):
    data = experience(10**9, 1.2 + 0.3 * np.sin(AGE))
    table = bg.KimeldorfJones(STANDARD).fit(data, seed=1, inference=inference).table().loc[:69]
    np.testing.assert_allclose(table["q"], table["crude"], rtol=1e-4)
    assert (table["data_weight"] > 0.999).all()


@EITHER
def test_the_posterior_is_that_of_weighted_prior_draws(inference):
    data, rng, size = experience(100, 1.6), np.random.default_rng(0), 200_000
    level, spread = rng.normal(0, 0.3, size), rng.exponential(0.15, size)
    r, e = special.expit(rng.normal(np.log(9), 1, size)), rng.normal(size=(20, size))
    for x in range(1, 20):
        e[x] = r * e[x - 1] + np.sqrt(1 - r**2) * e[x]
    q = special.expit(special.logit(S) + (level + spread * e).T)
    weight = special.softmax(stats.binom.logpmf(data.deaths.values, 100, q).sum(axis=1))
    posterior = (
        bg.KimeldorfJones(STANDARD).fit(data, seed=1, inference=inference).posterior.sel(age=AGE)
    )
    for name, draws in {"q": q, "level": level, "spread": spread, "correlation": r}.items():
        mean, sd = posterior[name].mean(["chain", "draw"]), posterior[name].std(["chain", "draw"])
        assert np.abs((mean - weight @ draws) / sd).max() < 0.1


def test_groups_of_ages_follow_the_mean_of_their_rates():
    labels, deaths = ["50-54", "55-59", "60-64", "65-69"], 1e8 * 1.2 * S.reshape(4, 5).mean(axis=1)
    data = bg.Experience(labels, deaths, np.full(4, 1e8), "central")
    model = bg.KimeldorfJones(STANDARD)
    table = model.fit(data, seed=1, inference="laplace").table().loc[:69]
    np.testing.assert_allclose(
        -np.log1p(-table["q"].values).reshape(4, 5).mean(axis=1), deaths / 1e8, rtol=2e-3
    )
    assert (table["data_weight"][::5] > 0.99).all()
    np.testing.assert_allclose(model.estimate(data)["q"], table["q"], rtol=0.03)

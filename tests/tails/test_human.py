import numpy as np
import pytest
from scipy import stats

import bayesgrad as bg
from bayesgrad.laws import _human
from bayesgrad.results._view import views
from bayesgrad.tails import Human

AGE = np.arange(55, 81)
QUICK = {"seed": 1, "draws": 400}


def log_mu(q):
    return np.log(-np.log1p(-q))


@pytest.fixture(scope="module")
def data():
    deaths = np.random.default_rng(0).poisson(5000 * 2e-5 * 1.1**AGE)
    return bg.Experience(AGE, deaths, np.full(AGE.size, 5000), "central")


@pytest.fixture(scope="module")
def whole(data):
    return bg.graduate(data, min_age=0, **QUICK)


def test_carrying_is_the_conditional_of_the_mixture():
    prior, age, wanted = _human.human_prior(), np.arange(40, 71), np.array([110, 120])
    curve = prior.mean[1, age] + 0.1 * np.sin(age / 9)
    knots = 70 - _human._KNOTS[:9]
    both, chances, means, variances = np.append(knots, wanted), [], [], []
    for weight, mean, shapes in zip(prior.weights(), prior.mean, prior.shapes, strict=True):
        for size, share, sd in zip(
            _human._SIZES, _human._SIZE_WEIGHTS, _human._SCATTER, strict=True
        ):
            root = np.hstack([shapes[both], size * prior.departure[both]])
            joint = root @ root.T
            seen, gap = joint[:9, :9] + sd**2 * np.eye(9), curve[knots - 40] - mean[knots]
            gain = np.linalg.solve(seen, joint[:9, 9:]).T
            chances.append(weight * share * stats.multivariate_normal(cov=seen).pdf(gap))
            means.append(mean[wanted] + gain @ gap)
            variances.append(np.diag(joint[9:, 9:] - gain @ joint[:9, 9:]))
    mean = np.average(means, 0, chances)
    variance = np.average(variances + (means - mean) ** 2, 0, chances)
    q = np.tile(-np.expm1(-np.exp(curve)), (20_000, 1))
    drawn = prior.carry(q, age, wanted, np.random.default_rng(0))
    np.testing.assert_allclose(drawn.mean(axis=0), mean, atol=4 * np.sqrt(variance.max() / len(q)))
    np.testing.assert_allclose(drawn.var(axis=0), variance, rtol=0.05)


@pytest.mark.parametrize("model", [bg.Whittaker(), bg.Law("gompertz")], ids=["walk", "law"])
def test_every_draw_joins_at_both_ends_and_rises(model, data):
    q = model.fit(data, tail=Human(), min_age=0, **QUICK).posterior["q"]
    steps = log_mu(q.sel(age=slice(0, 149))).diff("age")
    # A year of age adds about 0.1 to log mu.
    assert np.abs(steps.sel(age=[55, 81]) - 0.09).quantile(0.99) < 0.1
    assert steps.sel(age=slice(81, None)).min() > 0


def test_a_table_unlike_any_other_returns_to_them():
    age = np.arange(60, 91)
    q = bg.LifeTable(np.full(age.size, 0.02), 60).extend(Human()).q
    assert q.sel(age=91) < 0.035
    assert 0.4 < q.sel(age=120) < 0.8


def test_min_age_adds_ages_and_changes_nothing_else(data, whole):
    plain = bg.graduate(data, **QUICK)
    assert whole.posterior["q"].sel(age=slice(55, None)).equals(plain.posterior["q"])
    assert whole.terminal_age().equals(plain.terminal_age())
    assert whole.checks().equals(plain.checks())
    table = whole.table()
    assert table.index[~table["extrapolated"]].tolist() == AGE.tolist()
    width = table["upper"] / table["lower"]
    assert width[20] > width[50] > width[60]
    assert table.loc[0, "q"] > 5 * table.loc[10, "q"]
    assert 70 < whole.life_table().expectation(0).mean() < 90
    assert "no data below age 55" in repr(whole)
    assert sum(line.get_linestyle() == "--" for line in whole.plot().axes[0].lines) == 2


def test_another_tail_keeps_the_younger_ages(whole, tmp_path):
    whole.save(tmp_path / "fit.nc")
    for tail in (bg.tails.Logistic(), bg.tails.Fixed(75)):
        closed = bg.load(tmp_path / "fit.nc").close(tail).close(Human())
        assert closed.posterior["q"].loc[..., :80].equals(whole.posterior["q"].loc[..., :80])


def test_min_age_with_groups_of_ages():
    labels = [f"{age}-{age + 4}" for age in range(50, 90, 5)]
    data = bg.Experience(labels, np.round(2 * 1.1 ** np.arange(52, 90, 5)), [9e4] * 8, "central")
    low, plain = (next(views(bg.graduate(data, min_age=x, **QUICK).tree)) for x in (20, None))
    np.testing.assert_array_equal(low.pool[30:, 30:], plain.pool)


def test_a_projection_is_carried_down_in_every_year():
    data = bg.datasets.simulated_population().sel(age=slice(60, 69), year=slice(2010, None))
    q = bg.projection.LogLinear().fit(data, 2, 1, 40, min_age=50).posterior["q"]
    assert (q.sel(age=50).mean("draw") < q.sel(age=60).mean("draw")).all()


@pytest.mark.parametrize(("age", "words"), [(60, "begin at age 55"), (-1, "whole"), (0.5, "whole")])
def test_a_bad_min_age(data, age, words):
    with pytest.raises(bg.DataError, match=words):
        bg.graduate(data, min_age=age)


def test_spanish_women_cut_at_75(spain):
    fit = bg.graduate(spain.sel(sex="female", year=2019, age=slice(55, 75)), 1, 1000)
    assert fit.table().loc[90, "lower"] < 0.117 < fit.table().loc[90, "upper"]
    lower, upper = fit.life_table().annuity(65, interest=0.04).quantile([0.025, 0.975])
    assert lower < 15.24 < upper


def test_spanish_men_below_the_data(spain):
    men = spain.sel(sex="male", year=2019, age=slice(0, 90))
    age = men.deaths["age"].values
    share = 0.02 * (age >= 55)
    deaths = np.random.default_rng(0).binomial(men.deaths.values.round().astype(int), share)
    data = bg.Experience(age, deaths, share * men.exposure.values, "central")
    for given in (data, data.sel(age=slice(55, None))):
        table = bg.graduate(given, 1, 1000, min_age=0).table().loc[[0, 20]]
        assert (table["lower"] < [0.0028, 0.00028]).all()
        assert (table["upper"] > [0.0028, 0.00028]).all()
        assert table.loc[0, "q"] < 0.02

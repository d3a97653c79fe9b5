import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgrad as bg
from bayesgrad.checks import _classical
from bayesgrad.report.html._blocks import TableTests
from bayesgrad.results._view import views

AGE = np.arange(40, 90)
TRUTH = bg.LifeTable.from_law("gompertz", 40, 89, B=4e-5, C=1.1)
Q, LIVES = TRUTH.q.values, np.full(50, 20_000)


def sample(q, seed=0, lives=LIVES):
    return bg.Experience(AGE, np.random.default_rng(seed).binomial(lives, q), lives)


def test_a_given_table_gets_the_textbook_statistics():
    data = sample(1.01 * Q)
    deaths, found = data.deaths.values, TRUTH.checks(data)
    z, gap = (deaths - LIVES * Q) / np.sqrt(LIVES * Q * (1 - Q)), Q - deaths / LIVES
    total = (deaths - LIVES * Q).sum() / np.sqrt((LIVES * Q * (1 - Q)).sum())
    signs = "".join("+" if x > 0 else "-" for x in z)
    wanted = {
        "chi-square": z @ z,
        "share inside intervals": (np.abs(z) < 1.96).mean(),
        "cumulative deviations": total,
        "actual over expected": deaths.sum() / (LIVES @ Q),
        "signs": signs.count("+"),
        "changes of sign": signs.count("+-") + signs.count("-+"),
        "grouping of signs": f"-{signs}".count("-+"),
        "serial correlation": np.mean((z[1:] - z.mean()) * (z[:-1] - z.mean())) / z.var(),
        "Kolmogorov-Smirnov": np.abs(deaths.cumsum() / deaths.sum() - Q.cumsum() / Q.sum()).max(),
        "F1": LIVES @ gap,
        "F2": LIVES @ gap**2,
        "F3": (AGE * LIVES) @ gap,
        "smoothness": (np.diff(Q, 3) ** 2).sum(),
    }
    assert found["statistic"].to_dict() == pytest.approx(wanted)
    changes = stats.binom(49, 0.5)
    p_values = {
        "chi-square": stats.chi2.sf(z @ z, 50),
        "cumulative deviations": 2 * stats.norm.sf(abs(total)),
        "changes of sign": changes.cdf(wanted["changes of sign"]),
    }
    assert_allclose(found["p_value"][list(p_values)], list(p_values.values()), atol=0.02)


def test_the_tests_of_normality_are_the_textbooks():
    data = sample(Q)
    z = (data.deaths.values - LIVES * Q) / np.sqrt(LIVES * Q * (1 - Q))
    result = TRUTH.checks(data, normality=True)
    names = ["Anderson-Darling", "Cramer-von Mises", "Shapiro-Wilk"]
    direct = [
        *(stats.goodness_of_fit(stats.norm, z, statistic=x, rng=1) for x in ("ad", "cvm")),
        stats.shapiro(z),
    ]
    assert_allclose(result["statistic"][names], [x.statistic for x in direct])
    assert_allclose(result["p_value"][names], [x.pvalue for x in direct], atol=0.025)
    assert result.drop(names).equals(TRUTH.checks(data))


def test_the_tests_of_normality_detect_outlying_ages():
    fit = bg.Law("gompertz").fit(sample(Q * np.where(AGE % 20 == 10, 1.6, 1)), seed=1, draws=400)
    p_value = fit.checks(normality=True)["p_value"]
    assert (p_value[["Anderson-Darling", "Cramer-von Mises", "Shapiro-Wilk"]] < 0.01).all()


def test_the_quantile_plot_of_rates():
    data = sample(Q)
    fit = bg.Law("gompertz").fit(data, seed=1, draws=200)
    points = fit.plot_checks(quantiles="rates").axes[1].collections[1].get_offsets()
    assert_allclose(points[:, 0], np.sort(fit.table()["q"].loc[AGE]))
    assert_allclose(points[:, 1], np.sort(data.deaths.values / LIVES))
    with pytest.raises(bg.DataError, match="quantiles must be one of"):
        fit.plot_checks(quantiles="q")


def rejections(check, count, monkeypatch):
    monkeypatch.setattr(_classical, "_SIMULATIONS", 499)
    p_values = pd.DataFrame(check(seed)["p_value"] for seed in range(count)).dropna(axis=1)
    return (p_values < 0.1).mean()


def test_each_test_rejects_a_true_table_at_its_level(monkeypatch):
    # Thin enough that the young ages are pooled.
    rate = rejections(lambda seed: TRUTH.checks(sample(Q, seed, LIVES // 20)), 400, monkeypatch)
    assert len(rate) == 9
    # Counts move in steps, so the tests on them fall short of their level.
    assert rate.between(0.03, 0.14).all(), rate


@pytest.mark.parametrize("model", [bg.Law("gompertz"), bg.MovingAverage()], ids=["law", "average"])
def test_each_test_allows_for_the_fit(model, monkeypatch):
    def check(seed):
        return model.fit(sample(Q, seed), seed, 500, max_age=90).checks()

    rate = rejections(check, 30, monkeypatch)
    assert (rate < 0.1 + 4 * np.sqrt(0.09 / 30)).all(), rate


def test_the_degrees_of_freedom_are_those_of_the_fit():
    data = sample(Q)
    assert_allclose(
        bg.Law("gompertz").fit(data, 1).checks().loc["chi-square", "expected"], 48, atol=0.15
    )
    model = bg.Whittaker(smoothing=3000)
    used = 50 - model.fit(data, 1).checks().loc["chi-square", "expected"]
    assert_allclose(used, model.estimate(data)["degrees_of_freedom"], rtol=0.04)


RUNS = ["changes of sign", "grouping of signs", "serial correlation"]
DEFECTS = {
    "level": (
        1.08,
        ["cumulative deviations", "actual over expected", "signs"],
        ["Kolmogorov-Smirnov"],
    ),
    "scatter": (1 + 0.15 * (-1) ** AGE, ["chi-square", "share inside intervals"], RUNS),
    "shape": (1 + 0.15 * np.sin(AGE / 4), RUNS, []),
    "slope": (1 + 0.004 * (AGE - 79), ["Kolmogorov-Smirnov"], ["actual over expected"]),
}


@pytest.mark.parametrize("defect", DEFECTS)
def test_each_test_detects_its_defect(defect):
    factor, failing, passing = DEFECTS[defect]
    p_value = TRUTH.checks(sample(factor * Q))["p_value"]
    assert (p_value[failing] < 0.01).all()
    assert (p_value[passing] > 0.01).all()


def test_predictive_checks_judge_the_models_own_scatter(cnsf_fit):
    data = sample(Q * np.random.default_rng(1).gamma(100, 0.01, 50))
    plain, wide = (
        bg.Law("gompertz", x).fit(data, seed=1).checks()["verdict"] for x in (False, True)
    )
    assert (plain["predictive scatter"][:5], wide["predictive scatter"]) == ("FAILS", "passes")
    tables = [cnsf_fit.checks(down_weighted=x) for x in (True, False)]
    worst = [table.loc["predictive worst age", "verdict"] for table in tables]
    assert (worst[0][:5], worst[1]) == ("FAILS", "passes")
    pd.testing.assert_frame_equal(cnsf_fit.checks(discounted=False), tables[1])


def test_too_few_deaths_get_no_false_verdict():
    found = bg.Whittaker().fit(sample(Q, lives=LIVES // 4000), seed=1).checks()
    assert found.loc["signs", "verdict"] == "too few deaths to test"


def test_the_plots_show_every_pool(two_sexes):
    fit = bg.Whittaker().fit(two_sexes, seed=1, draws=200)
    points = [axes.collections[1].get_offsets() for axes in fit.plot_checks(sex="male").axes]
    assert [len(x) for x in points] == [40] * 4
    assert_allclose(
        (points[0][:, 1] ** 2).sum(), fit.checks().loc[("male", "chi-square"), "statistic"]
    )
    with pytest.raises(bg.DataError, match="choose it with sex="):
        fit.plot_checks()


def test_failures_by_amounts_come_with_a_caution():
    deaths = np.round(LIVES * Q) * np.where(AGE == 70, 2, 1)
    money = {"death_amount": 10 * deaths, "exposure_amount": 10 * LIVES}
    frame = pd.DataFrame({"age": AGE, "exposure_amount_squared": 200 * LIVES} | money)
    by_amounts = bg.Experience.from_frame(frame, kind="initial", amounts=True)
    for data in (by_amounts, bg.Experience(AGE, deaths, LIVES)):
        tree = bg.Law("gompertz").fit(data, seed=1, draws=200).tree
        sentence = TableTests(tree, next(views(tree))).sentence()
        assert sentence.startswith("It fails")
        assert ("one large claim" in sentence) == (data is by_amounts)

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesgrad as bg
from bayesgrad.inference._stack import quietly
from bayesgrad.results._deviations import crude_interval
from bayesgrad.results._view import views


def test_the_tree(cnsf_fit):
    tree = cnsf_fit.tree
    groups = {"observed_data", "constant_data", "log_likelihood", "posterior_predictive"}
    assert set(tree.children) == {"posterior", "fit_record", *groups}
    q = cnsf_fit.posterior["q"]
    assert dict(q.sizes) == {"chain": 4, "draw": 1000, "age": 139}
    assert (q.min(), q.sel(age=150).min()) == (pytest.approx(0, abs=1e-3), 1)
    assert (tree.attrs["model"], tree.attrs["inference"], tree.attrs["seed"]) == (
        "Whittaker",
        "laplace",
        1,
    )
    assert bg.Whittaker(**json.loads(tree.attrs["options"])).robust
    assert json.loads(tree.attrs["versions"])["bayesgrad"] == bg.__version__


def test_the_table_summarises_the_draws(cnsf, cnsf_fit):
    table, q = cnsf_fit.table(prob=0.8), cnsf_fit.posterior["q"].values.reshape(4000, -1)
    assert list(table) == ["deaths", "exposure", "crude", "q", "lower", "upper", "outlier"]
    np.testing.assert_allclose(table["q"], q.mean(axis=0))
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.percentile(q, [10, 90], axis=0))
    np.testing.assert_allclose(table.loc[:99, "crude"], cnsf.deaths / cnsf.exposure)
    assert table.loc[100:, "deaths"].isna().all()
    with pytest.raises(bg.DataError, match=r"such as 0\.95"):
        cnsf_fit.table(95)


def test_the_terminal_age_is_where_one_life_is_left(cnsf_fit):
    draw = cnsf_fit.posterior.isel(chain=2, draw=7)
    log_alive = np.log(1e5) + np.append(0, np.log1p(-draw["q"].values[:-1]).cumsum())
    assert np.interp(draw["terminal_age"], draw["age"], log_alive) == pytest.approx(0, abs=1e-9)
    summary = cnsf_fit.terminal_age(prob=0.5)
    quartiles = np.percentile(cnsf_fit.posterior["terminal_age"], [50, 25, 75])
    np.testing.assert_allclose(summary[["median", "lower", "upper"]], quartiles)


def test_a_terminal_age_past_max_age_is_infinite_not_clipped(cnsf, cnsf_fit):
    fit = bg.graduate(cnsf, seed=1, max_age=123)
    full = cnsf_fit.posterior["terminal_age"].values
    np.testing.assert_array_equal(fit.posterior["terminal_age"], np.where(full > 123, np.inf, full))
    summary = fit.terminal_age()
    assert (summary["upper"], summary["finite"]) == (np.inf, (full <= 123).mean())
    assert summary["median"] == cnsf_fit.terminal_age()["median"]
    assert "to over 123" in repr(fit)


def test_actual_over_expected(cnsf_fit):
    table = cnsf_fit.table().loc[:99]
    kept = table.drop([12, 72, 85, 86])
    by_hand = [part["deaths"].sum() / (part["exposure"] @ part["q"]) for part in (table, kept)]
    np.testing.assert_allclose(cnsf_fit.actual_over_expected(), by_hand)
    assert cnsf_fit.outliers().loc[72, "expected"] == table.loc[72, ["exposure", "q"]].prod()


def test_central_exposure_expects_deaths_at_the_force_of_mortality():
    data = bg.Experience(range(5), [30_000, 9000, 8000, 7000, 6000], [1e5] * 5, "central")
    fit = bg.Whittaker().fit(data, seed=1)
    assert fit.actual_over_expected()["all_ages"] == pytest.approx(1, abs=0.001)
    assert fit.table().loc[0, "crude"] == pytest.approx(0.3 / (1 + 0.70085 * 0.3))


def test_crude_intervals_are_exact(cnsf_fit):
    (view,) = views(cnsf_fit.tree)
    low, high = crude_interval(view, 0.9)
    for i in (4, 60, 87):
        exact = stats.binomtest(int(view.deaths[i]), int(view.exposure[i])).proportion_ci(0.9)
        assert (low[i], high[i]) == pytest.approx(tuple(exact), abs=1e-9)


def test_replicated_deaths_resemble_the_data(cnsf, cnsf_fit):
    replicates = cnsf_fit.tree["posterior_predictive"]["deaths"]
    low, high = replicates.quantile([0.025, 0.975], ["chain", "draw"])
    assert 0.88 < ((low <= cnsf.deaths) & (cnsf.deaths <= high)).mean() < 0.97


def test_groups_give_frames(two_sexes):
    fit = bg.graduate(two_sexes, seed=1, draws=400)
    table = fit.table()
    assert table.index.names == ["sex", "age"]
    assert table.loc[("male", 70), "q"] == pytest.approx(1 - np.exp(-4e-5 * 1.1**70), rel=0.05)
    assert table.loc[("female", 70), "q"] == pytest.approx(1 - np.exp(-2e-5 * 1.1**70), rel=0.05)
    assert fit.terminal_age()["median"].index.tolist() == ["female", "male"]
    assert fit.diagnostics()["passed"].all()
    assert fit.outliers().empty


def test_groups_may_end_at_different_ages(two_sexes):
    frame = two_sexes.deaths.to_dataframe().assign(exposure=5000).query("sex == 'male' or age < 70")
    data = bg.Experience.from_frame(
        pd.concat({2019: frame, 2020: frame}, names=["year"]), by=["year", "sex"]
    )
    fit = bg.graduate(data, seed=1, draws=400)
    width = fit.table().eval("upper / lower").xs(85, level="age")
    assert width[2020, "female"] > 1.2 * width[2020, "male"]
    assert fit.terminal_age().index.names == ["year", "sex"]
    assert bg.Whittaker().estimate(data)["q"].isnull().sum() == 2 * 20


def test_arviz_takes_the_result(cnsf):
    with quietly():
        import arviz as az

    exposure = cnsf.exposure.where(cnsf.exposure["age"] != 16, 0)
    fit = bg.graduate(bg.Experience(exposure["age"], cnsf.deaths, exposure), seed=1)
    converted = fit.to_arviz()
    assert len(az.summary(converted, var_names=["smoothing", "terminal_age"])) == 2
    assert az.loo(converted, pointwise=True).pareto_k.size == 87
    fitted = {"var_names": ["q"]}
    ours = fit.diagnostics()
    assert ours["r_hat"] == pytest.approx(az.rhat(converted, **fitted)["q"].loc[:99].max().item())
    assert ours["ess_bulk"] == pytest.approx(az.ess(converted, **fitted)["q"].loc[:99].min().item())
    assert (ours["passed"], ours["r_hat"] < 1.01, ours["ess_bulk"] > 400) == (True, True, True)

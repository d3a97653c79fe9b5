import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy.special import expit, logit

import bayesgrad as bg

AGE = xr.DataArray(np.arange(60, 75), [("age", np.arange(60, 75))])
SEX = xr.DataArray([-0.3, 0.3], [("sex", ["female", "male"])])
INCOME = xr.DataArray([10.0, 14, 12, 20], [("plan", list("abcd"))])
TRUTH = expit(SEX - 0.05 * INCOME - 9 + 0.09 * AGE)
CROSSED = bg.HierarchicalLogit(["sex", "plan"], {"income": INCOME})


def experience(q, lives, rng):
    lives = (lives + 0 * q).transpose(*q.dims).astype(int)
    return bg.Experience(q["age"].values, q.copy(data=rng.binomial(lives, q)), lives)


@pytest.fixture(scope="module")
def data():
    """Women have no plan a, and men's plan b has one life at each of a few ages."""
    lives = xr.full_like(TRUTH, 5000)
    lives.loc["female", "a"], lives.loc["male", "b"] = 0, AGE < 63
    return experience(TRUTH, lives, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(data):
    return CROSSED.fit(data, seed=1, inference="laplace")


def test_one_group_and_a_line_is_the_published_logistic_regression(cnsf):
    found = bg.HierarchicalLogit(smooth=False).estimate(cnsf)
    published = {"intercept": -8.939358, "slope": 0.0722771}
    for name, value in published.items():
        assert float(found[name]) == pytest.approx(value, rel=1e-6)
    np.testing.assert_allclose(
        [found["intercept_se"], found["slope_se"]], [0.022897, 0.00041294], 1e-4
    )


def test_a_covariate_over_age_is_a_term_of_the_regression(cnsf):
    age, d, n = cnsf.deaths["age"], cnsf.deaths.values, cnsf.exposure.values
    retired = 3.0 * (age >= 65)
    flat = {"effect_retired": bg.priors.Normal(0.5, 1000)}
    model = bg.HierarchicalLogit(covariates={"retired": retired}, smooth=False, priors=flat)
    design = sm.add_constant(np.column_stack([age, retired]))
    glm = sm.GLM(np.column_stack([d, n - d]), design, sm.families.Binomial()).fit()
    found = model.estimate(cnsf)
    names = ("intercept", "slope", "effect_retired", "intercept_se", "slope_se")
    np.testing.assert_allclose([found[k] for k in names], [*glm.params, *glm.bse[:2]], rtol=1e-5)


def test_a_dimension_that_is_not_joined_is_fitted_apart(data):
    model = bg.HierarchicalLogit("plan")
    together, alone = model.estimate(data), model.estimate(data.sel(sex="male"))
    np.testing.assert_allclose(together["q"].sel(sex="male"), alone["q"])
    assert model.prior_predictive(data, 1, 5)["level_sd"].dims == ("chain", "draw", "sex")


def test_empty_and_deathless_groups_borrow_from_the_rest(fit, data):
    assert data.deaths.sel(sex="male", plan="b").sum() == 0
    q = fit.posterior["q"].sel(age=AGE)
    assert np.abs(np.log(q.median(["chain", "draw"]) / TRUTH)).max() < 0.2
    effect = fit.posterior["effect_income"]
    assert abs(effect.mean() + 0.05) < 2 * effect.std() < 0.08
    assert fit.diagnostics()["passed"].all()


def test_each_parameter_has_only_the_dimensions_along_which_it_varies(fit):
    expected = {
        "q": ("sex", "plan", "age"),
        "own_level": ("sex", "plan"),
        "sex_level": ("sex",),
        "common": ("fitted_age",),
        "level_sd": (),
    }
    assert {name: fit.posterior[name].dims[2:] for name in expected} == expected
    assert len(fit.plot(sex="male", plan="a").axes) == 2


def test_a_new_group_is_like_a_fitted_one_without_exposure(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.tree.identical(fit.tree)
    new = CROSSED.new_group(loaded, 1, covariates={"income": 10}, sex="female")
    drawn = logit(new.posterior["q"].sel(age=67))
    empty = logit(fit.posterior["q"].sel(sex="female", plan="a", age=67))
    assert abs(drawn.median() - empty.median()) < 0.1
    # Men's plan a tells of women's, and nothing tells of a new plan.
    assert empty.std() < drawn.std() < 3 * empty.std()
    assert "group has no data" in repr(new)
    assert new.life_table().annuity(65, interest=0.04).std() > 0
    for labels, message in [
        ({}, "give the new group's value"),
        ({"sex": "female", "plan": "a"}, "name a group of the fit"),
        ({"sex": "other"}, "not in the data"),
    ]:
        with pytest.raises(bg.DataError, match=message):
            CROSSED.new_group(fit, **labels)


@pytest.mark.nuts
def test_nuts_is_the_default_and_agrees_with_laplace(fit, data):
    sampled = CROSSED.fit(data, seed=1)
    assert sampled.to_arviz().sample_stats["diverging"].dims == ("chain", "draw")
    assert sampled.diagnostics()["passed"].all()
    for name in ("q", "level_sd", "sex_level", "effect_income"):
        ours, theirs = (
            x.posterior[name].sel(age=AGE) if name == "q" else x.posterior[name]
            for x in (fit, sampled)
        )
        gap = (ours - theirs).mean(["chain", "draw"]) / theirs.std(["chain", "draw"])
        assert np.abs(gap).max() < 0.15


def test_groups_of_ages_give_the_curve_of_their_single_ages():
    single = experience(TRUTH.sel(plan="a", drop=True), 200_000, np.random.default_rng(0))
    sums = (
        x.coarsen(age=5).sum().drop_vars("age")
        for x in (single.to_central().deaths, single.to_central().exposure)
    )
    grouped = bg.Experience(["60-64", "65-69", "70-74"], *sums, kind="central")
    q = bg.HierarchicalLogit().fit(grouped, seed=1, inference="laplace").posterior["q"].sel(age=AGE)
    error = (q.mean(["chain", "draw"]) - TRUTH.sel(plan="a")) / q.std(["chain", "draw"])
    assert np.abs(error).max() < 3
    assert (q.std(["chain", "draw"]) / TRUTH.sel(plan="a")).max() < 0.15


def test_overdispersion_is_recovered():
    rng, age = np.random.default_rng(0), np.arange(30, 90)
    q = expit(-9 + 0.08 * age) * rng.gamma(25, 1 / 25, (3, 60))
    data = experience(xr.DataArray(q, [("plan", [1, 2, 3]), ("age", age)]), 50_000, rng)
    drawn = (
        bg.HierarchicalLogit(overdispersion=True)
        .fit(data, seed=1, inference="laplace")
        .posterior["dispersion"]
    )
    assert abs(drawn.mean() - 0.2) < 3 * drawn.std() < 0.05
    mode = bg.HierarchicalLogit(overdispersion=True).estimate(data)["dispersion"]
    assert (abs(mode - drawn.mean()) < drawn.std()).all()


def test_twelve_groups_beat_separate_fits_and_a_common_curve():
    rng, age = np.random.default_rng(0), np.arange(30, 90)
    eta = rng.normal(-4.5, 0.25, (12, 1)) + rng.normal(0.09, 0.005, (12, 1)) * (age - 60)
    truth = xr.DataArray(expit(eta), [("region", np.arange(12)), ("age", age)])
    data = experience(truth, xr.DataArray(np.geomspace(15, 1500, 12), dims="region"), rng)
    pooled = bg.Experience(age, data.deaths.sum("region"), data.exposure.sum("region"))

    def error(model, data):
        q = model.fit(data, seed=1, inference="laplace").posterior["q"].mean(["chain", "draw"])
        return float((np.log(q / truth) ** 2).mean() ** 0.5)

    others = min(error(bg.Whittaker(), data), error(bg.Whittaker(), pooled))
    assert error(bg.HierarchicalLogit("region"), data) <= 0.75 * others


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "region"}, "no dimension 'region'"),
        ({"group": []}, "one or more dimensions"),
        ({"covariates": {"x": [1, 2]}}, "labelled DataArray"),
        ({"covariates": {"x": INCOME[:3]}}, "no value.*d"),
        ({"covariates": {"x": 0 * INCOME}}, "same in every"),
        ({"covariates": {"x": pd.Series([1], pd.Index(["n"], name="zone"))}}, "varies by zone"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(bg.DataError, match=message):
        bg.HierarchicalLogit(**options).estimate(data)

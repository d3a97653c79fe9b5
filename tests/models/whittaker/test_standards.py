import numpy as np
import pandas as pd
import pytest

import bayesgrad as bg
from bayesgrad.graduation import own_comparison
from bayesgrad.models._base import blocks_of, recorded_model
from bayesgrad.results._schema import about

ALL = np.arange(20, 111)
MU = 2e-5 * 1.1**ALL * (1 + 0.4 * np.exp(-(((ALL - 62) / 3) ** 2)))
STANDARD = bg.LifeTable(-np.expm1(-MU), 20)
AGE = np.arange(40, 81)
QUICK = {"seed": 1, "draws": 600}


def experience(mu, exposure):
    exposure = exposure * np.ones(AGE.size)
    return bg.Experience(AGE, np.round(mu * exposure), exposure, "central")


def ratio(fit, **labels):
    q = fit.posterior["q"].sel(age=slice(20, 110), **labels)
    return (np.log1p(-q) / np.log1p(-STANDARD.q)).median(["chain", "draw"])


def test_the_ratio_to_a_table_is_smooth_and_fades_on_both_sides():
    fit = bg.graduate(experience(0.7 * MU[AGE - 20], 1e6), standard=STANDARD, min_age=0, **QUICK)
    np.testing.assert_allclose(ratio(fit).sel(age=AGE), 0.7, rtol=0.02)
    np.testing.assert_allclose(
        ratio(fit).sel(age=[20, 30, 90, 100]), 0.7 ** np.array([0.25, 0.5, 0.5, 0.25]), rtol=0.04
    )
    assert "the standard table as far as it goes" in repr(fit)
    assert 0 < fit.table().loc[10, "q"] < 0.001


def test_thin_data_fall_back_on_the_table():
    # Three deaths where 1.5 are expected.
    data = bg.Experience(AGE, 1.0 * np.isin(AGE, [50, 70, 78]), [3.3] * AGE.size, "central")
    fitted = ratio(bg.Whittaker(standard=STANDARD).fit(data, **QUICK)).sel(age=AGE)
    assert 1 < fitted.min() <= fitted.max() < 1.35


@pytest.mark.parametrize("standard", ["human", STANDARD], ids=["human", "table"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_enough_data_overrule_the_standard(standard, order):
    mu = 0.01 * np.exp(0.02 * (AGE - 40) + 0.3 * np.sin(AGE / 6))
    estimate = bg.Whittaker(order, standard=standard).estimate(experience(mu, 1e7))
    np.testing.assert_allclose(np.exp(estimate["log_mu"]), mu, rtol=0.03)


@pytest.mark.parametrize("standard", ["human", STANDARD], ids=["human", "table"])
def test_the_log_determinant_is_that_of_the_penalties(standard):
    model = bg.Whittaker(adaptive=True, standard=standard)
    walk = model.specify(blocks_of(model, experience(0.01, 100))[0]).parts[0]
    gaps = []
    for sd in (0.001, 0.03):
        scales = {"roughness": np.array([sd]), "young_roughness": np.array([0.01])}
        precision = 0
        for order, weight, profile, _ in walk.penalties(scales):
            rows = np.diff(np.eye(AGE.size), order, axis=0)
            precision += rows.T * (weight * profile) @ rows
        gaps.append(np.linalg.slogdet(precision)[1] - walk.log_determinant(scales))
    np.testing.assert_allclose(*gaps, atol=1e-5)


def test_lapses_are_followed_and_named():
    mu = 0.15 * np.exp(-0.03 * (AGE - 40))
    fit = bg.graduate(experience(mu, 2000), **QUICK)
    np.testing.assert_allclose(fit.table().loc[AGE, "q"], -np.expm1(-mu), rtol=0.1)
    assert "contradict the prior" in repr(fit)
    assert "contradict" not in repr(bg.graduate(experience(3e-5 * 1.1**AGE, 2000), **QUICK))


def test_cnsf_contradicts_the_prior_at_old_ages(cnsf_fit):
    assert "to 99. The fit follows them" in " ".join(repr(cnsf_fit).split())
    old = cnsf_fit.table().loc[90:99]
    assert (old["q"] * old["exposure"]).sum() == pytest.approx(old["deaths"].sum(), rel=0.15)
    assert {"smoothing", "young_smoothing", "dispersion"} < set(cnsf_fit.posterior)


def test_draws_from_the_prior_look_human():
    age = np.arange(101)
    data = bg.Experience(age, 0 * age, np.full(101, 100), "central")
    q = bg.Whittaker(standard="human").prior_predictive(data, 1, 400)["q"].median(["chain", "draw"])
    assert 5 < q.argmin("age") < 14
    assert 0.002 < q.sel(age=0) < 0.02
    assert 0.3 < q.sel(age=100) < 0.45


@pytest.mark.parametrize("standard", ["human", STANDARD], ids=["human", "table"])
def test_the_hierarchy_takes_a_standard(standard):
    shape = MU[AGE - 20] if standard is STANDARD else 2e-5 * 1.1**AGE
    frames = [
        pd.DataFrame({"plan": name, "age": AGE, "deaths": np.round(2e4 * factor * shape)})
        for name, factor in {"a": 0.8, "b": 1.0, "c": 1.2}.items()
    ]
    data = bg.Experience.from_frame(pd.concat(frames).assign(exposure=2e4), "central", by="plan")
    model = bg.HierarchicalLogit(standard=standard)
    fit = model.fit(data, inference="laplace", min_age=30, **QUICK)
    np.testing.assert_allclose(fit.table().loc["c", "q"][AGE], 1.2 * shape, rtol=0.1)
    new = model.new_group(fit, 1).table()
    assert new.index[0] == 30
    np.testing.assert_allclose(new["q"][AGE], shape, rtol=0.15)


@pytest.mark.parametrize("standard", ["human", STANDARD], ids=["human", "table"])
def test_a_surface_takes_a_standard(standard):
    data = bg.datasets.simulated_population().sel(age=slice(60, 75), year=slice(2012, None))
    fit = bg.Whittaker((2, 2), standard=standard).fit(data, 1, 40)
    np.testing.assert_allclose(fit.actual_over_expected()["all_ages"], 1, atol=0.05)


@pytest.mark.parametrize(("standard", "words"), [("Human.csv", "read_table"), (0.01, "LifeTable")])
def test_a_bad_standard(standard, words):
    with pytest.raises(bg.DataError, match=words):
        bg.Whittaker(standard=standard)


@pytest.mark.parametrize(("basis", "early"), [("last", 0), ("nearest", 0.5), ("next", 1)])
def test_a_standard_on_another_age_basis_is_aligned(basis, early):
    def force(age):
        return 2e-5 * 1.1**age

    standard = bg.LifeTable(-np.expm1(-force(ALL)), 20, age_basis="last")
    deaths = np.round(1e6 * force(AGE - early))
    data = bg.Experience(AGE, deaths, [1e6] * AGE.size, "central", age_basis=basis)
    model = bg.Whittaker(standard=standard)
    fit = model.fit(data, **QUICK)
    # Far past the data, the curve has returned to the standard.
    far = -np.log1p(-fit.posterior["q"].sel(age=108).median().item())
    assert far == pytest.approx(force(108 - early), rel=0.015)
    assert ("was aligned" in repr(fit)) == bool(early)
    ratio = own_comparison(fit).ratios["In all"]["lives"]["ratio"].item()
    assert ratio == pytest.approx(1, abs=1e-3)
    assert recorded_model(about(fit.tree)).standard.age_basis == "last"
    assert standard.checks(data).loc["actual over expected", "verdict"] == "passes"

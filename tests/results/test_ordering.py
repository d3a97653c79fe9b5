import numpy as np
import pytest
import xarray as xr
from scipy.optimize import isotonic_regression

import bayesgrad as bg
from bayesgrad.results._ordering import _pooled

AGE = np.arange(55, 86)
SEX = {"sex": ["female", "male"]}
QUICK = {"seed": 1, "draws": 400}


def portfolio(mu, exposure, **coords):
    coords["age"] = AGE
    exposure = exposure * np.ones_like(mu)
    deaths = np.random.default_rng(0).poisson(mu * exposure)
    counts = (xr.DataArray(x, coords, list(coords)) for x in (deaths, exposure))
    return bg.Experience(AGE, *counts, "central")


def test_pooling_is_isotonic_regression():
    values, weight = np.random.default_rng(0).random((2, 5, 30))
    expected = [
        isotonic_regression(x, weights=w).x for x, w in zip(values.T, weight.T, strict=True)
    ]
    np.testing.assert_allclose(_pooled(values, weight).T, expected)


def test_two_orders_hold_in_every_draw_and_under_another_tail(tmp_path):
    order = SEX | {"smoker": [False, True]}
    mu = np.array([[1, 1.1], [1.1, 1.2]])[..., None] * 2e-5 * 1.1**AGE
    fit = bg.graduate(portfolio(mu, 100, **order), min_age=0, ordered=order, **QUICK)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bg.load(tmp_path / "fit.nc").close(bg.tails.Logistic())):
        q, terminal = each.posterior["q"], each.posterior["terminal_age"]
        assert all(q.diff(dim).min() >= 0 for dim in order)
        assert all((terminal.isel({dim: 1}) <= terminal.isel({dim: 0})).all() for dim in order)
        assert q.sel(age=slice(85, None)).diff("age").min() >= 0
        assert "cross" not in repr(each)


def test_groups_far_apart_are_left_as_they_are():
    data = portfolio(np.outer([1, 2], 2e-5 * 1.1**AGE), 20_000, **SEX)
    free, held = (bg.graduate(data, ordered=x, **QUICK) for x in (None, SEX))
    assert held.posterior["q"].loc[..., :85].equals(free.posterior["q"].loc[..., :85])
    expectations = (x.life_table().expectation(65).mean(["chain", "draw"]) for x in (free, held))
    np.testing.assert_allclose(*expectations, atol=0.06)


def test_the_less_certain_group_gives_way():
    data = portfolio(np.outer([1, 1], 2e-5 * 1.1**AGE), np.array([[30], [1e5]]), **SEX)
    free, held = (bg.graduate(data, ordered=x, **QUICK).table()["q"] for x in (None, SEX))
    np.testing.assert_allclose(held["male"][AGE], free["male"][AGE], rtol=0.005)


def test_ends_of_life_follow_the_order():
    data = portfolio(np.outer([1, 1.1], 2e-5 * 1.1**AGE), 500, **SEX)
    posterior = bg.graduate(data, tail=bg.tails.Fixed(100), ordered=SEX, **QUICK).posterior
    assert (posterior["q"].sel(age=100) == 1).all()
    assert (posterior["terminal_age"] <= posterior["omega"]).all()


def test_a_crossing_outside_the_data_is_named():
    # These meet at age 95.
    data = portfolio(0.2 * np.exp(np.outer([0.11, 0.09], AGE - 95)), 1e7, **SEX)
    words = " ".join(repr(bg.Law("gompertz").fit(data, **QUICK)).split())
    assert (
        "female rises above male from age 95" in words
        or "female rises above male from age 96" in words
    )


def test_an_order_that_the_data_contradict_is_a_warning():
    data = portfolio(np.outer([2, 1], 2e-5 * 1.1**AGE), 5000, **SEX)
    with pytest.warns(bg.DataWarning, match="lightest group comes first"):
        bg.graduate(data, ordered=SEX, **QUICK)


@pytest.mark.parametrize(
    ("order", "words"),
    [
        (["female", "male"], "mapping"),
        ({"plan": ["a", "b"]}, "no dimension 'plan'"),
        ({"sex": ["female", "other"]}, "choose among female and male"),
        ({"sex": ["male", "male"]}, "different labels"),
        ({"sex": "female"}, "a list"),
    ],
)
def test_a_bad_order(two_sexes, order, words):
    with pytest.raises(bg.DataError, match=words):
        bg.graduate(two_sexes, ordered=order)


def test_a_stack_of_ordered_fits_keeps_the_order_under_another_tail():
    data = portfolio(np.outer([1, 1.05], 2e-5 * 1.1**AGE), 300, **SEX)
    models = {"law": bg.Law("gompertz"), "smooth": bg.Whittaker(standard="human")}
    fits = {name: model.fit(data, ordered=SEX, **QUICK) for name, model in models.items()}
    closed = bg.stack(fits, seed=1).close(bg.tails.Logistic())
    assert closed.posterior["q"].diff("sex").min() >= 0

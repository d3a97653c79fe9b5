import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import binom

import bayesgrad as bg

Q = np.array([0.05, 0.0, 0.2, 0.3, 0.1, 0.4, 0.6, 1])
TABLE = bg.LifeTable(Q, 60)
CURVE = bg.YieldCurve({1: -0.005, 2.5: 0.02, 6: 0.05})


def portfolio(*rows, **common):
    return bg.Portfolio(pd.DataFrame([{"amount": 1, "age": 60} | common | row for row in rows]))


def assert_mean(sample, wanted):
    """Four standard errors: a true mean fails one time in 16,000."""
    sample = np.asarray(sample)
    error = sample.std(axis=0) / np.sqrt(len(sample))
    assert (np.abs(sample.mean(axis=0) - np.asarray(wanted)) <= 4 * error + 1e-12).all()


def test_the_mean_and_variance_have_their_closed_forms(cnsf_fit):
    table, i, d = cnsf_fit.life_table(), 0.04, 0.04 / 1.04
    book = portfolio(
        {"product": "annuity", "age": 70, "amount": 10, "count": 300},
        {"product": "whole_life", "age": 40, "amount": 200, "count": 100},
    )
    valuation = book.simulate(table, i, seed=1)
    first, second = (table.insurance([70, 40], i, moment=k).values.reshape(-1, 2) for k in (1, 2))
    mean = 300 * 10 * (1 - first[:, 0]) / d + 100 * 200 * first[:, 1]
    chance = ((second - first**2) @ [300 * (10 / d) ** 2, 100 * 200**2]).mean()
    assert_allclose(book.value(table, i).values.ravel(), mean)
    assert_mean(valuation.present_value, mean.mean())
    assert_mean((valuation.present_value - mean.mean()) ** 2, chance + mean.var())
    assert_mean((valuation.present_value - mean) ** 2, chance)
    split = valuation.variance()
    assert_allclose(split["table"], mean.var())
    assert_allclose(split["chance"], chance, rtol=4 * np.sqrt(2 / 4000))


def test_the_tables_share_of_the_variance_tends_to_one():
    table = bg.LifeTable(np.outer(np.linspace(0.8, 1.2, 200), Q).clip(max=1), 60)
    books = (portfolio({"product": "annuity", "term": 5, "count": n}) for n in (1, 100, 20_000))
    shares = [b.simulate(table, 0.03, 1, 200).variance()["table_share"] for b in books]
    assert shares[0] < 0.05 < shares[1] < 0.98 < shares[2]


POLICIES = [
    {"product": "annuity", "frequency": 12, "due": False, "defer": 1.5, "growth": 0.1},
    {"product": "annuity", "term": 4, "defer": 2, "premium": 2, "premium_frequency": 4},
    {"product": "increasing annuity", "frequency": "continuous", "defer": 0.25, "term": 3.5},
    {"product": "Term", "term": 3.4, "frequency": 2, "defer": 0.3},
    {"product": "decreasing_insurance", "term": 5, "frequency": "continuous"},
    {"product": "whole life", "premium": 0.1, "premium_frequency": "continuous", "paying": 3},
    {"product": "endowment", "term": 4},
    {"product": "pure_endowment", "term": 2.5},
    {"product": "annuity", "status": "last_survivor", "partner_age": 62.5},
    {"product": "insurance", "status": "joint_life", "partner_age": 61},
]


@pytest.mark.parametrize("assumption", ["udd", "constant_force", "balducci"])
@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: policy["product"])
def test_simulated_lifetimes_pay_what_the_formulas_expect(policy, assumption):
    book = portfolio(policy, policy | {"age": 62.7, "amount": 3}, count=10)
    found = book.simulate(TABLE, CURVE, 1, assumption=assumption).simulations
    assert_mean(found["present_value"], book.value(TABLE, CURVE, assumption=assumption))
    plain = book.simulate(TABLE, 0, 1, assumption=assumption).simulations
    for side in ("benefits", "premiums"):
        assert_allclose(found[side].sum("year"), plain[f"{side}_value"], atol=1e-9)


def test_each_year_has_its_payments_and_deaths():
    alive = np.append(1, np.cumprod(1 - Q))
    book = portfolio({"product": "endowment", "term": 4, "amount": 10, "premium": 2}, count=50)
    found = book.simulate(TABLE, 0.05, seed=1).simulations
    assert_mean(found["deaths"], -50 * np.diff(alive[:5]))
    assert_mean(found["premiums"], 100 * alive[:4])
    assert_allclose(found["benefits"][:, :3], 10 * found["deaths"][:, :3])
    assert_allclose(found["benefits"].sum("year"), 500)
    for due, paid in ((True, alive[:8]), (False, alive[1:])):
        valuation = portfolio({"product": "annuity", "due": due}, count=50).simulate(TABLE, 0, 1)
        assert_mean(valuation.simulations["benefits"], 50 * paid)
        assert_allclose(valuation.cash_flows()["deaths"].sum(), 50)


def test_one_year_of_claims_is_binomial():
    book = portfolio({"product": "term", "term": 1, "count": 100, "age": 62, "premium": 0.2})
    valuation = book.simulate(TABLE, 0, seed=1, simulations=100_000)
    claims, k = binom(100, 0.2), np.arange(101)
    point = claims.ppf(0.95)
    assert valuation.premium(0.95) == point
    assert_allclose(valuation.value_at_risk(0.95), point - 20)
    assert_allclose(valuation.premium_factor(0.95), point / 20)
    beyond = point + claims.pmf(k) @ np.maximum(k - point, 0) / 0.05
    assert_allclose(valuation.tail_value_at_risk(0.95), beyond - 20, atol=0.1)


def test_all_lives_share_a_draw_and_pick_their_own_group():
    q = xr.DataArray(
        [[[0, 1], [1, 1]], [[1, 1], [1, 1]]],
        {"draw": [0, 1], "sex": ["female", "male"], "age": [60, 61]},
    )
    book = portfolio(
        {"sex": "Women", "count": 7}, {"sex": "male", "amount": 100}, product="annuity"
    )
    values = book.simulate(bg.LifeTable(q), 0, seed=1, simulations=4).present_value
    assert values.values.tolist() == [114, 114, 107, 107]


def test_a_policy_in_force_keeps_its_select_rates():
    table = bg.LifeTable([0.4, 0.5, 1], 62, select=pd.DataFrame([[0.1, 0.2]] * 2, index=[60, 61]))
    book = portfolio({"duration": 1}, {"amount": 10, "duration": 0}, product="term", term=1, age=61)
    assert_allclose(book.value(table, 0), 0.2 + 1)
    assert_mean(book.simulate(table, 0, seed=1).present_value, 1.2)
    with pytest.warns(bg.DataWarning, match="policy 0 has no duration"):
        portfolio({"product": "annuity"}).value(table, 0)


@pytest.mark.parametrize(("product", "sign"), [("whole_life", 1), ("annuity", -1)])
def test_the_loaded_table_suffices_with_the_stated_probability(cnsf_fit, product, sign):
    table, book = cnsf_fit.life_table(), portfolio({"product": product, "age": 55, "count": 400})
    loaded = book.simulate(table, 0.04, seed=1).loaded_table(0.9)
    assert (sign * (loaded.q - table.mean().q).sel(age=slice(120)) > 0).all()
    fresh = book.simulate(table, 0.04, seed=2).present_value
    assert_allclose((fresh <= book.value(loaded, 0.04)).mean(), 0.9, atol=4 * np.sqrt(0.18 / 4000))


def test_a_loading_that_is_needless_or_impossible():
    lone = portfolio({"product": "term", "term": 1}).simulate(TABLE, 0, seed=1)
    with pytest.warns(bg.DataWarning, match="not loaded"):
        assert_allclose(lone.loaded_table(0.9).q, Q)
    hedged = portfolio({"product": "term"}, {"product": "pure_endowment"}, term=3, count=50)
    with pytest.raises(bg.DataError, match="offset each other"):
        hedged.simulate(TABLE, 0, seed=1).loaded_table(0.9)


def test_the_same_seed_gives_the_same_simulations():
    book = portfolio({"product": "annuity", "count": 5})
    first, again, other = (book.simulate(TABLE, 0.02, seed, 50).simulations for seed in (1, 1, 2))
    assert first.identical(again)
    assert not first["present_value"].equals(other["present_value"])


def test_doubts_are_voiced():
    with pytest.warns(bg.DataWarning, match="closed by a rule"):
        portfolio({"product": "annuity"}).value(bg.LifeTable(Q[:-1], 60), 0)
    with pytest.warns(bg.DataWarning, match="'frequncy' was not used; if it is the frequency"):
        portfolio({"product": "annuity", "frequncy": 12}).value(TABLE, 0)
    with pytest.warns(bg.DataWarning, match="ask for 2,000 or more"):
        portfolio({"product": "annuity"}).simulate(TABLE, 0, 1, 100).value_at_risk(0.995)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"age": 68}, "age 68 is outside the table"),
        ({"age": 59}, "age 59 is outside the table"),
        ({"age": None}, "age is blank"),
        ({"term": -5}, "term must be"),
        ({"term": 0}, "a term of 0"),
        ({"amount": -1}, "amount is -1"),
        ({"count": 1.5}, "count is 1.5"),
        ({"product": "tontine"}, "'tontine' is not a product"),
        ({"product": "endowment"}, "endowment needs a term"),
        ({"product": "whole_life", "term": 5}, "whole_life has no term"),
        ({"due": "sometimes"}, "due must be"),
        ({"premium": 5}, "the contract leaves no time for premiums"),
        ({"partner_age": 61}, "there is a partner_age, so give a status"),
        ({"sex": "M"}, "sex is 'M', and the table has female and male"),
    ],
)
def test_a_bad_policy_is_named(fault, message):
    table = TABLE.scale(xr.DataArray([1, 1.2], {"sex": ["female", "male"]}))
    rows = {"policy": "A-1"}, {"policy": "B-2"} | fault, {"policy": "C-3"}
    with pytest.raises(bg.DataError, match=f"policy B-2: {message}"):
        portfolio(*rows, product="annuity", sex="male").simulate(table, 0.04)


def test_a_table_of_groups_needs_the_policies_group():
    table = TABLE.scale(xr.DataArray([1, 1.2], {"sex": ["female", "male"]}))
    with pytest.raises(bg.DataError, match="no column 'sex'"):
        portfolio({"product": "annuity"}).value(table, 0.04)
    with pytest.raises(bg.DataError, match="sex is 'female', and the table has male"):
        portfolio({"product": "annuity", "sex": "female"}).value(table.sel(sex="male"), 0.04)
    couple = {"product": "annuity", "sex": "male", "status": "joint_life", "partner_age": 60}
    with pytest.raises(bg.DataError, match="no column 'partner_sex'"):
        portfolio(couple).value(table, 0.04)
    wanted = table.sel(sex="male").joint_life(60, table.sel(sex="female")).annuity(60, 0.04)
    assert_allclose(portfolio(couple, partner_sex="female").value(table, 0.04), wanted)

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgrad as bg

U = bg.LifeTable([1 / 5, 1 / 4, 1 / 3, 1 / 2, 1])
M = [0.05, 0.004, 0.02, 0.3, 0.8]
SHORT = bg.LifeTable(0.4 * 1.1 ** np.arange(-60.0, 1), first_age=40)


def test_the_columns_of_five_lives():
    frame = U.to_frame()
    assert_allclose(frame["l"], 20_000 * np.array([5, 4, 3, 2, 1]))
    assert_allclose(frame["d"], 20_000)
    assert_allclose(frame["L"], frame["l"] - 10_000)
    assert_allclose(frame["T"], frame["L"][::-1].cumsum()[::-1])
    assert_allclose(frame["m"], 1 / np.array([4.5, 3.5, 2.5, 1.5, 0.5]))
    assert_allclose(frame[["e", "e_curtate"]].T, [[2.5, 2, 1.5, 1, 0.5], [2, 1.5, 1, 0.5, 0]])
    assert_allclose(np.exp(-U.mu), U.p)
    assert_allclose(U.expectation([0, 1.3]), [2.5, 1.85])


@pytest.mark.parametrize("table", [U, bg.LifeTable.from_m(M, open_age=True)])
def test_commutation_columns_give_the_prices(table):
    columns, age = table.commutation(0.05), range(5)
    assert_allclose(columns["N"] / columns["D"], table.annuity(age, 0.05))
    assert_allclose(columns["M"] / columns["D"], table.insurance(age, 0.05))
    assert_allclose(columns["S"] / columns["D"], table.annuity(age, 0.05, benefit="increasing"))
    assert_allclose(columns["R"] / columns["D"], table.insurance(age, 0.05, benefit="increasing"))
    assert_allclose(columns["C"].sum(), columns["M"][0])


def test_an_open_age_keeps_its_rate_until_a_tail_replaces_it():
    table = bg.LifeTable.from_m(pd.Series([0.5, 0.6, 0.7, 0.8], ["97", "98", "99", "100+"]))
    assert (table.q[-1], table.m[-1]) == (1, pytest.approx(0.8))
    assert_allclose(table.expectation([100, 103.5]), 1.25)
    assert_allclose(table.expectation(100, assumption="constant_force"), 1.25)
    assert_allclose(table.annuity(100, 0), 1 / -np.expm1(-0.8))
    assert_allclose(table.scale(2).expectation(100), 0.625)
    assert table.extend(bg.tails.Logistic()).q.sel(age=100) < 1


def test_central_rates_never_give_q_above_one():
    assert round(1 - float(bg.LifeTable.from_m([0.6], 80, width=5).l[-1]) / 1e5, 6) == 0.950213
    assert_allclose(bg.LifeTable.from_m([4 / 1.63], 105).q, 1 - np.exp(-4 / 1.63))
    with pytest.raises(bg.DataError, match="q would exceed 1"):
        bg.LifeTable.from_m([4 / 1.63], 105, separation=0.5)


@pytest.mark.parametrize("separation", [None, {0: 0.30}])
def test_infants_are_not_adults(separation):
    table = bg.LifeTable.from_m([0.18925, 0.08], separation=separation)
    assert round(float(table.q[0]), 4) == 0.1671
    assert_allclose(table.m[:2], [0.18925, 0.08])
    assert_allclose(table.L[0] / 1e5, 1 - 0.7 * 0.1671, rtol=2e-4)


def test_a_table_survives_a_round_trip():
    table = bg.LifeTable.from_m(M)
    for again in (bg.LifeTable(table.q), bg.LifeTable.from_l(table.l)):
        pd.testing.assert_frame_equal(again.to_frame(), table.to_frame())


def test_a_round_trip_cannot_guess_the_open_age():
    table = bg.LifeTable.from_m(M, open_age=True)
    for build, column in ((bg.LifeTable, table.q), (bg.LifeTable.from_l, table.l)):
        with pytest.warns(bg.DataWarning, match=r"open age 4\+ is undetermined"):
            build(column)
        again = build(column, separation=table.separation, open_age=True)
        pd.testing.assert_frame_equal(again.to_frame(), table.to_frame())


def test_a_last_rate_below_one_is_kept_and_the_closure_is_stated():
    assert (SHORT.q["age"][-1], SHORT.q[-1]) == (100, 0.4)
    assert "those who reach 101 die within the year" in repr(SHORT)
    assert_allclose(SHORT.d.sum(), 100_000)
    assert SHORT.annuity(65, 0.04, term=30) < SHORT.annuity(40, 0.04)
    # Level at 0.4 the annuity would be 2.5.
    with pytest.warns(bg.DataWarning, match="changes this result by up to 36.00%"):
        assert_allclose(SHORT.annuity(100, 0), 1.6)


def test_a_tail_replaces_the_closure():
    longer = SHORT.extend(bg.tails.Logistic())
    assert_allclose(longer.q.sel(age=slice(100)), SHORT.q)
    assert_allclose(longer.mu.sel(age=110), 0.8, atol=0.15)
    assert 2 < longer.annuity(100, 0) < 2.5


def test_a_fit_that_stops_early_says_that_it_cuts_prices(cnsf):
    table = bg.Whittaker().fit(cnsf, seed=1, draws=100, max_age=100).life_table()
    with pytest.warns(bg.DataWarning, match="higher max_age"):
        table.annuity(85, 0.04)
    assert table.extend(bg.tails.Logistic()).q.sel(age=105).std() > 0.01


def test_a_law_is_integrated_over_each_year():
    table = bg.LifeTable.from_law("makeham", A=0.000175228, B=0.000175228, C=1.072372478)
    assert table.q.sel(age=[12, 65, 100]).round(5).values.tolist() == [0.00059, 0.01706, 0.17857]
    weibull = bg.LifeTable.from_law(lambda x, k: k / np.sqrt(x), max_age=9, k=0.5)
    assert_allclose(weibull.l.sel(age=9) / 1e5, np.exp(-3))


def test_scaling_and_shifting():
    assert_allclose(U.scale(2.5).q, [0.5, 0.625, 2.5 / 3, 1, 1])
    assert_allclose(U.scale(2, on="force").p, U.p**2)
    by_class = U.scale(xr.DataArray([1, 2], {"smoker": ["no", "yes"]}))
    assert_allclose(by_class.sel(smoker="yes").q, U.scale(2).q)
    assert_allclose(U.shift(2).annuity([0, 1], 0.1), U.annuity([2, 3], 0.1))
    infants = bg.LifeTable.from_m([*M, 50])
    assert_allclose(infants.shift(-3).expectation(3), infants.expectation(0))


@pytest.fixture
def select():
    rates = pd.DataFrame([[0.1, 0.2], [0.15, 0.25], [0.3, np.nan]], index=[60, 61, 62])
    return bg.LifeTable([0.4, 0.5, 1], first_age=62, select=rates)


def test_select_rates_run_into_the_ultimate_ones(select):
    assert_allclose(select.selected_at(60).q, [0.1, 0.2, 0.4, 0.5, 1])
    assert_allclose(select.survival([60, 61, 62], 2), [0.9 * 0.8, 0.85 * 0.75, 0.7 * 0.5])
    assert_allclose(select.ultimate().annuity(62, 0), 1.9)
    assert_allclose(select.scale(0.5).shift(1).survival(59, 3), 0.95 * 0.9 * 0.8)
    paid_up = select.reserve(60, 0.1, premium=0, duration=1)
    assert_allclose(paid_up, select.selected_at(60).insurance(61, 0.1))
    with pytest.raises(bg.DataError, match="outside the ages at selection, 60 to 62"):
        select.annuity(63, 0)


def test_a_posterior_has_bands_and_carries_its_cautions(cnsf_fit):
    table = cnsf_fit.life_table()
    frame, fitted = table.to_frame(0.9), cnsf_fit.table(0.9)
    assert_allclose(frame[["q", "q_lower", "q_upper"]], fitted[["q", "lower", "upper"]])
    assert_allclose(frame.loc[65, "e_lower"], table.expectation(65).quantile(0.05))
    assert_allclose(table.mean().q, fitted["q"])
    assert not frame.isna().any(axis=None)
    assert "down-weighted ages 12, 72, 85 and 86" in repr(table)


def test_groups_stay_dimensions(two_sexes):
    table = bg.Whittaker().fit(two_sexes, seed=1, draws=40).life_table()
    women, men = (table.sel(sex=sex) for sex in ("female", "male"))
    assert_allclose(table.annuity(65, 0.03).sel(sex="male"), men.annuity(65, 0.03))
    assert table.to_frame().index.names == ["sex", "age"]
    both = men.joint_life(62, women).survival(65, 10)
    assert_allclose(both, men.survival(65, 10) * women.survival(62, 10))
    assert men.mean().joint_life(62, women).annuity(65, 0.03).dims == ("chain", "draw")


def test_a_table_does_not_change_with_its_input_or_its_output():
    q = xr.DataArray([0.5, 1.0], {"age": [0, 1]})
    table = bg.LifeTable(q)
    q[0] = table.q[0] = table.l[1] = 0.9
    assert table.l[1] == 50_000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bg.LifeTable([0.1, 12.5], 60), "q is 12.5 at age 61.*per 1000"),
        (lambda: bg.LifeTable([0.1, np.nan, 1]), "q is nan at age 1"),
        (lambda: bg.LifeTable([]), "is empty"),
        (lambda: bg.LifeTable(pd.Series([0.1, 1], [60, 65])), "age 65 follows age 60"),
        (lambda: bg.LifeTable(bg.datasets.cnsf_2000_i(), 0), "labelled from age 12"),
        (lambda: bg.LifeTable(np.zeros(4000)), "runs past age 250"),
        (lambda: bg.LifeTable([0.1, 1], separation=2), "separation is 2"),
        (lambda: bg.LifeTable.from_l([100, 120, 0]), "l is 120 at age 1"),
        (lambda: bg.LifeTable.from_m([-0.1]), "m is -0.1"),
        (lambda: bg.LifeTable.from_law("gompertz", B=1e-5), "takes B and C"),
        (lambda: bg.LifeTable.from_law("makeham", A=-1, B=1e-5, C=1.1), "gives a rate of -"),
        (lambda: U.scale(-1), "factor is -1"),
        (lambda: U.scale({0: 2}), "factor is nan at age 1"),
        (lambda: U.extend(bg.tails.Logistic), "tail must be"),
        (lambda: U.commutation(bg.YieldCurve([0.01, 0.02])), "one rate of interest"),
    ],
)
def test_bad_tables_are_named(call, message):
    with pytest.raises(bg.DataError, match=message):
        call()

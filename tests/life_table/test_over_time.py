import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgrad as bg

AGE = np.arange(60, 71)
Q = np.append(0.05 * 1.3 ** np.arange(10), 1)
BASE = bg.LifeTable(Q, 60)
YEARS = BASE.improve(0.02, base_year=2020)


def annuity(age, year, last=9999):
    """Sum the payments one by one."""
    alive, total = 1.0, 0.0
    for t in range(71 - age):
        total += alive / 1.03**t
        alive *= 1 - Q[age + t - 60] * 0.98 ** (min(year + t, last) - 2020)
    return total


def test_prices_follow_the_generation():
    wanted = [annuity(age, 2020) for age in AGE]
    np.testing.assert_allclose(YEARS.cohort(year=2020).annuity(AGE, interest=0.03), wanted)
    assert "q in 2020" in repr(YEARS.cohort(year=2020))
    with pytest.raises(bg.DataError, match="no single set of columns"):
        YEARS.cohort(year=2020).to_frame()
    assert YEARS.cohort(born=1957).annuity(63, interest=0.03) == pytest.approx(wanted[3])
    assert YEARS.cohort(born=1957).q["age"][0] == 63
    expected = YEARS.cohort(born=1955).expectation(65)
    assert YEARS.cohort(year=2020).expectation(65) == pytest.approx(float(expected))


@pytest.mark.parametrize("separation", [None, 0.45])
def test_every_generation_keeps_the_separation_factors_of_central_rates(separation):
    years = bg.LifeTable.from_m(Q[:-1], 60, separation=separation).improve(0.02, base_year=2020)
    # The last q is far below 1, but no life needs a year that the table lacks: no warning here.
    everyone, one = years.cohort(year=2020), years.cohort(born=1955)
    with pytest.warns(bg.DataWarning, match="closed by a rule"):
        found, wanted = everyone.expectation(65), one.expectation(65)
    assert found == pytest.approx(float(wanted))
    np.testing.assert_allclose(everyone.selected_at(65).L, one.L)


def test_the_last_years_rates_never_pass_for_every_generations():
    everyone = YEARS.cohort(year=2020)
    for use, remedy in [
        (lambda: everyone.q, "born="),
        (everyone.ultimate, "born="),
        (lambda: everyone.extend(bg.tails.Logistic()), "extend first"),
    ]:
        with pytest.raises(bg.DataError, match=f"every generation .*{remedy}"):
            use()
    opened = bg.LifeTable.from_m(Q[:-1], 60, open_age=True).improve(0.02, base_year=2020)
    with pytest.raises(bg.DataError, match=r"open age 69\+.*extend"):
        opened.cohort(year=2020)


def test_a_portfolio_takes_each_life_from_its_age_whatever_its_duration():
    policies = pd.DataFrame(
        {"product": "annuity", "age": [61, 66], "amount": [1, 10], "duration": [0, 4]}
    )
    table = BASE.improve(0.02, 2020, until=2040).cohort(year=2023)
    wanted = annuity(61, 2023) + 10 * annuity(66, 2023)
    for frame in (policies, policies.drop(columns="duration")):
        assert bg.Portfolio(frame).value(table, 0.03) == pytest.approx(wanted)
    simulated = bg.Portfolio(policies).simulate(table, 0.03, seed=1, simulations=20_000)
    assert simulated.present_value.mean() == pytest.approx(wanted, rel=0.01)


def test_running_out_of_years_is_never_silent():
    short = BASE.improve(0.02, 2020, until=2023)
    for choice in ({"born": 1960}, {"year": 2020}):
        with pytest.warns(bg.DataWarning, match="outlive the table's last year, 2023"):
            short.cohort(**choice)
        held = short.cohort(**choice, hold=True)
        assert held.annuity(60, interest=0.03) == pytest.approx(annuity(60, 2020, last=2023))
        assert "no longer improve" in held.notes[-1]


def test_a_scale_by_age_and_year():
    scale = pd.DataFrame({"2021": [0.1, 0.2], "2022": [0.01, -0.02]}, index=[62, 65])
    q = BASE.improve(scale, 2020, until=2023).q
    np.testing.assert_allclose(q.sel(age=60) / Q[0], [1, 0.9, 0.9 * 0.99, 0.9 * 0.99**2])
    np.testing.assert_allclose(q.sel(age=69) / Q[9], [1, 0.8, 0.8 * 1.02, 0.8 * 1.02**2])
    assert (q.sel(age=70) == 1).all()
    by_age = BASE.improve({60: 0.1, 65: 0.2}, 2020, until=2021).q.sel(year=2021)
    np.testing.assert_allclose(by_age[:-1] / Q[:-1], [0.9] * 5 + [0.8] * 5)


def test_draws_groups_open_ages_and_select_rates_go_along():
    sex = xr.DataArray([1, 0.5], {"sex": ["m", "f"]})
    draws = bg.LifeTable(np.stack([Q, Q**1.1]), 60).scale(sex)
    found = draws.improve(0.04 * sex[::-1], 2020).cohort(born=1960).q
    np.testing.assert_allclose(
        found.sel(sex="f", age=62), 0.5 * np.array([Q[2], Q[2] ** 1.1]) * 0.98**2
    )
    opened = bg.LifeTable.from_m([0.1, 0.2, 0.5], 60, open_age=True).improve(0.1, 2020, 2030)
    assert opened.cohort(born=1960).expectation(62) == pytest.approx(2 / 0.9**2)
    select = bg.LifeTable(Q, 60, select=pd.DataFrame([[0.01, 0.02], [0.03, 0.04]], index=[60, 61]))
    path = select.improve(0.1, 2020).cohort(born=1960).selected_at(61).q[:3]
    np.testing.assert_allclose(path, [0.03 * 0.9, 0.04 * 0.9**2, Q[3] * 0.9**3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BASE.improve(1.5, 2020), "0.015 for 1.5%"),
        (lambda: BASE.improve({60: 0.98}, 2020), "0.015 for 1.5%"),
        (lambda: BASE.improve([0.01] * 11, 2020), "ages as labels"),
        (lambda: BASE.improve(pd.DataFrame({2030: [0.01]}, index=[60]), 2020), "start in 2030"),
        (lambda: BASE.improve(xr.DataArray([0.01], {"sex": ["f"]}), 2020), "vary by sex"),
        (lambda: YEARS.improve(0.01, 2020), "has years already"),
        (lambda: BASE.cohort(1960), "by calendar year"),
        (lambda: YEARS.cohort(), "give born="),
        (lambda: YEARS.cohort(65), "born in 65"),
        (lambda: YEARS.cohort(2020), "born in 2020"),
        (lambda: YEARS.sel(year=[2020, 2025]).cohort(1960), "jumps from 2020 to 2025"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(bg.DataError, match=message):
        call()


SCALE = pd.DataFrame({2019: [0.01], 2020: [0.02], 2021: [0.03], 2022: [0.04]}, index=[60])


def test_rolling_back_undoes_each_years_rate():
    q = BASE.improve(SCALE, 2020, until=2021, since=2018).q.sel(age=60)
    np.testing.assert_allclose(q / Q[0], [1 / 0.99 / 0.98, 1 / 0.98, 1, 0.97])
    earlier = BASE.improve(SCALE, 2020, until=2018).sel(year=2018)
    np.testing.assert_allclose(earlier.improve(SCALE, until=2020).q.sel(year=2020), Q)
    with pytest.raises(bg.DataError, match="give them from 2018"):
        BASE.improve(SCALE, 2020, since=2017)
    with pytest.raises(bg.DataError, match="give base_year"):
        BASE.improve(SCALE)


def test_a_base_within_a_year_and_the_exponential_form():
    q = BASE.improve(SCALE, 2020.25, until=2022).q.sel(age=60)
    np.testing.assert_allclose(q / Q[0], [0.97**-0.25, 0.97**0.75, 0.97**0.75 * 0.96])
    q = BASE.improve(0.02, 2020.5, 2030, since=2025, form="exponential").q.sel(age=60)
    np.testing.assert_allclose(q / Q[0], np.exp(-0.02 * (np.arange(2025, 2031) - 2020.5)))

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad

import bayesgrad as bg

U = bg.LifeTable([1 / 5, 1 / 4, 1 / 3, 1 / 2, 1])
ASSUMPTIONS = ["udd", "constant_force", "balducci"]
CURVE = bg.YieldCurve({1: -0.005, 2.5: 0.02, 6: 0.05})


def close(found, wanted, tolerance=1e-11):
    np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance)


@pytest.fixture(scope="module")
def illustrative(shared):
    return bg.read_table(shared / "files" / "soa_illustrative_lx.csv")


def reference_value(table, row):
    n = None if np.isnan(row.n) else row.n
    x, i, k = row.x, row.i, row.k
    pair = (table.last_survivor if row.option == "last" else table.joint_life)(x - 3)
    return {
        "axn": lambda: table.annuity(x, i, n, row.defer, row.option == "due", k),
        "Axn": lambda: table.insurance(x, i, n, row.defer, k, 1 + (row.option == "power2")),
        "AExn": lambda: table.endowment(x, i, n, k),
        "Exn": lambda: table.pure_endowment(x, i, n),
        "IAxn": lambda: table.insurance(x, i, n, benefit="increasing"),
        "DAxn": lambda: table.insurance(x, i, n, benefit="decreasing"),
        "Iaxn": lambda: table.annuity(x, i, n, benefit="increasing"),
        "exn": lambda: table.expectation(x, curtate=row.option == "curtate"),
        "axyzn_y=x-3": lambda: pair.annuity(x, i),
        "Axyzn_y=x-3": lambda: pair.insurance(x, i),
    }[row.fn]()


def test_r_lifecontingencies(shared, illustrative):
    rows = pd.read_csv(shared / "reference" / "contingencies_illustrative.csv")
    found = [reference_value(illustrative, row) for row in rows.itertuples()]
    np.testing.assert_allclose(found, rows["value"], rtol=0, atol=1e-9)


def test_fractional_ages_of_r_lifecontingencies(shared, illustrative):
    rows = pd.read_csv(shared / "reference" / "fractional_ages_illustrative.csv")
    names = dict(zip(["linear", "constant force", "hyperbolic"], ASSUMPTIONS, strict=True))
    found = [illustrative.survival(r.x, r.t, names[r.fractional]) for r in rows.itertuples()]
    close(found, rows["pxt"])


def test_the_standard_ultimate_life_table(shared):
    table = bg.LifeTable.from_law("makeham", 20, A=0.00022, B=2.7e-6, C=1.124)
    rows = pd.read_csv(shared / "reference" / "contingencies_sult.csv")
    wanted = rows.pivot(index="age", columns="quantity", values="value")
    x = wanted.index
    found = {
        "annuity_due": table.annuity(x, 0.05),
        "whole_life": table.insurance(x, 0.05),
        "whole_life_2nd_moment": table.insurance(x, 0.05, moment=2),
        "term_10": table.insurance(x, 0.05, 10),
        "pure_endowment_10": table.pure_endowment(x, 0.05, 10),
        "endowment_20": table.endowment(x, 0.05, 20),
        "annuity_due_monthly_udd": table.annuity(x, 0.05, frequency=12),
        "curtate_expectation": table.expectation(x, curtate=True),
    }
    np.testing.assert_allclose(pd.DataFrame(found)[wanted.columns], wanted, rtol=0, atol=1e-9)


def test_the_corrected_cnsf_prices():
    table = bg.LifeTable(bg.datasets.cnsf_2000_i())
    found = [
        table.annuity(85, interest=0.15, due=False),
        table.insurance(85, interest=0.2, term=10),
        table.net_premium(85, interest=0.2, term=10, paying=3),
    ]
    assert np.round(found, 6).tolist() == [3.484941, 0.314023, 0.133924]


def test_the_ssa_prices(shared):
    path = shared / "files" / "ssa_PerLifeTables_M_Hist_TR2020.csv"
    published = pd.read_csv(path, skiprows=4).set_index(["Year", "x"])
    table, age = bg.read_table(path), np.arange(106)
    assert float(table.annuity(65, 0.023).sel(year=2017)) == pytest.approx(14.6344, abs=5e-5)
    # The file rounds q to six places, and the prices to four.
    q = table.q.drop_attrs()
    ends = [bg.LifeTable(q.where(q == 1, q + error)) for error in (-5e-7, 5e-7)]
    for column, name in (("A(x)", "insurance"), ("a(x)", "annuity")):
        low, high = np.sort([getattr(end, name)(age, 0.023) for end in ends], axis=0)
        printed = published[column].unstack()[age].to_numpy()
        assert ((low - 5e-5 <= printed) & (printed <= high + 5e-5)).all()


@pytest.mark.parametrize("age", [2, 1.3])
@pytest.mark.parametrize("frequency", [1, 4, "continuous"])
@pytest.mark.parametrize("assumption", ASSUMPTIONS)
def test_the_last_year_of_life_is_insured(age, frequency, assumption):
    assert U.insurance(age, interest=0, frequency=frequency, assumption=assumption) == 1


def test_the_assumption_within_the_year_is_named():
    value = U.annuity(2, interest=0, due=False, frequency=12)
    assert (float(value), value.attrs["assumption"]) == (pytest.approx(35 / 24), "udd")


def test_no_growth_is_the_level_annuity_on_a_loaded_table():
    loaded = U.scale(0.5)
    close(loaded.annuity(2, 0, growth=0), 1 + 5 / 6 + 5 / 6 * 3 / 4)


Q = [0.05, 0.0, 0.2, 0.5, 0.1, 0.9, 0.995, 1]


def alive(x, assumption):
    """l at any age, by interpolating l, ln l or 1 / l."""
    lives, (k, t) = np.append(1, np.cumprod(1 - np.array(Q))), divmod(x, 1)
    if k >= len(Q):
        return 0.0
    a, b = lives[int(k)], lives[int(k) + 1]
    if assumption == "udd":
        return (1 - t) * a + t * b
    if not b:
        return a * (t == 0)
    return a ** (1 - t) * b**t if assumption == "constant_force" else 1 / ((1 - t) / a + t / b)


def discount(t):
    lost = [0, np.log(0.995), 2.5 * np.log(1.02), 6 * np.log(1.05), 99 * np.log(1.05)]
    return np.exp(-np.interp(t, [0, 1, 2.5, 6, 99], lost))


@pytest.mark.parametrize("assumption", ASSUMPTIONS)
def test_fractional_prices_on_a_yield_curve_against_sums_and_quadrature(assumption):
    table, x, options = bg.LifeTable(Q), 0.3, {"interest": CURVE, "assumption": assumption}

    def survival(t):
        return alive(x + t, assumption) / alive(x, assumption)

    times = 0.5 + np.arange(24) / 4
    growth, v = 1.1 ** (np.arange(24) // 4), discount(times + 0.25)
    before, after = (np.array(list(map(survival, t))) for t in (times, times + 0.25))
    terms = {"term": 6, "defer": 0.5, "frequency": 4, "growth": 0.1}
    close(table.annuity(x, due=False, **terms, **options), (growth * v * after).sum() / 4)
    close(table.insurance(x, **terms, **options), (growth * v * (before - after)).sum())

    def integral(f, end):
        cuts = [t for t in [1, 2, 3, 4, 5, 6, 2.5, *(np.arange(1, 9) - x)] if t < end]
        return quad(lambda t: f(t) * discount(t) * survival(t), 0, end, points=cuts, limit=500)[0]

    steady = {"frequency": "continuous", **options}
    close(table.annuity(x, **steady), integral(lambda _: 1, 8), 1e-9)
    close(table.annuity(x, term=7, benefit="increasing", **steady), integral(np.ceil, 7), 1e-9)

    def force(t):
        return -np.log(survival(t + 1e-7) / survival(t - 1e-7)) / 2e-7

    close(table.force(x + 2.4, assumption), force(2.4), 1e-7)
    squared = integral(lambda t: discount(t) * force(t), 5.5)
    close(table.insurance(x, term=5.5, moment=2, **steady), squared, 1e-7)


def random_case(seed):
    rng = np.random.default_rng(seed)
    q = rng.beta(1, 8, (3, 30)) * (rng.random((3, 30)) > 0.1)
    q[:, -1] = 1
    interest = float(rng.choice([0, -0.03, rng.uniform(0, 0.2)]))
    age = 50 + rng.integers(15) + rng.choice([0, rng.random()])
    return bg.LifeTable(q, 50), age, interest, ASSUMPTIONS[seed % 3], rng


@pytest.mark.parametrize("seed", range(24))
def test_identities(seed):
    table, x, i, assumption, rng = random_case(seed)
    m, n = int(rng.choice([1, 2, 12])), int(rng.integers(1, 12))
    basis = {"interest": i, "assumption": assumption}
    for frequency, d in ((m, m * (1 - (1 + i) ** (-1 / m))), ("continuous", np.log1p(i))):
        same = {"frequency": frequency, **basis}
        close(table.insurance(x, **same), 1 - d * table.annuity(x, **same))
        close(table.endowment(x, term=n, **same), 1 - d * table.annuity(x, term=n, **same))
        y, other = x + rng.uniform(0, 9), table.scale(0.7)
        for name in ("annuity", "insurance"):
            price = getattr(table, name)
            whole = price(x, **same)
            close(price(x, term=n, **same) + price(x, defer=n, **same), whole)
            pairs = table.joint_life(y, other), table.last_survivor(y, other)
            both = sum(getattr(pair, name)(x, **same) for pair in pairs)
            close(both, whole + getattr(other, name)(y, **same), 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_reserve_recursion(seed):
    table, x, _, assumption, rng = random_case(seed)
    n, paying = 10, int(rng.integers(1, 11))
    terms = {"contract": bg.contracts.endowment(n), "paying": paying, "assumption": assumption}
    premium, reserve = table.net_premium(x, CURVE, **terms), table.reserve(x, CURVE, **terms)
    close(reserve.sel(duration=0), 0)
    close(reserve.sel(duration=n), 1)
    for t in range(n):
        p, growth = table.survival(x + t, 1, assumption), discount(t) / discount(t + 1)
        fund = (reserve.sel(duration=t) + premium * (t < paying)) * growth
        close(fund, (1 - p) + p * reserve.sel(duration=t + 1))


def test_reserves_under_a_stated_premium_and_between_anniversaries():
    close(U.reserve(0, 0, premium=0.25, duration=[0, 2.5]), [1 - 3 / 4, 1 - 0.25 * 3 / 2.5])
    arrears = bg.contracts.annuity(due=False)
    close(U.reserve(0, 0, contract=arrears, premium=0), [2, 1.5, 1, 0.5, 0])


def test_a_pension_on_a_growing_salary():
    # Salaries 1 and 1.2 are paid to five and four lives; a pension of 0.6 to three, two and one.
    share = U.pension_contribution(0, 0, retirement=2, salary_growth=0.2, replacement=0.5)
    close(share, 0.6 * 6 / (5 + 4 * 1.2))


def test_contracts_combine():
    contract = 100 * bg.contracts.pure_endowment(2) - bg.contracts.cash_flows(on_death={2: 10})
    close(U.value(contract, 0, interest=1 / 4), (100 * 3 - 10) / 5 * 0.64)


def test_forward_rates_compound():
    curve = bg.YieldCurve([0.1, 0.2], kind="forward")
    close(curve.discount([1, 2, 3]), 1 / np.cumprod([1.1, 1.2, 1.2]))


def test_every_draw_is_priced_as_its_own_table(cnsf_fit):
    prices = cnsf_fit.life_table().annuity([40, 65.5], 0.04, term=[10, 20], frequency=12)
    assert prices.dims == ("chain", "draw", "age", "term")
    one = bg.LifeTable(cnsf_fit.posterior["q"].sel(chain=2, draw=7))
    found = prices.sel(chain=2, draw=7, age=65.5, term=20)
    close(found, one.annuity(65.5, 0.04, term=20, frequency=12))


def test_arguments_that_share_a_dimension_are_paired():
    age = pd.Series([0, 1, 2])
    close(U.pure_endowment(age, 0, term=3 - age), [2 / 5, 2 / 4, 2 / 3])
    age = xr.DataArray([0, 1], dims="couple")
    close(U.joint_life(age + 3).annuity(age, 0), [1 + 4 / 5 / 2, 1])


def test_a_draw_that_has_died_out_still_prices_older_lives():
    table = bg.LifeTable([[0.5, 1, 1, 1], [0.5, 0.5, 0.5, 1]])
    close(table.annuity([0, 2], 0), [[1.5, 1], [1.875, 1.5]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: U.annuity(5, 0.04), "age 5 is outside the table, which has ages 0 to 4"),
        (lambda: U.shift(-20).annuity([20, 19.5], 0.04), "age 19.5 is outside"),
        (lambda: U.annuity(np.nan, 0.04), "age must be a number"),
        (lambda: U.annuity(1, 0.04, term=-1), "term must be"),
        (lambda: U.insurance(1, 0.04, defer=-1), "defer must be"),
        (lambda: U.annuity(1, 0.04, term=2.5), "not a whole number of payments"),
        (lambda: U.annuity(1, -1), "interest must be a yearly rate above -1"),
        (lambda: U.annuity(1, [0.03, 0.04]), "bg.YieldCurve"),
        (lambda: bg.YieldCurve({1: 0.02, 5: -1.5}), "the rate at 5 must be"),
        (lambda: U.annuity(1, 0.04, frequency=0), "frequency must be"),
        (lambda: U.annuity(1, 0.04, growth=0.1, benefit="increasing"), "give one of them"),
        (lambda: U.insurance(1, 0.04, benefit="decreasing"), "needs a term"),
        (lambda: U.survival(1, -1), "t must be"),
        (lambda: U.survival(1, 1, "linear"), "assumption must be one of 'udd'"),
        (lambda: U.survival(4.5, 0.1, "balducci"), "nobody reaches age 4.5"),
        (lambda: U.net_premium(1, 0.04, term=2, paying=3), "paying must be"),
        (lambda: U.reserve(1, 0.04, term=2, duration=3), "past the contract's end"),
        (lambda: U.reserve(1, 0.04, duration=4), "at duration 4, age 5 is outside"),
        (lambda: U.joint_life(9).annuity(1, 0.04), "partner_age 9 is outside"),
        (lambda: U.value("annuity", 1, 0.04), "bg.contracts"),
        (lambda: U.pension_contribution(3, 0.04, retirement=2), "is not after age 3"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(bg.DataError, match=message):
        call()


def test_a_percentage_is_queried():
    with pytest.warns(bg.DataWarning, match="write 4% as 0.04"):
        U.annuity(1, interest=4)

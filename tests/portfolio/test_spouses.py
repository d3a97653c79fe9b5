from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgrad as bg
from tests.portfolio.test_portfolio import CURVE, assert_mean

Q = {
    "female": np.array([0.02, 0.05, 0.1, 0.1, 0.2, 0.3, 0.5, 1]),
    "male": np.array([0.05, 0.1, 0.2, 0.3, 0.1, 0.4, 0.6, 1]),
}
TABLE = bg.LifeTable(xr.DataArray(list(Q.values()), {"sex": list(Q), "age": range(60, 68)}))
MEN, WOMEN = TABLE.sel(sex="male"), TABLE.sel(sex="female")
PENSION = {"product": "annuity", "amount": 1, "age": 62, "sex": "male", "reversion": 0.6}
WIFE = {"partner_age": 60, "partner_sex": "female"}


def portfolio(*rows, **options):
    return bg.Portfolio(pd.DataFrame([PENSION | row for row in rows]), **options)


def enumerated(policy, q_member, q_spouse):
    """Return the mean and the variance at 5%, over every pair of quarters in which two can die."""
    terms = {"defer": 0, "guarantee": 0, "married": 1, "frequency": 1, "growth": 0} | policy
    times = np.arange(20 * terms["frequency"]) / terms["frequency"]
    paid = (1 + terms["growth"]) ** (times // 1) / terms["frequency"]
    certain = times + 1e-6 < terms["guarantee"]
    if not terms.get("due", True):
        times = times + 1 / terms["frequency"]
        certain = times - 1e-6 < terms["guarantee"]
    times = times + terms["defer"]

    def deaths(q, age):
        edges = np.arange(41) / 4
        alive = np.interp(age % 1 + edges, range(len(q) + 1), np.append(1, np.cumprod(1 - q)))
        return list(zip(edges[:-1] + 0.1, -np.diff(alive) / alive[0], strict=True))

    m = terms["married"]
    spouses = [(t, m * p) for t, p in deaths(q_spouse, terms["partner_age"])] + [(-1, 1 - m)]
    moments = np.zeros(2)
    for (x, p_x), (y, p_y) in product(deaths(q_member, terms["age"]), spouses):
        in_full = (times < x) | (certain & (x > terms["defer"]))
        widowed = (times < y) & (times > x if terms.get("overlap") else ~in_full)
        value = (paid / 1.05**times) @ (in_full + terms["reversion"] * widowed)
        moments += p_x * p_y * np.array([value, value**2])
    return moments[0], moments[1] - moments[0] ** 2


TERMS = [
    {},
    {"married": 0.7, "age": 62.3, "partner_age": 60.9, "frequency": 4, "growth": 0.03},
    {"guarantee": 3, "partner_age": 61.5},
    {"guarantee": 3, "overlap": True, "married": 0.5, "due": False},
    {"guarantee": 1.6, "defer": 1.5, "frequency": 2, "due": False, "age": 61.8},
    {"guarantee": 10, "defer": 2, "reversion": 0},
]


@pytest.mark.parametrize("terms", TERMS, ids=str)
def test_a_couple_has_the_mean_and_variance_of_enumeration(terms):
    policy = PENSION | WIFE | terms
    ages = (int(policy[name]) - 60 for name in ("age", "partner_age"))
    mean, variance = enumerated(policy, Q["male"][next(ages) :], Q["female"][next(ages) :])
    book = portfolio(policy)
    assert_allclose(book.value(TABLE, 0.05), mean, rtol=1e-12)
    values = book.simulate(TABLE, 0.05, seed=1, simulations=20_000).present_value
    assert_mean(values, mean)
    assert_mean((values - mean) ** 2, variance)


def test_each_spouse_follows_their_own_generation():
    table = TABLE.improve(0.1, 2020, 2030).cohort(year=2021)
    policy = PENSION | WIFE | TERMS[1]
    paths = [Q[sex][at:] * 0.9 ** np.arange(1, 9 - at) for sex, at in (("male", 2), ("female", 0))]
    mean, variance = enumerated(policy, *(np.append(q[:-1], 1) for q in paths))
    assert_allclose(portfolio(policy).value(table, 0.05), mean)
    values = portfolio(policy).simulate(table, 0.05, seed=1, simulations=20_000).present_value
    assert_mean((values - mean) ** 2, variance)
    with pytest.raises(bg.DataError, match=r"partner_age 58 is outside the table.*min_age"):
        portfolio(WIFE | {"partner_age": 58}).value(table, 0.05)


@pytest.mark.parametrize("assumption", ["udd", "constant_force"])
def test_a_mixed_book_is_the_sum_of_its_policies_and_its_flows_add_up(assumption):
    more = [
        {"frequency": "continuous", "guarantee": 2.3, "defer": 0.5},
        {"reversion": 0, "status": "last_survivor", "guarantee": 4},
        {"defer": 2, "premium": 1, "age": 63.4, "partner_age": 61.2},
        {"age": 63.4, "partner_age": 61.2, "overlap": True, "guarantee": 2},
    ]
    rows = [WIFE | terms | {"count": 5} for terms in TERMS + more]
    basis = {"table": TABLE, "assumption": assumption}
    book = portfolio(*rows)
    value = book.value(interest=CURVE, **basis)
    assert_allclose(value, sum(portfolio(row).value(interest=CURVE, **basis) for row in rows))
    assert_mean(book.simulate(interest=CURVE, seed=1, **basis).present_value, value)
    plain = book.simulate(interest=0, seed=1, simulations=50, **basis).simulations
    assert_allclose(plain["benefits"].sum("year"), plain["benefits_value"])


def test_only_spouses_who_exist_die():
    deaths = portfolio(WIFE | {"married": 0.25}).simulate(TABLE, 0, seed=1).simulations["deaths"]
    assert_mean(deaths.sum("year"), 1.25)


def test_couples_on_a_draw_that_died_out_before_their_age():
    table = bg.LifeTable([[0.5, 1, 0.5, 0.5, 1], [0.5] * 4 + [1]])
    ages = xr.DataArray([0, 2], dims="couple")
    values = table.joint_life(ages).annuity(ages, 0)
    assert_allclose(values[:, 1], 1 + 0.25 + 0.25**2)
    assert_allclose(table.last_survivor(2.5).survival(0.5, 0), 1)


def test_the_reference_values(shared):
    survivors = pd.read_csv(shared / "files" / "soa_illustrative_lx.csv", index_col=0).iloc[:, -1]
    table = bg.LifeTable.from_l(survivors)
    rows = pd.read_csv(shared / "reference" / "contingencies_illustrative.csv")
    yearly = rows[rows["n"].isna() & (rows["k"] == 1) & (rows["defer"] == 0)]
    value = yearly.set_index(["fn", "option", "x"])["value"].sort_index()
    single, last = value["axn", "due", 65], value["axyzn_y=x-3", "last", 65]
    book = portfolio({"age": 65, "partner_age": 62, "married": 0.8})
    assert_allclose(book.value(table, 0.06), single + 0.8 * 0.6 * (last - single))


def test_what_is_stated_of_spouses_fills_only_the_blanks():
    stated = portfolio(
        {}, {"sex": "F"}, {"partner_age": 61, "spouse_gender": "M"}, {"married": "no"},
        age_gap=2, partner_sex="opposite",
    )  # fmt: skip
    given = portfolio(
        WIFE,
        {"sex": "female", "partner_age": 64, "partner_sex": "male"},
        {"partner_age": 61, "partner_sex": "male"},
        {"reversion": None},
    )
    assert_allclose(stated.value(TABLE, 0.05), given.value(TABLE, 0.05))
    assert "2 years younger" in repr(stated.simulate(TABLE, 0.05, seed=1))


def test_spouses_on_their_own_table():
    book, draws = portfolio({"partner_age": 60}), bg.LifeTable([Q["female"], Q["male"]], 60)
    wanted = [portfolio(WIFE | {"partner_sex": sex}).value(TABLE, 0.05) for sex in Q]
    assert_allclose(book.value(TABLE, 0.05, partner_table=WOMEN), wanted[0])
    assert_allclose(book.value(MEN, 0.05, partner_table=draws), wanted)
    valuation = book.simulate(MEN, 0.05, seed=1, partner_table=draws)
    assert_mean(valuation.present_value, np.mean(wanted))
    with pytest.warns(bg.DataWarning, match="partners were taken to be male"):
        book.value(MEN, 0.05)


def test_a_file_of_members(tmp_path):
    (tmp_path / "members.csv").write_text(
        "Product;Age;Sex;Amount;Reversion;Married;Spouse age;Spouse sex;Guarantee period\n"
        "annuity;62;M;1;60%;Yes;60;F;2,5\nannuity;63;M;1;60%;No;;;\nannuity;63;M;1;0,6;80%;;;"
    )
    book = bg.read_policies(tmp_path / "members.csv", age_gap=3, partner_sex="opposite")
    rows = (
        WIFE | {"guarantee": 2.5},
        {"age": 63, "reversion": 0},
        WIFE | {"age": 63, "married": 0.8},
    )
    assert_allclose(book.value(TABLE, 0.05), portfolio(*rows).value(TABLE, 0.05))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({}, "needs the spouse's age.*age_gap"),
        ({"partner_age": 60}, "no column 'partner_sex'.*opposite"),
        (WIFE | {"partner_age": 59}, "partner_age 59 is outside"),
        (WIFE | {"reversion": 50}, "reversion is 50.*0.5"),
        (WIFE | {"married": 80}, "married is 80"),
        (WIFE | {"guarantee": 60}, "guarantee is 60"),
        (WIFE | {"status": "joint_life"}, "takes no reversion"),
        (WIFE | {"product": "whole_life"}, "only an annuity"),
    ],
)
def test_a_spouse_is_never_guessed(row, message):
    with pytest.raises(bg.DataError, match=message):
        portfolio(row).value(TABLE, 0.05)


@pytest.mark.parametrize("name", ["married", "spouse_pension", "Spouse age", "gtee", "lump sum"])
def test_a_column_that_may_change_the_value_is_named(name):
    frame = pd.DataFrame({"product": ["annuity"], "age": 60, "amount": 1, name: "M", "town": "X"})
    with pytest.warns(bg.DataWarning, match="was not used") as caught:
        value = bg.Portfolio(frame).value(MEN, 0.05)
    assert len(caught) == 1
    assert "town" in value.attrs["columns_not_used"]


def test_two_lives_on_a_table_by_sex():
    def price(table, *partner, **options):
        return table.last_survivor(60, *partner, **options).annuity(62, 0.05)

    wanted = [price(WOMEN, MEN), price(MEN, WOMEN)]
    assert_allclose(price(TABLE, partner_sex="opposite"), wanted)
    assert_allclose(price(MEN, TABLE, partner_sex="opposite"), wanted[1])
    assert_allclose(price(TABLE, partner_sex="female").sel(sex="male"), wanted[1])
    for table in (TABLE, MEN):
        with pytest.warns(bg.DataWarning, match="its own sex"):
            assert_allclose(price(table), price(table, partner_sex="same"))
    with pytest.raises(bg.DataError, match="female"):
        price(MEN, partner_sex="opposite")


def test_exact_ages_on_a_table_by_age_nearest_birthday_get_a_warning():
    nearest = bg.LifeTable(TABLE.q, age_basis="nearest")
    whole, exact = (portfolio(WIFE | {"partner_age": age}) for age in (60, 60.3))
    assert whole.value(nearest, 0.05) == whole.value(TABLE, 0.05)
    with pytest.warns(bg.DataWarning, match="each partner_age .* half a year too young"):
        assert exact.value(TABLE, 0.05, partner_table=nearest) == exact.value(TABLE, 0.05)
    dates = {"study_start": "2015-01-01", "study_end": "2020-01-01"}
    studied = bg.LifeTable(nearest.q.assign_attrs(dates))
    with pytest.warns(bg.DataWarning, match="each age "):
        portfolio({"reversion": 0}).value(studied, 0.05)


@pytest.mark.parametrize("heading", ["Sex", "Gender", "Sexo"])
def test_the_sex_is_known_under_the_heading_that_an_extract_gave_it(heading, tmp_path):
    table = bg.LifeTable(TABLE.q.rename(sex=heading))
    expected, _ = enumerated(PENSION | WIFE, Q["male"][2:], Q["female"])
    for column in (heading, "sex"):
        for partners in ("partner_sex", f"partner_{heading}", f"Spouse {heading}"):
            policies = pd.DataFrame([PENSION | WIFE])
            policies = policies.rename(columns={"sex": column, "partner_sex": partners})
            assert_allclose(bg.Portfolio(policies).value(table, 0.05), expected)
        member = policies.drop(columns=[partners, "partner_age"])
        stated = bg.Portfolio(member, age_gap=2, partner_sex="opposite")
        assert_allclose(stated.value(table, 0.05), expected)
        with pytest.raises(bg.DataError, match='partner_sex="opposite"'):
            bg.Portfolio(policies.drop(columns=partners)).value(table, 0.05)

    with pytest.warns(bg.DataWarning, match="one of its own sex"):
        table.joint_life(60).annuity(62, 0.05)
    couples = [x.joint_life(60, partner_sex="opposite").annuity(62, 0.05) for x in (table, TABLE)]
    assert_allclose(*couples)
    for_men = xr.DataArray([0.01], {"age": [60]}).assign_coords(sex="male")
    with pytest.warns(bg.DataWarning, match="the scale is male"):
        table.improve(for_men, base_year=2020)
    table.export(tmp_path / "rates.csv", by="sex")
    assert_allclose(pd.read_csv(tmp_path / "rates.csv")["q_male"], Q["male"])

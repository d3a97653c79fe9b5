import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgrad as bg

AGES = range(20, 61)
DISCOUNTS = [0.6, 0.8, 0.9]


def ultimate(age):
    return round(0.00005 * 1.09**age, 9)


def select(age, since):
    return round(DISCOUNTS[since] * ultimate(age + since), 9)


def block(values, axes=("Age",), about=""):
    """Return one table, from {age: value} or {age: {column: value}}."""

    def line(row):
        return "<Axis>" + "".join(f'<Y t="{t}">{y}</Y>' for t, y in row.items()) + "</Axis>"

    rows = line(values)
    if isinstance(next(iter(values.values())), dict):
        rows = "".join(f'<Axis t="{t}">{line(row)}</Axis>' for t, row in values.items())
    first = f"<MinScaleValue>{min(values)}</MinScaleValue>"
    facts = "".join(f"<AxisDef id={name!r}>{first}</AxisDef>" for name in axes)
    about = f"<TableDescription>{about}</TableDescription>"
    return f"<Table><MetaData>{about}{facts}</MetaData><Values>{rows}</Values></Table>"


def xtbml(*blocks, content="Insured Lives Mortality", name="Basis"):
    about = f"<ContentType>{content}</ContentType><TableName>{name}</TableName>"
    return f"<XTbML><ContentClassification>{about}</ContentClassification>{''.join(blocks)}</XTbML>"


def grid(rate=select, axes=("Age", "Duration"), about="", years=3):
    return block({x: {t + 1: rate(x, t) for t in range(years)} for x in AGES}, axes, about)


RATES = {age: ultimate(age) for age in range(20, 101)}
ULTIMATE = block(RATES)
SELECT_LAYOUTS = {
    "usual": xtbml(grid(), ULTIMATE),
    "misspelt": xtbml(grid(axes=("Age", "Duation")), ULTIMATE),
    "one-valued duration": xtbml(grid(), block(RATES, ("Age", "Duration"))),
    "durations first": xtbml(
        block({t + 1: {x: select(x, t) for x in AGES} for t in range(3)}, ("Duration", "Age")),
        ULTIMATE,
    ),
    "attained, as described": xtbml(
        grid(lambda x, t: select(x - t, t), about="values of q[x-t]+t"), ULTIMATE
    ),
    "in two ranges": xtbml(
        *(
            block({x: {t + 1: select(x, t) for t in range(3)} for x in part}, ("Age", "Duration"))
            for part in (range(20, 30), range(30, 61))
        ),
        ULTIMATE,
    ),
}


@pytest.mark.parametrize("layout", SELECT_LAYOUTS)
def test_one_select_table_in_many_layouts(read, layout):
    q = read(SELECT_LAYOUTS[layout]).selected_at(40).q
    assert_allclose(q[:5], [select(40, 0), select(40, 1), select(40, 2), RATES[43], RATES[44]])


def test_select_rates_by_attained_age_are_known_by_their_order(read):
    """Read by age at selection, a life selected a year ago would be healthier than a new one."""
    rates = grid(lambda x, t: round((0.8 + 0.05 * t) * ultimate(x), 9), years=2)
    table = read(xtbml(rates, ULTIMATE))
    assert_allclose(
        table.selected_at(40).q[:3], [0.8 * RATES[40], 0.85 * RATES[41], RATES[42]], 1e-5
    )
    assert "by attained age" in table.notes[0]


def test_ultimate_rates_beside_the_age_at_selection(read):
    rates = grid(lambda x, t: round(0.9 * ultimate(x + t), 9), years=15)
    table = read(xtbml(rates, block({x: ultimate(x + 15) for x in AGES})))
    assert table.selected_at(40).q.sel(age=55) == RATES[55]
    assert "age x + 15" in table.notes[0]


def test_ultimate_rates_that_could_be_either_are_warned_of(read):
    with pytest.warns(bg.DataWarning, match="taken to be by attained age"):
        read(xtbml(grid(), block({x: ultimate(x + 2) for x in AGES})))
    assert read(xtbml(grid(), block({x + 3: ultimate(x + 3) for x in AGES}))).q[0] == RATES[23]


def test_a_jump_to_ultimate_is_warned_of(read):
    with pytest.warns(bg.DataWarning, match="factor of 4.8 from select to ultimate"):
        table = read(xtbml(grid(), block({x: 4 * ultimate(x) for x in range(23, 90)})))
    assert "select to ultimate" in repr(table)


def test_one_select_year_in_a_table_by_age(read):
    first = block({x: select(x, 0) for x in AGES}, about="Minimum Select Age: 20")
    assert_allclose(read(xtbml(first, ULTIMATE)).selected_at(40).q[:2], [select(40, 0), RATES[41]])


def test_an_abridged_table_in_two_parts(read):
    later = {age: 1 - np.exp(-5 * ultimate(age + 2)) for age in range(5, 80, 5)} | {80: 1}
    with pytest.warns(bg.DataWarning, match=r"open age 80\+ is undetermined.*extend"):
        table = read(xtbml(block({0: 0.1, 1: 0.05}), block(later)))
    with pytest.warns(bg.DataWarning, match="only some of the ages"):
        read(xtbml(block({0: 0.1, 1: 0.05}), block(later)), table=1)
    assert_allclose(table.survival([0, 70], 5), [0.9 * 0.95, 1 - later[70]])
    assert 5 < table.extend(bg.tails.Logistic()).expectation(80) < 12


YEARS = block({x: {2000: q, 2001: 0.9 * q} for x, q in RATES.items()}, ("Age", "Year"))
SURVIVORS = {97: 1000, 98: 750, 99: 450, 100: 90}


def test_years_become_a_dimension(read):
    assert read(xtbml(YEARS)).q.sel(year=2001, age=50) == 0.9 * RATES[50]
    assert read(xtbml(YEARS), where={"year": 2000}).q.sel(age=50) == RATES[50]


def test_survivors_are_told_apart_from_rates_per_1000(follow):
    table = follow(xtbml(block(SURVIVORS)), "as survivors do", {"holds": "l"}, ["--holds", "l"])
    assert_allclose(table.q, [0.25, 0.4, 0.8, 1])
    per_1000 = xtbml(block({x: 1000 * q for x, q in RATES.items()}))
    table = follow(per_1000, "may be per 1000", {"per": 1000}, ["--per", "1000"])
    assert_allclose(table.q, list(RATES.values()))


def test_generations_that_start_at_different_ages(follow):
    rows = {60: {1931: 1}, 61: {1930: 1, 1931: 0.9}, 62: {1930: 0.8, 1931: 0.6}}
    content = xtbml(block(rows, ("Year", "Age")), name="Generation Table")
    flags = ["--where", "year=1930", "--holds", "l"]
    table = follow(content, "l is nan", {"where": {"year": 1930}}, flags, {"holds": "l"})
    assert (table.year_basis, table.cohort(1930).q.sel(age=61)) == ("cohort", pytest.approx(0.2))


def test_only_tables_that_can_be_read_are_offered(follow):
    content = xtbml(block({22: 0.1, 27: 0.2, 32: 0.3}), ULTIMATE, ULTIMATE)
    assert follow(content, "among 2 and 3", {"table": 3}, ["--table", "3"]).q[0] == RATES[20]


@pytest.mark.parametrize(
    ("content", "option", "cause"),
    [
        (xtbml(ULTIMATE), {"sheet": "a"}, "no use for sheet; leave it out"),
        (xtbml(ULTIMATE), {"where": {"year": 1}}, "has none; leave it out"),
        (xtbml(YEARS), {"where": {"sex": 1}}, "is by year"),
        (SELECT_LAYOUTS["usual"], {"holds": "l"}, "leave out holds"),
        (SELECT_LAYOUTS["usual"], {"table": 1}, "leave out table"),
        ("age,q\n20,0.1\n", {"table": 1}, "not one of those; leave it out"),
    ],
    ids=range(6),
)
def test_an_option_to_leave_out(read, content, option, cause):
    with pytest.raises(bg.DataError, match=cause):
        read(content, **option)
    assert read(content).q["age"][0] == 20


@pytest.mark.parametrize(
    ("fault", "mended", "cause"),
    [
        ('<!DOCTYPE x [<!ENTITY a "b">]><XTbML>', "<XTbML>", "entities, which are not read"),
        ("<MetaData><ScalingFactor>3</ScalingFactor>", "<MetaData>", "scaling factor is 3"),
        ('<Y t="22">', '<Y t="21">', "repeated, misplaced"),
        ("</XTb", "</XTbML>", "not well-formed"),
        ("Projection Scale", "Insured Lives Mortality", "not mortality.*read_scale"),
        ("Premium Persistency", "Insured Lives Mortality", "not mortality"),
        ("Remarriage Table", "Basis", "by its name"),
        ("", ULTIMATE, "holds no table"),
        (grid(), ULTIMATE, "none has a rate for every age"),
    ],
    ids=range(9),
)
def test_a_file_that_cannot_be_used(read, fault, mended, cause):
    sound = xtbml(ULTIMATE)
    with pytest.raises(bg.DataError, match=cause):
        read(sound.replace(mended, fault))
    assert read(sound).q[1] == RATES[21]


def test_accidental_deaths_are_not_all_deaths(read):
    with pytest.warns(bg.DataWarning, match="accidental deaths only"):
        read(xtbml(block({30: 0.0004}), content="ADB, AD&amp;D"))


def test_a_blank_first_rate_and_zeros_after_the_last(read):
    with pytest.warns(bg.DataWarning, match="blank before age 99"):
        table = read(xtbml(block({98: "", 99: 0.5, 100: 1, 101: 0, 102: 0})))
    assert table.q.to_series().to_dict() == {99: 0.5, 100: 1}


@pytest.mark.parametrize(
    ("name", "basis"),
    [("CSO, ANB", "nearest"), ("Age Last Birthday", "last"), ("Albania", None), ("ANB, ALB", None)],
)
def test_the_age_basis_is_read_from_the_name(read, name, basis):
    assert read(xtbml(ULTIMATE, name=name)).age_basis == basis


def test_our_own_file_is_never_second_guessed(tmp_path):
    rates = pd.DataFrame({t: [(0.8 + 0.05 * t) * RATES[x] for x in AGES] for t in range(2)}, AGES)
    table = bg.LifeTable(pd.Series(RATES), select=rates)
    table.export(tmp_path / "ANB.xml")
    again = bg.read_table(tmp_path / "ANB.xml")
    again.export(tmp_path / "b.xml")
    assert again.select.identical(table.select)
    assert bg.read_table(tmp_path / "b.xml").age_basis is None


def test_the_societys_awkward_files(shared):
    def read(number):
        return bg.read_table(shared / "files" / f"soa_t{number}.xml")

    assert read(3601).selected_at(40).q.sel(age=55) == 0.00727
    am92 = read(2360)
    assert_allclose(am92.selected_at(40).q[:2], [0.000788, 0.000962])
    assert_allclose(am92.annuity([40, 65], 0.04), [20.00922, 12.337], atol=5e-4)
    assert_allclose(am92.ultimate().annuity(40, 0.04), 20.00545, atol=5e-6)
    assert_allclose(read(3601).annuity(40, 0.04), 19.3876, atol=5e-5)
    assert (read(1041).select.sizes["duration"], read(1041).age_basis) == (25, "last")
    with pytest.raises(bg.DataError, match="factors"):
        read(3139)


@pytest.fixture(scope="module")
def policies():
    """Lives of any exact age at issue, followed for six years."""
    rng = np.random.default_rng(0)
    issue = pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(0, 365, 2000), "D")
    age = rng.uniform(30, 55, issue.size)
    birth = issue - pd.to_timedelta(np.round(365.25 * age), "D")
    exit_ = issue + pd.DateOffset(years=6)
    return pd.DataFrame({"birth": birth, "entry": issue, "exit": exit_, "died": 0}), age


@pytest.mark.parametrize(("name", "early"), [("ALB", 0), ("ANB", 0.5)])
def test_a_select_table_expects_the_deaths_of_each_policy_year(read, policies, name, early):
    frame, age = policies
    table = read(xtbml(grid(), ULTIMATE, name=f"Basis, {name}"))
    at_issue = np.floor(age + early).astype(int)

    def truth(select_years):
        q = [
            select(x, t) if t < select_years else ultimate(x + t)
            for x in at_issue
            for t in range(6)
        ]
        return pytest.approx(-np.log1p(-np.array(q)).sum(), rel=0.003)

    def expected(data, standard=table):
        return bg.actual_to_expected(data, standard)["expected"].item()

    by_birth = bg.Records.from_frame(frame)
    by_issue_age = bg.Records.from_frame(frame.drop(columns="birth").assign(issue_age=at_issue))
    assert expected(by_birth) == truth(3)
    assert expected(by_issue_age) == truth(3)
    assert expected(by_birth.experience(by="duration")) == truth(3)
    assert expected(by_birth, table.ultimate()) == truth(0)
    with pytest.warns(bg.DataWarning, match="standard is by policy year"):
        expected(by_birth.experience(), table.ultimate())
    own = bg.LifeTable(
        table.q.drop_attrs(), select=table.select.drop_attrs(), age_basis=table.age_basis
    )
    with pytest.warns(bg.DataWarning, match="taken to be by policy year"):
        assert expected(by_birth, own) == truth(3)

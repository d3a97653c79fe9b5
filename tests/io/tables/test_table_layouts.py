"""Tables as offices, societies and textbooks lay them out."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgrad as bg

ABRIDGED = pd.DataFrame(
    {
        "age": ["90-94", "95+"],
        "mx": [0.1666667, 0.4],
        "qx": [0.6, 1],
        "ax": [2.6667, 2.5],
        "lx": [1000, 400],
        "Lx": [3600, 1000],
        "ex": [4.6, 2.5],
    }
)


@pytest.mark.parametrize("columns", ["mx qx ax lx", "mx ax", "qx ax", "lx Lx", "qx lx Lx ex"])
def test_an_abridged_table_keeps_its_survivors_and_years_lived(read, columns):
    table = read(ABRIDGED[["age", *columns.split()]].to_csv(index=False))
    assert_allclose(table.survival(90, 5), 0.4, rtol=1e-4)
    assert_allclose(table.expectation([90, 95]), [4.6, 2.5], rtol=1e-4)


@pytest.mark.parametrize("columns", ["mx lx", "mx qx", "qx ex"])
def test_an_abridged_table_without_years_lived(read, columns):
    table = read(ABRIDGED[["age", *columns.split()]].to_csv(index=False))
    assert_allclose([table.survival(90, 5), table.expectation(95)], [0.4, 2.5])


@pytest.mark.parametrize(
    "labels",
    [
        ["60-64", "65-69", "70+"],
        ["60-65", "65-70", "≥70"],
        ["60 to 64 years", "65 to 69 years", "70 plus"],
        ["60", "65", "70"],
    ],
)
def test_groups_however_labelled(read, labels):
    rows = zip(labels, ["0.1,", "0.2,", "1,9"], strict=True)
    table = read("age,q,e\n" + "\n".join(map(",".join, rows)))
    assert_allclose([table.survival(60, 10), table.expectation(70)], [0.72, 9])


@pytest.mark.parametrize("quantity", ["q", "l", "m"])
def test_groups_labelled_by_their_first_ages(read, quantity):
    full = bg.LifeTable.from_law("makeham", A=0.001, B=0.00005, C=1.1).to_frame()
    rows = full.loc[[0, 1, *range(5, 90, 5)], ["l", "T", "e"]]
    deaths = rows["l"] - rows["l"].shift(-1, fill_value=0)
    rows = rows.assign(q=deaths / rows["l"], m=deaths / (rows["T"] - rows["T"].shift(-1).fillna(0)))
    table = read(rows[[quantity, "e"]].to_csv())
    # From m alone the force is level within a group, which costs a little life.
    tolerance = 0.1 if quantity == "m" else 0.03
    assert_allclose(table.expectation([0, 65, 85]), rows["e"][[0, 65, 85]], atol=tolerance)


@pytest.mark.parametrize("columns", ["lx qx Lx ex", "qx ex", "lx qx Lx"])
def test_a_last_row_with_q_below_one_keeps_its_expectation(read, columns, tmp_path):
    frame = pd.DataFrame(
        {"lx": [1000, 700], "qx": [0.3, 0.32], "Lx": [850, 1540], "ex": [2.39, 2.2]},
        pd.Index([99, 100], name="age"),
    )
    table = read(frame[columns.split()].to_csv())
    assert table.q.values.tolist() == [0.3, 0.32]
    assert_allclose(table.expectation([99, 100]), [2.39, 2.2])
    table.export(tmp_path / "again.csv")
    assert_allclose(bg.read_table(tmp_path / "again.csv").annuity(99, 0), table.annuity(99, 0))
    assert_allclose(table.improve(0, 2020).cohort(year=2020).survival(99, 2), 0.7 * 0.68)


def test_a_row_labelled_open_keeps_its_expectation_whatever_its_q(read):
    assert_allclose(read("age,q,e\n99,0.3,2.39\n100+,0.32,2.2\n").expectation(99), 2.39)


def test_an_excerpt_is_not_carried_on_by_its_expectation(read):
    assert "die within the year" in read("age,q,e\n55,0.005,27\n56,0.006,26\n").closure


def hmd(basis, rows):
    return f"Utopia, Life tables ({basis} 1x1), Males\n\nYear Age mx qx ax\n" + "\n".join(rows)


def test_a_table_by_year_of_birth_gives_each_generation_its_own_rows(read):
    rows = [f"{1900 + k} {age} 0.5 {q} 0.5" for k in range(3) for age, q in ((0, k / 10), (1, 1))]
    table = read(hmd("cohort", rows))
    assert (table.year_basis, table.population) == ("cohort", "Utopia")
    with pytest.raises(bg.DataError, match=r"by year of birth.*born="):
        table.cohort(year=1901)
    assert table.cohort(born=1901).q.values.tolist() == [0.1, 1]
    with pytest.warns(bg.DataWarning, match="may hold improvement already"):
        table.sel(year=1901).improve(0.01, 1901)


def test_years_with_no_rates_are_left_out(read):
    rows = ["1913 0 .1 .1 .3", "1913 1+ .5 1 2", "1914 0 . . .", "1914 1+ . . ."]
    with pytest.warns(bg.DataWarning, match="year 1914 has no rates"):
        assert read(hmd("period", rows)).q["year"].values.tolist() == [1913]


def test_marks_for_missing_after_the_last_survivor(read):
    table = read(
        '"","X","A"\n"1",98,1e+03\n"2",99,500\n"3",100,0\n"4",101,NA\n', columns={"l": "A"}
    )
    assert_allclose(table.q, [0.5, 1])


DESTATIS = """Tabelle: 1
Sterbetafel (Periodensterbetafel): Land, Jahre,;;;;
;männlich;;;;weiblich;;;
;Sterbewahrscheinlichkeit [q(x)];;Lebenserwartung [e(x)];;{}
;Ziffer;Ziffer;Jahre;Jahre;Ziffer;Ziffer;Jahre;Jahre
2020/22;;;;;;;;
99 Jahre;0,4;e;1,9;e;0,3;e;2,3;e
100 Jahre;0,45;e;1,8;e;0,35;e;2,0;e
__________
© Amt
""".format("Sterbewahrscheinlichkeit [q(x)];;Lebenserwartung [e(x)];")
EUROSTAT = "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2019 \t2020 \n" + "".join(
    f"A,{name},{sex},{age},XX\t{value} p\t{value} \n"
    for sex, q, e in (("F", 0.3, 2.0), ("M", 0.4, 1.8))
    for name, values in (("PROBDEATH", [":", q, 1]), ("LIFEXP", [":", 2, e]))
    for age, value in zip(("Y_GE99", "Y99", "Y_GE100"), values, strict=True)
)


@pytest.mark.parametrize("content", [DESTATIS, EUROSTAT], ids=["destatis", "eurostat"])
def test_statistical_offices(read, content):
    table = read(content)
    for sex, q, e in (("female", 0.3, 2.0), ("male", 0.4, 1.8)):
        assert_allclose(table.sel(sex=sex).q.sel(age=99), q)
        assert_allclose(table.sel(sex=sex).expectation(100), e)


def test_groups_with_different_open_ages(follow):
    content = "year,age,q,e\n1,84,0.1,\n1,85+,1,5\n2,84,0.1,\n2,85,0.2,\n2,86+,1,4\n3,85+,1,5\n"
    table = follow(content, "others at 86", {"where": {"year": 1}}, ["--where", "year=1"])
    assert_allclose(table.expectation(85), 5)


def test_tables_side_by_side_each_have_their_own_ages(read):
    rows = [f"{45 + k},0.001,{'0.004' if k > 4 else ''},,{k},0.000{k + 1}" for k in range(7)]
    content = "Age,Employee,Annuitant,,Age,Child\n" + "\n".join([*rows, "52,0.001,0.005,,,"])
    assert read(content, columns={"q": "Annuitant"}).q["age"].values.tolist() == [50, 51, 52]
    assert read(content, columns={"q": "Child"}).q.sel(age=2) == 0.0003
    assert read(content, columns={"q": "Employee", "age": "Age#1"}).q.sel(age=47) == 0.001


BY_ISSUE = "60,0.1,0.2,0.3\n61,0.15,0.25,0.4\n62,0.2,0.35,0.5\n"
BY_ATTAINED = "60,0.1,0.15,0.2\n61,0.15,0.2,0.25\n62,0.2,0.25,0.3\n63,0.3,0.35,0.4\n"


@pytest.mark.parametrize(
    "content",
    [
        "x,q[x],q[x]+1,qx+2\n" + BY_ISSUE,
        "Select rates\nIssue age,1,2,Ultimate\n" + BY_ISSUE,
        "Iss. Age,Year 1,Year 2,Ult.,Att. Age\n" + BY_ISSUE.replace("\n", ",0\n"),
        "Attained age,Duration 0,Duration 1,Durations 2+\n" + BY_ATTAINED,
        "x,q[x],q[x-1]+1,qx\n" + BY_ATTAINED,
        "Age,0,1,2\n" + BY_ATTAINED + "64,1,1,1\n",
    ],
    ids=range(6),
)
def test_a_grid_of_select_rates(read, content):
    assert_allclose(read(content).selected_at(60).q[:4], [0.1, 0.2, 0.3, 0.4])


def test_a_grid_whose_ages_could_be_either(read):
    with pytest.warns(bg.DataWarning, match="taken as those at selection.*issue_age"):
        read("Age,0,1,2\n" + BY_ISSUE)
    for role, rows in (("issue_age", BY_ISSUE), ("attained_age", BY_ATTAINED)):
        table = read("Age,0,1,2\n" + rows, columns={role: "Age"})
        assert_allclose(table.selected_at(60).q[:4], [0.1, 0.2, 0.3, 0.4])
    with pytest.raises(bg.DataError, match="a row for each age"):
        read("Issue age,0,1,2\n60-64,0.1,0.2,0.3\n65-69,0.2,0.3,0.4\n")


@pytest.mark.parametrize(
    ("name", "options", "measure", "wanted"),
    [
        ("abs_victoria.csv", {}, lambda t: t.expectation(100), 2.26827),
        ("abs_victoria.csv", {}, lambda t: t.q.sel(age=65), 0.00552),
        ("destatis_2020_2022.csv", {}, lambda t: t.sel(sex="male").q.sel(age=65), 0.01594929),
        ("italy_lx.csv", {"columns": {"l": "RG48M"}}, lambda t: t.l.sel(age=65), 91233.78),
        ("lifelib_select.xlsx", {}, lambda t: t.selected_at(18).q[0], 0.000231067),
        (
            "statcan_2016_2018.xlsx",
            {"sheet": "P.E.I. - Males"},
            lambda t: [1 - t.survival(70, 5), t.expectation(0).round(2)],
            [0.10821, 79.75],
        ),
    ],
)
def test_published_files(shared, name, options, measure, wanted):
    assert_allclose(measure(bg.read_table(shared / "files" / name, **options)), wanted, rtol=1e-6)


def test_published_tables_and_their_scales(shared):
    files = shared / "files"
    table = bg.read_table(files / "soa_rp2014.csv", {"q": "Total Males Healthy Annuitant"})
    scale = pd.read_csv(files / "soa_mp_scale_male.csv", skiprows=1, index_col=0)
    assert table.q.sel(age=65) == 0.011013
    assert bg.read_table(files / "soa_rp2014.csv", {"q": "Males"}).q.sel(age=1) == 0.00041
    assert_allclose(table.improve(scale, 2014, 2080).cohort(1955).annuity(65, 0.04), 14.258565)
    table = bg.read_table(files / "soa_iam2012.csv")
    improved = table.improve(pd.read_csv(files / "soa_scale_g2.csv"), 2012)
    assert_allclose(improved.sel(gender="Female", year=2020).q.sel(age=65), 0.0061503, atol=5e-8)

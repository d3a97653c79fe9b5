"""Each message of the reader of rows and columns, and its remedy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.life_table._read import read_standard

AGE = np.arange(20, 101)
Q = 0.00005 * 1.09**AGE


def csv(values, age=AGE, heading="q"):
    return pd.DataFrame({"age": age, heading: values}).to_csv(index=False)


@pytest.mark.parametrize(
    "q", [Q, np.minimum(0.04 + Q, 1), Q * np.random.default_rng(1).lognormal(0, 0.4, Q.size)]
)
def test_healthy_disabled_and_crude_tables_pass(read, q):
    assert_allclose(read(csv(q)).q, q)


@pytest.mark.parametrize(
    ("content", "cause", "options", "flags"),
    [
        (csv(1000 * Q), "may be per 1000", {"per": 1000}, "--per 1000"),
        (csv(100 * Q[:30], AGE[:30]), "in percent", {"per": 100}, "--per 100"),
        ("Per 1,000\n" + csv(1000 * Q), "a remark says", {"per": 1000}, "--per 1000"),
        ("Per 1,000 policies\n" + csv(Q), "a remark says", {"per": 1}, "--per 1"),
        (csv(Q, heading="Muerte"), "known as q", {"columns": {"q": "Muerte"}}, "--column q=Muerte"),
        (csv(Q, heading="Men"), "known as q", {"holds": "q"}, "--holds q"),
        (
            csv(np.cumprod([1, *1 - Q[:-1]])),
            "as survivors do",
            {"columns": {"l": "q"}},
            "--column l=q",
        ),
    ],
    ids=range(7),
)
def test_an_option_that_gives_the_rates(follow, content, cause, options, flags):
    assert_allclose(follow(content, cause, options, flags.split()).q[:30], Q[:30])


def test_survivors_under_the_heading_of_a_sex(follow):
    content = "age,Men\n98,1000\n99,750\n100,450\n"
    table = follow(content, "as survivors do", {"holds": "l"}, ["--holds", "l"], {"holds": "q"})
    assert_allclose(table.q.squeeze(), [0.25, 0.4, 1])
    follow(content, "per applies only to rates", {"per": None}, given={"holds": "l", "per": 1000})


def test_survivors_with_a_misprint(read):
    alive = np.cumprod(1 - Q) * 1000
    with pytest.raises(bg.DataError, match="correct its rise at age 50, and read survivors"):
        read(csv(np.where(AGE == 50, 999, alive)))
    assert_allclose(read(csv(alive), columns={"l": "q"}).l, alive)


def test_factors_and_improvements_belong_to_other_calls(read):
    table = bg.LifeTable(Q, 20)
    factors = pd.Series(0.8 + 0.1 * np.sin(AGE), AGE)
    with pytest.raises(bg.DataError, match=r"factors.*scale\(\).*per=1"):
        read(csv(factors.values))
    assert_allclose(table.scale(factors).q, factors * Q)
    assert_allclose(read(csv(factors.values[:20], AGE[:20]), per=1).q, factors[:20])
    falls = pd.Series(np.linspace(0.02, -0.01, AGE.size), AGE)
    with pytest.raises(bg.DataError, match=r"negative.*improve\(\)"):
        read(csv(falls.values))
    assert_allclose(table.improve(falls, 2020, 2021).q.sel(year=2021), Q * (1 - falls))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.linspace(0.015, 0.001, AGE.size), "rates of improvement"),
        (Q / 12, "check that they are yearly"),
        (np.where(AGE == 64, 10 * Q, Q), "at age 64, far from the rates on either side"),
    ],
    ids=["scale", "monthly", "misprint"],
)
def test_unlikely_rates_are_read_with_a_warning(read, values, cause):
    with pytest.warns(bg.DataWarning, match=cause):
        table = read(csv(values))
    assert cause in table.notes[-1]


def test_a_select_table_under_unknown_headings(follow):
    content = "Entry,0,1,2\n60,0.1,0.2,0.3\n"
    options = {"columns": {"issue_age": "Entry"}}
    table = follow(content, "looks like a select", options, ["--column", "issue_age=Entry"])
    assert_allclose(table.selected_at(60).q, [0.1, 0.2, 0.3])
    survivors = "x,l[x],l[x]+1\n60,99,90\n61,88,45\n"
    assert follow(survivors, "looks like a select", {"columns": {"l": "l[x]+1"}}).q[0] == 0.5


def test_a_hole_in_the_select_rates(read):
    with pytest.warns(bg.DataWarning, match="blank for lives selected at 61"):
        read("Issue age,0,1,2,3\n60,0.1,0.2,0.3,0.4\n61,0.1,,0.3,0.4\n")


def test_a_blank_first_rate(read):
    with pytest.warns(bg.DataWarning, match="blank before age 61.*remove those rows"):
        assert read("age,q,l\n60,,100\n61,0.5,90\n").q["age"][0] == 61
    assert read("age,q,l\n61,0.5,90\n").q == 0.5


@pytest.mark.parametrize(
    ("broken", "cause", "mended"),
    [
        ("60,0.1\n61,\n62,0.2", "q is nan at age 61; fill it in", "60,0.1\n61,0.15\n62,0.2"),
        ("60,\n61,", "is empty; fill it in", "60,0.1\n61,0.15"),
        ("60,0.1\n62,0.2", "age 62 follows age 60", "60,0.1\n61,0.15\n62,0.2"),
        ("60,0.1\n65,0.2\n70,0.3", 'label the rows as "65-69"', "60-64,0.1\n65-69,0.2\n70-74,0.3"),
    ],
)
def test_a_file_to_correct(read, broken, cause, mended):
    with pytest.raises(bg.DataError, match=cause):
        read(f"age,q\n{broken}\n")
    assert 0 < read(f"age,q\n{mended}\n").q[0] <= 0.1


def test_rates_at_every_fifth_age_are_no_abridged_table(read):
    with pytest.raises(bg.DataError, match="only at ages 20, 25"):
        read(csv([*Q[:-1:5], 1], AGE[::5]))


def test_a_group_with_a_gap_can_be_left_out(follow):
    content = "sex,age,q\nmale,60,0.1\nmale,61,0.2\nfemale,60,\nfemale,61,0.1\n"
    table = follow(content, "q is nan", {"where": {"sex": "male"}}, ["--where", "sex=male"])
    assert_allclose(table.q, [0.1, 0.2])


def test_counts_go_to_the_other_reader(read, tmp_path):
    with pytest.raises(bg.DataError, match=r"exposures with bg\.read"):
        read("age,deaths,central_exposure\n60,1,100\n")
    assert bg.read(tmp_path / "table.dat").deaths == 1
    with pytest.raises(bg.DataError, match="holds deaths, not rates"):
        read("Utopia, Deaths (period 1x1)\n\nYear Age Female Male\n2000 60 0 1\n", holds="q")


def test_an_open_age_with_no_expectation(read):
    with pytest.warns(bg.DataWarning, match="undetermined.*column e"):
        read("age,q\n69,0.1\n70+,1\n")
    assert_allclose(read("age,q,e\n69,0.1,\n70+,1,12\n").expectation(70), 12)


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (csv(1000 * Q), "--per 1000"),
        (pd.DataFrame({"Issue age": AGE - 1, 1: Q / 1.2, "Ultimate": Q}).to_csv(index=False), ""),
    ],
    ids=["per 1000", "select"],
)
def test_a_standard_that_needs_an_option(tmp_path, monkeypatch, cnsf, content, flags):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "basis.csv").write_text(content)
    cnsf.to_frame().to_csv("data.csv")
    refusal = CliRunner().invoke(app, "fit data.csv --model relational --standard basis.csv")
    assert "DIR/life_table.csv" in refusal.output
    CliRunner().invoke(app, f"table basis.csv {flags} --out DIR")
    assert_allclose(read_standard(tmp_path / "DIR" / "life_table.csv").q[:-1], Q)

"""From a policy extract to a price, by the commands alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app

BOOK = """Policy;Product;Age;Sum assured;Term;Growth
A;Annuity;65;"1.200,50";;2%
#B;Term;40;9000 €;20;
Total;;105;10200,5
"""


@pytest.fixture
def run(tmp_path, monkeypatch, cnsf_fit):
    monkeypatch.chdir(tmp_path)
    cnsf_fit.save("fit.nc")
    Path("book.csv").write_text(BOOK)
    Path("short.csv").write_text("age,q\n97,0.25\n98,0.3\n99,0.4\n")
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_table(run, cnsf_fit):
    result = run("table fit.nc --interest 4% --scale 1.1 --out out")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "down-weighted ages 12, 72, 85 and 86" in result.stdout
    wanted = cnsf_fit.life_table().scale(1.1).to_frame(interest=0.04)
    assert_allclose(pd.read_csv("out/life_table.csv", index_col="age"), wanted)
    assert_allclose(pd.read_excel("out/life_table.xlsx", index_col="age").astype(float), wanted)
    assert Path("out/life_table.png").read_bytes().startswith(b"\x89PNG")


def test_one_contract_on_a_yield_curve(run, cnsf_fit):
    Path("curve.csv").write_text("Maturity,Spot\n1,2%\n10,0.04\n")
    options = "--product endowment --term 20 --age 40-42 --amount 1000 --paying 10"
    assert run(f"price fit.nc --curve curve.csv {options} --out out").exit_code == 0
    table, contract = cnsf_fit.life_table(), 1000 * bg.contracts.endowment(20)
    premium = table.net_premium(
        41, bg.YieldCurve({1: 0.02, 10: 0.04}), paying=10, contract=contract
    )
    found = pd.read_csv("out/prices.csv", index_col="age").loc[41]
    assert_allclose(
        found[["yearly_premium", "yearly_premium_upper"]], [premium.mean(), premium.quantile(0.975)]
    )


def test_a_portfolio(run, cnsf_fit):
    result = run("price fit.nc book.csv --interest 0.04 --seed 1 --prob 0.9 --loaded --out out")
    assert (result.exit_code, result.stderr) == (0, "")
    policies = {"product": ["annuity", "term"], "age": [65, 40], "amount": [1200.5, 9000]}
    book = bg.Portfolio(pd.DataFrame(policies | {"term": [None, 20], "growth": [0.02, 0]}))
    risk = book.simulate(cnsf_fit.life_table(), 0.04, seed=1).value_at_risk(0.9)
    assert_allclose(pd.read_csv("out/risk.csv", index_col=0).loc[0.9, "value_at_risk"], risk)
    assert_allclose(book.value(bg.read_table("out/loaded_table.csv"), 0.04), risk)


def test_a_closure_that_matters_is_reported_until_a_tail_is_named(run):
    line = "price short.csv --interest 0 --product annuity --age 99"
    result = run(line)
    assert "1.600000" in result.stdout
    assert "closed by a rule" in result.stderr
    assert run(f"{line} --tail logistic").stderr == ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("price fit.nc book.csv", "either --interest RATE or --curve"),
        ("price fit.nc book.csv --interest -100%", "interest must be"),
        ("price fit.nc book.csv --interest 0 --term 5", "only one contract takes --term"),
        ("price fit.nc --interest 0 --product annuity --age 60,65", "repeat --age"),
        ("price fit.nc --interest 0 --product bond --age 60", "'bond' is not a product"),
        ("price short.csv book.csv --interest 0", "policy A (line 2): age 65 is outside the table"),
        ("table fit.nc --select sex=male", "no dimension 'sex'"),
        ("table fit.nc --per 1000", "leave out --per"),
        ("exposure book.csv", "no column of entry_age"),
    ],
)
def test_bad_input_exits_with_its_message(run, line, message):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_exposure_writes_what_fit_reads(run):
    rng = np.random.default_rng(0)
    entry, time = rng.uniform(60, 80, 600), rng.exponential(20, 600)
    lives = {"entry_age": entry, "exit_age": entry + time.clip(max=5), "died": time < 5}
    frame = pd.DataFrame(lives | {"smoker": rng.integers(2, size=600)})
    frame.to_csv("lives.csv", index=False)
    assert "died from 'died'" in run("exposure lives.csv --by smoker --out out").stdout.replace(
        "\n     ", ""
    )
    wanted = bg.Records.from_frame(frame).experience(by="smoker")
    assert_allclose(bg.read("out/experience.csv").exposure, wanted.exposure)
    run("exposure lives.csv --by smoker --age-basis nearest --out out")
    result = run("fit out/experience.csv --draws 100")
    assert "Ages are nearest birthday" in result.stdout
    assert (result.exit_code, result.stderr) == (0, "")
    assert "groups by smoker" in " ".join(result.stdout.split())


def test_an_improved_basis_is_exported_and_prices_spouses(run):
    Path("base.csv").write_text("age,q_male,q_female\n97,0.3,0.2\n98,0.4,0.3\n99,1,1\n")
    Path("m.csv").write_text("age,rate\n97,2\n")
    Path("f.csv").write_text("age,rate\n97,1\n")
    Path("pensions.csv").write_text("product,age,sex,amount,reversion\nannuity,98,male,1,50%\n")
    basis = "base.csv --improve male=m.csv --improve female=f.csv --improve-per 100"
    assert "--base-year" in run(f"table {basis}").output
    basis += " --base-year 2020.5 --until 2030"
    run(f"table {basis} --since 2018 --exponential --select year=2018 --by sex --out out")
    rates = pd.read_csv("out/rates.csv", index_col="age").loc[97]
    assert_allclose(rates[["q_male", "q_female"]], [0.3 * np.exp(0.05), 0.2 * np.exp(0.025)])
    price = f"price {basis} pensions.csv --year 2021 --interest 0 --seed 1 --out out"
    assert "--age-gap" in run(price).output
    run(f"{price} --age-gap 1 --partner-sex opposite")
    he, she = 1 - 0.4 * 0.98**0.5, np.cumprod([1 - 0.2 * 0.99**0.5, 1 - 0.3 * 0.99**1.5])
    wanted = 1 + he + 0.5 * (she[0] * (1 - he) + she[1])
    assert_allclose(pd.read_csv("out/simulations.csv")["expected_value"], wanted)
    assert "goes with --improve" in run("table base.csv --until 2030").output

"""``bayesgrad study`` gives what the same steps give in Python, and refuses a bad file early."""

import hashlib
import html
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.cli._study import _inputs
from bayesgrad.cli._study._inputs import _by_sex
from bayesgrad.report.html._graduation_page import GraduationPage

RECORDS = '[records]\npath = "members.csv"\nstart = 2015-01-01\nend = 2020-01-01\nmerge = true\n'
MODEL = '[model]\nname = "law"\nlaw = "gompertz"\n[fit]\ndraws = 100\nmax_age = 120\n'
STANDARD = '[standard]\npath = {male = "m.csv", female = "f.csv"}\n'
SCHEME = f"""{RECORDS}{MODEL}{STANDARD}name = "<b>S</b>"
[standard.improvement]
rates = "2%"
base_year = 2016
[experience]
by = "sex"
amount = "pension"
[improvement]
rates = 0.01
[valuation]
interest = "3%"
simulations = 200
prob = 0.9
[valuation.policies]
product = "annuity"
"""
AGE = np.arange(50, 121)
FORCE = {"m": 0.008 * 1.1 ** (AGE - 60), "f": 0.005 * 1.1 ** (AGE - 60)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, unrendered):
    """Make the inputs, in a folder that is not the working one."""
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    bg.datasets.simulated_scheme(600).to_csv("in/members.csv", index=False)
    for sex, force in FORCE.items():
        pd.DataFrame({"age": AGE, "qx": 1 - np.exp(-force)}).to_csv(f"in/{sex}.csv", index=False)


def study(text, *options):
    Path("in/basis.toml").write_text(text)
    return CliRunner().invoke(app, ["study", "in/basis.toml", *options], catch_exceptions=False)


@pytest.mark.filterwarnings("ignore:the table is closed by a rule")
def test_a_scheme_agrees_with_python_and_a_later_run_leaves_no_mix(monkeypatch):
    result = study(SCHEME)
    assert result.exit_code == 0, result.stderr
    out = Path("in/basis-results")
    records = bg.read_records("in/members.csv", start="2015-01-01", end="2020-01-01", merge=True)
    fit = bg.Law("gompertz").fit(
        records.experience(by="sex", amount="pension"), 1, 100, max_age=120
    )
    np.testing.assert_array_equal(bg.load(out / "posterior.nc").posterior["q"], fit.posterior["q"])

    yearly = records.experience(by=["sex", "year"], amount="pension").to_frame().reset_index()
    q = 1 - np.exp(-np.where(yearly["sex"] == "male", 0.008, 0.005) * 1.1 ** (yearly["age"] - 60))
    expected = -np.log1p(-q * 0.98 ** (yearly["year"] - 2016)) @ yearly["exposure_amount"]
    ratios = (
        pd.read_csv(out / "actual_to_expected.csv").set_index(["split", "measure"]).sort_index()
    )
    assert ratios.loc[("In all", "amounts"), "expected"].item() == pytest.approx(expected)

    alive = records.in_force().assign(product="annuity")
    cohorts = fit.life_table().improve(0.01, since=2020).cohort(year=2020, hold=True)
    value = bg.Portfolio(alive, {"amount": "pension"}).value(cohorts, 0.03).mean()
    page = (out / "report.html").read_text("utf-8")
    assert f"{value:,.0f}" in page.partition("The computation")[0]
    assert f"Value of the policies, with improvement: {value:,.0f}" in result.stdout
    annuity = cohorts.sel(sex="male").annuity(65, 0.03).mean()
    assert f"With improvement: {annuity:.2f}" in page
    assert "<b>S</b>" not in page
    assert SCHEME in html.unescape(page)
    assert (out / "basis-as-run.toml").read_text() == SCHEME
    checksums = dict(x.split()[::-1] for x in (out / "checksums.txt").read_text().splitlines())
    assert checksums == {
        name: hashlib.sha256(Path("in", name).read_bytes()).hexdigest()
        for name in ("basis.toml", "members.csv", "m.csv", "f.csv")
    }
    assert checksums["members.csv"] in page
    assert pd.read_csv(out / "reconciliation.csv")["records"].sum() == len(
        pd.read_csv("in/members.csv")
    )

    monkeypatch.setattr(GraduationPage, "_sections", lambda _: [])
    assert study(RECORDS + MODEL).exit_code == 0
    earlier = {path.name for path in (out / "earlier-1").iterdir()}
    assert {"risk.csv", "actual_to_expected.csv", "improved_rates.csv"} <= earlier
    assert not earlier & {path.name for path in out.iterdir()}


def test_a_select_table_is_priced_along_each_generation():
    bg.datasets.simulated_term_book(policies=5000).to_csv("in/book.csv", index=False)
    standard = bg.datasets._extracts.term_table()
    standard.export("in/select.xml")
    result = study(
        '[records]\npath = "book.csv"\nstart = 2010-01-01\nend = 2020-01-01\n[experience]\n'
        'by = "duration"\n[model]\nname = "select"\nperiod = 2\n[fit]\ndraws = 400\nmax_age = 115\n'
        '[standard]\npath = "select.xml"\n[improvement]\nrates = 0.02\nuntil = 2040\n[prices]\n'
        'product = "term_insurance"\nage = [40, "49-50"]\nterm = 20\ninterest = 0.03\n',
        "--out=out",
    )
    assert result.exit_code == 0, result.stderr
    fit = bg.load("out/posterior.nc")
    cohort = fit.life_table().improve(0.02, until=2040).cohort(born=1970, hold=True)
    price = cohort.insurance(50, interest=0.03, term=20).mean().item()
    assert pd.read_csv("out/prices.csv", index_col="age").loc[50, "value"] == pytest.approx(price)
    printed = result.stdout.partition("Prices, with improvement")[2]
    assert f"50 {price:.6f} (" in printed
    assert pd.read_csv("out/prices.csv")["age"].tolist() == [40, 49, 50]
    # The fit pools durations that the standard tells apart, and the level must survive that.
    ratio = pd.read_csv("out/actual_to_expected.csv")["ratio"][0]
    percentage = result.stdout.partition("Percentage of the standard")[2].split()[0]
    assert float(percentage.rstrip("%")) == pytest.approx(100 * ratio, abs=2)
    with pytest.raises(bg.DataError, match="pooled the durations from 2"):
        fit.report("report.html", standard=standard)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[fit]", "either [records], of single lives, or [data]"),
        ("seed = 1\n" + RECORDS, "'seed' is not one of its tables; move it under [fit]"),
        (RECORDS + "amount = 'pension'", "[records]: it has no key 'amount'; move it under [exp"),
        (RECORDS + "strat = 1", "write start"),
        (RECORDS + "[valuaton]", "write valuation"),
        (RECORDS + "[model]\nseed = 1", "[model]: it has no key 'seed'; move it under [fit]"),
        (RECORDS + "[model]\nname = 'select'", "select needs a period"),
        (RECORDS + "[model]\nstandard = true", "needs a [standard]"),
        (RECORDS + "[[fit]]", "must be one table"),
        (RECORDS + "[fit]\ninference = 'fast'", "inference must be one of"),
        (RECORDS + "columns = 'x'", "columns must be as in"),
        (RECORDS + "[actual_to_expected]", "needs [standard]"),
        (RECORDS + "[standard]\npath = 'absent.csv'", "[standard]: there is no file"),
        (RECORDS + "[improvement]\nrates = 0.01\npath = 'm.csv'", "either rates or path"),
        (RECORDS + "[valuation]\ninterest = 3", "[valuation]: interest"),
        (RECORDS + "[valuation]\ninterest = 0.03", "either the path of a file of policies"),
        (RECORDS + "[prices]\nproduct = 'endowment'\nage = 60\ninterest = 0", "needs a term"),
        (SCHEME.replace('by = "sex"', 'age_basis = "nearest"'), "leave out age_basis"),
        (RECORDS + "[prices]\nage = []", "[prices]: age is empty"),
        (RECORDS + "[prices]\nage = [true]", "[prices]: age must be a number"),
        (RECORDS + "[standard]\npath = 'members.csv'", "as a key of that table and not as a flag"),
        (RECORDS + "[export", "not valid TOML"),
    ],
)
def test_a_bad_file_is_refused_before_the_extract_is_read(text, message, monkeypatch):
    monkeypatch.delattr(_inputs, "read_records")
    result = study(text)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not Path("in/basis-results").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[prices]\nproduct = 'annuity'\nage = 40\ninterest = 0", "[prices]: age 40"),
        (SCHEME.removeprefix(RECORDS).replace("0.01", "0.01\nyear = 2026"), "ages of 2020"),
        ("[export]\nby = 'sex'", "[export]"),
        (STANDARD + "[actual_to_expected]\nby = 'region'", "'region'"),
    ],
)
def test_what_the_extract_cannot_give_is_refused_before_the_fit(text, message, monkeypatch):
    monkeypatch.delattr(bg.Model, "fit")
    result = study(RECORDS + text)
    assert result.exit_code == 2
    assert message in result.stderr


def test_an_extract_with_its_own_headings_and_initials(monkeypatch):
    monkeypatch.setattr(GraduationPage, "_sections", lambda _: [])
    members = bg.datasets.simulated_scheme(1500)
    members = members.assign(sex=members["sex"].str[0].str.upper())
    members.rename(columns={"pension": "PA_CUR"}).to_csv("in/members.csv", index=False)
    model = '[model]\nname = "relational"\nstandard = true\n[fit]\ndraws = 400\n'
    result = study(f'{RECORDS}{model}{STANDARD}[experience]\nby = "sex"\namount = "PA_CUR"')
    assert result.exit_code == 0, result.stderr
    ratios = pd.read_csv("in/basis-results/actual_to_expected.csv")
    claims = members["pension"][members["died"] & (members["exit"] > "2015-01-01")].sum()
    assert ratios["actual"][1] == pytest.approx(claims)


def test_spouses_are_valued_under_a_spanish_heading_for_sex(monkeypatch):
    monkeypatch.setattr(GraduationPage, "_sections", lambda _: [])
    records = bg.read_records("in/members.csv", start="2015-01-01", end="2020-01-01", merge=True)
    members = pd.read_csv("in/members.csv").rename(columns={"sex": "Sexo"})
    members.to_csv("in/members.csv", index=False)
    result = study(
        f'{RECORDS}{MODEL}min_age = 50\n[experience]\nby = "Sexo"\namount = "pension"\n'
        "[valuation]\ninterest = 0.03\nsimulations = 200\nprob = 0.9\nage_gap = 3\n"
        'partner_sex = "opposite"\n[valuation.policies]\nproduct = "annuity"\nreversion = 0.5',
        "--out=out",
    )
    assert result.exit_code == 0, result.stderr
    table = bg.LifeTable(bg.load("out/posterior.nc").posterior["q"].rename(Sexo="sex"))
    alive = records.in_force().assign(product="annuity", reversion=0.5)
    book = bg.Portfolio(alive, {"amount": "pension"}, age_gap=3, partner_sex="opposite")
    assert f"Value of the policies: {book.value(table, 0.03).mean():,.0f}" in result.stdout
    assert pd.read_csv("out/rates.csv").columns.tolist() == ["age", "q_female", "q_male"]


def test_totals_in_place_of_records_and_results_that_would_replace_them(monkeypatch):
    monkeypatch.setattr(GraduationPage, "_sections", lambda _: [])
    deaths = 1e4 * 0.8 * FORCE["m"][:40]
    frame = pd.DataFrame({"age": AGE[:40], "deaths": deaths, "central_exposure": 1e4})
    frame.to_csv("in/experience.csv", index=False)
    text = '[data]\npath = "experience.csv"\n[standard]\npath = "m.csv"\n'
    text += '[model]\nname = "relational"\nstandard = true\n[fit]\ndraws = 400'
    assert "would replace the data" in study(text, "--out=in").stderr
    assert "Percentage of the standard  80.0% (" in study(text).stdout
    line = "fit in/experience.csv --model gompertz --draws 400 --seed 1 --report-standard in/m.csv"
    assert "Percentage of the standard  80.0% (" in CliRunner().invoke(app, line.split()).stdout


def test_the_tables_of_each_sex_keep_their_age_basis_when_joined():
    tables = {x: bg.LifeTable([0.2, 0.5, 1], age_basis="nearest") for x in ("male", "female")}
    assert _by_sex(tables).age_basis == "nearest"


@pytest.mark.filterwarnings("ignore:the table is closed by a rule")
def test_a_saved_projection_serves_as_the_scale():
    data = bg.datasets.simulated_population().sel(age=slice(65, 74), year=slice(2005, None))
    nation = bg.project(data, 70, seed=1, draws=40, max_age=80)
    nation.save("in/nation.nc")
    scale = 'path = "nation.nc"'
    result = study(SCHEME.replace("rates = 0.01", scale).replace('rates = "2%"', scale))
    assert result.exit_code == 0, result.stderr
    out = Path("in/basis-results")
    improved = bg.load(out / "posterior.nc").life_table().improve(nation.improvements(), since=2020)
    records = bg.read_records("in/members.csv", start="2015-01-01", end="2020-01-01", merge=True)
    alive = bg.Portfolio(records.in_force().assign(product="annuity"), {"amount": "pension"})
    value = alive.value(improved.cohort(year=2020), 0.03)
    assert f"{float(value.mean()):,.0f}"[:5] in result.stdout
    assert "nation.nc" in (out / "checksums.txt").read_text()
    assert "uncertainty is in the draws" in (out / "report.html").read_text("utf-8")

from functools import cache

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.results._view import experience_of

STUDY = {"start": "2015-01-01", "end": "2020-01-01"}
MONEY = ["death_amount", "exposure_amount", "exposure_amount_squared"]


@cache
def scheme():
    return bg.Records.from_frame(bg.datasets.simulated_scheme(6000), merge=True, **STUDY)


def sums():
    frame = scheme().experience(amount="pension").to_frame().reset_index()
    frame.attrs.clear()
    return frame


@pytest.mark.parametrize("method", ["exact", "actuarial"])
def test_effective_counts_have_the_moments_of_the_claims(method):
    amount, time = np.array([100, 300, 50.0]), np.array([0.5 if method == "exact" else 1, 1, 0.25])
    records = bg.Records([70] * 3, [70.5, 71, 70.25], [1, 0, 0], attributes={"pension": amount})
    data = records.experience(method, amount="pension")
    unit = amount**2 @ time / (amount @ time)
    assert data.deaths.item() == pytest.approx(100 / unit)
    assert data.exposure.item() == pytest.approx(amount @ time / unit)
    assert data.by_lives().to_frame().equals(records.experience(method).to_frame())


def test_the_parts_sum_to_the_whole_and_survive_selection_and_conversion():
    bands = {"pension": [5000, 20000]}
    data = scheme().experience(by=["year", "pension"], amount="pension", bands=bands)
    labels = ["under 5,000", "5,000 to under 20,000", "20,000 and over"]
    assert data.deaths["pension"].values.tolist() == labels
    np.testing.assert_allclose(data.to_frame().groupby("age").sum(), sums().set_index("age"), 1e-6)
    part = data.sel(year=2016, age=slice(65, 75)).to_initial()
    lives = scheme().experience(by=["year", "pension"], bands=bands)
    lives = lives.sel(year=2016, age=slice(65, 75)).to_initial()
    assert part.by_lives().to_frame().equals(lives.to_frame())


def test_a_saved_fit_has_money_and_lives_and_keeps_a_large_claim(tmp_path):
    frame = sums()
    frame.loc[frame["age"] == 80, "death_amount"] *= 5
    data = bg.Experience.from_frame(frame, amounts=True)
    bg.graduate(data, seed=1, draws=400, inference="laplace").save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    assert fit.outliers().empty
    table = fit.table().loc[frame["age"]]
    np.testing.assert_allclose(table[["deaths", *MONEY[:2]]], frame[["deaths", *MONEY[:2]]])
    assert f"{frame['deaths'].sum():,.0f} deaths" in repr(fit)
    assert f"{frame['death_amount'].sum():,.0f}" in repr(fit)
    assert experience_of(fit.tree).to_frame().equals(data.to_frame())


def test_a_file_gives_the_variance_in_any_of_four_ways(tmp_path):
    def effective(columns, **options):
        sums()[["age", *MONEY[:2], *columns]].to_csv(tmp_path / "a.csv", index=False)
        return bg.read(tmp_path / "a.csv", "central", amounts=True, **options).deaths.sum().item()

    exact = scheme().experience(amount="pension").deaths.sum().item()
    cv, mean = np.sqrt(np.e - 1), 8000 * np.exp(0.5)
    assert effective(MONEY[2:]) == pytest.approx(exact)
    assert effective(["deaths", "central_exposure"], amount_cv=cv) == pytest.approx(exact, rel=0.25)
    assert effective([], amount_cv=cv, mean_amount=mean) == pytest.approx(exact, rel=0.25)
    with pytest.warns(bg.DataWarning, match="estimated from the claims"):
        assert effective(["deaths", "central_exposure"]) == pytest.approx(exact, rel=0.5)
    with pytest.raises(bg.DataError, match="money alone"):
        effective([])


def test_money_passed_as_deaths_gets_a_message_whose_remedy_works():
    frame = sums()[["age", *MONEY[:2]]].set_axis(["age", "deaths", "exposure"], axis=1)
    with pytest.warns(bg.DataWarning, match="scatter far beyond counts"):
        bg.Experience.from_frame(frame)
    data = bg.Experience.from_frame(frame, amounts=True, mean_amount=10_000, amount_cv=1)
    np.testing.assert_allclose(data.deaths, frame["deaths"] / 20_000)


def test_amounts_as_people_write_them(tmp_path):
    def total(*amounts, **options):
        rows = "".join(f"70;70,5;1;{amount}\n" for amount in amounts)
        (tmp_path / "a.csv").write_text(f"entry_age;exit_age;died;Pension\n{rows}", "utf-8")
        data = bg.read_records(tmp_path / "a.csv", **options).experience(amount="pension")
        return data.to_frame()["death_amount"].sum()

    assert total("1.200,50 €", "800") == pytest.approx(2000.5)
    assert total("1.200", "800", decimal=",") == pytest.approx(2000)
    for amounts, message in ((["1.200"], "could be"), (["5", ""], "blank for record 2")):
        with pytest.raises(bg.DataError, match=message):
            total(*amounts)


def test_the_commands_carry_amounts_and_dates_from_an_extract(tmp_path):
    bg.datasets.simulated_scheme(6000).to_csv(tmp_path / "a.csv", index=False)
    study = ["--start", STUDY["start"], "--end", STUDY["end"], "--merge", "--amount", "pension"]
    run = CliRunner().invoke(app, ["exposure", f"{tmp_path}/a.csv", *study, "--out", str(tmp_path)])
    assert run.exit_code == 0, run.output
    ours, theirs = bg.read(tmp_path / "experience.csv"), scheme().experience(amount="pension")
    np.testing.assert_allclose(ours.deaths, theirs.deaths, 1e-6)
    assert (ours.amount, ours.rates_date) == ("pension", theirs.rates_date)
    assert bg.read(tmp_path / "experience.csv", amounts=False).amount is None
    account = pd.read_csv(tmp_path / "reconciliation.csv")
    assert account["records"].sum() == len(pd.read_csv(tmp_path / "a.csv"))
    fit = ["fit", f"{tmp_path}/experience.csv", "--model", "gompertz", "--draws", "400"]
    assert "weighted by pension" in " ".join(CliRunner().invoke(app, fit).output.split())

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app

DATA = bg.datasets.simulated_population().sel(age=slice(70, 89), year=slice(2005, None))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_frame().to_csv("years.csv")
    return lambda line: CliRunner().invoke(
        app, f"project years.csv {line}".split(), catch_exceptions=False
    )


def test_it_writes_what_python_gives(run):
    result = run(
        "--horizon 5 --leave-out 2012-13 --backtest 2016 --born 1945 --seed 1 --draws 80 --out out"
    )
    assert (result.exit_code, "Raise --horizon" in result.stderr) == (0, True)
    assert "--model recommended" in result.stdout
    fit = bg.projection.LeeCarter().fit(DATA, 5, 1, 80, leave_out=[2012, 2013])
    assert bg.load("out/posterior.nc").posterior.identical(fit.posterior)
    cohort = pd.read_csv("out/cohort.csv", index_col="age")
    assert cohort.loc[77, "q"] == pytest.approx(fit.table().loc[(2022, 77), "q"])
    line = "price out/posterior.nc --year 2020 --interest 3% --product annuity --age 75 --out out"
    assert CliRunner().invoke(app, line.split(), catch_exceptions=False).exit_code == 0
    annuity = fit.life_table().cohort(1945, hold=True).annuity(75, interest=0.03).mean()
    assert pd.read_csv("out/prices.csv").iloc[0, 1] == pytest.approx(float(annuity))
    assert np.isfinite(pd.read_csv("out/backtest.csv")["error"]).all()
    assert all(
        Path("out", name).stat().st_size > 9999
        for name in ("fan.png", "surface.png", "improvement.png", "report.html")
    )


@pytest.mark.usefixtures("unrendered")
def test_the_recommended_method_is_project(run):
    assumed = "--long-term-rate 1% --future-shocks"
    result = run(f"--model recommended {assumed} --seed 1 --draws 8 --max-age 95 --out out")
    assert result.exit_code == 0, result.stderr
    fit = bg.project(DATA, seed=1, draws=8, max_age=95, long_term_rate=0.01, future_shocks=True)
    assert bg.load("out/posterior.nc").posterior.identical(fit.posterior)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--future-shocks", "add --model recommended"),
        ("--model arima", "--model must be one of"),
        ("--leave-out covid", "--leave-out takes years"),
        ("--leave-out 1990", "the data run from 2005 to 2019"),
        ("--horizon 0", "horizon must be a whole number"),
        ("--where year=2019", "year"),
    ],
)
def test_refusals(run, line, message):
    result = run(line)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_pictures_checks_and_comparison_over_years():
    fit = bg.projection.LogLinear().fit(DATA, 3, 1, 80)
    assert fit.plot().get_suptitle().startswith("LogLinear fan chart")
    assert fit.plot_fan(75).axes[0].get_title("left") == "q at age 75"
    rates = fit.plot_surface().axes[0].collections[0].get_array()
    np.testing.assert_allclose(rates.T, fit.posterior["q"].median(["chain", "draw"]).loc[:, :89])
    assert fit.plot(year=2022).axes[0].get_yscale() == "log"
    assert fit.checks().index.unique("year").tolist() == list(range(2005, 2020))
    with pytest.raises(bg.DataError, match="backtest"):
        bg.compare({"a": fit, "b": fit})


def test_a_surface_is_kept_whole_by_fit_many_and_can_be_compared():
    counts = (x.loc[2015:].expand_dims(sex=["f", "m"]) for x in (DATA.deaths, DATA.exposure))
    data, model = bg.Experience(DATA.deaths["age"], *counts, "central"), bg.Whittaker((2, 2))
    fits = bg.fit_many(model, data, seed=1, draws=400, workers=1)
    assert list(fits) == ["f", "m"]
    assert fits.posterior["q"].equals(model.fit(data, 1, 400).posterior["q"])
    apart = bg.Whittaker().fit(data.sel(sex="f"), 1, 400)
    assert bg.compare({"apart": apart, "surface": fits["f"]}).index[0] == "surface"

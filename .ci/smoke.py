"""Use each dependency once, in the current folder. CI runs this on the lowest declared versions."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app

COMMANDS = """
exposure lives.parquet --out study
fit study/experience.csv --seed 1 --draws 1000 --out study
tails study/posterior.nc --age 85
project years.csv --where year=2010-2019 --horizon 5 --seed 1 --draws 400
compare study/experience.csv --model whittaker --model makeham --seed 1
table study/posterior.nc --interest 4% --out study
price study/posterior.nc book.csv --interest 4% --seed 1 --out study
"""


def files_and_reports(data):
    fit = bg.graduate(data, seed=1, draws=1000)
    fit.save("fit.nc")
    pd.testing.assert_frame_equal(bg.load("fit.nc").table(), fit.table())
    assert fit.to_arviz().posterior["q"].shape == fit.posterior["q"].shape
    fit.report("report.html")
    assert "Life table and sample prices" in Path("report.html").read_text("utf-8")
    table = fit.life_table().mean()
    for name in ("table.xlsx", "table.xml"):
        table.export(name)
        np.testing.assert_allclose(bg.read_table(name).q[:40], table.q[:40], rtol=1e-4)
    return fit


def other_methods(data, fit):
    ages = slice(55, 65)
    wanted = fit.table().loc[ages, "q"]
    frame = fit.table().loc[50:69].reset_index()
    regression = bg.risk.regression(frame, on="age", died="deaths", exposure="exposure")
    sampled = bg.Whittaker().fit(data, seed=1, draws=2000, inference="nuts")
    assert sampled.diagnostics()["inference"] == "nuts"
    for q in (
        regression.predict(frame.set_index("age", drop=False))["q"],
        bg.Wavelet().estimate(data)["q"].to_series(),
        sampled.table()["q"],
    ):
        np.testing.assert_allclose(q.loc[ages], wanted, rtol=0.3)


def workers(years):
    def table(**where):
        return bg.fit_many(bg.Whittaker(), years, seed=1, draws=400, **where).table()

    pd.testing.assert_frame_equal(table(workers=2), table(workers=1))


def commands(years):
    rng = np.random.default_rng(1)
    entry = rng.uniform(60, 90, 20_000)
    lifetime = 10 * np.log1p(rng.exponential(size=entry.size) / (3e-4 * np.exp(0.1 * entry)))
    lives = {"entry_age": entry, "exit_age": entry + lifetime.clip(max=5), "died": lifetime < 5}
    pd.DataFrame(lives).to_parquet("lives.parquet")
    pd.DataFrame({"product": "annuity", "age": [65, 75], "amount": 1000}).to_csv("book.csv")
    years.to_frame().to_csv("years.csv")

    def run(line, exit_code=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == exit_code, f"bayesgrad {line}\n{result.output}"
        return result.output

    assert bg.__version__ in run("--version")
    for line in COMMANDS.strip().splitlines():
        command = line.split()[0]
        assert command in run("--help")
        assert "--out" in run(f"{command} --help")
        assert "Missing argument" in run(command, 2)
        assert "No such option" in run(f"{line} --nonsense", 2)
        run(line)


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    bg.datasets.cnsf().sel(age=slice(40, 70)).to_frame().to_excel("cnsf.xlsx")
    data = bg.read("cnsf.xlsx")
    years = bg.datasets.simulated_population().sel(age=slice(60, 79))
    commands(years)
    other_methods(data, files_and_reports(data))
    workers(years.sel(year=[2018, 2019]))
    print("The smoke test passed")

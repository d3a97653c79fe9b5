import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.cli._fit import _apart

CNSF = Path(bg.datasets.__file__).with_name("cnsf_experience.csv")
MODELS = Path(__file__).parents[2] / "models"


@pytest.fixture(scope="module")
def cnsf_fit():
    return bg.graduate(bg.read(CNSF), seed=1)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, ["fit", *map(str, words)], catch_exceptions=False)


def test_it_writes_what_python_gives(run, cnsf_fit):
    result = run(CNSF, "--seed", 1, "--out", "a/b")
    assert (result.exit_code, result.stderr) == (0, "")
    assert repr(cnsf_fit) in result.stdout
    names = sorted(path.name for path in Path("a/b").iterdir())
    assert names == ["graduation.png", "posterior.nc", "report.html", "table.csv"]
    pd.testing.assert_frame_equal(pd.read_csv("a/b/table.csv", index_col="age"), cnsf_fit.table())
    assert bg.load("a/b/posterior.nc").tree.identical(cnsf_fit.tree)
    assert Path("a/b/graduation.png").read_bytes().startswith(b"\x89PNG")


def test_without_out_it_says_that_nothing_was_saved(run):
    result = run(CNSF, "--model", "whittaker", "--draws", 100)
    assert "adaptive=False" in result.stdout
    assert "Nothing was saved" in result.stdout
    assert not list(Path().iterdir())


def test_the_shipped_specification_is_the_default(run, cnsf_fit):
    assert repr(cnsf_fit) in run(CNSF, "--spec", MODELS / "whittaker.toml").stdout


@pytest.mark.usefixtures("unrendered")
def test_the_learned_prior_and_younger_ages(run):
    run(
        CNSF,
        "--model",
        "whittaker",
        "--standard",
        "human",
        "--min-age",
        0,
        "--draws",
        40,
        "--out",
        ".",
    )
    fit = bg.load("posterior.nc")
    assert (fit.posterior["age"][0], json.loads(fit.tree.attrs["options"])["standard"]) == (
        0,
        "human",
    )


@pytest.mark.usefixtures("unrendered")
def test_flags_override_a_specification(run):
    Path("basis.toml").write_text(
        '[model]\nname="whittaker"\norder=3\n[tail]\nname="logistic"\nmu_110=0.6\n'
        "[fit]\nseed=5\ndraws=40\nmax_age=130"
    )
    run(CNSF, "--spec", "basis.toml", "--seed", 7, "--out", ".")
    fit = bg.load("posterior.nc")
    assert fit.posterior["q"].shape == (4, 10, 119)
    assert fit.tree.attrs["seed"] == 7
    assert json.loads(fit.tree.attrs["options"])["order"] == 3
    assert json.loads(fit.tree.attrs["tail_options"])["mu_110"] == 0.6


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ('[model]\nname="whittaker"\nordre=3', "no key 'ordre'"),
        ('[model]\nname="whittaker"\n[fit]\nsed=1', "no key 'sed'"),
        ('[model]\nname="whittaker"\norder="two"', "order must be"),
        ('[model]\nname="whittaker"\n[fit]\ndraws=[1]', "draws must be"),
        ('model="whittaker"', "name under [model]"),
        ("[model", "not valid TOML"),
    ],
)
def test_bad_specifications(run, spec, message):
    Path("basis.toml").write_text(spec)
    result = run(CNSF, "--spec", "basis.toml")
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv"], "there is no file absent.csv"),
        (["bad.csv", "--exposure", "initial"], "deaths exceed initial exposure at age 97 (12 > 9)"),
        ([CNSF, "--model", "spline"], "must be one of 'recommended'"),
        ([CNSF, "--model", "whittaker", "--spec", "x"], "give one of them"),
        ([CNSF, "--column", "Claims"], "deaths=Claims"),
    ],
)
def test_bad_input_prints_its_message_alone(run, words, message):
    Path("bad.csv").write_text("age,deaths,exposure\n97,12,9\n")
    result = run(*words, "--out", "results")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
    assert not Path("results").exists()


def test_the_data_are_never_overwritten(run):
    Path("table.csv").write_bytes(CNSF.read_bytes())
    assert "would replace the data" in run("table.csv", "--out", ".").stderr
    assert "give --out a folder" in run(CNSF, "--out", "table.csv/results").stderr
    assert Path("table.csv").read_bytes() == CNSF.read_bytes()


def test_groups_warnings_and_labels_that_look_like_formulas(run, two_sexes):
    frame = two_sexes.deaths.to_dataframe("Claims").assign(exposure=5000)
    frame.rename(index={"female": "=1+1", "male": "año"}).to_csv("plan.csv")
    result = run("plan.csv", "--column", "deaths=Claims", "--draws", 100, "--out", ".")
    assert result.stderr.startswith("Warning: the file does not say which exposure")
    assert pd.read_csv("table.csv")["sex"].unique().tolist() == ["'=1+1", "año"]


@pytest.mark.usefixtures("unrendered")
def test_failed_checks_keep_the_output_and_exit_with_3(run):
    counts = {"age": range(20, 80), "deaths": np.zeros(60), "central_exposure": 40}
    pd.DataFrame(counts).to_csv("thin.csv")
    Path("rough.toml").write_text('[model]\nname="whittaker"\norder=4\nsmoothing=0.1')
    result = run("thin.csv", "--spec", "rough.toml", "--inference", "laplace", "--out", ".")
    assert result.exit_code == 3
    assert "Do not rely" in result.stderr
    assert not bg.load("posterior.nc").diagnostics()["passed"]


def by_plan(two_sexes, cut=None):
    frame = two_sexes.deaths.to_dataframe().assign(central_exposure=5000).reset_index()
    frame = pd.concat([frame.assign(plan=plan) for plan in "ab"])
    frame.query(f"not ({cut})" if cut else "age > 0").to_csv("plans.csv", index=False)
    return "plans.csv", "--by", "plan", "--by", "sex", "--model", "whittaker", "--draws", 200


@pytest.mark.usefixtures("unrendered")
def test_groups_get_the_draws_of_one_fit(run, two_sexes):
    result = run(*by_plan(two_sexes), "--seed", 1, "--workers", 1, "--out", ".")
    wanted = bg.Whittaker().fit(bg.read("plans.csv", by=["plan", "sex"]), seed=1, draws=200)
    assert (result.exit_code, result.stderr) == (0, "")
    assert repr(wanted) in result.stdout
    assert bg.load("posterior.nc").tree.identical(wanted.tree)


def test_a_failed_group_is_named_after_the_others_are_written(run, two_sexes):
    result = run(*by_plan(two_sexes, "plan == 'b' and sex == 'male' and age > 51"), "--out", ".")
    assert result.exit_code == 4
    assert result.stderr.splitlines()[-1].startswith("Not fitted: plan=b, sex=male: too few ages")
    written = pd.read_csv("table.csv").groupby(["plan", "sex"])["q"].count().to_dict()
    assert written == dict.fromkeys([("a", "female"), ("a", "male"), ("b", "female")], 101)
    assert len(bg.load("posterior.nc").terminal_age()) == 3
    assert Path("graduation.png").exists()


@pytest.mark.usefixtures("run")
def test_joined_groups_that_end_at_different_ages_stay_one_fit(two_sexes):
    model = bg.HierarchicalLogit("plan")
    for cut, apart in [(None, True), ("sex == 'male' and age > 80", False)]:
        data = bg.read(by_plan(two_sexes, cut)[0], by=["plan", "sex"])
        assert _apart(model, data) == apart

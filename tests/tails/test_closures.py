from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.special import expit
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.tails import CoaleKisker, Extend, Fixed, Human, Kannisto, Logistic, Pareto, Spline

TAILS = [Human(), Logistic(), Pareto(), Kannisto(), CoaleKisker(), Spline(), Extend("makeham")]
TAILS += [Fixed(105)]
each_tail = pytest.mark.parametrize("tail", TAILS, ids=lambda tail: type(tail).__name__)


def q_of(m):
    return m / (1 + m / 2)


@pytest.fixture(scope="module")
def fit(cnsf):
    return bg.graduate(cnsf, seed=1, draws=1000)


def test_the_published_example_of_coale_and_kisker():
    table = bg.LifeTable(q_of(np.array([0.028, 0.0303507, 0.0325368])), 77)
    q = table.extend(CoaleKisker(80, 105)).q
    # The published R has four digits, and enters log m at age 100 times 231.
    np.testing.assert_allclose(
        q.sel(age=[90, 100, 105]), [0.09049, 0.33773, 2 / 3], rtol=231 * 5e-7
    )
    assert (q.sel(age=108) < 1, q.sel(age=109)) == (True, 1)
    k = np.diff(np.log(q / (1 - q / 2)).sel(age=slice(79, 100)))
    np.testing.assert_allclose(np.diff(k), 0.004607, atol=1e-6)


def test_a_tail_that_turns_down_or_never_closes_says_so(fit):
    said = " ".join(repr(fit.close(CoaleKisker(85, 110, 0.08))).split())
    assert "q turns down before it reaches 1" in said
    assert "have not reached the terminal age by 150" in said
    assert "turns down" not in repr(fit)
    assert (
        "turns down"
        in bg.LifeTable([0.1, 0.13, 0.17], 77).extend(CoaleKisker(80, 105, 0.5)).notes[-1]
    )


def test_kannisto_is_poisson_maximum_likelihood_from_80():
    age = np.arange(70, 101)
    lived = 3e8 * np.exp(-0.004 * (age - 70) ** 2)
    deaths = lived * 3e-5 * 1.1**age
    fit = bg.Whittaker().fit(bg.Experience(age, deaths, lived, "central"), 1, 400, Kannisto())

    def mu(p, x):
        return expit(p[0] + p[1] * (x + 0.5 - 80))

    def cost(p):
        return ((lived * mu(p, age) - deaths * np.log(mu(p, age)))[10:]).sum() / 1e7

    best = optimize.minimize(cost, [-3, 0.1], method="Nelder-Mead", tol=1e-12).x
    q = fit.table()["q"]
    np.testing.assert_allclose(q.loc[95:130], q_of(mu(best, np.arange(95, 131))), rtol=1e-3)
    assert q[94] == pytest.approx(1 - np.exp(-3e-5 * 1.1**94), rel=1e-3)


def test_a_spline_continues_a_cubic_until_q_is_1():
    cubic = 0.01 + 4e-6 * (np.arange(60, 151) - 60) ** 3
    q = bg.LifeTable(cubic[:40], 60).extend(Spline()).q
    np.testing.assert_allclose(q, np.minimum(cubic, 1), rtol=1e-9)


def test_extend_continues_the_law():
    law = {"A": 0.002, "B": 3e-5, "C": 1.1}
    whole, part = (bg.LifeTable.from_law("makeham", 50, last, **law) for last in (130, 95))
    np.testing.assert_allclose(part.extend(Extend("makeham")).q[:80], whole.q[:80], rtol=5e-3)


@pytest.mark.parametrize("shape", [-0.2, 0.08])
def test_pareto_learns_the_threshold_and_the_shape(shape):
    age = np.arange(65, 106)
    mu = np.where(age < 92, 2e-5 * 1.11 ** (age + 0.5), 1 / (3.38 + shape * (age - 91.5)))
    drawn = (
        bg.Whittaker()
        .fit(bg.Experience(age, 1e6 * mu, 1e6 + 0 * age, "central"), 1, 400, Pareto())
        .posterior
    )
    assert abs(drawn["tail_threshold"].median() - 92) <= 1
    assert drawn["tail_shape"].mean() == pytest.approx(shape, abs=0.01)
    assert drawn["omega"].median() == pytest.approx(
        92 - 3.38 / shape if shape < 0 else np.inf, abs=0.3
    )


@each_tail
def test_closing_again_is_fitting_with_that_tail_and_loses_nothing(fit, cnsf, tail, tmp_path):
    direct = bg.graduate(cnsf, seed=1, draws=1000, tail=tail)
    q, closed = direct.posterior["q"], fit.close(tail)
    assert ((q >= 0) & (q <= 1)).all()
    assert (q.sel(age=150) == 1).all()
    assert q.loc[..., :84].equals(fit.posterior["q"].loc[..., :84])
    np.testing.assert_allclose(closed.table()["q"], direct.table()["q"], rtol=0.12)
    direct.save(tmp_path / "fit.nc")
    back = bg.load(tmp_path / "fit.nc").close(Logistic(), max_age=130)
    assert back.posterior["q"].loc[..., :99].equals(fit.posterior["q"].loc[..., :99])
    assert (back.posterior["age"][-1], "omega" in back.posterior) == (130, False)
    assert fit.tree.attrs["tail"] == "Human"


def test_a_comparison_says_that_it_does_not_score_a_tail_that_replaced_rates(cnsf):
    plain = bg.Law("gompertz", overdispersion=True).fit(cnsf.sel(age=slice(40, 70)), 1)
    with pytest.warns(bg.DataWarning, match="the tail of 'cut' replaces rates"):
        bg.compare({"plain": plain, "cut": plain.close(Fixed(65))})


def test_a_file_of_the_first_format_can_be_closed_and_reported(tmp_path):
    old = bg.load(next((Path(__file__).parents[1] / "data").glob("*.nc")))
    last = int(old.tree["fit_record"]["last_fitted_age"].max())
    assert (old.close(Fixed(last)).posterior["omega"] == last + 1).all()
    old.report(tmp_path / "old.html")
    assert "does not record its priors" in (tmp_path / "old.html").read_text("utf-8")


@pytest.mark.parametrize("tail", [Human(), Logistic(), Pareto(), Kannisto()], ids=repr)
def test_an_open_group_is_a_group_and_moves_the_tail(tail):
    age = np.arange(60, 131)
    mu = np.minimum(3e-5 * 1.1**age, 0.75)
    lived = 1e6 * np.exp(mu / 2 - mu.cumsum())

    def fitted(factor):
        deaths, years = (np.append(x[:30], x[30:].sum()) for x in (lived * mu, lived))
        years[-1] /= factor
        return bg.Whittaker().fit(
            bg.Experience([*age[:30], "90+"], deaths, years, "central"), 1, 400, tail
        )

    true, heavier = fitted(1), fitted(1.08)
    # As one year of age, the group's rate would be 50% above the true one at 90.
    assert true.table().loc[90, "q"] == pytest.approx(1 - np.exp(-mu[30]), rel=0.05)
    assert heavier.table().loc[96, "q"] > true.table().loc[96, "q"]
    assert "informs the tail" in " ".join(repr(true).split())


@pytest.mark.parametrize("tail", [Human(), Logistic(), Kannisto()], ids=repr)
def test_the_years_of_a_projection_share_their_tail(tail):
    data = bg.datasets.simulated_population().sel(age=slice(70, None), year=slice(2010, None))
    counts = [
        xr.concat([x.loc[:, :96], x.loc[:, 97:].sum("age").expand_dims(age=[97])], "age")
        for x in (data.deaths, data.exposure)
    ]
    opened = bg.Experience(
        [*range(70, 97), "97+"], *(x.drop_vars("age") for x in counts), "central"
    )
    fit = bg.projection.LeeCarter().fit(opened, 5, 1, 200, tail)
    for each in (fit, fit.close(tail)):
        q = np.log(each.posterior["q"].sel(age=[96, 104]))
        assert np.abs(q.diff("year").mean(["chain", "draw"]).loc[2020:]).max() < 0.03
        assert xr.corr(q.sel(year=2019, age=104), q.sel(year=2022, age=104)) > 0.5


def test_extremes_agree_with_scipy_and_cover_the_truth():
    oldest = stats.genextreme.rvs(0.2, 109, 1.5, size=150, random_state=1)
    found, (c, location, scale) = (
        bg.tails.fit_extremes(oldest, seed=1),
        stats.genextreme.fit(oldest, 0.1, loc=109),
    )
    estimates = [found[f"{name}_estimate"] for name in ("shape", "location", "scale")]
    np.testing.assert_allclose(estimates, [-c, location, scale], rtol=1e-3)
    assert abs(found["shape"].mean() + 0.2) < 3 * found["shape"].std()
    assert (found["omega"] > oldest.max()).all()


def test_closures_side_by_side(fit):
    found = bg.compare_tails(fit, ages=[85], interest=0.03)
    assert found.table.index.tolist() == [
        "human",
        "logistic",
        "pareto",
        "kannisto",
        "coale_kisker",
        "spline",
        "extend",
    ]
    own = fit.close(CoaleKisker())
    row, table = found.table.loc["coale_kisker"], own.life_table()
    assert row["annuity_85"] == pytest.approx(float(table.annuity(85, interest=0.03).mean()))
    assert row["expectation_85_upper"] == pytest.approx(
        float(table.expectation(85).quantile(0.975))
    )
    assert row["terminal_age"] == own.terminal_age()["median"]
    assert found.table.loc["pareto", "terminal_age_upper"] == np.inf
    assert len(found.plot().axes) == 3
    assert [len(found.fits[name].plot_tail().axes) for name in ("logistic", "pareto")] == [2, 4]


def test_the_command(fit, cnsf, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.save("fit.nc")
    cnsf.to_frame().to_csv("a.csv")
    tables = []
    for source in ("fit.nc", "a.csv --seed 1 --draws 1000"):
        line = f"tails {source} --tail fixed:age=100 --tail kannisto --age 85 --out out"
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert (result.exit_code, result.stderr) == (0, "")
        tables.append(pd.read_csv("out/tails.csv", index_col=0))
    pd.testing.assert_frame_equal(*tables)
    assert tables[0]["annuity_85"].idxmin() == "fixed:age=100"
    assert Path("out/tails.png").read_bytes().startswith(b"\x89PNG")
    result = CliRunner().invoke(app, ["tails", "fit.nc", "--tail", "fixed"])
    assert (result.exit_code, "fixed needs an age" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, young: bg.graduate(young, tail=Kannisto()), "needs ages 80 to 84"),
        (lambda fit, young: bg.graduate(young, tail=Pareto()), "needs ages 82 to 87"),
        (lambda fit, young: bg.graduate(young, tail=CoaleKisker()), "needs ages 83 to 84"),
        (lambda fit, young: fit.close(Fixed(200)), "lies outside the table"),
        (lambda fit, young: fit.close(Logistic(), max_age=90), "data reach age 99"),
        (lambda fit, young: fit.omega(), "this fit has no omega"),
        (lambda fit, young: CoaleKisker(100, 90), "anchor_age must be a whole number from 101"),
        (lambda fit, young: Extend("gumpertz"), "gumpertz"),
        (lambda fit, young: bg.tails.fit_extremes([110, 111]), "for 10 or more"),
        (lambda fit, young: bg.compare_tails(fit, ages=5), "each age must be"),
    ],
)
def test_refusals(fit, cnsf, call, message):
    with pytest.raises(bg.DataError, match=message):
        call(fit, cnsf.sel(age=slice(None, 70)))


def test_a_tail_may_be_given_by_its_name_on_the_command_line(cnsf):
    model, data, tail = bg.Whittaker(), cnsf.sel(age=slice(70, None)), bg.tails.CoaleKisker()
    fit = model.fit(data, seed=1, draws=40, tail="coale-kisker", inference="laplace")
    assert fit.tree.identical(model.fit(data, 1, 40, tail, inference="laplace").tree)
    assert fit.close("logistic").tree.identical(fit.close(bg.tails.Logistic()).tree)
    assert bg.compare_tails(fit, "human").table.index.tolist() == ["human"]
    table = bg.LifeTable(bg.datasets.cnsf_2000_i())
    assert table.extend("coale_kisker").q.equals(table.extend(tail).q)
    with pytest.raises(bg.DataError, match="must be one of 'human', 'logistic'"):
        fit.close("gompertz")
    with pytest.raises(bg.DataError, match=r"bg.tails.Fixed\(age=110\)"):
        fit.close("fixed:age=110")

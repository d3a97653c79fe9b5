import html
import json
import os
import re
import shutil
import subprocess
import webbrowser
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.cli._spec import MODELS, PROJECTIONS, TAILS
from bayesgrad.report.text import _assumptions

HOSTILE = "<script>document.title='hacked'</script> $x^$ & {{ 7*7 }}"
SECTIONS = [
    "Conclusion",
    "The data",
    "What is assumed",
    "Signatures",
    "The curve",
    "Residuals",
    "Tests of fit",
    "The model and its priors",
    "Diagnostics",
    "The tail and terminal age",
    "Life table and sample prices",
    "To repeat this run",
]
# The page forbids scripts, so a parent page measures it in a frame of the given width.
PROBE = """<iframe src="report.html" style="width: WIDTHpx; border: 0"></iframe><script>
onload = () => { const page = frames[0].document; document.body.textContent = JSON.stringify({
  title: page.title, scripts: page.scripts.length, width: page.documentElement.scrollWidth,
  drawn: [...page.images].map(image => image.naturalWidth > 0),
  fetched: frames[0].performance.getEntriesByType("resource").length}) }</script>"""


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def words(path="report.html"):
    page = re.sub("<style>.*</style>", "", Path(path).read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def run(line, *more):
    return CliRunner().invoke(app, [*line.split(), *more], catch_exceptions=False)


def written_spec(folder):
    page = Path(folder, "report.html").read_text("utf-8")
    Path("spec.toml").write_text(html.unescape(re.findall("<pre>(.*?)</pre>", page, re.DOTALL)[-1]))


def labelled(data):
    counts = (x.assign_coords(sex=[HOSTILE, "male"]) for x in (data.deaths, data.exposure))
    return bg.Experience(data.deaths["age"], *counts, data.kind)


def test_it_opens_with_the_conclusion_and_its_figures_are_the_fits(cnsf_fit):
    cnsf_fit.report("report.html", interest=0.03)
    page, text = Path("report.html").read_text("utf-8"), words()
    assert re.findall("<h2>(.*)</h2>", page) == SECTIONS
    assert text.index("down-weighted ages 12, 72, 85 and 86") < text.index("initial: lives at")
    annuity, row = cnsf_fit.life_table().annuity(65, 0.03), cnsf_fit.table().loc[65]
    assert (
        "{:.3f} ({:.3f} to {:.3f})".format(annuity.mean(), *annuity.quantile([0.025, 0.975]).values)
        in text
    )
    assert "{q:.6f} {lower:.6f} {upper:.6f}".format(**row) in text
    assert "dispersion ~ Exponential" in text
    assert {link[:5] for link in re.findall('(?:src|href)="([^"]*)', page)} == {"data:", "#sect"}


@pytest.mark.usefixtures("unrendered")
def test_the_hash_follows_the_numbers_and_nothing_else(two_sexes):
    def digest(data, seed):
        bg.Whittaker().fit(data.sel(sex="male"), seed, 40).report("report.html")
        return re.findall("[0-9a-f]{64}", words())

    more = bg.Experience(
        two_sexes.deaths["age"], two_sexes.deaths + 1e-6, two_sexes.exposure, "central"
    )
    assert digest(two_sexes, 1) == digest(two_sexes, 2) != digest(more, 1)


@pytest.mark.usefixtures("unrendered")
def test_a_failed_fit_says_so_first(two_sexes):
    fit = bg.Whittaker().fit(two_sexes, 1, 40)
    fit.tree["fit_record"]["problem"] = fit.tree["fit_record"]["problem"].copy(
        data=["", "R-hat is 2"]
    )
    fit.report("report.html")
    assert "Conclusion Do not rely on these figures" in words()
    assert "R-hat is 2" in words()


@pytest.mark.parametrize(
    "line",
    [
        "fit a.csv --draws 40 --tail coale_kisker:start=80",
        "fit a.csv --draws 40 --model makeham",
        "fit a.csv --draws 40 --model kernel",
        "fit a.csv --draws 400 --model threshold --inference laplace",
        "fit years.csv --draws 40 --model surface",
        "project years.csv --draws 40 --horizon 3 --leave-out 2016 --model polynomial",
    ],
)
def test_its_specification_repeats_the_run(cnsf, line):
    cnsf.sel(age=slice(66, None)).to_frame().to_csv("a.csv")
    years = bg.datasets.simulated_population().sel(age=slice(60, 75), year=slice(2012, None))
    years.to_frame().to_csv("years.csv")
    first = run(line, "--seed", "5", "--out", "first").stdout
    written_spec("first")
    again = run(" ".join(line.split()[:2]), "--spec", "spec.toml").stdout
    assert again.partition("Nothing was saved")[0] == first.partition("Wrote")[0]


@pytest.mark.usefixtures("unrendered")
def test_from_a_spanish_file_to_an_opened_report(monkeypatch):
    rows = (f"{age};{round(0.3 * 1.1**age)};10.000,5" for age in range(40, 90))
    Path("datos.csv").write_text(
        "\n".join(["Edad;Defunciones;Expuestos al riesgo", *rows]), "cp1252"
    )
    opened = []
    monkeypatch.setattr(webbrowser, "open", lambda url: opened.append(url) or True)
    result = run("fit datos.csv --seed 1 --draws 400 --out out --open --title", "Año 2020")
    assert (result.exit_code, opened) == (0, [Path("out/report.html").resolve().as_uri()])
    warning = result.stderr.removeprefix("Warning: ").strip()
    assert "central" in warning
    assert warning[1:] in words("out/report.html").partition("Read from")[0]
    assert words("out/report.html").startswith("Año 2020")


def test_groups_comparisons_and_years_without_data(two_sexes):
    data = labelled(two_sexes)
    fits = {
        HOSTILE: bg.Law("gompertz").fit(data, 1, 400),
        "flat": bg.Law("dormoy_1").fit(data, 1, 400),
    }
    bg.compare(fits, report="report.html")
    assert f"The fit called {HOSTILE} best predicts" in words()
    assert "<script" not in Path("report.html").read_text("utf-8")
    bg.fit_many(bg.Whittaker(), data, seed=1, draws=40, workers=1).report("report.html")
    assert (words().count("Sample prices"), HOSTILE in words()) == (2, True)
    years = bg.datasets.simulated_population().sel(age=slice(60, 70), year=slice(2012, None))
    bg.projection.LogLinear().fit(years, 3, 1, 40).report("report.html", year=2022)
    assert "no exposure, so its fit cannot be tested" in words()


def test_a_select_table_shows_its_select_rates_and_what_was_not_tested():
    years = bg.datasets.simulated_population().sel(age=slice(60, 70), year=slice(2016, None))
    counts = (
        x.rename(year="duration").assign_coords(duration=range(4))
        for x in (years.deaths, years.exposure)
    )
    fit = bg.Whittaker((2, 2)).fit(bg.Experience(range(60, 71), *counts, "central"), 1, 40)
    fit.report("report.html")
    path = [fit.table().loc[(since, 62 + since), "q"] for since in range(3)]
    assert "62 {:.5f} {:.5f} {:.5f}".format(*path) in words()
    assert "The other 3 tables with data are not tested" in words()


@pytest.mark.usefixtures("unrendered")
def test_the_percentage_of_the_standard_is_a_direct_sum_and_comes_first(two_sexes):
    age = two_sexes.deaths["age"].values
    force = np.outer([0.6, 1.3], 3e-5 * np.exp(0.1 * age))
    q = xr.DataArray(1 - np.exp(-force), {"sex": ["male", "female"], "age": age})
    fit = bg.Law("gompertz").fit(two_sexes, 1, 200)
    fit.report("report.html", standard=bg.LifeTable(q), sex="male")
    exposure = two_sexes.exposure.sel(sex="male").values
    draws = -np.log1p(-fit.posterior["q"].sel(sex="male", age=age).values) @ exposure
    draws /= force[0] @ exposure
    opening = words().partition("The computation")[0]
    shown = re.search(r"Percentage of the standard (\S+)% (\S+)% to (\S+)%", opening).groups()
    direct = 100 * np.array([draws.mean(), *np.quantile(draws, [0.025, 0.975])])
    assert list(map(float, shown)) == list(direct.round(int("." in shown[0])))
    expectation = fit.life_table().expectation(65).sel(sex="male").mean()
    assert f"Expectation of life at 65 {expectation:.1f}" in opening
    actual = two_sexes.deaths.sel(sex="male").sum().item()
    assert f"all {actual:,.0f} {force[0] @ exposure:,.1f}" in words()
    assert "follows the gompertz law" in words()


@pytest.mark.usefixtures("unrendered")
@pytest.mark.parametrize(
    ("ages", "sentence"),
    [
        (slice(70, 95), "no rates for age 65, so these figures are for age 70"),
        (slice(30, 55), "ages 30 to 55, so"),
    ],
)
def test_data_that_do_not_cover_65_and_the_models_own_standard(cnsf, ages, sentence):
    standard = bg.LifeTable(bg.datasets.cnsf_2000_i())
    bg.Relational(standard).fit(cnsf.sel(age=ages), 1, 40).report("report.html")
    assert sentence in words()
    assert "The standard is the model's own" in words()


@pytest.mark.usefixtures("unrendered")
def test_a_projection_follows_the_cohort_and_needs_no_standard_for_the_future():
    years = bg.datasets.simulated_population().sel(age=slice(62, 70), year=slice(2014, None))
    fit = bg.projection.LogLinear().fit(years, 3, 1, 40)
    standard = fit.life_table().mean().sel(year=slice(None, 2019)).scale(2, on="force")
    fit.report("report.html", standard=standard)
    cohort = fit.life_table().cohort(born=2019 - 65, hold=True)
    assert f"With improvement: {cohort.expectation(65).mean():.1f}" in words()
    assert "Percentage of the standard 50.0%" in words()
    assert "assume no improvement after 2022" in words()


def test_every_model_and_tail_is_put_in_words():
    assert {x.__name__ for x in (MODELS | PROJECTIONS).values()} <= set(_assumptions.MODELS)
    assert {x.__name__ for x in TAILS.values()} <= set(_assumptions.TAILS)


def test_a_wrong_name_or_rate_replaces_nothing(cnsf_fit):
    Path("data.csv").write_text("kept")
    with pytest.raises(bg.DataError, match=r"must end in \.html"):
        cnsf_fit.report("data.csv")
    with pytest.raises(bg.DataError, match="yearly rate"):
        cnsf_fit.report("report.html", interest="4")
    assert [(x.name, x.read_text()) for x in Path().iterdir()] == [("data.csv", "kept")]


def chromium(*arguments):
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if (program := next(found, None)) is None:
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    flags += [f"--user-data-dir={Path('profile').resolve()}", "--allow-file-access-from-files"]
    flags += ["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0)
    return subprocess.run(
        [program, *flags, *arguments], capture_output=True, text=True, timeout=120, check=True
    ).stdout


def test_in_a_browser_at_phone_width_and_in_print(two_sexes):
    bg.graduate(labelled(two_sexes), 1, 400).report("report.html", title=HOSTILE)
    for width in (360, 1200):
        Path("probe.html").write_text(PROBE.replace("WIDTH", str(width)))
        page = chromium("--dump-dom", Path("probe.html").resolve().as_uri())
        seen = json.loads(html.unescape(re.search("<body>(.*)</body>", page, re.DOTALL)[1]))
        assert seen.pop("width") <= width
        assert seen == {"title": HOSTILE, "scripts": 0, "drawn": [True] * 7, "fetched": 0}
    chromium("--print-to-pdf=report.pdf", Path("report.html").resolve().as_uri())
    pages = len(re.findall(rb"/Type /Page\b", Path("report.pdf").read_bytes()))
    assert 6 <= pages <= 16

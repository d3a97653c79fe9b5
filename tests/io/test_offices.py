"""Files as statistical offices publish them, and files that are not what they seem."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.experience._ages import age_label, parse_ages

AGES = np.arange(60, 66)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def file(name, text):
    with open(name, "w", encoding="utf-8") as stream:  # noqa: PTH123
        stream.write(text)
    return name


def hmd(name, title, values, ages=AGES):
    rows = [
        f"2019 {x} {y} {y} {y}" for x, y in zip(ages, np.resize(values, len(ages)), strict=True)
    ]
    return file(
        name, "\n".join([f"{title}, \tLast modified", "", "Year Age Female Male Total", *rows])
    )


@pytest.mark.parametrize(
    ("labels", "meant"),
    [
        (["60-65", "65-70", "70+"], "60-64 65-69 70+"),
        (["0-1", "1-2", "2-3", "3 and over"], "0 1 2 3+"),
        (["Under 5", "5-10", "10-15"], "0-4 5-9 10-14"),
        (["60-64", "65-69"], "60-64 65-69"),
        (["<= 20", "21", "≥85"], "0-20 21 85+"),
        (["0 Jahre", "1 bis unter 5 Jahre", "85 plus"], "0 1-4 85+"),
        (["Y_LT1", "Y1-4", "Y65", "Y_GE85"], "0 1-4 65 85+"),
        (["Moins d'un an", "[5,10)", "90 ans ou plus"], "0 5-9 90+"),
    ],
)
def test_age_labels(labels, meant):
    assert " ".join(map(age_label, *parse_ages(labels))) == meant


def test_groups_labelled_by_their_first_age():
    frame = pd.DataFrame({"age": [0, 1, *range(5, 90, 5)], "deaths": 9, "central_exposure": 900})
    frame.to_csv("a.csv", index=False)
    for data in (bg.read("a.csv"), bg.Experience.from_frame(frame)):
        assert data.width.values.tolist() == [1, 4, *[5] * 16, np.inf]
    assert bg.read("a.csv", where={"age": "0-14"}).width.values.tolist() == [1, 4, 5, 5]
    singles = bg.Experience(range(30), [1] * 30, [900] * 30)
    assert (singles.sel(age=[0, 1, 5, 10, 15]).width == 1).all()


@pytest.mark.parametrize("read", [bg.read_hmd, lambda d, e: bg.read(d, exposures=e)])
@pytest.mark.parametrize(
    ("deaths", "exposures", "message"),
    [
        ("A, Death rates (period 1x1)", "A, Exposure to risk (period 1x1)", "holds death rates"),
        ("B, Deaths (period 1x1)", "A, Exposure to risk (period 1x1)", "for B and .* for A"),
        ("A, Deaths (period 1x1)", "A, Exposure to risk (cohort 1x1)", "for cohort years"),
        ("A, Deaths (period 1x1)", "A, Population size (1-year)", "population on 1 January"),
    ],
)
def test_every_door_heeds_the_titles_of_the_hmd(read, deaths, exposures, message):
    with pytest.raises(bg.DataError, match=message):
        read(hmd("d.txt", deaths, 40), hmd("e.txt", exposures, 100))
    data = read(
        hmd("d.txt", "A, Deaths (cohort 1x1)", 40),
        hmd("e.txt", "A, Exposure to risk (cohort 1x1)", 100),
    )
    assert (data.kind, data.year_basis, data.population) == ("central", "cohort", "A")


def test_lexis_triangles_add_up():
    rows = "2019 65 1954 1 2 3\n2019 65 1953 4 5.5 9.5\n2019 66+ . 1 1 2\n"
    file("d.txt", f"A, Deaths (Lexis triangle)\n\nYear Age Cohort Female Male Total\n{rows}")
    hmd("e.txt", "A, Exposure to risk (period 1x1)", 100, ["65", "66+"])
    for data in (bg.read_hmd("d.txt", "e.txt"), bg.read("d.txt", exposures="e.txt")):
        assert data.sel(sex="male").deaths.values.ravel().tolist() == [7.5, 1]


def test_rates_without_a_title_are_not_taken_for_deaths():
    rates = [0.4, 0.45, 0.5, 0.6, 0.7, 1.2]
    with pytest.raises(bg.DataError, match="look like rates"):
        bg.read_hmd(hmd("d.txt", "", rates), hmd("e.txt", "", 100))
    with pytest.warns(bg.DataWarning, match="look like rates"):
        bg.Experience(AGES, np.divide(rates, 50), [1e5] * 6)


def test_rates_that_no_population_has():
    def read(exposure, deaths=400):
        rows = "".join(f"{age},{deaths},{exposure}\n" for age in AGES)
        return bg.read(file("a.csv", f"age,deaths,central_exposure\n{rows}"))

    with pytest.warns(bg.DataWarning, match="exposure by 1,000 if it is in thousands"):
        read(50)
    with pytest.warns(bg.DataWarning, match="not in days"):
        read(50_000 * 365)
    # The remedy for both; then a sparse portfolio, lapses, and expected deaths.
    for exposure, deaths in ((50_000, 400), (30, 0), (2, 3), (1000, 450), (40, 0.31)):
        assert read(exposure, deaths).deaths[0] == deaths


def test_a_population_on_one_day_is_averaged():
    deaths = file("d.csv", "age,2019,2020\n80,300,1\n")
    stock = file("p.csv", "Population on 1 January\nage,2019,2020\n80,900,1100\n")
    for kind in (None, "initial"):
        with pytest.warns(bg.DataWarning, match=r'not an exposure.*kind="january"'):
            bg.read(deaths, kind, exposures=stock)
    for kind, year in (("january", 2019), ("december", 2020)):
        assert bg.read(deaths, kind, exposures=stock, where={"year": year}).exposure.item() == 1000
    with pytest.warns(bg.DataWarning, match="in 2020 are missing"):
        bg.read(deaths, "january", exposures=stock)
    one_year = file("a.csv", "age,deaths,population\n80,300,1000\n")
    with pytest.raises(bg.DataError, match=r'consecutive years.*kind="central"'):
        bg.read(one_year, "january")
    assert bg.read(one_year, "central").exposure.item() == 1000


def eurostat(name, values, geo="DE"):
    labels = ["TOTAL", "UNK", "Y1", "Y2", "Y_LT1", "Y_OPEN"]
    rows = [
        f"A,NR,{sex},{age},{geo}\t{value}\t{value}"
        for sex in "FMT"
        for age, value in zip(labels, values, strict=True)
    ]
    return file(name, "\n".join(["freq,unit,sex,age,geo\\TIME_PERIOD\t2019 \t2020 ", *rows]))


def test_eurostat():
    eurostat("d.tsv", ["150 ", "0 ", "10 bp", ": c", "20 ", "120 p"])
    people = ["9000 ", "0 ", "1000 e", ": ", "2000 ", "6000 "]
    options = {"exposures": eurostat("p.tsv", people), "where": {"year": 2019}}
    men = bg.read("d.tsv", "january", **options).sel(sex="male")
    assert men.deaths.to_series().to_dict() == {0: 20, 1: 10, 2: 120}
    assert (men.width.values.tolist(), men.population) == ([1, 1, np.inf], "DE")
    eurostat("p.tsv", people, "DE_TOT")
    with pytest.raises(bg.DataError, match=r"for DE and .* for DE_TOT.*population="):
        bg.read("d.tsv", "january", **options)
    assert bg.read("d.tsv", "january", population="Germany", **options).population == "Germany"


def test_an_open_age_that_begins_earlier_in_one_country_is_not_moved():
    rows = "Y1,A\t5\nY2,A\t6\nY_OPEN,A\t7\nY1,B\t5\nY2,B\t:\nY_OPEN,B\t8\n"
    file("d.tsv", f"age,geo\\time\t2019\n{rows}")
    with pytest.warns(bg.DataWarning, match="begins before 3\\+"):
        assert bg.read("d.tsv", "central", exposures="d.tsv").deaths.sel(geo="B").sum() == 5
    alone = bg.read("d.tsv", "central", exposures="d.tsv", where={"geo": "B"})
    assert alone.deaths.to_series().to_dict() == {1: 5, 2: 8}


def test_destatis():
    def table(name, count):
        rows = "".join(f"{age};{count};e;{count + 1};e\n" for age in ("unter 1 Jahr", "1 Jahr"))
        title = "Gestorbene: Deutschland, Jahre,;;;;\nGeschlecht, Altersjahre;;;;\n"
        footer = '______\n"a = b\nc = d\ne"\nStand: 09.12.2025 / 13:52:29'
        return file(name, f"{title};männlich;;weiblich;\n2021;;;;\n{rows}2022;;;;\n{rows}{footer}")

    data = bg.read(table("d.csv", 5), "central", exposures=table("e.csv", 900))
    assert data.sel(year=2022, sex="female").deaths.values.tolist() == [6, 6]


def wonder(scale=1e5):
    rows = [
        f'\t"{age} years"\t"{age}"\t{scale * 5e-5 * 1.09**age:.0f}\t'
        + (f"{scale:.0f}\t1.0" if age < 85 else "Not Applicable\tNot Applicable")
        for age in range(60, 88)
    ]
    header = '"Notes"\t"Single-Year Ages"\t"Single-Year Ages Code"\tDeaths\tPopulation\tCrude Rate'
    last = ['\t"Not Stated"\t"NS"\t0\tNot Applicable\t', '"Total"\t\t\t99999\t99999\t1.0']
    footer = ['"---"', '"Show Suppressed: False"', '"2018-2021, as compiled by the states"']
    return file("wonder.txt", "\r\n".join([header, *rows, *last, *footer]))


def test_wonder():
    with pytest.warns(
        bg.DataWarning, match=r"at age 85, 86 and 87 are missing.* deaths are not used"
    ):
        data = bg.read(wonder(), "central")
    assert data.exposure.values.tolist() == [1e5] * 25 + [0] * 3
    for columns in (None, {"age": "Single-Year Ages Code"}):
        data = bg.read("wonder.txt", "central", columns, where={"age": "83-84"})
        assert data.deaths["age"].values.tolist() == [83, 84]
    with pytest.warns(bg.DataWarning, match="hides its rows"):
        bg.read(wonder(1e3), "central", where={"age": "60-84"})


@pytest.mark.parametrize("mark", ["NA", "n/a", ".", ":", "Suppressed", "NULL"])
def test_a_mark_for_missing_is_never_a_zero(mark):
    file("a.csv", f"age,deaths,central_exposure\n60,{mark},900\n61,8,800\n")
    with pytest.warns(bg.DataWarning, match="at age 60 are missing"):
        assert bg.read("a.csv").exposure.values.tolist() == [0, 800]


@pytest.mark.usefixtures("unrendered")
@pytest.mark.parametrize("office", ["wonder", "hmd"])
def test_the_command_goes_from_an_export_to_a_report(office, tmp_path):
    files = [wonder()]
    if office == "hmd":
        ages = np.arange(60, 90)
        files = [
            hmd("d.txt", "A, Deaths (period 1x1)", (5 * 1.09**ages).round(2), ages),
            *("--exposures", hmd("e.txt", "A, Exposure to risk (period 1x1)", 1e5, ages)),
            *("--where", "sex=male"),
        ]
    options = ["--draws", "400", "--seed", "1", "--age-basis", "nearest", "--out", "out"]
    result = CliRunner().invoke(app, ["fit", *files, *options])
    assert result.exit_code == 0, result.output
    assert "nearest birthday" in (tmp_path / "out/report.html").read_text("utf-8")
    q = pd.read_csv("out/table.csv", index_col="age")["q"]
    assert q[70] == pytest.approx(-np.expm1(-5e-5 * 1.09**70), rel=0.02)


def workbook(rows, *merged):
    book = openpyxl.Workbook()
    for row in [["sex", "age", "deaths", "central_exposure"], *rows]:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("a.xlsx")
    return "a.xlsx"


def test_merged_labels_are_filled_down_and_merged_counts_are_not():
    rows = [["Men", 60, 1, 90], [None, 61, 2, 90], ["Women", 61, 3, 90], [None, 62, 4, 90]]
    assert bg.read(workbook(rows, "A2:A3", "A4:A5")).sel(sex="female").deaths.sum() == 7
    with pytest.raises(bg.DataError, match=r"deaths on line 3 .* is blank"):
        bg.read(workbook(rows, "A2:A3", "A4:A5", "C2:C3"))
    file("a.csv", "sex,age,deaths,central_exposure\nM,60,1,90\n,61,2,90\nF,60,3,90\n,61,4,90")
    assert bg.read("a.csv").sel(sex=["Women"]).deaths.sum() == 7


def test_a_formula_saved_as_zero_was_never_calculated():
    def saved(value):
        source = zipfile.ZipFile(workbook([["Men", 60, "=1+2", 90]]))
        with source, zipfile.ZipFile("b.xlsx", "w") as target:
            for name in source.namelist():
                xml = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
                target.writestr(name, xml.replace(b"<v></v>", b"<v>%d</v>" % value))
        return "b.xlsx"

    with pytest.raises(bg.DataError, match=r"cell C2 has no saved value"):
        bg.read(saved(0))
    assert bg.read(saved(3)).deaths.item() == 3


def test_real_files(shared):
    files = shared / "files"
    with pytest.warns(bg.DataWarning):
        cell = bg.read(files / "cdc_wonder_2018.txt").sel(age=65)
    assert (cell.deaths.item(), cell.exposure.item()) == (pytest.approx(47_257, abs=3), 3_669_600)
    hungary = files / "hmd_HUN_Deaths_lexis.txt", files / "hmd/HUN.Exposures_1x1.txt"
    cell = bg.read_hmd(*hungary, where={"year": 2017}).sel(sex="male", age=65)
    assert cell.deaths.item() == pytest.approx(1679.21)
    groups = bg.read(files / "abridged_by_first_age.csv", "central").sel(age=65)
    assert (groups.deaths, groups.exposure, groups.width) == (2956, 79_614, 5)

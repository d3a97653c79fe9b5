"""Deaths and exposures in wide or long form, in workbooks, and in two files."""

import pandas as pd
import pytest

import bayesgrad as bg

PLAIN = pd.DataFrame(
    {
        "sex": ["female"] * 2 + ["male"] * 2,
        "age": [0, 1] * 2,
        "deaths": [3, 1.125, 5, 2],
        "exposure": [900, 800, 950, 850],
    }
)
EXPOSURES = "Edad;Mujeres;Hombres\nMenores de un año;900;950\n1 año;800;850\n"


@pytest.fixture
def file(tmp_path):
    def write(name, content):
        (tmp_path / name).write_text(content, "utf-8")
        return tmp_path / name

    return write


def assert_plain(data):
    wanted = bg.Experience.from_frame(PLAIN, by="sex")
    assert data.deaths.equals(wanted.deaths)
    assert data.exposure.equals(wanted.exposure)


@pytest.mark.parametrize(
    "content",
    [
        "age,deaths_female,Female exposure,deaths_male,Male exposure\n"
        "0,3,900,5,950\n1,1.1250,800,2,850\n",
        ",Women,,Men,\nAge,Deaths,Exposure,Deaths,Exposure\n0,3,900,5,950\n1,1.1250,800,2,850\n",
        PLAIN.melt(["sex", "age"]).to_csv(index=False, float_format="%.4f"),
    ],
    ids=["wide", "two headers", "long"],
)
def test_wide_and_long_forms(file, content):
    assert_plain(bg.read(file("a.csv", content), "central"))


def test_a_workbook_and_parquet_hold_numbers_that_no_mark_can_confuse(tmp_path):
    PLAIN.to_excel(tmp_path / "a.xlsx", sheet_name="Data", startrow=3, startcol=1, index=False)
    PLAIN.set_index(["sex", "age"]).to_parquet(tmp_path / "a.parquet")
    assert_plain(bg.read(tmp_path / "a.parquet", "central"))
    assert_plain(data := bg.read(tmp_path / "a.xlsx", "central"))
    assert "sheet 'Data'; age from 'age', deaths from 'deaths'" in data.reading


def test_two_files(file):
    rows = "".join(
        f"{region};{sex};{age};2019;{count}\n"
        for region in ("Total", "Norte")
        for sex, *counts in (("Mujeres", 3, "1,1250"), ("Hombres", 5, 2), ("Total", 8, "3,1250"))
        for age, count in enumerate(counts)
    )
    deaths = file("d.csv", f"Provincias;Sexo;Edad;Periodo;Total\n{rows}")
    assert_plain(data := bg.read(deaths, "central", exposures=file("e.csv", EXPOSURES)))
    assert "provincias total was taken" in data.reading


def test_where_takes_a_span_of_whole_numbers(file):
    rows = [f"{year},{age},1,9" for year in range(1998, 2003) for age in (60, 61, 62, "63+")]
    path = file("years.csv", "\n".join(["year,age,deaths,central_exposure", *rows]))
    data = bg.read(path, where={"year": [1998, "2000-01"], "age": "61-70"})
    assert data.deaths["year"].values.tolist() == [1998, 2000, 2001]
    assert data.width.values.tolist() == [1, 1, float("inf")]
    assert "only year 1998 and 2000-01; only age 61-70" in data.reading
    with pytest.raises(bg.DataError, match="no row has year '1950-1960'"):
        bg.read(path, where={"year": "1950-1960"})
    with pytest.raises(bg.DataError, match="give a list, or repeat --where"):
        bg.read(path, where={"year": "1998,2000"})


def test_a_span_drops_no_row_that_it_cannot_place(file):
    path = file("ages.csv", "age,deaths,central_exposure\n60,1,9\n61,1,9\n62-64,1,9\n65-69,1,9")
    assert bg.read(path, where={"age": ["61", "62-64"]}).width.values.tolist() == [1, 3]
    assert bg.read(path, where={"age": "61-69"}).width.values.tolist() == [1, 3, 5]
    with pytest.raises(bg.DataError, match="no row has age '60-66'"):
        bg.read(path, where={"age": "60-66"})


def test_years_or_ages_across_the_columns(file):
    deaths = file("d.csv", "age,2018,2019\n" + "".join(f"{x},1,{x}\n" for x in range(60, 65)))
    exposures = file("e.csv", "year,60,61,62,63,64\n2018,9,9,9,9,9\n2019,100,200,300,400,500\n")
    data = bg.read(deaths, "central", exposures=exposures).sel(year=2019, age=62)
    assert (data.deaths, data.exposure) == (62, 300)


def test_deaths_of_unknown_age_are_shared_out_aloud(file):
    path = file("a.csv", "age,deaths,central_exposure\n60,10,900\n61,30,900\nNot stated,4,0\n")
    with pytest.warns(bg.DataWarning, match=r"deaths of unknown age \(4\) shared out"):
        assert bg.read(path).deaths.values.tolist() == [11, 33]


@pytest.mark.parametrize(
    ("deaths", "message"),
    [
        ("age,male,female\n0,1,1\n1,1,1\n2,1,1\n", "differ in their ages: only d.csv has 2"),
        ("age,male,female\n0,0,1\n1,,1\n", "no deaths at age 1 and sex male; write 0"),
        ("age,deaths\n0,1\n1,1\n", "only one file is split by sex"),
        ("age,male,female\n" + "".join(f"{x},0.01,0.02\n" for x in range(5)), "look like rates"),
    ],
)
def test_files_that_do_not_line_up(file, deaths, message):
    with pytest.raises(bg.DataError, match=message):
        bg.read(file("d.csv", deaths), "central", exposures=file("e.csv", EXPOSURES))


def test_real_files_of_deaths_alone(shared, file):
    def paired(name, ages, header, **options):
        rows = "".join(f"{age}{',90000' * header.count(',')}\n" for age in ages)
        return bg.read(
            shared / "files" / name,
            "central",
            exposures=file("e.csv", f"{header}\n{rows}"),
            **options,
        )

    spain = "ine_2019_age.csv", [*range(100), "100+"], "age,population"
    with pytest.raises(bg.DataError, match=r"could be 1\.175 or 1175.*decimal"):
        paired(*spain)
    assert paired(*spain, decimal=",").deaths.sel(age=65) == 4304
    groups = ["0", "1-4", *(f"{x}-{x + 4}" for x in range(5, 85, 5)), "85+"]
    with pytest.warns(bg.DataWarning, match="unknown age"):
        yucatan = paired(
            "inegi_deaths_yucatan.xlsx", groups, "age,male,female", where={"year": 1990}
        )
    assert yucatan.deaths.sel(sex="male").sum() == pytest.approx(4262)


def test_real_files_of_both(shared):
    folder = shared / "files"
    assert (
        bg.read(folder / "england_wales_males.csv", "central").sel(year=1961, age=0).deaths == 9988
    )
    assert bg.read(folder / "iceland.csv").deaths.dims == ("sex", "year", "age")
    assert bg.read(folder / "dutch_cohorts_1894_1900.csv").kind == "initial"
    with pytest.raises(bg.DataError, match="2019, 2020 and 2021"):
        bg.read(
            folder / "hmd_ESP_Deaths_1x1.txt",
            exposures=folder / "hmd_ESP_2020vintage_Exposures_1x1.txt",
        )
    for name in ("mx_mortalidad.csv", "ine_life_table_excerpt.csv", "soa_t17.xml"):
        with pytest.raises(bg.DataError, match=r"bg\.read_table"):
            bg.read(folder / name)


@pytest.mark.parametrize(
    ("deaths", "title", "message"),
    [
        ("0,-,1\n1,1,1", "", "1 blank counts are taken as 0"),
        ("0,9000,9000\n1,9000,9000", "", "really the deaths"),
        ("0,1,1\n1,1,1", "Miles de personas\n", "says 'Miles'"),
    ],
)
def test_a_doubtful_pair_is_voiced(file, deaths, title, message):
    paths = file("d.csv", f"age,male,female\n{deaths}"), file("e.csv", title + EXPOSURES)
    with pytest.warns(bg.DataWarning, match=message):
        bg.read(paths[0], "central", exposures=paths[1])

import numpy as np
import pytest

import bayesgrad as bg


def hmd_text(title, scale, years=("2018", "2019"), ages=("108", "109", "110+")):
    rows = [
        f"  {year}  {age:>6}  {scale * (i + 1):10.2f} {scale * (j + 1):10.2f} {scale * 9:10.2f}"
        for i, year in enumerate(years)
        for j, age in enumerate(ages)
    ]
    return "\n".join([f"{title} (period 1x1)", "", "  Year  Age  Female  Male  Total", *rows, ""])


DEATHS, EXPOSURES = hmd_text("Utopia, Deaths", 1.5), hmd_text("Utopia, Exposure to risk", 10)


@pytest.fixture
def read(tmp_path):
    def write_and_read(deaths=DEATHS, exposures=EXPOSURES):
        (tmp_path / "d.txt").write_text(deaths)
        (tmp_path / "e.txt").write_text(exposures)
        return bg.read_hmd(tmp_path / "d.txt", tmp_path / "e.txt")

    return write_and_read


def test_a_pair_of_files(read):
    data = read()
    assert (data.kind, data.deaths.dims) == ("central", ("year", "sex", "age"))
    assert data.sel(year=2019, sex="male").deaths.values.tolist() == [1.5, 3, 4.5]
    assert data.sel(year=2019, sex="female").exposure.values.tolist() == [20] * 3
    assert data.width.values.tolist() == [1, 1, np.inf]


def test_a_missing_entry_gets_no_exposure(read):
    with pytest.warns(bg.DataWarning, match="in 2018 are missing"):
        data = read(deaths=DEATHS.replace("1.50", ".", 1))
    assert data.exposure.sel(year=2018, age=108).values.tolist() == [0, 10, 90]


def test_the_new_territory_is_used(read):
    years = ("1958", "1959-", "1959+")
    data = read(hmd_text("U, Deaths", 1, years), hmd_text("U, Exposure to risk", 10, years))
    assert data.deaths.sel(sex="female", age=108).to_series().to_dict() == {1958: 1, 1959: 3}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"exposures": hmd_text("Utopia, Exposure", 9, ["2018"])}, "only d.txt has 2019"),
        ({"exposures": hmd_text("Utopia, Exposure", 9, ages=["108+"])}, "differ in their ages"),
        (
            {"deaths": EXPOSURES, "exposures": DEATHS},
            "holds exposures; give the file of deaths first",
        ),
        ({"deaths": DEATHS.replace("Deaths", "Death rates")}, "holds death rates"),
        ({"deaths": DEATHS.replace("Utopia", "Erewhon")}, "two files that match"),
        ({"deaths": DEATHS.replace("period", "cohort")}, "two files that match"),
        ({"deaths": DEATHS[:-12]}, "line 9"),
        ({"deaths": DEATHS[: DEATHS.rindex("  2019")]}, "lacks ages in 2019"),
        ({"deaths": "<html>Log in</html>"}, "no header"),
    ],
)
def test_refusals(read, files, message):
    with pytest.raises(bg.DataError, match=message):
        read(**files)


def test_spain(shared):
    deaths, exposures = (shared / f"files/hmd_ESP_{n}_1x1.txt" for n in ("Deaths", "Exposures"))
    men = bg.read_hmd(deaths, exposures).sel(sex="male")
    cell = men.sel(year=2010, age=65)
    assert (cell.deaths.item(), cell.exposure.item()) == (2923, 221941.55)
    q = bg.graduate(men.sel(year=2019), seed=1).table()["q"]
    assert (1 - q).cumprod().sum() + 0.5 == pytest.approx(80.74, abs=0.05)
    with pytest.raises(bg.DataError, match="2019, 2020 and 2021"):
        bg.read_hmd(deaths, shared / "files/hmd_ESP_2020vintage_Exposures_1x1.txt")


def test_spain_in_age_groups(shared):
    data = bg.read_hmd(*(shared / f"files/hmd_ESP_{n}_5x1.txt" for n in ("Deaths", "Exposures")))
    assert data.deaths.sel(year=2010, sex="male", age=65) == 15238

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgrad as bg


def test_sorts_ages_and_keeps_rows_together():
    data = bg.Experience([62, 60, 65], [2, 0.5, 5], [200, 100, 500])
    assert data.deaths.to_series().to_dict() == {60: 0.5, 62: 2, 65: 5}
    assert data.exposure.values.tolist() == [100, 200, 500]


def test_shares_no_memory_with_the_caller():
    deaths = np.array([1.0, 2.0])
    data = bg.Experience([60, 61], deaths, [10, 10])
    deaths[0] = 99
    data.deaths.values[1] = 99
    assert data.deaths.values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("age", "deaths", "exposure", "message"),
    [
        ([60, 61], [1, -1], [9, 9], "deaths is -1 at age 61; .*correct it"),
        ([60, 61], [1, 1], [-9, 9], "exposure is -9 at age 60"),
        ([60, 61], [1, np.nan], [9, 9], "deaths is nan at age 61; fill it in"),
        ([60, 61], [1, None], [9, 9], "deaths is nan at age 61"),
        ([60, 61], np.ma.array([1, 1], mask=[0, 1]), [9, 9], "deaths is nan at age 61"),
        ([60, 61], [1, 1], [9, np.inf], "exposure is inf at age 61"),
        ([60, 61], [1, "n/a"], [9, 9], "deaths at row 2 is 'n/a'"),
        ([60, 60], [1, 1], [9, 9], "age 60 appears more than once; add"),
        ([96, 97], [1, 12], [9, 9], r'at age 97 \(12 > 9\); .*kind="central"'),
        ([60, 60.5], [1, 1], [9, 9], "row 2: age 60.5 is not whole"),
        ([60, np.nan], [1, 1], [9, 9], "row 2: an age is nan"),
        ([-1, 0], [1, 1], [9, 9], "age -1 is outside"),
        ([720, 732], [1, 1], [9, 9], "give ages in years"),
        (["60+", 61], [1, 1], [9, 9], r"ages 60\+ and 61 overlap"),
        ([60, 61], [1], [9, 9], "2 ages but 1 values of deaths"),
        ([60, 61], [[1, 1]], [[9, 9]], "from_frame"),
        ([], [], [], "no ages"),
        ([60, 61], pd.Series([1, 2]), pd.Series([9, 8], index=[1, 0]), "different indexes"),
        ([60, 61], xr.DataArray([1, 2], {"age": [61, 60]}), [9, 9], "ages that label deaths"),
    ],
)
def test_bad_input_names_the_place_and_the_remedy(age, deaths, exposure, message):
    with pytest.raises(bg.DataError, match=message):
        bg.Experience(age, deaths, exposure)


def test_unknown_kind():
    with pytest.raises(ValueError, match="'initial', 'central', not 'mid'"):
        bg.Experience([60], [1], [9], kind="mid")


def test_age_labels_give_widths():
    data = bg.Experience(["0", "1-4", "5 a 9 años", "10 years", "100 y más años"], [0] * 5, [1] * 5)
    assert data.width.to_series().to_dict() == {0: 1, 1: 4, 5: 5, 10: 1, 100: np.inf}


def test_groups_are_matched_by_label_not_position():
    deaths = xr.DataArray([[1, 2]], {"age": [60], "sex": ["f", "m"]})
    exposure = xr.DataArray([[200], [100]], {"sex": ["m", "f"], "age": [60]})
    data = bg.Experience([60], deaths, exposure)
    assert data.exposure.dims == ("sex", "age")
    assert data.exposure.sel(sex="f").item() == 100
    with pytest.raises(bg.DataError, match="differ in sex"):
        bg.Experience([60], deaths, exposure.assign_coords(sex=["m", "x"]))


FRAME = pd.DataFrame(
    {
        "year": [2020, 2019, 2019, 2019],
        "sex": ["m", "m", "f", "f"],
        "age": [60, 60, 61, 60],
        "deaths": [4, 3, 2, 1],
        "exposure": [40, 30, 20, 10],
    }
)


def test_from_frame_fills_absent_combinations_with_no_exposure():
    data = bg.Experience.from_frame(FRAME, kind="central", by=["year", "sex"])
    assert data.deaths.dims == ("year", "sex", "age")
    assert data.exposure.values.tolist() == [[[10, 20], [30, 0]], [[0, 0], [40, 0]]]
    indexed = bg.Experience.from_frame(FRAME.set_index(["sex", "age"]), by=["year", "sex"])
    assert indexed.deaths.equals(data.deaths)


@pytest.mark.parametrize(
    ("frame", "by", "message"),
    [
        (FRAME, ["sex"], r"age 60 \(sex=m\) appears more than once.*by="),
        (FRAME.drop(columns="exposure"), None, "no column 'exposure'"),
        (FRAME.assign(sex=["m", None, "f", "f"]), ["sex"], "sex is missing in row 2"),
        (FRAME.assign(deaths=[4, 3, np.nan, 1]), ["year", "sex"], r"61 \(year=2019, sex=f\)"),
        (FRAME.assign(draw=range(4)), ["draw"], "'draw' cannot name a dimension"),
        (FRAME.assign(age=["60+", "60", "61", "59"]), ["year", "sex"], "both appear"),
    ],
)
def test_from_frame_refuses(frame, by, message):
    with pytest.raises(bg.DataError, match=message):
        bg.Experience.from_frame(frame, by=by)


def test_sel():
    data = bg.Experience.from_frame(FRAME, by=["year", "sex"])
    assert data.sel(year=2019, sex="f", age=slice(61, 70)).deaths.values.tolist() == [2]
    assert data.sel(age=60).deaths.dims == ("year", "sex", "age")
    with pytest.raises(bg.DataError, match="choose among 2019 and 2020"):
        data.sel(year=1900)
    with pytest.raises(bg.DataError, match="not in the data"):
        data.sel(age=slice(90, 99))
    with pytest.raises(bg.DataError, match="no dimension 'region'"):
        data.sel(region="north")


def test_conversions_undo_each_other():
    initial = bg.Experience([0, 1, 2], [50, 6, 4], [1000, 900, 800])
    central = initial.to_central()
    assert central.kind == "central"
    assert central.exposure.values[1:].tolist() == [897, 798]
    m0 = 50 / central.exposure.values[0]
    assert central.exposure.values[0] == pytest.approx(1000 - 50 * (1 - 0.02832 - 3.26021 * m0))
    np.testing.assert_allclose(central.to_initial().exposure, [1000, 900, 800], rtol=1e-12)


def test_initial_exposure_is_never_below_the_deaths():
    with pytest.warns(bg.DataWarning, match="age 108"):
        data = bg.Experience([108], [4], [1.63], kind="central").to_initial()
    assert data.exposure.item() == 4


def test_repr():
    text = repr(bg.Experience.from_frame(FRAME, by=["year", "sex"]))
    assert text.splitlines() == [
        "Experience at ages 60 to 61: 10 deaths, central exposure 100",
        "  year: 2019 and 2020",
        "  sex: f and m",
    ]


def test_to_frame_is_read_back_from_a_frame_or_a_file(tmp_path):
    data = bg.Experience([60, "61-64", "65+"], [1, 2.5, 3], [90, 80, 70])
    data.to_frame().to_csv(tmp_path / "a.csv")
    for back in (bg.Experience.from_frame(data.to_frame(), "initial"), bg.read(tmp_path / "a.csv")):
        assert (back.kind, back.width.values.tolist()) == ("initial", [1, 4, np.inf])
        assert back.deaths.equals(data.deaths)
    with pytest.raises(bg.DataError, match='pass kind="initial"'):
        bg.Experience.from_frame(data.to_frame())

"""The age basis, the kind of year and the population are fields, and survive round trips."""

import pandas as pd
import pytest

import bayesgrad as bg
from bayesgrad.experience._facts import Facts

STATED = {"age_basis": "nearest", "year_basis": "cohort", "population": "Plan A"}
DATA = bg.Experience([60, 61], [3, 4], [500, 480], "central", **STATED)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sel(age=60),
        lambda data: data.to_initial().to_central(),
        lambda data: bg.Experience.from_frame(data.to_frame()),
        lambda data: bg.Experience([60, 61], data.deaths, 2 * data.exposure),
    ],
)
def test_facts_survive(change):
    assert {name: getattr(change(DATA), name) for name in STATED} == STATED


def test_what_changes_the_meaning_of_the_numbers_survives_a_csv_file(tmp_path):
    DATA.to_frame().to_csv(path := tmp_path / "data.csv")
    for data in (bg.read(path), bg.Experience.from_frame(pd.read_csv(path))):
        assert (data.age_basis, data.year_basis) == ("nearest", "cohort")
        assert "nearest birthday" in repr(data)
        assert "years of birth" in repr(data)


def test_a_file_name_states_nothing(tmp_path):
    bg.datasets.cnsf().to_frame().to_csv(path := tmp_path / "not_age_nearest_birthday.csv")
    assert bg.read(path).age_basis is None


def test_mixed_bases_are_refused_until_one_is_kept():
    frame = pd.DataFrame({"age": [60, 61], "deaths": 1, "exposure": 90})
    frame["age_basis"] = ["last", "nearest"]
    with pytest.raises(bg.DataError, match="keep the rows of only one"):
        bg.Experience.from_frame(frame)
    assert bg.Experience.from_frame(frame[1:]).age_basis == "nearest"


def test_only_stated_facts_conflict():
    assert Facts("last").conflict(Facts(population="Spain")) is None
    assert Facts("last").conflict(Facts("next")) == ("ages last birthday", "ages next birthday")
    assert Facts.from_attrs(Facts(**STATED).attrs()) == Facts(**STATED)

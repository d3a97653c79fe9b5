from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgrad as bg

BASE = bg.LifeTable.from_law("gompertz", 40, 125, B=3e-5, C=1.1)
SEXES = BASE.scale(xr.DataArray([0.7, 1], {"sex": ["F", "M"]}))


@pytest.mark.parametrize("name", ["q.csv", "q.xlsx"])
@pytest.mark.parametrize("by", ["age", "sex", "year"])
def test_grids_read_back(tmp_path, name, by):
    table = SEXES.improve(0.01, 2020, 2022)
    table.export(tmp_path / name, by=by, last_age=120)
    q = bg.read_table(tmp_path / name).q.transpose("sex", "year", "age")
    assert_allclose(q[..., :-1], table.q.sel(age=slice(119)), rtol=1e-14)
    assert (q.sel(age=120) == 1).all()


def test_the_file_has_the_mean_and_the_age_basis(tmp_path):
    q = xr.concat([SEXES.q, SEXES.q / 2], "draw").clip(max=0.9)
    bg.LifeTable(q, age_basis="nearest").export(tmp_path / "q.csv", by="sex")
    frame = pd.read_csv(tmp_path / "q.csv", index_col="age")
    assert list(frame) == ["q_female", "q_male", "age_basis"]
    assert_allclose(frame.loc[65, "q_male"], 0.75 * BASE.q.sel(age=65))
    assert bg.read_table(tmp_path / "q.csv").age_basis == "nearest"


@pytest.mark.parametrize("factors", [[0.5], [0.5, 0.7, 0.9], [1.6, 1.4, 1.2]], ids=str)
@pytest.mark.parametrize("last_issue", [70, 122])
def test_a_select_grid_reads_back(tmp_path, factors, last_issue):
    issue = np.arange(40, last_issue + 1)
    rates = {k: (f * BASE.q.sel(age=issue + k).values).clip(max=1) for k, f in enumerate(factors)}
    table = bg.LifeTable(BASE.q, select=pd.DataFrame(rates, issue))
    table = table.scale(xr.DataArray([0.7, 1], {"sex": ["female", "male"]}))
    table.export(tmp_path / "q.csv", by="duration", last_age=120)
    row = pd.read_csv(tmp_path / "q.csv", index_col=["sex", "issue_age"]).loc["male", 50]
    assert_allclose(row, [*factors, 1] * BASE.q.sel(age=50 + np.arange(len(factors) + 1)))
    back = bg.read_table(tmp_path / "q.csv")
    for age in (40, 70):
        q = back.selected_at(age).q
        assert_allclose(q[..., :-1], table.selected_at(age).q.sel(age=slice(119)))
        assert (q[..., -1] == 1).all()


def test_a_last_age_that_is_early_or_late(tmp_path):
    file = tmp_path / "q.csv"
    with pytest.warns(bg.DataWarning, match="outlive age 90"):
        BASE.export(file, last_age=90)
    assert bg.read_table(file).q[-1] == 1
    bg.LifeTable([0.2, 0.5, 1], 98).export(file, by="age", last_age=102)
    assert bg.read_table(file).q.values.tolist() == [0.2, 0.5, 1, 1, 1]
    with pytest.raises(bg.DataError, match="stop short of age 110"):
        bg.LifeTable([0.2, 0.5], 98).export(file, last_age=110)
    for by, message in {"sex": "not by sex", "duration": "no select", "year": "year"}.items():
        with pytest.raises(bg.DataError, match=message):
            BASE.export(file, by=by)


def test_improvement_starts_from_the_date_of_the_study(tmp_path):
    table = bg.LifeTable(BASE.q.assign_attrs(rates_date="2022-01-01"))
    table.export(tmp_path / "q.csv")
    table = bg.read_table(tmp_path / "q.csv")
    assert table.rates_date == date(2022, 1, 1)
    improved = table.improve(0.02, until=2023)
    assert_allclose(improved.q.sel(age=65, year=2023), BASE.q.sel(age=65) * 0.98**1.5)
    assert improved.rates_date is None
    with pytest.warns(bg.DataWarning, match="apply at 2022-01-01"):
        table.improve(0.02, 2014, 2015)

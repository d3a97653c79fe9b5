from datetime import date

import numpy as np
import pytest

import bayesgrad as bg
from bayesgrad.life_table._table import contents_of

STUDY = date(2015, 1, 1), date(2019, 1, 1)


def records():
    """Ten lives are there for all four years, and ten for the last two."""
    birth = [f"{year}-01-01" for year in range(1930, 1950)]
    entry = ["2001-01-01", "2017-01-01"] * 10
    return bg.Records.from_dates(birth, entry, ["2019-01-01"] * 20, np.arange(20) < 9, *STUDY)


def test_the_rates_apply_at_the_mean_date_of_the_exposure(tmp_path):
    days = [np.arange(first, "2019-01-01", dtype="M8[D]") for first in ("2015-01-01", "2017-01-01")]
    mean = np.datetime64(round(np.concatenate(days).astype(int).mean() + 0.5), "D").item()
    data = records().experience()
    bg.Law("gompertz").fit(data, seed=1, draws=200).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    for each in (data, data.sel(age=slice(70, 80)), fit):
        assert (each.study_dates, each.rates_date) == (STUDY, mean)
    assert contents_of(fit.life_table()).facts.rates_year == pytest.approx(2017 + 1 / 3, abs=0.003)


def test_data_by_year_have_no_one_date_and_ages_have_none():
    assert records().experience(by="year").rates_date is None
    assert bg.Records([70], [71.5], [1]).experience().study_dates is None


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "xml"])
def test_an_exported_table_keeps_the_dates(suffix, tmp_path):
    table = bg.Law("gompertz").fit(records().experience(), seed=1, draws=100).life_table().mean()
    table.export(tmp_path / f"table.{suffix}")
    ours, theirs = (
        contents_of(x).facts for x in (bg.read_table(tmp_path / f"table.{suffix}"), table)
    )
    assert (ours.study_dates, ours.rates_date) == (STUDY, theirs.rates_date)

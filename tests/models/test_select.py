import numpy as np
import pandas as pd
import pytest

import bayesgrad as bg
from bayesgrad.cli._spec import basis_of
from bayesgrad.datasets._extracts import term_table

TRUTH = term_table()


def grid():
    """Exactly the expected deaths, by age at issue. The last duration has hardly any."""
    rows = [
        (issue, since, 3.0 if since == 12 else 200_000.0, q)
        for issue in range(35, 60)
        for since, q in enumerate(
            TRUTH.selected_at(issue).q.sel(age=slice(issue, issue + 12)).values
        )
    ]
    frame = pd.DataFrame(rows, columns=["Issue Age", "duration", "initial_exposure", "deaths"])
    return frame.assign(deaths=frame["deaths"] * frame["initial_exposure"])


def test_a_file_by_issue_age_is_read_by_attained_age(tmp_path):
    frame = grid()
    frame.to_csv(tmp_path / "a.csv", index=False)
    data = bg.read(tmp_path / "a.csv")
    cell = frame.set_index(["Issue Age", "duration"]).loc[(40, 3), "deaths"]
    assert data.deaths.sel(age=43, duration=3) == pytest.approx(cell)
    frame.assign(duration=frame["duration"] + 1).to_csv(tmp_path / "b.csv", index=False)
    with pytest.warns(bg.DataWarning, match="starts at 1"):
        assert bg.read(tmp_path / "b.csv").deaths.equals(data.deaths)


def test_the_select_table_comes_back_with_pooled_ultimate_rates(tmp_path):
    data = bg.Experience.from_frame(grid(), "initial", "duration")
    bg.Select(5).fit(data, seed=1, draws=400, inference="laplace").save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    pooled = fit.tree["observed_data"]["deaths"].sel(duration=5)
    np.testing.assert_allclose(pooled, data.deaths.sel(duration=slice(5, None)).sum("duration"))
    table, ages = fit.life_table().mean(), {"age": slice(40, 55)}
    np.testing.assert_allclose(table.select.sel(ages), TRUTH.select.sel(ages), rtol=0.04)
    np.testing.assert_allclose(table.q.sel(ages), TRUTH.q.sel(ages), rtol=0.02)
    impossible = fit.tree["log_likelihood"]["deaths"].sel(duration=4, age=slice(35, 38))
    assert not impossible.any()


def test_what_a_select_model_cannot_use():
    data = bg.Experience.from_frame(grid(), "initial", "duration")
    with pytest.raises(bg.DataError, match="period of 12 or less"):
        bg.Select(13).fit(data)
    with pytest.raises(bg.DataError, match="by duration"):
        bg.Select(2).fit(bg.datasets.cnsf())
    mistaken = grid().assign(age=lambda frame: frame["Issue Age"] - 35)
    with pytest.raises(bg.DataError, match="before birth"):
        bg.Select(5).fit(bg.Experience.from_frame(mistaken, "initial", "duration"))


def test_the_command_takes_a_select_period():
    assert basis_of({"model": None, "spec": None, "select_period": 3}).model.period == 3


def test_a_thin_last_duration_is_named():
    data = bg.Experience.from_frame(grid(), "initial", "duration").sel(duration=[11, 12])
    fit = bg.Select(12).fit(data, seed=1, draws=100, inference="laplace")
    assert "Pool more durations" in fit.life_table().notes[-1]


def test_there_is_no_classical_estimate_and_the_advice_gives_one():
    data = bg.Experience.from_frame(grid(), "initial", "duration")
    with pytest.raises(bg.DataError, match=r"Whittaker\(\(2, 2\)\).estimate"):
        bg.Select(5).estimate(data)
    q = bg.Whittaker((2, 2)).estimate(data)["q"].sel(age=50, duration=8)
    assert q.item() == pytest.approx(TRUTH.q.sel(age=50).item(), rel=0.05)

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgrad as bg
from bayesgrad.results._schema import FORMAT_VERSION

SAVED = Path(__file__).parents[1] / "data"


@pytest.fixture
def saved(cnsf, tmp_path):
    path = tmp_path / "fit.nc"
    bg.graduate(cnsf, seed=1, draws=200).save(path)
    return path


@pytest.mark.parametrize("chosen", [{}, {"sex": "male"}])
def test_round_trip(two_sexes, tmp_path, chosen):
    fit = bg.graduate(two_sexes.sel(**chosen), seed=1, draws=40, max_age=112)
    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.tree.identical(fit.tree)
    assert loaded.table().equals(fit.table())
    assert repr(loaded) == repr(fit)
    loaded.save(tmp_path / "fit.nc")
    assert bg.load(tmp_path / "fit.nc").tree.identical(fit.tree)


@pytest.mark.parametrize(
    "labels",
    [
        [True, False],
        [0.5, 1.5],
        ["año", "東京"],
        pd.to_datetime(["2019-01-01", "2020-01-01"]),
        pd.period_range("2019", periods=2, freq="Y"),
        pd.cut([1, 9], 2),
    ],
)
def test_any_labels_can_be_saved(two_sexes, tmp_path, labels):
    frame = two_sexes.deaths.to_dataframe().assign(exposure=5000)
    frame["group"] = pd.Series(labels).repeat(40).array
    fit = bg.Whittaker().fit(bg.Experience.from_frame(frame, by="group"), seed=1, draws=8)
    fit.save(tmp_path / "fit.nc")
    assert bg.load(tmp_path / "fit.nc").table().equals(fit.table())


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_opens(version):
    fit = bg.load(SAVED / f"format_{version}.nc")
    expected = pd.read_csv(SAVED / "format_1_table.csv", index_col=["sex", "age"])
    pd.testing.assert_frame_equal(fit.table(), expected, check_index_type=False)
    assert fit.outliers().index.tolist() == [("male", 95)]
    assert fit.diagnostics()["passed"].all()
    assert "open age group 100+" in repr(fit)
    assert fit.to_arviz().posterior_predictive["deaths"].shape == (4, 2, 2, 10)
    assert len(fit.plot().axes) == 4


def test_the_file_is_plain_netcdf(saved):
    with xr.open_dataset(saved, group="posterior") as posterior:
        assert posterior["q"].dims == ("chain", "draw", "age")
    with h5py.File(saved) as file:
        assert file.attrs["bayesgrad_format"] == 2


def test_a_failed_save_leaves_the_old_file(saved, cnsf):
    before, fit = saved.read_bytes(), bg.Whittaker().fit(cnsf, seed=2, draws=8)
    fit.tree["posterior_predictive"].attrs["unwritable"] = {}
    with pytest.raises(TypeError):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_save_needs_a_folder(cnsf_fit, tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        cnsf_fit.save(tmp_path / "absent" / "fit.nc")


def test_a_later_format_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayesgrad_format"] = 99
    with pytest.raises(bg.DataError, match=r"version 99.*upgrade"):
        bg.load(saved)


def test_damage_is_noticed(saved):
    content = saved.read_bytes()
    value = content.index(np.float64(bg.load(saved).posterior["q"][0, 0, 5]).tobytes())
    flipped = content[:value] + bytes([content[value] ^ 1]) + content[value + 1 :]
    for damaged in (flipped, content[: len(content) // 2], b"", b"age,deaths\n"):
        saved.write_bytes(damaged)
        with pytest.raises(bg.DataError, match="damaged"):
            bg.load(saved)


def test_other_netcdf_is_refused(tmp_path):
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(bg.DataError, match="not saved by bayesgrad"):
        bg.load(tmp_path / "other.nc")

"""A projection's improvements, applied to another table."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import bayesgrad as bg

AGE = np.arange(60, 121)
BASE = bg.LifeTable(np.append(0.005 * 1.09 ** (AGE[:-1] - 60), 1), 60)
DATA = bg.datasets.simulated_population().sel(age=slice(65, 74), year=slice(2005, None))


@cache
def nation():
    return bg.projection.LeeCarter().fit(DATA, 60, seed=1, draws=200, max_age=80)


def test_each_draw_moves_the_table_as_it_moved_the_projection():
    improved = BASE.improve(nation().improvements(), base_year=2018)
    assert improved.q["year"].values[[0, -1]].tolist() == [2018, 2079]
    ours = improved.q.sel(year=2040) / BASE.q
    q = nation().posterior["q"]
    theirs = q.sel(year=2040) / q.sel(year=2018)
    np.testing.assert_allclose(ours.sel(age=slice(65, 74)), theirs.sel(age=slice(65, 74)))
    np.testing.assert_allclose(ours.sel(age=60), theirs.sel(age=65))
    np.testing.assert_allclose(ours.sel(age=92), theirs.sel(age=74) ** 0.5)
    np.testing.assert_allclose(ours.sel(age=slice(110, None)), 1)
    assert "uncertainty is in the draws" in " ".join(improved.notes)


def test_both_uncertainties_reach_the_price():
    level = np.exp(0.03 * np.random.default_rng(0).standard_normal((2, 300)))
    scheme = bg.LifeTable((xr.DataArray(level, dims=["chain", "draw"]) * BASE.q[:-1]).clip(max=1))
    rates = nation().improvements()

    def variance(table, rates):
        cohort = table.improve(rates, base_year=2019, until=2079).cohort(born=1955, hold=True)
        return cohort.annuity(65, interest=0.03).var()

    apart = variance(scheme, rates.mean(["chain", "draw"])), variance(BASE, rates)
    assert min(apart) > 0.1 * sum(apart)
    assert float(variance(scheme, rates) / sum(apart)) == pytest.approx(1, abs=0.15)


def test_a_past_shock_is_not_rolled_into_the_table():
    shock = xr.where(DATA.deaths["year"] == 2019, 1.3, 1)
    data = bg.Experience(DATA.deaths["age"], DATA.deaths * shock, DATA.exposure, "central")
    rates = bg.project(data, 3, seed=1, draws=100, max_age=80).improvements()
    middle = rates.sel(age=70, year=[2019, 2020]).mean(["chain", "draw"])
    np.testing.assert_allclose(middle, 0.02, atol=0.015)


def test_a_saved_projection_reads_as_a_scale(tmp_path):
    nation().save(tmp_path / "nation.nc")
    rates = bg.read_scale(tmp_path / "nation.nc")
    xr.testing.assert_equal(rates, nation().improvements())
    assert "nation.nc" in " ".join(BASE.improve(rates, 2019, 2020).notes)
    with pytest.raises(bg.DataError, match="give it alone"):
        bg.read_scale(tmp_path / "nation.nc", per=100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base_year": 2019, "until": 2080}, "horizon that reaches 2080"),
        ({"base_year": 2090}, "horizon that reaches 2090"),
        ({"base_year": 2000}, "start in 2006"),
        ({"base_year": 2019, "form": "exponential"}, "leave out the form"),
    ],
)
def test_a_projection_is_not_stretched(options, message):
    with pytest.raises(bg.DataError, match=message):
        BASE.improve(nation().improvements(), **options)


def test_only_a_projection_has_improvements():
    with pytest.raises(bg.DataError, match=r"bg\.project"):
        bg.Law("gompertz").fit(DATA.sel(year=2010), seed=1, draws=400).improvements()
    with pytest.raises(bg.DataError, match="range of years"):
        nation().improvements(year=2030)

"""The classical methods correlate their groups' futures, and warn of a late shock."""

import numpy as np
import pytest
import xarray as xr

import bayesgrad as bg

AGE, YEAR = np.arange(60, 64), np.arange(1998, 2020)


def groups(mixing, lives=1e7, shock=0.0):
    """Return groups whose yearly steps are that mixture of independent series, and the steps."""
    rng = np.random.default_rng(0)
    steps = np.array(mixing) @ rng.normal(0, 0.02, (len(mixing[0]), YEAR.size))
    eta = -4.5 + 0.1 * (AGE - 60) + (np.cumsum(steps - 0.02, axis=1) + shock)[..., None]
    axes = {"group": list("abc")[: len(mixing)], "year": YEAR, "age": AGE}
    deaths = xr.DataArray(rng.poisson(lives * np.exp(eta)), axes)
    return bg.Experience(AGE, deaths, xr.full_like(deaths, lives), "central"), steps[:, 1:]


@pytest.mark.parametrize("method", [bg.projection.LeeCarter(), bg.projection.LogLinear()])
def test_futures_are_as_correlated_as_pasts(method):
    data, steps = groups([[1, 0, 0], [0.9, 0.44, 0], [-0.5, 0, 0.87]])
    q = method.fit(data, 10, seed=1, draws=1000, max_age=64).posterior["q"]
    future = np.log(q.sel(year=2029, age=62)).values.reshape(-1, 3)
    np.testing.assert_allclose(np.corrcoef(future.T), np.corrcoef(steps), atol=0.1)


def test_a_group_keeps_its_own_past_and_its_own_spread():
    data, model = groups([[1, 0], [0.9, 0.44]])[0], bg.projection.LeeCarter()
    both, one = (model.fit(x, 10, 1, 1000, max_age=64) for x in (data, data.sel(group="b")))
    both, one = both.posterior["q"].sel(group="b", age=62), one.posterior["q"].sel(age=62)
    xr.testing.assert_equal(both.sel(year=YEAR), one.sel(year=YEAR))
    assert float(np.log(both[..., -1]).std() / np.log(one[..., -1]).std()) == pytest.approx(1, 0.1)


@pytest.mark.parametrize("years", [[2019], [2018, 2019], [2017]])
def test_a_late_shock_is_named_and_the_advice_works(years):
    data = groups([[0.5]], shock=0.15 * np.isin(YEAR, years))[0]
    model = bg.projection.LeeCarter()
    with pytest.warns(bg.DataWarning, match=rf"leave_out=\{years}"):
        fit = model.fit(data, 2, seed=1, draws=8, max_age=64)
    assert "far from its trend" in " ".join(fit.life_table().notes)
    with pytest.warns(bg.DataWarning, match="far from its trend"):
        model.estimate(data)
    calm = model.estimate(groups([[0.5]])[0])["q"]
    np.testing.assert_allclose(model.estimate(data, leave_out=years)["q"], calm, rtol=0.05)

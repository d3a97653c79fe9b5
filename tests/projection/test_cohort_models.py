"""APC and CBD, against StMoMo, a general regression, and simulated truths."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit
from statsmodels.api import GLM, families

import bayesgrad as bg

MODELS = {
    "APC": bg.projection.APC(),
    "CBD": bg.projection.CBD(),
    "M7": bg.projection.CBD(cohort=True, quadratic=True),
}
AGE, YEAR = np.arange(60, 72), np.arange(2000, 2015)
BORN = YEAR[:, None] - AGE


def sample(kind="central", lives=1e5, cohort=0.0):
    rng = np.random.default_rng(0)
    k = np.cumsum(rng.normal(-0.02, 0.01, YEAR.size))[:, None]
    eta = -4.5 + 0.1 * (AGE - 60) + k + cohort * (BORN == 1940)
    deaths = rng.poisson(lives * (np.exp(eta) if kind == "central" else expit(eta)))
    deaths = xr.DataArray(deaths, {"year": YEAR, "age": AGE})
    return bg.Experience(AGE, deaths, xr.full_like(deaths, lives), kind)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize("clip", [0, 3])
def test_estimates_agree_with_stmomo(shared, name, link, clip):
    data = bg.read(shared / "files" / "england_wales_males.csv", kind="central")
    data = data.sel(age=slice(55, 89))
    born = data.deaths["year"] - data.deaths["age"]
    kept = (born >= born.min() + clip) & (born <= born.max() - clip)
    exposure = data.exposure + data.deaths / 2 * (link == "logit")
    kind = "central" if link == "log" else "initial"
    data = bg.Experience(data.deaths["age"].values, data.deaths * kept, exposure * kept, kind)
    q = MODELS[name].estimate(data, 1)["q"].sel(year=data.deaths["year"])
    rates = (-np.log1p(-q) if link == "log" else q).where(kept)

    def reference(file):
        table = pd.read_csv(shared / "reference" / f"stmomo_ew_{file}.csv")
        return table[(table["link"] == link) & (table["clip"] == clip)]

    theirs = reference("fitted").set_index(["year", "age"])[name].dropna()
    ours = rates.to_series()[theirs.index].dropna()
    assert ours.size > 0.9 * theirs.size
    np.testing.assert_allclose(ours, theirs[ours.index], rtol=2e-5)
    deaths, fitted = data.deaths, data.exposure * rates
    deviance = deaths * np.log(deaths.where(kept) / fitted) - (deaths - fitted)
    if link == "logit":
        alive = (data.exposure - deaths).where(kept)
        deviance += alive * np.log(alive / (data.exposure - fitted)) + (deaths - fitted)
    wanted = reference("summary").set_index("model").loc[name, "deviance"]
    assert 2 * float(deviance.sum()) == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("kind", ["central", "initial"])
def test_estimates_agree_with_a_general_regression(name, kind):
    data = sample(kind, cohort=0.1)
    year, age = (x.ravel() for x in np.meshgrid(YEAR, AGE, indexing="ij"))
    by_year, by_age, by_birth = (pd.get_dummies(x).to_numpy(float) for x in (year, age, year - age))
    z = (age - AGE.mean())[:, None] / 10
    columns = {
        "APC": [by_year, by_age, by_birth],
        "CBD": [by_year, z * by_year],
        "M7": [by_year, z * by_year, z**2 * by_year, by_birth],
    }[name]
    left, sizes, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    family = families.Poisson() if kind == "central" else families.Binomial()
    crude = (data.deaths / data.exposure).values.ravel()
    wanted = GLM(crude, left[:, sizes > 1e-8], family).fit().mu
    q = MODELS[name].estimate(data, 1)["q"].values[:-1].ravel()
    np.testing.assert_allclose(-np.log1p(-q) if kind == "central" else q, wanted, rtol=2e-4)


def test_the_parameters_give_the_rates_past_and_future():
    data = sample("initial", cohort=0.1)
    m7, z = MODELS["M7"].estimate(data, 5), AGE - AGE.mean()
    k = np.array([m7[name] for name in ("k1", "k2", "k3")])
    k = k[:, -1] + 5 * (k[:, -1] - k[:, 0]) / (YEAR.size - 1)
    eta = k @ [z**0, z, z**2 - np.mean(z**2)]
    seen = AGE >= 65
    eta = eta[seen] + m7["cohort"].sel(born=2019 - AGE[seen])
    np.testing.assert_allclose(m7["q"].sel(year=2019)[seen], expit(eta), rtol=1e-9)
    apc = MODELS["APC"].estimate(data, 5)
    eta = apc["a"][-1] + apc["k"][-1] + 5 * apc["drift"] + apc["cohort"].sel(born=2019 - AGE[-1])
    assert float(apc["q"][-1, -1]) == pytest.approx(float(expit(eta)))
    assert abs(apc["k"].sum()) + abs(apc["cohort"].sum()) < 1e-5


@pytest.mark.parametrize(("name", "kind"), [("APC", "central"), ("M7", "initial")])
def test_a_fit_carries_a_cohort_into_the_future(name, kind):
    fit = MODELS[name].fit(sample(kind, 1e7, cohort=0.1), 3, seed=1, draws=100, max_age=72)
    assert fit.diagnostics()["passed"].all()
    assert fit.tree.attrs["exposure_kind"] == kind
    cohort = fit.posterior["cohort"].mean(["chain", "draw"]).sel(born=[1939, 1940, 1941])
    assert -np.diff(cohort, 2).item() / 2 == pytest.approx(0.1, abs=0.01)
    log_q = np.log(fit.posterior["q"].sel(year=2010, age=[69, 70, 71])).mean(["chain", "draw"])
    assert -np.diff(log_q, 2).item() / 2 == pytest.approx(0.1, abs=0.01)
    assert len(fit.plot_improvement().axes) == 3


def test_cbd_warns_of_young_ages():
    data = bg.datasets.simulated_population().sel(age=slice(0, 9))
    with pytest.warns(bg.DataWarning, match="suits adult ages"):
        bg.projection.CBD().estimate(data)

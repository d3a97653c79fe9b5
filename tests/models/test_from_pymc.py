"""A trace is made by hand here, so that its truth is known and nothing is compiled."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

import bayesgrad as bg
from bayesgrad.inference._stack import for_arviz, quietly

AGE = np.arange(60, 80)
LOGIT = -4.5 + 0.1 * (AGE - 60)
DATA = bg.Experience(AGE, np.round(2000 * expit(LOGIT)), np.full(AGE.size, 2000))
MODEL = bg.Isotonic(overdispersion=False)


def trace(chains=3, draws=1001, apart=0.0, diverging=0.0):
    rng = np.random.default_rng(0)
    step = rng.normal(0, 0.02, (chains, draws)) + apart * np.arange(chains)[:, None]
    leading = "chain", "draw"
    posterior = xr.Dataset(
        {
            "q": ((*leading, "age"), expit(LOGIT + step[..., None])),
            "roughness": (leading, rng.lognormal(-2, 0.1, step.shape)),
            "step": (leading, step),
            "wiggle": ((*leading, "age"), rng.normal(size=(*step.shape, AGE.size))),
            "season": ((*leading, "half"), rng.normal(size=(*step.shape, 2))),
            "_working": (leading, step),
        },
        {"age": AGE, "half": ["winter", "summer"]},
    )
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({"diverging": (leading, rng.random(step.shape) < diverging)}),
        "observed_data": xr.Dataset({"deaths": DATA.deaths}),
    }
    return xr.DataTree.from_dict(groups)


@pytest.mark.parametrize("form", [lambda tree: tree, for_arviz], ids=["tree", "arviz"])
def test_a_trace_becomes_a_graduation_with_the_users_variables(form):
    given = trace()
    fit = MODEL.from_pymc(form(given), DATA, seed=1)
    q = given["posterior"]["q"].values
    np.testing.assert_allclose(fit.posterior["q"].sel(age=AGE), q)
    np.testing.assert_allclose(
        fit.tree["log_likelihood"]["deaths"], stats.binom.logpmf(DATA.deaths.values, 2000, q)
    )
    np.testing.assert_array_equal(fit.posterior["step"], given["posterior"]["step"])
    assert fit.posterior["wiggle"].dims == ("chain", "draw", "fitted_age")
    assert fit.posterior["half"].values.tolist() == ["winter", "summer"]
    assert "_working" not in fit.posterior
    assert fit.tree["sample_stats"]["diverging"].shape == (3, 1001)
    assert fit.diagnostics()["passed"]
    assert fit.close(bg.tails.Fixed(105)).posterior["q"].shape == (3, 1001, 91)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"apart": 0.05}, "R-hat is"),
        ({"diverging": 0.05}, "draws diverged"),
        ({"chains": 1, "draws": 5}, "effective sample size"),
    ],
)
def test_bad_chains_fail_as_in_a_fit(options, message):
    with pytest.warns(bg.InferenceWarning, match=message):
        assert not MODEL.from_pymc(trace(**options), DATA, seed=1).diagnostics()["passed"]


@pytest.mark.parametrize(
    ("given", "data", "message"),
    [
        (None, DATA, "no posterior draws of q"),
        (trace(), DATA.sel(age=slice(60, 70)), r"age 60 to 79 \(20\), and the data have 60 to 70"),
        (trace(), bg.Experience(AGE, DATA.deaths + 0.5, DATA.exposure), "other deaths"),
        (trace().isel(age=0, missing_dims="ignore"), DATA, "is over chain and draw"),
        (trace(draws=2), DATA, "cannot be judged"),
    ],
)
def test_a_trace_of_something_else_is_refused(given, data, message):
    with pytest.raises(bg.DataError, match=message):
        MODEL.from_pymc(given, data)


def test_compare_never_refits_another_model_in_its_place(tmp_path):
    given = trace()
    wild = np.random.default_rng(1).normal(0, 1.5, (3, 1001))
    given["posterior"]["q"].values[..., 5] = expit(LOGIT[5] + wild)
    MODEL.from_pymc(given, DATA, seed=1).save(tmp_path / "own.nc")
    with pytest.warns(bg.InferenceWarning, match="cannot be refitted without age 65"):
        assert bg.compare({"own": bg.load(tmp_path / "own.nc")})["refits"].item() == 0


def test_prior_draws_stand_beside_the_observed_deaths():
    prior = MODEL.prior_predictive(DATA, seed=1, draws=50)
    groups = prior.to_arviz()
    assert isinstance(prior, xr.Dataset)
    np.testing.assert_array_equal(groups["observed_data"]["deaths"], DATA.deaths)
    np.testing.assert_array_equal(groups["prior_predictive"]["deaths"], prior["deaths"])
    assert set(groups["prior"].data_vars) == {"q", *(set(prior) - {"deaths"})}


def test_arviz_plots_the_prior():
    with quietly():
        import arviz as az

    prior = MODEL.prior_predictive(DATA, seed=1, draws=20)
    if az.__version__.startswith("0."):
        lines = az.plot_ppc(prior, group="prior", observed=True).lines
        assert "Observed" in [line.get_label() for line in lines]
    else:
        shown = {"observed_dist": {}}
        plot = az.plot_ppc_dist(prior.to_arviz(), group="prior_predictive", visuals=shown)
        assert "observed_dist" in plot.viz

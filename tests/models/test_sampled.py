"""What the four models that NUTS samples have in common."""

import copy
import json
import os
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.cli._spec import read_spec
from bayesgrad.inference import _nuts

AGE = np.arange(50, 70)
RATES = 0.004 * 1.09 ** np.arange(20)
DATA = bg.Experience(AGE, np.random.default_rng(0).binomial(900, RATES), np.full(20, 900))
MODELS = {
    "kimeldorf_jones": bg.KimeldorfJones(bg.LifeTable(RATES, first_age=50)),
    "hierarchical_logit": bg.HierarchicalLogit(),
    "predictive_logit": bg.PredictiveLogit(),
    "isotonic": bg.Isotonic(),
}
SPECS = Path(__file__).parents[2] / "models"
CNSF = Path(bg.datasets.__file__).with_name("cnsf_experience.csv")
each_model = pytest.mark.parametrize("name", MODELS)


@pytest.fixture(scope="module")
def fits():
    return {
        "kimeldorf_jones": MODELS["kimeldorf_jones"].fit(DATA, seed=1),
        "predictive_logit": MODELS["predictive_logit"].fit(DATA, seed=1, inference="laplace"),
    }


def assert_converged(fit):
    found = fit.diagnostics()
    assert np.max(found["r_hat"]) <= 1.01
    assert min(np.min(found["ess_bulk"]), np.min(found["ess_tail"])) >= 400
    assert np.max(found["divergences"]) == 0


@each_model
def test_a_prior_can_be_overridden_and_survives_json(name):
    model = MODELS[name]
    options = model._options() | {"priors": {"level": bg.priors.Normal(-1, 0.01)}}
    changed = type(model)._from_options(options)
    again = type(model)._from_options(json.loads(json.dumps(changed._options())))
    assert "level ~ Normal(mean -1, sd 0.01)" in repr(again)
    assert again.priors == copy.deepcopy(changed).priors != model.priors
    before, after = (m.prior_predictive(DATA, seed=1)["q"].median() for m in (model, again))
    assert abs(np.log(after / before)) > 0.9


def test_covariates_survive_json():
    table = {"region": ["north", "south"], "values": [1.5, 2]}
    model = bg.HierarchicalLogit(["region"], {"income": table})
    again = bg.HierarchicalLogit._from_options(json.loads(json.dumps(model._options())))
    assert (again, hash(again)) == (model, hash(model))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"sigam": bg.priors.Exponential(1)}, "no prior 'sigam'"),
        ({"sigma": bg.priors.Normal(0, 1)}, "must be a bg.priors.Exponential or"),
        ({"sigma": {"family": "exponential", "rate": 1}}, "no key 'rate'"),
        ({"sigma": {"family": "exponential"}}, "lacks mean"),
        ({"sigma": {"family": "exponential", "mean": -1}}, "mean of Exponential"),
        ({"sigma": {"family": "gamma"}}, "family of the prior"),
    ],
)
def test_bad_priors(priors, message):
    with pytest.raises(bg.DataError, match=message):
        bg.PredictiveLogit(priors=priors)


def test_prior_draws_follow_the_printed_priors():
    prior = MODELS["kimeldorf_jones"].prior_predictive(DATA, seed=1, draws=4000).squeeze("chain")
    odds = prior["correlation"] / (1 - prior["correlation"])
    for draws, law in [
        (prior["level"], stats.norm(0, 0.3)),
        (prior["spread"], stats.expon(0, 0.15)),
        (np.log(odds), stats.norm(np.log(9), 1)),
    ]:
        assert stats.kstest(draws, law.cdf).pvalue > 0.001
    assert float(prior["deaths"].sum() / prior["q"].sum()) == pytest.approx(900, rel=0.01)


@each_model
def test_each_specification_is_the_default_model_and_an_unknown_key_is_named(name, tmp_path):
    spec = SPECS / f"{name}.toml"
    assert read_spec(spec).model.priors == MODELS[name].priors
    (wrong := tmp_path / "wrong.toml").write_text(f'[model]\nname = "{name}"\nsmoothnes = 1\n')
    result = CliRunner().invoke(app, ["fit", str(CNSF), "--spec", str(wrong)])
    assert (result.exit_code, "'smoothnes'" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("kimeldorf_jones", marks=pytest.mark.nuts),
        pytest.param("isotonic", marks=pytest.mark.nuts),
    ],
)
def test_a_specification_converges_on_cnsf_from_the_command_line(name, tmp_path):
    words = ["fit", CNSF, "--spec", SPECS / f"{name}.toml", "--out", tmp_path]
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert (result.exit_code, result.stderr) == (0, "")
    assert_converged(bg.load(tmp_path / "posterior.nc"))


@pytest.mark.parametrize("name", ["kimeldorf_jones", "hierarchical_logit"])
def test_deaths_on_central_exposure_are_poisson(name):
    central = DATA.to_central()
    fit = MODELS[name].fit(central, seed=1, draws=400, inference="laplace")
    mean = -central.exposure.values * np.log1p(-fit.posterior["q"].sel(age=AGE))
    expected = stats.poisson.logpmf(DATA.deaths.values, mean)
    np.testing.assert_allclose(fit.tree["log_likelihood"]["deaths"], expected)
    assert "converted" not in repr(fit)


@pytest.mark.nuts
def test_a_failed_fit_warns_and_the_command_keeps_its_output(tmp_path):
    words = [
        "fit",
        CNSF,
        "--spec",
        SPECS / "kimeldorf_jones.toml",
        "--draws",
        40,
        "--out",
        tmp_path,
    ]
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 3
    assert "Ask for more draws" in result.stderr
    assert not bg.load(tmp_path / "posterior.nc").diagnostics()["passed"]


@pytest.mark.nuts
def test_a_refit_compiles_nothing_prints_nothing_and_repeats_itself(fits, capfd):
    before = dict(_nuts.COMPILED)
    again = MODELS["kimeldorf_jones"].fit(DATA, seed=1)
    assert again.tree.identical(fits["kimeldorf_jones"].tree)
    assert before.keys() == _nuts.COMPILED.keys()
    assert all(_nuts.COMPILED[key] is before[key] for key in before)
    assert capfd.readouterr() == ("", "")
    q = again.posterior["q"].sel(age=AGE)
    expected = stats.binom.logpmf(DATA.deaths.values, 900, q)
    np.testing.assert_allclose(again.tree["log_likelihood"]["deaths"], expected)


@pytest.mark.nuts
def test_arviz_takes_the_results(fits):
    converted = {name: fit.to_arviz() for name, fit in fits.items()}
    import arviz as az

    first = converted["kimeldorf_jones"]
    assert "q[60]" in az.summary(first, var_names=["q"], coords={"age": [60, 61]}).index
    assert set(az.compare(converted).index) == set(fits)
    k = float(az.loo(first, pointwise=True).pareto_k.max())
    assert fits["kimeldorf_jones"].diagnostics()["pareto_k"] == pytest.approx(k, abs=0.15)
    assert az.plot_trace(first, var_names=["spread"]) is not None
    plot = az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_interval
    assert (
        plot(first, **({"num_pp_samples": 20} if plot.__name__ == "plot_ppc" else {})) is not None
    )


@pytest.mark.nuts
def test_pymcs_own_sampler_agrees(fits, capfd):
    fit = MODELS["kimeldorf_jones"].fit(DATA, seed=1, inference="pymc")
    ours, theirs = (f.posterior["q"].sel(age=AGE) for f in (fits["kimeldorf_jones"], fit))
    assert np.abs((ours - theirs).mean(["chain", "draw"]) / ours.std(["chain", "draw"])).max() < 0.1
    assert fit.tree["fit_record"]["sampler"] == "pymc"
    assert capfd.readouterr() == ("", "")


@pytest.mark.nuts
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize(("inference", "waiter"), [("nuts", "wait"), ("pymc", "_iter_sample")])
def test_ctrl_c_stops_the_sampling_and_returns_nothing(fits, inference, waiter):
    main, done = threading.get_ident(), threading.Event()

    def interrupt_once_sampling():
        while not done.wait(0.02):
            frame, names = sys._current_frames()[main], set()
            while frame:
                names, frame = names | {frame.f_code.co_name}, frame.f_back
            if waiter in names and names & {"run_compiled", "run_pymc"}:
                return os.kill(os.getpid(), signal.SIGINT)
        return None

    thread = threading.Thread(target=interrupt_once_sampling)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    thread.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            MODELS["kimeldorf_jones"].fit(DATA, draws=100_000, inference=inference)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        done.set()
        thread.join()
        signal.signal(signal.SIGINT, previous)


def test_a_pymc_model_is_of_one_block():
    model = MODELS["kimeldorf_jones"]
    with pytest.raises(bg.DataError, match="2 separate models"):
        model.to_pymc(
            bg.Experience(AGE, *(x.expand_dims(sex=2) for x in (DATA.deaths, DATA.exposure)))
        )

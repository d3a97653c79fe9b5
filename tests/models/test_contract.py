"""What every model owes its user. A new model must be added here, or the first test fails."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesgrad as bg
from bayesgrad.models._base import MODELS as REGISTERED

AGE, DRAWS = np.arange(50, 74), 400
STANDARD = bg.LifeTable.from_law("gompertz", 40, 110, B=4e-5, C=1.1)
MODELS = {
    "whittaker": bg.Whittaker(),
    "recommended": bg.Whittaker(adaptive=True, robust=True),
    "kernel": bg.Kernel(),
    "kernel by reference": bg.Kernel(3, "copas_haberman", standard=STANDARD),
    "moving average": bg.MovingAverage(),
    "wavelet": bg.Wavelet(),
    "relational": bg.Relational(STANDARD),
    "overdispersed law": bg.Law("gompertz", overdispersed=True),
} | {name: bg.Law(name) for name in bg.Law.names()}
each_model = pytest.mark.parametrize("name", MODELS)
# Whether a sampler passes its checks on so few draws and deaths is not what is tested here.
pytestmark = pytest.mark.filterwarnings("ignore::bayesgrad.InferenceWarning")


def experience(kind="initial", scale=1):
    """Two groups, with ages that have no deaths, and one that has no exposure."""
    rng, lives = np.random.default_rng(0), np.where(AGE == 60, 0, 200)
    frames = [
        pd.DataFrame(
            {
                "sex": sex,
                "age": AGE,
                "deaths": rng.binomial(lives, scale * STANDARD.q.sel(age=AGE)),
                "exposure": lives,
            }
        )
        for sex in ("female", "male")
    ]
    return bg.Experience.from_frame(pd.concat(frames), kind, by="sex")


def run(name, data, seed=1):
    model = MODELS[name]
    return model.fit(
        data, seed, DRAWS, inference="laplace" if "laplace" in model._inferences else "auto"
    )


@cache
def fitted(name):
    return run(name, experience())


def assert_sound(fit):
    q = fit.posterior["q"]
    assert ((q >= 0) & (q <= 1)).all()
    assert (q.sel(age=150) == 1).all()
    assert not fit.table()[["q", "lower", "upper"]].isna().any(axis=None)
    assert not np.isnan(fit.posterior["terminal_age"]).any()


def test_every_model_is_here():
    assert {type(model) for model in MODELS.values()} == set(REGISTERED.values())


@each_model
def test_shapes_and_what_follows_from_them(name):
    fit = fitted(name)
    assert_sound(fit)
    assert dict(fit.posterior["q"].sizes) == {"chain": 4, "draw": 100, "sex": 2, "age": 101}
    for group in ("log_likelihood", "posterior_predictive"):
        assert fit.tree[group]["deaths"].shape == (4, 100, 2, 24)
    assert (fit.tree["log_likelihood"]["deaths"] <= 1e-12).all()
    assert fit.checks().index.names == ["sex", "check"]
    assert fit.life_table().annuity(55, 0.03, term=10).dims == ("chain", "draw", "sex")


@each_model
def test_saving_loses_nothing_and_records_the_model(name, tmp_path):
    fitted(name).save(tmp_path / "fit.nc")
    tree = bg.load(tmp_path / "fit.nc").tree
    assert tree.identical(fitted(name).tree)
    assert repr(type(MODELS[name])._from_options(json.loads(tree.attrs["options"]))) == repr(
        MODELS[name]
    )


@each_model
def test_seeds(name):
    again, other = (run(name, experience().sel(sex="male"), seed) for seed in (1, 2))
    assert np.array_equal(again.posterior["q"], fitted(name).posterior["q"].sel(sex="male"))
    assert not np.array_equal(again.posterior["q"], other.posterior["q"])


@each_model
def test_central_exposure_gives_much_the_same(name):
    fit = run(name, experience().to_central().sel(sex="male"))
    assert_sound(fit)
    ours, theirs = fit.table()["q"].loc[AGE], fitted(name).table().loc["male"].loc[AGE]
    assert (np.abs(ours - theirs["q"]) < 0.15 * (theirs["upper"] - theirs["lower"])).all()


@each_model
def test_no_deaths_at_all(name):
    with pytest.warns(bg.DataWarning, match="no deaths"):
        fit = run(name, experience("central", scale=0).sel(sex="male"))
    assert_sound(fit)
    assert fit.table()["q"].loc[AGE].mean() < 0.03

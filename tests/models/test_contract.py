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
    "recommended": bg.Whittaker(adaptive=True, robust=True, standard="human"),
    "kernel": bg.Kernel(),
    "kernel by reference": bg.Kernel(3, "copas_haberman", standard=STANDARD),
    "moving average": bg.MovingAverage(),
    "wavelet": bg.Wavelet(),
    "relational": bg.Relational(STANDARD),
    "threshold": bg.Threshold([66, 68], start=55),
    "overdispersed law": bg.Law("gompertz", overdispersion=True),
} | {name: bg.Law(name) for name in bg.Law.names()}
SAMPLED = {
    "Kimeldorf-Jones": bg.KimeldorfJones(STANDARD),
    "hierarchical": bg.HierarchicalLogit("sex"),
    "predictive": bg.PredictiveLogit(),
    "isotonic": bg.Isotonic(),
}
MODELS |= SAMPLED
each_model = pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=pytest.mark.nuts if x == "isotonic" else ()) for x in MODELS],
)
# Whether a sampler passes its checks on so few draws and deaths is not what is tested here.
pytestmark = pytest.mark.filterwarnings("ignore::bayesgrad.InferenceWarning")


def experience(kind="initial", scale=1):
    """Two groups: some ages have no deaths, one has no exposure, and one is missing."""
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
    return bg.Experience.from_frame(pd.concat(frames).query("age != 64"), kind, by="sex")


def run(name, data, seed=1):
    model = MODELS[name]
    return model.fit(
        data, seed, DRAWS, inference="laplace" if "laplace" in model._inferences else "auto"
    )


def men(name, data):
    """Return one group, unless the model needs them all."""
    return data if name == "hierarchical" else data.sel(sex=["male"])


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
    # Select needs durations, so it has tests of its own.
    assert {bg.Select, *map(type, MODELS.values())} == set(REGISTERED.values())


@each_model
def test_shapes_and_what_follows_from_them(name):
    fit = fitted(name)
    assert_sound(fit)
    assert dict(fit.posterior["q"].sizes) == {"chain": 4, "draw": 100, "sex": 2, "age": 101}
    for group in ("log_likelihood", "posterior_predictive"):
        assert fit.tree[group]["deaths"].shape == (4, 100, 2, 23)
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
    again, other = (run(name, men(name, experience()), seed).posterior["q"] for seed in (1, 2))
    assert again.sel(sex="male").equals(fitted(name).posterior["q"].sel(sex="male"))
    assert not again.equals(other)


@each_model
def test_central_exposure_gives_much_the_same(name):
    fit = run(name, men(name, experience().to_central()))
    assert_sound(fit)
    ours, theirs = (x.table().loc["male"].loc[AGE] for x in (fit, fitted(name)))
    assert (np.abs(ours["q"] - theirs["q"]) < 0.15 * (theirs["upper"] - theirs["lower"])).all()


@each_model
def test_no_deaths_at_all(name):
    with pytest.warns(bg.DataWarning, match="no deaths"):
        fit = run(name, men(name, experience("central", scale=0)))
    assert_sound(fit)
    assert fit.table()["q"].loc["male"].loc[AGE].mean() < 0.03


def test_a_sampled_model_is_compared_and_stacked_with_the_others():
    fits = {name: fitted(name) for name in ("relational", "Kimeldorf-Jones", "dormoy_1")}
    ranking = bg.compare(fits)
    assert ranking.index[-1] == "dormoy_1"
    assert abs(ranking["score"].iloc[0] - ranking["score"].iloc[1]) < 3
    assert_sound(bg.stack(fits, seed=1))

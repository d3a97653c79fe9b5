import dataclasses

import numpy as np
import pytest
from scipy import stats

import bayesgrad as bg

MODELS = [bg.Whittaker(), bg.Whittaker(adaptive=True, robust=True)]
AGE = np.arange(40, 91)
MU = 4e-5 * 1.1**AGE


def clean(seed, exposure=20_000):
    deaths = np.random.default_rng(seed).poisson(exposure * MU)
    return deaths, np.full(AGE.size, exposure)


def assert_sound(fit):
    table = fit.table()
    assert ((table["lower"] > 0) & (table["lower"] <= table["upper"]) & (table["q"] <= 1)).all()
    assert not fit.posterior["terminal_age"].isnull().any()
    assert fit.tree.attrs["inference"] == "laplace"
    return table


def test_the_default_on_cnsf(cnsf_fit):
    table = cnsf_fit.table()
    assert table.index[table["outlier"] > 0.5].tolist() == [12, 72, 85, 86]
    assert 0.019 < table.loc[72, "q"] < 0.026
    assert (np.diff(table.loc[30:, "q"]) > 0).all()
    assert 105 < cnsf_fit.terminal_age()["median"] < 130


@pytest.mark.parametrize("factor", [3, 1 / 3])
@pytest.mark.parametrize("age", [45, 65, 89])
def test_a_planted_outlier_is_found_and_hardly_moves_the_curve(age, factor):
    deaths, exposure = clean(age, 50_000)
    before = bg.graduate(bg.Experience(AGE, deaths, exposure, "central"), seed=1)
    planted = np.where(age == AGE, deaths * factor, deaths)
    after = bg.graduate(bg.Experience(AGE, planted, exposure, "central"), seed=1)
    assert after.outliers().index.tolist() == [age]
    np.testing.assert_allclose(after.table().loc[AGE, "q"], before.table().loc[AGE, "q"], rtol=0.05)


def test_bands_cover_a_known_curve_and_no_outlier_is_invented():
    truth, covered = -np.expm1(-MU), []
    for seed in range(40):
        fit = bg.graduate(bg.Experience(AGE, *clean(seed), "central"), seed, draws=1000)
        table = fit.table().loc[AGE]
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
        assert fit.outliers().empty
    assert 0.90 < np.mean(covered) < 0.995


def test_overdispersion_is_learned():
    rng = np.random.default_rng(0)
    deaths = rng.poisson(1e6 * MU * rng.gamma(100, 1 / 100, AGE.size))
    fit = bg.graduate(bg.Experience(AGE, deaths, np.full(AGE.size, 1e6), "central"), seed=1)
    assert fit.posterior["dispersion"].median() == pytest.approx(0.1, rel=0.3)


def test_age_zero_is_not_smoothed_into_childhood():
    age, rng = np.arange(61), np.random.default_rng(0)
    q = np.where(age == 0, 0.02, 3e-4 * np.exp(-age / 3) + 1e-4 + 3e-5 * 1.1**age)
    # Heaped, overdispersed adult ages must not loosen the infant deaths' hold on q0.
    deaths = rng.binomial(300_000, q * np.where(age > 20, rng.gamma(25, 1 / 25, 61), 1))
    table = bg.graduate(bg.Experience(age, deaths, np.full(61, 300_000)), seed=1).table()
    assert table.loc[0, "q"] == pytest.approx(deaths[0] / 300_000, rel=0.01)
    np.testing.assert_allclose(table.loc[1:4, "q"], q[1:5], rtol=0.3)


def test_the_default_beats_plain_reml_on_a_sparse_whole_life_table():
    age = np.arange(101)
    odds = 6e-4 ** ((age + 0.01) ** 0.11) + 4e-5 * 1.1**age
    odds += 6e-4 * np.exp(-9 * np.log((age + 1e-9) / 22) ** 2)
    q, ratios = odds / (1 + odds), []
    lives = (2000 * np.cumprod(1 - q)).astype(int) + 1
    for seed in range(6):
        data = bg.Experience(age, np.random.default_rng(seed).binomial(lives, q), lives)
        ours = bg.graduate(data, seed, draws=1000).table().loc[age, "q"]
        plain = bg.Whittaker().estimate(data)["q"].values
        ratios.append(np.linalg.norm(np.log(ours / q)) / np.linalg.norm(np.log(plain / q)))
    assert np.mean(ratios) < 0.7


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_with_many_deaths_the_posterior_is_the_classical_gaussian(order):
    data = bg.Experience(AGE, *clean(0, 2e6), "central")
    model = bg.Whittaker(order, smoothing=300)
    fit, point = model.fit(data, seed=1), model.estimate(data)
    log_mu = np.log(-np.log1p(-fit.posterior["q"].sel(age=AGE)))
    assert np.abs((log_mu.mean(["chain", "draw"]) - point["log_mu"]) / point["se"]).max() < 0.1
    np.testing.assert_allclose(log_mu.std(["chain", "draw"]), point["se"], rtol=0.06)
    assert (fit.posterior["smoothing"] == 300).all()


@pytest.mark.parametrize("order", [1, 3, 4])
def test_the_default_at_other_orders(order):
    model = bg.Whittaker(order, adaptive=True, robust=True)
    table = assert_sound(model.fit(bg.Experience(AGE, *clean(1), "central"), seed=1, draws=1000))
    np.testing.assert_allclose(table.loc[50:90, "q"], -np.expm1(-MU[10:]), rtol=0.15)


def test_the_log_likelihood_is_that_of_each_draw(cnsf):
    fit = bg.Whittaker().fit(cnsf, seed=1, draws=40)
    exact = stats.binom.logpmf(cnsf.deaths, cnsf.exposure, fit.posterior["q"].sel(age=slice(99)))
    np.testing.assert_allclose(fit.tree["log_likelihood"]["deaths"], exact, rtol=1e-7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["initial", "central"])
class TestThinData:
    def test_zeros_do_not_stop_the_fit(self, model, kind):
        data = bg.Experience(range(5, 15), [0, 1, 0, 0, 0, 1, 0, 0, 1, 0], [800] * 10, kind)
        table = assert_sound(model.fit(data, seed=1)).loc[5:14]
        assert (table["lower"] < 3 / 8000).all()
        assert 800 * table["q"].sum() == pytest.approx(3, rel=0.15)

    def test_no_deaths_at_all(self, model, kind):
        with pytest.warns(bg.DataWarning, match="no deaths"):
            fit = model.fit(bg.Experience(range(5, 15), [0] * 10, [800] * 10, kind), seed=1)
        assert (assert_sound(fit).loc[5:14, "upper"] < 3 / 800).all()
        assert "no deaths" in repr(fit)

    def test_no_exposure_is_the_same_as_no_row(self, model, kind):
        deaths, exposure = clean(0, 500)
        kept = (AGE % 7 > 0) & (AGE < 89)
        with_zeros = model.fit(bg.Experience(AGE, deaths * kept, exposure * kept, kind), seed=1)
        shuffled = np.random.default_rng(0).permutation(np.flatnonzero(kept))
        gaps = bg.Experience(AGE[shuffled], deaths[shuffled], exposure[shuffled], kind)
        without = model.fit(gaps, seed=1)
        assert assert_sound(without).index.tolist() == list(range(40, 151))
        assert without.posterior["q"].equals(with_zeros.posterior["q"])


@pytest.mark.parametrize("model", MODELS)
def test_the_oldest_ages_as_the_hmd_gives_them(model):
    ages = [*range(102, 110), "110+"]
    deaths = [210.5, 130.25, 80, 41.7, 20, 9.3, 4, 0, 700]
    exposure = [450, 260, 150, 70, 33, 12, 1.63, 0, 2]
    fit = model.fit(bg.Experience(ages, deaths, exposure, "central"), seed=1)
    table = assert_sound(fit)
    assert table.loc[108, "crude"] == pytest.approx(1 - np.exp(-4 / 1.63))
    assert table.loc[110, "deaths"] == 700
    assert np.isnan(table.loc[110, "crude"])
    assert "open age group 110+" in repr(fit)
    closed = model.fit(bg.Experience(ages[:-1], deaths[:-1], exposure[:-1], "central"), seed=1)
    assert closed.posterior["q"].loc[..., :108].equals(fit.posterior["q"].loc[..., :108])
    assert "The open group has 700 deaths" in " ".join(repr(fit).split())


def test_deaths_without_exposure_are_left_out_aloud():
    deaths, exposure = clean(0)
    with pytest.warns(bg.DataWarning, match="no exposure at age 50"):
        fit = bg.graduate(bg.Experience(AGE, deaths, exposure * (AGE != 50), "central"), seed=1)
    assert "Deaths at age 50 have no exposure" in repr(fit)


def test_too_few_ages(two_sexes):
    with pytest.raises(bg.DataError, match=r"too few ages: 2 with exposure.*needs 4; add ages"):
        bg.graduate(bg.Experience(range(5), [1, 1, 0, 0, 0], [9, 9, 0, 0, 0]))
    with pytest.raises(bg.DataError, match=r"too few ages \(sex=female\)"):
        bg.Whittaker(4).estimate(two_sexes.sel(age=slice(50, 54)))


def test_unlabelled_age_groups_are_not_taken_for_single_ages_in_silence():
    data = bg.Experience(range(40, 90, 5), np.arange(10, 110, 10), np.full(10, 5000))
    with pytest.warns(bg.DataWarning, match="look like groups"):
        bg.Whittaker().estimate(data)


@pytest.mark.parametrize("model", MODELS)
def test_the_same_seed_gives_the_same_draws(model, cnsf):
    first = model.fit(cnsf, draws=200)
    seed = first.tree.attrs["seed"]
    assert model.fit(cnsf, seed, draws=200).tree.identical(first.tree)
    assert not model.fit(cnsf, seed + 1, draws=200).posterior["q"].equals(first.posterior["q"])


def test_each_group_is_graduated_on_its_own(two_sexes):
    together = bg.graduate(two_sexes, seed=1, draws=1000).posterior
    alone = bg.graduate(two_sexes.sel(sex="male"), seed=1, draws=1000).posterior
    assert together["q"].dims == ("chain", "draw", "sex", "age")
    assert together.sel(sex="male").equals(alone)
    at_70 = together["q"].sel(age=70).values.reshape(-1, 2)
    assert abs(np.corrcoef(at_70.T)[0, 1]) < 0.15


@pytest.mark.parametrize("draws", [9, 50, 1001])
def test_draws_counts_all_chains(cnsf, draws):
    fit = bg.Whittaker().fit(cnsf, seed=1, draws=draws)
    assert fit.posterior["terminal_age"].size == draws
    assert fit.diagnostics()["ess_bulk"] > 0


@pytest.mark.parametrize(
    "options",
    [{"order": 5}, {"order": 2.5}, {"smoothing": -1}, {"smoothing": np.nan}, {"robust": "no"}],
)
def test_bad_options(options):
    with pytest.raises(bg.DataError, match=f"{next(iter(options))} must be"):
        bg.Whittaker(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"max_age": 80}, "the data reach age 89"),
        ({"inference": "gibbs"}, "inference must be"),
        ({"draws": 1_000_000, "max_age": 250}, "the limit is 300,000,000"),
    ],
)
def test_bad_settings(two_sexes, options, message):
    with pytest.raises(bg.DataError, match=message):
        bg.graduate(two_sexes, **options)


def test_a_frame_is_pointed_to_experience(cnsf):
    with pytest.raises(TypeError, match="from_frame"):
        bg.graduate(cnsf.deaths.to_dataframe())


def test_a_model_is_immutable_and_prints_its_priors():
    assert "dispersion ~ Exponential(mean 0.05)" in repr(MODELS[1])
    assert "roughness ~ LogNormal" in repr(MODELS[0])
    with pytest.raises(dataclasses.FrozenInstanceError):
        MODELS[0].order = 3

from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import bayesgrad as bg
from bayesgrad.cli._spec import read_spec
from bayesgrad.models._base import recorded_model
from bayesgrad.results._schema import about

AGE = np.arange(30, 70)
RNG = np.random.default_rng(0)
LIVES = RNG.integers(3000, 9000, 40).astype(float)
DEATHS = 1.0 + RNG.binomial(LIVES.astype(int), 1e-4 * 1.09**AGE)
DATA, U = bg.Experience(AGE, DEATHS, LIVES), DEATHS / LIVES


def graduated(model, rates):
    return model.estimate(
        bg.Experience(AGE[: len(rates)], 1000 * rates, np.full(len(rates), 1000))
    )["q"].values


@pytest.mark.parametrize("terms", [5, 9, 13, 23])
def test_hendersons_weights_have_their_closed_form(terms):
    n, r = terms // 2 + 2, np.arange(terms) - terms // 2
    wanted = (
        ((n - 1) ** 2 - r**2) * (n**2 - r**2) * ((n + 1) ** 2 - r**2) * (3 * n**2 - 16 - 11 * r**2)
    )
    assert_allclose(bg.MovingAverage(terms).weights, wanted / wanted.sum(), atol=1e-12)


def test_published_weights():
    # The fourth is 0.0655, printed as 0.066 so that the rounded weights sum to 1.
    assert_allclose(
        bg.MovingAverage().weights[6:], [0.240, 0.214, 0.147, 0.066, 0, -0.028, -0.019], atol=5.1e-4
    )
    assert_allclose(35 * bg.MovingAverage(5, order=0).weights, [-3, 12, 17, 12, -3])


AVERAGES = [
    *(bg.MovingAverage(terms, order) for terms in (5, 13, 27) for order in range(5)),
    *(bg.MovingAverage(terms, formula="spencer") for terms in (15, 21)),
]


@pytest.mark.parametrize("model", AVERAGES, ids=lambda model: model._call())
def test_cubics_come_back_at_every_age(model):
    cubic = np.polyval([2e-6, -1e-4, 2e-3, 0.05], AGE - 30)
    assert_allclose(graduated(model, cubic), cubic, atol=1e-10)
    half = model.terms // 2
    assert_allclose(
        graduated(model, 0.1 + U)[half:-half], np.convolve(0.1 + U, model.weights, "valid")
    )


def test_the_ends_minimise_the_risk_of_the_whole_matrix():
    model, size = bg.MovingAverage(7, 3), 16
    matrix = np.array([(graduated(model, 0.5 + 0.1 * unit) - 0.5) / 0.1 for unit in np.eye(size)]).T
    # Fourth differences vanish on cubics, so they span every allowed change of an end row.
    free = np.diff(np.eye(7), 4, axis=0)

    def risk(change):
        moved = matrix.copy()
        moved[:3, :7] += change.reshape(3, 3) @ free
        return (np.diff(moved, 3, axis=0) ** 2).sum()

    assert minimize(risk, np.zeros(9)).fun > risk(np.zeros(9)) - 1e-9
    assert_allclose(matrix, matrix[::-1, ::-1], atol=1e-9)


def test_unequal_exposure_at_order_0_is_a_weighted_local_cubic():
    result = bg.MovingAverage(9, 0, covariance="exposure").estimate(DATA)
    for at in (0, 3, 20, 39):
        near = slice(start := np.clip(at - 4, 0, 31), start + 9)
        cubic = np.polyfit(AGE[near] - AGE[at], U[near], 3, w=np.sqrt(LIVES[near]))
        assert_allclose(result["q"][at], cubic[-1])


def test_a_mix_of_orders_has_the_least_weighted_risk():
    def risk(weights, z):
        return (np.diff(np.pad(weights, z), z) ** 2).sum() / comb(2 * z, z)

    henderson, free = bg.MovingAverage(9).weights, np.diff(np.eye(9), 4, axis=0)
    best = minimize(
        lambda x: 0.02 * risk(henderson + x @ free, 0) + 0.98 * risk(henderson + x @ free, 3),
        np.zeros(5),
        tol=1e-12,
    )
    model = bg.MovingAverage(9, {0: 0.02, 3: 0.98})
    assert_allclose(model.weights, henderson + best.x @ free, atol=1e-5)
    assert_allclose([model.risk(), model.risk(2)], [best.fun, risk(model.weights, 2)])


def test_unequal_exposure_minimises_the_variance_of_a_third_difference():
    # Lagrange's solution for the least a' Q a with Σ a = 1 and Σ r a = Σ r² a = Σ r³ a = 0.
    third = np.diff(np.pad(np.eye(9), [(3, 3), (0, 0)]), 3, axis=0)
    powers = np.vander(np.arange(-4, 5), 4, increasing=True)
    spread = np.linalg.solve(third.T / LIVES[16:28] @ third, powers)
    weights = spread @ np.linalg.inv(powers.T @ spread)[0]
    model = bg.MovingAverage(9, covariance="exposure")
    assert_allclose(model.estimate(DATA)["q"][20], weights @ U[16:25])
    assert_allclose(graduated(model, U), graduated(bg.MovingAverage(9), U))


def test_under_a_given_covariance_the_ends_have_the_least_risk():
    size, shares = 12, {1: 0.1, 3: 0.9}
    sd = np.linspace(1, 3, size)
    covariance = np.outer(sd, sd) * 0.4 ** np.abs(AGE[:size, None] - AGE[:size])
    model = bg.MovingAverage(7, shares, covariance=covariance)
    matrix = np.array([(graduated(model, 0.5 + 0.1 * unit) - 0.5) / 0.1 for unit in np.eye(size)]).T
    cubic = np.linspace(0, 1, size) ** 3
    assert_allclose(matrix @ cubic, cubic, atol=1e-9)

    def risk(change):
        moved = matrix.copy()
        for row, amounts in zip([0, 1, 2, 9, 10, 11], change.reshape(6, 3), strict=True):
            start = np.clip(row - 3, 0, size - 7)
            moved[row, start : start + 7] += amounts @ np.diff(np.eye(7), 4, axis=0)

        def variance(m, z):
            return np.trace(np.diff(m, z, axis=0) @ covariance @ np.diff(m, z, axis=0).T)

        return sum(a * variance(moved, z) / variance(np.eye(size), z) for z, a in shares.items())

    least = risk(np.zeros(18))
    assert minimize(risk, np.zeros(18)).fun > least - 1e-9
    assert_allclose(model.estimate(DATA.sel(age=slice(30, 41)))["risk"], least)


def test_a_specification_takes_a_mix_and_a_covariance(tmp_path):
    spec = tmp_path / "basis.toml"
    spec.write_text(
        '[model]\nname = "moving_average"\norder = { 2 = 0.1, 3 = 0.9 }\n'
        f"covariance = {(1 / LIVES).tolist()}"
    )
    model = read_spec(spec).model
    by_exposure = bg.MovingAverage(order={2: 0.1, 3: 0.9}, covariance="exposure")
    assert_allclose(model.estimate(DATA)["q"], by_exposure.estimate(DATA)["q"])
    assert recorded_model(about(model.fit(DATA, seed=1, draws=100).tree)) == model


@pytest.mark.parametrize("scale", ["raw", "log", "logit"])
@pytest.mark.parametrize("kernel", ["gaussian", "minimum_variance"])
@pytest.mark.parametrize("estimator", ["nadaraya_watson", "copas_haberman"])
def test_kernels_are_their_formulas(estimator, kernel, scale):
    t, b = AGE[:, None] - AGE, 5.5
    weight = np.exp(-(t**2) / (2 * b**2))
    if kernel == "minimum_variance":
        weight = 15 * (b**2 - t**2) * (3 * b**2 - 7 * t**2) / (32 * b**5) * (np.abs(t) < b)
    weight = weight * (LIVES if estimator == "copas_haberman" else 1)
    link = {"raw": lambda q: q, "log": np.log, "logit": lambda q: np.log(q / (1 - q))}[scale]
    found = bg.Kernel(b, estimator, kernel, scale=scale).estimate(DATA)
    assert_allclose(link(found["q"]), weight @ link(U) / weight.sum(axis=1))
    assert_allclose(
        found["degrees_of_freedom"], (weight.diagonal() / weight.sum(axis=1)).sum(), rtol=1e-5
    )


@pytest.mark.parametrize("estimator", ["nadaraya_watson", "copas_haberman"])
@pytest.mark.parametrize("scale", ["raw", "log"])
def test_a_kernels_bias_is_exact_for_a_parabola(estimator, scale):
    parabola = 0.01 + 1e-3 * (AGE - 30) + 1e-4 * (AGE - 30) ** 2
    truth = parabola if scale == "raw" else np.exp(10 * parabola - 5)
    result = bg.Kernel(3, estimator, scale=scale).estimate(bg.Experience(AGE, LIVES * truth, LIVES))
    assert_allclose(result["bias"], result["q"] - truth, atol=1e-10)
    assert np.abs(result["bias"] / truth).max() > 0.03


def test_the_bandwidth_is_the_best_at_leaving_one_out():
    rates = 0.1 + 0.02 * np.sin(AGE / 5) + np.random.default_rng(0).normal(0, 0.01, 40)

    def score(b):
        weight = np.exp(-((AGE[:, None] - AGE) ** 2) / (2 * b**2)) - np.eye(40)
        return ((rates - weight @ rates / weight.sum(axis=1)) ** 2).sum()

    chosen = bg.Kernel().estimate(bg.Experience(AGE, 1000 * rates, np.full(40, 1000)))["bandwidth"]
    assert_allclose(chosen, min(np.linspace(0.3, 10, 500), key=score), rtol=0.03)


@pytest.mark.parametrize("rule", ["hard", "soft"])
@pytest.mark.parametrize(
    ("wavelet", "boundary"),
    [("db3", "symmetric"), ("sym5", "antireflect"), ("coif1", "periodization")],
)
def test_threshold_zero_returns_the_data(wavelet, boundary, rule):
    model = bg.Wavelet(wavelet, 3, 0, rule, boundary)
    assert_allclose(model.estimate(DATA.sel(age=slice(31, None)))["q"], U[1:], rtol=1e-9)


@pytest.mark.parametrize(("rule", "left"), [("hard", 0.5), ("soft", 0.5 - 0.2 / np.sqrt(2))])
def test_haar_by_hand(rule, left):
    found = graduated(bg.Wavelet("haar", 1, 0.2, rule), np.exp([-3.1, -2.9, -2.5, -1.5]))
    assert_allclose(np.log(found), [-3, -3, -2 - left, -2 + left])


def test_the_learned_threshold_removes_noise_and_keeps_a_step():
    truth = np.where(AGE < 49, 0.02, 0.06)
    data = bg.Experience(AGE, np.random.default_rng(0).binomial(20_000, truth), np.full(40, 20_000))
    found = bg.Wavelet("haar", threshold=None).estimate(data)["q"]
    assert np.abs(found - truth).mean() < 0.6 * np.abs(data.deaths / 20_000 - truth).mean()


@pytest.mark.parametrize("model", [bg.Kernel, bg.MovingAverage, bg.Wavelet])
def test_by_reference_to_a_standard(model):
    s = 0.004 + 0.002 * np.sin(AGE)
    standard = bg.LifeTable(s, 30)
    assert_allclose(graduated(model(standard=standard), 1.3 * s), 1.3 * s)
    extra = 1 - (1 - s) * np.exp(-0.01)
    assert_allclose(
        graduated(model(standard=standard, reference="lidstone", scale="raw"), extra), extra
    )


def test_bands_are_the_sampling_error_pushed_through_and_say_so():
    fit = bg.MovingAverage().fit(DATA, seed=1)
    weights = bg.MovingAverage().weights
    sd = np.sqrt(np.convolve(U * (1 - U) / LIVES, weights**2, "valid"))
    assert_allclose(fit.posterior["q"].sel(age=AGE[6:-6]).std(["chain", "draw"]), sd, rtol=0.06)
    assert "no posterior" in repr(fit)


@pytest.mark.parametrize("model", [bg.Kernel(2, "copas_haberman"), bg.Wavelet(threshold=None)])
def test_an_option_that_needs_exposure_is_not_ignored_in_silence(model):
    with pytest.warns(bg.DataWarning, match="a table of rates has no"):
        model.estimate(bg.LifeTable(U, 30))


def test_a_rate_outside_the_unit_interval_is_reported():
    with pytest.warns(bg.DataWarning, match=r"q outside \[0, 1\] at ages 44, 45, 55 and 56"):
        assert graduated(bg.MovingAverage(), 0.1 * (AGE == 50)).min() == 0


@pytest.mark.parametrize(
    "call",
    [
        lambda: bg.MovingAverage(12),
        lambda: bg.MovingAverage(13, formula="spencer"),
        lambda: bg.MovingAverage(order={7: 1}),
        lambda: bg.MovingAverage(order={2: -1}),
        lambda: bg.MovingAverage(order={}),
        lambda: bg.MovingAverage(covariance="binomial"),
        lambda: bg.MovingAverage(covariance=[[1, 2], [2, 1]]),
        lambda: bg.MovingAverage(covariance=[[1, 0.5], [0, 1]]),
        lambda: bg.MovingAverage(covariance=[1, 0]),
        lambda: bg.MovingAverage(covariance=2),
        lambda: bg.MovingAverage(covariance=np.ones(39)).estimate(DATA),
        lambda: bg.MovingAverage(covariance="exposure").estimate(bg.LifeTable(U, 30)),
        lambda: bg.MovingAverage(covariance="exposure").weights,
        lambda: bg.Kernel(0),
        lambda: bg.Kernel(reference="lidstone"),
        lambda: bg.Wavelet("bior2.2"),
        lambda: bg.Wavelet(threshold=-1),
        lambda: bg.Kernel().fit(DATA, inference="nuts"),
    ],
)
def test_bad_options(call):
    with pytest.raises(bg.DataError):
        call()

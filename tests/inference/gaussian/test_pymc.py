"""The PyMC model of a sum of terms, against the same posterior in dense algebra and SciPy."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import bayesgrad as bg
from bayesgrad.inference import _nuts
from bayesgrad.inference._stack import quietly
from bayesgrad.inference.gaussian import _sampling
from bayesgrad.inference.gaussian.pymc import _whitening

AGE = np.arange(20, 28)
RATES = 0.01 * 1.1 ** (AGE - 20)
STANDARD = bg.LifeTable(RATES, first_age=20)
LIVES = xr.DataArray([300, 500, 0, 400, 900, 200, 100, 50], [("age", AGE)])
GROUPS = xr.DataArray([[1, 2], [3, 0]], [("sex", ["f", "m"]), ("plan", ["a", "b"])])
YEARS = xr.DataArray([1, 2, 1, 1], [("year", np.arange(2000, 2004))])
INCOME = xr.DataArray([1.0, 3.0], [("plan", ["a", "b"])])
CASES = {
    "Kimeldorf-Jones": (bg.KimeldorfJones(STANDARD), 1, "initial"),
    "Kimeldorf-Jones, Poisson": (bg.KimeldorfJones(STANDARD, correlation=0.5), 1, "central"),
    "predictive": (bg.PredictiveLogit(), 1, "initial"),
    "convex": (bg.Isotonic(convex=True), 1, "initial"),
    "crossed": (bg.HierarchicalLogit(covariates={"income": INCOME}), GROUPS, "initial"),
    "by table": (bg.HierarchicalLogit(overdispersion=True), GROUPS, "central"),
    "adaptive": (bg.Whittaker(adaptive=True, overdispersion=True), 1, "initial"),
    "surface": (bg.Whittaker((2, 1), adaptive=True), YEARS, "initial"),
}


def case(name, monkeypatch):
    model, factor, kind = CASES[name]
    if name == "by table":
        monkeypatch.setattr(_whitening, "_MOST_TO_FACTORISE", 0)
    if name in ("by table", "crossed"):
        with quietly():
            monkeypatch.setattr(
                "bayesgrad.inference.gaussian.pymc._builder._MOST_IN_ONE_PRODUCT", 0
            )
    lives = factor * LIVES
    data = bg.Experience(
        AGE, lives.copy(data=np.random.default_rng(0).binomial(lives, RATES)), lives, kind
    )
    return model, data, model.specify(model._only_block(data))


def evaluator(built, outputs):
    with quietly():
        import pytensor

        graph = built.replace_rvs_by_values(outputs)
        mode = pytensor.compile.Mode("py", None)
        return pytensor.function(built.value_vars, graph, mode=mode, on_unused_input="ignore")


def log_prior(part, scales, coefficients):
    precision = 0
    for order, weight, profile, along in part.term.penalties(scales, part.block):
        units = np.eye(coefficients.size).reshape(-1, part.copies, part.size)
        rows = np.diff(np.diff(units, order), along, axis=1) * np.sqrt(weight * profile)
        precision += np.tensordot(rows, rows, [(1, 2), (1, 2)])
    x = coefficients.ravel()
    return (np.linalg.slogdet(precision)[1] - x @ precision @ x) / 2


def log_likelihood(block, q, dispersion):
    d, n = block.deaths[block.exposure > 0], block.exposure[block.exposure > 0]
    q = q[block.exposure > 0]
    shape = None if dispersion is None else 1 / (dispersion**2 + 1e-8)
    if block.kind == "central":
        mean = -n * np.log1p(-q)
        return (
            stats.nbinom.logpmf(d, shape, shape / (shape + mean))
            if shape
            else stats.poisson.logpmf(d, mean)
        )
    return (
        stats.betabinom.logpmf(d, n, shape, shape * (1 - q) / q)
        if shape
        else stats.binom.logpmf(d, n, q)
    )


@pytest.mark.parametrize("name", CASES)
def test_the_density_is_the_posterior_in_white_coordinates(name, monkeypatch):
    with quietly():
        from bayesgrad.inference.gaussian.pymc._builder import coefficients_of

    model, data, terms = case(name, monkeypatch)
    built, whitening = model.to_pymc(data), _sampling._whitening(terms)
    names = ["q", *(part.term.name for part in terms.parts)]
    evaluate = evaluator(built, [built.logp(), *(built[name] for name in names)])
    size, rng, gaps = whitening.mode.size, np.random.default_rng(1), []
    for _ in range(3):
        z, white = rng.normal(size=len(terms.learned)), rng.normal(size=size)
        density, q, *named = evaluate(z, white)
        scales = {name: float(value) for name, value in terms.scales(z).items()}
        expected = stats.norm.logpdf(z).sum()
        for part, values in zip(terms.parts, named, strict=True):
            expected += log_prior(part, scales, values - part.term.mean(terms.block))

        # The change of variables is linear, and NumPy's form of it must be PyTensor's.
        points = np.vstack([white + np.eye(size), white])
        each = coefficients_of(terms, whitening, points, scales)
        images = np.hstack([values.reshape(size + 1, -1) for values in each])
        expected += np.linalg.slogdet(images[:-1] - images[-1])[1]
        q = q.reshape(terms.offset.shape)
        np.testing.assert_allclose(q, terms.variables({}, each)["q"][-1], rtol=1e-8)

        rate = special.expit(special.logit(q) + named[-1]) if name == "predictive" else q
        expected += log_likelihood(terms.block, rate, scales.get("dispersion")).sum()
        gaps.append(density - expected)
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize("name", ["Kimeldorf-Jones", "crossed", "adaptive", "by table"])
def test_at_the_mode_the_white_coordinates_are_standard_normal(name, monkeypatch):
    model, data, terms = case(name, monkeypatch)
    built = model.to_pymc(data)
    evaluate, z = evaluator(built, [built.logp()]), _sampling.find_mode(terms).theta
    directions = np.random.default_rng(0).normal(size=(4, _sampling._whitening(terms).mode.size))
    for step in 0.01 * directions:
        below, middle, above = (evaluate(z, sign * step)[0] for sign in (-1, 0, 1))
        assert abs(above - below) < 0.01 * np.linalg.norm(step)
        assert (2 * middle - above - below) / (step @ step) == pytest.approx(1, abs=0.02)


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymc_draws_from_the_prior(monkeypatch):
    model, data, _ = case("Kimeldorf-Jones", monkeypatch)
    with quietly():
        import pymc as pm
        import pytensor

        built, mode = model.to_pymc(data), pytensor.compile.Mode("py", None)
        variables = [built[name] for name in ("level", "spread", "departure", "deaths", "q")]
        level, spread, departure, deaths, q = pm.draw(variables, 300, random_seed=1, mode=mode)
    assert stats.kstest(level, stats.norm(0, 0.3).cdf).pvalue > 0.001
    assert stats.kstest(departure[:, 4] / spread, stats.norm.cdf).pvalue > 0.001
    assert deaths.sum() / (q * LIVES.values).sum() == pytest.approx(1, abs=0.05)


def test_a_term_of_the_users_moves_q_and_the_likelihood(monkeypatch):
    model, data, terms = case("Kimeldorf-Jones", monkeypatch)
    both = model.to_pymc(data), model.to_pymc(data, extra=lambda age: 0.5 * (age >= 24))
    point = np.zeros(2), np.zeros(9)
    (before, q), (after, moved) = (evaluator(x, [x.logp(), x["q"]])(*point) for x in both)
    np.testing.assert_allclose(
        special.logit(moved) - special.logit(q), 0.5 * (AGE >= 24), atol=1e-9
    )
    gain = log_likelihood(terms.block, moved[None], None) - log_likelihood(
        terms.block, q[None], None
    )
    assert after - before == pytest.approx(gain.sum())


@pytest.mark.parametrize("name", ["crossed", "by table", "convex"])
def test_a_model_that_is_built_again_is_not_compiled_again(name, monkeypatch):
    model, data, _ = case(name, monkeypatch)
    first, second = (_nuts._structure(model.to_pymc(data))[0] for _ in range(2))
    assert first == second
    assert first != _nuts._structure(model.to_pymc(data, extra=np.sin))[0]

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import quad
from scipy.optimize import minimize

import bayesgrad as bg
from bayesgrad.inference import _weights
from bayesgrad.inference._stack import quietly
from bayesgrad.inference.parametric import _model as _parametric

AGE = np.arange(55, 96)
GOMPERTZ = -np.expm1(-4e-5 * 1.1**AGE * 0.1 / np.log(1.1))
HP = {"A": 5e-4, "B": 0.02, "C": 0.1, "D": 1e-3, "E": 10, "F": 21, "G": 5e-5, "H": 1.1}


def youth(x):
    return 5e-4 ** ((x + 0.02) ** 0.1) + (x and 1e-3 * np.exp(-10 * np.log(x / 21) ** 2))


def odds(r):
    return r / (1 + r)


def hazard(mu):
    return lambda x: 1 - np.exp(-quad(mu, x, x + 1, epsabs=1e-14)[0])


# Each law written out afresh: its parameters, and q as a function of age.
LAWS = {
    "de_moivre": ({"omega": 110}, hazard(lambda x: 1 / (110 - x))),
    "dormoy_1": ({"a0": 0.02}, hazard(lambda x: 0.02)),
    "dormoy_2": ({"a0": 0.002, "a1": 1e-3}, hazard(lambda x: 0.002 + 1e-3 * x)),
    "dormoy_3": (
        {"a0": 0.01, "a1": -4e-4, "a2": 2e-5},
        hazard(lambda x: 0.01 - 4e-4 * x + 2e-5 * x * x),
    ),
    "sang": (
        {"omega": 105, "b": 1.04},
        lambda x: 1 - (1.04**105 - 1.04 ** (x + 1)) / (1.04**105 - 1.04**x),
    ),
    "gompertz": ({"B": 4e-5, "C": 1.1}, hazard(lambda x: 4e-5 * 1.1**x)),
    "makeham": ({"A": 1e-3, "B": 4e-5, "C": 1.1}, hazard(lambda x: 1e-3 + 4e-5 * 1.1**x)),
    "makeham_2": (
        {"A": 1e-3, "H": 2e-5, "B": 4e-5, "C": 1.1},
        hazard(lambda x: 1e-3 + 2e-5 * x + 4e-5 * 1.1**x),
    ),
    "lazarus": (
        {"A": 1e-3, "B": 4e-5, "C": 1.1, "D": 0.02, "F": 0.4},
        hazard(lambda x: 1e-3 + 4e-5 * 1.1**x + 0.02 * 0.4**x),
    ),
    "weibull": ({"k": 1e-7, "n": 3}, hazard(lambda x: 1e-7 * x**3)),
    "barnett": (
        {"A": 2e-3, "H": 2e-5, "B": 4e-5, "C": 1.1},
        lambda x: odds(2e-3 - 2e-5 * x + 4e-5 * 1.1**x),
    ),
    "wilkie": (
        {"b0": -8, "b1": 0.02, "b2": 8e-4, "b3": -3e-6},
        lambda x: odds(np.exp(-8 + 0.02 * x + 8e-4 * x**2 - 3e-6 * x**3)),
    ),
    "logit": ({"alpha": -9, "beta": 0.08}, lambda x: odds(np.exp(-9 + 0.08 * x))),
    "kannisto": ({"B": 4e-5, "C": 1.1}, hazard(lambda x: odds(4e-5 * 1.1**x))),
    "beard": (
        {"B": 4e-5, "C": 1.1, "D": 8e-5},
        hazard(lambda x: 4e-5 * 1.1**x / (1 + 8e-5 * 1.1**x)),
    ),
    "perks": (
        {"A": 1e-3, "B": 4e-5, "C": 1.1, "D": 8e-5},
        hazard(lambda x: (1e-3 + 4e-5 * 1.1**x) / (1 + 8e-5 * 1.1**x)),
    ),
    "siler": (
        {"A": 0.05, "B": 3, "C": 5e-4, "D": 4e-5, "E": 0.09},
        hazard(lambda x: 0.05 * np.exp(-3 * x) + 5e-4 + 4e-5 * np.exp(0.09 * x)),
    ),
    "thiele": (
        {"A": 0.05, "B": 2, "C": 1e-3, "D": 0.03, "E": 22, "F": 4e-5, "G": 0.09},
        hazard(
            lambda x: (
                0.05 * np.exp(-2 * x)
                + 1e-3 * np.exp(-0.015 * (x - 22) ** 2)
                + 4e-5 * np.exp(0.09 * x)
            )
        ),
    ),
    "heligman_pollard": (HP, lambda x: odds(youth(x) + 5e-5 * 1.1**x)),
    "heligman_pollard_2": (HP, lambda x: youth(x) + odds(5e-5 * 1.1**x)),
    "heligman_pollard_3": (
        HP | {"K": 0.5},
        lambda x: youth(x) + 5e-5 * 1.1**x / (1 + 2.5e-5 * 1.1**x),
    ),
    "heligman_pollard_4": (HP | {"K": 0.98}, lambda x: youth(x) + odds(5e-5 * 1.1 ** (x**0.98))),
    "gm(1,3)": (
        {"a0": 1e-3, "b0": -11, "b1": 0.12, "b2": -2e-4},
        hazard(lambda x: 1e-3 + np.exp(-11 + 0.12 * x - 2e-4 * x * x)),
    ),
    "lgm(1,3)": (
        {"a0": 1e-3, "b0": -11, "b1": 0.12, "b2": -2e-4},
        lambda x: odds(1e-3 + np.exp(-11 + 0.12 * x - 2e-4 * x * x)),
    ),
}


@pytest.mark.parametrize("name", bg.Law.names())
def test_exact_deaths_give_back_the_parameters_at_the_true_ages(name):
    (parameters, formula), age = LAWS[name], np.arange(96)
    q = np.array([formula(x) for x in range(96)])
    assert_allclose(bg.LifeTable.from_law(name, max_age=95, **parameters).q, q, rtol=1e-7)
    found = bg.Law(name).estimate(bg.Experience(age, 1e7 * q, np.full(96, 1e7)))
    assert {key: float(found[key]) for key in parameters} == pytest.approx(parameters, rel=1e-3)


def test_gompertz_at_older_ages():
    data = bg.Experience(AGE, 1e6 * GOMPERTZ, np.full(41, 1e6))
    found, fit = bg.Law("Gompertz").estimate(data), bg.Law("gompertz").fit(data, seed=1)
    assert_allclose([found["B"], found["C"]], [4e-5, 1.1], rtol=1e-6)
    draw = fit.posterior.sel(chain=1, draw=5)
    table = bg.LifeTable.from_law("gompertz", 55, 149, B=draw["B"], C=draw["C"])
    assert_allclose(draw["q"][:-1], table.q)


def test_the_check_values_on_cnsf(cnsf):
    found = {x: bg.Law(x).estimate(cnsf.to_central()) for x in ("gompertz", "makeham", "kannisto")}
    gompertz = found["gompertz"]
    assert round(float(np.log(gompertz["C"])), 7) == 0.0717359
    assert [round(float(x["log_likelihood"]), 3) for x in found.values()][:2] == [-1057.699] * 2
    assert (found["makeham"]["A"], round(float(found["kannisto"]["log_likelihood"]), 1)) == (
        0,
        -1031.1,
    )
    assert_allclose(
        [gompertz["aic"], gompertz["bic"]], 2115.398 + np.array([4, 2 * np.log(88)]), atol=2e-3
    )
    line = bg.Law("logit").estimate(cnsf)
    wanted = [-8.939358, 0.022897, 0.0722771, 0.00041294]
    assert_allclose([line[x] for x in ("alpha", "alpha_se", "beta", "beta_se")], wanted, rtol=3e-5)


@pytest.mark.parametrize("kind", ["initial", "central"])
def test_overdispersion_by_maximum_likelihood(cnsf, kind):
    data = cnsf if kind == "initial" else cnsf.to_central()
    age, deaths, lives = data.deaths["age"].values, data.deaths.values, data.exposure.values

    def minus_log_likelihood(p):
        ratio, shape = np.exp(p[0] + p[1] * age / 100), np.exp(-2 * p[2])
        if kind == "initial":
            return -stats.betabinom.logpmf(deaths, lives, shape, shape / ratio).sum()
        return -stats.nbinom.logpmf(deaths, shape, shape / (shape + lives * np.log1p(ratio))).sum()

    best = minimize(minus_log_likelihood, [-9, 7, -1], method="Nelder-Mead", tol=1e-9)
    found = bg.Law("logit", overdispersion=True).estimate(data)
    assert_allclose(
        [found["log_likelihood"], found["dispersion"]], [-best.fun, np.exp(best.x[2])], rtol=1e-4
    )


@pytest.fixture(scope="module")
def sparse():
    """Nine deaths, and the posterior of q at 55 and 95 by quadrature."""
    deaths = np.random.default_rng(0).multinomial(9, GOMPERTZ / GOMPERTZ.sum())
    alpha, beta = np.meshgrid(np.linspace(-28, 2, 500), np.linspace(-0.1, 0.3, 500))
    eta = alpha[..., None] + beta[..., None] * AGE
    weight = np.exp((deaths * eta - 3 * np.logaddexp(0, eta)).sum(axis=-1))
    weight *= stats.norm.pdf(alpha, -10, 8 / 1.959964) * stats.norm.pdf(beta, 0.1, 0.1 / 1.959964)
    ends = eta[..., [0, -1]].reshape(-1, 2)
    mean = np.average(ends, axis=0, weights=weight.ravel())
    sd = np.sqrt(np.average((ends - mean) ** 2, axis=0, weights=weight.ravel()))
    return bg.Experience(AGE, deaths, np.full(41, 3)), mean, sd


def assert_posterior(fit, mean, sd):
    q = fit.posterior["q"].sel(age=[55, 95]).values.reshape(-1, 2)
    eta = np.log(q / (1 - q))
    assert np.abs((eta.mean(axis=0) - mean) / sd).max() < 0.1
    assert_allclose(eta.std(axis=0), sd, rtol=0.08)


def test_the_posterior_is_that_of_quadrature(sparse):
    assert_posterior(bg.Law("logit").fit(sparse[0], seed=1), *sparse[1:])


@pytest.mark.nuts
def test_a_failed_check_goes_to_nuts(sparse, monkeypatch):
    monkeypatch.setattr(_weights, "_FEWEST_DRAWS", 10**9)
    with pytest.warns(bg.InferenceWarning, match="come from NUTS"):
        fit = bg.Law("logit").fit(sparse[0], seed=1, draws=2000)
    assert fit.diagnostics()[["inference", "passed"]].tolist() == ["nuts", True]
    assert_posterior(fit, *sparse[1:])


def test_priors_of_any_family_give_the_posterior_of_weighted_prior_draws(sparse):
    priors = {"B": bg.priors.Exponential(1e-4), "C": bg.priors.Normal(1.09, 0.01)}
    law, data, rng = bg.Law("gompertz", priors=priors), sparse[0], np.random.default_rng(0)
    b, c = rng.exponential(1e-4, (50_000, 1)), rng.normal(1.09, 0.01, (50_000, 1))
    hazards = b * c**AGE * (c - 1) / np.log(c)
    deaths = data.deaths.values
    weight = special.softmax(np.log(-np.expm1(-hazards)) @ deaths - hazards @ (3 - deaths))
    posterior, prior = law.fit(data, seed=1).posterior, law.prior_predictive(data, seed=1)
    for name, values in (("B", b), ("C", c)):
        sd = float(posterior[name].std())
        assert posterior[name].mean() == pytest.approx(weight @ values[:, 0], abs=0.08 * sd)
        assert stats.ks_2samp(prior[name].values.ravel(), values[:, 0]).pvalue > 1e-3
    assert "C ~ Normal(mean 1.09, sd 0.01)" in repr(law)
    assert law.estimate(data)["C"] == bg.Law("gompertz").estimate(data)["C"]


def test_one_term_of_a_polynomial_and_the_dispersion_take_priors(cnsf):
    priors = {"b2": bg.priors.Normal(1e-4, 1e-8), "dispersion": bg.priors.LogNormal(0.3, 0)}
    posterior = bg.Law("gm(0,3)", True, priors=priors).fit(cnsf, seed=1, draws=400).posterior
    assert_allclose([posterior["b2"].mean(), posterior["dispersion"].max()], [1e-4, 0.3], rtol=1e-3)


def in_pymc(model, data, **options):
    """Return the PyMC model's variables at random points, after the model itself."""
    with quietly():
        built = model.to_pymc(data, **options)
        outputs = built.replace_rvs_by_values(built.deterministics)
        evaluate = built.compile_fn(outputs, inputs=built.value_vars, mode="FAST_COMPILE")
    points = np.random.default_rng(0).normal(size=(8, built["_white"].type.shape[0]))
    rows = zip(*(evaluate({"_white": point}) for point in points), strict=True)
    variables = {
        variable.name: (("chain", "draw", "age")[: np.ndim(x) + 1], np.array(x)[None])
        for variable, x in zip(built.deterministics, rows, strict=True)
    }
    return built, xr.Dataset(variables, {"age": list(built.coords["age"])})


@pytest.mark.parametrize("name", ["sang", "gm(1,3)", "heligman_pollard_3"])
def test_a_law_in_pymc_has_the_q_of_its_parameters(name):
    data = bg.Experience(range(60), [1e4 * LAWS[name][1](x) for x in range(60)], np.full(60, 1e4))
    built, draws = in_pymc(bg.Law(name), data)
    draw = draws.isel(chain=0, draw=3)
    table = bg.LifeTable.from_law(name, max_age=59, **{x: draw[x] for x in LAWS[name][0]})
    assert_allclose(draw["q"], table.q, rtol=1e-8)
    assert [variable.name for variable in built.observed_RVs] == ["deaths"]


def test_a_formula_that_tensors_cannot_take_still_has_its_gradient():
    ranges = {"b": (0.03, 0.3), "M": (60, 100)}
    formulas = (
        lambda x, b, M: b * np.exp(b * (x - M)),
        lambda x, b, M: b * np.exp(np.where(b > 0, b, 0) * (x - M)),
    )
    data, slopes = bg.Experience(AGE, 1e3 * GOMPERTZ, np.full(41, 1e3)), []
    for formula in formulas:
        with quietly():
            built = bg.Law.define("modal", formula, ranges).to_pymc(data)
            slopes.append(built.compile_dlogp(mode="FAST_COMPILE")({"_white": np.ones(2)}))
    assert_allclose(slopes[0], [-1, -1], atol=0.2)
    assert_allclose(slopes[1], slopes[0], rtol=1e-4)


def test_an_added_term_carries_on_past_the_data():
    data, law = bg.Experience(AGE, 1e3 * GOMPERTZ, np.full(41, 1e3), "central"), bg.Law("gompertz")
    draws = in_pymc(law, data, extra=lambda age: np.log(2) * (age >= 90))[1]
    with pytest.warns(bg.InferenceWarning):
        fit = law.from_pymc(xr.DataTree.from_dict({"posterior": draws}), data, seed=1)
    draw = fit.posterior.isel(chain=0, draw=3)
    own = bg.LifeTable.from_law("gompertz", 55, 105, B=draw["B"], C=draw["C"]).q
    ratio = np.log1p(-draw["q"].sel(age=own["age"])) / np.log1p(-own)
    assert_allclose(ratio, np.where(own["age"] >= 90, 2, 1))


def test_relational_takes_groups_of_ages():
    standard = bg.LifeTable(bg.datasets.cnsf_2000_i())
    q = odds(np.exp(-0.3) * (standard.q / (1 - standard.q)).sel(age=slice(30, 69)) ** 1.1)
    deaths = -1e5 * np.log1p(-q.values).reshape(8, 5).sum(axis=1)
    labels = [f"{x}-{x + 4}" for x in range(30, 70, 5)]
    fit = bg.Relational(standard).estimate(
        bg.Experience(labels, deaths, np.full(8, 5e5), "central")
    )
    assert_allclose([fit["alpha"], fit["beta"]], [-0.3, 1.1], rtol=1e-4)


def test_terms_of_youth_are_dropped_from_data_without_it():
    truth = bg.LifeTable.from_law("heligman_pollard", 15, 95, **HP)
    found = bg.Law("heligman_pollard").estimate(bg.simulate_cohort(truth, 10**6, seed=1))
    assert {"A", "B", "C", "D"} & set(found) == {"D"}
    again = bg.LifeTable.from_law("heligman_pollard", 15, 95, **{x: found[x] for x in "DEFGH"})
    assert_allclose(again.q, found["q"])


def test_a_search_that_stops_short_is_not_a_fit(cnsf, monkeypatch):
    climb = _parametric.climb
    monkeypatch.setattr(
        _parametric, "climb", lambda model, u, prior, *_, **__: climb(model, u, prior, 1)
    )
    with pytest.raises(bg.DataError, match="no maximum of the likelihood"):
        bg.Law("perks").estimate(cnsf)


def test_a_law_of_your_own_is_fitted_sampled_and_carried_on():
    law = bg.Law.define(
        "modal", lambda x, b, M: b * np.exp(b * (x - M)), {"b": (0.03, 0.3), "M": (60, 100)}
    )
    data = bg.Experience(AGE, 1e5 * GOMPERTZ, np.full(41, 1e5))
    assert_allclose(law.estimate(data)["M"], np.log(np.log(1.1) / 4e-5) / np.log(1.1))
    ours, theirs = (x.fit(data, seed=1).terminal_age() for x in (law, bg.Law("gompertz")))
    assert_allclose(ours, theirs, atol=0.02)


def test_a_named_tail_replaces_the_law_and_a_falling_law_says_so(cnsf):
    law = bg.Law("lgm(0,3)")
    assert "q turns down" in repr(law.fit(cnsf, seed=1, max_age=250))
    assert "q turns down" not in repr(law.fit(cnsf, seed=1, tail=bg.tails.Logistic()))


def test_relational_recovers_its_line_and_follows_the_standard():
    standard = bg.LifeTable(bg.datasets.cnsf_2000_i())
    wanted = odds(np.exp(-0.3) * (standard.q / (1 - standard.q)).sel(age=slice(30, 99)) ** 1.1)
    data = bg.Experience(range(30, 71), 1e6 * wanted.values[:41], np.full(41, 1e6))
    found = bg.Relational(standard).estimate(data)
    assert_allclose([found["alpha"], found["beta"]], [-0.3, 1.1], rtol=1e-5)
    assert_allclose(
        bg.Relational(standard).fit(data, seed=1).table()["q"].loc[:99], wanted, rtol=2e-3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bg.Law("risser"), "'risser' is not a law"),
        (lambda: bg.Law("gompertz", priors={"A": bg.priors.Normal(0, 1)}), "no prior 'A'"),
        (
            lambda: bg.Law("siler", priors={"A": bg.priors.Exponential(1)}).fit(bg.datasets.cnsf()),
            "too high an age to estimate the term with A",
        ),
        (lambda: bg.Law("gm(1,1)"), "repeats the polynomial's constant"),
        (lambda: bg.Law.define("mine", lambda x, a: a, {"b": (0, 1)}), "the formula failed"),
        (lambda: bg.Law.define("mine", lambda x, a: a, {"a": (2, 1)}), "the high of a"),
        (lambda: bg.Law("gompertz").estimate(bg.Experience(AGE, 0 * AGE, AGE)), "no maximum"),
        (lambda: bg.Relational(bg.LifeTable([0.1] * 60)).fit(bg.datasets.cnsf()), "cut the data"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bg.DataError, match=message):
        call()

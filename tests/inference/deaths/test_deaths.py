"""The observation model's NumPy and PyTensor forms, against each other and against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

import bayesgrad as bg
from bayesgrad.experience._tables import split_tables
from bayesgrad.inference._maths import from_normal
from bayesgrad.inference._stack import quietly
from bayesgrad.inference.deaths import Deaths

DISPERSION = bg.priors.Exponential(0.05)
DEATHS, EXPOSURE = [30, 0, 0, 4.5, 2000, 7], [900, 50, 0, 700, 1e6, 7]
Q = np.array([0.03, 1e-7, 0.01, 0.004, 0.0021, 0.6])


def table(kind, ages=range(6)):
    return split_tables(bg.Experience(ages, DEATHS, EXPOSURE, kind), 1, True)[0]


def evaluate(function, *arrays):
    with quietly():
        import pytensor
        import pytensor.tensor as pt

        return function(*map(pt.as_tensor, arrays)).eval(mode=pytensor.compile.Mode("py", None))


@pytest.mark.filterwarnings("ignore:the initial exposure of an age group")
@pytest.mark.parametrize("kind", ["initial", "central"])
@pytest.mark.parametrize("ages", [range(6), [0, 1, 2, "3-4", 5, "6-9"]], ids=["single", "groups"])
@pytest.mark.parametrize(
    ("dispersion", "options"),
    [(None, {}), (1e-6, {}), (3.0, {}), (0.1, {"outliers": 0.01, "exact_infancy": True})],
)
def test_the_two_forms_agree(kind, ages, dispersion, options):
    deaths = Deaths(table(kind, ages), dispersion=dispersion and DISPERSION, **options)
    arguments = [deaths.curve_of_q(np.resize(Q, deaths.block.age.size))]
    if dispersion:
        arguments.append(np.array(dispersion))
    np.testing.assert_allclose(
        evaluate(deaths.log_likelihood, *arguments), deaths.log_likelihood(*arguments), atol=2e-6
    )


@pytest.mark.parametrize("kind", ["initial", "central"])
def test_every_way_to_the_curve_and_back_agrees(kind):
    deaths = Deaths(table(kind))
    curve = deaths.curve_of_q(Q)
    np.testing.assert_allclose(deaths.q_of_curve(curve), Q)
    np.testing.assert_allclose(evaluate(deaths.q_of_curve, curve), Q, rtol=3e-4)
    np.testing.assert_allclose(deaths.curve_of_logit(special.logit(Q)), curve, atol=3e-4)
    np.testing.assert_allclose(evaluate(deaths.curve_of_logit, special.logit(Q)), curve, atol=3e-4)


def test_a_group_of_ages_follows_the_mean_of_its_rates():
    data = bg.Experience(["60-61", "62-63"], [30, 50], [2000, 2000], "central")
    deaths, rates = Deaths(split_tables(data, 1, True)[0]), np.array([0.01, 0.02, 0.02, 0.04])
    expected = stats.poisson.logpmf([30, 0, 50, 0], [30, 0, 60, 0])
    np.testing.assert_allclose(deaths.log_likelihood(np.log(rates)), expected)


@pytest.mark.parametrize(
    ("prior", "quantile"),
    [
        (bg.priors.Normal(1, 2), stats.norm(1, 2).ppf),
        (bg.priors.Exponential(0.3), stats.expon(0, 0.3).ppf),
        (bg.priors.LogNormal(0.2, 0.5), stats.lognorm(0.5, 0, 0.2).ppf),
        (bg.priors.LogitNormal(0.9, 1), lambda p: special.expit(stats.norm(np.log(9)).ppf(p))),
    ],
)
def test_a_standard_normal_becomes_the_prior(prior, quantile):
    z = np.array([-4.0, 0.3, 3])
    expected = quantile(stats.norm.cdf(z))
    np.testing.assert_allclose(from_normal(prior, z), expected, rtol=1e-6)
    np.testing.assert_allclose(evaluate(lambda z: from_normal(prior, z), z), expected, rtol=1e-6)

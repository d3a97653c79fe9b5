import numpy as np
import pytest
from scipy import integrate, special, stats

from bayesgrad.inference.deaths._families import Binomial, Poisson
from bayesgrad.inference.deaths._scatter import mixed_log_density


@pytest.mark.parametrize("family", [Binomial, Poisson])
@pytest.mark.parametrize(("deaths", "lives"), [(0, 20), (0, 5000), (3, 40), (900, 20_000)])
@pytest.mark.parametrize("sd", [0.01, 0.3, 1.0])
def test_normal_scatter_is_integrated_out(family, deaths, lives, sd):
    eta = -4.0 + sd * (e := np.linspace(-30, 30, 60_001))
    if family is Binomial:
        chance = stats.binom.logpmf(deaths, lives, special.expit(eta))
    else:
        chance = stats.poisson.logpmf(deaths, lives * np.log1p(np.exp(eta)))
    terms = chance + stats.norm.logpdf(e)
    exact = terms.max() + np.log(integrate.trapezoid(np.exp(terms - terms.max()), e))
    counts = family(np.array([float(deaths)]), np.array([float(lives)]))
    link = np.asarray if family is Binomial else lambda x: np.log(np.logaddexp(0, x))
    summed = mixed_log_density(counts, np.array([[-4.0]]), sd, link)
    assert summed.item() == pytest.approx(exact, abs=1e-4)

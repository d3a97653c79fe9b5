"""Each term's prior against its covariance, and models that users make of terms."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import bayesgrad as bg
from bayesgrad.experience._experience import subset
from bayesgrad.experience._tables import split_tables
from bayesgrad.terms import AR1, Additive, Deaths, Intercept, Noise, Offset, RandomWalk, Slope
from bayesgrad.terms._standard import standard_rates

AGE = np.arange(60, 68)
STANDARD = bg.LifeTable(0.01 * 1.1 ** np.arange(30), first_age=60)
DATA = bg.Experience(AGE, [5, 9, 4, 12, 8, 13, 11, 20], np.full(8, 500))


def model_of(*terms, joins=(), **options):
    class Mine(bg.AdditiveModel):
        def specify(self, block):
            return Additive(*terms, observed=Deaths(block), **options)

    Mine.joins = joins
    return Mine()


def prior_logit(model, data=DATA):
    return special.logit(model.prior_predictive(data, seed=1, draws=8000)["q"].values[0])


def test_ar1_has_its_covariance():
    drawn = prior_logit(model_of(AR1("e", sd=0.5, correlation=0.7)))
    expected = 0.25 * 0.7 ** np.abs(AGE[:, None] - AGE)
    np.testing.assert_allclose(np.cov(drawn.T), expected, atol=0.015)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_random_walk_has_independent_differences_in_the_data_and_past_them(order):
    walk = RandomWalk("f", 0.01, order, line=(-9, 0.08), line_sd=0.5)
    model = model_of(walk, continues=True)
    rough = np.diff(prior_logit(model), order) / 0.01
    np.testing.assert_allclose(np.cov(rough.T), np.eye(8 - order), atol=0.06)
    q = model.fit(DATA, seed=1, max_age=75).posterior["q"].values.reshape(4000, -1)
    later = np.diff(special.logit(q[:, :-1]), order)[:, 8 - order :] / 0.01
    np.testing.assert_allclose(np.cov(later.T), np.eye(7), atol=0.08)


def test_a_surface_is_drawn_from_the_normal_that_its_penalties_describe():
    lives = xr.DataArray(np.full((4, 5), 9), [("year", range(2000, 2004)), ("age", AGE[:5])])
    model = bg.Whittaker((2, 1), smoothing=(100, 25))
    drawn = prior_logit(model, bg.Experience(AGE[:5], 0 * lives, lives)).reshape(8000, -1)
    rows = [
        10 * np.kron(np.eye(4), np.diff(np.eye(5), 2, axis=0)),
        5 * np.kron(np.diff(np.eye(4), axis=0), np.eye(5)),
    ]
    covariance = np.linalg.pinv(sum(x.T @ x for x in rows))
    for x in rows:
        np.testing.assert_allclose(np.cov(x @ drawn.T), x @ covariance @ x.T, atol=0.05)
    anchor = drawn[:, 2 * 5 + 1]
    assert stats.kstest(anchor, stats.norm(-10 + 0.09 * 61, 4).cdf).pvalue > 0.001


def test_a_model_of_one_level_matches_quadrature_and_follows_its_standard():
    model = model_of(Offset(STANDARD), Intercept("level", bg.priors.Normal(0, 0.3)), continues=True)
    fit, level = model.fit(DATA, seed=1), np.linspace(-1, 2, 2001)
    q = special.expit(special.logit(STANDARD.q.values[:8]) + level[:, None])
    chance = stats.binom.logpmf(DATA.deaths.values, 500, q).sum(axis=1)
    weight = special.softmax(chance + stats.norm.logpdf(level, 0, 0.3))
    drawn = fit.posterior["level"]
    assert float(drawn.mean()) == pytest.approx(weight @ level, abs=0.006)
    assert float(drawn.var()) == pytest.approx(weight @ level**2 - (weight @ level) ** 2, rel=0.08)
    at_80 = special.logit(fit.posterior["q"].sel(age=80)) - special.logit(STANDARD.q.sel(age=80))
    np.testing.assert_allclose(at_80, drawn)
    assert "logit q or log mu = standard + level" in repr(model)


@pytest.mark.parametrize("by", [None, "table", "sex"])
def test_terms_are_shared_or_copied_among_joined_tables(by):
    sexes = xr.DataArray([1, 3], [("sex", ["female", "male"])])
    data = bg.Experience(AGE, sexes * DATA.deaths * 40, 0 * sexes + DATA.exposure * 40)
    terms = Offset(STANDARD), Intercept("level", bg.priors.Exponential(1), by=by)
    fit = model_of(*terms, joins=("sex",)).fit(data, seed=1, draws=1000)
    assert fit.posterior["level"].dims[2:] == (("sex",) if by else ())
    assert fit.posterior["level_prior"].dims == ("chain", "draw")
    ratios = fit.actual_over_expected()["all_ages"].values
    np.testing.assert_allclose(ratios, [1, 1] if by else [0.5, 1.5], atol=0.01)


def test_a_term_of_ones_own_needs_only_its_penalties():
    @dataclass(frozen=True, eq=False)
    class Level(bg.terms.Term):
        sd: float

        def penalties(self, scales, block):
            return [bg.terms.Penalty(0, 1 / self.sd**2), bg.terms.Penalty(1, 1e8)]

    drawn = prior_logit(model_of(Level("level", 8**0.5)))
    np.testing.assert_allclose(np.cov(drawn.T), 1, atol=0.05)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ([Intercept("a", 1.0), Slope("a", 1.0)], "names two parts"),
        ([Intercept("a", 1.0, by="plan")], "does not join"),
        ([Offset(STANDARD)], "nothing to learn"),
    ],
)
def test_bad_models(terms, message):
    with pytest.raises(bg.DataError, match=message):
        model_of(*terms).fit(DATA)


def test_noise_is_refused_where_it_could_not_be_summed_out():
    groups = bg.Experience(["60-64", "65-69", "70-74"], [5, 9, 14], [500] * 3, "central")
    with pytest.raises(bg.DataError, match="Noise needs single ages"):
        model_of(Offset(STANDARD), Noise("e", 0.1)).fit(groups)


@pytest.mark.parametrize("own", [["female", "male"], ["F", "M"]])
@pytest.mark.parametrize(
    ("name", "labels"),
    [("sex", "F M"), ("sex", "Female Male"), ("gender", "f m"), ("sex", "M H")],
)
def test_a_standard_finds_each_sex_however_it_is_spelt(name, labels, own):
    standard = STANDARD.scale(xr.DataArray([1, 2], {"sex": own}))
    exposure = xr.DataArray(np.full((2, 8), 500.0), {name: labels.split(), "age": AGE})
    data = bg.Experience(AGE, exposure * standard.q.values[:, :8], exposure, kind="initial")
    apart = [split_tables(subset(data, {name: at}), 1)[0] for at in (0, 1)]
    rates = [standard_rates(standard, table)[0] for table in split_tables(data, 1) + apart]
    assert rates == pytest.approx([0.01, 0.02] * 2)
    assert bg.actual_to_expected(data, standard, name)["ratio"].tolist() == pytest.approx([1, 1])

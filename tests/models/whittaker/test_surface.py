import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, special

import bayesgrad as bg
from bayesgrad.inference.gaussian.solvers._grid import Contrasts, GridPrior, difference_matrix

SURFACE = bg.Whittaker(order=(2, 2))


def truth(age, step):
    return np.exp(-4.5 + 0.09 * (age - 60) - 0.03 * step[:, None] + 0.1 * np.sin(age / 4))


def simulate(lives, ages=14, steps=9, seed=0, along="year", kind="central", scatter=0.0):
    rng, age, step = np.random.default_rng(seed), 60 + np.arange(ages), np.arange(steps)
    rate = truth(age, step) * np.exp(scatter * rng.standard_normal((steps, ages)))
    exposure = xr.DataArray(
        np.full(rate.shape, lives), {along: step + 2000 * (along == "year"), "age": age}
    )
    deaths = rng.poisson(lives * rate) if kind == "central" else rng.binomial(lives, rate)
    return bg.Experience(age, exposure.copy(data=deaths), exposure, kind)


def changed(data, deaths=None, exposure=None):
    given = (
        data.deaths if deaths is None else deaths,
        data.exposure if exposure is None else exposure,
    )
    return bg.Experience(data.deaths["age"].values, *given, data.kind)


def penalty(shape, order, smoothing):
    by_age, by_time = (
        np.diff(np.eye(n), k, axis=0) for n, k in zip(shape[::-1], order, strict=True)
    )
    return smoothing[0] * np.kron(np.eye(shape[0]), by_age.T @ by_age) + smoothing[1] * np.kron(
        by_time.T @ by_time, np.eye(shape[1])
    )


def dense_fit(data, order, smoothing):
    """Return the mode, its covariance and REML's criterion, by dense algebra."""
    d, n = data.deaths.values.ravel(), data.exposure.values.ravel()
    matrix, eta = penalty(data.deaths.shape, order, smoothing), np.log((d + 1) / (n + 50))
    for _ in range(40):
        rate = np.exp(eta) if data.kind == "central" else special.expit(eta)
        weight = n * rate * (1 if data.kind == "central" else 1 - rate)
        eta += np.linalg.solve(matrix + np.diag(weight), d - n * rate - matrix @ eta)
    fit = d @ eta - n @ (rate if data.kind == "central" else np.logaddexp(0, eta))
    own = np.log(np.linalg.eigvalsh(matrix)[order[0] * order[1] :]).sum()
    size = np.linalg.slogdet(matrix + np.diag(weight))[1]
    return eta, np.linalg.inv(matrix + np.diag(weight)), fit + (own - size - eta @ matrix @ eta) / 2


@pytest.mark.parametrize("shape", [(5, 11), (11, 5), (7, 7)])
def test_banded_algebra_agrees_with_dense(shape):
    rng = np.random.default_rng(0)
    rows, columns = ([Contrasts(difference_matrix(n, k)) for k in (0, 2, 3)] for n in shape)
    prior = GridPrior(((3.0, rows[0], columns[1]), (0.5, rows[2], columns[0])), 0.0)
    weight, rhs = rng.random((2, *shape)) + 0.2
    matrix, factor = (
        penalty(shape, (2, 3), (3, 0.5)) + np.diag(weight.ravel()),
        prior.factor(weight),
    )
    inverse = np.linalg.inv(matrix)
    np.testing.assert_allclose(factor.solve(rhs).ravel(), inverse @ rhs.ravel())
    np.testing.assert_allclose(factor.variance().ravel(), inverse.diagonal())
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1])
    found = np.cov(factor.draw(40_000, rng).reshape(40_000, -1).T)
    np.testing.assert_allclose(found, inverse, atol=0.03 * inverse.max())


@pytest.mark.parametrize(("kind", "order"), [("central", (2, 2)), ("initial", (3, 1))])
def test_the_estimate_agrees_with_dense_algebra_despite_empty_cells(kind, order):
    data = simulate(3000, kind=kind)
    keep = (data.exposure["age"] + data.exposure["year"]) % 5 > 0
    data = changed(data, data.deaths * keep, data.exposure * keep)
    found = bg.Whittaker(order, (40, 7)).estimate(data)
    eta, covariance, _ = dense_fit(data, order, (40, 7))
    curve = found["log_mu" if kind == "central" else "logit_q"]
    np.testing.assert_allclose(curve.values.ravel(), eta, atol=1e-7)
    np.testing.assert_allclose(found["se"].values.ravel() ** 2, covariance.diagonal(), rtol=1e-6)
    assert found["smoothing"].to_series().to_dict() == {"age": 40, "year": 7}


def test_reml_finds_the_maximum_of_the_dense_criterion():
    data = simulate(200_000, ages=10, steps=7, scatter=0.04)
    best = optimize.minimize(
        lambda x: -dense_fit(data, (2, 2), np.exp(x))[2], [5, 5], method="Nelder-Mead"
    )
    np.testing.assert_allclose(SURFACE.estimate(data)["smoothing"], np.exp(best.x), rtol=2e-3)


def test_agrees_with_r_on_long_term_care(shared):
    data = bg.read(shared / "files/wh_ltc_portfolio.csv")
    wanted = pd.read_csv(shared / "reference/whittaker_2d_ltc.csv").set_index(["duration", "age"])
    chosen = SURFACE.estimate(data)
    np.testing.assert_allclose(chosen["smoothing"], [1211.41, 1.08647], rtol=1e-3)
    given = bg.Whittaker((2, 2), (1211.41, 1.08647)).estimate(data)
    np.testing.assert_allclose(given["log_mu"], wanted.to_xarray()["log_mu"], atol=1e-5)
    np.testing.assert_allclose(given["se"], wanted.to_xarray()["se"], rtol=2e-4)


def test_agrees_with_r_on_england_and_wales(shared):
    data = bg.read(shared / "files/england_wales_males.csv", kind="central")
    np.testing.assert_allclose(SURFACE.estimate(data)["smoothing"], [2.661, 475.9], rtol=2e-3)


def test_the_posterior_of_thin_data_agrees_with_importance_sampling():
    data, smoothing = simulate(150, ages=6, steps=4, seed=3), (30.0, 30.0)
    d, n, age = data.deaths.values.ravel(), 150, np.tile(60 + np.arange(6), 4)
    eta, covariance, _ = dense_fit(data, (2, 2), smoothing)
    z = np.random.default_rng(0).standard_normal((200_000, d.size))
    x = eta + 1.1 * z @ np.linalg.cholesky(covariance).T
    anchors = [8, 9, 14, 15]
    log_weight = x @ d - n * np.exp(x).sum(1) + (z * z).sum(1) / 2
    log_weight -= (x @ penalty((4, 6), (2, 2), smoothing) * x).sum(1) / 2
    log_weight -= ((x + 10 - 0.09 * age)[:, anchors] ** 2).sum(1) / 32
    weight = special.softmax(log_weight)
    mean, sd = weight @ x, np.sqrt(weight @ x**2 - (weight @ x) ** 2)
    q = bg.Whittaker((2, 2), smoothing).fit(data, seed=1, draws=8000, max_age=70).posterior["q"]
    drawn = np.log(-np.log1p(-q.values[..., :6].reshape(8000, -1)))
    assert np.abs((drawn.mean(0) - mean) / sd).max() < 0.06
    assert np.abs((eta - mean) / sd).max() > 0.12, "the mode alone would not do"
    np.testing.assert_allclose(drawn.std(0), sd, rtol=0.05)


def test_the_smoothing_agrees_with_quadrature():
    data = simulate(50_000, ages=9, steps=6, scatter=0.05)
    grid = np.linspace(2, 14, 25)
    log_density = np.array(
        [[dense_fit(data, (2, 2), np.exp([a, b]))[2] for b in grid] for a in grid]
    )
    prior = -(((-grid / 2 - np.log(0.02)) / 2) ** 2) / 2
    weight = special.softmax(log_density + prior + prior[:, None])
    drawn = np.log(SURFACE.fit(data, seed=1, max_age=70).posterior["smoothing"])
    for direction, margin in {"age": weight.sum(1), "year": weight.sum(0)}.items():
        sd = np.sqrt(margin @ grid**2 - (margin @ grid) ** 2)
        assert abs(drawn.sel(direction=direction).mean() - margin @ grid) < 0.25 * sd
        assert drawn.sel(direction=direction).std() == pytest.approx(sd, rel=0.25)


def test_starting_a_long_surface_from_some_of_its_years_changes_no_answer(monkeypatch):
    data = simulate(5000, steps=40)
    direct = SURFACE.fit(data, seed=1, draws=400).posterior
    monkeypatch.setattr("bayesgrad.inference.gaussian.surfaces._laplace.LARGE", 0)
    piloted = SURFACE.fit(data, seed=1, draws=400).posterior
    for name in ("smoothing", "q"):
        one, other = (np.log(x[name]).stack(all=["chain", "draw"]) for x in (direct, piloted))
        assert (abs(one.mean("all") - other.mean("all")) <= 0.3 * one.std("all")).all()


def test_a_missing_year_is_filled_and_the_result_says_how_it_was_made(tmp_path):
    data = simulate(5000).sel(year=[2008, 2000, 2001, 2002, 2005, 2006, 2007])
    fit = SURFACE.fit(data, seed=1, draws=400)
    table = fit.table().query("age < 74")
    wanted = 1 - np.exp(-truth(60 + np.arange(14), np.arange(9))).ravel()
    assert ((table["lower"] < wanted) & (wanted < table["upper"])).mean() > 0.85
    assert set(fit.diagnostics()["inference"]) == {"nested_laplace"}
    assert "nested Laplace" in " ".join(repr(fit).split())
    assert "no deaths" not in repr(fit)
    assert set(fit.checks().index.get_level_values("year")) == set(data.deaths["year"].values)
    fit.save(tmp_path / "surface.nc")
    assert repr(bg.load(tmp_path / "surface.nc")) == repr(fit)
    assert [axes.get_title("left")[:6] for axes in fit.plot().axes[:3]] == [
        "Median",
        "Improv",
        "Residu",
    ]
    assert fit.plot(year=2003).axes[0].get_yscale() == "log"
    # The tail's uncertainty is one unknown, shared by the years.
    old = fit.close(bg.tails.Logistic()).posterior["q"].sel(age=105)
    assert xr.corr(old.sel(year=2000), old.sel(year=2008)) > 0.9
    # The default tail owes more to each year's own rates, but shares its unknown as well.
    body, old = (fit.posterior["q"].sel(age=age) for age in (data.deaths["age"][-1], 105))
    alike = [float(xr.corr(q.sel(year=2000), q.sel(year=2008))) for q in (body, old)]
    assert alike[1] > max(alike[0], 0) + 0.5


@pytest.mark.parametrize("kind", ["central", "initial"])
def test_overdispersion_is_learned_and_an_outlier_is_named(kind):
    data = simulate(200_000, ages=20, steps=10, scatter=0.06, kind=kind)
    deaths = data.deaths
    deaths.loc[2004, 70] *= 3
    fit = bg.Whittaker((2, 2), robust=True).fit(changed(data, deaths), seed=1, draws=200)
    assert fit.outliers().index.tolist() == [(2004, 70)]
    assert float(fit.posterior["dispersion"].median()) == pytest.approx(0.06, rel=0.2)
    wanted = truth(np.array([70]), np.array([4])).item()
    assert fit.table().loc[(2004, 70), "q"] == pytest.approx(wanted, rel=0.07)


def test_overdispersion_alone_down_weights_nothing(cnsf):
    fit = bg.Whittaker(overdispersion=True).fit(cnsf, seed=1, draws=1000)
    assert "outlier" not in fit.table()
    assert fit.posterior["dispersion"].mean() > 0.1


def test_the_adaptive_surface_frees_infancy():
    data = bg.datasets.simulated_population().sel(age=slice(0, 39), year=slice(2010, None))
    plain, adaptive = (bg.Whittaker((2, 2), adaptive=x).estimate(data) for x in (False, True))
    assert adaptive["smoothing"][0] > 20 * plain["smoothing"][0]
    crude = data.deaths.sum("year") / data.exposure.sum("year")
    assert float(adaptive["q"].sel(age=0).mean()) == pytest.approx(float(crude[0]), rel=0.03)


def test_further_groups_are_fitted_on_their_own():
    parts = [simulate(2000, seed=seed) for seed in (1, 2)]
    sex = pd.Index(["f", "m"], name="sex")
    counts = (xr.concat([getattr(x, name) for x in parts], sex) for name in ("deaths", "exposure"))
    data = changed(parts[0], *(x.transpose("year", "sex", "age") for x in counts))
    both, one = (SURFACE.fit(x, seed=1, draws=40) for x in (data, data.sel(sex="m")))
    xr.testing.assert_equal(both.posterior["q"].sel(sex="m"), one.posterior["q"])
    xr.testing.assert_allclose(
        SURFACE.estimate(data).sel(sex="m"), SURFACE.estimate(data.sel(sex="m"))
    )
    many = bg.fit_many(SURFACE, data, seed=1, draws=40)
    xr.testing.assert_equal(many["m"].posterior["q"], one.posterior["q"])
    with pytest.raises(bg.DataError, match="choose it with sex="):
        both.plot_surface()


def test_age_by_duration_gives_a_select_table():
    fit = SURFACE.fit(simulate(5000, steps=4, along="duration"), seed=1, draws=40)
    q, table = fit.posterior["q"], fit.life_table()
    path = [q.sel(age=62 + k, duration=min(k, 3), drop=True) for k in range(6)]
    np.testing.assert_allclose(table.survival(62, 6), np.prod([1 - x for x in path], axis=0))
    np.testing.assert_array_equal(table.q, q.sel(duration=3))
    assert table.select.sizes["duration"] == 3
    with pytest.warns(bg.DataWarning, match="closed by a rule"):
        assert (table.annuity(148, interest=0) <= 3).all()


def test_no_deaths_give_a_band_from_the_prior_or_a_message():
    data = simulate(20, ages=6, steps=4)
    data = changed(data, 0 * data.deaths)
    with pytest.warns(bg.DataWarning, match="no deaths"):
        assert np.isfinite(SURFACE.fit(data, seed=1, draws=40).table()["upper"]).all()
    with pytest.raises(bg.DataError, match="undetermined"):
        SURFACE.estimate(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: SURFACE.fit(data.sel(year=2000)), "needs years or durations"),
        (lambda data: SURFACE.fit(data.sel(year=[2000])), "too few values of year"),
        (lambda data: SURFACE.fit(data.sel(year=[2000, 2001])), "too few values of year"),
        (lambda data: SURFACE.fit(data, inference="nuts"), "too large for NUTS"),
        (lambda data: SURFACE.estimate(data, criterion="gcv"), "plain model of one table"),
        (lambda data: bg.Whittaker((2, 2), along="month").fit(data), "no dimension 'month'"),
        (lambda data: bg.Whittaker((2, 2), 10), "smoothing must be a pair"),
        (lambda data: bg.Whittaker((2, 2, 2)), "order must be a pair"),
        (lambda data: bg.Whittaker(2, (1, 1)), r"add order=\(2, 2\)"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(bg.DataError, match=message):
        call(simulate(1000))


def test_labels_that_are_no_years_are_refused(two_sexes):
    with pytest.raises(bg.DataError, match="sex has the label 'female'"):
        SURFACE.fit(two_sexes)
    data = simulate(1000, steps=4)
    far = {"year": [2000, 2001, 2002, 20003]}
    with pytest.raises(bg.DataError, match="limit is 1,000"):
        SURFACE.fit(changed(data, data.deaths.assign_coords(far), data.exposure.assign_coords(far)))

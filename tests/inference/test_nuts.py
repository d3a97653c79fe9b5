"""These tests really sample. benchmarks/agreement.py makes longer runs of more cases."""

import numpy as np
import pytest

import bayesgrad as bg
from bayesgrad.inference import _weights
from bayesgrad.inference._nuts import chain_problem


def assert_means_agree(first, second, age):
    a, b = (np.log(fit.posterior["q"].sel(age=age)) for fit in (first, second))
    gap = (a.mean(["chain", "draw"]) - b.mean(["chain", "draw"])) / b.std(["chain", "draw"])
    assert np.abs(gap).max() < 0.1


@pytest.mark.nuts
def test_the_default_on_cnsf_agrees_with_nuts(cnsf, tmp_path):
    old = cnsf.sel(age=slice(65, 90))
    quick, fit = (bg.graduate(old, seed=1, inference=x) for x in ("laplace", "nuts"))
    assert_means_agree(quick, fit, old.deaths["age"])
    assert fit.outliers().index.tolist() == quick.outliers().index.tolist() == [72, 85, 86]
    report = fit.diagnostics()
    assert (report["inference"], report["passed"], report["fallback"]) == ("nuts", True, "")
    assert fit.to_arviz().sample_stats["diverging"].shape == (4, 1000)
    fit.save(tmp_path / "nuts.nc")
    assert bg.load(tmp_path / "nuts.nc").tree.identical(fit.tree)


@pytest.mark.nuts
def test_a_failed_check_goes_to_nuts_which_agrees_on_25_deaths(monkeypatch):
    age = np.arange(50, 90)
    mu = 4e-5 * 1.1**age
    deaths = np.random.default_rng(0).multinomial(25, mu / mu.sum())
    data = bg.Experience(age, deaths, np.full(40, 25 / mu.sum()), kind="central")
    quick = bg.Whittaker().fit(data, seed=1)
    assert quick.tree.attrs["inference"] == "laplace"

    # No weights can meet this bar, so the check fails and the real sampler takes over.
    monkeypatch.setattr(_weights, "_FEWEST_DRAWS", 10**9)
    with pytest.warns(bg.InferenceWarning, match="failed its check .* come from NUTS"):
        slow = bg.Whittaker().fit(data, seed=1, draws=8000)
    assert slow.tree.attrs["inference"] == "nuts"
    assert "importance weights" in slow.diagnostics()["fallback"]
    assert "failed its check" in repr(slow)
    assert_means_agree(quick, slow, age)


def test_laplace_alone_reports_its_failure():
    # Almost no smoothing and no deaths: nothing like a Gaussian.
    data = bg.Experience(range(20, 80), np.zeros(60), np.full(60, 40), kind="central")
    with pytest.warns(bg.DataWarning), pytest.warns(bg.InferenceWarning, match="Do not rely"):
        fit = bg.Whittaker(4, 0.1).fit(data, seed=1, draws=400, inference="laplace")
    assert not fit.diagnostics()["passed"]
    assert "CHECKS FAILED" in repr(fit)


def test_chains_are_judged():
    draws = np.random.default_rng(0).normal(size=(4, 1000, 3))
    assert chain_problem(draws, divergences=0) == ""
    assert "50 of 4,000 draws diverged" in chain_problem(draws, divergences=50)
    assert "effective sample size" in chain_problem(draws[:, :50], divergences=0)
    draws[0, :, 1] += 1
    assert "R-hat" in chain_problem(draws, divergences=0)

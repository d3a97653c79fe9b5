"""A group that is the total of the others is never counted beside them in silence."""

import numpy as np
import pytest
import xarray as xr

import bayesgrad as bg

AGE = np.arange(60, 70)
DEATHS = np.array([10 + np.arange(10), 20 + 2 * np.arange(10)])
STANDARD = bg.LifeTable(np.full(20, 0.02), first_age=55)


def groups(labels=("female", "male", "total"), extra=0):
    coords = {"sex": list(labels), "age": AGE}
    deaths = xr.DataArray([*DEATHS, DEATHS.sum(axis=0) + extra], coords)
    exposure = xr.DataArray(np.outer([900, 1100, 2000 + 20 * extra], np.ones(10)), coords)
    return bg.Experience(AGE, deaths, exposure, kind="initial")


@pytest.mark.parametrize(
    ("labels", "extra", "deaths"),
    [
        (["female", "male", "total"], 0, 435),
        ([1, 2, 9], 0, 435),
        (["F", "M", "T"], 1, 445),
        (["a", "b", "All"], 1, 445),
        (["a", "b", "c"], 1, 880),
    ],
)
def test_each_death_counts_once(labels, extra, deaths):
    data = groups(labels, extra)
    assert f": {deaths} deaths" in repr(data)
    for by in (None, "age"):
        assert bg.actual_to_expected(data, STANDARD, by)["actual"].sum() == deaths
    assert len(bg.actual_to_expected(data, STANDARD, "sex")) == 3


def test_a_total_beside_only_some_of_its_parts():
    with pytest.warns(bg.DataWarning, match="do not add up to it"):
        ratios = bg.actual_to_expected(groups().sel(sex=["male", "total"]), STANDARD)
    assert ratios["actual"].item() == 435


def test_a_fit_and_a_ranking():
    fit = bg.Law("gompertz").fit(groups(), seed=1, draws=400)
    assert "435 deaths, initial exposure 20,000 (for sex total)" in " ".join(repr(fit).split())
    with pytest.warns(bg.DataWarning, match="a score of them all counts every death twice"):
        bg.compare({"law": fit})


def test_a_model_that_joins_the_groups():
    model = bg.HierarchicalLogit(smooth=False)
    for use in (model.estimate, model.prior_predictive):
        with pytest.warns(bg.DataWarning, match=r"twice.*sel\(sex=\['female', 'male'\]\)"):
            use(groups())
    assert model.estimate(groups().sel(sex=["female", "male"]))["q"].sizes["sex"] == 2

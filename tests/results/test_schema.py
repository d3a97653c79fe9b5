from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesgrad as bg
from bayesgrad.inference._stack import quietly
from bayesgrad.results._schema import about, groups_of
from bayesgrad.results._view import views

QUICK = {"seed": 1, "draws": 400, "max_age": 110}
FACTS = {"age_basis": "nearest", "year_basis": "cohort", "population": "Ruritania"}


def rebuilt(data, keep=True, **facts):
    deaths, exposure = data.deaths.where(keep, 0), data.exposure.where(keep, 0)
    return bg.Experience(deaths["age"].values, deaths, exposure, data.kind, **facts)


def test_the_facts_of_the_data_go_wherever_the_result_does(two_sexes, tmp_path):
    data = rebuilt(two_sexes.sel(age=slice(60, 70)), **FACTS)
    fit = bg.Law("gompertz").fit(data, **QUICK)
    fit.save(tmp_path / "fit.nc")
    for result in (
        bg.load(tmp_path / "fit.nc"),
        fit.close(bg.tails.Fixed(100)),
        bg.stack({"a": fit, "b": fit}, seed=1),
        bg.fit_many(bg.Whittaker(), data, workers=1, **QUICK).combine(),
        fit.life_table(),
    ):
        assert {name: getattr(result, name) for name in FACTS} == FACTS
    assert set(fit.table()["age_basis"]) == {"nearest"}
    assert repr(fit).count("Ages are nearest birthday") == 1
    assert repr(fit.life_table()).count("Ages are nearest birthday") == 1
    other = bg.Law("gompertz").fit(rebuilt(data, age_basis="last"), **QUICK)
    with pytest.raises(bg.DataError, match=r"ages nearest birthday.*ages last birthday"):
        bg.compare({"a": fit, "b": other})


def test_a_name_decides_nothing(cnsf):
    ranges = {"omega": (1e-5, 1e-3), "threshold": (0.05, 0.15)}
    law = bg.Law.define("own", lambda x, omega, threshold: omega * np.exp(threshold * x), ranges)
    fit = law.fit(cnsf.sel(age=slice(40, 60)), **QUICK)
    with pytest.raises(bg.DataError, match="no omega"):
        fit.omega()
    assert not about(fit.tree).has_threshold


def test_format_1_gains_the_facts_that_its_words_held(cnsf):
    fit = bg.Whittaker().fit(cnsf, tail=bg.tails.Fixed(95), **QUICK)
    groups = groups_of(fit.tree)
    groups["fit_record"] = groups["fit_record"].drop_vars(
        ["notes", "note_kinds", "tail_note_kinds"]
    )
    later = ("origin", "ending", "tail_parameters", "has_omega", "has_threshold")
    attrs = {name: value for name, value in fit.tree.attrs.items() if name not in later}
    attrs |= {"bayesgrad_format": 1, "reading": "ages from 'Age nearest birthday'"}
    old = bg.Graduation(xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups}))
    made = about(fit.tree)
    facts = replace(made.facts, age_basis="nearest")
    assert about(old.tree) == replace(made, facts=facts, reading=attrs["reading"])
    assert [note.kind for note in next(views(old.tree)).tail.notes] == ["replaces_data"]
    assert old.omega()["median"] == 96


def test_arviz_gets_only_the_cells_that_were_observed(two_sexes):
    with quietly():
        import arviz as az

    data = two_sexes.sel(age=slice(60, 69))
    data = rebuilt(data, (data.deaths["sex"] == "male") | (data.deaths["age"] != 63))
    fit = bg.Law("gompertz").fit(data, **QUICK)
    given = fit.to_arviz()
    cells = given["log_likelihood"]["deaths"]
    assert cells.sizes["cell"] == 19
    place = {"sex": "female", "age": 64}
    mean = -5000 * np.log1p(-fit.posterior["q"].sel(place))
    expected = stats.poisson.logpmf(data.deaths.sel(place), mean)
    np.testing.assert_allclose(cells.sel(cell="female, 64"), expected)
    assert given["observed_data"]["deaths"].sel(cell="female, 64") == data.deaths.sel(place)
    assert np.isfinite(az.loo(given, pointwise=True).pareto_k).all()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_gets_no_year_to_come():
    with quietly():
        import arviz as az

    data = bg.datasets.simulated_population().sel(age=slice(60, 67), year=slice(2010, 2019))
    given = bg.projection.LeeCarter().fit(data, 3, leave_out=2015, **QUICK).to_arviz()
    assert given["log_likelihood"]["deaths"].shape == (4, 100, 9, 8)
    assert given["posterior"].sizes["year"] == 13
    assert np.isfinite(az.loo(given, pointwise=True).pareto_k).all()

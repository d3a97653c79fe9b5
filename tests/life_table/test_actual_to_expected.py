import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesgrad as bg
from bayesgrad.datasets._extracts import term_table

AGE = np.arange(50, 121)
STUDY = {"start": "2015-01-01", "end": "2020-01-01"}


def force(age, sex="male"):
    """The mean force over the year from an exact age."""
    return np.where(sex == "male", 2e-5, 1e-5) * 1.1**age


def by_sex(early=0.0, **facts):
    q = [-np.expm1(-force(AGE - early, sex)) for sex in ("male", "female")]
    return bg.LifeTable(xr.DataArray(q, {"sex": ["Men", "Women"], "age": AGE}), **facts)


def cells(**labels):
    frame = pd.MultiIndex.from_product(labels.values(), names=list(labels)).to_frame(index=False)
    rng = np.random.default_rng(0)
    return frame.assign(
        exposure=rng.uniform(500, 900, len(frame)), deaths=rng.poisson(9, len(frame))
    )


@pytest.mark.parametrize("kind", ["central", "initial"])
def test_by_sex_and_improved_over_years_against_direct_sums(kind):
    frame = cells(sex=["female", "male"], year=[2016, 2019], age=range(60, 80))
    q = -np.expm1(-force(frame["age"], frame["sex"])) * 0.98 ** (frame["year"] - 2010)
    frame["expected"] = frame["exposure"] * (q if kind == "initial" else -np.log1p(-q))
    data = bg.Experience.from_frame(frame, kind, ["sex", "year"])
    standard = by_sex().improve(0.02, base_year=2010)
    ours = bg.actual_to_expected(data, standard, ["year", "age"], bands={"age": 10})
    sums = frame.groupby(["year", frame["age"] // 10])[["deaths", "expected"]].sum()
    deaths, expected = sums.to_numpy().T
    assert ours.columns.tolist() == ["actual", "expected", "ratio", "lower", "upper"]
    assert ours.index[1] == (2016, "70-79")
    limits = stats.chi2.ppf([[0.025], [0.975]], [2 * deaths, 2 * deaths + 2]) / 2
    np.testing.assert_allclose(ours.T, [deaths, expected, deaths / expected, *(limits / expected)])
    one = bg.actual_to_expected(data.sel(year=2016, sex="male"), standard)["expected"].item()
    assert one == pytest.approx(frame.query("year == 2016 and sex == 'male'")["expected"].sum())


@pytest.mark.parametrize("ours", ["last", "nearest", "next"])
@pytest.mark.parametrize("theirs", ["last", "nearest"])
def test_age_bases_are_aligned(ours, theirs):
    early = {"last": 0, "nearest": 0.5, "next": 1}
    age = np.arange(51, 90)
    data = bg.Experience(
        age, 1e3 * force(age - early[ours]), 0 * age + 1e3, "central", age_basis=ours
    )
    standard = by_sex(early[theirs], age_basis=theirs).sel(sex="male")
    np.testing.assert_allclose(bg.actual_to_expected(data, standard, "age")["ratio"], 1)


def test_a_select_standard_gives_each_duration_its_own_rate():
    frame, table = cells(issue_age=[40, 41, 50], duration=range(8)), term_table()
    q = [table.selected_at(x).q.sel(age=x + t).item() for x, t in frame.iloc[:, :2].to_numpy()]
    data = bg.Experience.from_frame(frame, "initial", "duration")
    for by in ("duration", "issue_age"):
        expected = (frame["exposure"] * q).groupby(frame[by]).sum()
        np.testing.assert_allclose(bg.actual_to_expected(data, table, by)["expected"], expected)


def test_records_by_bands_of_amount_against_integrating_each_life():
    frame = bg.datasets.simulated_scheme(400, second_pensions=0)
    first = frame["entry"].clip(lower=pd.Timestamp(STUDY["start"]))
    times = first, frame["exit"].fillna(pd.Timestamp(STUDY["end"]))
    start, stop = ((x - frame["birth"]).dt.days.to_numpy()[:, None] / 365.25 for x in times)
    years = (np.minimum(stop, AGE + 1) - np.maximum(start, AGE)).clip(0)
    hazard = (years * force(AGE, frame["sex"].to_numpy()[:, None])).sum(axis=1)
    money = pd.DataFrame({"actual": frame["died"], "expected": hazard}).mul(
        frame["pension"], axis=0
    )
    records, options = bg.Records.from_frame(frame, **STUDY), {"bands": {"pension": [8000]}}
    ours = bg.actual_to_expected(records, by_sex(), "pension", amount="pension", **options)
    np.testing.assert_allclose(
        ours.iloc[:, :2], money.groupby(frame["pension"] >= 8000).sum(), 1e-3
    )
    lives = bg.actual_to_expected(records, by_sex(), "pension", **options)
    assert (ours["upper"] - ours["lower"] > lives["upper"] - lives["lower"]).iloc[1]
    figure = bg.plot_actual_to_expected({"lives": lives, "amounts": ours})
    assert [x.get_text() for x in figure.axes[0].get_xticklabels()] == ours.index.tolist()

    improving = by_sex().improve(0.02, base_year=2010)
    by_year = bg.actual_to_expected(records, improving)["expected"].item()
    at_one_date = bg.actual_to_expected(records.experience(by="sex"), improving)["expected"].item()
    assert at_one_date == pytest.approx(by_year, rel=0.005)
    there = records.in_force()
    assert there["pension"].tolist() == frame.loc[~frame["died"], "pension"].tolist()


def test_groups_of_ages_and_what_the_standard_lacks():
    men = by_sex().sel(sex="male")
    deaths, lived = (x.sel(age=slice(60, 64)).sum().item() for x in (men.d, men.L))
    data = bg.Experience(["60-64", "65+"], [deaths, 100], [lived, 1000], "central")
    with pytest.warns(bg.DataWarning, match="age 65 .* left out"):
        assert bg.actual_to_expected(data, men)["ratio"].item() == pytest.approx(1, rel=1e-4)
    for standard, message in (
        (by_sex(), "varies by sex"),
        (men.improve(0.01, base_year=2000), "varies by year"),
        (term_table(), "no durations"),
    ):
        with pytest.raises(bg.DataError, match=message):
            bg.actual_to_expected(data, standard)


def test_a_nearest_birthday_standard_says_which_year_of_age_it_was_taken_to_cover():
    records = bg.Records.from_frame(bg.datasets.simulated_scheme(500), **STUDY, merge=True)
    with pytest.warns(bg.DataWarning, match='policy years.*age_basis="last"'):
        nearest = bg.actual_to_expected(records, by_sex(age_basis="nearest"))
    last = bg.actual_to_expected(records, by_sex(age_basis="last"))
    assert nearest["expected"].item() / last["expected"].item() == pytest.approx(1.1**0.5, rel=0.01)


def test_records_are_split_by_sex_under_a_spanish_heading():
    lives = {"Sexo": ["female", "male"]}
    records = bg.Records([60, 60], [61, 61], [False, False], attributes=lives)
    q = xr.DataArray([[0.01, 1], [0.03, 1]], {"sex": lives["Sexo"], "age": [60, 61]})
    expected = bg.actual_to_expected(records, bg.LifeTable(q))["expected"].item()
    assert expected == pytest.approx(-np.log(0.99 * 0.97))

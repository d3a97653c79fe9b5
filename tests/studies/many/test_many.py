import json
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgrad as bg
from bayesgrad.studies.many import _folder, _graduations

MODEL = bg.Whittaker(smoothing=100)
QUICK = {"draws": 200, "max_age": 80, "workers": 1}
SAVED = Path(__file__).parents[2] / "data" / "many_1"


def tables(empty=(), **labels):
    """Return different counts in each group, and no exposure in those at the places in empty."""
    age, shape = np.arange(60, 70), tuple(map(len, labels.values()))
    deaths = 40.0 + 7 * np.arange(np.prod(shape)).reshape(*shape, 1) + 5 * (age - 60) + age % 3
    exposure = np.full_like(deaths, 5000)
    for place in empty:
        deaths[place] = exposure[place] = 0
    coords = labels | {"age": age}
    counts = (xr.DataArray(x, coords, list(coords)) for x in (deaths, exposure))
    return bg.Experience(age, *counts, kind="central")


GRID = {"year": [2021, 2019, 2020], "sex": ["female", "male"]}
DATA, PAIR = tables(**GRID), tables(sex=GRID["sex"])


@pytest.fixture(scope="module")
def whole():
    return MODEL.fit(DATA, seed=1, draws=200, max_age=80)


@dataclass(frozen=True, repr=False)
class Watched(bg.Whittaker):
    """Notes each table that it fits, and first calls ``before`` with it."""

    seen: ClassVar[list] = []
    before: ClassVar = staticmethod(lambda cell: None)

    def _sample(self, cell, settings, rng):
        self.before(cell)
        self.seen.append(cell.labels["sex"])
        return super()._sample(cell, settings, rng)


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setattr(Watched, "seen", [])
    return Watched(smoothing=100)


@pytest.mark.parametrize("by", [None, "year", "sex", ["sex", "year"], []])
def test_any_split_combines_to_the_one_fit(whole, by):
    fits = bg.fit_many(MODEL, DATA, by, seed=1, **QUICK)
    xr.testing.assert_identical(fits.combine().tree, whole.tree)
    xr.testing.assert_identical(fits.posterior, whole.posterior)
    for name in ("table", "terminal_age"):
        found, wanted = getattr(fits, name)(0.8), getattr(whole, name)(0.8)
        found = found.reorder_levels(wanted.index.names)
        pd.testing.assert_frame_equal(found.sort_index(), wanted.sort_index())


def test_it_is_a_read_only_mapping(whole):
    fits = bg.fit_many(MODEL, DATA.sel(year=[2020, 2019]), ["sex", "year"], seed=1, **QUICK)
    assert list(fits) == [("female", 2020), ("female", 2019), ("male", 2020), ("male", 2019)]
    wanted = whole.posterior.sel(sex="male", year=2019)
    xr.testing.assert_identical(fits["male", 2019].posterior, wanted)
    assert fits.diagnostics().loc[("male", 2019), "passed"]
    assert repr(fits).startswith("4 of 4 groups fitted, by sex and year: Whittaker(")
    with pytest.raises(KeyError, match="there is no group"):
        fits[2019, "male"]
    with pytest.raises(TypeError):
        fits["male", 2019] = whole


def test_the_recommended_model_and_a_chosen_seed():
    fits = bg.fit_many("recommended", PAIR, **QUICK)
    seed = fits["female"].tree.attrs["seed"]
    alone = bg.graduate(PAIR.sel(sex="male"), seed, 200, max_age=80)
    xr.testing.assert_identical(fits["male",].tree, alone.tree)


def test_variables_that_only_some_groups_have():
    @dataclass(frozen=True, repr=False)
    class Uneven(bg.Whittaker):
        def _sample(self, cell, settings, rng):
            body = super()._sample(cell, settings, rng)
            if cell.labels["sex"] == "female":
                return body
            return replace(
                body,
                parameters=body.parameters | {"omega": np.full(200, np.inf)},
                sample_stats={"energy": rng.normal(size=200), "steps": np.arange(200)},
                verdict=replace(body.verdict, inference="propagation"),
            )

    fits = bg.fit_many(Uneven(), PAIR, seed=1, **QUICK)
    xr.testing.assert_identical(fits.combine().tree, Uneven().fit(PAIR, 1, 200, max_age=80).tree)


def test_a_bad_group_loses_nothing_else(whole):
    with pytest.warns(bg.InferenceWarning, match=r"1 of 6 groups .*year=2019, sex=male.*too few"):
        fits = bg.fit_many(MODEL, tables([(1, 1)], **GRID), seed=1, **QUICK)
    assert list(fits.failures) == [(2019, "male")]
    assert (len(fits), (2019, "male") in fits) == (5, False)
    with pytest.raises(KeyError, match="too few ages"):
        fits[2019, "male"]
    pd.testing.assert_frame_equal(fits.table(), whole.table().query("year != 2019 | sex != 'male'"))
    q = whole.posterior["q"]
    xr.testing.assert_equal(fits.posterior["q"], q.where((q.year != 2019) | (q.sex != "male")))
    combined = fits.combine()
    assert combined.posterior.sizes["year_sex"] == 5
    np.testing.assert_array_equal(
        combined.table().loc["year=2020, sex=female"], fits[2020, "female"].table()
    )


def test_a_label_whose_groups_all_fail_is_left_out(whole):
    with pytest.warns(bg.InferenceWarning, match="2 of 6"):
        fits = bg.fit_many(MODEL, tables([1], **GRID), seed=1, **QUICK)
    xr.testing.assert_identical(fits.combine().posterior, whole.posterior.sel(year=[2021, 2020]))


def test_any_error_is_a_failure_and_each_warning_comes_once(watched, monkeypatch):
    def before(cell):
        for _ in range(2):
            warnings.warn("everywhere", bg.DataWarning, stacklevel=1)
        if cell.labels == {"year": 2020, "sex": "male"}:
            warnings.warn("overflow", RuntimeWarning, stacklevel=1)
            raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(Watched, "before", staticmethod(before))
    with ThreadPoolExecutor(3) as pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = bg.fit_many(watched, DATA, executor=pool, draws=200)
    assert dict(fits.failures) == {(2020, "male"): "LinAlgError: singular"}
    assert [(x.category, str(x.message)) for x in caught[:-1]] == [
        (bg.DataWarning, "everywhere (in all groups)"),
        (RuntimeWarning, "overflow (in [year=2020, sex=male])"),
    ]
    assert {x.filename for x in caught} == {__file__}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "region"}, "choose from year and sex"),
        ({"by": "age"}, "not grouped by it"),
        ({"by": ["sex", "sex"]}, "repeats"),
        ({"model": bg.HierarchicalLogit("sex"), "by": "sex"}, "every sex together"),
        ({"model": bg.HierarchicalLogit(), "by": "year"}, "every year together"),
        ({"model": "whittaker"}, "give one such as"),
        ({"executor": 2}, "give a Dask Client"),
        ({"executor": ThreadPoolExecutor(), "workers": 2}, "give one of them"),
        ({"workers": 0}, "workers must be"),
        ({"draws": 3}, "draws must be"),
        ({"draws": 1_000_000}, "give out= a folder"),
        ({"max_age": 65, "workers": 1}, "the data reach age 69"),
        ({"out": __file__}, "is a file"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bg.DataError, match=message):
        bg.fit_many(**{"model": MODEL, "data": DATA} | options)


def test_what_a_model_joins_stays_together(monkeypatch):
    asked = []

    def fit(self, data, **options):
        asked.append(dict(data.deaths.sizes))
        return MODEL.fit(data, **options)

    monkeypatch.setattr(bg.HierarchicalLogit, "fit", fit)
    assert list(bg.fit_many(bg.HierarchicalLogit("year"), DATA, **QUICK)) == ["female", "male"]
    assert asked == [{"year": 3, "age": 10}] * 2


def test_an_interrupted_run_resumes_with_its_seed(watched, tmp_path, monkeypatch):
    def before(cell):
        warnings.warn(f"about {cell.labels['sex']}s", bg.DataWarning, stacklevel=1)
        if watched.seen == ["female"]:
            watched.seen.append("interrupted")
            raise KeyboardInterrupt

    monkeypatch.setattr(Watched, "before", staticmethod(before))
    with pytest.raises(KeyboardInterrupt):
        bg.fit_many(watched, PAIR, out=tmp_path, **QUICK)
    with pytest.warns(bg.DataWarning) as caught:
        fits = bg.fit_many(watched, PAIR, out=tmp_path, **QUICK)
    assert watched.seen == ["female", "interrupted", "male"]
    assert [str(x.message).split()[1] for x in caught] == ["females", "males"]
    combined = fits.combine()
    wanted = MODEL.fit(PAIR, combined.tree.attrs["seed"], 200, max_age=80)
    xr.testing.assert_identical(combined.posterior, wanted.posterior)
    assert repr(combined).replace("Watched", "Whittaker") == repr(wanted)
    monkeypatch.setattr(_graduations, "MAX_VALUES", 1000)
    with pytest.raises(bg.DataError, match="one at a time"):
        fits.combine()


def resume(out, **changes):
    options = {"model": MODEL, "data": PAIR, "draws": 8, "max_age": 70, "inference": "laplace"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bg.InferenceWarning)
        return bg.fit_many(**options | changes, out=out, workers=1)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """A copy of a folder of format 1, which this release takes for its own work."""
    version = json.loads((SAVED / "fit_many.json").read_text())["bayesgrad"]
    monkeypatch.setattr(_folder, "__version__", version)
    return Path(shutil.copytree(SAVED, tmp_path / "run"))


def test_a_folder_of_format_1_opens_without_a_fit(saved, monkeypatch):
    monkeypatch.delattr(bg.Whittaker, "_sample")
    monkeypatch.setattr(_folder, "__version__", "99")
    table = resume(saved)["male"].table().loc[:69]
    np.testing.assert_array_equal(table["deaths"], PAIR.deaths.sel(sex="male"))
    np.testing.assert_allclose(table["q"], table["crude"], rtol=0.15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": PAIR.sel(age=slice(61, None))}, "other data"),
        ({"data": PAIR.sel(sex=["male"])}, "other data"),
        ({"data": tables([0], sex=GRID["sex"])}, "other data"),
        ({"data": bg.Experience(range(60, 70), PAIR.deaths, PAIR.exposure)}, "other data"),
        ({"model": bg.Whittaker(smoothing=101)}, "model=.*100"),
        ({"seed": 2}, "seed=1"),
        ({"draws": 12}, "draws=8"),
        ({"tail": bg.tails.Logistic(0.5)}, "tail=None"),
        ({"max_age": 71}, "max_age=70"),
        ({"by": []}, "by=.'sex'"),
    ],
)
def test_other_data_or_options_are_refused_before_any_work(saved, changes, message):
    with pytest.raises(bg.DataError, match=message):
        resume(saved, **changes)
    for file in filter(Path.is_file, saved.rglob("*")):
        assert file.read_bytes() == (SAVED / file.relative_to(saved)).read_bytes()


def test_a_change_of_age_basis_is_refused_if_the_folder_records_one(saved, tmp_path):
    counts = (range(60, 70), PAIR.deaths, PAIR.exposure, "central")
    nearest = bg.Experience(*counts, age_basis="nearest")
    assert len(resume(saved, data=nearest)) == 2
    resume(tmp_path / "new", data=nearest, seed=1)
    with pytest.raises(bg.DataError, match=r"facts=.*nearest"):
        resume(tmp_path / "new")


def test_laws_and_standards_are_told_apart_by_their_values():
    def law(power):
        return bg.Law.define("mine", lambda age, a: a * age**power, {"a": (1e-6, 1e-4)})

    def relational(q):
        return bg.Relational(bg.LifeTable([0.1, q, 1]))

    for make in (law, relational):
        first, again, other = (_folder._describe(make(x)) for x in (0.5, 0.5, 0.6))
        assert first == again != other


@pytest.mark.parametrize("damage", ["cut", "flipped", "no receipt", "no file", "another group's"])
def test_a_damaged_file_is_never_read_and_is_refitted(saved, damage):
    fits = resume(saved)
    female, male = sorted(saved.glob("groups/*.nc"))
    content, untouched = bytearray(male.read_bytes()), female.stat().st_ino
    if damage == "another group's":
        for suffix in (".nc", ".json"):
            shutil.copy(female.with_suffix(suffix), male.with_suffix(suffix))
    elif damage.startswith("no"):
        male.with_suffix(".json" if damage == "no receipt" else ".nc").unlink()
    else:
        content[-100] ^= 1
        male.write_bytes(content[: 1000 if damage == "cut" else None])
    with pytest.raises(bg.DataError, match="call fit_many again"):
        fits["male"]
    assert resume(saved)["male"].posterior["sex"] == "male"
    assert female.stat().st_ino == untouched


def test_a_folder_from_another_release(saved, monkeypatch):
    next(saved.glob("groups/*.nc")).unlink()
    monkeypatch.setattr(_folder, "__version__", "99")
    with pytest.raises(bg.DataWarning, match="continued with 99"):
        resume(saved)
    (saved / "fit_many.json").write_text('{"bayesgrad_folder_format": 2}')
    with pytest.raises(bg.DataError, match="upgrade bayesgrad"):
        resume(saved)
    (saved / "fit_many.json").write_text("{")
    with pytest.raises(bg.DataError, match="missing or damaged"):
        resume(saved)


def test_a_call_that_fitted_nothing_does_not_claim_the_folder(tmp_path):
    with pytest.raises(bg.DataError, match="the data reach"):
        resume(tmp_path, max_age=62)
    assert list(resume(tmp_path, data=PAIR.sel(sex=["male"]))) == ["male"]


def test_any_labels_make_safe_and_distinct_names(tmp_path, monkeypatch):
    labels = ["../x", "a/b", "a\\b", "CON", "con", "", "año" * 200, "日本", ".x"]
    monkeypatch.setattr("bayesgrad.studies.many._fit.file_bytes", lambda tree: np.ones(1, np.uint8))
    assert list(resume(tmp_path / "run", data=tables(plan=labels))) == labels
    files = list(tmp_path.rglob("*.nc"))
    assert {file.parent for file in files} == {tmp_path / "run" / "groups"}
    assert len({file.name.lower() for file in files}) == len(labels)
    assert pd.Series([file.stem for file in files]).str.fullmatch(r"[a-z0-9-]{1,60}_\w{16}").all()


def test_a_folder_of_the_logistic_defaults_is_finished_with_them(tmp_path):
    released = bg.Whittaker(adaptive=True, robust=True)
    bg.fit_many(released, PAIR, out=tmp_path, seed=1, **QUICK)
    manifest = json.loads((tmp_path / "fit_many.json").read_text())
    del manifest["defaults"]
    (tmp_path / "fit_many.json").write_text(json.dumps(manifest))
    next(tmp_path.glob("groups/male*.nc")).unlink()
    made = bg.fit_many("recommended", PAIR, out=tmp_path, **QUICK)["male"].tree.attrs
    assert (made["tail"], "standard" in made["options"]) == ("Logistic", False)
    with pytest.raises(bg.DataError, match="min_age=None"):
        bg.fit_many(released, PAIR, out=tmp_path, min_age=50, **QUICK)


def test_an_order_a_first_age_and_a_standard_reach_every_group():
    model = bg.Whittaker(smoothing=100, standard=bg.LifeTable(2e-5 * 1.1 ** np.arange(40, 100), 40))
    options = {"seed": 1, "draws": 200, "max_age": 80, "min_age": 55}
    options["ordered"] = {"sex": ["male", "female"]}
    data = DATA.sel(year=[2019, 2020])
    fits = bg.fit_many(model, data, workers=1, **options)
    assert list(fits) == [2019, 2020]
    q = fits.posterior["q"]
    assert (q.sel(sex="male") <= q.sel(sex="female")).all()
    xr.testing.assert_allclose(q, model.fit(data, **options).posterior["q"])
    with pytest.raises(bg.DataError, match="leave 'sex' out of by, or out of ordered"):
        bg.fit_many(model, data, "sex", **options)

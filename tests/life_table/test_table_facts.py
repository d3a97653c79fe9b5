import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgrad as bg

TABLE = bg.LifeTable(
    [0.2, 0.25, 0.3, 1], 90, age_basis="nearest", year_basis="period", population="Utopia"
)


def facts(table):
    return table.age_basis, table.year_basis, table.population


def test_facts_outlast_every_change():
    changed = TABLE.scale(0.9).shift(1).extend(bg.tails.Logistic()).improve(0.01, 2020)
    assert facts(changed.sel(year=2021).mean().ultimate()) == facts(TABLE)
    assert facts(changed.cohort(1931)) == ("nearest", "cohort", "Utopia")
    assert "nearest birthday" in repr(changed)


def test_facts_come_back_from_columns_and_frames():
    frame = TABLE.to_frame()
    for again in (bg.LifeTable(TABLE.q), bg.LifeTable.from_l(TABLE.l), bg.LifeTable(frame)):
        assert facts(again) == facts(TABLE)
    frame.attrs.clear()
    assert bg.LifeTable(frame).age_basis == "nearest"


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "xml"])
def test_facts_come_back_from_a_file_and_never_from_its_name(tmp_path, suffix):
    path = tmp_path / f"not_age_nearest_birthday.{suffix}"
    for table in (TABLE, bg.LifeTable([0.5, 1], age_basis="last"), bg.LifeTable([0.5, 1])):
        table.export(path)
        assert facts(bg.read_table(path)) == facts(table)
    assert bg.read_table(path, age_basis="next").age_basis == "next"


def test_checks_align_a_table_on_another_age_basis(cnsf):
    q = bg.datasets.cnsf_2000_i()["q"]
    data = bg.Experience.from_frame(cnsf.to_frame(), "initial", age_basis="last")
    next_birthday = bg.LifeTable(q.rename(lambda age: age + 1), age_basis="next")
    pd.testing.assert_frame_equal(next_birthday.checks(data), bg.LifeTable(q).checks(data))


SEXES = bg.LifeTable(
    pd.Series(
        [0.2, 0.4, 0.3, 0.5],
        pd.MultiIndex.from_product([["female", "male"], [20, 21]], names=["sex", "age"]),
    )
)
LONG = pd.DataFrame(
    {"Age": [20, 21] * 2, "rate": [0.1, 0.2, 0, 0.1], "Gender": ["Female"] * 2 + ["Male"] * 2}
)


@pytest.mark.parametrize(
    "rates",
    [
        LONG,
        LONG.set_index(["Gender", "Age"])["rate"],
        LONG.replace({"Female": "F", "Male": "M"}).assign(year=2021),
        pd.DataFrame({"Women": [0.1, 0.2], "Men": [0, 0.1]}, ["<= 20", "21"]),
    ],
)
def test_improvements_find_their_groups_in_any_spelling(rates):
    assert_allclose(SEXES.improve(rates, 2020).q.sel(year=2021), [[0.18, 0.32], [0.3, 0.45]])
    assert_allclose(SEXES.sel(sex="Men").improve(rates, 2020).q.sel(year=2021), [0.3, 0.45])


def test_improvements_with_open_ends():
    rates = pd.DataFrame({"2021": [0.1, 0.2], "2022+": [0, 0.1]}, ["<= 20", "21"])
    table = SEXES.sel(sex="male").improve(rates, 2020, 2023)
    assert_allclose(table.q.sel(year=2023), [0.3 * 0.9, 0.5 * 0.8 * 0.81])


def test_a_group_that_the_improvements_lack_is_named():
    with pytest.raises(bg.DataError, match="female and male in the table, but Female"):
        SEXES.improve(LONG[:2], 2020)

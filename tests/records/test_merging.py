import numpy as np
import pandas as pd
import pytest

import bayesgrad as bg

STUDY = {"start": "2015-01-01", "end": "2020-01-01"}
EXTRACT = """Member No,birth,entry,exit,died,Pension
a,1940-01-01,2010-01-01,2018-01-01,1,1000
a,1940-01-01,2016-01-01,,0,"2,000.50"
a ,1940-01-01,2012-01-01,2016-01-01,0,400
b,1945-01-01,2010-01-01,2014-01-01,1,10
b,1945-01-01,2011-01-01,,0,20
c,1950-01-01,2021-01-01,,0,30
d,1950-01-01,2016-01-01,2015-01-01,0,40
,1950-01-01,2019-01-01,2020-06-01,1,50
,1951-01-01,2019-01-01,,0,60
"""


def test_three_records_of_one_life_are_one_life_or_a_message():
    lives = [70] * 3, [72.5] * 3, [1] * 3
    with pytest.warns(bg.DataWarning, match="3 records have 1 ids.*record 2"):
        bg.Records(*lives, attributes={"member_id": [7] * 3})
    for merge, count in ((True, 1), (False, 3)):
        records = bg.Records(*lives, attributes={"who": [7] * 3}, id="who", merge=merge)
        data = records.experience()
        assert (len(records), data.deaths.sum(), data.exposure.sum()) == (count, count, 2.5 * count)


def test_spells_that_follow_one_another_are_mentioned():
    records = bg.Records([70, 71], [71, 72.5], [0, 1], attributes={"id": [1, 1]})
    assert "2 records have 1 ids" in repr(records)
    assert "2 records have 1 ids" in records.experience().reading


def test_every_record_of_a_file_is_accounted_for(tmp_path):
    (path := tmp_path / "extract.csv").write_text(EXTRACT)
    with pytest.warns(bg.DataWarning, match="dropped"):
        records = bg.read_records(path, merge=True, invalid="drop", **STUDY)
    assert records.reconciliation("pension").T.to_dict("list") == {
        ("used", "is in the study"): [2, 1, 1060],
        ("used", "dies after the study"): [1, 1, 50],
        ("merged", "shares its id with a record that is used"): [2, 0, 2400.5],
        ("outside", "enters after the study"): [1, 0, 30],
        ("outside", "leaves before the study"): [2, 1, 30],
        ("dropped", "exits before it enters"): [1, 0, 40],
    }
    assert records.reconciliation(each=True).loc[7, "outcome"] == "dropped"
    totals = records.experience(amount="pension").to_frame().sum()
    squares = 1400**2 + 2 * 3000.5**2 + 50**2 + 60**2
    np.testing.assert_allclose(totals, [1, 5, 3000.5, 1400 + 2 * 3000.5 + 110, squares])


def test_merging_agrees_with_following_each_life_year_by_year():
    rng = np.random.default_rng(0)
    life, entry = rng.integers(0, 60, 200), rng.integers(60, 68, 200)
    death = rng.integers(62, 75, 60)[life]
    exit_ = np.minimum(entry + rng.integers(0, 6, 200), death)
    frame = pd.DataFrame(
        {"id": life, "entry_age": entry, "exit_age": exit_, "died": exit_ == death}
    )
    frame = frame.assign(pension=rng.integers(1, 100, 200))[entry <= death]
    data = bg.Records.from_frame(frame, merge=True, unit="exact").experience(amount="pension")
    ours = data.to_frame()
    for age in ours.index:
        in_force = frame.query("entry_age <= @age < exit_age").groupby("id")["pension"].sum()
        assert ours.loc[age, "central_exposure"] == len(in_force)
        assert ours.loc[age, "exposure_amount"] == pytest.approx(in_force.sum())
        assert ours.loc[age, "exposure_amount_squared"] == pytest.approx((in_force**2).sum())
    assert ours["deaths"].sum() == frame.query("died")["id"].nunique()
    assert ours["death_amount"].sum() == pytest.approx(frame.query("died")["pension"].sum())


def test_what_cannot_be_one_life_is_refused():
    def merge(birth, entry, **options):
        exits = ["2016-01-01", None]
        return bg.Records.from_dates(birth, entry, exits, [1, 0], **STUDY, merge=True, **options)

    same = {"attributes": {"id": [1, 1]}}
    with pytest.raises(bg.DataError, match="another date of birth"):
        merge(["1940-01-01", "1941-01-01"], ["2010-01-01"] * 2, **same)
    with pytest.raises(bg.DataError, match="record 2 enters after the death"):
        merge(["1940-01-01"] * 2, ["2010-01-01", "2017-01-01"], **same)
    with pytest.raises(bg.DataError, match="no column of ids"):
        merge(["1940-01-01"] * 2, ["2010-01-01"] * 2)


def test_those_in_force_have_their_whole_pension_and_lose_no_column_in_silence(tmp_path):
    extract = bg.datasets.simulated_scheme(1500, second_pensions=0.5)
    extract.assign(spouse_age=extract.index / 100).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(bg.DataWarning, match="file's spouse_age had too many"):
        there = bg.read_records(tmp_path / "a.csv", merge=True, **STUDY).in_force()
    alive = extract[~extract["died"] & (extract["entry"] < STUDY["end"])]
    np.testing.assert_allclose(there["pension"], alive.groupby("member_id")["pension"].sum())

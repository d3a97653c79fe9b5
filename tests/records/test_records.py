import datetime as dt
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgrad as bg

DAY = dt.timedelta(1)
START, END = dt.date(2014, 3, 10), dt.date(2020, 1, 1)


def anniversary(date, years):
    try:
        return date.replace(year=date.year + years)
    except ValueError:
        return dt.date(date.year + years, 3, 1)


def completed(origin, day):
    years = day.year - origin.year
    return years - (anniversary(origin, years) > day)


def random_lives(seed, size=25):
    rng, rows = np.random.default_rng(seed), []
    for _ in range(size):
        birth = dt.date(1948, 2, 29) + int(rng.choice([0, 1, 307, rng.integers(2000)])) * DAY
        entry = dt.date(2012, 2, 29) + int(rng.choice([0, rng.integers(3200)])) * DAY
        exit_ = entry + int(rng.choice([0, 365, *rng.integers(2500, size=3)])) * DAY
        if rng.random() < 0.2:
            exit_ = anniversary(birth, completed(birth, exit_) + 1)
        rows.append((birth, entry, exit_, rng.random() < 0.5, rng.choice(["f", "m"])))
    return pd.DataFrame(rows, columns=["birth", "entry", "exit", "died", "sex"])


@pytest.mark.parametrize("seed", range(8))
def test_exposure_is_a_day_by_day_count(seed):
    frame, exposure, deaths = random_lives(seed), Counter(), Counter()
    for birth, entry, exit_, died, sex in frame.itertuples(index=False):

        def cell(day, birth=birth, entry=entry, sex=sex):
            return day.year, sex, completed(entry, day), completed(birth, day)

        for day in pd.date_range(max(entry, START), min(exit_, END) - DAY).date:
            age = cell(day)[-1]
            exposure[cell(day)] += 1 / (anniversary(birth, age + 1) - anniversary(birth, age)).days
        if died and START < exit_ <= END:
            deaths[cell(min(exit_, END - DAY))] += 1
    records = bg.Records.from_frame(frame, start=START, end=END)
    data = records.experience(by=["year", "sex", "duration"])
    for found, wanted in ((data.exposure.to_series(), exposure), (data.deaths.to_series(), deaths)):
        assert found[found > 0].to_dict() == pytest.approx(dict(wanted))


@pytest.mark.parametrize("age_basis", ["last", "nearest"])
@pytest.mark.parametrize("method", ["exact", "scheduled", "actuarial"])
@pytest.mark.parametrize("by", ["year", "sex", "duration"])
def test_the_parts_sum_to_the_whole(by, method, age_basis):
    frame = random_lives(1, 200)
    # Enough survivors in every cell that initial exposure never needs raising to the deaths.
    survivors = frame.assign(died=False, exit=None)
    records = bg.Records.from_frame(pd.concat([frame, *[survivors] * 400]), start=START, end=END)
    whole, parts = (records.experience(method, x, age_basis=age_basis) for x in (None, by))
    assert_allclose(parts.exposure.sum(by), whole.exposure)
    assert parts.deaths.sum(by).equals(whole.deaths)


def test_the_three_exposures_and_the_nearest_birthday():
    records = bg.Records(
        [70.25, 69.5, 70], [70.5, 71, 70.75], [1, 1, 0], scheduled_exit=[70.875, 80, 70.75]
    )
    found = [records.experience(method) for method in ("exact", "scheduled", "actuarial")]
    assert [(x.kind, *x.exposure.values) for x in found] == [
        ("central", 0.5, 2),
        ("initial", 0.5, 2.375),
        ("initial", 0.5, 2.5),
    ]
    assert found[0].deaths.values.tolist() == [0, 2]
    nearest = records.experience(age_basis="nearest")
    assert nearest.exposure.to_series().to_dict() == {70: 1.75, 71: 0.75}
    by_duration = records.experience(by="duration").exposure
    assert by_duration.values.tolist() == [[0.5, 1.5], [0, 0.5]]


def test_initial_exposure_is_raised_to_the_deaths_aloud():
    with pytest.warns(bg.DataWarning, match="less than the deaths at age 70"):
        assert bg.Records([70.9], [70.95], [1]).experience("actuarial").exposure == 1


def test_leap_days_lose_nothing():
    def observe(entry, exit_):
        records = bg.Records.from_dates(["1960-02-29"], [entry], [exit_], [False])
        return records.experience().exposure.to_series().to_dict()

    assert observe("2015-03-01", "2021-03-01") == dict.fromkeys(range(55, 61), 1)
    for year, age in ((2016, 56), (2020, 60)):
        wanted = {age - 1: 1 / 365, age: 1 / 366}
        assert observe(f"{year}-02-28", f"{year}-03-01") == pytest.approx(wanted)


def test_exposure_stops_with_the_study():
    life = ["1950-01-01"], ["2019-01-01"], ["2022-05-05"], [True]
    data = bg.Records.from_dates(*life, end="2020-01-01").experience("scheduled")
    assert (data.exposure.sum(), data.deaths.sum()) == (1, 0)


def test_studies_that_meet_count_each_death_once():
    lives = ["1950-06-01"] * 2, ["2010-01-01"] * 2, ["2015-01-01", "2018-01-01"], [True, False]
    windows = {"end": "2015-01-01"}, {"start": "2015-01-01"}
    deaths = [bg.Records.from_dates(*lives, **x).experience().deaths.sum() for x in windows]
    assert deaths == [1, 0]


def test_a_death_on_the_day_of_entry_counts():
    records = bg.Records.from_dates(["1950-06-01"], ["2010-06-01"], ["2010-06-01"], [1])
    assert records.experience().deaths.to_series().to_dict() == {60: 1}
    assert records.crude("kaplan_meier") == 1


def test_duration_counts_from_issue_and_a_date_of_death_stands_for_died():
    frame = pd.DataFrame(
        {
            "DOB": "1950-01-01",
            "Issue date": "2000-01-01",
            "Entry": "2010-01-01",
            "Date of death": ["2010-07-01", None],
        }
    )
    data = bg.Records.from_frame(frame, end="2012-01-01").experience(by="duration")
    assert data.deaths.sum("age").to_series().to_dict() == {10: 1, 11: 0}


@pytest.mark.parametrize(
    "text",
    ["2001-02-13", "13/2/2001", "2/13/2001", "13.02.2001", "13-Feb-2001", "February 13th, 2001",
     "13 de febrero de 2001", "20010213", 20010213, "2001-02-13T08:30:00Z", "2/13/2001 1:05 PM",
     pd.Timestamp("2001-02-13 23:00", tz="America/Mexico_City"), np.datetime64("2001-02-13")],
)  # fmt: skip
def test_dates_as_people_write_them(text):
    records = bg.Records.from_dates(["1950-02-13"], ["2000-02-13"], [text], [False])
    assert records.experience().exposure.to_series().to_dict() == {50: 1}


def test_day_and_month_are_never_guessed():
    life = ["01/01/1950"], ["01/01/2001"], ["01/02/2001"], [False]
    with pytest.raises(bg.DataError, match=r"could be 2001-02-01 or 2001-01-02.*dayfirst"):
        bg.Records.from_dates(*life)
    for dayfirst, days in ((True, 31), (False, 1)):
        data = bg.Records.from_dates(*life, dayfirst=dayfirst).experience()
        assert_allclose(data.exposure, days / 365)


@pytest.mark.parametrize(
    ("birth", "entry", "exit_", "died", "message"),
    [
        ("1950-01-01", "2001-01-01", "2000-01-01", 0, "record 2 exits before it enters"),
        ("2005-01-01", "2001-01-01", "2009-01-01", 0, "record 2 enters before it is born"),
        ("1950-01-01", "2001-01-01", "", 1, "record 2 is a death with no date"),
        ("1950-01-01", "2001-01-01", "", 0, "record 2 has no exit, and the study has no end"),
        ("1800-01-01", "2001-01-01", "2002-01-01", 0, "record 2 lives past age 150"),
        ("1/1/50", "2001-01-01", "2002-01-01", 0, "birth of record 2 .*four digits"),
        ("1950-02-30", "2001-01-01", "2002-01-01", 0, "birth of record 2 .*not a date"),
        ("13/1/1950", "1/13/2001", "2002-01-01", 0, "write them all in one order"),
        ("1950-01-01", "2001-01-01", "2002-01-01", 2, "died is 2 for record 2"),
    ],
)
def test_an_impossible_record_is_named(birth, entry, exit_, died, message):
    with pytest.raises(bg.DataError, match=message):
        bg.Records.from_dates(
            ["1950-01-01", birth], ["2000-01-01", entry], ["2001-01-01", exit_], [0, died]
        )


def test_a_record_is_dropped_only_on_request():
    lives = [60, 70, 80], [61, 69, 81], [0, 1, 1]
    with pytest.raises(bg.DataError, match="record 2 exits before it enters"):
        bg.Records(*lives)
    with pytest.warns(bg.DataWarning, match="record 2 was dropped"):
        records = bg.Records(*lives, attributes={"plan": ["a", "b", "c"]}, invalid="drop")
    assert records.experience(by="plan").deaths.sum("age").to_series().to_dict() == {"a": 0, "c": 1}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bg.Records([60], [61, 62], [0]), "1 of entry_age, 2 of exit_age"),
        (lambda: bg.Records([800], [900], [0]), 'unit="months"'),
        (lambda: bg.Records([60], [61], [0]).experience(by="year"), "needs dates"),
        (lambda: bg.Records([60], [61], [0]).experience(by="sex"), "not among the attributes"),
        (lambda: bg.Records([60], [61], [0]).experience("central"), "method must be"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(bg.DataError, match=message):
        call()


LIFE = {"birth": "1950-01-01", "entry": "2015-01-01"}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"death_date": "2017-01-01", "lapse_date": None}, "'lapse_date' was not used"),
        ({"exit": "2016-01-01", "died": 1, "count": 5}, "each row is one life"),
        ({"exit": "2016-05-31", "death_date": "2016-06-01"}, "dated after their exit"),
        ({"exit": "2099-12-31", "died": 0}, "exposed into the future"),
    ],
)
def test_what_could_lose_deaths_or_add_exposure_is_voiced(columns, message):
    with pytest.warns(bg.DataWarning, match=message):
        bg.Records.from_frame(pd.DataFrame([LIFE | columns]))


def test_statuses():
    frame = pd.DataFrame(LIFE | {"exit": "2016-01-01", "status": ["DTH", "Death", "1"]})
    assert bg.Records.from_frame(frame, death="DTH").experience().deaths.sum() == 2
    with pytest.raises(bg.DataError, match="has left, but has no date of exit"):
        bg.Records.from_frame(frame.assign(exit=None, status="Lapsed"), end="2020-01-01")

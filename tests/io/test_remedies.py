"""Each remedy that a reader's message gives is followed, and then the input reads in silence."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.experience import _frames
from bayesgrad.io.records import _read
from bayesgrad.io.sheets import _chunks, _offices, _text, _workbook
from bayesgrad.records import _sums

HEAD = "age,deaths,central_exposure\n"
GOOD = HEAD + "60,12,1500\n61,9,1400\n"
LIVES = "birth,entry,exit,died\n1950-03-15,2010-03-15,2012-03-15,1\n"
AGED = "entry_age,exit_age,died\n60.5,62.5,1\n"
SEXES = "sex,age,deaths,central_exposure\nmale,60,1,90\nfemale,60,2,90\n"
DEATHS, PEOPLE = "age,deaths\n60,12\n61,9\n", "age,central_exposure\n60,1500\n61,1400\n"
HMD = "A, {} (period 1x1)\n\nYear Age Female Male Total\n2018 60 1 1 2\n2018 61 1 1 2\n"
HMD_DEATHS, HMD_PEOPLE = HMD.format("Deaths"), HMD.format("Exposure to risk")
EUROSTAT = "sex,age\\time\t2019\nF,Y60\t5\n"


def workbook(**sheets):
    with pd.ExcelWriter(stream := io.BytesIO()) as writer:
        for name, text in sheets.items():
            pd.read_csv(io.StringIO(text)).to_excel(writer, sheet_name=name, index=False)
    return stream.getvalue()


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def attempt(content, **options):
    """Read text as what its header makes it, or the text of ``exposures`` beside it."""
    if "exposures" in options:
        options["exposures"] = saved("b.csv", options["exposures"])
    is_records = isinstance(content, str) and content.startswith(("birth", "entry"))
    return (bg.read_records if is_records else bg.read)(saved("a.csv", content), **options)


def assert_says(message, action, *args, **options):
    with pytest.raises((bg.DataError, bg.DataWarning), match=message):
        action(*args, **options)


# The message, the file, and the file as the message would have it.
EDITS = [
    ("check that it is the right file", "", GOOD),
    ("unpack it first", gzip.compress(GOOD.encode()), GOOD),
    ("save it as xlsx or CSV", b"\xd0\xcf\x11\xe0", workbook(a=GOOD)),
    ("save it again, or as CSV", workbook(a=GOOD)[:200], GOOD),
    ("save it again as CSV in UTF-8", bytes(range(256)), GOOD),
    ("retype it", f"Ñandú é\n{GOOD}".encode() + b"Note \xe9", f"Ñandú é\n{GOOD}Note é"),
    ("save the file as UTF-8", f"Север\n{GOOD}".encode("cp1251"), f"Север\n{GOOD}"),
    ("put the header at the top", "\n" * 101 + GOOD, GOOD),
    ("check its quotes", GOOD.replace("60", '"60'), GOOD),
    ("put quotes around", GOOD.replace("1400", "1,400"), GOOD.replace("1400", '"1,400"')),
    ("add one for each age", HEAD, GOOD),
    ("rename one to 'deaths'", GOOD.replace("deaths", "claims"), GOOD),
    ("remove the others", "age,deaths,deaths,central_exposure\n60,1,2,90", GOOD),
    ("fill it in, or remove the row", GOOD + ",3,90", GOOD),
    ("fill it in, or write NA", GOOD + "62,0,", GOOD + "62,0,NA"),
    ("correct it, or remove the row", GOOD + "62,few,90", GOOD),
    ("fill them in", GOOD + "62,3,NA", GOOD + "62,3,90"),
    ("write ages as", GOOD + "old,3,90", GOOD + "62+,3,90"),
    ("give ages in years", GOOD + "744,3,90", GOOD + "62,3,90"),
    ("by its last birthday", GOOD + "62.5,3,90", GOOD + "62,3,90"),
    ("overlap; remove one", GOOD + "59-61,21,2900", GOOD),
    ("add the rows together", GOOD + "61,1,90", GOOD.replace("9,1400", "10,1490")),
    ("cannot be negative", GOOD + "62,-1,90", GOOD),
    ("check the units", GOOD + "62,1,1e15", GOOD + "62,1,1e3"),
    ("remove the rows of unknown age", GOOD + "unknown,1,0", GOOD),
    ("multiply them by 1,000", f"In thousands\n{HEAD}60,1,1.5", f"{HEAD}60,1,1500"),
    ("sex is blank .* fill it in", SEXES + ",61,1,90", SEXES + "male,61,1,90"),
    (
        "give them different names",
        SEXES.replace("sex", "gender").replace("female", "F") + "f,61,1,90",
        SEXES,
    ),
    ("give every group the same ages", SEXES.replace("female,60", "female,60+"), SEXES),
    ("remove or rename one", "age,deaths_male,male deaths,exposure_male\n60,1,1,9", SEXES),
    ("split them by one only", "age,deaths_male,exposure_2019\n60,1,9", SEXES),
    ("repeats an earlier row", "age,measure,value\n60,deaths,1\n60,deaths,1", GOOD),
    ("add one for each life", "birth,entry,exit,died\n", LIVES),
    ("four digits for the year", LIVES.replace("1950-03-15", "15/03/50"), LIVES),
    (
        "write them all in one order",
        LIVES.replace("1950-03-15,2010-03-15", "15/03/1950,03/15/2010"),
        LIVES,
    ),
    ("export them as dates", "birth,entry,exit,died\n3000,18336,19067,0", LIVES),
    ("not an age; correct it", AGED.replace("62.5", "old"), AGED),
    ("correct that", AGED.replace("62.5", "52.5"), AGED),
    ("repeat it for each", "entry_age,exit_age,died,count\n60.5,62.5,1,2", AGED + "60.5,62.5,1"),
    ("check its quotes and separators", AGED + '"60,1', AGED),
]


@pytest.mark.parametrize(("message", "bad", "mended"), EDITS, ids=[x[0] for x in EDITS])
def test_editing_the_file(message, bad, mended):
    assert_says(message, attempt, bad)
    assert attempt(mended).reading


UNSTATED = GOOD.replace("central_", "")
TWICE = "age,deaths,deaths,central_exposure\n60,1,2,90"
CODED = "age,code,deaths,central_exposure\n60,1,1,90\n60,2,1,90"
OPEN_ENDED = "birth,entry,death_date,lapse_on\n1950-03-15,2010-03-15,2012-03-15,"
# The message, the file, the options that fail, and those that the message offers.
OPTIONS = [
    ('confirm it with kind="central"', UNSTATED, {}, {"kind": "central"}),
    ('pass kind="initial"', UNSTATED, {}, {"kind": "initial"}),
    (
        "right for a mid-year population",
        UNSTATED.replace("exposure", "population"),
        {},
        {"kind": "central"},
    ),
    (
        'pass kind="central"',
        "age,deaths,exposure\n99,4,2",
        {"kind": "initial"},
        {"kind": "central"},
    ),
    ("--column deaths=", GOOD.replace("deaths", "n"), {}, {"columns": {"deaths": "n"}}),
    ("'deaths#1' and 'deaths#2'", TWICE, {}, {"columns": {"deaths": "deaths#2"}}),
    ("it maps any of", GOOD, {"columns": {"a": "b"}}, {"columns": {"age": "age"}}),
    (
        "a different column for each",
        GOOD,
        {"columns": {"deaths": "age"}},
        {"columns": {"deaths": "deaths"}},
    ),
    ("--decimal", HEAD + "60,1.200,9000", {}, {"decimal": ","}),
    ("--sheet", workbook(a=GOOD, b=GOOD), {}, {"sheet": "b"}),
    ("choose from 'a'", workbook(a=GOOD), {"sheet": "b"}, {"sheet": "a"}),
    ("leave out sheet", GOOD, {"sheet": "a"}, {}),
    ("--by", CODED, {}, {"by": ["code"]}),
    ("leave it out of by", SEXES, {"by": ["sex", "age"]}, {"by": "sex"}),
    ("choose one of 'sex'", SEXES, {"by": "plan"}, {"by": "sex"}),
    ("choose from male", SEXES, {"where": {"sex": "x"}}, {"where": {"sex": "male"}}),
    ("leave them out with where", GOOD + "62,3,NA", {}, {"where": {"age": "60-61"}}),
    ("pass exposures=PATH", DEATHS, {}, {"exposures": PEOPLE}),
    ("add exposures=PATH", HMD_DEATHS, {}, {"exposures": HMD_PEOPLE}),
    ("in neither file", DEATHS, {"exposures": PEOPLE, "where": {"a": 1}}, {"exposures": PEOPLE}),
    ("dayfirst=", "birth,entry,exit,died\n1/2/1950,1/2/2010,1/2/2012,1", {}, {"dayfirst": True}),
    ("death=", AGED.replace(",1\n", ",D\n"), {}, {"death": "D"}),
    (
        "so none died; the statuses are D",
        AGED.replace(",1\n", ",D\n"),
        {"death": "X"},
        {"death": "D"},
    ),
    ('invalid="drop"', AGED + "62.5,60.5,0", {}, None),
    ('unit="months"', "entry_age,exit_age,died\n720,750,1", {}, {"unit": "months"}),
    ("leave it out", LIVES, {"unit": "months"}, {}),
    ("take no start", AGED, {"start": "2010-01-01"}, {}),
    ("end=", LIVES + "1950-03-15,2010-03-15,,0", {}, {"end": "2020-01-01"}),
    ("into the future", LIVES.replace("2012", "2090"), {}, {"end": "2020-01-01"}),
    ("not before its end", LIVES, {"start": 2012, "end": 2011}, {"start": 2011, "end": 2012}),
    ("any start and end", LIVES, {"start": "2015-01-01"}, {"start": "2011-01-01"}),
    ("if it is the date of exit", OPEN_ENDED, {}, {"columns": {"exit": "lapse_on"}}),
    ("leave it out of columns", AGED, {"columns": {"death_date": "x"}}, {}),
    ("no attribute 'a'", AGED, {"attributes": ["a"]}, {"attributes": []}),
]


@pytest.mark.parametrize(
    ("message", "text", "bad", "offered"), OPTIONS, ids=[x[0] for x in OPTIONS]
)
def test_passing_an_option(message, text, bad, offered):
    assert_says(message, attempt, text, **bad)
    if offered is None:
        with pytest.warns(bg.DataWarning, match="was dropped"):
            assert len(attempt(text, invalid="drop")) == 1
    else:
        assert attempt(text, **offered).reading


BY_SEX = "sex,age,deaths\nmale,60,1\nmale,61,1\nfemale,60,1\nfemale,61,1"
HMD_PAIR = (HMD_DEATHS, HMD_PEOPLE, {})
# The message, the two files, and the two files and the options that it asks for.
PAIRS = [
    ("file of deaths first", HMD_PEOPLE, HMD_DEATHS, HMD_PAIR),
    ("download the file of deaths", HMD.format("Death rates"), HMD_PEOPLE, HMD_PAIR),
    ("download the file of exposures", HMD_DEATHS, HMD.format("Population size"), HMD_PAIR),
    ("two files that match", HMD_DEATHS.replace("period", "cohort"), HMD_PEOPLE, HMD_PAIR),
    ("cut short; download it again", HMD_DEATHS[:-4], HMD_PEOPLE, HMD_PAIR),
    ("lacks ages in 2019", HMD_DEATHS + "2019 60 1 1 2", HMD_PEOPLE, HMD_PAIR),
    (
        "download the file again",
        EUROSTAT + "F",
        EUROSTAT,
        (EUROSTAT, EUROSTAT, {"kind": "central"}),
    ),
    (
        "what they share",
        DEATHS + "62,1",
        PEOPLE,
        (DEATHS + "62,1", PEOPLE, {"where": {"age": "0-61"}}),
    ),
    ("only one file is split", BY_SEX, PEOPLE, (BY_SEX, PEOPLE, {"where": {"sex": "male"}})),
    ("there are deaths; add it", DEATHS, PEOPLE.replace("1400", ""), (DEATHS, PEOPLE, {})),
    ("write 0", "age,deaths\n60,0\n61,", PEOPLE, ("age,deaths\n60,0\n61,0", PEOPLE, {})),
    ("write NA there", "age,deaths\n60,1\n61,", PEOPLE, ("age,deaths\n60,1\n61,0", PEOPLE, {})),
    (
        "Swap the two",
        "age,value\n60,900",
        "age,value\n60,9",
        ("age,value\n60,9", "age,value\n60,900", {"kind": "central"}),
    ),
]


@pytest.mark.parametrize(
    ("message", "deaths", "people", "mended"), PAIRS, ids=[x[0] for x in PAIRS]
)
def test_mending_a_pair(message, deaths, people, mended):
    assert_says(message, attempt, deaths, exposures=people, kind="central")
    assert attempt(mended[0], exposures=mended[1], **mended[2]).exposure.sum() > 0


def test_going_to_another_reader():
    rates = HMD.format("Death rates").replace("1 1 2", "0.1 0.1 0.1")
    for text, options in ((rates, {"exposures": HMD_PEOPLE}), ("age,q\n60,0.1\n61,1", {})):
        assert_says(r"bg\.read_table", attempt, text, **options)
        assert bg.read_table("a.csv").q.max() > 0
    files = saved("a.csv", DEATHS), saved("b.csv", PEOPLE)
    assert_says(r"any other with bg\.read", bg.read_hmd, *files)
    assert bg.read(files[0], exposures=files[1]).deaths.sum() == 21


@pytest.mark.parametrize(
    ("module", "limit", "size", "whole", "part"),
    [
        (_text, "MAX_BYTES", 45, GOOD, HEAD + "60,12,1500"),
        (_workbook, "MAX_CELLS", 6, workbook(a=GOOD), workbook(a=HEAD + "60,12,1500")),
        (_workbook, "MAX_UNPACKED", 99, workbook(a=GOOD), GOOD),
        (_chunks, "MAX_LONG_BYTES", 40, AGED + "60.5,62.5,0", AGED),
        (_offices, "MAX_CELLS", 4, EUROSTAT, GOOD),
    ],
    ids=["text", "cells", "workbook", "records", "eurostat"],
)
def test_splitting_what_is_over_a_limit(monkeypatch, module, limit, size, whole, part):
    monkeypatch.setattr(module, limit, size)
    assert_says("over the limit", attempt, whole)
    assert attempt(part).reading


def test_naming_other_paths():
    Path("parts").mkdir()
    assert_says("check the path", bg.read_records, "parts")
    assert_says("check the pattern", bg.read_records, "parts/*.csv")
    part = saved("parts/a.csv", AGED)
    assert_says("name it once", bg.read_records, [part, part])
    assert_says("name at least one", bg.read_records, [])
    assert_says("name a file in it", bg.read, "parts")
    assert_says("the same columns", bg.read_records, [part, saved("b.csv", LIVES)], workers=1)
    assert len(bg.read_records("parts/*.csv")) == len(bg.read_records("parts")) == 1
    assert len(bg.read_records([part, saved("b.csv", AGED)], workers=1)) == 2


@pytest.mark.parametrize(
    ("text", "bad", "offered"),
    [
        (UNSTATED, "", "--exposure initial"),
        (DEATHS, "", "--exposures b.csv"),
        (TWICE, "", "--column deaths=deaths#2"),
        (HEAD + "60,1.200,9000", "", "--decimal ,"),
        (workbook(a=GOOD, b=GOOD), "", "--sheet b"),
        (CODED, "", "--by code"),
        (GOOD + "62,3,NA", "", "--where age=60-61"),
        (GOOD, "--where age", "--where age=60"),
        (HMD_DEATHS.replace("A,", "B,"), "--exposures e.txt", "--population A --exposures e.txt"),
    ],
    ids=range(9),
)
def test_the_flags_of_fit(monkeypatch, text, bad, offered):
    saved("a.csv", text), saved("b.csv", PEOPLE), saved("e.txt", HMD_PEOPLE)
    # Stop once the file is read.
    monkeypatch.setattr("bayesgrad.cli._common.check_out", lambda *_: exit(9))
    first, second = (CliRunner().invoke(app, ["fit", "a.csv", *x.split()]) for x in (bad, offered))
    assert offered.split()[0] in first.output
    assert (second.exit_code, second.output) == (9, "")


@pytest.mark.parametrize(
    ("text", "bad", "offered"),
    [
        ("birth,entry,exit,died\n1/2/1950,1/2/2010,1/2/2012,1", "", "--dates day-first"),
        (AGED.replace(",1\n", ",D\n"), "", "--death D"),
        (AGED + "62.5,60.5,0", "", "--drop-invalid"),
        ("entry_age,exit_age,died\n720,750,1", "", "--unit months"),
        ("entry_age,exit_age,died\n" + "70,71,1\n" * 5, "", "--unit last_birthday"),
        (LIVES + "1950-03-15,2010-03-15,,0", "", "--end 2020-01-01"),
        ("age,issue,exit,died\n60,2010-03-15,2012-03-15,1", "", "--column issue_age=age"),
        (AGED, "--out b.csv", "--out b"),
        (AGED, "--out a.csv/b", "--out b"),
    ],
)
def test_the_flags_of_exposure(text, bad, offered):
    command = ["exposure", saved("a.csv", text)]
    first, second = (CliRunner().invoke(app, command + x.split()) for x in (bad, offered))
    assert offered.split()[0] in first.output
    assert (second.exit_code, "1 deaths" in second.output or "5 deaths" in second.output) == (
        0,
        True,
    )


def test_the_age_basis_survives_the_exposure_command():
    command = ["exposure", saved("a.csv", AGED), "--age-basis", "nearest", "--out", "out"]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert bg.read("out/experience.csv").age_basis == "nearest"


FRAME = pd.DataFrame({"age": 60, "sex": ["f", "m"], "deaths": 1, "central_exposure": 90})
SHIFTED = pd.Series([1, 2], index=[5, 6])
PLANS = bg.Records([60.5, 60.5], [61.5, 62.5], [1, 0], attributes={"plan": ["a", "b"]})
DATED = bg.Records.from_dates(["1950-03-15"], ["2010-03-14"], ["2010-03-14"], [1])
from_frame = bg.Experience.from_frame
# The message, the call that fails, and the call that it asks for.
CALLS = [
    (
        'kind="central"',
        lambda: from_frame(FRAME[:1], "initial"),
        lambda: from_frame(FRAME[:1], "central"),
    ),
    ("apart in by=", lambda: from_frame(FRAME), lambda: from_frame(FRAME, by=["sex"])),
    (
        "rename its columns",
        lambda: from_frame(FRAME, by="s"),
        lambda: from_frame(FRAME.rename(columns={"sex": "s"}), by="s"),
    ),
    (
        "rename it",
        lambda: from_frame(FRAME.assign(q=[1, 2]), by="q"),
        lambda: from_frame(FRAME.assign(plan=[1, 2]), by="plan"),
    ),
    (
        "fill it in",
        lambda: from_frame(FRAME.assign(sex=["f", None]), by="sex"),
        lambda: from_frame(FRAME, by="sex"),
    ),
    (
        "from_frame",
        lambda: bg.Experience([60], [[1], [1]], [[90], [90]]),
        lambda: from_frame(FRAME, by="sex"),
    ),
    (
        "add its rows together",
        lambda: bg.Experience([60, 60], [1, 1], [9, 9]),
        lambda: bg.Experience([60], [2], [18]),
    ),
    (
        "one value for each age",
        lambda: bg.Experience([60], [1, 1], [9]),
        lambda: bg.Experience([60], [1], [9]),
    ),
    (
        "to_numpy",
        lambda: bg.Experience([60, 61], SHIFTED, pd.Series([9, 9])),
        lambda: bg.Experience([60, 61], SHIFTED.to_numpy(), pd.Series([9, 9])),
    ),
    (
        "rate times exposure",
        lambda: bg.Experience(range(60, 65), [0.0123] * 5, [1e5] * 5),
        lambda: bg.Experience(range(60, 65), [1230] * 5, [1e5] * 5),
    ),
    (
        "give each once",
        lambda: PLANS.experience(by=["plan", "plan"]),
        lambda: PLANS.experience(by="plan"),
    ),
    (
        "correct the name, or add that attribute",
        lambda: PLANS.experience(by="plans"),
        lambda: PLANS.experience(by="plan"),
    ),
    (
        "use Records.from_dates",
        lambda: PLANS.experience(by="year"),
        lambda: DATED.experience(by="year"),
    ),
    (
        'method="exact" avoids',
        lambda: DATED.experience("actuarial"),
        lambda: DATED.experience("exact"),
    ),
    (
        "a value for every life",
        lambda: bg.Records([60], [61, 62], [0]),
        lambda: bg.Records([60], [61], [0]),
    ),
]


@pytest.mark.parametrize(("message", "bad", "mended"), CALLS, ids=[x[0] for x in CALLS])
def test_changing_a_call(message, bad, mended):
    assert_says(message, bad)
    assert isinstance(mended(), bg.Experience | bg.Records)


def array(values=1.0, age="age", ages=(60, 61), sexes=("f", "m"), group="sex"):
    coords = [(group, list(sexes)), (age, list(ages))]
    return xr.DataArray(np.full((len(sexes), len(ages)), values), coords)


ALIVE = array(90.0)
# The message, the deaths that fail beside ``ALIVE``, and the deaths that it asks for.
ARRAYS = [
    ("rename one of them to 'age'", array(age="x"), array(age="x").rename(x="age")),
    ("one value for each age", array(ages=(60, 61, 62)), array()),
    ("give both the same", array(group="plan"), array(group="plan").rename(plan="sex")),
    ("give each group a different label", array(sexes="ff"), array()),
    (
        "select the labels that both have",
        array(sexes="fmx"),
        array(sexes="fmx").sel(sex=["f", "m"]),
    ),
]


@pytest.mark.parametrize(("message", "bad", "mended"), ARRAYS, ids=[x[0] for x in ARRAYS])
def test_matching_arrays(message, bad, mended):
    assert_says(message, bg.Experience, [60, 61], bad, ALIVE)
    assert bg.Experience([60, 61], mended, ALIVE).deaths.sum() == 4


def test_passing_the_ages_of_an_array():
    assert_says(r"pass deaths\['age'\]", bg.Experience, [70, 71], array(), ALIVE)
    assert bg.Experience(array()["age"], array(), ALIVE).deaths.sum() == 4


def test_splitting_by_fewer_columns(monkeypatch):
    for module in (_frames, _sums):
        monkeypatch.setattr(module, "MAX_CELLS", 3)
    frame = FRAME.assign(plan=["a", "b"])
    assert_says("group by fewer columns", from_frame, frame, by=["sex", "plan"])
    assert from_frame(frame, by="sex").deaths.sum() == 2
    assert_says("split by fewer", PLANS.experience, by="plan")
    assert PLANS.experience().deaths.sum() == 1


def test_splitting_too_many_records(monkeypatch):
    monkeypatch.setattr(_read, "MAX_RECORDS", 1)
    assert_says("over the limit of 1 records; split it", attempt, AGED + "60.5,62.5,0")
    assert len(attempt(AGED)) == 1


def test_passing_a_frame_in_place_of_a_long_file(monkeypatch):
    monkeypatch.setattr(_text, "MAX_BYTES", 45)
    assert_says("read it with pandas and pass the frame", attempt, GOOD)
    assert from_frame(pd.read_csv("a.csv")).deaths.sum() == 21


def test_exporting_from_wonder_again():
    def export(shown, *rows):
        options = [f'"Show {what}: {shown}"' for what in ("Zero Values", "Suppressed")]
        lines = ["Notes\tAge\tDeaths\tPopulation", *(f"\t{row}" for row in rows), '"---"', *options]
        return attempt("\n".join(lines), kind="central")

    rows = "60\t12\t900", "61\t0\t800", "62\t11\t700"
    assert_says("zero and suppressed values shown, or in wider", export, False, *rows[::2])
    assert export(True, *rows).exposure.sum() == export(False, "60-62\t23\t2400").exposure.sum()
    assert_says("fill them in, or leave them out", export, True, *rows, "63\tSuppressed\t600")
    assert bg.read("a.csv", "central", where={"age": "60-62"}).deaths.sum() == 23


def csv(header, row, ages=range(60, 72)):
    """Return a row for each age, with any ``{}`` in it as a number that varies."""
    return "\n".join([f"age,{header}", *(f"{x},{row.format(40 + x % 5 * 4)}" for x in ages)])


MONEY, SQUARES = "death_amount,central_exposure_amount", "exposure_amount_squared"
BARE, COUNTED = csv(MONEY, "{}00,500000"), csv(f"{MONEY},deaths", "{}00,500000,50")
SQUARED = csv(f"{MONEY},{SQUARES}", "{}00,500000,90000000")
FEW = csv(f"{MONEY},deaths", "{}00,500000,50", range(60, 63))
BY_MONEY, STATED = {"amounts": True}, {"amounts": True, "mean_amount": 100, "amount_cv": 1}
WITH_CV = BY_MONEY | {"amount_cv": 1}
AT_ISSUE = "issue_age,duration,deaths,central_exposure\n60,0,1,90\n60,1,1,90\n"
FROM_ONE = AT_ISSUE.replace("60,0", "60,2")
STOCK = "year,age,deaths,population\n2019,60,1,90\n2020,60,1,90\n"
HOLDER = "entry_age,exit_age,died,member_id\n60.5,62.5,1,7\n60.5,62.5,1,7\n"
UNNAMED = HOLDER.replace("member_id", "who")
# The message, the file and options that fail, and the file and options that it asks for.
CHANGES = [
    ("for money, pass amounts=True", SQUARED, {}, SQUARED, BY_MONEY),
    (f"add a column {SQUARES}", BARE, BY_MONEY, SQUARED, BY_MONEY),
    ("or a column with the numbers of deaths", BARE, WITH_CV, COUNTED, WITH_CV),
    ("both mean_amount=", BARE, BY_MONEY, BARE, STATED),
    ("with amount_cv=", BARE, BY_MONEY | {"mean_amount": 100}, BARE, STATED),
    ("That estimate is rough", COUNTED, BY_MONEY, COUNTED, WITH_CV),
    ("too few ages", FEW, BY_MONEY, FEW, WITH_CV),
    ("leave out amount_cv", SQUARED, STATED, SQUARED, BY_MONEY),
    ("by amounts; leave them out", GOOD, {"amount_cv": 1, "amounts": False}, GOOD, {}),
    ("times the square", SQUARED.replace("90000000", "0"), BY_MONEY, SQUARED, BY_MONEY),
    ("is -1 at age 72; correct it", SQUARED + "\n72,-1,9,9", BY_MONEY, SQUARED, BY_MONEY),
    ("or remove them", SQUARED + "\n72,NA,9,9", BY_MONEY, SQUARED, BY_MONEY),
    ("or remove that column", SQUARED.replace("90000000", "NA"), BY_MONEY, BARE, STATED),
    ("in one file; put them in one", DEATHS, STATED | {"exposures": PEOPLE}, BARE, STATED),
    ('add a column "duration"', "issue_" + GOOD, {}, AT_ISSUE, {}),
    ("or give attained ages", "issue_" + GOOD, {}, GOOD, {}),
    ("since issue, counting from 0", AT_ISSUE + "60,-1,1,90", {}, AT_ISSUE, {}),
    ("a row for duration 0 with no exposure", FROM_ONE, {}, FROM_ONE + "60,0,0,0", {}),
    ("If that is right, subtract 1", FROM_ONE, {}, AT_ISSUE, {}),
    ("by attained age", AT_ISSUE + "60,2+,1,90", {}, AT_ISSUE[6:] + "62,2+,1,90", {}),
    (
        "add a column of years",
        UNSTATED,
        {"kind": "january"},
        STOCK,
        {"kind": "january", "where": {"year": 2019}},
    ),
    ('exposure with kind="central"', UNSTATED, {"kind": "january"}, UNSTATED, {"kind": "central"}),
    ("pass merge=True", HOLDER, {}, HOLDER, {"merge": True}),
    ("or merge=False", HOLDER, {}, HOLDER, {"merge": False}),
    ("name it with id=", UNNAMED, {"merge": True}, UNNAMED, {"merge": True, "id": "who"}),
    (
        "thousands separator; remove the separators",
        'entry_age,exit_age,died\n990,"1,010",1',
        {"unit": "months"},
        "entry_age,exit_age,died\n990,1010,1",
        {"unit": "months"},
    ),
]


@pytest.mark.parametrize(
    ("message", "bad", "given", "mended", "offered"), CHANGES, ids=[x[0] for x in CHANGES]
)
def test_changing_the_file_or_its_options(message, bad, given, mended, offered):
    assert_says(message, attempt, bad, **given)
    assert attempt(mended, **offered).reading


def test_amounts_and_bands_of_records():
    def weighted(*pensions, **options):
        lives = bg.Records([60.5] * 2, [62.5] * 2, [1, 0], attributes={"pension": pensions})
        return lives.experience(amount="pension", **options)

    assert_says("give a number, which may be 0", weighted, 5, None)
    assert_says("choose another amount", weighted, 0, 0)
    assert_says("leave those out", weighted, 5, 0, by="duration", bands={"duration": 5})
    assert weighted(5, 0, by="duration").amount == "pension"


def test_keeping_the_columns_of_those_in_force(monkeypatch):
    monkeypatch.setattr(_read, "_MOST_LABELS", 1)
    lives = "birth,entry,exit,died,score\n" + "1950-03-15,2010-03-15,2012-03-15,0,{}\n" * 2
    assert_says("give end=", attempt(lives.format(3, 4), attributes=[]).in_force)
    assert_says("with attributes=", bg.read_records("a.csv", end="2011-01-01").in_force)
    kept = bg.read_records("a.csv", end="2011-01-01", attributes=["score"])
    assert kept.in_force()["score"].tolist() == [3, 4]


def soa_scale(name="Scale Z", axis="Year", tables=1):
    across = "".join(f'<Y t="{t}">0.01</Y>' for t in ((2020, 2021) if axis == "Year" else (1, 2)))
    cells = "".join(f'<Axis t="{x}"><Axis>{across}</Axis></Axis>' for x in (60, 61))
    axes = "".join(f"<AxisDef><AxisName>{x}</AxisName></AxisDef>" for x in ("Age", axis))
    table = f"<Table><MetaData>{axes}</MetaData><Values>{cells}</Values></Table>"
    return (
        "<XTbML><ContentClassification><ContentType>Projection Scale</ContentType>"
        f"<TableName>{name}</TableName></ContentClassification>{table * tables}</XTbML>"
    )


RATE, ACROSS = "age,rate\n60,0.01\n61,0.01", "age,2020,2021\n60,0.01,0.01\n61,0.01,0.01"
PERCENT, RISING = RATE.replace("0.01", "1"), RATE.replace("0.01", "-0.01")
SAID_PERCENT = RATE.replace("rate", "rate (%)")
ULTIMATE = "age,2020,2021,Ultimate\n60,0.01,0.01,0.01"
SCALES = [
    ("give per=100", PERCENT, {}, PERCENT, {"per": 100}),
    ("save 1 minus each", RATE.replace("0.01", "0.99"), {}, RATE, {}),
    ("give per=1 ", SAID_PERCENT, {}, SAID_PERCENT, {"per": 1}),
    ("give per=-1", RISING, {}, RISING, {"per": -1}),
    ("with the first year", ULTIMATE, {}, ULTIMATE.replace("Ultimate", "2022"), {}),
    ("with 0 for no improvement", ACROSS + "\n62,0.01,", {}, ACROSS + "\n62,0.01,0", {}),
    ("fill them in", RATE.replace("0.01", "NA"), {}, RATE, {}),
    ("not one of those; leave it out", RATE, {"table": 1}, RATE, {}),
    ("leave the others out", soa_scale(), {"decimal": ","}, soa_scale(), {}),
    ("table=N", soa_scale(tables=2), {}, soa_scale(tables=2), {"table": 2}),
    ("calendar years across", soa_scale(axis="Duration"), {}, ACROSS, {}),
]


@pytest.mark.parametrize(
    ("message", "bad", "given", "mended", "offered"), SCALES, ids=[x[0] for x in SCALES]
)
def test_mending_a_scale(message, bad, given, mended, offered):
    assert_says(message, bg.read_scale, saved("a.csv", bad), **given)
    assert (bg.read_scale(saved("a.csv", mended), **offered).sel(age=60) == 0.01).all()


def test_saying_whose_each_scale_is():
    men, women = saved("a.xml", soa_scale("Scale Z Male")), saved("b.csv", ACROSS)
    assert_says("say which is which", bg.read_scale, [men, women])
    assert_says("write male or female", bg.read_scale, {"a": men, "b": women})
    assert_says("is male; correct it", bg.read_scale, {"female": men, "male": women})
    assert bg.read_scale({"male": men, "female": women}).sizes["sex"] == 2


def test_death_rates_go_from_read_scale_to_read_table():
    rates = "".join(f"{x},{0.0001 * 1.09 ** (x - 10):.6f}\n" for x in range(20, 95))
    assert_says(
        r"death rates with bg\.read_table", bg.read_scale, saved("a.csv", "age,rate\n" + rates)
    )
    assert_says("Name the column with columns=", bg.read_table, "a.csv")
    assert bg.read_table("a.csv", columns={"q": "rate"}).q.sel(age=20) == 0.000237


TABLE = "table q.csv --base-year 2020 --until 2022 "


@pytest.mark.parametrize(
    ("text", "command", "bad", "offered"),
    [
        (SQUARED, "fit a.csv", "", "--amounts"),
        (COUNTED, "fit a.csv --amounts", "", "--amount-cv 1"),
        (BARE, "fit a.csv --amounts", "", "--mean-amount 100 --amount-cv 1"),
        (STOCK, "fit a.csv", "", "--exposure january --where year=2019"),
        (HOLDER, "exposure a.csv", "", "--merge"),
        (HOLDER, "exposure a.csv", "", "--no-merge"),
        (UNNAMED, "exposure a.csv --merge", "", "--id who"),
        (HOLDER, "exposure a.csv --merge", "--band member_id=a", "--band member_id=5,9"),
        (PERCENT, TABLE + "--improve a.csv", "", "--improve-per 100"),
        (RISING, TABLE + "--improve a.csv", "", "--improve-per -1"),
        (SAID_PERCENT, TABLE + "--improve a.csv", "", "--improve-per 1"),
        (RATE, TABLE, "", "--improve a.csv"),
        (
            RATE,
            TABLE,
            "--improve a.csv --improve a.csv",
            "--improve male=a.csv --improve female=a.csv",
        ),
    ],
    ids=range(13),
)
def test_the_flags_of_amounts_ids_and_scales(monkeypatch, text, command, bad, offered):
    saved("a.csv", text), saved("q.csv", "age,q_male,q_female\n60,0.02,0.01\n61,1,1")
    if command.startswith("fit"):
        monkeypatch.setattr("bayesgrad.cli._common.check_out", lambda *_: exit(0))
    first, second = (CliRunner().invoke(app, f"{command} {x}".split()) for x in (bad, offered))
    assert offered.split()[0] in first.stderr
    assert (second.exit_code, second.stderr) == (0, "")

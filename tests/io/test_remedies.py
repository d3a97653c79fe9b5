"""Each remedy that a reader's message gives is followed, and then the input reads in silence."""

import gzip
import io
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.io.sheets import _chunks, _offices, _text, _workbook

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
    ("multiply them out", f"In thousands\n{HEAD}60,1,1.5", f"{HEAD}60,1,1500"),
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
    ("use one order", LIVES.replace("1950-03-15,2010-03-15", "15/03/1950,03/15/2010"), LIVES),
    ("export them as dates", "birth,entry,exit,died\n3000,18336,19067,0", LIVES),
    ("not an age; correct it", AGED.replace("62.5", "old"), AGED),
    ("correct that", AGED.replace("62.5", "52.5"), AGED),
    ("repeat a row for more", "entry_age,exit_age,died,count\n60.5,62.5,1,2", AGED + "60.5,62.5,1"),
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
    ("right at mid-year", UNSTATED.replace("exposure", "population"), {}, {"kind": "central"}),
    (
        'pass kind="central"',
        "age,deaths,exposure\n99,4,2",
        {"kind": "initial"},
        {"kind": "central"},
    ),
    ("--column deaths=", GOOD.replace("deaths", "n"), {}, {"columns": {"deaths": "n"}}),
    ("'deaths#1' and 'deaths#2'", TWICE, {}, {"columns": {"deaths": "deaths#2"}}),
    ("columns maps", GOOD, {"columns": {"a": "b"}}, {"columns": {"age": "age"}}),
    ("give each its own", GOOD, {"columns": {"deaths": "age"}}, {"columns": {"deaths": "deaths"}}),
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
    ("so none died; there are D", AGED.replace(",1\n", ",D\n"), {"death": "X"}, {"death": "D"}),
    ('invalid="drop"', AGED + "62.5,60.5,0", {}, None),
    ('unit="months"', "entry_age,exit_age,died\n720,750,1", {}, {"unit": "months"}),
    ("leave it out", LIVES, {"unit": "months"}, {}),
    ("take no start", AGED, {"start": "2010-01-01"}, {}),
    ("end=", LIVES + "1950-03-15,2010-03-15,,0", {}, {"end": "2020-01-01"}),
    ("into the future", LIVES.replace("2012", "2090"), {}, {"end": "2020-01-01"}),
    ("not before its end", LIVES, {"start": 2012, "end": 2011}, {"start": 2011, "end": 2012}),
    ("any start and end", LIVES, {"start": "2015-01-01"}, {"start": "2011-01-01"}),
    ("if it is the exit", OPEN_ENDED, {}, {"columns": {"exit": "lapse_on"}}),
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
    ("a matching pair", HMD_DEATHS.replace("period", "cohort"), HMD_PEOPLE, HMD_PAIR),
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
        "rates times the exposure",
        lambda: bg.Experience(range(60, 65), [0.0123] * 5, [1e5] * 5),
        lambda: bg.Experience(range(60, 65), [1230] * 5, [1e5] * 5),
    ),
    (
        "give each once",
        lambda: PLANS.experience(by=["plan", "plan"]),
        lambda: PLANS.experience(by="plan"),
    ),
    (
        "correct it, or add it",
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

import numpy as np
import pytest

import bayesgrad as bg
from bayesgrad.io.sheets import _text

CLEAN = "age,deaths,central_exposure\n60,12,1500.5\n61,9,1400\n62,1021,21300.25\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bg.read(path, **options)

    return write_and_read


SPANISH = "Edad;Defunciones;Exposición central\n60;12;1.500,5\n61;9;1.400\n62;1.021;21.300,25\n"
SAME = {
    "clean": CLEAN,
    "marked": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "spanish code page": SPANISH.encode("cp1252"),
    "thousands": CLEAN.replace("1021", '"1,021"').replace("1400", "1 400"),
    "titles and notes": f"Deaths, by age\n\n{CLEAN},,\nTotal,1042,24200.75\nSource: plan, 2020\n",
    "unlabelled total": f"{CLEAN},1042,24200.75\n",
    "header again": CLEAN.replace("61,", "age,deaths,central_exposure\n61,"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "headings": CLEAN.replace("age,deaths,central_exposure", "Age (years),DEATHS,Person-years"),
    "other columns": (
        "X,q,central_exposure,age,deaths\n1,.1,21300.25,62.0,1021\n2,.1,1500.5,60,12\n3,.2,1400,61,9"
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, name):
    data = read(SAME[name])
    assert data.deaths.to_series().to_dict() == {60: 12, 61: 9, 62: 1021}
    assert (data.exposure.values.tolist(), data.kind) == ([1500.5, 1400, 21300.25], "central")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("age,deaths,exposure\n", "no rows of data"),
        ("age,deaths\n60,1\n", "no column of exposure .*--column"),
        ("Edad,Muerte\n0,0.000433\n", "no column of deaths"),
        ("x,qx,lx,dx,ex\n60,.01,9000,90,21.5\n", "no column of deaths"),
        ("age,deaths,deaths,exposure\n60,1,2,9\n", "could each be the deaths"),
        ("age,deaths,exposure (1000s)\n60,1,9\n", "no column of exposure"),
        (CLEAN.replace("9,", "few,"), r"deaths on line 3 \(age 61\) is 'few'"),
        (CLEAN.replace("1400", ""), "exposure on line 3 .* is blank"),
        (CLEAN.replace("1400", "inf"), "line 3 .* not a number"),
        (CLEAN.replace("9,", "-9,"), "deaths is -9 at age 61"),
        (CLEAN.replace("61,", "60,"), "age 60 is on both line 2 and line 3"),
        (CLEAN.replace("61,", ","), "age on line 3 is blank"),
        (CLEAN + "Adults,4,100\n", "line 5: 'Adults' is not an age"),
        (CLEAN + "63;4;100\n", "line 5"),
        (CLEAN.replace("1400", "1,400"), "line 3 has more values"),
        (CLEAN.replace("60,", '"60,'), "line 2"),
        (CLEAN.replace("1400", '"14,5"'), "decimal mark"),
        ("age;deaths;exposure\n60;2;2.840\n", r"could be 2\.84 or 2840.*decimal="),
        ("age,deaths,exposure\n60,4.304,91000\n", r"could be 4\.304 or 4304"),
        (b"PK\x03\x04...", "not an xlsx workbook, or is damaged"),
        (bytes(range(256)), "not text"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(bg.DataError, match=message):
        read(content)


def test_the_decimal_option_settles_a_doubt(read):
    text = "age;deaths;initial_exposure\n60;2;2.840\n"
    assert [read(text, decimal=mark).exposure.item() for mark in ".,"] == [2.84, 2840]


def test_the_kind_of_exposure(read):
    unstated = CLEAN.replace("central_", "")
    with pytest.warns(bg.DataWarning, match="read as central"):
        assert read(unstated).kind == "central"
    assert read(unstated, kind="initial").kind == "initial"
    assert read(CLEAN.replace("central", "initial")).kind == "initial"
    with pytest.warns(bg.DataWarning, match="despite its name"):
        assert read(CLEAN, kind="initial").kind == "initial"
    both = "age,deaths,initial_exposure,central_exposure\n60,2,100,99\n"
    assert read(both, kind="central").exposure.item() == 99


@pytest.mark.parametrize("columns", [{"deaths": "Claims"}, {"Claims": "deaths"}])
def test_columns_can_be_named(read, columns):
    assert read(CLEAN.replace("deaths", "Claims"), columns=columns).deaths.sum() == 1042


GROUPED = """Year,Sex,code,age,deaths,central_exposure,rate
2019,F,a,60,1,10,0.1
2019,F,a,61+,2,20,0.1
2019,M,b,60,3,30,0.1
2019,M,b,61+,4,20,0.2
2020,F,a,60,5,25,0.2
2020,M,b,60,6,30,0.2
"""


def test_labels_that_tell_rows_apart_become_dimensions(read):
    data = read(GROUPED)
    assert data.deaths.dims == ("year", "sex", "age")
    assert data.sel(year=2019, sex="M").deaths.values.tolist() == [3, 4]
    assert data.width.values.tolist() == [1, np.inf]
    assert read(GROUPED, by=["code", "year"]).deaths.dims == ("code", "year", "age")
    with pytest.raises(bg.DataError, match="on both line 2 and line 6"):
        read(GROUPED, by="sex")


def test_paths_and_limits(read, tmp_path, monkeypatch):
    with pytest.raises(bg.DataError, match="no file"):
        bg.read(tmp_path / "absent.csv")
    with pytest.raises(bg.DataError, match="is a folder"):
        bg.read(tmp_path)
    with pytest.raises(bg.DataError, match="no sheets"):
        read(CLEAN, sheet="Males")
    monkeypatch.setattr(_text, "MAX_BYTES", 10)
    with pytest.raises(bg.DataError, match="over the limit"):
        read(CLEAN)


@pytest.mark.filterwarnings("ignore::bayesgrad.DataWarning")
def test_a_mangled_file_reads_or_raises_data_error(read):
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(400):
        content = bytearray(GROUPED.encode())
        for position in rng.integers(len(content) - 3, size=3):
            content[position : position + 1] = bytes(
                rng.choice(list(b'\n,;"-+.e 0\xff'), 1).tolist()
            )
        try:
            outcomes.add(type(read(bytes(content))))
        except bg.DataError:
            outcomes.add(bg.DataError)
    assert outcomes == {bg.Experience, bg.DataError}


def test_real_files(shared):
    with pytest.warns(bg.DataWarning, match="read as central"):
        england = bg.read(shared / "files/england_wales_males.csv")
    assert england.deaths.sel(year=1961, age=0) == 9988
    iceland = bg.read(shared / "files/iceland.csv")
    assert (iceland.deaths.dims, iceland.width[-1]) == (("sex", "year", "age"), np.inf)
    assert bg.read(shared / "files/dutch_cohorts_1894_1900.csv").kind == "initial"


REGIONS = "region,age,deaths,central_exposure\n" + "".join(
    f"{region},{age},{age - 50},900\n" for region in ("León", "Norte") for age in (60, 61, 62)
)


@pytest.mark.parametrize("spelling", ["LEÓN", "leon", "León."])
def test_a_label_spelt_two_ways_is_one_group(read, spelling):
    with pytest.warns(bg.DataWarning, match="on line 3 was read as 'León'"):
        data = read(REGIONS.replace("León,61", f"{spelling},61"))
    assert data.sel(region="León").deaths.values.tolist() == [10, 11, 12]


def test_labels_that_only_case_tells_apart_stay_apart(read):
    data = read(REGIONS.replace("León", "a").replace("Norte", "A"))
    assert data.deaths["region"].values.tolist() == ["A", "a"]


def test_decomposed_accents_and_full_width_digits(read):
    data = read(REGIONS.replace("León,61,11", "Leo\u0301n,\uff16\uff11,\uff11\uff11"))
    assert data.sel(region="León").deaths.values.tolist() == [10, 11, 12]


def test_a_stray_byte_does_not_garble_a_utf8_file(read):
    with pytest.raises(bg.DataError, match="UTF-8 except for a character on line 8"):
        read(REGIONS.encode() + b"Source: \xe9")


def test_a_code_page_that_is_not_western_gets_a_warning(read):
    with pytest.warns(bg.DataWarning, match="save the file as UTF-8"):
        read(REGIONS.replace("León", "Север").encode("cp1251"))

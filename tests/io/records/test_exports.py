"""Records as administration systems and statistical packages export them."""

import numpy as np
import pandas as pd
import pytest

import bayesgrad as bg
from bayesgrad import _errors
from bayesgrad.io.records import _read

HEADER = "birth,entry,exit,died\n"
LIFE = "1950-03-15,2010-03-15,2012-03-15,0\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **options):
        (tmp_path / "lives.csv").write_text(text, "utf-8")
        return bg.read_records(tmp_path, **options)

    for litter in ("desktop.ini", "~$a.xlsx", "Thumbs.db"):
        (tmp_path / litter).write_text("[x]")
    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "1950.2,2010.2,2012.2022,0",
        HEADER + "18337,40252,40983.5,0",
        HEADER + "15MAR1950:00:00:00,15MAR2010:00:00:00,15MAR2012:00:00:00,0",
        HEADER + "15/03/1950 12:00:00 a. m.,15/03/2010 12:00:00 a.\xa0m.,15/03/2012 1:00 p. m.,0",
        f"{HEADER}dd/mm/yyyy,dd/mm/yyyy,dd/mm/yyyy,0/1\n{LIFE}(1 rows affected)\n",
        f"{HEADER},,,-\n{LIFE}```\n",
        "issue_age,issue_date,term_date,status\n60,2010-03-15,2012-03-15,Surrender",
        "entry_age,issue_date,term_date,status\n60,2010-03-15,2012-03-15,Surrender",
    ],
)
def test_one_life_in_many_forms(read, text):
    exposure = read(text).experience(by="year").exposure
    assert exposure.sum("year").to_series().to_dict() == {60: 1, 61: 1}
    assert exposure.sel(year=2010).sum() == pytest.approx(292 / 365)


def test_a_bare_age_beside_a_date_of_issue(read):
    text = "age,issue_date,term_date,status\n71,2008-02-29,2010-02-28,Death"
    with pytest.warns(bg.DataWarning, match="taken as the age at issue"):
        read(text)
    data = read(text, columns={"issue_age": "age"}).experience()
    assert data.deaths["age"][0] == 71


def test_numbers_that_may_be_no_dates(read):
    with pytest.raises(bg.DataError, match="not a date"):
        read(HEADER + "1950,2010,2012,0")
    with pytest.warns(bg.DataWarning, match="as in SAS"):
        read(HEADER + "3000,18336,19067,0")


def test_whole_ages_are_not_taken_as_exact_in_silence():
    lives = [70] * 100, [71] * 10 + [73] * 90, [1] * 10 + [0] * 90
    with pytest.warns(bg.DataWarning, match=r'unit="last_birthday".*unit="exact"'):
        bg.Records(*lives)
    data = bg.Records(*lives, unit="last_birthday").experience()
    assert data.deaths.values.tolist() == [0, 10, 0, 0]
    assert data.exposure.values.tolist() == [50, 95, 90, 45]
    assert bg.Records(*lives, unit="exact").experience().deaths.sel(age=70) == 10


def test_too_many_records_are_refused_before_any_is_read(tmp_path, monkeypatch):
    frame = pd.DataFrame({"entry_age": 60, "exit_age": np.full(9, 60.5), "died": 0})
    frame.to_parquet(path := tmp_path / "lives.parquet")
    frame[:8].to_parquet(part := tmp_path / "part.parquet")
    monkeypatch.setattr(_read, "MAX_RECORDS", 8)
    assert len(bg.read_records(part)) == 8
    monkeypatch.setattr(_read, "_without_remarks", None)
    with pytest.raises(bg.DataError, match="over the limit of 8 records"):
        bg.read_records(path)


def test_raw_errors_have_plain_words(cnsf, monkeypatch):
    with pytest.raises(bg.DataError, match="weights must be one of"):
        bg.Whittaker(smoothing=10).estimate(cnsf, weights="lives")
    assert _errors.portable("μ = B C^x, a₀ ≥ ½") == "mu = B C^x, a0 >= ½"
    assert b"mu = B C^x" in str(bg.Law("gompertz")).encode("cp1252")
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (4 * 10**9, -1))
    with pytest.raises(bg.DataError, match=r"1,000,000 draws need .* ask for fewer"):
        bg.graduate(cnsf, draws=1_000_000)


def test_real_files(shared):
    census = shared / "files/actxps_census.csv"
    assert len(bg.read_records(census, {"issue_age": "age"}, end="2019-12-31")) > 19_000
    data = bg.read_records(shared / "files/sundsvall_old_age.csv").experience()
    assert (data.deaths.sum(), data.exposure.sum()) == (1971, pytest.approx(37_824.228))


@pytest.mark.parametrize(
    ("died", "lived"), [("1E+00", "0E+00"), ("1,00E+00", "0,00"), ("1.00", "no")]
)
def test_died_in_any_form_of_number(tmp_path, died, lived):
    rows = [f"60.5;62.5;{status}" for status in (lived, died, "1")]
    (tmp_path / "a.csv").write_text("\n".join(["entry_age;exit_age;died", *rows]))
    for death in (None, 1):
        assert bg.read_records(tmp_path / "a.csv", death=death).experience().deaths.sum() == 2

import datetime as dt
import gc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app
from bayesgrad.io.sheets import _chunks

CLEAN = (
    "birth,entry,exit,died,sex\n1950-01-01,2010-01-01,2012-01-01,0,female\n"
    "1940-01-20,2010-01-20,2010-04-03,1,male\n1950-01-01,2011-01-01,,0,female\n"
)
SPANISH = (
    "Cartera de vida\n\nFecha de nacimiento;Fecha de alta;Fecha de baja;Fallecido;Sexo\n"
    "01/01/1950;01/01/2010;01/01/2012;No;Mujer\n;;;;\n20/01/1940;20/01/2010;03/04/2010;Sí;Hombre\n"
    "01/01/1950;01/01/2011;31/12/9999;No;MUJER\nTotal;;;1;\nFuente: cartera, 2013\n"
)


def check(path):
    data = bg.read_records(path, end="2013-01-01").experience(by="sex")
    exposure = data.exposure.to_series()
    wanted = {("female", 60): 1, ("female", 61): 2, ("female", 62): 1, ("male", 70): 73 / 365}
    assert exposure[exposure > 0].to_dict() == pytest.approx(wanted)
    assert data.deaths.sum() == data.deaths.sel(sex="male", age=70) == 1


@pytest.mark.parametrize("rows", [2, 1000])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        SPANISH.encode("cp1252"),
    ],
    ids=["clean", "utf-16", "windows", "spanish"],
)
def test_text_in_pieces_of_any_size(tmp_path, monkeypatch, content, rows):
    monkeypatch.setattr(_chunks, "_ROWS", rows)
    (path := tmp_path / "lives.csv").write_bytes(content)
    check(path)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_typed_dates_in_a_workbook_and_in_parquet(tmp_path, suffix):
    (tmp_path / "lives.csv").write_text(CLEAN)
    frame = pd.read_csv(tmp_path / "lives.csv", parse_dates=["birth", "entry", "exit"])
    frame["birth"] = [dt.date(x.year, x.month, x.day) for x in frame["birth"]]
    write = frame.to_excel if suffix == "xlsx" else frame.to_parquet
    write(path := tmp_path / f"lives.{suffix}", index=False)
    check(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("entry_age,exit_age,died\n", "no rows"),
        ("entry_age,exit_age,cens\n60,61,1\n", "no column of died"),
        ("entry_age,exit_age,died\n60,61,1\n\n62,61,0\n", r"record 2 \(line 4\) exits before"),
        ("entry_age,exit_age,died\n60,61,1\n60,5,61,0\n", "line 3 has more values"),
        ("entry_age,exit_age,died\n60,61,1\nsixty,61,0\n", "entry_age on line 3 is 'sixty'"),
        ("entry_age,exit_age,died\n60,61,1\n#DIV/0!,61,0\n", "line 3 is '#DIV/0!'"),
        ("name,entry_age,exit_age,died\nAnn,60,61,1\nAllen,,61,0\n", "line 3.* a blank age"),
        ("entry_age,exit_age,status\n60,61,Expired\n", "death=.*--death"),
    ],
)
def test_refusals(tmp_path, content, message):
    (path := tmp_path / "lives.csv").write_text(content)
    with pytest.raises(bg.DataError, match=f"lives.csv: .*{message}"):
        bg.read_records(path)


def test_a_refusal_leaves_later_warnings_alone(tmp_path):
    (path := tmp_path / "lives.csv").write_text("entry_age,exit_age,died\nsixty,61,0\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bg.DataWarning)
        with pytest.raises(bg.DataError, match="sixty") as refusal:
            bg.read_records(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bg.DataWarning)
        del refusal
        gc.collect()
        warnings.warn("later", bg.DataWarning, stacklevel=1)
    assert "later" in [str(x.message) for x in caught]


def test_a_refused_file_is_closed_while_its_error_is_kept(tmp_path, monkeypatch):
    (path := tmp_path / "lives.csv").write_text("entry_age,exit_age,died\nsixty,61,0\n")
    streams, plain_open = [], Path.open

    def watched_open(*arguments, **options):
        streams.append(plain_open(*arguments, **options))
        return streams[-1]

    monkeypatch.setattr(Path, "open", watched_open)
    with pytest.raises(bg.DataError) as refusal:
        bg.read_records(path)
    assert {stream.closed for stream in streams} == {True}
    assert "sixty" in str(refusal.value)


def test_channing_house(shared):
    columns = {"exit_age": "age"}
    records = bg.read_records(shared / "files" / "channing_KMsurv.csv", columns, unit="months")
    data = records.experience(by="gender")
    assert (data.deaths.sum(), np.round(12 * data.exposure.sum(), 6)) == (176, 37_113)
    with pytest.raises(bg.DataError, match=r"record 434 \(line 435\) exits before it enters"):
        bg.read_records(shared / "files" / "channing_boot.csv", {"died": "cens"}, unit="months")


def test_stanford_heart_transplants(shared):
    columns = {"entry": "accept.dt", "exit": "fu.date", "died": "fustat"}
    assert bg.read_records(shared / "files" / "jasa.csv", columns).experience().deaths.sum() == 75


def parts(folder, **files):
    for name, text in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return folder


def test_an_extract_in_parts_is_read_as_one_file(tmp_path):
    header, *rows = CLEAN.splitlines()
    files = {
        "a.csv": f"{header}\n{rows[0]}\n",
        "b.csv": f"{header}\n",
        "more/a.csv": "Sex;Died;Exit;Entry;Birth\nMen;yes;03/04/2010;20/01/2010;20/01/1940\n",
        "_temporary/a.csv": CLEAN,
        "_SUCCESS": "",
        ".a.csv.crc": "x",
    }
    parts(tmp_path, **files)
    pd.DataFrame([rows[2].split(",")], columns=header.split(",")).to_parquet(tmp_path / "c.parquet")
    check(tmp_path)
    check(tmp_path / "**" / "*.*")
    check([tmp_path / "more", tmp_path / "c.parquet", str(tmp_path / "*.csv")])
    assert bg.read_records(tmp_path, end="2013-01-01").reading.startswith("4 files: ")


def test_folders_give_columns_and_labels_are_typed_over_all_parts(tmp_path):
    life = "entry_age,exit_age,died,plan\n60,{},0,{}\n"
    files = {"region=a%2Fb/0.csv": life.format(61, "007"), "region=c/0.csv": life.format(62, 7)}
    data = bg.read_records(parts(tmp_path, **files)).experience(by=["region", "plan"])
    exposure = data.exposure.sum("age").to_series()
    assert exposure[exposure > 0].to_dict() == {("a/b", "007"): 1, ("c", "7"): 2}


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("entry_age,exit_age,died\n60,61,0\n62,61,0\n", r"record 2 \(line 3\) of b/0.csv exits"),
        ("entry_age,exit_age,died\n60,x,0\n", "b/0.csv: exit_age on line 2"),
        ("entry_age,exit_age,died,scheduled_exit\n60,61,0,62\n", "every file the same columns"),
        ("Read me\n", "b/0.csv: "),
    ],
)
def test_a_bad_part_is_named_and_never_skipped(tmp_path, second, message):
    parts(tmp_path, **{"a/0.csv": "entry_age,exit_age,died\n60,61,0\n", "b/0.csv": second})
    with pytest.raises(bg.DataError, match=message):
        bg.read_records(tmp_path)


def test_the_command_takes_several_parts(tmp_path, monkeypatch):
    monkeypatch.chdir(parts(tmp_path, **{"a.csv": CLEAN, "more/b.csv": CLEAN}))
    words = "exposure a.csv more --end 2013-01-01 --workers 1 --out study"
    assert CliRunner().invoke(app, words.split()).exit_code == 0
    totals = pd.read_csv("study/experience.csv").sum()
    assert (totals["deaths"], totals["central_exposure"]) == pytest.approx((2, 8.4))


def test_parts_that_are_absent_or_named_twice(tmp_path):
    for path in (tmp_path, tmp_path / "*.csv", []):
        with pytest.raises(bg.DataError, match="no file"):
            bg.read_records(path)
    with pytest.raises(bg.DataError, match="would count twice"):
        bg.read_records([parts(tmp_path, **{"a.csv": CLEAN}), tmp_path / "a.csv"])


def test_the_reading_lists_other_columns_by_their_own_headings(tmp_path):
    path = tmp_path / "lives.csv"
    path.write_text("entry_age,exit_age,died,Annual Pension,Gender\n60,61.5,1,900,F\n")
    reading = bg.read_records(path).experience().reading
    assert "other columns: Annual Pension and Gender" in reading

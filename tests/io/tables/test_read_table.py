import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgrad as bg
from bayesgrad.io.sheets import _workbook

Q = [0.25, 0.4, 1]


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


XTBML = (
    '<?xml version="1.0" encoding="utf-8"?><XTbML><ContentClassification><TableName/>'
    '</ContentClassification><Table><MetaData><ScalingFactor/><AxisDef id="Age"/></MetaData>'
    '<Values><Axis><Y t="97"/><Y t="98">0.25</Y><Y t="99"> 0.4 </Y><Y t="100">1</Y></Axis></Values>'
    "</Table></XTbML>"
)
SOA_CSV = (
    'Table Name:,"A, B"\nContent Type:,Annuitant Mortality\n\nTable # ,1\nScaling Factor:,0\n'
    '"Row, Column (if applicable)->AxisName:",Age\n\nRow\\Column,1\n98,0.25\n99,0.4\n100,1\n101,\n'
)
SAME = {
    "q": "age,q\n98,0.25\n99,0.4\n100,1\n",
    "l": "x,lx,Lx\n98,1000,875\n99,750,600\n100,450,225\n101,0,0\n",
    "per 1000": "Tabla\n\nEdad;qx ‰\n98;250,0\n99;400\n100;1000\nFuente: propia\n".encode("cp1252"),
    "percent": "Age\tqx\n98\t25%\n99\t40 %\n100\t100%\n",
    "prices": "x,q(x),d(x),D(x),N(x),a(x)\n98,.25,1,2,3,2.1\n99,.4,1,2,3,1.6\n100,1,1,2,3,1\n",
    "workbook": workbook(
        Notes=[["On age and q"]],
        Rates=[["Title"], [], [None, "Age", "qx"], *([None, 98 + k, q] for k, q in enumerate(Q))],
    ),
    "xtbml": XTBML,
    "marked xtbml": XTBML.encode("utf-8-sig"),
    "soa csv": SOA_CSV,
}


@pytest.mark.parametrize("name", SAME)
def test_one_table_in_many_forms(read, name):
    assert read(SAME[name]).q.to_series().to_dict() == pytest.approx({98: 0.25, 99: 0.4, 100: 1})


SIDE_BY_SIDE = [["Tables, Males", None, None, "Tables, Females"], ["age", "qx", None, "age", "qx"]]
BY_SEX = {
    "long": ("Sexo,Edad,q\nHombres,99,.4\nHombres,100,1\nMujeres,99,.3\nMujeres,100,1\n", {}),
    "headed": ("age,qx_male,qx_female\n99,.4,.3\n100,1,1\n", {}),
    "bare": ("Age,Men,Women\n99,.4,.3\n100,1,1\n", {"holds": "q"}),
    "blocks": (workbook(a=[*SIDE_BY_SIDE, [99, 0.4, None, 99, 0.3], [100, 1, None, 100, 1]]), {}),
    "functions": (
        "Sexo;Edad;Funciones;Total\n"
        + "".join(
            f"{sex};99 años;Riesgo de muerte;{q},0\n{sex};100 y más años;Riesgo de muerte;1.000,0\n"
            f"{sex};100 y más años;Esperanza de vida;2,0\n"
            for sex, q in (("Hombres", 400), ("Mujeres", 300))
        ),
        {},
    ),
}


@pytest.mark.parametrize("name", BY_SEX)
def test_sexes_become_a_dimension(read, name):
    content, options = BY_SEX[name]
    table = read(content, **options)
    assert table.q.sel(age=99).to_series().to_dict() == {"female": 0.3, "male": 0.4}
    assert_allclose(table.expectation(100), 2 if name == "functions" else 0.5)


def test_hmd_rates_with_an_open_age_and_a_gap(read):
    rows = "2000 108 0.5 0.6 0.5\n2000 109 0.6 . 0.6\n2000 110+ 0.8 . 0.8\n"
    with pytest.warns(bg.DataWarning, match="2 rates are missing, from age 109"):
        table = read(f"Utopia, Death rates (period 1x1)\n\nYear Age Female Male Total\n{rows}")
    assert_allclose(table.sel(year=2000, sex="female").m, [0.5, 0.6, 0.8])
    assert table.q.sel(sex="male", age=109) == 1


def test_a_sheet_must_be_chosen(follow):
    content = workbook(a=[["age", "q"], [1, 0.5]], b=[["age", "q"], [1, 1]])
    assert follow(content, "any of the sheets 'a' and 'b'", {"sheet": "b"}, ["--sheet", "b"]).q == 1


def test_a_workbook_that_unpacks_too_large_is_refused(read, monkeypatch):
    monkeypatch.setattr(_workbook, "MAX_UNPACKED", 2_000_000)
    stream = io.BytesIO(SAME["workbook"])
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2_000_000))
    with pytest.raises(bg.DataError, match="unpacks to over the limit of 2 MB"):
        read(stream.getvalue())


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_an_export_reads_back_and_its_labels_stay_text(tmp_path, suffix):
    labels = ["+1", "-x", "=1+1", "@sum"]
    table = bg.LifeTable.from_m([0.05, 0.01, 0.8], open_age=True)
    table = table.scale(xr.DataArray([1, 1.1, 1.2, 1.3], {"=plan": labels}))
    table.export(path := tmp_path / f"table.{suffix}", interest=0.03)
    if suffix == "csv":
        assert [line[:2] for line in path.read_text().split()[::3]] == [
            "'=",
            "'+",
            "'-",
            "'=",
            "'@",
        ]
    else:
        cells = [row[0] for row in openpyxl.load_workbook(path)["Table"].rows][::3]
        assert [(x.value, x.data_type) for x in cells] == [(x, "s") for x in ["=plan", *labels]]
    pd.testing.assert_frame_equal(
        bg.read_table(path).to_frame(), table.to_frame(), check_index_type=False
    )


def test_xtbml_is_written_with_its_select_rates(tmp_path):
    select = pd.DataFrame([[0.1, 1e-7], [0.15, np.nan]], index=[96, 97])
    table = bg.LifeTable([1 / 3, 0.4, 0.9], 98, select=select)
    table.export(tmp_path / "table.xml")
    again = bg.read_table(tmp_path / "table.xml")
    assert again.q.identical(table.q)
    assert again.select.identical(table.select)


@pytest.mark.parametrize(
    ("name", "options", "column", "place", "wanted"),
    [
        (
            "ine_tablas_mortalidad_1991_2020.csv",
            {},
            "m",
            {"sex": "male", "year": 2019},
            0.011784736,
        ),
        ("cnsf_M2013_sheet.csv", {}, "q", {}, 0.006119),
        ("mx_mortalidad.csv", {"columns": {"q": "Muerte"}}, "q", {}, 0.006119),
        (
            "ons_nationallifetables3yruk.xlsx",
            {"sheet": "2018-2020"},
            "q",
            {"sex": "male", "age": 0},
            0.004224,
        ),
        ("ssa_PerLifeTables_M_Hist_TR2020.csv", {}, "q", {"year": 2017}, 0.016013),
        ("soa_t17.xml", {}, "q", {}, 0.01145),
        ("soa_t17.csv", {}, "q", {}, 0.01145),
        ("soa_t428.xml", {}, "q", {}, 0.01749),
        ("soa_t428.xml", {}, "select", {"age": 40, "duration": 0}, 0.00048),
        ("soa_t428.csv", {}, "select", {"age": 40, "duration": 0}, 0.00048),
        ("soa_t653.xml", {}, "q", {"age": 107}, 0.950909),
    ],
)
def test_published_files(shared, name, options, column, place, wanted):
    table = bg.read_table(shared / "files" / name, **options)
    assert_allclose(getattr(table, column).sel({"age": 65} | place), wanted, rtol=1e-10)
    assert_allclose(table.d.sum("age"), 100_000)


def test_hmd_files(shared):
    table = bg.read_table(shared / "files" / "hmd_ESP_mltper_1x1.txt").sel(year=2019, sex="male")
    assert table.expectation([0, 65]).round(2).values.tolist() == [80.74, 19.39]
    with pytest.warns(bg.DataWarning, match="missing"):
        table = bg.read_table(shared / "files" / "hmd_ESP_2020vintage_Mx_1x1.txt")
    assert_allclose(table.m.sel(year=2010, sex="male", age=65), 0.013170)


def test_a_percentage_is_scaled_once(read):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in (["age", "qx (%)"], [98, 0.25], [99, 0.4], [100, 1]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "0.00%"
    book.save(stream)
    rows = "age,qx (%)\n98,25{0}\n99,40{0}\n100,100{0}\n"
    for content in (stream.getvalue(), rows.format("%"), rows.format("")):
        assert_allclose(read(content).q, Q)


def test_m_is_not_always_a_central_rate(read):
    for header in ("age,M,F", "edad,H,M"):
        content = f"{header}\n60,0.01,0.005\n"
        assert read(content, holds="q").sel(sex="female").q == 0.005
        with pytest.raises(bg.DataError, match='holds="q"'):
            read(content)
    assert_allclose(read("age,lx,Nx,Mx\n98,1,2.2,0.9\n99,0.75,1.2,0.7\n100,0.45,0.4,0.4\n").q, Q)


def test_a_last_age_with_years_left_is_open(read):
    assert_allclose(read("age,qx,ex\n84,0.07,7.0\n85,1,6.5\n").expectation(85), 6.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(a=[["age", "q"], [60, "=1/100"]]), "cell B2 has no saved value"),
        ("age,q\n,per 1000\n30,0.5\n", "a remark says 'per 1000'"),
    ],
    ids=["formula", "units"],
)
def test_what_would_be_misread_is_refused(read, content, message):
    with pytest.raises(bg.DataError, match=message):
        read(content)


def test_an_export_says_what_it_cannot_hold(tmp_path):
    with pytest.warns(bg.DataWarning, match="only the ultimate rates"):
        bg.LifeTable(Q, 98, select=pd.DataFrame([[0.1]], index=[97])).export(tmp_path / "a.csv")
    with pytest.warns(bg.DataWarning, match="no open age"):
        bg.LifeTable.from_m(Q, 98, open_age=True).export(tmp_path / "a.xml")

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from openpyxl import Workbook

import bayesgrad as bg

RATES = np.array([[0.01, -0.002, 0.015], [0.02, 0.021, 0.022], [0.005, 0.0, 0.001]])
"""Years 2020 to 2022 across, and ages 20 to 22 down."""
GRID = "<= 20,0.01,-0.002,0.015\n21,0.02,0.021,0.022\n22,0.005,0,0.001\n"
CELLS = [(20 + i, 2020 + j, rate) for (i, j), rate in np.ndenumerate(RATES)]


def xtbml(name="Scale Z Male", content="Projection Scale"):
    axes = "".join(f"<AxisDef><AxisName>{x}</AxisName></AxisDef>" for x in ("Age", "Year"))
    rows = "".join(f'<Axis t="{x}"><Axis><Y t="{t}">{r}</Y></Axis></Axis>' for x, t, r in CELLS)
    return (
        f"<XTbML><ContentClassification><ContentType>{content}</ContentType><TableName>{name}"
        f"</TableName></ContentClassification><Table><MetaData>{axes}</MetaData><Values>{rows}"
        "</Values></Table></XTbML>"
    )


@pytest.fixture
def saved(tmp_path):
    def save(text, name="scale.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


LAYOUTS = {
    "grid": '"Scale Z, Males",,,\n,2020,2021,2022+\n' + GRID,
    "corner": "Age \\ Year,2020,2021,2022 and later\n" + GRID.replace("<= ", "≤"),
    "signs": "Age;2020;2021;2022\n20;1%;-0,2%;1,5%\n21;2%;2,1%;2,2%\n22+;0,5%;0%;0,1%",
    "title": "Improvement (%)\nAge,2020,2021,2022\n20,1,-0.2,1.5\n21,2,2.1,2.2\n22,0.5,0,0.1",
    "long": "age,year,improvement\n" + "".join(f"{x},{t},{r}\n" for x, t, r in CELLS),
    "xtbml": xtbml(),
    "export": "Table Name:,Scale Z\nContent Type:,Projection Scale\nTable #,1\n"
    '"Row, Column (if applicable)->AxisName:",Age,Year\nRow\\Column,2020,2021,2022\n' + GRID[3:],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_scale(saved, layout):
    scale = bg.read_scale(saved(LAYOUTS[layout]))
    assert scale["year"].values.tolist() == [2020, 2021, 2022]
    assert_allclose(scale.sel(age=[20, 21, 22]).T, RATES)


@pytest.mark.parametrize(
    "text",
    [
        "Age,Male,Female\n60,0.015,0.013\n61,0.014,0.012",
        "Age,G2 Male (%),G2 Female (%)\n60,1.5,1.3\n61,1.4,1.2",
        "age,mi,gender\n60,0.013,F\n61,0.012,F\n60,0.015,M\n61,0.014,M",
    ],
)
def test_scales_by_age_and_sex(saved, text):
    scale = bg.read_scale(saved(text))
    assert_allclose(scale.sel(sex=["male", "female"]), [[0.015, 0.014], [0.013, 0.012]])


def test_a_file_or_a_sheet_for_each_sex(saved, tmp_path):
    men, women = saved(xtbml(), "m.xml"), saved(",2020,2021\n20,0.03,0.04\n21,0.01,0.02")
    both = bg.read_scale({"Men": men, "female": women})
    assert_allclose(both.sel(age=22, year=2022, sex=["male", "female"]), [0.001, 0.02])
    with pytest.raises(bg.DataError, match="given as female, but says that it is male"):
        bg.read_scale({"female": men, "male": women})
    with pytest.raises(bg.DataError, match="say which is which"):
        bg.read_scale([men, women])
    book = Workbook()
    for title, factor in (("Male", 1), ("Female", 2)):
        sheet = book.create_sheet(title)
        sheet.append([None, 2020, 2021, "2022+"])
        for age, row in zip(["≤ 20", 21, 22], factor * RATES, strict=True):
            sheet.append([age, *row])
        sheet["B2"].number_format = "0.00%"
    book.save(tmp_path / "mp.xlsx")
    scale = bg.read_scale(tmp_path / "mp.xlsx").sel(age=[5, 21, 22])
    assert_allclose(scale.transpose("sex", "age", "year"), [2 * RATES, RATES])


DEATH_RATES = "".join(f"{x},{0.0001 * 1.09 ** (x - 10):.6f}\n" for x in range(20, 95))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,rate\n60,1.5\n61,1.4", "per=100"),
        ("age,rate\n60,0.2\n61,0.25", "per=100"),
        ("age,rate\n" + DEATH_RATES, "as death rates do"),
        ("age,2020,2021,Ultimate\n" + GRID, "'Ultimate' is among the years"),
        ("age,2010-2020,2021,2022\n" + GRID, "'2010-2020' is among the years"),
        ("age,2020,2021,2022\n" + GRID.replace("0.021", ""), "2021.*fill it in"),
        ("age,2020,2021\n60,0.01,\n61,0.01,", "2021.*fill it in"),
        ("age,rate (%)\n60,0.015", "per=1 "),
        (xtbml("Z", "Annuitant Mortality"), "bg.read_table"),
    ],
    ids=range(9),
)
def test_what_is_no_scale_is_refused(saved, text, message):
    with pytest.raises(bg.DataError, match=message):
        bg.read_scale(saved(text))


def test_doubts_are_voiced_and_their_remedies_work(saved):
    file = saved("age,rate\n60,-0.015\n61,-0.014")
    with pytest.warns(bg.DataWarning, match="per=-1"):
        bg.read_scale(file)
    assert_allclose(bg.read_scale(file, per=-1), [0.015, 0.014])
    assert_allclose(bg.read_scale(saved("x,F\n60,1.5"), {"rate": "F"}, per=100), [0.015])
    with pytest.warns(bg.DataWarning, match="no age 61"):
        assert_allclose(bg.read_scale(saved("age,rate\n60,0.02\n62,0.01")), [0.02, 0.02, 0.01])
    table = bg.LifeTable([0.1, 1], 20).scale(xr.DataArray([1, 2], {"sex": ["female", "male"]}))
    with pytest.warns(bg.DataWarning, match="scale is male, and was used for the table's female"):
        table.improve(bg.read_scale(saved(xtbml())), 2020)
    with pytest.warns(bg.DataWarning, match="exponential"):
        table.improve(bg.read_scale(saved(xtbml("Lambda"))), 2020)


@pytest.mark.parametrize("layout", ["grid", "long", "xtbml", "export"])
def test_read_table_sends_a_scale_to_read_scale(saved, layout):
    with pytest.raises(bg.DataError, match=r"holds an improvement scale.*bg\.read_scale"):
        bg.read_table(saved(LAYOUTS[layout]))


def test_published_check_values(shared):
    files = shared / "files"
    iam = bg.read_table(files / "soa_iam2012.csv")
    improved = iam.improve(bg.read_scale(files / "soa_scale_g2.csv"), 2012, 2020)
    assert_allclose(improved.q.sel(gender="female", age=65, year=2020), 0.0061503, atol=5e-8)
    rp = pd.read_csv(files / "soa_rp2014.csv", header=3, index_col=0).iloc[:, 1].dropna()
    years = bg.LifeTable(rp).improve(bg.read_scale(files / "soa_mp_scale_male.csv"), 2014)
    assert_allclose(years.cohort(born=1955).annuity(65, 0.04), 14.258565, atol=5e-7)

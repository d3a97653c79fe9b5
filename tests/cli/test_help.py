import re
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.actuarial.portfolio._policies import PRODUCTS
from bayesgrad.cli._app import app
from bayesgrad.cli._commands import _names
from bayesgrad.cli._spec import MODELS, PROJECTIONS, TAILS

COMMANDS = list(typer.main.get_command(app).commands)
WITHOUT_NUMPY = """
import sys
import bayesgrad
from bayesgrad.cli._app import app

codes = []
for line in sys.argv[1:]:
    try:
        app(line.split())
    except SystemExit as stop:
        codes.append(stop.code)
print(codes, {"numpy", "pandas", "scipy", "xarray"} & set(sys.modules))
"""


def test_help_and_mistakes_are_answered_without_the_numerical_stack():
    good = ["--version", "--help", *(f"{name} --help" for name in COMMANDS)]
    bad = ["fti a.csv", "fit a.csv --sed 1", "fit", "fit a.csv --seed x", "fit a.csv --workers 0"]
    done = subprocess.run([sys.executable, "-c", WITHOUT_NUMPY, *good, *bad], capture_output=True)
    assert done.stdout.decode().splitlines()[-1] == f"{[0] * len(good) + [2] * len(bad)} set()"


def test_the_names_in_the_help_are_those_of_the_catalogues():
    assert {*_names.MODELS, "law"} == set(MODELS)
    assert set(_names.PROJECTIONS) == set(PROJECTIONS)
    assert set(_names.TAILS) == set(TAILS)
    assert set(_names.PRODUCTS) == set(PRODUCTS)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_the_help_shows_no_python_types(command):
    text = CliRunner().invoke(app, f"{command} --help".split()).stdout
    assert "Usage" in text
    assert re.findall(r"<\w+|[{}]|\[\[|>=|\b(?:BOOLEAN|INTEGER|FLOAT)\b", text) == []


def test_the_lazy_package_lists_and_exports_its_names():
    names = {}
    exec("from bayesgrad import *", names)
    assert set(names) - {"__builtins__"} == set(bg.__all__) <= set(dir(bg))
    with pytest.raises(AttributeError, match="has no attribute 'graduat'"):
        _ = bg.graduat


def test_due_is_the_opposite_of_immediate_and_a_refusal_names_the_flag_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "q.csv").write_text("age,q\n60,0.25\n61,1")
    price = "price q.csv --interest 0"
    for flag, value in (("", "1.75"), ("--due", "1.75"), ("--immediate", "0.75")):
        assert value in CliRunner().invoke(app, f"{price} --product annuity --age 60 {flag}").stdout
        if flag:
            assert f"takes {flag};" in CliRunner().invoke(app, f"{price} p.csv {flag}").output

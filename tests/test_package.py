import doctest
import importlib
import pkgutil
import re
import shlex
import subprocess
import sys
import webbrowser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesgrad as bg
from bayesgrad.cli._app import app

ROOT = Path(__file__).parents[1]
MODULES = ["bayesgrad", *(found.name for found in pkgutil.walk_packages(bg.__path__, "bayesgrad."))]
WITH_EXAMPLES = [
    name
    for name in MODULES
    if ">>>" in Path(importlib.util.find_spec(name).origin).read_text("utf-8")
]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("models/*.md")]


def test_importing_and_fitting_load_no_heavy_library():
    program = (
        "import sys, bayesgrad as bg; bg.graduate(bg.datasets.cnsf(), draws=100).table();"
        "print({'pymc', 'pytensor', 'matplotlib', 'arviz'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"bg": bg, "pd": pd, "Path": Path}
    result = doctest.testmod(importlib.import_module(name), globs=names)
    assert (result.failed, result.attempted > 0) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_pages_run_and_their_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"bg": bg})
    for basis, name in re.findall(r"```toml\n(# (\w+\.toml):.*?)```", text, re.DOTALL):
        Path(name).write_text(basis)
    monkeypatch.setattr(webbrowser, "open", lambda url: True)
    for line in re.findall("(?m)^bayesgrad (.*)", "".join(re.findall("(?s)```sh(.*?)```", text))):
        assert CliRunner().invoke(app, shlex.split(line), catch_exceptions=False).exit_code == 0
    links = re.findall(r"\]\(([^)#]+)", text)
    assert [link for link in links if "://" not in link and not (page.parent / link).exists()] == []


def test_datasets(cnsf):
    assert (cnsf.deaths.sum(), cnsf.exposure.sum(), cnsf.kind) == (24_018, 6_712_020, "initial")
    official = bg.datasets.cnsf_2000_i()["q"]
    assert (official.index[0], official[100]) == (12, 1)
    spain = bg.datasets.ine_spain_2007()
    np.testing.assert_allclose(spain["q"], spain.eval("m / (1 + (1 - a) * m)"), atol=3e-6)

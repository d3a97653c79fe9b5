import doctest
import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesgrad as bg

MODULES = ["bayesgrad", *(found.name for found in pkgutil.walk_packages(bg.__path__, "bayesgrad."))]
WITH_EXAMPLES = [
    name
    for name in MODULES
    if ">>>" in Path(importlib.util.find_spec(name).origin).read_text("utf-8")
]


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


def test_datasets(cnsf):
    assert (cnsf.deaths.sum(), cnsf.exposure.sum(), cnsf.kind) == (24_018, 6_712_020, "initial")
    official = bg.datasets.cnsf_2000_i()["q"]
    assert (official.index[0], official[100]) == (12, 1)
    spain = bg.datasets.ine_spain_2007()
    np.testing.assert_allclose(spain["q"], spain.eval("m / (1 + (1 - a) * m)"), atol=3e-6)

import gc
import os
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import bayesgrad as bg

mpl.use("Agg")
ROOT = Path(__file__).parents[1]


def pytest_configure(config):
    """Spare child processes, such as xdist's workers, some needless work."""
    # The workers fill the cores, so further threads would only compete with them.
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # With no bytecode, each process would spend seconds compiling the libraries.
    if hasattr(config, "cache") and os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        os.environ.setdefault("PYTHONPYCACHEPREFIX", str(config.cache.mkdir("bytecode")))


def pytest_collection_finish():
    """Spare the garbage collector the libraries and the tests, which last to the end."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Start the tests that compile first, and give them all to one worker.

    They take about half of the whole. Models share most of their compiled parts, which two workers
    would each compile for themselves.
    """
    for item in items:
        if item.get_closest_marker("nuts"):
            item.add_marker(pytest.mark.xdist_group("nuts"))
    items.sort(key=lambda item: item.get_closest_marker("nuts") is None)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def unrendered(monkeypatch):
    """Build each figure but save it empty, for a test that reads only words and numbers."""
    save, empty = Figure.savefig, Figure(figsize=(1, 1))
    monkeypatch.setattr(
        Figure, "savefig", lambda _, *args, **options: save(empty, *args, **options)
    )


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("../shared, which holds other people's files and reference values, is absent")
    return folder


@pytest.fixture(scope="session")
def spain(shared):
    files = shared / "files"
    return bg.read_hmd(files / "hmd_ESP_Deaths_1x1.txt", files / "hmd_ESP_Exposures_1x1.txt")


@pytest.fixture(scope="session")
def cnsf():
    return bg.datasets.cnsf()


@pytest.fixture(scope="session")
def cnsf_fit(cnsf):
    return bg.graduate(cnsf, seed=1)


@pytest.fixture(scope="session")
def two_sexes():
    age, rng = np.arange(50, 90), np.random.default_rng(0)
    frames = [
        pd.DataFrame(
            {"sex": sex, "age": age, "deaths": rng.poisson(5000 * b * 1.1**age), "exposure": 5000}
        )
        for sex, b in (("female", 2e-5), ("male", 4e-5))
    ]
    return bg.Experience.from_frame(pd.concat(frames), kind="central", by=["sex"])

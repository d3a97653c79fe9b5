import os
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import bayesgrad as bg

mpl.use("Agg")
ROOT = Path(__file__).parents[1]


def pytest_configure(config):
    """Where bytecode may not be written beside the source, let child processes share a cache.

    Each would otherwise spend seconds compiling the libraries.
    """
    if hasattr(config, "cache") and os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        os.environ.setdefault("PYTHONPYCACHEPREFIX", str(config.cache.mkdir("bytecode")))


def pytest_collection_modifyitems(items):
    """Start the slow tests first, so that no worker is left with them at the end."""
    items.sort(key=lambda item: item.get_closest_marker("nuts") is None)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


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

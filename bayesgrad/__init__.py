"""Bayesian graduation of mortality tables.

The public interface is the names below, and those in ``tails`` and ``datasets``.

>>> import bayesgrad as bg
>>> fit = bg.graduate(bg.datasets.cnsf(), seed=1)
>>> fit.table().loc[70, ["q", "lower", "upper"]].round(2).tolist()
[0.02, 0.02, 0.02]
"""

from bayesgrad import datasets, tails
from bayesgrad._errors import DataError, DataWarning, InferenceWarning
from bayesgrad._version import __version__
from bayesgrad.experience._experience import Experience
from bayesgrad.graduation import Graduation, load
from bayesgrad.io._csv import read
from bayesgrad.io._hmd import read_hmd
from bayesgrad.models._whittaker import Whittaker, graduate

__all__ = [
    "DataError",
    "DataWarning",
    "Experience",
    "Graduation",
    "InferenceWarning",
    "Whittaker",
    "__version__",
    "datasets",
    "graduate",
    "load",
    "read",
    "read_hmd",
    "tails",
]

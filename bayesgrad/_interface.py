"""The public names. ``bayesgrad`` loads them when the first is asked for."""

from bayesgrad import contracts, datasets, priors, projection, risk, tails, terms
from bayesgrad._errors import DataError, DataWarning, InferenceWarning
from bayesgrad._version import __version__
from bayesgrad.actuarial.pricing._interest import YieldCurve
from bayesgrad.experience._experience import Experience
from bayesgrad.graduation import Graduation, load
from bayesgrad.io.experience._hmd import read_hmd
from bayesgrad.io.experience._read import read
from bayesgrad.io.records._read import read_records
from bayesgrad.life_table._expected import actual_to_expected, plot_actual_to_expected
from bayesgrad.life_table._read import read_scale, read_table
from bayesgrad.life_table._table import LifeTable
from bayesgrad.life_table._two_lives import TwoLives
from bayesgrad.models import (
    AdditiveModel,
    HierarchicalLogit,
    Isotonic,
    Kernel,
    KimeldorfJones,
    Law,
    Model,
    MovingAverage,
    PredictiveLogit,
    Relational,
    Select,
    Threshold,
    Wavelet,
    Whittaker,
    graduate,
)
from bayesgrad.portfolio._portfolio import Portfolio
from bayesgrad.portfolio._read import read_policies
from bayesgrad.portfolio._valuation import Valuation
from bayesgrad.projection.recommended._model import project
from bayesgrad.records._records import Records
from bayesgrad.studies._closures import compare_tails
from bayesgrad.studies._compare import compare, stack
from bayesgrad.studies._simulation import simulate_cohort, simulation_study
from bayesgrad.studies.many._fit import fit_many
from bayesgrad.studies.many._graduations import Graduations

__all__ = [
    "AdditiveModel",
    "DataError",
    "DataWarning",
    "Experience",
    "Graduation",
    "Graduations",
    "HierarchicalLogit",
    "InferenceWarning",
    "Isotonic",
    "Kernel",
    "KimeldorfJones",
    "Law",
    "LifeTable",
    "Model",
    "MovingAverage",
    "Portfolio",
    "PredictiveLogit",
    "Records",
    "Relational",
    "Select",
    "Threshold",
    "TwoLives",
    "Valuation",
    "Wavelet",
    "Whittaker",
    "YieldCurve",
    "__version__",
    "actual_to_expected",
    "compare",
    "compare_tails",
    "contracts",
    "datasets",
    "fit_many",
    "graduate",
    "load",
    "plot_actual_to_expected",
    "priors",
    "project",
    "projection",
    "read",
    "read_hmd",
    "read_policies",
    "read_records",
    "read_scale",
    "read_table",
    "risk",
    "simulate_cohort",
    "simulation_study",
    "stack",
    "tails",
    "terms",
]

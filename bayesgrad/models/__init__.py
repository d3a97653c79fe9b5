"""One file a model: its priors and its likelihood. Private: use the names in ``bayesgrad``."""

# A model enters the catalogue when it is imported, so all are imported together.
from bayesgrad.models._additive import AdditiveModel
from bayesgrad.models._base import Model
from bayesgrad.models._predictive_logit import PredictiveLogit
from bayesgrad.models._select import Select
from bayesgrad.models.formulas._law import Law
from bayesgrad.models.formulas._relational import Relational
from bayesgrad.models.hierarchical._model import HierarchicalLogit
from bayesgrad.models.isotonic._model import Isotonic
from bayesgrad.models.kimeldorf_jones._model import KimeldorfJones
from bayesgrad.models.smoothers._kernel import Kernel
from bayesgrad.models.smoothers._moving_average import MovingAverage
from bayesgrad.models.smoothers._wavelet import Wavelet
from bayesgrad.models.threshold._model import Threshold
from bayesgrad.models.whittaker._model import Whittaker, graduate

__all__ = [
    "AdditiveModel",
    "HierarchicalLogit",
    "Isotonic",
    "Kernel",
    "KimeldorfJones",
    "Law",
    "Model",
    "MovingAverage",
    "PredictiveLogit",
    "Relational",
    "Select",
    "Threshold",
    "Wavelet",
    "Whittaker",
    "graduate",
]

"""The one observation model: how deaths arise from a curve."""

from bayesgrad.inference.deaths._model import DISPERSION, Deaths

__all__ = ["DISPERSION", "Deaths"]

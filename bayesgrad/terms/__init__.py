"""The pieces of an ``AdditiveModel``: named terms, and the deaths that they explain.

Wherever a term takes a standard deviation or a correlation, give a number, a prior from
``bg.priors``, or a named one from the model's ``scale``.
"""

from bayesgrad.experience._blocks import Block
from bayesgrad.inference.deaths import Deaths
from bayesgrad.inference.gaussian._additive import Additive
from bayesgrad.inference.gaussian._term import Penalty, Scale, Term
from bayesgrad.terms._processes import AR1, Noise, RandomWalk
from bayesgrad.terms._shapes import Intercept, Offset, Shapes, Slope

__all__ = [
    "AR1",
    "Additive",
    "Block",
    "Deaths",
    "Intercept",
    "Noise",
    "Offset",
    "Penalty",
    "RandomWalk",
    "Scale",
    "Shapes",
    "Slope",
    "Term",
]

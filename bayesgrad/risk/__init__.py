"""Risk classes: regression of death on a policy's characteristics, and credibility."""

from bayesgrad.risk._credibility import credibility
from bayesgrad.risk._regression import Regression, regression

__all__ = ["Regression", "credibility", "regression"]

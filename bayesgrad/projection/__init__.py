"""Mortality in the years to come. Each method's ``fit`` returns a ``Graduation``."""

from bayesgrad.projection._apc import APC
from bayesgrad.projection._backtest import backtest
from bayesgrad.projection._by_cause import ByCause
from bayesgrad.projection._cbd import CBD
from bayesgrad.projection._heligman_pollard import HeligmanPollard
from bayesgrad.projection._lee_carter import LeeCarter
from bayesgrad.projection._life_expectancy import LifeExpectancy
from bayesgrad.projection._log_linear import LogLinear
from bayesgrad.projection._polynomial import Polynomial
from bayesgrad.projection.recommended._model import Recommended

__all__ = [
    "APC",
    "CBD",
    "ByCause",
    "HeligmanPollard",
    "LeeCarter",
    "LifeExpectancy",
    "LogLinear",
    "Polynomial",
    "Recommended",
    "backtest",
]

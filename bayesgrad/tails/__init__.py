"""Ways to extend a table to the oldest ages.

Pass one to ``fit`` as ``tail=``, or to ``close``. Its name on the command line, such as
``"coale_kisker"``, stands for it at its default options.
"""

from bayesgrad.tails._base import Tail, TailDraws
from bayesgrad.tails._extremes import fit_extremes
from bayesgrad.tails._fitted import Extend, Kannisto
from bayesgrad.tails._human import Human
from bayesgrad.tails._logistic import Logistic
from bayesgrad.tails._pareto import Pareto
from bayesgrad.tails._rules import CoaleKisker, Fixed, Spline

__all__ = [
    "CoaleKisker",
    "Extend",
    "Fixed",
    "Human",
    "Kannisto",
    "Logistic",
    "Pareto",
    "Spline",
    "Tail",
    "TailDraws",
    "fit_extremes",
]

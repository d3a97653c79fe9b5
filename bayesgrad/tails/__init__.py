"""Ways to carry a table past its data; pass one to ``fit`` as ``tail=``."""

from bayesgrad.tails._logistic import Logistic

__all__ = ["Logistic"]

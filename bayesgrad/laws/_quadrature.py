"""Gauss's rule for integrals over a year, or part of one."""

import numpy as np

from bayesgrad._typing import Floats


def gauss_rule(nodes: int, grading: int = 1) -> tuple[Floats, Floats]:
    """Return nodes and weights on (0, 1), crowded towards 0 by the power ``grading``."""
    x, weight = np.polynomial.legendre.leggauss(nodes)
    x = (x + 1) / 2
    return x**grading, weight / 2 * grading * x ** (grading - 1)

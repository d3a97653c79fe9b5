"""Write a formula once, for NumPy's arrays and for PyTensor's tensors."""

from itertools import count
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from bayesgrad.priors import Exponential, LogitNormal, LogNormal, Normal

Values = Any
"""An array or a tensor."""
_NAMES = count()


def is_tensor(values: Values) -> bool:
    """Return whether the values are symbolic, without importing PyTensor."""
    return hasattr(values, "owner")


def maths_of(*values: Values) -> Any:
    """Return ``pytensor.tensor`` if any of the values is a tensor, and otherwise NumPy."""
    if not any(map(is_tensor, values)):
        return np
    import pytensor.tensor

    return pytensor.tensor


def fixed(numbers: Any, like: Values, shape: tuple[int | None, ...] | None = None) -> Values:
    """Return known numbers in the form that suits ``like``.

    Beside a tensor they are an input of the graph, and no part of it. So one compiled model serves
    other numbers, and other lengths. An axis of length 1 broadcasts only if ``shape`` says so.
    """
    if not is_tensor(like):
        return numbers
    import pytensor

    return pytensor.shared(np.array(numbers, order="C"), name=f"fixed_{next(_NAMES)}", shape=shape)


def repeated(values: Values, size: int) -> Values:
    """Return values (...) with a last axis that stands for ``size`` copies of each.

    A tensor is really copied. Its gradient is then summed once, and not at every use, which
    lets PyTensor fuse the arithmetic between into one loop.
    """
    column = values[..., None]
    return column * fixed(np.ones(size), values) if is_tensor(values) else column


def softplus(x: Values) -> Values:
    """Return log(1 + e^x)."""
    return maths_of(x).softplus(x) if is_tensor(x) else np.logaddexp(0, x)


def from_normal(prior: Normal | Exponential | LogNormal | LogitNormal, z: Values) -> Values:
    """Return the prior's value at the quantile of z, so that a sampler sees a standard normal."""
    maths = maths_of(z)
    if isinstance(prior, Normal):
        return fixed(prior.mean, z) + fixed(prior.sd, z) * z
    if isinstance(prior, LogNormal):
        return fixed(prior.median, z) * maths.exp(fixed(prior.log_sd, z) * z)
    if isinstance(prior, LogitNormal):
        odds_against = fixed(1 / prior.median - 1, z) * maths.exp(fixed(-prior.logit_sd, z) * z)
        return 1 / (1 + odds_against)
    if maths is np:
        return -prior.mean * log_ndtr(-z)
    # The floor keeps the value positive where erfc rounds to 2.
    return fixed(prior.mean, z) * (1e-12 - maths.log(maths.erfc(z * 0.5**0.5) / 2))

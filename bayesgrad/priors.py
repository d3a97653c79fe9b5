"""Priors to give a model in place of its own.

Examples
--------
>>> wider = {"slope": bg.priors.Normal(0.09, 0.1), "sigma": bg.priors.Exponential(1)}
>>> print(bg.PredictiveLogit(priors=wider).priors["sigma"])
Exponential(mean 1)
"""

from dataclasses import dataclass

from bayesgrad._errors import number

__all__ = ["Exponential", "LogNormal", "LogitNormal", "Normal"]


def _check(prior: object, **ranges: tuple[float, float]) -> None:
    for name, (low, high) in ranges.items():
        value = number(f"the {name} of {type(prior).__name__}", getattr(prior, name), low, high)
        object.__setattr__(prior, name, value)


@dataclass(frozen=True)
class Normal:
    """A normal prior, for a level, a slope or an effect.

    Parameters
    ----------
    mean, sd : float
        The mean and the standard deviation.

    Examples
    --------
    >>> print(bg.priors.Normal(0.09, 0.02))
    Normal(mean 0.09, sd 0.02)
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _check(self, mean=(-200, 200), sd=(1e-9, 1e3))

    def __str__(self) -> str:
        return f"Normal(mean {self.mean:g}, sd {self.sd:g})"


@dataclass(frozen=True)
class Exponential:
    """An exponential prior, which shrinks a standard deviation towards zero.

    Parameters
    ----------
    mean : float
        The mean, which is the reciprocal of the rate.

    Examples
    --------
    >>> print(bg.priors.Exponential(0.5))
    Exponential(mean 0.5)
    """

    mean: float

    def __post_init__(self) -> None:
        _check(self, mean=(1e-9, 100))

    def __str__(self) -> str:
        return f"Exponential(mean {self.mean:g})"


@dataclass(frozen=True)
class LogNormal:
    """A log-normal prior, for a standard deviation.

    Parameters
    ----------
    median : float
        The median of the quantity itself.
    log_sd : float
        The standard deviation of its logarithm. With 0, the quantity is fixed at the median.

    Examples
    --------
    >>> print(bg.priors.LogNormal(0.1, 1))
    LogNormal(median 0.1, sd of log 1)
    """

    median: float
    log_sd: float

    def __post_init__(self) -> None:
        _check(self, median=(1e-20, 200), log_sd=(0, 3))

    def __str__(self) -> str:
        return f"LogNormal(median {self.median:g}, sd of log {self.log_sd:g})"


@dataclass(frozen=True)
class LogitNormal:
    """A prior whose logit is normal, for a correlation between 0 and 1.

    Parameters
    ----------
    median : float
        The median of the quantity itself.
    logit_sd : float
        The standard deviation of its logit.

    Examples
    --------
    >>> print(bg.priors.LogitNormal(0.9, 1))
    LogitNormal(median 0.9, sd of logit 1)
    """

    median: float
    logit_sd: float

    def __post_init__(self) -> None:
        _check(self, median=(1e-4, 0.9999), logit_sd=(0, 3))

    def __str__(self) -> str:
        return f"LogitNormal(median {self.median:g}, sd of logit {self.logit_sd:g})"

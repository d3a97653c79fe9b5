"""Kernel graduation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesgrad._errors import number, one_of, warn
from bayesgrad._typing import Floats
from bayesgrad.models.smoothers._base import Series, Smoother, Smoothing

_BANDWIDTHS = np.geomspace(0.3, 40, 120)
_LEAST_WINDOW = 2.0


@dataclass(frozen=True, repr=False)
class Kernel(Smoother):
    """Graduate by a kernel-weighted average of the crude rates at nearby ages.

    With crude rates u, the graduated rate at age x is Σ K(x - i) w_i u_i / Σ K(x - i) w_i.

    Parameters
    ----------
    bandwidth : float, optional
        In years. By default, leave-one-out cross-validation chooses it.
    estimator : {"nadaraya_watson", "copas_haberman"}
        Nadaraya and Watson's weights w are equal. Copas and Haberman's are the lives exposed.
    kernel : {"gaussian", "minimum_variance"}
        For a bandwidth b, K(t) is exp(-t² / 2b²), or (b² - t²)(3b² - 7t²) for |t| < b.
    scale : {"raw", "log", "logit"}
        The scale on which rates are averaged.
    standard : LifeTable, optional
        Smooth the rates relative to this table.
    reference : {"ratio", "lidstone"}
        With a standard s, what is smoothed: the ratio u / s (on the log or logit scale, the
        difference), or Lidstone's log((1 - s) / (1 - u)).

    Examples
    --------
    >>> result = bg.Kernel(bandwidth=2, estimator="copas_haberman").estimate(bg.datasets.cnsf())
    >>> round(float(result["q"].sel(age=50)), 4)
    0.0051
    """

    bandwidth: float | None = None
    estimator: Literal["nadaraya_watson", "copas_haberman"] = "nadaraya_watson"
    kernel: Literal["gaussian", "minimum_variance"] = "gaussian"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("estimator", self.estimator, ["nadaraya_watson", "copas_haberman"])
        one_of("kernel", self.kernel, ["gaussian", "minimum_variance"])
        if self.bandwidth is not None:
            object.__setattr__(self, "bandwidth", number("bandwidth", self.bandwidth, 0.01, 1e4))

    @property
    def _fewest_ages(self) -> int:
        return 3

    def _check_rates_alone(self) -> None:
        if self.estimator == "copas_haberman":
            warn(
                "a table of rates has no exposure for Copas and Haberman's weights, so equal "
                "weights were used; give deaths and exposure, or leave out estimator"
            )

    def _matrix(self, series: Series, bandwidth: float, leave_out: bool = False) -> Floats:
        """Return each age's weights as a row, or NaN if they have no clearly positive sum."""
        age = np.arange(series.lives.size)
        t2 = np.where(series.has_data, ((age[:, None] - age) / bandwidth) ** 2, np.inf)
        if leave_out:
            np.fill_diagonal(t2, np.inf)
        if self.kernel == "gaussian":
            weight = np.exp((t2.min(axis=1, keepdims=True) - t2) / 2)
        else:
            weight = (1 - t2.clip(max=1)) * (3 - 7 * t2.clip(max=1))
        weight *= series.lives if self.estimator == "copas_haberman" else 1.0
        total = weight.sum(axis=1, keepdims=True)
        return weight / np.where(
            total > 0.1 * np.abs(weight).sum(axis=1, keepdims=True), total, np.nan
        )

    def _cross_validated(self, series: Series) -> float:
        scores = []
        for bandwidth in _BANDWIDTHS:
            missed = series.values - self._matrix(series, bandwidth, leave_out=True) @ series.values
            scores.append(np.nan_to_num(np.sum(missed[series.has_data] ** 2), nan=np.inf))
        return float(_BANDWIDTHS[np.argmin(scores)])

    def _smoothing(self, series: Series) -> Smoothing:
        bandwidth = self.bandwidth or self._cross_validated(series)
        matrix = self._matrix(series, bandwidth)
        # An age that the kernel cannot average keeps its own rate, or its neighbours'.
        matrix = np.where(np.isnan(matrix), series.filling().T, matrix)
        return Smoothing(
            lambda values: values @ matrix.T,
            {"bandwidth": bandwidth},
            bias=lambda: _bias(matrix, series, bandwidth),
        )


def _bias(matrix: Floats, series: Series, bandwidth: float) -> Floats:
    """Return q' Σ a (i - x) + q'' Σ a (i - x)² / 2 at each age x, whose weights are a.

    The derivatives are those of a parabola through the nearby crude rates. The graduated curve
    would not serve: the kernel flattens it at the ends, which is where the bias is greatest.
    """
    age = np.arange(series.lives.size)
    known = age[series.has_data]
    bias = np.zeros(age.size)
    for x in age:
        closeness = np.exp(-(((known - x) / max(2 * bandwidth, _LEAST_WINDOW)) ** 2) / 2)
        root = np.sqrt(np.maximum(closeness, 1e-12))
        powers = np.vander(known - x, 3)
        half_curvature, slope, _ = np.linalg.lstsq(
            root[:, None] * powers, root * series.values[known]
        )[0]
        bias[x] = matrix[x] @ (slope * (age - x) + half_curvature * (age - x) ** 2)
    return bias

"""Wavelet graduation, on PyWavelets."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bayesgrad._errors import DataError, number, one_of, warn, whole_number
from bayesgrad._typing import Floats
from bayesgrad.models.smoothers._base import Scale, Series, Smoother, Smoothing

_BOUNDARIES = ("symmetric", "reflect", "antireflect", "smooth", "constant", "periodization")


@dataclass(frozen=True, repr=False)
class Wavelet(Smoother):
    """Graduate by splitting the rates into a trend and details, and dropping the small details.

    Parameters
    ----------
    wavelet : str
        Any orthogonal wavelet of PyWavelets: ``"haar"``, ``"db3"``, ``"sym4"``, ``"coif2"``...
    levels : int
        The number of levels of detail. Each is twice as coarse as the last.
    threshold : float or None
        Details smaller than this are removed. With None, each detail's threshold is its own
        sampling standard deviation times √(2 ln n), for n ages.
    rule : {"hard", "soft"}
        Details above the threshold are kept whole, or shrunk by it.
    boundary : str
        How the rates are extended beyond both ends, as a mode of PyWavelets. ``"symmetric"``
        mirrors them, and ``"antireflect"`` continues their trend.
    scale, standard, reference
        As in ``Kernel``, but the default scale is ``"log"``.

    Examples
    --------
    >>> result = bg.Wavelet("db3", levels=3, threshold=0.25).estimate(bg.datasets.cnsf())
    >>> round(float(result["q"].sel(age=50)), 4)
    0.0053
    """

    wavelet: str = "db3"
    levels: int = 3
    threshold: float | None = 0.25
    rule: Literal["hard", "soft"] = "hard"
    boundary: str = "symmetric"
    scale: Scale = field(default="log", kw_only=True)

    def __post_init__(self) -> None:
        import pywt

        super().__post_init__()
        # The discrete Meyer wavelet is only nearly orthogonal, and would not give the data back.
        known = [name for name in pywt.wavelist(kind="discrete") if name != "dmey"]
        if self.wavelet not in known or not pywt.Wavelet(self.wavelet).orthogonal:
            raise DataError(
                f"{self.wavelet!r} is not an orthogonal wavelet; use haar, db1 to db38, sym2 to "
                "sym20, or coif1 to coif17"
            )
        object.__setattr__(self, "levels", whole_number("levels", self.levels, 1, 7))
        if self.threshold is not None:
            object.__setattr__(self, "threshold", number("threshold", self.threshold, 0, 1e9))
        one_of("rule", self.rule, ["hard", "soft"])
        one_of("boundary", self.boundary, _BOUNDARIES)

    @property
    def _fewest_ages(self) -> int:
        return max(2**self.levels, 3)

    def _check_rates_alone(self) -> None:
        if self.threshold is None:
            warn(
                "a table of rates has no sampling error from which to choose the threshold, so "
                "almost nothing was smoothed; give the threshold as a number"
            )

    def _decompose(self, values: Floats) -> list[Floats]:
        import pywt

        with warnings.catch_warnings():
            # On a short table every coefficient feels the boundary rule, which is as documented.
            warnings.filterwarnings("ignore", "Level value")
            return pywt.wavedec(values, self.wavelet, self.boundary, self.levels)

    def _smoothing(self, series: Series) -> Smoothing:
        import pywt

        filling, size = series.filling(), series.lives.size
        limits: list[Any] = [self.threshold] * self.levels
        if self.threshold is None:
            responses = self._decompose(filling)[1:]
            limits = [np.sqrt(2 * np.log(size) * series.variance @ part**2) for part in responses]

        def apply(values: Floats) -> Floats:
            trend, *details = self._decompose(values @ filling)
            kept = [
                (part - np.sign(part) * limit * (self.rule == "soft")) * (np.abs(part) >= limit)
                for part, limit in zip(details, limits, strict=True)
            ]
            return pywt.waverec([trend, *kept], self.wavelet, self.boundary)[..., :size]

        return Smoothing(apply)

"""Limited-fluctuation credibility."""

from typing import Literal

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesgrad._errors import DataError, listing, number, one_of
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import dataset


def credibility(
    data: Experience,
    by: str,
    error: float = 0.05,
    prob: float = 0.9,
    *,
    q_from: Literal["whole", "class"] = "whole",
) -> xr.Dataset:
    """Blend each class's crude rate with that of the whole, by limited-fluctuation credibility.

    At each age q = Z × class + (1 - Z) × whole, with Z = min(1, √(n / n₀)) for n lives. The
    standard for full credibility is n₀ = z² (1 - q) / (error² q). Central exposure is first
    converted to initial.

    Parameters
    ----------
    data : Experience
    by : str
        The dimension that holds the classes.
    error, prob : float
        With n₀ lives, a crude rate is within this relative error of the truth, with this
        probability.
    q_from : {"whole", "class"}
        Whose crude rate is the q in n₀. With the class's own, a class gains credibility by having
        more deaths, and has none at an age with no deaths, so the blend is biased upwards.

    Returns
    -------
    Dataset
        ``q``, ``credibility`` (Z), ``crude``, ``whole`` and ``full_credibility`` (n₀).

    Examples
    --------
    >>> frame = pd.DataFrame({"age": 60, "smoker": ["no", "yes"], "deaths": [80, 20]})
    >>> data = bg.Experience.from_frame(frame.assign(exposure=[9000, 1000]), "initial", "smoker")
    >>> bg.risk.credibility(data, by="smoker")["credibility"].values.round(3).ravel()
    array([0.29 , 0.097])
    """
    error = number("error", error, 1e-6, 1)
    prob = number("prob", prob, 1e-6, 1 - 1e-12)
    one_of("q_from", q_from, ["whole", "class"])
    if by not in (groups := dataset(data)["deaths"].dims[:-1]):
        raise DataError(
            f"by must name a group of the data ({listing(groups) or 'it has none'}), not {by!r}"
        )
    data = data.to_initial()
    deaths, lives = data.deaths, data.exposure
    whole, crude = deaths.sum(by) / lives.sum(by), deaths / lives
    rate = whole if q_from == "whole" else crude
    full = ndtri((1 + prob) / 2) ** 2 * (1 - rate) / (error**2 * rate)
    weight = xr.where(lives > 0, np.minimum(lives / full, 1) ** 0.5, 0.0)
    q = weight * crude.fillna(0) + (1 - weight) * whole
    blend = {"q": q, "credibility": weight, "crude": crude, "whole": whole}
    return xr.Dataset(blend | {"full_credibility": full})

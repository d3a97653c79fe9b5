"""Limited-fluctuation credibility."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayesgrad._errors import DataError, listing, number
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import dataset


def credibility(data: Experience, by: str, error: float = 0.05, prob: float = 0.9) -> xr.Dataset:
    """Return Z × class + (1 - Z) × whole at each age, with Z = min(1, √(n / n₀)).

    n₀ = z² (1 - q) / (error² q) lives put a crude rate within a relative ``error`` of the truth
    with probability ``prob``. The q in it is that of the whole, since a small class may have
    no deaths. Central exposure is first made initial.

    Parameters
    ----------
    data : Experience
    by : str
        The dimension that holds the classes.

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
    if by not in (groups := dataset(data)["deaths"].dims[:-1]):
        raise DataError(
            f"by must name a group of the data ({listing(groups) or 'it has none'}), not {by!r}"
        )
    data = data.to_initial()
    deaths, lives = data.deaths, data.exposure
    whole, crude = deaths.sum(by) / lives.sum(by), deaths / lives
    full = ndtri((1 + prob) / 2) ** 2 * (1 - whole) / (error**2 * whole)
    weight = xr.where(lives > 0, np.minimum(lives / full, 1) ** 0.5, 0.0)
    q = weight * crude.fillna(0) + (1 - weight) * whole
    blend = {"q": q, "credibility": weight, "crude": crude, "whole": whole}
    return xr.Dataset(blend | {"full_credibility": full})

"""The classical methods that count deaths out of lives, whichever exposure the data have."""

import xarray as xr

from bayesgrad.experience._experience import Experience

_CONVERTED = (
    "This classical method counts deaths out of lives, so central exposure was made initial: "
    "person-years plus half the deaths (more at age 0), and never less than the deaths."
)


def noting_conversion(estimates: xr.Dataset, data: Experience) -> xr.Dataset:
    """Return the estimates, with a ``note`` if the exposure had to be converted."""
    return estimates.assign_attrs(note=_CONVERTED) if data.kind == "central" else estimates

"""Each year's level of mortality in one group, and what it shows of a shock in the last years."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesgrad._errors import listing, warn
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._posterior import Note
from bayesgrad.results._schema import SHOCKS

_LAST_YEARS = 3
_FEWEST_STEPS = 3
_USUAL_SD, _USUAL_WEIGHT = 0.025, 6
"""A nation's level moves by about this much a year, which counts for so many years of the data."""
_SURPRISE = 3.0


def yearly_levels(block: Block) -> pd.DataFrame:
    """Return, by year, the ``level`` in logs against the group's mean rates, and its ``variance``.

    Years without exposure are left out.
    """
    (years,) = block.coords.values()
    exposure = block.exposure.sum(axis=0)
    expected = block.exposure @ (block.deaths.sum(axis=0) / np.where(exposure > 0, exposure, 1))
    deaths = block.deaths.sum(axis=1)
    levels = {"level": np.log((deaths + 0.5) / (expected + 0.5)), "variance": 1 / (deaths + 0.5)}
    return pd.DataFrame(levels, index=years)[block.exposure.any(axis=1)]


def _late_shocks(levels: pd.DataFrame) -> dict[int, float]:
    """Return those of the last years that are far from where the years before led, and how far."""
    year, (level, variance) = levels.index.to_numpy(), levels.to_numpy().T
    steps = np.diff(level) / np.diff(year)
    first = max(year.size - _LAST_YEARS, _FEWEST_STEPS + 1)
    earlier = steps[: first - 1]
    drift = earlier.mean()
    # The median keeps earlier shocks from hiding a later one.
    seen_sd = 1.4826 * np.median(np.abs(earlier - drift))
    step_variance = np.average([seen_sd**2, _USUAL_SD**2], weights=[earlier.size, _USUAL_WEIGHT])
    shocks, calm = {}, first - 1
    for at in range(first, year.size):
        gap = year[at] - year[calm]
        excess = level[at] - level[calm] - drift * gap
        expected = step_variance * gap * (1 + gap / earlier.size)
        if excess**2 > _SURPRISE**2 * max(expected, variance[at] + variance[calm]):
            shocks[int(year[at])] = float(np.expm1(excess))
        else:
            calm = at
    return shocks


def late_shock_notes(block: Block) -> tuple[Note, ...]:
    """Warn, and return a note, if the data end in a shock that a trend would take as lasting."""
    if not (shocks := _late_shocks(yearly_levels(block))):
        return ()
    sizes = listing(f"{year} ({size:+.0%})" for year, size in shocks.items())
    text = (
        f"is far from its trend in {sizes}. This method takes such a shock to last, which can move "
        f"an expectation of life by years. Pass leave_out={list(shocks)} or --leave-out, or use "
        "the recommended projection, which keeps shocks out of the trend"
    )
    warn(f"mortality{block.where} {text}")
    return (Note(SHOCKS, f"Mortality {text}."),)

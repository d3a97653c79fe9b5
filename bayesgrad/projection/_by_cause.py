"""A log-linear trend for each cause of death."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import dataset, with_counts
from bayesgrad.experience._validation import first_place
from bayesgrad.experience._words import key
from bayesgrad.inference.deaths._families import Poisson
from bayesgrad.projection._base import AGE
from bayesgrad.projection._log_linear import log_linear
from bayesgrad.projection._trended import Design, Parameters, Trended, past_of

MOST_CAUSES = 12
_TOTALS = ("total", "all", "allcauses", "todas", "todaslascausas")


@dataclass(frozen=True, kw_only=True)
class _CauseBlock(Block):
    """A surface of all causes together, with the deaths of each (year, cause, age)."""

    by_cause: xr.DataArray


@dataclass(frozen=True, repr=False)
class ByCause(Trended):
    """μ(x, t) = Σ over causes of exp(level(x) - improvement(x) (t - T)): the forces add.

    The result is the table of all causes together. The cause that improves least comes to
    dominate, so it is heavier than ``LogLinear``'s.

    Parameters
    ----------
    cause : str
        The dimension of the causes. Each has its own deaths, and the whole central exposure.
    """

    cause: str = "cause"
    _formula = "mu = the sum over causes of exp(level(x) - improvement(x) (t - T))"

    def _all_causes(self, data: Experience) -> Experience:
        counts = dataset(data)
        if self.cause not in counts["deaths"].dims[:-1]:
            raise DataError(
                f"the data have no dimension {self.cause!r}, only {listing(counts.dims)}; read "
                f'them with by=["year", "{self.cause}"], or name it in ByCause(cause=...)'
            )
        causes, exposure = counts[self.cause].values, counts["exposure"]
        if total := [label for label in causes if key(label) in _TOTALS]:
            raise DataError(f"the cause {total[0]!r} would count every death twice; leave it out")
        if causes.size > MOST_CAUSES:
            raise DataError(
                f"there are {causes.size} causes; group them into {MOST_CAUSES} or fewer"
            )
        whole = exposure.max(self.cause)
        if (differs := ((exposure > 0) & (exposure < 0.999 * whole)).values).any():
            raise DataError(
                f"the causes differ in exposure at {first_place(exposure, differs)[0]}; give each "
                "the central exposure of the whole population"
            )
        return with_counts(data, counts.sum(self.cause).assign(exposure=whole))

    def _blocks(self, data: Experience) -> list[Block]:
        blocks: list[Block] = []
        deaths = dataset(data)["deaths"]
        for block in super()._blocks(data):
            own = deaths.sel({dim: x for dim, x in block.labels.items() if dim in deaths.dims})
            own = own.reindex(age=block.age, fill_value=0).transpose(..., self.cause, "age")
            blocks.append(_CauseBlock(block.tables, block.coords, by_cause=own))
        return blocks

    def _design(self, block: Block) -> Design:
        assert isinstance(block, _CauseBlock)
        past, deaths = past_of(block), block.by_cause
        exposure = np.repeat(past.exposure[:, None], deaths.shape[1], axis=1)
        counts = Poisson(deaths.values[: len(exposure)] * (exposure > 0), exposure)

        def onward(theta: Floats, years: int, _: object) -> tuple[Floats, Parameters]:
            level, improvement = theta.reshape(len(theta), 2, *exposure.shape[1:]).swapaxes(0, 1)
            eta = [logsumexp(level - improvement * year, axis=1) for year in range(1 + years)]
            dims = self.cause, AGE
            return np.stack(eta, axis=1), {
                "level": (dims, level),
                "improvement": (dims, improvement),
            }

        return Design(
            log_linear(
                [replace(past, deaths=x) for x in counts.deaths.swapaxes(0, 1)], exposure.shape
            ),
            onward,
            counts,
            {self.cause: deaths[self.cause].values},
        )

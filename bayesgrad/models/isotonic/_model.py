"""Graduation by shape alone: a force of mortality that is a running sum of positive increments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesgrad._errors import name_ages, warn
from bayesgrad._random import one_thread
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table
from bayesgrad.inference._latent import Latent
from bayesgrad.inference._latent_nuts import LatentDraws
from bayesgrad.inference._likelihoods import DISPERSION
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.models._base import Estimates
from bayesgrad.models._chosen_priors import Prior, as_scale
from bayesgrad.models._sampled import LINE, PIVOT, Sampled, initial_counts
from bayesgrad.models.isotonic._ordered import convex_rates, increasing_rates, running_sums
from bayesgrad.priors import Exponential, LogNormal, Normal

_GROWTH = 0.09
"""A Gompertz curve's differences are about this share of it, and so are theirs of them."""
_MISFIT_DEVIANCE = 16.0


@dataclass(frozen=True, repr=False)
class Isotonic(Sampled):
    """μ is a running sum of positive increments, so that q rises with age in every draw.

    The log increments are a line plus a random walk. Then q = 1 - exp(-μ).

    Parameters
    ----------
    convex : bool
        Sum twice, so that μ is convex as well.
    overdispersion : bool
        Make deaths beta-binomial, so that a spike or a dip counts as scatter and does not put a
        step in the curve. If false they are binomial.
    priors : mapping, optional
        Priors from ``bg.priors`` in place of those that the printed model shows.

    Examples
    --------
    >>> list(bg.Isotonic(convex=True).priors)
    ['level', 'slope', 'start', 'roughness', 'dispersion']
    """

    convex: bool = False
    overdispersion: bool = True

    def __post_init__(self) -> None:
        self._settle_flags("convex", "overdispersion")
        super().__post_init__()

    @property
    def _fewest_ages(self) -> int:
        return 3

    def _default_priors(self) -> dict[str, Prior]:
        priors: dict[str, Prior] = {"start": Normal(0.0, 1.5), "roughness": LogNormal(0.1, 0.4)}
        return LINE | priors | ({DISPERSION: Exponential(0.05)} if self.overdispersion else {})

    def _formulas(self) -> list[str]:
        line = f"level + slope (age - {PIVOT})"
        first = f"log first difference at the first age = {line} + log {_GROWTH} + another start"
        return [
            f"deaths ~ {'Beta' * self.overdispersion}Binomial(initial exposure, 1 - exp(-mu)"
            f"{', dispersion' * self.overdispersion})",
            f"log mu at the first age = {line} + start",
            *[first] * self.convex,
            f"log {'second ' * self.convex}difference of mu = {line} + "
            f"{'2 ' * self.convex}log {_GROWTH} + walk",
            "walk has mean 0 over the ages, and steps ~ Normal(0, sd roughness)",
        ]

    def _latent(self, tables: list[Table]) -> Latent:
        age, order, start = tables[0].age, 1 + self.convex, self.priors["start"]
        mean, line, sd = self._line(age)
        index, steps = np.arange(age.size), age.size - order
        walk = np.tri(steps, k=-1)
        mean += np.minimum(index, order) * np.log(_GROWTH) + start.mean * (index < order)
        return Latent(
            *initial_counts(tables),
            mean[None],
            own=np.pad(walk - walk.mean(axis=0), ((order, 0), (0, 0))),
            shared=np.hstack([line, np.eye(age.size, order)])[None],
            sd=[*["roughness"] * steps, *sd, *[start.sd] * order],
            scales={
                k: as_scale(self.priors[k]) for k in ("roughness", DISPERSION) if k in self.priors
            },
            band=1,
            sums=running_sums(age.size, order),
        )

    def _posterior(
        self, block: Block, latent: Latent, drawn: LatentDraws, rng: np.random.Generator
    ) -> Posterior:
        (table,), eta, notes = block.tables, latent.logit(drawn.x)[:, 0], []
        if drawn.verdict.inference != "prior":
            far = latent.counts.deviance(np.median(eta, axis=0))[0] > _MISFIT_DEVIANCE
            if far.any():
                text = (
                    f"Deaths at {name_ages(table.age[far])} are far from any rising curve that "
                    "suits the rest, and they pull on it. Leave out childhood, check other ages "
                    "at the source, or use bg.graduate."
                )
                notes.append(Note("misfit", text))
            if (far & (table.age == 0)).any():
                warn(
                    f"mortality{table.where} falls after age 0, which a rising curve cannot "
                    "follow, so it misstates the young ages; cut the data with "
                    "sel(age=slice(30, None))"
                )
        return self._from_logit(block, eta[:, None], dict(drawn.scales), drawn, *notes)

    def estimate(self, data: Experience) -> xr.Dataset:
        """Return the maximum likelihood ``q`` among those of this shape. No prior enters.

        It is level in stretches, or with ``convex`` its μ is straight in stretches; and it is 0
        up to the first death.

        Examples
        --------
        >>> q = bg.Isotonic().estimate(bg.datasets.cnsf())["q"]
        >>> bool((q.diff("age") >= 0).all())
        True
        """
        tables, best = self._tables(data), convex_rates if self.convex else increasing_rates
        with one_thread():
            found: list[Estimates] = [
                {"q": best(*(counts[0] for counts in initial_counts([table])))} for table in tables
            ]
        return self._collect(data, tables, found)

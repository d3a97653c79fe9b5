"""Make the futures of groups that were fitted apart as correlated as their pasts were.

Each group's random numbers are still independent standard normals, so its own bands are unchanged.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesgrad._random import generator
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.projection._yearly_level import yearly_levels

_MOST_FACTORS = 4
_FEWEST_STEPS = 4
_LEAST_REAL_SHARE = 0.5
"""Chance is taken to explain no more than the rest of a group's yearly changes."""


def _past_correlation(blocks: list[Block]) -> Floats:
    """Return that of the groups' yearly changes in level, net of the chance in their deaths."""
    (years,) = blocks[0].coords.values()
    levels = [yearly_levels(block).reindex(years) for block in blocks]
    steps = pd.concat([x["level"].diff() for x in levels], axis=1, ignore_index=True)
    chance = np.array([2 * x["variance"].mean() for x in levels])
    real = (1 - chance / steps.var().clip(lower=1e-12)).fillna(1).clip(lower=_LEAST_REAL_SHARE)
    seen = steps.corr(min_periods=_FEWEST_STEPS).fillna(0).to_numpy()
    correlation = (seen / np.sqrt(np.outer(real, real))).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation


@dataclass(frozen=True)
class Links:
    """How much of each common factor is in each group's noise, by the group's labels."""

    loadings: dict[str, Floats]

    @classmethod
    def of(cls, blocks: list[Block]) -> Links:
        """Return the leading factors of the groups' past correlation."""
        if len(blocks) == 1:
            return cls({blocks[0].where: np.empty(0)})
        variance, axes = np.linalg.eigh(_past_correlation(blocks))
        loadings = (axes * np.sqrt(variance.clip(0)))[:, ::-1][:, :_MOST_FACTORS]
        # The sign of an eigenvector is arbitrary, and would make seeded draws differ by machine.
        loadings *= np.where(loadings[0] < 0, -1, 1)
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True).clip(min=1)
        return cls({block.where: row for block, row in zip(blocks, loadings, strict=True)})


@dataclass(frozen=True)
class SharedNoise:
    """One group's random numbers: the common factors', by its loadings, and the rest its own."""

    links: Links
    block: Block
    seed: int
    draws: int
    rng: np.random.Generator

    def normal(self, name: str, years: int, size: int, before: int = 0) -> Floats:
        """Return normals (draw, year, size) for the ``years`` that end so many ``before`` the last.

        Groups share those of the same name and year, however many years and ages each has.
        """
        loadings = self.links.loadings[self.block.where]
        own = np.sqrt(max(1 - float(loadings @ loadings), 0))
        normals = own * self.rng.standard_normal((years, size, self.draws))
        for factor, loading in enumerate(loadings):
            for back, of_year in enumerate(normals[::-1], start=before):
                stream = generator(self.seed, {"noise": name, "factor": factor, "back": back})
                of_year += loading * stream.standard_normal(of_year.shape)
        return normals.transpose(2, 0, 1)

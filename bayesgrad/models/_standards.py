"""A model that is fitted about a standard: the learned prior, or a table."""

from __future__ import annotations

from abc import ABC
from dataclasses import replace
from typing import Literal

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._nuts import Chains
from bayesgrad.inference._posterior import Posterior
from bayesgrad.inference.gaussian._additive import Additive, Variables
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._additive import AdditiveModel
from bayesgrad.results._writer import Settings
from bayesgrad.tails._base import hazard_of
from bayesgrad.terms._human import contradiction
from bayesgrad.terms._standard import check_standard, standard_rates, younger_rates

HUMAN = "human"
Standard = LifeTable | Literal["human"] | None
_HALF_LIFE = 10.0
_FAR_SD = 0.15
"""The least sd of the log ratio to a standard, far from the data."""


def check_either_standard(standard: object) -> None:
    """Refuse anything but None, ``"human"`` or a fixed table."""
    if isinstance(standard, str):
        if standard != HUMAN:
            raise DataError(
                f'standard must be "human" or a LifeTable, not {standard!r}; read a file with '
                "bg.read_table"
            )
    elif standard is not None:
        check_standard(standard)


def _faded(q: Floats, rates: Floats, rng: np.random.Generator) -> Floats:
    """Return q along a standard's ``rates``, which begin at the age of the draws q (draw,).

    The log ratio halves every ten years. The further it was from 0, the less sure its return.
    """
    ratio = np.log(hazard_of(q) / hazard_of(rates[0]))
    far = np.hypot(_FAR_SD, ratio.mean() / 2) * rng.standard_normal(ratio.size)
    kept = 0.5 ** (np.arange(1, rates.size) / _HALF_LIFE)
    return -np.expm1(-hazard_of(rates[1:]) * np.exp(far[:, None] + np.outer(ratio - far, kept)))


def about_standard(
    posterior: Posterior, standard: Standard, block: Block, rng: np.random.Generator
) -> Posterior:
    """Add a table's rates outside the data, or a note of any conflict with the prior."""
    if standard is None:
        return posterior
    if not isinstance(standard, LifeTable):
        return replace(posterior, notes=posterior.notes + contradiction(posterior.q, block))
    older = [standard_rates(standard, x, block.age)[block.age.size - 1 :] for x in block.tables]
    younger = [younger_rates(standard, table)[::-1] for table in block.tables]

    def side(rates: list[Floats], edge: int) -> Floats:
        size = min(map(len, rates))
        each = [_faded(posterior.q[:, at, edge], x[:size], rng) for at, x in enumerate(rates)]
        return np.stack(each, axis=1)

    return replace(posterior, beyond=side(older, -1), before=side(younger, 0)[..., ::-1])


class AboutStandard(AdditiveModel, ABC):
    """A model whose own rates outside the data come from its ``standard``, not its terms."""

    standard: Standard

    def _completed(
        self,
        model: Additive,
        drawn: Chains[Variables],
        settings: Settings,
        rng: np.random.Generator,
    ) -> Posterior:
        posterior = super()._completed(model, drawn, replace(settings, ending="tail"), rng)
        return about_standard(posterior, self.standard, model.block, rng)

"""How well a fit predicts the deaths of each age from those of the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayesgrad._errors import DataError, InferenceWarning, name_ages, warn
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.graduation import Graduation, refits_of
from bayesgrad.inference._weights import MAX_PARETO_K, pareto_smooth
from bayesgrad.models._base import Model, blocks_of, recorded_model
from bayesgrad.models._left_out import score_left_out
from bayesgrad.results._schema import about
from bayesgrad.results._view import experience_of, group_dims


@dataclass(frozen=True)
class HeldOut:
    """The log predictive chance of each age with exposure, table after table."""

    scores: Floats
    refits: int


def _model_of(fit: Graduation) -> Model:
    made = about(fit.tree)
    if made.is_projection:
        raise DataError(
            "a projection is judged on later years that are held back, not on ages; use "
            "bg.projection.backtest"
        )
    if (model := refits_of(fit).model or recorded_model(made)) is None:
        raise DataError(
            "its model is a stack, or one of your own that was loaded from a file, so it cannot "
            "be refitted; compare the models themselves, freshly fitted"
        )
    return model


def _score_table(fit: Graduation, name: str, model: Model, block: Block, position: int) -> HeldOut:
    made, table = about(fit.tree), block.tables[position]
    labels = {dim: table.labels[dim] for dim in group_dims(fit.tree)}
    pointwise = fit.tree["log_likelihood"].dataset["deaths"].sel(labels)
    scores, rough, refits = [], [], 0
    for at in np.flatnonzero(table.exposure > 0):
        terms = pointwise.sel(age=table.age[at]).values.ravel()
        weight, k = pareto_smooth(-terms) if made.has_posterior else (terms, np.inf)
        sound = k <= MAX_PARETO_K
        # A user's PyMC model may be another than the one that a refit would sample.
        if sound or made.origin == "pymc":
            score = logsumexp(terms, b=weight)
        else:
            score, sound = score_left_out(model, block, position, int(at), made.seed)
            refits += 1
        scores.append(score)
        if not sound:
            rough.append(table.age[at])
    if rough:
        ages = f"without {name_ages(rough)}{table.where}"
        message = (
            f"the refits of {name!r} {ages} failed their checks, so its score is only approximate"
        )
        if made.origin == "pymc":
            message = (
                f"{name!r} came from PyMC and cannot be refitted {ages}, so it scores too well; "
                "treat its rank with caution"
            )
        warn(message, InferenceWarning)
    return HeldOut(np.array(scores), refits)


def held_out(fit: Graduation, name: str) -> HeldOut:
    """Return the scores: by Pareto-smoothed importance sampling, or else by refitting."""
    if isinstance(known := refits_of(fit).scores, HeldOut):
        return known
    model, indexes = _model_of(fit), fit.tree["observed_data"].indexes
    by_place = {}
    for block in blocks_of(model, experience_of(fit.tree)):
        for position, table in enumerate(block.tables):
            place = tuple(indexes[dim].get_loc(table.labels[dim]) for dim in group_dims(fit.tree))
            by_place[place] = _score_table(fit, name, model, block, position)
    tables = [by_place[place] for place in sorted(by_place)]
    whole = HeldOut(np.concatenate([x.scores for x in tables]), sum(x.refits for x in tables))
    refits_of(fit).scores = whole
    return whole

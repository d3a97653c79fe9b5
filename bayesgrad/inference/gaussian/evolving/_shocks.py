"""A term that acts in a few years only, and the search for those years."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from bayesgrad._typing import Bools, Floats, Ints
from bayesgrad.inference.gaussian.evolving._normal import Evidence
from bayesgrad.inference.gaussian.evolving._parts import Part
from bayesgrad.inference.gaussian.evolving._term import Evolving, Populations

USUAL_SHARE = 0.25
"""A usual shock is this share of its term's sd, and the search looks for such.

Once it is found, a shock has the whole sd, so that even a very large one leaves the trend alone.
"""
_LONGEST_RUN = 3


@dataclass(frozen=True, eq=False)
class Occasional(Evolving):
    """An effect of its own in each year that the fit finds to need one, and none in other years."""

    def paths(self, populations: Populations) -> Floats:
        """Return a path for each past year."""
        return np.eye(populations.years.size, populations.past)


def in_years(part: Part, struck: Bools) -> Part:
    """Return a part of an ``Occasional`` term with the paths of the ``struck`` years alone."""
    year, shape = part.fitted
    kept = struck[year]
    fitted = (np.cumsum(struck) - 1)[year[kept]], shape[kept]
    return replace(part, paths=part.paths[:, struck], fitted=fitted)


def years_of(parts: Sequence[Part]) -> Ints:
    """Return the year of each fitted coefficient of those parts."""
    return np.concatenate([part.fitted[0] for part in parts])


def struck_years(evidence: Evidence, sd: Floats, year: Ints, chance: Floats, start: Bools) -> Bools:
    """Return the most probable set of years, by changing a year or a short run of them at a time.

    Parameters
    ----------
    evidence, sd, year
        Of the coefficients of every year, with all the other terms integrated out.
    chance : array (year,)
        The prior probability of each year. One of 1 must be in the ``start``, and stays.
    """

    usual = USUAL_SHARE * sd
    in_doubt = (chance > 0) & (chance < 1) & np.isin(np.arange(chance.size), year)

    def log_posterior(struck: Bools) -> float:
        places = np.flatnonzero(struck[year])
        fit = evidence.of_some(places).posterior(usual[places]).log_evidence if places.size else 0
        return float(fit + logit(chance[struck & in_doubt]).sum())

    position = np.arange(chance.size)
    runs = [
        (first <= position) & (position < first + length)
        for length in range(1, _LONGEST_RUN + 1)
        for first in range(chance.size + 1 - length)
    ]
    runs = [run for run in runs if in_doubt[run].all()]
    best, best_score = start, log_posterior(start)
    while runs:
        scores = [log_posterior(best ^ run) for run in runs]
        if max(scores) <= best_score:
            break
        best, best_score = best ^ runs[np.argmax(scores)], max(scores)
    return best

"""What the adaptive prior expects of young ages, over and above a smooth adult curve.

Human mortality is high in the first year, falls through childhood and jumps in the late
teens. A penalty on differences cannot learn these from a few deaths, so they enter the prior
as shapes of unknown size. Their constants are round numbers that suit the male tables of
England and Wales and of the United States, with room for Heligman and Pollard's humps.
"""

import numpy as np
from scipy.special import expit

from bayesgrad._typing import Floats, Ints
from bayesgrad.priors import Normal
from bayesgrad.terms import Offset, Shapes, Term

# The mean and sd of each shape's size: infancy, childhood, the young-adult hump, and a swelling
# around 27 that lets the hump come later or end sooner. Infancy is all but free, so that
# deaths at age 0 say next to nothing about age 1.
_SIZES = np.array([(2.0, 2.0), (1.1, 0.25), (0.8, 0.4), (0.0, 0.35)])
# The sd of a factor, with mean 1, on the means. It leaves room for a table with none of them.
_SHARED_SD = 0.4
_NEGLIGIBLE = 0.01


def _features(ages: Ints) -> Floats:
    """Return infancy, childhood, the hump and the swelling, (feature, age)."""
    infancy = (ages == 0).astype(float)
    childhood = np.log1p(12 / np.maximum(ages, 1) * np.exp(-ages / 15))
    hump = expit((ages - 15.5) / 1.2) * np.exp(-(ages - 20) / 12)
    late = np.exp(-8 * np.log(np.maximum(ages, 1) / 27) ** 2)
    return np.stack([infancy, childhood, hump, late])


def young_age_excess(ages: Ints) -> Floats:
    """Return the expected excess of each age, on the log scale."""
    return _SIZES[:, 0] @ _features(ages)


def young_age_shapes(ages: Ints) -> Floats:
    """Return the departures from that excess, (age, shape), whose coefficients are N(0, 1)."""
    means, sds = _SIZES.T
    # Five sources of variance in four dimensions: four shapes carry the same covariance.
    root = np.linalg.cholesky(np.diag(sds**2) + _SHARED_SD**2 * np.outer(means, means))
    shapes = _features(ages).T @ root
    return shapes[:, np.abs(shapes).max(axis=0) > _NEGLIGIBLE]


def young_age_terms() -> list[Term]:
    """Return the excess and its shapes as terms."""
    meaning = "the departure of infancy, childhood and the young-adult hump from what is usual"
    return [
        Offset(young_age_excess, name="usual young ages"),
        Shapes("young_ages", Normal(0, 1), young_age_shapes, meaning),
    ]


def young_age_profile(ages: Floats) -> Floats:
    """Return the share of the young ages' extra variance that each age gets: ¼ at 30."""
    return (1 + (ages / 30) ** 4) ** -2.0

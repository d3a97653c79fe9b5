"""Moving weighted averages that reproduce cubics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from scipy.linalg import block_diag, lstsq, null_space

from bayesgrad._errors import DataError, number, one_of, whole_number
from bayesgrad._typing import Floats
from bayesgrad.models._chosen_priors import Frozen
from bayesgrad.models.smoothers._base import Series, Smoother, Smoothing

_SPENCER = {
    15: np.array([74, 67, 46, 21, 3, -5, -6, -3]) / 320,
    21: np.array([60, 57, 47, 33, 18, 6, -2, -5, -5, -3, -1]) / 350,
}
_HIGHEST_ORDER = 6
Mix = tuple[tuple[int, float], ...]
"""Each order z, with its share α_z of the risk."""


def _mix(order: int | Mapping[str, float]) -> Mix:
    if not isinstance(order, Mapping):
        return ((order, 1.0),)
    return tuple((int(z), share) for z, share in order.items())


def _keeping_cubics(offsets: Floats) -> tuple[Floats, Floats]:
    """Return weights at these offsets that reproduce cubics, and every way to change them."""
    powers = (offsets / np.abs(offsets).max()) ** np.arange(4)[:, None]
    return np.linalg.pinv(powers)[:, 0], null_space(powers)


def _penalty(size: int, mix: Mix, covariance: Floats) -> Floats:
    """Return the matrix P for which Σ α_z R_z² is the trace of P times the covariance of v.

    R_z² is the summed variance of Δ^z v, over that of Δ^z u.
    """
    penalty = np.zeros((size, size))
    for order, share in mix:
        differences = np.diff(np.eye(size), order, axis=0)
        squares = differences.T @ differences
        if differences.size:
            penalty += share * squares / (squares * covariance).sum()
    return penalty


def _roughness(terms: int, mix: Mix, covariance: Floats) -> Floats:
    """Return the matrix whose product with one average's weights has Σ α_z R_z² as its squares.

    ``covariance`` is that of the crude rates from the average's first age to z past its last.
    """
    parts = []
    for order, share in mix:
        near = covariance[: terms + order, : terms + order]
        differences = np.diff(np.pad(np.eye(terms), [(order, order), (0, 0)]), order, axis=0)
        crude = differences[:, terms // 2]
        root = np.linalg.cholesky(near).T
        parts.append(np.sqrt(share / (crude @ near @ crude)) * root @ differences)
    return np.vstack(parts)


def _least_risk(terms: int, mix: Mix, covariance: Floats) -> Floats:
    """Return the weights of one average that reproduce cubics and minimise Σ α_z R_z²."""
    some, free = _keeping_cubics(np.arange(terms) - (terms - 1) / 2)
    rough = _roughness(terms, mix, covariance)
    return some - free @ np.linalg.lstsq(rough @ free, rough @ some)[0]


def _with_ends(middle: Floats, penalty: Floats, covariance: Floats) -> Floats:
    """Return the graduation matrix, given the weights (age, term) of the ages away from the ends.

    Each end row uses the first or last ``terms`` ages, and together they minimise the risk of the
    whole matrix.
    """
    size, terms = len(penalty), middle.shape[1]
    half = terms // 2
    matrix = np.zeros((size, size))
    for start, weights in enumerate(middle):
        matrix[start + half, start : start + terms] = weights
    ends = [*range(half), *range(size - half, size)]
    changes = []
    for row in ends:
        start = 0 if row < half else size - terms
        some, free = _keeping_cubics(np.arange(start, start + terms, dtype=float) - row)
        matrix[row, start : start + terms] = some
        changes.append(np.pad(free.T, [(0, 0), (start, size - terms - start)]))
    # The risk is quadratic in the changes, and couples two of them through their rows and ages.
    rows = np.repeat(ends, terms - 4)
    basis = np.concatenate(changes)
    slope = ((penalty @ matrix @ covariance)[rows] * basis).sum(axis=1)
    curvature = penalty[np.ix_(rows, rows)] * (basis @ covariance @ basis.T)
    amounts = lstsq(curvature, -slope, lapack_driver="gelsy")[0]
    np.add.at(matrix, rows, amounts[:, None] * basis)
    return matrix


@lru_cache(8)
def _for_equal_variances(weights: tuple[float, ...], size: int, mix: Mix) -> Floats:
    middle, identity = np.tile(weights, (size - len(weights) + 1, 1)), np.eye(size)
    return _with_ends(middle, _penalty(size, mix, identity), identity)


def _checked_order(order: Any) -> int | Frozen[float]:
    """Return one order, or the share of each order in a mix. TOML and JSON have text as keys."""
    if not isinstance(order, Mapping):
        return whole_number("order", order, 0, _HIGHEST_ORDER)
    shares = {}
    for key, share in order.items():
        key = int(key) if isinstance(key, str) and key.isdecimal() else key
        key = whole_number("each order in a mix", key, 0, _HIGHEST_ORDER)
        shares[str(key)] = number(f"the share of order {key}", share, 0, 1e12)
    if not any(shares.values()):
        raise DataError("a mix of orders needs a share above 0; give one such as {2: 0.1, 3: 0.9}")
    return Frozen(dict(sorted(shares.items())))


def _checked_covariance(covariance: Any) -> Any:
    """Return the option in a form that can be hashed, or refuse it."""
    if covariance is None or isinstance(covariance, str):
        one_of("covariance, unless it is numbers,", covariance, [None, "exposure"])
        return covariance
    try:
        values = np.asarray(covariance, float)
        matrix = np.diag(values) if values.ndim == 1 else values
        valid = matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all()
        valid = valid and np.allclose(matrix, matrix.T, atol=0)
        np.linalg.cholesky(matrix)
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise DataError(
            "covariance is not valid; give a variance above 0 for each age, or a symmetric "
            "positive definite matrix with a row for each age"
        )
    return tuple(values.tolist() if values.ndim == 1 else map(tuple, values.tolist()))


@dataclass(frozen=True, repr=False)
class MovingAverage(Smoother):
    """Graduate by a moving weighted average, v_x = Σ a_r u_(x+r), that reproduces cubics.

    The first and last ages get Hoem and Linnemann's weights, so no age is lost.

    Parameters
    ----------
    terms : int
        The odd number of ages in each average.
    order : int or dict
        The weights minimise R_z², the variance of the graduated rates' differences of order z
        over that of the crude rates'. Order 3 gives Henderson's weights. A dict such as
        ``{2: 0.1, 3: 0.9}`` minimises that weighted sum of R_2² and R_3².
    formula : {"minimum_risk", "spencer"}
        Spencer's formulas have 15 or 21 terms. Their weights are fixed, so ``order`` and
        ``covariance`` then affect only the ends.
    covariance : "exposure" or numbers, optional
        That of the crude rates, on the smoother's scale. By default they are independent, with
        equal variances. With ``"exposure"``, each variance is in proportion to 1 / exposure.
        Numbers are a variance for each age from the first to the last, or a matrix. Every age
        then gets its own weights.
    scale, standard, reference
        As in ``Kernel``.

    Examples
    --------
    >>> bg.MovingAverage(terms=13, order=3).weights[6:].round(3) + 0
    array([ 0.24 ,  0.214,  0.147,  0.065,  0.   , -0.028, -0.019])
    """

    terms: int = 13
    order: Any = 3
    formula: Literal["minimum_risk", "spencer"] = "minimum_risk"
    covariance: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "terms", whole_number("terms", self.terms, 5, 45))
        object.__setattr__(self, "order", _checked_order(self.order))
        object.__setattr__(self, "covariance", _checked_covariance(self.covariance))
        one_of("formula", self.formula, ["minimum_risk", "spencer"])
        if self.formula == "spencer":
            one_of("terms, in Spencer's formulas,", self.terms, _SPENCER)
        if not self.terms % 2:
            raise DataError(
                f"terms must be odd, so that each average is centred on an age, not {self.terms}"
            )

    @property
    def weights(self) -> Floats:
        """The weights of an average away from the ends."""
        if self._varies_by_age:
            raise DataError(
                "with a covariance each age has its own weights; leave it out to see the usual ones"
            )
        return self._usual_weights

    def risk(self, order: int | None = None) -> float:
        """Return R_z² = Σ (Δ^z a)² / C(2z, z) of the ``weights``; the smaller, the smoother.

        It is for independent crude rates of equal variance, away from the ends. The ``risk`` in
        the result of ``estimate`` allows for the ends and for any covariance.

        Parameters
        ----------
        order : int, optional
            The z. By default it is the model's own order, or mix of orders.

        Examples
        --------
        >>> round(bg.MovingAverage(terms=5).risk(0), 3)
        0.496
        """
        mix = _mix(self.order if order is None else _checked_order(order))
        return float(((_roughness(self.terms, mix, self._identity) @ self.weights) ** 2).sum())

    @property
    def _usual_weights(self) -> Floats:
        if self.formula == "spencer":
            return np.concatenate([_SPENCER[self.terms][:0:-1], _SPENCER[self.terms]])
        return _least_risk(self.terms, _mix(self.order), self._identity)

    @property
    def _identity(self) -> Floats:
        return np.eye(self.terms + _HIGHEST_ORDER)

    @property
    def _varies_by_age(self) -> bool:
        return self.covariance is not None and self.formula != "spencer"

    @property
    def _fewest_ages(self) -> int:
        return self.terms

    def _options(self) -> dict[str, object]:
        options = super()._options()
        if isinstance(self.order, Mapping):
            options["order"] = dict(self.order)
        if self.covariance is None:
            del options["covariance"]
        return options

    def _check_rates_alone(self) -> None:
        if self.covariance == "exposure":
            raise DataError("a table of rates has no exposure; give the covariance as numbers")

    def _covariance(self, series: Series) -> Floats:
        """Return the covariance of the crude rates. An age without data has its neighbours'."""
        if self.covariance is None:
            return np.eye(series.lives.size)
        if self.covariance == "exposure":
            variance = 1 / np.where(series.has_data, series.lives, np.inf)
            return np.diag(variance @ series.filling())
        given = np.array(self.covariance)
        if len(given) != series.lives.size:
            raise DataError(
                f"the covariance is for {len(given)} ages, and the data span {series.lives.size}; "
                "give it for every age from the first to the last that has a crude rate"
            )
        return np.diag(given) if given.ndim == 1 else given

    def _middle(self, covariance: Floats) -> Floats:
        """Return the weights (age, term) of each age away from the ends."""
        starts = range(len(covariance) - self.terms + 1)
        if not self._varies_by_age:
            return np.tile(self._usual_weights, (len(starts), 1))
        # The last differences reach past the table, where the last age's variance stands in.
        longer = block_diag(covariance, covariance[-1, -1] * np.eye(_HIGHEST_ORDER))
        mix = _mix(self.order)
        return np.array([_least_risk(self.terms, mix, longer[at:, at:]) for at in starts])

    def _smoothing(self, series: Series) -> Smoothing:
        size, mix = series.lives.size, _mix(self.order)
        covariance = self._covariance(series)
        penalty = _penalty(size, mix, covariance)
        if self.covariance is None:
            matrix = _for_equal_variances(tuple(self._usual_weights), size, mix)
        else:
            matrix = _with_ends(self._middle(covariance), penalty, covariance)
        risk = float((penalty * (matrix @ covariance @ matrix.T)).sum())
        filled = series.filling() @ matrix.T
        return Smoothing(lambda values: values @ filled, measures={"risk": risk})

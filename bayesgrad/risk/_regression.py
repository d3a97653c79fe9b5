"""Logit and probit regression of death, on statsmodels."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesgrad._errors import DataError, listing, one_of, printable
from bayesgrad._typing import Floats
from bayesgrad.experience._validation import as_numbers
from bayesgrad.records._lives import by_position, deaths_of
from bayesgrad.results._frames import tail_probabilities

_MOST_CLASSES = 200
_Levels = dict[str, list[Any] | None]


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if list(frame.columns).count(name) != 1:
        raise DataError(
            f"the frame must have exactly one column called {name!r}; its columns are "
            f"{listing(frame.columns, 12)}"
        )
    column = frame[name]
    if (blank := (column.isna() | column.isin([np.inf, -np.inf])).to_numpy()).any():
        raise DataError(f"{name} is missing for {by_position(int(blank.argmax()))}; fill it in")
    return column


def _levels(column: pd.Series) -> list[Any] | None:
    """Return the classes, commonest first; or None for a quantity."""
    if column.dtype.kind in "iuf":
        return None
    counts = column.value_counts(sort=False)
    counts = counts[counts > 0].sort_values(ascending=False, kind="stable")
    if len(counts) > _MOST_CLASSES:
        raise DataError(
            f"{column.name} has {len(counts):,} classes; group them into {_MOST_CLASSES} or fewer"
        )
    return list(counts.index)


def _design(frame: pd.DataFrame, levels: _Levels) -> pd.DataFrame:
    columns: dict[str, Floats] = {"intercept": np.ones(len(frame))}
    for name, classes in levels.items():
        column = _column(frame, name)
        if classes is None:
            columns[name] = as_numbers(name, column, by_position)
        elif not (known := column.isin(classes)).all():
            raise DataError(
                f"{name} {column[~known].iloc[0]!r} was not in the fitted data; use one of "
                f"{listing(classes)}"
            )
        else:
            columns |= {f"{name}={x}": (column == x).to_numpy(float) for x in classes[1:]}
    return pd.DataFrame(columns, frame.index)


class Regression:
    """A fitted logit or probit regression of death, as returned by ``bg.risk.regression``."""

    def __init__(self, fitted: Any, levels: _Levels, link: str) -> None:
        self._fitted, self._levels, self._link = fitted, levels, link

    def coefficients(self, prob: float = 0.95) -> pd.DataFrame:
        """Return each ``estimate`` with its ``se``, confidence limits and ``p_value``."""
        fitted = self._fitted
        lower, upper = fitted.conf_int(2 * tail_probabilities(prob)[0]).to_numpy().T
        columns = {"estimate": fitted.params, "se": fitted.bse, "lower": lower, "upper": upper}
        return pd.DataFrame(columns | {"p_value": fitted.pvalues})

    def predict(self, frame: pd.DataFrame, prob: float = 0.95) -> pd.DataFrame:
        """Return ``q`` for each row's characteristics, with confidence limits."""
        prediction = self._fitted.get_prediction(_design(frame, self._levels))
        lower, upper = prediction.conf_int(alpha=2 * tail_probabilities(prob)[0]).T
        return pd.DataFrame(
            {"q": prediction.predicted_mean, "lower": lower, "upper": upper}, frame.index
        )

    def influence(self) -> pd.DataFrame:
        """Return how unusual each record is for its class, and how much it affects the fit.

        The columns are the fitted ``q``, the standardised ``residual``, the ``leverage``,
        ``cooks_distance``, and for each coefficient the change that the record makes to it.
        The changes are Pregibon's one-step approximation to leaving the record out.
        """
        fitted, model = self._fitted, self._fitted.model
        q, design, link = fitted.mu, model.exog, model.family.link
        root = np.sqrt(model.var_weights / (q * (1 - q)))
        scaled = design * (root / link.deriv(q))[:, None]
        pull = scaled @ np.linalg.inv(scaled.T @ scaled)
        leverage = (pull * scaled).sum(axis=1)
        pearson = (model.endog - q) * root
        complement = np.where(leverage < 1 - 1e-10, 1 - leverage, np.nan)
        columns = {
            "q": q,
            "residual": pearson / np.sqrt(complement),
            "leverage": leverage,
            "cooks_distance": (pearson / complement) ** 2 * leverage / design.shape[1],
        }
        changes = (pull * (pearson / complement)[:, None]).T
        columns |= {
            f"change in {name}": x for name, x in zip(model.exog_names, changes, strict=True)
        }
        return pd.DataFrame(columns, model.data.row_labels)

    def __repr__(self) -> str:
        against = [f"{name}={classes[0]}" for name, classes in self._levels.items() if classes]
        title = f"{self._link.capitalize()} regression of death on {self._fitted.nobs:,.0f} records"
        if against:
            title += f", against {listing(against, None)}"
        table = self.coefficients().rename(printable).to_string(float_format="{:.4g}".format)
        return f"{printable(title)}\n\n{table}"


def regression(
    frame: pd.DataFrame,
    on: str | Sequence[str],
    died: str = "died",
    *,
    exposure: str | None = None,
    link: Literal["logit", "probit"] = "logit",
) -> Regression:
    """Regress death on the characteristics of each policy, by maximum likelihood.

    The logit or probit of q is an intercept plus a coefficient times each characteristic.

    Parameters
    ----------
    frame : DataFrame
        A row for each policy, observed for one year.
    on : str or list of str
        The characteristics. A column of numbers gets a slope. Any other column is taken as
        classes, each of which is compared with the most common class.
    died : str
        The column that says who died; with ``exposure``, the number of deaths.
    exposure : str, optional
        A column of initial exposure, for rows that stand for several lives or part of a year.
    link : {"logit", "probit"}

    Examples
    --------
    >>> frame = bg.graduate(bg.datasets.cnsf(), seed=1).table().loc[:99].reset_index()
    >>> fit = bg.risk.regression(frame, on="age", died="deaths", exposure="exposure")
    >>> fit.coefficients()["estimate"].round(4).to_dict()
    {'intercept': -8.9394, 'age': 0.0723}
    """
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    one_of("link", link, ["logit", "probit"])
    names = [on] if isinstance(on, str) else list(on)
    if "intercept" in names:
        raise DataError("the regression adds its own intercept; rename the column 'intercept'")
    levels = {name: _levels(_column(frame, name)) for name in names}
    lives: Floats = np.ones(len(frame))
    if exposure is None:
        deaths = deaths_of(_column(frame, died), None, by_position).astype(float)
    else:
        deaths, lives = (as_numbers(x, _column(frame, x), by_position) for x in (died, exposure))
        if (wrong := (deaths < 0) | (deaths > lives) | (lives <= 0)).any():
            at = int(wrong.argmax())
            raise DataError(
                f"{by_position(at)} has {deaths[at]:g} deaths in an exposure of {lives[at]:g}; "
                "give it an initial exposure above 0, in which each death counts as a whole year"
            )
    design = _design(frame, levels)
    if np.linalg.matrix_rank(design / design.abs().max().replace(0, 1)) < design.shape[1]:
        raise DataError(
            f"one of {listing(names)} is constant, or is a linear combination of the others; drop "
            "it"
        )
    family = families.Binomial(
        {"logit": families.links.Logit, "probit": families.links.Probit}[link]()
    )
    with warnings.catch_warnings():
        # Its warnings of separation and overflow are judged below, in the user's terms.
        warnings.simplefilter("ignore")
        model = GLM(deaths / lives, design, family, var_weights=lives)
        # The deviance of many lives is too large to settle to a fixed number of places.
        fitted = model.fit(tol_criterion="params", atol=1e-10, rtol=1e-8)
        spread = fitted.bse * design.std().replace(0, 1)
    separated = not (spread < 100).all() or (np.abs(fitted.mu - 0.5) > 0.5 - 1e-12).any()
    if separated or not fitted.converged:
        worst = spread.drop("intercept").idxmax() if design.shape[1] > 1 else "the data"
        raise DataError(
            f"there is no finite estimate, because {worst} picks out records that all survived or "
            "all died; merge that class with another, or drop it"
        )
    return Regression(fitted, levels, link)

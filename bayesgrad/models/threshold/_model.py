"""A Gompertz body and a generalised Pareto tail, joined at a threshold that is learned."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, one_of, whole_number
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._ages import OLDEST_AGE
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table
from bayesgrad.inference._likelihoods import DISPERSION, Binomial
from bayesgrad.inference._posterior import Note, Observed, Posterior
from bayesgrad.inference.parametric._model import DISPERSION_PRIOR
from bayesgrad.laws._pareto import as_q
from bayesgrad.models._bayesian import Bayesian
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models._sampled import CONVERTED
from bayesgrad.models.formulas._base import log_density_of
from bayesgrad.models.threshold._profile import profile
from bayesgrad.models.threshold._sampling import sample
from bayesgrad.models.threshold._spliced import PIVOT, Spliced
from bayesgrad.models.whittaker._model import RECOMMENDED
from bayesgrad.priors import Normal
from bayesgrad.results._writer import Settings

_PRIORS: dict[str, Prior] = {
    "level": Normal(-2.8, 1.5),
    "slope": Normal(0.1, 0.05),
    "shape": Normal(0.0, 0.5),
    "jump": Normal(0.0, 0.5),
}
_LOWEST, _BODY_AGES, _TAIL_AGES, _TAIL_DEATHS = 85, 3, 3, 10
_OVERLAP, _POOR_JOIN = 10, 0.1
_YOUNG_DISPERSION = "young_dispersion"


@dataclass(frozen=True, repr=False)
class Threshold(Bayesian):
    """μ = B C^x below a threshold N, and 1 / (scale + shape (x - N)) from there on.

    If the shape is negative, life ends at omega = N - scale / shape. Otherwise omega is infinite.
    Deaths are binomial, and an open last age counts as an open group. Ages below ``start`` are
    graduated by the recommended Whittaker model, and the result says so.

    ``fit`` runs NUTS on a PyMC model in which the threshold is summed out. With
    ``inference="laplace"`` it uses importance sampling, which needs no compiling.

    Parameters
    ----------
    thresholds : int or sequence of int, optional
        The candidates, equally likely at first. By default they are the ages from 85 that leave
        three ages and ten deaths to the tail.
    start : int
        The first age of the Gompertz body.
    continuous : bool
        Whether μ is continuous at the threshold. If not, its log may ``jump``.
    overdispersion : bool
        Let each age's rate scatter about the curve, so that no one age can choose the threshold.
    priors : mapping, optional
        Priors from ``bg.priors`` in place of the normal ones that the printed model shows.

    Examples
    --------
    >>> fit = bg.Threshold().fit(bg.datasets.cnsf(), seed=1, inference="laplace")
    >>> float(fit.omega()["upper"])
    inf
    """

    thresholds: Any = None
    start: int = 65
    continuous: bool = True
    overdispersion: bool = True
    _extrapolates = True
    _inferences = ("auto", "laplace", "nuts", "pymc")

    def __post_init__(self) -> None:
        self._settle_flags("continuous", "overdispersion")
        object.__setattr__(self, "start", whole_number("start", self.start, 1, OLDEST_AGE))
        if (given := self.thresholds) is not None:
            given = [given] if isinstance(given, Integral | str) else given
            if not isinstance(given, Iterable) or not (given := list(given)):
                raise DataError(f"thresholds must be ages such as range(85, 99), not {given!r}")
            ages = {whole_number("each threshold", x, self.start, OLDEST_AGE) for x in given}
            object.__setattr__(self, "thresholds", tuple(sorted(ages)))
        super().__post_init__()

    @property
    def _fewest_ages(self) -> int:
        return _TAIL_AGES

    def _default_priors(self) -> dict[str, Prior]:
        return {k: prior for k, prior in _PRIORS.items() if k != "jump" or not self.continuous}

    def _formulas(self) -> list[str]:
        return [
            f"log mu = level + slope (age - {PIVOT}) from age {self.start} to the threshold",
            "mu = 1 / (scale + shape (age - threshold)) from there on",
            f"log mu {'is continuous' if self.continuous else 'rises by jump'} at the threshold",
            "threshold ~ Uniform(candidates)",
            *[f"{DISPERSION} ~ {DISPERSION_PRIOR}"] * self.overdispersion,
        ]

    def _candidates(self, table: Table) -> Ints:
        ages_left = np.cumsum(table.exposure[::-1] > 0)[::-1]
        if self.thresholds is not None:
            possible = table.age[ages_left >= 2]
            if wrong := [age for age in self.thresholds if age not in possible]:
                raise DataError(
                    f"the data{table.where} run from age {table.age[0]} to {table.age[-1]}, so "
                    f"they cannot support a threshold at {listing(wrong)}; give "
                    f"thresholds within them "
                    "that leave two ages to the tail"
                )
            return np.array(self.thresholds)
        lowest = max(_LOWEST, max(self.start, int(table.age[0])) + _BODY_AGES)
        enough = (ages_left >= _TAIL_AGES) & (np.cumsum(table.deaths[::-1])[::-1] >= _TAIL_DEATHS)
        if not (found := table.age[enough & (table.age >= lowest)]).size:
            raise DataError(
                f"the data{table.where} end too young for a Pareto tail: they reach age "
                f"{table.age[-1]}, with {table.deaths[table.age >= lowest].sum():,.0f} deaths from "
                f"{lowest} on, and it needs {_TAIL_DEATHS} over {_TAIL_AGES} ages; add older ages, "
                "or use bg.graduate, whose tail rests on a prior"
            )
        return found

    def _tables(self, data: Experience) -> list[Table]:
        tables = super()._tables(data)
        for table in tables:
            self._candidates(table)
        return tables

    def _spliced(self, table: Table) -> Spliced:
        old = table.age >= self.start
        counts = Binomial(table.deaths[old], table.lives[old])
        priors: list[Any] = [self.priors.get(name) for name in _PRIORS]
        mean, sd = np.array([(x.mean, x.sd) if x else (0.0, 0.0) for x in priors]).T
        candidates = self._candidates(table)
        return Spliced(
            table.age[old], counts, table.open, candidates, mean, sd, self.overdispersion
        )

    def _log_density(self, age: Table, eta: Floats, parameters: dict[str, float]) -> Floats:
        if age.age[0] < self.start:
            return RECOMMENDED._log_density(age, eta, {DISPERSION: parameters[_YOUNG_DISPERSION]})
        return log_density_of(age, eta, parameters.get(DISPERSION))

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        (table,) = block.tables
        model = self._spliced(table)
        u, threshold, verdict, stats = sample(model, settings.draws, settings.inference, rng)
        curve, given = model.curve(u, threshold[:, None]), model.given(threshold[:, None])
        parameters, age = curve.named(), np.arange(model.age[0], settings.max_age + 1)
        q, eta = as_q(curve.hazard(age), age, parameters["omega"]), curve.logit(model.age)
        if (shape := given.shape(u)) is not None:
            parameters[DISPERSION] = shape[:, 0] ** -0.5
        if not settings.own_tail:
            del parameters["omega"]
        log_likelihood = np.where(model.counts.exposure > 0, given.pointwise(u, eta), 0.0)
        observed = Observed(log_likelihood, model.counts.simulate(eta, shape, rng))
        old = Posterior(
            q=q[:, None, : model.age.size],
            observe=lambda *_: observed,
            parameters=parameters,
            verdict=verdict,
            sample_stats=stats,
            beyond=q[:, None, model.age.size :],
            notes=(CONVERTED,) if table.kind == "central" else (),
            uses_open_group=table.open is not None,
            ends=True,
        )
        return self._with_young(old, table, settings, rng) if table.age[0] < self.start else old

    def _with_young(
        self, old: Posterior, table: Table, settings: Settings, rng: np.random.Generator
    ) -> Posterior:
        """Put the recommended graduation before ``start``. It sees ten ages more, to steady it."""
        size = self.start - int(table.age[0])
        deaths, lives = table.deaths[: size + _OVERLAP], table.lives[: size + _OVERLAP]
        part = Table(table.labels, table.age[: deaths.size], deaths, lives, "initial")
        quick = "laplace" if settings.inference == "laplace" else "auto"
        young = RECOMMENDED._sample(Block((part,)), replace(settings, inference=quick), rng)
        below, above = young.observe(0, rng), old.observe(0, rng)
        assert below.outlier is not None
        step = old.q[..., 0].mean() / young.q[..., size].mean() - 1
        note = (
            f"Ages below {self.start} are graduated apart, by the recommended Whittaker model. At "
            f"{self.start} the Gompertz body is {abs(step):.0%} {'above' if step > 0 else 'below'} "
            "that curve, so q steps there."
        )
        if abs(step) > _POOR_JOIN:
            note += " The body fits its first ages poorly: for prices at them, raise start."
        problem = young.verdict.problem and f"below age {self.start}, {young.verdict.problem}"
        observed = Observed(
            np.hstack([below.log_likelihood[:, :size], above.log_likelihood]),
            np.hstack([below.replicates[:, :size], above.replicates]),
            np.pad(below.outlier[:size], (0, table.age.size - size)),
        )
        return replace(
            old,
            q=np.dstack([young.q[..., :size], old.q]),
            observe=lambda *_: observed,
            parameters=old.parameters | {_YOUNG_DISPERSION: young.parameters[DISPERSION]},
            verdict=replace(old.verdict, problem=old.verdict.problem or problem),
            notes=(*old.notes, Note("young_ages", note)),
        )

    def estimate(self, data: Experience, *, method: str = "likelihood") -> xr.Dataset:
        """Return the classical fit: the best of one fit at each candidate threshold.

        It uses neither the priors nor overdispersion, and its q is NaN below ``start``.

        Parameters
        ----------
        data : Experience
        method : {"likelihood", "least_squares"}
            Binomial maximum likelihood; or least squares on log μ weighted by the exposure, which
            leaves out an open group and ages at which none or all died.

        Returns
        -------
        Dataset
            ``q``, ``threshold``, ``shape``, ``scale``, ``omega``, ``B`` and ``C``;
            ``log_likelihood``, without the binomial coefficients; and the ``deviance`` or the
            ``squares`` that were minimised. ``profile_shape`` and its like are over ``candidate``.

        Examples
        --------
        >>> result = bg.Threshold(range(88, 92), continuous=False).estimate(bg.datasets.cnsf())
        >>> result["profile_log_likelihood"].dims
        ('candidate',)
        """
        one_of("method", method, ["likelihood", "least_squares"])
        tables = self._tables(data)
        plain = Threshold(self.thresholds, self.start, self.continuous, overdispersion=False)
        with one_thread():
            fits = [profile(plain._spliced(table), method, table.where) for table in tables]
        for table, (best, _) in zip(tables, fits, strict=True):
            best["q"] = np.append(np.full((table.age < self.start).sum(), np.nan), best["q"])
        result = self._collect(data, tables, [best for best, _ in fits])
        if data.kind == "central":
            result.attrs["note"] = CONVERTED.text
        ages = np.unique(np.concatenate([each["threshold"] for _, each in fits]))
        like = result["shape"]
        for name in [name for name in fits[0][1] if name != "threshold"]:
            values = np.full((len(fits), ages.size), np.nan)
            for row, (_, each) in zip(values, fits, strict=True):
                row[np.searchsorted(ages, each["threshold"])] = each[name]
            result[f"profile_{name}"] = (*like.dims, "candidate"), values.reshape(*like.shape, -1)
        return result.assign_coords(candidate=ages.astype(int))

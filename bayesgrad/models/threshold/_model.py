"""A Gompertz body and a generalised Pareto tail, joined at a threshold that is learned."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from bayesgrad._errors import DataError, listing, one_of, whole_number
from bayesgrad._random import one_thread
from bayesgrad._typing import Floats, Ints
from bayesgrad.actuarial.table._survival import RADIX
from bayesgrad.experience._ages import OLDEST_AGE
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table
from bayesgrad.inference._posterior import Note, Observed, Posterior
from bayesgrad.inference.deaths import DISPERSION, Deaths
from bayesgrad.laws._pareto import as_q, end_of_life, yearly_hazard
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._bayesian import Bayesian, Extra
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models.formulas._posterior import DISPERSION_PRIOR, carried_on, of_table, required
from bayesgrad.models.threshold._profile import CRITERIA, profile, warn_if_omega_swings
from bayesgrad.models.threshold._sampling import Summed, by_importance
from bayesgrad.models.threshold._spliced import DEPARTURE, PIVOT, Spliced
from bayesgrad.models.whittaker._model import ADAPTIVE_ROBUST
from bayesgrad.priors import LogNormal, Normal
from bayesgrad.results._writer import Settings

_LOWEST, _BODY_AGES, _TAIL_AGES, _TAIL_DEATHS = 85, 3, 3, 10
_OVERLAP, _POOR_JOIN = 10, 0.1
_YOUNG_DISPERSION = "young_dispersion"
_CONVERTED = (
    "Central exposure was converted to initial exposure for the binomial likelihood: person-years "
    "plus half the deaths (more at age 0), and never less than the deaths."
)


@dataclass(frozen=True, repr=False)
class Threshold(Bayesian):
    """Gompertz's law up to a threshold age, and a generalised Pareto tail above it.

    Below the threshold N, μ is close to B C^x. From N upwards, μ = 1 / (scale + shape (x - N)).
    If the shape is negative, nobody lives past omega = N - scale / shape. Otherwise omega is
    infinite. An open last age, such as 100+, is included in the likelihood. Ages below ``start``
    are graduated separately, by ``Whittaker(adaptive=True, robust=True)``.

    ``fit`` runs NUTS on the model of ``to_pymc``, in which the threshold is summed out. With
    ``inference="laplace"`` it uses importance sampling, which needs no compiling.

    Parameters
    ----------
    thresholds : int or sequence of int, optional
        The candidate thresholds, which have equal prior probability. By default they are the
        ages from 85 that leave at least three ages and ten deaths in the tail.
    start : int
        The first age at which Gompertz's law applies.
    continuous : bool
        Whether μ is continuous at the threshold. If not, ``jump`` is the step in ln μ there.
    overdispersion : bool
        Let each age's rate scatter about the curve, so that a single outlying age cannot decide
        the threshold.
    departure : bool
        Below the threshold, let μ depart smoothly from B C^x if the data require it.
    priors : mapping, optional
        Priors from ``bg.priors`` in place of those that the printed model shows.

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
    departure: bool = True
    _extrapolates = True
    _inferences = ("auto", "laplace", "nuts", "pymc")

    def __post_init__(self) -> None:
        self._settle_flags("continuous", "overdispersion", "departure")
        object.__setattr__(self, "start", whole_number("start", self.start, 1, OLDEST_AGE))
        if (given := self.thresholds) is not None:
            given = [given] if isinstance(given, Integral | str) else given
            if not isinstance(given, Iterable) or not (given := list(given)):
                raise DataError(f"thresholds must be ages such as range(85, 99), not {given!r}")
            ages = {whole_number("each threshold", x, self.start, OLDEST_AGE) for x in given}
            object.__setattr__(self, "thresholds", tuple(sorted(ages)))
        super().__post_init__()

    @classmethod
    def _from_options(cls, options: dict[str, Any]) -> Threshold:
        # A saved fit that does not name this option has a Gompertz body.
        options = {"departure": False} | options
        return cls(**options)

    @property
    def _fewest_ages(self) -> int:
        return _TAIL_AGES

    def _default_priors(self) -> dict[str, Prior]:
        priors: dict[str, Prior] = {
            "level": Normal(-2.8, 1.5),
            "slope": Normal(0.1, 0.05),
            "shape": Normal(0.0, 0.5),
        }
        if not self.continuous:
            priors["jump"] = Normal(0.0, 0.5)
        if self.overdispersion:
            priors[DISPERSION] = DISPERSION_PRIOR
        if self.departure:
            priors[DEPARTURE] = LogNormal(0.005, 2.0)
        return priors

    def _formulas(self) -> list[str]:
        departs = " + a curve of sd departure," if self.departure else ""
        return [
            f"log mu = level + slope (age - {PIVOT}){departs} from {self.start} to the threshold",
            "mu = 1 / (scale + shape (age - threshold)) from there on",
            f"log mu {'is continuous' if self.continuous else 'rises by jump'} at the threshold",
            "threshold ~ Uniform(candidates)",
        ]

    def _candidates(self, table: Table) -> Ints:
        ages_left = np.cumsum(table.exposure[::-1] > 0)[::-1]
        if self.thresholds is not None:
            possible = table.age[ages_left >= 2]
            if wrong := [age for age in self.thresholds if age not in possible]:
                raise DataError(
                    f"the data{table.where} run from age {table.age[0]} to {table.age[-1]}, so "
                    f"they cannot support a threshold at {listing(wrong)}; choose thresholds in "
                    "that range that leave at least two ages in the tail"
                )
            return np.array(self.thresholds)
        lowest = max(_LOWEST, max(self.start, int(table.age[0])) + _BODY_AGES)
        enough = (ages_left >= _TAIL_AGES) & (np.cumsum(table.deaths[::-1])[::-1] >= _TAIL_DEATHS)
        if not (candidates := table.age[enough & (table.age >= lowest)]).size:
            raise DataError(
                f"the data{table.where} end too young for a Pareto tail, which needs "
                f"{_TAIL_DEATHS} deaths over {_TAIL_AGES} ages from age {lowest}. They reach age "
                f"{table.age[-1]}, and have {table.deaths[table.age >= lowest].sum():,.0f} such "
                "deaths; add older ages, or use bg.graduate, whose tail needs no data at those "
                "ages"
            )
        return candidates

    def _tables(self, data: Experience) -> list[Table]:
        tables = super()._tables(data)
        for table in tables:
            self._candidates(table)
        return tables

    def _spliced(self, table: Table) -> Spliced:
        old = _part(table, slice(max(self.start - table.age[0], 0), None))
        return Spliced(replace(old, open=table.open), self._candidates(table), self.priors)

    def _log_density(self, age: Table, eta: Floats, parameters: dict[str, float]) -> Floats:
        if age.age[0] < self.start:
            return ADAPTIVE_ROBUST._log_density(
                age, eta, {DISPERSION: parameters[_YOUNG_DISPERSION]}
            )
        return Deaths(age).log_likelihood(eta, parameters.get(DISPERSION))

    def _sample(self, block: Block, settings: Settings, rng: np.random.Generator) -> Posterior:
        model = self._spliced(block.tables[0])
        stats: dict[str, np.ndarray] = {}
        if settings.inference == "laplace":
            (u, spread, which), verdict = by_importance(model, settings.draws, rng)
        else:
            chains = Summed.of(model).sample(settings.draws, settings.inference, rng)
            (u, spread, which), verdict, stats = chains.result, chains.verdict, chains.sample_stats
        variables = model.variables(u, spread, which)
        variables["q"] = variables["q"][:, None]
        posterior = self._from_draws(block, variables, settings, rng)
        verdict = replace(verdict, problem=verdict.problem or posterior.verdict.problem)
        return replace(posterior, verdict=verdict, sample_stats=stats)

    def _sample_prior(self, block: Block, draws: int, rng: np.random.Generator) -> Posterior:
        model = self._spliced(block.tables[0])
        spread = model.spread(rng.standard_normal(draws))
        u = rng.standard_normal((draws, model.units.shape[1]))
        u[:, : model.terms] *= spread[:, None]
        which = rng.integers(model.candidates.size, size=draws)
        parameters = model.variables(u, spread, which, bounded=False)
        old = of_table(model.deaths, _ended(parameters.pop("q"), model, parameters), parameters)
        return self._with_young(
            old, block, lambda x: ADAPTIVE_ROBUST._sample_prior(x, draws, rng), rng
        )

    def _pymc_ages(self, block: Block) -> Ints:
        return block.age[block.age >= self.start]

    def _pymc_model(self, block: Block, extra: Extra | None) -> Any:
        return Summed.of(self._spliced(block.tables[0])).in_pymc(extra)

    def _from_draws(
        self,
        block: Block,
        variables: Mapping[str, np.ndarray],
        settings: Settings,
        rng: np.random.Generator,
    ) -> Posterior:
        model = self._spliced(block.tables[0])
        parameters = required(variables, ["threshold", "shape", "scale"], model.deaths)
        threshold, shape, scale = (parameters[x][:, None] for x in ("threshold", "shape", "scale"))
        parameters["omega"] = end_of_life(threshold, shape, scale)[:, 0]
        parameters |= {x: variables[x] for x in ("B", "C", *self.priors) if x in variables}
        q = _ended(variables["q"][:, 0], model, parameters)
        age = np.arange(block.age[-1], max(settings.max_age, block.age[-1]) + 1)
        tail = as_q(yearly_hazard(shape, scale, age - threshold), age, parameters["omega"])
        if not settings.own_tail:
            del parameters["omega"]
        old = carried_on(of_table(model.deaths, q, parameters), tail, settings)
        old = replace(old, uses_open_group=model.table.open is not None, ends=True)
        quick = replace(
            settings, inference="laplace" if settings.inference == "laplace" else "auto"
        )
        return self._with_young(old, block, lambda x: ADAPTIVE_ROBUST._sample(x, quick, rng), rng)

    def _with_young(
        self,
        old: Posterior,
        block: Block,
        sample: Callable[[Block], Posterior],
        rng: np.random.Generator,
    ) -> Posterior:
        """Put the recommended graduation before ``start``. It sees ten ages more, to steady it."""
        if (size := self.start - int(block.age[0])) <= 0:
            return old
        young = sample(Block((_part(block.tables[0], slice(size + _OVERLAP)),)))
        below, above = young.observe(0, rng), old.observe(0, rng)
        observed = Observed(
            np.hstack([below.log_likelihood[:, :size], above.log_likelihood]),
            np.hstack([below.replicates[:, :size], above.replicates]),
            None if below.outlier is None else np.pad(below.outlier[:size], (0, old.q.shape[2])),
        )
        step = old.q[..., 0].mean() / young.q[..., size].mean() - 1
        note = (
            f"Ages below {self.start} are graduated separately, by a robust Whittaker model. At "
            f"{self.start} the threshold model is {abs(step):.0%} "
            f"{'above' if step > 0 else 'below'} that curve, so there is a step in q."
        )
        if abs(step) > _POOR_JOIN and not self.departure:
            note += " Gompertz's law fits those ages poorly: set departure=True, or raise start."
        problem = young.verdict.problem and f"below age {self.start}, {young.verdict.problem}"
        return replace(
            old,
            q=np.dstack([young.q[..., :size], old.q]),
            observe=lambda *_: observed,
            parameters=old.parameters | {_YOUNG_DISPERSION: young.parameters[DISPERSION]},
            verdict=replace(old.verdict, problem=problem),
            notes=(*old.notes, Note("young_ages", note)),
        )

    def estimate(self, data: Experience | LifeTable, *, method: str = "likelihood") -> xr.Dataset:
        """Return the classical fit: the best of one fit at each candidate threshold.

        It has no priors, overdispersion or departure, and its q is NaN below ``start``. Central
        exposure is converted to initial.

        Parameters
        ----------
        data : Experience or LifeTable
            A ``LifeTable`` is fitted as a cohort of 100,000, with l as the exposure and d = l q as
            the deaths. A closing age with q = 1 is left out.
        method : {"likelihood", "least_squares"}
            Binomial maximum likelihood; or least squares on log μ weighted by the exposure, which
            leaves out an open age group and ages at which none or all died.

        Returns
        -------
        Dataset
            ``q``, ``threshold``, ``shape``, ``scale``, ``omega``, ``B`` and ``C``;
            ``log_likelihood``, without the binomial coefficients; the ``deviance``; and any
            ``squares`` that were minimised. ``profile_omega``, ``profile_shape`` and so on give
            each of these at every ``candidate`` threshold.

        Warns
        -----
        DataWarning
            If ``omega`` moves by more than five years among thresholds that fit about equally well.

        Examples
        --------
        >>> table = bg.LifeTable(bg.datasets.cnsf_2000_i())
        >>> round(float(bg.Threshold(continuous=False).estimate(table)["omega"]))
        112
        """
        one_of("method", method, CRITERIA)
        if isinstance(data, LifeTable):
            return self.estimate(_cohort(data), method=method).assign_attrs(exposure_kind="none")
        tables = self._tables(data)
        plain = Threshold(self.thresholds, self.start, self.continuous, False, False)
        initial = [replace(table, exposure=table.lives, kind="initial") for table in tables]
        with one_thread():
            models = [plain._spliced(table) for table in initial]
            profiles = [profile(model, method) for model in models]
            best = [min(fits, key=lambda fit: fit[CRITERIA[method]]) for fits in profiles]
            for model, fits, fit in zip(models, profiles, best, strict=True):
                warn_if_omega_swings(model, fits, fit, method)
        for table, fit in zip(tables, best, strict=True):
            fit["q"] = np.append(np.full((table.age < self.start).sum(), np.nan), fit["q"])
        result = self._collect(data, tables, best)
        if data.kind == "central":
            result.attrs["note"] = _CONVERTED
        ages = np.unique([fit["threshold"] for fits in profiles for fit in fits])
        like = result["shape"]
        for name in [name for name in best[0] if name not in ("q", "threshold")]:
            values = np.full((len(tables), ages.size), np.nan)
            for row, fits in zip(values, profiles, strict=True):
                for fit in fits:
                    row[ages == fit["threshold"]] = fit[name]
            result[f"profile_{name}"] = (*like.dims, "candidate"), values.reshape(*like.shape, -1)
        return result.assign_coords(candidate=ages.astype(int))


def _cohort(table: LifeTable) -> Experience:
    """Return a table's l and d = l q as exposure and deaths, without a closing age."""
    q = table.q
    survivors = RADIX * (1 - q).cumprod("age").shift(age=1, fill_value=1.0)
    lives = survivors.where(q < 1, 0.0)
    return Experience(q["age"].values, (lives * q).fillna(0), lives)


def _part(table: Table, ages: slice) -> Table:
    """Return some of a table's single ages."""
    return Table(
        table.labels, table.age[ages], table.deaths[ages], table.exposure[ages], table.kind
    )


def _ended(q: Floats, model: Spliced, parameters: dict[str, Floats]) -> Floats:
    """Return q (draw, age), which is exactly 1 from the year in which life ends."""
    return np.where(model.table.age + 1 >= parameters["omega"][:, None], 1.0, q)

"""Related groups that share a curve, and each depart from it by as much as the data support."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from bayesgrad._errors import DataError, listing
from bayesgrad._random import generator, one_thread, settle_seed
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import split_blocks
from bayesgrad.experience._experience import Experience, described
from bayesgrad.experience._tables import Table, dataset, group_coords, padded, tables_or_empty
from bayesgrad.experience._totals import warn_of_totals
from bayesgrad.experience._words import dimension_name
from bayesgrad.graduation import Graduation
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._posterior import Note, Observed, Posterior
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.gaussian.laplace._mode import find_mode
from bayesgrad.life_table._table import LifeTable
from bayesgrad.models._additive import LINE, PIVOT
from bayesgrad.models._base import Estimates
from bayesgrad.models._chosen_priors import Prior
from bayesgrad.models._standards import (
    AboutStandard,
    Standard,
    about_standard,
    check_either_standard,
)
from bayesgrad.models._young_ages import young_age_terms
from bayesgrad.models.hierarchical._covariates import Effect, checked_covariates, new_values
from bayesgrad.models.hierarchical._group_shapes import curve_shapes, deviation_shapes
from bayesgrad.models.hierarchical._new_group import known_part, new_logit
from bayesgrad.priors import Exponential, Normal
from bayesgrad.results._schema import Ending, about
from bayesgrad.results._writer import Settings, assemble
from bayesgrad.tails._base import Tail
from bayesgrad.tails._human import Human
from bayesgrad.tails._logistic import Logistic
from bayesgrad.tails._names import as_tail
from bayesgrad.terms import Additive, Block, Deaths, Intercept, Offset, Scale, Shapes, Slope, Term
from bayesgrad.terms._human import HumanShape

_ALL_BUT_FLAT = 1e3
_ABOUT_STANDARD: dict[str, Prior] = {"level": Normal(0.0, 0.4), "slope": Normal(0.0, 0.005)}
_TAILS = {"Human": Human, "Logistic": Logistic}
_NEW = Note(
    "new_group",
    "This group has no data. Its table is the prediction, from the fitted groups, for a new one.",
)


@dataclass(frozen=True, repr=False)
class HierarchicalLogit(AboutStandard):
    """Graduate several groups together, so that small groups borrow strength from the rest.

    logit q is a common smooth curve, plus each group's own level, slope and smooth deviation. How
    much the groups differ in each of these is estimated from the data. A small group is drawn
    towards the common curve, while a large one follows its own data. A group may lack some ages,
    have no deaths, or have no exposure at all.

    Parameters
    ----------
    group : str or sequence of str, optional
        The dimensions whose groups are fitted together; by default all that the data have. With
        several, each label of each dimension also has its own level and slope. Any other dimension
        is fitted separately for each of its labels.
    covariates : mapping, optional
        By name, numbers that shift logit q: each a DataArray or Series over grouping
        dimensions, and over age if need be.
    overdispersion : bool
        Let each age's rate vary about its curve, by a ``dispersion`` estimated from the data.
    smooth : bool
        If false, every curve is a straight line.
    standard : "human" or LifeTable, optional
        Fit the common curve as a smooth departure from this table, or with ``"human"`` from a prior
        based on published tables. With a table, ``common`` is the log odds ratio to it.
    priors : mapping, optional
        Priors from ``bg.priors``, by name, to replace those that the printed model shows.

    Examples
    --------
    >>> list(bg.HierarchicalLogit(group=["sex", "product"]).priors)
    ['level', 'slope', 'level_sd', 'slope_sd', 'curve_sd', 'deviation_sd']
    """

    group: str | Sequence[str] | None = None
    covariates: Mapping[str, Any] = field(default_factory=dict)
    overdispersion: bool = False
    smooth: bool = True
    standard: Standard = field(default=None, kw_only=True)

    _auto_is_nuts: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.group, str | None):
            names = tuple(self.group) if isinstance(self.group, Sequence) else ()
            if not names or not all(isinstance(n, str) and names.count(n) == 1 for n in names):
                raise DataError(f"group must name one or more dimensions, not {self.group!r}")
            object.__setattr__(self, "group", names)
        check_either_standard(self.standard)
        self._settle_flags("overdispersion", "smooth")
        object.__setattr__(self, "covariates", checked_covariates(self.covariates))
        super().__post_init__()

    @property
    def _extrapolates(self) -> bool:  # type: ignore[override]
        return isinstance(self.standard, LifeTable)

    def _default_priors(self) -> dict[str, Prior]:
        line, curve = (LINE, 0.3) if self.standard is None else (_ABOUT_STANDARD, 0.1)
        priors = line | {"level_sd": Exponential(0.3), "slope_sd": Exponential(0.01)}
        if self.smooth:
            priors |= {"curve_sd": Exponential(curve), "deviation_sd": Exponential(0.1)}
        priors |= {f"effect_{name}": Normal(0.0, 0.5) for name in self.covariates}
        return priors | ({DISPERSION: Exponential(0.05)} if self.overdispersion else {})

    def _own_terms(self) -> list[Term]:
        """Return the terms by which a group leaves the common curve."""
        terms: list[Term] = [
            Intercept("own_level", self.scale("level_sd"), by="table"),
            Slope("own_slope", self.scale("slope_sd"), by="table"),
        ]
        if self.smooth:
            sd = self.scale("deviation_sd")
            terms.append(Shapes("deviation", sd, deviation_shapes, "a smooth curve", by="table"))
        return terms

    def specify(self, block: Block) -> Additive:
        """Return the common curve, the covariates, and the terms of the groups."""
        terms: list[Term] = [
            Intercept("level", self.priors["level"]),
            Slope("slope", self.priors["slope"], PIVOT),
        ]
        if isinstance(self.standard, LifeTable):
            terms.append(Offset(self.standard))
        elif self.standard is not None:
            terms.append(HumanShape())
        elif self.smooth:
            terms += young_age_terms()
        if self.smooth:
            terms.append(Shapes("curve", self.scale("curve_sd"), curve_shapes, "a smooth curve"))
        for name, covariate in self.covariates.items():
            terms.append(Effect(f"effect_{name}", self.priors[f"effect_{name}"], name, covariate))
        varied = [dim for dim, labels in block.coords.items() if labels.size > 1]
        for dim in varied if len(varied) > 1 else []:
            for kind, word in (Intercept, "level"), (Slope, "slope"):
                sd = Scale(f"{dim}_{word}_sd", self.priors[f"{word}_sd"])
                terms.append(kind(f"{dim}_{word}", sd, by=dim))
        # A lone group has nothing to depart from.
        if varied:
            terms += self._own_terms()
        deaths = Deaths(block, dispersion=self.priors.get(DISPERSION))
        return Additive(*terms, observed=deaths, link="logit")

    def _options(self) -> dict[str, Any]:
        covariates = {name: values.as_table() for name, values in self.covariates.items()}
        options = super()._options() | {"covariates": covariates or None}
        return {name: value for name, value in options.items() if value or name != "standard"}

    def _joined(self, data: Experience) -> tuple[Hashable, ...]:
        """Return the grouping dimensions, in the order of the data."""
        labels = [*dict.fromkeys([*dataset(data)["deaths"].dims[:-1], *group_coords(data)])]
        if self.group is None:
            return tuple(labels)
        names = [self.group] if isinstance(self.group, str) else self.group
        names = [name if name in labels else dimension_name(name) for name in names]
        if absent := [name for name in names if name not in labels]:
            raise DataError(
                f"the data have no dimension {absent[0]!r} to group by; they have "
                f"{listing([*labels, 'age'])}. Name the column with by= or --by when reading them"
            )
        return tuple(dim for dim in labels if dim in names)

    def _tables(self, data: Experience) -> list[Table]:
        """Return the tables, each carried on to the last age at which any has exposure."""
        tables = tables_or_empty(data, takes_groups=True)
        for block in split_blocks(data, tables, self._joined(data)):
            if (count := int(block.exposure.any(axis=0).sum())) < self._fewest_ages:
                raise DataError(
                    f"too few ages{block.where}: {count} with exposure in the "
                    f"joined groups, and this model needs {self._fewest_ages}; add ages"
                )
        size = max(table.age.size for table in tables if table.exposure.any())
        return [padded(table, size) for table in tables]

    def _posterior(
        self, model: Additive, variables: Mapping[str, Floats], verdict: Verdict
    ) -> Posterior:
        """Add the ``common`` curve and its ``intercept``, where every covariate is 0."""
        posterior = super()._posterior(model, variables, verdict)
        shared = [part for part in model.parts if part.term.by is None]
        if not all(part.term.name in variables for part in shared):
            return posterior
        block = model.block
        intercept = variables["level"] - PIVOT * variables["slope"]
        common: Any = 0.0
        if not isinstance(self.standard, LifeTable):
            common = sum(term.offset(block, logit) for term in model.terms)
        for part in shared:
            values = variables[part.term.name].reshape(len(intercept), -1)
            if isinstance(part.term, Effect):
                shift = values * part.term.values(block).mean()
                intercept, common = intercept - shift[:, 0], common - shift
            else:
                common = common + part.curve(values)
        parameters = posterior.parameters | {"intercept": intercept, "common": common}
        return replace(posterior, parameters=parameters, dims=posterior.dims | {"common": ("age",)})

    def estimate(self, data: Experience) -> xr.Dataset:
        """Return the classical mixed-model fit, as point estimates without draws.

        These are the most probable curves, at the most probable values of the standard deviations.
        The common line has no prior, so one group with ``smooth=False`` is a logistic regression.

        Parameters
        ----------
        data : Experience
            The deaths and exposure.

        Returns
        -------
        Dataset
            ``q`` and the parameters of ``fit``, with ``intercept_se`` and ``slope_se`` given the
            scales. What the groups share is repeated for each.

        Examples
        --------
        >>> result = bg.HierarchicalLogit(smooth=False).estimate(bg.datasets.cnsf())
        >>> round(float(result["intercept"]), 4), round(float(result["slope"]), 6)
        (-8.9394, 0.072277)
        """
        tables = self._tables(data)
        warn_of_totals(dataset(data), self._joined(data), "a model that joins them")
        estimates: dict[int, Estimates] = {}
        with one_thread():
            for block in split_blocks(data, tables, self._joined(data)):
                estimates |= zip(map(id, block.tables), self._estimate(block), strict=True)
        return self._collect(data, tables, [estimates[id(table)] for table in tables])

    def _estimate(self, block: Block) -> list[Estimates]:
        priors = dict(self.priors)
        # Without a prior, a line has no best fit to deaths at fewer than two ages.
        if block.deaths.any(axis=0).sum() > 1:
            priors |= {name: Normal(priors[name].mean, _ALL_BUT_FLAT) for name in LINE}
        model = replace(self, priors=priors).specify(block)
        mode = find_mode(model)
        best = self._posterior(model, mode.variables(), Verdict("mode"))
        effects = {x.name: -x.values(block).mean() for x in model.terms if isinstance(x, Effect)}
        errors = {
            "intercept_se": mode.standard_error({"level": 1, "slope": -PIVOT} | effects),
            "slope_se": mode.standard_error({"slope": 1}),
        }
        estimates = []
        for q, place in zip(best.q[0], np.ndindex(block.shape), strict=True):
            index = dict(zip(block.joined, place, strict=True)) | {"age": slice(None)}
            own = {
                name: values[0, *(index[dim] for dim in best.dims.get(name, ()))]
                for name, values in best.parameters.items()
            }
            estimates.append({"q": q} | own | errors)
        return estimates

    def new_group(
        self,
        fit: Graduation,
        seed: int | np.random.Generator | None = None,
        *,
        covariates: Mapping[str, Any] | None = None,
        tail: Tail | str | None = None,
        **labels: Any,
    ) -> Graduation:
        """Predict the table of a new group that has no data, without refitting.

        Parameters
        ----------
        fit : Graduation
            A fit of this model, which may have been saved and loaded.
        seed : int or Generator, optional
            The same seed gives the same result. By default a new one is chosen.
        covariates : mapping, optional
            The new group's value of each covariate: a number, or a DataArray over age.
        tail : Tail or str, optional
            How the table continues past the data; by default the fit's own, if that is ``Human`` or
            ``Logistic``.
        **labels
            What is known of the group: ``sex="female"`` gives a new product for women. A label must
            be given for any dimension that was fitted separately.

        Examples
        --------
        >>> years = [2017, 2018, 2019]
        >>> data = bg.datasets.simulated_population().sel(age=slice(60, 69), year=years)
        >>> model = bg.HierarchicalLogit(group="year", smooth=False)
        >>> fit = model.fit(data, seed=1)  # doctest: +SKIP
        >>> model.new_group(fit, seed=1).posterior["q"].dims  # doctest: +SKIP
        ('chain', 'draw', 'age')
        """
        self._check_fit(fit)
        made = about(fit.tree)
        seed = settle_seed(seed)
        posterior, verdict = known_part(fit, labels)
        if tail is None and made.tail not in _TAILS:
            raise DataError(f"the fit's tail is {made.tail}; pass it again as tail=")

        age = posterior["fitted_age"].values
        data = described(Experience(age, 0 * age, 0 * age, made.exposure_kind), made.facts)
        block = Block((Table({}, age, np.zeros(age.size), np.zeros(age.size), data.kind),))
        values = new_values(covariates, self.covariates, block.tables[0])
        rng = generator(seed, {"": "new group"})
        curve = new_logit(posterior, self._own_terms(), block, values, rng)
        known: dict[Any, object] = labels
        labelled = Block((replace(block.tables[0], labels=known, facts=made.facts),))
        if isinstance(self.standard, LifeTable):
            curve = curve + Offset(self.standard).offset(labelled, logit)
        q = expit(curve)
        nothing = Observed(np.zeros(q.shape), np.zeros(q.shape, int))
        new = Posterior(q[:, None], lambda *_: nothing, verdict, notes=(_NEW,))
        new = about_standard(new, self.standard, labelled, rng)
        ending: Ending = made.ending if tail is None else "tail"
        tail = _TAILS[made.tail](**made.tail_options) if tail is None else as_tail(tail)
        first, last = map(int, posterior["age"][[0, -1]])
        settings = Settings(made.model, self._options(), seed, len(q), tail, last, ending=ending)
        if first < age[0]:
            settings = replace(settings, min_age=first)
        return Graduation(assemble(data, [block], lambda *_: new, settings))

"""Related groups that share a curve, and each depart from it by as much as the data support."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from bayesgrad._errors import DataError, listing
from bayesgrad._random import generator, one_thread, settle_seed
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block, split_blocks
from bayesgrad.experience._experience import Experience
from bayesgrad.experience._tables import Table, dataset, group_coords, tables_or_empty
from bayesgrad.experience._words import dimension_name
from bayesgrad.graduation import Graduation
from bayesgrad.inference._latent import Latent
from bayesgrad.inference._latent_mode import covariance, find_mode
from bayesgrad.inference._latent_nuts import LatentDraws
from bayesgrad.inference._likelihoods import DISPERSION
from bayesgrad.inference._posterior import Note, Posterior
from bayesgrad.models._base import Estimates
from bayesgrad.models._chosen_priors import Prior, as_scale
from bayesgrad.models._sampled import LINE, PIVOT, Sampled, initial_counts
from bayesgrad.models.hierarchical._covariates import checked_covariates, new_values
from bayesgrad.models.hierarchical._group_shapes import group_shapes
from bayesgrad.models.hierarchical._new_group import TERMS, known_part, new_logit
from bayesgrad.priors import Exponential, Normal
from bayesgrad.results._writer import Settings, assemble
from bayesgrad.tails._base import Tail
from bayesgrad.tails._logistic import Logistic

_ALL_BUT_FLAT = 1e3
_NEW = Note(
    "new_group",
    "This is a group without data: its table is what the fitted groups predict of another.",
)


@dataclass(frozen=True, repr=False)
class HierarchicalLogit(Sampled):
    """logit q = a common smooth curve + each group's level, slope and smooth deviation.

    The sizes of the three are learned, so a small group leans on the rest and a large one
    stands alone. Deaths are binomial. A group may lack ages, deaths, or any exposure at all.

    Parameters
    ----------
    group : str or sequence of str, optional
        The dimensions to join; by default all that the data have. With several, each label of
        each has a level and a slope too. Any other dimension is fitted a label at a time.
    covariates : mapping, optional
        By name, numbers that shift logit q: each a DataArray or Series over grouping
        dimensions, and over age if need be.
    overdispersion : bool
        Make deaths beta-binomial, with a learned ``dispersion``.
    smooth : bool
        If false, every curve is a straight line.
    priors : mapping, optional
        Priors from ``bg.priors`` in place of those that the printed model shows.

    Examples
    --------
    >>> list(bg.HierarchicalLogit(group=["sex", "product"]).priors)
    ['level', 'slope', 'level_sd', 'slope_sd', 'curve_sd', 'deviation_sd']
    """

    group: str | Sequence[str] | None = None
    covariates: Mapping[str, Any] = field(default_factory=dict)
    overdispersion: bool = False
    smooth: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.group, str | None):
            names = tuple(self.group) if isinstance(self.group, Sequence) else ()
            if not names or not all(isinstance(n, str) and names.count(n) == 1 for n in names):
                raise DataError(f"group must name one or more dimensions, not {self.group!r}")
            object.__setattr__(self, "group", names)
        self._settle_flags("overdispersion", "smooth")
        object.__setattr__(self, "covariates", checked_covariates(self.covariates))
        super().__post_init__()

    @property
    def _fewest_ages(self) -> int:
        return 3

    def _default_priors(self) -> dict[str, Prior]:
        priors = LINE | {"level_sd": Exponential(0.3), "slope_sd": Exponential(0.01)}
        if self.smooth:
            priors |= {"curve_sd": Exponential(0.3), "deviation_sd": Exponential(0.1)}
        priors |= {f"effect_{name}": Normal(0.0, 0.5) for name in self.covariates}
        return priors | ({DISPERSION: Exponential(0.05)} if self.overdispersion else {})

    def _formulas(self) -> list[str]:
        family = "BetaBinomial" if self.overdispersion else "Binomial"
        smooth = " + young-age shapes + smooth curve of size curve_sd" * self.smooth
        effects = "".join(f" + effect_{name} standardised {name}" for name in self.covariates)
        return [
            f"deaths ~ {family}(initial exposure, q{', dispersion' * self.overdispersion})",
            f"logit q = common + group{effects}",
            f"common = level + slope (age - {PIVOT}){smooth}",
            "group = Normal(0, level_sd) + Normal(0, slope_sd) (age - middle age)"
            + " + smooth curve of size deviation_sd" * self.smooth,
        ]

    def _options(self) -> dict[str, Any]:
        covariates = {name: values.as_table() for name, values in self.covariates.items()}
        return super()._options() | {"covariates": covariates or None}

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
        tables = tables_or_empty(data)
        exposed = initial_counts(tables)[1] > 0
        for block in split_blocks(data, tables, self._joined(data)):
            if (count := int(block.exposure.any(axis=0).sum())) < self._fewest_ages:
                raise DataError(
                    f"too few ages{block.where}: {count} with exposure in the "
                    f"joined groups, and this model needs {self._fewest_ages}; add ages"
                )
        age = tables[0].age[0] + np.arange(np.flatnonzero(exposed.any(axis=0))[-1] + 1)

        def whole(counts: Floats) -> Floats:
            return np.pad(counts, (0, age.size))[: age.size]

        return [
            replace(table, age=age, deaths=whole(table.deaths), exposure=whole(table.exposure))
            for table in tables
        ]

    def _crossed(self, tables: list[Table]) -> dict[Hashable, Floats]:
        """Return, if several dimensions vary, each one's indicators (table, label)."""
        found = {}
        for dim in tables[0].labels:
            labels = np.array([str(table.labels[dim]) for table in tables])
            if np.unique(labels).size > 1:
                found[dim] = (labels[:, None] == np.unique(labels)).astype(float)
        return found if len(found) > 1 else {}

    def _covariate_values(self, tables: list[Table]) -> dict[str, Floats]:
        found = {}
        for name, covariate in self.covariates.items():
            found[name] = np.array([covariate.at(name, table) for table in tables])
            if not np.ptp(found[name]):
                raise DataError(f"the covariate {name} is the same in every joined group; drop it")
        return found

    def _own(self, age: np.ndarray) -> tuple[Floats, list[float | str]]:
        """Return a group's own shapes (age, shape), and the scale of each."""
        deviation = group_shapes(age, self.smooth).deviation
        shapes = np.column_stack([np.ones(age.size), age - age.mean(), deviation])
        return shapes, ["level_sd", "slope_sd", *["deviation_sd"] * deviation.shape[1]]

    def _common(self, age: np.ndarray) -> tuple[Floats, Floats, list[float | str]]:
        """Return the common curve's prior mean, its shapes (age, shape), and their sd."""
        (mean, line, sd), shapes = self._line(age), group_shapes(age, self.smooth)
        sd += ["curve_sd"] * shapes.curve.shape[1] + [1.0] * shapes.young.shape[1]
        return mean + shapes.excess, np.hstack([line, shapes.curve, shapes.young]), sd

    def _latent(self, tables: list[Table]) -> Latent:
        """Order the shared coefficients as the common curve, covariates, crossed dimensions."""
        count, age = len(tables), tables[0].age
        (own, own_sd), (mean, common, sd) = self._own(age), self._common(age)
        offset, shared = np.tile(mean, (count, 1)), [np.tile(common, (count, 1, 1))]
        scales = {k: as_scale(prior) for k, prior in self.priors.items() if k.endswith("_sd")}
        scales = {k: v for k, v in scales.items() if not k.startswith("effect_")}
        for name, values in self._covariate_values(tables).items():
            prior, standardised = self.priors[f"effect_{name}"], _standardised(values)
            offset += prior.mean * standardised
            shared.append(standardised[..., None])
            sd.append(prior.sd)
        for dim, indicators in self._crossed(tables).items():
            for term, shape in zip(TERMS, own.T, strict=False):
                shared.append(indicators[:, None] * shape[:, None])
                sd += [f"{dim}_{term}_sd"] * indicators.shape[1]
                scales[f"{dim}_{term}_sd"] = scales[f"{term}_sd"]
        if self.overdispersion:
            scales[DISPERSION] = as_scale(self.priors[DISPERSION])
        return Latent(
            *initial_counts(tables),
            offset,
            # A lone group has nothing to depart from.
            own=own * (count > 1),
            shared=np.concatenate(shared, axis=-1),
            sd=own_sd * count + sd,
            scales=scales,
            band=own.shape[1],
        )

    def _posterior(
        self, block: Block, latent: Latent, drawn: LatentDraws, rng: np.random.Generator
    ) -> Posterior:
        shared, varying, along = self._parameters(list(block.tables), latent, drawn.x, drawn.scales)
        dims = {name: along.get(name, block.joined) for name in varying}
        for name, values in varying.items():
            first = [slice(None) if dim in dims[name] else 0 for dim in block.joined]
            varying[name] = values.reshape(-1, *block.shape)[:, *first]
        posterior = self._from_logit(block, latent.logit(drawn.x), shared | varying, drawn)
        return replace(posterior, dims=dims | {"common": ("age",)})

    def _parameters(
        self, tables: list[Table], latent: Latent, x: Floats, scales: dict[str, Floats]
    ) -> tuple[dict[str, Floats], dict[str, Floats], dict[str, tuple[Hashable, ...]]]:
        """Return those of all tables, those (draw, table), and the dimensions of crossed ones."""
        (own, x), (mean, shapes, _) = latent.split(x), self._common(tables[0].age)
        varying: dict[str, Floats] = {}
        at = shapes.shape[1]
        along: dict[str, tuple[Hashable, ...]] = {}
        shared = self._line_parameters(x) | {"common": mean + x[:, :at] @ shapes.T}
        for name, values in self._covariate_values(tables).items():
            # Effects are reported per unit, and the common curve where every covariate is 0.
            effect = (self.priors[f"effect_{name}"].mean + x[:, at]) / values.std()
            shared[f"effect_{name}"], at = effect, at + 1
            shared["intercept"] -= effect * values.mean()
            shared["common"] -= effect[:, None] * values.mean()
        for dim, indicators in self._crossed(tables).items():
            for term in TERMS:
                varying[f"{dim}_{term}"] = (
                    x[:, at : (at := at + indicators.shape[1])] @ indicators.T
                )
                along[f"{dim}_{term}"] = (dim,)
        if len(tables) == 1:
            scales = {name: v for name, v in scales.items() if name in ("curve_sd", DISPERSION)}
        else:
            varying |= {"own_level": own[..., 0], "own_slope": own[..., 1]}
        return shared | scales, varying, along

    def estimate(self, data: Experience) -> xr.Dataset:
        """Return the mixed model's classical fit: the best curves at the most probable scales.

        The common line gets no prior, so one group with ``smooth=False`` is logistic regression.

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
        tables, found = self._tables(data), dict[Hashable, Estimates]()
        with one_thread():
            for block in split_blocks(data, tables, self._joined(data)):
                estimates = self._estimate(list(block.tables))
                found |= zip(map(_key, block.tables), estimates, strict=True)
        return self._collect(data, tables, [found[_key(table)] for table in tables])

    def _estimate(self, tables: list[Table]) -> list[Estimates]:
        latent = self._latent(tables)
        sd, at = list(latent.sd), latent.own_size
        # Without a prior, a line has no best fit to deaths at fewer than two ages.
        if latent.deaths.any(axis=0).sum() > 1:
            sd[at : at + 2] = _ALL_BUT_FLAT, _ALL_BUT_FLAT
        mode = find_mode(latent := replace(latent, sd=sd))
        scales = dict(zip(latent.scales, latent.values(mode.z)[:, None], strict=True))
        shared, varying, _ = self._parameters(tables, latent, mode.x[None], scales)
        variance = covariance(latent, mode)
        contrast = np.pad([1.0, -PIVOT], (0, len(variance) - 2))
        first = self._common(tables[0].age)[1].shape[1]
        for at, values in enumerate(self._covariate_values(tables).values(), first):
            contrast[at] = -values.mean() / values.std()
        found = {name: values[0] for name, values in shared.items()}
        found["intercept_se"] = np.sqrt(contrast @ variance @ contrast)
        found["slope_se"] = np.sqrt(variance[1, 1])
        return [
            {"q": q} | found | {name: values[0, row] for name, values in varying.items()}
            for row, q in enumerate(expit(latent.logit(mode.x)))
        ]

    def new_group(
        self,
        fit: Graduation,
        seed: int | np.random.Generator | None = None,
        *,
        covariates: Mapping[str, Any] | None = None,
        tail: Tail | None = None,
        **labels: Any,
    ) -> Graduation:
        """Return the table of a group that the fit has not seen. Nothing is sampled again.

        Parameters
        ----------
        fit : Graduation
            A fit of this model, which may have been saved and loaded.
        seed : int or Generator, optional
        covariates : mapping, optional
            The new group's value of each covariate: a number, or a DataArray over age.
        tail : optional
            By default the fit's own, if that is ``bg.tails.Logistic``.
        **labels
            What is known of the group: ``sex="female"`` gives a new product for women. A
            dimension that was not joined must be given.

        Examples
        --------
        >>> model = bg.HierarchicalLogit(group=["sex", "product"])
        >>> model.new_group(model.fit(data), sex="female").table()  # doctest: +SKIP
        """
        self._check_fit(fit)
        attrs, seed = fit.tree.attrs, settle_seed(seed)
        posterior, verdict = known_part(fit, labels)
        if tail is None and attrs["tail"] != "Logistic":
            raise DataError(f"the fit's tail is {attrs['tail']}; pass it again as tail=")

        age, rng = posterior["fitted_age"].values, generator(seed, {"": "new group"})
        data = Experience(age, 0 * age, 0 * age, attrs["exposure_kind"])
        table = Table({}, age, np.zeros(age.size), np.zeros(age.size), data.kind)
        values = new_values(covariates, self.covariates, table)
        eta = new_logit(posterior, *self._own(age), values, rng)
        drawn = LatentDraws(eta, {}, verdict)
        block = Block((table,))
        new = replace(self._from_logit(block, eta[:, None], {}, drawn), notes=(_NEW,))
        tail = Logistic(**json.loads(attrs["tail_options"])) if tail is None else tail
        last = int(posterior["age"][-1])
        settings = Settings(attrs["model"], self._options(), seed, len(eta), tail, last)
        return Graduation(assemble(data, [block], lambda *_: new, settings))


def _key(table: Table) -> Hashable:
    return tuple(map(str, table.labels.values()))


def _standardised(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()

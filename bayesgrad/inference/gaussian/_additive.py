"""A model of one block: a sum of named terms, and the deaths that follow from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import astuple, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.special import expit, logit

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.experience._tables import Table
from bayesgrad.inference._maths import Values, from_normal, maths_of
from bayesgrad.inference._posterior import Observed
from bayesgrad.inference.deaths import DISPERSION, Deaths
from bayesgrad.inference.deaths._scatter import mixed_log_density
from bayesgrad.inference.gaussian._part import Part
from bayesgrad.inference.gaussian._term import Scale, Scales, Term
from bayesgrad.priors import LogitNormal, LogNormal

Link = Literal["natural", "logit"] | Callable[[Values], Values]
Variables = dict[str, Floats]
"""Draws (draw, ...) of the scales and of the terms' coefficients, by name."""
_LEAST_SD, _MOST_SD = 1e-5, 100.0
"""Below the first a Cholesky factor loses its digits, and a search may stray past the second."""
_MOST_CORRELATION = 1 - 1e-7


class Additive:
    """A sum of terms, and the deaths that are observed. ``AdditiveModel.specify`` returns one.

    Parameters
    ----------
    *terms : Term
    observed : Deaths
    link : {"natural", "logit"} or function
        What the terms add up to. ``"natural"`` is logit q for initial exposure and log μ for
        central, and ``"logit"`` is logit q for both. A function takes the sum, with age as its
        last axis, and returns -log(1 - q).
    continues : bool
        Whether the terms carry the table on past the data, for as far as all of them can.
    """

    def __init__(
        self, *terms: Term, observed: Deaths, link: Link = "natural", continues: bool = False
    ) -> None:
        self.terms = terms
        self.observed = observed
        self.link = link
        self.continues = continues
        self.block: Block = observed.block
        scales = [scale for term in terms for scale in term.scales]
        if observed.dispersion is not None:
            scales.append(Scale(DISPERSION, observed.dispersion))
        names = [term.name for term in terms] + list(dict(scales))
        if repeated := [name for name in names if names.count(name) > 1]:
            raise DataError(f"{repeated[0]!r} names two parts of the model; rename one")
        if not all(term.in_q for term in terms) and (
            observed.dispersion is not None or observed.pool is not None or callable(link)
        ):
            raise DataError("Noise needs single ages, no dispersion, and a link by name; drop it")
        self.given: dict[str, float] = {}
        self.learned: dict[str, Any] = {}
        for name, prior in scales:
            if isinstance(prior, int | float):
                self.given[name] = float(prior)
            elif isinstance(prior, LogNormal | LogitNormal) and not astuple(prior)[1]:
                self.given[name] = prior.median
            else:
                self.learned[name] = prior

    @cached_property
    def parts(self) -> list[Part]:
        """The layout of each term that has coefficients."""
        parts = [x for term in self.terms if (x := Part.of(term, self.block, self.given)).size]
        if not parts:
            raise DataError("the model has nothing to learn; add a term such as an Intercept")
        return parts

    @cached_property
    def offset(self) -> Floats:
        """The prior mean of the sum, (table, age)."""
        total = self._known(self.block)
        for part in self.parts:
            total += part.curve(part.term.mean(self.block) * np.ones((part.copies, part.size)))
        return total

    def _known(self, block: Block) -> Floats:
        from_q = self.on(block).total_of_q
        return np.zeros(block.deaths.shape) + sum(term.offset(block, from_q) for term in self.terms)

    def on(self, data: Block | Table) -> Additive:
        """Return the same model of other tables, or of one."""
        return Additive(*self.terms, observed=replace(self.observed, block=data), link=self.link)

    def total_of_q(self, q: Floats) -> Floats:
        """Return the sum that gives these probabilities of death, unless the link is a function."""
        return (
            logit(q.clip(1e-30, 1 - 1e-16)) if self.link == "logit" else self.observed.curve_of_q(q)
        )

    def _noise_sd(self, scales: Scales) -> Floats | None:
        """Return the sd (..., 1) of the terms that are no part of q, if there are any."""
        noise = [term for term in self.terms if not term.in_q]
        if not noise:
            return None
        penalties = [x for term in noise for x in term.penalties(scales, self.block)]
        return np.sqrt(sum(1 / penalty.weight for penalty in penalties))[..., None]

    def log_likelihood(self, table: Table, q: Floats, scales: Scales) -> Floats:
        """Return that of each age of one table, given draws of its q, with any noise summed out."""
        model = self.on(table)
        if (sd := self._noise_sd(scales)) is not None:
            return mixed_log_density(model.observed.counts, model.total_of_q(q), sd, model.curve)
        return model.observed.log_likelihood(model.observed.curve_of_q(q), scales.get(DISPERSION))

    def observe(
        self, table: Table, q: Floats, scales: Scales, rng: np.random.Generator
    ) -> Observed:
        """Return what draws of q (draw, age) say of one table's deaths."""
        model = self.on(table)
        deaths = model.observed
        if (sd := self._noise_sd(scales)) is None:
            return Observed(*deaths.observe(deaths.curve_of_q(q), scales.get(DISPERSION), rng))
        scattered = model.curve(model.total_of_q(q) + sd * rng.standard_normal(q.shape))
        return Observed(
            self.log_likelihood(table, q, scales), deaths.observe(scattered, None, rng)[1]
        )

    @property
    def linear(self) -> bool:
        """Whether the likelihood sees the sum itself, each cell on its own."""
        same = self.link == "natural" or (self.link == "logit" and self.block.kind == "initial")
        return same and self.observed.pool is None

    @property
    def linked(self) -> bool:
        """Whether the prior links each table to its neighbours, as in a surface."""
        usual = dict.fromkeys([*self.learned, *self.given], 0.5)
        return any(penalty.along for part in self.parts for penalty in part.penalties(usual))

    def scales(self, z: Values) -> dict[str, Values]:
        """Return every scale, given a standard normal (..., learned) for each that is learned."""
        maths = maths_of(z)
        scales = {k: np.full(z.shape[:-1], x) if maths is np else x for k, x in self.given.items()}
        for at, (name, prior) in enumerate(self.learned.items()):
            most = _MOST_CORRELATION if isinstance(prior, LogitNormal) else _MOST_SD
            scales[name] = maths.clip(from_normal(prior, z[..., at]), _LEAST_SD, most)
        return scales

    def curve(self, total: Values) -> Values:
        """Return the curve that ``Deaths`` takes, given the sum of the terms."""
        if callable(self.link):
            return self.observed.curve_of_hazard(self.link(total))
        return self.observed.curve_of_logit(total) if self.link == "logit" else total

    def q(self, total: Values) -> Values:
        """Return the probabilities of death, given the sum of the terms."""
        maths = maths_of(total)
        if callable(self.link):
            return -maths.expm1(-self.link(total))
        if self.link == "logit":
            return expit(total) if maths is np else maths.sigmoid(total)
        return self.observed.q_of_curve(total)

    def total(self, coefficients: list[Floats], noise: bool = True) -> Floats:
        """Return the sum (..., table, age), given each part's coefficients less their mean."""
        pairs = zip(self.parts, coefficients, strict=True)
        return sum((x.curve(values) for x, values in pairs if noise or x.term.in_q), self.offset)

    def variables(self, scales: Scales, coefficients: list[Floats]) -> Variables:
        """Return draws of ``q``, of the scales and of each term, as the PyMC model names them."""
        variables = dict(scales) | {"q": self.q(self.total(coefficients, noise=False))}
        for part, values in zip(self.parts, coefficients, strict=True):
            shape = len(values), *map(len, part.dims.values())
            variables[part.term.name] = (values + part.term.mean(self.block)).reshape(shape)
        return variables

    def draw_prior(self, draws: int, rng: np.random.Generator) -> Variables:
        """Return independent draws from the prior."""
        scales = self.scales(rng.standard_normal((draws, len(self.learned))))
        return self.variables(scales, [x.draw(batched(scales), draws, rng) for x in self.parts])

    def onward(
        self, variables: Mapping[str, Floats], max_age: int, rng: np.random.Generator
    ) -> Floats | None:
        """Return q (draw, table, age) past the data, or None if some term cannot go on."""
        block, q = self.block, variables["q"]
        last = int(min(max_age, *(term.last_age(block) for term in self.terms)))
        # The last age of the data comes first, to measure anything that a user has added there.
        age = np.arange(block.age[-1], max(last, block.age[-1]) + 1)
        if callable(self.link) or age.size == 1:
            return None
        nothing = np.zeros(age.size)
        empty: dict[str, Any] = {"age": age, "deaths": nothing, "exposure": nothing, "pool": None}
        later = replace(block, tables=tuple(replace(table, **empty) for table in block.tables))
        scales = batched({name: variables[name] for name in self.learned}) | self.given
        total = np.tile(self._known(later), (len(q), 1, 1))
        for part in (part for part in self.parts if part.term.in_q):
            values = variables[part.term.name].reshape(len(q), part.copies, part.size)
            if (rows := part.term.onward(values, scales, block, later, rng)) is None:
                return None
            total += rows if part.member is None else part.member @ rows
        model = self.on(later)
        return model.q(total + model.total_of_q(q[..., -1:]) - total[..., :1])[..., 1:]

    def describe(self) -> list[str]:
        """Return the model in words, a line at a time."""
        names = {"natural": "logit q or log mu", "logit": "logit q"}
        left = "the sum" if callable(self.link) else names[self.link]
        total = " + ".join(term.symbol() for term in self.terms if term.in_q)
        lines = [*self.observed.describe(), f"{left} = {total}"]
        return lines + [line for term in self.terms for line in term.describe()]


def batched(scales: Scales) -> dict[str, Floats]:
    """Return draws (draw,) of scales as terms take them, with axes for copy and coefficient."""
    return {name: np.asarray(values)[..., None, None] for name, values in scales.items()}

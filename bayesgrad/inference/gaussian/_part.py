"""A term laid out over a block. Its methods take NumPy's arrays and PyTensor's tensors alike."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgrad._errors import DataError, listing
from bayesgrad._typing import Floats
from bayesgrad.experience._blocks import Block
from bayesgrad.inference._maths import Values, fixed, maths_of
from bayesgrad.inference.gaussian._term import EACH_TABLE, Penalty, Scales, Term
from bayesgrad.inference.gaussian.solvers._banded import BandedCholesky, differences, penalty_band


@dataclass(frozen=True, eq=False)
class Part:
    """A term's coefficients in a block: ``copies`` sets of ``size``, measured from their mean.

    Attributes
    ----------
    member : array (table, copy) or None
        For a term by one dimension, the copy to which each table belongs.
    profiles, counts : tuple
        For each penalty, the factor on each difference, and how many of those are not zero.
    learned : bool
        Whether any of its scales is learned. If not, the profiles include the weights.
    """

    term: Term
    block: Block
    copies: Any
    size: Any
    design: Any
    member: Any
    profiles: tuple[Any, ...]
    counts: tuple[Any, ...]
    learned: bool

    @classmethod
    def of(cls, term: Term, block: Block, given: Scales) -> Part:
        """Return the term's layout, given the scales that are fixed."""
        design = term.design(block)
        size = block.age.size if design is None else design.shape[-1]
        copies, member = 1, None
        if term.by == EACH_TABLE:
            copies = len(block.tables)
        elif term.by in block.coords:
            labels = block.coords[term.by]
            member = np.array([table.labels[term.by] == labels for table in block.tables], float)
            copies = labels.size
        elif term.by is not None:
            raise DataError(
                f"the term {term.name} is by {term.by!r}, which the model does not join; choose "
                f"among {listing(map(repr, [EACH_TABLE, *block.joined]))}"
            )
        learned = any(scale.name not in given for scale in term.scales)
        penalties = term.penalties({x.name: given.get(x.name, 0.5) for x in term.scales}, block)
        if not learned:
            penalties = [x._replace(profile=x.weight * x.profile) for x in penalties]
        profiles = tuple(x.profile * np.ones(max(size - x.order, 0)) for x in penalties)
        counts = tuple(float(np.count_nonzero(profile)) for profile in profiles)
        return cls(term, block, copies, size, design, member, profiles, counts, learned)

    @property
    def dims(self) -> dict[Hashable, Any]:
        """The labels along each dimension of its coefficients, as results show them."""
        coords, by = self.block.coords, self.term.by
        dims = dict(coords) if by == EACH_TABLE else {by: coords[by]} if by else {}
        if self.design is None:
            return dims | {"age": self.block.age}
        return dims | {f"{self.term.name}_shape": np.arange(self.size)} if self.size > 1 else dims

    def penalties(self, scales: Scales) -> list[Penalty]:
        """Return the term's penalties, with their profiles in full."""
        pairs = zip(self.term.penalties(scales, self.block), self.profiles, strict=True)
        return [
            penalty._replace(weight=penalty.weight if self.learned else 1.0, profile=profile)
            for penalty, profile in pairs
        ]

    def beside(self, tensor: Values) -> Part:
        """Return the part with its sizes as inputs of a PyTensor graph."""
        counts = tuple(fixed(count, tensor) for count in self.counts)
        sizes = {name: fixed(1.0 * getattr(self, name), tensor) for name in ("copies", "size")}
        return replace(self, counts=counts, **sizes)

    def curve(self, coefficients: Values) -> Values:
        """Return what coefficients (..., copy, size) add at each (table or 1, age)."""
        rows = coefficients if self.member is None else self.member @ coefficients
        if self.design is None:
            return rows
        if self.design.ndim == 2:
            return rows @ self.design.T
        return (self.design * rows[..., None, :]).sum(axis=-1)

    def log_determinant(self, scales: Scales) -> Values:
        """Return that of the precision of all its copies, less a constant, shaped as a scale."""
        if not self.learned:
            return 0.0
        each = self.term.log_determinant(scales, self.block, self.size)
        if each is not None:
            return self.copies * each
        each = 0.0
        for penalty, count in zip(self.penalties(scales), self.counts, strict=True):
            log_weight = maths_of(penalty.weight).log(penalty.weight)
            if log_weight.ndim:
                log_weight = log_weight.mean(axis=-1, keepdims=True)
            each = each + count * log_weight
        return self.copies * each

    def draw(self, scales: Scales, draws: int, rng: np.random.Generator) -> Floats:
        """Return draws (draw, copy, size) from the prior, given scales (draw, 1, 1)."""
        if (linked := self.term.draw(scales, self.block, draws, rng)) is not None:
            return linked
        noise = rng.standard_normal((draws, self.copies, self.size))
        penalties = self.penalties(scales)
        weights = [x.weight * x.profile * np.ones((draws, 1, 1)) for x in penalties]
        if sum(self.counts) == self.size:
            # Undoing the differences keeps its digits however smooth the prior is.
            used = np.concatenate(self.profiles) > 0
            rows = np.hstack([differences(np.eye(self.size), x.order) for x in penalties])[:, used]
            return noise / np.sqrt(np.concatenate(weights, -1)[..., used]) @ np.linalg.inv(rows)
        band = np.zeros((draws, self.size, max(x.order for x in penalties) + 1))
        for penalty, weight in zip(penalties, weights, strict=True):
            if weight.size:
                band[..., : penalty.order + 1] += penalty_band(weight[:, 0], penalty.order)
        factor = BandedCholesky.of(band, np.zeros(1))
        return factor.colour(noise.swapaxes(0, 1)).swapaxes(0, 1)

"""From the draws of a whole surface to the result of each of its tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._random import generator
from bayesgrad._typing import Floats, Ints
from bayesgrad.experience._surfaces import Surface, group_of
from bayesgrad.experience._tables import Table
from bayesgrad.inference._contamination import mixture
from bayesgrad.inference._draws import Verdict
from bayesgrad.inference._likelihoods import DISPERSION
from bayesgrad.models._base import Sampler
from bayesgrad.models._scale import counts_of, q_of
from bayesgrad.results._writer import Body


@dataclass(frozen=True)
class SurfaceDraws:
    """Draws of η (draw, year, age), and of parameters that all the years share.

    ``axes`` is as in ``Body``, and ``outlier_share`` as in ``SurfaceModel``.
    """

    eta: Floats
    parameters: dict[str, Floats]
    verdict: Verdict
    notes: tuple[str, ...]
    axes: dict[str, tuple[str, np.ndarray]] = field(default_factory=dict)
    outlier_share: Floats | None = None

    def body(self, at: int, surface: Surface, rng: np.random.Generator) -> Body:
        """Return the table at that position."""
        table, along = surface.tables[at], surface.along
        eta, counts, outlier = np.ascontiguousarray(self.eta[:, at]), counts_of(table), None
        dispersion = self.parameters.get(DISPERSION)
        shape = None if dispersion is None else dispersion[:, None] ** -2.0
        density: Floats = np.zeros(eta.shape)
        replicates: Ints = np.zeros(eta.shape, np.int64)
        if table.exposure.any():
            replicates = counts.simulate(eta, shape, rng)
            if shape is None:
                density = counts.log_density(eta)
            else:
                density = counts.overdispersed_log_density(eta, shape)
        if self.outlier_share is not None:
            density, chance = mixture(counts, density, eta, self.outlier_share[at])
            outlier = chance.mean(axis=0)
        return Body(
            q=q_of(eta, table),
            parameters=self.parameters,
            log_likelihood=density,
            replicates=replicates,
            verdict=self.verdict,
            outlier=outlier,
            notes=self.notes,
            joined=(along,),
            common=dict.fromkeys(self.parameters, (along,)),
            axes=self.axes,
            borrows=bool(surface.whole.deaths.any()),
        )


def by_year(
    surfaces: dict[object, Surface],
    draw: Callable[[Surface, np.random.Generator], SurfaceDraws],
    seed: int,
) -> Sampler:
    """Return what gives each table's result. A surface is drawn once, from its group's stream."""
    along, drawn = next(iter(surfaces.values())).along, {}

    def sample(table: Table, rng: np.random.Generator) -> Body:
        surface = surfaces[group := group_of(table, along)]
        if group not in drawn:
            with determined(surface):
                drawn[group] = draw(surface, generator(seed, surface.whole.labels | {along: "all"}))
        at = int(np.searchsorted(surface.steps, table.labels[along]))  # type: ignore[call-overload]
        found = drawn.pop(group) if at == len(surface.tables) - 1 else drawn[group]
        return found.body(at, surface, rng)

    return sample


@contextmanager
def determined(surface: Surface) -> Iterator[None]:
    """Put a failure of the numerics in the user's terms."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise DataError(
            f"the {surface.whole.deaths.sum():,.0f} deaths{surface.whole.where} leave the surface "
            "undetermined; select the ages and years that have deaths, or use a simpler model"
        ) from None

"""Choose the solver for a sum of terms by its structure, and draw from its posterior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgrad._errors import DataError
from bayesgrad._typing import Floats, Ints
from bayesgrad.inference import _nuts
from bayesgrad.inference._nuts import Chains
from bayesgrad.inference._stack import quietly
from bayesgrad.inference.gaussian._additive import Additive, Variables
from bayesgrad.inference.gaussian.laplace import _corrected
from bayesgrad.inference.gaussian.laplace._latent import Latent
from bayesgrad.inference.gaussian.laplace._mode import find_mode
from bayesgrad.inference.gaussian.pymc._whitening import Whitening, whiten
from bayesgrad.inference.gaussian.surfaces import _terms as surfaces

_ACCEPTANCE, _CURVED_ACCEPTANCE = 0.8, 0.95
_MOST_LINKED_CELLS = 2500


def _whitening(model: Additive) -> Whitening:
    if not model.linked:
        mode = find_mode(model, effort=50)
        scales = {name: float(value[0]) for name, value in mode.scales.items()}
        return whiten(mode.latent, scales, mode.laplace.curve[0], mode.outlying)
    if (cells := model.block.deaths.size) > _MOST_LINKED_CELLS:
        raise DataError(
            f"a surface of {cells:,} cells is too large for PyMC, whose limit is "
            f"{_MOST_LINKED_CELLS:,}; select fewer ages or years, or use fit"
        )
    return whiten(Latent(model), *surfaces.most_probable(model))


def to_pymc(model: Additive, extra: Callable[[Ints], Any] | None) -> Any:
    """Return the PyMC model."""
    from bayesgrad.inference.gaussian.pymc._builder import build

    return build(model, _whitening(model), extra)


def _by_nuts(
    model: Additive, draws: int, inference: str, rng: np.random.Generator
) -> Chains[Variables]:
    with quietly():
        from bayesgrad.inference.gaussian.pymc._builder import SCALES, WHITE, build, coefficients_of

        whitening = _whitening(model)
        built = build(model, whitening)

    def read(free: dict[str, Floats]) -> tuple[Variables, Floats]:
        scales = model.scales(free.get(SCALES, np.zeros((draws, 0))))
        variables = model.variables(scales, coefficients_of(model, whitening, free[WHITE], scales))
        numbers = [values for values in variables.values() if values.ndim == 1]
        return variables, np.column_stack([variables["q"].reshape(draws, -1), *numbers])

    acceptance = _CURVED_ACCEPTANCE if callable(model.link) else _ACCEPTANCE
    return _nuts.sample(built, read, draws, inference, rng, acceptance)


def sample(
    model: Additive, draws: int, inference: str, rng: np.random.Generator
) -> Chains[Variables]:
    """Return draws by the given method; ``"auto"`` is Laplace, then NUTS if its check fails."""
    if model.linked:
        return surfaces.sample(model, draws, rng)
    if inference in ("nuts", "pymc"):
        return _by_nuts(model, draws, inference, rng)
    variables, verdict = _corrected.sample(model, draws, rng)
    if inference == "laplace" or not verdict.problem:
        return Chains(variables, verdict)
    slow = _by_nuts(model, draws, inference, rng)
    return replace(slow, verdict=replace(slow.verdict, fallback=verdict.problem))

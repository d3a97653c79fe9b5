"""A law's formula in PyTensor, and its PyMC model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op

from bayesgrad._typing import Floats, Ints
from bayesgrad.inference._importance import Mixture
from bayesgrad.inference._maths import Values, fixed
from bayesgrad.inference.deaths import DISPERSION
from bayesgrad.inference.parametric._model import Parametric
from bayesgrad.laws._form import Form, quadrature
from bayesgrad.models._bayesian import Extra


class _InNumpy(Op):  # type: ignore[misc]
    """``Form.values`` by NumPy; or, given ``steps``, its Jacobian by central differences."""

    def __init__(self, form: Form, age: Ints, steps: Floats, jacobian: bool = False) -> None:
        self.form, self.age, self.steps, self.jacobian = form, age, steps, jacobian
        self.itypes, self.otypes = [pt.dvector], [pt.dmatrix if jacobian else pt.dvector]

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        if not self.jacobian:
            outputs[0][0] = np.array(self.form.values(inputs[0], self.age), float)
            return
        steps = np.maximum(self.steps, 1e-7 * np.abs(inputs[0]))
        up, down = (self.form.values(inputs[0] + x * np.diag(steps), self.age) for x in (1, -1))
        outputs[0][0] = (up - down) / (2 * steps[:, None])

    def pullback(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
        return [_InNumpy(self.form, self.age, self.steps, True)(*inputs) @ output_grads[0]]

    if not hasattr(Op, "pullback"):
        # Its name before PyTensor 3.
        L_op = pullback


def _values(form: Form, u: Values, age: Ints, centre: Floats) -> Values:
    """Return ``Form.values``: in PyTensor's own operations, if the formula comes out right so."""
    parameters = form.named(u)
    try:
        x, weights, starts = quadrature(int(age[0]), age.size)
        x = x if form.gives == "force" else age.astype(float)
        values = pt.zeros(x.size) + form.formula(x, **parameters, **form.fixed)
        if form.gives == "force":
            year = np.searchsorted(starts, np.arange(x.size), "right") - 1
            values = pt.zeros(age.size)[year].inc(weights * values)
        for point in (centre, centre - 0.5, centre + 0.5):
            expected = form.values(form.parameters(point), age)
            with np.errstate(all="ignore"):
                actual = values.eval({u: point}, mode="FAST_COMPILE")
            np.testing.assert_allclose(actual, expected, rtol=1e-7)
    except Exception:  # A user's formula can fail on tensors in any way.
        vector = pt.specify_shape(pt.stack(list(parameters.values())), len(parameters))
        steps = 1e-9 * np.abs(form.parameters(centre + 0.5) - form.parameters(centre)) + 1e-300
        return _InNumpy(form, age, steps)(vector)
    return values


def build(form: Form, model: Parametric, laplace: Mixture, extra: Extra | None) -> Any:
    """Return the ``pymc.Model``, in the variables that make the best mode standard normal."""
    deaths, age, centre = model.deaths, model.deaths.block.age, laplace.centre[0]
    with pm.Model(coords={"age": age}) as built:
        white = pm.Flat("_white", shape=centre.size)
        u = fixed(centre, white) + (fixed(laplace.root[0], white) * white).sum(axis=1)
        pm.Potential("_prior", -(u * u).sum() / 2)
        u = pt.clip(u, fixed(-model.reach, u), fixed(model.reach, u))
        for name, value in form.named(u).items():
            pm.Deterministic(name, value)
        if (dispersion := model.dispersion(u)) is not None:
            pm.Deterministic(DISPERSION, dispersion)
        hazard = _values(form, u, age, centre).clip(1e-30, 1 - 1e-16 if form.gives == "q" else 1e16)
        if form.gives != "force":
            hazard = pt.log1p(hazard) if form.gives == "odds" else -pt.log1p(-hazard)
        curve = deaths.curve_of_hazard(pt.minimum(hazard, -np.log(1e-16)))
        if extra is not None:
            curve += extra(age)
        pm.Deterministic("q", deaths.q_of_curve(curve), dims="age")
        deaths.in_pymc(curve, dispersion, ["age"])
    return built

"""The tails by name, as ``tail=``, the command line and a specification give them."""

from bayesgrad._errors import DataError, one_of
from bayesgrad.tails._base import Tail
from bayesgrad.tails._fitted import Extend, Kannisto
from bayesgrad.tails._human import Human
from bayesgrad.tails._logistic import Logistic
from bayesgrad.tails._pareto import Pareto
from bayesgrad.tails._rules import CoaleKisker, Spline

USUAL: dict[str, Tail] = {
    "human": Human(),
    "logistic": Logistic(),
    "pareto": Pareto(),
    "kannisto": Kannisto(),
    "coale_kisker": CoaleKisker(),
    "spline": Spline(),
    "extend": Extend(),
}
"""Every tail that needs no option, at its defaults."""


def as_tail(tail: Tail | str) -> Tail:
    """Return a tail, given itself or its name."""
    if not isinstance(tail, str):
        return tail
    name = tail.lower().replace("-", "_")
    if name.startswith("fixed") or ":" in name:
        raise DataError(
            f"tail={tail!r} needs options, which Python takes as in bg.tails.Fixed(age=110)"
        )
    one_of("tail", name, USUAL)
    return USUAL[name]

"""The classical laws. To add one, give its formula and a plausible range for each parameter.

A formula keeps to what tensors share with arrays: arithmetic, exp, log and their like, and clip.
"""

from __future__ import annotations

import re
from functools import cache
from typing import Any

import numpy as np

from bayesgrad._errors import DataError, listing
from bayesgrad.laws._form import Form, Gives, Range, Terms
from bayesgrad.laws._general_sum import GENERAL_SUM

_CHILDHOOD_ENDS, _YOUTH_ENDS, _MOST_TERMS = 10, 40, 8
_LEVEL, _GROWTH = Range(1e-8, 1e-2), Range(1.0, 1.2)
_CONSTANT = Range(1e-6, 2e-2, vanishes=True)
_SLOPE = Range(-5e-4, 5e-4)
_GOMPERTZ = {"B": _LEVEL, "C": _GROWTH}
_OMEGA = Range(85, 170)


def _young(low: float, high: float, most: float | None = None, dropped: float = 1) -> Range:
    return Range(low, high, most, _CHILDHOOD_ENDS, dropped)


_HUMP = Range(2e-5, 0.02, until=_YOUTH_ENDS)


def _confined(least: float, low: float, high: float, most: float) -> Range:
    """Return a hump's place or width. Left free, the likelihood moves the hump to old age."""
    return Range(low - least, high - least, most - least, _YOUTH_ENDS, 1, above=least)


def _polynomial(x: Any, coefficients: dict[str, Any], prefix: str) -> Any:
    total = 0.0
    for name in reversed([name for name in coefficients if name[0] == prefix]):
        total = total * x + coefficients[name]
    return total


def _polynomial_text(prefix: str, terms: int) -> str:
    powers = ["", " x", *(f" x^{k}" for k in range(2, terms))]
    return " + ".join(f"{prefix}{k}{powers[k]}" for k in range(terms))


def _gompertz_makeham(r: int, s: int, gives: Gives) -> Form:
    def formula(x: Any, **c: Any) -> Any:
        return _polynomial(x, c, "a") + (np.exp(_polynomial(x, c, "b")) if s else 0)

    added = Terms(r, (0.0,), (0.005,)) if s else Terms(r, (0.1,), (0.3,))
    blocks = {"a": added, "b": Terms(s, (-5.0, 5.0), (3.0, 3.0, 1.5))}
    parts = [_polynomial_text("a", r)] if r else []
    if s:
        parts.append(f"exp({_polynomial_text('b', s)})")
    side = "μ" if gives == "force" else "q/(1 - q)"
    return Form(
        f"{side} = {' + '.join(parts)}", gives, formula, {k: b for k, b in blocks.items() if b.size}
    )


def _heligman_pollard(gives: Gives, text: str, old: Any, **extra: Range) -> Form:
    def formula(x: Any, A: Any, B: Any, C: Any, D: Any, E: Any, F: Any, **rest: Any) -> Any:
        hump = D * np.exp(-E * np.log(np.maximum(x, 1e-300) / F) ** 2) * (x > 0)
        return A ** ((x + B) ** C) + hump + old(x, **rest)

    blocks = {
        "A": _young(1e-5, 0.1, 1, dropped=0),
        "B": _young(1e-4, 0.9, 2),
        "C": _young(0.03, 0.4, 1),
        "D": _HUMP,
        "E": _confined(1, 2, 50, 100),
        "F": _confined(12, 15, 35, 45),
        "G": _LEVEL,
        "H": _GROWTH,
    }
    side = "q" if gives == "q" else "q/(1 - q)"
    young = "A^((x + B)^C) + D exp(-E (ln x - ln F)²)"
    return Form(f"{side} = {young} + {text}", gives, formula, blocks | extra)


def _sang(x: Any, omega: Any, b: Any) -> Any:
    # The tiny term gives b = 1 its limit, which is de Moivre's law.
    rate = np.log(b) + 1e-100
    return 1 / (np.expm1(rate * (omega - x)) / np.expm1(rate)).clip(1, np.inf)


def _logistic(odds: Any, K: Any = 1) -> Any:
    return odds / (1 + K * odds).clip(1e-300, np.inf)


def _siler(x: Any, A: Any, B: Any, C: Any, D: Any, E: Any) -> Any:
    return A * np.exp(-B * x) + C + D * np.exp(E * x)


def _thiele(x: Any, A: Any, B: Any, C: Any, D: Any, E: Any, F: Any, G: Any) -> Any:
    return A * np.exp(-B * x) + C * np.exp(-D * (x - E) ** 2 / 2) + F * np.exp(G * x)


_INFANCY = {"A": _young(1e-3, 1, dropped=0), "B": _young(0.3, 10)}
_RATE = Range(0.04, 0.2)
_DAMPING = Range(1e-8, 1e-2, vanishes=True)
LAWS = {
    "de_moivre": Form(
        "μ = 1/(omega - x)",
        "q",
        lambda x, omega: 1 / (omega - x).clip(1, np.inf),
        {"omega": _OMEGA},
    ),
    "dormoy_1": _gompertz_makeham(1, 0, "force"),
    "dormoy_2": _gompertz_makeham(2, 0, "force"),
    "dormoy_3": _gompertz_makeham(3, 0, "force"),
    "sang": Form("l ∝ |b^omega - b^x|", "q", _sang, {"omega": _OMEGA, "b": Range(0.9, 1.15)}),
    "gompertz": Form("μ = B C^x", "force", lambda x, B, C: B * C**x, _GOMPERTZ),
    "makeham": Form(
        "μ = A + B C^x", "force", lambda x, A, B, C: A + B * C**x, {"A": _CONSTANT} | _GOMPERTZ
    ),
    "makeham_2": Form(
        "μ = A + H x + B C^x",
        "force",
        lambda x, A, H, B, C: A + H * x + B * C**x,
        {"A": Range(-0.01, 0.01), "H": _SLOPE} | _GOMPERTZ,
    ),
    "lazarus": Form(
        "μ = A + B C^x + D F^x",
        "force",
        lambda x, A, B, C, D, F: A + B * C**x + D * F**x,
        {"A": _CONSTANT}
        | _GOMPERTZ
        | {"D": Range(1e-4, 1, vanishes=True), "F": Range(1e-3, 0.9, 1)},
    ),
    "weibull": Form(
        "μ = k x^n", "force", lambda x, k, n: k * x**n, {"k": Range(1e-25, 0.1), "n": Range(-1, 12)}
    ),
    "barnett": Form(
        "q/(1 - q) = A - H x + B C^x",
        "odds",
        lambda x, A, H, B, C: A - H * x + B * C**x,
        {"A": Range(-0.01, 0.01), "H": _SLOPE} | _GOMPERTZ,
    ),
    "wilkie": _gompertz_makeham(0, 4, "odds"),
    "logit": Form(
        "logit q = alpha + beta x",
        "odds",
        lambda x, alpha, beta: np.exp(alpha + beta * x),
        {"alpha": Range(-18, -2), "beta": Range(0, 0.2)},
    ),
    "kannisto": Form(
        "μ = B C^x/(1 + B C^x)", "force", lambda x, B, C: _logistic(B * C**x), _GOMPERTZ
    ),
    "beard": Form(
        "μ = B C^x/(1 + D C^x)",
        "force",
        lambda x, B, C, D: B / (C**-x + D),
        _GOMPERTZ | {"D": _DAMPING},
    ),
    "perks": Form(
        "μ = (A + B C^x)/(1 + D C^x)",
        "force",
        lambda x, A, B, C, D: (A + B * C**x) / (1 + D * C**x),
        {"A": _CONSTANT} | _GOMPERTZ | {"D": _DAMPING},
    ),
    "siler": Form(
        "μ = A exp(-B x) + C + D exp(E x)",
        "force",
        _siler,
        _INFANCY | {"C": _CONSTANT, "D": _LEVEL, "E": _RATE},
    ),
    "thiele": Form(
        "μ = A exp(-B x) + C exp(-D (x - E)²/2) + F exp(G x)",
        "force",
        _thiele,
        _INFANCY
        | {"C": _HUMP, "D": _confined(0.003, 0.005, 0.2, 0.5)}
        | {"E": _confined(12, 15, 35, 45)}
        | {"F": _LEVEL, "G": _RATE},
    ),
    "heligman_pollard": _heligman_pollard("odds", "G H^x", lambda x, G, H: G * H**x),
    "heligman_pollard_2": _heligman_pollard(
        "q", "G H^x/(1 + G H^x)", lambda x, G, H: _logistic(G * H**x)
    ),
    "heligman_pollard_3": _heligman_pollard(
        "q", "G H^x/(1 + K G H^x)", lambda x, G, H, K: _logistic(G * H**x, K), K=Range(-2, 4)
    ),
    "heligman_pollard_4": _heligman_pollard(
        "q",
        "G H^(x^K)/(1 + G H^(x^K))",
        lambda x, G, H, K: 1 / (1 + np.exp(-np.log(G) - np.log(H) * x**K)),
        # With K free, H must be able to lie very near 1, or far from it.
        H=Range(0.01, 0.5, above=1),
        K=Range(0.7, 1.45),
    ),
}


def law_name(name: object) -> str:
    """Return "Heligman-Pollard" as "heligman_pollard", and "GM(1, 3)" as "gm(1,3)"."""
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*([(),])\s*", r"\1", str(name).strip().lower()))


@cache
def form_of(name: str) -> Form:
    """Return the law of that name."""
    if family := re.fullmatch(r"(l?)gm\(([0-9]{1,2}),([0-9]{1,2})\)", name):
        r, s = int(family[2]), int(family[3])
        if not 0 < r + s <= _MOST_TERMS or (r and s == 1):
            raise DataError(
                f"{name} cannot be fitted: r + s must be from 1 to {_MOST_TERMS}, and if r is "
                "above 0, s = 1 repeats the polynomial's constant; choose another r or s"
            )
        return _gompertz_makeham(r, s, "odds" if family[1] else "force")
    if name not in LAWS:
        if name == GENERAL_SUM:
            raise DataError(f"{name} needs its terms; give bg.Law({name!r}, terms=...) instead")
        names = [*LAWS, GENERAL_SUM, "gm(r,s)", "lgm(r,s)"]
        raise DataError(f"{name!r} is not a law; use one of {listing(names, None)}")
    return LAWS[name]

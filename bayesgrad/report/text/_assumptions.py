"""A fit's priors in words, for a reader who does not read formulas."""

from __future__ import annotations

from typing import Any

import xarray as xr

from bayesgrad._errors import listing
from bayesgrad.results._schema import About, about

_SMOOTHED = "Neighbouring rates are averaged, and nothing else is assumed of them."
_SCATTER = "Deaths may scatter about the curve more than chance alone would make them."
MODELS = {
    "Whittaker": "Mortality changes smoothly with age, and follows no set formula.",
    "Select": "Mortality changes smoothly with age. It differs among lives who were lately "
    "selected, and that difference wears off into the ultimate rates by duration {period}.",
    "Law": "Mortality follows the formula called {name} at every age. The bands do not allow for "
    "its being the wrong formula.",
    "Relational": "Mortality has the shape of the standard table, at its own level and slope.",
    "KimeldorfJones": "Mortality is near the standard table, at its own level. It departs from "
    "that shape as far as the data show.",
    "HierarchicalLogit": "The groups share one curve. Each departs from it as far as its own data "
    "show, so a small group leans on the others.",
    "Isotonic": "Mortality rises with every year of age.",
    "PredictiveLogit": "The odds of death grow by the same percentage with each year of age.",
    "Threshold": "Mortality grows by about the same percentage with each year of age, up to an "
    "age that is learned. From there the data decide whether life has a limit.",
    "Kernel": _SMOOTHED,
    "MovingAverage": _SMOOTHED,
    "Wavelet": _SMOOTHED,
    "LeeCarter": "Each age improves at its own pace along one trend, which goes on as it has gone.",
    "LogLinear": "Each age goes on improving at its own steady yearly rate.",
    "ByCause": "Each cause of death goes on changing at its own steady yearly rate.",
    "Polynomial": "Mortality follows a polynomial in age and time, which is carried forward.",
    "HeligmanPollard": "Each year follows Heligman and Pollard's formula, whose terms go on "
    "drifting as they have.",
    "LifeExpectancy": "The expectation of life at each age goes on along its past curve.",
}
TAILS = {
    "Human": "Past the data, rates go on as real tables that resemble this one do, and always "
    "rise.",
    "Logistic": "Past the data, mortality goes on rising towards a force of about {mu_110:g} at "
    "age 110. Studies of the oldest lives find about 0.7, or an even chance of dying in the year.",
    "Pareto": "Past the data, mortality goes on in a way that allows life to have a limit, or not.",
    "Kannisto": "At the oldest ages, mortality levels off along Kannisto's curve.",
    "CoaleKisker": "From age {start}, mortality is led to a rate of {anchor_rate:g} at age "
    "{anchor_age}.",
    "Spline": "Past the data, a cubic curve through the last rates goes on until all have died.",
    "Extend": "Past the data, mortality follows a formula that is fitted to the oldest ages.",
    "Fixed": "Everyone who reaches age {age} dies within the year.",
}
_ENDINGS = {
    "curve": "Past the data, the model's own curve goes on.",
    "standard": "Past the data, the standard table guides mortality as far as that table goes.",
    "mixture": "Past the data, each of the fits goes on in its own way.",
}
_ABOUT_HUMAN = (
    "It is expected to resemble real tables of populations and of insured lives, and departs from "
    "them as far as the data require."
)
_ABOUT_TABLE = "Where the data are thin, it keeps to the shape of the model's standard table."
_OPTIONS = {
    "adaptive": "Young ages may bend more sharply than adult ones.",
    "overdispersion": _SCATTER,
    "robust": _SCATTER,
}
_QUANTITIES = {
    "roughness": "How sharply the curve bends from age to age",
    "young_roughness": "How much more it bends at young ages",
    "time_roughness": "How sharply it bends from year to year",
    "dispersion": "The scatter beyond chance, as a share of the rate",
    "level": "The general level of mortality, on a log scale",
    "slope": "The rise in mortality with each year of age",
    "spread": "How far the rates depart from the standard",
    "correlation": "How alike the departures of neighbouring ages are",
    "level_sd": "How far the groups differ in level",
    "slope_sd": "How far the groups differ in slope",
    "selection": "Mortality in the first year against the ultimate rate, on a log scale",
    "selection_spread": "How unevenly selection wears off",
    "misfit": "How far past rates lie from the trend",
    "departure_sd": "How fast rates drift away from the trend",
}


def _filled(sentences: dict[str, str], name: str, options: dict[str, Any]) -> str | None:
    """Return the sentence for a model or tail, or None for a user's own, whatever its name."""
    try:
        return sentences[name].format_map(options)
    except (KeyError, TypeError, ValueError):
        return None


def _curve_sentences(made: About) -> list[str]:
    if made.origin == "stack":
        return ["Several fits are mixed, each weighted by how well it predicts the deaths."]
    unknown = f"Mortality follows the model {made.model}, whose formulas are given below."
    sentences = [_filled(MODELS, made.model, made.options) or unknown]
    if made.model == "Whittaker":
        if made.along is not None:
            sentences.append(f"It also changes smoothly from one {made.along} to the next.")
        if (standard := made.options.get("standard")) is not None:
            sentences.append(_ABOUT_HUMAN if standard == "human" else _ABOUT_TABLE)
        is_learned = made.options.get("smoothing") is None
        sentences.append(f"The smoothing is {'learned from the data' if is_learned else 'given'}.")
    sentences += [words for option, words in _OPTIONS.items() if made.options.get(option)]
    if made.facts.amount is not None:
        sentences.append(f"Each life counts in proportion to its {made.facts.amount}.")
    elif made.options.get("robust"):
        sentences.append("An age that lies far off the curve is down-weighted, and named.")
    return list(dict.fromkeys(sentences))


def assumptions(tree: xr.DataTree) -> dict[str, str]:
    """Return what the fit assumes of the curve and of the oldest ages, and who chose the priors."""
    made = about(tree)
    if made.ending == "tail":
        unknown = "Past the data, mortality follows a tail of the preparer's own."
        ending = _filled(TAILS, made.tail, made.tail_options) or unknown
    else:
        ending = _ENDINGS[made.ending]
    words = {"The curve": " ".join(_curve_sentences(made)), "The oldest ages": ending}
    arguments = made.arguments or {}
    if "min_age" in arguments:
        words["The youngest ages"] = "Rates below the data are inferred from real tables."
    for name, labels in arguments.get("ordered", {}).items():
        words[f"The order by {name}"] = (
            f"At every age, mortality is lightest to heaviest in the order {listing(labels)}."
        )
    if changed := made.options.get("priors"):
        words["Priors changed"] = f"The preparer replaced the usual prior of {listing(changed)}."
    if not made.is_projection:
        words["The future"] = "The graduated rates allow for no improvement after the data."
    return words


def prior_meanings(tree: xr.DataTree) -> list[tuple[str, str, str]]:
    """Return the meaning, name and prior of each of the fit's usual unknowns."""
    lines = (line.partition(" ~ ") for line in (about(tree).priors or "").splitlines())
    return [(_QUANTITIES[name], name, prior) for name, _, prior in lines if name in _QUANTITIES]

"""A fit's priors in words, for a reader who does not read formulas."""

from __future__ import annotations

from typing import Any

import xarray as xr

from bayesgrad._errors import listing
from bayesgrad.results._schema import About, about

_SMOOTHED = "Each rate is an average of the crude rates around it. Nothing else is assumed."
_SCATTER = "Deaths may vary about the curve by more than chance alone would explain."
MODELS = {
    "Whittaker": "Mortality changes smoothly with age, and follows no set formula.",
    "Select": (
        "Mortality changes smoothly with age. It differs among recently selected lives, and that "
        "difference wears off by duration {period}, when the ultimate rates apply."
    ),
    "Law": (
        "Mortality follows the {name} law at every age. The bands do not allow for the risk that "
        "this is the wrong law."
    ),
    "Relational": (
        "Mortality has the shape of the standard table. Its level and slope are fitted to the data."
    ),
    "KimeldorfJones": (
        "Mortality has roughly the shape of the standard table, at a level fitted to the data. It "
        "departs from that shape as far as the data support."
    ),
    "HierarchicalLogit": (
        "The groups share one curve. Each departs from it as far as its own data support, so a "
        "small group borrows strength from the others."
    ),
    "Isotonic": "Mortality rises with every year of age.",
    "PredictiveLogit": "The odds of death grow by the same percentage with each year of age.",
    "Threshold": (
        "Mortality grows by about the same percentage with each year of age, up to a threshold "
        "age that is estimated from the data. Above it, the data decide whether there is a "
        "limiting age."
    ),
    "Kernel": _SMOOTHED,
    "MovingAverage": _SMOOTHED,
    "Wavelet": _SMOOTHED,
    "Recommended": (
        "Mortality at each age continues to improve at about its present rate, which tends over "
        "decades to a long-term rate. Generations keep their lead or lag until old age. Shock "
        "years do not last. Any groups share one trend, and cannot drift far apart."
    ),
    "APC": (
        "All ages improve along one trend, which is assumed to continue. Each generation keeps its "
        "lead or lag."
    ),
    "CBD": (
        "Each year's mortality rises smoothly with age. Its level and slope continue their past "
        "trends."
    ),
    "LeeCarter": (
        "Mortality follows one trend over time, to which each age responds at its own pace. The "
        "past trend is assumed to continue."
    ),
    "LogLinear": "Mortality at each age continues to improve at its own constant yearly rate.",
    "ByCause": (
        "Mortality from each cause of death continues to change at its own constant yearly rate."
    ),
    "Polynomial": "Mortality follows a polynomial in age and time, which is extrapolated.",
    "HeligmanPollard": (
        "Each year's rates follow the Heligman-Pollard law, whose parameters continue their past "
        "trends."
    ),
    "LifeExpectancy": "The expectation of life at each age continues along its past trend.",
}
TAILS = {
    "Human": (
        "Past the data, the rates continue like those of similar published tables, and always rise."
    ),
    "Logistic": (
        "Past the data, the force of mortality rises towards about {mu_110:g} at age 110. Studies "
        "of the oldest lives find about 0.7, or an even chance of dying in the year."
    ),
    "Pareto": (
        "Past the data, lifetimes follow a generalised Pareto distribution, which may or may not "
        "have a limiting age."
    ),
    "Kannisto": "At the oldest ages, mortality levels off along Kannisto's curve.",
    "CoaleKisker": (
        "From age {start}, the central rate is steered to {anchor_rate:g} at age {anchor_age}."
    ),
    "Spline": "Past the data, a cubic curve through the last rates continues until q reaches 1.",
    "Extend": "Past the data, mortality follows a formula that is fitted to the oldest ages.",
    "Fixed": "Everyone who reaches age {age} dies within the year.",
}
_ENDINGS = {
    "curve": "Past the data, the model's own curve is extrapolated.",
    "standard": "Past the data, the rates follow the standard table as far as that table goes.",
    "mixture": "Past the data, each of the fits keeps its own tail.",
}
_ABOUT_HUMAN = (
    "The curve is expected to resemble published tables of populations and of insured lives, and "
    "departs from them as far as the data require."
)
_ABOUT_TABLE = "Where the data are thin, the curve keeps the shape of the model's standard table."
_OPTIONS = {
    "adaptive": "The curve may bend more sharply at young ages than at adult ages.",
    "overdispersion": _SCATTER,
    "robust": _SCATTER,
}
_QUANTITIES = {
    "roughness": "How sharply the curve bends from age to age",
    "young_roughness": "How much more it bends at young ages",
    "time_roughness": "How sharply it bends from year to year",
    "dispersion": "The variation in deaths beyond chance, as a proportion of the rate",
    "level": "The general level of mortality, on a log scale",
    "slope": "The rise in mortality with each year of age",
    "spread": "How far the rates depart from the standard",
    "correlation": "How alike the departures of neighbouring ages are",
    "level_sd": "How far the groups differ in level",
    "slope_sd": "How far the groups differ in slope",
    "selection": "Mortality in the first year against the ultimate rate, on a log scale",
    "selection_spread": "How unevenly selection wears off",
    "misfit": "How far past rates lie from the trend",
    "long_term_sd": "How far the long-term rate of improvement may be from 1.5% a year",
    "drift_sd": "How far the rate of improvement wanders from its long-term rate",
    "step_sd": "The size of a year's lasting change in level",
    "season_sd": "The size of a year's passing change in level",
    "cohort_sd": "How far generations differ",
    "trend_gap_sd": "How far each group's trend may stray from the common one",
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
        return ["Several fits are averaged, each weighted by how well it predicts the deaths."]
    unknown = f"Mortality follows the model {made.model}, whose formulas are given below."
    sentences = [_filled(MODELS, made.model, made.options) or unknown]
    if made.model == "Whittaker":
        if made.along is not None:
            sentences.append(f"It also changes smoothly from one {made.along} to the next.")
        if (standard := made.options.get("standard")) is not None:
            sentences.append(_ABOUT_HUMAN if standard == "human" else _ABOUT_TABLE)
        is_learned = made.options.get("smoothing") is None
        sentences.append(
            "The degree of smoothing is "
            f"{'estimated from the data' if is_learned else 'fixed in advance'}."
        )
    sentences += [words for option, words in _OPTIONS.items() if made.options.get(option)]
    if made.facts.amount is not None:
        sentences.append(f"Each life counts in proportion to its {made.facts.amount}.")
    elif made.options.get("robust"):
        sentences.append(
            "An age that lies far from the curve is treated as an outlier: it is down-weighted, "
            "and named in the results."
        )
    return list(dict.fromkeys(sentences))


def assumptions(tree: xr.DataTree) -> dict[str, str]:
    """Return what the fit assumes of the curve and of the oldest ages, and who chose the priors."""
    made = about(tree)
    if made.ending == "tail":
        unknown = "Past the data, mortality follows a tail written by the preparer of this report."
        ending = _filled(TAILS, made.tail, made.tail_options) or unknown
    else:
        ending = _ENDINGS[made.ending]
    words = {"The curve": " ".join(_curve_sentences(made)), "The oldest ages": ending}
    arguments = made.arguments or {}
    if "min_age" in arguments:
        words["The youngest ages"] = (
            "Rates below the first age of the data are inferred from similar published tables."
        )
    for name, labels in arguments.get("ordered", {}).items():
        words[f"The order by {name}"] = (
            "At every age, the order from the lightest mortality to the heaviest is "
            f"{listing(labels)}."
        )
    if changed := made.options.get("priors"):
        words["Priors changed"] = f"The preparer replaced the default prior of {listing(changed)}."
    if not made.is_projection:
        words["The future"] = (
            "The graduated rates make no allowance for future mortality improvement."
        )
    return words


def prior_meanings(tree: xr.DataTree) -> list[tuple[str, str, str]]:
    """Return the meaning, name and prior of each of the fit's usual unknowns."""
    lines = (line.partition(" ~ ") for line in (about(tree).priors or "").splitlines())
    return [(_QUANTITIES[name], name, prior) for name, _, prior in lines if name in _QUANTITIES]

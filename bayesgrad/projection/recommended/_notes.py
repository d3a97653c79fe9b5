"""What the recommended projection tells its reader of shocks and of the long-term rate."""

from __future__ import annotations

import numpy as np

from bayesgrad._errors import listing
from bayesgrad._typing import Bools
from bayesgrad.inference._posterior import Note
from bayesgrad.projection.recommended._future import PANDEMIC, USUAL_LONG_TERM_RATE, Surfaces
from bayesgrad.results._schema import SHOCKS

_BAND = [0.025, 0.5, 0.975]


def shock_note(surfaces: Surfaces, struck: Bools, future_shocks: bool) -> Note:
    """Name the years that were kept out of the trend, with their excess over all the deaths."""
    populations = surfaces.populations
    deaths = populations.counts.deaths.sum(axis=2)
    share = deaths.sum(axis=1) / deaths.sum()
    excess = np.expm1(np.median(share @ surfaces.year_effect_on_deaths(), axis=0))
    years = np.flatnonzero(struck)
    named = [f"{populations.years[at]} ({round(100 * excess[at]):+d}%)" for at in years]
    sentences = ["No shock year was found."]
    if named:
        sentences = [f"Shock years, kept out of the trend: {listing(named, None)}."]
    if any(PANDEMIC.get(populations.years[at]) == 1 for at in years):
        sentences.append("2020 and 2021 always count as shocks.")
    if struck[-1]:
        sentences.append(
            f"The data end in one, so figures on the rates of {populations.years[struck.size - 1]} "
            "include it. Later years return to the trend."
        )
    if future_shocks:
        sentences.append("The bands allow for shocks to come.")
    else:
        sentences.append(
            "The bands allow for no shock to come; future_shocks=True or --future-shocks adds them."
        )
    return Note(SHOCKS, " ".join(sentences))


def long_term_note(surfaces: Surfaces, given: bool) -> Note:
    """Give the long-term rate at the age nearest 65, and say what it rests on."""
    age = surfaces.populations.block.age
    at = int(np.abs(age - 65).argmin())
    low, middle, high = -np.expm1(-np.quantile(surfaces.long_term[:, at], _BAND))
    text = f"At age {age[at]}, improvement tends to {middle:.2%} a year"
    if given:
        text += ", from the long-term rate that was given. The bands take that rate as certain."
    else:
        text += (
            f" ({low:.2%} to {high:.2%}). A few decades say little of that rate, so it rests much "
            f"on its prior of {USUAL_LONG_TERM_RATE:.1%}; long_term_rate= or --long-term-rate "
            "sets your own."
        )
    return Note("long_term_rate", text)

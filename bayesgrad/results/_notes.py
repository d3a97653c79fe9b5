"""What a reader of a graduation must be told, in plain words."""

import numpy as np

from bayesgrad._errors import name_ages
from bayesgrad.inference._draws import Verdict
from bayesgrad.results._view import TableView

NO_DEATHS = (
    "There are no deaths{where}. The data bound q from above; its mean and lower band come from "
    "the prior."
)
PRIOR_LED_FROM = 0.5


def inference_notes(verdict: Verdict, where: str = "") -> list[str]:
    """Return what went other than planned in the sampling."""
    notes = []
    if verdict.fallback:
        notes.append(
            f"The Laplace approximation{where} failed its check ({verdict.fallback}), "
            "so the draws come from NUTS."
        )
    if verdict.problem:
        remedy = 'Fit with inference="nuts".'
        if verdict.inference == "nuts":
            remedy = (
                "Ask for more draws, fit fewer ages without deaths, or simplify the model with a "
                "lower order or tighter priors."
            )
        elif verdict.inference == "nested_laplace":
            remedy = "Select the ages and years that have deaths, or simplify the model."
        notes.append(f"Do not rely on these draws{where}: {verdict.problem}. {remedy}")
    return notes


def prior_led(view: TableView) -> bool:
    """Return whether most of the way to the terminal age lies beyond the data."""
    return bool(view.record["prior_share"] > PRIOR_LED_FROM)


def shape_notes(view: TableView) -> list[str]:
    """Return what the tail replaced, and whether it turns down."""
    found: list[str] = view.record.get("tail_notes", "").splitlines()
    mean = view.q[..., view.record["last_fitted_age"] - view.age[0] : -1].mean(axis=(0, 1))
    if (np.diff(mean) < -1e-3 * mean[1:]).any() and "turns down" not in "".join(found):
        found.append("Past the data, q turns down. The logistic tail always rises.")
    return found


def tail_notes(view: TableView) -> list[str]:
    """Return those, and whether the tail fails to close."""
    found = shape_notes(view)
    if share := np.isinf(view.terminal_age).mean():
        found.append(
            f"Some draws ({share:.1%}) have not reached the terminal age by {view.age[-1]}, and "
            "count as infinite. Lives are cut off there, which lowers expectations and "
            "annuities; raise max_age to follow them further."
        )
    return found


def notes(view: TableView) -> list[str]:
    """Return every caution about one table, without naming its group."""
    found = inference_notes(view.verdict)
    found += view.record.get("notes", "").splitlines()
    if not (np.nansum(view.deaths[view.used]) or view.in_surface):
        found.append(NO_DEATHS.format(where=""))
    if view.discounted.any():
        found.append(
            "The curve gives little weight to the discounted ages. If their deaths are real and "
            "will recur, it misstates mortality: check them at the source."
        )
    if prior_led(view):
        found.append(
            "The law's formula, not the data, sets the terminal age: it is carried far past them."
            if view.by_formula
            else "The tail's prior, not the data, sets the terminal age: the data end too young, "
            "or thin out too soon."
        )
    found += tail_notes(view)
    if view.pool is not None:
        found.append(
            "Ages are in groups. Each group's deaths, exposure and crude rate stand at its first "
            "age; the shape within it comes from the model."
        )
    if (opened := np.isinf(view.width)).any():
        use = "so it was left out of the fit; the tail gives q from there"
        if view.record.get("open_group_used"):
            use = "so it informs the tail as a group of all the ages from there on"
        found.append(f"The open age group {view.age[opened][0]}+ is not one year of age, {use}.")
    if (unexposed := (view.deaths > 0) & (view.exposure == 0)).any():
        found.append(
            f"Deaths at {name_ages(view.age[unexposed])} have no exposure, and were left out."
        )
    return found

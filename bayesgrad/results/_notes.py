"""What a reader of a graduation must be told, in plain words."""

import numpy as np

from bayesgrad._errors import name_ages
from bayesgrad.inference._draws import Verdict
from bayesgrad.results._schema import TURNS_DOWN
from bayesgrad.results._view import TableView

NO_DEATHS = (
    "There are no deaths{where}. The data give only an upper limit for q; its mean and the lower "
    "end of its band come from the prior."
)


def inference_notes(verdict: Verdict, where: str = "") -> list[str]:
    """Return what went other than planned in the sampling."""
    notes = []
    if verdict.fallback:
        notes.append(
            f"The Laplace approximation{where} failed its check ({verdict.fallback}), so the "
            "draws come from NUTS, the slower and more general sampler."
        )
    if verdict.problem:
        remedy = 'Fit with inference="nuts".'
        if verdict.inference == "nuts":
            remedy = (
                "Ask for more draws, leave out ages that have no deaths, or simplify the model "
                "with a lower order or tighter priors."
            )
        elif verdict.inference == "nested_laplace":
            remedy = "Select the ages and years that have deaths, or simplify the model."
        notes.append(f"Do not rely on these draws{where}: {verdict.problem}. {remedy}")
    return notes


def shape_notes(view: TableView) -> list[str]:
    """Return what the tail replaced, and whether it turns down."""
    lines = [note.text for note in view.tail.notes]
    mean = view.q[..., view.tail.last_fitted_age - view.age[0] : -1].mean(axis=(0, 1))
    already_noted = any(note.kind == TURNS_DOWN for note in view.tail.notes)
    if (np.diff(mean) < -1e-3 * mean[1:]).any() and not already_noted:
        lines.append(
            "Past the data, q turns down with age, which raises annuity values. The default tail "
            "always rises."
        )
    return lines


def tail_notes(view: TableView) -> list[str]:
    """Return the cautions about the shape of the tail, and whether it fails to close."""
    lines = shape_notes(view)
    if share := np.isinf(view.terminal_age).mean():
        lines.append(
            f"Some draws ({share:.1%}) have not reached the terminal age by {view.age[-1]}, so "
            "their terminal age is shown as infinite. The table cuts those lives off, which "
            "lowers expectations of life and annuities. Raise max_age to follow them further."
        )
    return lines


def notes(view: TableView) -> list[str]:
    """Return every caution about one table, without naming its group."""
    lines = inference_notes(view.verdict)
    lines += [note.text for note in view.fit.notes]
    if not (np.nansum(view.deaths[view.used]) or view.about.along is not None):
        lines.append(NO_DEATHS.format(where=""))
    if view.down_weighted.any():
        lines.append(
            "The curve does not follow the down-weighted ages. Check them at the source: if those "
            "deaths are real and will recur, the table misstates mortality there."
        )
    if view.tail.prior_led:
        lines.append(
            "The model's formula, not the data, sets the terminal age, because the formula is "
            "extrapolated far past the oldest age in the data."
            if view.about.ending == "curve"
            else (
                "The tail's prior, not the data, sets the terminal age, because the data have "
                "little or no exposure at the oldest ages."
            )
        )
    if view.age[0] < view.first_age:
        lines.append(
            f"There are no data below age {view.first_age}, so the rates there are inferred from "
            f"other tables. The terminal age counts from {view.first_age}."
        )
    lines += tail_notes(view)
    if view.pool is not None:
        lines.append(
            "Ages are in groups. Each group's deaths, exposure and crude rate are shown at its "
            "first age. The rates for single ages within a group come from the model."
        )
    if (is_open := np.isinf(view.width)).any():
        use = "so it was left out of the fit; the tail gives q from there"
        if view.tail.open_group_used:
            use = "so it informs the tail, as the total of all ages from there on"
        lines.append(f"The open age group {view.age[is_open][0]}+ is not one year of age, {use}.")
    if (unexposed := (view.deaths > 0) & (view.exposure == 0)).any():
        lines.append(
            f"Deaths at {name_ages(view.age[unexposed])} have no exposure, and were left out."
        )
    return lines
